"""Many graphs: graph6 and sparse6 with one on each line, and the data sets of TU and OGB."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context, Parts, numbered_parts, part
from nethash.networks.formats.records import build, numbered_nodes
from nethash.networks.formats.table import is_missing, is_number, to_numbers
from nethash.networks.network import Network
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError
from nethash.support.values import is_count

_LINE = re.compile(r"(?:>>(?:graph6|sparse6)<<)?(:?)([?-~]+)")
_FIRST = ord("?")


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
    return numbered_parts(lines, partial(_read_line, context=context), context)


def _graph6_length(nodes: int) -> int:
    return (nodes * (nodes - 1) // 2 + 5) // 6


def _declared_nodes(code: str) -> tuple[int, int]:
    """The node count, and how many characters it takes."""
    start = min(len(code) - len(code.lstrip("~")), 2)  # each ~ announces a longer number
    end = (1, 4, 8)[start]
    nodes = 0
    for character in code[start:end]:
        nodes = 64 * nodes + ord(character) - _FIRST
    return nodes, end


def _read_line(line: str, context: Context) -> Network:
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


Sides = Mapping[str, str]
"""The texts of the side files that part one file of edges into graphs, by their roles."""
_MOST_LABELS = 20


def read_tu(edges: str, sides: Sides, context: Context) -> Parts:
    context.limits.check_edges(edges.count("\n") + sides["owners"].count("\n"))
    owners = numbered_nodes(_cells(sides["owners"]), None, "a TU graph indicator")
    cells = _cells(edges)
    if len(cells) % 2 or not len(owners):
        raise InputError("The TU data set has an incomplete edge, or no nodes. Copy it again.")
    ends = numbered_nodes(cells, len(owners), "the graph indicator").reshape(-1, 2)
    if (owners[ends[:, 0]] != owners[ends[:, 1]]).any():
        raise InputError("An edge joins two graphs. Check that both TU files are of one data set.")

    graphs, members = _groups(owners)
    context.limits.check_networks(len(graphs))
    labels = _labels(sides, len(graphs))
    edges_of = dict(zip(*_groups(owners[ends[:, 0]]), strict=True))
    for graph, nodes, label in zip(graphs, members, labels, strict=True):
        own = np.searchsorted(nodes, ends[edges_of.get(graph, [])])
        yield part(str(graph + 1), partial(_graph, own, None, len(nodes), label, context))


def read_ogb(edges: str, sides: Sides, context: Context) -> Parts:
    context.limits.check_edges(edges.count("\n"))
    context.limits.check_networks(sides["edge_counts"].strip().count("\n") + 1)
    ends, edge_counts, node_counts = (
        _whole_numbers(text) for text in (edges, sides["edge_counts"], sides.get("node_counts", ""))
    )
    if len(edge_counts) != len(node_counts) or len(ends) != 2 * sum(edge_counts.tolist()):
        raise InputError(
            "OGB's edge.csv, num-edge-list.csv and num-node-list.csv do not agree. Copy the whole "
            "raw folder again."
        )
    context.declare(sum(node_counts.tolist()), len(ends) // 2)
    context = context.with_options(decimal=".")
    weights = None
    if "weights" in sides and context.options.weight != "none":
        context.limits.check_edges(sides["weights"].count("\n"))
        if len(cells := _cells(sides["weights"])) != len(ends) // 2:
            raise InputError("OGB's edge_weight.csv has not one weight per edge. Copy it again.")
        weights = to_numbers(cells, context.options, lambda edge: f"Weight {edge + 1}")
    labels, stops = _labels(sides, len(node_counts)), np.cumsum(edge_counts)

    def read(index: int) -> Network:
        own = slice(stops[index] - edge_counts[index], stops[index])
        records = ends.reshape(-1, 2)[own], None if weights is None else weights[own]
        return _graph(*records, int(node_counts[index]), labels[index], context)

    return numbered_parts(range(len(labels)), read, context)


def _graph(
    ends: Ints, weights: Floats | None, nodes: int, labels: list[str], context: Context
) -> Network:
    if ends.max(initial=-1) >= nodes:
        raise InputError(f"An edge names a node past the graph's {nodes:,}. Copy the files again.")
    network = build(ends[:, 0], ends[:, 1], weights, nodes, None, context)
    if len(labels) > _MOST_LABELS:
        network.note("labels-skipped", f"Each graph has {len(labels)} labels, so none was kept.")
    else:
        names = ["label"] if len(labels) == 1 else [f"label_{k + 1}" for k in range(len(labels))]
        pairs = zip(names, labels, strict=True)
        network.metadata = {name: _value(cell) for name, cell in pairs if not is_missing(cell)}
    return network


def _labels(sides: Sides, graphs: int) -> list[list[str]]:
    if "labels" not in sides:
        return [[]] * graphs
    lines = sides["labels"].strip().split("\n")
    if len(lines) != graphs:
        raise InputError(
            f"The data set has {graphs:,} graphs, and its file of labels {len(lines):,} lines. "
            "Copy them again, or move that file away."
        )
    return [[cell.strip() for cell in line.split(",")] for line in lines]


def _value(cell: str) -> Any:
    try:
        number = float(cell) if is_number(cell) else np.nan
    except ValueError:
        return cell
    if not abs(number) < 2**53:
        return cell
    return int(number) if number.is_integer() else number


def _cells(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _whole_numbers(text: str) -> Ints:
    cells = _cells(text)
    if (odd := next((cell for cell in cells if not is_count(cell)), None)) is not None:
        raise InputError(f"{odd[:30]!r} is not a whole number, as OGB requires. Copy it again.")
    return np.array(cells, dtype=np.int64)


def _groups(keys: Ints) -> tuple[Ints, list[Ints]]:
    """The distinct keys, and the positions of each in rising order."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return distinct, np.split(order, starts[1:]) if len(keys) else []
