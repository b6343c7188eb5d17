"""The line in which every search waits: `nearest`, `query` and `screen`, of all keys.

One thread answers them, the keys in turn, and commits their audit events together before any answer
leaves. More threads would only fight over the interpreter. But if that thread is held up, by a slow
search or a slow commit, another takes over what waits, so that no key can stall the rest.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fastapi import Response

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import InLine, Looks

PATIENCE_SECONDS = 0.02
_MOST_THREADS = 40


@dataclass
class _Search:
    caller: Caller
    work: Callable[[InLine], Response]
    place: InLine
    delivery: asyncio.Future[Response]
    outcome: Response | Exception | None = None
    answered_at: float = 0


class SearchLine:
    def __init__(self) -> None:
        self.waiting: dict[int | None, deque[_Search]] = {}
        """By key, with the key whose turn is next at the front."""
        self._running: set[int | None] = set()
        self._answered: list[_Search] = []
        self._looks: Looks = {}
        self._lock = threading.Lock()
        self._threads = ThreadPoolExecutor(_MOST_THREADS)
        self._serving = 0
        self._last_begun = 0.0
        self._watch: asyncio.Handle | None = None

    async def join(self, caller: Caller, work: Callable[[InLine], Response]) -> Response:
        loop = asyncio.get_running_loop()
        place = InLine(time.perf_counter(), self._looks)
        search = _Search(caller, work, place, loop.create_future())
        with self._lock:
            self.waiting.setdefault(caller.key_id, deque()).append(search)
        if not self._serving or not self._watch:
            if self._watch:
                self._watch.cancel()
            self._watch = loop.call_soon(self._keep_moving)  # after the requests that came with it
        return await search.delivery

    def _keep_moving(self) -> None:
        """Starts a thread if work waits, and none is serving or all are held up."""
        loop, now = asyncio.get_running_loop(), time.perf_counter()
        with self._lock:
            has_work = self._answered or self.waiting.keys() - self._running
            if has_work and (not self._serving or now - self._last_begun > PATIENCE_SECONDS):
                self._serving, self._last_begun = self._serving + 1, now
                self._threads.submit(self._serve, loop)
        self._watch = None
        if self._serving:
            self._watch = loop.call_later(PATIENCE_SECONDS, self._keep_moving)

    def _serve(self, loop: asyncio.AbstractEventLoop) -> None:
        while True:
            with self._lock:
                self._last_begun = time.perf_counter()
                answered = self._take_answered()
                search = None if answered else self._take_next()
                if not (answered or search):
                    self._serving -= 1
                    self._looks.clear()  # or a snapshot would outlive the writes after it
                    return
            if search:
                self._answer(search)
            else:
                _commit(answered)
                loop.call_soon_threadsafe(_deliver, answered)

    def _take_answered(self) -> list[_Search]:
        """They wait for the others in line, but not for long."""
        can_wait = self._answered and self.waiting.keys() - self._running
        if can_wait and self._last_begun - self._answered[0].answered_at < PATIENCE_SECONDS:
            return []
        answered, self._answered = self._answered, []
        return answered

    def _take_next(self) -> _Search | None:
        for key_id, searches in self.waiting.items():
            if key_id not in self._running:
                self._running.add(key_id)
                search = searches.popleft()
                del self.waiting[key_id]
                if searches:
                    self.waiting[key_id] = searches
                return search
        return None

    def _answer(self, search: _Search) -> None:
        try:
            search.outcome = search.work(search.place)
        except Exception as error:
            search.outcome = error
        search.answered_at = time.perf_counter()
        with self._lock:
            self._running.remove(search.caller.key_id)
            self._answered.append(search)


def _commit(answered: list[_Search]) -> None:
    """A search whose event cannot be stored, or whose key has ended, loses its answer."""
    recorded = [(search, event) for search in answered if (event := search.place.event)]
    try:
        refusals = audit.commit_each([(search.caller, event) for search, event in recorded])
    except Exception as error:
        refusals = [error] * len(recorded)
    for (search, _), refusal in zip(recorded, refusals, strict=True):
        search.outcome = refusal or search.outcome


def _deliver(answered: list[_Search]) -> None:
    for search in answered:
        if search.delivery.cancelled():
            continue
        if isinstance(search.outcome, Response):
            search.delivery.set_result(search.outcome)
        elif search.outcome:
            search.delivery.set_exception(search.outcome)
