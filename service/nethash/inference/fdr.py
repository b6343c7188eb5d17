"""q-values for scores that share one source of noise, the query's.

Under the null, z = γW + σε with one W for all. V(t) is the expected number of false rejections at
p ≤ t, and a q-value is the least V(t) / #{p ≤ t} over t at or above the entry's own p.
"""

import functools

import numpy as np
from scipy.special import ndtr

from nethash.support.arrays import Floats, Ints
from nethash.support.choices import Procedure
from nethash.support.compiled import COMPILED_FROM, kernel

# The chance that |z| passes t at a value of W is smooth in γ and in t, and depends on no data.
# So it is tabulated once, and a screen only weighs the table and interpolates.
GRID = np.linspace(-8, 8, 65)
"""The values of W."""
_LEAST_OWN_VARIANCE = 0.02
_MIDDLE = len(GRID) // 2

# Thresholds, which lie closer together where W can reach them.
_LAST_KNOT, _STRETCH, _STEP = 37, 6, 0.03
_ROUGH_STRIDE = 2  # which is off by up to 0.2%
_TABLE_KNOTS = _STRETCH * np.sinh(np.arange(506) * (_STEP / _STRETCH))
# γ is cut into panels of equal angle, and one more where σ stays at its floor.
_FLOOR_FROM = np.sqrt(1 - _LEAST_OWN_VARIANCE)
_EDGES = np.append(np.sin(np.linspace(0, np.arcsin(_FLOOR_FROM), 21)), 1)
_NODES = np.cos((np.arange(6) + 0.5) * np.pi / 6)  # Chebyshev's, within a panel
_POWERS_TO_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))


def sigma_of(gamma: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - gamma * gamma, _LEAST_OWN_VARIANCE))


def passing(sizes: Floats, gamma: Floats, points: Floats) -> Floats:
    """P(|z| > size | W), for each γ, each size and each of the `points` of W."""
    sigma = sigma_of(gamma)[:, None, None]
    centres, limits = gamma[:, None, None] * points / sigma, sizes[:, None] / sigma
    chances: Floats = ndtr(centres - limits) + ndtr(-centres - limits)
    return chances


def passing_in_all(
    sizes: Floats, gamma: Floats, counts: Floats, chances: Floats, *, is_precise: bool
) -> Floats:
    """How many pass each size, of `counts` at each γ, if W has these `chances` on `GRID`."""
    folded = chances[_MIDDLE:] + chances[_MIDDLE::-1]
    folded[0] /= 2
    stride = 1 if is_precise else _ROUGH_STRIDE
    places = np.arcsinh(np.minimum(sizes, _LAST_KNOT) / _STRETCH) * (_STRETCH / _STEP / stride)
    knots = max(int(places.max()) + 3, 4)
    ratios = sum(
        _table(panel, stride)[:knots] @ (weights[:, None] * folded).ravel()
        for panel, weights in _weights_by_panel(gamma, counts).items()
    )
    # Adding the count keeps the logarithm smooth where the ratio dies away.
    total = counts.sum()
    ratio = np.exp(_cubic(np.log(np.maximum(ratios, 0) + total), places)) - total
    passed: Floats = 2 * ndtr(-sizes) * ratio
    return passed


def _weights_by_panel(gamma: Floats, counts: Floats) -> dict[int, Floats]:
    """The weights at each panel's nodes that stand for its entries."""
    panels = np.minimum(np.searchsorted(_EDGES, gamma, "right"), len(_EDGES) - 1) - 1
    low, high = _EDGES[panels], _EDGES[panels + 1]
    within, power, moments = (2 * gamma - low - high) / (high - low), counts, []
    for _ in _NODES:
        moments.append(np.bincount(panels, power))
        power = power * within
    weights = np.transpose(moments) @ _POWERS_TO_NODES
    return {panel: weights[panel] for panel in np.flatnonzero(moments[0]).tolist()}


@functools.cache
def _table(panel: int, stride: int) -> Floats:
    """`passing` over the chance that W is unknown, with a row for every `stride`-th knot."""
    low, high = _EDGES[panel : panel + 2]
    gamma, knots = (low + high + (high - low) * _NODES) / 2, _TABLE_KNOTS[::stride]
    ratios: Floats = np.hstack([*passing(knots, gamma, GRID[_MIDDLE:])])
    ratios /= 2 * ndtr(-knots)[:, None]
    ratios[ratios < 1e-30] = 0  # subnormal numbers make a product many times slower
    return ratios


def _cubic(values: Floats, places: Floats) -> Floats:
    """Through the four values around each place."""
    first = np.clip(places.astype(np.intp) - 1, 0, len(values) - 4)
    u, (a, b, c, d) = places - first, (values[first + k] for k in range(4))
    third = d - a + 3 * (b - c)
    curve: Floats = a + u * (b - a + (u - 1) * ((c - 2 * b + a) / 2 + (u - 2) * third / 6))
    return curve


_ROUNDS = 30
_NEGLIGIBLE = 1e-12  # values of W with less posterior mass are left out of the sums
_CLASSIC_SHARE = 0.1
LARGEST_SCORE = 38.5  # its p-value is below the smallest float

# The exact sums cost K² normal integrals for each value of W.
_EXACT_UP_TO = {"factor": 16, "classic": 200}
PRECISE_UP_TO = 200
BINNED_FROM = COMPILED_FROM
_GAMMA_BINS, _SCORE_BINS, _FINER = 48, 256, 24
_RANK_BINS_PER_UNIT = 4096
_KNOTS = np.concatenate([np.arange(0, 10, 0.0625), np.arange(10, 39.5, 0.25)])


def qvalues(z: Floats, gamma: Floats, procedure: Procedure, *, exact: bool = False) -> Floats:
    """Returns q-values. Unless `exact`, to within 0.1% up to 200 scores, and 2% beyond."""
    count = len(z)
    if not count:
        return z
    if procedure == "bh":
        return benjamini_hochberg(2 * ndtr(-_sizes(z)))
    is_exact = exact or count <= _EXACT_UP_TO[procedure]
    scores = _Scores(z, gamma) if is_exact or count < BINNED_FROM else _BinnedScores(z, gamma)
    if procedure == "classic":
        point = _least_squares(z, _sizes(z), gamma)
        return scores.step_up(_given_one_value(scores, point, is_exact=is_exact))
    is_precise = exact or count <= PRECISE_UP_TO
    chances = _posterior(*scores.cells, np.float64 if is_precise else np.float32)
    chances[chances < _NEGLIGIBLE] = 0
    if is_exact:
        shared = _summed(scores.sizes, gamma, np.ones(count), GRID, chances)
    else:
        shared = passing_in_all(scores.sizes, *scores.gammas, chances, is_precise=is_precise)
    return scores.step_up(count * ndtr(-scores.sizes) + shared / 2)


def _sizes(z: Floats) -> Floats:
    return np.minimum(np.abs(z), LARGEST_SCORE)


class _Scores:
    def __init__(self, z: Floats, gamma: Floats) -> None:
        self.sizes, self.gammas = _sizes(z), (gamma, np.ones(len(z)))
        self.cells = np.clip(z, -8 * gamma, 8 * gamma), *self.gammas

    def step_up(self, false_rejections: Floats) -> Floats:
        order = np.argsort(self.sizes)
        ranked = self.sizes[order]
        rejections = len(ranked) - np.searchsorted(ranked, ranked)
        q = np.empty(len(ranked))
        q[order] = np.minimum.accumulate(np.minimum(false_rejections[order] / rejections, 1))
        return q


class _BinnedScores(_Scores):
    """Means within bins stand for the scores, and thresholds on a fine grid for a sort."""

    def __init__(self, z: Floats, gamma: Floats) -> None:
        self._ranks, at_rank, cells, gammas = _binned(z, gamma, gamma.min(), gamma.max())
        self._used = np.flatnonzero(at_rank)
        self._rejections = np.cumsum(at_rank[self._used][::-1])[::-1]
        self.sizes = (self._used + 0.5) / _RANK_BINS_PER_UNIT
        cells, gammas = (sums[sums[:, -1] > 0].T for sums in (cells, gammas))
        self.cells = cells[0] / cells[2], cells[1] / cells[2], cells[2]
        self.gammas = gammas[0] / gammas[1], gammas[1]

    def step_up(self, false_rejections: Floats) -> Floats:
        q = np.empty(self._used[-1] + 1)
        q[self._used] = np.minimum.accumulate(np.minimum(false_rejections / self._rejections, 1))
        return q.take(self._ranks)


@kernel
def _binned(
    z: Floats, gamma: Floats, least: float, most: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Each score's bin by size, those bins' counts, and sums in bins of (z, γ) and of γ.

    The bins of γ narrow as it nears 1, where σ changes fastest.
    """
    ranks = np.empty(len(z), np.int32)
    at_rank = np.zeros(int(LARGEST_SCORE * _RANK_BINS_PER_UNIT) + 1, np.int32)
    cells, gammas = np.zeros((_GAMMA_BINS * _SCORE_BINS, 3)), np.zeros((_GAMMA_BINS * _FINER, 2))
    low = np.sqrt(1.01 - most)
    scale = len(gammas) / (np.sqrt(1.01 - least) - low + 1e-9)
    for k in range(len(z)):
        rank = np.uint32(min(abs(z[k]), LARGEST_SCORE) * _RANK_BINS_PER_UNIT)
        ranks[k] = rank
        at_rank[rank] += 1
        own, reach = gamma[k], 8 * gamma[k]
        fine, clipped = (
            np.uint32((np.sqrt(1.01 - own) - low) * scale),
            min(max(z[k], -reach), reach),
        )
        gammas[fine, 0] += own
        gammas[fine, 1] += 1
        cell = np.uint32(fine // _FINER * _SCORE_BINS + int((clipped + 8) * (_SCORE_BINS / 16.001)))
        cells[cell, 0] += clipped
        cells[cell, 1] += own
        cells[cell, 2] += 1
    return ranks, at_rank, cells, gammas


def benjamini_hochberg(pvalues: Floats, *, any_dependence: bool = False) -> Floats:
    """q-values, or with `any_dependence` Benjamini and Yekutieli's. NaN is no test."""
    from scipy.stats import false_discovery_control  # which is slow to load

    is_tested, q = ~np.isnan(pvalues), np.full(len(pvalues), np.nan)
    tested = pvalues[is_tested].clip(0, 1)  # SciPy refuses one that rounding took past 1
    q[is_tested] = false_discovery_control(tested, method="by" if any_dependence else "bh")
    return q


def _summed(
    sizes: Floats, gamma: Floats, counts: Floats, points: Floats, chances: Floats
) -> Floats:
    """Σ_w π(w) V(t | w), for the t at which |z| is each of `sizes`."""
    points, weights = points[chances > 0], counts[:, None] * chances[chances > 0]
    blocks = np.array_split(sizes, 1 + len(sizes) * weights.size // 2**16)
    return np.concatenate(
        [np.einsum("ktw,kw->t", passing(block, gamma, points), weights) for block in blocks]
    )


def _given_one_value(scores: _Scores, point: float, *, is_exact: bool) -> Floats:
    """One value of W can lie anywhere, so no table holds it."""
    from scipy.interpolate import CubicSpline

    sizes, given = scores.sizes, (*scores.gammas, np.array([point]), np.ones(1))
    if is_exact:
        return _summed(sizes, *given)
    knots = _KNOTS[: np.searchsorted(_KNOTS, sizes.max()) + 3]
    at_knots = _summed(knots, *given)
    # Past the floor, V has underflowed, and a spline through it would ring.
    known = max(2, int(np.count_nonzero(at_knots > 1e-300)))
    curve = CubicSpline(knots[:known], np.log(np.maximum(at_knots[:known], 1e-300)))
    expected = np.exp(curve(np.minimum(sizes, knots[known - 1])))
    return np.where(sizes <= knots[known - 1], expected, 0.0)


def _posterior(z: Floats, gamma: Floats, counts: Floats, precision: type[np.floating]) -> Floats:
    sigma = sigma_of(gamma) * np.sqrt(2)
    fit = np.multiply.outer(GRID.astype(precision), (gamma / sigma).astype(precision))
    fit -= (z / sigma).astype(precision)
    # Products of smaller numbers would be subnormal, which makes them many times slower.
    least = np.finfo(precision).tiny ** 0.4
    np.maximum(np.negative(np.square(fit, out=fit), out=fit), np.log(least), out=fit)
    np.exp(fit, out=fit)
    shares, mass = (
        (counts / counts.sum()).astype(precision),
        np.full(len(GRID), 1 / len(GRID), precision),
    )
    for _ in range(_ROUNDS):
        mass *= fit @ (shares / (mass @ fit))
        np.maximum(mass, least, out=mass)
    posterior: Floats = (mass + 0.1 / len(GRID)) * np.exp(-0.5 * GRID**2)
    return posterior / float(posterior.sum())


def _least_squares(z: Floats, size: Floats, gamma: Floats) -> float:
    count = max(1, int(_CLASSIC_SHARE * len(z) + 1e-9))
    nearest = np.argpartition(size, count - 1)[:count]
    z, gamma = np.clip(z[nearest], -LARGEST_SCORE, LARGEST_SCORE), gamma[nearest]
    return float(gamma @ z / (gamma @ gamma)) if gamma.any() else 0.0
