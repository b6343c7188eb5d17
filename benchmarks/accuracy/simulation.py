"""Seeded draws, shared out over the cores."""

import multiprocessing
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import nethash

MOTIFS = ("triangle", "vshape")
METHODS = ("normal", "classic", "edgeworth")
SCREENS = {"Default": {}, "The paper's": {"procedure": "classic", "method": "normal"}}


def seeded(*labels):
    """A generator that depends on what it is for, and not on the order of the work."""
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


@dataclass(frozen=True)
class Model:
    graphon: str
    nodes: int
    density: float = 0.25
    weighted: bool = False

    def draw(self, rng):
        options = {"density": self.density, "weighted": self.weighted, "sparse": self.density < 0.1}
        return nethash.simulate(self.graphon, self.nodes, **options, seed=rng)

    def hashes(self, count, rng):
        return [nethash.hash_network(self.draw(rng)) for _ in range(count)]


def scaled_moments(graphon):
    """The true values for `MOTIFS`, of a graphon that is a dense or sparse matrix of blocks."""
    f, blocks = graphon / graphon.mean(), graphon.shape[0]
    return np.array([(f @ f * f).sum() / blocks**3, 3 * np.mean(f.mean(axis=1) ** 2)])


def true_moments(graphon, density):
    grid = (np.arange(1000) + 0.5) / 1000
    values = nethash.GRAPHONS[graphon](grid[:, None], grid)
    return scaled_moments(np.minimum(density * values / values.mean(), 1))


def describe(a, b):
    graphons = a.graphon if a.graphon == b.graphon else f"{a.graphon} vs {b.graphon}"
    nodes = a.nodes if a.nodes == b.nodes else f"{a.nodes} vs {b.nodes}"
    setting = f"{graphons}, {nodes} nodes, density {a.density:g}"
    return f"{setting}, weighted" if a.weighted else setting


def in_parallel(work, tasks):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(None, context, _one_thread) as pool:
        return list(pool.map(work, tasks))


def _one_thread():
    threadpool_limits(1)


def mean_and_error(values):
    """Over the first axis, whose items are independent."""
    values = np.asarray(values, dtype=float)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def percent(rate, error=None, digits=1):
    return f"{100 * rate:.{digits}f}" + ("" if error is None else f" ± {100 * error:.{digits}f}")


def percent_range(rates):
    return f"{percent(np.min(rates))} to {percent(np.max(rates))}"
