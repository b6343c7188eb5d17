"""Numba kernels that compile on first use, and the threads that run them.

Importing Numba takes longer than most small jobs, so it waits until a kernel is called. Kernels
are serial and release the GIL: Numba's own `parallel=True` aborts when two threads enter it.
"""

import functools
import hashlib
import os
import pickle
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()
_thread_limit: int | None = None


def formula(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels may call. It stays plain Python, which NumPy can run on arrays.

    Keep it in the kernel's own file: Numba's cache watches no other.
    """
    _unregistered.append(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    @functools.cache
    def build() -> Any:
        import numba
        from numba.extending import register_jitable

        while _unregistered:
            register_jitable(error_model="numpy", forceinline=True)(_unregistered.pop())
        try:
            dispatcher = numba.njit(function, nogil=True, error_model="numpy", cache=True)
        except (RuntimeError, OSError):  # no folder is writable
            return numba.njit(function, nogil=True, error_model="numpy")
        with suppress(AttributeError):  # NUMBA_DISABLE_JIT leaves a plain function
            dispatcher._cache = _ForgivingCache(dispatcher._cache)
        return dispatcher

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with _compiling:
            machine_code = build()
        result: R = machine_code(*args, **kwargs)
        return result

    return call


class _ForgivingCache:
    """Numba's cache of one kernel, where any fault costs only a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache
        cache._cache_file = _CheckedFiles(cache._cache_file)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._cache.load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self._cache.flush()  # saving reads the index, so it needs a sound one
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(signature, compiled)


class _CheckedFiles:
    """Numba runs whatever a file holds, so each gets a checksum and says what it was built from.

    Damaged machine code would crash. And a disk that fills after the index is written leaves it
    pointing at the code of an older source.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self._origin = files._version, files._source_stamp

    def flush(self) -> None:
        self._files.flush()

    def save(self, key: Any, code: Any) -> None:
        content = self._files._dump((self._origin, key, code))
        self._files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        saved = self._files.load(key)
        if saved is None or saved[0] != hashlib.sha256(saved[1]).digest():
            return None
        origin, saved_key, code = pickle.loads(saved[1])
        return code if (origin, saved_key) == (self._origin, key) else None


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def thread_count() -> int:
    if _thread_limit:
        return _thread_limit
    # Each thread of the sparse kernel holds an array as long as the edge list.
    return min(core_count(), 8)


def use_one_thread() -> None:
    """For worker processes, so that their number and the number of threads do not multiply."""
    from threadpoolctl import threadpool_limits

    global _thread_limit
    _thread_limit = 1
    threadpool_limits(1)


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    items = list(items)
    workers = min(len(items), thread_count())
    if workers < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, items))
