"""The one way in for Python, the command line and uploads."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field
from scipy import sparse

from nethash.networks.files import File, read_file
from nethash.networks.folders import expand_folders
from nethash.networks.formats.arrays import read_array
from nethash.networks.formats.context import Context, Parts, within
from nethash.networks.formats.frames import read_frame
from nethash.networks.formats.records import GraphRecords
from nethash.networks.network import Network, Refused, isolated_nodes, weights_of
from nethash.networks.options import ReadOptions, SizeLimits
from nethash.networks.prepare import MIN_NODES, symmetrized
from nethash.support.errors import InputError
from nethash.support.models import Model, Note
from nethash.support.words import counted, listed


def read_networks(
    source: Any, read: ReadOptions | None = None, limits: SizeLimits | None = None
) -> Parts:
    """Read every network in a file, a folder, a file's bytes or an object, before any recipe.

    It takes what `read_network` takes, and `limits` bound what the source may declare. Each network
    has its `part`. A part that cannot be read comes with an `error` instead of a matrix, and a
    source that cannot be read at all raises `InputError`.

    Examples
    --------
    >>> stack = np.stack([nethash.simulate("Flat", 20, seed=seed) for seed in range(3)])
    >>> [network.part for network in nethash.read_networks(stack)]
    ['0', '1', '2']
    """
    context = Context(read or ReadOptions(), limits or SizeLimits())
    count = 0
    for count, found in enumerate(_parts(source, context), 1):
        context.limits.check_networks(count)
        if isinstance(found, Network):
            stated = context.options.nodes
            if stated and stated != found.nodes:
                message = f"`nodes` is {stated:,}, but the matrix has {found.nodes:,}. Correct it."
                found = Refused(found.part, InputError(message))
            elif context.options.split not in (None, "none") and found.format != "edgelist":
                message = "Only a table of edges has columns for `split`. Leave it out."
                found = Refused(found.part, InputError(message))
            else:
                context.limits.check_nodes(found.nodes)
        if isinstance(found, Refused) and not found.part:
            raise found.error
        yield found
    if not count:
        raise InputError("The stack holds no networks. Check that it is the right file.")


def read_network(source: Any, read: ReadOptions | None = None) -> Network:
    """Read one network as it is, before any recipe. Use this to check how a file is understood.

    It takes anything that `hash_network` takes, and `read` overrides what the reader guesses. The
    result has a `matrix`, `labels`, `nodes`, `edges`, `format` and `notes`.

    Examples
    --------
    >>> network = nethash.read_network("scans/sub-01.csv")
    >>> network.format, network.nodes
    ('matrix', 100)
    """
    parts = read_networks(source, read)
    found, second = next(parts), next(parts, None)
    if second:
        raise InputError(
            f"There are several networks here ({listed([found.part, second.part])}, ...), where "
            "one is needed. Use hash_networks for a hash of each, or hash_scans to pool them."
        )
    if isinstance(found, Refused):
        raise found.error
    return found


def note_oddities(network: Network) -> None:
    """Remarks that take another pass over the network, for callers that show notes."""
    if isolated := len(isolated_nodes(network.matrix)):
        network.note("isolated-nodes", f"{counted(isolated, 'node')} with no edges, kept.")
    weights = weights_of(network.matrix)
    lowest = weights.min(initial=0)
    if lowest < 0 and np.count_nonzero(weights < 0) == np.count_nonzero(weights == lowest) > 2:
        network.note(
            "possible-missing-marker",
            f"Every negative cell is {lowest:g}. If that means no value, use `missing={lowest:g}`.",
        )


def _parts(source: Any, context: Context) -> Parts:
    libraries = {base.__module__.partition(".")[0] for base in type(source).__mro__}
    if isinstance(source, bytes | File):
        yield from read_file(source if isinstance(source, File) else File("", source), context)
    elif isinstance(source, str | os.PathLike) and Path(source).is_dir():
        for path in expand_folders([Path(source)]):
            yield from within(path.relative_to(source).as_posix(), _parts_of_path(path, context))
    elif isinstance(source, str | os.PathLike):
        yield from _parts_of_path(Path(source), context)
    elif isinstance(source, np.ndarray) or sparse.issparse(source):
        yield from read_array(source.A if isinstance(source, np.matrix) else source, context)
    elif "networkx" in libraries and hasattr(source, "edges"):
        yield _read_networkx(source, context)
    elif "igraph" in libraries and hasattr(source, "es"):
        yield _read_igraph(source, context)
    elif "pandas" in libraries and hasattr(source, "columns"):
        yield from read_frame(source, context)
    else:
        yield from read_array(_as_array(source), context)


def _parts_of_path(path: Path, context: Context) -> Parts:
    yield from read_file(File.load(path), context)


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


class Inspection(Model):
    file: str
    part: str
    format: str
    nodes: int
    edges: int = Field(description="Pairs with a non-zero weight in either direction.")
    notes: list[Note]


def inspect_source(
    path: Path, options: ReadOptions
) -> Iterator[tuple[str, Inspection | InputError]]:
    """Yields each network's label, and what it is or why it cannot be read."""
    file = str(path).encode(errors="replace").decode()
    try:
        for found in read_networks(path, options):
            label = f"{file}#{found.part}" if found.part else file
            yield label, found.error if isinstance(found, Refused) else _inspect(file, found)
    except InputError as error:
        yield file, error


def _inspect(file: str, network: Network) -> Inspection:
    note_oddities(network)
    network.notes += symmetrized(network.matrix, "max")[1]
    edges = network.edges
    if network.nodes < MIN_NODES or not edges:
        network.note("cannot-hash", f"A hash needs at least {MIN_NODES} nodes and one edge.")
    return Inspection(
        file=file,
        part=network.part,
        format=network.format,
        nodes=network.nodes,
        edges=edges,
        notes=network.notes,
    )
