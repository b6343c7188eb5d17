"""Names a file's format from its suffix, or else its content. Some are known but not read."""

import re

from nethash.networks.formats import adjacency, neuroimaging, r_files
from nethash.networks.formats.archives import open_zip
from nethash.networks.formats.graph6 import is_graph6
from nethash.networks.formats.matlab import is_hdf5
from nethash.support.errors import InputError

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


_MATRIX_MARKET = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
_COMMENT_LINES = re.compile(r"(\s*+([#%]|//|```).*+)*+\s*+")
_GML_START = re.compile(
    r"(graph\s*\[|(creator|version|comment)\s[\s\S]*?\bgraph\s*\[)", re.IGNORECASE
)
_XML_START = re.compile(r"<(\?xml|!|(\w+:)?(graphml|gexf|GIFTI)\b)")
_JSON_START = re.compile(r'\{\s*["}]|\[\s*[\[{\]]')
# Not .net or .mtx, which bare edge lists have too. Pajek and Matrix Market declare themselves.
_BY_SUFFIX = {name: name for name in ("sif", "adjlist", "lgl", "gdf", "gml", "graphml", "gexf")}
_BY_SUFFIX |= dict.fromkeys(("g6", "s6", "graph6", "sparse6"), "graph6")
_BY_SUFFIX |= {"json": "json", "paj": "pajek"}
_TELLING_SUFFIX = re.compile(rf"\.({'|'.join(_BY_SUFFIX)})(\.txt)?(\.gz|\.bz2|\.xz)?$")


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
    if r_files.START.match(data):
        return "r"
    return None


def text_format(head: str, name: str) -> str:
    """`table` stands for a matrix or an edge list, which only the whole table tells apart."""
    if suffix := _TELLING_SUFFIX.search(name.lower()):
        return _BY_SUFFIX[suffix[1]]
    if _MATRIX_MARKET.match(head):
        return "mtx"
    if neuroimaging.START.match(head):
        return "afni"
    adjacency.refuse_if_lgl(head)
    comments = _COMMENT_LINES.match(head)
    head = head[comments.end() :] if comments else head
    if is_graph6(head):
        return "graph6"
    if _XML_START.match(head):
        if "<GIFTI" in head:
            return "gifti"
        return "gexf" if re.search(r"<(\w+:)?gexf\b", head) else "graphml"
    if _JSON_START.match(head):
        return "json"
    if head.lower().startswith(("*vertices", "*network")):
        return "pajek"
    if head[:8].lower() in ("nodedef>", "edgedef>"):
        return "gdf"
    if _GML_START.match(head):
        return "gml"
    return "adjlist" if adjacency.has_headed_lists(head) else "table"
