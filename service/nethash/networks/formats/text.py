"""Tells what a file's bytes are, and unpacks or decodes them within the limits."""

import bz2
import gzip
import io
import lzma
import math
import re
import zipfile
from typing import Any

from charset_normalizer import from_bytes

from nethash.networks.formats.context import Context, damaged
from nethash.support.errors import InputError
from nethash.support.models import Note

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


_EXPORT = "Export it as CSV, or another format in docs/formats.md."
_UNPACK = "Unpack it first, or pack it as zip, gzip or bzip2."
_LEAVE_OUT = "It is no network; leave it out."
_DERIVE = "Give the connectivity matrix or the region time series made from it."
_PICKLE = "Since they can run code, pickles are never opened. Save the array as .npy or CSV."

_SIGNATURES = [
    (re.compile(pattern, re.DOTALL), name, remedy)
    for pattern, name, remedy in (
        (rb"\$FL[23]@\(#\)", "an SPSS .sav file", _EXPORT),
        (rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\x00", "a Stata .dta file", _EXPORT),
        (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "a SAS file", _EXPORT),
        (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel file (.xls)", "Save it as .xlsx or CSV."),
        (rb"ARROW1\x00|FEA1.{0,64}\x00", "a Feather or Arrow file", _EXPORT),
        (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
        (rb"CDF[\x01\x02\x05]", "a classic NetCDF file", "Save it as NetCDF-4, .npy or CSV."),
        (rb"# Created by Octave.{0,200}\n# name:|Octave-1-[LB]", "an Octave file", "Use save -v7."),
        (rb"\x80[\x02-\x05]", "a Python pickle", _PICKLE),
        (rb".{128}DICM", "a DICOM image", _DERIVE),
        (rb".{344}n[+i]1\x00|.{4}ni2\x00", "a NIfTI image", _DERIVE),
        (rb"mrtrix (image|tracks)\s|TRACK\x00", "a tractogram or an MRtrix image", _DERIVE),
        (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
        (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
        (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
        (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
        (rb"%PDF-\d", "a PDF document", _LEAVE_OUT),
        (rb"\{\\rtf1", "an RTF document", "Save it as plain text."),
        (rb"\x89PNG\r\n", "a PNG image", _LEAVE_OUT),
        (rb"\xff\xd8\xff", "a JPEG image", _LEAVE_OUT),
        (rb"GIF8[79]a", "a GIF image", _LEAVE_OUT),
        (rb"II\*\x00|MM\x00\*", "a TIFF image", _LEAVE_OUT),
        (rb"BM.{4}\x00{4}", "a BMP image", _LEAVE_OUT),
        (rb"RIFF.{4}WEBP", "a WebP image", _LEAVE_OUT),
        (rb"(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg\b)", "an SVG image", _LEAVE_OUT),
        (rb"(?i)\s*<(!doctype html|html\b)", "a web page", "If it is a download, fetch the file."),
    )
]
_ZIPPED = {
    "xl/workbook.bin": ("a binary Excel workbook (.xlsb)", "Save it as .xlsx or CSV."),
    "META-INF/manifest.xml": ("an OpenDocument file (.ods)", "Save it as .xlsx or CSV."),
    "word/document.xml": ("a Word document", _LEAVE_OUT),
    "ppt/presentation.xml": ("a PowerPoint file", _LEAVE_OUT),
}
_POINTERS = (
    (re.compile(rb"version https://git-lfs\."), "Git LFS", "git lfs pull"),
    (re.compile(rb"(\S*\.git)?/annex/objects/"), "git-annex", "datalad get, or git annex get"),
)
_HEAD = 1024
_HDF5 = b"\x89HDF\r\n\x1a\n"
R_START = re.compile(rb"(RD[XA][23]\r?\n)?(X\n\x00{3}[\x02\x03]|A\r?\n[23](\r?\n\d{6}){2}\r?\n)")


def foreign_format(data: bytes) -> tuple[str, str] | None:
    """What the file is, and what to do if a network was wanted. A mere pointer is refused."""
    for start, tool, command in _POINTERS:
        if len(data) < _HEAD and start.match(data):
            raise InputError(
                f"This is a {tool} pointer, which stands for a file whose content is not here. "
                f"Fetch it with {command}."
            )
    if data.startswith(b"PK\x03\x04"):
        return next((_ZIPPED[name] for name in open_zip(data).namelist() if name in _ZIPPED), None)
    head = data[:_HEAD]
    return next(((name, remedy) for start, name, remedy in _SIGNATURES if start.match(head)), None)


def binary_format(data: bytes) -> str | None:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        names = open_zip(data).namelist()
        if "xl/workbook.xml" in names:
            return "xlsx"
        return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"
    if is_hdf5(data) or data[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat"
    if data[4:8] == b"n+2\x00" or data[344:348] == b"n+1\x00":
        return "cifti"
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return "parquet"
    if R_START.match(data):
        return "r"
    return None


def is_hdf5(data: bytes) -> bool:
    """A user block, of 512 bytes or any doubling of that, may come first."""
    starts = (0, *(512 << doublings for doublings in range((len(data) // 512).bit_length())))
    return any(data.startswith(_HDF5, start) for start in starts)


# Left to choose among all encodings, the library takes short Western text for another script.
_NARROW = ["utf_8", "utf_16", "utf_32", "cp1252"]  # the middle two need a byte-order mark
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


def decode(data: bytes, encoding: str | None = None) -> tuple[str, list[Note]]:
    """The text, with LF line ends, and a note if its encoding had to be guessed."""
    try:
        text, found = (data.decode(encoding), None) if encoding else _detected(data)
    except (LookupError, ValueError) as error:
        cause = "is unknown" if isinstance(error, LookupError) else "does not fit the file"
        raise InputError(
            f"The encoding {str(encoding)[:40]!r} {cause}. Name the right one with `encoding`."
        ) from None
    notes = []
    if found == "cp1252" and not data.isascii():
        message = "Not UTF-8; read as Windows-1252. If names look wrong, use `encoding`."
        notes.append(Note(code="encoding-guessed", message=message))
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if _BINARY.search(text, 0, 8192) or "\0" in text:
        raise InputError(
            "The file is binary, and in no format that nethash knows; pickles are never opened. "
            "Save it as CSV, or another format in docs/formats.md."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:  # copied from a terminal
        text = _COLOUR_CODE.sub("", text)
    return text, notes


def _detected(data: bytes) -> tuple[str, str]:
    # Any two bytes spell a character of UTF-16, but a table's digits and line ends need zeros.
    candidates = _WIDE if data[:2000].count(0) > len(data[:2000]) / 4 else _NARROW
    # Tables are no prose, so how they look neither refuses one nor outranks valid UTF-8.
    matches = from_bytes(
        data, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False
    )
    match = next((match for match in matches if match.encoding == "utf_8"), matches.best())
    if match is None:
        raise InputError(
            "The file is binary, or not in UTF-8, UTF-16 or Windows-1252. Save it as CSV, or name "
            "its code page with `encoding`."
        )
    return str(match), match.encoding
