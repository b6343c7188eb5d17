"""Hashes many sources, on local cores or on a Dask cluster, keeping their order."""

import itertools
import os
import queue
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nethash.hashing.cluster import on_cluster
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike
from nethash.hashing.pipeline import Hashed, Job, atlas_of, hash_options
from nethash.hashing.sources import (
    AHEAD_PER_WORKER,
    Member,
    Pool,
    hash_source,
    in_order,
    members_of,
    size_of,
    suffixes_of,
)
from nethash.hashing.worker import Worker
from nethash.networks.folders import expand_folders
from nethash.networks.options import ReadOptions, Recipe
from nethash.networks.systems.reading import SystemsLike
from nethash.support.compiled import core_count
from nethash.support.errors import InputError, NethashError

# Rough costs. A worker takes about a second to start.
_SECONDS_PER_FILE, _BYTES_PER_SECOND, WORTH_WORKERS_SECONDS = 0.002, 60e6, 3
# When damaged. Such a file must not take the others with it.
_CAN_CRASH_THEIR_READER = {".mat", ".h5", ".parquet", ".rds", ".rdata", ".rda"}
SHARED_FROM_BYTES, _SHARED_UP_TO_BYTES = 20 * 2**20, 2 * 2**30


def hash_networks(
    networks: Iterable[Any],
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    systems: SystemsLike | None = None,
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Hashed]:
    """Hash every network in some files, folders or objects, going on past those that fail.

    To name the hashes and join a table of subjects, use `gather_entries`.

    Parameters
    ----------
    networks : path or iterable
        Of anything that `hash_network` takes, and also folders, stacks and archives.
    motifs, recipe, systems, sample, seed, read
        As in `hash_network`.
    jobs : int, optional
        A number of local processes. By default one per core, if the work repays starting them.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers have nethash.

    Returns
    -------
    iterator of Hashed
        In order, each with its `source` and `part`, and a `hash` with `notes`, or an `error`.

    Examples
    --------
    >>> [found.hash.nodes for found in nethash.hash_networks(["scans/sub-01.csv"])]
    [100]
    """
    job = Job(hash_options(motifs, recipe, sample), read, seed, atlas=atlas_of(systems))
    given = [networks] if isinstance(networks, str | os.PathLike) else networks
    pieces: Iterable[tuple[str, Any]] = _pieces(given, read)
    if isinstance(given, Sequence):  # a generator's networks may not all fit in memory
        pieces = list(pieces)
        jobs = jobs_for([piece for _, piece in pieces]) if jobs is None else jobs
    named, sources = itertools.tee(pieces)
    results = run(job, (piece for _, piece in sources), 1 if jobs is None else jobs, scheduler)
    return _named(named, results)


def jobs_for(sources: Sequence[Any]) -> int:
    """Every core, if the work repays starting them."""
    seconds = sum(_SECONDS_PER_FILE + size_of(source) / _BYTES_PER_SECOND for source in sources)
    is_divisible = len(sources) > 1 or any(map(_may_be_large_stack, sources))
    return core_count() if seconds > WORTH_WORKERS_SECONDS and is_divisible else 1


def run(
    job: Job, sources: Iterable[Any], jobs: int = 1, scheduler: str | None = None
) -> Generator[list[Hashed], None, None]:
    """Hashes the sources, and yields a list of results for each."""
    if jobs < 1:
        raise InputError("jobs must be 1 or more.")
    return (
        on_cluster(job, sources, scheduler) if scheduler else _on_this_machine(job, sources, jobs)
    )


def _pieces(networks: Iterable[Any], read: ReadOptions | None) -> Iterator[tuple[str, Any]]:
    """Yields each piece of work with the name of its source."""
    position = 0
    for network in networks:
        if not isinstance(network, str | os.PathLike):
            yield str(position), network
            position += 1
            continue
        for file in expand_folders([network]):
            members = members_of(file, read) or ()
            pieces: list[Any] = [member for member in members if not member.is_sidecar]
            yield from ((str(file), piece) for piece in pieces or [file])
            position += 1


def _named(pieces: Iterable[tuple[str, Any]], results: Iterator[list[Hashed]]) -> Iterator[Hashed]:
    for (source, piece), found in zip(pieces, results, strict=True):
        for result in found:
            result.source = source
            if isinstance(piece, Member):
                result.part = f"{piece.name}#{result.part}" if result.part else piece.name
            yield result


def _on_this_machine(
    job: Job, sources: Iterable[Any], jobs: int
) -> Generator[list[Hashed], None, None]:
    workers = [Worker() for _ in range(jobs)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def in_a_worker(source: Any, share: slice = slice(None)) -> list[Hashed]:
        worker = idle.get()
        try:
            return worker.call(hash_source, job, source, share)
        except InputError as crash:
            return [] if share.start else [Hashed(error=crash)]
        except NethashError as fault:  # such as a lack of memory, which the next file may not meet
            return [Hashed(error=InputError(str(fault)))]
        finally:
            idle.put(worker)

    def submit(source: Any) -> _Shares:
        if _is_a_stream(source):
            return _Shares([threads.submit(hash_source, job, source)])
        count = jobs if _may_be_large_stack(source) else 1
        return _Shares(
            [threads.submit(in_a_worker, source, slice(k, None, count)) for k in range(count)]
        )

    threads = ThreadPoolExecutor(jobs)
    try:
        if jobs > 1:
            yield from in_order(submit, sources, AHEAD_PER_WORKER * jobs)
            return
        head = list(itertools.islice(sources := iter(sources), 2))
        for source in itertools.chain(head, sources):
            is_risky = len(head) > 1 and _CAN_CRASH_THEIR_READER & suffixes_of(source)
            yield in_a_worker(source) if is_risky else hash_source(job, source)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        threads.shutdown()
        for worker in workers:
            worker.stop()


@dataclass
class _Shares:
    """A source whose networks were dealt out in turn."""

    futures: list[Future[list[Hashed]]]

    def result(self) -> list[Hashed]:
        turns = itertools.zip_longest(*(future.result() for future in self.futures))
        return [result for turn in turns for result in turn if result]


def _may_be_large_stack(source: Any) -> bool:
    """Guesses whether to share a file out. Each worker then reads it all, and hashes its share."""
    is_array = not isinstance(source, Pool) and suffixes_of(source) & {
        ".npy",
        ".npz",
        ".mat",
        ".h5",
    }
    return bool(is_array) and SHARED_FROM_BYTES <= size_of(source) <= _SHARED_UP_TO_BYTES


def _is_a_stream(source: Any) -> bool:
    """Such as /dev/stdin, which would be another stream in another process."""
    return isinstance(source, Path) and source.parts[1:2] in (("dev",), ("proc",))
