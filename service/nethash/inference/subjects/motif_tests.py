"""Two tests of cohorts on the motifs alone: Welch's, and the paper's, which pools each cohort."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from nethash.hashing.motifs import motif
from nethash.inference.columns import (
    DENSITY,
    EXACT,
    NODES,
    HashColumns,
    Term,
    derive_rows,
    skewness,
)
from nethash.inference.options import CohortOptions
from nethash.inference.results import MotifResult
from nethash.inference.subjects.adjusted import Predictors, student_test
from nethash.inference.subjects.regression import NO_BATCH, first_equal, group_means
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.models import Note, advice

NO_VARIATION = "This motif does not vary from network to network in either cohort."


def in_usable_strata(scans: Predictors) -> Mask:
    """The scans of strata that have two people from each cohort.

    A person counts only in the stratum of their first scan, so that the strata are independent.
    """
    firsts, in_first = _first_scans(scans), scans.tested > 0
    labels, groups = np.unique(scans.batches, return_inverse=True)
    is_first_scan = firsts == np.arange(len(scans))
    first, second = (
        np.bincount(groups[side & is_first_scan], minlength=len(labels))
        for side in (in_first, ~in_first)
    )
    is_usable = (np.minimum(first, second) > 1) & (labels != NO_BATCH)
    usable: Mask = is_usable[groups] & (groups == groups[firsts])
    return usable


def motif_tests(values: Floats, scans: Predictors, options: CohortOptions) -> list[MotifResult]:
    """A test for each column, on each person's mean within a cohort."""
    firsts, units = np.unique(_first_scans(scans), return_inverse=True)
    means = group_means(values, units, len(firsts))
    strata, in_first = scans.batches[firsts], scans.tested[firsts] > 0
    return [_welch(column, strata, in_first, options) for column in means.T]


def _first_scans(scans: Predictors) -> Ints:
    """For each scan, the first of its person in its cohort."""
    return first_equal(2 * scans.people + (scans.tested > 0))


def _welch(values: Floats, strata: Ints, in_first: Mask, options: CohortOptions) -> MotifResult:
    """Tests the mean of the strata's differences, weighted by n_a n_b / (n_a + n_b)."""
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


_CONTRADICTION = 0.01  # the level at which a cohort's spread counts against one shared model


@np.errstate(all="ignore")
def pooled(cohort: HashColumns) -> HashColumns:
    """Makes one hash of a cohort: ρ, U and the alphas averaged with weights n, on Σn nodes."""
    nodes = cohort.data[NODES]
    share = nodes / nodes.sum()
    # A variance is alpha11 / n, so its average on Σn nodes takes the share squared; c and k, cubed.
    data = cohort.data @ share**2
    data[NODES], data[EXACT] = nodes.sum(), cohort.data[EXACT].min()
    data[DENSITY] = cohort.data[DENSITY] @ share
    relative_density = cohort.data[DENSITY] / data[DENSITY]
    for name in cohort.stored:
        row = {term: cohort.row(name, term) for term in Term}
        theta, cubed = row[Term.THETA], [row[Term.C], row[Term.K]]
        data[theta] = cohort.data[theta] * relative_density ** motif(name).edges @ share
        data[cubed] = cohort.data[cubed] @ share**3
        data[row[Term.COPIES]] = cohort.data[row[Term.COPIES]].sum()
        alpha11 = cohort.data[row[Term.VARIANCE]] * nodes
        alpha111 = cohort.data[row[Term.SKEWNESS]] * alpha11**1.5
        data[row[Term.SKEWNESS]] = skewness(alpha111 @ share, alpha11 @ share, data[theta])
    derive_rows(data, cohort.stored)
    return replace(cohort, data=data[:, None])


def relative_densities(cohort: HashColumns) -> Floats:
    densities = cohort.data[DENSITY] / cohort.data[DENSITY].max()
    relative: Floats = densities / densities.mean()
    return relative


def _densities_disagree(cohort: HashColumns) -> bool:
    """Under one model a density's relative variance is about 4 Var(relative degree) / n."""
    degree_variance = 1.0
    if "vshape" in cohort.stored:
        degree_variance = cohort.data[cohort.row("vshape", Term.THETA)].mean() / 3 - 1
    allowed = 4 * (max(degree_variance, 0) + 0.1) / cohort.data[NODES]  # 0.1 for edge noise
    statistic = ((relative_densities(cohort) - 1) ** 2 / allowed).sum()
    return len(cohort) > 1 and bool(chdtrc(len(cohort) - 1, statistic) < _CONTRADICTION)


def contradictions(
    a: HashColumns, b: HashColumns, heterogeneity_pvalue: float, i_squared: float
) -> list[Note]:
    """The two figures are the worst over both cohorts' motifs."""
    harm = "Pooling assumes otherwise, and its p-value is then far too small."
    notes = []
    if heterogeneity_pvalue < _CONTRADICTION:
        found = (
            f"Networks within a cohort differ beyond their own noise (I² up to {i_squared:.0%})."
        )
        notes.append(
            advice("heterogeneous", f"{found} {harm}", "Use subjects.", i_squared=i_squared)
        )
    if _densities_disagree(a) or _densities_disagree(b):
        found = "Densities within a cohort differ beyond chance."
        notes.append(advice("unequal-densities", f"{found} {harm}", "Use subjects."))
    return notes
