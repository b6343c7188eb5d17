"""Sends requests, retries those that are safe to repeat, and turns problems back into errors."""

import ipaddress
import os
import random
import time
import warnings
from typing import Any

import httpx

from nethash import errors
from nethash.home import last_server, local_key
from nethash.version import __version__

DEFAULT_URL = "http://127.0.0.1:8000"
_LONGEST_WAIT = 60
_PASSING = {429: errors.BusyError} | dict.fromkeys((502, 503, 504), errors.UnavailableError)
_ERRORS = {
    kind.code: kind
    for kind in vars(errors).values()
    if isinstance(kind, type) and issubclass(kind, errors.NethashError) and "code" in vars(kind)
}


class InsecureConnectionWarning(UserWarning):
    """A key is about to cross a network unencrypted."""


class Transport:
    def __init__(self, url: str | None, key: str | None, timeout: float, retries: int) -> None:
        self.url = (url or os.environ.get("NETHASH_URL") or last_server() or DEFAULT_URL).rstrip(
            "/"
        )
        key = (key or os.environ.get("NETHASH_KEY") or local_key(self.url) or "").strip()
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise errors.InputError(f"{self.url!r} is not an address. Give one like {DEFAULT_URL}.")
        if not (key.isascii() and key.isprintable()):
            raise errors.InputError("The key has characters that no key has. Copy it again.")
        is_local = _is_loopback(address.host)
        if key and address.scheme == "http" and not is_local:
            message = f"The key goes to {address.host} unencrypted. Use an https:// address."
            warnings.warn(message, InsecureConnectionWarning, stacklevel=3)

        self._has_key, self._retries = bool(key), retries
        self._http = httpx.Client(
            base_url=address,
            headers={"User-Agent": f"nethash/{__version__}"}
            | ({"Authorization": f"Bearer {key}"} if key else {}),
            timeout=httpx.Timeout(timeout, connect=10),
            # A proxy from the environment would see a key that was meant to stay on this machine.
            transport=httpx.HTTPTransport() if is_local else None,
        )

    def close(self) -> None:
        self._http.close()

    def send(self, method: str, path: str, *, repeatable: bool, **request: Any) -> httpx.Response:
        """Unless `repeatable`, it is sent again only when it is known not to have been acted on."""
        for attempt in range(self._retries + 1):
            wait = min(0.25 * 2**attempt, 8) * random.uniform(1, 1.3)
            try:
                response = self._http.request(method, path, **request)
            except httpx.HTTPError as fault:
                unsent = isinstance(fault, httpx.ConnectError | httpx.ConnectTimeout)
                again = unsent or (repeatable and not isinstance(fault, httpx.ReadTimeout))
                doubt = "" if unsent or repeatable else " It may have been carried out; check."
                error: errors.NethashError = errors.UnavailableError(
                    f"No answer from {self.url} ({fault or type(fault).__name__}). Check the "
                    f"address, NETHASH_URL, and that the service is running.{doubt}"
                )
            else:
                if response.is_success:
                    return response
                error = self._error(response)
                status = response.status_code
                again = status == 429 or (repeatable and status in _PASSING)
                wait = max(wait, getattr(error, "retry_after", 0))
            if not again or attempt == self._retries or wait > _LONGEST_WAIT:
                break
            time.sleep(wait)
        raise error

    def _error(self, response: httpx.Response) -> errors.NethashError:
        status = response.status_code
        try:
            problem = response.json()
            kind, detail = _ERRORS.get(problem["code"], errors.NethashError), str(problem["detail"])
        except (ValueError, KeyError, TypeError):  # from a proxy, or from some other service
            kind = _PASSING.get(status, errors.NethashError)
            detail = f"{self.url} answered {status}, and not as nethash does. Check the address."
        if status == 401 and not self._has_key:
            detail = "No key was given. Set NETHASH_KEY to a key from the service's administrator."
        error = kind(detail)
        error.status = status
        after = response.headers.get("retry-after", "")
        if isinstance(error, errors.TemporaryError):
            error.retry_after = int(after) if after.isdecimal() else 0
        return error


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
