"""Reads networks that are already in memory. A library is known by its name, not imported."""

from typing import Any

import numpy as np
from scipy import sparse

from nethash.errors import InputError
from nethash.networks.formats.arrays import cell_text, read_array, table_of
from nethash.networks.formats.context import Context, Parts
from nethash.networks.formats.edge_columns import find_columns, named_header
from nethash.networks.formats.edge_list import from_columns
from nethash.networks.formats.matrix import in_label_order
from nethash.networks.formats.numbers import without_missing
from nethash.networks.formats.records import GraphRecords
from nethash.networks.formats.tabular import read_table
from nethash.networks.network import Network, real_weights


def read_object(source: Any, context: Context) -> Parts:
    if isinstance(source, np.ndarray):
        yield from read_array(source.A if isinstance(source, np.matrix) else source, context)
        return
    libraries = {base.__module__.partition(".")[0] for base in type(source).__mro__}
    if sparse.issparse(source):
        yield from read_array(source, context)
    elif "networkx" in libraries and hasattr(source, "edges"):
        yield _read_networkx(source, context)
    elif "igraph" in libraries and hasattr(source, "es"):
        yield _read_igraph(source, context)
    elif "pandas" in libraries and hasattr(source, "columns"):
        yield from _read_frame(source, context)
    else:
        yield from read_array(_as_array(source), context)


def _as_array(source: Any) -> Any:
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError("The rows have different lengths. Give a square matrix.") from None
    if not array.ndim:
        raise InputError(
            f"A {type(source).__name__} is not a network. Give a path, a NumPy array, a SciPy "
            "sparse matrix, a NetworkX or igraph graph, or a pandas frame."
        )
    return array


def _read_networkx(graph: Any, context: Context) -> Network:
    records = GraphRecords(context)
    for node in graph:
        records.add_node(node)
    for source, target, attributes in graph.edges(data=True):
        records.add_edge(source, target, attributes)
    return records.network()


def _read_igraph(graph: Any, context: Context) -> Network:
    records = GraphRecords(context)
    for vertex in graph.vs:
        records.add_node(vertex.index, vertex.attributes().get("name"))
    for edge in graph.es:
        given = {name: value for name, value in edge.attributes().items() if value is not None}
        records.add_edge(edge.source, edge.target, given)
    return records.network()


def _read_frame(frame: Any, context: Context) -> Parts:
    options, names = context.options, [str(name) for name in frame.columns]
    head = table_of([names, *frame.head(500).astype(object).to_numpy().tolist()])
    square = len(frame) == len(names) and set(map(str, frame.index)) == set(names)
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    listed_edges = (
        options.format == "edgelist" or options.source or named_header(head, options) == 0
    )
    narrow = len(names) < min(10, len(frame)) and options.format != "matrix"
    if (listed_edges and not square) or (narrow and not options.correlate):
        yield _read_edge_frame(frame, head, context)
    elif not numeric:
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        yield read_table(table_of([names, *rows]), context)
    else:
        values = without_missing(frame.to_numpy(float, copy=True, na_value=np.nan), options)
        index = [str(label) for label in frame.index]
        if options.correlate or len(frame) != len(names):
            yield from read_array(values, context, index if options.axis == 1 else names)
        else:
            yield in_label_order(values, index, names)


def _read_edge_frame(frame: Any, head: Any, context: Context) -> Network:
    import pandas as pd

    if all(map(str.isdigit, head.rows[0])):  # pandas' own numbering
        head.rows[0] = [f"column {name}" for name in range(1, len(head.rows[0]) + 1)]
    columns = find_columns(head, context.options.model_copy(update={"header": True}))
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
    return from_columns(sources, targets, weights, labels, head, columns, context)
