"""Separates the numbers of a table from the words around them, and tells what they are."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.formats.numbers import is_number, is_text, to_numbers
from nethash.networks.formats.records import simplified
from nethash.networks.formats.table import MOST_TITLE_ROWS, Table, padded, usual_width
from nethash.networks.network import not_square
from nethash.networks.prepare import MIN_NODES
from nethash.support.arrays import Floats, Mask
from nethash.support.errors import InputError
from nethash.support.words import counted

_MOST_MARGIN = 3
# Enough of a matrix to rule symmetry out, without a pass over all of it.
_CORNER = 8


def is_symmetric(squares: Floats) -> bool:
    """Says whether a matrix or a stack is symmetric, allowing for rounding."""
    with np.errstate(all="ignore"):
        for cells in (squares[..., :_CORNER, :_CORNER], squares):
            mirror = cells.swapaxes(-1, -2)
            if (np.abs(cells - mirror) > 1e-4 * np.abs(cells) + 1e-12).any():
                return False
    pairs = squares[..., ~np.eye(squares.shape[-1], dtype=bool)]
    pairs = pairs[np.isfinite(pairs)]
    return bool(pairs.size and pairs.max() / 2 - pairs.min() / 2 > 0.005 * np.abs(pairs).max())


def is_undirected(squares: Floats) -> bool:
    """Symmetric, or filled on one side of the diagonal only."""
    if squares.shape[-1] < 4:
        return False
    for cells in (squares[..., :_CORNER, :_CORNER], squares):
        filled = np.abs(cells) > 0
        if np.tril(filled, -1).any() and np.triu(filled, 1).any():
            return is_symmetric(squares)
    return bool(np.tril(filled, -1).any() or np.triu(filled, 1).any())


def is_matrix(values: Floats) -> bool:
    """Whether the cells are a network's, which a series as long as it is wide would not be."""
    if values.shape[0] != values.shape[1]:
        return False
    diagonal = values.diagonal()
    even = (diagonal == diagonal[:1]).all() or not np.isfinite(diagonal).any()
    return bool(len(values) > 3 and even) or is_undirected(values)


def is_edge_array(values: Any) -> bool:
    """Whether the rows are two nodes' numbers and perhaps a weight."""
    if values.ndim != 2 or values.shape[1] not in (2, 3) or len(values) < MIN_NODES // 2:
        return False
    ends = values[:, :2]
    with np.errstate(invalid="ignore"):
        return ends.dtype.kind in "iuf" and bool(
            ((ends % 1 == 0) & (ends >= 0) & (ends < 2**53)).all()
        )


def unflattened(values: Floats) -> Floats | None:
    """The stack, if each row, or else each column, is a whole matrix."""
    for vectors in (values, values.T):
        nodes = math.isqrt(vectors.shape[1])
        if len(vectors) and nodes >= MIN_NODES and nodes * nodes == vectors.shape[1]:
            stack = vectors.reshape(-1, nodes, nodes)
            diagonals = stack.diagonal(axis1=1, axis2=2)
            hollow = (diagonals == 0).all() and np.count_nonzero(stack) > stack.size / 2
            if hollow or (
                is_undirected(stack[:, : _CORNER * 2, : _CORNER * 2]) and is_undirected(stack)
            ):
                return stack
    return None


def matrix_within(values: Floats) -> str | None:
    """If the cells are a matrix with something around it, says so, and what to do."""
    rows, columns = values.shape
    side = min(rows, columns)
    if side < 4:
        return None
    has_labels = abs(rows - columns) == 1 and is_matrix(values[-side:, -side:])
    for size in range(side, max(side - _MOST_MARGIN, 3), -1):
        if has_labels or is_symmetric(values[-size:, -size:]):
            return (
                f"Its last {size} rows and columns are one. `header=true` skips a row of "
                f"labels, and `labels=true` a column; remove any others."
            )
    if is_symmetric(values[:side, :side]):
        return (
            f"Its first {side} rows and columns are a symmetric matrix. The file may be cut "
            "short, or hold more than one; save each matrix whole and alone."
        )
    return None


def flat_triangles(values: Floats) -> str | None:
    """If each row could be one triangle of a matrix, says so, and what to do."""
    count, length = (1, values.size) if 1 in values.shape else values.shape
    nodes = (1 + math.isqrt(1 + 8 * length)) // 2
    if nodes < MIN_NODES or nodes * (nodes - 1) != 2 * length or count >= length:
        return None
    if count > 1 and (np.abs(values) > 1).any() and np.count_nonzero(values) > 0.8 * values.size:
        return None  # neither correlations nor sparse counts
    return (
        f"Each run of {length} numbers could be one triangle of a vectorised {nodes}-node matrix, "
        "but tools order those differently. Save the full matrices, square or one to a row."
    )


def why_not_square(values: Any) -> InputError:
    """The refusal of two-dimensional cells, with only the advice that suits them."""
    advice = matrix_within(values) or flat_triangles(values)
    if advice is None and _may_be_series(values):
        advice = "If these are region time series, use `correlate=true`."
    return not_square(values.shape, advice)


def _may_be_series(values: Floats) -> bool:
    present = values[np.isfinite(values)]
    varied = len(np.unique(present[:10_000])) > MIN_NODES
    is_full = bool(np.count_nonzero(present) > values.size / 2)
    with np.errstate(invalid="ignore"):
        is_whole = (values[:1000] % 1 == 0).all(axis=0) & values[:1000].any(axis=0)
    has_ids = int(is_whole.sum()) > 1  # ids and counts are whole numbers, and signals are not
    return min(values.shape) >= MIN_NODES and varied and is_full and not has_ids


TOTALS = ("total", "totals", "sum", "grandtotal")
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
    wordy = [c for c in range(width) if _is_wordy(_column(sample, c))]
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
        _check_is_no_quantity(_column(body, c), c, lines)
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
    label_column = max(wordy, key=lambda c: len(set(_column(body, c))), default=None)
    return Block(
        cells.__getitem__,
        values,
        blank,
        row_labels=None if label_column is None else _column(body, label_column),
        column_labels=None if names is None else [names[c] for c in columns],
        corner=corner,
    )


def _column(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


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
        if (
            wordy
            and any(row)
            and len(row) < min(3, width - 1)
            and len(rows[len(rows) // 2]) == width
        ):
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
