"""Users' text and values, made safe for a terminal, a page and a spreadsheet."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

# Another site's metadata must not be able to drive a terminal, reverse a label or break an SVG.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_CONTROL_IN_LINES = re.compile(f"{_CONTROL.pattern}(?<![\n\t])(?<!\r(?=\n))")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_CHUNK = 2**16


def plain(text: object) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def plain_lines(text: str) -> str:
    """Keeps line ends and tabs. In JSON, these escapes stand for the very same text."""
    return _CONTROL_IN_LINES.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def csv_lines(rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    buffer = io.StringIO()
    # All text is quoted, so that a spreadsheet set to another delimiter cannot split it.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow(map(_cell, row))
        if buffer.tell() > _CHUNK:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime):
        value = value.isoformat()
    elif isinstance(value, bool | dict | list | tuple):
        value = json.dumps(value, ensure_ascii=False)
    return _inert(value) if isinstance(value, str) else value


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def label(text: object, longest: int = 30) -> str:
    """Shortens a text for a figure, in which a long name would squeeze the plot."""
    whole = plain(text)
    return whole if len(whole) <= longest else f"{whole[: longest - 1]}…"


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}Z"
    if isinstance(value, dict):
        return " ".join(f"{plain(k)}={cell(v)}" for k, v in value.items() if v is not None)
    if isinstance(value, tuple):
        return ", ".join(map(cell, value))
    return plain(json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value)


_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def tidy(name: str) -> str:
    """A name without the differences that cannot be seen."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).translate(_INVISIBLE).replace("\xa0", " ")
    return name.strip()
