"""A first line that gives an edge list's numbers of nodes and of records."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nethash.arrays import Floats, Ints
from nethash.networks.formats.records import is_count


def counts_in_first_record(
    sources: Ints, targets: Ints, weights: Floats | None, labels: Sequence[Any]
) -> tuple[int, bool] | None:
    """The node count, if the record counts the others; and whether it could also be an edge."""
    first, second = str(labels[sources[0]]), str(labels[targets[0]])
    if not (is_count(first) and is_count(second)):
        return None
    records = len(sources) - 1
    if weights is None:
        counts_records = int(second) == records
    else:  # rows, columns and entries, as in Matrix Market
        counts_records = first == second and weights[0] == records
    if not counts_records:
        return None
    used = np.zeros(len(labels), bool)
    used[sources[1:]] = used[targets[1:]] = True
    if not used.sum() <= int(first) <= 4 * used.sum():
        return None
    return int(first), weights is None and bool(used.all())
