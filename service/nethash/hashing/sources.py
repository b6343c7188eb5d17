"""Splits files into sources that any worker can hash, and puts the results back in order."""

import functools
import pickle
import zipfile
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nethash import __version__
from nethash.hashing.pipeline import Hashed, Job
from nethash.networks.files import File
from nethash.networks.folders import is_sidecar, sorted_out
from nethash.networks.formats import archives
from nethash.networks.formats.context import Context, damaged
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError


@dataclass(frozen=True)
class Member:
    """One file in a zip archive."""

    archive: Path
    name: str
    size: int
    copies: int
    is_sidecar: bool

    def load(self) -> File:
        if self.copies > 1:
            raise InputError(
                f"The archive holds {self.copies} files of this name, and none can be told from "
                "the others. Make it again with distinct names."
            )
        archive, context = _opened(self.archive, self.archive.stat().st_mtime_ns), Context()
        unpacked = functools.partial(archives.read_member, archive, context=context)
        return File.among(self.name, archive.NameToInfo.__contains__, unpacked)


@dataclass(frozen=True)
class Pool:
    """Scans of one subject, to be averaged."""

    scans: tuple[Any, ...]


def members_of(path: Path, read: ReadOptions | None) -> list[Member] | None:
    """Lists a zip archive's networks. Returns None for any other file."""
    if path.suffix.lower() != ".zip" or (read and read.format in ("npz", "xlsx")):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            copies = Counter(archive.namelist())
            members = [
                Member(
                    path,
                    name,
                    archive.getinfo(name).file_size,
                    copies[name],
                    is_side_file or is_sidecar(name, lambda _, name=name: archive.open(name)),  # type: ignore[misc]
                )
                for name, is_side_file in sorted_out(copies).items()
            ]
    except (OSError, zipfile.BadZipFile):
        return None  # its reader will say what is wrong with it
    return members if any(not member.is_sidecar for member in members) else None


def loaded(source: Any) -> Any:
    return source.load() if isinstance(source, Member) else source


def size_of(source: Any) -> int:
    """Estimates a source's size in bytes, without reading it."""
    if isinstance(source, Pool):
        return sum(map(size_of, source.scans))
    if isinstance(source, Member):
        return source.size
    try:
        return source.stat().st_size if isinstance(source, Path) else 0
    except OSError:
        return 0


def suffixes_of(source: Any) -> set[str]:
    if isinstance(source, Pool):
        return {suffix for scan in source.scans for suffix in suffixes_of(scan)}
    name = source.name if isinstance(source, Member | Path) else ""
    return set(Path(name.lower()).suffixes)


@functools.lru_cache(maxsize=1)
def _opened(path: Path, _modified: int) -> zipfile.ZipFile:
    """Kept, since listing a large archive again for each member would take quadratic time."""
    with damaged("zip archive"):
        return zipfile.ZipFile(path)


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
    except MemoryError:
        return [Hashed(error=InputError("It does not fit in memory. Use a larger machine."))]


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
