"""Presents a study's result as `cohorts` and `trend` are presented, and a patient's score."""

from typing import Any

import numpy as np

from nethash.entries.metadata import filter_words
from nethash.hashing.model import NetworkHash
from nethash.messages.studies import Studies
from nethash.reports import plots
from nethash.reports.presenters import Figures, Presenter, Row, Table, warning_cells
from nethash.reports.presenters.findings import (
    BY_CLUSTERED_ERRORS,
    CohortsPresenter,
    FindingsPresenter,
    TrendPresenter,
    estimate_of,
)
from nethash.studies.result import StudyAnswer
from nethash.studies.site.scoring import ScoreAnswer
from nethash.support.text import label
from nethash.support.words import counted, joined_by_and

_QUARTERS = "lowest", "lower quarter", "median", "upper quarter", "highest"
ABOUT_THESE_SITES = "The result is about the sites that answered, and may not hold at another."


class StudiesTable(Table[Studies]):
    def rows(self) -> list[Row]:
        return [
            {"collection": each.study.collection, "study": each.study.name}
            | {"asked_by": each.study.asked_by, "closed": bool(each.closed)}
            | {s: " ".join(each.sites_that_are(s)) for s in ("waiting", "answered", "declined")}
            | {"question": each.question, "purpose": each.study.purpose}
            for each in self.answer.studies
        ]

    def columns_when_empty(self) -> list[str]:
        states = "closed", "waiting", "answered", "declined"
        return ["collection", "study", "asked_by", *states, "question", "purpose"]


class StudyPresenter(FindingsPresenter[StudyAnswer]):
    heading = "What did the sites find together?"

    @property
    def caveat(self) -> str:  # type: ignore[override]
        like = TrendPresenter if self.answer.study.outcome else CohortsPresenter
        return f"{like.caveat} {ABOUT_THESE_SITES}"

    def sentences(self) -> list[str]:
        answer = self.answer
        return [answer.question, f"Its purpose: {answer.study.purpose}", answer.summary]

    def columns_when_empty(self) -> list[str]:
        return ["feature", "overall_pvalue"]

    def briefs(self) -> list[list[Row]]:
        return super().briefs() if self.feature else [*super().briefs(), self._site_rows()]

    def rows_up_close(self) -> list[Row]:
        return [
            {"site": site}
            | self.scale_cell(self.feature)
            | {"estimate": own.estimate, self.interval: own.interval, "weight": own.weight}
            for site, own in self._test_up_close().sites.items()
        ]

    def _test_up_close(self) -> Any:
        return self.tests.get(self.feature) or self.answer.features[self.feature]

    def figures(self, subject: NetworkHash | None) -> Figures:
        answer, step = self.answer, self.answer.outcome_step or 1
        if self.feature:
            return self._sites_figure()
        if answer.cohorts:
            return self.differences(*answer.cohorts)
        return self.slopes(str(answer.study.outcome), step, f"{step:g} more {answer.study.outcome}")

    def _sites_figure(self) -> Figures:
        answer, test, estimates = self.answer, self._test_up_close(), []
        for summary in answer.summaries:
            if own := test.sites.get(summary.site):
                sizes = ", ".join(f"{count:,}" for _, count in sorted(summary.people.items()))
                estimates.append((f"{label(summary.site)} ({sizes})", own.estimate, own.interval))
        estimates.append(("All together", estimate_of(test), test.interval))
        measure = f"Change for each unit of {label(answer.study.outcome)}"
        if answer.cohorts:
            measure = " minus ".join(map(label, answer.cohorts))
        caption = f"each site's {self.interval}, with its number of people in brackets."
        yield plots.rows.forest(estimates, measure), f"{self.feature_on_its_scale()}: {caption}"

    def methods_sentence(self) -> str:
        answer, study = self.answer, self.answer.study
        if study.outcome:
            people = f"{answer.people.get('all', 0):,} in all"
            task = f"estimated the slope in {study.outcome} among its own people, {people},"
        else:
            a, b = (
                f"{filter_words(filter or {})} ({answer.people.get(side, 0):,} in all)"
                for side, filter in (("a", study.a), ("b", study.b))
            )
            task = f"compared its own people with {a} and with {b}"
        sites = joined_by_and([summary.site for summary in answer.summaries]) or "none"
        return (
            f"Each of {counted(answer.answered, 'site')} ({sites}) {task} on "
            f"{self.adjusted_features()}, {BY_CLUSTERED_ERRORS}. Only the estimates left the "
            "sites. They were averaged with weights from each design's information, and tested "
            "with Satterthwaite's degrees of freedom and Benjamini–Hochberg q-values."
        )

    def _site_rows(self) -> list[Row]:
        summaries = {summary.site: summary for summary in self.answer.summaries}
        total = sum(summary.information for summary in summaries.values())
        rows = []
        for each in self.answer.sites:
            is_too_late = self.answer.closed and each.state == "waiting"
            row: Row = {"site": each.site, "state": "did not answer" if is_too_late else each.state}
            if summary := summaries.get(each.site):
                row["people"] = tuple(count for _, count in sorted(summary.people.items()))
                row["weight"] = f"{summary.information / total:.0%}"
                if summary.skipped_covariates:
                    row["not allowed for"] = tuple(summary.skipped_covariates)
                if summary.constant_covariates:
                    row["did not vary"] = tuple(summary.constant_covariates)
            elif each.reason:
                row["reason"] = each.reason
            elif each.contact:
                row["contact"] = each.contact
            rows.append(row)
        return rows


class ScorePresenter(Presenter[ScoreAnswer]):
    heading = "Which cohort does it resemble?"
    caveat = (
        "A score is no diagnosis. The cohorts overlap widely unless the AUC is near 1, and head "
        "motion alone can reach an AUC of 0.6."
    )

    def rows(self) -> list[Row]:
        return [dict(entry) | warning_cells(self.answer.warnings) for entry in self.answer.entries]

    def briefs(self) -> list[list[Row]]:
        rows = []
        for name, scores in self._by_cohort().items():
            quantiles = zip(_QUARTERS, np.quantile(scores, np.arange(5) / 4).tolist(), strict=True)
            rows.append({"cohort": name, "people": len(scores), **dict(quantiles)})
        return [rows]

    def figures(self, subject: NetworkHash | None) -> Figures:
        caption = "Each dot is one of this site's people, and the bar is the mean."
        if self.answer.subject is not None:
            caption += " The dashed line is the scan."
        scores, towards = self._by_cohort(), self.answer.cohorts[0]
        yield plots.rows.scores(scores, self.answer.subject, towards), caption

    def methods_sentence(self) -> str:
        answer = self.answer
        return (
            f"The {len(answer.entries):,} people of one site were scored on "
            f"{self.adjusted_features()}, by a shrunken linear discriminant whose effects came "
            f"from the summaries of {joined_by_and(answer.learnt_from)}. The AUC has Newcombe's "
            "interval."
        )

    def _by_cohort(self) -> dict[str, list[float]]:
        scores: dict[str, list[float]] = {name: [] for name in self.answer.cohorts}
        for entry in self.answer.entries:
            scores.setdefault(entry.cohort or "neither", []).append(entry.score)
        return {name: own for name, own in scores.items() if own}
