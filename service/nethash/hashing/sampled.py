"""Motif statistics from random node tuples, for any motif and any size of network."""

import itertools
from typing import Any

import numpy as np

from nethash.arrays import Floats, Ints, Matrix
from nethash.errors import InputError
from nethash.hashing.model import raw_moment
from nethash.hashing.motifs import Motif

MAX_TUPLES = 2_000_000_000
MIN_COPIES = 10
_BATCH = 2**17


def sampled_statistics(
    matrix: Matrix, density: float, shape: Motif, tuples: int, seed: int
) -> dict[str, Any]:
    nodes, r, s = matrix.shape[0], shape.nodes, shape.edges
    pairs = list(itertools.combinations(range(r), 2))
    copies = [[pairs.index(edge) for edge in copy] for copy in shape.copies]
    rng = np.random.default_rng([seed, r])

    # Each tuple gives (h, u, 1). The influence k is linear in those, so their sums suffice.
    products, by_node, hits = np.zeros((3, 3)), np.zeros((3, nodes)), 0
    for done in range(0, tuples, _BATCH):
        drawn = _distinct_nodes(rng, nodes, r, min(_BATCH, tuples - done))
        weights = np.stack([matrix[drawn[i], drawn[j]] for i, j in pairs]) / density
        terms = np.stack(
            [_copy_weights(weights, copies), weights.mean(axis=0), np.ones(len(drawn[0]))]
        )
        hits += int(np.count_nonzero(terms[0]))
        products += np.einsum("it,jt->ij", terms, terms)
        for total, term in zip(by_node, terms, strict=True):
            for members in drawn:
                np.add.at(total, members, term)

    mean_h, rho = products[2, :2] / tuples
    if hits < MIN_COPIES or rho <= 0:
        raise InputError(
            f"Only {hits} of {tuples:,} sampled tuples held a {shape.name}, too few for an "
            "estimate, or their weights cancel. Raise sample, or count exactly: that is fast on "
            "sparse networks."
        )
    theta = mean_h / rho**s
    influence = np.array([rho**-s, -s * theta / rho, (s - 1) * theta])
    tuple_level = float(influence @ products @ influence) / tuples**2
    node_level = float(np.square(influence @ by_node).sum()) / tuples**2
    # On a complete graph every k is zero, and what is left of these sums is rounding.
    if tuple_level < 1e-12 * theta**2 / tuples:
        tuple_level = node_level = 0.0
    return {
        "moment": raw_moment(float(theta), density, s),
        "scaled_moment": float(theta),
        "variance": tuple_level + max(0.0, node_level - r * tuple_level),
        "copies": hits,
    }


def _distinct_nodes(rng: np.random.Generator, nodes: int, size: int, count: int) -> Ints:
    drawn = rng.integers(nodes, size=(size, count))
    redo = np.arange(count)
    while True:
        chosen = drawn[:, redo]
        clashes = [chosen[i] == chosen[j] for i, j in itertools.combinations(range(size), 2)]
        redo = redo[np.any(clashes, axis=0)]
        if not len(redo):
            return drawn
        drawn[:, redo] = rng.integers(nodes, size=(size, len(redo)))


def _copy_weights(weights: Floats, copies: list[list[int]]) -> Floats:
    total = np.zeros(weights.shape[1])
    enough = np.flatnonzero(np.count_nonzero(weights, axis=0) >= len(copies[0]))
    weights = weights[:, enough]
    total[enough] = sum(weights[copy].prod(axis=0) for copy in copies)
    return total
