"""Combines the sites' estimates, and scores a subject by them; see docs/subjects-method.md."""

import math

import numpy as np
from scipy.special import fdtrc, ndtri

from nethash.inference.subjects.regression import shrunk_covariance, wins
from nethash.support.arrays import Floats


class Combination:
    """Each array has a value for every site that has the feature."""

    def __init__(
        self,
        estimates: Floats,
        errors: Floats,
        deviations: Floats,
        information: Floats,
        freedoms: Floats,
    ) -> None:
        self.estimates, self.errors, self.freedoms = estimates, errors, freedoms
        # They come from the designs. Estimated variances would favour a small site's luck.
        self.weights: Floats = information / information.sum()
        self.estimate = float(self.weights @ estimates)
        self.error = float(np.linalg.norm(self.weights * errors))
        shares = np.square(self.weights * errors / self.error)
        self.freedom = float(1 / (np.square(shares) / freedoms).sum())  # Satterthwaite's
        self.deviation = float(np.sqrt(self.weights @ np.square(deviations)))

    @property
    def parts_of_q(self) -> Floats:
        """Each site's term in Cochran's Q."""
        return np.square((self.estimates - self._precision_shares() @ self.estimates) / self.errors)

    @property
    def heterogeneity_pvalue(self) -> float | None:
        """Welch's (1951) test of Q. With small sites, chi-square would cry wolf."""
        if (sites := len(self.estimates)) < 2:
            return None
        unsureness = (np.square(1 - self._precision_shares()) / self.freedoms).sum()
        inflation = 1 + 2 * (sites - 2) / (sites**2 - 1) * unsureness
        statistic = self.parts_of_q.sum() / (sites - 1) / inflation
        return float(fdtrc(sites - 1, (sites**2 - 1) / (3 * unsureness), statistic))

    def _precision_shares(self) -> Floats:
        precisions = np.square(self.errors.min() / self.errors)
        shares: Floats = precisions / precisions.sum()
        return shares


def discriminant_scores(z: Floats, effects: Floats) -> Floats:
    """Fisher's discriminant, from other sites' effects and these rows' own covariance."""
    scores = z @ np.linalg.solve(shrunk_covariance(z), effects)
    return scores / (math.sqrt(np.square(scores).mean()) or 1)


def area_under_curve(a: Floats, b: Floats, level: float) -> tuple[float, tuple[float, float]]:
    """How often one of `a` scores above one of `b`, with Newcombe's (2006) score interval.

    Unlike an interval from the sample's own variance, it keeps a width when the area is 1.
    """
    from scipy.optimize import brentq  # slow to load, and the server never scores

    m, n = len(a), len(b)
    area = wins(a, b) / (m * n)
    reach = float(ndtri((1 + level) / 2))

    def excess(true: float) -> float:
        pairs = ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
        error = math.sqrt(true * (1 - true) * (1 + pairs) / (m * n))
        return abs(area - true) - reach * error

    inside = min(max(area, 1e-9), 1 - 1e-9)
    low = brentq(excess, 0, inside) if area > 0 else 0.0
    high = brentq(excess, inside, 1) if area < 1 else 1.0
    return area, (low, high)
