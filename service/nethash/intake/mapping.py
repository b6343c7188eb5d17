"""Puts a site's own column names, codes and units into a collection's declared fields."""

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from nethash.intake.dictionaries import read_records, refuse_other_columns
from nethash.intake.identifiers import identifier_columns
from nethash.messages.fields import PERSON, PERSON_FIELDS, DeclaredField, Fields, fit_all, shown
from nethash.networks.folders import read_bytes
from nethash.networks.formats.records import simplified
from nethash.networks.formats.sheets import ABSENT
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.values import number_in, open_range, spelling_key, words_of
from nethash.support.words import listed

Columns = Mapping[str, Sequence[Any]]
_HEADINGS = "field", "column", "value", "means", "times"
_SYNONYMS = (
    {"sex", "gender"},
    {"diagnosis", "dx", "group"},
    {"site", "centre", "center", "hospital"},
)
_MONTHS_IN = {"months": 1, "years": 12}
_MOST_DRAFTED_CODES = 30


@dataclass
class _Rule:
    column: str
    """Empty if the site has no such field."""
    codes: dict[str, str | None] = field(default_factory=dict)
    """What each of the site's values means. None is no value."""
    times: Fraction | None = None

    def apply(self, value: Any) -> Any:
        if (key := spelling_key(value)) in self.codes:
            return self.codes[key]
        if self.times and not math.isnan(number := number_in(value)):
            scaled = round(float(Fraction(number) * self.times), 10)
            return int(scaled) if scaled.is_integer() else scaled
        if self.times and open_range(value):
            return f"{value}, before its unit is converted"  # so that it is reported
        return value


class FieldMapping:
    def __init__(self, fields: Fields, columns: Columns, path: Path | None = None) -> None:
        """A field that the file at `path` does not mention is in the column of its own name."""
        self._fields, self._columns = fields, columns
        self._rules = {name: _Rule(_column_named(name, columns)) for name in fields}
        self._stated: dict[str, _Rule] = {}
        if path:
            content = read_bytes(path)
            try:
                self._read(content)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        self._rules |= self._stated
        self.used_columns = {rule.column for rule in self._rules.values()}

    def apply(self, own: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """Returns the declared fields of a site's row, and words for each misfit."""
        # These columns link a person's scans, whatever is declared.
        people = [own[name] for name in PERSON_FIELDS if name in own]
        mapped = {PERSON: people[0]} if people else {}
        for name, rule in self._rules.items():
            column = rule.column
            if column not in own and name not in self._stated:
                column = name
            if own.get(column) is not None and (value := rule.apply(own[column])) is not None:
                mapped[name] = value
        fitting, reasons = fit_all(self._fields, mapped)
        return fitting, [f"{name} {shown(mapped[name])} {why}" for name, why in reasons.items()]

    def notes(self) -> Iterator[Note]:
        used = {*self.used_columns, *PERSON_FIELDS}
        if unused := [name for name in self._columns if name not in used]:
            message = f"Not declared, and so not sent: {listed(unused, 30)}."
            yield Note(code="undeclared-columns", message=message, values={"columns": unused})
        unfound = [n for n, rule in self._rules.items() if not (rule.column or n in self._stated)]
        if lacking := [name for name in unfound if self._fields[name].type != "person"]:
            message = (
                f"No column is named {listed(lacking, 30)}, so the entries will lack that. If your "
                "table calls it something else, say so with --mapping FILE."
            )
            yield Note(code="fields-lacking", message=message, values={"fields": lacking})

    def _read(self, content: bytes) -> None:
        for line, record in read_records(content, "field"):
            name, column, value, means, times = (record.get(key, "") for key in _HEADINGS)
            refuse_other_columns(record, _HEADINGS)
            if name not in self._fields:
                raise InputError(
                    f"Line {line}: {name!r} is not declared. Use one of "
                    f"{listed(list(self._fields), 30)}."
                )
            found = _column_named(column, self._columns)
            if column and not found and self._columns:
                raise InputError(
                    f"Line {line}: the table has no values in a column {column!r}. Use one of "
                    f"{listed(list(self._columns), 30)}, or leave the cell blank."
                )
            usual = self._rules[name].column if value or times else ""
            rule = self._stated.setdefault(name, _Rule(found or usual))
            key, meaning = spelling_key(value), None if means in ABSENT else means
            is_redefined = value and means and rule.codes.setdefault(key, meaning) != meaning
            if is_redefined or found not in ("", rule.column):
                raise InputError(f"Line {line} contradicts an earlier line about {name}. Keep one.")
            rule.times = _factor(times, line) if times else rule.times


def draft_mapping(fields: Fields, columns: Columns) -> Iterator[dict[str, Any]]:
    """A row for each field with its likeliest column, and one for each code that does not fit."""
    identifiers = identifier_columns(columns)
    named = {name: _column_named(name, columns) for name in fields}
    free = {n: v for n, v in columns.items() if n not in identifiers and n not in named.values()}
    for name, declared in fields.items():
        column = named[name] or _likeliest_column(name, declared, free)
        free.pop(column, None)
        row = dict.fromkeys(_HEADINGS) | {"field": name, "column": column or None}
        times = _unit_factor(column, declared.unit or "")
        yield row | {"times": times and str(times)}
        values = (_Rule(column, times=times).apply(value) for value in columns.get(column, ()))
        misfits = {str(v) for v in values if fit_all(fields, {name: v})[1]}
        if len(misfits) <= _MOST_DRAFTED_CODES and not times:
            yield from (row | {"value": value} for value in sorted(misfits))


def _column_named(name: str, columns: Columns) -> str:
    if name in columns:
        return name
    alike = [column for column in columns if simplified(column) == simplified(name)]
    return alike[0] if name and len(alike) == 1 else ""


def _likeliest_column(name: str, declared: DeclaredField, columns: Columns) -> str:
    words = set(words_of(name))
    words = words.union(*(synonyms for synonyms in _SYNONYMS if synonyms & words))
    by_word = [column for column in columns if words.intersection(words_of(column))]
    by_values = [
        column
        for column, values in columns.items()
        if declared.levels and not any(fit_all({name: declared}, {name: v})[1] for v in values)
    ]
    by_spelling = difflib.get_close_matches(name, list(columns), 1, 0.7)
    return next(iter(by_word + by_values + by_spelling), "")


def _unit_factor(column: str, unit: str) -> Fraction | None:
    own = next((word for word in words_of(column) if word in _MONTHS_IN), unit)
    if own == unit or unit not in _MONTHS_IN:
        return None
    return Fraction(_MONTHS_IN[own], _MONTHS_IN[unit])


def _factor(text: str, line: int) -> Fraction:
    above, _, below = text.replace(",", ".").partition("/")
    if not (number_in(above.strip()) > 0 and number_in(below.strip() or "1") > 0):
        raise InputError(f"Line {line}: times is {text!r}. Write a factor, such as 2.54 or 1/12.")
    return Fraction(above) / Fraction(below or 1)
