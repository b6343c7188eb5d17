"""Hashes uploads in separate, low-priority processes.

A parser that crashes, hangs or holds the GIL then harms no query, and the network, which travels
by pipe, is in no file.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from nethash.catalog.settings import Settings
from nethash.errors import BusyError, InputError, LimitError
from nethash.hashing.pipeline import Hashed, Job
from nethash.networks.files import File


class _Worker:
    """Both ends of its pipes are ours; nothing that a user sent is unpickled."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, task: Any, seconds: int) -> Any:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "nethash.catalog.workers.worker"],
                # It parses what users send, so it gets no key and no database password.
                env={k: v for k, v in os.environ.items() if not k.startswith(("NETHASH_", "PG"))},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # a library's complaint may quote the file
                start_new_session=True,  # Ctrl-C is for the server, which lets uploads finish
            )
        process = self._process
        assert process.stdin
        assert process.stdout
        deadline = threading.Timer(seconds, process.kill)
        deadline.start()
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            deadline.join(0.1)
            if deadline.finished.is_set():
                raise LimitError(
                    f"Hashing took more than {seconds} seconds (max_hash_seconds). Hash the "
                    "network at your site and send the hash (nethash push)."
                ) from None
            raise InputError(
                "The file stopped its reader: it is damaged, or needs more memory than the server "
                "has. Check it with nethash inspect, or send its hash (nethash push)."
            ) from None
        finally:
            deadline.cancel()

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:  # closes the pipes and reaps it
                pass


class HashingPool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._workers = [_Worker() for _ in range(settings.hash_workers)]
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        self._places = threading.BoundedSemaphore(settings.hash_queue)
        for worker in reversed(self._workers):
            self._idle.put(worker)

    @contextmanager
    def place(self) -> Iterator[None]:
        """Taken before an upload is read, so that waiting uploads cannot fill the memory."""
        if not self._places.acquire(blocking=False):
            raise BusyError(
                f"{self._settings.hash_queue} uploads are waiting to be hashed (hash_queue). Send "
                "this one again shortly, or send its hash (nethash push).",
                2,
            )
        try:
            yield
        finally:
            self._places.release()

    def hash(self, job: Job, file: File, pool: bool) -> list[Hashed]:
        results: list[Hashed] = self._call((job, file, pool), self._settings.max_hash_seconds)
        return results

    def warm_up(self) -> None:
        """Starts one worker and has it compile. The rest start on demand, from its cache."""
        self._call(None, 600)

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _call(self, task: Any, seconds: int) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(task, seconds)
        finally:
            self._idle.put(worker)
