"""A study's result: the sites' summaries, combined as in `cohorts` or `trend`."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from nethash.inference.cautions import caution, headline
from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.results import Interval, methods_of
from nethash.inference.subjects.adjusted import ABSOLUTE, Estimate, FeatureDifference, student_test
from nethash.inference.subjects.findings import (
    Combination,
    Findings,
    OnTwoScales,
    Scales,
    doubt_since,
    with_slopes,
)
from nethash.messages.filters import SITE
from nethash.messages.participants import Cell, Group, NumberSummary, ParticipantRows, Participants
from nethash.messages.studies import SiteSummary, Study, StudyProgress
from nethash.questions.fitting.nuisance import (
    constant_note,
    imbalance_notes,
    skipped_notes,
    with_allowed_for,
)
from nethash.questions.trend import FeatureSlope
from nethash.studies.checks import CONCERNS, names_by_side, names_of_cohorts, people_words
from nethash.support.arrays import Floats
from nethash.support.models import Doubt, Model, Note
from nethash.support.words import counted, feature_key, feature_words, listed

_DISAGREEMENT_RATE = 0.01
_MOST_LEFT_OUT_IN_TURN = 50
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


class StudyAnswer(OnTwoScales, StudyProgress):
    """What a study has found so far. It is about the sites that answered, and no others."""

    answered: int = Field(description="How many sites have answered.")
    people: dict[str, int] = Field(description="In the cohorts `a` and `b`, or in `all`.")
    cohorts: tuple[str, str] | None = Field(description="What their filters call them.")
    outcome_step: float | None = Field(description="A round number near the outcome's spread.")
    features: dict[str, StudyDifference | StudySlope]
    feature: str | None = Field(default=None, exclude=True)
    """The one that `up_close` has chosen."""
    participants: ParticipantRows = Field(default_factory=list)
    summaries: list[SiteSummary]

    def up_close(self, feature: str) -> "StudyAnswer":
        """The same answer, whose figure shows each site's estimate of one feature."""
        return self.model_copy(update={"feature": feature_key(feature, self.features)})

    def estimate_of(self, feature: str) -> float:
        test = self.features[feature]
        return test.slope if isinstance(test, StudySlope) else test.difference


def result_of(progress: StudyProgress, summaries: Sequence[SiteSummary]) -> StudyAnswer:
    """The summaries must have been checked."""
    study, summaries = progress.study, sorted(summaries, key=lambda summary: summary.site)
    combined = _Combined(study, summaries)
    found = combined.found
    people: Counter[str] = Counter()
    for summary in summaries:
        people.update({**summary.people})
    finding, warnings, outcome_step = "There is no result yet.", list[Note](), None
    if summaries:
        who = people_words(study, people)
        warnings = [*combined.doubts(), *combined.notes()]
        if not found.finds:
            warnings += _absence_notes(progress)
        if study.outcome:
            finding = found.about_trend(who, study.outcome)
            variance = sum(summary.information for summary in summaries) / people["all"]
            outcome_step = float(f"{math.sqrt(variance):.1g}")
        else:
            finding = found.about_cohorts(f"cohorts {who}", f"in {names_of_cohorts(study)[0]}")
        finding = with_allowed_for(finding, _allowed_for(study, summaries))
    features: dict[str, StudyDifference | StudySlope] = {**combined.tests}
    if study.outcome:
        features = {n: StudySlope(**with_slopes(t.model_dump())) for n, t in features.items()}
    options = dict.fromkeys(_NOT_OPTIONS.split())
    return StudyAnswer(
        **dict(progress),
        **found.fields(),
        summary=f"{headline(finding, warnings)} {_progress_words(progress)}",
        answered=len(summaries),
        people=people,
        cohorts=None if study.outcome else names_of_cohorts(study),
        outcome_step=outcome_step,
        features=features,
        participants=_participants(study, summaries) if summaries else [],
        summaries=summaries,
        warnings=warnings,
        methods=methods_of(study.hashing.motifs, study.hashing.recipe, study, **options),
    )


def _allowed_for(study: Study, summaries: Sequence[SiteSummary]) -> list[str]:
    fields = []
    for field in study.covariates or ():
        sites = sum(field not in summary.skipped_covariates for summary in summaries)
        if sites:
            fields.append(field if sites == len(summaries) else f"{field} at some sites")
    return [*fields, SITE] if len(summaries) > 1 else fields


def _absence_notes(progress: StudyProgress) -> Iterator[Note]:
    """Or a follow-up that few sites could answer would pass for a failure to replicate."""
    asked = len(progress.sites)
    missing = asked - len(progress.sites_that_are("answered"))
    if 3 * missing >= asked:
        verb = "is" if missing == 1 else "are"
        reason = f"{missing} of the {asked} sites that were asked {verb} missing"
        consequence = (
            "finding nothing says little. Wait for them, or ask a study that more of them can "
            "answer."
        )
        yield doubt_since("sites-missing", reason, consequence, missing=missing, asked=asked)


def _progress_words(progress: StudyProgress) -> str:
    answered, declined = (len(progress.sites_that_are(s)) for s in ("answered", "declined"))
    verb = "has" if answered == 1 else "have"
    words = f"{answered} of {counted(len(progress.sites), 'site')} {verb} answered"
    words += f", and {declined} declined." if declined else "."
    if progress.closed:
        return f"{words} The study is closed."
    waiting = progress.sites_that_are("waiting")
    return f"{words} It waits for {listed(waiting, 5)}." if waiting else words


def _table(summaries: Sequence[SiteSummary], scale: str) -> dict[str, tuple[list[str], Floats]]:
    """For each feature: the sites that have it, and a row of a `Combination` for each."""
    rows: dict[str, dict[str, tuple[float, ...]]] = {}
    for summary in summaries:
        design = summary.information, summary.freedom
        for name, feature in summary.features.items():
            if own := feature.absolute if scale == "absolute" else feature:
                numbers = own.estimate, own.standard_error, own.deviation
                rows.setdefault(name, {})[summary.site] = numbers + design
    in_order = sorted(rows, key=lambda name: name.split(":") if ":" in name else [])
    return {name: ([*rows[name]], np.array([*rows[name].values()])) for name in in_order}


class _Combined:
    """The sites' estimates, combined on both scales, and what may mislead in them."""

    def __init__(self, study: Study, summaries: Sequence[SiteSummary]) -> None:
        self._study, self._summaries = study, summaries
        self._tables = {scale: _table(summaries, scale) for scale in Scales._fields}
        self._sites = sites = [summary.site for summary in summaries]
        by_site = [self._scales({site}) for site in sites] if len(sites) > 1 else []
        in_turn = sites if 1 < len(sites) <= _MOST_LEFT_OUT_IN_TURN else []
        without = {site: self._scales({*sites} - {site}) for site in in_turn}
        whole = self._scales({*sites})
        self.found = Findings(whole, by_site, without, study.level, study.alternative)
        self.tests = {n: self._with_sites(n, t, "relative") for n, t in self.found.features.items()}

    def _scales(self, among: set[str]) -> Scales:
        scales = Scales({}, {})
        for estimates, table in zip(scales, self._tables.values(), strict=True):
            for name, (sites, rows) in table.items():
                if any(kept := [site in among for site in sites]):
                    whole = Combination(rows[kept])
                    estimates[name] = Estimate(whole.estimate, whole.error, whole.freedom)
        return scales

    def _with_sites(self, name: str, test: FeatureDifference, scale: str) -> StudyDifference:
        sites, rows = self._tables[scale][name]
        whole, estimates = Combination(rows), {}
        for site, row, weight in zip(sites, rows, whole.weights, strict=True):
            estimate, error, _, _, freedom = row
            own = student_test(estimate, error, freedom, self._study.level, self._study.alternative)
            estimates[site] = {"estimate": estimate, "interval": own.interval, "weight": weight}
        across = {
            "absolute": test.absolute and self._with_sites(name, test.absolute, "absolute"),
            "deviation": whole.deviation,
            "cochran_q": whole.parts_of_q.sum(),
            "heterogeneity_pvalue": whole.heterogeneity_pvalue,
            "sites": estimates,
        }
        return StudyDifference.model_validate(dict(test) | across)

    def doubts(self) -> Iterator[Note]:
        """A warning about some sites is a doubt only if the headline would change without them."""
        level, alternative = self._study.level, self._study.alternative
        for doubt in (*self._dominance(), *self._disagreement(), *self._concerns()):
            sites = doubt.values["sites"]
            rest = self._scales({*self._sites} - {*sites})
            finds = Findings(rest, [], {}, level, alternative).finds
            if len(sites) < len(self._sites) and finds == self.found.finds:
                which = "that site" if len(sites) == 1 else "those sites"
                message = f"{doubt.message} The headline holds without {which}."
                yield Note(code=doubt.code, message=message, values=doubt.values)
            else:
                yield doubt
        by_numbers: dict[str, list[str]] = {}
        for summary in self._summaries:
            numbers = sorted(f"{feature.estimate:.6g}" for feature in summary.features.values())
            by_numbers.setdefault(" ".join(numbers), []).append(summary.site)
        if twins := next((sites for sites in by_numbers.values() if len(sites) > 1), None):
            reason = f"{listed(twins, 5)} gave the same numbers"
            consequence = "the same patients count twice. Have all but one withdraw."
            yield doubt_since("same-summary", reason, consequence, sites=twins)

    def _dominance(self) -> Iterator[Doubt]:
        largest = max(self._summaries, key=lambda summary: summary.information)
        share = largest.information / sum(summary.information for summary in self._summaries)
        most = _OUTWEIGHS_ONE_OTHER if len(self._sites) == 2 else _OUTWEIGHS
        if len(self._sites) > 1 and share > most:
            reason = f"{largest.site} has {share:.0%} of the weight"
            consequence = "the result is mostly that site's."
            if outcome := self._study.outcome:
                consequence += f" Check that every site has {outcome} in the same unit."
            yield doubt_since("site-dominates", reason, consequence, sites=[largest.site])

    def _disagreement(self) -> Iterator[Doubt]:
        shared = {n: t.heterogeneity_pvalue for n, t in self.tests.items() if len(t.sites) > 1}
        qvalues = benjamini_hochberg(np.array(list(shared.values()), float))
        if not (count := int(np.count_nonzero(qvalues < _DISAGREEMENT_RATE))):
            return
        name = min(shared, key=lambda name: shared[name] or 0)
        holders, rows = self._tables["relative"][name]
        site = holders[int(np.argmax(Combination(rows).parts_of_q))]
        reason = f"{site} disagrees with the other {'site' if len(holders) == 2 else 'sites'}"
        message = (
            f"The sites disagree beyond chance in {counted(count, 'feature')}. In "
            f"{feature_words(name)}, where they differ most, {reason}. Have its labels, units and "
            "atlas checked. The result is the average of these sites, and may not hold at another."
        )
        yield Doubt(code="sites-disagree", message=message, reason=reason, values={"sites": [site]})

    def _concerns(self) -> Iterator[Doubt]:
        for concern, words in CONCERNS.items():
            if sites := [each.site for each in self._summaries if concern in each.concerns]:
                code, where = f"site-reports-{concern}", f"{listed(sites, 5)}, {words}"
                message = f"At {where}. Whoever answered there was shown the details."
                reason = f"at {where}"
                yield Doubt(code=code, message=message, reason=reason, values={"sites": sites})

    def notes(self) -> Iterator[Note]:
        study, summaries = self._study, self._summaries
        if sites := [each.site for each in summaries if len(each.features) < len(self.tests)]:
            message = (
                f"Some features are missing at {listed(sites, 5)}, and rest on the other sites "
                "alone. If the sites spell their systems differently, have them use the same names."
            )
            yield Note(code="uneven-systems", message=message, values={"sites": sites})
        if ranges := {s.site: s.left_out for s in summaries if s.left_out and s.left_out[1]}:
            low, high = _ends(_sum(ranges.values()))
            message = (
                f"At {listed([*ranges], 5)}, {low} to {high} people in all were left out, so that "
                "no summary lies near an earlier one."
            )
            yield Note(code="people-left-out", message=message, values={"sites": [*ranges]})
        by_site = [summary.imbalances or {} for summary in summaries]
        yield from imbalance_notes(by_site, [s.information for s in summaries], study.outcome)
        groups = [group for summary in summaries for group in summary.groups().values()]
        for field in study.covariates or ():
            sites = [each.site for each in summaries if field in each.constant_covariates]
            if sites and any(field in group.numbers for group in groups):
                yield constant_note(field, sites)
            if sites := [each.site for each in summaries if field in each.skipped_covariates]:
                yield from skipped_notes([field], f" at {listed(sites, 5)}")
        if sites := [each.site for each in summaries if not each.participants]:
            message = (
                f"The summaries of {listed(sites, 5)} are of an older release. The absolute "
                "results, the description of the people and the check of head motion all lack "
                "those sites. Have them upgrade, and answer again."
            )
            yield Note(code="older-summaries", message=message, values={"sites": sites})
        if not any(":" in name for name in self.tests):
            yield caution("few-features")
        if study.hashing.recipe.negatives == "keep":
            yield caution("signed-weights")


def _participants(study: Study, summaries: Sequence[SiteSummary]) -> list[Participants]:
    by_site, names = {summary.site: summary.groups() for summary in summaries}, names_by_side(study)
    together = {side: _together([own[side] for own in by_site.values()]) for side in names}
    return [
        Participants(cohort=names[side], site=site, **dict(group))
        for site, groups in [(None, together), *by_site.items()]
        for side, group in groups.items()
    ]


def _together(groups: list[Group]) -> Group:
    whole = Group(people=sum(group.people for group in groups))
    for field in dict.fromkeys(field for group in groups for field in group.numbers):
        whole.numbers[field] = _pooled([g.numbers[field] for g in groups if field in g.numbers])
    for field in dict.fromkeys(field for group in groups for field in group.categories):
        # Where a site does not name a value, any of its unlisted people may have it.
        unknown = [g.unlisted.get(field, 0) if field in g.categories else g.people for g in groups]
        counts = [group.categories.get(field, {}) for group in groups]
        whole.categories[field] = {}
        for level in dict.fromkeys(level for own in counts for level in own):
            pairs = zip(counts, unknown, strict=True)
            cells = (own.get(level, (0, _ends(rest)[1])) for own, rest in pairs)
            whole.categories[field][level] = _sum(cells)
        if most := _ends(_sum(unknown))[1]:
            whole.unlisted[field] = 0, most
    for reason in dict.fromkeys(reason for group in groups for reason in group.left_out):
        whole.left_out[reason] = _sum(group.left_out.get(reason, 0) for group in groups)
    return whole


def _pooled(parts: list[NumberSummary]) -> NumberSummary:
    people = sum(part.people for part in parts)
    mean = math.fsum(part.people * part.mean for part in parts) / people
    squares = math.fsum(
        (p.people - 1) * p.deviation**2 + p.people * (p.mean - mean) ** 2 for p in parts
    )
    return NumberSummary.model_construct(
        people=people, mean=mean, deviation=math.sqrt(squares / (people - 1))
    )


def _ends(cell: Cell) -> tuple[int, int]:
    return (cell, cell) if isinstance(cell, int) else cell


def _sum(cells: Iterable[Cell]) -> Cell:
    low, high = map(sum, zip(*map(_ends, cells), strict=True))
    return low if low == high else (low, high)
