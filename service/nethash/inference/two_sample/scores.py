"""Scores pairs of hashes by any method. Every answer, from one comparison to a map, starts here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from nethash.inference.columns import EXACT, NODES, ROUNDING, HashColumns, Term
from nethash.inference.options import MethodChoice, ScoreOptions
from nethash.inference.two_sample.edgeworth import EdgeworthScores, has_third_contrast, scan
from nethash.support.arrays import Floats, Ints, keyed_uniform
from nethash.support.choices import Alternative
from nethash.support.compiled import COMPILED_FROM, in_threads, pays_to_compile

# Chosen by simulation on random models.
_NODES_PER_DEGREE, _NODES_FOR_ONE_DEGREE = 8, 20


@dataclass(frozen=True)
class PaperScores:
    standard_error: Floats
    first_share: Floats
    shift: Floats
    skew: Floats
    statistic: Floats
    score: Floats
    """NaN where there is no test."""

    @classmethod
    def of(
        cls, x: HashColumns, y: HashColumns, noise: Floats | float, *, corrected: bool
    ) -> "PaperScores":
        difference, bias, c, k = (
            x.term(term) - y.term(term) for term in (Term.THETA, Term.BIAS, Term.C, Term.K)
        )
        variance = x.term(Term.VARIANCE) + y.term(Term.VARIANCE)
        error = np.sqrt(variance)
        t = score = difference / error + noise
        shift = skew = np.zeros_like(t)
        if corrected:
            per_error = x.data[EXACT] * y.data[EXACT] / error  # no correction for a sampled hash
            shift = (bias - c / 2 * per_error * per_error) * per_error
            skew = (k - c / 2) * per_error * per_error * per_error
            correction = np.exp(-t * t / 2) / np.sqrt(2 * np.pi) * (shift + skew * (t * t - 1))
            below, above = np.clip(ndtr(t) - correction, 0, 1), np.clip(ndtr(-t) + correction, 0, 1)
            score = np.where(below < above, ndtri(below), -ndtri(above))
        magnitude = np.maximum(np.abs(x.term(Term.THETA)), np.abs(y.term(Term.THETA)))
        score = np.where(error > ROUNDING * magnitude + 1e-30, score, np.nan)
        return cls(error, x.term(Term.VARIANCE) / variance, shift, skew, t, score)

    def chance_below(self, score: Floats) -> Floats:
        chances: Floats = ndtr(score)
        return chances

    def ends(self, tail: float) -> Floats:
        """The lower and upper ends of each motif's interval, with this chance beyond each."""
        z = np.array([[[-1.0]], [[1.0]]]) * ndtri(tail)
        quantiles = z + self.shift + self.skew * (z * z - 1)
        # Smoothing noise is in the statistic, so the interval moves with the p-value.
        ends: Floats = self.standard_error * (self.statistic - quantiles)
        return ends

    def as_normal(self, *, for_screen: bool) -> tuple[Floats, Floats]:
        return self.score, self.first_share


def with_heavier_tails(z: Floats, m: Floats, n: Floats) -> Floats:
    """Reads scores as Student's t, by the networks' sizes alone and Wallace's approximation.

    A small network that draws few nodes of a dense block has a low moment and a tiny variance at
    once. That is rare, but a screen looks at many entries and picks out exactly the rare ones.
    """
    first, second = (
        np.minimum(nodes / _NODES_PER_DEGREE, np.square(nodes / _NODES_FOR_ONE_DEGREE))
        for nodes in (m, n)
    )
    share = n / (m + n)
    freedom = 1 / (share**2 / first + (1 - share) ** 2 / second)
    size = np.sqrt(freedom * np.log(1 + z * z / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)
    discounted: Floats = np.copysign(size, z)
    return discounted


Scores = EdgeworthScores | PaperScores
GIVEN_VSHAPE = "given_vshape"
THREADED_FROM = 100_000
_BLOCK = 32_768  # so many hashes' scores stay in the processor's cache between two steps


def contrasts(side: HashColumns, options: MethodChoice) -> tuple[str, ...]:
    """What is tested, in the order of the scores' rows."""
    has_third = options.method == "edgeworth" and has_third_contrast(side)
    return (*side.motifs, GIVEN_VSHAPE) if has_third else side.motifs


@np.errstate(all="ignore")
def score_pairs(
    x: HashColumns, y: HashColumns, options: ScoreOptions, keys: Ints | None = None
) -> Scores:
    """`x` holds one hash, or one for each of `y`. `keys` tie smoothing noise to the pairs."""
    noise = _smoothing_noise(x, y, options, keys) if options.smoothing else 0.0
    if options.method == "edgeworth":
        return EdgeworthScores.of(x, y, noise)
    return PaperScores.of(x, y, noise, corrected=options.method == "classic")


def score_in_blocks(
    x: HashColumns,
    y: HashColumns,
    options: ScoreOptions,
    keys: Ints,
    use: Callable[[slice, Floats, Floats], None],
    *,
    for_screen: bool = False,
) -> None:
    """Scores one hash against many, and gives `use` each block's normal scores and shares."""
    loads_numba_anyway = for_screen and len(y) >= COMPILED_FROM
    has_kernel = options.method == "edgeworth" and not options.smoothing
    is_compiled = has_kernel and (loads_numba_anyway or pays_to_compile(len(y)))

    @np.errstate(all="ignore")
    def score(block: slice) -> None:
        if is_compiled:
            use(block, *scan(x, y.take(block), for_screen=for_screen))
        else:
            scores = score_pairs(x, y.take(block), options, keys[block])
            use(block, *scores.as_normal(for_screen=for_screen))

    blocks = [slice(start, start + _BLOCK) for start in range(0, len(y), _BLOCK)]
    if len(y) >= THREADED_FROM:
        in_threads(score, blocks)
    else:
        for block in blocks:
            score(block)


def pvalues(scores: Scores, alternative: Alternative = "two-sided") -> Floats:
    return sides(alternative) * scores.chance_below(-evidence(scores.score, alternative))


@np.errstate(all="ignore")
def intervals(scores: Scores, alpha: float, alternative: Alternative = "two-sided") -> Floats:
    """The lower and the upper ends of each motif's 1 − alpha interval for the difference."""
    ends = scores.ends(max(alpha / sides(alternative), 1e-300))
    if alternative == "less":
        ends[0] = -np.inf
    if alternative == "greater":
        ends[1] = np.inf
    return ends


def sides(alternative: Alternative) -> int:
    return 2 if alternative == "two-sided" else 1


def evidence(z: Floats, alternative: Alternative) -> Floats:
    """The score turned so that larger speaks more against the null."""
    return np.abs(z) if alternative == "two-sided" else z if alternative == "greater" else -z


def bonferroni(values: Floats) -> Floats:
    """Over the rows that are not NaN: their number times the smallest, at most 1."""
    tested = len(values) - np.isnan(values).sum(axis=0, dtype=np.int8)
    overall: Floats = np.asarray(np.fmin.reduce(values, axis=0), float)
    overall *= tested
    return np.minimum(overall, 1, out=overall)


def distances(x: HashColumns, y: HashColumns) -> Floats:
    ours, theirs = x.term(Term.THETA), y.term(Term.THETA)
    scale = np.maximum(np.maximum(np.abs(ours), np.abs(theirs)), 1e-300)
    largest: Floats = (np.abs(ours - theirs) / scale).max(axis=0)
    return largest


def _smoothing_noise(
    x: HashColumns, y: HashColumns, options: ScoreOptions, keys: Ints | None
) -> Floats:
    """A function of seed, key and contrast alone, which no filter or restart changes."""
    starts = [
        np.random.SeedSequence([options.seed, *name.encode()]).generate_state(1, np.uint64)
        for name in contrasts(x, options)
    ]
    draws = keyed_uniform(np.arange(len(y)) if keys is None else keys, np.array(starts))
    m, n = x.data[NODES], y.data[NODES]
    spread = np.sqrt(options.smoothing * (np.log(m) / m + np.log(n) / n))
    noise: Floats = spread * ndtri(draws)
    return noise
