"""Which cohort a patient resembles, from other sites' summaries. It runs at the site."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from nethash.entries.people import people_among
from nethash.entries.records import Records
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import headline
from nethash.inference.results import Interval, MethodsUsed, Summary
from nethash.inference.subjects.features import FeatureNames
from nethash.inference.subjects.findings import area_under_curve, discriminant_scores, doubt_since
from nethash.messages.filters import SITE
from nethash.messages.questions import FitOptions
from nethash.questions.fitting.reference import Reference, Subject
from nethash.questions.local import EntriesLike
from nethash.studies.checks import names_of_cohorts
from nethash.studies.files import combine_summaries
from nethash.studies.result import StudyAnswer
from nethash.studies.site.apart import scan_digests
from nethash.studies.site.record import SiteRecord, own_scope, require_fitting
from nethash.studies.site.summarizing import fit_options, own_selection
from nethash.support.arrays import Floats, Mask
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Model, Note, Tabular
from nethash.support.words import counted, listed

_FEWEST_FOR_AUC = 5


class ScoredEntry(Model):
    """One of the site's own people, by their first scan."""

    name: str
    score: float
    cohort: str | None = Field(description="Null if it is in neither.")


class ScoreAnswer(Tabular, Model):
    """Scores with a mean square of 1. A positive one lies towards the first cohort."""

    summary: Summary
    subject: float | None = Field(description="The score of the scan that was asked about.")
    auc: float | None = Field(description="How well the score tells the site's own cohorts apart.")
    auc_interval: Interval | None
    cohorts: tuple[str, str]
    learnt_from: list[str] = Field(description="The sites whose summaries made the score.")
    entries: list[ScoredEntry]
    warnings: list[Note]
    methods: MethodsUsed = None


def score_subjects(
    result: StudyAnswer,
    entries: EntriesLike,
    hash: NetworkHash | None = None,
    *,
    site: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    record: str | os.PathLike[str] | None = None,
) -> ScoreAnswer:
    """Say which of a study's two cohorts a patient resembles. Nothing leaves this machine.

    `entries` are at least 20 of the site's own people, beside whom the patient is measured. `hash`
    is the patient's scan, and `metadata` has its batch, covariates and person. Without a scan, only
    the entries are scored.

    The summary of `site` is left out, since it would flatter the score. So is one that covers these
    entries, going by the folder `record` of `summarize`.

    Examples
    --------
    >>> groups = {"group": "patient"}, {"group": "control"}
    >>> study = nethash.make_study("first", "To compare the groups.", *groups).study
    >>> theirs = nethash.summarize(study, entries[20:], site="south", approve=True)
    >>> result = nethash.combine_summaries(study, [theirs])
    >>> nethash.score_subjects(result, entries[:20], site="north").auc > 0.9
    True
    """
    study = result.study
    if study.outcome:
        raise InputError(f"{study.name} is a trend, and has no cohorts. Choose a study of two.")
    records = own_scope(study, entries).records
    others = _from_other_sites(result, records, site, SiteRecord(record))
    among, warnings = own_selection(records, study, np.ones(len(records), bool))
    options = FitOptions(**fit_options(records, study, among))
    people, subject = people_among(records, among, options.person, for_a_test=True), None
    if hash:
        require_fitting(study, hash, "The patient's scan")
        subject = Subject(hash, {**(metadata or {}), SITE: ""}, None)
        among = among & ~subject.own_scans(records, people)
    shared = _shared_features(records, among, others)
    reference = Reference(records, among, options, people, shared, subject=subject)

    positions, batches, fit = reference.positions, reference.fitted.batches, reference.residuals
    names = np.array(reference.names.all)[fit.in_use].tolist()
    effects = [others.estimate_of(name) / others.features[name].deviation for name in names]
    scores = discriminant_scores(fit.z[:, fit.in_use], np.array(effects))

    warnings += reference.notes(batches, subject)
    warnings += reference.design.incomplete_notes(among)
    warnings += _study_notes(others)
    if subject:
        warnings += _subject_notes(subject, reference)
    sides = [records.filtered(side or {}, among)[0][positions] for side in (study.a, study.b)]
    a, b = (scores[: len(positions)][side] for side in sides)
    auc, interval = None, None
    finding = f"The score comes from {counted(others.answered, 'other site')}"
    if min(len(a), len(b)) >= _FEWEST_FOR_AUC:
        auc, interval = area_under_curve(a, b, study.level)
        low, high = interval
        finding += f", and reaches an AUC of {auc:.2f} ({low:.2f} to {high:.2f}) here"
    warnings += _auc_notes(interval)

    cohorts, score = names_of_cohorts(study), float(scores[-1]) if subject else None
    if score is not None:
        finding = f"{_place(score, a, b, cohorts)} {finding}"
    scored = []
    for row, position in enumerate(positions.tolist()):
        cohort = next((name for name, side in zip(cohorts, sides, strict=True) if side[row]), None)
        scored.append(ScoredEntry(name=records.names[position], score=scores[row], cohort=cohort))
    doubts = reference.doubts_about(warnings, batches[len(positions) :])
    return ScoreAnswer(
        summary=headline(f"{finding}.", doubts),
        subject=score,
        auc=auc,
        auc_interval=interval,
        cohorts=cohorts,
        learnt_from=[summary.site for summary in others.summaries],
        entries=scored,
        warnings=warnings,
        methods=reference.methods(options),
    )


def _from_other_sites(
    result: StudyAnswer, records: Records, site: str | None, record: SiteRecord
) -> StudyAnswer:
    scans = set(scan_digests(records, np.arange(len(records))))
    own = record.sites_that_covered(result.study, scans) | ({site} if site else set())
    if not own:
        raise InputError(
            "Say which site these entries are from, with `site`, so that its own summary is left "
            "out."
        )
    if not (summaries := [summary for summary in result.summaries if summary.site not in own]):
        raise InputError(f"No other site has answered {result.study.name} yet. Wait for one.")
    return combine_summaries(result.study, summaries)


def _shared_features(records: Records, among: Mask, others: StudyAnswer) -> FeatureNames:
    own = records.features.names(np.flatnonzero(among), others.study.hashing.motifs)
    needed = FeatureNames(own.motifs, ()).all
    if lacking := [name for name in needed if name not in others.features]:
        raise InputError(f"No other site has {listed(lacking)}. Wait for one that does.")
    return FeatureNames(own.motifs, tuple(name for name in own.blocks if name in others.features))


def _study_notes(others: StudyAnswer) -> Iterator[Note]:
    if others.pvalue is None or others.pvalue >= 1 - others.study.level:
        reason = "the other sites found no difference"
        yield doubt_since("nothing-found", reason, "the score may be noise. Wait for more sites.")
    yield from (note for note in others.warnings if isinstance(note, Doubt))


def _subject_notes(subject: Subject, reference: Reference) -> list[Note]:
    own = subject.row(reference)
    notes = reference.shuffled_notes(subject) + reference.range_notes(subject)
    if np.isnan(own.values[0, reference.residuals.in_use]).any():
        reason = "the scan lacks features that the score uses"
        consequence = "it looks more neutral than it may be. Hash it with systems."
        notes.append(doubt_since("subject-lacks-features", reason, consequence))
    if reference.failed_scans().reason(own):
        consequence = "it may resemble neither cohort. Check it with nethash norm."
        notes.append(doubt_since("failed-scan", "the scan looks failed", consequence))
    return notes


def _auc_notes(interval: tuple[float, float] | None) -> list[Note]:
    if interval and interval[0] > 0.5:
        return []
    if interval:
        reason = "the score is not shown to tell this site's cohorts apart"
        message = "The AUC's interval does not lie above 0.5, which is what a coin reaches."
    else:
        reason = "the score cannot be checked at this site"
        message = f"An AUC needs {_FEWEST_FOR_AUC} of the site's own people in each cohort."
    return [Doubt(code="score-unproven", message=message, reason=reason)]


def _place(score: float, a: Floats, b: Floats, cohorts: tuple[str, str]) -> str:
    shares = [
        f"{np.mean(own < score):.0%} of {name} ({len(own):,})"
        for name, own in zip(cohorts, (a, b), strict=True)
        if len(own)
    ]
    beside = f" At this site it lies above {' and '.join(shares)}." if shares else ""
    return f"This network scores {score:+.2f}, where positive is towards {cohorts[0]}.{beside}"
