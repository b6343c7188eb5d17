"""How far each subject lies towards one of two cohorts; see docs/consortium.md."""

import math

import numpy as np
from scipy.special import ndtri

from nethash.arrays import Floats

_LEAST_SHRINKAGE = 0.3


def discriminant_scores(z: Floats, effects: Floats) -> Floats:
    """Fisher's discriminant, from other sites' effects and these rows' own covariance."""
    rows, features = z.shape
    shrinkage = max(_LEAST_SHRINKAGE, features / (features + rows))
    covariance = (1 - shrinkage) * z.T @ z / rows + shrinkage * np.eye(features)
    scores = z @ np.linalg.solve(covariance, effects)
    return scores / (math.sqrt(np.square(scores).mean()) or 1)


def area_under_curve(a: Floats, b: Floats, level: float) -> tuple[float, tuple[float, float]]:
    """How often one of `a` scores above one of `b`, with Newcombe's (2006) score interval.

    Unlike an interval from the sample's own variance, it keeps a width when the area is 1.
    """
    from scipy.optimize import brentq  # slow to load, and the server never scores

    m, n, ordered = len(a), len(b), np.sort(b)
    below, up_to = np.searchsorted(ordered, a, "left"), np.searchsorted(ordered, a, "right")
    area = float((below + up_to).sum() / (2 * m * n))  # a tie counts half
    reach = ndtri((1 + level) / 2)

    def excess(true: float) -> float:
        pairs = ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
        return float(
            abs(area - true) - reach * math.sqrt(true * (1 - true) * (1 + pairs) / (m * n))
        )

    inside = min(max(area, 1e-9), 1 - 1e-9)
    low = brentq(excess, 0, inside) if area > 0 else 0.0
    high = brentq(excess, inside, 1) if area < 1 else 1.0
    return area, (low, high)
