"""Excel workbooks, and the tables in them or in text that list subjects, regions or nodes."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from nethash.networks.formats.context import Context, Parts, choose, damaged
from nethash.networks.formats.records import NODE_HEADING
from nethash.networks.formats.table import (
    Table,
    comment_marks,
    is_number,
    padded,
    split_table,
    table_of,
    without_blank_rows,
)
from nethash.networks.formats.tabular import read_table_parts
from nethash.networks.formats.text import binary_format, decode, foreign_format, gunzipped
from nethash.networks.network import MIN_NODES, Network
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError, LimitError
from nethash.support.values import simplified
from nethash.support.words import counted, listed

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_SPELLINGS = {
    _STRICT + b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    _STRICT + b"drawingml/main": b"http://schemas.openxmlformats.org/drawingml/2006/main",
    _STRICT + b"officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
    b' conformance="strict"': b"",
}


def read_xlsx(data: bytes, context: Context) -> Parts:
    sheets = _sheet_tables(data, context)
    filled = [name for name, table in sheets.items() if table.rows]
    is_guessed = context.options.sheet is None and len(filled) > 1
    if is_guessed:
        filled = [name for name in filled if _may_be_network(sheets[name], context)]
    name = choose("sheet", filled, context.options.sheet, list(sheets))
    for found in read_table_parts(sheets[name], context):
        if isinstance(found, Network) and is_guessed:
            found.note("sheet-guessed", f"Read the sheet {name!r}; `sheet` picks another.")
        yield found


def _sheet_tables(data: bytes, context: Context) -> dict[str, Table]:
    import openpyxl  # parses with defusedxml, since that is installed

    with damaged("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            context.unpack(sum(member.file_size for member in archive.infolist()))
            if _STRICT in archive.read("xl/workbook.xml"):
                data = _transitional(archive)
        workbook = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        try:
            return {sheet.title: _table(sheet, context) for sheet in workbook.worksheets}
        finally:
            workbook.close()


def _transitional(strict: zipfile.ZipFile) -> bytes:
    """Strict OOXML in the usual namespaces, the only ones that openpyxl knows."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in dict.fromkeys(strict.namelist()):
            content = strict.read(name)
            for spelling, usual in _USUAL_SPELLINGS.items():
                content = content.replace(spelling, usual)
            archive.writestr(name, content)
    return packed.getvalue()


def _table(sheet: Any, context: Context) -> Table:
    sheet.reset_dimensions()  # the declared size is often wrong
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += len(row) + 1
        context.limits.check_edges(cells)
        # Empty text was written on purpose, as pandas writes NaN; a merely styled cell was not.
        written = [
            c
            for c, cell in enumerate(row)
            if cell.value is not None or cell.data_type in ("s", "inlineStr")
        ]
        rows.append([cell.value for cell in row[: written[-1] + 1]] if written else [])
    table = table_of(rows)
    marks = tuple(mark + " " for mark in comment_marks(context))
    kept = [i for i, row in enumerate(table.rows) if not (row and row[0].startswith(marks))]
    while kept and not table.rows[kept[-1]]:
        kept.pop()
    if not any(any(table.rows[i]) for i in kept):
        kept = []
    width = max((len(table.rows[i]) for i in kept), default=0)
    context.limits.check_edges(width * len(kept))
    return Table([padded(table.rows[i], width) for i in kept], [table.lines[i] for i in kept])


def _may_be_network(table: Table, context: Context) -> bool:
    try:
        parts = read_table_parts(table, context)
        return any(isinstance(found, Network) and found.nodes >= MIN_NODES for found in parts)
    except LimitError:
        raise
    except InputError:
        # A large sheet that fails may be the one that was meant, with a fault in it.
        return sum(sum(map(bool, row)) > 2 for row in table.rows) >= MIN_NODES


ABSENT = ("", "NA", "n/a", "N/A", "#N/A", "NaN")


def read_sheet(data: bytes, context: Context, header_of: Callable[[Table], int | None]) -> Table:
    """Of a workbook, reads the sheet in which `header_of` finds a row."""
    data = gunzipped(data, context)
    kind = binary_format(data)
    if kind == "xlsx":
        sheets = {name: table for name, table in _sheet_tables(data, context).items() if table.rows}
        wanted = [name for name, table in sheets.items() if header_of(table) is not None]
        candidates = wanted or list(sheets)
        if context.options.sheet in candidates:
            candidates = [context.options.sheet]
        if len(candidates) != 1:
            raise InputError(f"Which sheet is meant: {listed(candidates)}? Name it with `sheet`.")
        return without_blank_rows(sheets[candidates[0]])
    if (foreign := foreign_format(data)) or kind:
        name = foreign[0] if foreign else f"in the format {kind}"
        raise InputError(f"The table is {name}. Save it as CSV, TSV or xlsx.")
    text, notes = decode(data, context.options.encoding)
    # Western names have an accent here and there; a run of them is some other script, garbled.
    if notes and re.search(r"[^\x00-\x7f]{3}", text):
        raise InputError("Not UTF-8 or Windows-1252. Name its code page with `encoding`.")
    table = without_blank_rows(split_table(text, context))
    table.notes += notes
    return table


def add_listed_nodes(network: Network, name: str, data: bytes, context: Context) -> None:
    """A table of nodes beside an edge list gives it the nodes that have no edge."""
    used = [str(label) for label in network.labels] if network.labels is not None else []
    fits = network.format == "edgelist" and not network.part and len(used) == network.nodes
    ids = _listed_ids(data, set(used), context) if fits and not context.options.nodes else None
    if ids is None:
        network.note(
            "node-table-skipped",
            f"{name} was taken for a table of nodes, and skipped. If it lists nodes that have no "
            f"edge, give their total with `nodes`.",
        )
        return
    context.limits.check_nodes(len(ids))
    network.labels = [*used, *sorted(ids.difference(used))]
    network.matrix.resize((len(ids), len(ids)))
    added = counted(len(ids) - len(used), "node")
    network.note("node-table", f"{name} was read as the list of nodes. It adds {added}.")


def _listed_ids(data: bytes, used: set[str], context: Context) -> set[str] | None:
    """The first column that names every node of the edges, each once."""
    own = Context(ReadOptions(encoding=context.options.encoding), context.limits, context.spent)
    try:
        table = read_sheet(data, own, lambda _: 0)
    except LimitError:
        raise
    except InputError:
        return None
    for column in range(min(len(table.rows[-1]), 20)):
        cells = [row[column] for row in table.rows if column < len(row) and row[column]]
        if cells and cells[0] not in used and _is_heading(cells, table):
            cells = cells[1:]
        if used <= set(cells) and len(set(cells)) == len(cells):
            return set(cells)
    return None


def _is_heading(cells: list[str], table: Table) -> bool:
    if is_number(cells[0]):
        return False
    is_wide = len(table.rows[0]) > 1 and not table.comments
    return is_wide or is_number(cells[-1]) or bool(NODE_HEADING.fullmatch(simplified(cells[0])))
