"""Exact counts, the dense path to them, and the statistics that follow from them.

Symbols are those of docs/hash-format.md.

Weights here are already divided by the density. P is the matrix whose cell (i, j) is the total
weight of a motif's copies that hold both nodes; it is never formed whole.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.hashing.model import raw_moment
from nethash.hashing.motifs import motif
from nethash.networks.network import as_dense, weights_of
from nethash.support.arrays import Floats, Matrix

# Star and cycle counts are differences of large sums. A total this far below those sums is
# rounding noise around zero.
_CANCELLED = 1e-13


@dataclass
class PairSums:
    """Sums over ordered pairs of distinct nodes."""

    products: Floats
    """Inner products of each motif's P and, last, of the weights."""
    motif_forms: Floats
    """aᵀPa, for each motif and its node scores a."""
    weight_forms: Floats
    """aᵀWa."""


def density_of(matrix: Matrix) -> float | None:
    """The mean weight, if it is clearly above zero."""
    weights, pairs = weights_of(matrix), matrix.shape[0] * (matrix.shape[0] - 1)
    density = float(weights.sum()) / pairs
    if not np.isfinite(density):
        density = float((weights / pairs).sum())
    # Signed weights that cancel leave a remainder of rounding, which may happen to be positive.
    return density if density > -1e-12 * weights.min(initial=0) else None


class Counts(ABC):
    motifs: Sequence[str]
    weights: Matrix
    degrees: Floats
    squares: Floats
    """Each node's sum of squared weights."""
    cycles: dict[str, Floats]
    """The total weight of the triangles at each node, and of the four-cycles if they are asked."""

    @abstractmethod
    def __init__(self, matrix: Matrix, density: float, motifs: Sequence[str]) -> None: ...

    @abstractmethod
    def pair_sums(self, scores: Floats) -> PairSums:
        """`scores` has one row per motif."""

    def node_moments(self, name: str) -> Floats:
        """θ + g: each node's own scaled moment."""
        tuples = math.comb(len(self.degrees) - 1, motif(name).nodes - 1)
        return self.node_copies(name) / float(tuples)

    def moments_without(self, node: int) -> dict[str, float] | None:
        """Counts the scaled moments again with one node removed; None if no weight is left."""
        others = np.delete(np.arange(len(self.degrees)), node)
        rest = self.weights[others][:, others]
        if (density := density_of(rest)) is None:
            return None
        counts = type(self)(rest, density, self.motifs)
        return {name: counts.node_moments(name).mean() for name in self.motifs}

    def node_copies(self, name: str) -> Floats:
        """The total weight of the motif's copies that hold each node."""
        if name == "triangle":
            return self.cycles[name]
        w, d, q = self.weights, self.degrees, self.squares
        two_spokes = (d * d - q) / 2
        copies: Floats
        if name == "vshape":
            copies, gross = two_spokes + w @ d - q, q.sum()
        elif name == "threestar":
            cubes = (w**3).sum(axis=1)
            as_centre = (d**3 - 3 * d * q + 2 * cubes) / 6
            copies, gross = as_centre + w @ two_spokes - w**2 @ d + cubes, (q**1.5).sum()
        else:
            copies, gross = self.cycles[name], q @ q
        return copies if np.abs(copies).sum() > _CANCELLED * gross else np.zeros_like(copies)

    def along_edges(self, name: str, w: Floats, two_steps: Floats, i: Any, j: Any) -> Floats:
        """The part of P from copies that use the edge between i and j, which index the nodes."""
        if name == "triangle":
            return w * two_steps
        d, q = self.degrees, self.squares
        if name == "vshape":
            part: Floats = w * -2
            part += d[i]
            part += d[j]
        else:
            part = ((d[i] - w) ** 2 + (d[j] - w) ** 2 - q[i] - q[j]) / 2 + w * w
        part *= w
        return part


_SYMMETRIC_FROM = 300
_BLOCK_CELLS = 10_000  # BLAS splits a longer sum by thread, and the last digit would vary


class DenseCounts(Counts):
    def __init__(self, matrix: Matrix, density: float, motifs: Sequence[str]) -> None:
        self.motifs = motifs
        self.weights = weights = as_dense(matrix) / density
        self.degrees = np.vecdot(weights, np.ones(len(weights)))  # faster than sum
        # With the transpose, NumPy sees a symmetric product: half the work, but a slower routine.
        self._two_steps = weights @ (weights.T if len(weights) > _SYMMETRIC_FROM else weights)
        self.squares = self._two_steps.diagonal().copy()
        np.fill_diagonal(self._two_steps, 0)
        self.cycles = {"triangle": np.vecdot(weights, self._two_steps) / 2}

        # The part of P from copies in which the two nodes are not neighbours.
        self._apart = {"vshape": self._two_steps}
        if "threestar" in motifs:
            half = (weights * (self.degrees / 2 - weights)) @ weights
            self._apart["threestar"] = half + half.T
            np.fill_diagonal(self._apart["threestar"], 0)
        if "fourcycle" in motifs:
            squared = weights * weights
            self._apart["fourcycle"] = (self._two_steps**2 - squared @ squared.T) / 2
            np.fill_diagonal(self._apart["fourcycle"], 0)
            self._three_steps = self._two_steps @ weights
            self.cycles["fourcycle"] = self._apart["fourcycle"].sum(axis=1)

    def pair_sums(self, scores: Floats) -> PairSums:
        count, nodes = scores.shape
        products, forms = np.zeros((count + 1, count + 1)), np.zeros(count)
        step = max(1, _BLOCK_CELLS // nodes)
        for start in range(0, nodes, step):
            rows = slice(start, start + step)
            parts = [self._block(name, rows) for name in self.motifs]
            parts.append(self.weights[rows])
            for m in range(count):
                forms[m] += scores[m, rows].dot(np.vecdot(parts[m], scores[m]))
                for other in range(m, count + 1):
                    products[m, other] += np.vdot(parts[m], parts[other])
                    products[other, m] = products[m, other]
        products[count, count] = self.squares.sum()
        return PairSums(products, forms, np.vecdot(scores @ self.weights, scores))

    def _block(self, name: str, rows: slice) -> Floats:
        w = self.weights[rows]
        if name == "fourcycle":
            # Walks of three steps, less those that return to the end node on the way.
            part: Floats = w * (self._three_steps[rows] - w * (self.squares - w * w))
        else:
            part = self.along_edges(name, w, self._two_steps[rows], (rows, None), slice(None))
        if name in self._apart:
            part += self._apart[name][rows]
        return part


# With less of the density than this left, removing a node by subtraction loses too many digits.
_LITTLE_LEFT = 1e-2


class _Influence:
    """How each node bears on one motif's moment. Numbers for a whole motif are plain floats."""

    def __init__(self, counts: Counts, name: str, e: Floats, log_left: Floats) -> None:
        self.shape = motif(name)
        n, r, s = len(e), self.shape.nodes, self.shape.edges
        moments = counts.node_moments(name)
        self.theta = theta = float(moments.sum()) / n
        g = moments - theta
        self.s_theta = s_theta = s * theta
        self.a = r * g - 2 * s_theta * e
        # K = L − u_i − u_j − κ, where L = pair_scale × P − sθW has the row means κ + u.
        self.pair_scale = math.comb(r, 2) / math.comb(n - 2, r - 2)
        self.u = math.comb(r, 2) * g - s_theta * e
        self.kappa = math.comb(r, 2) * theta - s_theta
        lost = r / (n - r) * g
        self.moves = (theta - lost) * np.expm1(-s * log_left) - lost  # θ₋ᵢ − θ

    def alphas(self, e: Floats, motif_form: float, weight_form: float) -> dict[str, float]:
        n, a = len(e), self.a
        aa = a * a
        aae = aa * e
        alpha11, alpha111, ae = _mean(a, a), _mean(aa, a), _mean(a, e)
        # w is linear in a and e, so its means follow from theirs.
        w_by_a, w_by_e = -2 * self.shape.edges, 2 * (1 - self.shape.edges) * self.s_theta
        aw = w_by_a * alpha11 + w_by_e * ae
        aaew = w_by_a * _mean(aae, a) + w_by_e * _mean(aae, e)
        ala = self.pair_scale * motif_form - self.s_theta * weight_form
        aka = (ala / n + 2 * _mean(aa, self.u) + self.kappa * alpha11) / (n - 1)
        return {
            "alpha0": w_by_a * ae + w_by_e * _mean(e, e),
            "alpha11": alpha11,
            "alpha111": alpha111,
            "alpha13": alpha111 + 4 * ae * aw,
            "alpha41": 4 * aka,
            "alpha112": aka + (n * ae * aw - aaew) / (n - 1),
        }


def exact_statistics(counts: Counts, density: float) -> dict[str, dict[str, Any]]:
    names, n = counts.motifs, len(counts.degrees)
    e = counts.degrees / (n - 1) - 1
    change = -2 / (n - 2) * e  # of the density, without each node
    log_left = np.log1p(np.maximum(change, _LITTLE_LEFT - 1))
    motifs = [_Influence(counts, name, e, log_left) for name in names]
    (hubs,) = (change < _LITTLE_LEFT - 1).nonzero()
    for node in hubs.tolist():
        # Only signed weights can make more than two such nodes, and then the density is gone.
        can_recount = 1 + change[node] > -_LITTLE_LEFT and len(hubs) < 9
        moments = counts.moments_without(node) if can_recount else None
        for name, one in zip(names, motifs, strict=True):
            one.moves[node] = moments[name] - one.theta if moments else -one.a[node] / (n - 1)

    sums = counts.pair_sums(np.array([one.a for one in motifs]))
    pair_covariance = _pair_covariance(motifs, sums.products.tolist())
    mean_moves = [float(one.moves.sum()) / n for one in motifs]
    centred = {name: motifs[m].moves - mean_moves[m] for m, name in enumerate(names)}
    return {
        name: {
            "moment": raw_moment(one.theta, density, one.shape.edges),
            "scaled_moment": one.theta,
            **one.alphas(e, sums.motif_forms.item(m), sums.weight_forms.item(m)),
            "jackknife_bias": (n - 1) * mean_moves[m],
            "node_covariance": {k: (n - 1) * _mean(centred[name], centred[k]) for k in names},
            "pair_covariance": dict(zip(names, pair_covariance[m], strict=True)),
        }
        for m, (name, one) in enumerate(zip(names, motifs, strict=True))
    }


def _mean(x: Floats, y: Floats) -> float:
    return float(x.dot(y)) / len(x)


def _pair_covariance(motifs: list[_Influence], products: list[list[float]]) -> list[list[float]]:
    """Keeps rounding from making a variance negative or a correlation pass 1."""
    n, with_weights = len(motifs[0].u), products[-1]
    pairs = n * (n - 1)
    matrix = [[0.0] * len(motifs) for _ in motifs]
    for m, one in enumerate(motifs):
        lw = one.pair_scale * with_weights[m] - one.s_theta * with_weights[-1]
        for k in range(m, -1, -1):  # the variance first, since it bounds the others
            other = motifs[k]
            lp = one.pair_scale * products[m][k] - one.s_theta * with_weights[k]
            ll = other.pair_scale * lp - other.s_theta * lw
            kk = ll - pairs * one.kappa * other.kappa - 2 * n * n * _mean(one.u, other.u)
            covariance = 2 * kk / pairs / pairs
            if k == m:
                matrix[m][m] = max(covariance, 0.0) if one.theta else 0.0
            else:
                bound = math.sqrt(matrix[m][m]) * math.sqrt(matrix[k][k])
                matrix[m][k] = matrix[k][m] = min(max(covariance, -bound), bound)
    return matrix
