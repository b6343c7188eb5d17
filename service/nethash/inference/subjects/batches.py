"""Batches side by side: how far each one's scans lie from the others'."""

from collections.abc import Callable

import numpy as np

from nethash.arrays import Floats, Ints
from nethash.inference.subjects.regression import Rows, by_holders, group_medians, robust_spread

_MOST_SHOWN = 50
_LEAST_OFFSET = 0.3


def largest_batches(batches: Ints, name_of: Callable[[int], str]) -> list[int]:
    """Lists the largest batches by name. Their numbers would depend on hidden entries."""
    numbers, sizes = np.unique(batches, return_counts=True)
    size_of = dict(zip(numbers.tolist(), sizes.tolist(), strict=True))
    largest = sorted(size_of, key=lambda batch: (-size_of[batch], name_of(batch)))
    return sorted(largest[:_MOST_SHOWN], key=name_of)


def batch_offsets(rows: Rows, batches: list[int]) -> Floats:
    """A row per batch: its median less that of all, in robust standard deviations within batches.

    NaN where the batch lacks a feature, or the feature does not vary.
    """
    rows = rows.take(np.isin(rows.batches, batches))
    offsets = np.full((len(batches), rows.values.shape[1]), np.nan)
    for holders, features in by_holders(rows.values):
        if not len(held := rows.take(holders).with_features(features)):
            continue
        present, groups = np.unique(held.batches, return_inverse=True)
        medians = group_medians(held.values, groups, len(present))
        spread = robust_spread(held.values - medians[groups], held.values)
        gaps = medians - np.median(held.values, axis=0)
        places = np.array([batches.index(batch) for batch in present.tolist()])
        offsets[np.ix_(places, features)] = gaps / np.where(spread > 0, spread, np.nan)
    return offsets


def stands_apart(offset: float, people: int, everyone: int) -> bool:
    """Whether a batch's offset is both large enough to matter and three times that of chance."""
    # A median's standard error is 1.25 times a mean's.
    by_chance = 1.25 * max(1 / people - 1 / everyone, 0) ** 0.5
    return offset > max(_LEAST_OFFSET, 3 * by_chance)
