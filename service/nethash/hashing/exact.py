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

    def node_moments(self) -> Floats:
        """θ + g: each node's own scaled moment, one row per motif."""
        others = len(self.degrees) - 1
        tuples = {name: float(math.comb(others, motif(name).nodes - 1)) for name in self.motifs}
        return np.array([self.node_copies(name) / tuples[name] for name in self.motifs])

    def moments_without(self, node: int) -> Floats | None:
        """Counts the scaled moments again with one node removed; None if no weight is left."""
        others = np.delete(np.arange(len(self.degrees)), node)
        rest = self.weights[others][:, others]
        if (density := density_of(rest)) is None:
            return None
        moments: Floats = type(self)(rest, density, self.motifs).node_moments().mean(axis=1)
        return moments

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
_BLOCK_CELLS = 2**16  # a block of every motif's P stays in the processor's cache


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
            # Row by row: BLAS would split one long sum by thread, and the last digit would vary.
            for m in range(count):
                forms[m] += scores[m, rows] @ np.vecdot(parts[m], scores[m])
                for other in range(m, count + 1):
                    products[m, other] += np.vecdot(parts[m], parts[other]).sum()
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


def exact_statistics(counts: Counts, density: float) -> dict[str, dict[str, Any]]:
    names, n = counts.motifs, len(counts.degrees)
    shapes = [motif(name) for name in names]
    # One row per motif, so that these broadcast against one column per node.
    r, s, pair_scale = np.array(
        [(m.nodes, m.edges, math.comb(m.nodes, 2) / math.comb(n - 2, m.nodes - 2)) for m in shapes]
    ).T[:, :, None]

    g = counts.node_moments()
    theta = g.sum(axis=1, keepdims=True) / n
    g -= theta
    e = counts.degrees / (n - 1) - 1
    s_theta = s * theta
    a = r * g - 2 * s_theta * e
    w = 2 * (s + 1) * s_theta * e - 2 * r * s * g
    aa = a * a

    def mean(x: Floats, y: Floats) -> Floats:
        means: Floats = np.vecdot(x, y)[:, None] / n
        return means

    alpha11, alpha111, ae = mean(a, a), mean(aa, a), mean(a, e)
    alpha13 = alpha111 + ae * (8 * s_theta * ae - 4 * s * (alpha11 + r * mean(a, g)))

    # K = L − u_i − u_j − κ, where L = pair_scale × P − sθW has the row means κ + u.
    sums = counts.pair_sums(a)
    pairs = n * (n - 1)
    u = r * (r - 1) / 2 * g - s_theta * e
    kappa = r * (r - 1) / 2 * theta - s_theta
    ala = pair_scale * sums.motif_forms[:, None] - s_theta * sums.weight_forms[:, None]
    aka = (ala + n * (2 * mean(aa, u) + kappa * alpha11)) / pairs
    alpha112 = aka + (n * ae * mean(a, w) - mean(aa * e, w)) / (n - 1)
    mixing = np.concatenate([np.eye(len(names)) * pair_scale, -s_theta], axis=1)
    kk = mixing @ sums.products @ mixing.T - pairs * kappa * kappa.T - 2 * n * _products(u)

    left = 1 - 2 * e / (n - 2)  # the density without each node
    growth = np.expm1(-s * np.log1p(np.maximum(-2 * e / (n - 2), _LITTLE_LEFT - 1)))
    moves = theta * growth - r / (n - r) * g * (1 + growth)  # θ₋ᵢ − θ
    hubs = np.flatnonzero(left < _LITTLE_LEFT).tolist()
    for node in hubs:
        # Only signed weights can make more than two such nodes, and then the density is gone.
        can_recount = left[node] > -_LITTLE_LEFT and len(hubs) < 9
        moments = counts.moments_without(node) if can_recount else None
        moves[:, node] = -a[:, node] / (n - 1) if moments is None else moments - theta[:, 0]
    mean_move = moves.sum(axis=1, keepdims=True) / n

    columns = {
        "scaled_moment": theta,
        "alpha0": mean(w, e),
        "alpha11": alpha11,
        "alpha111": alpha111,
        "alpha13": alpha13,
        "alpha41": 4 * aka,
        "alpha112": alpha112,
        "jackknife_bias": (n - 1) * mean_move,
    }
    values = np.concatenate(list(columns.values()), axis=1).tolist()
    node_covariance = ((n - 1) / n * _products(moves - mean_move)).tolist()
    pair_covariance = _as_covariance(2 * kk / pairs / pairs, theta[:, 0]).tolist()
    return {
        shape.name: {
            "moment": raw_moment(values[m][0], density, shape.edges),
            **dict(zip(columns, values[m], strict=True)),
            "node_covariance": dict(zip(names, node_covariance[m], strict=True)),
            "pair_covariance": dict(zip(names, pair_covariance[m], strict=True)),
        }
        for m, shape in enumerate(shapes)
    }


def _products(rows: Floats) -> Floats:
    products: Floats = np.vecdot(rows[:, None], rows)
    return products


def _as_covariance(matrix: Floats, theta: Floats) -> Floats:
    """Remove the rounding that would make a variance negative or a correlation pass 1."""
    variances = np.where(theta == 0, 0, np.maximum(matrix.diagonal(), 0))
    bound = np.sqrt(variances) * np.sqrt(variances)[:, None]
    bounded: Floats = np.minimum(np.maximum((matrix + matrix.T) / 2, -bound), bound)
    return bounded
