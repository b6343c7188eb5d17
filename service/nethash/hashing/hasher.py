"""A prepared network's profile and motif statistics, by exact counts or from random node tuples."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nethash.hashing.exact import DenseCounts, exact_statistics
from nethash.hashing.model import FEWEST_PAIRS, Profile, block_pairs, raw_moment
from nethash.hashing.motifs import Motif, motif
from nethash.hashing.sparse import SparseCounts
from nethash.networks.network import Network, as_dense, edge_count
from nethash.networks.options import SizeLimits
from nethash.networks.systems.atlas import Atlas
from nethash.support.arrays import Floats, Ints, Matrix
from nethash.support.choices import Algorithm
from nethash.support.errors import InputError, LimitError
from nethash.support.models import validated

MAX_FOURCYCLE_NODES = 5_000
MAX_TUPLES = 2_000_000_000
MIN_COPIES = 10
_DRAWN_AT_ONCE = 2**17
# Up to here the dense path is done before Numba has loaded.
_ALWAYS_DENSE_NODES = 600
_DENSE_FROM_SHARE = 0.1
# Work is counted in steps of the sparse kernel. These are the other paths' rough exchange rates.
_MULTIPLICATIONS_PER_STEP = 30
_STEPS_PER_SAMPLED_PAIR = 20
_EXTRA_PASSES = {"threestar": 2, "fourcycle": 3}


def counted_motifs(
    matrix: Matrix,
    density: float,
    motifs: Sequence[str],
    algorithm: Algorithm,
    limits: SizeLimits | None,
) -> dict[str, dict[str, Any]]:
    is_dense = _takes_dense_path(matrix, motifs, algorithm)
    if limits:
        passes = 1 + sum(_EXTRA_PASSES.get(name, 0) for name in motifs)
        limits.check_work(passes * _steps_per_pass(matrix, is_dense))
    counts = DenseCounts if is_dense else SparseCounts
    return exact_statistics(counts(matrix, density, motifs), density)


def _takes_dense_path(matrix: Matrix, motifs: Sequence[str], algorithm: Algorithm) -> bool:
    nodes = matrix.shape[0]
    if algorithm not in ("auto", "dense", "sparse"):
        raise InputError(f"No algorithm is called {algorithm!r}. Use auto, dense or sparse.")
    if "fourcycle" in motifs:
        if nodes > MAX_FOURCYCLE_NODES or algorithm == "sparse":
            raise LimitError(
                f"fourcycle is counted exactly on the dense path only, up to "
                f"{MAX_FOURCYCLE_NODES:,} nodes. Set sample, or leave this motif out."
            )
        return True
    if algorithm != "auto":
        return algorithm == "dense"
    if nodes <= _ALWAYS_DENSE_NODES:
        return True
    # Every 16th row tells a full matrix from a mostly empty one, and either path is right.
    edges = edge_count(matrix[::16]) * 16 if isinstance(matrix, np.ndarray) else edge_count(matrix)
    return bool(edges >= _DENSE_FROM_SHARE * nodes * nodes / 2)


def _steps_per_pass(matrix: Matrix, is_dense: bool) -> float:
    if is_dense:
        return float(matrix.shape[0] ** 3 / _MULTIPLICATIONS_PER_STEP)
    matrix = sparse.csr_array(matrix)
    degrees = np.diff(matrix.indptr)
    smaller_ends = np.minimum(np.repeat(degrees, degrees), degrees[matrix.indices])
    return float(smaller_ends.sum(dtype=np.int64)) / 2


def sampled_motifs(
    matrix: Matrix,
    density: float,
    motifs: Sequence[str],
    tuples: int,
    seed: int,
    limits: SizeLimits | None,
) -> dict[str, dict[str, Any]]:
    if not 0 <= seed < 2**53:
        raise InputError("The seed must be a whole number from 0 to 2^53 − 1.")
    if tuples > MAX_TUPLES:
        raise LimitError(f"That is {tuples:,} tuples; the limit is {MAX_TUPLES:,}. Lower sample.")
    shapes = [motif(name) for name in motifs]
    if limits:
        pairs = sum(math.comb(shape.nodes, 2) for shape in shapes)
        limits.check_work(tuples * pairs * _STEPS_PER_SAMPLED_PAIR)
    if matrix.shape[0] <= _ALWAYS_DENSE_NODES:
        matrix = as_dense(matrix)
    return {
        shape.name: _sampled_statistics(matrix, density, shape, tuples, seed) for shape in shapes
    }


def _sampled_statistics(
    matrix: Matrix, density: float, shape: Motif, tuples: int, seed: int
) -> dict[str, Any]:
    nodes, r, s = matrix.shape[0], shape.nodes, shape.edges
    pairs = list(itertools.combinations(range(r), 2))
    copies = [[pairs.index(edge) for edge in copy] for copy in shape.copies]
    rng = np.random.default_rng([seed, r])

    # Each tuple gives (h, u, 1). The influence k is linear in those, so their sums suffice.
    products, by_node, hits = np.zeros((3, 3)), np.zeros((3, nodes)), 0
    for done in range(0, tuples, _DRAWN_AT_ONCE):
        drawn = _distinct_nodes(rng, nodes, r, min(_DRAWN_AT_ONCE, tuples - done))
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


def profile_of(
    network: Network, density: float, atlas: Atlas, systems: Sequence[str] | None = None
) -> Profile:
    """The profile of the measured nodes, whose own density the blocks are divided by."""
    matrix, systems = network.matrix, systems or atlas.systems
    code_of = {system: code for code, system in enumerate(systems)}
    codes = np.array([code_of[system] if system else -1 for system in atlas.regions])
    if unmeasured := list(network.unmeasured):
        codes[unmeasured] = -1
        kept = np.full(len(codes), density**-0.5)
        kept[unmeasured] = 0
        count = len(kept) - len(unmeasured)
        ratio = float(kept @ (matrix @ kept)) / max(count * (count - 1), 1)
        density = density * ratio if ratio > 0 else density
    nodes = np.flatnonzero(codes >= 0)
    # Scaled here, so that the sums of huge weights stay finite.
    members = sparse.csr_array(
        (np.full(len(nodes), density**-0.5), (codes[nodes], nodes)),
        shape=(len(systems), len(codes)),
    )
    product = members @ (members @ matrix).T
    sums = product.toarray() if sparse.issparse(product) else product
    sums[np.diag_indices_from(sums)] /= 2  # both directions of a pair lie within its system
    sizes = np.bincount(codes[nodes], minlength=len(systems)).tolist()
    totals = sums[np.triu_indices_from(sums)].tolist()
    blocks = [
        total / pairs if pairs >= FEWEST_PAIRS else None
        for total, pairs in zip(totals, block_pairs(sizes), strict=True)
    ]
    return validated(Profile, {"systems": systems, "sizes": sizes, "blocks": blocks})
