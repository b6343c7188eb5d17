"""A site's entries become its summary of a study: the regression of `cohorts` or `trend`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from nethash.answers.design import Design, default_batch
from nethash.answers.records import Records
from nethash.answers.scope import Scope
from nethash.answers.site_checks import site_notes
from nethash.arrays import Floats, Ints, Mask
from nethash.errors import DisclosureError, InputError
from nethash.inference.cautions import DROP_OUTLIERS
from nethash.inference.subjects.adjusted import Predictors, Regression, adjusted_differences
from nethash.inference.subjects.cohorts import checked_sample
from nethash.inference.subjects.features import FeatureNames
from nethash.messages.filters import EACH_ENTRY
from nethash.messages.questions import FitOptions
from nethash.messages.studies import (
    SUMMARY_FORMAT,
    Concern,
    SiteSummary,
    Study,
    SummaryPreview,
)
from nethash.models import Note, counted, listed, validated
from nethash.questions.cohorts import CohortsRequest, cohort_members, gather_sample
from nethash.questions.trend import TrendRequest, checked_scans
from nethash.studies import rules
from nethash.studies.checks import check_summary
from nethash.studies.coverage import coverage_of, own_labels
from nethash.studies.words import statement


@dataclass(frozen=True)
class _Fit:
    design: Design
    positions: Ints
    scans: Predictors
    names: FeatureNames
    warnings: list[Note]


def preview_of(
    scope: Scope, study: Study, site: str, among: Mask, fewest: int = rules.FEWEST_PEOPLE
) -> SummaryPreview:
    """Summarises the site's entries, which `among` marks. It does not know of earlier summaries."""
    rules.require_intact(study)
    records = scope.records
    among, warnings = own_selection(records, study, among)
    options = fit_options(records, study, among)
    fit = (_trend if study.outcome else _cohorts)(scope, study, among, options, fewest)
    regression, labels = Regression(fit.scans), np.array(own_labels(records, fit.positions))

    def count(scans: Mask) -> int:
        """The study's way to tell people apart must not make more of them than the site's own."""
        return min(len(np.unique(people[scans])) for people in (fit.scans.people, labels))

    cohorts = _cohorts_in(study, fit.scans)
    bearing = regression.bears_on_estimate
    rules.require_people([count(cohort & bearing) for cohort in cohorts.values()], fewest)
    rules.require_room(count(np.ones_like(bearing)), regression.columns, regression.freedom)

    features, feature_notes = _features(records, fit, regression)
    warnings += fit.warnings + feature_notes
    codes = {note.code for note in warnings}
    fields = {
        "format": SUMMARY_FORMAT,
        "study": study.digest,
        "site": site,
        "recipe": study.hashing.recipe,
        "people": {name: len(set(fit.scans.people[own])) for name, own in cohorts.items()},
        "information": regression.information,
        "freedom": regression.freedom,
        "constant_covariates": _constant(records, fit.positions, study.covariates or ()),
        "concerns": [code for code in get_args(Concern) if code in codes],
        "features": features,
    }
    check_summary(study, summary := validated(SiteSummary, fields))
    return SummaryPreview(
        statement=statement(study, summary),
        summary=summary,
        warnings=[*map(_with_the_sites_remedy, warnings)],
        coverage=coverage_of(records, fit.positions, study.fit_fields, cohorts.values(), bearing),
    )


def _with_the_sites_remedy(note: Note) -> Note:
    """A site cannot change a study's options."""
    message = note.message.replace(DROP_OUTLIERS, "Check those scans before you agree.")
    return Note(code=note.code, message=message)


def own_selection(records: Records, study: Study, among: Mask) -> tuple[Mask, list[Note]]:
    if not among.any():
        raise InputError("The site has no entries to answer from. Name its folder or hash file.")
    among, notes = records.filtered(study.filter or {}, among)
    if not among.any():
        hint = notes[0].message if notes else "The site can only decline."
        raise InputError(f"No entry passes the study's filter. {hint}")
    return among, notes


def fit_options(records: Records, study: Study, among: Mask) -> dict[str, Any]:
    """The study's options. A site with one scanner or one scan each may lack a field for them."""

    def if_held(field: str | None) -> str | None:
        return field if field and records.grouping(field).groups[among].any() else None

    options = {name: getattr(study, name) for name in FitOptions.model_fields}
    batch = if_held(study.batch) or default_batch(records, among, study.fit_fields)
    person = study.person if study.person == EACH_ENTRY else if_held(study.person)
    return options | {"batch": batch, "person": person}


def _cohorts(scope: Scope, study: Study, among: Mask, options: dict[str, Any], fewest: int) -> _Fit:
    records, terms = scope.records, _terms(study)
    request = CohortsRequest(
        a=study.a or {}, b=study.b or {}, method="adjusted", **options, **terms
    )
    for cohort in (request.a, request.b):
        members, notes = records.filtered(cohort, among)
        if not members.any():
            hints = "".join(f"{note.message} " for note in notes)
            raise DisclosureError(f"One cohort holds nobody here. {hints}{rules.DECLINE}")
    in_a, in_b = cohort_members(scope, request, among)
    rules.require_people([int(in_a.sum()), int(in_b.sum())], fewest)
    design = Design(records, in_a | in_b, request, is_regression=True)
    sample = gather_sample(records, design, in_a, in_b, request)
    rules.require_people(sample.people, fewest)
    sample, names, warnings = checked_sample(sample, request)
    warnings += site_notes(records, design, sample.positions, names)
    warnings += [
        note for side in (study.a, study.b) for note in records.filter_cautions(side, among)
    ]
    return _Fit(design, sample.positions, sample.predictors, names, warnings)


def _trend(scope: Scope, study: Study, among: Mask, options: dict[str, Any], fewest: int) -> _Fit:
    rules.require_people([int(among.sum())], fewest)
    request = TrendRequest(outcome=str(study.outcome), **options, **_terms(study))
    return _Fit(*checked_scans(scope.records, among, request))


def _terms(study: Study) -> dict[str, Any]:
    return {"motifs": study.hashing.motifs, "drop_outliers": study.drop_outliers}


def _cohorts_in(study: Study, scans: Predictors) -> dict[str, Mask]:
    if study.outcome:
        return {"all": np.ones(len(scans), bool)}
    return {"a": scans.tested > 0, "b": scans.tested == 0}


def _features(
    records: Records, fit: _Fit, regression: Regression
) -> tuple[dict[str, dict[str, float]], list[Note]]:
    """Only those that every scan has. Any other would summarise a slightly smaller cohort."""
    values = records.features.values(fit.positions, fit.names)
    lacking = np.isnan(values)
    is_whole, is_partial = ~lacking.any(axis=0), lacking.any(axis=0) & ~lacking.all(axis=0)
    names = np.array(fit.names.all)[is_whole].tolist()
    whole: Floats = values[:, is_whole]
    tests = adjusted_differences(fit.scans, [(names, whole)], 0.95, "two-sided")
    if not tests:
        raise InputError("No feature varies among these scans. Check that they are not copies.")
    deviations = dict(zip(names, regression.deviations(whole).tolist(), strict=True))
    features = {
        name: {
            "estimate": test.difference,
            "standard_error": test.standard_error,
            "deviation": deviations[name],
        }
        for name, test in tests.items()
    }
    if not is_partial.any():
        return features, []
    culprits = [
        records.names[k] for k in fit.positions[lacking[:, is_partial].any(axis=1)].tolist()
    ]
    message = (
        f"The summary leaves out {counted(int(is_partial.sum()), 'feature')} that some scans lack: "
        f"{listed(culprits, 5)}. Hash every scan with the same systems, or leave those scans out."
    )
    return features, [Note(code="features-left-out", message=message)]


def _constant(records: Records, positions: Ints, covariates: Sequence[str]) -> list[str]:
    return [
        name
        for name in dict.fromkeys(covariates)
        if np.ptp(records.grouping(name).groups[positions]) == 0
    ]
