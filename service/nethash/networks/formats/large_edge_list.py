"""Reads a long, regular edge list with compiled loops.

The first lines decide the layout, by the same rules as for a small file. Anything irregular
further down sends the whole file to the general reader, so the two cannot disagree.
"""

import itertools
from typing import Any

import numpy as np

from nethash.arrays import Ints
from nethash.compiled import in_threads, thread_count
from nethash.errors import InputError, LimitError
from nethash.networks.formats import edge_kernels
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import EdgeColumns, find_columns
from nethash.networks.formats.edge_list import from_columns, without_blank_rows
from nethash.networks.formats.long_table import key_columns
from nethash.networks.formats.numbers import to_numbers, without_missing
from nethash.networks.formats.table import Table, comment_marks, split_table
from nethash.networks.formats.text import tidy
from nethash.networks.network import Network

# Below this, the general reader is done before Numba has loaded.
LARGE = 300_000
_HEAD = 20_000


def read_large_edge_list(data: bytes, context: Context) -> Network | None:
    """`data` is UTF-8 with LF or CRLF line ends. None if this is not a regular edge list."""
    head = data[: data.rfind(b"\n", 0, _HEAD) + 1]
    if not (layout := _layout(head, context)):
        return None
    table, columns = layout
    start = sum(len(line) + 1 for line in head.split(b"\n")[: table.lines[columns.first_row] - 1])
    text, step = np.frombuffer(data, np.uint8), (len(data) - start) // thread_count() + 1
    cuts = [data.find(b"\n", at) + 1 or len(data) for at in range(start + step, len(data), step)]
    spans = list(itertools.pairwise([start, *cuts, len(data)]))
    firsts = np.cumsum([0, *in_threads(lambda span: edge_kernels.count_lines(text, *span), spans)])
    context.limits.check_edges(firsts[-1])

    weighted = columns.weight is not None
    places = columns.width, columns.source, columns.target, columns.weight if weighted else -1
    weights = np.empty(firsts[-1] * weighted)
    for id_type in (np.int32, np.int64):  # first as plain numbers, then as text
        ids: Ints = np.empty((2, firsts[-1]), id_type)

        def split(k: int, ids: Ints = ids) -> int:
            return edge_kernels.split_records(
                text, *spans[k], ord(table.delimiter), places, firsts[k], ids, weights
            )

        largest = in_threads(split, range(len(spans)))
        if edge_kernels.IRREGULAR in largest:
            return None
        # A table by id is never longer than the list itself, whatever ids the file holds.
        if id_type is np.int32 and min(largest) >= 0 and max(largest) < 2 * ids.size:
            labels: Any = edge_kernels.close_gaps(ids.reshape(-1), max(largest))
            break
    else:
        ids, spellings = edge_kernels.number_texts(text, ids)
        labels = [data[at >> 8 : (at >> 8) + (at & 255)].decode() for at in spellings.tolist()]
        if not _are_plain(
            labels, (*comment_marks(context), "---", "===", "___", "***"), table, columns
        ):
            return None
    kept = without_missing(weights, context.options) if weighted else None
    return from_columns(ids[0], ids[1], kept, labels, table, columns, context)


def _layout(head: bytes, context: Context) -> tuple[Table, EdgeColumns] | None:
    try:
        table = without_blank_rows(split_table(head.decode().replace("\r\n", "\n"), context))
        narrow = len(table.rows) > 100 and len(table.rows[-1]) < 10
        if not narrow or b"{" in head or not table.delimiter.isascii():
            return None
        columns = find_columns(table, context.options)
        if key_columns(columns):
            return None
        if columns.weight is not None:  # the kernel knows decimal points only
            cells = [row[columns.weight] for row in table.rows[columns.first_row :]]
            plainly = without_missing(np.array(cells, dtype=float), context.options)
            if not np.array_equal(to_numbers(cells, context.options, str), plainly, equal_nan=True):
                return None
    except LimitError:
        raise
    except (InputError, IndexError, ValueError):
        return None
    return table, columns


def _are_plain(
    labels: list[str], marks: tuple[str, ...], table: Table, columns: EdgeColumns
) -> bool:
    """Whether the general reader would see these same ids, and no comment, header or total."""
    header = table.rows[columns.first_row - 1] if columns.first_row else []
    return {"Total", "total", "TOTAL", "Sum", "sum", *header}.isdisjoint(labels) and all(
        label == tidy(label) and not label.startswith(marks) for label in labels
    )
