"""Which files only describe a file of edges beside them. Only their names tell."""

import re
from collections.abc import Callable, Iterator
from typing import Literal

Role = Literal["owners", "labels", "edge_counts", "node_counts", "nodes", "weights"]
Exists = Callable[[str], bool]

_TU = r"(.*)_A(\.txt(?:\.gz)?)"
_OGB = r"(.*/|)edge(\.csv(?:\.gz)?)"
_READ_WITH: list[tuple[str, Role, str]] = [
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


def side_files(name: str, exists: Exists) -> dict[Role, str]:
    """The files that are read together with this one."""
    candidates: list[tuple[Role, str]] = [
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
    for word, other in swaps if _TABLE.fullmatch(own) else ():
        for case in (str.lower, str.title, str.upper) if word in own.lower() else ():
            before, found, after = own.rpartition(case(word))
            if found:
                yield folder + slash + before + case(other) + after
