"""One predictor's effect on each feature, given the others; see docs/subjects-method.md.

The fit is least squares. Its error is CR2 with the person as the cluster, and its degrees of
freedom are Bell and McCaffrey's (2002). Nothing here is of size n × n.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.special import stdtr, stdtrit

from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.results import Interval, MotifResult
from nethash.inference.subjects.regression import ROUNDING, Curves, basis_of, by_holders, numbered
from nethash.inference.two_sample.scores import evidence, sides
from nethash.support.arrays import Floats, Ints, Mask, Matrix
from nethash.support.choices import Alternative
from nethash.support.models import Model

MOST_SCANS_PER_PERSON = 1000  # each person costs the cube of their scans
_CELLS_AT_ONCE = 2**20
_FITTED_EXACTLY = 1e-7  # of a person's residual variance, a share that is only rounding

NamedValues = tuple[Sequence[str], Floats]
"""Some features' names, and a column of values for each."""


def _if_known(description: str) -> Any:
    return Field(exclude_if=lambda value: value is None, description=description)


ABSOLUTE = _if_known("Of a block: the same for its weight, as a share of the site's mean weight.")
NEW_SITE = _if_known("With 3 sites or more: the mean of their own estimates, and its test.")
I_SQUARED = _if_known("The share of the spread between the sites that their errors do not explain.")


class FeatureDifference(Model):
    """The first cohort less the second, in one feature. A block is relative to the density."""

    difference: float
    standard_error: float
    statistic: float
    pvalue: float
    qvalue: float = Field(description="Benjamini–Hochberg, over the features.")
    interval: Interval
    freedom: float | None = Field(default=None, description="The degrees of freedom of its t.")
    absolute: Annotated["FeatureDifference | None", ABSOLUTE] = None
    new_site: Annotated["FeatureDifference | None", NEW_SITE] = None
    i_squared: Annotated[float | None, I_SQUARED] = None


class Estimate(NamedTuple):
    value: float
    error: float
    freedom: float


Estimates = dict[str, Estimate]


@dataclass(frozen=True)
class Predictors:
    """What a regression knows of each scan."""

    tested: Floats
    batches: Ints
    people: Ints
    covariates: Floats
    nonlinear: Mask
    """For each column of `covariates`, whether it is a number that may act as a curve."""
    sites: Ints | None = None
    """Where the batches are scanners within sites."""

    @property
    def site_numbers(self) -> Ints:
        return self.batches if self.sites is None else self.sites

    @property
    def head_count(self) -> int:
        return len(np.unique(self.people))

    @cached_property
    def regression(self) -> "Regression":
        return Regression(self)

    def __len__(self) -> int:
        return len(self.tested)

    def take(self, rows: Mask) -> "Predictors":
        if rows.all():
            return self
        tested, covariates = self.tested[rows], self.covariates[rows]
        batches, sites = self.batches[rows], None if self.sites is None else self.sites[rows]
        return Predictors(tested, batches, self.people[rows], covariates, self.nonlinear, sites)

    def with_covariates(self, kept: Sequence[bool]) -> "Predictors":
        columns = np.flatnonzero(kept)
        return replace(
            self, covariates=self.covariates[:, columns], nonlinear=self.nonlinear[columns]
        )


class Regression:
    def __init__(self, predictors: Predictors) -> None:
        self._batches, self._people = numbered(predictors.batches), numbered(predictors.people)
        self._batch_sizes = np.bincount(self._batches)
        # An orthonormal basis of the batches' indicators, with a row for each batch.
        self._batch_basis = _by_group(self._batches, 1 / np.sqrt(self._batch_sizes[self._batches]))
        curves = Curves(predictors.covariates, predictors.nonlinear, int(self._people.max()) + 1)
        covariates = curves.columns(predictors.covariates)
        self._basis, _ = basis_of(self._within_batches(covariates), covariates)

        tested = predictors.tested - predictors.tested.mean()
        self._contrast = self._unexplained(tested[:, None])[:, 0]
        self.information = float(self._contrast @ self._contrast)
        """The estimate's precision, if every scan had an independent error of variance 1."""
        self.columns: int = len(self._batch_sizes) + self._basis.shape[1] + 1
        self.unexplained_share = self.information / float(tested @ tested) if tested.any() else 0
        """From 1, if batches and covariates say nothing of the tested column, to 0."""
        self.is_confounded = self.unexplained_share < ROUNDING

    @property
    def is_testable(self) -> bool:
        return not self.is_confounded and self._corrected_weights is not None

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """Each column's estimate, and its residuals."""
        unexplained = self._unexplained(values)
        estimates = (self._contrast / self.information) @ unexplained
        return estimates, unexplained - np.outer(self._contrast, estimates)

    @property
    def bears_on_estimate(self) -> Mask:
        """Marks the scans that have a weight in it. One that is alone in its batch has none."""
        sizes = np.abs(self._contrast)
        return np.asarray(sizes > _FITTED_EXACTLY * sizes.max())

    def deviations(self, values: Floats) -> Floats:
        """Each column's standard deviation about the fit."""
        lengths: Floats = np.linalg.norm(self.fit(values)[1], axis=0)
        return lengths / math.sqrt(len(values) - self.columns)

    def estimates(self, values: Floats) -> tuple[Floats, Floats]:
        """Each column's estimate, and its standard error."""
        estimates, residuals = self.fit(values)
        return estimates, np.linalg.norm(self._corrected_weights @ residuals, axis=0)

    @cached_property
    def freedom(self) -> float:
        """tr(B)² / ΣB², where B = D − ZZᵀ with D diagonal, and Z has a row for each person."""
        weights = self._corrected_weights
        on_batches, on_rest = weights @ self._batch_basis.T, weights @ self._rest_of_basis()
        fitted = _row_squares(on_batches) + np.square(on_rest).sum(axis=1)
        diagonal = _row_squares(weights) - fitted
        squares_of_products = (
            _row_squares(on_batches.T @ on_batches).sum()
            + 2 * np.square(on_batches.T @ on_rest).sum()
            + np.square(on_rest.T @ on_rest).sum()
        )
        off_diagonal = max(squares_of_products - fitted @ fitted, 0)
        return max(float(diagonal.sum() ** 2 / (diagonal @ diagonal + off_diagonal)), 1)

    @cached_property
    def _corrected_weights(self) -> Matrix:
        """A row for each person: their weights in the estimate, times M^(−1/2) of their own scans.

        None if the estimate rests on something that only one person shows. That is fitted exactly,
        so nothing tells how far off it may be.
        """
        weights, basis = self._contrast / self.information, self._rest_of_basis()
        corrected, unseen = np.empty(len(weights)), 0.0
        for scans in _scans_by_person(self._people, basis.shape[1]):
            batches, own = self._batches[scans], basis[scans]
            same_batch = batches[:, :, None] == batches[:, None, :]
            hat = same_batch / self._batch_sizes[batches][:, :, None] + own @ own.mT
            shares, directions = np.linalg.eigh(np.eye(scans.shape[1]) - hat)
            along = np.einsum("psd,ps->pd", directions, weights[scans])
            is_seen = shares > _FITTED_EXACTLY
            unseen += np.square(along[~is_seen]).sum()
            along *= is_seen / np.sqrt(np.maximum(shares, _FITTED_EXACTLY))
            corrected[scans] = np.einsum("psd,pd->ps", directions, along)
        if unseen > 10 * _FITTED_EXACTLY * (weights @ weights):
            return None
        return _by_group(self._people, corrected)

    def _rest_of_basis(self) -> Floats:
        """Returns the columns that complete `_batch_basis` to a basis of the whole design."""
        return np.column_stack([self._basis, self._contrast / np.sqrt(self.information)])

    def _within_batches(self, values: Floats) -> Floats:
        centred: Floats = values - self._batch_basis.T @ (self._batch_basis @ values)
        return centred

    def _unexplained(self, values: Floats) -> Floats:
        centred = self._within_batches(values)
        return centred - self._basis @ (self._basis.T @ centred)


def estimates_of(predictors: Predictors, parts: Iterable[NamedValues]) -> Estimates:
    """Of each feature, except those that do not vary or that too few people have."""
    found: Estimates = {}
    order: list[str] = []
    regression, fitted = None, np.zeros(len(predictors), bool)
    for names, values in parts:
        order += names
        for holders, columns in by_holders(values):
            if not holders.any():
                continue
            if not (regression and np.array_equal(holders, fitted)):
                regression, fitted = predictors.take(holders).regression, holders
            if not regression.is_testable:
                continue
            held = values[np.ix_(holders, columns)]
            rounding = ROUNDING / 10 * np.abs(held).mean(axis=0) + 1e-14
            estimates, errors = regression.estimates(held)
            for k in np.flatnonzero(errors * np.ptp(predictors.tested) > rounding).tolist():
                found[names[columns[k]]] = Estimate(estimates[k], errors[k], regression.freedom)
    return {name: found[name] for name in order if name in found}


def student_pvalues(estimates: Estimates, alternative: Alternative) -> Floats:
    values, errors, freedoms = np.reshape([*estimates.values()], (-1, 3)).T
    pvalues: Floats = sides(alternative) * stdtr(freedoms, -evidence(values / errors, alternative))
    return pvalues


def as_tests(
    estimates: Estimates, level: float, alternative: Alternative
) -> dict[str, FeatureDifference]:
    qvalues = benjamini_hochberg(student_pvalues(estimates, alternative)).tolist()
    return {
        name: FeatureDifference.model_validate(
            {**vars(student_test(*own, level, alternative)), "qvalue": q, "freedom": own.freedom}
        )
        for (name, own), q in zip(estimates.items(), qvalues, strict=True)
    }


def student_test(
    difference: float, error: float, freedom: float, level: float, alternative: Alternative
) -> MotifResult:
    statistic = np.float64(difference / error)
    reach = -stdtrit(freedom, (1 - level) / sides(alternative)) * error
    return MotifResult(
        difference=difference,
        standard_error=error,
        statistic=statistic,
        pvalue=sides(alternative) * stdtr(freedom, -evidence(np.asarray(statistic), alternative)),
        interval=(
            -np.inf if alternative == "less" else difference - reach,
            np.inf if alternative == "greater" else difference + reach,
        ),
    )


def _by_group(groups: Ints, weights: Floats) -> Matrix:
    """A sparse matrix that takes the weighted sum of each group's rows."""
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))))


def _row_squares(matrix: Matrix) -> Floats:
    sums: Floats = matrix.multiply(matrix).sum(axis=1)
    return sums


def _scans_by_person(people: Ints, columns: int) -> Iterator[Ints]:
    """Tables of people with equally many scans. A row holds the places of one person's."""
    order, counts = np.argsort(people, kind="stable"), np.bincount(people)
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts).tolist():
        scans = order[starts[counts == count, None] + np.arange(count)]
        step = max(_CELLS_AT_ONCE // (count * max(count, columns)), 1)
        yield from (scans[at : at + step] for at in range(0, len(scans), step))
