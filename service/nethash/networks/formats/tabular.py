"""Decides whether a table is a matrix, an edge list or many networks."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from nethash.networks.formats.adjacency import advice_if_ragged, read_if_ragged
from nethash.networks.formats.block import find_block, unflattened
from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.edge_columns import (
    EdgeColumns,
    commented_header,
    ends_by_name,
    find_columns,
    key_columns,
    named_header,
)
from nethash.networks.formats.edge_list import (
    LEAST_RECORDS,
    edge_records,
    read_edge_index,
    read_edge_list,
    recur_across,
    without_blank_rows,
)
from nethash.networks.formats.matrix import read_matrix
from nethash.networks.formats.numbers import is_missing, is_text
from nethash.networks.formats.records import SUBJECT_KEY, is_count, simplified
from nethash.networks.formats.series import already_a_network
from nethash.networks.formats.table import MOST_TITLE_ROWS, Table, padded
from nethash.networks.network import Network, Refused, from_dense
from nethash.support.errors import InputError, LimitError

# A matrix this narrow has too few nodes to hash, so a narrow table is an edge list.
_MOST_EDGE_COLUMNS = 9
_ENTITIES = {"session": "ses", "visit": "ses"}


def read_table(table: Table, context: Context) -> Network:
    """Reads a table that can hold only one network."""
    table, context = _as_edge_table(table, context)
    return _whole_table(table, context) or read_edge_list(table, context)


def read_table_parts(table: Table, context: Context) -> Parts:
    table, context = _as_edge_table(table, context)
    try:
        matrix = _whole_table(table, context)
        yield from [matrix] if matrix else _read_edge_lists(table, context)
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
    nearly_square = len(rows) <= longest + MOST_TITLE_ROWS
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

    sample = rows[min(len(rows) // 3, MOST_TITLE_ROWS) :][:200]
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


def _as_edge_table(table: Table, context: Context) -> tuple[Table, Context]:
    """The headings of Neo4j and Cytoscape say where their edges are. Other tables are unchanged."""
    header = table.rows[0] if table.rows else []
    if {"_id", "_start", "_end"} <= set(header):
        return _without_node_rows(table, context)
    is_stated = context.options.source or ends_by_name(header)
    if "interaction" in header and {"name", "shared name"} & set(header) and not is_stated:
        return _with_names_split(table), context
    return table, context


def _without_node_rows(table: Table, context: Context) -> tuple[Table, Context]:
    """Neo4j lists its nodes first, with an `_id` and no ends."""
    own = table.rows[0].index("_id")
    kept = [k for k, row in enumerate(table.rows) if k == 0 or not any(row[own : own + 1])]
    nodes = context.options.nodes or len(table.rows) - len(kept) or None
    edges = replace(table, rows=[table.rows[k] for k in kept], lines=[table.lines[k] for k in kept])
    return edges, replace(context, options=context.options.model_copy(update={"nodes": nodes}))


def _with_names_split(table: Table) -> Table:
    """Cytoscape names an edge `A (interaction) B`. Its ends become two last columns."""
    header = table.rows[0]
    rows, lines = [[*header, "source", "target"]], table.lines[:1]
    for row, line in zip(table.rows[1:], table.lines[1:], strict=True):
        if not any(row):
            continue
        cells = dict(zip(header, row, strict=False))
        name = cells.get("shared name") or cells.get("name", "")
        ends = name.split(f" ({cells.get('interaction')}) ")
        if len(ends) != 2 or len(row) != len(header):
            raise InputError(
                f"Line {line}: both nodes should be in one column, as `A (interaction) B`. "
                "Export the network from Cytoscape as GraphML instead."
            )
        rows.append([*row, *ends])
        lines.append(line)
    return replace(table, rows=rows, lines=lines)


def _read_edge_lists(table: Table, context: Context) -> Parts:
    """An edge list may hold many networks, told apart by a column such as `subject` or `year`."""
    filled = without_blank_rows(table)
    columns = find_columns(filled, context.options)
    keys = key_columns(columns)
    rows, lines = edge_records(filled, columns) if keys else ([], [])
    rows = [padded(row, columns.width) for row in rows]
    keys = columns.split or _dividing(keys, rows, columns)
    names = columns.names or [columns.name(c) for c in range(columns.width)]
    if not keys:
        yield read_edge_list(table, context)
        return
    groups = defaultdict(list)
    for index, row in enumerate(rows):
        if blank := [columns.name(c) for c in keys if is_missing(row[c])]:
            raise InputError(f"Line {lines[index]} has no {blank[0]}. Fill it in, or remove it.")
        groups[tuple(row[c] for c in keys)].append(index)
    context.limits.check_networks(len(groups))
    by_subject = _is_subject(names[keys[0]])
    regions = len({row[end] for row in rows for end in (columns.source, columns.target)})
    options = context.options.model_copy(
        update={
            "header": True,
            "source": str(columns.source + 1),
            "target": str(columns.target + 1),
        }
    )

    def read(key: tuple[str, ...]) -> Network:
        records = [rows[index] for index in groups[key]]
        own = len({row[end] for row in records for end in (columns.source, columns.target)})
        # Subjects share an atlas, so a region without edges in one of them is still a node.
        shared = by_subject and regions / 2 < own < regions and not options.nodes
        stated = options.model_copy(update={"nodes": regions}) if shared else options
        numbers = [0, *(lines[index] for index in groups[key])]
        single = replace(filled, rows=[names, *records], lines=numbers, comments=[])
        network = read_edge_list(single, Context(stated, context.limits))
        network.subject = key[0] if by_subject else ""
        if shared:
            network.note(
                "shared-nodes", f"Given all {regions} of the table's nodes; it names {own}."
            )
        return network

    for key in groups:
        words = (_word(columns.name(c), value) for c, value in zip(keys, key, strict=True))
        yield part("_".join(words), partial(read, key))


def _is_subject(heading: str) -> bool:
    return bool(SUBJECT_KEY.fullmatch(simplified(heading)))


def _dividing(keys: list[int], rows: list[list[str]], columns: EdgeColumns) -> list[int]:
    """The keys that divide the records: a subject, and others only if pairs recur across them."""
    kept: list[int] = []
    for key in keys:
        sizes = Counter(row[key] for row in rows)
        if not sizes or median(sizes.values()) < LEAST_RECORDS:
            continue
        subject = not kept and _is_subject(columns.names[key])
        if subject or recur_across(key, rows, [columns.source, columns.target, *kept]):
            kept.append(key)
    return kept if any(row[key] != rows[0][key] for key in kept for row in rows) else []


def _word(heading: str, value: str) -> str:
    """A subject's id as it is, and anything else as a BIDS entity."""
    if _is_subject(heading):
        return value
    name = simplified(heading).removesuffix("id") or "id"
    prefix = _ENTITIES.get(name, name) + "-"
    return prefix + value.removeprefix(prefix)
