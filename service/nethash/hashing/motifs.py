"""The small connected graphs that a hash counts."""

import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nethash.support.errors import InputError

Edges = tuple[tuple[int, int], ...]
MotifLike = str | Sequence[Sequence[int]]

DEFAULT_MOTIFS = ("triangle", "vshape")
EXACT_MOTIFS = ("triangle", "vshape", "threestar", "fourcycle")
NAMED_MOTIFS = {
    "triangle": "0-1,1-2,0-2",
    "vshape": "0-1,0-2",
    "threestar": "0-1,0-2,0-3",
    "fourcycle": "0-1,1-2,2-3,0-3",
    "threepath": "0-1,1-2,2-3",
    "paw": "0-1,1-2,0-2,0-3",
    "diamond": "0-1,1-2,2-3,0-3,0-2",
    "fourclique": "0-1,0-2,0-3,1-2,1-3,2-3",
    "fourstar": "0-1,0-2,0-3,0-4",
    "fourpath": "0-1,1-2,2-3,3-4",
    "fivecycle": "0-1,1-2,2-3,3-4,0-4",
    "bowtie": "0-1,1-2,0-2,0-3,3-4,0-4",
    "house": "0-1,1-2,2-3,3-4,0-4,1-4",
    "fiveclique": "0-1,0-2,0-3,0-4,1-2,1-3,1-4,2-3,2-4,3-4",
}
_EDGE_LIST = re.compile(r"\w+-\w+(,\w+-\w+){0,19}")


@dataclass(frozen=True)
class Motif:
    name: str
    nodes: int
    edges: int
    copies: tuple[Edges, ...]
    """Every way to lay the motif on the nodes 0 to `nodes` − 1."""


@functools.lru_cache(maxsize=256)
def motif(text: str) -> Motif:
    """A motif by name, or by an edge list such as `0-1,1-2`. Equal shapes get the same name."""
    copies = _copies(NAMED_MOTIFS.get(text, text))
    name = text
    if text not in NAMED_MOTIFS:
        known = (name for name in NAMED_MOTIFS if motif(name).copies == copies)
        name = next(known, ",".join(f"{i}-{j}" for i, j in copies[0]))
    return Motif(name, 1 + max(j for _, j in copies[0]), len(copies[0]), copies)


def motif_names(motifs: str | Iterable[MotifLike]) -> tuple[str, ...]:
    """Standard names, in the order given, without repeats."""
    given = [motifs] if isinstance(motifs, str) else motifs
    texts = [
        one if isinstance(one, str) else ",".join("-".join(map(str, edge)) for edge in one)
        for one in given
    ]
    if not texts:
        raise InputError(f"No motif was given. Name at least one, such as {DEFAULT_MOTIFS[0]}.")
    return tuple(dict.fromkeys(motif(text).name for text in texts))


def _copies(edge_list: str) -> tuple[Edges, ...]:
    edge_list = edge_list.replace(" ", "")
    if not _EDGE_LIST.fullmatch(edge_list):
        raise InputError(
            f"{edge_list[:40]!r} is not a motif. Use one of {', '.join(NAMED_MOTIFS)}, or an "
            "edge list such as 0-1,1-2,2-3."
        )
    edges = {frozenset(edge.split("-")) for edge in edge_list.split(",")}
    nodes = sorted(frozenset().union(*edges))
    reached = {nodes[0]}
    for _ in nodes:
        reached = reached.union(*(edge for edge in edges if edge & reached))
    if not 3 <= len(nodes) <= 5 or len(reached) < len(nodes) or min(map(len, edges)) < 2:
        raise InputError(
            f"The motif {edge_list[:40]} cannot be used. Give a connected graph on 3 to 5 nodes "
            "with no self-loops."
        )
    copies = set()
    for order in itertools.permutations(nodes):
        pairs = (sorted(map(order.index, edge)) for edge in edges)
        copies.add(tuple(sorted((i, j) for i, j in pairs)))
    return tuple(sorted(copies))
