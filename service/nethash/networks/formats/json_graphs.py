"""Graphs as JSON: node-link data, Cytoscape's elements, adjacency, and ids mapped to graphs."""

import json
from functools import partial
from typing import Any

from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.records import GraphRecords
from nethash.networks.formats.table import table_of
from nethash.networks.formats.tabular import read_table, read_table_parts
from nethash.networks.network import Network
from nethash.support.errors import InputError
from nethash.support.text import tidy
from nethash.support.values import is_count

_ID_FIELDS = ("id", "name", "label", "key")
_GRAPH_KEYS = {"nodes", "links", "edges", "graph", "elements", "adjacency", "edge_index"}


def read_json(text: str, context: Context) -> Parts:
    if '"nethash/' in text[:20_000] and '"scaled_moment"' in text:
        raise InputError("This is a hash file, where a network is needed. Give the network.")
    context.limits.check_edges(text.count(",") // 4)
    try:
        # Numbers stay text, so that a long id is not rounded.
        document = json.loads(text, parse_int=str, parse_float=_decimal, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON is malformed ({error}). Mend it, or export it again.") from None
    context = context.with_options(decimal=context.options.decimal or ".")
    if context.options.split and _is_rows(document):
        yield from read_table_parts(table_of(document), context)
    elif len(graphs := _several_graphs(document)) > 1:
        context.limits.check_networks(len(graphs))
        for name, graph in graphs.items():
            subject = name if isinstance(document, dict) else ""
            yield part(name, partial(_one_of_several, graph, subject, context))
    elif graphs:
        yield _one_of_several(next(iter(graphs.values())), "", context)
    else:
        yield _graph(document, context)


def holds_network(document: dict[str, Any]) -> bool:
    return _is_graph(document) or bool(_several_graphs(document)) or _is_adjacency(document)


def _is_graph(value: Any) -> bool:
    return bool(_fields(value).keys() & _GRAPH_KEYS)


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list) for row in value)


def _several_graphs(document: Any) -> dict[str, Any]:
    if isinstance(document, list):
        is_nested = all(_is_graph(x) or (_is_rows(x) and len(x) > 3) for x in document)
        return {str(k): graph for k, graph in enumerate(document)} if is_nested else {}
    if not isinstance(document, dict) or _is_graph(document) or _is_adjacency(document):
        return {}
    is_map = all(_is_graph(x) or _is_rows(x) or x == [] for x in document.values())
    return {tidy(k): x for k, x in document.items()} if is_map and any(document.values()) else {}


def _one_of_several(graph: Any, subject: str, context: Context) -> Network:
    # Among thousands of short lists, some would start with what looks like a header.
    is_edges = isinstance(graph, list) and all(len(row) < 4 for row in graph)
    network = _graph({"edges": graph} if is_edges else graph, context)
    network.subject = subject
    return network


def _graph(document: Any, context: Context) -> Network:
    if _is_rows(document):
        return read_table(table_of(document), context)
    graph = {"elements": document} if isinstance(document, list) else _fields(document)
    if "nodes" in _fields(graph.get("graph")):
        graph = _fields(graph["graph"])
    if _is_rows(graph.get("edge_index")):
        return read_table(table_of(graph["edge_index"]), context)
    records = GraphRecords(context)
    if graph.get("directed") is False and "adjacency" not in graph:  # that lists each edge twice
        records.direction = "undirected"
    if not _is_graph(graph) and _is_adjacency(document):
        nodes: Any = list(document)
        links: Any = [
            (given if isinstance(given, dict) else {"weight": given}) | {"source": a, "target": b}
            for a, listed in document.items()
            for b, given in _neighbours(listed) or ()
        ]
    else:
        nodes, links = _nodes_and_links(graph)
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(
            "The JSON is not a node-link graph. It needs a list 'nodes', and a list 'links' or "
            "'edges' whose items have a source and a target. Or map each node to all of its "
            "neighbours, or each graph's id to its edges; see `format` in docs/formats.md."
        )
    return _read_links(nodes, [_link(link) for link in links], records)


def _nodes_and_links(graph: dict[str, Any]) -> tuple[Any, Any]:
    elements = graph.get("elements")
    if isinstance(elements, list):
        nodes = [element for element in elements if _is_cytoscape_node(element)]
        return nodes, [element for element in elements if not _is_cytoscape_node(element)]
    graph = _fields(elements) or graph
    nodes = graph.get("nodes", [])
    if isinstance(nodes, dict):  # the JSON Graph Format
        nodes = [_fields(node) | {"id": id} for id, node in nodes.items()]
    lists = graph.get("adjacency", [])
    if isinstance(nodes, list) and _is_rows(lists) and len(lists) == len(nodes):
        pairs = zip(nodes, lists, strict=True)
        links = [_fields(link) | {"source": node} for node, own in pairs for link in own]
        return nodes, [link | {"target": link.get("id")} for link in links]
    return nodes, graph.get("links") or graph.get("edges", graph.get("links"))


def _is_cytoscape_node(element: Any) -> bool:
    return _unwrapped(element) is not element and "source" not in _unwrapped(element)


def _neighbours(listed: Any) -> list[tuple[Any, Any]] | None:
    """Each neighbour with its weight or attributes, from `["b"]`, `[["b", 2]]` or `{"b": 2}`."""
    if isinstance(listed, dict):
        return list(listed.items())
    if not isinstance(listed, list):
        return None
    if all(isinstance(item, list) and len(item) == 2 for item in listed):
        return [(neighbour, weight) for neighbour, weight in listed]
    is_flat = not any(isinstance(item, list | dict) for item in listed)
    return [(neighbour, {}) for neighbour in listed] if is_flat else None


def _is_adjacency(document: Any) -> bool:
    """Numbers could be features or edges too, unless each link has its mirror image."""
    if not isinstance(document, dict):
        return False
    links = set()
    for node, listed in document.items():
        own = _neighbours(listed)
        if own is None or any(str(neighbour) not in document for neighbour, _ in own):
            return False
        links |= {(node, str(neighbour), str(weight)) for neighbour, weight in own}
    are_mappings = all(isinstance(listed, dict) for listed in document.values())
    is_plain = are_mappings or not all(map(is_count, document))
    return bool(links) and (is_plain or all((b, a, weight) in links for a, b, weight in links))


def _read_links(nodes: list[Any], links: list[dict[str, Any]], graph: GraphRecords) -> Network:
    ends = [(_id(link.pop("source", None)), _id(link.pop("target", None))) for link in links]
    used = {end for pair in ends for end in pair if end is not None}
    fields = [_fields(_unwrapped(n)) if isinstance(n, dict) else {"id": n} for n in nodes]
    namings = [[_id(node.get(name)) for node in fields] for name in _ID_FIELDS]
    namings = [ids for ids in namings if any(ids)]
    ids = next((ids for ids in namings if used <= set(ids)), None)
    by_position = nodes and all(is_count(end) and int(end) < len(nodes) for end in used)
    if ids is None and by_position:
        ids = [str(position) for position in range(len(nodes))]
    if ids is None and nodes:
        unknown = min(used - set(namings[0] if namings else ()))
        raise InputError(f"A link names the node {unknown[:40]!r}, which is not listed. Add it.")

    for position, node in enumerate(ids or ()):
        graph.add_node(node, namings[0][position] if namings else None)
    for (source, target), attributes in zip(ends, links, strict=True):
        graph.add_edge(source, target, attributes)
    return graph.network()


def _decimal(text: str) -> str:
    """Spells a JSON value as a label. In JSON, unlike in text, 7.0 is the number 7."""
    return text.removesuffix(".0")


def _fields(value: Any) -> dict[str, Any]:
    return {tidy(key).lower(): v for key, v in value.items()} if isinstance(value, dict) else {}


def _link(link: Any) -> dict[str, Any]:
    if isinstance(link, list):
        return dict(zip(("source", "target", "weight"), link, strict=False))
    fields = _fields(_unwrapped(link))
    if "source" not in fields and "from" in fields:
        fields["source"], fields["target"] = fields.pop("from"), fields.pop("to", None)
    return fields | _fields(fields.get("attributes"))


def _id(value: Any) -> str | None:
    if isinstance(value, dict):  # D3 replaces a link's ends with the nodes themselves
        value = next((value[name] for name in (*_ID_FIELDS, "index") if name in value), None)
    return None if value is None else tidy(str(value))


def _unwrapped(element: Any) -> Any:
    """Cytoscape keeps the fields of a node or an edge under `data`."""
    data = _fields(element).get("data")
    return data if isinstance(data, dict) and data.keys() & {"id", "source"} else element
