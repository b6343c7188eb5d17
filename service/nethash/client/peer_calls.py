"""One request from a service to a peer. It follows no redirect, and reads only so much."""

import functools
import ssl
from typing import NamedTuple

import httpx

from nethash import __version__
from nethash.client import connection
from nethash.messages.peers import MOST_PEERS, Card
from nethash.support.errors import InputError


class PeerResponse(NamedTuple):
    status: int
    content: bytes
    time: float | None
    """By the peer's clock."""


class PeerCallError(Exception):
    def __init__(self, problem: str, detail: str = "") -> None:
        super().__init__(problem)
        self.problem, self.detail = problem, detail


class PeerCall:
    """Making one can load certificates, so do that outside the event loop."""

    def __init__(self, card: Card, path: str, token: str, body: bytes) -> None:
        self._address, self._body = card.address + path, body
        self._headers = {
            "Authorization": f"Bearer {token}",
            "Content-Type": "application/json",
            "Accept-Encoding": "identity",
            "User-Agent": f"nethash/{__version__}",
        }
        self._transport: httpx.AsyncHTTPTransport | PeerCallError
        try:
            address = httpx.URL(card.address)
            trust = (
                _trusting_only(card.certificate)
                if card.certificate
                else connection.trust_for(address)
            )
            proxy = connection.way_through(connection.proxy_for(address))
            self._transport = httpx.AsyncHTTPTransport(verify=trust, proxy=proxy)
        except (InputError, httpx.InvalidURL, ssl.SSLError) as error:
            self._transport = PeerCallError("unreachable", str(error))

    async def send(self, most_bytes: int) -> PeerResponse:
        if isinstance(self._transport, PeerCallError):
            raise self._transport
        content, request = bytearray(), {"headers": self._headers, "content": self._body}
        try:
            async with (
                httpx.AsyncClient(transport=self._transport, timeout=None, trust_env=False) as http,
                http.stream("POST", self._address, **request) as response,  # type: ignore[arg-type]
            ):
                async for chunk in response.aiter_raw():  # raw, since a small gzip can be huge
                    content += chunk
                    if len(content) > most_bytes:
                        break
        except Exception as fault:  # whatever a peer does, it costs only that peer's part
            raise _as_problem(fault) from None
        if len(content) > most_bytes:
            raise PeerCallError("bad-reply", f"it is larger than {most_bytes:,} bytes")
        return PeerResponse(
            response.status_code, bytes(content), connection.time_in(response, "date")
        )


@functools.lru_cache(maxsize=MOST_PEERS)
def _trusting_only(certificate: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False  # the card vouches for the certificate itself
    context.load_verify_locations(cadata=certificate)
    return context


def _as_problem(fault: BaseException) -> PeerCallError:
    cause = connection.tls_fault_behind(fault)
    if isinstance(cause, ssl.SSLCertVerificationError):
        is_late = cause.verify_code in connection.OUT_OF_DATE
        return PeerCallError("certificate-out-of-date" if is_late else "wrong-certificate")
    return PeerCallError("unreachable", str(fault)[:200] or type(fault).__name__)
