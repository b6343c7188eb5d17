"""Welch's test of two cohorts, within strata, with each network as one observation."""

import numpy as np

from nethash.arrays import Floats, Ints, Mask
from nethash.errors import InputError
from nethash.inference.adjusted import student_test
from nethash.inference.options import CohortOptions
from nethash.inference.regression import NO_BATCH
from nethash.inference.results import MotifResult

NO_VARIATION = "This motif does not vary from network to network in either cohort."


def in_usable_strata(strata: Ints, in_first: Mask) -> Mask:
    """The networks of strata that have two from each cohort."""
    labels, groups = np.unique(strata, return_inverse=True)
    first, second = (
        np.bincount(groups[side], minlength=len(labels)) for side in (in_first, ~in_first)
    )
    usable: Mask = ((np.minimum(first, second) > 1) & (labels != NO_BATCH))[groups]
    if not usable.any():
        raise InputError(
            "No stratum has two networks from each cohort. Check the field, or leave strata out."
        )
    return usable


def welch(values: Floats, strata: Ints, in_first: Mask, options: CohortOptions) -> MotifResult:
    """On the strata's differences, weighted by n_a n_b / (n_a + n_b)."""
    members: dict[int, tuple[list[float], list[float]]] = {}
    for value, stratum, first in zip(
        values.tolist(), strata.tolist(), in_first.tolist(), strict=True
    ):
        members.setdefault(stratum, ([], []))[0 if first else 1].append(value)
    sizes, means, variances = (
        np.array([[measure(side) for side in stratum] for stratum in members.values()])
        for measure in (len, np.mean, lambda side: np.var(side, ddof=1))
    )
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    weights /= weights.sum()
    difference = float(weights @ (means[:, 0] - means[:, 1]))
    parts = np.square(weights)[:, None] * variances / sizes
    error = float(np.sqrt(parts.sum()))
    if error <= 1e-10 * np.abs(values).max():
        return MotifResult(difference=difference, standard_error=error, reason=NO_VARIATION)
    freedom = 1 / (np.square(parts / parts.sum()) / (sizes - 1)).sum()
    return student_test(difference, error, freedom, options.level, options.alternative)
