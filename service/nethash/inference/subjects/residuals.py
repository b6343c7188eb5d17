"""Subjects' features, freed of batch and covariates."""

from dataclasses import replace

import numpy as np

from nethash.inference.subjects.regression import (
    CLIP,
    LEAST_SHRINKAGE,
    ROUNDING,
    Curves,
    LargeBatches,
    Rows,
    basis_of,
    by_holders,
    group_means,
    product,
    robust_spread,
    shrunk_covariance,
)
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError

FEWEST_IN_REFERENCE = 20
_REFERENCE = -1  # among the groups
_BY_CHANCE = 3  # standard errors


class _Fit:
    """Steps 1 to 3 of docs/subjects-method.md, for features that all the rows have."""

    def __init__(self, rows: Rows, groups: Ints) -> None:
        is_reference = groups == _REFERENCE
        self.batches, usual = LargeBatches(rows.batches[is_reference]), rows.values[is_reference]
        slots, count = self.batches.slots_of(rows.batches), len(self.batches.labels)
        self._medians = self.batches.medians(usual)
        spread = robust_spread(usual - self._medians[self.batches.slots], usual)
        self._per_spread = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        clipped = np.clip(self.standardised(rows.values, slots), -CLIP, CLIP)

        # What sets another group apart, such as a disease, is fitted too, but stays in its z.
        apart = _group_indicators(groups, is_in_small_batch=slots == count)
        columns = np.hstack([rows.covariates, apart])
        # Taking each batch's mean from both sides is regressing on its indicator.
        means, column_means = (
            np.vstack([group_means(values, slots, count + 1)[:count], values.mean(axis=0)])
            for values in (clipped, columns)
        )
        basis, to_basis = basis_of(columns - column_means[slots], columns)
        slopes = to_basis @ (basis.T @ (clipped - means[slots]))
        self._intercepts = means - product(column_means, slopes)
        first_shift = rows.covariates.shape[1]
        self._slopes, shifts = slopes[:first_shift], slopes[first_shift:]

        sharing = np.where(slots < count, np.bincount(slots)[slots], len(rows))
        freedom = 1 - 1 / sharing - np.square(basis).sum(axis=1)
        correction = np.where(freedom > ROUNDING, np.maximum(freedom, ROUNDING) ** -0.5, 0)
        residuals = (self._residuals(rows, slots) - apart @ shifts) * correction[:, None]

        size = np.sqrt(np.square(residuals).mean(axis=0))
        self.varies: Mask = size > ROUNDING
        self._per_size = np.divide(1, size, out=np.zeros_like(size), where=self.varies)
        residuals, shifts = residuals * self._per_size, shifts * self._per_size
        self.z: Floats = residuals + apart @ shifts
        # A shift that chance could give is noise, or the nearest would favour a made-up group.
        most = _BY_CHANCE * np.linalg.norm(to_basis[first_shift:], axis=1, keepdims=True)
        by_chance = apart @ np.clip(shifts, -most, most)
        self.centre: Floats = by_chance.mean(axis=0)
        self.noise: Floats = residuals + by_chance - self.centre

    def z_of(self, rows: Rows) -> Floats:
        z = self._residuals(rows, self.batches.slots_of(rows.batches))
        z *= self._per_size
        return z

    def standardised(self, values: Floats, slots: Ints) -> Floats:
        differences: Floats = values - self._medians.take(slots, axis=0)
        differences *= self._per_spread
        return differences

    def _residuals(self, rows: Rows, slots: Ints) -> Floats:
        residuals = self.standardised(rows.values, slots)
        np.clip(residuals, -CLIP, CLIP, out=residuals)
        residuals -= self._intercepts.take(slots, axis=0)
        if rows.covariates.size:
            residuals -= product(rows.covariates, self._slopes)
        return residuals


def _group_indicators(groups: Ints, is_in_small_batch: Mask) -> Mask:
    """A group's rows in small batches get their own column, as they keep their scanner's effect."""
    cells = 2 * groups + is_in_small_batch
    indicators: Mask = cells[:, None] == np.unique(cells[groups != _REFERENCE])
    return indicators


class Residuals:
    """A fit on reference rows. A feature that is out of use, or that a row lacks, has z = 0."""

    def __init__(
        self,
        reference: Rows,
        nonlinear: Mask,
        people: int,
        fewest: int = FEWEST_IN_REFERENCE,
        others: tuple[Rows, Ints] | None = None,
    ) -> None:
        """`nonlinear` marks the covariates that may be curves. A feature needs `fewest` rows.

        The reference alone sets the usual level. `others` that are to be ranked beside it join the
        rest of the fit, since rows outside a fit look more alike than those within it. They come
        with the number of each one's group.
        """
        rows, groups = reference, np.full(len(reference), _REFERENCE)
        if others:
            rows, groups = rows.joined(others[0]), np.append(groups, others[1])
        self._curves = Curves(rows.covariates, nonlinear, people)
        rows = self._with_curves(rows)
        self.z = np.zeros(rows.values.shape)
        """Of the reference rows, and then the others."""
        self.noise = np.zeros(rows.values.shape)
        """The same, less what truly sets the groups apart. Whitening evens this out."""
        self.in_use = np.zeros(rows.values.shape[1], bool)
        self.centre = np.zeros(rows.values.shape[1])
        """The error in the usual level that all the rows share. It is 0 without others."""
        self._fits: list[tuple[Ints, _Fit]] = []
        for holders, features in by_holders(rows.values):
            if np.count_nonzero(holders[: len(reference)]) >= fewest:
                fit = _Fit(rows.take(holders).with_features(features), groups[holders])
                self.z[np.ix_(holders, features)] = fit.z
                self.noise[np.ix_(holders, features)] = fit.noise
                self.in_use[features], self.centre[features] = fit.varies, fit.centre
                self._fits.append((features, fit))
        if not self.in_use.any():
            raise InputError(
                "No feature varies among the reference entries, once batch and covariates are "
                "allowed for. Widen the reference, or use fewer covariates."
            )
        self._whitening = whitening_of(self.noise, LEAST_SHRINKAGE)

    def z_of(self, rows: Rows) -> Floats:
        """Returns z for rows outside the fit, which have no leverage."""
        rows, (features, fit) = self._with_curves(rows), self._fits[0]
        if len(features) == len(self.in_use):
            z = fit.z_of(rows)
        else:
            z = np.zeros(rows.values.shape)
            for features, fit in self._fits:
                z[:, features] = fit.z_of(rows.with_features(features))
        z[np.isnan(z)] = 0
        return z

    def before_clipping(self, rows: Rows) -> Floats:
        """Step 1's distances from the batch's median, in robust standard deviations."""
        distances = np.zeros(rows.values.shape)
        for features, fit in self._fits:
            slots = fit.batches.slots_of(rows.batches)
            distances[:, features] = fit.standardised(rows.values[:, features], slots)
        return np.nan_to_num(distances, copy=False)

    def scores(self, z: Floats) -> Floats:
        """How far each row lies from the centre: the squared length of its whitened residuals."""
        whitened = product(z, self._whitening)
        scores: Floats = np.einsum("rf,rf->r", whitened, whitened)
        return scores

    def directions(self, z: Floats) -> Floats:
        """Whitened residuals of length 1, whose products are cosines; 0 for a row at the centre."""
        return unit_rows(product(z - self.centre, self._whitening))

    def _with_curves(self, rows: Rows) -> Rows:
        return replace(rows, covariates=self._curves.columns(rows.covariates))


def whitening_of(z: Floats, shrinkage: float | None = None) -> Floats:
    variances, directions = np.linalg.eigh(shrunk_covariance(z, shrinkage))
    whitening: Floats = directions / np.sqrt(variances) @ directions.T
    return whitening


def unit_rows(rows: Floats) -> Floats:
    """Scales each row, in place, to the length 1. A row of zeros stays."""
    rows /= np.maximum(np.sqrt(np.einsum("rf,rf->r", rows, rows)), 1e-300)[:, None]
    return rows


def conformal_pvalues(scores: Floats, among: Floats, is_extra: Mask | bool = False) -> Floats:
    """The share of `among` at or above each score. One that `is_extra` first joins them.

    A tie that rounding broke is still a tie.
    """
    below = np.searchsorted(np.sort(among), scores * (1 - ROUNDING))
    return (len(among) - below + is_extra) / (len(among) + is_extra)
