"""The sparse path: time O(edges × arboricity), memory O(nodes + edges)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nethash.arrays import Floats, Matrix
from nethash.compiled import in_threads, thread_count
from nethash.hashing import kernels
from nethash.hashing.counts import Counts, PairSums

_EDGES_PER_BLOCK = 2**15
_EDGES_FOR_THREADS = 50_000


class SparseCounts(Counts):
    def __init__(self, matrix: Matrix, density: float, motifs: Sequence[str]) -> None:
        super().__init__(motifs)
        order = np.argsort(np.diff(matrix.indptr), kind="stable")
        graph = kernels.renumber(matrix.indptr, matrix.indices, matrix.data, order, density)
        starts, neighbours, weights, _ = graph
        if starts[-1] < 2**31:  # or SciPy would copy the neighbours into 64 bits
            starts = starts.astype(np.int32)
        self.weights = sparse.csr_array((weights, neighbours, starts), shape=matrix.shape)
        self._high, self._low, self._edge_weights = kernels.lower_edges(*graph)
        self.degrees = self._node_sums(self._edge_weights)
        self.squares = self._node_sums(self._edge_weights**2)

        # For pairs that a copy holds without joining them: their part of P on each edge, and the
        # inner products of that part over all pairs. Two walks between a pair either share their
        # middle node, which gives a sum over nodes, or close a 4-cycle.
        self._two_steps, cycles = self._summed(kernels.close_wedges, *graph)
        self._apart = {"vshape": self._two_steps}
        d, q = self.degrees, self.squares
        fourth = self._node_sums(np.square(self._edge_weights**2))
        walks = q * q - fourth
        self._apart_products = {("vshape", "vshape"): walks.sum() + 8 * cycles}
        if "threestar" in motifs:
            self._apart["threestar"], mixed, own = self._summed(kernels.close_stars, *graph, d)
            third, fifth, sixth = (self._node_sums(self._edge_weights**k) for k in (3, 5, 6))
            spokes = 2 * (third * q - fifth)
            mixed += (d * walks - spokes).sum()
            own += (d * d * walks - 2 * d * spokes + 2 * (fourth * q + third**2) - 4 * sixth).sum()
            self._apart_products |= {
                ("vshape", "threestar"): mixed,
                ("threestar", "vshape"): mixed,
                ("threestar", "threestar"): own,
            }

    def triangles(self) -> Floats:
        return self._node_sums(self._edge_weights * self._two_steps) / 2

    def pair_sums(self, scores: Floats) -> PairSums:
        count = len(self.motifs)
        products, forms = np.zeros((count + 1, count + 1)), np.zeros(count)
        for start in range(0, len(self._high), _EDGES_PER_BLOCK):
            edges = slice(start, start + _EDGES_PER_BLOCK)
            i, j = self._high[edges].astype(np.intp), self._low[edges].astype(np.intp)
            along, apart = np.zeros((2, count + 1, len(i)))
            along[count] = w = self._edge_weights[edges]
            for m, name in enumerate(self.motifs):
                along[m] = self.along_edges(name, w, self._two_steps[edges], i, j)
                forms[m] += 2 * np.einsum("e,e,e", scores[m][i], scores[m][j], along[m])
                if name in self._apart:
                    apart[m] = self._apart[name][edges]
            cross = np.einsum("me,ke->mk", along, along + 2 * apart)
            products += cross + cross.T

        weight_forms = np.empty(count)
        for m, name in enumerate(self.motifs):
            spread = self.weights @ scores[m]
            weight_forms[m] = (spread * scores[m]).sum()
            forms[m] += self._apart_form(name, scores[m], spread)
            for k, other in enumerate(self.motifs):
                products[m, k] += self._apart_products.get((name, other), 0)
        return PairSums(products, forms, weight_forms)

    def _apart_form(self, name: str, a: Floats, spread: Floats) -> float:
        if name == "vshape":
            return float((spread * spread - self.squares * a * a).sum())
        if name == "threestar":
            squared, cubed = self.weights**2, self.weights**3
            paired = self.degrees * (spread * spread - squared @ (a * a))
            return float((paired - 2 * spread * (squared @ a) + 2 * (cubed @ (a * a))).sum())
        return 0.0

    def _node_sums(self, on_edges: Floats) -> Floats:
        return kernels.node_sums(self._high, self._low, on_edges, self.weights.shape[0])

    def _summed(self, kernel: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
        threads = thread_count() if len(self._high) > _EDGES_FOR_THREADS else 1
        shares = in_threads(lambda first: kernel(*arguments, first, threads), range(threads))
        return [sum(parts[1:], parts[0]) for parts in zip(*shares, strict=True)]
