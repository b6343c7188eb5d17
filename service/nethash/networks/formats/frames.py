"""Data frames: those of pandas and Parquet, and R's files, which hold matrices and graphs too."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from nethash.networks.formats.arrays import check_indices, label_order, read_array
from nethash.networks.formats.context import Context, Parts, choose, damaged, within
from nethash.networks.formats.edge_columns import EdgeColumns, named_header
from nethash.networks.formats.edge_list import EdgeList
from nethash.networks.formats.matrix import in_label_order
from nethash.networks.formats.records import GraphRecords
from nethash.networks.formats.shapes import correlate, is_undirected
from nethash.networks.formats.table import table_of, table_of_frame, without_missing
from nethash.networks.formats.tabular import read_table_parts
from nethash.networks.formats.text import R_START
from nethash.networks.network import MIN_NODES, Network, real_weights
from nethash.support.arrays import Floats
from nethash.support.errors import InputError
from nethash.support.values import cell_text


def read_frame(frame: Any, context: Context) -> Parts:
    # An index that repeats, as after set_index("subject"), holds data and not row labels.
    keys = [name for name in frame.index.names if name is not None and name not in frame.columns]
    is_keyed = frame.index.nlevels > 1 or not frame.index.is_unique
    if is_keyed and keys and len(frame) != len(frame.columns):
        frame = frame.reset_index(keys).reset_index(drop=True)
    options, names = context.options, [str(name) for name in frame.columns]
    head = table_of([names, *frame.head(500).astype(object).to_numpy().tolist()])
    square = len(frame) == len(names) and set(map(str, frame.index)) == set(names)
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    has_ends = options.format == "edgelist" or options.source or named_header(head, options) == 0
    narrow = len(names) < min(10, len(frame)) and options.format != "matrix"
    if (has_ends and not square) or (narrow and not options.correlate):
        yield from _read_edge_frame(frame, head, context)
    elif not numeric:
        is_labelled = square and frame.index.dtype.kind != "i"
        if is_labelled and (order := label_order(names, _texts(frame.index))):
            frame = frame.iloc[order]  # the table keeps only the columns' labels
        yield from read_table_parts(table_of_frame(frame), context)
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


def _read_edge_frame(frame: Any, head: Any, context: Context) -> Parts:
    import pandas as pd

    if all(map(str.isdigit, head.rows[0])):  # pandas' own numbering
        head.rows[0] = [f"column {name}" for name in range(1, len(head.rows[0]) + 1)]
    context = context.with_options(header=True)
    columns = EdgeColumns(head, context)
    if columns.key_columns():
        yield from read_table_parts(table_of_frame(frame), context)
        return
    ends = frame.iloc[:, list(columns.ends)]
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
    yield EdgeList(sources, targets, weights, labels, columns).network()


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


@dataclass
class _Igraph:
    fields: Any
    """Node count, whether directed, sources, targets, four indexes, and the attributes."""
    attributes: Any

    def network(self, context: Context) -> Network:
        count, is_directed, sources, targets = self.fields[:4]
        of_nodes, of_edges = (dict(named or {}) for named in self.fields[8][2:4])
        nodes, graph = int(count[0]), GraphRecords(context)
        context.declare(nodes, len(sources))
        context.limits.check_edges(len(sources))
        graph.direction = "directed" if is_directed[0] else "undirected"
        names = _texts(of_nodes.get("name"))
        for node in range(nodes):
            graph.add_node(node, names[node] if names else None)
        for edge, (source, target) in enumerate(zip(sources, targets, strict=True)):
            given = {name: values[edge] for name, values in of_edges.items()}
            graph.add_edge(int(source), int(target), given)
        return graph.network()


def read_r(data: bytes, context: Context) -> Parts:
    if not R_START.match(data):  # the library would unpack anything else without a limit
        raise InputError("This is not an R data file. Check `format`, or leave it out.")
    try:
        from rdata import conversion, parser
    except ImportError:
        raise InputError(
            "This is an R data file (.rds or .RData). To read it, install the extra: pip install "
            "'nethash[formats]'. Or export it as CSV."
        ) from None

    # R stores 1:n as its two ends, which the parser spells out.
    expansions = {
        name: partial(_checked_sequence, expand, context) if b"compact" in name else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    workspace = data.startswith(b"RD")
    with damaged("R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, whose plain content is enough
        parsed = parser.parse_data(
            data, altrep_constructor_dict=expansions, extension=".rda" if workspace else ".rds"
        )
        _make_names_unique(parsed.object)
        content = conversion.convert(parsed, {**conversion.DEFAULT_CLASS_MAP, "igraph": _Igraph})
    if workspace or (isinstance(content, Mapping) and not _is_cohort(content)):
        objects = {str(name): value for name, value in content.items()}
        candidates = [name for name, value in objects.items() if _may_be_network(value)]
        content = objects[choose("variable", candidates, context.options.variable, list(objects))]
    elif isinstance(content, Mapping) and context.options.variable in content:
        content = content[context.options.variable]
    if not isinstance(content, Mapping | list):
        yield from _read_value(content, context)
        return
    context.limits.check_networks(len(content))
    named = content.items() if isinstance(content, Mapping) else enumerate(content)
    for name, value in named:
        yield from within(str(name), _read_value(value, context))


def _checked_sequence(expand: Any, context: Context, state: Any) -> Any:
    context.unpack(8 * max(int(state.value[0]), 0))
    return expand(state)


def _make_names_unique(root: Any) -> None:
    """Renames a list's or a frame's repeats as R would, since they become a mapping's keys."""
    waiting = [root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list | tuple):
            waiting += item
        elif hasattr(item, "attributes"):
            waiting += item.value, item.attributes
            if item.info.type.name == "VEC" and (names := _names_attribute(item)):
                names.value = list(_unique(names.value))


def _names_attribute(item: Any) -> Any:
    pair = item.attributes
    while pair and pair.tag:
        if (pair.tag.referenced_object or pair.tag).value.value == b"names":
            return pair.value[0]
        pair = pair.value[1]
    return None


def _unique(names: list[Any]) -> Iterator[Any]:
    taken, times = {name.value for name in names}, Counter[bytes]()
    for name in names:
        text = name.value
        while times[name.value] and text in taken:
            text = b"%b.%d" % (name.value or b"", times[name.value])
            times[name.value] += text in taken
        taken.add(text)
        times[name.value] += 1
        yield replace(name, value=text)


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "Dim" if isinstance(value, SimpleNamespace) else "shape", ()))


def _is_cohort(content: Any) -> bool:
    """Whether a list holds nothing but graphs, or networks of one size."""
    values = content.values() if isinstance(content, Mapping) else content
    if values and all(isinstance(value, _Igraph) for value in values):
        return True
    shapes = set(map(_shape, values))
    return len(shapes) == 1 and len(shapes.pop()) == 2


def _may_be_network(value: Any) -> bool:
    if isinstance(value, Mapping | list):
        return _is_cohort(value)
    shape = _shape(value)
    return isinstance(value, _Igraph) or (len(shape) > 1 and max(shape) >= MIN_NODES)


def _read_value(value: Any, context: Context) -> Parts:
    labels = None
    with damaged("R object"):
        if isinstance(value, _Igraph):
            yield value.network(context)
            return
        if isinstance(value, Mapping):
            raise InputError("This R list is no network. Save a matrix, a frame or an igraph.")
        if isinstance(value, SimpleNamespace) and hasattr(value, "p"):  # from the Matrix package
            value, labels = _sparse_with_labels(value, context)
        elif hasattr(value, "dims") and value.ndim == 2:  # an array with dimnames
            value = value.to_pandas()
        elif hasattr(value, "dims"):
            value, labels = _stack_with_labels(value, context)
    if hasattr(value, "columns"):
        context.limits.check_edges(value.size // 3)
        yield from read_frame(value, context)
    else:
        array = value if sparse.issparse(value) else np.asanyarray(value)
        yield from read_array(array, context, labels)


def _sparse_with_labels(value: Any, context: Context) -> tuple[Any, list[str] | None]:
    context.limits.check_nodes(int(max(value.Dim)))
    weights = getattr(value, "x", np.ones(len(value.i)))
    matrix = check_indices(sparse.csc_array((weights, value.i, value.p), _shape(value)))
    names = getattr(value, "Dimnames", (None, None))
    rows, columns = map(_texts, names.values() if isinstance(names, Mapping) else names)
    if order := label_order(rows, columns):
        matrix = matrix[:, order]
    return matrix, rows or columns


def _stack_with_labels(stack: Any, context: Context) -> tuple[Any, list[str] | None]:
    cells = stack.to_numpy()
    names = [_texts(stack.coords[axis]) if axis in stack.coords else None for axis in stack.dims]
    axes = [k for k in range(cells.ndim) if k != context.options.axis]
    if context.options.correlate:  # of a series' two axes, only the regions' is usually named
        named = [names[k] for k in axes if names[k]]
        return cells, named[0] if len(named) == 1 else None
    squares = [(i, j) for i, j in combinations(axes, 2) if cells.shape[i] == cells.shape[j] > 1]
    alike = [(i, j) for i, j in squares if names[i] and set(names[i] or ()) == set(names[j] or ())]
    if len(pairs := alike or squares) != 1:
        return cells, None
    rows, columns = pairs[0]
    if order := label_order(names[rows], names[columns]):
        cells = cells.take(order, axis=columns)
    return cells, names[rows] or names[columns]


def _texts(names: Any) -> list[str] | None:
    return None if names is None else [str(name) for name in np.asarray(names).tolist()]
