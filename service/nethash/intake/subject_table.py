"""A table of subjects, joined to file names by an id column."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nethash.errors import InputError
from nethash.models import listed
from nethash.networks.disk import read_bytes
from nethash.networks.formats.context import Context, choose
from nethash.networks.formats.numbers import is_missing, is_number, mostly_numbers, to_numbers
from nethash.networks.formats.records import simplified
from nethash.networks.formats.sheets import ABSENT, read_sheet
from nethash.networks.formats.table import Table
from nethash.networks.formats.text import tidy
from nethash.networks.options import ReadOptions

_ID_COLUMNS = ("id", "participantid", "subjectid", "subid", "subject", "participant", "filename")
_WORD = re.compile(r"[^\W_]+")
_ID_PLACE = re.compile(r"(^|[/#])$|(^|[\W_])(sub|subj|subject|id)[-_]?$")
_BIDS_KEY = re.compile(r"(^|[\W_])(ses|run|acq|task|atlas|seg|desc|res|echo)-$")
# Leading zeros and long runs of digits mark a code, which a number would spoil.
_CODE = re.compile(r"0[0-9].*|[0-9]{16,}|\+.*")
_SHORTEST_LOOSE_ID = 4


class SubjectTable:
    def __init__(
        self,
        path: Path,
        *,
        id_column: str | None = None,
        columns: Sequence[str] | None = None,
        read: ReadOptions | None = None,
    ) -> None:
        """Of `read`, the encoding and the decimal mark apply."""
        self.path = path
        options = (
            ReadOptions(encoding=read.encoding, decimal=read.decimal) if read else ReadOptions()
        )
        try:
            table = read_sheet(read_bytes(path), Context(options), _has_ids)
            self.notes = table.notes
            self._rows = _rows_by_id(table, id_column, columns, options)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.columns = list(dict.fromkeys(field for row in self._rows.values() for field in row))
        self._ids: dict[str, list[str]] = {}
        for id in self._rows:
            self._ids.setdefault(_canonical(id), []).append(id)

    def lookup(self, *names: str) -> tuple[str, dict[str, Any]]:
        """The id that the first possible of these names holds, and its row."""
        for name in names:
            if len(ids := self._ids_in(tidy(name))) > 1:
                raise InputError(
                    f"The name fits several ids of {self.path.name}: {listed(ids)}. Rename the "
                    "file, or use an id column that holds whole file names."
                )
            if ids:
                return ids[0], self._rows[ids[0]]
        raise InputError(
            f"No id in {self.path.name} is part of this name. Add its row, or set --id-column."
        )

    def _ids_in(self, name: str) -> list[str]:
        """Ids that are whole words of the name. A short one must stand where an id would."""
        lowered = re.sub(r"(?<![a-z])(sub|subj|subject)(?=[0-9])", r"\1-", name.lower())
        words, found = list(_WORD.finditer(lowered)), []
        for first, word in enumerate(words):
            before = lowered[: word.start()]
            in_place = bool(_ID_PLACE.search(before))
            for last in () if _BIDS_KEY.search(before) else words[first:]:
                text = lowered[word.start() : last.end()]
                ids = self._ids.get(_canonical(text), [])
                if ids and (in_place or len(text) >= _SHORTEST_LOOSE_ID):
                    exact = [id for id in ids if id.lower() == text]
                    found.append((word.start(), last.end(), exact or ids))
        # sub-01_ses-2 outranks the sub-01 within it.
        outermost = [
            ids
            for start, end, ids in found
            if not any(s <= start and end <= e and e - s > end - start for s, e, _ in found)
        ]
        return list(dict.fromkeys(id for ids in outermost for id in ids))


def _canonical(id: str) -> str:
    """A spreadsheet drops an id's leading zeros, and may give it a .0."""
    text = re.sub(r"^(sub|subj|subject)(?=[0-9])", r"\1-", id.lower())
    words = _WORD.findall(re.sub(r"^([0-9]+)[.,]0$", r"\1", text))
    return " ".join(word.lstrip("0") or "0" if word.isdigit() else word for word in words)


def _has_ids(table: Table) -> bool:
    return _header_row(table, None) is not None


def _header_row(table: Table, id_column: str | None) -> int | None:
    wanted = {simplified(id_column)} if id_column else set(_ID_COLUMNS)
    rows = enumerate(table.rows[:25])
    return next((i for i, row in rows if wanted & set(map(simplified, row))), None)


def _rows_by_id(
    table: Table, id_column: str | None, columns: Sequence[str] | None, options: ReadOptions
) -> dict[str, dict[str, Any]]:
    start = _header_row(table, id_column)
    if start is None:
        names = max(table.rows[:5], key=lambda row: sum(map(bool, row)))
        raise InputError(f"Found no id column. Set --id-column to one of: {listed(names)}.")
    names, body, lines = table.rows[start], table.rows[start + 1 :], table.lines[start + 1 :]
    simple = [simplified(name) for name in names]
    wanted = [simplified(id_column)] if id_column else _ID_COLUMNS
    at = next(simple.index(name) for name in wanted if name in simple)
    named = [name for name in names if name]
    if len(set(named)) < len(named):
        raise InputError("Two columns have the same name. Rename one.")
    for row, line in zip(body, lines, strict=True):
        if any(row[len(names) :]) or 1 < len(row) <= names.index(named[-1]):
            raise InputError(f"Line {line} has {len(row)} cells, the header {len(names)}. Mend it.")
    kept = [choose("metadata-column", [], name, named) for name in columns] if columns else named

    def cells(column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in body]

    values = {n: _typed(cells(names.index(n)), lines, options) for n in kept if n != names[at]}
    rows: dict[str, dict[str, Any]] = {}
    for index, id in enumerate(cells(at)):
        fields = {
            name: column[index] for name, column in values.items() if column[index] is not None
        }
        if id and rows.setdefault(id, fields) != fields:
            raise InputError(
                f"Line {lines[index]} repeats the id {id} with other values. Keep one."
            )
    if not rows:
        raise InputError("The table has a header and no rows. Check that it is complete.")
    return rows


def _typed(cells: list[str], lines: list[int], options: ReadOptions) -> list[Any]:
    """Numbers in a numeric column, so that filters can compare them; otherwise text."""
    values: list[Any] = [None if cell in ABSENT else cell for cell in cells]
    if {value.lower() for value in values if value} <= {"true", "false"}:
        return [value and value.lower() == "true" for value in values]
    if not mostly_numbers(cells) or any(map(_CODE.fullmatch, cells)):
        return values
    rows = [i for i, cell in enumerate(cells) if is_number(cell) or is_missing(cell)]
    numbers = to_numbers([cells[i] for i in rows], options, lambda k: f"Line {lines[rows[k]]}")
    for index, number in zip(rows, numbers.tolist(), strict=True):
        exact = abs(number) < 2**53
        values[index] = None if number != number else cells[index] if not exact else number
        if exact and number.is_integer():
            values[index] = int(number)
    return values
