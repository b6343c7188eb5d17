"""What a metadata value means, however it is written, and what a field's name suggests."""

import math
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from nethash.support.text import tidy

_NUMBER = r"[+-]?[0-9]{1,15}(?:\.[0-9]{1,15})?"
_PLAIN_NUMBER = re.compile(_NUMBER)
_OPEN_ENDED = re.compile(
    rf"(>=?|<=?|≥|≤)? ?({_NUMBER}) ?(\+|(?:or|and) (?:older|over|above|more))?", re.IGNORECASE
)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_LIKE_A_DATE = re.compile(r"[0-9]{1,4}([-./ ])([0-9]{1,2}|[A-Za-z]{3,9})\1[0-9]{1,4}( .*)?")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"),
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_WORDS = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|[0-9]+")
_CODE_WORDS = {
    *("site", "centre", "center", "hospital", "scanner", "batch", "coil", "protocol", "cohort"),
    *("group", "arm", "dx", "diagnosis", "sex", "gender", "race", "ethnicity", "handedness"),
    *("category", "type", "status", "code", "id"),
}
_QUANTITY_WORDS = {
    *("age", "years", "months", "days", "score", "dose", "duration", "weight", "height", "bmi"),
    *("iq", "fiq", "education", "total", "mean", "count", "motion", "index", "quotient", "visit"),
}


def words_of(name: str) -> list[str]:
    """Splits scanDate, scan_date and "Scan date" alike."""
    return [word.casefold() for word in _WORDS.findall(name)]


def simplified(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def is_count(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 19


def names_a_quantity(field: str) -> bool:
    words = words_of(field)
    return bool(_QUANTITY_WORDS.intersection(words)) and words[-1] not in _CODE_WORDS


def names_a_code(field: str) -> bool:
    """Whether whole numbers under this name stand for categories, as those of a site do."""
    words = [word for word in words_of(field) if word not in ("no", "nr", "num", "number")]
    return bool(words) and words[-1] in _CODE_WORDS


def number_in(value: Any) -> float:
    """Reads a number, or text such as 08. Anything else is NaN."""
    if type(value) in (int, float):
        return float(value) if abs(value) <= sys.float_info.max else math.nan
    is_number = isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value)
    return float(value) if is_number else math.nan


def open_range(value: Any) -> tuple[float, float] | None:
    """The least and the greatest number that a capped value, such as 89+ or <5, can stand for."""
    found = _OPEN_ENDED.fullmatch(value) if isinstance(value, str) else None
    if not found or bool(found[1]) == bool(found[3]):
        return None
    sign, limit = found[1] or "≥", float(found[2])
    far_end = -math.inf if sign[0] in "<≤" else math.inf
    near_end = math.nextafter(limit, far_end) if sign in "<>" else limit
    return min(near_end, far_end), max(near_end, far_end)


def days_in(value: Any) -> float:
    """Reads an ISO date as a number of days. Anything else is NaN."""
    if isinstance(value, str) and _ISO_DATE.match(value):
        with suppress(ValueError):
            return datetime.fromisoformat(value).toordinal()
    return math.nan


def looks_like_a_date(value: Any) -> bool:
    return isinstance(value, str) and bool(_LIKE_A_DATE.fullmatch(value))


def iso_dates(texts: Sequence[str]) -> dict[str, str]:
    """Writes a column's dates as 2020-01-27. It gives none if day and month could be swapped."""
    dated = list(dict.fromkeys(text for text in texts if re.search("[0-9]", text)))
    readings = set()
    for format in _DATE_FORMATS:
        with suppress(ValueError):
            days = (datetime.strptime(_MIDNIGHT.sub("", text), format) for text in dated)
            readings.add(tuple(day.date().isoformat() for day in days))
    return dict(zip(dated, readings.pop(), strict=True)) if len(readings) == 1 else {}


def spelling_key(value: Any) -> str:
    """One key for Harbour, HARBOUR and "Harbour.", and for 1, 01 and 1.0."""
    text = str(value).strip()
    if len(text) == 2 and text.isalpha() and text[0].lower() == text[1].lower():
        return text  # the genotypes AA, Aa and aa differ
    return label_key(text.rstrip(".,;") or text)


def usual_spellings(texts: Sequence[str]) -> dict[str, str]:
    """Gives each word that a column also spells in a commoner way that commoner spelling."""
    counts = Counter(text for text in texts if any(map(str.isalpha, text)))
    usual: dict[str, str] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text.swapcase())):
        usual.setdefault(spelling_key(text), text)
    return {text: usual[spelling_key(text)] for text in counts if usual[spelling_key(text)] != text}


_WHOLE_NUMBER = re.compile(r"0*([0-9]{1,18})(?:[.,]0+)?")


def label_key(label: Any) -> str:
    """Spells a label in one way, so that 7, 007 and 7.0 agree, and so do Insula and INSULA."""
    text = " ".join(unicodedata.normalize("NFKC", tidy(str(label))).split())
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text.casefold()


def cell_text(cell: Any) -> str:
    if isinstance(cell, float) and math.isfinite(cell):
        if cell.is_integer() and abs(cell) < 2**53:
            return str(int(cell))
        text = repr(float(cell))
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 is no 1234
    return "" if cell is None else tidy(str(cell))
