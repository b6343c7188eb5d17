"""Pajek .net files: edges, arcs, their list forms, and matrices."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nethash.errors import InputError
from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.numbers import is_text, to_numbers
from nethash.networks.formats.records import build, is_count, numbered_nodes
from nethash.networks.network import Network

_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class _Section:
    heading: list[str]
    rows: list[list[str]] = field(default_factory=list)


def read_pajek(text: str, context: Context) -> Parts:
    context.limits.check_edges(text.count("\n") + text.count(" ") // 3)
    networks: list[list[_Section]] = [[]]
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
            networks[-1].append(_Section([keyword, *words[1:]]))
        elif in_network and networks[-1]:
            networks[-1][-1].rows.append(words)
    networks = [sections for sections in networks if sections] or [[]]
    if len(networks) == 1:
        yield _network(networks[0], context)
        return
    context.limits.check_networks(len(networks))
    for index, sections in enumerate(networks):
        yield part(str(index), partial(_network, sections, context))


def _network(sections: list[_Section], context: Context) -> Network:
    heading = sections[0].heading if sections else []
    if len(heading) < 2 or heading[0] != "*vertices" or not is_count(heading[1]):
        raise InputError("A Pajek network starts with *Vertices and their number. Add that line.")
    nodes = int(heading[1])
    context.limits.check_nodes(nodes)
    directed = any(s.rows and not s.heading[0].startswith("*edges") for s in sections[1:])
    records: list[tuple[str, str, str | None]] = []
    for section in sections[1:]:
        found = _records(section, nodes)
        if directed and section.heading[0].startswith("*edges"):
            found += [(target, source, weight) for source, target, weight in found]
        records += found

    ends = numbered_nodes([end for record in records for end in record[:2]], nodes, "*Vertices")
    if not directed:  # a-b and b-a are records of one edge
        ends = np.sort(ends.reshape(-1, 2)).ravel()
    weights = None
    if context.options.weight != "none" and any(record[2] for record in records):
        options = context.options.model_copy(update={"decimal": context.options.decimal or "."})
        cells = [record[2] or "1" for record in records]
        weights = to_numbers(cells, options, lambda record: f"Edge {record + 1}")
    named = [row for row in sections[0].rows if len(row) > 1]
    labels = None
    if len(named) == nodes:
        order = np.argsort(numbered_nodes([row[0] for row in named], nodes, "*Vertices"))
        labels = [named[index][1] for index in order]
    return build(ends[::2], ends[1::2], weights, nodes, labels, context)


def _records(section: _Section, nodes: int) -> list[tuple[str, str, str | None]]:
    kind, rows = section.heading[0], section.rows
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
            if cell != "0"
        ]
    raise InputError(
        f"The Pajek section {kind[:30]} is unknown, or has an incomplete line. Use *Edges, *Arcs, "
        "*Edgeslist, *Arcslist or a square *Matrix."
    )
