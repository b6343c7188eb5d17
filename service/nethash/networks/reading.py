"""The one way in for Python, the command line and uploads."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from nethash.networks import folders
from nethash.networks.formats import adjacency, frames, graph_sets, graph_texts, neuroimaging
from nethash.networks.formats.arrays import read_array, read_npy, read_npz
from nethash.networks.formats.context import Context, Parts, within
from nethash.networks.formats.frames import read_frame
from nethash.networks.formats.json_graphs import read_json
from nethash.networks.formats.records import GraphRecords
from nethash.networks.formats.shapes import already_a_network
from nethash.networks.formats.sheets import add_listed_nodes, read_xlsx
from nethash.networks.formats.table import split_table
from nethash.networks.formats.tabular import LARGE, read_regular_table, read_table_parts
from nethash.networks.formats.text import (
    binary_format,
    decode,
    foreign_format,
    gunzipped,
    open_zip,
    read_member,
)
from nethash.networks.network import Network, Refused, isolated_nodes, weights_of
from nethash.networks.options import ReadOptions, SizeLimits
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted, listed

_BINARY_READERS = {
    "npy": read_npy,
    "npz": read_npz,
    "mat": neuroimaging.read_mat,
    "cifti": neuroimaging.read_cifti,
    "xlsx": read_xlsx,
    "r": frames.read_r,
    "parquet": frames.read_parquet,
}
_TEXT_READERS = {
    "mtx": graph_texts.read_matrix_market,
    "graphml": graph_texts.read_xml_graphs,
    "gexf": graph_texts.read_xml_graphs,
    "gml": graph_texts.read_gml,
    "pajek": graph_texts.read_pajek,
    "json": read_json,
    "afni": neuroimaging.read_afni,
    "gifti": neuroimaging.read_gifti,
    "gdf": graph_texts.read_gdf,
    "sif": adjacency.read_sif,
    "adjlist": adjacency.read_adjacency_list,
    "graph6": graph_sets.read_graph6,
    "lgl": adjacency.read_lgl,
}
_MAY_HOLD_SERIES = ("table", "matrix", "mtx", "json", "gifti")
_CALLED = {"afni": "an AFNI connectivity matrix", "edgelist": "an edge list"}
_HEAD = 100_000
_DEEPEST_ARCHIVE = 2
_DEFAULTS = Context()
_MATRIX_MARKET = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
_COMMENT_LINES = re.compile(r"(\s*+([#%]|//|```).*+)*+\s*+")
_GML_START = re.compile(r"(?is)((creator|version|comment)\s.*?\b)?graph\s*\[")
_XML_START = re.compile(r"<(\?xml|!|(\w+:)?(graphml|gexf|GIFTI)\b)")
_JSON_START = re.compile(r'\{\s*["}]|\[\s*[\[{\]]')
# Not .net or .mtx, which bare edge lists have too. Pajek and Matrix Market declare themselves.
_BY_SUFFIX = {name: name for name in ("sif", "adjlist", "lgl", "gdf", "gml", "graphml", "gexf")}
_BY_SUFFIX |= dict.fromkeys(("g6", "s6", "graph6", "sparse6"), "graph6")
_BY_SUFFIX |= {"json": "json", "paj": "pajek"}
_TELLING_SUFFIX = re.compile(rf"\.({'|'.join(_BY_SUFFIX)})(\.txt)?(\.gz|\.bz2|\.xz)?$")


@dataclass(frozen=True)
class File:
    """A file's content. It can travel to a worker that does not share the disk."""

    name: str
    data: bytes
    sides: dict[str, "File"] = field(default_factory=dict)
    """The files beside it that are read with it, by their roles."""
    describes: str | None = None
    """The file of edges beside it, if this one is only a side file."""

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "File":
        path = Path(path)
        return cls.among(
            path.name,
            lambda name: os.path.exists(path.parent / name),  # noqa: PTH110
            lambda name: folders.read_bytes(path.parent / name),
        )

    @classmethod
    def among(cls, name: str, exists: folders.Exists, read: Callable[[str], bytes]) -> "File":
        """A file of a folder or an archive, with its side files."""
        sides = {
            role: cls(side, read(side)) for role, side in folders.side_files(name, exists).items()
        }
        return cls(name, read(name), sides, folders.described_file(name, exists))


def _read_file(load: Callable[[], File], context: Context, depth: int = 0) -> Parts:
    file = load()
    if file.describes and not context.options.format:
        raise InputError(
            f"This is a side file, which only describes {file.describes}. Give that instead. If it "
            f"is a network of its own, say of which kind with `format`."
        )
    try:
        for found in _read_content(file, context, depth):
            if isinstance(found, Network) and (nodes := file.sides.get("nodes")):
                add_listed_nodes(found, nodes.name.rpartition("/")[2], nodes.data, context)
            yield found
    except InputError:
        raise
    except Exception as error:  # it must not stop the other files, and its text may quote this one
        raise InputError(
            f"The reader failed on this file ({type(error).__name__}). Export it as CSV, and "
            "report the fault."
        ) from None


def _read_content(file: File, context: Context, depth: int) -> Parts:
    data, stated = gunzipped(file.data, context), context.options.format
    kind = binary_format(data)
    if kind == "npz" and file.name.lower().endswith(".zip") and stated != "npz":
        kind = "zip"  # a zip of .npy files and an .npz differ in nothing but the name
    if kind in (None, "zip") and (foreign := foreign_format(data)):
        raise InputError(f"This is {foreign[0]}, which nethash does not read. {foreign[1]}")
    if kind == "zip":
        return _read_zip(data, context, depth)
    if stated in _BINARY_READERS:
        kind = stated
    elif not kind and file.name.endswith(".mat") and b"\0" in data[:20]:
        kind = "mat"  # version 4 has no signature
    if kind:
        return _labelled(_BINARY_READERS[kind](data, context), kind)
    if file.sides.keys() & {"owners", "edge_counts"} and stated in (None, "tu"):
        unpacked = {role: gunzipped(side.data, context) for role, side in file.sides.items()}
        sides = {role: decode(content)[0] for role, content in unpacked.items()}
        if "owners" in sides:
            return _labelled(graph_sets.read_tu(decode(data)[0], sides, context), "tu")
        return _labelled(graph_sets.read_ogb(decode(data)[0], sides, context), "ogb")
    if stated == "tu":
        raise InputError("A TU data set needs NAME_graph_indicator.txt beside NAME_A.txt.")
    if file.name.rpartition("/")[2] == "edge.csv.gz" and not stated:
        raise InputError(
            "OGB keeps many graphs in an edge.csv.gz, and num-edge-list.csv.gz parts them. Give "
            "the whole raw folder, or its zip. For one network, use `format=edgelist`."
        )
    return _read_text(data, file.name, context)


def _read_text(data: bytes, name: str, context: Context) -> Parts:
    options = context.options
    plain = len(data) > LARGE and data.isascii() and b"\0" not in data and b"\n" in data[:_HEAD]
    text, notes = decode(data[:_HEAD] if plain else data, options.encoding)
    kind = options.format or _text_format(text[:_HEAD], name)
    if options.correlate and kind not in _MAY_HOLD_SERIES:
        raise already_a_network(_CALLED.get(kind, "a graph"))
    if network := read_regular_table(data if plain else text.encode(), kind, context):
        return _labelled(network, None, notes)
    if plain:
        text, notes = decode(data, options.encoding)
    if kind in _TEXT_READERS:
        return _labelled(_TEXT_READERS[kind](text, context), kind, notes)
    return _labelled(read_table_parts(split_table(text, context), context), None, notes)


def _text_format(head: str, name: str) -> str:
    """`table` stands for a matrix or an edge list, which only the whole table tells apart."""
    if suffix := _TELLING_SUFFIX.search(name.lower()):
        return _BY_SUFFIX[suffix[1]]
    if _MATRIX_MARKET.match(head):
        return "mtx"
    if neuroimaging.AFNI_START.match(head):
        return "afni"
    adjacency.refuse_if_lgl(head)
    comments = _COMMENT_LINES.match(head)
    head = head[comments.end() :] if comments else head
    if graph_sets.is_graph6(head):
        return "graph6"
    if _XML_START.match(head):
        if "<GIFTI" in head:
            return "gifti"
        return "gexf" if re.search(r"<(\w+:)?gexf\b", head) else "graphml"
    if _JSON_START.match(head):
        return "json"
    if head.lower().startswith(("*vertices", "*network")):
        return "pajek"
    if head[:8].lower() in ("nodedef>", "edgedef>"):
        return "gdf"
    if _GML_START.match(head):
        return "gml"
    return "adjlist" if adjacency.has_headed_lists(head) else "table"


def _labelled(result: Any, kind: str | None, notes: Sequence[Note] = ()) -> Parts:
    parts = result if isinstance(result, Iterator) else [result]
    for found in parts:
        if isinstance(found, Network):
            found.format = kind or found.format
            found.notes[:0] = notes
        yield found


def _read_zip(data: bytes, context: Context, depth: int) -> Parts:
    if depth >= _DEEPEST_ARCHIVE:
        raise InputError("The archives are nested too deeply. Unpack the outer one first.")
    archive = open_zip(data)
    names = set(archive.namelist())
    context.limits.check_networks(len(names))
    files = folders.sorted_out(names)
    members = [name for name, is_side_file in files.items() if not is_side_file]
    if not members:
        raise InputError("The zip archive holds no files to read. Check that it is the right one.")
    skipped = [name for name, is_side_file in files.items() if is_side_file]
    notes = [folders.skipped_note(skipped)] if skipped else []
    unpacked = partial(read_member, archive, context=context)
    for name in members:
        load = partial(File.among, name, names.__contains__, unpacked)
        for found in within(name, _read_file(load, context, depth + 1)):
            if isinstance(found, Network):
                found.notes, notes = found.notes + notes, []
            yield found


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
    context = Context(read or _DEFAULTS.options, limits or _DEFAULTS.limits)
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
        file = source if isinstance(source, File) else File("", source)
        yield from _read_file(lambda: file, context)
    elif isinstance(source, str | os.PathLike) and Path(source).is_dir():
        for path in folders.expand_folders([Path(source)]):
            parts = _read_file(partial(File.load, path), context)
            yield from within(path.relative_to(source).as_posix(), parts)
    elif isinstance(source, str | os.PathLike):
        yield from _read_file(partial(File.load, source), context)
    elif isinstance(source, np.ndarray) or sparse.issparse(source):
        yield from read_array(source.A if isinstance(source, np.matrix) else source, context)
    elif "networkx" in libraries and hasattr(source, "edges"):
        records = GraphRecords(context)
        for node in source:
            records.add_node(node)
        for edge in source.edges(data=True):
            records.add_edge(*edge)
        yield records.network()
    elif "igraph" in libraries and hasattr(source, "es"):
        records = GraphRecords(context)
        for vertex in source.vs:
            records.add_node(vertex.index, vertex.attributes().get("name"))
        for edge in source.es:
            given = {name: value for name, value in edge.attributes().items() if value is not None}
            records.add_edge(edge.source, edge.target, given)
        yield records.network()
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
