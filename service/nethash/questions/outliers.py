"""Which entries look like failed scans, and how the sites compare."""

import itertools
from collections import Counter

import numpy as np
from pydantic import Field

from nethash.entries.people import People, people_among
from nethash.entries.records import Records
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.inference.cautions import headline
from nethash.inference.columns import NODES
from nethash.inference.results import MethodsUsed, Summary
from nethash.inference.subjects.adjusted import MOST_SCANS_PER_PERSON
from nethash.inference.subjects.mistakes import (
    BatchSpreads,
    batch_offsets,
    largest_batches,
    shuffled_below,
    stands_apart,
)
from nethash.inference.subjects.regression import FEWEST_IN_BATCH
from nethash.inference.subjects.residuals import conformal_pvalues
from nethash.messages.entries import OpenSites, Record, SiteShare
from nethash.messages.filters import SITE
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.design import dropped_block_notes, spread_notes
from nethash.questions.fitting.reference import Reference, in_blocks, with_batch
from nethash.questions.norm import FeatureValue, Unusualness, feature_value, joined_reasons
from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.compiled import in_threads
from nethash.support.models import Model, Note, Tabular
from nethash.support.words import counted, feature_key, listed

_LEADING_FEATURES = 3
_QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95


class OutliersRequest(Selection, FitOptions):
    """Find the entries that lie far from the rest, as failed scans do, and compare the sites."""

    feature: Line = "log_density"
    """The feature whose quantiles each batch gives."""
    limit: int = Field(default=20, ge=1, le=2**31)
    """How many to list. All that look failed are listed, even if they are more."""


class Outlier(Unusualness, Record):
    """An entry, and how unusual it is."""

    features: dict[str, FeatureValue] = Field(description="Its few most unusual, in that order.")


class BatchSummary(Model):
    """One site or scanner, beside the others."""

    batch: str
    size: int
    failed: int
    nodes: float = Field(description="The median.")
    offset: float | None = Field(
        description="How far its medians lie from those of all: the root mean square over the "
        "features, in standard deviations within batches. Null for a batch of under 5."
    )
    furthest_in: str | None = Field(description="The feature in which it lies furthest.")
    quantiles: list[float] | None = Field(description="Of `feature`: 5, 25, 50, 75 and 95%.")


class OutliersAnswer(Tabular, Model):
    """The entries that look failed, and then the most unusual of the rest."""

    summary: Summary
    sites_summary: str | None = Field(default=None, description="Whether the batches agree.")
    tested: int
    people: int | None = Field(default=None, description="How many people those are scans of.")
    failed: int = Field(description="How many look failed, whether or not they are listed.")
    entries: list[Outlier]
    batches: list[BatchSummary] = Field(default=[], description="The 50 largest, by name.")
    features: list[str] = Field(default=[], description="Those in use.")
    sites: list[SiteShare]
    open_sites: OpenSites = Field(default=[])
    warnings: list[Note]
    methods: MethodsUsed = None


class _Checked:
    """The entries that have every covariate, each with its score and whether it looks failed."""

    def __init__(
        self, records: Records, among: Mask, request: OutliersRequest, people: People
    ) -> None:
        # A scan outside the fit lies further out for that alone, so the usual repeats stay in it.
        scans_each = 2 * people.usual_scans(among), MOST_SCANS_PER_PERSON
        reference = Reference(records, among, request, people, scans_each=scans_each)
        self._records, self.reference = records, reference
        self.positions, residuals = np.flatnonzero(reference.members), reference.residuals
        self.batches = reference.design.batches(self.positions)
        self._failed_scans = reference.failed_scans()

        def judge(block: Ints) -> tuple[Floats, Mask]:
            failed = self._failed_scans.among(reference.rows(block))
            return residuals.scores(reference.z(block)), failed

        judged = in_threads(judge, in_blocks(self.positions))
        scores, failed = map(np.concatenate, zip(*judged, strict=True))
        self.spreads = BatchSpreads(residuals.scores(residuals.z), reference.fitted.batches)
        self.scores = self.spreads.evened(scores, self.batches)
        self._contrasts = records.profiles.contrasts(self.positions)
        self.failed: Mask = failed | (self._contrasts < shuffled_below(reference.usual_contrast))
        is_counted = reference.counted[self.positions]
        self.pvalues = conformal_pvalues(self.scores, self.scores[is_counted], ~is_counted)

    def worst(self, among: Mask, most: int) -> Ints:
        """The rows with the highest scores."""
        return smallest(-self.scores, among, most, self._records.ids[self.positions])

    def listed(self, scope: Scope, rows: Ints) -> list[Outlier]:
        scope.admit_to_answer(self.positions[rows])
        return [*map(self._outlier, rows.tolist())]

    def _outlier(self, row: int) -> Outlier:
        fit, names = self.reference, self.reference.names.all
        own = fit.rows(self.positions[[row]])
        z, values = fit.z(self.positions[[row]])[0], own.values[0]
        shuffled = self.reference.shuffled_reason(self._contrasts[row])
        features = {
            names[k]: feature_value(values[k], z[k], fit.residuals.z[:, k], fit.fitted.values[:, k])
            for k in np.argsort(-np.abs(z), kind="stable")[:_LEADING_FEATURES].tolist()
            if z[k]
        }
        return Outlier(
            **self._records.describe(self.positions[row]),
            pvalue=self.pvalues[row],
            score=self.scores[row],
            looks_failed=self.failed[row],
            reason=joined_reasons(shuffled, self._failed_scans.reason(own)),
            features=features,
        )


def answer_outliers(scope: Scope, request: OutliersRequest) -> OutliersAnswer:
    records, selected = scope.records, scope.select(request)
    request = with_batch(records, selected.among, request)
    people = people_among(records, selected.among, request.person)
    checked = _Checked(records, selected.among, request, people)
    reference, design = checked.reference, checked.reference.design
    positions, failed, entries = checked.positions, checked.failed, list[Outlier]()
    if (selected.among & ~design.complete).any():  # these are checked only for failure
        options = request.model_copy(update={"covariates": None, "covariate_types": None})
        bare = _Checked(records, selected.among, options, people)
        lacks = ~design.complete[bare.positions]
        entries = bare.listed(scope, bare.worst(bare.failed & lacks, scope.most_listed))
        positions = np.append(positions, bare.positions[lacks])
        failed = np.append(failed, bare.failed[lacks])
    # All that look failed, if an answer can hold them, and then others up to the limit.
    first = checked.worst(checked.failed, scope.most_listed - len(entries))
    others = checked.worst(~checked.failed, max(request.limit - len(entries) - len(first), 0))
    entries = checked.listed(scope, np.append(first, others)) + entries
    entries.sort(key=lambda entry: not entry.looks_failed)
    tested = np.zeros(len(records), bool)
    tested[positions] = True

    warnings = reference.notes(reference.fitted.batches)
    warnings += design.incomplete_notes(selected.among, "checked only for failure")
    warnings += spread_notes(design, checked.spreads, checked.spreads.batches)
    warnings += dropped_block_notes(records, design.batch, positions, reference.names)
    count, heads = int(np.count_nonzero(failed)), people.count(tested)
    are_scans = bool(records.profiles.has_profile(positions).any())
    finding = _outliers_summary(count, len(positions), heads, len(entries), are_scans)
    summaries = _batch_summaries(records, reference, positions, failed, request.feature)
    firsts = reference.fitted.batches[people.first_scans(reference.members)[reference.positions]]
    people_at = {design.batch_name(batch): n for batch, n in Counter(firsts.tolist()).items()}
    doubts = reference.doubts_about(warnings, checked.batches[checked.failed])
    return OutliersAnswer(
        sites_summary=_sites_summary(summaries, people_at, request.batch),
        summary=headline(finding, doubts),
        tested=len(positions),
        people=heads,
        failed=count,
        entries=entries,
        batches=summaries,
        features=list(itertools.compress(reference.names.all, reference.residuals.in_use)),
        sites=scope.shares(selected, tested),
        open_sites=records.open_sites,
        warnings=warnings + selected.warnings,
        methods=reference.methods(request),
    )


def _outliers_summary(failed: int, tested: int, people: int, listed: int, are_scans: bool) -> str:
    look = "looks like a failed scan" if failed == 1 else "look like failed scans"
    if not are_scans:
        look = f"{'lies' if failed == 1 else 'lie'} far from the rest"
    whose = f", from {counted(people, 'person', 'people')}," if people < tested else ""
    cut = f" One answer lists at most {listed:,}, so use a filter." if listed < failed else ""
    return f"{failed:,} of {tested:,} entries{whose} {look}.{cut}"


def _sites_summary(
    batches: list[BatchSummary], people: dict[str, int], field: str | None
) -> str | None:
    offsets = {each.batch: each.offset for each in batches if each.offset is not None}
    if len(offsets) < 2:
        return None
    everyone = sum(people.values())
    apart = [
        name
        for name in sorted(offsets, key=lambda name: -offsets[name])
        if stands_apart(offsets[name], people.get(name, 1), everyone)
    ]
    kind = "" if field in (None, SITE) else f", taken by {field},"
    if not apart:
        return f"No site{kind} stands clearly apart from the others."
    return (
        f"The sites{kind} do not all agree: {listed(apart, 5)} "
        f"{'lies' if len(apart) == 1 else 'lie'} up to {offsets[apart[0]]:.1f} standard "
        "deviations from the centre of all, averaged over the features."
    )


def _batch_summaries(
    records: Records, fit: Reference, positions: Ints, failed: Mask, feature: str
) -> list[BatchSummary]:
    """Counts are of all the `positions`, and the rest is of those that were fitted."""
    design, names = fit.design, fit.names.all
    feature = feature_key(feature, names)
    batches = design.batches(positions)
    shown, summaries = largest_batches(batches, design.batch_name), []
    for batch, offsets in zip(shown, batch_offsets(fit.fitted, shown), strict=True):
        within = batches == batch
        size = int(np.count_nonzero(within))
        is_placed = size >= FEWEST_IN_BATCH and not np.isnan(offsets).all()
        values = fit.fitted.values[fit.fitted.batches == batch, names.index(feature)]
        held = values[~np.isnan(values)]
        summary = BatchSummary(
            batch=design.batch_name(batch),
            size=size,
            failed=int(np.count_nonzero(failed & within)),
            nodes=np.median(records.index.columns.data[NODES, positions[within]]),
            offset=np.sqrt(np.nanmean(offsets**2)) if is_placed else None,
            furthest_in=names[np.nanargmax(np.abs(offsets))] if is_placed else None,
            quantiles=np.quantile(held, _QUANTILES).tolist() if len(held) else None,
        )
        summaries.append(summary)
    return summaries


OUTLIERS = Question(
    name="outliers",
    path="outliers",
    request=OutliersRequest,
    answer=OutliersAnswer,
    function=answer_outliers,
    queue="large",
    audit_name="outliers",
    example={"covariates": ["group"], "limit": 5},
)
