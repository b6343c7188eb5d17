"""Hashes many sources, on local cores or on a Dask cluster, keeping their order."""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from nethash.compiled import use_one_thread
from nethash.errors import InputError, UnavailableError
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike
from nethash.hashing.pipeline import Hashed, Job, atlas_of, hash_options
from nethash.networks.files import File
from nethash.networks.folders import expand_folders
from nethash.networks.options import ReadOptions
from nethash.networks.recipe import Recipe
from nethash.networks.systems.reading import SystemsLike

_AHEAD_PER_WORKER = 4  # enough to keep workers busy without holding every file in memory
_CONNECT_SECONDS = 15


def hash_networks(
    networks: Iterable[Any],
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    systems: SystemsLike | None = None,
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
    jobs: int = 1,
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
    jobs : int
        A number of local processes. In a script, call this under ``if __name__ == "__main__":``.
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
    sources = (
        source
        for network in given
        for source in (expand_folders([network]) if _is_path(network) else [network])
    )
    return (result for results in run(job, sources, jobs, scheduler) for result in results)


def run(
    job: Job, sources: Iterable[Any], jobs: int = 1, scheduler: str | None = None
) -> Iterator[list[Hashed]]:
    """Each source's results."""
    if jobs < 1:
        raise InputError("jobs must be 1 or more.")
    tasks = (
        (job, source, str(source if _is_path(source) else number))
        for number, source in enumerate(sources)
    )
    if scheduler:
        return _on_cluster(tasks, scheduler)
    return _in_processes(tasks, jobs) if jobs > 1 else (_work(*task) for task in tasks)


Task = tuple[Job, Any, str]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _work(job: Job, source: Any, name: str) -> list[Hashed]:
    results = [Hashed(error=source)] if isinstance(source, InputError) else list(job.each(source))
    for result in results:
        result.source = name
    return results


def _in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], ahead: int
) -> Iterator[list[Hashed]]:
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _in_processes(tasks: Iterable[Task], jobs: int) -> Iterator[list[Hashed]]:
    # Forking a process that has BLAS threads can deadlock.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), use_one_thread)
    try:
        yield from _in_order(lambda t: pool.submit(_work, *t), tasks, _AHEAD_PER_WORKER * jobs)
    except BrokenProcessPool:
        raise UnavailableError(
            "A hashing process died, most likely for lack of memory: lower jobs. In a script, "
            'call hash_networks under `if __name__ == "__main__":`.'
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(tasks: Iterable[Task], address: str) -> Iterator[list[Hashed]]:
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler needs Dask. Install nethash with its `dask` extra.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None

    def submit(task: Task) -> Any:
        job, source, name = task
        # The content travels in the task: workers need no shared disk, and the scheduler can run
        # the task again if its worker dies.
        if _is_path(source):
            try:
                source = File.load(Path(source))
            except InputError as error:
                source = error
        return client.submit(_work, job, source, name, pure=False)

    with client:
        ahead = _AHEAD_PER_WORKER * max(2, sum(client.nthreads().values()))
        try:
            yield from _in_order(submit, tasks, ahead)
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise UnavailableError(
                f"The Dask cluster gave up ({type(error).__name__}). Check that its workers have "
                "nethash installed and enough memory, then run again."
            ) from None
