"""A site's entries become its summary of a study: the regression of `cohorts` or `trend`."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from nethash.entries.records import FitCache, Records
from nethash.entries.scope import Scope
from nethash.inference.subjects.adjusted import Predictors, estimates_of
from nethash.inference.subjects.cohorts import checked_sample
from nethash.inference.subjects.sample import Sample
from nethash.messages.filters import EACH_ENTRY
from nethash.messages.questions import FitOptions
from nethash.messages.studies import (
    SUMMARY_FORMAT,
    Concern,
    Coverage,
    SiteSummary,
    Study,
    SummaryPreview,
)
from nethash.questions.cohorts import CohortsRequest, cohort_members, gather_cohorts
from nethash.questions.fitting.design import default_batch, has_one_value, site_notes
from nethash.questions.fitting.nuisance import Gathered, bearable_covariates
from nethash.questions.trend import TrendRequest, checked_trend, gather_trend
from nethash.studies import checks
from nethash.studies.site.apart import History, Secret, coverage_of, order_of_leaving, trimmed
from nethash.studies.site.people import Describing, linked, people_at_site
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import DisclosureError, InputError, LimitError
from nethash.support.models import Note, validated
from nethash.support.words import counted, listed

_PEOPLE_PER_COLUMN = 3
_DECLINE = "The site can only decline."
_CAUSES = {"unknown-field": "field-missing", "too-few-entries": "nobody-selected"}


def preview_of(
    scope: Scope, study: Study, site: str, own: Mask, history: History, fewest: int
) -> SummaryPreview:
    """Summarises the site's entries, which `own` marks. Every route to a summary comes by here."""
    checks.require_intact(study)
    if fewest < checks.FEWEST_PEOPLE:
        raise InputError(
            f"minimum_people cannot be under {checks.FEWEST_PEOPLE}. Give that or more."
        )
    people = people_at_site(scope.records, own, study)
    scope = as_declared_by(study, scope)
    records = scope.records
    try:
        among, warnings = own_selection(records, study, own)
        fitting = _Fitting(scope, study, fit_options(records, study, among), people, fewest)
        if study.may_simplify:
            fitting = fitting.simplified(among)
        fit, coverage, left_out = fitting.fit_apart(among, history)
        features, feature_notes = _features(fit.sample)
    except InputError as error:
        if not (error.refusal or isinstance(error, LimitError)):
            error.reason = _CAUSES.get(str(error.reason), "cannot-be-fitted")
        raise
    warnings += [*map(_with_the_sites_remedy, fit.sample.notes), *feature_notes]
    if left_out:  # it names nobody, since whoever knew the padding could subtract it
        message = (
            f"Scans of {counted(left_out, 'person', 'people')} are left out, so that this summary "
            f"differs from every earlier one by nobody or by at least {fewest} people."
        )
        warnings.append(Note(code="people-left-out", message=message))

    describing = Describing(fitting.with_everyone_linked(fit), coverage, history.earlier, fewest)
    groups = describing.groups(study.described_fields)
    given = {field for group in groups.values() for field in (*group.numbers, *group.categories)}
    if omitted := [field for field in study.described_fields if field not in given]:
        message = (
            f"The summary does not describe {listed(omitted)}. Too few people have that, a few "
            "lack it, or its values have changed since an earlier summary."
        )
        warnings.append(Note(code="not-described", message=message, values={"fields": omitted}))
    uneven = {f: own for f, own in fit.imbalances().items() if describing.admits_check_of(f)}

    scans, codes = fit.sample.predictors, {note.code for note in warnings}
    covariates, cohorts = dict.fromkeys(study.covariates or ()), fitting.cohorts_in(scans)
    constant = [field for field in covariates if has_one_value(records, field, fit.used)]
    fields = {
        "format": SUMMARY_FORMAT,
        "study": study.digest,
        "site": site,
        "recipe": study.hashing.recipe,
        "people": {name: len(set(scans.people[cohort])) for name, cohort in cohorts.items()},
        "left_out": checks.as_range(left_out),
        "information": scans.regression.information,
        "freedom": scans.regression.freedom,
        "constant_covariates": constant,
        "skipped_covariates": [f for f in covariates if f not in (*fitting.fields, *constant)],
        "concerns": [code for code in get_args(Concern) if code in codes],
        "features": features,
        "participants": groups,
        "imbalances": uneven,
    }
    checks.check_summary(study, summary := validated(SiteSummary, fields))
    return SummaryPreview(
        statement=checks.statement(study, summary),
        summary=summary,
        warnings=warnings,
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


def own_selection(records: Records, study: Study, among: Mask) -> tuple[Mask, list[Note]]:
    if not among.any():
        raise InputError(
            "The site has no entries to answer from. Name its folder or hash file.",
            reason="too-few-entries",
        )
    among, notes = records.filtered(study.filter or {}, among)
    if not among.any():
        hint = notes[0].message if notes else _DECLINE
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


@dataclass(frozen=True)
class _Fitting:
    """Fits a study on any of a site's entries, and refuses a fit that could show a few people."""

    scope: Scope
    study: Study
    options: dict[str, Any]
    people: Mapping[int, str]
    """By position."""
    fewest: int

    @property
    def fields(self) -> list[str]:
        """Those whose values the fit uses."""
        used = self.study.outcome, *(self.options["covariates"] or ())
        return [field for field in self.study.fit_fields if field in used]

    def cohorts_in(self, scans: Predictors) -> dict[str, Mask]:
        if self.study.outcome:
            return {"all": np.ones(len(scans), bool)}
        return {"a": scans.tested > 0, "b": scans.tested == 0}

    def with_everyone_linked(self, fit: Gathered) -> Gathered:
        """Counts people as the fit does. Those whom it did not use go by the site's labels."""
        numbers, people = fit.sample.predictors.people.tolist(), np.full(len(fit.records), -1)
        number_of = dict(zip(self._labels(fit.used), numbers, strict=True))
        for position, label in self.people.items():
            people[position] = number_of.setdefault(label, len(people) + position)
        return replace(fit, people=people)

    def simplified(self, among: Mask) -> "_Fitting":
        """Keeps as many of the default covariates as the rules for a summary allow."""

        def has_room(scans: Predictors) -> bool:
            try:
                self._require_room(scans)
            except InputError:
                return False
            return True

        bare = replace(self, options=self.options | {"covariates": []})._fit(among).sample
        wanted = FitOptions(**self.options)
        options, _ = bearable_covariates(self.scope.records, wanted, bare, has_room)
        return replace(self, options=self.options | options)

    def fit_apart(self, among: Mask, history: History) -> tuple[Gathered, Coverage, int]:
        """Also counts the people whom it left out. Each new fit can change who bears on it."""
        fit, rest = self._fit(among), among.copy()
        coverage = self._coverage(fit)
        rank = order_of_leaving(coverage, history.secret)
        while trimming := trimmed(coverage, history.earlier, rank, self.fewest):
            kept, earlier_study = trimming
            rest[fit.used[~kept]] = False
            try:
                fit = self._fit(rest)
            except InputError:
                raise DisclosureError(
                    "This summary differs by only a few people from one that was given for the "
                    f"study {earlier_study}, and too few would remain if enough were left out to "
                    "hide them. The site can decline, or answer once it has more people.",
                    reason="near-earlier-summary",
                ) from None
            coverage = self._coverage(fit)
        return fit, coverage, len(set(self._labels(np.flatnonzero(among & ~rest))))

    def _coverage(self, fit: Gathered) -> Coverage:
        scans, people = fit.sample.predictors, self._labels(fit.used)
        cohorts, bearing = self.cohorts_in(scans).values(), scans.regression.bears_on_estimate
        return coverage_of(fit.records, fit.used, people, self.fields, cohorts, bearing)

    def _fit(self, among: Mask) -> Gathered:
        study = self.study
        terms = dict(self.options, motifs=study.hashing.motifs, drop_outliers=study.drop_outliers)
        fit = self._trend(among, terms) if study.outcome else self._cohorts(among, terms)
        self._require_room(fit.sample.predictors)
        return fit

    def _cohorts(self, among: Mask, terms: dict[str, Any]) -> Gathered:
        records, a, b = self.scope.records, self.study.a, self.study.b
        request = validated(CohortsRequest, terms | {"a": a, "b": b, "method": "adjusted"})
        for cohort in (request.a, request.b):
            members, notes = records.filtered(cohort, among)
            if not members.any():
                hints = "".join(f" {note.message}" for note in notes)
                raise _too_few(f"One cohort holds nobody here.{hints}")
        in_a, in_b = cohort_members(self.scope, request, among)
        self._require_people([int(in_a.sum()), int(in_b.sum())])
        fit = self._linked(gather_cohorts(records, request, in_a, in_b))
        self._require_people(fit.sample.people)
        fit = fit.with_nuisance(splits_by_scanner=request.batch != self.study.batch)
        sample = checked_sample(fit.sample, request)
        notes = site_notes(records, fit.design, sample.positions, sample.names)
        notes += records.filter_cautions(a, among) + records.filter_cautions(b, among)
        return replace(fit, sample=sample.with_notes(notes))

    def _trend(self, among: Mask, terms: dict[str, Any]) -> Gathered:
        self._require_people([int(among.sum())])
        request = TrendRequest(outcome=str(self.study.outcome), **terms)
        fit = gather_trend(self.scope.records, among, request)
        fit = fit.with_nuisance(splits_by_scanner=request.batch != self.study.batch)
        return self._linked(checked_trend(fit, request))

    def _labels(self, positions: Ints) -> list[str]:
        return [self.people[position] for position in positions.tolist()]

    def _linked(self, fit: Gathered) -> Gathered:
        """Adds the people whom the site knows, or one person's scans would shrink the errors."""
        scans = fit.sample.predictors
        scans = replace(scans, people=linked([scans.people.tolist(), self._labels(fit.used)]))
        return replace(fit, sample=replace(fit.sample, predictors=scans))

    def _require_people(self, people: Sequence[int]) -> None:
        if self.study.outcome and people[0] < 2 * self.fewest:
            who = counted(people[0], "person", "people")
            raise _too_few(f"The trend rests on {who} here, and a summary needs {2 * self.fewest}.")
        if min(people) < self.fewest:
            raise _too_few(
                f"The cohorts hold {people[0]} and {people[1]} people here who can be compared, "
                f"and a summary needs {self.fewest} in each."
            )

    def _require_room(self, scans: Predictors) -> None:
        regression, cohorts = scans.regression, self.cohorts_in(scans).values()
        bearing = regression.bears_on_estimate
        self._require_people([len(set(scans.people[cohort & bearing])) for cohort in cohorts])
        if not regression.is_testable:
            raise InputError(f"The estimate rests on one person's scans here. {_DECLINE}")
        if (people := len(set(scans.people))) < _PEOPLE_PER_COLUMN * regression.columns:
            raise DisclosureError(
                f"The fit has {regression.columns} columns for {people} people here, and a summary "
                f"needs {_PEOPLE_PER_COLUMN} people for each. Ask for a study with fewer "
                "covariates.",
                reason="too-many-columns",
            )
        if regression.freedom < checks.LEAST_FREEDOM:
            raise _too_few(
                f"The estimates rest on a few people here: they have {regression.freedom:.1f} "
                f"degrees of freedom, and a summary needs {checks.LEAST_FREEDOM}."
            )


def _too_few(cause: str) -> DisclosureError:
    return DisclosureError(f"{cause} {_DECLINE}", reason="too-few-people")


def _with_the_sites_remedy(note: Note) -> Note:
    """A site cannot change a study's options."""
    if note.code != "outliers":
        return note
    message = f"{note.cause} Check those scans before you agree."
    return Note(code=note.code, message=message, values=note.values)


def _features(fit: Sample) -> tuple[dict[str, dict[str, Any]], list[Note]]:
    """Only those that every scan has. Any other would summarise a slightly smaller cohort."""
    values = fit.features.values(fit.positions, fit.names)
    lacking = np.isnan(values)
    is_whole, is_partial = ~lacking.any(axis=0), lacking.any(axis=0) & ~lacking.all(axis=0)
    names, whole = np.array(fit.names.all)[is_whole].tolist(), values[:, is_whole]
    if not (features := _three_numbers(fit.predictors, names, whole)):
        raise InputError("No feature varies among these scans. Check that they are not copies.")
    for name, own in _three_numbers(fit.predictors, names, whole * fit.density_shares()).items():
        if ":" in name and name in features:
            features[name]["absolute"] = own
    if not is_partial.any():
        return features, []
    scans = [fit.name_of(k) for k in fit.positions[lacking[:, is_partial].any(axis=1)].tolist()]
    message = (
        f"The summary leaves out {counted(int(is_partial.sum()), 'feature')} that some scans lack: "
        f"{listed(scans, 5)}. Hash every scan with the same systems, or leave those scans out."
    )
    return features, [Note(code="features-left-out", message=message, values={"names": scans[:5]})]


def _three_numbers(scans: Predictors, names: list[str], values: Floats) -> dict[str, Any]:
    deviations = dict(zip(names, scans.regression.deviations(values).tolist(), strict=True))
    return {
        name: {"estimate": value, "standard_error": error, "deviation": deviations[name]}
        for name, (value, error, _) in estimates_of(scans, [(names, values)]).items()
    }
