"""Decides whether a table is a matrix, an edge list or many networks."""

from dataclasses import replace
from functools import partial

import numpy as np

from nethash.networks.formats.adjacency import advice_if_ragged, read_if_ragged
from nethash.networks.formats.block import find_block, unflattened
from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.edge_columns import commented_header, named_header
from nethash.networks.formats.edge_list import read_edge_index, read_edge_list, without_blank_rows
from nethash.networks.formats.exports import as_edge_table
from nethash.networks.formats.long_tables import read_edge_lists
from nethash.networks.formats.matrix import read_matrix
from nethash.networks.formats.numbers import is_text
from nethash.networks.formats.records import is_count
from nethash.networks.formats.series import already_a_network
from nethash.networks.formats.table import Table
from nethash.networks.network import Network, Refused, from_dense
from nethash.support.errors import InputError, LimitError

# A matrix this narrow has too few nodes to hash, so a narrow table is an edge list.
_MOST_EDGE_COLUMNS = 9
_MOST_EXTRA_ROWS = 25


def read_table(table: Table, context: Context) -> Network:
    """Reads a table that can hold only one network."""
    table, context = as_edge_table(table, context)
    return _whole_table(table, context) or read_edge_list(table, context)


def read_table_parts(table: Table, context: Context) -> Parts:
    table, context = as_edge_table(table, context)
    try:
        matrix = _whole_table(table, context)
        yield from [matrix] if matrix else read_edge_lists(table, context)
    except LimitError:
        raise
    except InputError as error:
        if not (networks := _vectorised(table, context)):
            advice = None if context.options.format else advice_if_ragged(table)
            raise advice or error from None
        yield from networks


def _vectorised(table: Table, context: Context) -> list[Network | Refused]:
    """The networks, if each row or each column is a whole matrix."""
    if context.options.correlate or context.options.format == "edgelist":
        return []
    try:
        block = find_block(replace(without_blank_rows(table), notes=[]), context)
    except InputError:
        return []
    values, names = block.values[:, ~block.blank.all(axis=0)], block.row_labels
    stack = unflattened(values)
    if stack is None and names is None:  # the first column may number the subjects
        stack, names = unflattened(values[:, 1:]), [block.row(r)[0] for r in range(len(values))]
    if stack is None:
        return []
    context.limits.check_networks(len(stack))
    ids = names if names and len(set(names)) == len(names) == len(stack) else None

    def read(index: int) -> Network:
        network = from_dense(np.array(stack[index]))
        network.format, network.subject = "matrix", ids[index] if ids else ""
        network.note("vectorised", f"{stack[index].size} numbers in a line read as a matrix.")
        return network

    if len(stack) == 1:
        return [read(0)]
    return [part(ids[k] if ids else str(k), partial(read, k)) for k in range(len(stack))]


def _whole_table(table: Table, context: Context) -> Network | None:
    """Reads the table as a matrix, or the like. Returns None if it has an edge on each row."""
    options, filled = context.options, without_blank_rows(table)
    header = named_header(filled, options) if options.correlate else None
    names = commented_header(filled, options) if header is None else filled.rows[header]
    if options.correlate and names and _names_edges(names, filled):
        raise already_a_network("an edge list")
    if options.format == "matrix" or options.correlate:
        return read_matrix(table, context)
    rows = filled.rows
    longest = max(map(len, rows))
    nearly_square = len(rows) <= longest + _MOST_EXTRA_ROWS
    named = bool(names) or named_header(filled, options) is not None
    is_two_rows = len(rows) == 2 and len(rows[0]) == len(rows[1]) > _MOST_EDGE_COLUMNS
    if is_two_rows and all(is_count(cell) for row in rows for cell in row):
        return read_edge_index(np.array(rows, dtype=np.int64), None, context)
    is_stated = (
        options.format == "edgelist" or options.source or options.split not in (None, "none")
    )
    if is_stated or (named and not (nearly_square and longest > 30 and not names)):
        return None
    if network := read_if_ragged(filled, context):
        return network

    sample = rows[min(len(rows) // 3, _MOST_EXTRA_ROWS) :][:200]
    columns = len({c for row in sample for c, cell in enumerate(row) if cell})
    two_names = all(len(row) > 1 and is_text(row[0]) and is_text(row[1]) for row in sample[:20])
    could_be_edges = columns <= _MOST_EDGE_COLUMNS or (two_names and not nearly_square)
    if could_be_edges and (not nearly_square or columns < 3 or (options.nodes or 0) > longest):
        return None
    try:
        return read_matrix(replace(table, notes=list(table.notes)), context)
    except InputError as error:
        triangle = len({len(row) for row in rows}) > len(rows) / 2 > 2
        if isinstance(error, LimitError) or triangle or not could_be_edges:
            raise
    return None


def _names_edges(header: list[str], table: Table) -> bool:
    """Regions can be called start and end too, but a series has no column of names."""
    return len(header) <= _MOST_EDGE_COLUMNS or sum(map(is_text, table.rows[-1])) > 1
