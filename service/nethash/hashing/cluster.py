"""Runs hashing on a Dask cluster."""

from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

from nethash.errors import InputError, UnavailableError
from nethash.hashing.pipeline import Hashed, Job
from nethash.hashing.sources import Pool, loaded
from nethash.hashing.tasks import AHEAD_PER_WORKER, hash_source, in_order
from nethash.networks.files import File

_CONNECT_SECONDS = 15


def on_cluster(
    job: Job, sources: Iterable[Any], address: str
) -> Generator[list[Hashed], None, None]:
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

    def submit(source: Any) -> Any:
        try:
            return client.submit(hash_source, job, _content(source), pure=False)
        except InputError as error:
            return client.submit(hash_source, job, error, pure=False)

    with client:
        ahead = AHEAD_PER_WORKER * max(2, sum(client.nthreads().values()))
        try:
            yield from in_order(submit, sources, ahead)
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise UnavailableError(
                f"The Dask cluster gave up ({type(error).__name__}). Check that its workers have "
                "nethash installed and enough memory, then run again."
            ) from None


def _content(source: Any) -> Any:
    """It travels in the task: workers need no shared disk, and a lost task can be run again."""
    if isinstance(source, Pool):
        return Pool(tuple(map(_content, source.scans)))
    return File.load(source) if isinstance(source, Path) else loaded(source)
