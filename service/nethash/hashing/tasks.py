"""One source's hashing as a task, and tasks' results in the order of their sources."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from nethash.errors import InputError
from nethash.hashing.pipeline import Hashed, Job
from nethash.hashing.sources import Pool, loaded
from nethash.version import __version__

AHEAD_PER_WORKER = 4  # enough to keep workers busy without holding every file in memory


def hash_source(job: Job, source: Any, share: slice = slice(None)) -> list[Hashed]:
    if isinstance(source, InputError):
        return [Hashed(error=source)]
    try:
        if isinstance(source, Pool):
            return [job.pooled(map(loaded, source.scans))]
        return list(job.each(loaded(source), share))
    except InputError as error:
        return [] if share.start else [Hashed(error=error)]


def hash_if_release(version: str, pickled: bytes) -> list[Hashed]:
    """For a cluster's worker. Another release might hash differently, or misread the job."""
    if version != __version__:
        raise ImportError(f"it has nethash {__version__}")
    return hash_source(*pickle.loads(pickled))


def in_order(submit: Callable[[Any], Any], sources: Iterable[Any], ahead: int) -> Iterator[Any]:
    """`submit` gives a future."""
    pending: deque[Any] = deque()
    for source in sources:
        pending.append(submit(source))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
