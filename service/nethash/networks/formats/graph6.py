"""graph6 and sparse6, with one graph on each line."""

import re
from functools import partial

import numpy as np

from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.records import build
from nethash.networks.network import Network
from nethash.support.arrays import Ints
from nethash.support.errors import InputError

_LINE = re.compile(r"(?:>>(?:graph6|sparse6)<<)?(:?)([?-~]+)")
_FIRST, _LONG = ord("?"), "~"


def is_graph6(head: str) -> bool:
    first = head.partition("\n")[0].strip()
    if not (match := _LINE.fullmatch(first)):
        return first.startswith((">>graph6<<", ">>sparse6<<", ">>digraph6<<"))
    nodes, used = _declared_nodes(match[2])
    # The head may hold only the start of a large graph's line.
    is_large = used > 1 and len(first) > 60
    return first != match[2] or len(match[2]) - used == _graph6_length(nodes) or is_large


def read_graph6(text: str, context: Context) -> Parts:
    context.limits.check_networks(text.strip().count("\n") + 1)
    lines = [bare for line in text.split("\n") if (bare := line.strip()) and bare[0] not in "#%"]
    for match in filter(None, map(_LINE.fullmatch, lines)):
        if match[1]:
            context.declare(_declared_nodes(match[2])[0], len(match[2]))
    for k, line in enumerate(lines):
        yield part(str(k) if len(lines) > 1 else "", partial(_graph, line, context))


def _graph6_length(nodes: int) -> int:
    return (nodes * (nodes - 1) // 2 + 5) // 6


def _declared_nodes(code: str) -> tuple[int, int]:
    """The node count, and how many characters it takes."""
    start, end = (2, 8) if code.startswith(2 * _LONG) else (1, 4) if code[0] == _LONG else (0, 1)
    nodes = 0
    for character in code[start:end]:
        nodes = 64 * nodes + ord(character) - _FIRST
    return nodes, end


def _graph(line: str, context: Context) -> Network:
    if not (match := _LINE.fullmatch(line)):
        raise InputError(
            "The line is neither graph6 nor sparse6. Copy the file again, or convert a directed or "
            "incremental graph to an edge list."
        )
    is_sparse, code = match[1], match[2]
    nodes, used = _declared_nodes(code)
    context.limits.check_nodes(nodes)
    if len(code) < used or not (is_sparse or len(code) - used == _graph6_length(nodes)):
        raise InputError("The graph6 graph is damaged or cut short. Copy or export it again.")
    context.limits.check_edges(6 * len(code) // (1 + nodes.bit_length() if is_sparse else 1))
    sixes = np.frombuffer(code.encode(), np.uint8)[used:] - _FIRST
    bits = np.unpackbits((sixes[:, None] << 2).astype(np.uint8), axis=1, count=6).ravel()
    sources, targets = (_sparse6_edges if is_sparse else _graph6_edges)(bits, nodes)
    return build(sources, targets, None, nodes, None, context)


def _graph6_edges(bits: Ints, nodes: int) -> tuple[Ints, Ints]:
    """The bits are the upper triangle, column by column."""
    starts = np.append(0, np.arange(nodes).cumsum())
    places = np.flatnonzero(bits[: starts[-1]])
    counts = np.diff(np.searchsorted(places, starts))
    places -= np.repeat(starts[:-1], counts)
    return places.astype(np.int32), np.repeat(np.arange(nodes, dtype=np.int32), counts)


def _sparse6_edges(bits: Ints, nodes: int) -> tuple[Ints, Ints]:
    """A record is a bit that steps to the next node, then a neighbour or a node to jump to."""
    width = 1 + max(nodes - 1, 1).bit_length()
    records = bits[: len(bits) - len(bits) % width].reshape(-1, width)
    named = np.zeros(len(records), np.int64)
    for digits in records.T[1:]:
        named = 2 * named + digits
    steps = records[:, 0].cumsum(dtype=np.int64)
    jumped = np.maximum.accumulate(np.append(0, named - steps))
    current = steps + jumped[:-1]
    is_edge = (named <= current) & (current < nodes)
    return named[is_edge], current[is_edge]
