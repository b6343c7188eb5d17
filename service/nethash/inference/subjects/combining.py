"""Combines several sites' estimates of one feature; see docs/consortium.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from nethash.arrays import Floats


@dataclass(frozen=True)
class Combination:
    """Each array has a value for every site that has the feature."""

    estimates: Floats
    errors: Floats
    deviations: Floats
    information: Floats
    freedoms: Floats

    @cached_property
    def weights(self) -> Floats:
        """They come from the designs. Estimated variances would favour a small site's luck."""
        weights: Floats = self.information / self.information.sum()
        return weights

    @property
    def estimate(self) -> float:
        return float(self.weights @ self.estimates)

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.weights * self.errors))

    @property
    def freedom(self) -> float:
        """Satterthwaite's."""
        shares = np.square(self.weights * self.errors / self.error)
        return float(1 / (np.square(shares) / self.freedoms).sum())

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.weights @ np.square(self.deviations)))

    @cached_property
    def parts_of_q(self) -> Floats:
        """Each site's term in Cochran's Q."""
        centre = self._precision_shares @ self.estimates
        return np.square((self.estimates - centre) / self.errors)

    @property
    def heterogeneity_pvalue(self) -> float | None:
        """Welch's (1951) test of Q. With small sites, chi-square would cry wolf."""
        if (sites := len(self.estimates)) < 2:
            return None
        unsureness = (np.square(1 - self._precision_shares) / self.freedoms).sum()
        inflation = 1 + 2 * (sites - 2) / (sites**2 - 1) * unsureness
        statistic = self.parts_of_q.sum() / (sites - 1) / inflation
        return float(fdtrc(sites - 1, (sites**2 - 1) / (3 * unsureness), statistic))

    @cached_property
    def _precision_shares(self) -> Floats:
        precisions = np.square(self.errors.min() / self.errors)
        shares: Floats = precisions / precisions.sum()
        return shares
