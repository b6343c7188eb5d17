"""What the dense and the sparse path both count.

Weights here are already divided by the density. P is the matrix whose cell (i, j) is the total
weight of a motif's copies that hold both nodes; it is never formed whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.arrays import Floats, Matrix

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


class Counts(ABC):
    weights: Matrix
    degrees: Floats
    squares: Floats
    """Each node's sum of squared weights."""

    def __init__(self, motifs: Sequence[str]) -> None:
        self.motifs = motifs

    @abstractmethod
    def triangles(self) -> Floats:
        """The total weight of the triangles at each node."""

    @abstractmethod
    def pair_sums(self, scores: Floats) -> PairSums:
        """`scores` has one row per motif."""

    def fourcycles(self) -> Floats:
        raise NotImplementedError

    def node_copies(self, name: str) -> Floats:
        """The total weight of the motif's copies that hold each node."""
        if name == "triangle":
            return self.triangles()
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
            copies, gross = self.fourcycles(), q @ q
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
