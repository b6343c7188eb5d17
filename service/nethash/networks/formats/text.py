"""Bytes become text here and nowhere else."""

import math
import re

from charset_normalizer import from_bytes

from nethash.support.errors import InputError
from nethash.support.models import Note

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
