"""Sends an answer no faster than its client reads, and notices a client that has left."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PIECE_BYTES = 2**18
_STALLED_SECONDS, _LINGER_SECONDS = 60, 5


class _UnwantedError(Exception):
    """Nobody will read the rest of the answer."""


class Exchange:
    """One request and its answer."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._receive, self._send = receive, send
        self._headers_only = scope["method"] == "HEAD"
        self._would_cut_sender_off, self._lingers = _closes_after_a_body(scope), False
        self._watcher: asyncio.Task[None] | None = None
        self.until_sent = AsyncExitStack()
        """What is entered here is held until the answer has left."""

    async def receive(self) -> Message:
        message = await self._receive()
        if not message.get("more_body"):
            self._would_cut_sender_off = False
        return message

    async def linger(self) -> None:
        """Discards the rest of a refused body. To close on it would reset the connection."""
        if not self._lingers:
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_SECONDS):
                while self._would_cut_sender_off:
                    await self.receive()
        await self._send({"type": "http.response.body"})

    def watch(self, on_leaving: Callable[[], None]) -> asyncio.Task[None]:
        """A task that ends when the client leaves. The body must have been read."""

        async def wait() -> None:
            while (await self._receive())["type"] != "http.disconnect":
                pass
            on_leaving()

        if self._watcher is None:
            self._watcher = asyncio.create_task(wait())
            self.until_sent.callback(self._watcher.cancel)
            self.until_sent.callback(on_leaving)  # also if a shutdown cancels the request
        return self._watcher

    async def send(self, message: Message) -> None:
        body, more = message.get("body", b""), message.get("more_body", False)
        if message["type"] != "http.response.body":
            await self._send(message)
            return
        if len(body) <= _PIECE_BYTES and not more:
            self._lingers = self._would_cut_sender_off
            await self._send({**message, "more_body": self._lingers})
            return
        if self._headers_only:
            await self._send({"type": "http.response.body"})
            raise _UnwantedError
        # The server would take a whole answer into its buffer, and keep it there until it is read.
        for start in range(0, len(body) or 1, _PIECE_BYTES):
            end = start + _PIECE_BYTES
            await self._send_piece(
                {**message, "body": body[start:end], "more_body": more or end < len(body)}
            )

    async def _send_piece(self, message: Message) -> None:
        if self._watcher and self._watcher.done():
            raise _UnwantedError
        try:
            async with asyncio.timeout(_STALLED_SECONDS):
                await self._send(message)
        except TimeoutError:
            raise _UnwantedError from None


def _closes_after_a_body(scope: Scope) -> bool:
    headers = Headers(scope=scope)
    closes = scope["http_version"] == "1.0" or "close" in headers.get("connection", "").lower()
    return closes and ("content-length" in headers or "transfer-encoding" in headers)


class Delivered:
    """Gives each request its `Exchange`, and answers HEAD as GET without the body."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        is_head = scope["method"] == "HEAD"
        exchange = scope["state"]["exchange"] = Exchange(scope, receive, send)
        routed = {**scope, "method": "GET"} if is_head else scope
        try:
            with suppress(_UnwantedError):
                async with exchange.until_sent:
                    await self.app(routed, exchange.receive, exchange.send)
            await exchange.linger()
        finally:
            scope["route"] = routed.get("route")  # for the log
