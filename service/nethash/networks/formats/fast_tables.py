"""Reads a regular table without making an object of each cell.

The first lines decide the layout, by the general reader's rules. Anything irregular further down
sends the whole file to the general reader, so the two cannot disagree.
"""

import re
from typing import Any

import numpy as np

from nethash.networks.formats.block import TOTALS, Block
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import (
    EdgeColumns,
    ends_by_name,
    find_columns,
    key_columns,
    may_be_types,
)
from nethash.networks.formats.edge_list import from_columns, without_blank_rows
from nethash.networks.formats.matrix import read_block
from nethash.networks.formats.numbers import MISSING, to_numbers, without_missing
from nethash.networks.formats.records import simplified
from nethash.networks.formats.table import SPACE, Table, comment_marks, split_table, states_layout
from nethash.networks.network import Network
from nethash.networks.prepare import MIN_NODES
from nethash.support.arrays import Floats, Ints
from nethash.support.compiled import in_threads, thread_count
from nethash.support.errors import InputError, LimitError
from nethash.support.text import tidy

# Below this, the general reader is done with an edge list before PyArrow has loaded.
LARGE = 300_000
_HEAD = 20_000
# A spreadsheet's error starts with # and a capital, and is no comment.
_COMMENTS = re.compile(rb"(?:(?:%|#(?![A-Z]))[ -~\t]*\r?\n)*+")
# 1.250 could be 1250; any other number with a point shows that the point is decimal.
_DECIMAL_POINT = re.compile(rb"\.(?:(?<![0-9]\.)|(?<=[^0-9]0\.)|(?![0-9]{3}(?![0-9eE])))")
_NUMERALS = b"0123456789.+-eEnNaAiIfF\r\n"
_NAME = re.compile(r"[0-9]*(?![dDeE][-0-9])[A-Za-z][\w.-]*", re.ASCII)
_CORNER = re.compile(r"\w*", re.ASCII)
_NOT_NAMES = MISSING | {"inf", "infinity", "inf-", "infinity-", "true", "false"}
_UNTIDY = re.compile(r"[^!-~\n]")
_RULE_OR_QUOTE = re.compile(r'[-=_*]{3}|"')


def read_regular_table(data: bytes, kind: str, context: Context) -> Network | None:
    """`data` is UTF-8. None if the general reader is needed."""
    try:
        network = _read_numbers(data, context) if kind in ("table", "matrix") else None
        may_be_edges = kind in ("table", "edgelist") and not context.options.correlate
        if network is None and may_be_edges and len(data) > LARGE:
            return _read_edges(data, context)
    except LimitError:
        raise
    except (InputError, IndexError, ValueError):
        return None
    return network


def _read_numbers(data: bytes, context: Context) -> Network | None:
    """A matrix or a series, perhaps with plain names above it and beside it."""
    text = _COMMENTS.sub(b"", data, count=1) if data.startswith((b"#", b"%")) else data
    first = text[: text.find(b"\n")].decode()
    separator = next((mark for mark in "\t;," if mark in first), None)
    width = len(first.split(separator))
    if width <= MIN_NODES or states_layout(context.options):
        return None
    context.limits.check_edges(text.count(b"\n") * width)
    numerals, lines = _NUMERALS + (separator or SPACE).encode(), text.decode().splitlines()
    names = labels = None
    if first.encode().translate(None, numerals):
        names, labels, lines = _without_names(lines, separator)
        text = "\n".join(lines).encode()
    if text.translate(None, numerals) or (b"." in text and not _DECIMAL_POINT.search(text)):
        return None
    if len(lines) < MIN_NODES or not all(map(str.strip, lines)):
        return None
    values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    if np.isnan(values).any() and (b"+n" in text.lower() or np.isnan(values[0]).all()):
        return None
    if names and len(names) != values.shape[1]:
        return None
    values, blank = without_missing(values, context.options), np.zeros(values.shape, bool)
    block = Block(lambda row: lines[row].split(separator), values, blank, labels, names, False)
    return read_block(block, Table([], []), context)


def _without_names(
    lines: list[str], separator: str | None
) -> tuple[list[str], list[str] | None, list[str]]:
    """The columns' names, the rows' names, and the lines that remain. ValueError if not plain."""
    header, *rows = lines
    names, labels = [*map(_unquoted, header.split(separator))], None
    if _are_names([_unquoted(rows[0].split(separator, 1)[0])]):
        cells, rests = zip(*(row.split(separator, 1) for row in rows), strict=True)
        labels, rows = [*map(_unquoted, cells)], [*rests]
        if len(names) > len(rows[0].split(separator)) and _CORNER.fullmatch(names[0]):
            names = names[1:]
    if ends_by_name(names) or not _are_names(names) or not _are_names(labels or []):
        raise ValueError("These may be no names of nodes.")
    return names, labels, rows


def _unquoted(cell: str) -> str:
    return cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell


def _are_names(cells: list[str]) -> bool:
    return (
        len(set(cells)) == len(cells)
        and all(map(_NAME.fullmatch, cells))
        and _NOT_NAMES.isdisjoint(map(str.lower, cells))
        and not any(simplified(cell) in TOTALS for cell in cells[-1:])
    )


def _read_edges(data: bytes, context: Context) -> Network | None:
    head = data[: data.rfind(b"\n", 0, _HEAD) + 1]
    table = without_blank_rows(split_table(head.decode().replace("\r\n", "\n"), context))
    if len(table.rows) <= 100 or len(table.rows[-1]) >= 10 or b"{" in head:
        return None
    columns = find_columns(table, context.options)
    if key_columns(columns) or (columns.target == 1 and may_be_types(table.rows[1:])):
        return None
    above = head.splitlines(keepends=True)[: table.lines[columns.first_row] - 1]
    start = sum(map(len, above))
    if any(data.find(mark.encode(), start) >= 0 for mark in comment_marks(context)):
        return None
    cells = _split_columns(data, start, table.delimiter, columns.width)
    context.limits.check_edges(len(cells[0]))
    ends, labels = _numbered_ids(cells[columns.source], cells[columns.target])
    if isinstance(labels, list) and not _are_plain(labels, table, columns):
        return None
    if any(simplified(column[-1].as_py()) in TOTALS for column in cells):
        return None
    weights = None if columns.weight is None else _weights(cells[columns.weight], context)
    return from_columns(ends[0], ends[1], weights, labels, table, columns, context)


def _split_columns(data: bytes, start: int, delimiter: str, width: int) -> list[Any]:
    """Each column as text. A line of another width raises ValueError."""
    import pyarrow as pa
    from pyarrow import compute, csv

    is_spaced, names = delimiter == SPACE, list(map(str, range(width)))
    cells = csv.read_csv(
        pa.BufferReader(pa.py_buffer(data.replace(b"\t", b" ") if is_spaced else data)[start:]),
        csv.ReadOptions(column_names=names, use_threads=thread_count() > 1, block_size=2**22),
        csv.ParseOptions(
            delimiter=delimiter,
            quote_char=False if is_spaced else '"',
            newlines_in_values=data.find(b'"', start) >= 0,
        ),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=is_spaced,
        ),
    ).columns
    if any(column.null_count for column in cells):
        raise ValueError("Several spaces in a row are one delimiter.")
    is_padded = not is_spaced and data.find(b" ", start) >= 0
    return [compute.ascii_trim_whitespace(column) if is_padded else column for column in cells]


def _numbered_ids(sources: Any, targets: Any) -> tuple[Ints, Any]:
    """Two rows of positions among the distinct ids, and those ids."""
    import pyarrow as pa

    numbers = in_threads(_whole_numbers, sources.chunks + targets.chunks)
    if all(ends is not None for ends in numbers):
        ids = np.concatenate(numbers).reshape(2, -1)
        if (largest := ids.max()) < 2 * ids.size:  # an id must not size an array
            seen = np.zeros(largest + 1, bool)
            seen[ids] = True
            positions = ids if seen.all() else (seen.cumsum(dtype=np.int32) - 1)[ids]
            return positions, np.flatnonzero(seen)
    encoded = pa.chunked_array(sources.chunks + targets.chunks).dictionary_encode().combine_chunks()
    return encoded.indices.to_numpy().reshape(2, -1), encoded.dictionary.to_pylist()


def _whole_numbers(ids: Any) -> Any:
    """None unless each id is the one spelling of its number: 007 is not 7."""
    from pyarrow import compute

    if not len(ids) or not compute.all(compute.ascii_is_decimal(ids)).as_py():
        return None
    lengths = compute.binary_length(ids)
    from_zero = lengths.filter(compute.starts_with(ids, "0")).to_numpy()
    is_plain = compute.max(lengths).as_py() < 10 and (from_zero == 1).all()
    return ids.cast("int32").to_numpy() if is_plain else None


def _weights(cells: Any, context: Context) -> Floats:
    first = "\n".join(["", *cells[:1000].to_pylist()]).encode()
    if context.options.decimal != "," and _DECIMAL_POINT.search(first):
        chunks = in_threads(lambda chunk: chunk.cast("float64").to_numpy(), cells.chunks)
        return without_missing(np.concatenate(chunks), context.options)
    encoded = cells.dictionary_encode().combine_chunks()
    values = to_numbers(encoded.dictionary.to_pylist(), context.options, str)
    weights: Floats = values[encoded.indices.to_numpy()]
    return weights


def _are_plain(labels: list[str], table: Table, columns: EdgeColumns) -> bool:
    """Whether the general reader would see these same ids, and no rule, header or total."""
    header = table.rows[columns.first_row - 1] if columns.first_row else []
    lines = "\n".join(labels)
    if not {"", *header}.isdisjoint(labels) or _RULE_OR_QUOTE.search(lines):
        return False
    return not _UNTIDY.search(lines) or all(label == tidy(label) for label in labels)
