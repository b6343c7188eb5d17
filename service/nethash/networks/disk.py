"""A file's bytes, or why there are none."""

import os
from pathlib import Path

from nethash.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        if is_folder(path):
            os.scandir(path).close()  # says why it could not be entered
        return path.read_bytes()
    except OSError as error:
        if isinstance(error, FileNotFoundError) and path.is_symlink():
            raise InputError(_no_content(path)) from None
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise InputError(f"Cannot read {path}: {error.strerror}. Check {remedy}.") from None


def is_folder(path: Path) -> bool:
    """Unlike `Path.is_dir`, this does not raise below a folder that may not be entered."""
    return os.path.isdir(path)  # noqa: PTH112


def _no_content(link: Path) -> str:
    target = link.readlink()
    if "annex" in target.parts:
        return (
            f"{link} is a link with no content: DataLad or git-annex has not fetched the file. Run "
            "datalad get, or git annex get, on it."
        )
    return f"{link} is a link with no content: {target} does not exist. Mend it, or mount its disk."
