"""A hash straight from its definition: every node tuple, the whole of K, each node removed."""

import itertools
from math import comb

import numpy as np

SHAPES = {
    "triangle": [(0, 1), (1, 2), (0, 2)],
    "vshape": [(0, 1), (0, 2)],
    "threestar": [(0, 1), (0, 2), (0, 3)],
    "fourcycle": [(0, 1), (1, 2), (2, 3), (0, 3)],
}


def pair_weights(matrix, edges):
    size = 1 + max(map(max, edges))
    copies = {
        frozenset(frozenset((order[i], order[j])) for i, j in edges)
        for order in itertools.permutations(range(size))
    }
    pairs = np.zeros_like(matrix)
    for nodes in itertools.combinations(range(len(matrix)), size):
        block = matrix[np.ix_(nodes, nodes)]
        pairs[np.ix_(nodes, nodes)] += sum(np.prod([block[*e] for e in copy]) for copy in copies)
    np.fill_diagonal(pairs, 0)
    return pairs, size


def scaled_moment(matrix, edges):
    n, (pairs, r) = len(matrix), pair_weights(matrix, edges)
    return pairs.sum() / (r * (r - 1)) / comb(n, r) / (matrix.sum() / (n * (n - 1))) ** len(edges)


def statistics(matrix, motifs):
    n, off = len(matrix), ~np.eye(len(matrix), dtype=bool)
    rho = matrix.sum() / (n * (n - 1))
    e = matrix.sum(axis=1) / ((n - 1) * rho) - 1
    results, removed, kernels = {}, {}, {}
    for name in motifs:
        (pairs, r), s = pair_weights(matrix, SHAPES[name]), len(SHAPES[name])
        theta = scaled_moment(matrix, SHAPES[name])
        g = pairs.sum(axis=1) / (r - 1) / (comb(n - 1, r - 1) * rho**s) - theta
        a, w = r * g - 2 * s * theta * e, 2 * s * (s + 1) * theta * e - 2 * r * s * g
        kernels[name] = k = comb(r, 2) * (
            pairs / (comb(n - 2, r - 2) * rho**s) - g[:, None] - g - theta
        ) - s * theta * (matrix / rho - e[:, None] - e - 1)
        rests = [np.delete(np.delete(matrix, i, 0), i, 1) for i in range(n)]
        removed[name] = np.array(
            [
                scaled_moment(rest, SHAPES[name]) if rest.any() else theta - a[i] / (n - 1)
                for i, rest in enumerate(rests)
            ]
        )
        ae = np.mean(a * e)
        results[name] = {
            "moment": theta * rho**s,
            "scaled_moment": theta,
            "alpha0": np.mean(e * w),
            "alpha11": np.mean(a**2),
            "alpha111": np.mean(a**3),
            "alpha13": np.mean(a**3)
            - 4 * s * np.mean(a**2) * ae
            + 8 * s * theta * ae**2
            - 4 * r * s * ae * np.mean(a * g),
            "alpha41": 4 * (np.outer(a, a) * k)[off].mean(),
            "alpha112": (np.outer(a, a) * (k + np.outer(e, w)))[off].mean(),
            "jackknife_bias": (n - 1) * (removed[name].mean() - theta),
        }
    for name, result in results.items():
        result["node_covariance"] = {
            m: (n - 1) * np.cov(removed[name], removed[m], bias=True)[0, 1] for m in motifs
        }
        result["pair_covariance"] = {
            m: 2 * (kernels[name] * kernels[m])[off].mean() / (n * (n - 1)) for m in motifs
        }
    return results
