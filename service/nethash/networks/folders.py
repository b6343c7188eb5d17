"""Finds the files to read, and tells which only describe others, mostly by their names."""

import glob
import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from nethash.networks.formats.json_graphs import holds_network
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted, listed


def read_bytes(path: Path) -> bytes:
    try:
        if is_folder(path):
            os.scandir(path).close()  # says why it could not be entered
        return path.read_bytes()
    except OSError as error:
        if isinstance(error, FileNotFoundError) and path.is_symlink():
            raise InputError(_no_content(path)) from None
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise InputError(f"Cannot read {path}: {error.strerror}. Check {remedy}.") from None


def is_folder(path: Path) -> bool:
    """Unlike `Path.is_dir`, this does not raise below a folder that may not be entered."""
    return os.path.isdir(path)  # noqa: PTH112


def _no_content(link: Path) -> str:
    target = link.readlink()
    if "annex" in target.parts:
        return (
            f"{link} is a link with no content: DataLad or git-annex has not fetched the file. Run "
            "datalad get, or git annex get, on it."
        )
    return f"{link} is a link with no content: {target} does not exist. Mend it, or mount its disk."


_SIDECAR_NAME = re.compile(
    r"(participants|phenotype|samples)\.tsv|changes|citation\.cff"
    r"|.*_(sessions|scans|events|dseg|outliers|motion|channels|confounds_\w+)\.tsv(\.gz)?"
    r"|.*_(physio|physioevents|stim|beh|blood|aslcontext|electrodes|optodes)\.tsv(\.gz)?"
    r"|.*\.(bval|bvec|html|svg|png|jpg|jpeg|pdf|log|md|toml|ya?ml|bib|tex)",
    re.IGNORECASE,
)
# As Gephi and Netzschleuder write it.
_NODE_TABLE_START = re.compile(rb'(?i)(\xef\xbb\xbf)?("?id"?[,;\t]"?label\b(?!.*source)|# index, )')
_HASH_KEYS = {"hash", "motifs"}
_LARGEST_SIDECAR = 2**20


def expand_folders(paths: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    """The paths, with each folder replaced by the networks below it, in name order."""
    for path in expand_patterns(paths):
        yield from (file for file, is_sidecar in files_below(path) if not is_sidecar)


def expand_patterns(paths: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    """Does for `*.csv` what a shell would have, as those of Windows do not.

    A side file is left out where its file of edges is given too.
    """
    found: list[Path] = []
    for given in paths:
        path = os.fspath(given)
        is_pattern = glob.has_magic(path) and not os.path.lexists(path)
        matches = sorted(glob.glob(path, recursive=True)) if is_pattern else []  # noqa: PTH207
        found += map(Path, matches or [path])
    names = {path.as_posix() for path in found}
    return (path for path in found if not described_file(path.as_posix(), names.__contains__))


def files_below(path: Path) -> list[tuple[Path, bool]]:
    """Each file, and whether it is a sidecar. A file that is given by name never is."""
    if not is_folder(path):
        return [(path, False)]
    names = set(_walk(path, PurePosixPath(), frozenset()))
    files = [
        (path / name, is_side_file or is_sidecar(name, (path / name).open))
        for name, is_side_file in sorted_out(names).items()
    ]
    if all(sidecar for _, sidecar in files):
        raise InputError(f"The folder {path} holds no files to read. Check the path.")
    return files


def sorted_out(names: Collection[str]) -> dict[str, bool]:
    """Whether each file is a side file. Those that are read with another are left out."""
    exists = names.__contains__
    taken = {side for name in names for side in side_files(name, exists).values()}
    kept = sorted(name for name in names if name not in taken and not _is_clutter(name))
    return {name: bool(described_file(name, exists)) for name in kept}


def _is_clutter(name: str) -> bool:
    path = PurePosixPath(name)
    return (
        name.endswith("/")
        or any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.parts)
        or path.name.lower().startswith(("readme", "licence", "license"))
        or path.name.lower() in ("thumbs.db", "desktop.ini")
    )


def skipped_note(paths: Sequence[str]) -> Note:
    names = listed([Path(path).name for path in paths], 3)
    message = f"Skipped {counted(len(paths), 'file')} that only describe others: {names}."
    return Note(code="sidecars-skipped", message=message)


def is_sidecar(name: str, open_file: Callable[[Literal["rb"]], IO[bytes]]) -> bool:
    """Whether a file only describes others, as BIDS's JSON files and tables do."""
    path = PurePosixPath(name)
    is_questionnaire = path.parent.name.lower() == "phenotype" and path.suffix.lower() == ".tsv"
    if is_questionnaire or _SIDECAR_NAME.fullmatch(path.name):
        return True
    if path.suffix.lower() not in (".json", ".csv", ".tsv"):
        return False
    try:
        with open_file("rb") as stream:
            if path.suffix.lower() != ".json":
                return bool(_NODE_TABLE_START.match(stream.read(200)))
            document = json.loads(stream.read(_LARGEST_SIDECAR))
    except Exception:
        return False  # its reader will say what is wrong with it
    if not isinstance(document, dict):
        return False
    return not document.keys() & _HASH_KEYS and not holds_network(document)


def _walk(folder: Path, prefix: PurePosixPath, above: frozenset[Path]) -> Iterator[str]:
    """Enters linked folders too, but none that leads back to a folder above it."""
    real = folder.resolve()
    if real in above:
        return
    try:
        with os.scandir(folder) as listing:
            names = [entry.name for entry in listing if not entry.name.startswith(".")]
    except OSError:
        yield str(prefix)
        return
    for name in names:
        if is_folder(folder / name):
            yield from _walk(folder / name, prefix / name, above | {real})
        else:
            yield str(prefix / name)


Exists = Callable[[str], bool]

_TU = r"(.*)_A(\.txt(?:\.gz)?)"
_OGB = r"(.*/|)edge(\.csv(?:\.gz)?)"
_READ_WITH: list[tuple[str, str, str]] = [
    (_TU, "owners", r"\1_graph_indicator\2"),
    (_TU, "labels", r"\1_graph_labels\2"),
    (r"(.*)\.edges", "owners", r"\1.graph_idx"),  # Network Repository's copies of TU's sets
    (r"(.*)\.edges", "labels", r"\1.graph_labels"),
    (_OGB, "edge_counts", r"\1num-edge-list\2"),
    (_OGB, "node_counts", r"\1num-node-list\2"),
    (_OGB, "labels", r"\1graph-label\2"),
    (_OGB, "weights", r"\1edge_weight\2"),
]
_DESCRIBES = [
    (r"(.*)_(?:graph|node|edge)_(?:indicator|labels|attributes)(\.txt(?:\.gz)?)", r"\1_A\2"),
    (r"(.*)\.(?:circles|(?:ego)?feat|featnames|nodes|types|(?:graph|node|link)_\w+)", r"\1.edges"),
    (r"(.*/|)(?:num-|node[-_]|edge[-_]|graph[-_])[^/]*(\.csv\.gz)", r"\1edge\2"),
    (r"(.*/|)(?:num-\w+-list|(?:node|edge|graph)-(?:feat|label))\.csv", r"\1edge.csv"),
    (r"(.*/|)(?:(?:split|mapping|processed)/.*|RELEASE_v\d+\.txt)", r"\1raw/edge.csv.gz"),
    (r"(.*)(?:target|features|gprops)\.(?:csv|json)", r"\1edges.csv"),
    (r"(.*)target\.csv", r"\1edges.json"),
    (r"(.*)-(?:department-|node-)?labels(\.txt(?:\.gz)?)", r"\1\2"),
    (r"(.*/|)(?:meta|ent)\.([^./]+)[^/]*", r"\1out.\2"),  # KONECT
    (r"(.*)\.content", r"\1.cites"),
    (r"(.*)\.node", r"\1.edge"),  # BrainNet Viewer
]
_NODES_FOR_EDGES = [
    (edges, nodes)
    for edges in ("edges", "links", "ties", "edgelist", "edge_list", "edge-list")
    for nodes in ("nodes", "vertices", "nodelist", "node_list", "node-list")
] + [("tij", "metadata"), ("contacts", "metadata")]  # SocioPatterns
_TABLE = re.compile(r".*\.(csv|tsv|txt|dat|xlsx)(\.gz)?", re.IGNORECASE | re.DOTALL)


def side_files(name: str, exists: Exists) -> dict[str, str]:
    """The files that are read together with this one."""
    candidates = [
        (role, match.expand(side))
        for pattern, role, side in _READ_WITH
        if (match := re.fullmatch(pattern, name, re.DOTALL))
    ]
    candidates += [("nodes", side) for side in _reworded(name, _NODES_FOR_EDGES)]
    return {role: side for role, side in candidates if exists(side)}


def described_file(name: str, exists: Exists) -> str | None:
    """The file of edges that this one only describes."""
    candidates = [
        match.expand(main)
        for pattern, main in _DESCRIBES
        if (match := re.fullmatch(pattern, name, re.DOTALL))
    ]
    candidates += _reworded(name, [(nodes, edges) for edges, nodes in _NODES_FOR_EDGES])
    return next(filter(exists, candidates), None)


def _reworded(name: str, swaps: list[tuple[str, str]]) -> Iterator[str]:
    """A table's name with one word swapped for another, in the same letter case."""
    folder, slash, own = name.rpartition("/")
    if not _TABLE.fullmatch(own):
        return
    for word, other in (swap for swap in swaps if swap[0] in own.lower()):
        for case in (str.lower, str.title, str.upper):
            before, found, after = own.rpartition(case(word))
            if found:
                yield folder + slash + before + case(other) + after
