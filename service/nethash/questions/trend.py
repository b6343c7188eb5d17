"""How the features change with a number, such as a symptom score, a dose or age."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from nethash.entries.people import people_among
from nethash.entries.records import Records
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.inference.cautions import caution, headline
from nethash.inference.columns import NODES
from nethash.inference.options import Direction, Level, MotifChoice
from nethash.inference.results import Interval, MethodsUsed, Summary, full_pvalue, methods_of
from nethash.inference.subjects.adjusted import (
    ABSOLUTE,
    I_SQUARED,
    NEW_SITE,
    FeatureDifference,
    Predictors,
    Regression,
    adjusted_differences,
)
from nethash.inference.subjects.cohorts import MOST_BLOCKS
from nethash.inference.subjects.features import FeatureNames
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
from nethash.inference.subjects.residuals import largest_batches
from nethash.inference.subjects.sample import (
    check_design,
    dominant_outliers,
    left_out_notes,
    outlier_note,
)
from nethash.messages.entries import SiteShare
from nethash.messages.participants import Described, ParticipantRows
from nethash.messages.questions import FitOptions, Selection
from nethash.questions import Question
from nethash.questions.fitting.design import Design
from nethash.questions.fitting.nuisance import (
    bearable_covariates,
    nuisance_fields,
    unused_nuisance_notes,
    usual_covariates,
    with_allowed_for,
    within_scanners,
)
from nethash.questions.fitting.participants import ParticipantTable
from nethash.questions.fitting.reference import with_batch
from nethash.questions.fitting.site_checks import dropped_block_notes, site_notes
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.choices import Alternative
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Model, Note, Tabular
from nethash.support.words import counted, feature_key, people_and_scans

_FEW_PEOPLE, _LITTLE_FREEDOM = 10, 3
_MOST_POINTS = 1000
_UNEQUAL_SIZES = 0.01  # in log size, over one standard deviation of the outcome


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
    request, skipped = _with_usual_covariates(
        records, selected.among, with_batch(records, selected.among, request)
    )
    for field in request.describe or ():
        records.require_field(field, selected.among)
    checked = checked_scans(records, selected.among, request, splits_by_scanner=splits_by_scanner)
    design, fitted, warnings = checked.design, checked.fitted, checked.warnings + skipped
    positions, scans, names = fitted.positions, fitted.scans, fitted.names
    warnings += unused_nuisance_notes(
        records, design, positions, scans, checked.unused_nuisance, request.outcome
    )
    found = fitted.findings(design.batch_name, request.level, request.alternative)
    tests = found.features
    people = len(np.unique(scans.people))
    are_people = people < len(scans) or records.profiles.has_profile(positions).any()
    units = ("person", "people") if are_people else ("network", "networks")
    warnings += _weakness_notes(scans, tests, request.outcome, units[1])
    if not tests.keys() & set(names.blocks):
        warnings.append(caution("few-features"))
    detail = None
    if request.feature:
        feature = feature_key(request.feature, tests)
        column = records.features.column(positions, names, feature)
        detail = _detail(feature, column, scans, design, request)
        if ":" in feature:
            column = column * fitted.density_shares()[:, None]
            detail.absolute = _detail(feature, column, scans, design, request)
    scope.audit_shown(positions)
    used = np.zeros(len(records), bool)
    used[positions] = True
    who = counted(people, *units)
    who = people_and_scans(people, len(scans)) if people < len(scans) else who
    finding = trend_finding(who, request.outcome, found, request.alternative)
    batch = design.batch if np.ptp(scans.site_numbers) else None
    finding = with_allowed_for(finding, [*(request.covariates or ()), batch, *checked.scanners])
    described = [request.outcome, *(request.covariates or ()), *(request.describe or ())]
    return TrendAnswer(
        summary=headline(finding, warnings),
        outcome=request.outcome,
        pvalue=found.pvalue,
        **found.fields(),
        participants=checked.participants.table(described),
        size=len(scans),
        people=people,
        outcome_deviation=scans.tested.std(),
        features={
            name: FeatureSlope.model_validate(with_slopes(test.model_dump()))
            for name, test in tests.items()
        },
        detail=detail,
        sites=scope.shares(selected, used),
        warnings=warnings + selected.warnings,
        methods=methods_of(
            names.motifs,
            records.index.columns.recipe,
            request,
            covariate_types=design.covariate_types,
            scanners=checked.scanners or None,
        ),
    )


def _with_usual_covariates(
    records: Records, among: Mask, request: TrendRequest
) -> tuple[TrendRequest, list[Note]]:
    stored = records.metadata.field_counts(np.flatnonzero(among)).keys() - {request.batch}
    usual = usual_covariates(stored, records.fields, [request.outcome])
    if request.covariates is not None or not usual:
        return request, []
    _, participants, bare, _ = _scans(records, among, request)
    wanted = request.model_copy(update={"covariates": usual})
    options, notes = bearable_covariates(records, wanted, participants.used, bare)
    return request.model_copy(update=options), notes


class CheckedScans(NamedTuple):
    design: Design
    fitted: Fitted
    participants: ParticipantTable
    unused_nuisance: list[str]
    """The nuisance fields that the request does not use."""
    scanners: list[str]
    """Those of them by which the batches were split."""
    warnings: list[Note]


def checked_scans(
    records: Records, among: Mask, request: TrendRequest, *, splits_by_scanner: bool
) -> CheckedScans:
    """Returns the scans that the fit can use, their features, and what may mislead in them."""
    design, participants, scans, warnings = _scans(records, among, request)
    gathered, used = participants.used, [design.batch, *(request.covariates or ())]
    unused_nuisance = nuisance_fields(records, gathered, [request.outcome], used)
    splitting = unused_nuisance if splits_by_scanner else []
    scans, scanners = within_scanners(records, gathered, scans, splitting)
    names = records.features.names(gathered, request.motifs, MOST_BLOCKS)
    positions, scans, outlier_notes = _without_outliers(records, gathered, scans, names, request)
    warnings += outlier_notes + dropped_block_notes(records, design.batch, positions, names)
    warnings += check_design(scans, design.batch, design.column_names, request.outcome)
    warnings += _size_notes(records, positions, scans, request.outcome)
    participants = replace(participants, used=positions, outlying=np.setdiff1d(gathered, positions))
    fitted = Fitted(records.features, positions, names, scans)
    return CheckedScans(design, fitted, participants, unused_nuisance, scanners, warnings)


def _scans(
    records: Records, among: Mask, request: TrendRequest
) -> tuple[Design, ParticipantTable, Predictors, list[Note]]:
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
    with_outcome = Design(
        records,
        among,
        request.model_copy(update={"covariates": fields, "covariate_types": types}),
        is_regression=True,
    )
    people = people_among(records, among, request.person, for_a_test=True)
    complete = among & with_outcome.complete
    distinct = people.distinct(complete)
    positions = records.in_id_order(distinct)
    positions = positions[with_outcome.batches(positions) != NO_BATCH]
    outcomes = with_outcome.numbers(positions).get(request.outcome)
    if outcomes is None:
        raise InputError(
            f"The outcome {request.outcome} is not mostly numbers. To compare its groups, use "
            "cohorts."
        )
    if len(np.unique(outcomes)) < 2:
        raise InputError(
            f"{request.outcome} does not vary among these entries. Widen the selection."
        )
    notes = with_outcome.incomplete_notes(among)
    notes += people.copy_notes(records, complete, distinct, with_outcome.batch)
    notes += left_out_notes(int(distinct.sum()) - len(positions), int(distinct.sum()))
    notes += site_notes(records, with_outcome, positions, records.features.names(positions))
    design = Design(records, complete, request, is_regression=True)
    notes += design.cautions
    batches, covariates = design.batches(positions), design.covariates(positions)
    scans = Predictors(outcomes, batches, people.numbers[positions], covariates, design.nonlinear)
    participants = ParticipantTable(
        records, with_outcome, people.numbers, {"all": among}, positions, positions[:0]
    )
    return design, participants, scans, notes


def _without_outliers(
    records: Records, positions: Ints, scans: Predictors, names: FeatureNames, request: TrendRequest
) -> tuple[Ints, Predictors, list[Note]]:
    """The scans above and below the outcome's mean serve as the check's two cohorts."""
    halves = replace(
        scans,
        tested=(scans.tested > scans.tested.mean()).astype(float),
        covariates=np.column_stack([scans.covariates, scans.tested]),
        nonlinear=np.append(scans.nonlinear, False),
    )
    parts = (values for _, values in records.features.in_parts(positions, names))
    if not (found := dominant_outliers(parts, halves)).any():
        return positions, scans, []
    named = [records.names[position] for position in positions[found].tolist()]
    notes = [outlier_note(named, dropped=request.drop_outliers)]
    if not request.drop_outliers:
        return positions, scans, notes
    only_naming = request.model_copy(update={"drop_outliers": False})
    positions, scans = positions[~found], scans.take(~found)
    return (
        positions,
        scans,
        notes + _without_outliers(records, positions, scans, names, only_naming)[2],
    )


def _weakness_notes(
    scans: Predictors, tests: Mapping[str, FeatureDifference], outcome: str, units: str
) -> list[Note]:
    freedom = max((test.freedom or 0 for test in tests.values()), default=np.inf)
    if len(np.unique(scans.people)) >= _FEW_PEOPLE and freedom >= _LITTLE_FREEDOM:
        return []
    message = f"The slope rests on very few {units}, or on a few extreme values of {outcome}."
    return [
        Doubt(
            code="few-people",
            message=message,
            reason=f"it rests on few {units}",
            values={"outcome": outcome},
        )
    ]


def _size_notes(records: Records, positions: Ints, scans: Predictors, outcome: str) -> list[Note]:
    log_nodes = np.log(records.index.columns.data[NODES, positions])[:, None]
    growth = Regression(scans.with_covariates([])).fit(log_nodes)[0][0]
    if abs(growth) * scans.tested.std() < _UNEQUAL_SIZES:
        return []
    reason = f"the networks' size changes with {outcome}"
    message = f"Since {reason}, two atlases alone can fake a trend. Give the atlas as batch."
    return [
        Doubt(code="unequal-sizes", message=message, reason=reason, values={"outcome": outcome})
    ]


def _detail(
    name: str, column: Floats, scans: Predictors, design: Design, request: TrendRequest
) -> TrendDetail:
    holders = ~np.isnan(column[:, 0])
    column, scans = column[holders], scans.take(holders)
    (slope,), residuals = Regression(scans).fit(column)
    values = column.mean() + slope * (scans.tested - scans.tested.mean()) + residuals[:, 0]
    shown = np.lexsort((values, scans.tested))[:: -(-len(values) // _MOST_POINTS)]
    slopes = []
    for batch in largest_batches(scans.site_numbers, design.batch_name):
        within = scans.site_numbers == batch
        own = [(["own"], column[within])]
        test = adjusted_differences(
            scans.take(within), own, request.level, request.alternative
        ).get("own")
        slopes.append(
            BatchSlope(
                batch=design.batch_name(batch),
                size=int(within.sum()),
                slope=test.difference if test else None,
                interval=test.interval if test else None,
            )
        )
    outcomes = scans.tested[shown].tolist()
    return TrendDetail(
        feature=name, outcomes=outcomes, values=values[shown].tolist(), batches=slopes
    )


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
