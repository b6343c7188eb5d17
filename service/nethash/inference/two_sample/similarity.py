"""All pairs of some hashes, ordered so that subgroups show as blocks."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import caution, doubt, general_cautions, pair_flags, without_repeats
from nethash.inference.columns import HashColumns, Term
from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.options import MapOptions, ScoreOptions
from nethash.inference.two_sample.scores import bonferroni, intervals, pvalues, score_pairs
from nethash.support.arrays import Floats, Ints
from nethash.support.choices import Method
from nethash.support.errors import InputError, LimitError
from nethash.support.models import Note, Tabular, validated

MAX_MAP_ENTRIES = 3_000
_MOST_SUGGESTED = 12
_PAIRS_PER_BLOCK = 2**14
Merge = tuple[int, int, float]


@dataclass(frozen=True, repr=False)
class SimilarityMap(Tabular):
    """Matrices in the hashes' order. An untestable pair has a p-value and a q-value of NaN."""

    pvalues: Floats
    qvalues: Floats
    """Benjamini–Yekutieli over all pairs, which holds under any dependence."""
    similarity: Floats
    """exp(−|difference|), for the motif on which the pair is furthest apart."""
    order: Ints
    """The positions, arranged so that subgroups are blocks."""
    subgroups: Ints
    """Each hash's suggested subgroup, numbered from 1 along `order`."""
    warnings: list[Note]
    tree: list[Merge]
    """Ward's merges, as in SciPy's `linkage`, with the hashes numbered along `order`."""

    def make_up(self, labels: Sequence[Hashable]) -> dict[int, dict[Any, int]]:
        """For each subgroup, how many of its members have each label."""
        if len(labels) != len(self.subgroups):
            raise InputError("Give one label for each hash of the map.")
        counts: dict[int, Counter[Hashable]] = {}
        for position in self.order:
            counts.setdefault(int(self.subgroups[position]), Counter())[labels[position]] += 1
        return {subgroup: dict(count.most_common()) for subgroup, count in counts.items()}


def similarity_map(
    hashes: Iterable[NetworkHash],
    *,
    method: Method = "edgeworth",
    alpha: float = 0.05,
    subgroups: int | None = None,
    motifs: Sequence[str] | None = None,
) -> SimilarityMap:
    """Test every pair of up to 3,000 hashes, and suggest subgroups.

    Use it to explore a data set. The subgroups come from the same data as the tests, and can be
    stretches of one continuum, so treat them as leads. `alpha` says how clearly two subgroups must
    differ. `subgroups` cuts into that many, instead of as many as the tests tell apart. `method`
    and `motifs` are as in `compare`.

    >>> result = nethash.similarity_map([entry.hash for entry in entries], subgroups=2)
    >>> result.make_up([entry.metadata["group"] for entry in entries])
    {1: {'control': 20}, 2: {'patient': 20}}
    """
    options = {"method": method, "alpha": alpha, "subgroups": subgroups, "motifs": motifs}
    return run_map(HashColumns.of(hashes), validated(MapOptions, options))


def run_map(columns: HashColumns, options: MapOptions) -> SimilarityMap:
    count = len(columns)
    if count < 2:
        raise InputError(
            f"A map needs at least 2 entries, not {count}. Widen the selection.",
            reason="too-few-entries",
        )
    if count > MAX_MAP_ENTRIES:
        raise LimitError(
            f"A map holds up to {MAX_MAP_ENTRIES:,} entries, not {count:,}. Filter them."
        )
    columns, test = columns.using(options.motifs), ScoreOptions(method=options.method)
    thin_pairs = 0
    first, second = np.triu_indices(count, 1)
    p, gap = np.empty((2, len(first)))
    warnings = general_cautions(columns, columns, options)
    for start in range(0, len(first), _PAIRS_PER_BLOCK):
        block = slice(start, start + _PAIRS_PER_BLOCK)
        x, y = columns.take(first[block]), columns.take(second[block])
        scores = score_pairs(x, y, test)
        p[block] = bonferroni(pvalues(scores))
        differences = x.term(Term.THETA) - y.term(Term.THETA)
        if options.method == "classic":  # the paper goes by the interval's midpoint
            midpoints = intervals(scores, options.alpha).mean(axis=0)
            differences = np.where(np.isnan(scores.score), differences, midpoints)
        gap[block] = np.abs(differences).max(axis=0)
        flags = pair_flags(x, y, test) | {"untestable": np.isnan(p[block])}
        warnings += [caution(code) for code, pairs in flags.items() if pairs.any()]
        thin_pairs += int(np.count_nonzero(flags.get("few-copies", ())))
    if 2 * thin_pairs >= len(first):
        warnings.append(doubt("few-copies"))
    if options.method == "classic":
        warnings.append(caution("classic-pvalues"))

    def square(pairs: Floats) -> Floats:
        matrix = np.ones((count, count))
        matrix[first, second] = matrix[second, first] = pairs
        return matrix

    matrix, similarity = square(p), square(np.exp(-gap))
    order, subgroups, tree = _arrange(similarity, matrix, columns.term(Term.THETA)[0], options)
    qvalues = square(benjamini_hochberg(p, any_dependence=True))
    warnings = without_repeats(warnings)
    return SimilarityMap(matrix, qvalues, similarity, order, subgroups, warnings, tree)


def _arrange(
    similarity: Floats, p: Floats, theta: Floats, options: MapOptions
) -> tuple[Ints, Ints, list[Merge]]:
    """Ward's tree on the similarity matrix's rows, cut where its branches test as different."""
    from scipy.cluster.hierarchy import linkage

    count = len(theta)
    products = similarity @ similarity.T
    lengths = products.diagonal()
    squared = (lengths[:, None] + lengths - 2 * products)[np.triu_indices(count, 1)]
    links = linkage(np.sqrt(np.maximum(squared, 0)), "ward")
    merges, heights = links[:, :2].astype(int).tolist(), links[:, 2].tolist()

    leaves = [np.array([position]) for position in range(count)]
    for branches in merges:
        branches.sort(key=lambda branch: theta[leaves[branch]].mean())  # low moments come first
        leaves.append(np.concatenate([leaves[branch] for branch in branches]))

    def should_split(branch: int) -> bool:
        if branch < count:
            return False
        left, right = (leaves[child] for child in merges[branch - count])
        return bool(options.subgroups or (p[np.ix_(left, right)] < options.alpha).mean() > 0.5)

    groups = [len(leaves) - 1]
    while len(groups) < (options.subgroups or _MOST_SUGGESTED):
        # Later merges joined branches that are further apart.
        branch = next(filter(should_split, sorted(groups, reverse=True)), None)
        if branch is None:
            break
        at = groups.index(branch)
        groups[at : at + 1] = merges[branch - count]
    subgroups = np.empty(count, np.intp)
    for number, branch in enumerate(groups, 1):
        subgroups[leaves[branch]] = number
    place = [*np.argsort(leaves[-1]).tolist(), *range(count, len(leaves))]
    tree = [(place[a], place[b], height) for (a, b), height in zip(merges, heights, strict=True)]
    return leaves[-1], subgroups, tree
