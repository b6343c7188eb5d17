"""The default test, in the notation of docs/method.md.

Each formula is plain arithmetic, so NumPy runs it on arrays and Numba compiles it for large
indexes. Each contrast has a row: each motif alone, and then the triangle given the V-shape.
"""

import functools
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from nethash.inference import columns
from nethash.inference.columns import ROUNDING, HashColumns, Term, row_of
from nethash.support.arrays import Floats
from nethash.support.compiled import formula, kernel, pays_to_compile

_LEAST_SLOPE = 0.7
_BEND = (_LEAST_SLOPE - 1) / 2  # skew × z where the quantile's slope falls to that
_BEND_IMAGE = _BEND * (1 + _BEND)
_AS_GOOD_AS_NORMAL = 1e8  # degrees of freedom


class Motif(NamedTuple):
    """One motif's rows, for one side of the pairs: numbers, or arrays."""

    nodes: Any
    exact: Any
    hubs: Any
    covariance: Any
    covariance_from_nodes: Any
    theta: Any
    paper_variance: Any
    paper_c: Any
    paper_k: Any
    jackknife_bias: Any
    skewness: Any
    level: Any
    variance: Any
    from_nodes: Any


_SHARED_ROWS = [columns.NODES, columns.EXACT, columns.HUBS]
_SHARED_ROWS += columns.WHOLE_COVARIANCE, columns.COVARIANCE_FROM_NODES
_TERMS = [Term.THETA, Term.VARIANCE, Term.C, Term.K, Term.JACKKNIFE_BIAS, Term.SKEWNESS]
_TERMS += Term.LEVEL, Term.WHOLE_VARIANCE, Term.VARIANCE_FROM_NODES


class Side(NamedTuple):
    """One network's part in one contrast."""

    nodes: Any
    level: Any
    magnitude: Any
    """Of the numbers that make up `level`, whose rounding it has."""
    variance: Any
    from_nodes: Any
    bias: Any
    a: Any
    c: Any
    k: Any
    hubs: Any


class Expansion(NamedTuple):
    error: Any
    statistic: Any
    testable: Any
    first_share: Any
    second_share: Any
    shift: Any
    skew: Any
    freedom: Any
    screen_freedom: Any


@formula
def alone(motif: Motif) -> Side:
    n, theta = motif.nodes, motif.theta
    s = 1 / np.sqrt(1 + theta * theta)
    a = motif.exact * motif.paper_variance * n * s * s
    per_size, curvature = motif.exact * n * n * s * s * s, -theta * s * a * a
    c, k = per_size * motif.paper_c + 2 * curvature, per_size * motif.paper_k + curvature / 2
    hubs = np.maximum(motif.hubs, motif.skewness * motif.skewness)
    level, bias = motif.level, s * motif.jackknife_bias
    return Side(n, level, np.abs(level), motif.variance, motif.from_nodes, bias, a, c, k, hubs)


@formula
def _less_vshape(triangle: Motif, vshape: Motif, beta: Any) -> Side:
    own, other = alone(triangle), alone(vshape)
    variance = own.variance + beta * (beta * other.variance - 2 * triangle.covariance)
    from_nodes = own.from_nodes + beta * (
        beta * other.from_nodes - 2 * triangle.covariance_from_nodes
    )
    level, magnitude = own.level - beta * other.level, own.magnitude + np.abs(beta * other.level)
    variance, bias = np.maximum(variance, 0.0), own.bias - beta * other.bias
    return Side(own.nodes, level, magnitude, variance, from_nodes, bias, 0.0, 0.0, 0.0, own.hubs)


@formula
def given_vshape(
    x_triangle: Motif, x_vshape: Motif, y_triangle: Motif, y_vshape: Motif
) -> tuple[Side, Side, Any]:
    """Both sides of the third contrast, and whether the V-shape leaves it any variance."""
    covariance = x_triangle.covariance + y_triangle.covariance
    beta = covariance / (x_vshape.variance + y_vshape.variance)
    x, y = _less_vshape(x_triangle, x_vshape, beta), _less_vshape(y_triangle, y_vshape, beta)
    return x, y, x.variance + y.variance > ROUNDING * (x_triangle.variance + y_triangle.variance)


@formula
def expand(x: Side, y: Side) -> Expansion:
    m, n = x.nodes, y.nodes
    per_m, per_n, per_both = 1 / m, 1 / n, 1 / (m + n)
    x_weight, y_weight = m * per_both, n * per_both
    both_sizes, size_gap = per_m + per_n, per_m - per_n

    # What the smaller network may have missed, such as hubs that only the larger one holds.
    per_node = x_weight * m * x.from_nodes + y_weight * n * y.from_nodes
    missed = np.maximum(per_node * both_sizes - x.from_nodes - y.from_nodes, 0.0)
    x_part = x.variance + x.bias * x.bias + missed * y_weight
    y_part = y.variance + y.bias * y.bias + missed * x_weight
    square = x_part + y_part
    error = np.sqrt(square)
    per_error = 1 / error
    x_share, y_share = x_part * per_error * per_error, y_part * per_error * per_error

    spread = np.maximum((x_weight * x.a + y_weight * y.a) * both_sizes, square)
    g = size_gap * both_sizes / (spread * np.sqrt(spread))
    smaller_share = (1 + np.sign(n - m) * (x_share - y_share)) / 2
    from_size = np.minimum(np.abs(smaller_share) * (m + n) * np.minimum(per_m, per_n), 1.0)
    r = from_size * np.sqrt(from_size)
    half_c, k = (x_weight * x.c + y_weight * y.c) / 2, x_weight * x.k + y_weight * y.k
    bias = x_weight * m * x.bias + y_weight * n * y.bias

    hubs = np.maximum(x.hubs, y.hubs)
    wobble = x_share * x_share * per_m + y_share * y_share * per_n
    return Expansion(
        error,
        (x.level - y.level) * per_error,
        error > ROUNDING * np.maximum(x.magnitude, y.magnitude) + 1e-30,
        x_share,
        y_share,
        r * (bias * size_gap * per_error - g * half_c),
        r * g * (k - half_c),
        2 / ((1 + np.minimum(hubs, np.minimum(m, n) / 2)) * wobble),
        1 / ((6 + hubs) * wobble),
    )


@formula
def unskewed(statistic: Any, shift: Any, skew: Any) -> Any:
    """q⁻¹(T), which is read as Student's t."""
    target = statistic - shift + skew
    product = skew * target
    on_curve = target * (_BEND_IMAGE / np.minimum(product, _BEND_IMAGE))
    curved = 2 * on_curve / (1 + np.sqrt(1 + 4 * np.maximum(product, _BEND_IMAGE)))
    return curved + (target - on_curve) * (1 / _LEAST_SLOPE)


def skewed(t: Floats, shift: Floats, skew: Floats) -> Any:
    """q(t): the Cornish–Fisher quantile, continued along its tangent once it flattens."""
    on_curve = t * _BEND / np.minimum(skew * t, _BEND)
    return on_curve + shift + skew * (on_curve * on_curve - 1) + _LEAST_SLOPE * (t - on_curve)


@formula
def _spread(t: Any, freedom: Any) -> Any:
    return 1 + t * t / np.minimum(freedom, _AS_GOOD_AS_NORMAL)


@formula
def _as_normal(t: Any, freedom: Any, log_spread: Any) -> Any:
    """Hill's (1970) normal score for Student's t. Under 1 degree of freedom it is only rough."""
    freedom = np.minimum(freedom, _AS_GOOD_AS_NORMAL)
    shortfall = np.maximum(1 - freedom, 0.0)
    a = freedom - 0.5 + shortfall * shortfall / 2
    square, b = a * log_spread, 48 * np.maximum(a * a, 0.25)
    third = ((0.4 * square + 3.3) * square + 24) * square + 85.5
    below = 0.8 * square * square + 100 + b
    # The series would overshoot in the far tail, where the correction tends to about 1 / 4a.
    correction = np.minimum((square + 3) * below - third, 11 * a * below) / (below * b)
    return np.copysign(np.sqrt(square) * (1 + correction), t)


@dataclass(frozen=True)
class EdgeworthScores:
    x: HashColumns
    y: HashColumns
    expansion: Expansion
    noise: Floats | float
    statistic: Floats
    score: Floats
    """NaN where there is no test."""

    @classmethod
    def of(cls, x: HashColumns, y: HashColumns, noise: Floats | float) -> "EdgeworthScores":
        # Only the number of earlier jobs counts, since NumPy is as quick for many pairs.
        expansion = _expand_in_a_kernel(x, y) if pays_to_compile(0) else _expand_arrays(x, y)
        statistic = expansion.statistic + noise
        score = unskewed(statistic, expansion.shift, expansion.skew)
        return cls(x, y, expansion, noise, statistic, np.where(expansion.testable, score, np.nan))

    @property
    def standard_error(self) -> Floats:
        error, x_share, y_share = self._of_motifs("error", "first_share", "second_share")
        x_slope, y_slope = (np.hypot(1, side.term(Term.THETA)) for side in (self.x, self.y))
        errors: Floats = error * np.hypot(np.sqrt(x_share) * x_slope, np.sqrt(y_share) * y_slope)
        return errors

    def chance_below(self, score: Floats) -> Floats:
        chances: Floats = stdtr(self.expansion.freedom, score)
        return chances

    def ends(self, tail: float) -> Floats:
        """The lower and upper ends of each motif's interval, with this chance beyond each."""
        error, x_share, y_share = self._of_motifs("error", "first_share", "second_share")
        x_root, y_root = np.sqrt(x_share), np.sqrt(y_share)
        freedom, shift, skew = self._of_motifs("freedom", "shift", "skew")
        directions = np.array([[[1.0]], [[-1.0]]])
        t = directions * np.minimum(np.abs(stdtrit(freedom, tail)), 1e100) * np.sign(0.5 - tail)
        noise = self.noise if isinstance(self.noise, float) else self.noise[: len(error)]
        reach = (skewed(t, shift, skew) - noise) * error
        x_level, y_level = self.x.term(Term.LEVEL), self.y.term(Term.LEVEL)
        a, b = x_level - reach * x_share, y_level + reach * y_share
        x_weight, y_weight = x_root * np.cosh(a), y_root * np.cosh(b)
        step = reach / np.hypot(x_weight, y_weight)
        end = np.sinh(x_level - step * x_root * x_weight)
        end -= np.sinh(y_level + step * y_root * y_weight)
        plain = np.sinh(a) - np.sinh(b)
        is_sound = np.isfinite(end) & (np.sign(end) == np.sign(plain))
        ends: Floats = np.where(is_sound, end, plain)
        return ends

    def _of_motifs(self, *names: str) -> list[Floats]:
        return [getattr(self.expansion, name)[: len(self.x.motifs)] for name in names]

    def as_normal(self, *, for_screen: bool) -> tuple[Floats, Floats]:
        """Each score as a normal one, approximately, and the first network's share of its noise."""
        t, expansion = self.score, self.expansion
        freedom = expansion.screen_freedom if for_screen else expansion.freedom
        return _as_normal(t, freedom, np.log(_spread(t, freedom))), expansion.first_share


def has_third_contrast(side: HashColumns) -> bool:
    return "triangle" in side.motifs and "vshape" in side.motifs


def _expand_arrays(x: HashColumns, y: HashColumns) -> Expansion:
    expansion = expand(alone(_all_motifs(x)), alone(_all_motifs(y)))
    if not has_third_contrast(x):
        return expansion
    pairs = (_one_motif(side, name) for side in (x, y) for name in ("triangle", "vshape"))
    ours, theirs, varies = given_vshape(*pairs)
    third = expand(ours, theirs)
    third = third._replace(testable=third.testable & varies)
    return Expansion._make(map(_with_row, expansion, third))


def _all_motifs(side: HashColumns) -> Motif:
    return Motif(*(side.data[row] for row in _SHARED_ROWS), *map(side.term, _TERMS))


def _one_motif(side: HashColumns, name: str) -> Motif:
    rows = side.data[:, 0] if len(side) == 1 else side.data  # single numbers are quicker
    return _motif_in(rows, side, name)


def _motif_in(rows: Any, side: HashColumns, name: str) -> Motif:
    return Motif._make(operator.itemgetter(*_rows_of(side.stored, name))(rows))


@functools.lru_cache(maxsize=256)
def _rows_of(stored: tuple[str, ...], name: str) -> list[int]:
    return [*_SHARED_ROWS, *(row_of(stored, name, term) for term in _TERMS)]


def _with_row(rows: Floats, row: Floats) -> Floats:
    joined: Floats = np.concatenate([rows, row.reshape(1, rows.shape[1])])
    return joined


def _expand_in_a_kernel(x: HashColumns, y: HashColumns) -> Expansion:
    has_third = has_third_contrast(x)
    triangle, vshape = map(x.motifs.index, ("triangle", "vshape")) if has_third else (-1, -1)
    table = np.empty((len(Expansion._fields), len(x.motifs) + has_third, len(y)))
    ours, theirs = (s.data.take([_rows_of(s.stored, m) for m in s.motifs], 0) for s in (x, y))
    _expand_each(ours, theirs, triangle, vshape, table)
    error, statistic, testable, *rest = table
    return Expansion(error, statistic, testable > 0, *rest)


@kernel
def _expand_each(x: Any, y: Any, triangle: int, vshape: int, table: Floats) -> None:
    """`x` and `y` have a `Motif` for each motif. `triangle` is -1 without a third contrast."""
    for i in range(table.shape[2]):
        j = min(i, x.shape[2] - 1)
        for m in range(len(x)):
            _put(table[:, m, i], alone(_at(x[m], j)), alone(_at(y[m], i)), True)
        if triangle >= 0:
            ours, theirs, varies = given_vshape(
                _at(x[triangle], j), _at(x[vshape], j), _at(y[triangle], i), _at(y[vshape], i)
            )
            _put(table[:, -1, i], ours, theirs, varies)


@formula
def _put(cells: Floats, x: Side, y: Side, varies: bool) -> None:
    e = expand(x, y)
    cells[:5] = e.error, e.statistic, 1.0 * (e.testable & varies), e.first_share, e.second_share
    cells[5:] = e.shift, e.skew, e.freedom, e.screen_freedom


class _Outcomes(NamedTuple):
    """What a compiled scan fills, for one contrast."""

    scores: Floats
    shares: Floats
    freedoms: Floats
    spreads: Floats


def scan(x: HashColumns, y: HashColumns, *, for_screen: bool) -> tuple[Floats, Floats]:
    """`EdgeworthScores.as_normal` for one hash against many, without the arrays in between."""
    table = np.empty((len(_Outcomes._fields), len(x.motifs) + has_third_contrast(x), len(y)))
    numbers = x.data[:, 0].tolist()
    vectors = y.data if y.data.strides[1] == y.data.itemsize else np.ascontiguousarray(y.data)
    ours = {name: _motif_in(numbers, x, name) for name in x.motifs}
    theirs = {name: _motif_in(vectors, y, name) for name in x.motifs}
    for m, name in enumerate(x.motifs):
        _scan_alone(ours[name], theirs[name], for_screen, _Outcomes(*table[:, m]))
    if has_third_contrast(x):
        pairs = ours["triangle"], ours["vshape"], theirs["triangle"], theirs["vshape"]
        _scan_given_vshape(*pairs, for_screen, _Outcomes(*table[:, -1]))
    scores, shares, freedoms, spreads = table
    # A logarithm inside a compiled loop would keep it from being vectorised.
    _to_normal(scores.ravel(), freedoms.ravel(), np.log(spreads, out=spreads).ravel())
    return scores, shares


@formula
def _at(rows: Motif, i: int) -> Motif:
    return Motif(
        rows[0][i], rows[1][i], rows[2][i], rows[3][i], rows[4][i], rows[5][i], rows[6][i],
        rows[7][i], rows[8][i], rows[9][i], rows[10][i], rows[11][i], rows[12][i], rows[13][i],
    )  # fmt: skip


@formula
def _fill(out: _Outcomes, i: int, x: Side, y: Side, varies: bool, for_screen: bool) -> None:
    found = expand(x, y)
    t = unskewed(found.statistic, found.shift, found.skew)
    freedom = found.screen_freedom if for_screen else found.freedom
    out.scores[i] = t if found.testable & varies else np.nan
    out.shares[i], out.freedoms[i], out.spreads[i] = found.first_share, freedom, _spread(t, freedom)


@kernel
def _scan_alone(x: Motif, y: Motif, for_screen: bool, out: _Outcomes) -> None:
    ours = alone(x)
    for i in range(len(out.scores)):
        _fill(out, i, ours, alone(_at(y, i)), True, for_screen)


@kernel
def _scan_given_vshape(
    x_triangle: Motif,
    x_vshape: Motif,
    y_triangle: Motif,
    y_vshape: Motif,
    for_screen: bool,
    out: _Outcomes,
) -> None:
    for i in range(len(out.scores)):
        x, y, varies = given_vshape(x_triangle, x_vshape, _at(y_triangle, i), _at(y_vshape, i))
        _fill(out, i, x, y, varies, for_screen)


@kernel
def _to_normal(scores: Floats, freedoms: Floats, log_spreads: Floats) -> None:
    for i in range(len(scores)):
        scores[i] = _as_normal(scores[i], freedoms[i], log_spreads[i])
