"""Requests per key, counted in each process."""

import math
import time

from nethash.errors import BusyError


class RateLimit:
    """A token bucket per key that holds one minute's requests. For the event loop only."""

    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        self._buckets: dict[int | None, tuple[float, float]] = {}

    def spend(self, key_id: int | None) -> None:
        now, rate = time.monotonic(), self._per_minute / 60
        tokens, then = self._buckets.get(key_id, (self._per_minute, now))
        tokens = min(self._per_minute, tokens + (now - then) * rate)
        if tokens < 1:
            raise BusyError(
                f"The key has used its {self._per_minute:,} requests a minute "
                "(requests_per_minute). Wait; a batch of queries counts as that many.",
                math.ceil((1 - tokens) / rate),
            )
        self._buckets[key_id] = tokens - 1, now

    def owe(self, key_id: int | None, more: int) -> None:
        """For a request that proves to be many. The key's next ones wait until that is paid."""
        tokens, then = self._buckets[key_id]
        self._buckets[key_id] = tokens - more, then
