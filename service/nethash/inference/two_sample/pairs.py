"""The two-sample test, for one pair of hashes or for many."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.hashing.model import NetworkHash, block_names
from nethash.inference.cautions import (
    caution,
    doubt,
    general_cautions,
    headline,
    pair_flags,
    thin_motifs,
    without_repeats,
)
from nethash.inference.columns import HashColumns, Term, aligned
from nethash.inference.options import CompareOptions, PairOptions
from nethash.inference.results import BlockPair, Comparison, bounded_pvalue, methods_of, verdict
from nethash.inference.shape import shape_similarities
from nethash.inference.two_sample.scores import (
    GIVEN_VSHAPE,
    bonferroni,
    contrasts,
    distances,
    intervals,
    pvalues,
    score_pairs,
)
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.choices import Alternative, Method
from nethash.support.errors import InputError
from nethash.support.models import Note, fields_among, validated
from nethash.support.words import joined_by_and

_NO_COPIES = "Neither network has a copy of this motif."
_ONE_WITHOUT_COPIES = "One network has no copy of this motif, so its noise is not known."
_NO_VSHAPE = "A network has no two edges that meet, so its noise is not known."
_NO_VARIATION = "This motif does not vary from node to node in either network."
_NO_SHARED_BLOCKS = Note(
    code="no-shared-blocks",
    message="No blocks are shown, since the two share no systems. Hash both with the same systems.",
)
_CONTRAST_WORDS = {
    "triangle": "in triangles",
    "vshape": "in V-shapes",
    "threestar": "in three-stars",
    "fourcycle": "in four-cycles",
    GIVEN_VSHAPE: "in triangles beyond what uneven degrees explain",
}


def compare(
    a: NetworkHash,
    b: NetworkHash,
    *,
    method: Method = "edgeworth",
    level: float = 0.95,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    smoothing: float = 0,
    seed: int = 0,
    motifs: Sequence[str] | None = None,
) -> Comparison:
    """Test whether two networks have the same scaled moments.

    Use this for one pair of networks, of any sizes and densities. It treats each network's nodes
    as a random sample. To compare two *groups* of people, use `compare_cohorts`.

    Parameters
    ----------
    a, b : NetworkHash
        Made with the same recipe.
    method : {"edgeworth", "classic", "normal"}
        ``edgeworth`` holds its level on real networks. ``classic`` reproduces the paper, and
        ``normal`` makes no correction.
    level : float
        The confidence level of the intervals.
    alternative : {"two-sided", "greater", "less"}
        ``greater`` asks whether any contrast is higher in `a`.
    margin : float, optional
        Also test equivalence: that each difference is within this share of the moment of `a`.
    smoothing : float
        The constant C of the paper's added noise, whose variance is C (log m / m + log n / n).
    seed : int
        Seeds that noise.
    motifs : sequence of str, optional
        Test only these. By default, all that both hashes have.

    Returns
    -------
    Comparison
        `pvalue` over all contrasts, a `summary`, the `distance`, the `similarity` by shape,
        `equivalent` if there is a margin, and `warnings`. Each of its `motifs` has a `difference`
        (a less b), `standard_error`, `statistic`, `pvalue` and `interval`, or a `reason` why it has
        no test. The triangle also has `given_vshape`, its test beyond what uneven degrees explain.
        Two hashes with profiles also give their `blocks`.

    Notes
    -----
    The p-value asks whether the networks could share a model, whatever the size. `similarity` says
    how alike they look. A large p-value does not show that the models are alike; `margin` can. The
    formulas are in docs/method.md.

    Examples
    --------
    >>> a = nethash.hash_network(nethash.simulate("SmoothGraphon-1", 150, seed=0))
    >>> b = nethash.hash_network(nethash.simulate("BlockModel-2", 200, seed=0))
    >>> result = nethash.compare(a, b)
    >>> result.pvalue < 0.001
    True
    >>> result.motifs["triangle"].interval[1] < 0
    True
    """
    return compare_pairs([a], [b], **fields_among(CompareOptions, locals()))[0]


def compare_pairs(
    a: Iterable[NetworkHash], b: Iterable[NetworkHash], **options: Any
) -> list[Comparison]:
    """Test many pairs together, which is much quicker than a loop over `compare`.

    The k-th of `a` is tested against the k-th of `b`, with the options of `compare`. The p-values
    make no allowance for there being many.

    >>> hashes = [nethash.hash_network(nethash.simulate("Flat", 80, seed=s)) for s in range(4)]
    >>> [result.pvalue > 0.05 for result in nethash.compare_pairs(hashes[:2], hashes[2:])]
    [True, True]
    """
    return run_pairs(a, b, validated(CompareOptions, options))


def run_pairs(
    a: Iterable[NetworkHash], b: Iterable[NetworkHash], options: CompareOptions
) -> list[Comparison]:
    a, b = list(a), list(b)
    x, y = HashColumns.of(a), HashColumns.of(b)
    if len(x) != len(y) or not len(x):
        raise InputError(f"There are {len(x)} and {len(y)} hashes. Give one of each per pair.")
    tests = PairTests(*aligned(x, y, options.motifs), options, 1 - options.level)
    methods = methods_of(tests.x.motifs, x.recipe, options)
    comparisons = []
    for test, first, second in zip(tests.findings(), a, b, strict=True):
        test |= {"summary": headline(test["summary"], test["warnings"]), "methods": methods}
        test["blocks"] = _shared_blocks(first, second) or None
        if (first.profile or second.profile) and not test["blocks"]:
            test["warnings"].append(_NO_SHARED_BLOCKS)
        comparisons.append(Comparison.model_validate(test))
    return comparisons


def _shared_blocks(a: NetworkHash, b: NetworkHash) -> dict[str, BlockPair]:
    if not (a.profile and b.profile):
        return {}
    theirs = dict(zip(block_names(b.profile.systems), b.profile.blocks, strict=True))
    pairs = [
        (name, BlockPair(a=own, b=other, difference=own - other))
        for name, own in zip(block_names(a.profile.systems), a.profile.blocks, strict=True)
        if own is not None and (other := theirs.get(name)) is not None
    ]
    return dict(sorted(pairs, key=lambda pair: -abs(pair[1].difference)))


@dataclass
class PairTests:
    """Tests aligned columns. Each result has the fields of a `Comparison`."""

    x: HashColumns
    y: HashColumns
    options: PairOptions
    alpha: float
    keys: Ints | None = None

    def __post_init__(self) -> None:
        self._scores = score_pairs(self.x, self.y, self.options, self.keys)
        self._by_contrast = pvalues(self._scores, self.options.alternative)

    def results(self) -> list[dict[str, Any]]:
        results, alpha, side = self.figures(), self.alpha, self.options.alternative
        for test, where in zip(results, self._differing(), strict=True):
            test["summary"] = verdict(
                "networks", test["pvalue"], alpha, bounded_pvalue, side, where
            )
        return results

    def figures(self) -> list[dict[str, Any]]:
        """`results` whose summaries are still to be written."""
        x, y, options = self.x, self.y, self.options
        if options.margin and self.alpha >= 0.5:
            raise InputError("A margin needs alpha below 0.5, or level above it.")
        columns = zip(
            _with_none(bonferroni(self._by_contrast)),
            distances(x, y).tolist(),
            shape_similarities(x, y).tolist(),
            self._equivalent().tolist() if options.margin else [None] * len(y),
            self._motif_results(),
            self._warnings(),
            strict=True,
        )
        return [
            {
                "summary": "",
                "pvalue": pvalue,
                "distance": distance,
                "similarity": similarity,
                "similarity_by": "shape",
                "equivalent": equivalent,
                "motifs": motifs,
                "warnings": warnings,
            }
            for pvalue, distance, similarity, equivalent, motifs, warnings in columns
        ]

    def in_brief(self) -> list[tuple[float | None, list[Note]]]:
        """Only each pair's p-value and warnings, which take half the time of `results`."""
        return [*zip(_with_none(bonferroni(self._by_contrast)), self._warnings(), strict=True)]

    def findings(self) -> list[dict[str, Any]]:
        """`results` that each stand alone: in doubt, if too few copies decide the verdict."""
        x, y, options, results = self.x, self.y, self.options, self.results()
        if not (thin := thin_motifs(x, options) | thin_motifs(y, options)).any():
            return results
        sound = self._by_contrast.copy()
        sound[: len(thin)][thin] = np.nan
        for result, other in zip(results, bonferroni(sound).tolist(), strict=True):
            if (pvalue := result["pvalue"]) is None:
                continue
            if math.isnan(other) or (pvalue < self.alpha) != (other < self.alpha):
                result["warnings"] = without_repeats([*result["warnings"], doubt("few-copies")])
        return results

    def _differing(self) -> list[str]:
        names, by_contrast = contrasts(self.x, self.options), self._by_contrast
        passing = by_contrast * (~np.isnan(by_contrast)).sum(axis=0) < self.alpha
        return [where_they_differ(tuple(itertools.compress(names, p))) for p in passing.T.tolist()]

    def _warnings(self) -> list[list[Note]]:
        flags = pair_flags(self.x, self.y, self.options)
        flags["untestable"] = np.logical_or.reduce(self._untestable())
        general = general_cautions(self.x, self.y, self.options)
        by_pair = [general.copy() for _ in range(len(self.y))]
        for code, is_raised in flags.items():
            if pairs := is_raised.nonzero()[0].tolist():
                note = caution(code)
                for pair in pairs:
                    by_pair[pair].append(note)
        return by_pair

    def _untestable(self) -> Mask:
        return np.isnan(self._scores.score[: len(self.x.motifs)])

    def _motif_results(self) -> list[dict[str, Any]]:
        scores, by_contrast, motifs = self._scores, self._by_contrast, self.x.motifs
        differences = self.x.term(Term.THETA) - self.y.term(Term.THETA)
        lows, highs = intervals(scores, self.alpha, self.options.alternative)
        columns = differences, scores.standard_error, scores.statistic, by_contrast, lows, highs
        pairs: list[dict[str, Any]] = [{} for _ in range(len(self.y))]
        for m, name in enumerate(motifs):
            figures = zip(pairs, *(column[m].tolist() for column in columns), strict=True)
            for results, difference, error, statistic, pvalue, low, high in figures:
                results[name] = {
                    "difference": difference,
                    "standard_error": error,
                    "statistic": statistic,
                    "pvalue": pvalue,
                    "interval": (low, high),
                    "reason": None,
                }
        for m, pair in zip(*self._untestable().nonzero(), strict=True):
            no_test = {"standard_error": 0.0, "reason": self._reason(motifs[m], pair)}
            pairs[pair][motifs[m]] |= no_test | dict.fromkeys(["statistic", "pvalue", "interval"])
        if len(by_contrast) > len(motifs):
            third = scores.statistic[-1].tolist(), _with_none(by_contrast[-1])
            for results, statistic, pvalue in zip(pairs, *third, strict=True):
                statistic = None if pvalue is None else statistic
                results["triangle"][GIVEN_VSHAPE] = {"statistic": statistic, "pvalue": pvalue}
        return pairs

    def _reason(self, motif: str, pair: int) -> str:
        """Why a motif has no test."""
        places = (self.x, min(pair, len(self.x) - 1)), (self.y, pair)

        def lacking(name: str) -> list[bool]:
            return [side.data[side.row(name, Term.THETA), at] == 0 for side, at in places]

        if all(lacking(motif)):
            return _NO_COPIES
        if self.options.method != "edgeworth" or not any(lacking(motif)):
            return _NO_VARIATION
        has_vshapes = "vshape" in self.x.stored and "vshape" in self.y.stored
        return _NO_VSHAPE if has_vshapes and any(lacking("vshape")) else _ONE_WITHOUT_COPIES

    def _equivalent(self) -> Mask:
        """Two one-sided tests per motif. A motif that cannot be tested shows nothing."""
        assert self.options.margin
        low, high = intervals(self._scores, 2 * self.alpha)
        bound = self.options.margin * np.abs(self.x.term(Term.THETA))
        within: Mask = (~self._untestable() & (low >= -bound) & (high <= bound)).all(axis=0)
        return within


@functools.lru_cache(maxsize=256)
def where_they_differ(names: tuple[str, ...]) -> str:
    """Completes "The networks differ (p = 0.01)" with these contrasts."""
    return " " + joined_by_and([_CONTRAST_WORDS.get(name, f"in {name}") for name in names])


def _with_none(values: Floats) -> list[float | None]:
    numbers: list[float | None] = values.tolist()
    for at in np.isnan(values).nonzero()[0]:
        numbers[at] = None
    return numbers
