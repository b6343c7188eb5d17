"""The sparse path: time O(edges × arboricity), memory O(nodes + edges).

Nodes are numbered by rising degree and each row is sorted. A walk u–v–x is followed only when u
has the highest number of the three, which meets each triangle and 4-cycle from its top node in
O(edges × arboricity) steps (Chiba and Nishizeki, 1985). An edge's results are kept in the row of
its higher node, so they fill an array half as long as the matrix, indexed by `lower`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nethash.hashing.exact import Counts, PairSums
from nethash.support.arrays import Floats, Ints, Matrix
from nethash.support.compiled import in_threads, kernel, thread_count


@kernel
def renumber(
    indptr: Ints, indices: Ints, weights: Floats, order: Ints, scale: float
) -> tuple[Ints, Ints, Floats, Ints]:
    """The symmetric matrix with node `order[k]` as node k, and where each row's lower part goes."""
    nodes = len(order)
    rank = np.empty(nodes, np.int32)
    starts = np.zeros(nodes + 1, np.int64)
    for new in range(nodes):
        old = order[new]
        rank[old] = new
        starts[new + 1] = starts[new] + indptr[old + 1] - indptr[old]
    cursor = np.empty(nodes, np.int64)
    for old in range(nodes):
        cursor[old] = starts[rank[old]]
    neighbours = np.empty(len(indices), np.int32)
    scaled = np.empty(len(indices))
    lower = np.zeros(nodes + 1, np.int64)
    # Appending each node to its neighbours' rows, in order, leaves every row sorted.
    for new in range(nodes):
        old = order[new]
        lower[new + 1] = lower[new] + cursor[old] - starts[new]
        for at in range(indptr[old], indptr[old + 1]):
            place = cursor[indices[at]]
            cursor[indices[at]] = place + 1
            neighbours[place] = new
            scaled[place] = weights[at] / scale
    return starts, neighbours, scaled, lower


@kernel
def lower_edges(
    starts: Ints, neighbours: Ints, weights: Floats, lower: Ints
) -> tuple[Ints, Ints, Floats]:
    """Each edge once: its higher node, its lower node and its weight."""
    high, low = np.empty(lower[-1], np.int32), np.empty(lower[-1], np.int32)
    kept = np.empty(lower[-1])
    for u in range(len(lower) - 1):
        for edge in range(lower[u], lower[u + 1]):
            at = starts[u] + edge - lower[u]
            high[edge], low[edge], kept[edge] = u, neighbours[at], weights[at]
    return high, low, kept


@kernel
def close_wedges(
    starts: Ints, neighbours: Ints, weights: Floats, lower: Ints, first: int, stride: int
) -> tuple[Floats, float]:
    """Each edge's weight of two-step walks, and the total weight of 4-cycles.

    Covers the top nodes first, first + stride, ...; the shares of several threads add up.
    """
    nodes = len(lower) - 1
    two_steps = np.zeros(lower[-1])
    # Per node x, in one cache line: the weight of walks from u to x so far, and of the edge u–x.
    state = np.zeros((nodes, 2))
    stops = starts[:-1].copy()  # where each row reaches u; it only moves forward
    cycles = 0.0
    for u in range(first, nodes, stride):
        begin, end = starts[u], starts[u] + lower[u + 1] - lower[u]
        for at in range(begin, end):
            state[neighbours[at], 1] = weights[at]
        found, steps = 0.0, 0
        for at in range(begin, end):
            v, w_uv = neighbours[at], weights[at]
            while neighbours[stops[v]] < u:
                stops[v] += 1
            row, row_weights = neighbours[starts[v] : stops[v]], weights[starts[v] : stops[v]]
            closing = two_steps[lower[v] : lower[v + 1]]
            for k in range(len(row)):
                x, walk = np.uint32(row[k]), w_uv * row_weights[k]  # unsigned spares a check
                found += walk * state[x, 0]
                state[x, 0] += walk
                if k < len(closing):
                    closing[k] += w_uv * state[x, 1]
            steps += len(row)
        cycles += found
        for at in range(begin, end):
            two_steps[lower[u] + at - begin] += state[neighbours[at], 0]
            state[neighbours[at], 1] = 0.0
        if 16 * steps > u:  # one sweep is then cheaper than retracing the walks
            state.ravel()[: 2 * u] = 0.0
            continue
        for v in neighbours[begin:end]:
            for near in neighbours[starts[v] : stops[v]]:
                state[np.uint32(near), 0] = 0.0
    return two_steps, cycles


@kernel
def close_stars(
    starts: Ints,
    neighbours: Ints,
    weights: Floats,
    lower: Ints,
    degrees: Floats,
    first: int,
    stride: int,
) -> tuple[Floats, float, float]:
    """Does what `close_wedges` does for three-stars, where i–k–j also weighs k's other edges.

    With B the two-step weights and Q the star weights of a pair, returns Q on each edge and the
    parts of ⟨Q, B⟩ and ⟨Q, Q⟩ that come from 4-cycles, over both of each cycle's diagonals.
    """
    nodes = len(lower) - 1
    stars = np.zeros(lower[-1])
    # Per node x, over earlier walks u–v–x: their weight, times 1, v's rest, u's half-rest, x's
    # half-rest, and both half-rests. Then the weight of the edge u–x, and the u it all refers to.
    state = np.full((nodes, 7), -1.0)
    with_walks = with_stars = 0.0
    for u in range(first, nodes, stride):
        begin, end = starts[u], starts[u] + lower[u + 1] - lower[u]
        for at in range(begin, end):
            x = neighbours[at]
            state[x, :5] = 0.0
            state[x, 5], state[x, 6] = weights[at], u
        for at in range(begin, end):
            v, w_uv = neighbours[at], weights[at]
            step = starts[v]
            while neighbours[step] < u:
                x, w_vx = neighbours[step], weights[step]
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
                if x < v:
                    w_ux = state[x, 5]
                    stars[lower[v] + step - starts[v]] += w_uv * w_ux * (degrees[u] - w_uv - w_ux)
                step += 1
        for at in range(begin, end):
            stars[lower[u] + at - begin] += state[neighbours[at], 1]
    return stars, 2 * with_walks, 4 * with_stars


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
        order = np.argsort(np.diff(matrix.indptr), kind="stable")
        graph = renumber(matrix.indptr, matrix.indices, matrix.data, order, density)
        starts, neighbours, weights, _ = graph
        if starts[-1] < 2**31:  # or SciPy would copy the neighbours into 64 bits
            starts = starts.astype(np.int32)
        self.weights = sparse.csr_array((weights, neighbours, starts), shape=matrix.shape)
        self._high, self._low, self._edge_weights = lower_edges(*graph)
        self.degrees = self._node_sums(self._edge_weights)
        self.squares = self._node_sums(self._edge_weights**2)

        # For pairs that a copy holds without joining them: their part of P on each edge, and the
        # inner products of that part over all pairs. Two walks between a pair either share their
        # middle node, which gives a sum over nodes, or close a 4-cycle.
        self._two_steps, cycles = self._summed(close_wedges, *graph)
        self.cycles = {"triangle": self._node_sums(self._edge_weights * self._two_steps) / 2}
        self._apart = {"vshape": self._two_steps}
        d, q = self.degrees, self.squares
        fourth = self._node_sums(np.square(self._edge_weights**2))
        walks = q * q - fourth
        self._apart_products = {("vshape", "vshape"): walks.sum() + 8 * cycles}
        if "threestar" in motifs:
            self._apart["threestar"], mixed, own = self._summed(close_stars, *graph, d)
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
        return node_sums(self._high, self._low, on_edges, self.weights.shape[0])

    def _summed(self, kernel: Callable[..., tuple[Any, ...]], *arguments: Any) -> list[Any]:
        threads = thread_count() if len(self._high) > _EDGES_FOR_THREADS else 1
        shares = in_threads(lambda first: kernel(*arguments, first, threads), range(threads))
        return [sum(parts[1:], parts[0]) for parts in zip(*shares, strict=True)]
