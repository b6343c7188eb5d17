"""The steps of a sign-in at an OpenID Connect provider.

They keep nothing between requests, so any process can take the next.

Whoever starts one gets a secret, from which its state, nonce and PKCE verifier all follow. The
provider's reply goes to the person's own browser, and is of no use without that secret.
"""

import hmac
import re
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import parse_qsl, urlencode

import anyio

from nethash.api.observability import log_about, log_refusal
from nethash.catalog.settings import (
    Attempt,
    Claims,
    ProviderSettings,
    SignInSettings,
)
from nethash.messages.administration import (
    Provider,
    Providers,
    SignInFinish,
    SignInStart,
    StartedSignIn,
)
from nethash.support.errors import (
    AuthenticationError,
    BusyError,
    ForbiddenError,
    NotFoundError,
)

if TYPE_CHECKING:
    from nethash.api.openid import OpenIdClient


T = TypeVar("T")
# Strangers can start these, and a provider can hang, so each has a few threads of its own.
_THREADS, _MOST_WAITING = 4, 50
_ERROR_CODE = re.compile(r"[a-z_]{1,40}")
_STARTED = re.compile(r"fresh-([0-9]{10})")
_PORT = re.compile(r"([0-9]{4,5})\.")


def _client(name: str, settings: ProviderSettings) -> "OpenIdClient":
    from nethash.api.openid import OpenIdClient  # here, so a service without sign-in never loads it

    return OpenIdClient(name, settings)


class SignInFlow:
    def __init__(self, settings: SignInSettings | None) -> None:
        self._settings = settings
        self._providers = settings.providers if settings else {}
        self._url = settings.url.rstrip("/") if settings else None
        self._clients = {name: _client(name, own) for name, own in self._providers.items()}
        self._threads = defaultdict[str, anyio.CapacityLimiter](
            lambda: anyio.CapacityLimiter(_THREADS)
        )

    def providers(self) -> Providers:
        found = [Provider(name=name, title=p.title or name) for name, p in self._providers.items()]
        return Providers(providers=found, url=self._url)

    async def start(self, start: SignInStart) -> StartedSignIn:
        self._provider(start.provider)
        secret, client = secrets.token_urlsafe(32), self._clients[start.provider]
        if start.fresh:  # the nonce follows from the secret, so this cannot be taken off later
            secret = f"fresh-{int(time.time())}{secret}"[: len(secret)]
        attempt = self._attempt(start.provider, secret, str(start.port or 0))
        making = partial(client.address_for, attempt)
        return StartedSignIn(address=await self._ask(start.provider, making), secret=secret)

    def onward_address(self, provider: str, query: Mapping[str, str]) -> str:
        """Where the browser takes the provider's reply: to the dashboard, or to its own machine."""
        self._provider(provider)
        if "error" in query:
            log_refusal(provider, query)
        kept = {name: query[name] for name in ("state", "code", "error", "iss") if name in query}
        reply = urlencode({"provider": provider, **kept})
        if port := _PORT.match(kept.get("state", "")):
            return f"http://127.0.0.1:{port[1]}/?{reply}"
        return f"{self._url}/#signed-in?{reply}"

    async def finish(self, finish: SignInFinish) -> tuple[ProviderSettings, Claims]:
        reply = dict(parse_qsl(finish.reply.strip().rpartition("?")[2]))
        if error := reply.get("error"):  # some providers leave the state out of a refusal
            # Anybody can write a link with this in it, so only a code is shown.
            reason = error if _ERROR_CODE.fullmatch(error) else "no reason"
            raise AuthenticationError(
                f"The provider did not sign you in ({reason}). Try again, or ask your site's "
                "IT desk.",
                reason="sign-in-failed",
            )
        name, state = reply.get("provider", ""), reply.get("state", "")
        attempt = self._attempt(name, finish.secret, state.partition(".")[0])
        if not hmac.compare_digest(state.encode(), attempt.state.encode()):
            raise AuthenticationError(
                "The reply's state belongs to no sign-in that was started here. Start again.",
                reason="sign-in-failed",
            )
        provider = self._provider(name)
        client, code = self._clients[name], reply.get("code", "")
        claims = await self._ask(name, partial(client.claims_for, attempt, code, reply.get("iss")))
        try:
            provider.role_of(claims)
        except ForbiddenError:  # which the caller puts in the audit log
            given = {n: sorted(provider.values(claims, n))[:50] for n in provider.claims_in_rules}
            log_about(name, "no rule holds", values=given, claims=sorted(claims)[:100])
        return provider, claims

    def _provider(self, name: str) -> ProviderSettings:
        if not self._settings:
            raise NotFoundError(
                "This service has no sign-in. Ask its administrator for a key.",
                reason="no-provider",
            )
        return self._settings.provider(name)

    def _attempt(self, provider: str, secret: str, port: str) -> Attempt:
        def derived(purpose: str) -> str:
            # With the provider's name in it, one provider cannot pass off another's reply.
            message = f"{purpose} {provider} {port}".encode()
            return hmac.new(secret.encode(), message, "sha256").hexdigest()

        redirect_uri = f"{self._url}/v1/sign-in/{provider}/callback"
        state = f"{port}.{derived('state')}"
        started = _STARTED.match(secret)
        since = int(started[1]) if started else None
        return Attempt(redirect_uri, state, derived("nonce"), derived("verifier"), since)

    async def _ask(self, provider: str, work: Callable[[], T]) -> T:
        threads = self._threads[provider]
        if threads.statistics().tasks_waiting >= _MOST_WAITING:
            raise BusyError(
                f"Too many sign-ins wait for {provider}. Try again shortly.",
                10,
                reason="provider-busy",
            )
        return await anyio.to_thread.run_sync(work, limiter=threads)
