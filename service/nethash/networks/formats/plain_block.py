"""Reads a wide, regular table of numbers at NumPy's speed.

Whatever the general reader might see differently is left to it, so the two cannot disagree.
"""

import re

import numpy as np

from nethash.errors import InputError, LimitError
from nethash.networks.formats.block import TOTALS, Block
from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import ends_by_name
from nethash.networks.formats.matrix import read_block
from nethash.networks.formats.numbers import MISSING, without_missing
from nethash.networks.formats.records import simplified
from nethash.networks.formats.table import SPACE, Table, split_lines, states_layout
from nethash.networks.network import Network
from nethash.networks.prepare import MIN_NODES

# A spreadsheet's error starts with # and a capital, and is no comment.
_COMMENTS = re.compile(rb"(?:(?:%|#(?![A-Z]))[ -~\t]*\n)*")
_NUMERALS = b"0123456789.+-eEnNaAiIfF\n"
_NAME = re.compile(r"[0-9]*(?![dDeE][-0-9])[A-Za-z][\w.-]*")
_NOT_NAMES = MISSING | {"inf", "infinity", "inf-", "infinity-", "true", "false"}
# 1.250 could be 1250; any other number with a point shows that the point is decimal.
_DECIMAL_POINT = re.compile(rb"\.(?:(?<![0-9]\.)|(?<=[^0-9]0\.)|(?![0-9]{3}(?![0-9eE])))")
_HEAD = 200_000


def read_plain_block(data: bytes, context: Context) -> Network | None:
    """A matrix or a series; None if the general reader is needed."""
    if context.options.format not in (None, "matrix") or states_layout(context.options):
        return None
    try:
        block = _block(data, context)
        return read_block(block, Table([], []), context) if block else None
    except LimitError:
        raise
    except (InputError, ValueError):
        return None


def _block(data: bytes, context: Context) -> Block | None:
    comments = _COMMENTS.match(data[:_HEAD].replace(b"\r\n", b"\n"))
    skipped = comments[0].count(b"\n") if comments else 0
    head = data[:_HEAD].split(b"\n", skipped + 2)[skipped:]
    if len(head) < 3:
        return None
    delimiter = next((mark for mark in "\t;," if mark.encode() in head[1]), SPACE)
    separator = None if delimiter == SPACE else delimiter
    second = head[1].decode("ascii").strip().split(separator)
    if len(second) <= MIN_NODES:
        return None
    data = data.replace(b"\r\n", b"\n") if b"\r" in data else data
    *_, first, body = data.split(b"\n", skipped + 1)
    names: list[str] | None = None
    if first.translate(None, _NUMERALS + delimiter.encode()):
        names = split_lines([first.decode("ascii")], [0], delimiter)[0][0]
    else:
        body = data[len(comments[0]) if comments else 0 :]

    lines = body.decode("ascii").rstrip("\n").split("\n")
    context.limits.check_edges(len(lines) * len(second))
    labels = None
    if names and _are_names([second[0].strip('"')]):
        cells, _, rests = zip(*(line.partition(delimiter) for line in lines), strict=True)
        labels = [cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell for cell in cells]
        lines, body = list(rests), "\n".join(rests).encode()
    if (
        len(lines) < MIN_NODES
        or not all(map(str.strip, lines))
        or body.translate(None, _NUMERALS + delimiter.encode())
        or (b"." in body and not _DECIMAL_POINT.search(body))
    ):
        return None
    values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    if np.isnan(values).any() and (b"+n" in body.lower() or np.isnan(values[0]).all()):
        return None
    if names is not None:
        if ends_by_name(names) or not first.decode().replace("\t", " ").isprintable():
            return None
        if labels and len(names) == values.shape[1] + 1:
            names = names[1:]
        if len(names) != values.shape[1] or not _are_names(names) or not _are_names(labels or []):
            return None
    return Block(
        lambda row: lines[row].split(separator),
        without_missing(values, context.options),
        np.zeros(values.shape, bool),
        row_labels=labels,
        column_labels=names,
        corner=False,
    )


def _are_names(cells: list[str]) -> bool:
    return (
        len(set(cells)) == len(cells)
        and all(map(_NAME.fullmatch, cells))
        and _NOT_NAMES.isdisjoint(map(str.lower, cells))
        and not any(simplified(cell) in TOTALS for cell in cells[-1:])
    )
