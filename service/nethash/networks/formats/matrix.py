"""Finds the matrix in a table, among labels, titles, totals and blank margins."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nethash.networks.formats.block import Block, find_block, why_not_square
from nethash.networks.formats.context import Context
from nethash.networks.formats.series import correlate
from nethash.networks.formats.table import Table
from nethash.networks.network import Network, from_dense
from nethash.networks.options import ReadOptions
from nethash.networks.prepare import MIN_NODES
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError


@dataclass
class _Fit:
    rows: Ints
    columns: Ints
    row_labels: list[str] | None
    column_labels: list[str] | None


def read_matrix(table: Table, context: Context) -> Network:
    if [row[:2] for row in table.rows[:2]] == [["data", "data"]] * 2:
        # DSI Studio's connectogram gives each region's size before its name.
        table = replace(table, rows=[row[1:] for row in table.rows[1:]], lines=table.lines[1:])
    return read_block(find_block(table, context), table, context)


def read_block(block: Block, table: Table, context: Context) -> Network:
    """`table` takes the notes."""
    if context.options.correlate:
        network = _read_series(block, context)
    else:
        fit = next(_fits(block, context.options), None)
        if fit is None:
            raise why_not_square(_cells(block.values, *_filled(block)))
        _note_guesses(block, fit, table)
        values = _cells(block.values, fit.rows, fit.columns)
        network = in_label_order(values, fit.row_labels, fit.column_labels)
    network.format = "matrix"
    network.notes[:0] = table.notes
    return network


def in_label_order(values: Floats, rows: list[str] | None, columns: list[str] | None) -> Network:
    """A network whose columns are put in the order of its rows."""
    rows, columns = (names if names and len(set(names)) > 1 else None for names in (rows, columns))
    if rows and columns and rows != columns:
        shared = set(rows) & set(columns)
        if len(shared) == len(rows) == len(columns):
            position = {label: index for index, label in enumerate(columns)}
            values = values[:, [position[label] for label in rows]]
        elif not all(map(str.isdigit, rows)) and any(
            row != column and row in shared for row, column in zip(rows, columns, strict=False)
        ):
            raise InputError(
                "Rows and columns are in different orders, and their labels do not all match. "
                "Give both the same labels."
            )
        elif all(map(str.isdigit, rows)):
            rows = columns  # row numbers say less than column names
    return from_dense(values, rows or columns)


def _filled(block: Block) -> tuple[Ints, Ints]:
    return np.flatnonzero(~block.blank.all(axis=1)), np.flatnonzero(~block.blank.all(axis=0))


def _cells(cells: Any, rows: Ints, columns: Ints) -> Any:
    return cells if cells.shape == (len(rows), len(columns)) else cells[rows].take(columns, axis=1)


def _fits(block: Block, options: ReadOptions) -> Iterator[_Fit]:
    """Square readings, from the one that drops the fewest blank rows and columns."""
    blank_rows, blank_columns = (np.asarray(block.blank.all(axis=axis)) for axis in (1, 0))
    if block.column_labels:
        blank_columns &= [not label for label in block.column_labels]
    choices = _trimmings(blank_rows), _trimmings(blank_columns)
    if block.column_labels and not block.row_labels and block.blank[:, 0].all():
        # A heading over an empty first column may be that of row labels which were lost.
        choices[1].extend([columns[1:] for columns in choices[1] if columns[0] == 0])
    if block.row_labels and block.column_labels:  # then only labels make an empty line a node
        blank_rows = np.array([not label for label in block.row_labels])
        blank_rows &= np.isnan(block.values).all(axis=1)
        choices = [np.flatnonzero(~blank_rows)], [np.flatnonzero(~blank_columns)]
    for rows, columns in itertools.product(*choices):
        for header, labels in ((1, 1), (0, 0), (1, 0), (0, 1)):
            if not 0 < len(rows) - header == len(columns) - labels:
                continue
            fit = _Fit(rows[header:], columns[labels:], None, None)
            if _has_labels(block, rows, columns, header, labels, options) and _blanks_agree(
                block, fit, header, options
            ):
                fit.column_labels = _labels(block.column_labels, fit.columns)
                fit.row_labels = _labels(block.row_labels, fit.rows)
                if header:
                    fit.column_labels = _labels(block.row(rows[0]), fit.columns)
                if labels:
                    fit.row_labels = [block.row(r)[columns[0]] for r in fit.rows]
                yield fit


def _trimmings(blank: Mask) -> list[Ints]:
    filled = np.flatnonzero(~blank)
    if not len(filled):
        return []
    start, end = filled[0], filled[-1] + 1
    spans = [(0, len(blank)), (0, min(end + 1, len(blank))), (0, end), (start, end)]
    return [np.arange(*span) for span in dict.fromkeys(spans)] + [filled]


def _labels(labels: list[str] | None, positions: Ints) -> list[str] | None:
    return None if labels is None else [labels[position] for position in positions]


def _has_labels(
    block: Block, rows: Ints, columns: Ints, header: int, labels: int, options: ReadOptions
) -> bool:
    """Whether the first row and column can be read this way, as numeric labels or as data."""
    for stated, named, numbered in (
        (options.header, block.column_labels, header),
        (options.labels, block.row_labels, labels),
    ):
        if (named and numbered) or (stated is not None and not named and stated != numbered):
            return False
    if block.corner and not header:
        return False
    top = block.values[rows[0], columns[labels:]]
    side = block.values[rows[header:], columns[0]]
    if header and labels and options.header is None and options.labels is None:
        return _both_are_labels(block, rows, columns, top, side)
    if options.header is None and not block.column_labels:
        # A row that counts 0, 1, 2, ... is a header even if the matrix below it lacks a row.
        counts = len(top) > 3 and top[0] in (0, 1) and (top == top[0] + np.arange(len(top))).all()
        if (header and not _are_ids(top)) or (counts and not header):
            return False
    return not (labels and options.labels is None and not _are_ids(side))


def _both_are_labels(block: Block, rows: Ints, columns: Ints, top: Floats, side: Floats) -> bool:
    if not (_are_ids(top) and _are_ids(side) and set(top) == set(side)):
        return False
    rising = len(side) > 3 and bool((np.diff(side) > 0).all())
    if np.isnan(block.values[rows[0], columns[0]]):
        # An empty corner may just be the first cell of an empty diagonal.
        return block.corner or rising or not np.isnan(block.values[rows, columns]).all()
    if rising and (np.diff(side) == 1).all():
        raise InputError(
            "The first row and column count upwards, so they could be labels or weights. Say which "
            "with `header=true` `labels=true`, or with `header=false`."
        )
    return False


def _are_ids(values: Floats) -> bool:
    return bool((values == np.round(values)).all()) and len(set(values)) == len(values) > 1


def _blanks_agree(block: Block, fit: _Fit, header: int, options: ReadOptions) -> bool:
    """An empty row is a node only if its column is empty too, or in a triangular matrix."""
    blank = _cells(block.blank, fit.rows, fit.columns)
    if (block.row_labels and block.column_labels) or (len(blank) > 1 and not blank.any()):
        return True
    if not (np.tril(~blank, -1).any() and np.triu(~blank, 1).any()):
        diagonal = block.values[fit.rows, fit.columns]
        if len(blank) > 2 and not blank.diagonal().any() and len(set(diagonal)) > 1:
            if not block.row_labels and not block.column_labels and options.nodes != len(blank):
                raise InputError(
                    "The file holds one triangle of a matrix, and may or may not include the "
                    f"diagonal. If it does, give `nodes={len(blank)}`; if not, add the "
                    "diagonal."
                )
            return True
        return not (blank[0].all() and blank[:, 0].all())
    rows, columns = blank.all(axis=1), blank.all(axis=0)
    # An empty first row and column are a margin, unless they are labelled or counted in --nodes.
    margin = rows[0] and not (header or block.column_labels) and options.nodes != len(blank)
    return np.array_equal(rows, columns) and not margin


def _note_guesses(block: Block, fit: _Fit, table: Table) -> None:
    if fit.column_labels and not block.column_labels:
        table.note_numeric_header()
    heading = block.column_labels[0][:40] if block.column_labels else ""
    if heading and fit.columns[0] and block.blank[:, 0].all():
        table.note("blank-labels", f"The column {heading!r} is empty; read as blank row labels.")
    if block.blank[0].all() and block.blank[:, 0].all() and fit.rows[0] and fit.columns[0]:
        table.note(
            "blank-margin",
            "An empty first row and column were read as a margin; `nodes` can count them in.",
        )


def _read_series(block: Block, context: Context) -> Network:
    options = context.options
    rows, columns = _filled(block)
    if len(rows) < 2 or len(columns) < 2:
        raise InputError("A time series needs several rows and columns of numbers.")
    if block.column_labels:  # a named region with no data stays a node
        named = [c for c, name in enumerate(block.column_labels) if name and c]
        columns = np.array(sorted({*columns.tolist(), *named}))
    names = _labels(block.column_labels, columns)
    values = _cells(block.values, rows, columns)

    def counts_up(line: Floats) -> bool:
        with np.errstate(all="ignore"):
            steps = np.diff(line)
            rising = len(steps) > 0 and bool((steps > 0).all())
            return rising and (_are_ids(line) or (len(steps) > 3 and np.allclose(steps, steps[0])))

    if names is None and (counts_up(values[0, 1:]) if options.header is None else options.header):
        names, values, rows = _labels(block.row(rows[0]), columns), values[1:], rows[1:]
    row_names = _labels(block.row_labels, rows)
    numbered = len(values) >= MIN_NODES and counts_up(values[:, 0])
    if (numbered and options.labels is None) or (options.labels and not row_names):
        names, values = names and names[1:], values[:, 1:]
    return correlate(values, row_names, names, context)
