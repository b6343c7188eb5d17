"""Whether two groups of entries differ."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from nethash.entries.filter_words import cohort_names, field_words
from nethash.entries.people import people_among
from nethash.entries.records import Records
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.hashing.model import NetworkHash
from nethash.inference.options import CohortOptions
from nethash.inference.subjects.adjusted import Predictors
from nethash.inference.subjects.cohorts import (
    MOST_BLOCKS,
    CohortComparison,
    checked_sample,
    compare_checked,
    run_cohorts,
)
from nethash.inference.subjects.regression import NO_BATCH
from nethash.inference.subjects.sample import IgnoredBatches, Sample
from nethash.messages.entries import SiteShare
from nethash.messages.filters import Filter
from nethash.messages.participants import Described, ParticipantRows
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.design import Design, default_batch
from nethash.questions.fitting.nuisance import (
    bearable_covariates,
    nuisance_fields,
    unused_nuisance_notes,
    usual_covariates,
    with_allowed_for,
    within_scanners,
)
from nethash.questions.fitting.participants import ParticipantTable
from nethash.questions.fitting.reference import passing
from nethash.questions.fitting.site_checks import dropped_block_notes, site_notes
from nethash.support.arrays import Ints, Mask
from nethash.support.choices import CohortMethod
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Note
from nethash.support.words import counted

_ADJUSTING = "batch", "covariates", "feature"


class CohortsRequest(Selection, FitOptions, CohortOptions):
    """Test whether two groups of entries differ."""

    a: Filter
    """The filter that chooses the first cohort."""
    b: Filter
    """The filter that chooses the second. No entry may pass both."""
    method: CohortMethod | None = None  # type: ignore[assignment]
    """By default, `adjusted` where there are profiles or covariates, and else `subjects`."""
    strata: Line | None = None
    """A metadata field, or `@site`, within whose values the cohorts are compared."""
    feature: Line | None = None
    """Also give this feature's distributions, and each batch's estimate of it."""
    describe: Described = None

    @model_validator(mode="before")
    @classmethod
    def _adjusting_implies_its_method(cls, given: Any) -> Any:
        is_adjusting = isinstance(given, dict) and any(map(given.get, _ADJUSTING))
        return given | {"method": given.get("method") or "adjusted"} if is_adjusting else given

    @model_validator(mode="after")
    def _options_fit_the_method(self) -> Self:
        if self.method != "adjusted" and (self.batch or self.covariates or self.feature):
            raise ValueError(
                "batch, covariates and feature need the adjusted method; leave method out"
            )
        if self.method == "adjusted" and self.strata:
            raise ValueError("the adjusted method takes no strata; give that field as batch")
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
    notes = []
    if request.batch not in (None, usual_batch) and _is_grouping(records, request, in_a, in_b):
        message = (
            f"The cohorts differ in {field_words(request.batch or '')} by definition, so it cannot "
            f"be their batch. The {field_words(usual_batch)} was allowed for instead."
        )
        notes = [Note(code="batch-is-grouping", message=message)]
        request = request.model_copy(update={"batch": None})
    batch = request.strata or request.batch or usual_batch
    is_default = request.covariates is None and request.method in (None, "adjusted")
    splits_by_scanner = not request.strata and (is_default or not request.batch)
    if is_default and not request.strata:
        request, skipped = _with_usual_covariates(records, request, batch, in_a, in_b)
        notes += skipped
    design = Design(
        records, in_a | in_b, request.model_copy(update={"batch": batch}), is_regression=True
    )
    request = request.model_copy(update={"covariate_types": design.covariate_types})
    for field in request.describe or ():
        records.require_field(field, in_a | in_b)
    sample = gather_sample(records, design, in_a, in_b, request)
    comparing = _Comparing(records, design, in_a, in_b, splits_by_scanner)
    sites = Design(records, in_a | in_b, FitOptions(batch=usual_batch))
    if request.method or request.strata:
        result = _as_asked(comparing, sites, sample, request)
    else:
        method = "adjusted" if sample.has_profiles or request.covariates else "subjects"
        result = _by_default(comparing, sample, request.model_copy(update={"method": method}))
    result.warnings += notes + selected.warnings
    for filter in (request.a, request.b):
        result.warnings += records.filter_cautions(filter, selected.among)
    scope.audit_shown(sample.positions)
    result.sites = scope.shares(selected, in_a | in_b)
    return result


def _with_usual_covariates(
    records: Records, request: CohortsRequest, batch: str, in_a: Mask, in_b: Mask
) -> tuple[CohortsRequest, list[Note]]:
    stored = records.metadata.field_counts(np.flatnonzero(in_a | in_b)).keys() - {batch}
    usual = usual_covariates(stored, records.fields, _defining(records, request, in_a, in_b))
    if not usual:
        return request, []
    design = Design(records, in_a | in_b, FitOptions(batch=batch))
    bare = gather_sample(records, design, in_a, in_b, request)
    bare = bare.keep(bare.batches != NO_BATCH)
    if not all(bare.sizes):  # the comparison will say why
        return request, []
    wanted = request.model_copy(update={"covariates": usual, "batch": batch})
    options, notes = bearable_covariates(records, wanted, bare.positions, bare.predictors)
    return request.model_copy(update=options), notes


def _defining(records: Records, request: CohortsRequest, in_a: Mask, in_b: Mask) -> list[str]:
    """The fields that part the cohorts. One that only narrows a cohort can still fake a finding."""
    return [
        field
        for filter, other in ((request.a, in_b), (request.b, in_a))
        for field, wanted in filter.items()
        if not records.filtered({field: wanted}, other)[0].any()
    ]


def _is_grouping(records: Records, request: CohortsRequest, in_a: Mask, in_b: Mask) -> bool:
    batch, either = request.batch or "", in_a | in_b
    batches = records.require_field(batch, either).groups[either]
    return _compares_batches(request, batch, batches, in_a[either])


def answer_hash_cohorts(request: HashCohortsRequest) -> CohortsAnswer:
    sample = Sample.of(request.a, request.b, request.strata, request)
    return CohortsAnswer(**dict(run_cohorts(sample, request)))


def cohort_members(scope: Scope, request: CohortsRequest, among: Mask) -> tuple[Mask, Mask]:
    in_a, in_b = (passing(scope, filter, among) for filter in (request.a, request.b))
    if both := int((in_a & in_b).sum()):
        raise InputError(
            f"{counted(both, 'entry is', 'entries are')} in both cohorts. Use filters that do not "
            "overlap."
        )
    return in_a, in_b


def gather_sample(
    records: Records, design: Design, in_a: Mask, in_b: Mask, request: CohortsRequest
) -> Sample:
    """Gathers the two cohorts with their batches, which the method may yet leave out."""
    either = in_a | in_b
    people = people_among(records, either, request.person, for_a_test=True)
    sides = [people.distinct(cohort & design.complete) for cohort in (in_a, in_b)]
    positions = np.concatenate([records.in_id_order(side) for side in sides])
    notes = design.incomplete_notes(either) + design.cautions
    notes += people.copy_notes(records, either & design.complete, sides[0] | sides[1], design.batch)
    notes += _in_both_notes(
        records, sides[0] | sides[1], people.distinct(sides[0] | sides[1]), design
    )
    predictors = Predictors(
        in_a[positions] * 1.0,
        design.batches(positions),
        people.numbers[positions],
        design.covariates(positions),
        design.nonlinear,
    )
    return Sample(
        records.features,
        positions,
        predictors,
        lambda position: records.names[position],
        batch_name=design.batch,
        name_of_batch=design.batch_name,
        cohort_names=cohort_names(request.a, request.b),
        covariate_names=design.column_names,
        notes=notes,
    )


def _in_both_notes(records: Records, used: Mask, distinct: Mask, design: Design) -> list[Note]:
    if not len(twice := np.flatnonzero(used & ~distinct)):
        return []
    message = (
        f"Both cohorts hold the same {counted(len(twice), 'hash', 'hashes')}"
        f"{records.places(twice, design.batch)}, under different names. Have those entries' "
        "metadata checked."
    )
    return [Note(code="scan-in-both", message=message, values={"hashes": len(twice)})]


@dataclass(frozen=True)
class _Comparing:
    records: Records
    design: Design
    in_a: Mask
    in_b: Mask
    splits_by_scanner: bool

    def run(self, sample: Sample, request: CohortsRequest) -> CohortsAnswer:
        records, design, positions = self.records, self.design, sample.positions
        unused_nuisance = unused_nuisance_fields(request, records, sample, self.in_a, self.in_b)
        scanners: list[str] = []
        if sample.is_stratified and self.splits_by_scanner:
            scans, scanners = within_scanners(
                records, positions, sample.predictors, unused_nuisance
            )
            sample = replace(sample, predictors=scans)
        if request.method == "adjusted" and len(positions):
            names = records.features.names(positions, request.motifs, MOST_BLOCKS)
            notes = site_notes(records, design, positions, names)
            notes += dropped_block_notes(records, design.batch, positions, names)
            sample = replace(sample, notes=[*sample.notes, *notes])
        sample, names, warnings = checked_sample(sample, request)
        warnings += unused_nuisance_notes(
            records, design, sample.positions, sample.predictors, unused_nuisance
        )
        result = compare_checked(sample, names, warnings, request, request.feature)
        batch = sample.batch_name if np.ptp(sample.predictors.site_numbers) else None
        allowed_for = [*(request.covariates or ()), batch, *scanners]
        result.summary = with_allowed_for(result.summary, allowed_for)
        if scanners and result.methods:
            result.methods.options["scanners"] = scanners
        people = people_among(records, self.in_a | self.in_b, request.person, for_a_test=True)
        cohorts = dict(zip(_distinct_names(request), (self.in_a, self.in_b), strict=True))
        participants = ParticipantTable(
            records, design, people.numbers, cohorts, sample.positions, sample.outlying
        )
        fields = [*(request.covariates or ()), *(request.describe or ())]
        return CohortsAnswer(**dict(result), participants=participants.table(fields))


def _distinct_names(request: CohortsRequest) -> tuple[str, str]:
    first, second = cohort_names(request.a, request.b)
    return (first, second) if first != second else ("a", "b")


def unused_nuisance_fields(
    request: CohortsRequest, records: Records, sample: Sample, in_a: Mask, in_b: Mask
) -> list[str]:
    used = [sample.batch_name, *(request.covariates or ())]
    return nuisance_fields(records, sample.positions, _defining(records, request, in_a, in_b), used)


def _as_asked(
    comparing: _Comparing, sites: Design, sample: Sample, request: CohortsRequest
) -> CohortsAnswer:
    design = comparing.design
    request = request.model_copy(update={"method": request.method or "subjects"})
    if request.method == "adjusted":
        is_by_batch = _compares_batches(request, design.batch, sample.batches, sample.in_first)
        return comparing.run(_without_batches(sample) if is_by_batch else sample, request)
    if not request.strata:
        sample = _without_batches(sample)
    if not _compares_batches(
        request, sites.batch, sites.batches(sample.positions), sample.in_first
    ):
        sample = replace(sample, ignored=IgnoredBatches(field_words(sites.batch), sites.batches))
    return comparing.run(sample, request)


def _by_default(comparing: _Comparing, sample: Sample, request: CohortsRequest) -> CohortsAnswer:
    """Compares within batches. If they leave nothing to compare, it goes across them, in doubt."""
    design, is_one_batch = comparing.design, len(np.unique(sample.batches)) < 2
    if is_one_batch or _compares_batches(request, design.batch, sample.batches, sample.in_first):
        is_named = is_one_batch and request.method == "adjusted" and (sample.batches >= 0).all()
        return comparing.run(sample if is_named else _without_batches(sample), request)
    try:
        return comparing.run(sample, request)
    except InputError:
        reason = f"the cohorts cannot be compared within any {field_words(design.batch)}"
        message = (
            f"Since {reason}, a batch's effect can fake or hide this difference. Choose cohorts "
            "that share a site."
        )
        doubt = Doubt(
            code="batch-confounded", message=message, reason=reason, values={"batch": design.batch}
        )
        across = replace(_without_batches(sample), notes=[*sample.notes, doubt])
        return comparing.run(across, request)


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
