"""Reads a long, regular edge list with pandas' C parser.

The first lines decide the layout, by the same rules as for a small file. Anything irregular
further down sends the whole file to the general reader, so the two cannot disagree.
"""

import io
from functools import partial
from typing import Any

import numpy as np

from nethash.arrays import Ints
from nethash.compiled import in_threads, thread_count
from nethash.errors import InputError, LimitError
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import EdgeColumns, find_columns
from nethash.networks.formats.edge_list import from_columns, without_blank_rows
from nethash.networks.formats.numbers import to_numbers, without_missing
from nethash.networks.formats.table import SPACE, Table, comment_marks, split_table
from nethash.networks.formats.text import tidy
from nethash.networks.network import Network

# Below this, the general reader is done before pandas has loaded.
LARGE = 300_000
_HEAD = 100_000
_PIECE = 2**22


def read_large_edge_list(data: bytes, context: Context) -> Network | None:
    """`data` is UTF-8 with LF or CRLF line ends. None if this is not a regular edge list."""
    head = data[: data.rfind(b"\n", 0, _HEAD) + 1]
    try:
        table = without_blank_rows(split_table(head.decode().replace("\r\n", "\n"), context))
        if len(table.rows) < 200 or len(table.rows[-1]) > 9 or b"{" in head:
            return None
        columns = find_columns(table, context.options)
        if columns.weight is not None:
            cells = [row[columns.weight] for row in table.rows[columns.first_row :]]
            as_pandas_would = without_missing(np.array(cells, dtype=float), context.options)
            if not np.array_equal(to_numbers(cells, context.options, str), as_pandas_would):
                return None
    except LimitError:
        raise
    except (InputError, IndexError, ValueError):
        return None

    start = sum(len(line) + 1 for line in head.split(b"\n")[: table.lines[columns.first_row] - 1])
    if context.limits.max_edges < len(data):
        context.limits.check_edges(data.count(b"\n", start))
    pieces = _pieces(data, start)
    for id_type in (np.int64, object):
        try:
            frames = in_threads(partial(_parse, data, table, columns, id_type), pieces)
        except (ValueError, OverflowError):
            continue
        ids = np.concatenate([frame[end] for end in (0, 1) for frame in frames])
        weights = None
        if columns.weight is not None:
            weights = without_missing(np.concatenate([f[2] for f in frames]), context.options)
        del frames
        ends, labels = number_nodes(ids)
        marks = comment_marks(context)
        if id_type is object and not all(_is_plain(label, marks) for label in labels):
            return None
        sources, targets = ends.reshape(2, -1)
        return from_columns(sources, targets, weights, labels, table, columns, context)
    return None


def number_nodes(ids: Any) -> tuple[Ints, Any]:
    """Each id's position among the distinct ids, and those ids."""
    import pandas as pd

    # A table by id is only as long as the list itself, whatever ids the file holds.
    if ids.dtype == np.int64 and ids.min() >= 0 and (top := ids.max()) < min(len(ids), 2**31):
        seen = np.zeros(top + 1, bool)
        seen[ids] = True
        return (np.cumsum(seen, dtype=np.int32) - 1)[ids], np.flatnonzero(seen)
    positions, labels = pd.factorize(ids)
    return positions, labels if ids.dtype == np.int64 else list(labels)


def _pieces(data: bytes, start: int) -> list[slice]:
    size = min(_PIECE, (len(data) - start) // thread_count() + 1)
    pieces = []
    while start < len(data):
        end = data.find(b"\n", start + size) + 1 or len(data)
        pieces.append(slice(start, end))
        start = end
    return pieces


def _parse(data: bytes, table: Table, columns: EdgeColumns, id_type: Any, span: slice) -> list[Any]:
    import pandas as pd

    piece = data[span]
    wanted = {columns.source: id_type, columns.target: id_type}
    if columns.weight is not None:
        wanted[columns.weight] = np.float64
    # Integer ids are inferred: if asked for, pandas would take 7.0 and 1e5 for integers too.
    types = dict.fromkeys(range(columns.width), object) | wanted
    with np.errstate(all="ignore"):
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if table.delimiter == SPACE else table.delimiter,
            header=None,
            dtype={column: kind for column, kind in types.items() if kind is not np.int64},
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    if frame.shape[1] != columns.width:
        raise ValueError("a row of another width")
    arrays = [frame[column].to_numpy() for column in wanted]
    if id_type is np.int64 and not _ids_are_plain_integers(piece, arrays[:2]):
        raise ValueError("ids that are not plain integers")
    return arrays


def _ids_are_plain_integers(piece: bytes, ids: list[Any]) -> bool:
    """Whether reading the ids as integers loses nothing: no 007, +7 or -0."""
    if any(column.dtype != np.int64 for column in ids):
        return False
    if not (b"+" in piece or b"-" in piece or b"0" in piece):
        return True
    text = np.frombuffer(b"\n" + piece + b"\n\n", np.uint8)
    before, here, after = text[:-3], text[1:-2], text[2:-1]
    digit = text - 48 < 10
    # A cell starts after anything that cannot be inside a number.
    starts = ~digit[:-3] & (before != ord(".")) & (before | 32 != ord("e"))
    signed = (before == ord("-")) | (before == ord("+"))
    padded = starts & ~signed & (here == ord("0")) & digit[2:-1]
    odd_sign = (here == ord("+")) | (
        (here == ord("-")) & (after == ord("0")) & (text[3:] != ord("."))
    )
    return not (padded.any() or (starts & odd_sign).any())


def _is_plain(label: str, comments: tuple[str, ...]) -> bool:
    """Whether the general reader would see this same id, and not a comment, rule or total."""
    return (
        label == tidy(label) != ""
        and not label.startswith((*comments, "---", "===", "___", "***"))
        and " #" not in label
        and label.casefold() not in ("total", "sum", "source")
    )
