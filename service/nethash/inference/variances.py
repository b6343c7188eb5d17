"""A hash's variances, from its node covariance J and its pair covariance J₂; see docs/method.md.

Each function takes single numbers or arrays.
"""

from typing import Any, NamedTuple

import numpy as np

ROUNDING = 1e-10
"""A standard error this far below its moment is what rounding leaves of zero."""
LEAST_OF_ONE_TRIANGLE = 1 / 27
"""A few light triangles have next to no variance, and would pass for a precise estimate. This share
of `of_one_triangle` is what a single one of the usual weight has, in a sparse network."""
_NO_VARIANCE = 1e-10  # relative to a unit diagonal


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
