"""The data sets of TU and OGB: one file of edges for many graphs, and side files that part them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.numbers import is_missing, is_number, to_numbers
from nethash.networks.formats.records import build, is_count, numbered_nodes
from nethash.networks.formats.side_files import Role
from nethash.networks.network import Network
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError

Sides = Mapping[Role, str]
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
    weights = _ogb_weights(sides, len(ends) // 2, context.with_options(decimal="."))
    labels, stops = _labels(sides, len(node_counts)), np.cumsum(edge_counts)
    for index, (nodes, label) in enumerate(zip(node_counts.tolist(), labels, strict=True)):
        own = slice(stops[index] - edge_counts[index], stops[index])
        records = ends.reshape(-1, 2)[own], None if weights is None else weights[own]
        name = str(index) if len(labels) > 1 else ""
        yield part(name, partial(_graph, *records, nodes, label, context))


def _ogb_weights(sides: Sides, edges: int, context: Context) -> Floats | None:
    if "weights" not in sides or context.options.weight == "none":
        return None
    context.limits.check_edges(sides["weights"].count("\n"))
    if len(cells := _cells(sides["weights"])) != edges:
        raise InputError("OGB's edge_weight.csv has not one weight for each edge. Copy it again.")
    return to_numbers(cells, context.options, lambda edge: f"Weight {edge + 1}")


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
    return cell if not abs(number) < 2**53 else int(number) if number.is_integer() else number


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
