"""Formats with a line for each node: adjacency lists, METIS, LGL, and Cytoscape's SIF."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import has_type_between
from nethash.networks.formats.edge_list import LEAST_RECORDS
from nethash.networks.formats.records import (
    GraphRecords,
    build,
    is_numbered_like,
    narrowed,
    note_similar_ids,
)
from nethash.networks.formats.table import (
    MOST_TITLE_ROWS,
    NAMED_DELIMITERS,
    SPACE,
    Table,
    first_rows,
    is_number,
    split_table,
    without_blank_rows,
)
from nethash.networks.network import Network
from nethash.support.errors import InputError
from nethash.support.values import is_count, simplified

_TYPE_HEADING = re.compile(r"(interaction|relation|relationship|edge)(type)?|type|predicate")
_LIST_HEADING = re.compile(r"neighbou?rs?|adjacent(nodes|to)?|adjacency(list)?|targets")
_COMMENT = re.compile(r"(?m)^[#%].*")
_FENCE = re.compile(r"(?m)^```.*")
_LGL_HEAD = re.compile(r"# \S+")
_SAMPLE = 2000


def read_adjacency_list(text: str, context: Context) -> Network:
    lines = _data_lines(text[:100_000])
    if not (mark := _mark_after_node(lines)):
        return _read_lists(_split(text, "\t;,", context), context)
    context.limits.check_edges(text.count("\n"))
    between, lists = _headed_lists(lines, mark)
    if mark == "\t" != between and not (context.options.delimiter or _mostly_heads(lists)):
        name = "space" if between == SPACE else repr(between)
        raise InputError(
            f"{first_rows(lists)} If that is right, use `delimiter={name}`. If all that follows "
            f"the tab is one name, use `delimiter=tab`."
        )
    stated = context.options.delimiter or between
    between = NAMED_DELIMITERS.get(stated, stated)
    joined = "\n".join(between[:1].join(_node_and_rest(line, mark)) for line in text.split("\n"))
    return _read_lists(_split(joined, between, context), context)


def has_headed_lists(head: str) -> bool:
    """Whether the lines are plainly like `a: b, c`, or have a tab in the place of that colon."""
    lines = _data_lines(head)[:_SAMPLE]
    has_attributes = "{'" in head  # NetworkX ends each edge with a dictionary
    if len(lines) < 5 or has_attributes or not (mark := _mark_after_node(lines)):
        return False
    lists = _headed_lists(lines, mark)[1]
    if len({row[0] for row in lists}) < len(lists) or any(map(_has_weights, lists)):
        return False
    lengths = set(map(len, lists))
    if _mostly_heads(lists) and (mark != "\t" or max(lengths) > 3):
        return True
    if len(lengths) > 2 and max(lengths) > 3:
        raise InputError(
            f"{first_rows(lists)} If each is a node and then its neighbours, use "
            f"`format=adjlist`. If it is an edge, use `format=edgelist`."
        )
    return False


def _has_weights(row: list[str]) -> bool:
    return len(set(row[1:])) < len(row) - 1 or any(is_number(c) and not is_count(c) for c in row)


def _data_lines(text: str) -> list[str]:
    return [bare for line in _COMMENT.sub("", text).split("\n") if (bare := line.strip())]


def _mark_after_node(lines: list[str]) -> str | None:
    """What parts a node from its list, unless that also parts the neighbours."""
    if sum(": " in f"{line} ".replace("\t", " ") for line in lines) > 0.8 * len(lines):
        return ": "
    if sum(line.count(":") == 1 for line in lines) > 0.8 * len(lines):
        return ":"
    return "\t" if max((line.count("\t") for line in lines), default=0) == 1 else None


def _node_and_rest(line: str, mark: str) -> tuple[str, str]:
    node, _, rest = f"{line} ".replace(":\t", ": " if ":" in mark else ":\t", 1).partition(mark)
    rest = rest.strip().removesuffix(",")
    if rest[:1] + rest[-1:] in ("[]", "{}", "()"):  # as Python prints it
        return node.strip().replace("'", '"'), rest[1:-1].replace("'", '"')
    return node.strip(), rest


def _headed_lists(lines: list[str], mark: str) -> tuple[str, list[list[str]]]:
    """The delimiter of neighbours, which is in no node's name, and the lines as it splits them."""
    pairs = [_node_and_rest(line, mark) for line in lines]
    nodes = "".join(node for node, rest in pairs if rest)
    rests = "".join(rest for _, rest in pairs)
    between = next((d for d in "\t;,| " if d in rests and d not in nodes), "\t")
    rows = ([node, *rest.split(between)] for node, rest in pairs)
    return between, _filled([cell.strip(' "') for cell in row] for row in rows)


def _mostly_heads(rows: list[list[str]]) -> bool:
    neighbours = {cell for row in rows for cell in row[1:]}
    return len(neighbours & {row[0] for row in rows}) > 0.7 * len(neighbours)


def read_lgl(text: str, context: Context) -> Network:
    """A line `# node` is followed by a line for each neighbour, which may give a weight."""
    context.limits.check_edges(text.count("\n"))
    graph, node, seen = GraphRecords(context), None, set()
    graph.direction = "undirected"
    for line in filter(None, map(str.strip, text.split("\n"))):
        words = line.removeprefix("#").split()
        if not 0 < len(words) <= (1 if line[0] == "#" else 2):
            raise InputError(f"The LGL line {line[:40]!r} is no node or neighbour. Mend it.")
        if words[0] not in seen:
            seen.add(words[0])
            graph.add_node(words[0])
        if line[0] == "#":
            node = words[0]
        else:
            graph.add_edge(node, words[0], {"weight": words[1]} if words[1:] else {})
    return graph.network()


def refuse_if_lgl(head: str) -> None:
    """Without its suffix, LGL looks like an edge list with comments."""
    lines = head.strip().split("\n")[:_SAMPLE]
    heads = [k for k, line in enumerate(lines) if _LGL_HEAD.fullmatch(line)]
    is_interleaved = len(heads) > 2 and heads[0] == 0 and heads[-1] >= len(heads)
    if is_interleaved and all(len(line.replace(",", " ").split()) < 3 for line in lines):
        raise InputError(
            f"{first_rows([line.split() for line in lines[:3]])} If a # names a node, as in LGL, "
            "use `format=lgl`. If they are comments, use `format=edgelist`."
        )


def read_sif(text: str, context: Context) -> Network:
    has_spaces = SPACE in _COMMENT.sub("", text[:100_000])
    return _sif(_split(text, "\t" if has_spaces else "\t;,", context), context)


def _split(text: str, delimiters: str, context: Context) -> Table:
    """Most lines may be a lone node, so any line can show the delimiter."""
    body = _COMMENT.sub("", text[:100_000])
    delimiter = context.options.delimiter or next((d for d in delimiters if d in body), SPACE)
    return split_table(_FENCE.sub("", text), context.with_options(delimiter=delimiter))


def _below_titles(
    table: Table, context: Context, is_heading: Callable[[list[str]], object]
) -> list[list[str]]:
    """The rows. First lines whose names are unlike all others may be titles."""
    rows = _filled(map(narrowed, row) for row in without_blank_rows(table).rows)
    counts, header = Counter(itertools.chain.from_iterable(rows)), context.options.header
    apart = list(itertools.takewhile(lambda row: all(counts[cell] == 1 for cell in row), rows))
    names = [cell for row in rows[len(apart) :][:_SAMPLE] for cell in row]
    if not names:
        return rows[1:] if header or is_heading(rows[0]) else rows
    top = enumerate(apart[:MOST_TITLE_ROWS])
    titles = max((k + 1 for k, row in top if not is_numbered_like(row, names)), default=0)
    headings = (k for k, row in enumerate(rows[: titles + 1]) if is_heading(row))
    start = next((k + 1 for k in headings if counts[rows[k][1]] == 1), 0)
    if header is None and titles > start:
        raise InputError(
            f"{first_rows(rows[start:])} If the first is a title or a heading, use `header=true`. "
            "If it names nodes, use `header=false`."
        )
    return rows[max(start, titles, 1) if header else start :]


def _check_has_only_nodes(rows: list[list[str]], format: str, context: Context) -> None:
    """A table of edges with a further column, such as weights, would pass for lists of nodes."""
    first = 2 if format == "sif" else 1
    lists = [row for row in rows if len(row) > first]
    further = {cell for row in lists for cell in row[first + 1 :]}
    if context.options.format or not further:
        return
    is_regular = len(lists) >= LEAST_RECORDS and len(set(map(len, lists))) == 1
    has_repeats = len({tuple(row[:first]) for row in lists}) < len(lists)
    are_new = further.isdisjoint({row[0] for row in rows} | {row[first] for row in lists})
    if sum([is_regular, has_repeats, are_new]) > 1:
        raise InputError(
            f"{first_rows(lists)} If column {first + 2} holds weights or other attributes, use "
            f"`format=edgelist` `source=1` `target={first + 1}`. If it holds more neighbours, use "
            f"`format={format}`."
        )


def _filled(rows: Iterable[Iterable[str]]) -> list[list[str]]:
    return [cells for row in rows if (cells := [cell for cell in row if cell])]


def read_if_ragged(table: Table, context: Context) -> Network | None:
    """The network, if the lines differ in length and plainly are one of these formats."""
    if not _is_ragged(table.rows[:_SAMPLE]):
        return None
    rows = _filled(table.rows)
    if all(len(row) != 2 for row in rows) and has_type_between(rows):
        return _sif(table, context)
    if network := _metis(table, context):
        return network
    are_distinct = all(len(set(row[1:])) == len(row) - 1 for row in rows)
    has_each_once = are_distinct and len({row[0] for row in rows}) == len(rows)
    if has_each_once and len(set(map(len, rows))) > 2 and _mostly_heads(rows):
        network = _read_lists(table, context)
        network.note("adjacency-list", "Each line was read as a node and then its neighbours.")
        return network
    return None


def _is_ragged(rows: list[list[str]]) -> bool:
    lengths = [len(row) - row.count("") for row in rows]
    has_gaps = any("" in row[:n] for row, n in zip(rows, lengths, strict=True))
    if has_gaps or len(set(lengths) - {0}) < 2:
        return False
    is_triangle = abs(np.diff(lengths[1:]).sum()) == len(rows) - 2 == len(set(lengths[1:])) - 1
    return not is_triangle


def advice_if_ragged(table: Table) -> InputError | None:
    """For a table that could not be read, where mending one line would not do."""
    rows = _filled(table.rows[:_SAMPLE])
    lengths = [len(row) for row in rows]
    if not _is_ragged(rows) or np.bincount(lengths).max() > 0.7 * len(rows) or len(rows) < 5:
        return None
    if len(set(lengths)) < 3 or any(is_number(c) and not is_count(c) for r in rows for c in r):
        return None
    return InputError(
        f"{first_rows(rows)} They differ in length, as in an adjacency list. If each is a node and "
        f"then its neighbours, use `format=adjlist`. A list of groups is no network."
    )


def _read_lists(table: Table, context: Context) -> Network:
    def is_heading(row: list[str]) -> object:
        return _LIST_HEADING.fullmatch(simplified("".join(row[1:])))

    rows = _below_titles(table, context, is_heading)
    _check_has_only_nodes(rows, "adjlist", context)
    return _network(rows, table, "adjlist", context)


def _sif(table: Table, context: Context) -> Network:
    def is_heading(row: list[str]) -> object:
        return len(row) > 2 and _TYPE_HEADING.fullmatch(simplified(row[1]))

    rows = _below_titles(table, context, is_heading)
    _check_has_only_nodes(rows, "sif", context)
    if short := next((row for row in rows if len(row) == 2), None):
        raise InputError(
            f"The line of {short[0][:40]!r} has 2 cells, where SIF has a node, a type of "
            f"interaction and then nodes. For a list of pairs, use `format=edgelist`."
        )
    return _network([[row[0], *row[2:]] for row in rows], table, "sif", context)


def _metis(table: Table, context: Context) -> Network | None:
    """The first line counts nodes and edges, and the line of node k lists only its neighbours."""
    head, *rows = _filled(table.rows)
    is_unweighted = len(head) == 2 or (len(head) == 3 and not head[2].strip("0"))
    if not is_unweighted or not all(map(is_count, head)):
        return None
    nodes, edges = int(head[0]), int(head[1])
    if sum(map(len, rows)) != 2 * edges or len(rows) > nodes:
        return None
    # The blank line of a node without edges was dropped, and only the others are neighbours.
    linked = {cell for row in rows for cell in row}
    if len(linked) != len(rows) or not all(map(is_count, linked)):
        return None
    context.declare(nodes, edges)
    lists = [[node, *row] for node, row in zip(sorted(linked, key=int), rows, strict=True)]
    return _network(lists, table, "adjlist", context, nodes)


def _network(
    lists: Sequence[list[str]], table: Table, format: str, context: Context, nodes: int = 0
) -> Network:
    """Each list is a node and then its neighbours."""
    labels = list(dict.fromkeys(itertools.chain.from_iterable(lists)))
    position = {label: k for k, label in enumerate(labels)}
    sources = np.array([position[row[0]] for row in lists for _ in row[1:]], dtype=np.int64)
    targets = np.array([position[cell] for row in lists for cell in row[1:]], dtype=np.int64)
    network = build(sources, targets, None, max(len(labels), nodes), labels, context)
    network.format = format
    network.notes[:0] = table.notes
    note_similar_ids(network, labels)
    return network
