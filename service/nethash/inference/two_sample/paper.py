"""The paper's own tests, `classic` and `normal`, with a row for each motif; see docs/method.md."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from nethash.inference.columns import EXACT, HashColumns, Term
from nethash.inference.variances import ROUNDING
from nethash.support.arrays import Floats

# Chosen by simulation on random models.
_NODES_PER_DEGREE, _NODES_FOR_ONE_DEGREE = 8, 20


@dataclass(frozen=True)
class PaperScores:
    standard_error: Floats
    first_share: Floats
    shift: Floats
    skew: Floats
    statistic: Floats
    score: Floats
    """NaN where there is no test."""

    @classmethod
    def of(
        cls, x: HashColumns, y: HashColumns, noise: Floats | float, *, corrected: bool
    ) -> "PaperScores":
        difference, bias, c, k = (
            x.term(term) - y.term(term) for term in (Term.THETA, Term.BIAS, Term.C, Term.K)
        )
        variance = x.term(Term.VARIANCE) + y.term(Term.VARIANCE)
        error = np.sqrt(variance)
        t = score = difference / error + noise
        shift = skew = np.zeros_like(t)
        if corrected:
            per_error = x.data[EXACT] * y.data[EXACT] / error  # no correction for a sampled hash
            shift = (bias - c / 2 * per_error * per_error) * per_error
            skew = (k - c / 2) * per_error * per_error * per_error
            correction = np.exp(-t * t / 2) / np.sqrt(2 * np.pi) * (shift + skew * (t * t - 1))
            below, above = np.clip(ndtr(t) - correction, 0, 1), np.clip(ndtr(-t) + correction, 0, 1)
            score = np.where(below < above, ndtri(below), -ndtri(above))
        magnitude = np.maximum(np.abs(x.term(Term.THETA)), np.abs(y.term(Term.THETA)))
        score = np.where(error > ROUNDING * magnitude + 1e-30, score, np.nan)
        return cls(error, x.term(Term.VARIANCE) / variance, shift, skew, t, score)

    def chance_below(self, score: Floats) -> Floats:
        chances: Floats = ndtr(score)
        return chances

    def ends(self, tail: float) -> Floats:
        """The lower and upper ends of each motif's interval, with this chance beyond each."""
        z = np.array([[[-1.0]], [[1.0]]]) * ndtri(tail)
        quantiles = z + self.shift + self.skew * (z * z - 1)
        # Smoothing noise is in the statistic, so the interval moves with the p-value.
        ends: Floats = self.standard_error * (self.statistic - quantiles)
        return ends

    def as_normal(self, *, for_screen: bool) -> tuple[Floats, Floats]:
        return self.score, self.first_share


def with_heavier_tails(z: Floats, m: Floats, n: Floats) -> Floats:
    """Reads scores as Student's t, by the networks' sizes alone and Wallace's approximation.

    A small network that draws few nodes of a dense block has a low moment and a tiny variance at
    once. That is rare, but a screen looks at many entries and picks out exactly the rare ones.
    """
    first, second = (
        np.minimum(nodes / _NODES_PER_DEGREE, np.square(nodes / _NODES_FOR_ONE_DEGREE))
        for nodes in (m, n)
    )
    share = n / (m + n)
    freedom = 1 / (share**2 / first + (1 - share) ** 2 / second)
    size = np.sqrt(freedom * np.log(1 + z * z / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)
    discounted: Floats = np.copysign(size, z)
    return discounted
