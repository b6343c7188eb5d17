"""Shares a process among keys: each has a few turns, and its other requests wait in line.

All of this is for the event loop, so a request that waits holds no thread.
"""

import asyncio
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AsyncExitStack, contextmanager
from functools import partial
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from nethash.api.exchange import Exchange, parsed, read_body
from nethash.catalog.access.caller import Caller
from nethash.catalog.settings import Settings
from nethash.questions.query import QueriesRequest
from nethash.support.choices import QueueName
from nethash.support.compiled import thread_count
from nethash.support.errors import BusyError

# A map takes several hundred megabytes, so only two are made at a time.
_MAPS, _QUICK_PER_KEY, _FEWEST_LARGE = 2, 8, 4
_SEARCHES_PER_KEY = 32  # which then wait in the `SearchLine`
WAIT_SECONDS = 60


class RequestQueues:
    def __init__(self, settings: Settings) -> None:
        self._most_open = settings.max_open_requests
        self.open: Counter[int | None] = Counter()
        self._per_key = {
            "quick": _QUICK_PER_KEY,
            "search": _SEARCHES_PER_KEY,
            "large": 1,
            "upload": settings.hash_workers + 1,  # one arrives while the others are hashed
        }
        self.of_keys: dict[str, dict[int | None, asyncio.Semaphore]] = defaultdict(dict)
        self._shared = {
            "large": asyncio.Semaphore(max(_FEWEST_LARGE, thread_count())),
            "map": asyncio.Semaphore(_MAPS),
            "upload": asyncio.Semaphore(settings.hash_workers),
        }

    @contextmanager
    def opened(self, key_id: int | None) -> Iterator[None]:
        if self.open[key_id] >= self._most_open:
            raise BusyError(
                f"The key has {self._most_open:,} requests under way (max_open_requests). Send "
                "fewer at once.",
                5,
                reason="max_open_requests",
            )
        self.open[key_id] += 1
        try:
            yield
        finally:
            self.open[key_id] -= 1
            if not self.open[key_id]:  # each sign-in is a new key
                del self.open[key_id]
                for lines in self.of_keys.values():
                    lines.pop(key_id, None)

    def of_key(self, key_id: int | None, queue: QueueName) -> asyncio.Semaphore:
        own = "large" if queue == "map" else queue
        if key_id not in self.of_keys[own]:
            self.of_keys[own][key_id] = asyncio.Semaphore(self._per_key[own])
        return self.of_keys[own][key_id]

    def shared(self, queue: QueueName) -> asyncio.Semaphore | None:
        """Taken after the key's own, and only once the body has arrived."""
        return self._shared.get(queue)


async def take_turn(
    line: asyncio.Semaphore,
    held: AsyncExitStack,
    leaving: Callable[[], asyncio.Task[None]] | None = None,
    seconds: int | None = None,
) -> None:
    """`leaving` gives a task that ends when the client has left, and with it the wait."""
    if not line.locked():
        await held.enter_async_context(line)
        return
    turn = asyncio.ensure_future(line.acquire())
    try:
        await asyncio.wait(
            [turn, *([leaving()] if leaving else [])],
            timeout=seconds or WAIT_SECONDS,
            return_when=asyncio.FIRST_COMPLETED,
        )
    finally:
        if has_turn := not turn.cancel():
            held.callback(line.release)
    if not has_turn:
        raise BusyError(
            "The request waited too long for its turn: each key does one large piece of work at "
            "a time. Send fewer at once, and this one again shortly.",
            5,
            reason="waited-too-long",
        )


class RateLimit:
    """A token bucket per key that holds one minute's requests. For the event loop only."""

    def __init__(self, per_minute: int, setting: str = "requests_per_minute") -> None:
        self._per_minute, self._setting = per_minute, setting
        self.buckets: dict[Hashable, tuple[float, float]] = {}
        self._pruned = time.monotonic()

    def spend(self, key_id: Hashable) -> None:
        now, rate = time.monotonic(), self._per_minute / 60
        if now - self._pruned > 60:  # a full bucket is as good as none, and every sign-in adds one
            self.buckets = {
                key: bucket
                for key, bucket in self.buckets.items()
                if self._tokens(key, now) < self._per_minute
            }
            self._pruned = now
        if (tokens := self._tokens(key_id, now)) < 1:
            raise BusyError(
                f"The key has used its {self._per_minute:,} requests a minute "
                f"({self._setting}). Wait; each of many queries counts as one.",
                math.ceil((1 - tokens) / rate),
                reason=self._setting,
            )
        self.buckets[key_id] = tokens - 1, now

    def owe(self, key_id: int | None, more: int) -> None:
        """Charges for a request that proves to be many. The key's next ones wait for that."""
        now = time.monotonic()
        self.buckets[key_id] = self._tokens(key_id, now) - more, now

    def _tokens(self, key_id: Hashable, now: float) -> float:
        tokens, then = self.buckets.get(key_id, (self._per_minute, now))
        return min(self._per_minute, tokens + (now - then) * self._per_minute / 60)


_SMALL_BYTES, _FEW_ROWS = 20_000, 100


class Admission:
    queue: QueueName

    def __init__(self, request: Request, caller: Caller) -> None:
        self._request, self._caller = request, caller
        self._queues: RequestQueues = request.app.state.queues
        exchange: Exchange = request.state.exchange
        self._until_sent, self._held = exchange.until_sent, AsyncExitStack()
        self._leaving = partial(exchange.watch, caller.leave)

    async def enter(self, queue: QueueName, model: Any, *, has_raw_body: bool) -> Any:
        """Waits for a turn in the queue. Returns the JSON body, if the route has a `model`."""
        self._until_sent.enter_context(self._queues.opened(self._caller.key_id))
        await self._until_sent.enter_async_context(self._held)
        self.queue = queue
        if has_raw_body:  # which the route reads itself
            line = self._queues.of_key(self._caller.key_id, self.queue)
            await take_turn(line, self._held, seconds=self._caller.settings.max_upload_seconds)
            return None
        is_light = self.queue in ("quick", "search")
        if model and not has_small_body(self._request):
            self.queue = "large" if is_light else self.queue
            content = await self._with_large_body(self.queue, model)
        else:
            content = model and parsed(model, await self._read(), self._caller.settings)
            if is_light and _asks_for_much(self._request, content):
                self.queue = "large"
            line = self._queues.of_key(self._caller.key_id, self.queue)
            await take_turn(line, self._held, self._leaving)
            await self.take_shared_turn(self.queue)
        if isinstance(content, QueriesRequest):
            self._request.app.state.rate_limit.owe(self._caller.key_id, len(content.queries) - 1)
        return content

    async def take_shared_turn(
        self, queue: QueueName, seconds: int | None = None, held: AsyncExitStack | None = None
    ) -> None:
        """The turn lasts as long as `held`, or else until the answer is sent."""
        if line := self._queues.shared(queue):
            self._leaving()
            await take_turn(line, held or self._held, self._leaving, seconds)

    async def give_up_turns(self) -> None:
        """For a request that now only waits for peers, however slow they are."""
        await self._held.aclose()

    async def _with_large_body(self, queue: QueueName, model: Any) -> Any:
        await take_turn(self._queues.of_key(self._caller.key_id, queue), self._held)
        body = await self._read()
        await self.take_shared_turn(queue)
        return await run_in_threadpool(parsed, model, body, self._caller.settings)

    async def _read(self) -> bytes:
        return await read_body(self._request, self._caller.settings, "max_json_bytes") or b"{}"


def has_small_body(request: Request) -> bool:
    headers = request.headers
    is_size_known = not ("transfer-encoding" in headers or "content-encoding" in headers)
    return is_size_known and int(headers.get("content-length", 0)) <= _SMALL_BYTES


def _asks_for_much(request: Request, content: Any) -> bool:
    if getattr(content, "limit", 0) > _FEW_ROWS:
        return True
    if not request.scope["query_string"]:
        return False
    asked = request.query_params
    limit = asked.get("limit", "0")
    # The route judges the address later; whatever is not plainly few rows counts as many.
    has_few_rows = limit.isdecimal() and len(limit) < 9 and int(limit) <= _FEW_ROWS
    return (
        "search" in asked
        or "entry" in asked
        or "name" in asked
        or asked.get("sort") in ("name", "-name")
        or "csv" in asked.getlist("format")  # whose columns follow from every entry
        or not has_few_rows
    )
