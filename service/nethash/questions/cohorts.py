"""Whether two groups of entries differ."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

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
    checked_sample,
    compare_checked,
    compare_cohorts,
)
from nethash.inference.subjects.findings import doubt_since
from nethash.inference.subjects.sample import Sample
from nethash.messages.entries import SiteShare
from nethash.messages.filters import Filter
from nethash.messages.participants import Described, ParticipantRows
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.design import Design, default_batch, dropped_block_notes, site_notes
from nethash.questions.fitting.nuisance import Gathered, with_allowed_for
from nethash.questions.fitting.reference import passing
from nethash.support.arrays import Ints, Mask
from nethash.support.choices import CohortMethod
from nethash.support.errors import InputError
from nethash.support.models import Note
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
    either, notes = in_a | in_b, []
    if request.batch and request.batch != usual_batch:
        groups = records.require_field(request.batch, either).groups
        if _compares_batches(request, request.batch, groups[either], in_a[either]):
            message = (
                f"The cohorts differ in {field_words(request.batch)} by definition, so it cannot "
                f"be their batch. The {field_words(usual_batch)} was allowed for instead."
            )
            notes = [Note(code="batch-is-grouping", message=message)]
            request = request.model_copy(update={"batch": None})
    is_default = request.covariates is None and request.method in (None, "adjusted")
    splits_by_scanner = not request.strata and (is_default or not request.batch)
    request = request.model_copy(update={"batch": request.strata or request.batch or usual_batch})
    gathered = gather_cohorts(records, request, in_a, in_b)
    if is_default and not request.strata:
        request, skipped = gathered.with_usual_covariates(request)
        notes += skipped
        if request.covariates:
            gathered = gather_cohorts(records, request, in_a, in_b)
    for field in request.describe or ():
        records.require_field(field, either)
    sample = gathered.sample
    can_adjust = not request.strata and (sample.has_profiles or request.covariates)
    method = request.method or ("adjusted" if can_adjust else "subjects")
    decided = {"method": method, "covariate_types": gathered.design.covariate_types}
    settled = request.model_copy(update=decided)
    compare = partial(_compare, gathered, settled, splits_by_scanner)
    if request.method or request.strata:
        sites = Design(records, either, FitOptions(batch=usual_batch))
        result = compare(_as_asked(sample, settled, sites))
    else:
        result = _by_default(compare, sample, settled)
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


def _compare(
    gathered: Gathered, request: CohortsRequest, splits_by_scanner: bool, sample: Sample
) -> CohortsAnswer:
    splits = splits_by_scanner and bool(sample.batch_name)
    gathered = replace(gathered, sample=sample).with_nuisance(splits_by_scanner=splits)
    records, design, sample = gathered.records, gathered.design, gathered.sample
    if request.method == "adjusted" and len(sample.positions):
        notes = site_notes(records, design, sample.positions, sample.names)
        notes += dropped_block_notes(records, design.batch, sample.positions, sample.names)
        sample = sample.with_notes(notes)
    gathered = replace(gathered, sample=checked_sample(sample, request))
    sample = gathered.sample.with_notes(gathered.nuisance_notes())
    result = compare_checked(sample, request, request.feature)
    result.summary = with_allowed_for(result.summary, gathered.allowed_for())
    if gathered.scanners and result.methods:
        result.methods.options["scanners"] = gathered.scanners
    if result.a.name != result.b.name:
        named = {result.a.name: gathered.cohorts["a"], result.b.name: gathered.cohorts["b"]}
        gathered = replace(gathered, cohorts=named)
    return CohortsAnswer(**dict(result), participants=gathered.participants(request.describe))


def _as_asked(sample: Sample, request: CohortsRequest, sites: Design) -> Sample:
    """Gives the sample the batches that a chosen method, or the strata, allow for."""
    if request.method == "adjusted":
        is_by_batch = _compares_batches(request, sample.batch_name, sample.batches, sample.in_first)
        return _without_batches(sample) if is_by_batch else sample
    if not request.strata:
        sample = _without_batches(sample)
    if _compares_batches(request, sites.batch, sites.batches(sample.positions), sample.in_first):
        return sample
    return replace(sample, ignored=(field_words(sites.batch), sites.batches))


def _by_default(
    compare: Callable[[Sample], CohortsAnswer], sample: Sample, request: CohortsRequest
) -> CohortsAnswer:
    """Compares within batches. If they leave nothing to compare, it goes across them, in doubt."""
    batch, is_one_batch = sample.batch_name, len(np.unique(sample.batches)) < 2
    if is_one_batch or _compares_batches(request, batch, sample.batches, sample.in_first):
        is_named = is_one_batch and request.method == "adjusted" and (sample.batches >= 0).all()
        return compare(sample if is_named else _without_batches(sample))
    try:
        return compare(sample)
    except InputError:
        reason = f"the cohorts cannot be compared within any {field_words(batch)}"
        consequence = (
            "a batch's effect can fake or hide this difference. Choose cohorts that share a site."
        )
        doubt = doubt_since("batch-confounded", reason, consequence, batch=batch)
        return compare(_without_batches(sample).with_notes([doubt]))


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
