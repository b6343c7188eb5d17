"""Finds the files of a study."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from nethash.errors import InputError
from nethash.networks.formats import archives


def expand_folders(paths: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    """The paths, with each folder replaced by the files below it, in name order."""
    for path in map(Path, paths):
        if not path.is_dir():
            yield path
            continue
        names = {file.relative_to(path).as_posix() for file in path.rglob("*") if not file.is_dir()}
        kept = sorted(name for name in names if not archives.is_clutter(name, names))
        if not kept:
            raise InputError(f"The folder {path} holds no files to read. Check the path.")
        yield from (path / name for name in kept)
