"""A site's entries become its summary of a study: the regression of `cohorts` or `trend`."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from nethash.entries.records import FitCache, Records
from nethash.entries.scope import Scope
from nethash.inference.subjects.adjusted import Predictors, Regression, estimates_of
from nethash.inference.subjects.cohorts import checked_sample
from nethash.inference.subjects.features import FeatureNames
from nethash.inference.subjects.findings import Fitted
from nethash.messages.filters import EACH_ENTRY
from nethash.messages.participants import Group
from nethash.messages.questions import FitOptions
from nethash.messages.studies import (
    SUMMARY_FORMAT,
    Concern,
    Coverage,
    SiteSummary,
    Study,
    SummaryPreview,
)
from nethash.questions.cohorts import (
    CohortsRequest,
    cohort_members,
    gather_sample,
    unused_nuisance_fields,
)
from nethash.questions.fitting.design import Design, default_batch
from nethash.questions.fitting.nuisance import (
    bearable_covariates,
    imbalances,
    is_constant,
    within_scanners,
)
from nethash.questions.fitting.participants import ParticipantTable
from nethash.questions.fitting.site_checks import site_notes
from nethash.questions.trend import TrendRequest, checked_scans
from nethash.studies import checks
from nethash.studies.checks import check_summary
from nethash.studies.site.apart import History, coverage_of, order_of_leaving, trimmed
from nethash.studies.site.describing import Describing
from nethash.studies.site.people import linked, people_at_site
from nethash.studies.site.secret import Secret
from nethash.studies.wording import statement
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import DisclosureError, InputError, LimitError
from nethash.support.models import Note, advice, validated
from nethash.support.words import counted, listed

_CAUSES: dict[str | None, str] = {
    "unknown-field": "field-missing",
    "too-few-entries": "nobody-selected",
}


@dataclass(frozen=True)
class _Fit:
    positions: Ints
    scans: Predictors
    names: FeatureNames
    participants: ParticipantTable
    unused_nuisance: list[str]
    warnings: list[Note]


@dataclass(frozen=True)
class _Asked:
    """What stays the same, whoever is left out."""

    scope: Scope
    study: Study
    options: dict[str, Any]
    people: Mapping[int, str]
    """By position."""
    fewest: int

    @property
    def splits_by_scanner(self) -> bool:
        return bool(self.options["batch"] != self.study.batch)

    @property
    def fields(self) -> list[str]:
        """Those whose values the fit uses."""
        used = self.study.outcome, *(self.options["covariates"] or ())
        return [field for field in self.study.fit_fields if field in used]

    def labels(self, positions: Ints) -> list[str]:
        return [self.people[position] for position in positions.tolist()]

    def participants_with(
        self, participants: ParticipantTable, scans: Predictors
    ) -> ParticipantTable:
        """Counts people as the fit does. Those whom it did not use go by the site's labels."""
        number_of = dict(zip(self.labels(participants.used), scans.people.tolist(), strict=True))
        people = np.full(len(participants.records), -1)
        for position, label in self.people.items():
            people[position] = number_of.setdefault(label, len(scans) + len(number_of))
        return replace(participants, people=people)

    def with_known_people(self, positions: Ints, scans: Predictors) -> Predictors:
        """The fit needs them too, since one person's scans would make its errors too small."""
        return replace(scans, people=linked([scans.people.tolist(), self.labels(positions)]))


def preview_of(
    scope: Scope, study: Study, site: str, own: Mask, history: History, fewest: int
) -> SummaryPreview:
    """Summarises the site's entries, which `own` marks. Every route to a summary comes by here."""
    checks.require_intact(study)
    checks.require_lawful(fewest)
    people = people_at_site(scope.records, own, study)
    scope = as_declared_by(study, scope)
    with _as_cause_of_refusal():
        among, warnings = own_selection(scope.records, study, own)
        asked = _Asked(scope, study, fit_options(scope.records, study, among), people, fewest)
        asked = _simplified(asked, among) if study.may_simplify else asked
        fit, regression, coverage, left_out = _fit_apart(asked, among, history)
        features, feature_notes = _features(scope.records, fit, regression)
    warnings += fit.warnings + feature_notes + _left_out_notes(asked, left_out)
    describing = Describing(
        asked.participants_with(fit.participants, fit.scans), coverage, history.earlier, fewest
    )
    participants = describing.groups(study.described_fields)
    warnings += _omitted_notes(study, participants.values())
    uneven = imbalances(scope.records, fit.positions, fit.scans, fit.unused_nuisance)
    uneven = {field: own for field, own in uneven.items() if describing.admits_check_of(field)}
    codes, cohorts = {note.code for note in warnings}, _cohorts_in(study, fit.scans)
    covariates = dict.fromkeys(study.covariates or ())
    constant = [field for field in covariates if is_constant(scope.records, field, fit.positions)]
    fields = {
        "format": SUMMARY_FORMAT,
        "study": study.digest,
        "site": site,
        "recipe": study.hashing.recipe,
        "people": {name: _count(fit.scans, cohort) for name, cohort in cohorts.items()},
        "left_out": checks.as_range(len(set(asked.labels(left_out)))),
        "information": regression.information,
        "freedom": regression.freedom,
        "constant_covariates": constant,
        "skipped_covariates": [f for f in covariates if f not in (*asked.fields, *constant)],
        "concerns": [code for code in get_args(Concern) if code in codes],
        "features": features,
        "participants": participants,
        "imbalances": uneven,
    }
    check_summary(study, summary := validated(SiteSummary, fields))
    return SummaryPreview(
        statement=statement(study, summary),
        summary=summary,
        warnings=[*map(_with_the_sites_remedy, warnings)],
        coverage=describing.coverage,
    )


def first_summary(scope: Scope, study: Study, site: str) -> SiteSummary:
    """For made-up people only, since it heeds no earlier summary."""
    everyone, nothing = np.ones(len(scope.records), bool), History([], Secret(b""))
    return preview_of(scope, study, site, everyone, nothing, checks.FEWEST_PEOPLE).summary


def as_declared_by(study: Study, scope: Scope) -> Scope:
    """A study is read by the fields that it was made with, whatever has been declared since."""
    metadata = scope.records.metadata.declaring(study.fields or {})
    scope = copy.copy(scope)
    scope.records = replace(scope.records, metadata=metadata, fits=FitCache())
    return scope


@contextmanager
def _as_cause_of_refusal() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not (error.refusal or isinstance(error, LimitError)):
            error.reason = _CAUSES.get(error.reason, "cannot-be-fitted")
        raise


def _simplified(asked: _Asked, among: Mask) -> _Asked:
    """Keeps as many of the default covariates as the rules for a summary allow."""

    def has_room(scans: Predictors, regression: Regression) -> bool:
        try:
            _require_room(asked, scans, regression)
        except InputError:
            return False
        return True

    bare = _checked_fit(replace(asked, options=asked.options | {"covariates": []}), among)[0]
    options, _ = bearable_covariates(
        asked.scope.records, FitOptions(**asked.options), bare.positions, bare.scans, has_room
    )
    return replace(asked, options=asked.options | options)


def _require_room(asked: _Asked, scans: Predictors, regression: Regression) -> None:
    bearing, cohorts = regression.bears_on_estimate, _cohorts_in(asked.study, scans).values()
    checks.require_people([_count(scans, cohort & bearing) for cohort in cohorts], asked.fewest)
    if not regression.is_testable:
        raise InputError(f"The estimate rests on one person's scans here. {checks.DECLINE}")
    checks.require_room(len(set(scans.people)), regression.columns, regression.freedom)


def _fit_apart(
    asked: _Asked, among: Mask, history: History
) -> tuple[_Fit, Regression, Coverage, Ints]:
    """Also gives the positions that it left out. Each new fit can change who bears on it."""
    fit, regression, coverage = _checked_fit(asked, among)
    rank, rest = order_of_leaving(coverage, history.secret), among.copy()
    while trimming := trimmed(coverage, history.earlier, rank, asked.fewest):
        rest[fit.positions[~trimming.kept]] = False
        try:
            fit, regression, coverage = _checked_fit(asked, rest)
        except InputError:
            raise DisclosureError(
                f"This summary differs by only a few people from one that was given for the study "
                f"{trimming.study}, and too few would remain if enough were left out to hide them. "
                "The site can decline, or answer once it has more people.",
                reason="near-earlier-summary",
            ) from None
    return fit, regression, coverage, np.flatnonzero(among & ~rest)


def _checked_fit(asked: _Asked, among: Mask) -> tuple[_Fit, Regression, Coverage]:
    study = asked.study
    fit = (_trend if study.outcome else _cohorts)(asked, among)
    regression, cohorts = Regression(fit.scans), _cohorts_in(study, fit.scans).values()
    _require_room(asked, fit.scans, regression)
    bearing = regression.bears_on_estimate
    records, people = asked.scope.records, asked.labels(fit.positions)
    coverage = coverage_of(records, fit.positions, people, asked.fields, cohorts, bearing)
    return fit, regression, coverage


def _count(scans: Predictors, chosen: Mask) -> int:
    return len(np.unique(scans.people[chosen]))


def _left_out_notes(asked: _Asked, positions: Ints) -> list[Note]:
    """It names nobody, since whoever knew the padding could subtract it."""
    people = counted(len(set(asked.labels(positions))), "person", "people")
    message = (
        f"Scans of {people} are left out, so that this summary differs from every earlier one by "
        f"nobody or by at least {asked.fewest} people."
    )
    return [Note(code="people-left-out", message=message)] if len(positions) else []


def _omitted_notes(study: Study, groups: Iterable[Group]) -> list[Note]:
    given = {field for group in groups for field in (*group.numbers, *group.categories)}
    fields = [field for field in study.described_fields if field not in given]
    message = (
        f"The summary does not describe {listed(fields)}. Too few people have that, a few lack it, "
        "or its values have changed since an earlier summary."
    )
    return (
        [Note(code="not-described", message=message, values={"fields": fields})] if fields else []
    )


def _with_the_sites_remedy(note: Note) -> Note:
    """A site cannot change a study's options."""
    if note.code != "outliers":
        return note
    return advice(note.code, str(note.cause), "Check those scans before you agree.", **note.values)


def own_selection(records: Records, study: Study, among: Mask) -> tuple[Mask, list[Note]]:
    if not among.any():
        raise InputError(
            "The site has no entries to answer from. Name its folder or hash file.",
            reason="too-few-entries",
        )
    among, notes = records.filtered(study.filter or {}, among)
    if not among.any():
        hint = notes[0].message if notes else checks.DECLINE
        raise InputError(f"No entry passes the study's filter. {hint}", reason="too-few-entries")
    return among, notes


def fit_options(records: Records, study: Study, among: Mask) -> dict[str, Any]:
    """The study's options. A site with one scanner or one scan each may lack a field for them."""

    def if_held(field: str | None) -> str | None:
        return field if field and records.grouping(field).groups[among].any() else None

    options = {name: getattr(study, name) for name in FitOptions.model_fields}
    batch = if_held(study.batch) or default_batch(records, among, study.fit_fields)
    person = study.person if study.person == EACH_ENTRY else if_held(study.person)
    if study.may_simplify:
        options["covariates"] = [*filter(if_held, study.covariates or ())]
    return options | {"batch": batch, "person": person}


def _cohorts(asked: _Asked, among: Mask) -> _Fit:
    records, study = asked.scope.records, asked.study
    sides = {"a": study.a, "b": study.b, "method": "adjusted"}
    request = validated(CohortsRequest, sides | asked.options | _terms(study))
    for cohort in (request.a, request.b):
        members, notes = records.filtered(cohort, among)
        if not members.any():
            hints = "".join(f"{note.message} " for note in notes)
            raise DisclosureError(
                f"One cohort holds nobody here. {hints}{checks.DECLINE}", reason="too-few-people"
            )
    in_a, in_b = cohort_members(asked.scope, request, among)
    checks.require_people([int(in_a.sum()), int(in_b.sum())], asked.fewest)
    design = Design(records, in_a | in_b, request, is_regression=True)
    sample = gather_sample(records, design, in_a, in_b, request)
    sample = replace(
        sample, predictors=asked.with_known_people(sample.positions, sample.predictors)
    )
    checks.require_people(sample.people, asked.fewest)
    unused_nuisance = unused_nuisance_fields(request, records, sample, in_a, in_b)
    splitting = unused_nuisance if asked.splits_by_scanner else []
    scans, _ = within_scanners(records, sample.positions, sample.predictors, splitting)
    sample = replace(sample, predictors=scans)
    sample, names, warnings = checked_sample(sample, request)
    warnings += site_notes(records, design, sample.positions, names)
    warnings += [
        note for side in (study.a, study.b) for note in records.filter_cautions(side, among)
    ]
    participants = ParticipantTable(
        records, design, records.ids, {"a": in_a, "b": in_b}, sample.positions, sample.outlying
    )
    return _Fit(sample.positions, sample.predictors, names, participants, unused_nuisance, warnings)


def _trend(asked: _Asked, among: Mask) -> _Fit:
    checks.require_people([int(among.sum())], asked.fewest)
    request = TrendRequest(outcome=str(asked.study.outcome), **asked.options, **_terms(asked.study))
    checked = checked_scans(
        asked.scope.records, among, request, splits_by_scanner=asked.splits_by_scanner
    )
    positions, names = checked.fitted.positions, checked.fitted.names
    scans = asked.with_known_people(positions, checked.fitted.scans)
    return _Fit(
        positions, scans, names, checked.participants, checked.unused_nuisance, checked.warnings
    )


def _terms(study: Study) -> dict[str, Any]:
    return {"motifs": study.hashing.motifs, "drop_outliers": study.drop_outliers}


def _cohorts_in(study: Study, scans: Predictors) -> dict[str, Mask]:
    if study.outcome:
        return {"all": np.ones(len(scans), bool)}
    return {"a": scans.tested > 0, "b": scans.tested == 0}


def _features(
    records: Records, fit: _Fit, regression: Regression
) -> tuple[dict[str, dict[str, Any]], list[Note]]:
    """Only those that every scan has. Any other would summarise a slightly smaller cohort."""
    values = records.features.values(fit.positions, fit.names)
    lacking = np.isnan(values)
    is_whole, is_partial = ~lacking.any(axis=0), lacking.any(axis=0) & ~lacking.all(axis=0)
    names = np.array(fit.names.all)[is_whole].tolist()
    whole: Floats = values[:, is_whole]
    if not (features := _three_numbers(fit.scans, regression, names, whole)):
        raise InputError("No feature varies among these scans. Check that they are not copies.")
    shares = Fitted(records.features, fit.positions, fit.names, fit.scans).density_shares()
    for name, own in _three_numbers(fit.scans, regression, names, whole * shares[:, None]).items():
        if ":" in name and name in features:
            features[name]["absolute"] = own
    if not is_partial.any():
        return features, []
    culprits = [
        records.names[k] for k in fit.positions[lacking[:, is_partial].any(axis=1)].tolist()
    ]
    message = (
        f"The summary leaves out {counted(int(is_partial.sum()), 'feature')} that some scans lack: "
        f"{listed(culprits, 5)}. Hash every scan with the same systems, or leave those scans out."
    )
    return features, [
        Note(code="features-left-out", message=message, values={"names": culprits[:5]})
    ]


def _three_numbers(
    scans: Predictors, regression: Regression, names: list[str], values: Floats
) -> dict[str, dict[str, Any]]:
    deviations = dict(zip(names, regression.deviations(values).tolist(), strict=True))
    return {
        name: {
            "estimate": float(own.value),
            "standard_error": float(own.error),
            "deviation": deviations[name],
        }
        for name, own in estimates_of(scans, [(names, values)]).items()
    }
