"""Answers queries and screens against many hashes at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from nethash.hashing.model import NetworkHash
from nethash.inference import fdr
from nethash.inference.cautions import caution, search_cautions, with_nearly_all_note
from nethash.inference.columns import NODES, HashColumns, aligned, identical_to
from nethash.inference.options import MotifChoice, QueryOptions, ScreenOptions
from nethash.inference.paging import page_of
from nethash.inference.results import Match, QueryResult
from nethash.inference.shape import shape_distances
from nethash.inference.two_sample.edgeworth import EdgeworthScores
from nethash.inference.two_sample.pairs import PairTests
from nethash.inference.two_sample.scores import (
    bonferroni,
    contrasts,
    distances,
    evidence,
    pvalues,
    score_in_blocks,
    score_pairs,
    sides,
    with_heavier_tails,
)
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.choices import Alternative, Method, Order, Procedure
from nethash.support.compiled import COMPILED_FROM, in_threads
from nethash.support.models import Note, Tabular, fields_among, validated


@dataclass(frozen=True, repr=False)
class ScreenResult(Tabular):
    """Arrays in the hashes' order. An entry with no testable motif has a q-value of 1."""

    qvalues: Floats
    different: Mask
    testable: Mask
    warnings: list[Note]

    @property
    def tested(self) -> int:
        return len(self.qvalues)


def screen(
    x: HashColumns, y: HashColumns, options: ScreenOptions, keys: Ints, among: Mask | None
) -> ScreenResult:
    """Screens `y` against `x`. With `among`, only those columns are tested and returned."""
    among = np.ones(len(y), bool) if among is None else among
    z, gammas = screen_scores(x, y, options, keys, among)

    def to_qvalues(row: int) -> None:
        testable = ~np.isnan(z[row])
        kept = slice(None) if testable.all() else testable
        z[row][kept] = fdr.qvalues(z[row][kept], gammas[row][kept], options.procedure)

    if z.shape[1] >= COMPILED_FROM:
        in_threads(to_qvalues, range(len(z)))
    else:
        for row in range(len(z)):
            to_qvalues(row)
    qvalues = bonferroni(z)
    testable = ~np.isnan(qvalues)
    qvalues[~testable] = 1
    different = qvalues <= options.fdr

    not_told_apart = np.zeros_like(among)
    not_told_apart[among] = testable & ~different
    warnings = search_cautions(x, y, options, among, ~testable, not_told_apart)
    return ScreenResult(qvalues, different, testable, _option_cautions(options) + warnings)


def screen_scores(
    x: HashColumns, y: HashColumns, options: ScreenOptions, keys: Ints, among: Mask
) -> tuple[Floats, Floats]:
    """Each contrast's normal scores, with NaN where there is no test, and their γ."""
    if np.count_nonzero(among) <= fdr.PRECISE_UP_TO:
        scores = score_pairs(x, y.take(among), options, keys[among])
        if isinstance(scores, EdgeworthScores):
            t, expansion = scores.score, scores.expansion
            z = np.copysign(ndtri(stdtr(expansion.screen_freedom, -np.abs(t))), t)
            return z, np.sqrt(np.minimum(expansion.first_share, 1))

    z, gammas = np.empty((2, len(contrasts(x, options)), len(y)))
    # The paper's own screen, which these two options make together, takes the scores as they are.
    needs_tails = options.method != "edgeworth" and options.procedure != "classic"

    def fill(block: slice, scores: Floats, shares: Floats) -> None:
        if needs_tails:
            scores = with_heavier_tails(scores, x.data[NODES], y.data[NODES, block])
        z[:, block] = scores
        np.sqrt(np.minimum(shares, 1, out=shares), out=gammas[:, block])

    score_in_blocks(x, y, options, keys, fill, for_screen=True)
    return (z, gammas) if among.all() else (z.compress(among, 1), gammas.compress(among, 1))


def _option_cautions(options: ScreenOptions) -> list[Note]:
    """Where docs/accuracy.md finds that a screen misses its rate at any size."""
    applies = {
        "classic-screen": options.procedure == "classic",
        "classic-pvalues": options.method == "classic",
    }
    return [caution(code) for code in applies if applies[code]]


# How far off an approximate normal score can be, as a share: under the bound, and beyond it.
_FAR_TAIL, _NEAR_ERROR, _FAR_ERROR = 4, 5e-4, 0.05
_SLACK = 1 - 1e-12


@dataclass(frozen=True)
class Matching:
    """A query's findings, before they are given positions or names."""

    tested: int
    matched: int
    matches: Mask
    """Over all the hashes, also those that were not among the tested."""
    best: Ints
    comparisons: list[dict[str, Any]]
    """One for each of `best`."""
    next_cursor: str | None
    warnings: list[Note]


class HashIndex:
    """Many hashes, held so that one network can be tested against all of them at once.

    Use it for bare hashes, up to millions. For entries with names and metadata, and for filters,
    use `LocalCollection`. The hashes need one recipe, and a result's `position` is a place in their
    order, from 0. `keys` gives a whole number for each hash, to break ties and seed smoothing where
    positions are not stable.

    >>> index = nethash.HashIndex(entry.hash for entry in entries)
    >>> len(index)
    40
    """

    def __init__(self, hashes: Iterable[NetworkHash] | HashColumns, keys: Ints | None = None):
        self.columns = hashes if isinstance(hashes, HashColumns) else HashColumns.of(hashes)
        self.keys = np.arange(len(self.columns)) if keys is None else keys
        self._last_asked: tuple[object, HashColumns] = object(), self.columns

    def __len__(self) -> int:
        return len(self.columns)

    def query(
        self,
        hash: NetworkHash,
        *,
        alpha: float = 0.05,
        limit: int | None = 50,
        method: Method = "edgeworth",
        order: Order = "pvalue",
        alternative: Alternative = "two-sided",
        margin: float | None = None,
        smoothing: float = 0,
        seed: int = 0,
        motifs: Sequence[str] | None = None,
    ) -> QueryResult:
        """Find the hashes with no evidence of a difference from one network.

        A match could share a model with the network, whatever the size. It need not look alike: a
        small or noisy network matches easily. A hash matches when its p-value is at least `alpha`,
        and intervals have the level 1 − alpha. `order` lists first the largest p-values, the
        smallest distances, or the matches that look most alike by shape. An identical hash always
        comes first, and ``limit=None`` lists all. The other options are those of `compare`.

        >>> index = nethash.HashIndex(entry.hash for entry in entries)
        >>> result = index.query(entries[7].hash, order="distance", limit=3)
        >>> result.tested, result.matches[0].position
        (40, 7)
        """
        limit = len(self) if limit is None else limit
        options = fields_among(QueryOptions, locals())
        found = self.run_query(hash, validated(QueryOptions, options))
        listed = zip(found.best.tolist(), found.comparisons, strict=True)
        return QueryResult(
            tested=found.tested,
            matched=found.matched,
            matches=[Match.model_validate({**test, "position": k}) for k, test in listed],
            warnings=found.warnings,
        )

    def query_many(self, hashes: Iterable[NetworkHash], **options: Any) -> list[QueryResult]:
        """Run `query` for each of several networks.

        >>> hashes = [entry.hash for entry in entries]
        >>> results = nethash.HashIndex(hashes).query_many(hashes[:2], order="distance")
        >>> [result.matches[0].position for result in results]
        [0, 1]
        """
        given: dict[str, Any] = {**options}
        return [self.query(hash, **given) for hash in hashes]

    def screen(
        self,
        hash: NetworkHash,
        *,
        fdr: float = 0.1,
        procedure: Procedure = "factor",
        method: Method = "edgeworth",
        smoothing: float = 0,
        seed: int = 0,
        motifs: Sequence[str] | None = None,
    ) -> ScreenResult:
        """Find the hashes that differ from one network, at a false discovery rate.

        Use this rather than `query` when the *differences* are what you will act on: it allows for
        testing many hashes, and for all the tests sharing one network's noise. `fdr` is the
        expected share of false discoveries to stay under. The procedure ``factor`` models the
        shared noise, and ``bh`` is Benjamini–Hochberg, for when most hashes should differ.
        ``classic`` reproduces the paper, and does not hold its rate. The other options are those of
        `compare`.

        >>> result = nethash.HashIndex(entry.hash for entry in entries).screen(entries[0].hash)
        >>> {entries[k].metadata["group"] for k in result.different.nonzero()[0]}
        {'patient'}
        """
        options = fields_among(ScreenOptions, locals())
        return self.run_screen(hash, validated(ScreenOptions, options))

    def run_query(
        self,
        hash: NetworkHash,
        options: QueryOptions,
        among: Mask | None = None,
        cursor: str | None = None,
    ) -> Matching:
        x, y = self.sides(hash, options)
        among = np.ones(len(y), bool) if among is None else among
        strength = _strength(x, y, options, self.keys)
        untestable, matching = np.isnan(strength), _matching(x, y, options, self.keys, strength)
        counted = matching & among
        ranking = _ranking(x, y, strength, options)
        best, next_cursor, warnings = page_of(ranking, counted, self.keys, options.limit, cursor)

        tests = PairTests(x, y.take(best), options, options.alpha, self.keys[best]).results()
        tested, matched = int(np.count_nonzero(among)), int(np.count_nonzero(counted))
        warnings += search_cautions(x, y, options, among, untestable & among, counted)
        return Matching(
            tested=tested,
            matched=matched,
            matches=matching,
            best=best,
            comparisons=tests,
            next_cursor=next_cursor,
            warnings=with_nearly_all_note(warnings, matched, tested),
        )

    def run_screen(
        self, hash: NetworkHash, options: ScreenOptions, among: Mask | None = None
    ) -> ScreenResult:
        return screen(*self.sides(hash, options), options, self.keys, among)

    def sides(self, hash: NetworkHash, options: MotifChoice) -> tuple[HashColumns, HashColumns]:
        asked, query = self._last_asked  # one question comes here several times
        if asked is not hash:
            _, query = self._last_asked = hash, HashColumns.of([hash])
        stored = self.columns if self.columns.motifs else query.take(slice(0))
        return aligned(query, stored, options.motifs)


def _strength(x: HashColumns, y: HashColumns, options: QueryOptions, keys: Ints) -> Floats:
    """The overall p-value as a normal score, which ranks and cuts without a million integrals."""
    strength = np.empty(len(y))

    def fill(block: slice, z: Floats, shares: Floats) -> None:
        against = evidence(z, options.alternative)
        own = np.maximum.reduce(against, out=strength[block])
        # With a contrast untestable, the Bonferroni factor is smaller.
        if len(partial := np.flatnonzero(np.isnan(own))):
            tested = np.count_nonzero(~np.isnan(z[:, partial]), axis=0)
            tail = ndtr(-np.fmax.reduce(against[:, partial])) * tested
            own[partial] = -ndtri(tail / len(z))

    score_in_blocks(x, y, options, keys, fill)
    return strength


def _matching(
    x: HashColumns, y: HashColumns, options: QueryOptions, keys: Ints, strength: Floats
) -> Mask:
    """Goes by `strength`, and by the exact p-value where that is too near to call."""
    cut_off = -ndtri(options.alpha / (sides(options.alternative) * len(contrasts(x, options))))
    margin = _NEAR_ERROR * _FAR_TAIL if cut_off < _FAR_TAIL else _FAR_ERROR * cut_off
    matching: Mask = strength <= cut_off + margin
    if len(near := np.flatnonzero(matching & (strength > cut_off - margin))):
        scores = score_pairs(x, y.take(near), options, keys[near])
        # The slack keeps a p-value that equals alpha from being lost to rounding.
        matching[near] = bonferroni(pvalues(scores, options.alternative)) >= options.alpha * _SLACK
    return matching


def _ranking(x: HashColumns, y: HashColumns, strength: Floats, options: QueryOptions) -> Floats:
    """The values by which matches are listed, smallest first. It may write into `strength`."""
    if not options.limit:
        return strength
    measure = {"distance": distances, "similarity": shape_distances}.get(options.order)
    ranking: Floats = measure(x, y) if measure else strength
    ranking[identical_to(x, y)] = -np.inf
    return ranking
