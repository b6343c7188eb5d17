"""Reads a request's body into memory, and sends its answer no faster than the client reads.

Nothing is spooled to disk, and a client that leaves is noticed.
"""

import asyncio
import zlib
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nethash.catalog.settings import Settings
from nethash.support.errors import InputError, LimitError, TooLargeError
from nethash.support.models import M, loaded_json, validated

# A body's long lists. Their validation stops at the first bad item.
_LISTS = {
    "queries": ("queries", "max_queries", "Send fewer at once."),
    "entries": ("entries", "max_batch", "Send fewer at once."),
    "a": ("hashes", "max_batch", "Send fewer."),
    "b": ("hashes", "max_batch", "Send fewer."),
}
_MOST_VALUES = 100_000  # in one item of those lists, and in all the rest
_BYTES_PER_CONTAINER = 16  # an empty list or object takes four times that once it is loaded


async def read_body(request: Request, settings: Settings, setting: str) -> bytes:
    """`setting` names the limit, which holds both as sent and after decompression."""
    limit: int = getattr(settings, setting)
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit, setting)
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise InputError(
            "Forms are not accepted. Send the content itself, as curl --data-binary @FILE does.",
            reason="bad-body",
        )
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip"):
        raise InputError(
            "That Content-Encoding is not supported. Use gzip, or none.", reason="bad-body"
        )

    chunks, size = [], 0
    try:
        async with asyncio.timeout(settings.max_upload_seconds):
            async for chunk in request.stream():
                if (size := size + len(chunk)) > limit:
                    raise _too_large(limit, setting)
                chunks.append(chunk)
    except ClientDisconnect:
        raise InputError(
            "The connection closed before the body was whole. Send it again.", reason="bad-body"
        ) from None
    except TimeoutError:
        raise LimitError(
            f"The body took more than {settings.max_upload_seconds} seconds to arrive "
            "(max_upload_seconds). Compress it, or send hashes.",
            reason="max_upload_seconds",
        ) from None
    body = b"".join(chunks)
    if encoding == "gzip":
        body = await run_in_threadpool(_gunzip, body, limit + 1)
    if len(body) > limit:
        raise _too_large(limit, setting)
    return body


def _too_large(limit: int, setting: str) -> TooLargeError:
    return TooLargeError(
        f"The body is larger than {limit:,} bytes ({setting}). Send fewer entries at once, or hash "
        "large networks at your site (nethash push).",
        reason=setting,
    )


def _gunzip(body: bytes, most: int) -> bytes:
    stream = zlib.decompressobj(wbits=31)
    try:
        content = stream.decompress(body, most)
        if len(content) == most or (stream.eof and not stream.unused_data):
            return content
    except zlib.error:
        pass
    raise InputError(
        "The body is not one whole gzip stream, as its header says. Send it again.",
        reason="bad-body",
    )


def parsed(model: type[M], body: bytes, settings: Settings) -> M:
    """Counts what a JSON body holds before validating it, since each fault in it costs memory."""
    most = max(_MOST_VALUES, settings.max_json_bytes // _BYTES_PER_CONTAINER)
    if len(body) > most and body.count(b"{") + body.count(b"[") > most:
        raise LimitError(
            f"The body holds more than {most:,} lists and objects (max_json_bytes). Send fewer "
            "entries at once.",
            reason="max_json_bytes",
        )
    data = loaded_json(body)
    if isinstance(data, dict):
        lists = {name: data[name] for name in _LISTS if isinstance(data.get(name), list)}
        for name, items in lists.items():
            settings.check(len(items), *_LISTS[name])
        if body.count(b",") > _MOST_VALUES:
            _check_values(data, lists)
    return validated(model, data)


def _check_values(data: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    rest = data if len(data) > _MOST_VALUES else [data[name] for name in data.keys() - lists.keys()]
    for part in (rest, *(item for items in lists.values() for item in items)):
        count, pending = 0, [part] if isinstance(part, dict | list) else []
        while pending:
            container = pending.pop()
            if (count := count + len(container)) > _MOST_VALUES:
                raise LimitError(
                    f"One part of the body holds more than {_MOST_VALUES:,} values. Shorten it."
                )
            values = container.values() if isinstance(container, dict) else container
            pending += [value for value in values if type(value) in (dict, list)]


_PIECE_BYTES = 2**18
STALLED_SECONDS, _LINGER_SECONDS = 60, 5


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

        if self._watcher is None:
            self._watcher = asyncio.create_task(wait())
            self.until_sent.callback(self._watcher.cancel)
            # A shutdown cancels it too, while the request may still wait for its thread.
            self._watcher.add_done_callback(lambda _: on_leaving())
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
            async with asyncio.timeout(STALLED_SECONDS):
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
