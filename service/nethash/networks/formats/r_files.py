"""R's .rds and .RData files: matrices, arrays, data frames, igraph objects and lists of them."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from nethash.networks.formats.arrays import check_indices, label_order, read_array
from nethash.networks.formats.context import Context, Parts, choose, damaged, needs_extra, within
from nethash.networks.formats.frames import read_frame
from nethash.networks.formats.records import GraphRecords
from nethash.networks.network import Network
from nethash.networks.prepare import MIN_NODES
from nethash.support.errors import InputError

START = re.compile(rb"(RD[XA][23]\r?\n)?(X\n\x00{3}[\x02\x03]|A\r?\n[23](\r?\n\d{6}){2}\r?\n)")


@dataclass
class _Igraph:
    fields: Any
    """Node count, whether directed, sources, targets, four indexes, and the attributes."""
    attributes: Any

    def network(self, context: Context) -> Network:
        count, is_directed, sources, targets = self.fields[:4]
        of_nodes, of_edges = (dict(named or {}) for named in self.fields[8][2:4])
        nodes, graph = int(count[0]), GraphRecords(context)
        context.declare(nodes, len(sources))
        context.limits.check_edges(len(sources))
        graph.direction = "directed" if is_directed[0] else "undirected"
        names = _texts(of_nodes.get("name"))
        for node in range(nodes):
            graph.add_node(node, names[node] if names else None)
        for edge, (source, target) in enumerate(zip(sources, targets, strict=True)):
            given = {name: values[edge] for name, values in of_edges.items()}
            graph.add_edge(int(source), int(target), given)
        return graph.network()


def read_r(data: bytes, context: Context) -> Parts:
    if not START.match(data):  # the library would unpack anything else without a limit
        raise InputError("This is not an R data file. Check `format`, or leave it out.")
    with needs_extra("an R data file (.rds or .RData)"):
        from rdata import conversion, parser

    # R stores 1:n as its two ends, which the parser spells out.
    expansions = {
        name: partial(_checked_sequence, expand, context) if b"compact" in name else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    workspace = data.startswith(b"RD")
    with damaged("R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, whose plain content is enough
        parsed = parser.parse_data(
            data, altrep_constructor_dict=expansions, extension=".rda" if workspace else ".rds"
        )
        _make_names_unique(parsed.object)
        content = conversion.convert(parsed, {**conversion.DEFAULT_CLASS_MAP, "igraph": _Igraph})
    if workspace or (isinstance(content, Mapping) and not _is_cohort(content)):
        objects = {str(name): value for name, value in content.items()}
        candidates = [name for name, value in objects.items() if _may_be_network(value)]
        content = objects[choose("variable", candidates, context.options.variable, list(objects))]
    elif isinstance(content, Mapping) and context.options.variable in content:
        content = content[context.options.variable]
    if not isinstance(content, Mapping | list):
        yield from _read_value(content, context)
        return
    context.limits.check_networks(len(content))
    for name, value in content.items() if isinstance(content, Mapping) else enumerate(content):
        yield from within(str(name), _read_value(value, context))


def _checked_sequence(expand: Any, context: Context, state: Any) -> Any:
    context.unpack(8 * max(int(state.value[0]), 0))
    return expand(state)


def _make_names_unique(root: Any) -> None:
    """Renames a list's or a frame's repeats as R would, since they become a mapping's keys."""
    waiting = [root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list | tuple):
            waiting += item
        elif hasattr(item, "attributes"):
            waiting += item.value, item.attributes
            if item.info.type.name == "VEC" and (names := _names_attribute(item)):
                names.value = list(_unique(names.value))


def _names_attribute(item: Any) -> Any:
    pair = item.attributes
    while pair and pair.tag:
        if (pair.tag.referenced_object or pair.tag).value.value == b"names":
            return pair.value[0]
        pair = pair.value[1]
    return None


def _unique(names: list[Any]) -> Iterator[Any]:
    taken, times = {name.value for name in names}, Counter[bytes]()
    for name in names:
        text = name.value
        while times[name.value] and text in taken:
            text = b"%b.%d" % (name.value or b"", times[name.value])
            times[name.value] += text in taken
        taken.add(text)
        times[name.value] += 1
        yield replace(name, value=text)


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "Dim" if isinstance(value, SimpleNamespace) else "shape", ()))


def _is_cohort(content: Any) -> bool:
    """Whether a list holds nothing but graphs, or networks of one size."""
    values = content.values() if isinstance(content, Mapping) else content
    if values and all(isinstance(value, _Igraph) for value in values):
        return True
    shapes = set(map(_shape, values))
    return len(shapes) == 1 and len(shapes.pop()) == 2


def _may_be_network(value: Any) -> bool:
    if isinstance(value, Mapping | list):
        return _is_cohort(value)
    shape = _shape(value)
    return isinstance(value, _Igraph) or (len(shape) > 1 and max(shape) >= MIN_NODES)


def _read_value(value: Any, context: Context) -> Parts:
    labels = None
    with damaged("R object"):
        if isinstance(value, _Igraph):
            yield value.network(context)
            return
        if isinstance(value, Mapping):
            raise InputError("This R list is no network. Save a matrix, a frame or an igraph.")
        if isinstance(value, SimpleNamespace) and hasattr(value, "p"):  # from the Matrix package
            value, labels = _sparse_with_labels(value, context)
        elif hasattr(value, "dims") and value.ndim == 2:  # an array with dimnames
            value = value.to_pandas()
        elif hasattr(value, "dims"):
            value, labels = _stack_with_labels(value, context)
    if hasattr(value, "columns"):
        context.limits.check_edges(value.size // 3)
        yield from read_frame(value, context)
    else:
        array = value if sparse.issparse(value) else np.asanyarray(value)
        yield from read_array(array, context, labels)


def _sparse_with_labels(value: Any, context: Context) -> tuple[Any, list[str] | None]:
    context.limits.check_nodes(int(max(value.Dim)))
    weights = getattr(value, "x", np.ones(len(value.i)))
    matrix = check_indices(sparse.csc_array((weights, value.i, value.p), _shape(value)))
    names = getattr(value, "Dimnames", (None, None))
    rows, columns = map(_texts, names.values() if isinstance(names, Mapping) else names)
    if order := label_order(rows, columns):
        matrix = matrix[:, order]
    return matrix, rows or columns


def _stack_with_labels(stack: Any, context: Context) -> tuple[Any, list[str] | None]:
    cells = stack.to_numpy()
    names = [_texts(stack.coords[axis]) if axis in stack.coords else None for axis in stack.dims]
    axes = [k for k in range(cells.ndim) if k != context.options.axis]
    if context.options.correlate:  # of a series' two axes, only the regions' is usually named
        named = [names[k] for k in axes if names[k]]
        return cells, named[0] if len(named) == 1 else None
    squares = [(i, j) for i, j in combinations(axes, 2) if cells.shape[i] == cells.shape[j] > 1]
    alike = [(i, j) for i, j in squares if names[i] and set(names[i] or ()) == set(names[j] or ())]
    if len(pairs := alike or squares) != 1:
        return cells, None
    rows, columns = pairs[0]
    if order := label_order(names[rows], names[columns]):
        cells = cells.take(order, axis=columns)
    return cells, names[rows] or names[columns]


def _texts(names: Any) -> list[str] | None:
    return None if names is None else [str(name) for name in np.asarray(names).tolist()]
