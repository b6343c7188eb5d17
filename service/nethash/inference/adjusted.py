"""Two cohorts' difference in each feature, given batch and covariates: least squares with HC3."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field
from scipy.special import stdtr, stdtrit

from nethash.arrays import Floats, Mask
from nethash.choices import Alternative
from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.regression import ROUNDING, Rows, basis_of, group_means
from nethash.inference.results import Interval, MotifResult
from nethash.inference.scores import evidence, sides
from nethash.models import Model


class FeatureDifference(Model):
    """The first cohort less the second, in one feature."""

    difference: float
    standard_error: float
    statistic: float
    pvalue: float
    qvalue: float = Field(description="Benjamini–Hochberg, over the features.")
    interval: Interval


class CohortDesign:
    """What batches and covariates leave of the cohort's indicator."""

    def __init__(self, rows: Rows, in_first: Mask) -> None:
        _, self._groups, sizes = np.unique(rows.batches, return_inverse=True, return_counts=True)
        self._basis, _ = basis_of(self._within_batches(rows.covariates), rows.covariates)
        indicator = in_first[:, None].astype(np.float64)
        self._contrast = self._unexplained(indicator)[:, 0]
        self._information = float(self._contrast @ self._contrast)
        self.unexplained_share = self._information / max(indicator.var() * len(rows), ROUNDING)
        """From 1, if batches and covariates say nothing of the cohort, to 0 if they decide it."""
        self.freedom = len(rows) - len(sizes) - self._basis.shape[1] - 1
        own = np.square(self._contrast) / max(self._information, ROUNDING)
        self._slack = 1 - 1 / sizes[self._groups] - np.square(self._basis).sum(axis=1) - own
        # Such a row is fitted exactly, so nothing shows how far off it may be.
        self.rests_on_one_row = bool(((self._slack < ROUNDING) & (own > ROUNDING)).any())

    @property
    def is_confounded(self) -> bool:
        return self.unexplained_share < ROUNDING

    @property
    def is_testable(self) -> bool:
        return not (self.is_confounded or self.rests_on_one_row or self.freedom < 1)

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """Each column's difference, and its residuals."""
        unexplained = self._unexplained(values)
        differences = (self._contrast / self._information) @ unexplained
        return differences, unexplained - np.outer(self._contrast, differences)

    def estimates(self, values: Floats) -> tuple[Floats, Floats]:
        """Each column's difference, and its HC3 standard error."""
        differences, residuals = self.fit(values)
        weights = self._contrast / self._information
        inflated = np.divide(
            weights, self._slack, out=np.zeros_like(weights), where=self._slack >= ROUNDING
        )
        return differences, np.sqrt(np.square(inflated) @ np.square(residuals))

    def _within_batches(self, values: Floats) -> Floats:
        return values - group_means(values, self._groups, self._groups.max() + 1)[self._groups]

    def _unexplained(self, values: Floats) -> Floats:
        centred = self._within_batches(values)
        return centred - self._basis @ (self._basis.T @ centred)


def adjusted_differences(
    rows: Rows, in_first: Mask, names: Sequence[str], level: float, alternative: Alternative
) -> dict[str, FeatureDifference]:
    """Without the features that do not vary, or that too few rows have."""
    tests: dict[int, MotifResult] = {}
    for holders, features in rows.by_holders():
        held = rows.take(holders).with_features(features)
        if not len(held) or not (design := CohortDesign(held, in_first[holders])).is_testable:
            continue
        rounding = ROUNDING / 10 * np.abs(held.values).mean(axis=0) + 1e-14
        estimates = zip(features.tolist(), *design.estimates(held.values), rounding, strict=True)
        for feature, difference, error, least in estimates:
            if error > least:
                tests[feature] = student_test(difference, error, design.freedom, level, alternative)
    ordered = sorted(tests)
    qvalues = benjamini_hochberg(np.array([tests[feature].pvalue for feature in ordered]))
    return {
        names[feature]: FeatureDifference(
            **tests[feature].model_dump(exclude={"reason"}), qvalue=qvalue
        )
        for feature, qvalue in zip(ordered, qvalues.tolist(), strict=True)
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
