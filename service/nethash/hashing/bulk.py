"""Hashes many sources, on local cores or on a Dask cluster, keeping their order.

A source is what one worker can hash: a path, a `Member` of an archive, a `Pool`, or an object.
"""

import functools
import itertools
import logging
import math
import os
import pickle
import pkgutil
import queue
import time
import zipfile
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from nethash import __version__
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike
from nethash.hashing.pipeline import Hashed, Job, job_for
from nethash.hashing.worker import Worker
from nethash.networks.folders import expand_folders, is_sidecar, sorted_out
from nethash.networks.formats import text
from nethash.networks.formats.context import Context, damaged
from nethash.networks.options import ReadOptions, Recipe
from nethash.networks.reading import File
from nethash.support.compiled import core_count, in_background
from nethash.support.errors import InputError, NethashError, UnavailableError

T = TypeVar("T")

# Rough costs. A worker takes about a second to start.
_SECONDS_PER_FILE, _BYTES_PER_SECOND, WORTH_WORKERS_SECONDS = 0.002, 60e6, 3
_WORTH_SENDING_NODES = 200  # a smaller object is hashed sooner than it is sent to a worker and back
# When damaged. Such a file must not take the others with it.
_CAN_CRASH_THEIR_READER = {".mat", ".h5", ".parquet", ".rds", ".rdata", ".rda"}
_CAN_BE_STACKS = {".npy", ".npz", ".mat", ".h5"}
SHARED_FROM_BYTES, _SHARED_UP_TO_BYTES = 20 * 2**20, 2 * 2**30
_AHEAD_PER_WORKER = 4  # enough to keep workers busy without holding every file in memory
_CONNECT_SECONDS = 15
WAIT_SECONDS = 300  # for a worker; a batch queue may take minutes to start one
POLL_SECONDS = 1.0
_PROTOCOL = 5  # of pickle; every supported Python reads it


@dataclass(frozen=True)
class Member:
    """One file in a zip archive."""

    archive: Path
    name: str
    size: int
    is_sidecar: bool

    def load(self) -> File:
        archive, context = _opened(self.archive, self.archive.stat().st_mtime_ns), Context()
        unpacked = functools.partial(text.read_member, archive, context=context)
        return File.among(self.name, archive.NameToInfo.__contains__, unpacked)


@dataclass(frozen=True)
class Pool:
    """Scans of one subject, to be averaged."""

    scans: tuple[Any, ...]


@functools.lru_cache(maxsize=1)
def _opened(path: Path, _modified: int) -> zipfile.ZipFile:
    """Kept, since listing a large archive again for each member would take quadratic time."""
    with damaged("zip archive"):
        return zipfile.ZipFile(path)


def members_of(path: Path, read: ReadOptions | None) -> list[Member]:
    """Lists a zip archive's files, if it holds a network. Any other file has no members."""
    if path.suffix.lower() != ".zip" or (read and read.format in ("npz", "xlsx")):
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            members = []
            for name, is_side_file in sorted_out(archive.NameToInfo).items():
                describes = is_side_file or is_sidecar(name, lambda _: archive.open(name))  # noqa: B023
                members.append(Member(path, name, archive.getinfo(name).file_size, describes))
    except (OSError, zipfile.BadZipFile):
        return []  # its reader will say what is wrong with it
    return members if any(not member.is_sidecar for member in members) else []


def hash_networks(
    networks: Iterable[Any],
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[Hashed]:
    """Hash every network in some files, folders or objects, going on past those that fail.

    It takes the sources and options of `hash_network`, and also folders, stacks and archives. The
    results come in order, each with its `source` and `part`, and a `hash` with `notes`, or an
    `error`. To name the hashes and join a table of subjects, use `gather_entries`.

    `jobs` is a number of local processes. By default there is one per core, if the work repays
    starting them. `scheduler` is the address of a Dask scheduler, whose workers have nethash.

    Examples
    --------
    >>> [found.hash.nodes for found in nethash.hash_networks(["scans/sub-01.csv"])]
    [100]
    """
    job = job_for(motifs, recipe, **options)
    given = [networks] if isinstance(networks, str | os.PathLike) else networks
    named, pieces = itertools.tee(_pieces(given, job.read))
    sources: Iterable[Any] = (source for _, source in pieces)
    if isinstance(given, Sequence):  # a generator's networks may not all fit in memory
        sources = list(sources)
    return _named(named, run(job, sources, jobs, scheduler))


def run(
    job: Job, sources: Iterable[Any], jobs: int | None, scheduler: str | None
) -> Generator[list[Hashed], None, None]:
    """Yields a list of results for each source. An `InputError` as a source is its own result."""
    if jobs is None:
        jobs = core_count() if isinstance(sources, list) and _repays_workers(sources) else 1
    if jobs < 1:
        raise InputError("`jobs` must be 1 or more.")
    if scheduler:
        return _on_cluster(job, sources, scheduler)
    return _on_this_machine(job, sources, jobs)


def hash_source(job: Job, source: Any, share: slice = slice(None)) -> list[Hashed]:
    if isinstance(source, InputError):
        return [Hashed(error=source)]
    try:
        if isinstance(source, Pool):
            return [job.pooled(map(_loaded, source.scans))]
        return list(job.each(_loaded(source), share))
    except InputError as error:
        return [] if share.start else [Hashed(error=error)]
    except MemoryError:
        return [Hashed(error=InputError("It does not fit in memory. Use a larger machine."))]


def _pieces(networks: Iterable[Any], read: ReadOptions | None) -> Iterator[tuple[str, Any]]:
    """Yields each source with its name: its file, or an object's position."""
    positions = itertools.count()
    for network in networks:
        if not isinstance(network, str | os.PathLike):
            yield str(next(positions)), network
            continue
        for file in expand_folders([network]):
            next(positions)
            members: list[Any] = [m for m in members_of(file, read) if not m.is_sidecar]
            yield from ((str(file), source) for source in members or [file])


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

    def submit(source: Any) -> list[Future[list[Hashed]]]:
        """A large stack's networks are dealt out in turn."""
        if isinstance(source, Path) and source.parts[1:2] in (("dev",), ("proc",)):
            return [threads.submit(hash_source, job, source)]  # a worker has another /dev/stdin
        count = jobs if _may_be_large_stack(source) else 1
        return [threads.submit(in_a_worker, source, slice(k, None, count)) for k in range(count)]

    threads = ThreadPoolExecutor(jobs)
    try:
        if jobs > 1:
            for shares in _started_ahead(map(submit, sources), jobs):
                turns = itertools.zip_longest(*(share.result() for share in shares))
                yield [result for turn in turns for result in turn if result]
            return
        head = list(itertools.islice(sources := iter(sources), 2))
        for source in itertools.chain(head, sources):
            is_risky = len(head) > 1 and _CAN_CRASH_THEIR_READER & _suffixes(source)
            yield in_a_worker(source) if is_risky else hash_source(job, source)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        threads.shutdown()
        for worker in workers:
            worker.stop()


def _started_ahead(tasks: Iterator[T], workers: int) -> Iterator[T]:
    """Yields tasks in order, while the next few have already been drawn, which starts them."""
    pending = deque(itertools.islice(tasks, _AHEAD_PER_WORKER * workers))
    while pending:
        pending.extend(itertools.islice(tasks, 1))
        yield pending.popleft()


def _repays_workers(sources: list[Any]) -> bool:
    worth_sending = itertools.filterfalse(_is_small_object, sources)
    seconds = sum(_SECONDS_PER_FILE + _size(source) / _BYTES_PER_SECOND for source in worth_sending)
    is_divisible = len(sources) > 1 or any(map(_may_be_large_stack, sources))
    return is_divisible and seconds > WORTH_WORKERS_SECONDS


def _is_small_object(source: Any) -> bool:
    if hasattr(source, "shape"):  # an array, a sparse matrix or a frame
        nodes = max(source.shape, default=0)
    elif hasattr(source, "number_of_nodes"):  # NetworkX
        nodes = source.number_of_nodes()
    elif hasattr(source, "vcount"):  # igraph
        nodes = source.vcount()
    else:
        return False
    return bool(nodes < _WORTH_SENDING_NODES)


def _may_be_large_stack(source: Any) -> bool:
    """Guesses whether to share a file out. Each worker then reads it all, and hashes its share."""
    if isinstance(source, Pool) or not _CAN_BE_STACKS & _suffixes(source):
        return False
    return SHARED_FROM_BYTES <= _size(source) <= _SHARED_UP_TO_BYTES


def _size(source: Any) -> int:
    """Estimates a source's size in bytes, without reading it."""
    if isinstance(source, Pool):
        return sum(map(_size, source.scans))
    if isinstance(source, Member):
        return source.size
    try:
        return source.stat().st_size if isinstance(source, Path) else 0
    except OSError:
        return 0


def _suffixes(source: Any) -> set[str]:
    if isinstance(source, Pool):
        return {suffix for scan in source.scans for suffix in _suffixes(scan)}
    return set(Path(source.name.lower()).suffixes) if isinstance(source, Member | Path) else set()


def _loaded(source: Any) -> Any:
    return source.load() if isinstance(source, Member) else source


def _on_cluster(
    job: Job, sources: Iterable[Any], address: str
) -> Generator[list[Hashed], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("`scheduler` needs Dask. Install nethash with its dask extra.") from None
    patience = _patience()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None

    def submit(source: Any) -> Any:
        call = _Call(pickle.dumps((job, _packed(source)), _PROTOCOL))
        return client.submit(pickle.loads, pickle.dumps(call, _PROTOCOL), pure=False)

    with client:
        try:
            _check_workers(client)
            # Tasks go out even with no worker, since an adaptive cluster starts none before.
            workers = max(2, sum(client.nthreads().values()))
            for task in _started_ahead(map(submit, sources), workers):
                yield _awaited(task, address, patience)
        except (ImportError, AttributeError) as error:  # from a worker that joined later
            _check_workers(client)
            raise _unfit(f"A Dask worker cannot import nethash ({error})") from None
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise UnavailableError(
                f"The Dask cluster gave up ({type(error).__name__}). Check that its scheduler is "
                "running and its workers have enough memory, then run again."
            ) from None


def _patience() -> float:
    given = os.environ.get("NETHASH_DASK_WAIT") or WAIT_SECONDS
    try:
        seconds = float(given)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f"NETHASH_DASK_WAIT is {given!r}. Give a number of seconds, such as 600.")
    return seconds


@dataclass
class _Call:
    """Makes a call when it is unpickled.

    A worker that cannot unpickle a task hangs Dask, and bytecode crashes another Python. So a task
    is only `pickle.loads` of one of these, which names its function and fails as any task may.
    """

    pickled: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _hash_if_release, (__version__, self.pickled)


def _hash_if_release(version: str, pickled: bytes) -> list[Hashed]:
    """Another release might hash differently, or misread the job."""
    if version != __version__:
        raise ImportError(f"it has nethash {__version__}")
    return hash_source(*pickle.loads(pickled))


def _check_workers(client: Any) -> None:
    versions = client.run(pkgutil.resolve_name, "nethash:__version__", on_error="return")
    for worker, found in versions.items():
        if isinstance(found, str) and found != __version__:
            raise _unfit(f"The Dask worker at {worker} has nethash {found}")
        if isinstance(found, ImportError | AttributeError):
            raise _unfit(f"The Dask worker at {worker} cannot import nethash ({found})")


def _unfit(fault: str) -> UnavailableError:
    return UnavailableError(
        f"{fault}. Install nethash {__version__} on every worker, and restart them."
    )


def _awaited(task: Any, address: str, patience: float) -> Any:
    """Waits only while the cluster has a worker, or may soon have one."""
    # Dask's own timeout does not cover fetching a result whose worker has just died.
    fetched, deadline = in_background(task.result), None
    while not wait([fetched], POLL_SECONDS).done:
        if task.client.status != "running":
            raise ConnectionError
        if task.client.nthreads():
            deadline = None
        elif deadline is None:
            deadline = time.monotonic() + patience
            logging.getLogger(__name__).warning(
                f"The Dask cluster at {address} has no workers. Waiting up to {patience:g} s."
            )
        elif time.monotonic() >= deadline:
            raise UnavailableError(
                f"The Dask cluster at {address} had no workers for {patience:g} s. Start some "
                f"with `dask worker {address}`, or raise NETHASH_DASK_WAIT."
            )
    return fetched.result()


def _packed(source: Any) -> Any:
    """Reads a source to send it with its task, so that a cluster needs no shared disk."""
    if isinstance(source, Pool):
        scans = tuple(map(_packed, source.scans))
        return next((scan for scan in scans if isinstance(scan, InputError)), Pool(scans))
    try:
        return File.load(source) if isinstance(source, Path) else _loaded(source)
    except InputError as error:
        return error
