"""Edge lists, of one network or of many. Node ids are opaque text: 7, 007 and 7.0 are three."""

import re
import unicodedata
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from nethash.networks.formats import times
from nethash.networks.formats.block import TOTALS
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import COUNT, EdgeColumns, find_columns, first_rows
from nethash.networks.formats.numbers import is_missing, is_number, is_text, to_numbers
from nethash.networks.formats.records import (
    GROUPING,
    NETWORK_KEY,
    NODE_HEADING,
    SUBJECT_KEY,
    build,
    is_count,
    note_weight,
    simplified,
)
from nethash.networks.formats.table import SPACE, Table
from nethash.networks.network import Network
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError
from nethash.support.words import counted, listed

_FRACTION = re.compile(r"[-+]?[0-9]*[.,][0-9]*[1-9][0-9]*([eE][-+]?[0-9]+)?")
_WHOLE_WITH_POINT = re.compile(r"([0-9]+)[.,]0+")
_COUNT_LINE = "The first line was read as the numbers of nodes and of records, not as an edge."
_PARENT = re.compile(r".*(parent|child|manager|boss|supervisor|friend|neighbou?r|partner|link).*")
_NAMES = ("Na", "Nan")  # no program marks a gap so
# Smaller groups, such as e-mails with one subject line, are no networks.
LEAST_RECORDS = 5
_MOST_FOOTER_LINES = 100


def without_blank_rows(table: Table) -> Table:
    kept = [index for index, row in enumerate(table.rows) if any(row)]
    if not kept:
        raise InputError("Every cell is empty. Check that the file was written whole.")
    rows, lines = [table.rows[i] for i in kept], [table.lines[i] for i in kept]
    return Table(rows, lines, table.delimiter, table.comments, list(table.notes))


def read_edge_list(table: Table, context: Context) -> Network:
    table = without_blank_rows(table)
    columns = find_columns(table, context.options)
    rows, lines = edge_records(table, columns)
    positions: dict[str, int] = {}
    sources, targets = (
        np.array([positions.setdefault(row[end], len(positions)) for row in rows], dtype=np.int64)
        for end in (columns.source, columns.target)
    )
    weights = None
    if (at := columns.weight) is not None:
        cells = [row[at] if at < len(row) else "" for row in rows]
        weights = to_numbers(cells, context.options, lambda record: f"Line {lines[record]}")
    return from_columns(sources, targets, weights, list(positions), table, columns, context)


def from_columns(
    sources: Ints,
    targets: Ints,
    weights: Floats | None,
    labels: Any,
    table: Table,
    columns: EdgeColumns,
    context: Context,
) -> Network:
    """`sources` and `targets` are positions in `labels`."""
    unheaded = context.options.header is None and not columns.first_row
    declared = columns.declared_nodes
    if columns.declared_records is not None:
        _check_count_line(columns, len(sources), len(labels), table)
    elif unheaded and (counts := _counts_in_first_record(sources, targets, weights, labels)):
        if counts[1]:
            raise InputError(
                "The first line could be an edge, or the numbers of nodes and of records. For an "
                f"edge use `header=false`; otherwise `header=true` "
                f"`nodes={counts[0]}`."
            )
        kept, ends = np.unique(np.stack([sources[1:], targets[1:]]), return_inverse=True)
        (sources, targets), labels = ends.reshape(2, -1), [labels[node] for node in kept]
        weights, declared = None if weights is None else weights[1:], counts[0]
        table.note("count-line", _COUNT_LINE)
    elif unheaded and _may_be_header(sources, targets, weights, labels, table):
        table.note(
            "possible-header",
            "The first row was read as an edge. If it names or numbers the columns, use "
            "`header=true`.",
        )
    if (absent := _absent_nodes(labels, table, context)).any():
        whole = ~(absent[sources] | absent[targets])
        if not whole.any():
            raise InputError("Every record lacks a node. Check that the file is an edge list.")
        table.note(
            "skipped-rows", f"{counted(int((~whole).sum()), 'record')} without a node skipped."
        )
        places = np.cumsum(~absent) - 1
        sources, targets = places[sources[whole]], places[targets[whole]]
        weights = None if weights is None else weights[whole]
        labels = [labels[node] for node in np.flatnonzero(~absent)]
    if context.options.format != "edgelist":
        _check_is_edge_list(sources, targets, labels, table, columns)
    if columns.two_sided:
        left, sources = np.unique(sources, return_inverse=True)
        right, targets = np.unique(targets, return_inverse=True)
        targets += len(left)
        labels = [f"left {labels[i]}" for i in left] + [f"right {labels[i]}" for i in right]
    nodes = max(len(labels), declared)
    network = _weighted(sources, targets, weights, nodes, labels, columns, context)
    network.format = "edgelist"
    network.notes[:0] = table.notes
    if columns.split is None:
        _note_groupings(network, table, columns, len(sources))
    if columns.guessed_ends and (columns.names or columns.target > 1):
        message = (
            f"Columns {columns.source + 1} and {columns.target + 1} were read as the nodes; "
            f"`source` and `target` change that."
        )
        if columns.names:
            message += " The first row was read as a header; `header=false` reads data."
        network.note("columns-guessed", message)
    if isinstance(labels, list) and (alike := _lookalikes(labels)):
        network.note(
            "similar-ids",
            f"{counted(alike, 'node id')} would equal another but for case, width, leading "
            "zeros, or a final . or .0; kept as separate nodes.",
        )
    return network


def _absent_nodes(labels: Any, table: Table, context: Context) -> Mask:
    """NA may mark a record without a node, or be Namibia. Only the user knows."""
    options = context.options
    is_marker = options.missing is not None and is_missing(options.missing)
    if np.asarray(labels[:1]).dtype.kind in "iu" or (
        options.format == "edgelist" and not is_marker
    ):
        return np.zeros(len(labels), bool)
    absent = np.array([is_missing(x) and x not in _NAMES for x in map(str, labels)], bool)
    if absent.any() and not is_marker:
        marker = str(labels[absent.argmax()])
        raise InputError(
            f"Some records have {marker} in place of a node. To skip them use "
            f"`missing={marker}`; if it names a node, use `format=edgelist`. "
            f"{first_rows(table)}"
        )
    return absent


def _weighted(
    sources: Ints,
    targets: Ints,
    weights: Floats | None,
    nodes: int,
    labels: Any,
    columns: EdgeColumns,
    context: Context,
) -> Network:
    """Where the records have times and no weights, an edge weighs as many as it has."""
    stated, time = context.options.weight, columns.time
    is_guessed = stated is None and not columns.is_headed(columns.weight or 0)
    if weights is not None and is_guessed and times.are_times(sources, targets, weights):
        time, weights = columns.weight, None
    is_timed = stated is None and time is not None
    is_counted = weights is None and (is_timed or stated == COUNT)
    if is_counted:  # a contact has no direction
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        weights = np.ones(len(sources))
    network = build(sources, targets, weights, nodes, labels, context)
    if columns.weight is not None and weights is not None and not is_counted:
        note_weight(network, columns.name(columns.weight), context)
    if is_timed and time is not None:
        message = f"{columns.name(time)!r} was read as a time."
        if is_counted:
            message += " Contacts are counted as weights, except with `weight=none`."
        network.note("time-column", message)
    return network


def _note_groupings(network: Network, table: Table, columns: EdgeColumns, records: int) -> None:
    """Names the columns that may tell networks apart. A long file's `table` is only its start."""
    taken = (columns.source, columns.target, columns.weight)
    others = [c for c in range(columns.width) if c not in taken]
    rows = table.rows[columns.first_row :][:100_000] if others else []
    rows = [row for row in rows if len(row) >= columns.width]
    has_repeats = any(note.code == "repeated-edges" for note in network.notes)

    def may_divide(column: int) -> bool:
        heading, values = simplified(columns.name(column)), len({row[column] for row in rows})
        is_named = bool(GROUPING.fullmatch(heading) or NETWORK_KEY.fullmatch(heading))
        if not (is_named or has_repeats) or not 0 < values <= len(rows) / LEAST_RECORDS:
            return False
        if len(rows) < records:
            return True
        return values > 1 and (is_named or recur_across(column, rows, taken[:2]))

    if found := list(filter(may_divide, others)):
        choice = columns.name(found[0]) if columns.names else found[0] + 1
        network.note(
            "columns-merged",
            f"The rows were read as one network, whatever their "
            f"{listed([repr(columns.name(c)) for c in found], 4)}. For a network for each value, "
            f"use `split={choice}`.",
        )


def recur_across(column: int, rows: list[list[str]], ends: Sequence[int]) -> bool:
    """Whether the same edges come again under other values of the column."""
    pairs, with_column = itemgetter(*ends), itemgetter(*ends, column)
    return len(set(map(with_column, rows))) > 1.1 * len(set(map(pairs, rows)))


def _check_count_line(columns: EdgeColumns, records: int, nodes: int, table: Table) -> None:
    # Where both directions are listed, the line may count each pair once.
    if columns.declared_records not in (records, records / 2) or columns.declared_nodes < nodes:
        raise InputError(
            f"Line {table.lines[columns.first_row - 1]} has other than the {columns.width} cells "
            f"of this file's edges, and they do not count its {nodes:,} nodes and {records:,} "
            "records. Mend or remove the line; the file may be cut short."
        )
    table.note("count-line", _COUNT_LINE)


def _may_be_header(
    sources: Ints, targets: Ints, weights: Floats | None, labels: Any, table: Table
) -> bool:
    """Whether the first record is two words that no other has, or pandas' 0, 1, 2."""
    first = sources[0], targets[0]
    if weights is None and all(is_text(str(labels[node])) for node in first):
        return not any((ends[1:] == node).any() for ends in (sources, targets) for node in first)
    if table.rows[0] != [str(c) for c in range(len(table.rows[0]))]:
        return False
    if weights is not None:
        return True
    # 0,1 is also the commonest first edge, so only another sign is worth a note.
    has_first = (sources[1:] == sources[0]) | (targets[1:] == sources[0])
    repeated = (has_first & (targets[1:] == targets[0])).any()
    return table.delimiter != SPACE and bool(repeated or not has_first.any())


def edge_records(table: Table, columns: EdgeColumns) -> tuple[list[list[str]], list[int]]:
    header = table.rows[columns.first_row - 1] if columns.first_row else None
    rows, lines = table.rows[columns.first_row :], table.lines[columns.first_row :]
    source, target = columns.source, columns.target
    end = len(rows)
    while end > max(1, len(rows) - _MOST_FOOTER_LINES) and _is_footer(rows[end - 1], rows, columns):
        end -= 1
    # Files joined end to end repeat their header.
    kept = [index for index in range(end) if rows[index] != header]
    table.note_skipped(len(rows) - len(kept))
    # Without delimiters to hold its place, a missing cell shifts the rest.
    least = max(source, target, columns.weight or 0) + 1
    exact = table.delimiter == SPACE and columns.weight is not None
    for index in kept:
        row = rows[index]
        short = len(row) < (columns.width if exact else least)
        if short or not row[source] or not row[target] or any(row[columns.width :]):
            raise InputError(
                f"Line {lines[index]} has {counted(sum(map(bool, row)), 'cell')} where an edge "
                f"of this file has {columns.width}, or it lacks a node. Mend or remove the line."
            )
    return [rows[index] for index in kept], [lines[index] for index in kept]


def _is_footer(row: list[str], rows: list[list[str]], columns: EdgeColumns) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) == 1 and " " in filled[0] and not any(map(is_number, filled[0].split()[:1])):
        return not any(filled[0] in other for other in rows if other is not row)
    if simplified(filled[0]) not in TOTALS:
        return False
    ends = [row[c] for c in (columns.source, columns.target) if c < len(row) and row[c]]
    return not any(cell in other[: columns.width] for cell in ends[:1] for other in rows[:-1])


def _check_is_edge_list(
    sources: Ints, targets: Ints, labels: Any, table: Table, columns: EdgeColumns
) -> None:
    def first_ids(ends: Ints) -> list[str]:
        return [str(labels[position]) for position in ends[:200]]

    left, right = first_ids(sources), first_ids(targets)
    fault = None
    if any(sum(bool(_FRACTION.fullmatch(x)) for x in ids) > len(ids) / 2 for ids in (left, right)):
        fault = (
            f"The data is {len(sources)}×{columns.width}: not a square matrix, and its node "
            f"columns hold fractions. Pick the columns of an edge list with `source` and "
            f"`target`"
        )
    elif columns.guessed_ends and _is_no_network(sources, targets, columns):
        fault = (
            f"This looks like a table of nodes or a table of subjects: columns "
            f"{columns.source + 1} and {columns.target + 1} form no network. Leave it out, or "
            f"pick the columns of nodes with `source` and `target`"
        )
    for plain, pointed in ((left, right), (right, left)):
        if all(map(str.isdigit, plain)) and all(map(_WHOLE_WITH_POINT.fullmatch, pointed)):
            fault = "One node column has ids like 7 and the other like 7.0. Write both alike"
    if fault:
        raise InputError(f"{fault}; or insist with `format=edgelist`. {first_rows(table)}")


def _is_no_network(sources: Ints, targets: Ints, columns: EdgeColumns) -> bool:
    """Ids beside their attributes form only separate pairs and stars, or subjects and visits."""
    if columns.names:
        first, second = (simplified(columns.names[c]) for c in (columns.source, columns.target))
        if SUBJECT_KEY.fullmatch(first) and second.startswith(("ses", "visit", "run", "scan")):
            return True
        if second.startswith("weight"):
            return True
        is_key = NODE_HEADING.fullmatch(first) and not _PARENT.fullmatch(second)
        if first and is_key and len(np.unique(sources)) == len(sources):
            return True
    elif columns.width < 3 or len(sources) < LEAST_RECORDS or columns.two_sided:
        return False
    # One neighbour of each node is kept; a node with another is no leaf.
    neighbour = np.empty(max(sources.max(), targets.max()) + 1, np.int64)
    neighbour[sources], neighbour[targets] = targets, sources
    is_hub = np.zeros(len(neighbour), bool)
    for own, other in ((sources, targets), (targets, sources)):
        is_hub[own[neighbour[own] != other]] = True
    return not (is_hub[sources] & is_hub[targets] & (sources != targets)).any()


def read_edge_index(ends: Ints, weights: Floats | None, context: Context) -> Network:
    """Two rows of node numbers, as PyTorch Geometric keeps them."""
    labels, positions = np.unique(ends, return_inverse=True)
    # They are places in a list of nodes, unless the gaps show that they are ids.
    is_numbered = labels[0] == 0 and labels[-1] < 2 * len(labels)
    nodes = int(labels[-1]) + 1 if is_numbered else len(labels)
    sources, targets = ends if is_numbered else positions.reshape(2, -1)
    names = np.arange(nodes) if is_numbered else labels
    network = build(sources, targets, weights, nodes, names, context)  # type: ignore[arg-type]
    network.format = "edgelist"
    network.note(
        "edge-index",
        f"Each of the {ends.shape[1]:,} columns was read as an edge. If there are more than "
        f"{nodes:,} nodes, give `nodes`.",
    )
    return network


def _lookalikes(labels: Sequence[Any]) -> int:
    plain = unicodedata.normalize("NFKC", "\0".join(map(str, labels))).casefold()
    keys = set(plain.split("\0"))
    if "." in plain or "\x000" in "\0" + plain:
        keys = {text.removesuffix(".0").rstrip(".").lstrip("0") for text in keys}
    return max(len(labels) - len(keys), 0)


def _counts_in_first_record(
    sources: Ints, targets: Ints, weights: Floats | None, labels: Sequence[Any]
) -> tuple[int, bool] | None:
    """The node count, if the record counts the others; and whether it could also be an edge."""
    first, second = str(labels[sources[0]]), str(labels[targets[0]])
    if not (is_count(first) and is_count(second)):
        return None
    records = len(sources) - 1
    if weights is None:
        counts_records = int(second) == records
    else:  # rows, columns and entries, as in Matrix Market
        counts_records = first == second and weights[0] == records
    if not counts_records:
        return None
    used = np.zeros(len(labels), bool)
    used[sources[1:]] = used[targets[1:]] = True
    if not used.sum() <= int(first) <= 4 * used.sum():
        return None
    return int(first), weights is None and bool(used.all())
