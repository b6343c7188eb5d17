"""How the features change with a number, such as a symptom score, a dose or age."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from nethash.entries.people import people_among
from nethash.entries.records import Records
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.inference.cautions import caution, headline
from nethash.inference.options import Direction, Level, MotifChoice
from nethash.inference.results import Interval, methods_of
from nethash.inference.subjects.adjusted import ABSOLUTE, I_SQUARED, NEW_SITE
from nethash.inference.subjects.findings import OnTwoScales, with_slopes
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
from nethash.questions.fitting.nuisance import Gathered, Scanners, with_allowed_for
from nethash.questions.fitting.reference import with_batch
from nethash.support.arrays import Mask
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Model, Note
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
    scanners: Scanners = None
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


class TrendAnswer(OnTwoScales):
    """Each feature's slope in the outcome."""

    outcome: str
    size: int = Field(description="How many scans were used.")
    people: int
    outcome_deviation: float = Field(description="The outcome's standard deviation.")
    features: dict[str, FeatureSlope]
    detail: TrendDetail | None = Field(default=None, description="With `feature` only.")
    participants: ParticipantRows = Field(default_factory=list)
    sites: list[SiteShare]


def answer_trend(scope: Scope, request: TrendRequest) -> TrendAnswer:
    records, selected = scope.records, scope.select(request)
    request = with_batch(records, selected.among, request)
    gathered, skipped = gather_trend(records, selected.among, request), list[Note]()
    if request.covariates is None:
        request, skipped = gathered.with_usual_covariates(request)
        if request.covariates:
            gathered = gather_trend(records, selected.among, request)
    for field in (*(request.describe or ()), *(request.scanners or ())):
        records.require_field(field, selected.among)
    gathered = checked_trend(gathered.with_nuisance(request.scanners), request)
    if gathered.scanners or request.scanners:
        request = request.model_copy(update={"scanners": gathered.scanners})
    design, sample = gathered.design, gathered.sample
    positions, scans, names = sample.positions, sample.predictors, sample.names
    warnings = [*sample.notes, *skipped, *gathered.nuisance_notes()]
    found = sample.findings(request.level, request.alternative)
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
    finding = with_allowed_for(found.about_trend(who, request.outcome), gathered.allowed_for())
    slopes = {name: with_slopes(test.model_dump()) for name, test in tests.items()}
    recipe, types = records.index.columns.recipe, design.covariate_types
    return TrendAnswer(
        summary=headline(finding, warnings),
        outcome=request.outcome,
        **found.fields(),
        participants=gathered.participants(request.describe),
        size=len(scans),
        people=people,
        outcome_deviation=scans.tested.std(),
        features={name: FeatureSlope.model_validate(slope) for name, slope in slopes.items()},
        detail=detail,
        sites=scope.shares(selected, used),
        warnings=warnings + selected.warnings,
        methods=methods_of(names.motifs, recipe, request, covariate_types=types),
    )


def checked_trend(gathered: Gathered, request: TrendRequest) -> Gathered:
    """Keeps the scans that the fit can use, with notes of what may mislead in them."""
    sample, notes = without_outliers(gathered.sample, drop=request.drop_outliers)
    records, batch = gathered.records, sample.batch_name
    notes += dropped_block_notes(records, batch, sample.positions, sample.names)
    notes += check_design(sample) + size_notes(sample)
    return replace(gathered, sample=sample.with_notes(notes))


def gather_trend(records: Records, among: Mask, request: TrendRequest) -> Gathered:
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
    sample, cohorts = replace(sample, outcome=request.outcome, notes=notes), {"all": among}
    return Gathered(
        records, design, with_outcome, people.numbers, cohorts, [request.outcome], sample
    )


def _detail(
    sample: Sample, name: str, request: TrendRequest, *, is_absolute: bool = False
) -> TrendDetail:
    close = sample.close_up(name, request.level, request.alternative, is_absolute)
    step = math.ceil(len(close.values) / _MOST_POINTS)
    shown = np.lexsort((close.values, close.tested))[::step]
    outcomes, values = close.tested[shown].tolist(), close.values[shown].tolist()
    slopes = [
        BatchSlope(batch=batch, size=len(tested), slope=slope, interval=interval)
        for batch, tested, slope, interval in close.by_site
    ]
    detail = TrendDetail(feature=name, outcomes=outcomes, values=values, batches=slopes)
    if ":" in name and not is_absolute:
        detail.absolute = _detail(sample, name, request, is_absolute=True)
    return detail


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
