"""The sparse path: time O(edges × arboricity), memory O(nodes + edges).

Nodes are numbered by rising degree and each row is sorted. A walk u–v–x is followed only when u
has a higher number than v, which meets each edge's triangles, and each 4-cycle from its top node,
in O(edges × arboricity) steps (Chiba and Nishizeki, 1985). An edge's results are kept in the row
of its higher node, so they fill an array half as long as the matrix, indexed by `lower`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nethash.hashing.exact import Counts, PairSums
from nethash.support.arrays import Floats, Ints, Matrix
from nethash.support.compiled import in_threads, kernel, thread_count

Graph = tuple[Ints, Ints, Floats, Ints]
"""Where each row starts, its neighbours, their weights, and `lower`."""


@kernel
def renumber(old: tuple[Ints, Ints, Floats], order: Ints, graph: Graph, is_binary: bool) -> None:
    """Fills in the graph with node `order[k]` as node k. Equal weights need no moving."""
    indptr, indices, old_weights = old
    starts, neighbours, weights, lower = graph
    cursor = np.empty(len(order), np.int64)
    cursor[order] = starts[:-1]
    # Appending each node to its neighbours' rows, in order, leaves every row sorted.
    for new, node in enumerate(order):
        lower[new + 1] = lower[new] + cursor[node] - starts[new]
        for at in range(indptr[node], indptr[node + 1]):
            place = cursor[indices[at]]
            cursor[indices[at]] = place + 1
            neighbours[place] = new
            if not is_binary:
                weights[place] = old_weights[at]


@kernel
def close_wedges(graph: Graph, two_steps: Floats, first: int, stride: int) -> float:
    """Fills in each edge's weight of two-step walks, and returns the total weight of 4-cycles.

    Covers the top nodes first, first + stride, ..., so threads fill in different edges.
    """
    starts, neighbours, weights, lower = graph
    # Per node x: the weight of the walks from u to x so far, and of the edge u–x.
    walks, direct = np.zeros((2, len(lower) - 1))
    cycles = 0.0
    for u in range(first, len(walks), stride):
        row, closed = neighbours[starts[u] : starts[u + 1]], two_steps[lower[u] : lower[u + 1]]
        direct[row] = row_weights = weights[starts[u] : starts[u + 1]]
        found = steps = 0.0
        for k, v in enumerate(row[: len(closed)]):
            w_uv, through_higher = row_weights[k], 0.0
            for step in range(starts[v], starts[v + 1]):
                x, w_vx = neighbours[step], weights[step]
                if x < u:
                    found += w_uv * w_vx * walks[x]
                    walks[x] += w_uv * w_vx
                else:
                    through_higher += direct[x] * w_vx
            closed[k] = through_higher
            steps += float(starts[v + 1] - starts[v])
        cycles += found
        for k, v in enumerate(row[: len(closed)]):
            closed[k] += walks[v]
        direct[row] = 0.0
        if 32 * steps > u:  # one sweep is then cheaper than retracing the walks
            walks[:u] = 0.0
            continue
        for v in row[: len(closed)]:
            for step in range(starts[v], starts[v + 1]):
                walks[neighbours[step]] = 0.0
    return cycles


@kernel
def close_stars(
    graph: Graph, degrees: Floats, stars: Floats, first: int, stride: int
) -> tuple[float, float]:
    """Does what `close_wedges` does for three-stars, where i–k–j also weighs k's other edges.

    With B the two-step weights and Q the star weights of a pair, fills in Q on each edge. It
    returns the parts of ⟨Q, B⟩ and ⟨Q, Q⟩ that come from 4-cycles, over both diagonals of each.
    """
    starts, neighbours, weights, lower = graph
    nodes = len(lower) - 1
    # Per node x, over earlier walks u–v–x: their weight, times 1, v's rest, u's half-rest, x's
    # half-rest, and both half-rests. Then the weight of the edge u–x, and the u it all refers to.
    state = np.full((nodes, 7), -1.0)
    with_walks = with_stars = 0.0
    for u in range(first, nodes, stride):
        row, closed = neighbours[starts[u] : starts[u + 1]], stars[lower[u] : lower[u + 1]]
        row_weights = weights[starts[u] : starts[u + 1]]
        for k, x in enumerate(row):
            state[x, :5] = 0.0
            state[x, 5], state[x, 6] = row_weights[k], u
        for k, v in enumerate(row[: len(closed)]):
            w_uv = row_weights[k]
            for step in range(starts[v], starts[v + 1]):
                x, w_vx = neighbours[step], weights[step]
                if x >= u:
                    w_ux = state[x, 5] if state[x, 6] == u and x != u else 0.0
                    closed[k] += w_ux * w_vx * (degrees[x] - w_ux - w_vx)
                    continue
                if state[x, 6] != u:
                    state[x, :6] = 0.0
                    state[x, 6] = u
                walks, rests = state[x, 0], state[x, 1]
                at_u, at_x, at_both = state[x, 2], state[x, 3], state[x, 4]
                walk, rest = w_uv * w_vx, degrees[v] - w_uv - w_vx
                half_u, half_x = degrees[u] / 2 - w_uv, degrees[x] / 2 - w_vx
                with_walks += walk * (rests + at_u + at_x + walks * (rest + half_u + half_x))
                with_stars += walk * (
                    rest * rests + at_both + half_u * at_x + half_x * (at_u + half_u * walks)
                )
                state[x, 0] += walk
                state[x, 1] += walk * rest
                state[x, 2] += walk * half_u
                state[x, 3] += walk * half_x
                state[x, 4] += walk * half_u * half_x
        for k, v in enumerate(row[: len(closed)]):
            closed[k] += state[v, 1]
    return 2 * with_walks, 4 * with_stars


@kernel
def node_sums(high: Ints, low: Ints, on_edges: Floats, nodes: int) -> Floats:
    """Each node's total of a value given per edge."""
    sums = np.zeros(nodes)
    for edge in range(len(high)):
        sums[np.uint32(high[edge])] += on_edges[edge]
        sums[np.uint32(low[edge])] += on_edges[edge]
    return sums


_EDGES_PER_BLOCK = 2**15
_EDGES_FOR_THREADS = 50_000


class SparseCounts(Counts):
    def __init__(self, matrix: Matrix, density: float, motifs: Sequence[str]) -> None:
        self.motifs, matrix = motifs, sparse.csr_array(matrix)
        sizes, is_binary = np.diff(matrix.indptr), matrix.data.min() == matrix.data.max()
        order = np.argsort(sizes, kind="stable")
        # Made by NumPy, which asks for huge pages, as Numba does not.
        starts, lower = np.zeros((2, len(order) + 1), np.int64)
        starts[1:] = sizes[order].cumsum()
        neighbours, weights = np.empty(matrix.nnz, np.int32), matrix.data.copy()
        old = matrix.indptr, matrix.indices, matrix.data
        renumber(old, order, (starts, neighbours, weights, lower), is_binary)
        weights /= density
        # In 32 bits if they fit, or SciPy would copy the neighbours into 64.
        indptr = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        self.weights = sparse.csr_array((weights, neighbours, indptr), shape=matrix.shape)
        # Each edge once: its higher node, its lower node and its weight.
        counts = np.diff(lower)
        self._high = np.arange(len(order), dtype=np.int32).repeat(counts)
        places = np.arange(lower[-1]) + (starts - lower)[:-1].repeat(counts)
        self._low, self._edge_weights = neighbours.take(places), weights.take(places)
        del places
        if is_binary:
            weights = np.broadcast_to(weights[0], weights.shape)  # the walks wait on memory
        # An unsigned index spares a check.
        graph = starts.view(np.uint64), neighbours.view(np.uint32), weights, lower
        self.degrees = self._node_sums(self._edge_weights)
        self.squares = self._node_sums(self._edge_weights**2)

        # For pairs that a copy holds without joining them: their part of P on each edge, and the
        # inner products of that part over all pairs. Two walks between a pair either share their
        # middle node, which gives a sum over nodes, or close a 4-cycle.
        self._two_steps = np.zeros(len(self._high))
        cycles = self._summed(close_wedges, graph, self._two_steps)
        self.cycles = {"triangle": self._node_sums(self._edge_weights * self._two_steps) / 2}
        self._apart = {"vshape": self._two_steps}
        d, q = self.degrees, self.squares
        fourth = self._node_sums(np.square(self._edge_weights**2))
        walks = q * q - fourth
        self._apart_products = {("vshape", "vshape"): walks.sum() + 8 * cycles}
        if "threestar" in motifs:
            self._apart["threestar"] = np.zeros(len(self._high))
            mixed, own = self._summed(close_stars, graph, d, self._apart["threestar"])
            third, fifth, sixth = (self._node_sums(self._edge_weights**k) for k in (3, 5, 6))
            spokes = 2 * (third * q - fifth)
            mixed += (d * walks - spokes).sum()
            own += (d * d * walks - 2 * d * spokes + 2 * (fourth * q + third**2) - 4 * sixth).sum()
            self._apart_products |= {
                ("vshape", "threestar"): mixed,
                ("threestar", "vshape"): mixed,
                ("threestar", "threestar"): own,
            }

    def pair_sums(self, scores: Floats) -> PairSums:
        count = len(self.motifs)

        def on_edges(start: int) -> tuple[Floats, Floats]:
            edges = slice(start, start + _EDGES_PER_BLOCK)
            i, j = self._high[edges].astype(np.intp), self._low[edges].astype(np.intp)
            along, apart = np.zeros((2, count + 1, len(i)))
            along[count] = w = self._edge_weights[edges]
            for m, name in enumerate(self.motifs):
                along[m] = self.along_edges(name, w, self._two_steps[edges], i, j)
                if name in self._apart:
                    apart[m] = self._apart[name][edges]
            cross = np.einsum("me,ke->mk", along, along + 2 * apart)
            ends = scores.take(i, axis=1), scores.take(j, axis=1)
            return cross + cross.T, 2 * np.einsum("me,me,me->m", *ends, along[:count])

        blocks = in_threads(on_edges, range(0, len(self._high), _EDGES_PER_BLOCK))
        products, forms = (np.sum(parts, axis=0) for parts in zip(*blocks, strict=True))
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
        return node_sums(self._high, self._low, on_edges, self.weights.shape[0])

    def _summed(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        threads = thread_count() if len(self._high) > _EDGES_FOR_THREADS else 1
        shares = in_threads(lambda first: kernel(*arguments, first, threads), range(threads))
        return np.sum(shares, axis=0)
