"""Values that do not belong in a column of numbers, for a site and the server alike."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from nethash.messages.fields import PERSON_FIELDS, Fields
from nethash.support.values import names_a_code, names_a_quantity, number_in, open_range

USUAL_MARKERS = -99, -999, -9999, -99999, 9999, 99999
_MARKERS = {*USUAL_MARKERS, 999}
_FAR = 5  # times the largest of the other numbers
_NUMBER_WITH_WORDS = re.compile(r"(^|[\s~≈])[0-9]+([.,][0-9]+)?($|[\s?])")


def is_marker(name: str, value: Any, column: Iterable[Any]) -> bool:
    """Whether a value such as -999 can only mean that there is none."""
    if type(value) not in (int, float) or value not in _MARKERS or names_a_code(name):
        return False
    if value > 0 and not names_a_quantity(name):
        return False
    if not (others := [n for n in map(number_in, column) if n == n and n not in _MARKERS]):
        return bool(value < 0)
    return bool(value < 0 <= min(others) or abs(value) > _FAR * max(map(abs, others)))


def _is_numeric(value: Any) -> bool:
    return (number := number_in(value)) == number or bool(open_range(value))


def _is_suspect(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return type(value) in (int, float) and value in _MARKERS
    if not any(map(str.isdigit, value[:40])) or _is_numeric(value):
        return False
    if names_a_code(name) or name in PERSON_FIELDS:
        return False
    return names_a_quantity(name) or bool(_NUMBER_WITH_WORDS.search(value))


def _is_left_to_its_declaration(fields: Fields, name: str, value: Any) -> bool:
    if not (field := fields.get(name)):
        return False
    if field.type != "number" or isinstance(value, str):
        return True
    return (field.minimum if value < 0 else field.maximum) is not None


def first_stray(
    rows: Sequence[Mapping[str, Any]],
    fields: Fields,
    stored: Callable[[], Sequence[Mapping[str, Any]]] = list,
) -> tuple[int, str, str] | None:
    """Gives its row, its field and its fault. `stored` rows are read only if a value is suspect."""
    suspects: dict[str, dict[Any, int]] = {}
    for position, row in enumerate(rows):
        for name, value in row.items():
            if _is_suspect(name, value) and not _is_left_to_its_declaration(fields, name, value):
                suspects.setdefault(name, {}).setdefault(value, position)
    columns: dict[str, list[Any]] = {name: [] for name in suspects}
    for row in [*rows, *stored()] if suspects else ():
        for name in row.keys() & columns.keys():
            columns[name] += [] if row[name] is None else [row[name]]
    for name, column in columns.items():
        holds_numbers = sum(map(_is_numeric, column)) > len(column) / 2
        for value, position in suspects[name].items():
            if isinstance(value, str) and holds_numbers:
                return position, name, "is not a plain number, as most of that field's values are"
            if is_marker(name, value, column):
                return position, name, "looks like a code for no value"
    return None
