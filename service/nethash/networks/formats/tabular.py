"""Decides whether a table is a matrix or an edge list."""

from dataclasses import replace

from nethash.errors import InputError, LimitError
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import named_header
from nethash.networks.formats.edge_list import read_edge_list, without_blank_rows
from nethash.networks.formats.matrix import read_matrix
from nethash.networks.formats.numbers import is_text
from nethash.networks.formats.table import Table
from nethash.networks.network import Network

# A matrix this narrow has too few nodes to hash, so a narrow table is an edge list.
_MOST_EDGE_COLUMNS = 9
_MOST_EXTRA_ROWS = 25


def read_table(table: Table, context: Context) -> Network:
    options, filled = context.options, without_blank_rows(table)
    if options.format == "matrix" or options.correlate:
        return read_matrix(table, context)
    rows = filled.rows
    longest = max(map(len, rows))
    nearly_square = len(rows) <= longest + _MOST_EXTRA_ROWS
    named = named_header(filled, options) is not None and not (nearly_square and longest > 30)
    if options.format == "edgelist" or options.source or named:
        return read_edge_list(table, context)

    sample = rows[min(len(rows) // 3, _MOST_EXTRA_ROWS) :][:200]
    columns = len({c for row in sample for c, cell in enumerate(row) if cell})
    two_names = all(len(row) > 1 and is_text(row[0]) and is_text(row[1]) for row in sample[:20])
    could_be_edges = columns <= _MOST_EDGE_COLUMNS or (two_names and not nearly_square)
    if could_be_edges and (not nearly_square or columns < 3 or (options.nodes or 0) > longest):
        return read_edge_list(table, context)
    try:
        return read_matrix(replace(table, notes=list(table.notes)), context)
    except InputError as error:
        triangle = len({len(row) for row in rows}) > len(rows) / 2 > 2
        if isinstance(error, LimitError) or triangle or not could_be_edges:
            raise
    return read_edge_list(table, context)
