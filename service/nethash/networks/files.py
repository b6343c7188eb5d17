"""Reads a file's bytes, in any format."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from nethash.networks.folders import is_folder, read_bytes, skipped_note, sorted_out
from nethash.networks.formats import archives, detect
from nethash.networks.formats.adjacency import read_adjacency_list, read_lgl, read_sif
from nethash.networks.formats.arrays import read_npy, read_npz
from nethash.networks.formats.benchmark_sets import read_ogb, read_tu
from nethash.networks.formats.context import Context, Parts, within
from nethash.networks.formats.fast_tables import LARGE, read_regular_table
from nethash.networks.formats.frames import read_parquet
from nethash.networks.formats.graph6 import read_graph6
from nethash.networks.formats.graph_texts import read_gdf, read_gml, read_matrix_market, read_pajek
from nethash.networks.formats.json_graphs import read_json
from nethash.networks.formats.matlab import read_mat
from nethash.networks.formats.neuroimaging import read_afni, read_cifti, read_gifti
from nethash.networks.formats.node_tables import add_listed_nodes
from nethash.networks.formats.r_files import read_r
from nethash.networks.formats.series import already_a_network
from nethash.networks.formats.sheets import read_xlsx
from nethash.networks.formats.side_files import Exists, Role, described_file, side_files
from nethash.networks.formats.table import split_table
from nethash.networks.formats.tabular import read_table_parts
from nethash.networks.formats.text import decode
from nethash.networks.formats.xml_graphs import read_xml_graphs
from nethash.networks.network import Network
from nethash.support.errors import InputError

_BINARY_READERS = {
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "cifti": read_cifti,
    "xlsx": read_xlsx,
    "r": read_r,
    "parquet": read_parquet,
}
_TEXT_READERS = {
    "mtx": read_matrix_market,
    "graphml": read_xml_graphs,
    "gexf": read_xml_graphs,
    "gml": read_gml,
    "pajek": read_pajek,
    "json": read_json,
    "afni": read_afni,
    "gifti": read_gifti,
    "gdf": read_gdf,
    "sif": read_sif,
    "adjlist": read_adjacency_list,
    "graph6": read_graph6,
    "lgl": read_lgl,
}
_MAY_HOLD_SERIES = ("table", "matrix", "mtx", "json", "gifti")
_CALLED = {"afni": "an AFNI connectivity matrix", "edgelist": "an edge list"}
_HEAD = 100_000
_DEEPEST_ARCHIVE = 2


@dataclass(frozen=True)
class File:
    """A file's content. It can travel to a worker that does not share the disk."""

    name: str
    data: bytes
    sides: dict[Role, "File"] = field(default_factory=dict)
    """The files beside it that are read with it."""
    describes: str | None = None
    """The file of edges beside it, if this one is only a side file."""

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "File":
        path = Path(path)
        if is_folder(path):  # one that may not be entered
            return cls(path.name, read_bytes(path))
        return cls.among(
            path.name,
            lambda name: os.path.exists(path.parent / name),  # noqa: PTH110
            lambda name: read_bytes(path.parent / name),
        )

    @classmethod
    def among(cls, name: str, exists: Exists, read: Callable[[str], bytes]) -> "File":
        """A file of a folder or an archive, with its side files."""
        sides = {role: cls(side, read(side)) for role, side in side_files(name, exists).items()}
        return cls(name, read(name), sides, described_file(name, exists))


def read_file(file: File, context: Context, depth: int = 0) -> Parts:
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
    data, stated = archives.gunzipped(file.data, context), context.options.format
    kind = detect.binary_format(data)
    if kind == "npz" and file.name.lower().endswith(".zip") and stated != "npz":
        kind = "zip"  # a zip of .npy files and an .npz differ in nothing but the name
    if kind in (None, "zip"):
        detect.refuse_foreign(data)
    if kind == "zip":
        yield from _read_zip(data, context, depth)
        return
    if stated in _BINARY_READERS or (
        not kind and file.name.endswith(".mat") and b"\0" in data[:20]
    ):
        kind = stated or "mat"  # MATLAB v4 has no signature
    if kind:
        yield from _labelled(_BINARY_READERS[kind](data, context), kind)
    elif file.sides.keys() & {"owners", "edge_counts"} and stated in (None, "tu"):
        sides = {
            role: decode(archives.gunzipped(side.data, context))[0]
            for role, side in file.sides.items()
        }
        read, kind = (read_tu, "tu") if "owners" in sides else (read_ogb, "ogb")
        yield from _labelled(read(decode(data)[0], sides, context), kind)
    elif stated == "tu":
        raise InputError("A TU data set needs NAME_graph_indicator.txt beside NAME_A.txt.")
    elif file.name.rpartition("/")[2] == "edge.csv.gz" and not stated:
        raise InputError(
            "OGB keeps many graphs in an edge.csv.gz, and num-edge-list.csv.gz parts them. Give "
            "the whole raw folder, or its zip. For one network, use `format=edgelist`."
        )
    else:
        yield from _read_text(data, file.name, context)


def _read_text(data: bytes, name: str, context: Context) -> Parts:
    options = context.options
    plain = len(data) > LARGE and data.isascii() and b"\0" not in data and b"\n" in data[:_HEAD]
    text, notes = decode(data[:_HEAD] if plain else data, options.encoding)
    kind = options.format or detect.text_format(text[:_HEAD], name)
    if options.correlate and kind not in _MAY_HOLD_SERIES:
        raise already_a_network(_CALLED.get(kind, "a graph"))
    network = read_regular_table(data if plain else text.encode(), kind, context)
    if network is None and plain:
        text, notes = decode(data, options.encoding)
    if network:
        parts: Parts = iter([network])
    elif kind in _TEXT_READERS:
        parts = _labelled(_TEXT_READERS[kind](text, context), kind)
    else:
        parts = read_table_parts(split_table(text, context), context)
    for found in parts:
        if isinstance(found, Network):
            found.notes[:0] = notes
        yield found


def _labelled(result: Any, kind: str) -> Parts:
    for found in result if isinstance(result, Iterator) else [result]:
        if isinstance(found, Network):
            found.format = kind
        yield found


def _read_zip(data: bytes, context: Context, depth: int) -> Parts:
    if depth >= _DEEPEST_ARCHIVE:
        raise InputError("The archives are nested too deeply. Unpack the outer one first.")
    archive = archives.open_zip(data)
    names = set(archive.namelist())
    context.limits.check_networks(len(names))
    files = sorted_out(names)
    members = [name for name, is_side_file in files.items() if not is_side_file]
    if not members:
        raise InputError("The zip archive holds no files to read. Check that it is the right one.")
    skipped = [name for name, is_side_file in files.items() if is_side_file]
    notes = [skipped_note(skipped)] if skipped else []

    def read_member(name: str) -> Parts:
        unpacked = partial(archives.read_member, archive, context=context)
        yield from read_file(File.among(name, names.__contains__, unpacked), context, depth + 1)

    for name in members:
        for found in within(name, read_member(name)):
            if isinstance(found, Network):
                found.notes, notes = found.notes + notes, []
            yield found
