"""Reads a short, regular edge list without looking at each cell, and without compiled code.

The first lines decide the layout, by the general reader's rules. One pattern then shows that
all the other lines are like them; if not, the general reader takes the file.
"""

import re

import numpy as np

from nethash.errors import InputError, LimitError
from nethash.networks.formats.block import TOTALS
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import ends_by_name, find_columns
from nethash.networks.formats.edge_list import from_columns
from nethash.networks.formats.numbers import is_text, to_numbers
from nethash.networks.formats.records import simplified
from nethash.networks.formats.table import SPACE, split_table, states_layout
from nethash.networks.network import Network

_HEAD_LINES = 6
# Fewer lines could be a small matrix.
_LEAST_RECORDS = 30
_COMMENTS = re.compile(r"(?:[#%].*\n)*+")
_NUMBERED, _NAMED = r"[0-9]++", r"[A-Za-z][A-Za-z0-9_.-]*+"
_WEIGHT = r"-?+[0-9]++(?:\.[0-9]++)?+(?:[eE][-+]?+[0-9]++)?+"


def read_plain_edge_list(text: str, context: Context) -> Network | None:
    options = context.options
    if options.format not in (None, "edgelist") or options.correlate or states_layout(options):
        return None
    try:
        return _read(text.rstrip("\n") + "\n", context)
    except LimitError:
        raise
    except InputError:
        return None


def _read(text: str, context: Context) -> Network | None:
    comments = _COMMENTS.match(text)
    skipped = comments[0].count("\n") if comments else 0
    *head, rest = text.split("\n", skipped + _HEAD_LINES)
    records = rest.count("\n")
    if records < _LEAST_RECORDS or len(head[-1]) > 200:
        return None
    context.limits.check_edges(records)
    table = split_table("\n".join(head), context)
    if len(table.rows) != _HEAD_LINES or table.delimiter not in "\t,; " or table.notes:
        return None
    first, width = table.rows[0], len(table.rows[-1])
    headed = bool(ends_by_name(first))
    if width not in (2, 3) or len(first) != width or first == ["0", "1", "2"]:
        return None
    node = _NUMBERED if table.rows[-1][0].isdigit() else _NAMED
    if node == _NAMED and width == 2 and not headed:
        return None  # only the whole list shows whether its first line is a header
    record = table.delimiter.join([node, node, _WEIGHT][:width])
    body = "\n".join([*head[skipped + headed :], rest])
    if not re.fullmatch(f"(?:{record}\n)++", body):
        return None
    columns = find_columns(table, context.options)
    if columns.first_row != headed or {columns.source, columns.target} != {0, 1}:
        return None
    if width == 3 and columns.weight is None and context.options.weight is None:
        return None  # the third column may tell networks apart

    cells = body.replace(table.delimiter, SPACE).split()
    ends = cells[columns.source :: width] + cells[columns.target :: width]
    labels = list(dict.fromkeys(ends))
    if node == _NAMED and not _are_plain(labels, first if headed else []):
        return None
    positions = dict(zip(labels, range(len(labels)), strict=True))
    numbers = np.fromiter(map(positions.__getitem__, ends), np.int64, len(ends))
    sources, targets = numbers.reshape(2, -1)
    weights = None if columns.weight is None else to_numbers(cells[2::3], context.options, str)
    return from_columns(sources, targets, weights, labels, table, columns, context)


def _are_plain(labels: list[str], header: list[str]) -> bool:
    """Whether no id could be taken for a number, a heading or a total."""
    return (
        all(map(is_text, labels))
        and set(header).isdisjoint(labels)
        and not any(simplified(label) in TOTALS or ends_by_name([label, "to"]) for label in labels)
    )
