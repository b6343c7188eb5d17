"""The signs of a failed scan that lie in its features: a silent system, or an extreme value."""

from collections.abc import Sequence

import numpy as np

from nethash.inference.subjects.regression import (
    CLIP,
    NO_BATCH,
    ROUNDING,
    Rows,
    group_medians,
    robust_spread,
)
from nethash.inference.subjects.residuals import (
    FEWEST_IN_BATCH,
    FEWEST_IN_REFERENCE,
    BatchSpreads,
    Residuals,
)
from nethash.support.arrays import Floats, Mask
from nethash.support.words import feature_words, listed

_FAILED_SCORE = 3  # times the median score; docs/accuracy.md says what that catches
_BEYOND_ANY_SCANNER = 3 * CLIP
_LEAST_STRENGTH = 0.25  # of a system's usual one
_OFTEN_EMPTY = 0.02
_MEDIAN_DISTANCE = 0.6745  # of a standard normal value from 0
# Cutting edges off spreads strengths. Past this spread only a system with no edge at all is silent,
# and past twice that, none is.
_NARROW_SPREAD = 0.25


class FailedScans:
    """Judges scans beside the `fitted` ones."""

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
            return (
                f"the {listed(silent)} system{' has' if len(silent) == 1 else 's have'} no signal"
            )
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

    def _is_extreme(self, rows: Rows) -> Mask:
        beyond: Mask = np.abs(self._distances(rows)).max(axis=1) > CLIP
        return beyond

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
        is_far = self._is_extreme(rows)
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
        batches, groups, sizes = np.unique(fitted.batches, return_inverse=True, return_counts=True)
        # A scan that lacks a system, or has no edge in it, counts as usual. Otherwise many such
        # scans would move the median, and hide each other. A whole batch of them is a protocol.
        is_live = strengths > 0
        overall = np.array([np.median(s[s > 0]) if (s > 0).any() else 0 for s in strengths.T])
        lives_in_batch = np.zeros((len(sizes), len(overall)), bool)
        np.logical_or.at(lives_in_batch, groups, is_live)
        is_protocol = (strengths == 0) & ~lives_in_batch[groups]
        live, strengths = strengths, np.where(is_live | is_protocol, strengths, overall)
        usual = group_medians(strengths, groups, len(sizes))
        usual[(sizes < FEWEST_IN_BATCH) | (batches == NO_BATCH)] = overall
        self._batches, self._usual = batches, np.vstack([usual, overall])
        self._least = np.full(len(overall), _LEAST_STRENGTH)
        if is_cut:
            differences = (live - usual[groups]).T
            spread = np.array(
                [
                    robust_spread(own[kept], values[kept]) if kept.any() else 0
                    for own, values, kept in zip(differences, live.T, is_live.T, strict=True)
                ]
            )
            self._least[spread >= _NARROW_SPREAD * overall] = ROUNDING
            self._least[spread >= 2 * _NARROW_SPREAD * overall] = -np.inf

    def silent(self, rows: Rows) -> Mask:
        """A row per scan, and a column per system."""
        places = np.minimum(np.searchsorted(self._batches, rows.batches), len(self._batches) - 1)
        usual = self._usual[np.where(self._batches[places] == rows.batches, places, -1)]
        silent: Mask = (usual > 0) & (self._of(rows) / np.maximum(usual, ROUNDING) < self._least)
        return silent

    def _of(self, rows: Rows) -> Floats:
        held = ~np.isnan(rows.values)
        totals, counts = np.where(held, rows.values, 0) @ self._holds, held @ self._holds
        strengths: Floats = np.divide(totals, counts, out=totals * np.nan, where=counts > 0)
        return strengths
