"""The scans of a comparison or a trend, and the checks of what could mislead in them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from nethash.inference.columns import DENSITY, NODES, HashColumns
from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.options import CohortOptions
from nethash.inference.results import Interval
from nethash.inference.subjects.adjusted import (
    ABSOLUTE,
    MOST_SCANS_PER_PERSON,
    NamedValues,
    Predictors,
    estimates_of,
    student_test,
)
from nethash.inference.subjects.features import FeatureNames, Features
from nethash.inference.subjects.findings import Findings, Scales, doubt_since
from nethash.inference.subjects.mistakes import largest_batches
from nethash.inference.subjects.regression import (
    CLIP,
    ROUNDING,
    LargeBatches,
    by_holders,
    numbered,
    rank_score,
    robust_spread,
)
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.choices import Alternative
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Model, Note, advice
from nethash.support.words import counted, listed

_MOST_VALUES, _MOST_SITES = 1000, 200
_MOST_CELLS_REFITTED = 30_000_000  # scans × features × sites, which takes about a second
_ABSOLUTE = "absolute:"  # no feature's name has two colons
_FEWEST_TO_JUDGE = 10
_EFFICIENCY_OF_MAD, _CHANCE_OF_FALSE_ALARM = 0.37, 0.002
_UNEQUAL_SIZES = 0.01  # in log size: between cohorts, or over one deviation of an outcome
_NEARLY_CONFOUNDED = 0.1
_LITTLE_OVERLAP, _BEYOND_CHANCE = 1 / 3, 0.001
_LARGEST_SCORE = 8.0
_LEAST_SCORE = -3.0  # of categories, which a matched design would otherwise send to minus infinity
_MOST_LEVELS = 10


class CloseUp(NamedTuple):
    """One feature, in the scans that have it."""

    tested: Floats
    values: Floats
    """Freed of batch and covariates."""
    by_site: list[tuple[str, Floats, float | None, Interval | None]]
    """Each large site's name and tested column, and its own estimate with the interval."""


@dataclass(frozen=True)
class Sample:
    """The arrays have a row for each of `positions`."""

    features: Features
    positions: Ints
    names: FeatureNames
    predictors: Predictors
    """The tested column is 1 in the first cohort. For `subjects`, the batches are the strata."""
    name_of: Callable[[int], str]
    """What a warning calls the network at a position."""
    batch_name: str = ""
    name_of_batch: Callable[[int], str] = str
    cohort_names: tuple[str, str] | None = None
    outcome: str | None = None
    """The name of the tested column, in a trend."""
    covariate_names: Sequence[str] = ()
    """One per column."""
    ignored: tuple[str, Callable[[Ints], Ints]] | None = None
    """Batches that the method does not allow for: their name, and those at some positions."""
    outlying: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """The positions that were left out for lying far from the rest."""
    notes: Sequence[Note] = ()

    @property
    def in_first(self) -> Mask:
        return self.predictors.tested > 0

    @property
    def batches(self) -> Ints:
        return self.predictors.batches

    @property
    def has_batches(self) -> bool:
        """Whether the scans are of more than one."""
        return len(np.unique(self.batches)) > 1

    @property
    def people(self) -> tuple[int, int]:
        """How many each cohort holds."""
        people, in_first = self.predictors.people, self.in_first
        return len(np.unique(people[in_first])), len(np.unique(people[~in_first]))

    @property
    def sizes(self) -> tuple[int, int]:
        return int(np.count_nonzero(self.in_first)), int(np.count_nonzero(~self.in_first))

    @property
    def has_profiles(self) -> bool:
        """Whether each cohort has enough of them to test a block."""
        profiled = self.features.profiles.has_profile(self.positions)
        return bool(np.bincount(self.in_first[profiled], minlength=2).min() > 1)

    def keep(self, kept: Mask) -> "Sample":
        return replace(self, positions=self.positions[kept], predictors=self.predictors.take(kept))

    def with_notes(self, notes: Iterable[Note]) -> "Sample":
        return replace(self, notes=[*self.notes, *notes])

    def sides(self) -> tuple[HashColumns, HashColumns]:
        columns = self.features.columns.using(self.names.motifs)
        a, b = self.positions[self.in_first], self.positions[~self.in_first]
        return columns.take(a), columns.take(b)

    def motif_values(self) -> Floats:
        return self.features.values(self.positions, FeatureNames(self.names.motifs, ()))[:, 1:]

    def density_shares(self) -> Floats:
        """A column of each scan's density over its batch's mean, which makes a block absolute."""
        densities = self.features.columns.data[DENSITY, self.positions]
        batches = numbered(self.batches)
        means = np.bincount(batches, densities) / np.bincount(batches)
        shares: Floats = densities / means[batches]
        return shares[:, None]

    def close_up(self, name: str, level: float, side: Alternative, is_absolute: bool) -> CloseUp:
        only = FeatureNames(self.names.motifs, (name,) if name in self.names.blocks else ())
        column = self.features.values(self.positions, only)[:, [only.all.index(name)]]
        if is_absolute:
            column = column * self.density_shares()
        holders = ~np.isnan(column[:, 0])
        column, scans = column[holders], self.predictors.take(holders)
        (slope,), residuals = scans.regression.fit(column)
        values = column.mean() + slope * (scans.tested - scans.tested.mean()) + residuals[:, 0]
        by_site = []
        for site in largest_batches(scans.site_numbers, self.name_of_batch):
            within, estimate, interval = scans.site_numbers == site, None, None
            if own := estimates_of(scans.take(within), [([name], column[within])]).get(name):
                estimate, interval = own.value, student_test(*own, level, side).interval
            by_site.append((self.name_of_batch(site), scans.tested[within], estimate, interval))
        return CloseUp(scans.tested, values, by_site if self.batch_name else [])

    def findings(self, level: float, side: Alternative) -> Findings:
        sites, name_of = self.predictors.site_numbers, self.name_of_batch
        largest = largest_batches(sites, name_of, _MOST_SITES) if np.ptp(sites) else []
        cells = len(sites) * len(self.names.all) * len(largest)
        left_out = largest if cells <= _MOST_CELLS_REFITTED else []
        by_site = [self._scales(sites == site) for site in largest]
        without = {name_of(site): self._scales(sites != site) for site in left_out}
        return Findings(self._scales(np.ones(len(sites), bool)), by_site, without, level, side)

    def _scales(self, rows: Mask) -> Scales:
        shares = self.density_shares()[rows]

        def parts() -> Iterator[NamedValues]:
            for names, values in self.features.in_parts(self.positions[rows], self.names):
                blocks = [k for k, name in enumerate(names) if ":" in name]
                absolute = [_ABSOLUTE + names[k] for k in blocks]
                yield [*names, *absolute], np.hstack([values, values[:, blocks] * shares])

        found = estimates_of(self.predictors.take(rows), parts())
        blocks = [name for name in self.names.blocks if _ABSOLUTE + name in found]
        absolute = {name: found.pop(_ABSOLUTE + name) for name in blocks}
        return Scales(found, absolute)


def without_outliers(
    sample: Sample,
    drop: bool,
    in_motifs_only: bool = False,
    usable: Callable[[Sample], Sample] = lambda rest: rest,
) -> tuple[Sample, list[Note]]:
    """Drops them if asked to, and names those that are, or are then, left."""
    parts = (values for _, values in sample.features.in_parts(sample.positions, sample.names))
    found = _dominant_outliers([sample.motif_values()] if in_motifs_only else parts, sample)
    if not found.any():
        return sample, []
    names = [*map(sample.name_of, sample.positions[found].tolist())]
    finding = f"{counted(len(names), 'network')} far from the rest"
    if drop:
        rest = usable(replace(sample.keep(~found), outlying=sample.positions[found]))
        _, notes = without_outliers(rest, drop=False, in_motifs_only=in_motifs_only)
        message, values = f"Left out {finding}: {listed(names)}.", {"names": names[:12]}
        return rest, [Note(code="outliers-dropped", message=message, values=values), *notes]
    cause = (
        f"Over half of a feature's variance comes from {finding}, which can hide or fake a "
        f"difference: {listed(names)}."
    )
    remedy = "Check those networks, or set drop_outliers."
    return sample, [advice("outliers", cause, remedy, names=names[:12])]


def _dominant_outliers(parts: Iterable[Floats], sample: Sample) -> Mask:
    """The rows that lie far out, in features of whose variance such rows supply over half."""
    scans = sample.predictors
    if sample.outcome:  # the scans above and below its mean serve as two cohorts
        scans = replace(
            scans,
            tested=(scans.tested > scans.tested.mean()).astype(float),
            covariates=np.column_stack([scans.covariates, scans.tested]),
            nonlinear=np.append(scans.nonlinear, False),
        )
    found = np.zeros(len(scans), bool)
    for values in parts:
        for holders, columns in by_holders(values):
            if np.count_nonzero(holders) >= _FEWEST_TO_JUDGE:
                found[holders] |= _dominant(values[np.ix_(holders, columns)], scans.take(holders))
    return found


def _dominant(values: Floats, scans: Predictors) -> Mask:
    far, squares = _far_out(values, scans)
    dominated = (squares * far).sum(axis=0) > squares.sum(axis=0) / 2
    # The very young lie far out too, and age explains it.
    if dominated.any() and scans.covariates.size and not scans.regression.is_confounded:
        left = np.square(scans.regression.fit(values[:, dominated])[1])
        dominated[dominated] = (left * far[:, dominated]).sum(axis=0) > left.sum(axis=0) / 2
    return np.asarray(far[:, dominated].any(axis=1))


def _far_out(values: Floats, scans: Predictors) -> tuple[Mask, Floats]:
    """Which values are, and each one's squared distance from its cohort's and batch's median.

    Each cohort has its own centre and may have a wider spread, or a small cohort that truly differs
    would count as outliers.
    """
    cohorts = [side for side in (scans.tested > 0, scans.tested <= 0) if side.any()]
    differences = np.empty(values.shape)
    for cohort in cohorts:
        batches = LargeBatches(scans.batches[cohort])
        differences[cohort] = values[cohort] - batches.medians(values[cohort])[batches.slots]
    # A spread from few scans is unsure, and chance alone would carry some value past the clip.
    freedom = _EFFICIENCY_OF_MAD * (len(values) - 2 * len(cohorts))
    reach = max(CLIP, -stdtrit(freedom, _CHANCE_OF_FALSE_ALARM / values.size))
    shared, far = robust_spread(differences, values), np.empty(values.shape, bool)
    for cohort in cohorts:
        own = differences[cohort]
        spread = np.maximum(shared, robust_spread(own, values[cohort])) if len(own) > 4 else shared
        far[cohort] = (np.abs(own) > reach * spread) & (spread > 0)
    return far, np.square(differences, out=differences)


def left_out_notes(left_out: int, kept: int) -> list[Note]:
    if not left_out:
        return []
    message = (
        f"{counted(left_out, 'network')} left out, having no batch or stratum, a stratum "
        "without two independent ones from each cohort, or another stratum than an earlier "
        "measurement of the same subject."
    )
    notes = [Note(code="strata-left-out", message=message, values={"networks": left_out})]
    if left_out > kept:
        total = left_out + kept
        message = (
            f"The strata leave out most of the networks, {left_out:,} of {total:,}. Use a coarser "
            "field, or give a number such as age as a covariate."
        )
        values = {"networks": left_out, "of": total}
        notes.append(Note(code="most-left-out", message=message, values=values))
    return notes


def size_notes(sample: Sample) -> list[Note]:
    """Sizes that differ only between batches are allowed for."""
    scans, nodes = sample.predictors, sample.features.columns.data[NODES, sample.positions]
    if (regression := scans.with_covariates([]).regression).is_confounded:
        return []
    step = scans.tested.std() if sample.outcome else 1
    if abs(regression.fit(np.log(nodes)[:, None])[0][0]) * step < _UNEQUAL_SIZES:
        return []
    if sample.outcome:
        reason = f"the networks' size changes with {sample.outcome}"
        consequence = "two atlases alone can fake a trend. Give the atlas as batch."
        return [doubt_since("unequal-sizes", reason, consequence, outcome=sample.outcome)]
    message = (
        f"The cohorts' networks differ in size, with {nodes[sample.in_first].mean():,.0f} and "
        f"{nodes[~sample.in_first].mean():,.0f} nodes on average. Size alone, as from two atlases, "
        "can make them differ clearly. Compare within one size, by strata or batch."
    )
    return [Note(code="unequal-sizes", message=message)]


def check_design(sample: Sample) -> list[Note]:
    """Refuses a design in which the tested column's effect cannot be told from the others'."""
    scans, tested = sample.predictors, sample.outcome or "the cohort"
    if (most := np.unique(scans.people, return_counts=True)[1].max()) > MOST_SCANS_PER_PERSON:
        raise InputError(
            f"One person has {most:,} scans; the limit is {MOST_SCANS_PER_PERSON:,}. Set person to "
            "the field that tells people apart, or to @entry if each entry is another person."
        )
    regression = scans.regression
    if regression.is_confounded:
        raise InputError(
            f"The effect of {tested} is confounded with {_confounder(sample)}, "
            "so the two cannot be told apart. Choose entries that overlap in it, or leave it out."
        )
    if not regression.is_testable:
        raise InputError(
            "Given batch and covariates, too few independent networks are left to compare. Widen "
            "the selection, or use fewer covariates or a coarser batch."
        )
    if regression.unexplained_share > _NEARLY_CONFOUNDED:
        return []
    message = (
        f"Batch and covariates explain {1 - regression.unexplained_share:.0%} of {tested}, so the "
        "result rests on a few networks and on the shape of the covariates' curves."
    )
    reason = f"{tested} is nearly confounded"
    return [Doubt(code="nearly-confounded", message=message, reason=reason)]


def overlap_notes(sample: Sample) -> list[Note]:
    """Warns of covariates in which most of each cohort lies outside the other's range."""
    columns = zip(sample.covariate_names, sample.predictors.covariates.T, strict=True)
    apart = [*dict.fromkeys(name for name, own in columns if _lie_apart(own, sample.in_first))]
    if not apart:
        return []
    reason = f"the cohorts barely overlap in {listed(apart)}"
    consequence = (
        "few networks have a match in the other cohort, and the adjustment is a guess. Use filter "
        "to keep the range that both cohorts share."
    )
    return [doubt_since("little-overlap", reason, consequence, fields=apart)]


def _lie_apart(values: Floats, in_first: Mask) -> bool:
    def share_within(own: Floats, other: Floats) -> float:
        low, high = np.quantile(other, (0.05, 0.95))
        return float(np.mean((low <= own) & (own <= high)))

    a, b = values[in_first], values[~in_first]
    if max(share_within(a, b), share_within(b, a)) > _LITTLE_OVERLAP:
        return False
    return bool(ndtr(-abs(rank_score(a, b))) < _BEYOND_CHANCE)


def _confounder(sample: Sample) -> str:
    scans, covariates = sample.predictors, sample.covariate_names
    if scans.with_covariates([]).regression.is_confounded:
        return f"the batch, {sample.batch_name}"
    for name in dict.fromkeys(covariates):
        if scans.with_covariates([each == name for each in covariates]).regression.is_confounded:
            return f"the covariate {name}"
    return f"the covariates {listed(list(dict.fromkeys(covariates)))} together"


def score_of_numbers(values: Floats, scans: Predictors) -> float | None:
    """A signed normal score of whether a field such as head motion goes with what is tested.

    It goes by ranks within batches, and NaN takes the middle one.
    """
    held, shares = ~np.isnan(values), np.full(len(values), 0.5)
    batches = numbered(scans.batches[held]).astype(np.int64)
    order = batches * len(values) + numbered(values[held])
    _, ties, sizes = np.unique(order, return_inverse=True, return_counts=True)
    ranks, in_batch = (np.cumsum(sizes) - sizes / 2)[ties], np.bincount(batches)
    shares[held] = (ranks - (np.cumsum(in_batch) - in_batch)[batches]) / in_batch[batches]
    scores = _scores(ndtri(shares)[:, None], scans)
    return float(scores[0]) if len(scores) else None


def score_of_categories(groups: Ints, scans: Predictors) -> float | None:
    """A normal score that is high if some category goes with what is tested."""
    levels, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    commonest = levels[np.lexsort((firsts, -sizes))[:_MOST_LEVELS]]
    indicators = (groups[:, None] == commonest).astype(float)
    if not len(scores := _scores(indicators, scans)):
        return None
    pvalue = benjamini_hochberg(2 * ndtr(-np.abs(scores))).min()
    return float(np.clip(-ndtri(pvalue), _LEAST_SCORE, _LARGEST_SCORE))


def _scores(columns: Floats, scans: Predictors) -> Floats:
    """One for each column that batches and covariates do not explain entirely."""
    regression = scans.regression
    if not regression.is_testable:
        return np.empty(0)
    estimates, errors = regression.estimates(columns)
    varies = (np.abs(estimates) + errors) * np.ptp(scans.tested) > 1000 * ROUNDING
    sizes = np.abs(estimates[varies]) / np.maximum(errors[varies], 1e-300)
    scores = np.minimum(-ndtri(stdtr(regression.freedom, -sizes)), _LARGEST_SCORE)
    signed: Floats = np.copysign(scores, estimates[varies])
    return signed


def pvalue_over_sites(scores: Floats, information: Floats, *, is_signed: bool) -> float:
    """Stouffer's test."""
    score = np.sqrt(information / information.sum()) @ scores
    return float(2 * ndtr(-abs(score)) if is_signed else ndtr(-score))


class BatchEstimate(Model):
    """The same regression, on one batch alone."""

    batch: str
    a: int = Field(description="How many of the first cohort it holds.")
    b: int
    difference: float | None = Field(description="Null if it holds too few of either.")
    interval: Interval | None


class FeatureDetail(Model):
    """The feature that was asked for."""

    feature: str
    a: list[float] = Field(
        description="The first cohort's values, freed of batch and covariates, in rising order. "
        f"Past {_MOST_VALUES:,} networks, that many quantiles."
    )
    b: list[float]
    batches: list[BatchEstimate] = Field(description="The 50 largest, by name.")
    absolute: Annotated["FeatureDetail | None", ABSOLUTE] = None


def feature_detail(
    sample: Sample, name: str, options: CohortOptions, *, is_absolute: bool = False
) -> FeatureDetail:
    close = sample.close_up(name, options.level, options.alternative, is_absolute)
    a, b = _in_order(close.values[close.tested > 0]), _in_order(close.values[close.tested == 0])
    detail = FeatureDetail(feature=name, a=a, b=b, batches=[])
    for batch, tested, difference, interval in close.by_site:
        m, n = int(np.sum(tested > 0)), int(np.sum(tested == 0))
        own = BatchEstimate(batch=batch, a=m, b=n, difference=difference, interval=interval)
        detail.batches.append(own)
    if ":" in name and not is_absolute:
        detail.absolute = feature_detail(sample, name, options, is_absolute=True)
    return detail


def _in_order(values: Floats) -> list[float]:
    if len(values) > _MOST_VALUES:
        values = np.quantile(values, (np.arange(_MOST_VALUES) + 0.5) / _MOST_VALUES)
    return sorted(values.tolist())
