"""GML. Repeated edges are read whether or not the file declares a multigraph."""

import html
import re
from typing import Any

from nethash.errors import InputError
from nethash.networks.formats.context import Context, Parts
from nethash.networks.formats.records import GraphRecords, each_graph

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]"]|[^\s\[\]"]+')
_KEYWORDS = ("graph", "node", "edge", "directed")
Pairs = list[tuple[str, Any]]


def read_gml(text: str, context: Context) -> Parts:
    context.limits.check_edges(text.count("[") // 2)
    graphs = []
    for key, items in _parse(text):
        if key != "graph" or not isinstance(items, list):
            continue
        graphs.append(graph := GraphRecords(context))
        directed = any(key == "directed" and value != "0" for key, value in items)
        graph.direction = "directed" if directed else "undirected"
        for kind, pairs in items:
            if not isinstance(pairs, list):
                continue
            fields = {name: value for name, value in pairs if isinstance(value, str)}
            if kind == "node":
                label = fields.get("label", fields.get("name"))
                graph.add_node(fields.get("id", label), label)
            elif kind == "edge":
                graph.add_edge(fields.pop("source", None), fields.pop("target", None), fields)
    if not graphs:
        raise InputError("The GML file has no `graph [ ... ]` block. Export it again.")
    context.limits.check_networks(len(graphs))
    return each_graph(graphs)


def _parse(text: str) -> Pairs:
    open_lists: list[Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif token in ("]", '"') or (key is None and token == "[") or len(open_lists) > 100:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"Line {line}: an unexpected {token[:20]} in the GML. Mend it.")
        elif key is None:
            key = token.lower() if token.lower() in _KEYWORDS else token
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"')[:4000])
            open_lists[-1].append((key, value))
            if token == "[":
                open_lists.append(value)
            key = None
    if len(open_lists) > 1 or key is not None:
        raise InputError("The GML file ends in the middle of a block. Copy it again, whole.")
    return open_lists[0]
