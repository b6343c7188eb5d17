"""The Edgeworth expansion, and the maps between the statistic T and a normal score z.

Each formula is plain arithmetic, so NumPy runs it on arrays and `scan` compiles it for large
indexes. The notation is that of docs/method.md.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from nethash.arrays import Floats
from nethash.choices import Method
from nethash.compiled import formula, kernel

_LEAST_SLOPE = 0.7
_BEND = (_LEAST_SLOPE - 1) / 2  # skew × z where the quantile's slope falls to that
_BEND_IMAGE = _BEND * (1 + _BEND)
# A standard error this far below the moments is what rounding leaves of zero.
_ROUNDING = 1e-10


class Terms(NamedTuple):
    """One network's shares of the expansion, already divided by its size: numbers, or arrays."""

    theta: Any
    variance: Any
    adaptive_variance: Any
    bias: Any
    c: Any
    k: Any
    exact: Any
    """1, or 0 for a sampled hash, for which the corrections do not hold."""


@formula
def expand(x: Terms, y: Terms, adaptive: bool) -> tuple[Any, Any, Any, Any, Any]:
    """Difference, standard error, shift, skew, and whether the pair can be tested."""
    s = np.sqrt(x.variance + y.variance)
    per_s = x.exact * y.exact / s
    c, k = x.c - y.c, x.k - y.k
    shift = (x.bias - y.bias - c / 2 * per_s * per_s) * per_s
    skew = (k - c / 2) * per_s * per_s * per_s
    error = np.sqrt(x.adaptive_variance + y.adaptive_variance) if adaptive else s
    noise = _ROUNDING * np.maximum(np.abs(x.theta), np.abs(y.theta)) + 1e-30
    return x.theta - y.theta, error, shift, skew, (s > noise) & (error > noise)


@formula
def edgeworth_score(t: Any, shift: Any, skew: Any) -> Any:
    target = t - shift + skew
    product = skew * target
    on_curve = target * (_BEND_IMAGE / np.minimum(product, _BEND_IMAGE))
    curved = 2 * on_curve / (1 + np.sqrt(1 + 4 * np.maximum(product, _BEND_IMAGE)))
    return curved + (target - on_curve) * (1 / _LEAST_SLOPE)


@formula
def hall_score(t: Any, shift: Any, skew: Any) -> Any:
    return t - shift - skew * (t * t - 1) + skew * skew * t * t * t * (1 / 3)


def score(t: Floats, shift: Floats, skew: Floats, method: Method) -> Any:
    if method == "edgeworth":
        return edgeworth_score(t, shift, skew)
    if method == "adaptive":
        return hall_score(t, shift, skew)
    if method == "normal":
        return t
    correction = np.exp(-t * t / 2) / np.sqrt(2 * np.pi) * (shift + skew * (t * t - 1))
    below, above = np.clip(ndtr(t) - correction, 0, 1), np.clip(ndtr(-t) + correction, 0, 1)
    return np.where(below < above, ndtri(below), -ndtri(above))


def quantile(z: Floats, shift: Floats, skew: Floats, method: Method) -> Any:
    """The quantile of T at the normal score z; the inverse of `score`, except for `classic`."""
    if method == "normal":
        return z
    if method == "adaptive":
        target = z + shift - skew
        root = np.cbrt(1 - 3 * skew * target)
        return 3 * target / (1 + root + root * root)
    on_curve = z if method == "classic" else z * _BEND / np.minimum(skew * z, _BEND)
    return on_curve + shift + skew * (on_curve * on_curve - 1) + _LEAST_SLOPE * (z - on_curve)


@kernel
def scan(x: Terms, y: Terms, adaptive: bool, corrected: bool, scores: Floats) -> None:
    """Fills `scores` for one hash against rows of many; NaN where there is no test."""
    theta, variance, adaptive_variance, bias, c, k, exact = y
    # One loop per method: a branch inside a loop keeps it from being vectorised.
    if adaptive:
        for i in range(len(scores)):
            other = Terms(
                theta[i], variance[i], adaptive_variance[i], bias[i], c[i], k[i], exact[i]
            )
            difference, error, shift, skew, testable = expand(x, other, True)
            z = hall_score(difference / error, shift, skew)
            scores[i] = z if testable else np.nan
    else:
        for i in range(len(scores)):
            other = Terms(theta[i], variance[i], 0.0, bias[i], c[i], k[i], exact[i] * corrected)
            difference, error, shift, skew, testable = expand(x, other, False)
            z = edgeworth_score(difference / error, shift, skew)
            scores[i] = z if testable else np.nan
