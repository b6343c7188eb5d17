"""Which entries look like failed scans, and how the sites compare."""

import itertools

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
from nethash.inference.subjects.residuals import (
    FEWEST_IN_BATCH,
    BatchSpreads,
    batch_offsets,
    conformal_pvalues,
    largest_batches,
    shuffled_below,
    stands_apart,
)
from nethash.messages.entries import OpenSites, Record, SiteShare
from nethash.messages.filters import SITE
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.reference import (
    Reference,
    StoredFit,
    doubts_about,
    in_blocks,
    with_batch,
)
from nethash.questions.fitting.site_checks import dropped_block_notes, spread_notes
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
        self._records, self.fit = records, StoredFit(reference)
        self.positions, residuals = np.flatnonzero(reference.members), self.fit.residuals
        self.batches = reference.design.batches(self.positions)
        self._failed_scans = reference.failed_scans(residuals, self.fit.fitted)

        def judge(block: Ints) -> tuple[Floats, Mask]:
            failed = self._failed_scans.among(reference.rows(block))
            return residuals.scores(self.fit.z(block)), failed

        scores, failed = map(
            np.concatenate, zip(*in_threads(judge, in_blocks(self.positions)), strict=True)
        )
        self.spreads = BatchSpreads(residuals.scores(residuals.z), self.fit.fitted.batches)
        self.scores = self.spreads.evened(scores, self.batches)
        self._contrasts = records.profiles.contrasts(self.positions)
        self.failed: Mask = failed | (self._contrasts < shuffled_below(reference.usual_contrast))
        is_counted = reference.counted[self.positions]
        self.pvalues = conformal_pvalues(self.scores, self.scores[is_counted], ~is_counted)

    def outlier(self, k: int) -> Outlier:
        reference, position = self.fit.reference, self.positions[k]
        far_out = self._failed_scans.reason(reference.rows(self.positions[[k]]))
        return Outlier(
            **self._records.describe(position),
            pvalue=self.pvalues[k],
            score=self.scores[k],
            looks_failed=self.failed[k],
            reason=joined_reasons(reference.shuffled_reason(self._contrasts[k]), far_out),
            features=_leading_features(self.fit, position),
        )


def _failed_without_covariates(
    scope: Scope, among: Mask, request: OutliersRequest, people: People, complete: Mask
) -> tuple[list[Outlier], Ints, Mask]:
    """Checks the entries that lack a covariate. Returns the failed ones, and all, with a mark."""
    if not (among & ~complete).any():
        return [], np.empty(0, np.intp), np.empty(0, bool)
    bare = request.model_copy(update={"covariates": None, "covariate_types": None})
    checked = _Checked(scope.records, among, bare, people)
    lacks = ~complete[checked.positions]
    ids = scope.records.ids[checked.positions]
    worst = smallest(-checked.scores, checked.failed & lacks, scope.most_listed, ids)
    scope.admit_to_answer(checked.positions[worst])
    return [*map(checked.outlier, worst.tolist())], checked.positions[lacks], checked.failed[lacks]


def answer_outliers(scope: Scope, request: OutliersRequest) -> OutliersAnswer:
    records, selected = scope.records, scope.select(request)
    request = with_batch(records, selected.among, request)
    people = people_among(records, selected.among, request.person)
    checked = _Checked(records, selected.among, request, people)
    fit, reference, residuals = checked.fit, checked.fit.reference, checked.fit.residuals
    spreads, batches = checked.spreads, checked.batches
    entries, incomplete, incomplete_failed = _failed_without_covariates(
        scope, selected.among, request, people, reference.design.complete
    )
    limit, most = request.limit - len(entries), scope.most_listed - len(entries)
    ids = records.ids[checked.positions]
    worst = _failed_first(checked.scores, checked.failed, ids, limit, most)
    scope.admit_to_answer(checked.positions[worst])
    entries = [*map(checked.outlier, worst.tolist()), *entries]
    entries.sort(key=lambda entry: not entry.looks_failed)
    positions = np.append(checked.positions, incomplete)
    failed = np.append(checked.failed, incomplete_failed)
    tested = np.zeros(len(records), bool)
    tested[positions] = True

    warnings = fit.notes(fit.fitted.batches)
    warnings += reference.design.incomplete_notes(selected.among, "checked only for failure")
    warnings += spread_notes(reference.design, spreads, spreads.batches)
    warnings += dropped_block_notes(records, reference.design.batch, positions, reference.names)
    count, heads = int(np.count_nonzero(failed)), people.count(tested)
    are_scans = bool(records.profiles.has_profile(positions).any())
    finding = _outliers_summary(count, len(positions), heads, len(entries), are_scans)
    summaries = _batch_summaries(records, fit, positions, failed, request.feature)
    firsts = people.first_scans(reference.members)[reference.positions]
    return OutliersAnswer(
        sites_summary=_sites_summary(summaries, _people_by_batch(fit, firsts), request.batch),
        summary=headline(finding, doubts_about(warnings, batches[checked.failed], fit.fitted)),
        tested=len(positions),
        people=heads,
        failed=count,
        entries=entries,
        batches=summaries,
        features=list(itertools.compress(reference.names.all, residuals.in_use)),
        sites=scope.shares(selected, tested),
        open_sites=records.open_sites,
        warnings=warnings + selected.warnings,
        methods=reference.methods(request),
    )


def _failed_first(scores: Floats, failed: Mask, ids: Ints, limit: int, most: int) -> Ints:
    """Chooses all that look failed, if an answer can hold them, and then others up to `limit`."""
    first = smallest(-scores, failed, most, ids)
    return np.append(first, smallest(-scores, ~failed, max(limit - len(first), 0), ids))


def _leading_features(fit: StoredFit, position: int) -> dict[str, FeatureValue]:
    own = np.array([position])
    z, values, names = fit.z(own)[0], fit.reference.rows(own).values[0], fit.reference.names.all
    leading = np.argsort(-np.abs(z), kind="stable")[:_LEADING_FEATURES].tolist()
    return {
        names[k]: feature_value(values[k], z[k], fit.residuals.z[:, k], fit.fitted.values[:, k])
        for k in leading
        if z[k]
    }


def _outliers_summary(failed: int, tested: int, people: int, listed: int, are_scans: bool) -> str:
    look = "looks like a failed scan" if failed == 1 else "look like failed scans"
    if not are_scans:
        look = f"{'lies' if failed == 1 else 'lie'} far from the rest"
    whose = f", from {counted(people, 'person', 'people')}," if people < tested else ""
    cut = f" One answer lists at most {listed:,}, so use a filter." if listed < failed else ""
    return f"{failed:,} of {tested:,} entries{whose} {look}.{cut}"


def _people_by_batch(fit: StoredFit, is_first_scan: Mask) -> dict[str, int]:
    batches, sizes = np.unique(fit.fitted.batches[is_first_scan], return_counts=True)
    names = map(fit.reference.design.batch_name, batches.tolist())
    return dict(zip(names, sizes.tolist(), strict=True))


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
        "deviations from the centre of all."
    )


def _batch_summaries(
    records: Records, fit: StoredFit, positions: Ints, failed: Mask, feature: str
) -> list[BatchSummary]:
    """Counts are of all the `positions`, and the rest is of those that were fitted."""
    design, names = fit.reference.design, fit.reference.names.all
    feature = feature_key(feature, names)
    batches = design.batches(positions)
    shown, summaries = largest_batches(batches, design.batch_name), []
    for batch, offsets in zip(shown, batch_offsets(fit.fitted, shown), strict=True):
        within = batches == batch
        size = int(np.count_nonzero(within))
        is_placed = size >= FEWEST_IN_BATCH and not np.isnan(offsets).all()
        summary = BatchSummary(
            batch=design.batch_name(batch),
            size=size,
            failed=int(np.count_nonzero(failed & within)),
            nodes=np.median(records.index.columns.data[NODES, positions[within]]),
            offset=np.sqrt(np.nanmean(offsets**2)) if is_placed else None,
            furthest_in=names[np.nanargmax(np.abs(offsets))] if is_placed else None,
            quantiles=_quantiles(
                fit.fitted.values[fit.fitted.batches == batch, names.index(feature)]
            ),
        )
        summaries.append(summary)
    return summaries


def _quantiles(values: Floats) -> list[float] | None:
    held = values[~np.isnan(values)]
    return np.quantile(held, _QUANTILES).tolist() if len(held) else None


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
