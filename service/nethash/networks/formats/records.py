"""Collects the nodes and edges of formats that name them one by one."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, Literal

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.formats.table import mostly_numbers, to_numbers
from nethash.networks.network import Network, from_records
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError
from nethash.support.values import is_count, simplified, words_of
from nethash.support.words import counted, listed

_DIGITS = re.compile(r"\d+")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
TIME_HEADING = re.compile("t|ts|time(stamp|step)?|date(time)?|unixtime|epoch")
_NOT_WEIGHTS = re.compile(
    f"|id|(edge|record|row)(id|number)?|key|index|label|name|type|unnamed0|networkxkey|suid|"
    f"{TIME_HEADING.pattern}|"
    "(adj|adjusted|raw|fdr)?([pq](val|value)?|fdr)(adj|adjust|adjusted)?"
)
_END_WORDS = ("source", "target", "src", "dst", "from", "to", "origin", "destination")
# Neo4j declares a column's type in its heading, as in `weight:int`.
_NUMBER_TYPE = re.compile(r"(?i):(int|long|short|byte|float|double)$")
_OTHER_TYPE = re.compile(r"(?i):(string|char|boolean|(local)?(date|time|datetime)|ignore)$")
_ID = "(id|name|code|number|no|nr)?"
SUBJECT_KEY = re.compile(
    f"(subject|subj|sub|participant|patient|person|individual|animal|mouse|rat|case){_ID}|[spe]?id"
)
NETWORK_KEY = re.compile(
    f"{SUBJECT_KEY.pattern}|(session|ses|visit|run|scan|task|condition|timepoint|wave|band|"
    f"network|graph|sample|file|group){_ID}"
)
"""Headings of columns that can tell one network's edges from another's."""
GROUPING = re.compile(f"(year|quarter|month|week|day|period|season|region|country|layer|site){_ID}")
"""Headings of columns that may do so too, if the user says."""
NODE_HEADING = re.compile("(node|vertex|new|)(id|index|idx|name|label|)s?")


def is_key(heading: str) -> bool:
    """Whether a column with this heading could tell one network's edges from another's."""
    return any(kind.fullmatch(simplified(heading)) for kind in (NETWORK_KEY, GROUPING))


def choose_weight(numeric: Iterable[str], among: Sequence[str], chosen: str | None) -> str | None:
    """Which column or attribute holds the weights; None for an unweighted network."""
    if chosen is not None:
        matches = [name for name in among if name == chosen] or [
            name for name in among if _untyped(name) == _untyped(chosen)
        ]
        if not matches and chosen.lower() != "none":
            raise InputError(
                f"There is no weight column {chosen!r}. Set `weight` to one of: "
                f"{listed([*among, 'none'])}."
            )
        return matches[0] if matches else None
    candidates = [name for name in among if _untyped(name) in ("weight", "weights")] or [
        name for name in numeric if _may_be_weight(name)
    ]
    if len(candidates) > 1:
        raise InputError(
            f"Several columns or attributes could be the weight: {listed(candidates)}. Pick one "
            f"with `weight`, or use `weight=none`."
        )
    return candidates[0] if candidates else None


def _untyped(name: str) -> str:
    return simplified(_NUMBER_TYPE.sub("", name))


def _may_be_weight(name: str) -> bool:
    words = words_of(_NUMBER_TYPE.sub("", name)) or [""]
    describes_a_node = words[0] in _END_WORDS or words[-1] in _END_WORDS
    if describes_a_node or words[-1] in ("id", "no", "nr") or _OTHER_TYPE.search(name):
        return False
    return not (_NOT_WEIGHTS.fullmatch(_untyped(name)) or is_key(_untyped(name)))


def note_weight(network: Network, name: str | None, context: Context) -> None:
    if context.options.weight is None and _untyped(name or "weight") not in ("weight", "weights"):
        network.note("weight-guessed", f"Weights read from {name!r}; `weight` changes that.")


def build(
    sources: Ints,
    targets: Ints,
    weights: Floats | None,
    nodes: int,
    labels: Sequence[Any] | None,
    context: Context,
) -> Network:
    """A network of at least `nodes` nodes, and of more if the option `nodes` says so."""
    stated = context.options.nodes or nodes
    if stated < nodes:
        raise InputError(f"`nodes` is {stated:,}, but the file has {nodes:,} nodes. Correct it.")
    context.limits.check_nodes(stated)
    context.limits.check_edges(len(sources))
    return from_records(sources, targets, weights, stated, labels)


def narrowed(node_id: str) -> str:
    """East Asian keyboards type the same letters and digits in two widths."""
    return node_id if node_id.isascii() else node_id.translate(_NARROW)


def is_numbered_like(names: Iterable[str], node_ids: Iterable[str]) -> bool:
    """Whether each name is one of the ids but for its digits, as g7 is g12. A heading is not."""
    forms = {_DIGITS.sub("0", node_id) for node_id in islice(node_ids, 2000)}
    return all(_DIGITS.search(name) and _DIGITS.sub("0", name) in forms for name in names)


def note_similar_ids(network: Network, labels: Sequence[Any]) -> None:
    plain = unicodedata.normalize("NFKC", "\0".join(map(str, labels))).casefold()
    keys = set(plain.split("\0"))
    if "." in plain or "\x000" in "\0" + plain:
        keys = {text.removesuffix(".0").rstrip(".").lstrip("0") for text in keys}
    if len(labels) > len(keys):
        network.note(
            "similar-ids",
            f"{counted(len(labels) - len(keys), 'node id')} would equal another but for case, "
            "leading zeros, or a final . or .0; kept as separate nodes.",
        )


def numbered_nodes(cells: Sequence[str], nodes: int | None, what: str) -> Ints:
    """Positions from the numbers 1 to `nodes`, for formats that count their nodes."""
    limit = 2**31 if nodes is None else nodes
    numbers = [int(cell) if is_count(cell) else 0 for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if not 1 <= number <= limit:
            raise InputError(
                f"{cell[:30]!r} is not a node number from 1 to {limit:,}, as {what} requires. "
                "Mend the file, or export it again."
            )
    return np.array(numbers, dtype=np.int64) - 1


Direction = Literal["directed", "undirected", "mutual"]


class GraphRecords:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.defaults: dict[str, Any] = {}
        self.direction: Direction = "directed"
        """Of the edges added from now on."""
        self.changing: set[str] = set()
        """The attributes of which some edge has different values at different times."""
        self._directions: list[Direction] = []
        self._names: dict[Hashable, Any] = {}
        self._ends: list[Hashable] = []
        self._attributes: dict[str, dict[int, Any]] = {}

    def add_node(self, node: Hashable, name: Any = None) -> None:
        if node is None or node in self._names:
            fault = "has no id" if node is None else f"repeats the id {str(node)[:40]!r}"
            raise InputError(f"Node {len(self._names) + 1} {fault}. Give each node its own id.")
        self._names[node] = name

    def add_edge(self, source: Hashable, target: Hashable, attributes: Mapping[Any, Any]) -> None:
        number = len(self._ends) // 2
        if source is None or target is None:
            raise InputError(f"Edge {number + 1} lacks a source or a target. Mend or remove it.")
        self._ends += source, target
        self._directions.append(self.direction)
        for name, value in attributes.items():
            self._attributes.setdefault(str(name), {})[number] = value

    def network(self) -> Network:
        positions = {node: position for position, node in enumerate(self._names)}
        ends = np.array(
            [positions.setdefault(node, len(positions)) for node in self._ends], dtype=np.int64
        )
        numeric = (
            name
            for name, values in self._attributes.items()
            if mostly_numbers(str(value).strip() for value in islice(values.values(), 500))
        )
        weight = choose_weight(numeric, list(self._attributes), self.context.options.weight)
        names = [name for name in self._names.values() if isinstance(name, str)]
        labels = names if len(set(names)) == len(positions) else list(positions)
        weights = None if weight is None else self._weights(weight)
        sources, targets = ends[::2], ends[1::2]
        # Without a direction, a-b and b-a are one edge, both ways.
        if (kinds := set(self._directions)) == {"undirected"}:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        elif kinds - {"directed"}:
            both = (np.array(self._directions) != "directed") & (sources != targets)
            sources, targets = np.append(sources, targets[both]), np.append(targets, sources[both])
            weights = None if weights is None else np.append(weights, weights[both])
        network = build(sources, targets, weights, len(positions), labels, self.context)
        note_weight(network, weight, self.context)
        if self._names and (undeclared := len(positions) - len(self._names)):
            added = counted(undeclared, "node")
            network.note("undeclared-nodes", f"{added} that only edges name, added.")
        if weight and (bare := len(ends) // 2 - len(self._attributes[weight])):
            default = self.defaults.get(weight, 1)
            network.note("default-weight", f"{counted(bare, 'edge')} with no weight got {default}.")
        return network

    def _weights(self, name: str) -> Floats:
        if name in self.changing:
            raise InputError(
                f"The graph is dynamic: an edge's {name[:40]!r} changes over time. Export one "
                f"moment or an average, or ignore the weights with `weight=none`."
            )
        given, default = self._attributes[name], self.defaults.get(name, 1)
        cells = [str(given.get(edge, default)).strip() for edge in range(len(self._ends) // 2)]
        options = self.context.options
        if options.decimal is None and not any("," in cell for cell in cells):
            options = options.model_copy(update={"decimal": "."})  # these formats define it
        return to_numbers(cells, options, lambda edge: f"Edge {edge + 1}")
