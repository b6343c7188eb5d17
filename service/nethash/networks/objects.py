"""Reads networks that are already in memory. A library is known by its name, not imported."""

from typing import Any

import numpy as np
from scipy import sparse

from nethash.errors import InputError
from nethash.networks.formats.arrays import read_array
from nethash.networks.formats.context import Context, Parts
from nethash.networks.formats.frames import read_frame
from nethash.networks.formats.records import GraphRecords
from nethash.networks.network import Network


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
        yield from read_frame(source, context)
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
