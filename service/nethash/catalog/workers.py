"""Hashes uploads in separate, low-priority processes.

A parser that crashes, hangs or holds the GIL then harms no query, and the network, which travels
by pipe, is in no file.
"""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from nethash.catalog.settings import Settings
from nethash.hashing.pipeline import Hashed, Job, hash_network
from nethash.hashing.worker import Worker, WorkerTimeoutError
from nethash.networks.reading import File
from nethash.networks.simulate import simulate
from nethash.support.errors import BusyError, InputError, LimitError


class HashingPool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.workers = [Worker(low_priority=True) for _ in range(settings.hash_workers)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        self._places = threading.BoundedSemaphore(settings.hash_queue)
        for worker in reversed(self.workers):
            self._idle.put(worker)

    @contextmanager
    def place(self) -> Iterator[None]:
        """Taken before an upload is read, so that waiting uploads cannot fill the memory."""
        if not self._places.acquire(blocking=False):
            raise BusyError(
                f"{self._settings.hash_queue} uploads are waiting to be hashed (hash_queue). Send "
                "this one again shortly, or send its hash (nethash push).",
                2,
                reason="hash_queue",
            )
        try:
            yield
        finally:
            self._places.release()

    def hash(
        self,
        job: Job,
        file: File,
        pool: bool,
        if_leaving: Callable[[Callable[[], None]], AbstractContextManager[None]],
    ) -> list[Hashed]:
        seconds = self._settings.max_hash_seconds
        try:
            with self._worker() as worker, if_leaving(worker.kill):
                return worker.call(_hash_file, job, file, pool, seconds=seconds)
        except WorkerTimeoutError:
            raise LimitError(
                f"Hashing took more than {seconds} seconds (max_hash_seconds). Hash the network at "
                "your site and send the hash (nethash push).",
                reason="max_hash_seconds",
            ) from None

    def warm_up(self) -> None:
        """Starts one worker and has it compile. The rest start on demand, from its cache."""
        with self._worker() as worker:
            worker.call(_compile_kernels, seconds=600)

    def close(self) -> None:
        for worker in self.workers:
            worker.stop()

    @contextmanager
    def _worker(self) -> Iterator[Worker]:
        worker = self._idle.get()
        try:
            yield worker
        finally:
            self._idle.put(worker)


def _compile_kernels() -> list[Hashed]:
    motifs = ("triangle", "vshape", "threestar")
    return [Hashed(hash=hash_network(simulate("Flat", 30, seed=0), motifs, algorithm="sparse"))]


def _hash_file(job: Job, file: File, pool: bool) -> list[Hashed]:
    try:
        return [job.pooled([file])] if pool else list(job.each(file))
    except InputError as error:
        return [Hashed(error=error)]
    except MemoryError:
        message = "The network needs more memory than the server has. Send its hash (nethash push)."
        return [Hashed(error=LimitError(message))]
