"""Answers queries and screens against many hashes at once."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from nethash.arrays import Floats, Ints, Mask
from nethash.choices import Alternative, Combine, Method, Order, Procedure, Tails
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import (
    caution,
    general_cautions,
    pair_flags,
    raised,
    without_repeats,
)
from nethash.inference.columns import HashColumns, aligned
from nethash.inference.options import MotifChoice, QueryOptions, ScreenOptions
from nethash.inference.pairs import PairTests, overall_pvalues
from nethash.inference.results import QueryResult
from nethash.inference.scores import distances, evidence, normal_scores, sides
from nethash.inference.screen import ScreenResult, screen
from nethash.models import validated


class HashIndex:
    """Hashes of one recipe, held as columns. A `position` is a place in the order given."""

    def __init__(self, hashes: Iterable[NetworkHash] | HashColumns, keys: Ints | None = None):
        """`keys` break ties and seed smoothing, where positions are not stable."""
        self.columns = hashes if isinstance(hashes, HashColumns) else HashColumns.of(hashes)
        self.keys = np.arange(len(self.columns)) if keys is None else keys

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
        combine: Combine = "bonferroni",
        margin: float | None = None,
        smoothing: float = 0,
        seed: int = 0,
        motifs: Sequence[str] | None = None,
    ) -> QueryResult:
        """The hashes with no evidence of a difference from `hash`; all of them if no `limit`."""
        options = {
            "alpha": alpha,
            "limit": len(self) if limit is None else limit,
            "method": method,
            "order": order,
            "alternative": alternative,
            "combine": combine,
            "margin": margin,
            "smoothing": smoothing,
            "seed": seed,
            "motifs": motifs,
        }
        return self.run_query(hash, validated(QueryOptions, options))[0]

    def query_many(self, hashes: Iterable[NetworkHash], **options: Any) -> list[QueryResult]:
        """`query` for each hash, with the same options."""
        return [self.query(hash, **options) for hash in hashes]

    def screen(
        self,
        hash: NetworkHash,
        *,
        fdr: float = 0.1,
        procedure: Procedure = "factor",
        method: Method = "edgeworth",
        tails: Tails = "auto",
        smoothing: float = 0,
        seed: int = 0,
        motifs: Sequence[str] | None = None,
    ) -> ScreenResult:
        """Which hashes differ from `hash`, aiming at a false discovery rate of `fdr`."""
        options = {
            "fdr": fdr,
            "procedure": procedure,
            "method": method,
            "tails": tails,
            "smoothing": smoothing,
            "seed": seed,
            "motifs": motifs,
        }
        return self.run_screen(hash, validated(ScreenOptions, options))

    def run_query(
        self, hash: NetworkHash, options: QueryOptions, among: Mask | None = None
    ) -> tuple[QueryResult, Mask]:
        """The result for the hashes `among`, and which of all the hashes match."""
        x, y = self.sides(hash, options)
        strength = self._strength(x, y, options)
        # The slack keeps a p-value that equals alpha from being lost to rounding.
        cut_off = -ndtri(options.alpha / (sides(options.alternative) * len(x.motifs))) + 1e-12
        matching, untestable = strength <= cut_off, np.isnan(strength)
        counted = matching if among is None else matching & among
        ranking = strength if options.order == "pvalue" else distances(x, y)
        best = smallest(ranking, counted, options.limit, self.keys)

        tests = PairTests(x, y.take(best), options, options.alpha, self.keys[best]).results()
        own_flags = pair_flags(x, x, options)
        own_flags.pop("conservative", None)  # that depends on the other side too
        warnings = general_cautions(x, y, options) + raised(own_flags)
        warnings += [note for fields in tests for note in fields["warnings"]]
        if (untestable if among is None else untestable & among).any():
            warnings.append(caution("untestable"))
        fields = {
            "tested": len(y) if among is None else int(np.count_nonzero(among)),
            "matched": int(np.count_nonzero(counted)),
            "matches": [t | {"position": p} for t, p in zip(tests, best.tolist(), strict=True)],
            "warnings": without_repeats(warnings),
        }
        return QueryResult.model_validate(fields), matching

    def run_screen(
        self, hash: NetworkHash, options: ScreenOptions, among: Mask | None = None
    ) -> ScreenResult:
        return screen(*self.sides(hash, options), options, self.keys, among)

    def sides(self, hash: NetworkHash, options: MotifChoice) -> tuple[HashColumns, HashColumns]:
        query = HashColumns.of([hash])
        stored = self.columns if self.columns.motifs else query.take(slice(0))
        return aligned(query, stored, options.motifs)

    def _strength(self, x: HashColumns, y: HashColumns, options: QueryOptions) -> Floats:
        """The overall p-value as a score, which ranks and cuts without a million integrals."""
        z = normal_scores(x, y, options, self.keys)
        tails = sides(options.alternative) * len(z)
        if options.combine == "joint":
            return -ndtri(overall_pvalues(x, y, z, options) / tails)  # type: ignore[no-any-return]
        strength = evidence(z[0], options.alternative).copy()
        for scores in z[1:]:
            np.maximum(strength, evidence(scores, options.alternative), out=strength)
        # With a motif untestable, the Bonferroni factor is smaller.
        if len(partial := np.flatnonzero(np.isnan(strength))):
            pvalues = overall_pvalues(x, y.take(partial), z[:, partial], options)
            strength[partial] = -ndtri(pvalues / tails)
        return strength


def smallest(values: Floats | Ints, among: Mask, limit: int, keys: Ints) -> Ints:
    """The positions of the `limit` smallest values among some, in order, with ties by key."""
    if not limit:
        return np.empty(0, np.intp)
    # Any subset's limit-th smallest bounds the whole's, and spares partitioning nearly all of it.
    step = max(1, int((len(values) / limit) ** 0.5))
    for stride in (step, 1) if step > 1 else (1,):
        sample = values[::stride][among[::stride]]
        if len(sample) > limit:
            among = among & (values <= np.partition(sample, limit - 1)[limit - 1])
            break
    candidates = np.flatnonzero(among)
    return candidates[np.lexsort((keys[candidates], values[candidates]))[:limit]]
