"""Tells a column of times from one of weights or of nodes, where no heading says."""

import re
from collections.abc import Sequence

import numpy as np

from nethash.networks.formats.numbers import is_number, number_of
from nethash.networks.formats.records import is_count
from nethash.support.arrays import Floats, Ints
from nethash.support.values import looks_like_a_date

SAMPLE = 500
_CLOCKS = (
    (1900, 2100),  # years
    (19_000_101, 21_000_101),  # days, as 20240131
    *((3 * 10**power, 42 * 10**power) for power in (8, 11, 14, 17)),  # since 1970, in s to ns
)
_MOMENT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ].*|[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?")
_MOSTLY = 0.95
_ENOUGH_REPEATS = 10


def is_clock(values: Floats) -> bool:
    """Whether these are years, days or seconds since 1970."""
    if not len(values):
        return False
    return any(first <= values.min() and values.max() < last for first, last in _CLOCKS)


def is_clock_column(cells: Sequence[str]) -> bool:
    if len(values := _numbers(cells)):
        return is_clock(values)
    return are_dates(cells)


def are_dates(cells: Sequence[str]) -> bool:
    cells = cells[:50]
    texts = (cell for cell in cells if not is_number(cell))
    dates = sum(bool(looks_like_a_date(cell) or _MOMENT.fullmatch(cell)) for cell in texts)
    return dates > _MOSTLY * len(cells)


def _numbers(cells: Sequence[str]) -> Floats:
    """Those of a column in which nearly every cell is one; otherwise none."""
    if not all(map(is_count, cells)):
        values: Floats = np.array([number_of(cell, None) for cell in cells], dtype=float)
        values = values[np.abs(values) < 2**62]
        return values if len(values) > _MOSTLY * len(cells) else values[:0]
    return np.array(cells, dtype=float)


def rises(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).sum() > 2 and (steps > 0).sum() >= _MOSTLY * (steps != 0).sum())


def are_times(sources: Ints, targets: Ints, values: Floats) -> bool:
    """Weights may be sorted too, but then a pair does not come again with a larger one."""
    first = slice(10 * SAMPLE)
    sources, targets, values = sources[first], targets[first], values[first]
    if not (np.abs(values) < 2**63).all():
        return False
    if is_clock(values):
        return True
    order = np.lexsort((targets, sources))
    is_repeat = (np.diff(sources[order]) == 0) & (np.diff(targets[order]) == 0)
    steps = np.diff(values[order])[is_repeat]
    later, earlier = int((steps > 0).sum()), int((steps < 0).sum())
    enough = 1 if rises(values) else _ENOUGH_REPEATS
    return later >= enough and later >= _MOSTLY * (later + earlier)


def is_time_then_nodes(first: Sequence[str], second: Sequence[str], third: Sequence[str]) -> bool:
    """Whether three columns are `t i j`. A sorted `u v weight` starts with rising numbers too."""
    if not first or not len(first) == len(second) == len(third):
        return False
    nodes, others = set(second), set(third)
    shared = len(nodes & others) / len(nodes | others)
    if is_clock_column(first) and not is_clock_column(second):
        return shared > 0 or not is_number(first[-1])
    if shared < 0.2 or any(map(str.__eq__, second, third)) or not rises(times := _numbers(first)):
        return False
    has_ticks = bool(np.gcd.reduce(np.diff(times).astype(np.int64)) > 1)
    has_names = not all(map(is_count, nodes)) and not all(map(is_count, others))
    pairs_recur = len(set(zip(second, third, strict=True))) < 0.8 * len(first)
    is_edge_list = len(set(zip(first, second, strict=True))) == len(first) and (
        len(set(first) & nodes) > len(set(first)) / 2
    )
    return (has_ticks or has_names or pairs_recur) and not is_edge_list
