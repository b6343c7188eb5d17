"""How the features change with a number, such as a symptom score, a dose or age."""

import math
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from nethash.entries.people import people_among
from nethash.entries.records import Records
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.inference.cautions import caution, headline
from nethash.inference.options import Direction, Level, MotifChoice
from nethash.inference.results import Interval, MethodsUsed, Summary, full_pvalue, methods_of
from nethash.inference.subjects.adjusted import ABSOLUTE, I_SQUARED, NEW_SITE
from nethash.inference.subjects.findings import (
    AbsolutePvalue,
    Findings,
    Fitted,
    OnTwoScales,
    OverallPvalue,
    ShowsRelative,
    WithoutEachSite,
    with_slopes,
)
from nethash.inference.subjects.regression import NO_BATCH
from nethash.inference.subjects.sample import (
    Sample,
    check_design,
    left_out_notes,
    size_notes,
    without_outliers,
)
from nethash.messages.entries import SiteShare
from nethash.messages.participants import Described, ParticipantRows
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.design import Design, dropped_block_notes, site_notes
from nethash.questions.fitting.nuisance import (
    ParticipantTable,
    bearable_covariates,
    nuisance_fields,
    unused_nuisance_notes,
    usual_covariates,
    with_allowed_for,
    within_scanners,
)
from nethash.questions.fitting.reference import with_batch
from nethash.support.arrays import Mask
from nethash.support.choices import Alternative
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Model, Note, Tabular
from nethash.support.words import counted, feature_key, people_and_scans

_FEW_PEOPLE, _LITTLE_FREEDOM = 10, 3
_MOST_POINTS = 1000


class TrendRequest(Selection, FitOptions, MotifChoice):
    """Test how the features change with a numeric field, given site and covariates."""

    outcome: Line
    """The numeric metadata field, such as a symptom score, a dose or age."""
    alternative: Direction = "two-sided"
    level: Level = 0.95
    drop_outliers: bool = False
    """Leave out the networks that the warning `outliers` would name."""
    feature: Line | None = None
    """Also give this feature's values beside the outcome, and each batch's slope."""
    describe: Described = None


class FeatureSlope(Model):
    """How much one feature rises with each unit of the outcome."""

    slope: float
    standard_error: float
    statistic: float
    pvalue: float
    qvalue: float = Field(description="Benjamini–Hochberg, over the features.")
    interval: Interval
    freedom: float = Field(description="The degrees of freedom of its t.")
    absolute: Annotated["FeatureSlope | None", ABSOLUTE] = None
    new_site: Annotated["FeatureSlope | None", NEW_SITE] = None
    i_squared: Annotated[float | None, I_SQUARED] = None


class BatchSlope(Model):
    """The same regression, on one batch alone."""

    batch: str
    size: int
    slope: float | None = Field(description="Null if the batch is too small, or its outcome fixed.")
    interval: Interval | None


class TrendDetail(Model):
    """The feature that was asked for."""

    feature: str
    outcomes: list[float] = Field(description="In rising order; at most 1,000, evenly chosen.")
    values: list[float] = Field(description="The feature, freed of batch and covariates.")
    batches: list[BatchSlope] = Field(description="The 50 largest, by name.")
    absolute: Annotated["TrendDetail | None", ABSOLUTE] = None


class TrendAnswer(Tabular, OnTwoScales):
    """Each feature's slope in the outcome."""

    summary: Summary
    outcome: str
    pvalue: float | None = Field(description="The least q-value; null if no feature varies.")
    size: int = Field(description="How many scans were used.")
    people: int
    outcome_deviation: float = Field(description="The outcome's standard deviation.")
    features: dict[str, FeatureSlope]
    detail: TrendDetail | None = Field(default=None, description="With `feature` only.")
    absolute_pvalue: AbsolutePvalue = None
    overall_pvalue: OverallPvalue = None
    without_each_site: WithoutEachSite = None
    shows_relative: ShowsRelative = None
    participants: ParticipantRows = Field(default_factory=list)
    sites: list[SiteShare]
    warnings: list[Note]
    methods: MethodsUsed = None


def answer_trend(scope: Scope, request: TrendRequest) -> TrendAnswer:
    records, selected = scope.records, scope.select(request)
    splits_by_scanner = request.covariates is None or not request.batch
    request = with_batch(records, selected.among, request)
    request, skipped = _with_usual_covariates(records, selected.among, request)
    for field in request.describe or ():
        records.require_field(field, selected.among)
    checked = checked_scans(records, selected.among, request, splits_by_scanner=splits_by_scanner)
    design, sample, warnings = checked.design, checked.sample, checked.warnings + skipped
    positions, scans, names = sample.positions, sample.predictors, sample.names
    warnings += unused_nuisance_notes(records, design, sample, checked.unused_nuisance)
    found = sample.fitted.findings(design.batch_name, request.level, request.alternative)
    tests, people = found.features, scans.head_count
    are_people = people < len(scans) or records.profiles.has_profile(positions).any()
    unit, units = ("person", "people") if are_people else ("network", "networks")
    freedom = max((test.freedom or 0 for test in tests.values()), default=np.inf)
    if people < _FEW_PEOPLE or freedom < _LITTLE_FREEDOM:
        message = (
            f"The slope rests on very few {units}, or on a few extreme values of {request.outcome}."
        )
        reason, values = f"it rests on few {units}", {"outcome": request.outcome}
        warnings.append(Doubt(code="few-people", message=message, reason=reason, values=values))
    if not tests.keys() & set(names.blocks):
        warnings.append(caution("few-features"))
    detail = None
    if request.feature:
        detail = _detail(sample, feature_key(request.feature, tests), request)
    scope.audit_shown(positions)
    used = np.zeros(len(records), bool)
    used[positions] = True
    who = counted(people, unit, units)
    if people < len(scans):
        who = people_and_scans(people, len(scans))
    finding = trend_finding(who, request.outcome, found, request.alternative)
    batch = design.batch if np.ptp(scans.site_numbers) else None
    finding = with_allowed_for(finding, [*(request.covariates or ()), batch, *checked.scanners])
    described = [request.outcome, *(request.covariates or ()), *(request.describe or ())]
    slopes = {name: with_slopes(test.model_dump()) for name, test in tests.items()}
    settled = {"covariate_types": design.covariate_types, "scanners": checked.scanners or None}
    return TrendAnswer(
        summary=headline(finding, warnings),
        outcome=request.outcome,
        pvalue=found.pvalue,
        **found.fields(),
        participants=checked.participants.table(described),
        size=len(scans),
        people=people,
        outcome_deviation=scans.tested.std(),
        features={name: FeatureSlope.model_validate(slope) for name, slope in slopes.items()},
        detail=detail,
        sites=scope.shares(selected, used),
        warnings=warnings + selected.warnings,
        methods=methods_of(names.motifs, records.index.columns.recipe, request, **settled),
    )


def _with_usual_covariates(
    records: Records, among: Mask, request: TrendRequest
) -> tuple[TrendRequest, list[Note]]:
    stored = records.metadata.field_counts(np.flatnonzero(among)).keys() - {request.batch}
    usual = usual_covariates(stored, records.fields, [request.outcome])
    if request.covariates is not None or not usual:
        return request, []
    _, _, bare = _gather(records, among, request)
    wanted = request.model_copy(update={"covariates": usual})
    options, notes = bearable_covariates(records, wanted, bare.positions, bare.predictors)
    return request.model_copy(update=options), notes


class CheckedScans(NamedTuple):
    design: Design
    sample: Sample
    participants: ParticipantTable
    unused_nuisance: list[str]
    """The nuisance fields that the request does not use."""
    scanners: list[str]
    """Those of them by which the batches were split."""
    warnings: list[Note]

    @property
    def fitted(self) -> Fitted:
        return self.sample.fitted


def checked_scans(
    records: Records, among: Mask, request: TrendRequest, *, splits_by_scanner: bool
) -> CheckedScans:
    """Returns the scans that the fit can use, their features, and what may mislead in them."""
    design, participants, sample = _gather(records, among, request)
    used, scanners = [design.batch, *(request.covariates or ())], list[str]()
    unused = nuisance_fields(records, sample.positions, [request.outcome], used)
    if splits_by_scanner:
        scans, scanners = within_scanners(records, sample.positions, sample.predictors, unused)
        sample = replace(sample, predictors=scans)
    sample, outlier_notes = without_outliers(sample, drop=request.drop_outliers)
    warnings = [*sample.notes, *outlier_notes]
    warnings += dropped_block_notes(records, design.batch, sample.positions, sample.names)
    warnings += check_design(sample) + size_notes(sample)
    participants = replace(participants, used=sample.positions, outlying=sample.outlying)
    return CheckedScans(design, sample, participants, unused, scanners, warnings)


def _gather(
    records: Records, among: Mask, request: TrendRequest
) -> tuple[Design, ParticipantTable, Sample]:
    """Gathers the distinct scans that have a batch, the outcome and every covariate."""
    if not among.any():
        raise InputError("No entry that you may see passes the selection. Widen it.")
    fields = [*(request.covariates or ()), request.outcome]
    outcome = records.require_field(request.outcome, among)
    has_numbers = np.isfinite(outcome.numbers[outcome.groups[among]]).any()
    # To ask for a trend in an undeclared field is to say that its numbers are no codes.
    is_number = has_numbers and request.outcome not in records.fields
    types = {request.outcome: "number"} if is_number else {}
    types |= request.covariate_types or {}
    # As one more covariate, the outcome is checked for missing and mistaken values too.
    options = request.model_copy(update={"covariates": fields, "covariate_types": types})
    with_outcome = Design(records, among, options, is_regression=True)
    people = people_among(records, among, request.person, for_a_test=True)
    complete = among & with_outcome.complete
    distinct = people.distinct(complete)
    positions = records.in_id_order(distinct)
    positions = positions[with_outcome.batches(positions) != NO_BATCH]
    outcomes = with_outcome.numbers(positions).get(request.outcome)
    if outcomes is None:
        remedy = "To compare its groups, use cohorts."
        raise InputError(f"The outcome {request.outcome} is not mostly numbers. {remedy}")
    if len(np.unique(outcomes)) < 2:
        raise InputError(
            f"{request.outcome} does not vary among these entries. Widen the selection."
        )
    design = Design(records, complete, request, is_regression=True)
    sample = design.sample(records, positions, outcomes, people.numbers, request.motifs)
    notes = with_outcome.incomplete_notes(among)
    notes += people.copy_notes(records, complete, distinct, with_outcome.batch)
    notes += left_out_notes(int(distinct.sum()) - len(positions), len(positions))
    notes += site_notes(records, with_outcome, positions, sample.names) + design.cautions
    participants = ParticipantTable(
        records, with_outcome, people.numbers, {"all": among}, positions, sample.outlying
    )
    return design, participants, replace(sample, outcome=request.outcome, notes=notes)


def _detail(
    sample: Sample, name: str, request: TrendRequest, *, is_absolute: bool = False
) -> TrendDetail:
    close = sample.fitted.close_up(name, is_absolute=is_absolute)
    step = math.ceil(len(close.values) / _MOST_POINTS)
    shown = np.lexsort((close.values, close.scans.tested))[::step]
    outcomes, values = close.scans.tested[shown].tolist(), close.values[shown].tolist()
    by_site = close.by_site(sample.name_of_batch, request.level, request.alternative)
    slopes = [
        BatchSlope(batch=batch, size=len(tested), slope=slope, interval=interval)
        for batch, tested, slope, interval in by_site
    ]
    detail = TrendDetail(feature=name, outcomes=outcomes, values=values, batches=slopes)
    if ":" in name and not is_absolute:
        detail.absolute = _detail(sample, name, request, is_absolute=True)
    return detail


def trend_finding(who: str, outcome: str, found: Findings, alternative: Alternative) -> str:
    if (pvalue := found.overall_pvalue) is None:
        return f"No feature varies among the {who}, so there is no trend to test."
    side = {"greater": ", one-sided for a rise", "less": ", one-sided for a fall"}
    change = f"change with {outcome} ({full_pvalue(pvalue)}{side.get(alternative, '')})"
    if found.finds:
        opening = f"The networks of {who} {change}{found.where()}."
        return " ".join([opening, *found.sentences(f"as {outcome} rises")])
    return f"No evidence that the networks of {who} {change}."


TREND = Question(
    name="trend",
    path="trend",
    request=TrendRequest,
    answer=TrendAnswer,
    function=answer_trend,
    queue="large",
    audit_name="trend",
    example={"outcome": "age", "covariates": ["group"]},
)
