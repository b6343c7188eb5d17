import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse

import nethash


def dense_weighted(nodes, seed=0):
    return nethash.simulate("SmoothGraphon-1", nodes, density=0.9, weighted=True, seed=seed)


def power_law(nodes, edges, *, hub=False, exponent=2.3):
    """A Chung–Lu graph with exactly this many edges, its nodes in random order."""
    rng = np.random.default_rng(0)
    chances = np.cumsum(np.arange(1, nodes + 1) ** (-1 / (exponent - 1)))
    ends = np.searchsorted(chances, rng.random((2, int(1.15 * edges))) * chances[-1])
    low, high = np.sort(ends[:, ends[0] != ends[1]], axis=0)
    pairs = rng.permutation(np.unique(low * nodes + high))[:edges]
    assert len(pairs) == edges
    if hub:
        pairs = np.union1d(pairs, np.arange(1, nodes))
    i, j = rng.permutation(nodes).astype(np.int32)[np.array(np.divmod(pairs, nodes))]
    half = sparse.csr_array((np.ones(len(i)), (i, j)), shape=(nodes, nodes))
    return half + half.T


def small_graphs(count=1000):
    """Arrays of 20 to 60 nodes, with about five neighbours a node."""
    rng = np.random.default_rng(0)
    return [
        nethash.simulate("SmoothGraphon-1", nodes, density=5 / nodes, seed=rng)
        for nodes in rng.integers(20, 61, count).tolist()
    ]


@functools.cache
def distinct_hashes(count=2000):
    """From every graphon, on 60 to 250 nodes."""
    rng, names = np.random.default_rng(0), list(nethash.GRAPHONS)
    return [
        nethash.hash_network(
            nethash.simulate(names[k % len(names)], int(rng.integers(60, 250)), seed=rng)
        )
        for k in range(count)
    ]


def query_hash():
    return nethash.hash_network(nethash.simulate("SmoothGraphon-1", 246, seed=1))


def in_new_process(function, *arguments):
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
