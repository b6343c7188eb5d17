"""Real networks and random models as sources of draws, whose true scaled moments are known."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

from scipy import sparse

import nethash
from benchmarks.accuracy.simulation import Model, scaled_moments, true_moments
from nethash.networks.network import prepare

SIZES = (20, 40, 80, 160, 300, 500)
LEAST_MEAN_DEGREE, MOST_DRAWN_PER_NODE, MOST_MODEL_NODES = 1, 1.5, 160
HUB = 10  # times the mean degree
SUBJECTS = 4
MOST_DENSE_NODES = 1500  # a dense matrix is quicker to draw from, while it is small


@dataclass(frozen=True)
class RealNetwork:
    """Drawing nodes with replacement makes its matrix a graphon, with a block for each node.

    The diagonal is 0, so two copies of one node are not joined, in the draws and in the truth.
    """

    path: Path

    def __str__(self):
        return self.path.name

    @functools.cached_property
    def matrix(self):
        matrix = sparse.csr_array(prepare(nethash.read_network(self.path), nethash.Recipe()).matrix)
        return matrix.toarray() if matrix.shape[0] <= MOST_DENSE_NODES else matrix

    @functools.cached_property
    def truth(self):
        return scaled_moments(self.matrix)

    @property
    def sizes(self):
        density, most = (self.matrix != 0).mean(), MOST_DRAWN_PER_NODE * self.matrix.shape[0]
        return [n for n in SIZES if (n - 1) * density >= LEAST_MEAN_DEGREE and n <= most]

    @property
    def has_hubs(self):
        degrees = self.matrix.sum(axis=1)
        return degrees.max() > HUB * degrees.mean()

    def draw(self, nodes, rng):
        chosen = rng.integers(self.matrix.shape[0], size=nodes)
        return self.matrix[chosen][:, chosen]


@dataclass(frozen=True)
class RandomModel:
    graphon: str
    density: float
    sizes = tuple(n for n in SIZES if n <= MOST_MODEL_NODES)

    def __str__(self):
        return f"{self.graphon} at density {self.density:g}"

    @functools.cached_property
    def truth(self):
        return true_moments(self.graphon, self.density)

    def draw(self, nodes, rng):
        return Model(self.graphon, nodes, self.density).draw(rng)


def hashes_from(source, nodes, count, rng):
    """A draw with no edges has no hash, so another takes its place."""
    hashes = []
    while len(hashes) < count:
        matrix = source.draw(nodes, rng)
        if matrix.sum():
            hashes.append(nethash.hash_network(matrix))
    return hashes


def _files(pattern):
    return sorted(Path(os.environ["NETHASH_SAMPLE_DATA"]).glob(pattern))


def social_networks():
    return [RealNetwork(path) for path in _files("social/*/*") if path.suffix != ".md"]


def some_subjects(pattern):
    """Evenly spaced among the files, so that they are different subjects."""
    files = _files(pattern)
    return [RealNetwork(files[k * len(files) // SUBJECTS]) for k in range(SUBJECTS)]
