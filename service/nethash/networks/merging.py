"""Edge records become a CSR matrix, with repeats summed, or merged if there are no weights."""

import numpy as np
from scipy import sparse

from nethash.arrays import Floats, Ints, Matrix
from nethash.compiled import in_threads, kernel, thread_count

_COMPILED_FROM = 200_000
# Records are first dealt into this many ranges of rows, each of which then fits in the cache.
_RANGES = 256


def merged_rows(sources: Ints, targets: Ints, weights: Floats | None, nodes: int) -> Matrix:
    if not _COMPILED_FROM <= len(sources) < 2**31:
        values = np.ones(len(sources), bool) if weights is None else weights
        matrix = sparse.coo_array((values, (sources, targets)), shape=(nodes, nodes)).tocsr()
        matrix.data = matrix.data.astype(np.float64, copy=False)
        return matrix

    sources, targets = (np.asarray(ends, np.int32, order="C") for ends in (sources, targets))
    shift = (nodes // _RANGES).bit_length()
    bounds = _range_bounds(sources, shift)
    pairs, values = (
        np.empty(len(sources), np.int64),
        np.empty(0 if weights is None else len(sources)),
    )
    _deal(sources, targets, values if weights is None else weights, shift, bounds, pairs, values)

    def sort(share: int) -> None:
        for k in range(share, _RANGES, thread_count()):
            span = slice(bounds[k], bounds[k + 1])
            if weights is None:
                pairs[span].sort()
            else:
                order = np.argsort(pairs[span])
                pairs[span], values[span] = pairs[span][order], values[span][order]

    in_threads(sort, range(thread_count()))
    starts, columns = _collapse(pairs, values, nodes)
    if weights is None:  # the pairs are done with, and their memory serves again
        values = pairs.view(np.float64)
        values[:] = 1
    data = values[: len(columns)]
    matrix = sparse.csr_array((data, columns, starts), shape=(nodes, nodes))
    matrix.has_canonical_format = True
    return matrix


@kernel
def _range_bounds(sources: Ints, shift: int) -> Ints:
    counts = np.zeros(_RANGES + 1, np.int64)
    for source in sources:
        counts[(source >> shift) + 1] += 1
    return np.cumsum(counts)


@kernel
def _deal(
    sources: Ints,
    targets: Ints,
    weights: Floats,
    shift: int,
    bounds: Ints,
    pairs: Ints,
    values: Floats,
) -> None:
    cursor = bounds.copy()
    for record in range(len(sources)):
        k = np.uint32(sources[record] >> shift)
        place = np.uint64(cursor[k])
        cursor[k] += 1
        pairs[place] = np.int64(sources[record]) << 32 | targets[record]
        if len(values):
            values[place] = weights[record]


@kernel
def _collapse(pairs: Ints, values: Floats, nodes: int) -> tuple[Ints, Ints]:
    """Row starts and columns of sorted pairs. The values of repeats are summed, in place."""
    starts, columns = np.zeros(nodes + 1, np.int32), np.empty(len(pairs), np.int32)
    kept, last = 0, -1
    for record in range(len(pairs)):
        if pairs[record] != last:
            last = pairs[record]
            columns[kept] = last & 0xFFFFFFFF
            if len(values):
                values[kept] = values[record]
            kept += 1
            starts[(last >> 32) + 1] = kept
        elif len(values):
            values[kept - 1] += values[record]
    for row in range(nodes):
        starts[row + 1] = max(starts[row + 1], starts[row])
    return starts, columns[:kept]
