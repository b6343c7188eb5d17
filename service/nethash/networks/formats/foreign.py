"""Names the formats that are known but not read, so that a refusal can say what a file is."""

import re

from nethash.errors import InputError
from nethash.networks.formats.archives import open_zip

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
        (rb"\xfd7zXZ\x00", "an xz file", _UNPACK),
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


def foreign_format(data: bytes) -> tuple[str, str] | None:
    """What the file is, and what to do if a network was wanted."""
    if data.startswith(b"PK\x03\x04"):
        return next((_ZIPPED[name] for name in open_zip(data).namelist() if name in _ZIPPED), None)
    head = data[:_HEAD]
    return next(((name, remedy) for start, name, remedy in _SIGNATURES if start.match(head)), None)


def refuse_pointer(data: bytes) -> None:
    for start, tool, command in _POINTERS:
        if len(data) < _HEAD and start.match(data):
            raise InputError(
                f"This is a {tool} pointer, which stands for a file whose content is not here. "
                f"Fetch it with {command}."
            )


def refuse_foreign(data: bytes) -> None:
    refuse_pointer(data)
    if found := foreign_format(data):
        raise InputError(f"This is {found[0]}, which nethash does not read. {found[1]}")
