"""The two-sample test, for one pair of hashes or for many."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.arrays import Floats, Ints, Mask
from nethash.choices import Alternative, Combine, Method
from nethash.errors import InputError
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import caution, general_cautions, pair_flags
from nethash.inference.columns import EXACT, HashColumns, Term, aligned
from nethash.inference.joint import joint_pvalues
from nethash.inference.options import CompareOptions, PairOptions
from nethash.inference.results import Comparison
from nethash.inference.scores import Scores, bonferroni, distances, pvalues, score_pairs
from nethash.models import validated

_NO_COPIES = "Neither network has a copy of this motif."
_NO_VARIATION = "This motif does not vary from node to node in either network."


def compare(
    a: NetworkHash,
    b: NetworkHash,
    *,
    method: Method = "edgeworth",
    level: float = 0.95,
    alternative: Alternative = "two-sided",
    combine: Combine = "bonferroni",
    margin: float | None = None,
    smoothing: float = 0,
    seed: int = 0,
    motifs: Sequence[str] | None = None,
) -> Comparison:
    """Test whether two networks have the same scaled moments. See docs/method.md."""
    options = {
        "method": method,
        "level": level,
        "alternative": alternative,
        "combine": combine,
        "margin": margin,
        "smoothing": smoothing,
        "seed": seed,
        "motifs": motifs,
    }
    return compare_pairs([a], [b], **options)[0]


def compare_pairs(
    a: Iterable[NetworkHash], b: Iterable[NetworkHash], **options: Any
) -> list[Comparison]:
    """`compare(a[k], b[k], **options)` for every k, computed together."""
    checked = validated(CompareOptions, options)
    x, y = HashColumns.of(a), HashColumns.of(b)
    if len(x) != len(y) or not len(x):
        raise InputError(f"There are {len(x)} and {len(y)} hashes. Give one of each per pair.")
    tests = PairTests(*aligned(x, y, checked.motifs), checked, 1 - checked.level)
    return [Comparison.model_validate(fields) for fields in tests.results()]


def overall_pvalues(x: HashColumns, y: HashColumns, z: Floats, options: PairOptions) -> Floats:
    separate = bonferroni(pvalues(z, options.alternative))
    if options.combine != "joint":
        return separate
    # A sampled hash records no covariance between motifs.
    exact = x.data[EXACT] * y.data[EXACT] > 0
    return np.where(exact, joint_pvalues(x, y, ~np.isnan(z)), separate)


@dataclass
class PairTests:
    """Full results for aligned columns."""

    x: HashColumns
    y: HashColumns
    options: PairOptions
    alpha: float
    keys: Ints | None = None

    def results(self) -> list[dict[str, Any]]:
        """The fields of one `Comparison` per pair."""
        x, y, options = self.x, self.y, self.options
        scores = score_pairs(x, y, options, self.keys)
        flags = pair_flags(x, y, options) | {"untestable": ~scores.testable.all(axis=0)}
        general, notes = general_cautions(x, y, options), [caution(code) for code in flags]
        columns = zip(
            overall_pvalues(x, y, scores.z, options).tolist(),
            distances(x, y).tolist(),
            self._equivalent(scores).tolist() if options.margin else [None] * len(y),
            self._motif_results(scores),
            np.array(list(flags.values())).T.tolist(),
            strict=True,
        )
        return [
            {
                "pvalue": None if pvalue != pvalue else pvalue,
                "distance": distance,
                "equivalent": equivalent,
                "motifs": motifs,
                "warnings": general + [n for n, on in zip(notes, raised, strict=True) if on],
            }
            for pvalue, distance, equivalent, motifs, raised in columns
        ]

    def _motif_results(self, scores: Scores) -> list[dict[str, Any]]:
        alternative = self.options.alternative
        absent = (self.x.term(Term.THETA) == 0) & (self.y.term(Term.THETA) == 0)
        table = np.array(
            [
                scores.testable,
                absent,
                scores.difference,
                scores.error,
                scores.statistic,
                pvalues(scores.z, alternative),
                *scores.interval(self.alpha, alternative),
            ]
        )
        return [
            {name: _motif_result(*row) for name, row in zip(self.x.motifs, pair, strict=True)}
            for pair in table.T.tolist()
        ]

    def _equivalent(self, scores: Scores) -> Mask:
        """Two one-sided tests per motif. A motif that cannot be tested shows nothing."""
        if self.alpha >= 0.5 or self.options.margin is None:
            raise InputError("A margin needs alpha below 0.5, or level above it.")
        low, high = scores.interval(2 * self.alpha)
        bound = self.options.margin * np.abs(self.x.term(Term.THETA))
        within: Mask = (scores.testable & (low >= -bound) & (high <= bound)).all(axis=0)
        return within


def _motif_result(
    testable: float,
    absent: float,
    difference: float,
    error: float,
    statistic: float,
    pvalue: float,
    low: float,
    high: float,
) -> dict[str, Any]:
    if not testable:
        reason = _NO_COPIES if absent else _NO_VARIATION
        return {"difference": difference, "standard_error": 0.0, "reason": reason}
    return {
        "difference": difference,
        "standard_error": error,
        "statistic": statistic,
        "pvalue": pvalue,
        "interval": (low, high),
    }
