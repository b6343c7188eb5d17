"""Similarity by shape: how alike two networks look. It depends on their two hashes alone."""

import heapq

import numpy as np

from nethash.inference.columns import NODES, SHAPE, SHAPE_FLOOR, HashColumns, identical_to
from nethash.inference.paging import Page, page_of
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.compiled import COMPILED_FROM, kernel, pays_to_compile

SHAPE_NAMES = "nodes", "mean_degree", "clustering", "unevenness"
# Rounding lets equal shapes tie, and so stand in order of id, on every processor.
_DECIMALS = 12
_ROUNDING = 2 * 10.0**-_DECIMALS
_BLOCK = 32


def shape_distances(x: HashColumns, y: HashColumns, at: Ints | slice = slice(None)) -> Floats:
    """`x` holds one hash, or one for each of `y`. A coordinate that either lacks is left out."""
    squares = np.square(x.data[SHAPE] - y.data[SHAPE, at])
    distances: Floats = np.sqrt(np.fmax(squares, 0, out=squares).sum(axis=0))
    return distances.round(_DECIMALS)


def shape_similarities(x: HashColumns, y: HashColumns, at: Ints | slice = slice(None)) -> Floats:
    return np.exp(-shape_distances(x, y, at))


def in_own_units(columns: HashColumns) -> Floats:
    """A row for each of `SHAPE_NAMES`."""
    values: Floats = np.exp(columns.data[SHAPE])
    values[0], values[2:] = columns.data[NODES], (values[2:] - SHAPE_FLOOR).round(_DECIMALS) + 0.0
    return values


def nearest_by_shape(
    x: HashColumns, y: HashColumns, among: Mask, ids: Ints, limit: int, cursor: str | None
) -> Page:
    """The hashes of `y` that look most like the one of `x`. An identical hash comes first."""
    if cursor or len(y) < max(COMPILED_FROM, limit) or not pays_to_compile(len(y)):
        distances = shape_distances(x, y)
        distances[identical_to(x, y)] = -np.inf
        return page_of(distances, among, ids, limit, cursor)
    found = np.empty(len(y), np.intp)
    size, degree, clustering, unevenness = map(np.ascontiguousarray, y.data[SHAPE])
    point = x.data[SHAPE, 0].copy()
    count = _candidates(point, size, degree, clustering, unevenness, among, limit + 1, found)
    found = found[:count]
    distances = shape_distances(x, y, found)
    if len(tied := np.flatnonzero(distances < 1e-6)):
        distances[tied[identical_to(x, y.take(found[tied]))]] = -np.inf
    page = page_of(distances, np.ones(count, bool), ids[found], limit, None)
    return page._replace(positions=found[page.positions])


@kernel
def _candidates(
    point: Floats,
    size: Floats,
    degree: Floats,
    clustering: Floats,
    unevenness: Floats,
    among: Mask,
    wanted: int,
    found: Ints,
) -> int:
    """Writes to `found` each position that was among the `wanted` nearest when it was reached."""
    nearest = [-np.inf] * wanted  # negated squares, so that the heap's top is the furthest
    bound, count = np.inf, 0
    at_size, at_degree, at_clustering, at_unevenness = point[0], point[1], point[2], point[3]
    for start in range(0, len(among), _BLOCK):
        # Unsigned, so that no step checks for an index from the end.
        block = range(np.uint64(start), np.uint64(min(start + _BLOCK, len(among))))
        # Most blocks end here, in a loop that the processor runs on several entries at once.
        within = 0
        for k in block:
            within += (size[k] - at_size) ** 2 + (degree[k] - at_degree) ** 2 <= bound
        if not within:
            continue
        for k in block:
            square = (size[k] - at_size) ** 2 + (degree[k] - at_degree) ** 2
            if square > bound or not among[k]:
                continue
            for gap in (clustering[k] - at_clustering, unevenness[k] - at_unevenness):
                square += 0.0 if np.isnan(gap) else gap**2
            if square <= bound:
                found[count] = k
                count += 1
                heapq.heappushpop(nearest, -square)
                bound = (np.sqrt(-nearest[0]) + _ROUNDING) ** 2
    return count
