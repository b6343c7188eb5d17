"""Subjects' features, freed of batch and covariates, and the signs of a mistake in them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from nethash.inference.subjects.regression import (
    CLIP,
    FEWEST_IN_BATCH,
    LEAST_SHRINKAGE,
    NO_BATCH,
    ROUNDING,
    Curves,
    LargeBatches,
    Rows,
    basis_of,
    by_holders,
    group_means,
    group_medians,
    numbered,
    product,
    rank_score,
    robust_spread,
    shrunk_covariance,
)
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError
from nethash.support.words import feature_words, listed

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
        # Its rows in small batches have a column of their own, as they also keep their scanner's.
        cells = 2 * groups + (slots == count)
        apart = cells[:, None] == np.unique(cells[~is_reference])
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


_MOST_SHOWN = 50
_LEAST_OFFSET = 0.3


def largest_batches(
    batches: Ints, name_of: Callable[[int], str], most: int = _MOST_SHOWN
) -> list[int]:
    """Lists the largest batches by name. Their numbers would depend on hidden entries."""
    numbers, sizes = np.unique(batches, return_counts=True)
    size_of = dict(zip(numbers.tolist(), sizes.tolist(), strict=True))
    largest = sorted(size_of, key=lambda batch: (-size_of[batch], name_of(batch)))
    return sorted(largest[:most], key=name_of)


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


_LEAST_CONTRAST = 1.15  # under it, the systems are too faint to miss
_HALF_TRUSTED_SIZE = 10
_SUGGESTIVE = 0.1
_TINY_SCORE = 1e-300
_FEWEST_VALUES = 8  # fewer different ones say little about a range
_WIDE_GAP = 5  # times the range of the values on its near side
_ANOTHER_UNIT = 8  # just under the factors of 10 and 12


def shuffled_below(usual_contrast: float) -> float:
    """The contrast under which a scan's regions look shuffled. None lies under −∞."""
    return 1 + (usual_contrast - 1) / 4 if usual_contrast >= _LEAST_CONTRAST else -np.inf


class BatchSpreads:
    """How far each batch's scores lie above those of all, since some scanners vary more."""

    def __init__(self, scores: Floats, batches: Ints) -> None:
        self._logs, self._of_rows = np.log(np.maximum(scores, _TINY_SCORE)), batches
        self.batches, groups, sizes = np.unique(batches, return_inverse=True, return_counts=True)
        medians = group_medians(self._logs[:, None], groups, len(sizes))[:, 0]
        self._gaps = np.where(self.batches == NO_BATCH, 0, medians - np.median(self._logs))
        self._partial_shifts = self._gaps * sizes / (sizes + _HALF_TRUSTED_SIZE)
        self._is_judged = sizes >= FEWEST_IN_BATCH

    @cached_property
    def _shifts(self) -> Floats:
        """A small batch's median is unsure, and counts in full only if it seems to vary more."""
        chances = np.array([chance for _, chance in self.excesses.values()])
        varies_more = self._is_judged & (chances < _SUGGESTIVE)
        return np.where(varies_more, self._gaps, self._partial_shifts)

    def evened(self, scores: Floats, batches: Ints, *, in_part: bool = False) -> Floats:
        """`in_part` trusts no median in full, since failed scans could have set it."""
        places = np.minimum(np.searchsorted(self.batches, batches), len(self.batches) - 1)
        shifts = (self._partial_shifts if in_part else self._shifts)[places]
        evened: Floats = scores * np.exp(-shifts * (self.batches[places] == batches))
        return evened

    @cached_property
    def excesses(self) -> dict[int, tuple[float, float]]:
        """Each batch's median score over the others', and the chance of so high a rank."""
        excesses = dict.fromkeys(self.batches.tolist(), (1.0, 1.0))
        for batch in excesses:
            own, others = self._logs[self._of_rows == batch], self._logs[self._of_rows != batch]
            if len(others):
                ratio = np.exp(np.median(own) - np.median(others))
                excesses[batch] = float(ratio), float(ndtr(-rank_score(own, others)))
        return excesses


def stray_values(values: Floats) -> Mask:
    """Marks the values that a wide gap parts from the rest, such as ages of 999."""
    return _beyond_a_gap(values) | _beyond_a_gap(-values)


def in_another_unit(values: Floats, groups: Ints) -> Mask:
    """The rows of groups whose values are many times those of most rows, or a small fraction."""
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    found = np.zeros(len(values), bool)
    if len(sizes) < 2 or len(np.unique(values)) < _FEWEST_VALUES:
        return found
    medians = group_medians(values[:, None], groups, len(sizes))[:, 0]
    usual = np.quantile(medians[groups], 0.5, method="lower")
    is_far = (medians >= _ANOTHER_UNIT * usual) | (_ANOTHER_UNIT * medians <= usual)
    rest = values[~is_far[groups]]
    suspects = is_far & (sizes >= FEWEST_IN_BATCH) & (medians > 0) & (usual > 0)
    for group in np.flatnonzero(suspects).tolist():
        lower, higher = sorted([values[groups == group], rest], key=np.median)
        # A skewed covariate gives a small group a far median by chance, but not a far middle half.
        found[groups == group] = np.quantile(higher, 0.25) > 2 * np.quantile(lower, 0.75)
    return found


def _beyond_a_gap(values: Floats) -> Mask:
    levels = np.unique(values)
    places = np.arange(_FEWEST_VALUES - 1, len(levels) - 1)
    ranges = levels[places] - levels[places // 10]  # without the far end, where strays can lie too
    for place in places[levels[places + 1] - levels[places] > _WIDE_GAP * ranges].tolist():
        beyond: Mask = values > levels[place]
        near, far = np.median(values[~beyond]), np.median(values[beyond])
        # Many different values are a real group, such as adults beside children, or another unit.
        if len(levels) - place <= _FEWEST_VALUES or far >= _ANOTHER_UNIT * near > 0:
            return beyond
    return np.zeros(len(values), bool)


_FAILED_SCORE = 3  # times the median score; docs/accuracy.md says what that catches
_BEYOND_ANY_SCANNER = 3 * CLIP
_LEAST_STRENGTH = 0.25  # of a system's usual one
_OFTEN_EMPTY = 0.02
_MEDIAN_DISTANCE = 0.6745  # of a standard normal value from 0
# Cutting edges off spreads strengths. Past this spread only a system with no edge at all is silent,
# and past twice that, none is.
_NARROW_SPREAD = 0.25


class FailedScans:
    """Judges scans beside the `fitted` ones, by a silent system or an extreme value."""

    def __init__(
        self, fit: Residuals, fitted: Rows, names: Sequence[str], nonlinear: Mask, is_cut: bool
    ) -> None:
        """`is_cut` says that the recipe keeps only the strongest edges."""
        self._fit, self._names = fit, names
        self._strengths = _Strengths(fitted, names, is_cut)
        alive = fitted.values[~self._strengths.silent(fitted).any(axis=1)]
        # A block that is often empty holds a few edges, and one more or less is a leap.
        self._is_steady = (alive == 0).sum(axis=0) <= _OFTEN_EMPTY * len(alive)
        self._is_steady |= np.array([":" not in name for name in names])
        # Scans with one fault would stretch the fit along it, and so hide each other. Where
        # edges are cut off, sound scans often lie that far out, and must stay in it.
        sound, self._sound_fit = fitted.take(~self._is_extreme_in_its_batch(fitted)), fit
        if not is_cut and FEWEST_IN_REFERENCE <= len(sound) < len(fitted):
            self._sound_fit = Residuals(sound, nonlinear, len(sound))
        else:
            sound = fitted
        scores = self._sound_fit.scores(self._sound_fit.z)
        self._spreads = BatchSpreads(scores, sound.batches)
        evened = self._spreads.evened(scores, sound.batches, in_part=True)
        self._usual_score = float(np.median(evened))

    def among(self, rows: Rows) -> Mask:
        return self._strengths.silent(rows).any(axis=1) | self._lie_far_out(rows)

    def reason(self, row: Rows, *, is_placed: bool = True) -> str | None:
        """Why one scan looks failed, if it does. Unless `is_placed`, its scanner shows."""
        silent = self._strengths.systems[self._strengths.silent(row)[0]].tolist()
        if len(silent) > len(self._strengths.systems) / 2:
            return "most of its systems have no signal"
        if silent:
            lack = "system has" if len(silent) == 1 else "systems have"
            return f"the {listed(silent)} {lack} no signal"
        if not self._lie_far_out(row)[0]:
            return None
        distances = self._distances(row)[0]
        k = int(np.argmax(np.abs(distances)))
        if not is_placed and abs(distances[k]) < _BEYOND_ANY_SCANNER:
            return None
        side = "above" if distances[k] > 0 else "below"
        far = f"{abs(distances[k]):,.1f} robust standard deviations {side} usual"
        return f"it lies {far} in {feature_words(self._names[k])}"

    def _distances(self, rows: Rows) -> Floats:
        distances: Floats = self._fit.before_clipping(rows) * self._is_steady
        return distances

    def _is_extreme_in_its_batch(self, fitted: Rows) -> Mask:
        """A noisy scanner's sound scans must stay in the fit, or they would look further out."""
        distances = np.abs(self._distances(fitted))
        _, groups, sizes = np.unique(fitted.batches, return_inverse=True, return_counts=True)
        usual = np.median(distances, axis=1, keepdims=True)
        spreads = group_medians(usual, groups, len(sizes))[:, 0] / _MEDIAN_DISTANCE
        spreads[sizes < FEWEST_IN_BATCH] = 1
        beyond: Mask = distances.max(axis=1) > CLIP * np.maximum(spreads, 1)[groups]
        return beyond

    def _lie_far_out(self, rows: Rows) -> Mask:
        is_far: Mask = np.abs(self._distances(rows)).max(axis=1) > CLIP
        extreme = rows.take(is_far)
        scores = self._sound_fit.scores(self._sound_fit.z_of(extreme))
        scores = self._spreads.evened(scores, extreme.batches, in_part=True)
        is_far[is_far] = scores > _FAILED_SCORE * self._usual_score
        return is_far


class _Strengths:
    """A system's strength is the mean of its blocks."""

    def __init__(self, fitted: Rows, names: Sequence[str], is_cut: bool) -> None:
        pairs = [name.split(":") if ":" in name else [] for name in names]
        self.systems = np.array(sorted({system for pair in pairs for system in pair}), object)
        self._holds = np.array([[s in pair for s in self.systems] for pair in pairs], float)
        strengths = self._of(fitted)
        self._batches, groups = LargeBatches(fitted.batches), numbered(fitted.batches)
        # A scan that lacks a system, or has no edge in it, counts as usual. Otherwise many such
        # scans would move the median, and hide each other. A whole batch of them is a protocol.
        is_live = strengths > 0
        overall = np.array([np.median(s[s > 0]) if (s > 0).any() else 0 for s in strengths.T])
        lives_in_batch = np.zeros((groups.max() + 1, len(overall)), bool)
        np.logical_or.at(lives_in_batch, groups, is_live)
        is_protocol = (strengths == 0) & ~lives_in_batch[groups]
        self._usual = self._batches.medians(np.where(is_live | is_protocol, strengths, overall))
        self._usual[-1] = overall
        self._least = np.full(len(overall), _LEAST_STRENGTH)
        if not is_cut:
            return
        differences = strengths - self._usual[self._batches.slots]
        for k, live in enumerate(is_live.T):
            spread = robust_spread(differences[live, k], strengths[live, k]) if live.any() else 0
            if spread >= 2 * _NARROW_SPREAD * overall[k]:
                self._least[k] = -np.inf
            elif spread >= _NARROW_SPREAD * overall[k]:
                self._least[k] = ROUNDING

    def silent(self, rows: Rows) -> Mask:
        """A row per scan, and a column per system."""
        usual = self._usual[self._batches.slots_of(rows.batches)]
        silent: Mask = (usual > 0) & (self._of(rows) / np.maximum(usual, ROUNDING) < self._least)
        return silent

    def _of(self, rows: Rows) -> Floats:
        held = ~np.isnan(rows.values)
        totals, counts = np.where(held, rows.values, 0) @ self._holds, held @ self._holds
        strengths: Floats = np.divide(totals, counts, out=totals * np.nan, where=counts > 0)
        return strengths
