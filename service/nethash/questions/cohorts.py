"""Whether two groups of entries differ."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from nethash.entries.metadata import cohort_names, field_words
from nethash.entries.people import people_among
from nethash.entries.records import Records
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.hashing.model import NetworkHash
from nethash.inference.options import CohortOptions
from nethash.inference.subjects.cohorts import (
    CohortComparison,
    can_compare_within_batches,
    checked_sample,
    compare_checked,
    compare_cohorts,
)
from nethash.inference.subjects.findings import doubt_since
from nethash.inference.subjects.regression import NO_BATCH
from nethash.inference.subjects.sample import Sample
from nethash.messages.entries import SiteShare
from nethash.messages.filters import Filter
from nethash.messages.participants import Described, ParticipantRows
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.design import Design, default_batch, dropped_block_notes, site_notes
from nethash.questions.fitting.nuisance import Gathered, Scanners, with_allowed_for
from nethash.questions.fitting.reference import passing
from nethash.support.arrays import Ints, Mask
from nethash.support.choices import CohortMethod
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted


class CohortsRequest(Selection, FitOptions, CohortOptions):
    """Test whether two groups of entries differ."""

    a: Filter
    """The filter that chooses the first cohort."""
    b: Filter
    """The filter that chooses the second. No entry may pass both."""
    method: CohortMethod | None = None  # type: ignore[assignment]
    """By default, `adjusted` where there are profiles or covariates, and else `subjects` with the
    batch as `strata`."""
    strata: Line | None = None
    """A metadata field, or `@site`, within whose values the cohorts are compared."""
    feature: Line | None = None
    """Also give this feature's distributions, and each batch's estimate of it."""
    scanners: Scanners = None
    describe: Described = None

    @model_validator(mode="after")
    def _options_fit_the_method(self) -> Self:
        is_adjusting = self.batch or self.covariates or self.feature
        is_unadjusted = self.method in ("subjects", "pooled")
        if is_unadjusted and is_adjusting:
            raise ValueError(
                "batch, covariates and feature need the adjusted method; leave method out"
            )
        if self.strata and (is_adjusting or self.method == "adjusted"):
            raise ValueError("the adjusted method takes no strata; give that field as batch")
        if is_unadjusted and self.scanners and not self.strata:
            raise ValueError("scanners need the adjusted method, or strata; leave method out")
        return self


class HashCohortsRequest(CohortOptions):
    a: list[NetworkHash] = Field(min_length=1, fail_fast=True)
    b: list[NetworkHash] = Field(min_length=1, fail_fast=True)
    strata: tuple[list[str], list[str]] | None = None
    """One label per hash, for each cohort."""


class CohortsAnswer(CohortComparison):
    """The test of two cohorts, and each site's part in them."""

    sites: list[SiteShare] = Field(default_factory=list)
    participants: ParticipantRows = Field(default_factory=list)


def answer_cohorts(scope: Scope, request: CohortsRequest) -> CohortsAnswer:
    records, selected = scope.records, scope.select(request)
    in_a, in_b = cohort_members(scope, request, selected.among)
    usual_batch = default_batch(records, selected.among, request.covariates or ())
    either, notes = in_a | in_b, []
    batch = request.strata or request.batch or usual_batch
    names_another_batch = request.batch not in (None, usual_batch)
    if names_another_batch:
        groups = records.require_field(batch, either).groups
        if _compares_batches(request, batch, groups[either], in_a[either]):
            message = (
                f"The cohorts differ in {field_words(batch)} by definition, so it cannot "
                f"be their batch. The {field_words(usual_batch)} was allowed for instead."
            )
            batch, notes = usual_batch, [Note(code="batch-is-grouping", message=message)]
    request = request.model_copy(update={"batch": batch})
    gathered = gather_cohorts(records, request, in_a, in_b)
    may_adjust = request.method in (None, "adjusted") and not request.strata
    if may_adjust and request.covariates is None:
        request, skipped = gathered.with_usual_covariates(request)
        notes += skipped
        if request.covariates:
            gathered = gather_cohorts(records, request, in_a, in_b)
    for field in (*(request.describe or ()), *(request.scanners or ())):
        records.require_field(field, either)

    sample = gathered.sample
    adjusts = sample.has_profiles or request.covariates or request.feature or names_another_batch
    method = request.method or ("adjusted" if may_adjust and adjusts else "subjects")
    settled = {"method": method, "covariate_types": gathered.design.covariate_types}
    request = request.model_copy(update=settled)
    if method != "pooled" and not request.strata:
        sample = _with_batches_in_use(sample, request, usual_batch)
    if not may_adjust:
        sites = Design(records, either, FitOptions(batch=usual_batch))
        sample = _within_strata(sample, request, sites)
    gathered = _split_by_scanner(replace(gathered, sample=sample), request, usual_batch)
    result = _compare(gathered, request)
    result.warnings += notes + selected.warnings
    for filter in (request.a, request.b):
        result.warnings += records.filter_cautions(filter, selected.among)
    scope.audit_shown(sample.positions)
    result.sites = scope.shares(selected, either)
    return result


def answer_hash_cohorts(request: HashCohortsRequest) -> CohortsAnswer:
    options = {name: value for name, value in request if name not in ("a", "b")}
    return CohortsAnswer(**dict(compare_cohorts(request.a, request.b, **options)))


def _defining(records: Records, request: CohortsRequest, in_a: Mask, in_b: Mask) -> list[str]:
    """The fields that part the cohorts. One that only narrows a cohort can still fake a finding."""
    return [
        field
        for filter, other in ((request.a, in_b), (request.b, in_a))
        for field, wanted in filter.items()
        if not records.filtered({field: wanted}, other)[0].any()
    ]


def cohort_members(scope: Scope, request: CohortsRequest, among: Mask) -> tuple[Mask, Mask]:
    in_a, in_b = (passing(scope, filter, among) for filter in (request.a, request.b))
    if both := int((in_a & in_b).sum()):
        are = counted(both, "entry is", "entries are")
        raise InputError(f"{are} in both cohorts. Use filters that do not overlap.")
    return in_a, in_b


def gather_cohorts(records: Records, request: CohortsRequest, in_a: Mask, in_b: Mask) -> Gathered:
    """Gathers the two cohorts with their batches, which the method may yet leave out."""
    either = in_a | in_b
    design = Design(records, either, request, is_regression=True)
    people = people_among(records, either, request.person, for_a_test=True)
    sides = [people.distinct(cohort & design.complete) for cohort in (in_a, in_b)]
    positions = np.concatenate([records.in_id_order(side) for side in sides])
    used = sides[0] | sides[1]
    notes = design.incomplete_notes(either) + design.cautions
    notes += people.copy_notes(records, either & design.complete, used, design.batch)
    if len(twice := np.flatnonzero(used & ~people.distinct(used))):
        message = (
            f"Both cohorts hold the same {counted(len(twice), 'hash', 'hashes')}"
            f"{records.places(twice, design.batch)}, under different names. Have those entries' "
            "metadata checked."
        )
        notes.append(Note(code="scan-in-both", message=message, values={"hashes": len(twice)}))
    tested = in_a[positions].astype(float)
    sample = design.sample(records, positions, tested, people.numbers, request.motifs)
    sample = replace(sample, cohort_names=cohort_names(request.a, request.b), notes=notes)
    cohorts, defining = {"a": in_a, "b": in_b}, _defining(records, request, in_a, in_b)
    return Gathered(records, design, design, people.numbers, cohorts, defining, sample)


def _compare(gathered: Gathered, request: CohortsRequest) -> CohortsAnswer:
    if gathered.scanners or request.scanners:
        request = request.model_copy(update={"scanners": gathered.scanners})
    records, design, sample = gathered.records, gathered.design, gathered.sample
    if request.method == "adjusted" and len(sample.positions):
        notes = site_notes(records, design, sample.positions, sample.names)
        notes += dropped_block_notes(records, design.batch, sample.positions, sample.names)
        sample = sample.with_notes(notes)
    gathered = replace(gathered, sample=checked_sample(sample, request))
    sample = gathered.sample.with_notes(gathered.nuisance_notes())
    result = compare_checked(sample, request, request.feature)
    result.summary = with_allowed_for(result.summary, gathered.allowed_for())
    if result.a.name != result.b.name:
        named = {result.a.name: gathered.cohorts["a"], result.b.name: gathered.cohorts["b"]}
        gathered = replace(gathered, cohorts=named)
    return CohortsAnswer(**dict(result), participants=gathered.participants(request.describe))


def _split_by_scanner(gathered: Gathered, request: CohortsRequest, usual_batch: str) -> Gathered:
    """Strata are split by default only if they are the usual batches."""
    sample = gathered.sample
    are_usual = sample.batch_name == usual_batch and sample.has_batches
    if sample.batch_name and (request.method == "adjusted" or request.scanners or are_usual):
        split = gathered.with_nuisance(request.scanners)
        # Welch's test needs more of each stratum than a regression does of each batch.
        if request.method == "adjusted" or can_compare_within_batches(split.sample, request):
            return split
    return gathered.with_nuisance(request.scanners, splits_by_scanner=False)


def _with_batches_in_use(sample: Sample, request: CohortsRequest, usual_batch: str) -> Sample:
    """If the usual batches leave nothing to compare, the test goes across them, in doubt."""
    batch = sample.batch_name
    if _compares_batches(request, batch, sample.batches, sample.in_first):
        return _without_batches(sample)
    if batch != usual_batch:
        return sample
    if not sample.has_batches:
        is_of_use = request.method == "adjusted" or request.scanners
        return sample if is_of_use and NO_BATCH not in sample.batches else _without_batches(sample)
    if can_compare_within_batches(sample, request):
        return sample
    reason = f"the cohorts cannot be compared within any {field_words(batch)}"
    consequence = (
        "a batch's effect can fake or hide this difference. Choose cohorts that share a site."
    )
    doubt = doubt_since("batch-confounded", reason, consequence, batch=batch)
    return _without_batches(sample).with_notes([doubt])


def _within_strata(sample: Sample, request: CohortsRequest, sites: Design) -> Sample:
    """A method that is named allows for its strata alone, and warns of the `sites` it ignores."""
    if not sample.batch_name:
        return sample
    if not request.strata:
        sample = _without_batches(sample)
    if _compares_batches(request, sites.batch, sites.batches(sample.positions), sample.in_first):
        return sample
    return replace(sample, ignored=(field_words(sites.batch), sites.batches))


def _without_batches(sample: Sample) -> Sample:
    together = replace(sample.predictors, batches=np.zeros_like(sample.batches), sites=None)
    return replace(sample, predictors=together, batch_name="")


def _compares_batches(request: CohortsRequest, batch: str, batches: Ints, in_first: Mask) -> bool:
    """Whether the cohorts are chosen by their batch, whose effect is then the very question."""
    is_shared = np.intersect1d(batches[in_first], batches[~in_first]).size > 0
    return batch in request.a.keys() | request.b.keys() and not is_shared


COHORTS: Question[CohortsRequest, CohortsAnswer] = Question(
    name="cohorts",
    path="cohorts",
    request=CohortsRequest,
    answer=CohortsAnswer,
    function=answer_cohorts,
    queue="large",
    audit_name="cohorts",
    example={"a": {"group": "subtype-a"}, "b": {"group": "control"}},
)
