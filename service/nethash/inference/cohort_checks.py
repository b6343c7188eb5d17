"""What can make a test of two cohorts mislead, though its arithmetic is right."""

from collections.abc import Sequence

import numpy as np

from nethash.arrays import Floats, Ints, Mask
from nethash.errors import InputError
from nethash.inference.adjusted import CohortDesign
from nethash.inference.regression import CLIP, Rows, group_medians, robust_spread
from nethash.inference.residuals import FEWEST_IN_BATCH
from nethash.models import Note, counted, listed

_FEWEST_TO_JUDGE = 10
_UNEQUAL_SIZES = 0.01  # a difference in mean log size
_NEARLY_CONFOUNDED = 0.1


def dominant_outliers(rows: Rows, in_first: Mask) -> Mask:
    """The rows past the clip, in features of whose variance such rows supply over half.

    Each cohort has its own centre, or a small cohort that truly differs would count as outliers.
    """
    found = np.zeros(len(rows), bool)
    for holders, features in rows.by_holders():
        if np.count_nonzero(holders) < _FEWEST_TO_JUDGE:
            continue
        held, first = rows.take(holders).with_features(features), in_first[holders]
        differences = np.empty(held.values.shape)
        for cohort in (side for side in (first, ~first) if side.any()):
            differences[cohort] = _from_medians(held.values[cohort], held.batches[cohort])
        spread, squares = robust_spread(differences, held.values), np.square(differences)
        past = (np.abs(differences) > CLIP * spread) & (spread > 0)
        dominated = (squares * past).sum(axis=0) > squares.sum(axis=0) / 2
        found[holders] |= past[:, dominated].any(axis=1)
    return found


def outlier_note(names: Sequence[str], *, dropped: bool) -> Note:
    finding = f"{counted(len(names), 'network')} far from the rest"
    if dropped:
        return Note(code="outliers-dropped", message=f"Left out {finding}: {listed(names)}.")
    message = (
        f"Over half of a feature's variance comes from {finding}, which can hide or fake a "
        f"difference: {listed(names)}. Check those scans, or set drop_outliers."
    )
    return Note(code="outliers", message=message)


def left_out_notes(left_out: int, total: int) -> list[Note]:
    if not left_out:
        return []
    message = (
        f"{counted(left_out, 'network')} left out, having no batch or stratum, or a stratum "
        "without two networks from each cohort."
    )
    notes = [Note(code="strata-left-out", message=message)]
    if left_out > total / 2:
        message = (
            f"The strata leave out most of the networks, {left_out:,} of {total:,}. Use a coarser "
            "field, or give a number such as age as a covariate."
        )
        notes.append(Note(code="most-left-out", message=message))
    return notes


def size_notes(nodes: Floats, batches: Ints, in_first: Mask) -> list[Note]:
    """Sizes that differ only between batches are allowed for."""
    design = CohortDesign(Rows(nodes[:, None], batches, np.empty((len(nodes), 0))), in_first)
    if design.is_confounded or abs(design.estimates(np.log(nodes)[:, None])[0][0]) < _UNEQUAL_SIZES:
        return []
    message = (
        f"The cohorts' networks differ in size, with {nodes[in_first].mean():,.0f} and "
        f"{nodes[~in_first].mean():,.0f} nodes on average. Two atlases alone make the same people "
        "differ clearly. Compare within one atlas, by strata or batch."
    )
    return [Note(code="unequal-sizes", message=message)]


def check_design(rows: Rows, in_first: Mask, batch: str, covariates: Sequence[str]) -> list[Note]:
    """`covariates` names each column. Refuses a design in which the cohort cannot be told apart."""
    design = CohortDesign(rows, in_first)
    if design.is_confounded:
        raise InputError(
            f"The cohort is confounded with {_confounder(rows, in_first, batch, covariates)}, so "
            "their effects cannot be told apart. Choose cohorts that overlap in it, or leave it "
            "out."
        )
    if not design.is_testable:
        raise InputError(
            "Given batch and covariates, too few networks are left to compare. Widen the "
            "cohorts, or use fewer covariates or a coarser batch."
        )
    if design.unexplained_share > _NEARLY_CONFOUNDED:
        return []
    message = (
        f"Batch and covariates explain {1 - design.unexplained_share:.0%} of who is in which "
        "cohort, so the result rests on a few networks and on the covariates acting linearly."
    )
    return [Note(code="nearly-confounded", message=message)]


def _confounder(rows: Rows, in_first: Mask, batch: str, covariates: Sequence[str]) -> str:
    if CohortDesign(
        Rows(rows.values, rows.batches, rows.covariates[:, :0]), in_first
    ).is_confounded:
        return f"the batch, {batch}"
    for name in dict.fromkeys(covariates):
        own = rows.covariates[:, [column == name for column in covariates]]
        if CohortDesign(Rows(rows.values, rows.batches, own), in_first).is_confounded:
            return f"the covariate {name}"
    return f"the covariates {listed(list(dict.fromkeys(covariates)))} together"


def _from_medians(values: Floats, batches: Ints) -> Floats:
    _, groups, sizes = np.unique(batches, return_inverse=True, return_counts=True)
    is_large = sizes >= FEWEST_IN_BATCH
    count = int(np.count_nonzero(is_large))
    slots = np.where(is_large, np.cumsum(is_large) - 1, count)[groups]
    medians = np.vstack([group_medians(values, slots, count), np.median(values, axis=0)])
    differences: Floats = values - medians[slots]
    return differences
