"""The dense path: one BLAS product for the default motifs."""

from collections.abc import Sequence

import numpy as np

from nethash.arrays import Floats
from nethash.hashing.counts import Counts, PairSums

_SYMMETRIC_FROM = 300
_BLOCK_CELLS = 2**16  # a block of every motif's P stays in the processor's cache


class DenseCounts(Counts):
    def __init__(self, weights: Floats, motifs: Sequence[str]) -> None:
        super().__init__(motifs)
        self.weights = weights
        self.degrees = np.vecdot(weights, np.ones(len(weights)))  # faster than sum
        # With the transpose, NumPy sees a symmetric product: half the work, but a slower routine.
        self._two_steps = weights @ (weights.T if len(weights) > _SYMMETRIC_FROM else weights)
        self.squares = self._two_steps.diagonal().copy()
        np.fill_diagonal(self._two_steps, 0)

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

    def triangles(self) -> Floats:
        triangles: Floats = np.vecdot(self.weights, self._two_steps) / 2
        return triangles

    def fourcycles(self) -> Floats:
        cycles: Floats = self._apart["fourcycle"].sum(axis=1)
        return cycles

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
