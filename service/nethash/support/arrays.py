"""Names for array types, and two general steps on arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy CSR array


def smallest(values: NDArray[Any], among: Mask, limit: int, keys: Ints) -> Ints:
    """The positions of the `limit` smallest values among some, in order, with ties by key."""
    if not limit:
        return np.empty(0, np.intp)
    # Any subset's limit-th smallest bounds the whole's, and spares partitioning nearly all of it.
    step = max(1, int((len(values) / limit) ** 0.5))
    for stride in sorted({step, 1}, reverse=True):
        sample = values[::stride][among[::stride]]
        if len(sample) > limit:
            among = among & (values <= np.partition(sample, limit - 1)[limit - 1])
            break
    candidates = np.flatnonzero(among)
    return candidates[np.lexsort((keys[candidates], values[candidates]))[:limit]]


def keyed_uniform(keys: Ints, start: Ints | int = 0) -> Floats:
    """A number in (0, 1) that looks random and depends on its key alone, by SplitMix64."""
    bits = np.asarray(start, np.uint64) + keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    uniform: Floats = ((bits >> np.uint64(12)) + 0.5) / 2**52
    return uniform
