"""Excel workbooks. Each sheet is a table like any other."""

import io
import warnings
import zipfile
from typing import Any

from nethash.errors import InputError, LimitError
from nethash.networks.formats.arrays import table_of
from nethash.networks.formats.context import Context, choose, damaged
from nethash.networks.formats.table import Table, comment_marks
from nethash.networks.formats.tabular import read_table
from nethash.networks.network import Network
from nethash.networks.prepare import MIN_NODES


def read_xlsx(data: bytes, context: Context) -> Network:
    sheets = sheet_tables(data, context)
    filled = [name for name, table in sheets.items() if table.rows]
    candidates = filled
    if context.options.sheet is None and len(filled) > 1:
        candidates = [name for name in filled if _may_be_network(sheets[name], context)]
    name = choose("sheet", candidates, context.options.sheet, list(sheets))
    network = read_table(sheets[name], context)
    if context.options.sheet is None and len(filled) > 1:
        network.note("sheet-guessed", f"Read the sheet {name!r}; --sheet picks another.")
    return network


def sheet_tables(data: bytes, context: Context) -> dict[str, Table]:
    import openpyxl  # parses with defusedxml, since that is installed

    with damaged("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            context.unpack(sum(member.file_size for member in archive.infolist()))
        workbook = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        try:
            return {sheet.title: _table(sheet, context) for sheet in workbook.worksheets}
        finally:
            workbook.close()


def _table(sheet: Any, context: Context) -> Table:
    sheet.reset_dimensions()  # the declared size is often wrong
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        context.limits.check_edges(cells)
        rows.append(row)
    table = table_of(rows)
    marks = tuple(mark + " " for mark in comment_marks(context))
    kept = [i for i, row in enumerate(table.rows) if not (row and row[0].startswith(marks))]
    while kept and not any(table.rows[kept[-1]]):
        kept.pop()
    width = max((c + 1 for i in kept for c, cell in enumerate(table.rows[i]) if cell), default=0)
    context.limits.check_edges(width * len(kept))
    padded = [[*table.rows[i], *[""] * width][:width] for i in kept]
    return Table(padded, [table.lines[i] for i in kept])


def _may_be_network(table: Table, context: Context) -> bool:
    try:
        return read_table(table, context).nodes >= MIN_NODES
    except LimitError:
        raise
    except InputError:
        # A large sheet that fails may be the one that was meant, with a fault in it.
        return sum(sum(map(bool, row)) > 2 for row in table.rows) >= MIN_NODES
