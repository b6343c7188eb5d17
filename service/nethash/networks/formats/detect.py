"""Names a file's format from its content, since extensions lie."""

import re

from nethash.networks.formats import afni, r_files
from nethash.networks.formats.archives import open_zip
from nethash.networks.formats.matlab import is_hdf5

_MATRIX_MARKET = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
_COMMENT_LINES = re.compile(r"(\s*+([#%]|//|```).*+)*+\s*+")
_GML_START = re.compile(
    r"(graph\s*\[|(creator|version|comment)\s[\s\S]*?\bgraph\s*\[)", re.IGNORECASE
)
_XML_START = re.compile(r"<(\?xml|!|(\w+:)?(graphml|gexf|GIFTI)\b)")
_JSON_START = re.compile(r'\{\s*["}]|\[\s*[\[{\]]')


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


def text_format(head: str) -> str:
    """`table` stands for a matrix or an edge list, which only the whole table tells apart."""
    if _MATRIX_MARKET.match(head):
        return "mtx"
    if afni.START.match(head):
        return "afni"
    comments = _COMMENT_LINES.match(head)
    head = head[comments.end() :] if comments else head
    if _XML_START.match(head):
        if "<GIFTI" in head:
            return "gifti"
        return "gexf" if re.search(r"<(\w+:)?gexf\b", head) else "graphml"
    if _JSON_START.match(head):
        return "json"
    if head.lower().startswith(("*vertices", "*network")):
        return "pajek"
    return "gml" if _GML_START.match(head) else "table"
