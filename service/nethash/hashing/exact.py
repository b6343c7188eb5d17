"""Turns counts into a hash's statistics. Symbols are those of docs/hash-format.md."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nethash.arrays import Floats
from nethash.hashing.counts import Counts
from nethash.hashing.model import raw_moment
from nethash.hashing.motifs import motif

# With less of the density than this left, removing a node by subtraction loses too many digits.
_LITTLE_LEFT = 1e-2


def exact_statistics(
    counts: Counts, density: float, without: Callable[[Counts, int], Floats | None]
) -> dict[str, dict[str, Any]]:
    """`without` recounts the scaled moments with one node removed; None if no weight is left."""
    names, n = counts.motifs, len(counts.degrees)
    shapes = [motif(name) for name in names]
    # One row per motif, so that these broadcast against one column per node.
    r, s, pair_scale = np.array(
        [(m.nodes, m.edges, math.comb(m.nodes, 2) / math.comb(n - 2, m.nodes - 2)) for m in shapes]
    ).T[:, :, None]

    g = node_moments(counts)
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
        moments = without(counts, node) if left[node] > -_LITTLE_LEFT and len(hubs) < 9 else None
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


def node_moments(counts: Counts) -> Floats:
    """θ + g: each node's own scaled moment, one row per motif."""
    others = len(counts.degrees) - 1
    return np.array(
        [
            counts.node_copies(name) / float(math.comb(others, motif(name).nodes - 1))
            for name in counts.motifs
        ]
    )


def _products(rows: Floats) -> Floats:
    products: Floats = np.vecdot(rows[:, None], rows)
    return products


def _as_covariance(matrix: Floats, theta: Floats) -> Floats:
    """Remove the rounding that would make a variance negative or a correlation pass 1."""
    variances = np.where(theta == 0, 0, np.maximum(matrix.diagonal(), 0))
    bound = np.sqrt(variances) * np.sqrt(variances)[:, None]
    bounded: Floats = np.minimum(np.maximum((matrix + matrix.T) / 2, -bound), bound)
    return bounded
