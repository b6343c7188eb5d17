"""Decides whether a table is a matrix, an edge list or many networks.

A regular table is read without making an object of each cell. Its first lines decide the layout,
by the general reader's rules. Anything irregular further down sends the whole file to the general
reader, so the two cannot disagree.
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from nethash.networks.formats.adjacency import advice_if_ragged, read_if_ragged
from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.edge_columns import (
    EdgeColumns,
    commented_header,
    ends_by_name,
    may_be_types,
    named_header,
)
from nethash.networks.formats.edge_list import (
    LEAST_RECORDS,
    EdgeList,
    edge_records,
    read_edge_index,
    read_edge_list,
    recur_across,
)
from nethash.networks.formats.matrix import Block, find_block, read_block, read_matrix
from nethash.networks.formats.records import SUBJECT_KEY
from nethash.networks.formats.shapes import already_a_network, unflattened
from nethash.networks.formats.table import (
    MISSING,
    MOST_TITLE_ROWS,
    SPACE,
    TOTALS,
    Table,
    comment_marks,
    is_missing,
    is_text,
    padded,
    split_table,
    to_numbers,
    without_blank_rows,
    without_missing,
)
from nethash.networks.network import MIN_NODES, Network, Refused, from_dense
from nethash.networks.options import ReadOptions
from nethash.support.arrays import Floats, Ints
from nethash.support.compiled import in_threads, thread_count
from nethash.support.errors import InputError, LimitError
from nethash.support.text import tidy
from nethash.support.values import is_count, simplified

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
        block = find_block(without_blank_rows(table), context)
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
    if options.correlate and names:
        # Regions can be called start and end too, but a series has no column of names.
        has_names = sum(map(is_text, filled.rows[-1])) > 1
        if has_names or len(names) <= _MOST_EDGE_COLUMNS:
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
    is_split = options.split not in (None, "none")
    is_stated = options.format == "edgelist" or options.source or is_split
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


def _as_edge_table(table: Table, context: Context) -> tuple[Table, Context]:
    """The headings of Neo4j and Cytoscape say where their edges are. Other tables are unchanged."""
    header = table.rows[0] if table.rows else []
    if {"_id", "_start", "_end"} <= set(header):
        own = header.index("_id")  # Neo4j lists its nodes first, with an `_id` and no ends
        kept = [k for k, row in enumerate(table.rows) if k == 0 or not any(row[own : own + 1])]
        nodes = context.options.nodes or len(table.rows) - len(kept) or None
        return table.only(kept), context.with_options(nodes=nodes)
    is_stated = context.options.source or ends_by_name(header)
    if "interaction" in header and {"name", "shared name"} & set(header) and not is_stated:
        return _with_names_split(table), context
    return table, context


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
    columns = EdgeColumns(without_blank_rows(table), context)
    keys = columns.key_columns()
    rows, lines = edge_records(columns) if keys else ([], [])
    rows = [padded(row, columns.width) for row in rows]
    if not (keys := columns.split or _dividing(keys, rows, columns)):
        yield read_edge_list(table, context)
        return
    names = columns.names or [columns.name(c) for c in range(columns.width)]
    groups = defaultdict(list)
    for index, row in enumerate(rows):
        if blank := [columns.name(c) for c in keys if is_missing(row[c])]:
            raise InputError(f"Line {lines[index]} has no {blank[0]}. Fill it in, or remove it.")
        groups[tuple(row[c] for c in keys)].append(index)
    context.limits.check_networks(len(groups))
    by_subject = _is_subject(names[keys[0]])
    regions = len({row[end] for row in rows for end in columns.ends})
    source, target = (str(end + 1) for end in columns.ends)
    context = context.with_options(header=True, source=source, target=target)

    def read(key: tuple[str, ...]) -> Network:
        records = [rows[index] for index in groups[key]]
        own = len({row[end] for row in records for end in columns.ends})
        # Subjects share an atlas, so a region without edges in one of them is still a node.
        shared = by_subject and regions / 2 < own < regions and not context.options.nodes
        stated = context.with_options(nodes=regions) if shared else context
        numbers = [0, *(lines[index] for index in groups[key])]
        single = replace(columns.table, rows=[names, *records], lines=numbers, comments=[])
        network = read_edge_list(single, stated)
        network.subject = key[0] if by_subject else ""
        if shared:
            message = f"Given all {regions} of the table's nodes; it names {own}."
            network.note("shared-nodes", message)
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
        if subject or recur_across(key, rows, [*columns.ends, *kept]):
            kept.append(key)
    return kept if any(row[key] != rows[0][key] for key in kept for row in rows) else []


def _word(heading: str, value: str) -> str:
    """A subject's id as it is, and anything else as a BIDS entity."""
    if _is_subject(heading):
        return value
    name = simplified(heading).removesuffix("id") or "id"
    prefix = _ENTITIES.get(name, name) + "-"
    return prefix + value.removeprefix(prefix)


# Below this, the general reader is done with an edge list before PyArrow has loaded.
LARGE = 300_000
_HEAD = 20_000
_LAYOUT_OPTIONS = (
    "header", "labels", "delimiter", "decimal", "comment", "encoding", "source", "target", "split",
)  # fmt: skip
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
    if width <= MIN_NODES or any(getattr(context.options, n) is not None for n in _LAYOUT_OPTIONS):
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
    columns = EdgeColumns(table, context)
    if columns.key_columns() or (columns.target == 1 and may_be_types(table.rows[1:])):
        return None
    above = head.splitlines(keepends=True)[: table.lines[columns.first_row] - 1]
    start = sum(map(len, above))
    if any(data.find(mark.encode(), start) >= 0 for mark in comment_marks(context)):
        return None
    cells = _split_columns(data, start, table.delimiter, columns.width)
    context.limits.check_edges(len(cells[0]))
    ends, labels = _numbered_ids(cells[columns.source], cells[columns.target])
    if isinstance(labels, list) and not _are_plain(labels, columns):
        return None
    if any(simplified(column[-1].as_py()) in TOTALS for column in cells):
        return None
    weights = None if columns.weight is None else _weights(cells[columns.weight], context.options)
    return EdgeList(ends[0], ends[1], weights, labels, columns).network()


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


def _weights(cells: Any, options: ReadOptions) -> Floats:
    first = "\n".join(["", *cells[:1000].to_pylist()]).encode()
    if options.decimal != "," and _DECIMAL_POINT.search(first):
        chunks = in_threads(lambda chunk: chunk.cast("float64").to_numpy(), cells.chunks)
        return without_missing(np.concatenate(chunks), options)
    encoded = cells.dictionary_encode().combine_chunks()
    values = to_numbers(encoded.dictionary.to_pylist(), options, str)
    weights: Floats = values[encoded.indices.to_numpy()]
    return weights


def _are_plain(labels: list[str], columns: EdgeColumns) -> bool:
    """Whether the general reader would see these same ids, and no rule, header or total."""
    header = columns.table.rows[columns.first_row - 1] if columns.first_row else []
    lines = "\n".join(labels)
    if not {"", *header}.isdisjoint(labels) or _RULE_OR_QUOTE.search(lines):
        return False
    return not _UNTIDY.search(lines) or all(label == tidy(label) for label in labels)
