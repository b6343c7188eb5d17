"""Random networks from graphons, the model behind the method."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TextIO

import numpy as np
from scipy import sparse as sparse_arrays

from nethash.support.arrays import Floats, Matrix
from nethash.support.errors import InputError

Graphon = Callable[[Floats, Floats], Any]


def block_model(probabilities: Sequence[Sequence[float]], shares: Sequence[float]) -> Graphon:
    """Make the graphon of a stochastic block model, for `simulate`.

    `probabilities` is a symmetric table, of which only the ratios matter, since `simulate` sets the
    density. `shares` are the blocks' relative sizes.

    >>> graphon = nethash.block_model([[0.6, 0.1], [0.1, 0.3]], [1, 2])
    >>> nethash.simulate(graphon, 30, seed=0).shape
    (30, 30)
    """
    table = np.array(probabilities, dtype=float)
    bounds = np.cumsum(shares)[:-1] / sum(shares)
    return lambda u, v: table[np.searchsorted(bounds, u), np.searchsorted(bounds, v)]


# Shao, Xia, Zhang, Wu and Chen (arXiv:2208.07573), and two graphons on which nodes are all alike.
GRAPHONS: dict[str, Graphon] = {
    "SmoothGraphon-1": lambda u, v: u + v,
    "SmoothGraphon-2": lambda u, v: (u + v) ** 2,
    "SmoothGraphon-3": lambda u, v: np.exp(-(u + v) / 2),
    "SmoothGraphon-4": lambda u, v: np.exp(-(u + v) / 3),
    "SmoothGraphon-5": lambda u, v: np.cos((u + v) / 2),
    "SmoothGraphon-6": lambda u, v: (u * u + v * v) / 3 * np.cos(1 / (u * u + v * v)) + 0.15,
    "BlockModel-1": block_model([[0.6, 0.2], [0.2, 0.2]], [1, 1]),
    "BlockModel-2": block_model([[0.4, 0.1], [0.1, 0.1]], [1, 1]),
    "BlockModel-3": block_model([[0.6, 0.2], [0.2, 0.2]], [3, 1]),
    "BlockModel-4": block_model([[0.8, 0.4], [0.4, 0.2]], [1, 2]),
    "BlockModel-5": block_model([[0.8, 0.2], [0.2, 0.2]], [2, 1]),
    "Flat": lambda u, v: np.ones_like(u + v),
    "BalancedBlocks": block_model([[0.5, 0.2], [0.2, 0.5]], [1, 1]),
}

_GRID = 600  # a multiple of the block models' denominators
_DRAWN_AT_ONCE = 2**20


def simulate(
    graphon: str | Graphon,
    nodes: int,
    *,
    density: float = 0.25,
    weighted: bool = False,
    sparse: bool = False,
    seed: int | np.random.Generator | None = None,
) -> Matrix:
    """Draw a random network from the model behind the tests, to try them or to study their power.

    `graphon` is a name in `GRAPHONS`, a `block_model`, or a symmetric function of two arrays of
    positions in [0, 1], and is scaled to a mean of 1. A pair is joined with probability `density` ×
    graphon, or 1 if that is less. `weighted` gives each edge a gamma weight of mean 1 and shape 4.
    The result is the adjacency matrix, or with `sparse` a CSR array, drawn in time that grows with
    its edges.

    Examples
    --------
    >>> matrix = nethash.simulate("Flat", 300, density=0.1, seed=0)
    >>> round(float(matrix.mean()), 2)
    0.1
    """
    if isinstance(graphon, str) and graphon not in GRAPHONS:
        raise InputError(f"No graphon is called {graphon!r}. Choose from {', '.join(GRAPHONS)}.")
    graphon = GRAPHONS[graphon] if isinstance(graphon, str) else graphon
    if nodes < 2 or not 0 < density <= 1 or (isinstance(seed, int) and seed < 0):
        raise InputError("Give at least 2 nodes, a density in (0, 1] and a seed of 0 or more.")
    rng = np.random.default_rng(seed)
    mean, peak = _mean_and_peak(graphon)
    positions = rng.random(nodes)

    if not sparse:
        chances = np.multiply(graphon(positions[:, None], positions[None, :]), density / mean)
        upper = np.triu(rng.random((nodes, nodes)) < chances, 1).astype(np.float64)
        if weighted:
            upper *= rng.gamma(4, 0.25, upper.shape)
        return upper + upper.T

    # Propose pairs at a rate that no pair exceeds, then thin the proposals.
    rate = min(1.0, 1.25 * peak * density / mean)
    pairs, last, edges = nodes * (nodes - 1) // 2, -1, []
    while last < pairs:
        gaps = rng.geometric(rate, min(_DRAWN_AT_ONCE, int(pairs * rate) + 100))
        proposed = last + np.cumsum(gaps)
        last = int(proposed[-1])
        proposed = proposed[proposed < pairs]
        i = ((1 + np.sqrt(1 + 8.0 * proposed)) // 2).astype(np.int64)
        i -= i * (i - 1) // 2 > proposed  # the square root can round up
        j = proposed - i * (i - 1) // 2
        chances = np.multiply(graphon(positions[i], positions[j]), density / mean)
        if rate < 1 and np.any(chances > rate):
            raise InputError("This graphon peaks too sharply to draw sparsely. Use sparse=False.")
        edges.append(np.stack([i, j])[:, rng.random(len(i)) * rate < chances])
    rows, columns = np.concatenate(edges, axis=1)
    weights = rng.gamma(4, 0.25, len(rows)) if weighted else np.ones(len(rows))
    lower = sparse_arrays.csr_array((weights, (rows, columns)), shape=(nodes, nodes))
    return lower + lower.T


def write_matrix_market(matrix: Matrix, stream: TextIO) -> None:
    """Unlike a bare edge list, this format keeps isolated nodes."""
    lower = sparse_arrays.tril(matrix, -1, format="coo")
    stream.write("%%MatrixMarket matrix coordinate real symmetric\n")
    stream.write(f"{lower.shape[0]} {lower.shape[1]} {lower.nnz}\n")
    records = zip(lower.row.tolist(), lower.col.tolist(), lower.data.tolist(), strict=True)
    stream.writelines(f"{i + 1} {j + 1} {weight:.17g}\n" for i, j, weight in records)


@functools.lru_cache(maxsize=64)
def _mean_and_peak(graphon: Graphon) -> tuple[float, float]:
    grid = (np.arange(_GRID, dtype=np.float64) + 0.5) / _GRID
    values = np.broadcast_to(graphon(grid[:, None], grid[None, :]), (_GRID, _GRID))
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError("A graphon must be finite, never negative, and somewhere positive.")
    if not np.allclose(values, values.T):
        raise InputError("A graphon must be symmetric: make f(u, v) equal f(v, u).")
    return float(values.mean()), float(values.max())
