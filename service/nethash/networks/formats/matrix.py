"""Finds the matrix or the time series in a table, among labels, titles, totals and margins."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.formats.shapes import correlate, is_undirected, why_not_square
from nethash.networks.formats.table import (
    MOST_TITLE_ROWS,
    TOTALS,
    Table,
    column_of,
    is_number,
    is_text,
    padded,
    to_numbers,
    usual_width,
)
from nethash.networks.network import MIN_NODES, Network, from_dense
from nethash.networks.options import ReadOptions
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError
from nethash.support.values import simplified
from nethash.support.words import counted

_NUMERIC_LABELS = (1, 1), (0, 0), (1, 0), (0, 1)  # rows above and columns beside a matrix
_QUANTITY = re.compile(r"[$€£]?([-+]?[0-9]*[.,][0-9]+) ?[^\s0-9]{0,5}")


@dataclass
class Block:
    """The part of a table that holds numbers. It may still include numeric labels."""

    row: Callable[[int], list[str]]
    """A row's cells as they were written."""
    values: Floats
    blank: Mask
    row_labels: list[str] | None
    column_labels: list[str] | None
    corner: bool
    """The first cell is a word or is left out, so the first row cannot be data."""


def find_block(table: Table, context: Context) -> Block:
    rows = table.rows
    width = max(map(len, rows))
    context.limits.check_edges(len(rows) * width)
    sample = [row for row in rows[min(len(rows) // 3, MOST_TITLE_ROWS) :] if any(row)][:15]
    wordy = [c for c in range(width) if _is_wordy(column_of(sample, c))]
    start, end, header = _span(rows, set(wordy))
    if context.options.header is False and header is not None:
        start, header = header, None
    table.note_skipped(sum(any(row) for row in (*rows[:start], *rows[end:])) - (header is not None))
    body, lines = rows[start:end], table.lines[start:end]
    if not any(is_number(cell) for row in body[:MOST_TITLE_ROWS] for cell in row):
        raise InputError(
            "The file holds no table of numbers. Give a matrix, an edge list or another format in "
            "docs/formats.md; `format` and `delimiter` override the guesses."
        )
    body, corner = _rectangular(body, lines, bool(table.delimiter))
    width = len(body[0])

    names = None
    if header is not None:
        names = rows[header]
        if len(names) == width - 1 and any(row[-1] for row in body):
            names = ["", *names]  # R's write.table gives its row names no heading
        names = padded(names, width)
    wordy = [c for c in wordy if c < width]
    for c in wordy:
        _check_is_no_quantity(column_of(body, c), c, lines)
    columns = [c for c in range(width) if c not in wordy]
    if names and columns and simplified(names[columns[-1]]) in TOTALS:
        columns.pop()
    if not columns:
        raise InputError("No column holds numbers. If this is an edge list, use `format=edgelist`.")

    cells = [[row[c] for c in columns] for row in body] if len(columns) < width else body
    flat = [cell for row in cells for cell in row]
    first = next((index for index, cell in enumerate(flat) if cell), 0)
    if names is None and not wordy and is_text(flat[first]) and first < len(columns):
        flat[first], corner = "", True
    if corner and names is None and not _counts_like_labels(cells[0]):
        word = cells[0][first] if first < len(columns) else ""
        fault = f": {word[:40]!r} is not a number" if is_text(word) else " lacks a cell"
        raise InputError(f"Line {lines[0]}{fault}. Mend it.")

    def place(index: int) -> str:
        return f"Line {lines[index // len(columns)]}, column {columns[index % len(columns)] + 1}"

    values = to_numbers(flat, context.options, place).reshape(len(cells), len(columns))
    blank = np.zeros(values.shape, bool)
    gaps = np.flatnonzero(np.isnan(values))
    blank.flat[gaps] = [not flat[index] for index in gaps]
    label_column = max(wordy, key=lambda c: len(set(column_of(body, c))), default=None)
    return Block(
        cells.__getitem__,
        values,
        blank,
        row_labels=None if label_column is None else column_of(body, label_column),
        column_labels=None if names is None else [names[c] for c in columns],
        corner=corner,
    )


def _is_wordy(cells: list[str]) -> bool:
    return sum(map(is_text, cells)) > sum(map(is_number, cells))


def _check_is_no_quantity(cells: list[str], column: int, lines: list[int]) -> None:
    """Numbers with units would be dropped as labels. Only rising ones, such as times, may be."""
    found = [_QUANTITY.fullmatch(cell) for cell in cells]
    amounts = [float(match[1].replace(",", ".")) for match in found if match]
    if len(amounts) > len(cells) / 2 and amounts != sorted(set(amounts)):
        row = next(row for row, match in enumerate(found) if match)
        raise InputError(
            f"Line {lines[row]}, column {column + 1}: {cells[row][:40]!r} is not a number. Remove "
            "the units from that column."
        )


def _counts_like_labels(row: list[str]) -> bool:
    cells = [cell for cell in row if cell and not is_text(cell)]
    return len(set(cells)) == len(cells)


def _span(rows: list[list[str]], wordy: set[int]) -> tuple[int, int, int | None]:
    """The first row of numbers, the row after the last, and the row of column names."""
    width = usual_width(rows)

    def is_prose(row: list[str]) -> bool:
        cells = [cell for c, cell in enumerate(row) if cell and c not in wordy]
        is_short = any(row) and len(row) < min(3, width - 1)
        if wordy and is_short and len(rows[len(rows) // 2]) == width:
            return not cells or len(rows[1]) != 3
        words = sum(map(is_text, cells))
        return words > 0 and (2 * words >= len(cells) or 2 * len(cells) < width)

    prose = [i for i, row in enumerate(rows[:MOST_TITLE_ROWS]) if is_prose(row)]
    # A title stands above the numbers: stop at the first full row of them.
    full = (i for i, row in enumerate(rows) if i not in prose and 2 * sum(map(bool, row)) > width)
    first_full = next(full, len(rows))
    prose = [i for i in prose if i < first_full]
    start, end = prose[-1] + 1 if prose else 0, len(rows)
    for index in range(len(rows) - 1, start, -1):
        words = [cell for cell in rows[index] if cell]
        if words and not (is_prose(rows[index]) or simplified(words[0]) in TOTALS):
            break
        if words:
            end = index

    def distinct_names(index: int) -> int:
        return len(set(rows[index]) - {""})

    header = max(reversed(prose), key=distinct_names, default=None)
    data_width = max((len(row) for row in rows[start:end]), default=0)
    if header is not None and not (
        2 * distinct_names(header) > data_width - len(wordy)
        and len(rows[header]) >= data_width - 1
        and not any(rows[header][data_width + 1 :])
    ):
        header = None
    return start, end, header


def _rectangular(
    rows: list[list[str]], lines: list[int], from_text: bool
) -> tuple[list[list[str]], bool]:
    """Rows of one length, and whether the first had to be given a corner cell."""
    lengths = [len(row) for row in rows]
    width = max(lengths)
    if len(rows) > 2 and from_text:
        steps = set(np.diff(lengths))
        if steps == {-1}:  # an upper triangle, without the cells before the diagonal
            labelled = int(is_text(rows[0][0]))
            return [[*r[:labelled], *[""] * (width - len(r)), *r[labelled:]] for r in rows], False
        from_text = steps != {1}
    corner = False
    if from_text:
        width = usual_width([row for row in rows if any(row)])
        corner = lengths[0] == width - 1 and any(row[-1] for row in rows[1:] if len(row) == width)
        rows = [["", *rows[0]], *rows[1:]] if corner else rows
        needed = max(c + 1 for row in rows if len(row) == width for c in range(width) if row[c])
        for row, line in zip(rows, lines, strict=True):
            if any(row) and (len(row) < needed or any(row[width:])):
                raise InputError(
                    f"Line {line} has {counted(len(row), 'cell')} where most have {width}. Mend "
                    "it; the file may be cut short."
                )
    return [padded(row, width) for row in rows], corner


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
        network = _read_square(block, table, context.options)
    network.format = "matrix"
    network.notes[:0] = table.notes
    return network


def _read_square(block: Block, table: Table, options: ReadOptions) -> Network:
    """Takes the first reading that fits."""
    for span, (header, labels) in product(_spans_to_try(block), _NUMERIC_LABELS):
        rows, columns = span[0][header:], span[1][labels:]
        fits = 0 < len(rows) == len(columns) and _has_labels(block, *span, header, labels, options)
        if fits and _blanks_agree(block, rows, columns, header, options):
            break
    else:
        raise why_not_square(_cells(block.values, *_filled(block)))
    top, side = span[0][0], span[1][0]
    names = _labels(block.row(top) if header else block.column_labels, columns)
    row_names = [block.row(r)[side] for r in rows] if labels else _labels(block.row_labels, rows)

    if header:
        table.note_numeric_header()
    heading = block.column_labels[0][:40] if block.column_labels else ""
    skips_blank_column = columns[0] and block.blank[:, 0].all()
    if skips_blank_column and heading:
        table.note("blank-labels", f"The column {heading!r} is empty; read as blank row labels.")
    if skips_blank_column and rows[0] and block.blank[0].all():
        message = "An empty first row and column were read as a margin; `nodes` can count them in."
        table.note("blank-margin", message)
    return in_label_order(_cells(block.values, rows, columns), row_names, names)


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


def _spans_to_try(block: Block) -> Iterator[tuple[Ints, Ints]]:
    """Rows and columns to try, from those that drop the fewest blank ones."""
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
    return product(*choices)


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

    def are_labels(numbers: Floats) -> bool:
        # A matrix that lost a line may start with distinct counts, but what is left is lopsided.
        rest = _cells(block.values, rows[header:], columns[labels:])
        return _are_ids(numbers) and (all(np.diff(numbers) > 0) or is_undirected(rest[None]))

    if options.header is None and not block.column_labels:
        # A row that counts 0, 1, 2, ... is a header even if the matrix below it lacks a row.
        counts = len(top) > 3 and top[0] in (0, 1) and (top == top[0] + np.arange(len(top))).all()
        if (header and not are_labels(top)) or (counts and not header):
            return False
    return not (labels and options.labels is None and not are_labels(side))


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


def _blanks_agree(
    block: Block, rows: Ints, columns: Ints, header: int, options: ReadOptions
) -> bool:
    """An empty row is a node only if its column is empty too, or in a triangular matrix."""
    blank = _cells(block.blank, rows, columns)
    if (block.row_labels and block.column_labels) or (len(blank) > 1 and not blank.any()):
        return True
    if not (np.tril(~blank, -1).any() and np.triu(~blank, 1).any()):
        diagonal = block.values[rows, columns]
        if len(blank) > 2 and not blank.diagonal().any() and len(set(diagonal)) > 1:
            if not block.row_labels and not block.column_labels and options.nodes != len(blank):
                raise InputError(
                    "The file holds one triangle of a matrix, and may or may not include the "
                    f"diagonal. If it does, give `nodes={len(blank)}`; if not, add the diagonal."
                )
            return True
        return not (blank[0].all() and blank[:, 0].all())
    empty = blank.all(axis=1)
    # An empty first row and column are a margin, unless they are labelled or counted in `nodes`.
    margin = empty[0] and not (header or block.column_labels) and options.nodes != len(blank)
    return np.array_equal(empty, blank.all(axis=0)) and not margin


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
