"""Hashes as columns of numbers: one row per statistic, one column per hash."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from nethash.hashing.model import ExactMotif, NetworkHash
from nethash.hashing.motifs import DEFAULT_MOTIFS, motif
from nethash.networks.options import Recipe
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError
from nethash.support.words import listed

ROUNDING = 1e-10
"""A standard error this far below its moment is what rounding leaves of zero."""
LEAST_OF_ONE_TRIANGLE = 1 / 27
"""A few light triangles have next to no variance, and would pass for a precise estimate. This share
of `of_one_triangle` is what a single one of the usual weight has, in a sparse network."""
_NO_VARIANCE = 1e-10  # relative to a unit diagonal


# The variances follow from the node covariance J and the pair covariance J₂; see docs/method.md.
# Each function takes single numbers or arrays.
class Covariance(NamedTuple):
    triangle: Any
    vshape: Any
    between: Any


def where(condition: Any, if_so: Any, if_not: Any) -> Any:
    """`np.where`, at a tenth of the cost for single numbers."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, if_so, if_not)
    return if_so if condition else if_not


def beyond_rounding(variance: Any, theta: Any) -> Any:
    """A regular network's variance is zero, and its rounding must not reach a p-value."""
    return where(variance > (ROUNDING * theta) ** 2, variance, 0 * variance)


def node_part(node: Any, pair: Any) -> Any:
    """N: the part of one motif's variance that comes from the nodes."""
    return where(node > pair, node - pair, 0 * node)


def whole_variance(node: Any, from_nodes: Any) -> Any:
    """V, which is J − ⅔ J₂ and at least J / 3."""
    return (node + 2 * from_nodes) / 3


def node_parts(node: Covariance, pair: Covariance) -> Covariance:
    """N for two motifs together: J − J₂, with its eigenvalues relative to J held in [0, 1]."""
    per_triangle, per_vshape = _inverse_root(node.triangle, 0), _inverse_root(node.vshape, 0)
    correlation = node.between * per_triangle * per_vshape
    triangle, vshape = pair.triangle * per_triangle**2, pair.vshape * per_vshape**2
    between = pair.between * per_triangle * per_vshape

    # At a unit diagonal, J's axes are the motifs' sum and their gap. Along those it becomes I.
    of_sum, of_gap = 1 + correlation, 1 - correlation
    per_sum, per_gap = _inverse_root(of_sum, _NO_VARIANCE), _inverse_root(of_gap, _NO_VARIANCE)
    along_sum = ((triangle + vshape) / 2 + between) * per_sum**2
    along_gap = ((triangle + vshape) / 2 - between) * per_gap**2
    across = (triangle - vshape) / 2 * per_sum * per_gap

    middle, tilt = (along_sum + along_gap) / 2, (along_sum - along_gap) / 2
    radius = np.hypot(tilt, across)
    upper, lower = _within_unit(1 - middle - radius), _within_unit(1 - middle + radius)
    slope = where(radius > 0, (upper - lower) / (2 * radius), 0 * radius)
    along_sum = ((upper + lower) / 2 + slope * tilt) * (of_sum * per_sum) ** 2
    along_gap = ((upper + lower) / 2 - slope * tilt) * (of_gap * per_gap) ** 2
    across = slope * across * of_sum * per_sum * of_gap * per_gap

    return Covariance(
        ((along_sum + along_gap) / 2 + across) * node.triangle,
        ((along_sum + along_gap) / 2 - across) * node.vshape,
        (along_sum - along_gap) / 2 * np.sqrt(node.triangle) * np.sqrt(node.vshape),
    )


def of_one_triangle(nodes: Any, vshape: Any, vshape_pair: Any) -> Any:
    """The variance that one triangle would bring. The V-shapes give it in any units of weight."""
    triples = nodes * (nodes - 1) * (nodes - 2) / 6
    variance = abs(vshape_pair / vshape) ** 3 * triples
    return where(variance < np.inf, variance, np.nan * nodes)


def _inverse_root(value: Any, least: float) -> Any:
    return where(value > least, 1 / np.sqrt(value), 0 * value)


def _within_unit(value: Any) -> Any:
    return where(value > 1, 1.0, where(value > 0, value, 0.0))


NODES, DENSITY, EXACT = range(3)
SHAPE = slice(3, 7)
"""Size, mean degree, clustering and unevenness of degree. NaN where a hash lacks their motif."""
LOG_MEAN_DEGREE = SHAPE.start + 1
NODE_COVARIANCE, PAIR_COVARIANCE, WHOLE_COVARIANCE, COVARIANCE_FROM_NODES = range(7, 11)
"""Between the triangle and the V-shape, as `Term` has them for one motif."""
HUBS = 11
"""h: the larger squared skewness of those two."""
_SHARED_NUMBERS, _SHARED = SHAPE.start, HUBS + 1
_SAME = 1e-9  # two machines' hashes of one network differ by less
SHAPE_FLOOR = 0.1  # keeps the logarithm of a tree's clustering within reach of the rest


class Term(IntEnum):
    """A motif's rows. `VARIANCE`, `BIAS`, `C` and `K` are the paper's, already divided by size."""

    THETA = 0
    VARIANCE = 1
    BIAS = 2
    C = 3
    K = 4
    COPIES = 5
    JACKKNIFE_BIAS = 6
    NODE_VARIANCE = 7
    PAIR_VARIANCE = 8
    SKEWNESS = 9
    # The rest follow from those, and are on the scale of asinh θ.
    LEVEL = 10
    WHOLE_VARIANCE = 11
    """NaN where the motif has no test."""
    VARIANCE_FROM_NODES = 12


_WIDTH = len(Term)


def row_count(motifs: int) -> int:
    return _SHARED + motifs * _WIDTH


def row_of(stored: Sequence[str], name: str, term: Term) -> int:
    return _SHARED + stored.index(name) * _WIDTH + term


def numbers_of(hash: NetworkHash, motifs: Sequence[str]) -> list[float]:
    """A hash as a flat list. Databases store this, so its layout changes only by migration."""
    numbers = [hash.nodes, hash.density, hash.sampling is None]
    for name in motifs:
        s = hash.motifs[name]
        if not isinstance(s, ExactMotif):
            numbers += s.scaled_moment, 0, s.variance * hash.nodes, 0, 0, 0, 0, 0, s.copies
            numbers += [s.variance * (other == name) for other in motifs] + [0] * len(motifs)
        else:
            numbers += s.scaled_moment, s.alpha0, s.alpha11, s.alpha111, s.alpha13, s.alpha41
            numbers += s.alpha112, s.jackknife_bias, 0
            numbers += [s.node_covariance[other] for other in motifs]
            numbers += [s.pair_covariance[other] for other in motifs]
    return numbers


def rows_from_numbers(numbers: Floats, motifs: Sequence[str]) -> Floats:
    """Turns one line of `numbers_of` per hash into the rows of `HashColumns`."""
    # For one hash, the same steps run on single numbers, at a tenth of the cost of short arrays.
    columns = list(numbers[0] if len(numbers) == 1 else numbers.T)
    nodes, density, exact = columns[:_SHARED_NUMBERS]
    rows = [nodes, density, exact] + [0 * nodes] * (row_count(len(motifs)) - _SHARED_NUMBERS)
    width = (len(columns) - _SHARED_NUMBERS) // len(motifs)
    thetas = dict(zip(motifs, columns[_SHARED_NUMBERS::width], strict=True))
    with np.errstate(all="ignore"):
        rows[SHAPE] = _shape(
            nodes, density, *(thetas.get(m, nodes * np.nan) for m in DEFAULT_MOTIFS)
        )
        for m, name in enumerate(motifs):
            fields = columns[_SHARED_NUMBERS + m * width :][:width]
            theta, alpha0, alpha11, alpha111, alpha13, alpha41, alpha112, bias, sampled = fields[:9]
            node, pair = fields[9 : 9 + len(motifs)], fields[9 + len(motifs) :]
            copies = where(exact, _copies(name, nodes, density, theta, pair[m]), sampled)
            own = [theta, alpha11 / nodes, alpha0 / nodes]
            own += (alpha13 + alpha41) / nodes**2, (alpha111 / 6 + alpha112) / nodes**2
            own += copies, bias, node[m], pair[m], skewness(alpha111, alpha11, theta)
            rows[_SHARED + m * _WIDTH : _SHARED + m * _WIDTH + len(own)] = own
            if name == "triangle" and "vshape" in motifs:
                other = motifs.index("vshape")
                rows[NODE_COVARIANCE], rows[PAIR_COVARIANCE] = node[other], pair[other]
        derive_rows(rows, motifs)
    return np.array(rows).reshape(len(rows), len(numbers))


def skewness(alpha111: Any, alpha11: Any, theta: Any) -> Any:
    cube = beyond_rounding(alpha11, theta) ** 1.5
    return where(cube > 0, alpha111 / cube, 0 * cube)


def derive_rows(rows: Any, motifs: Sequence[str]) -> None:
    """Fills the rows that the default test reads, from those that a hash or a pooling gives."""
    first_row = {name: _SHARED + m * _WIDTH for m, name in enumerate(motifs)}

    def term(term: Term) -> dict[str, Any]:
        return {name: rows[first + term] for name, first in first_row.items()}

    exact, theta, pair = rows[EXACT], term(Term.THETA), term(Term.PAIR_VARIANCE)
    node = {name: beyond_rounding(j, theta[name]) for name, j in term(Term.NODE_VARIANCE).items()}
    from_nodes = {name: node_part(node[name], pair[name]) for name in motifs}
    scale = {name: 1 / np.hypot(1, theta[name]) for name in motifs}
    # Without the V-shape, a motif that has no copy has no test.
    without_copies, least = dict.fromkeys(motifs, np.nan * exact), dict.fromkeys(motifs, 0 * exact)
    if "triangle" in motifs and "vshape" in motifs:
        varies = (node["triangle"] > 0) & (node["vshape"] > 0)
        between = rows[NODE_COVARIANCE] * varies
        from_nodes["triangle"], from_nodes["vshape"], between_from_nodes = node_parts(
            Covariance(node["triangle"], node["vshape"], between),
            Covariance(pair["triangle"], pair["vshape"], rows[PAIR_COVARIANCE]),
        )
        both_scales = scale["triangle"] * scale["vshape"]
        whole = whole_variance(between, between_from_nodes) * both_scales
        # A sampled hash records no covariance between motifs.
        rows[WHOLE_COVARIANCE] = where(exact, whole, np.nan * exact)
        rows[COVARIANCE_FROM_NODES] = exact * between_from_nodes * both_scales
        without_copies["triangle"] = of_one_triangle(rows[NODES], theta["vshape"], pair["vshape"])
        least["triangle"] = LEAST_OF_ONE_TRIANGLE * without_copies["triangle"]
    for name, first in first_row.items():
        whole = where(exact, whole_variance(node[name], from_nodes[name]), node[name])
        whole = where(least[name] > whole, least[name], whole)
        whole = where(theta[name] == 0, without_copies[name], whole)
        rows[first + Term.LEVEL] = np.arcsinh(theta[name])
        rows[first + Term.WHOLE_VARIANCE] = whole * scale[name] ** 2
        rows[first + Term.VARIANCE_FROM_NODES] = exact * from_nodes[name] * scale[name] ** 2
    rows[HUBS] = 0 * exact
    for name in first_row.keys() & DEFAULT_MOTIFS:
        rows[HUBS] = np.maximum(rows[HUBS], rows[first_row[name] + Term.SKEWNESS] ** 2)


def _shape(nodes: Any, density: Any, triangle: Any, vshape: Any) -> list[Any]:
    triangle, vshape = np.maximum(triangle, 0), np.maximum(vshape, 0)
    ratio = where(vshape == 0, 0 * triangle, np.minimum(triangle / vshape, 1e150))
    return [
        np.log(nodes),
        np.log(density * (nodes - 1)),
        np.log(SHAPE_FLOOR + 3 * density * ratio),
        np.log(SHAPE_FLOOR + vshape / 3),
    ]


def _own_shapes(hashes: Sequence[NetworkHash]) -> list[Any]:
    """Each hash's shape from all its motifs, also those that the other hashes lack."""

    def thetas(name: str) -> list[float]:
        return [h.motifs[name].scaled_moment if name in h.motifs else np.nan for h in hashes]

    nodes, densities = [h.nodes for h in hashes], [h.density for h in hashes]
    with np.errstate(all="ignore"):
        return _shape(*np.array([nodes, densities, *map(thetas, DEFAULT_MOTIFS)]))


def _copies(name: str, nodes: Floats, density: Floats, theta: Floats, pair: Floats) -> Any:
    """About how many copies a motif rests on. A hash does not say, and weights must not matter.

    N scattered copies give a pair-level variance near binom(r, 2) θ² / N. A binary network's
    count follows exactly from its moment, and is used where it is whole and of that size.
    """
    shape = motif(name)
    effective = where(theta == 0, 0.0, shape.nodes * (shape.nodes - 1) / 2 * theta**2 / pair)
    count = theta * density**shape.edges
    for k in range(shape.nodes):
        count = count * (nodes - k) / (k + 1)
    edges, rounded = density * nodes * (nodes - 1) / 2, np.rint(count)
    whole = (abs(count - rounded) < 1e-6) & (abs(edges - np.rint(edges)) < 1e-6)
    return where(whole & (count > 0.5) & (count < 4 * effective), rounded, effective)


@dataclass(frozen=True)
class HashColumns:
    data: Floats
    stored: tuple[str, ...]
    """The motifs in `data`."""
    motifs: tuple[str, ...]
    """Those of them in use."""
    recipe: Recipe

    @classmethod
    def of(cls, hashes: Iterable[NetworkHash]) -> "HashColumns":
        """Holds the motifs that every hash has."""
        hashes = list(hashes)
        if not all(isinstance(hash, NetworkHash) for hash in hashes):
            raise InputError("Give hashes, made by hash_network or NetworkHash.model_validate.")
        if not hashes:
            return cls(np.empty((_SHARED, 0)), (), (), Recipe())
        shared = set(hashes[0].motifs)
        for hash in hashes[1:]:
            hash.check_fits((), hashes[0].recipe, "the first hash")
            shared &= hash.motifs.keys()
        motifs = tuple(name for name in hashes[0].motifs if name in shared)
        if not motifs:
            raise InputError("The hashes share no motif. Hash the networks with the same motifs.")
        numbers = np.array([numbers_of(hash, motifs) for hash in hashes], dtype=np.float64)
        data = rows_from_numbers(numbers, motifs)
        if not shared.issuperset(DEFAULT_MOTIFS):
            data[SHAPE] = _own_shapes(hashes)
        return cls(data, motifs, motifs, hashes[0].recipe)

    def __len__(self) -> int:
        return int(self.data.shape[1])

    def take(self, positions: Any) -> "HashColumns":
        return HashColumns(self.data[:, positions], self.stored, self.motifs, self.recipe)

    def using(self, motifs: Sequence[str] | None) -> "HashColumns":
        if not motifs or tuple(motifs) == self.motifs:
            return self
        if lacking := [name for name in motifs if name not in self.stored]:
            raise InputError(
                f"Not every hash has the motif {listed(lacking)}. Choose from "
                f"{listed(self.stored)}, or hash the networks with it."
            )
        return replace(self, motifs=tuple(motifs))

    def row(self, name: str, term: Term) -> int:
        return row_of(self.stored, name, term)

    def term(self, term: Term) -> Floats:
        """Returns one term's values, with a row for each motif in use. Do not change them."""
        if self.motifs == self.stored:
            return self.data[_SHARED + term :: _WIDTH]
        return self.data[[self.row(name, term) for name in self.motifs]]


def identical_to(x: HashColumns, y: HashColumns) -> Ints:
    """The positions in `y` of the one hash in `x`, apart from the last digits."""
    density, densities = x.data[DENSITY, 0], y.data[DENSITY]
    found = np.flatnonzero(
        (densities >= density * (1 - _SAME)) & (densities <= density * (1 + _SAME))
    )
    if not len(found):
        return found
    terms = [(name, term) for name in x.motifs for term in (Term.THETA, Term.VARIANCE)]
    for ours, theirs in [(NODES, NODES), *((x.row(*term), y.row(*term)) for term in terms)]:
        value = x.data[ours, 0]
        found = found[np.abs(y.data[theirs, found] - value) <= _SAME * abs(value) + 1e-20]
    return found


def aligned(
    x: HashColumns, y: HashColumns, motifs: Sequence[str] | None
) -> tuple[HashColumns, HashColumns]:
    """Returns both sides with the same motifs in the same order."""
    if vars(x.recipe) != vars(y.recipe):
        raise InputError(
            f"The hashes were made with different recipes: {x.recipe.differences(y.recipe)}. "
            "Hash both sides with the same recipe."
        )
    motifs = motifs or [name for name in x.motifs if name in y.motifs]
    if not motifs:
        raise InputError(
            f"The hashes share no motif: {listed(x.motifs)} against {listed(y.motifs)}. Hash both "
            "sides with the same motifs."
        )
    return x.using(motifs), y.using(motifs)
