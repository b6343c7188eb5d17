"""Edge lists. Node ids are opaque text: 7, 007 and 7.0 are three nodes."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from nethash.arrays import Floats, Ints
from nethash.errors import InputError
from nethash.models import counted
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import EdgeColumns, find_columns
from nethash.networks.formats.numbers import is_number, is_text, to_numbers
from nethash.networks.formats.records import build, note_weight, simplified
from nethash.networks.formats.table import SPACE, Table
from nethash.networks.network import Network

_FRACTION = re.compile(r"[-+]?[0-9]*[.,][0-9]*[1-9][0-9]*([eE][-+]?[0-9]+)?")
_WHOLE_WITH_POINT = re.compile(r"([0-9]+)[.,]0+")


def without_blank_rows(table: Table) -> Table:
    kept = [index for index, row in enumerate(table.rows) if any(row)]
    if not kept:
        raise InputError("Every cell is empty. Check that the file was written whole.")
    rows, lines = [table.rows[i] for i in kept], [table.lines[i] for i in kept]
    return Table(rows, lines, table.delimiter, table.comments, list(table.notes))


def read_edge_list(table: Table, context: Context) -> Network:
    table = without_blank_rows(table)
    columns = find_columns(table, context.options)
    rows, lines = _records(table, columns)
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
    if context.options.format != "edgelist":
        _check_is_edge_list(sources, targets, labels, columns)
    if columns.two_sided:
        left, sources = np.unique(sources, return_inverse=True)
        right, targets = np.unique(targets, return_inverse=True)
        targets += len(left)
        labels = [f"left {labels[i]}" for i in left] + [f"right {labels[i]}" for i in right]
    nodes = max(len(labels), columns.declared_nodes)
    network = build(sources, targets, weights, nodes, labels, context)
    network.format = "edgelist"
    network.notes[:0] = table.notes
    note_weight(network, columns.weight_name, context)
    if columns.guessed_ends:
        network.note(
            "columns-guessed",
            f"The first row was read as a header, and columns {columns.source + 1} and "
            f"{columns.target + 1} as the nodes; --no-header, --source and --target change that.",
        )
    first = sources[0], targets[0]
    if (
        context.options.header is None
        and not columns.first_row
        and weights is None
        and all(is_text(str(labels[node])) for node in first)
        and not any((ends[1:] == node).any() for ends in (sources, targets) for node in first)
    ):
        network.note(
            "possible-header",
            "The first row was read as an edge, though no other edge has its nodes. If it names "
            "the columns, use --header.",
        )
    if isinstance(labels, list) and (alike := _lookalikes(labels)):
        network.note(
            "similar-ids",
            f"{counted(alike, 'node id')} would equal another but for case, width, leading "
            "zeros, or a final . or .0; kept as separate nodes.",
        )
    return network


def _records(table: Table, columns: EdgeColumns) -> tuple[list[list[str]], list[int]]:
    header = table.rows[columns.first_row - 1] if columns.first_row else None
    rows, lines = table.rows[columns.first_row :], table.lines[columns.first_row :]
    source, target = columns.source, columns.target
    end = len(rows)
    while end > 1 and _is_footer(rows[end - 1], rows, columns):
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
    if simplified(filled[0]) not in ("total", "totals", "sum", "grandtotal"):
        return False
    ends = [row[c] for c in (columns.source, columns.target) if c < len(row) and row[c]]
    return not any(cell in other[: columns.width] for cell in ends[:1] for other in rows[:-1])


def _check_is_edge_list(sources: Ints, targets: Ints, labels: Any, columns: EdgeColumns) -> None:
    def first_ids(ends: Ints) -> list[str]:
        return [str(labels[position]) for position in ends[:200]]

    left, right = first_ids(sources), first_ids(targets)
    fault = None
    if any(sum(bool(_FRACTION.fullmatch(x)) for x in ids) > len(ids) / 2 for ids in (left, right)):
        fault = (
            f"The data is {len(sources)}×{columns.width}: not a square matrix, and its node "
            "columns hold fractions. For time series use --correlate; to pick the columns of an "
            "edge list, --source and --target"
        )
    elif columns.guessed_ends and len(set(left)) == len(left) and not set(left) & set(right):
        fault = "This looks like a table of subjects, one per row, not a network. Leave it out"
    for plain, pointed in ((left, right), (right, left)):
        if all(map(str.isdigit, plain)) and all(map(_WHOLE_WITH_POINT.fullmatch, pointed)):
            fault = "One node column has ids like 7 and the other like 7.0. Write both alike"
    if fault:
        raise InputError(f"{fault}; or insist with --format edgelist.")


def _lookalikes(labels: Sequence[Any]) -> int:
    plain = (unicodedata.normalize("NFKC", str(label)).casefold() for label in labels)
    keys = {text.removesuffix(".0").rstrip(".").lstrip("0") for text in plain}
    return len(labels) - len(keys)
