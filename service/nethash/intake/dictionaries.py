"""Declared fields at a site: reading or drafting them, and mapping its own columns to them."""

import difflib
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import orjson

from nethash.intake.identifiers import identifier_columns
from nethash.messages.fields import (
    MOST_LEVELS,
    PERSON,
    PERSON_FIELDS,
    Declaration,
    DeclaredField,
    Fields,
    FieldsLike,
    fit_all,
    shown,
)
from nethash.networks.folders import read_bytes
from nethash.networks.formats.context import Context
from nethash.networks.formats.sheets import ABSENT, read_sheet
from nethash.networks.formats.table import padded
from nethash.networks.formats.text import decode
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError, errors_at
from nethash.support.models import Note, validated
from nethash.support.values import (
    days_in,
    names_a_code,
    names_a_quantity,
    number_in,
    open_range,
    simplified,
    spelling_key,
    words_of,
)
from nethash.support.words import listed

Record = dict[str, str]
Columns = Mapping[str, Sequence[Any]]
_PLAIN_COLUMNS = "field", "type", "unit", "minimum", "maximum", "levels", "nuisance", "controls"
_REDCAP_NAMES = "variablefieldname", "fieldname"
_REDCAP_CHOICES = {"yesno": "1, yes | 0, no", "truefalse": "1, true | 0, false"}
_MOST_DRAFTED_VALUES = 30


def read_fields(source: str | os.PathLike[str] | FieldsLike) -> dict[str, DeclaredField]:
    """Read what a collection's metadata fields mean, for `Client.create_collection`.

    The source is a BIDS ``participants.json``, a REDCap data dictionary, a plain table as
    ``nethash fields draft`` writes it, or a mapping from each name to its `DeclaredField`.

    >>> fields = nethash.read_fields({"sex": {"type": "category", "levels": {"female": ["F"]}}})
    >>> fields["sex"].fit("f")
    'female'
    """
    if isinstance(source, Mapping):
        return validated(Declaration, {"fields": dict(source)}).fields
    content = read_bytes(Path(source))
    start = content[:64].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    with errors_at(source):
        fields = _from_json(content) if start.startswith(b"{") else _from_table(content)
        if not fields:
            raise InputError("It declares no field. Check that it is complete.")
        return read_fields(fields)


def draft_fields(columns: Columns) -> dict[str, DeclaredField]:
    """Guesses the fields of a site's own table. What looks like an identifier is left out."""
    identifiers = identifier_columns(columns)
    return {n: _drafted(n, values) for n, values in columns.items() if n not in identifiers}


def plain_rows(fields: Fields) -> list[dict[str, Any]]:
    """The fields as the table that `read_fields` reads."""
    rows = []
    for name, meaning in fields.items():
        levels = [" = ".join([level, *others]) for level, others in (meaning.levels or {}).items()]
        row = {"field": name} | dict(meaning) | {"levels": " | ".join(levels) or None}
        rows.append(row | {"nuisance": "yes" if meaning.nuisance else None})
    return rows


def _records(content: bytes, *keys: str) -> list[tuple[int, Record]]:
    """Reads the lines below a header that has one of the `keys`, by their simplified headings."""
    # Where most lines list levels, their bars look like the delimiter.
    for context in (Context(), Context(ReadOptions(delimiter=","))):
        table = read_sheet(content, context, lambda sheet: sheet.row_with(keys))
        if (header := table.row_with(keys)) is not None:
            break
    else:
        raise InputError(f"Found no column {keys[0]}. Head the table's columns as the draft does.")
    names = [simplified(name) for name in table.rows[header]]
    records = []
    for row, line in table.below(header):
        if any(row[len(names) :]):
            raise InputError(f"Line {line} has more cells than the header. Quote its commas.")
        # An apostrophe keeps a spreadsheet from taking a cell for a formula.
        cells = [cell.removeprefix("'") for cell in padded(row, len(names))]
        records.append((line, dict(zip(names, cells, strict=True))))
    return records


def _refuse_other_columns(record: Record, known: Sequence[str], *ignored: str) -> None:
    if unknown := [name for name in record if name not in (*known, *ignored, "")]:
        raise InputError(f"The column {listed(unknown)} is unknown. Use {listed(known)}.")


def _from_json(content: bytes) -> dict[str, Any]:
    try:
        document = orjson.loads(decode(content, None)[0])
    except ValueError as error:
        raise InputError(f"That is not valid JSON ({error}). Mend it.") from None
    return {
        name: about if "type" in about else _from_bids(name, about)
        for name, about in document.items()
        if isinstance(about, dict) and name not in ("participant_id", "MeasurementToolMetadata")
    }


def _from_bids(name: str, about: dict[str, Any]) -> dict[str, Any]:
    limits = {
        "unit": about.get("Units"),
        "minimum": about.get("Minimum"),
        "maximum": about.get("Maximum"),
    }
    format, levels = about.get("Format"), about.get("Levels")
    has_limits = any(limit not in (None, "") for limit in limits.values())
    if format in ("date", "datetime"):
        return {"type": "date"}
    if isinstance(levels, dict) and levels and not has_limits:
        return {"type": "category", "levels": _bids_levels(levels)}
    if has_limits or format in ("number", "integer", "index") or names_a_quantity(name):
        return {"type": "number"} | {key: limit for key, limit in limits.items() if limit != ""}
    return {"type": "person" if name == PERSON else "text"}


def _bids_levels(levels: dict[str, Any]) -> dict[str, list[str]]:
    """A level's description is another spelling of it, if it is short and no other level's."""
    words = {
        level: str(about.get("Description", "") if isinstance(about, dict) else about)
        for level, about in levels.items()
        if level != "n/a"
    }
    keys = [*map(spelling_key, [*words, *words.values()])]
    usable = {t for t in words.values() if 0 < len(t) <= 60 and keys.count(spelling_key(t)) == 1}
    return {level: [text] if text in usable else [] for level, text in words.items()}


def _from_table(content: bytes) -> dict[str, Any]:
    records = _records(content, "field", *_REDCAP_NAMES)
    if records and "fieldtype" in records[0][1]:
        # The first field is the record's id, which stays at the site.
        return dict(field for _, record in records[1:] for field in _from_redcap(record))
    fields: dict[str, Any] = {}
    for line, record in records:
        _refuse_other_columns(record, _PLAIN_COLUMNS, "description")
        if record["field"] in fields:
            raise InputError(f"Line {line} declares {record['field']} again. Keep one.")
        parts = filter(str.strip, record.get("levels", "").split("|"))
        spellings = ([spelling.strip() for spelling in part.split("=")] for part in parts)
        fields[record["field"]] = {
            "type": record.get("type", "").lower(),
            "unit": record.get("unit") or None,
            "minimum": _limit(record.get("minimum", "")),
            "maximum": _limit(record.get("maximum", "")),
            "levels": {level: others for level, *others in spellings} or None,
            "nuisance": record.get("nuisance") or False,
            "controls": record.get("controls") or None,
        }
    return fields


def _limit(text: str) -> str | None:
    """A comma is a decimal mark, unless it could part thousands. Then validation refuses it."""
    return (text if re.search(r",[0-9]{3}$", text) else text.replace(",", ".")) or None


def _from_redcap(record: Record) -> Iterator[tuple[str, dict[str, Any]]]:
    def cell(*parts: str) -> str:
        return next((v for name, v in record.items() if all(part in name for part in parts)), "")

    name, kind, validation = cell("fieldname"), cell("fieldtype"), cell("validation", "type")
    if cell("identifier").lower() == "y" or kind in ("descriptive", "file", "notes", "sql"):
        return
    choices = [c.partition(",") for c in _REDCAP_CHOICES.get(kind, cell("choices")).split("|")]
    labels = {code.strip(): label.strip() or code.strip() for code, _, label in choices}
    if kind == "checkbox":  # its export has a column for each box
        levels = {"checked": ["1"], "unchecked": ["0"]}
        yield from ((f"{name}___{code}", {"type": "category", "levels": levels}) for code in labels)
    elif kind in ("radio", "dropdown", *_REDCAP_CHOICES):
        levels = {
            label: [c for c in labels if labels[c] == label != c] for label in labels.values()
        }
        yield name, {"type": "category", "levels": levels}
    elif validation.startswith("date"):
        yield name, {"type": "date"}
    elif kind in ("calc", "slider") or validation.startswith(("number", "int", "float")):
        least, greatest = (_limit(cell("validation", end)) for end in ("min", "max"))
        yield name, {"type": "number", "minimum": least, "maximum": greatest}
    else:
        yield name, {"type": "text"}


def _drafted(name: str, values: Sequence[Any]) -> DeclaredField:
    def most(passing: Iterator[Any]) -> bool:
        return sum(map(bool, passing)) > len(values) / 2

    levels = sorted({spelling_key(value): str(value) for value in values}.values())
    if name in PERSON_FIELDS:
        return DeclaredField(type="person" if name == PERSON else "text")
    if most(days_in(value) > 0 for value in values):
        return DeclaredField(type="date")
    is_code = names_a_code(name) and len(levels) <= MOST_LEVELS
    if not is_code and most(open_range(v) or not math.isnan(number_in(v)) for v in values):
        return DeclaredField(type="number")
    is_few = len(levels) <= min(_MOST_DRAFTED_VALUES, max(len(values) / 2, 2))
    can_be_listed = all(len(level) <= 60 and not re.search("[|=\n]", level) for level in levels)
    if (is_code or is_few) and can_be_listed:
        return validated(DeclaredField, {"type": "category", "levels": levels})
    return DeclaredField(type="text")


_HEADINGS = "field", "column", "value", "means", "times"
_SYNONYMS = (
    {"sex", "gender"},
    {"diagnosis", "dx", "group"},
    {"site", "centre", "center", "hospital"},
)
_MONTHS_IN = {"months": 1, "years": 12}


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
            with errors_at(path):
                self._read(content)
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
                "table calls it something else, say so with `mapping=FILE`."
            )
            yield Note(code="fields-lacking", message=message, values={"fields": lacking})

    def _read(self, content: bytes) -> None:
        for line, record in _records(content, "field"):
            name, column, value, means, times = (record.get(key, "") for key in _HEADINGS)
            _refuse_other_columns(record, _HEADINGS)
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
        if len(misfits) <= _MOST_DRAFTED_VALUES and not times:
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
