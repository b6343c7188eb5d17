"""Numba kernels that compile on first use, and the threads that run them and other work.

Importing Numba takes longer than most small jobs, so it waits until a kernel is called. Kernels
are serial and release the GIL: Numba's own `parallel=True` aborts when two threads enter it.
"""

import functools
import logging
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

COMPILED_FROM = 5_000  # hashes, below which a search gains little from threads or its own kernel
_small_jobs_left = 5_000  # after so many, NumPy has lost as much time as Numba takes to load
_HASHES_IN_A_SMALL_JOB = 100

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()
_most_threads = 8  # each thread of the sparse kernel holds arrays as long as the node list


def pays_to_compile(hashes: int) -> bool:
    """Whether to run formulas in a kernel. NumPy gives the same numbers."""
    global _small_jobs_left
    _small_jobs_left -= 1 + hashes // _HASHES_IN_A_SMALL_JOB
    return _small_jobs_left < 0


def always_compile() -> None:
    """For a server, which has the time to load its kernels before it is asked."""
    global _small_jobs_left
    _small_jobs_left = 0


def formula(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels may call. It stays plain Python, which NumPy can run on arrays.

    Keep it in the kernel's own file: Numba's cache watches no other.
    """
    _unregistered.append(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    @functools.cache
    def build(cache: bool) -> Any:
        import numba
        from numba.extending import register_jitable

        while _unregistered:
            register_jitable(error_model="numpy", forceinline=True)(_unregistered.pop())
        return numba.njit(function, nogil=True, error_model="numpy", cache=cache)

    is_cache_sound = True

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        nonlocal is_cache_sound
        machine_code, used_cache = None, is_cache_sound
        try:
            with _compiling:
                machine_code = build(used_cache)
            result: R = machine_code(*args, **kwargs)
        except Exception as error:  # a damaged pickle can raise anything
            if not used_cache or isinstance(error, MemoryError):
                raise
            # The cache is to blame only if the same call works without it.
            with _compiling:
                uncached = build(False)
            result = uncached(*args, **kwargs)
            is_cache_sound = False
            _discard_cache(machine_code, function.__name__)
        return result

    return call


def _discard_cache(machine_code: Any, name: str) -> None:
    """Deletes a kernel's index. A full disk can leave one that points at an older source's code."""
    if hasattr(machine_code, "stats"):
        folder = Path(machine_code.stats.cache_path)
        logging.getLogger("nethash").warning(
            f"warning: The compiled code in {folder} is damaged or cannot be saved, so it is "
            "compiled again. If this repeats, free some space or set NUMBA_CACHE_DIR."
        )
        for index in folder.glob(f"*.{name}-*.nbi"):
            with suppress(OSError):
                index.unlink()


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def thread_count() -> int:
    return min(core_count(), _most_threads)


def use_one_thread() -> None:
    """Limits a worker process to one thread, so that processes and threads do not multiply."""
    from threadpoolctl import threadpool_limits

    global _most_threads
    _most_threads = 1
    threadpool_limits(1)


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    items = list(items)
    workers = min(len(items), thread_count())
    if workers < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, items))


def in_background(work: Callable[[], R]) -> Future[R]:
    """Unlike a pool's thread, this one does not keep the process from ending."""
    done: Future[R] = Future()

    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return done
