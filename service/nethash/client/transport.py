"""Sends requests, retries those that are safe to repeat, and turns problems back into errors."""

import os
import random
import re
import time
from typing import Any, Self

import httpx
import orjson

from nethash import __version__
from nethash.client.connection import (
    handshake_advice,
    is_loopback,
    proxy_for,
    time_in,
    transport_for,
)
from nethash.support import errors
from nethash.support.errors import InputError, NethashError
from nethash.support.home import last_server, local_key
from nethash.support.models import NAME_PATTERN, M, Model, as_json_types

DEFAULT_URL = "http://127.0.0.1:8000"
_LONGEST_WAIT = 60
_EMPTY_IS_NOT_THE_DEFAULT = "sites", "covariates"  # and an address cannot tell it from no list
_DOUBT = " It may have been carried out; check."
_TOO_LONG = (
    errors.TooLargeError,
    "The request's address is too long for a proxy before {url}. Send less metadata or a shorter "
    "filter, or have the proxy's limit raised.",
)
_DOWN = (
    errors.UnavailableError,
    "A proxy answered {status} for {url}, so the service is down or starting. Try again later.",
)
# What a status means when nethash did not write the answer.
_FROM_A_PROXY: dict[int, tuple[type[NethashError], str]] = {
    407: (
        NethashError,
        "The way to {url} needs a proxy's password (407). Give it in the proxy's variable, as "
        "http://USER:PASSWORD@HOST:PORT.",
    ),
    413: (
        errors.TooLargeError,
        "The request is too large for a proxy before {url}. Send less at once, or have the "
        "proxy's limit raised.",
    ),
    414: _TOO_LONG,
    429: (errors.BusyError, "A proxy before {url} has had too many requests. Try again later."),
    431: _TOO_LONG,
    502: _DOWN,
    503: _DOWN,
    504: (
        errors.UnavailableError,
        "A proxy stopped waiting for {url} (504). The work may still be running, so it was not "
        "sent again. Check whether it was done, and have the proxy's timeout raised.",
    ),
}
_FROM_A_STRANGER = (
    NethashError,
    "{url} answered {status}, and not as nethash does. Check the address.",
)
_ERRORS = {
    kind.code: kind
    for kind in vars(errors).values()
    if isinstance(kind, type) and issubclass(kind, NethashError) and "code" in vars(kind)
}


class BaseClient:
    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 660,
        retries: int = 4,
        allow_http: bool = False,
    ) -> None:
        url = url or os.environ.get("NETHASH_URL") or last_server() or DEFAULT_URL
        self.url = url.rstrip("/")
        key = (key or os.environ.get("NETHASH_KEY") or local_key(self.url) or "").strip()
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise InputError(f"{self.url!r} is not an address. Give one like {DEFAULT_URL}.")
        if not (key.isascii() and key.isprintable()):
            raise InputError("The key has characters that no key has. Copy it again.")
        allow_http = allow_http or os.environ.get("NETHASH_ALLOW_HTTP") == "1"
        # Also without a key, since joining and signing in fetch one.
        if address.scheme == "http" and not (is_loopback(address.host) or allow_http):
            raise InputError(
                f"Keys and patients' data would go to {address.host} unencrypted. Use an https:// "
                "address. If the way there is protected, set NETHASH_ALLOW_HTTP=1, or give the "
                "Client allow_http=True."
            )

        self._retries = retries
        self._proxy = proxy_for(address)
        self._http = httpx.Client(
            base_url=address,
            headers={"User-Agent": f"nethash/{__version__}"}
            | ({"Authorization": f"Bearer {key}"} if key else {}),
            timeout=httpx.Timeout(timeout, connect=10),
            transport=transport_for(address),
        )

    def close(self) -> None:
        """Close the connections. Leaving a `with` block does this too."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(
        self,
        method: str,
        path: str,
        body: Model | bytes | None = None,
        /,
        *,
        once: bool = False,
        bearer: str | None = None,
        **query: Any,
    ) -> bytes:
        """`once` marks a request that must not be repeated blindly. `bearer` replaces the key."""
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        if isinstance(body, Model):
            headers["Content-Type"] = "application/json"
            body = body.model_dump_json(exclude_unset=True).encode()
        elif body is not None:
            headers["Content-Type"] = "application/octet-stream"
        params = {n: _as_parameter(n, value) for n, value in query.items() if value is not None}
        try:
            request = self._http.build_request(
                method, path, content=body, params=params, headers=headers
            )
        except httpx.InvalidURL as fault:
            kind = errors.TooLargeError if "too long" in str(fault) else InputError
            raise kind(
                f"The request cannot be sent ({fault}). Send less metadata or a shorter filter."
            ) from None
        return self._with_retries(request, repeatable=not once)

    def _ask(self, answer: type[M], /, *request: Any, **options: Any) -> M:
        content = self._send(*request, **options)
        try:
            return answer.model_validate_json(content)
        except ValueError:
            raise NethashError(
                f"The answer from {self.url} is not what this client expects. Check the address, "
                "and that both run the same release."
            ) from None

    def _with_retries(self, request: httpx.Request, *, repeatable: bool) -> bytes:
        """Unless the request is `repeatable`, it is sent again only if it surely had no effect."""
        for attempt in range(self._retries + 1):
            wait = min(0.25 * 2**attempt, 8) * random.uniform(1, 1.3)
            try:
                response = self._http.send(request)
            except Exception as fault:
                # httpx lets the SOCKS library's errors through.
                is_socks = type(fault).__module__.startswith("socksio")
                if not (is_socks or isinstance(fault, httpx.HTTPError)):
                    raise
                message, again = self._unanswered(fault, repeatable)
                error: NethashError = errors.UnavailableError(message)
            else:
                if response.is_success:
                    return response.content
                error = self._error(response, repeatable)
                status = response.status_code
                again = status == 429 or (repeatable and status in (502, 503))
                wait = max(wait, getattr(error, "retry_after", 0))
            if not again or attempt == self._retries or wait > _LONGEST_WAIT:
                break
            time.sleep(wait)
        raise error

    def _unanswered(self, fault: Exception, repeatable: bool) -> tuple[str, bool]:
        """What to say, and whether to try again."""
        proxy, reason = self._proxy, str(fault) or type(fault).__name__
        unsent = isinstance(fault, httpx.ConnectError | httpx.ConnectTimeout)
        peer = f"{self.url} or {proxy}" if proxy and proxy.url.scheme == "https" else self.url
        if unsent and (advice := handshake_advice(fault, peer)):
            return advice, False
        if isinstance(fault, httpx.ProxyError) or not isinstance(fault, httpx.HTTPError):
            return (
                f"No way to {self.url} through {proxy}: {reason}. Check the proxy's address and "
                "password, or add the host to NO_PROXY.",
                reason.startswith(("429", "502", "503", "504")),  # no tunnel, so nothing was sent
            )
        way = f" through {proxy}" if proxy else ""
        return (
            f"No answer from {self.url}{way} ({reason}). Check {'the proxy, ' if proxy else ''}the "
            "address, NETHASH_URL, and that the service is running."
            + ("" if unsent or repeatable else _DOUBT),
            unsent or (repeatable and not isinstance(fault, httpx.ReadTimeout)),
        )

    def _error(self, response: httpx.Response, repeatable: bool) -> NethashError:
        status = response.status_code
        (kind, detail), reason = _FROM_A_PROXY.get(status, _FROM_A_STRANGER), None
        try:
            problem = response.json()
            kind, detail = _ERRORS.get(problem["code"], kind), str(problem["detail"])
            reason = problem.get("reason")
        except (ValueError, KeyError, TypeError):  # from a proxy, or from some other service
            detail = detail.format(url=self.url, status=status)
            detail += _DOUBT if status == 502 and not repeatable else ""
        if status == 401 and "authorization" not in response.request.headers:
            detail = (
                "No key was given. Set NETHASH_KEY to one, or use nethash login or nethash join."
            )
        error = kind(detail, reason=reason)
        error.status = status
        if isinstance(error, errors.TemporaryError):
            error.retry_after = _retry_after(response)
        return error


def _retry_after(response: httpx.Response) -> int:
    """Seconds. A date is counted from the answer's own, since the two clocks may differ."""
    after = response.headers.get("retry-after", "")
    if re.fullmatch("[0-9]{1,18}", after):
        return int(after)
    then = time_in(response, "retry-after") or 0
    now = time_in(response, "date") or int(time.time())
    return max(0, then - now)


def _as_parameter(name: str, given: Any) -> Any:
    value = as_json_types(given)
    if value == [] and name in _EMPTY_IS_NOT_THE_DEFAULT:
        raise InputError(f"An empty list of {name} cannot be sent here. Name one, or leave it out.")
    if not isinstance(value, dict):
        return value
    try:
        return orjson.dumps(value, default=Model.model_dump).decode()
    except TypeError as error:
        raise InputError(
            f"{name} cannot be sent ({error}). Use text, numbers and lists, and give a long id as "
            "text."
        ) from None


def collection_path(name: str) -> str:
    return f"/v1/collections/{segment(name)}"


def site_path(name: str) -> str:
    return f"/v1/sites/{segment(name)}"


def segment(name: str) -> str:
    """A name with a slash or a question mark would address some other route."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            f"{name!r} is not the name of a site, a collection, a study or an atlas. Names have "
            "up to 64 letters, digits, dots, hyphens and underscores."
        )
    return name
