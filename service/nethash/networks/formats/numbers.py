"""Reads cells as numbers, however a spreadsheet or a locale wrote them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nethash.networks.options import ReadOptions
from nethash.support.arrays import Floats
from nethash.support.errors import InputError

SPREADSHEET_ERRORS = (
    "#N/A", "#NULL!", "#DIV/0!", "#NUM!", "#VALUE!", "#REF!", "#NAME?", "#SPILL!", "#CALC!",
    "#FIELD!", "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#GETTING_DATA", "#ERROR!",
    "#NV", "#WERT!", "#ZAHL!", "#BEZUG!", "#VALEUR!", "#NOMBRE!", "#NUL!", "#NOM?",
)  # fmt: skip
MISSING = frozenset(
    ("", "na", "n/a", "nan", "-nan", "null", "none", "<na>", "-", "--", "–", "—", "?", ".",
     *map(str.lower, SPREADSHEET_ERRORS))
)  # fmt: skip
_SPELLING = re.compile(
    r"[-+]?(inf(inity)?|([0-9]+([.,][0-9]{3})*([.,][0-9]*)?|[.,][0-9]+)([ed][-+]?[0-9]+)?)"
)
_SPACED_THOUSANDS = re.compile(r"[-+]?[0-9]{1,3}([ '][0-9]{3})+([.,][0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return _SPELLING.fullmatch(_plain(cell)) is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether a column could hold weights. A column of true and false is a flag instead."""
    present = [cell for cell in cells if not is_missing(cell)]
    numbers = sum(is_number(cell) and cell.lower() not in ("true", "false") for cell in present)
    return numbers > len(present) / 2


def to_numbers(cells: Sequence[str], options: ReadOptions, place: Callable[[int], str]) -> Floats:
    """NaN where a cell is missing. `place` says where a cell is, for a message."""
    joined = "".join(cells)
    marked = "." in joined or "," in joined
    mark = options.decimal or (_decimal_mark(cells, "," in joined, place) if marked else ".")
    if mark == "." and "_" not in joined:
        try:
            return without_missing(np.array(cells, dtype=np.float64), options)
        except ValueError:
            pass
    values = {}
    for cell in dict.fromkeys(cells):
        value = math.nan if cell == options.missing else number_of(cell, mark)
        if value is None:
            raise InputError(
                f"{place(cells.index(cell))}: {cell[:40]!r} is not a number. Mend it; or, if it "
                f"marks a missing value, say so with `missing`."
            )
        values[cell] = value
    return without_missing(np.array([values[cell] for cell in cells], dtype=np.float64), options)


def without_missing(weights: Floats, options: ReadOptions) -> Floats:
    """Turns the number given as `missing` into NaN, in place."""
    marker = None if options.missing is None else number_of(options.missing, None)
    if marker is not None:
        weights[np.isinf(weights) if math.isinf(marker) else weights == marker] = np.nan
    return weights


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u2019", "'")
    cell = cell.lower()
    if cell in ("true", "false"):
        return "1" if cell == "true" else "0"
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    if _SPACED_THOUSANDS.fullmatch(cell):
        cell = cell.replace(" ", "").replace("'", "")
    return cell


def number_of(cell: str, mark: str | None) -> float | None:
    """Reads a number. With no `mark`, the cell's last point or comma is its decimal mark."""
    if is_missing(cell):
        return math.nan
    cell = _plain(cell)
    if not _SPELLING.fullmatch(cell):
        return None
    mark = mark or max(".,", key=cell.rfind)
    whole, _, fraction = cell.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    try:
        return float((f"{whole}.{fraction}" if mark in cell else whole).replace("d", "e"))
    except ValueError:
        return None


def _decimal_mark(cells: Sequence[str], commas: bool, place: Callable[[int], str]) -> str | None:
    """The mark that the cells prove; None if each cell can speak for itself."""
    proven: set[str] = set()
    doubtful = None
    whole_numbers = False
    for cell in dict.fromkeys(cells) if commas else cells:
        if "." not in cell and "," not in cell:
            whole_numbers = whole_numbers or (cell.isdigit() and cell != "0")
            continue
        plain = _plain(cell)
        if not _SPELLING.fullmatch(plain):
            continue
        last = max(".,", key=plain.rfind)
        if not _GROUPED[last].fullmatch(plain):
            proven.add(last)
        elif plain.count(last) > 1:
            proven.add(_OTHER[last])
        else:
            doubtful = doubtful or cell
        if proven == {"."} and not commas:
            break
    if len(proven) == 1:
        return proven.pop()
    # 1.250 beside 2.375 is a fixed number of decimals; beside a bare 875 it may be 1250.
    if doubtful and (commas or whole_numbers):
        raise InputError(
            f"{place(cells.index(doubtful))}: {doubtful!r} could hold a decimal mark or a "
            f"thousands separator. State the decimal mark with `decimal=.` or "
            f"`decimal=,`"
        )
    return None if proven else "."
