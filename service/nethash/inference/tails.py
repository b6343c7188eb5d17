"""Heavier tails for a screen's scores, since a small network estimates its own variance poorly.

One that draws few nodes of a dense block has a low moment and a tiny variance at once. That is
rare, but a screen looks at many entries and picks out exactly the rare ones.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from nethash.arrays import Floats
from nethash.choices import Method

# Chosen by simulation, and checked on other models in docs/accuracy.md.
_NODES_PER_DEGREE = 8
_NODES_PER_DEGREE_IF_ADAPTIVE = 12
_NODES_FOR_ONE_DEGREE = 20
_BLOCK = 2**14  # scores at a time, so that the steps stay in the processor's cache


def discount_automatically(z: Floats, m: Floats, n: Floats, method: Method) -> None:
    """In place, for one network of m nodes against others of n."""
    for start in range(0, len(z), _BLOCK):
        block = slice(start, start + _BLOCK)
        z[block] = from_student(z[block], _automatic_freedom(m, n[block], method))


def _automatic_freedom(m: Floats, n: Floats, method: Method) -> Floats:
    """Degrees of freedom for networks of m and n nodes, from their sizes alone.

    Under the null the smaller network brings most of the variance. Weights from the estimated
    variances would ignore it just when it underestimates its own.
    """
    per_degree = _NODES_PER_DEGREE_IF_ADAPTIVE if method == "adaptive" else _NODES_PER_DEGREE

    def own_freedom(nodes: Floats) -> Floats:
        return np.minimum(nodes / per_degree, np.square(nodes / _NODES_FOR_ONE_DEGREE))

    return _satterthwaite(n / (m + n), own_freedom(m), own_freedom(n))


def from_student(z: Floats, freedom: Floats) -> Floats:
    """Wallace's normal score for Student's t, which is far quicker than the exact one."""
    with np.errstate(over="ignore"):
        size = np.sqrt(freedom * np.log1p(z * z / freedom))
    size *= (8 * freedom + 1) / (8 * freedom + 3)
    return np.copysign(size, z, out=size)


def heavy(z: Floats, share: Floats, m: Floats, n: Floats) -> Floats:
    """`share` is the first network's part of the estimated variance."""
    freedom = _satterthwaite(share, m / _NODES_PER_DEGREE, n / _NODES_PER_DEGREE)
    discounted: Floats = np.copysign(ndtri(stdtr(freedom, -np.abs(z))), z)
    return discounted


def _satterthwaite(share: Floats, first: Floats, second: Floats) -> Floats:
    return 1 / (share**2 / first + (1 - share) ** 2 / second)
