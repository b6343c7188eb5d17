"""A study's result: the sites' summaries, combined as in `cohorts` or `trend`."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from nethash.inference.cautions import caution, headline
from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.results import (
    Interval,
    MethodsUsed,
    Summary,
    methods_of,
)
from nethash.inference.subjects.adjusted import ABSOLUTE, FeatureDifference, student_test
from nethash.inference.subjects.cohorts import cohort_finding
from nethash.inference.subjects.findings import (
    AbsolutePvalue,
    Findings,
    OnTwoScales,
    OverallPvalue,
    ShowsRelative,
    WithoutEachSite,
    with_slopes,
)
from nethash.messages.filters import SITE
from nethash.messages.participants import ParticipantRows
from nethash.messages.studies import SiteSummary, Study, StudyProgress
from nethash.questions.fitting.nuisance import (
    constant_note,
    imbalance_notes,
    skipped_notes,
    with_allowed_for,
)
from nethash.questions.trend import FeatureSlope, trend_finding
from nethash.studies.combining import Combining
from nethash.studies.participants import participants_of
from nethash.studies.wording import (
    CONCERNS,
    names_by_side,
    names_of_cohorts,
    people_words,
)
from nethash.support.models import Doubt, Model, Note, Tabular
from nethash.support.words import counted, feature_key, feature_words, listed

_DISAGREEMENT_RATE = 0.01
_OUTWEIGHS, _OUTWEIGHS_ONE_OTHER = 0.5, 0.75
_NOT_OPTIONS = "name purpose sites format collection asked_by hashing fields may_simplify digest"


class SiteEstimate(Model):
    """One site's own estimate of a feature."""

    estimate: float
    interval: Interval
    weight: float = Field(description="Its share in the combined estimate.")


class _AcrossSites(Model):
    deviation: float = Field(description="The feature's standard deviation within sites.")
    cochran_q: float
    heterogeneity_pvalue: float | None = Field(description="Small if the sites disagree.")
    sites: dict[str, SiteEstimate]


class StudyDifference(_AcrossSites, FeatureDifference):
    """The first cohort less the second in one feature, over all the sites that have it."""

    absolute: Annotated["StudyDifference | None", ABSOLUTE] = None


class StudySlope(_AcrossSites, FeatureSlope):
    """One feature's slope, over all the sites that have it."""

    absolute: Annotated["StudySlope | None", ABSOLUTE] = None


class StudyAnswer(Tabular, StudyProgress, OnTwoScales):
    """What a study has found so far. It is about the sites that answered, and no others."""

    summary: Summary
    pvalue: float | None = Field(description="The least q-value; null until a site has answered.")
    answered: int = Field(description="How many sites have answered.")
    people: dict[str, int] = Field(description="In the cohorts `a` and `b`, or in `all`.")
    cohorts: tuple[str, str] | None = Field(description="What their filters call them.")
    outcome_step: float | None = Field(description="A round number near the outcome's spread.")
    features: dict[str, StudyDifference | StudySlope]
    feature: str | None = Field(default=None, exclude=True)
    """The one that `up_close` has chosen."""
    absolute_pvalue: AbsolutePvalue = None
    overall_pvalue: OverallPvalue = None
    without_each_site: WithoutEachSite = None
    shows_relative: ShowsRelative = None
    participants: ParticipantRows = Field(default_factory=list)
    summaries: list[SiteSummary]
    warnings: list[Note]
    methods: MethodsUsed = None

    def up_close(self, feature: str) -> "StudyAnswer":
        """The same answer, whose figure shows each site's estimate of one feature."""
        return self.model_copy(update={"feature": feature_key(feature, self.features)})

    def estimate_of(self, feature: str) -> float:
        test = self.features[feature]
        return test.slope if isinstance(test, StudySlope) else test.difference


def result_of(progress: StudyProgress, summaries: Sequence[SiteSummary]) -> StudyAnswer:
    """The summaries must have been checked."""
    study, summaries = progress.study, sorted(summaries, key=lambda summary: summary.site)
    combining = Combining(study, summaries)
    found = combining.findings()
    tests = {name: _across_sites(combining, name, test) for name, test in found.features.items()}
    people: Counter[str] = Counter()
    for summary in summaries:
        people.update({**summary.people})
    warnings = _Checks(combining, tests, found.finds).notes() if summaries else []
    warnings += _absence_notes(progress) if summaries and not found.finds else []
    finding = _finding(study, found, people) if summaries else "There is no result yet."
    finding = with_allowed_for(finding, _allowed_for(study, summaries))
    options = dict.fromkeys(_NOT_OPTIONS.split())
    return StudyAnswer(
        **dict(progress),
        **found.fields(),
        summary=f"{headline(finding, warnings)} {_progress_words(progress)}",
        pvalue=found.pvalue,
        answered=len(summaries),
        people=people,
        cohorts=None if study.outcome else names_of_cohorts(study),
        outcome_step=_outcome_step(summaries) if study.outcome and summaries else None,
        features={name: _as_slope(test) if study.outcome else test for name, test in tests.items()},
        participants=participants_of(summaries, names_by_side(study)),
        summaries=summaries,
        warnings=warnings,
        methods=methods_of(study.hashing.motifs, study.hashing.recipe, study, **options),
    )


def _across_sites(
    combining: Combining, name: str, test: FeatureDifference, *, is_absolute: bool = False
) -> StudyDifference:
    (sites, whole), study = combining.of(name, is_absolute=is_absolute), combining.study
    columns = zip(sites, whole.estimates, whole.errors, whole.freedoms, whole.weights, strict=True)
    estimates = {
        site: {
            "estimate": estimate,
            "interval": student_test(
                estimate, error, freedom, study.level, study.alternative
            ).interval,
            "weight": weight,
        }
        for site, estimate, error, freedom, weight in columns
    }
    across = {
        "absolute": test.absolute
        and _across_sites(combining, name, test.absolute, is_absolute=True),
        "deviation": whole.deviation,
        "cochran_q": whole.parts_of_q.sum(),
        "heterogeneity_pvalue": whole.heterogeneity_pvalue,
        "sites": estimates,
    }
    return StudyDifference.model_validate(dict(test) | across)


def _as_slope(test: StudyDifference) -> StudySlope:
    return StudySlope.model_validate(with_slopes(test.model_dump()))


def _outcome_step(summaries: Sequence[SiteSummary]) -> float:
    variance = sum(s.information for s in summaries) / sum(s.people["all"] for s in summaries)
    return float(f"{math.sqrt(variance):.1g}")


def _finding(study: Study, found: Findings, people: dict[str, int]) -> str:
    who = people_words(study, people)
    if study.outcome:
        return trend_finding(who, study.outcome, found, study.alternative)
    in_whom = f"in {names_of_cohorts(study)[0]}"
    return cohort_finding(f"cohorts {who}", in_whom, found, study.level, study.alternative)


def _allowed_for(study: Study, summaries: Sequence[SiteSummary]) -> list[str]:
    fields = []
    for field in study.covariates or ():
        sites = sum(field not in summary.skipped_covariates for summary in summaries)
        if sites:
            fields.append(field if sites == len(summaries) else f"{field} at some sites")
    return [*fields, SITE] if len(summaries) > 1 else fields


def _absence_notes(progress: StudyProgress) -> list[Note]:
    """Or a follow-up that few sites could answer would pass for a failure to replicate."""
    asked = len(progress.sites)
    missing = asked - len(progress.sites_that_are("answered"))
    if 3 * missing < asked:
        return []
    verb = "is" if missing == 1 else "are"
    reason = f"{missing} of the {asked} sites that were asked {verb} missing"
    message = (
        f"Since {reason}, finding nothing says little. Wait for them, or ask a study that more "
        "of them can answer."
    )
    return [
        Doubt(
            code="sites-missing",
            message=message,
            reason=reason,
            values={"missing": missing, "asked": asked},
        )
    ]


def _progress_words(progress: StudyProgress) -> str:
    answered, declined = (len(progress.sites_that_are(s)) for s in ("answered", "declined"))
    verb = "has" if answered == 1 else "have"
    words = f"{answered} of {counted(len(progress.sites), 'site')} {verb} answered"
    words += f", and {declined} declined." if declined else "."
    if progress.closed:
        return f"{words} The study is closed."
    waiting = progress.sites_that_are("waiting")
    return f"{words} It waits for {listed(waiting, 5)}." if waiting else words


class _Checks:
    """A warning about some sites puts the headline in doubt if it would change without them."""

    def __init__(
        self, combining: Combining, tests: dict[str, StudyDifference], finds: bool
    ) -> None:
        self._combining, self._tests, self._finds = combining, tests, finds
        self._study, self._summaries = combining.study, combining.summaries

    def notes(self) -> list[Note]:
        notes = [*self._dominance(), *self._disagreement(), *self._concerns(), *self._copies()]
        notes += self._uneven_features() + self._trimmed() + self._forgotten() + self._older()
        if not any(":" in name for name in self._tests):
            notes.append(caution("few-features"))
        if self._study.hashing.recipe.negatives == "keep":
            notes.append(caution("signed-weights"))
        return notes

    def _dominance(self) -> list[Note]:
        largest = max(self._summaries, key=lambda summary: summary.information)
        share = largest.information / sum(summary.information for summary in self._summaries)
        line = {1: 1.0, 2: _OUTWEIGHS_ONE_OTHER}.get(len(self._summaries), _OUTWEIGHS)
        if share <= line:
            return []
        reason = f"{largest.site} has {share:.0%} of the weight"
        outcome = self._study.outcome
        unit = f" Check that every site has {outcome} in the same unit." if outcome else ""
        message = f"Since {reason}, the result is mostly that site's.{unit}"
        return [self._about([largest.site], "site-dominates", message, reason)]

    def _disagreement(self) -> list[Note]:
        shared = {n: t.heterogeneity_pvalue for n, t in self._tests.items() if len(t.sites) > 1}
        qvalues = benjamini_hochberg(np.array(list(shared.values()), float))
        if not (count := int(np.count_nonzero(qvalues < _DISAGREEMENT_RATE))):
            return []
        name = min(shared, key=lambda name: shared[name] or 0)
        holders, whole = self._combining.of(name)
        furthest = holders[int(np.argmax(whole.parts_of_q))]
        reason = f"{furthest} disagrees with the other {'site' if len(holders) == 2 else 'sites'}"
        message = (
            f"The sites disagree beyond chance in {counted(count, 'feature')}. In "
            f"{feature_words(name)}, where they differ most, {reason}. Have its labels, units and "
            "atlas checked. The result is the average of these sites, and may not hold at "
            "another."
        )
        return [self._about([furthest], "sites-disagree", message, reason)]

    def _concerns(self) -> list[Note]:
        notes = []
        for code, words in CONCERNS.items():
            if sites := [summary.site for summary in self._summaries if code in summary.concerns]:
                reason = f"at {listed(sites, 5)}, {words}"
                message = (
                    f"At {listed(sites, 5)}, {words}. Whoever answered there was shown the details."
                )
                notes.append(self._about(sites, f"site-reports-{code}", message, reason))
        return notes

    def _copies(self) -> list[Note]:
        by_numbers: dict[str, list[str]] = {}
        for summary in self._summaries:
            numbers = sorted(f"{feature.estimate:.6g}" for feature in summary.features.values())
            by_numbers.setdefault(" ".join(numbers), []).append(summary.site)
        if not (twins := next((sites for sites in by_numbers.values() if len(sites) > 1), None)):
            return []
        reason = f"{listed(twins, 5)} gave the same numbers"
        message = f"Since {reason}, the same patients count twice. Have all but one withdraw."
        return [Doubt(code="same-summary", message=message, reason=reason, values={"sites": twins})]

    def _uneven_features(self) -> list[Note]:
        lacking = [s.site for s in self._summaries if len(s.features) < len(self._tests)]
        message = (
            f"Some features are missing at {listed(lacking, 5)}, and rest on the other sites "
            "alone. If the sites spell their systems differently, have them use the same names."
        )
        return (
            [Note(code="uneven-systems", message=message, values={"sites": lacking})]
            if lacking
            else []
        )

    def _trimmed(self) -> list[Note]:
        ranges = {s.site: s.left_out for s in self._summaries if s.left_out and s.left_out[1]}
        low, high = (sum(ends[end] for ends in ranges.values()) for end in (0, 1))
        message = (
            f"At {listed([*ranges], 5)}, {low} to {high} people in all were left out, so that no "
            "summary lies near an earlier one."
        )
        return (
            [Note(code="people-left-out", message=message, values={"sites": [*ranges]})]
            if ranges
            else []
        )

    def _forgotten(self) -> list[Note]:
        summaries = self._summaries
        by_site, weights = (
            [s.imbalances or {} for s in summaries],
            [s.information for s in summaries],
        )
        notes = imbalance_notes(by_site, weights, self._study.outcome)
        groups = [group for summary in summaries for group in (summary.participants or {}).values()]
        for field in self._study.covariates or ():
            sites = [summary.site for summary in summaries if field in summary.constant_covariates]
            if sites and any(field in group.numbers for group in groups):
                notes.append(constant_note(field, sites))
            if sites := [s.site for s in summaries if field in s.skipped_covariates]:
                notes += skipped_notes([field], f" at {listed(sites, 5)}")
        return notes

    def _older(self) -> list[Note]:
        sites = [summary.site for summary in self._summaries if not summary.participants]
        message = (
            f"The summaries of {listed(sites, 5)} are of an older release. The absolute results, "
            "the description of the people and the check of head motion all lack those sites. "
            "Have them upgrade, and answer again."
        )
        return (
            [Note(code="older-summaries", message=message, values={"sites": sites})]
            if sites
            else []
        )

    def _about(self, sites: list[str], code: str, message: str, reason: str) -> Note:
        others = [summary for summary in self._summaries if summary.site not in sites]
        if others and Combining(self._study, others).findings(in_brief=True).finds == self._finds:
            which = "that site" if len(sites) == 1 else "those sites"
            holds = f"{message} The headline holds without {which}."
            return Note(code=code, message=holds, values={"sites": sites})
        return Doubt(code=code, message=message, reason=reason, values={"sites": sites})
