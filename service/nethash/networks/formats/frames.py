"""A pandas frame or a Parquet file: a matrix, time series or an edge list."""

from typing import Any

import numpy as np

from nethash.networks.formats.arrays import cell_text, read_array, table_of
from nethash.networks.formats.block import is_undirected
from nethash.networks.formats.context import Context, Parts, damaged
from nethash.networks.formats.edge_columns import find_columns, key_columns, named_header
from nethash.networks.formats.edge_list import from_columns
from nethash.networks.formats.matrix import in_label_order
from nethash.networks.formats.numbers import without_missing
from nethash.networks.formats.series import correlate
from nethash.networks.formats.tabular import read_table_parts
from nethash.networks.network import Network, real_weights
from nethash.support.arrays import Floats
from nethash.support.errors import InputError


def read_frame(frame: Any, context: Context) -> Parts:
    frame = _with_keys_as_columns(frame)
    options, names = context.options, [str(name) for name in frame.columns]
    head = table_of([names, *frame.head(500).astype(object).to_numpy().tolist()])
    square = len(frame) == len(names) and set(map(str, frame.index)) == set(names)
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    listed_edges = (
        options.format == "edgelist" or options.source or named_header(head, options) == 0
    )
    narrow = len(names) < min(10, len(frame)) and options.format != "matrix"
    if (listed_edges and not square) or (narrow and not options.correlate):
        yield from _read_edge_frame(frame, head, context)
    elif not numeric:
        yield from _read_as_table(frame, context)
    else:
        values = without_missing(frame.to_numpy(float, copy=True, na_value=np.nan), options)
        index = [str(label) for label in frame.index]
        if options.correlate:
            context.limits.check_edges(values.size)
            yield correlate(values, index, names, context)
        elif len(frame) != len(names):
            yield from read_array(values, context)
        else:
            yield _square(values, frame.index, names)


def _with_keys_as_columns(frame: Any) -> Any:
    """An index that repeats, as after set_index("subject"), holds data and not row labels."""
    index = frame.index
    is_keyed = index.nlevels > 1 or not index.is_unique
    names = [name for name in index.names if name is not None and name not in frame.columns]
    if is_keyed and names and len(frame) != len(frame.columns):
        return frame.reset_index(names).reset_index(drop=True)
    return frame


def _square(values: Floats, index: Any, names: list[str]) -> Network:
    """Rows that are only numbered in order label nothing, unless symmetry shows that they do."""
    rows = [str(label) for label in index]
    counts_up = any(rows == [*map(str, range(k, k + len(rows)))] for k in (0, 1))
    if not counts_up or rows == names:
        return in_label_order(values, rows, names)
    as_given = in_label_order(values, None, names)
    reordered = in_label_order(values, rows, names)
    if is_undirected(as_given.matrix[None]):
        return as_given
    is_default = type(index).__name__ == "RangeIndex" and index.name is None
    return as_given if is_default and not is_undirected(reordered.matrix[None]) else reordered


def _read_as_table(frame: Any, context: Context) -> Parts:
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return read_table_parts(table_of([list(map(str, frame.columns)), *rows]), context)


def _read_edge_frame(frame: Any, head: Any, context: Context) -> Parts:
    import pandas as pd

    if all(map(str.isdigit, head.rows[0])):  # pandas' own numbering
        head.rows[0] = [f"column {name}" for name in range(1, len(head.rows[0]) + 1)]
    columns = find_columns(head, context.options.model_copy(update={"header": True}))
    if key_columns(columns):
        yield from _read_as_table(frame, context)
        return
    ends = frame.iloc[:, [columns.source, columns.target]]
    if ends.isna().any(axis=None):
        raise InputError("Some rows of the frame lack a source or a target. Drop them.")
    if all(dtype.kind == "i" for dtype in ends.dtypes):
        ids = ends.to_numpy(np.int64).ravel("F")
    else:
        ids = np.array([cell_text(x) for x in ends.astype(object).to_numpy().ravel("F")], object)
    positions, labels = pd.factorize(ids)
    weights = None
    if columns.weight is not None:
        column = frame.iloc[:, columns.weight]
        weights = real_weights(column.astype(object).where(column.notna(), np.nan).to_numpy())
        weights = without_missing(weights, context.options)
    sources, targets = positions.reshape(2, -1)
    yield from_columns(sources, targets, weights, labels, head, columns, context)


def read_parquet(data: bytes, context: Context) -> Parts:
    import pyarrow
    from pyarrow import parquet

    with damaged("Parquet file"):
        layout = parquet.read_metadata(pyarrow.BufferReader(data))
        # Not from each column chunk's metadata: asking for a damaged one aborts the process.
        columns = [layout.schema.column(index) for index in range(layout.num_columns)]
        if any(column.max_repetition_level for column in columns):
            raise InputError("The Parquet file has columns of lists. Save one number to a cell.")
        groups = [layout.row_group(index) for index in range(layout.num_row_groups)]
        cells = sum(max(group.num_rows, 0) for group in groups) * len(columns)
        context.limits.check_edges(cells // 3)  # an edge record takes about three
        context.unpack(max(8 * cells, sum(group.total_byte_size for group in groups)))
        # As dictionaries, a long text that repeats takes its room only once.
        texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=texts)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return read_frame(frame, context)
