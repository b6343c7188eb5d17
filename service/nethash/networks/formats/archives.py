"""gzip and zip, unpacked in memory and within the limits."""

import gzip
import io
import zipfile
from collections.abc import Collection
from pathlib import PurePosixPath

from nethash.networks.formats import tu
from nethash.networks.formats.context import Context, damaged

_BLOCK = 2**20


def gunzipped(data: bytes, context: Context) -> bytes:
    """The content if the data is gzip, or else the data. A download may be compressed twice."""
    for _ in range(2):
        if not data.startswith(b"\x1f\x8b"):
            break
        blocks = []
        with damaged("gzip file"), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while block := stream.read(_BLOCK):
                context.unpack(len(block))
                blocks.append(block)
        data = b"".join(blocks)
    return data


def open_zip(data: bytes) -> zipfile.ZipFile:
    with damaged("zip archive"):
        return zipfile.ZipFile(io.BytesIO(data))


def read_member(archive: zipfile.ZipFile, name: str, context: Context) -> bytes:
    size = archive.getinfo(name).file_size
    context.unpack(size)
    with damaged("zip archive"), archive.open(name) as member:
        # Asking for the declared size keeps a member that lies about it from growing past it.
        return member.read(size + 1)


def is_clutter(name: str, others: Collection[str]) -> bool:
    """Whether a file in a folder or an archive is plainly not a network of its own."""
    path = PurePosixPath(name)
    return (
        name.endswith("/")
        or any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.parts)
        or path.name.lower().startswith(("readme", "licence", "license"))
        or path.name.lower() in ("thumbs.db", "desktop.ini")
        or tu.edge_file_name(name) in others
    )
