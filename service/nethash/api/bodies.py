"""Reads a request's body into memory, within the limits. Nothing is spooled to disk."""

import zlib

import anyio
from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from nethash.catalog.settings import Settings
from nethash.errors import InputError, LimitError, TooLargeError


async def read_body(request: Request, settings: Settings, setting: str) -> bytes:
    """`setting` names the limit, which holds both as sent and after decompression."""
    limit: int = getattr(settings, setting)
    too_large = TooLargeError(
        f"The body is larger than {limit:,} bytes ({setting}). Send smaller batches, or hash "
        "large networks at your site (nethash push)."
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise InputError(
            "Forms are not accepted. Send the content itself, as curl --data-binary @FILE does."
        )
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip"):
        raise InputError("That Content-Encoding is not supported. Use gzip, or none.")

    chunks, size = [], 0
    try:
        with anyio.fail_after(settings.max_upload_seconds):
            async for chunk in request.stream():
                if (size := size + len(chunk)) > limit:
                    raise too_large
                chunks.append(chunk)
    except ClientDisconnect:
        raise InputError(
            "The connection closed before the body was whole. Send it again."
        ) from None
    except TimeoutError:
        raise LimitError(
            f"The body took more than {settings.max_upload_seconds} seconds to arrive "
            "(max_upload_seconds). Compress it, or send hashes."
        ) from None
    body = b"".join(chunks)
    if encoding == "gzip":
        body = await run_in_threadpool(_gunzip, body, limit + 1)
    if len(body) > limit:
        raise too_large
    return body


def _gunzip(body: bytes, most: int) -> bytes:
    stream = zlib.decompressobj(wbits=31)
    try:
        content = stream.decompress(body, most)
        if len(content) == most or (stream.eof and not stream.unused_data):
            return content
    except zlib.error:
        pass
    raise InputError("The body is not one whole gzip stream, as its header says. Send it again.")
