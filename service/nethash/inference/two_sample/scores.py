"""Scores pairs of hashes by any method. Every answer, from one comparison to a map, starts here."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from nethash.inference.columns import NODES, HashColumns, Term
from nethash.inference.options import MethodChoice, ScoreOptions
from nethash.inference.two_sample.edgeworth import EdgeworthScores, has_third_contrast, scan
from nethash.inference.two_sample.paper import PaperScores
from nethash.support.arrays import Floats, Ints, keyed_uniform
from nethash.support.choices import Alternative
from nethash.support.compiled import COMPILED_FROM, in_threads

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
    is_compiled = (
        len(y) >= COMPILED_FROM and options.method == "edgeworth" and not options.smoothing
    )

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
