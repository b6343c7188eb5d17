"""The client's methods for signing in with a hospital's account."""

from nethash.client.base import BaseClient
from nethash.messages.administration import IssuedKey
from nethash.messages.sign_in import Provider, Providers, SignInFinish, SignInStart, StartedSignIn
from nethash.models import from_arguments


class SignInMethods(BaseClient):
    def list_providers(self) -> list[Provider]:
        """List where people can sign in. This needs no key.

        Returns
        -------
        list of Provider

        Examples
        --------
        >>> [provider.name for provider in client.list_providers()]
        ['north']
        """
        return self._ask(Providers, "GET", "/v1/sign-in").providers

    def start_sign_in(
        self, provider: str, *, port: int | None = None, fresh: bool = False
    ) -> StartedSignIn:
        """Begin a sign-in from your own program. The command ``nethash login`` does all the steps.

        Parameters
        ----------
        provider : str
        port : int, optional
            The browser ends at this port of 127.0.0.1, with the provider's reply.
        fresh : bool
            Have the provider ask who it is, even if it remembers.

        Returns
        -------
        StartedSignIn

        Examples
        --------
        >>> "code_challenge=" in client.start_sign_in("north", port=8123).address
        True
        """
        body = from_arguments(SignInStart, provider=provider, port=port, fresh=fresh)
        return self._ask(StartedSignIn, "POST", "/v1/sign-in/start", body, once=True)

    def finish_sign_in(self, secret: str, reply: str) -> IssuedKey:
        """Swap a provider's reply for a key that carries the person.

        Parameters
        ----------
        secret : str
            From `start_sign_in`.
        reply : str
            The address that the browser ended at.

        Returns
        -------
        IssuedKey

        Examples
        --------
        >>> started = client.start_sign_in("north", port=8123)
        >>> client.finish_sign_in(started.secret, open_in_browser(started.address)).site
        'north'
        """
        body = from_arguments(SignInFinish, secret=secret, reply=reply)
        return self._ask(IssuedKey, "POST", "/v1/sign-in/finish", body, once=True)

    def sign_out(self) -> None:
        """End this client's key, which must have come from a sign-in.

        Examples
        --------
        >>> started = client.start_sign_in("north", port=8123)
        >>> issued = client.finish_sign_in(started.secret, open_in_browser(started.address))
        >>> with nethash.Client(client.url, issued.key) as own:
        ...     own.sign_out()
        """
        self._send("POST", "/v1/sign-out", once=True)
