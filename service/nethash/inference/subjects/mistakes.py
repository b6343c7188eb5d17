"""The signs of a mistake in features: a failed scan, a stray value or an odd batch."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from nethash.inference.subjects.regression import (
    CLIP,
    FEWEST_IN_BATCH,
    NO_BATCH,
    ROUNDING,
    LargeBatches,
    Rows,
    by_holders,
    group_medians,
    numbered,
    rank_score,
    robust_spread,
)
from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE, Residuals
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.words import feature_words, listed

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
