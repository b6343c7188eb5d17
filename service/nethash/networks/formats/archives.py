"""gzip, bzip2, xz and zip, unpacked in memory and within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from typing import Any

from nethash.networks.formats.context import Context, damaged
from nethash.support.errors import InputError

_BLOCK = 2**20
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


def gunzipped(data: bytes, context: Context) -> bytes:
    """The content of compressed data, or else the data. A download may be compressed twice."""
    for name, (start, unpacked) in 2 * list(_COMPRESSIONS.items()):
        if not re.match(start, data):
            continue
        blocks = []
        with damaged(f"{name} file"), unpacked(io.BytesIO(data)) as stream:
            while block := stream.read(_BLOCK):
                context.unpack(len(block))
                blocks.append(block)
        data = b"".join(blocks)
    return data


def open_zip(data: bytes) -> zipfile.ZipFile:
    with damaged("zip archive"):
        return zipfile.ZipFile(io.BytesIO(data))


def read_member(archive: zipfile.ZipFile, name: str, context: Context) -> bytes:
    has_twins = len(archive.filelist) != len(archive.NameToInfo)
    if has_twins and (copies := archive.namelist().count(name)) > 1:
        raise InputError(
            f"The zip archive holds {copies} members named {name[:200]!r}, so none of them was "
            "read. Pack it again with a different name for each."
        )
    size = archive.getinfo(name).file_size
    context.unpack(size)
    with damaged("zip archive"), archive.open(name) as member:
        # Asking for the declared size keeps a member that lies about it from growing past it.
        return member.read(size + 1)
