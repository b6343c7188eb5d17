"""Graphs as text: GML, Pajek, GDF, Matrix Market, GraphML and GEXF.

Repeated edges are read whether or not a file declares a multigraph. NetworkX's GML reader
refuses them, and reads the weight 1e-05 as 1. SciPy's Matrix Market reader reads 0,5 as 0, and
crashes on a stray word in the last line. So neither is used.
"""

import html
import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, get_args
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from scipy import sparse

from nethash.networks.formats.context import Context, Parts, numbered_parts
from nethash.networks.formats.records import Direction, GraphRecords, build, numbered_nodes
from nethash.networks.formats.table import is_text, to_numbers
from nethash.networks.network import Network, from_dense, not_square
from nethash.support.errors import InputError
from nethash.support.text import tidy
from nethash.support.values import is_count

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]"]|[^\s\[\]"]+')
_KEYWORDS = ("graph", "node", "edge", "directed")
Pairs = list[tuple[str, Any]]


def read_gml(text: str, context: Context) -> Parts:
    context.limits.check_edges(text.count("[") // 2)
    graphs = []
    for key, items in _parse_gml(text):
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
    return numbered_parts(graphs, GraphRecords.network, context)


def _parse_gml(text: str) -> Pairs:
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


_WORD = re.compile(r'"([^"]*)"|(\S+)')
Section = list[list[str]]
"""The words of a heading such as *Edges, and then those of each line below it."""


def read_pajek(text: str, context: Context) -> Parts:
    context.limits.check_edges(text.count("\n") + text.count(" ") // 3)
    networks: list[list[Section]] = [[]]
    in_network = True
    for line in text.split("\n"):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if not words or words[0].startswith(("%", "#")):
            continue
        keyword = words[0].lower()
        if keyword == "*network":
            in_network = True
            networks.append([])
        elif keyword in ("*partition", "*vector", "*cluster", "*permutation", "*hierarchy"):
            in_network = False
        elif in_network and keyword.startswith("*"):
            networks[-1].append([[keyword, *words[1:]]])
        elif in_network and networks[-1]:
            networks[-1][-1].append(words)
    networks = [sections for sections in networks if sections] or [[]]
    return numbered_parts(networks, partial(_pajek_network, context=context), context)


def _pajek_network(sections: list[Section], context: Context) -> Network:
    heading = sections[0][0] if sections else []
    if len(heading) < 2 or heading[0] != "*vertices" or not is_count(heading[1]):
        raise InputError("A Pajek network starts with *Vertices and their number. Add that line.")
    nodes = int(heading[1])
    context.limits.check_nodes(nodes)
    context.declare(nodes, sum(len(row) for section in sections for row in section[1:]))
    directed = any(rows and not kind.startswith("*edges") for (kind, *_), *rows in sections[1:])
    records: list[tuple[str, str, str | None]] = []
    for (kind, *_), *rows in sections[1:]:
        found = _pajek_records(kind, rows, nodes)
        if directed and kind.startswith("*edges"):
            found += [(target, source, weight) for source, target, weight in found]
        records += found

    ends = numbered_nodes([end for record in records for end in record[:2]], nodes, "*Vertices")
    if not directed:  # a-b and b-a are records of one edge
        ends = np.sort(ends.reshape(-1, 2)).ravel()
    weights = None
    if context.options.weight != "none" and any(record[2] for record in records):
        cells = [record[2] or "1" for record in records]
        options = context.with_options(decimal=context.options.decimal or ".").options
        weights = to_numbers(cells, options, lambda record: f"Edge {record + 1}")
    named = [row for row in sections[0][1:] if len(row) > 1]
    labels = None
    if len(named) == nodes:
        order = np.argsort(numbered_nodes([row[0] for row in named], nodes, "*Vertices"))
        labels = [named[index][1] for index in order]
    return build(ends[::2], ends[1::2], weights, nodes, labels, context)


def _pajek_records(
    kind: str, rows: list[list[str]], nodes: int
) -> list[tuple[str, str, str | None]]:
    if kind in ("*edgeslist", "*arcslist"):
        return [(row[0], target, None) for row in rows for target in row[1:]]
    if kind in ("*edges", "*arcs") and all(len(row) > 1 for row in rows):
        # Drawing options such as `c Blue` may stand where the weight would.
        return [(r[0], r[1], r[2] if len(r) > 2 and not is_text(r[2]) else None) for r in rows]
    if kind == "*matrix" and len(rows) == nodes and all(len(row) == nodes for row in rows):
        return [
            (str(i), str(j), cell)
            for i, row in enumerate(rows, 1)
            for j, cell in enumerate(row, 1)
            if cell.strip("0.")  # 0.000 is no edge, even if the weights are ignored
        ]
    raise InputError(
        f"The Pajek section {kind[:30]} is unknown, or has an incomplete line. Use *Edges, *Arcs, "
        "*Edgeslist, *Arcslist or a square *Matrix."
    )


_GDF_CELL = re.compile(
    r"""\s*+(?:"((?:[^"]|"")*)"|'((?:[^']|(?<=\w)'(?!\s*+(?:,|$)))*)'|([^,]*+))\s*+(?:,|$)"""
)
_GDF_COLUMN = re.compile(r"""(?:'[^']*+'|"[^"]*+"|\([^()]*+\)|[^,])+""")
_GDF_NO_NUMBER = re.compile(r"\s(varchar|char|text|string|bool|date|time)|^color\b", re.IGNORECASE)
_GDF_DEFAULT = re.compile(r"""\sdefault\s++['"]?([^'"\s]*)""", re.IGNORECASE)


def read_gdf(text: str, context: Context) -> Network:
    context.limits.check_edges(text.count("\n"))
    graph, section = GraphRecords(context), ""
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line[:8].lower() in ("nodedef>", "edgedef>"):
            section = line[:4].lower()
            names, graph.defaults, texts = _gdf_columns(line[8:], context)
            ends = ["node1", "node2"] if "node1" in names else [*names, "", ""][:2]
            unused_defaults = graph.defaults
        elif section and not line.startswith("#") and any(cells := _gdf_cells(line)):
            fields = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
            if section == "node":
                graph.add_node(fields.get("name", cells[0]), fields.get("label"))
                continue
            if any(cells[len(names) :]):
                raise InputError(
                    f"The edge {line[:60]!r} has more cells than edgedef> has columns. Quote any "
                    "cell that holds a comma."
                )
            # The first edge takes the defaults, so that a column which no edge fills still counts.
            fields, unused_defaults = unused_defaults | fields, {}
            source, target = (fields.pop(name, None) for name in ends)
            directed = fields.pop("directed", graph.defaults.get("directed", ""))
            graph.direction = "directed" if directed.lower() in ("true", "1") else "undirected"
            graph.add_edge(source, target, {k: v for k, v in fields.items() if k not in texts})
    if section != "edge":
        raise InputError("The GDF file has no line edgedef>. Copy it again, whole.")
    return graph.network()


def _gdf_cells(line: str) -> list[str]:
    return [tidy("".join(spellings)) for spellings in _GDF_CELL.findall(line)]


def _gdf_columns(line: str, context: Context) -> tuple[list[str], dict[str, str], set[str]]:
    """The names, the defaults, and the columns whose declared type rules them out as weights."""
    names, defaults, texts = [], {}, set()
    for column in (found.strip().strip("'\"") for found in _GDF_COLUMN.findall(line)):
        names.append(name := column.partition(" ")[0].lower())
        if default := _GDF_DEFAULT.search(column):
            defaults[name] = default[1]
        if _GDF_NO_NUMBER.search(column):
            texts.add(name)
    return names, defaults, texts - {"weight", (context.options.weight or "").lower()}


def read_matrix_market(text: str, context: Context) -> Network:
    context.limits.check_edges(text.count("\n"))
    lines = text.strip().split("\n")
    banner = lines[0].lower().split()
    rows = [row for line in lines if (row := line.split()) and not row[0].startswith("%")]
    if "complex" in banner or not rows:
        raise InputError("The Matrix Market file is empty or complex. Give real weights.")
    context = context.with_options(decimal=".")
    if "array" in banner:
        return _matrix_market_array(rows, banner, context)

    nodes = _declared_nodes(rows)
    records = rows if nodes is None else rows[1:]
    width = 2 if "pattern" in banner or not records else min(3, len(records[0]))
    if width < 2 or any(len(record) < width for record in records):
        raise InputError(f"A Matrix Market record lacks one of its {width} cells. Mend the file.")
    ends = numbered_nodes([end for record in records for end in record[:2]], nodes, "the file")
    sources, targets, weights = ends[::2], ends[1::2], None
    if width == 3 and context.options.weight != "none":
        cells = [record[2] for record in records]
        weights = to_numbers(cells, context.options, lambda record: f"Record {record + 1}")
        if "skew-symmetric" in banner:
            sources, targets = np.append(sources, targets), np.append(targets, sources)
            weights = np.append(weights, -weights)
    if nodes is not None:
        context.declare(nodes, len(sources))
        network = build(sources, targets, weights, nodes, None, context)
        if "symmetric" in banner and (sources >= targets).all():  # so nothing is left to guess
            network.matrix = (network.matrix + sparse.tril(network.matrix, -1).T).tocsr()
        return network
    # With nothing to vouch for it, the largest number must not size an array.
    seen, positions = np.unique(np.append(sources, targets), return_inverse=True)
    sources, targets = positions.reshape(2, -1)
    network = build(sources, targets, weights, len(seen), list(seen + 1), context)
    message = "The Matrix Market size line is missing, so isolated nodes are unknown; see `nodes`."
    network.note("no-size-line", message)
    return network


def _declared_nodes(rows: list[list[str]]) -> int | None:
    """The node count, if the first row is a size line."""
    if len(rows[0]) != 3 or not all(map(is_count, rows[0])):
        return None
    height, width, records = map(int, rows[0])
    largest = [
        max((int(row[c]) for row in rows[1:] if c < len(row) and is_count(row[c])), default=0)
        for c in (0, 1)
    ]
    complete = records == len(rows) - 1
    bounds_all = height >= largest[0] and width >= largest[1]
    if not (bounds_all or (complete and height == width) or len(rows[-1]) == 2):
        return None
    if height != width:
        raise not_square((height, width))
    if not complete:
        raise InputError(
            f"The size line declares {records:,} records, but {len(rows) - 1:,} follow. The file "
            "may be cut short; copy it again, or correct that line."
        )
    return height


def _matrix_market_array(rows: list[list[str]], banner: list[str], context: Context) -> Network:
    if len(rows[0]) != 2 or not all(map(is_count, rows[0])):
        raise InputError("A Matrix Market array starts with its two sizes. Restore that line.")
    nodes, width = map(int, rows[0])
    if nodes != width:
        raise not_square((nodes, width))
    context.limits.check_edges(nodes * nodes)
    cells = [cell for row in rows[1:] for cell in row]
    skew = "skew-symmetric" in banner
    triangle = skew or "symmetric" in banner
    side = nodes - 1 if skew else nodes
    expected = side * (side + 1) // 2 if triangle else nodes * nodes
    if len(cells) != expected:
        raise InputError(
            f"The array should hold {expected:,} values, not {len(cells):,}. Export it again."
        )
    values = to_numbers(cells, context.options, lambda index: f"Value {index + 1}")
    if not triangle:
        return from_dense(values.reshape(nodes, nodes).T)
    matrix = np.zeros((nodes, nodes))
    upper = np.triu_indices(nodes, int(skew))
    matrix[upper], matrix.T[upper] = -values if skew else values, values
    return from_dense(matrix)


_DIRECTIONS: dict[str, Direction] = {name: name for name in get_args(Direction)}
_DIRECTIONS |= {"true": "directed", "1": "directed", "false": "undirected", "0": "undirected"}


def read_xml_graphs(text: str, context: Context) -> Parts:
    """Declared attribute types are ignored, since files contradict them."""
    graphs: list[GraphRecords] = []
    names: dict[str | None, str] = {}  # of edge attributes, by key
    defaults: dict[str, str] = {}
    label_keys: set[str | None] = set()
    attribute_class = None
    directions: list[Direction] = ["directed"]  # the file's default, then each open graph's
    for event, element in xml_events(text):
        tag = _tag(element)
        if tag == "gexf" and event == "start":
            directions[0] = "undirected"
        elif tag == "graph" and event == "end":
            directions.pop()
        elif tag == "graph":
            stated = _direction(element, "edgedefault", "defaultedgetype")
            directions.append(stated or directions[-1])
            if len(directions) == 2:  # nested graphs are flattened
                context.limits.check_networks(len(graphs) + 1)
                graphs.append(GraphRecords(context))
                graphs[-1].defaults = defaults
        elif event == "start":
            attribute_class = element.get("class") if tag == "attributes" else attribute_class
        elif tag in ("key", "attribute"):
            key = element.get("id")
            name = element.get("attr.name") or element.get("title") or key or ""
            if element.get("for", attribute_class) != "node":
                names[key] = name
                if default := element.findtext("{*}default"):
                    defaults[name] = default
            elif name in ("name", "label"):
                label_keys.add(key)
        elif tag == "hyperedge":
            raise InputError("The file has hyperedges. Convert them to ordinary edges.")
        elif tag == "node" and graphs:
            labels = (child.text for child in element if child.get("key") in label_keys)
            graphs[-1].add_node(_id(element, "id"), next(labels, element.get("label")))
            element.clear()
        elif tag == "edge" and graphs:
            attributes = _edge_attributes(element, names, graphs[-1].changing)
            graphs[-1].direction = _direction(element, "directed", "type") or directions[-1]
            graphs[-1].add_edge(_id(element, "source"), _id(element, "target"), attributes)
            element.clear()
    if not graphs:
        raise InputError("The XML file holds no graph element. Give GraphML or GEXF.")
    return numbered_parts(graphs, GraphRecords.network, context)


def xml_events(text: str) -> Iterator[tuple[str, Element]]:
    try:
        yield from iterparse(io.StringIO(text.lstrip()), events=("start", "end"))
    except DefusedXmlException:
        raise InputError(
            "The XML file declares entities, which are never resolved. Export it without them."
        ) from None
    except ParseError as error:
        raise InputError(f"The XML is malformed ({error}). Mend it, or export it again.") from None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _id(element: Element, attribute: str) -> str | None:
    return tidy(element.get(attribute, "")) or None


def _direction(element: Element, in_graphml: str, in_gexf: str) -> Direction | None:
    return _DIRECTIONS.get(element.get(in_graphml, element.get(in_gexf, "")).strip().lower())


def _edge_attributes(edge: Element, names: dict[Any, str], changing: set[str]) -> dict[str, Any]:
    attributes: dict[str, str | None] = {}
    for child in edge.iter():
        if _tag(child) in ("data", "attvalue"):
            key = child.get("key") or child.get("for") or child.get("id")
            name, value = names.get(key, key or ""), child.get("value", child.text)
            if attributes.get(name, value) != value and _tag(child) == "attvalue":
                changing.add(name)
            attributes[name] = value
    if "weight" in edge.attrib:
        attributes["weight"] = edge.get("weight")
    return attributes
