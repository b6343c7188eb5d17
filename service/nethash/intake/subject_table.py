"""A table of subjects: a row for each, or for each of their sessions or runs."""

import difflib
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from nethash.intake import scans
from nethash.intake.identifiers import DATE_WORDS
from nethash.intake.scans import GatherOptions, IdFinder, canonical
from nethash.messages.fields import USUAL_MARKERS, is_marker
from nethash.networks.folders import read_bytes
from nethash.networks.formats.context import Context, choose
from nethash.networks.formats.sheets import ABSENT, read_sheet
from nethash.networks.formats.table import (
    MOST_TITLE_ROWS,
    Table,
    column_of,
    is_missing,
    is_number,
    mostly_numbers,
    table_of,
    table_of_frame,
    to_numbers,
    without_blank_rows,
)
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError, errors_at
from nethash.support.models import Note
from nethash.support.values import (
    is_count,
    iso_dates,
    looks_like_a_date,
    names_a_quantity,
    open_range,
    simplified,
    usual_spellings,
    words_of,
)
from nethash.support.words import listed

_ID_COLUMNS = (
    "participantid",
    "id",
    "subjectid",
    "subid",
    "subject",
    "participant",
    "filename",
    "recordid",
)
_ENTITY_COLUMNS = {"session": ("sessionid", "session", "ses"), "run": ("runid", "run")}
# These can also be a date or a count, so they are a key only where they tell rows apart.
_VISIT_COLUMNS = ("visit", "visitid", "timepoint", "wave", "redcapeventname", "eventname", "event")
_REPEATING_FORM, _REPEAT_NUMBER = "redcap_repeat_instrument", "redcap_repeat_instance"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z]+(/0)?[!?])")
# Leading zeros and long runs of digits mark a code, which a number would spoil.
_CODE = re.compile(r"0[0-9].*|[0-9]{16,}|\+.*")
_SERIAL = re.compile(r"[1-6][0-9]{4}([.,][0-9]+)?")
_EXCEL_DAY_0 = date(1899, 12, 30)
_ONLY_EXCEL_FROM = 32_874  # 1990 to Excel, and 2050 or later to Stata, SAS and R


@dataclass(frozen=True, eq=False)
class Row:
    id: str
    line: int
    entities: dict[str, str]
    """Its `session` and its `run`, where it has them."""
    fields: dict[str, Any]
    cells: dict[str, str]
    """As they are written, with the id and the columns that were not asked for."""

    def __str__(self) -> str:
        return " ".join([self.id, *(f"{kind} {value}" for kind, value in self.entities.items())])


def columns_of(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    return columns


def _read_rows(table: Table, options: GatherOptions, read: ReadOptions) -> list[Row]:
    columns, lines = _columns(table, options.id_column)
    columns, lines = _without_repeating_forms(table, columns, lines)
    id_name, row_numbers = _id_column(columns, options.id_column)
    names = [choose("metadata_column", [], name, list(columns)) for name in options.metadata_column]
    names = names or [name for name in columns if name not in row_numbers]
    values = {}
    for name in names:
        cells = _without_serials(table, name, columns[name])
        if name != id_name:
            column = _in_one_spelling(table, name, _typed(name, cells, lines, read))
            values[name] = _without_markers(table, name, column)
    keys = _entity_columns(columns, id_name)
    rows = []
    for k, id in enumerate(columns[id_name]):
        own = {name: column[k] for name, column in columns.items() if column[k] not in ABSENT}
        fields = {name: column[k] for name, column in values.items() if column[k] is not None}
        entities = {kind: scans.entity_value(kind, own[n]) for kind, n in keys.items() if n in own}
        if id:
            rows.append(Row(id, lines[k], entities, fields, own))
    if not rows:
        raise InputError("The table has a header and no rows. Check that it is complete.")
    return rows


def _header_row(table: Table, id_column: str | None = None) -> int | None:
    return table.row_with([id_column] if id_column else _ID_COLUMNS, MOST_TITLE_ROWS)


def _columns(table: Table, id_column: str | None) -> tuple[dict[str, list[str]], list[int]]:
    """The cells of each column that has a name, and their lines."""
    start = _header_row(table, id_column)
    if start is None:
        names = max(table.rows[:5], key=lambda row: sum(map(bool, row)))
        raise InputError(f"Found no id column. Set `id_column` to one of: {listed(names)}.")
    names, body = table.rows[start], table.below(start)
    if body and all(len(row) == len(names) + 1 and row[-1] for row, _ in body):
        names = ["", *names]  # R writes no heading above its row names
    named = [name for name in names if name]
    if len(set(named)) < len(named):
        raise InputError("Two columns have the same name. Rename one.")
    for row, line in body:
        if any(row[len(names) :]) or 1 < len(row) <= names.index(named[-1]):
            raise InputError(f"Line {line} has {len(row)} cells, the header {len(names)}. Mend it.")
    rows = [row for row, _ in body]
    columns = {name: column_of(rows, k) for k, name in enumerate(names) if name}
    return columns, [line for _, line in body]


def _without_repeating_forms(
    table: Table, columns: dict[str, list[str]], lines: list[int]
) -> tuple[dict[str, list[str]], list[int]]:
    """REDCap adds a row for each copy of a repeating form. The subject's own row names no form."""
    forms = columns.get(_REPEATING_FORM, [])
    kept = [k for k, form in enumerate(forms) if form in ABSENT]
    if not kept:
        return columns, lines
    if names := sorted(set(forms) - set(ABSENT)):
        table.note("repeating-forms", f"Left out the rows of the repeating form {listed(names)}.")
    own = {
        name: [cells[k] for k in kept]
        for name, cells in columns.items()
        if name not in (_REPEATING_FORM, _REPEAT_NUMBER)
    }
    return own, [lines[k] for k in kept]


def _id_column(columns: dict[str, list[str]], stated: str | None) -> tuple[str, list[str]]:
    """The column of ids, and those that are named like one and only number the rows."""
    wanted = [simplified(stated)] if stated else _ID_COLUMNS
    candidates = [name for kind in wanted for name in columns if simplified(name) == kind]
    numbering = [n for n in candidates if simplified(n) == "id" and _counts_rows(columns[n])]
    others = [name for name in candidates if name not in numbering]
    return (others[0], numbering) if others else (candidates[0], [])


def _counts_rows(cells: list[str]) -> bool:
    """Says whether the cells only number the rows, even if some rows have since been removed."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    is_rising = all(first < second for first, second in itertools.pairwise(numbers))
    return bool(numbers) and len(numbers) == len(cells) and is_rising and numbers[0] < 100


def _entity_columns(columns: dict[str, list[str]], id_name: str) -> dict[str, str]:
    """Names the columns of the session and of the run, where the table has them."""
    headings = dict(_ENTITY_COLUMNS)
    if len(set(columns[id_name])) < len(columns[id_name]):
        headings["session"] += _VISIT_COLUMNS
    names = {simplified(name): name for name in columns if name != id_name}
    found = {kind: [names[h] for h in usual if h in names] for kind, usual in headings.items()}
    return {kind: candidates[0] for kind, candidates in found.items() if candidates}


def _without_markers(table: Table, name: str, column: list[Any]) -> list[Any]:
    """Also notes what else may mean that there is no value."""
    found = [marker for marker in USUAL_MARKERS if marker in column]
    if markers := [marker for marker in found if is_marker(name, marker, column)]:
        table.note("missing-markers", f"In {name}, read {listed(markers)} as no value.")
    doubtful: list[Any] = [marker for marker in found if marker not in markers]
    if any(type(value) in (int, float) for value in column):
        doubtful += [repr(v[:40]) for v in column if isinstance(v, str) and not open_range(v)]
    if doubtful:
        table.note(
            "possible-missing-marker",
            f"{name} holds {doubtful[0]} among its numbers. If that means no value, use "
            f"`missing={doubtful[0]}`.",
        )
    return [None if value in markers else value for value in column]


def _without_serials(table: Table, name: str, cells: list[str]) -> list[str]:
    """Excel writes a date as its number of days since 1900, once its cell has lost its format."""
    serials = {cell: int(cell[:5]) for cell in cells if _SERIAL.fullmatch(cell)}
    others = [cell for cell in cells if cell not in serials and cell not in ABSENT]
    has_dates = bool(others) and all(map(looks_like_a_date, others))
    is_named = bool(DATE_WORDS.intersection(words_of(name)))
    if not serials or not (has_dates or (is_named and not any(map(is_count, others)))):
        return cells
    example = max(serials, key=serials.__getitem__)
    if serials[example] < _ONLY_EXCEL_FROM and not has_dates:
        table.note(
            "possible-date-serial",
            f"{name} holds numbers such as {example}, which may count days as Excel, Stata or R "
            "do. They were kept. To use them as dates, save them like 2020-01-27.",
        )
        return cells
    days = {cell: (_EXCEL_DAY_0 + timedelta(n)).isoformat() for cell, n in serials.items()}
    table.note("date-serials", f"In {name}, read Excel's day {example} as {days[example]}.")
    days |= iso_dates(others)
    return [days.get(cell, cell) for cell in cells]


def _in_one_spelling(table: Table, name: str, values: list[Any]) -> list[Any]:
    texts = [value for value in values if isinstance(value, str)]
    if spellings := usual_spellings(texts):
        changes = [f"{rare!r} as {usual!r}" for rare, usual in spellings.items()]
        table.note("spellings-joined", f"In {name}, read {listed(changes, 5)}.")
    spellings |= iso_dates(texts)
    return [spellings.get(value, value) for value in values]


def _typed(name: str, cells: list[str], lines: list[int], options: ReadOptions) -> list[Any]:
    """Numbers in a numeric column, so that filters can compare them; otherwise text."""
    markers = (*ABSENT, options.missing)
    cells = [
        "" if cell in markers or _SPREADSHEET_ERROR.fullmatch(cell) else cell for cell in cells
    ]
    values: list[Any] = [cell or None for cell in cells]
    if {value.lower() for value in values if value} <= {"true", "false"}:
        return [value and value.lower() == "true" for value in values]
    is_code = any(map(_CODE.fullmatch, cells)) and not names_a_quantity(name)
    if is_code or not mostly_numbers(cells):
        return values
    rows = [i for i, cell in enumerate(cells) if is_number(cell) or is_missing(cell)]
    numbers = to_numbers([cells[i] for i in rows], options, lambda k: f"Line {lines[rows[k]]}")
    for index, number in zip(rows, numbers.tolist(), strict=True):
        if math.isnan(number):
            values[index] = None
        elif abs(number) < 2**53:  # a larger one stays text, which keeps its digits
            values[index] = int(number) if number.is_integer() else number
    return values


_TABLE_OPTIONS = {"encoding", "decimal", "missing", "sheet"}


class SubjectTable:
    def __init__(
        self, options: GatherOptions, read: ReadOptions | None = None, paths: Collection[str] = ()
    ) -> None:
        """Reads the options' `metadata`, for `paths` to be looked up in it."""
        source, id_column = options.metadata, options.id_column
        is_frame = hasattr(source, "columns")
        self.path = Path("metadata" if is_frame else source)
        read = ReadOptions(**(read or ReadOptions()).model_dump(include=_TABLE_OPTIONS))
        with errors_at(self.path):
            if is_frame:
                table = _table_of_frame(source, id_column)
            else:
                table = read_sheet(read_bytes(self.path), Context(read), _header_row)
            is_anonymous = options.row_order and not id_column and _header_row(table) is None
            if is_anonymous:
                table = _with_row_numbers(table)
            rows = _read_rows(table, options, read)
            # A placeholder, such as no_filename, may repeat. It matters only if a file has that id.
            if len({(row.id, *row.entities.values()) for row in rows}) == 1:
                _only(rows)
        self.rows = [replace(row, id="") for row in rows] if is_anonymous else rows
        self.notes = [Note(code=n.code, message=f"{self.path}: {n.message}") for n in table.notes]
        self.columns = columns_of(row.fields for row in rows)
        """The values of each column that has any."""
        self._finder = IdFinder((row.id for row in self.rows), paths, options.id_pattern)
        self._by_id: dict[str, list[Row]] = {}
        for row in self.rows:
            self._by_id.setdefault(canonical(row.id), []).append(row)

    def lookup(self, path: str, subject: str = "") -> Row:
        """The row of a path, or of the `subject` that its file names."""
        id = subject or self._finder.find(path)
        if not (rows := self._by_id.get(canonical(id))):
            close = difflib.get_close_matches(canonical(id or Path(path).stem), self._by_id, 1, 0.8)
            found = f", which seems to be that of {id}" if id else ""
            near = f" The nearest is {self._by_id[close[0]][0].id}." if close else ""
            raise InputError(
                f"No id in {self.path.name} fits this path{found}.{near} Add its row, or set "
                "`id_column` or `id_pattern`."
            )
        # 007 and 7 can be two people, if the table lists both.
        spelling = id.casefold().removeprefix("sub-")
        rows = [row for row in rows if row.id.casefold().removeprefix("sub-") == spelling] or rows
        for kind in ("session", "run"):
            rows = _with_entity(rows, kind, path)
        return _only(rows)


def _only(rows: list[Row]) -> Row:
    first = rows[0]
    for row in rows:
        if (row.id, row.fields) != (first.id, first.fields):
            raise InputError(
                f"Line {row.line} of the table repeats the id {first.id} of line {first.line} "
                "with other values. Keep one, or tell them apart in a session or run column."
            )
    return first


def _with_row_numbers(table: Table) -> Table:
    """Gives a table without ids a column of them, and a bare list of labels its heading."""
    rows, lines = table.rows, table.lines
    first, width = rows[0], len(rows[0])
    if all(map(is_number, first)) or (width == 1 and first in rows[1:]):
        names = ["label"] if width == 1 else [f"label_{k + 1}" for k in range(width)]
        rows, lines = [names, *rows], [0, *lines]
    numbered = [[str(k) if k else "id", *row] for k, row in enumerate(rows)]
    return replace(table, rows=numbered, lines=lines)


def _table_of_frame(frame: Any, id_column: str | None) -> Table:
    """The index counts as a column if it has a name, or if no column holds the ids."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    has_id_column = id_column or _header_row(table_of([list(frame.columns)])) == 0
    if not has_id_column and frame.index.dtype.kind == "O":
        frame = frame.rename_axis("id").reset_index()
    return without_blank_rows(table_of_frame(frame))


def _with_entity(rows: list[Row], kind: str, path: str) -> list[Row]:
    """The rows of the path's session or run. A row that names none stands for all."""
    values = {row.entities[kind] for row in rows if kind in row.entities}
    if not values:
        return rows
    wanted = scans.entity(kind, path)
    if wanted is None:  # a session called baseline may be a plain word of the path
        named = [value for value in values & scans.sessions_named(path) if not value.isdigit()]
        if len(values) > 1 and len(named) != 1:
            raise InputError(
                f"{rows[0].id} has a row for each {kind} ({listed(sorted(values))}), and the path "
                f"does not say which this is. Put it in the name, as in {kind[:3]}-{min(values)}."
            )
        wanted = (named or [*values])[0]
    own = [row for row in rows if row.entities.get(kind) == wanted]
    if found := own or [row for row in rows if kind not in row.entities]:
        return found
    raise InputError(
        f"The table has no row for {kind} {wanted} of {rows[0].id}, only for "
        f"{listed(sorted(values))}. Add the row, or give the table a column {kind} that says "
        f"{wanted} in the right row, or leave the file out with `exclude`."
    )
