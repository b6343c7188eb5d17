"""Presents a study's result as `cohorts` and `trend` are presented, and a patient's score."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nethash.entries.filter_words import filter_words
from nethash.hashing.model import NetworkHash
from nethash.messages.studies import Studies
from nethash.reports.presenters import Plot, Presenter, Row, Table, warning_cells
from nethash.reports.presenters.cohorts import (
    BY_CLUSTERED_ERRORS,
    CohortsPresenter,
    TrendPresenter,
    difference_plot,
    slope_plot,
)
from nethash.reports.presenters.findings import (
    estimate_of,
    feature_brief,
    feature_rows,
    further_tables,
    on_its_scale,
    scale_cell,
    scale_words,
)
from nethash.reports.presenters.two_sample import interval_heading
from nethash.studies.result import StudyAnswer
from nethash.studies.site.scoring import ScoreAnswer
from nethash.support.text import label
from nethash.support.words import counted, feature_words, joined_by_and

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = {
    "lowest": 0,
    "lower quarter": 0.25,
    "median": 0.5,
    "upper quarter": 0.75,
    "highest": 1,
}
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


class StudyPresenter(Presenter[StudyAnswer]):
    heading = "What did the sites find together?"

    @property
    def caveat(self) -> str:  # type: ignore[override]
        like = TrendPresenter if self.answer.study.outcome else CohortsPresenter
        return f"{like.caveat} {ABOUT_THESE_SITES}"

    def title(self) -> str:
        return feature_words(self.answer.feature) if self.answer.feature else self.heading

    def sentences(self) -> list[str]:
        answer = self.answer
        return [answer.question, f"Its purpose: {answer.study.purpose}", answer.summary]

    def rows(self) -> list[Row]:
        return feature_rows(self.answer)

    def briefs(self) -> list[list[Row]]:
        answer, interval = self.answer, interval_heading(self.options)
        features = feature_brief(answer, interval, answer.feature)
        if not answer.feature:
            return [features, self._site_rows()]
        estimates = self._test_of(answer.feature).sites.items()
        sites = [
            {
                "site": site,
                **scale_cell(answer, answer.feature),
                "estimate": own.estimate,
                interval: own.interval,
                "weight": own.weight,
            }
            for site, own in estimates
        ]
        return [features, sites]

    def further_tables(self) -> Mapping[str, list[Row]]:
        return further_tables(self.answer, of_people=True)

    def _test_of(self, feature: str) -> Any:
        return on_its_scale(self.answer).get(feature) or self.answer.features[feature]

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        answer, step = self.answer, self.answer.outcome_step
        if answer.feature:
            return Plot(
                partial(self._draw_sites, answer.feature),
                f"{feature_words(answer.feature)}{scale_words(answer, answer.feature)}: each "
                f"site's {interval_heading(self.options)}, with its number of people in brackets.",
            )
        if answer.cohorts:
            return difference_plot(answer, *answer.cohorts, self.options)
        outcome = str(answer.study.outcome)
        return slope_plot(answer, outcome, step or 1, f"{step or 1:g} more {outcome}", self.options)

    def methods_sentence(self) -> str:
        answer, study = self.answer, self.answer.study
        if study.outcome:
            people = answer.people.get("all", 0)
            task = (
                f"estimated the slope in {study.outcome} among its own people, {people:,} in all,"
            )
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

    def _draw_sites(self, feature: str) -> "Figure":
        from nethash.reports.plots import rows

        answer, test = self.answer, self._test_of(feature)
        sizes = {
            s.site: ", ".join(f"{n:,}" for _, n in sorted(s.people.items()))
            for s in answer.summaries
        }
        estimates = [
            (f"{label(site)} ({sizes[site]})", rows.PlainEstimate(own.estimate, own.interval))
            for site, own in test.sites.items()
        ]
        estimates.append(("All together", rows.PlainEstimate(estimate_of(test), test.interval)))
        figure = rows.figure_of_rows(len(estimates))
        axes = figure.subplots()
        rows.forest(axes, estimates)
        if answer.cohorts:
            axes.set(xlabel=" minus ".join(map(label, answer.cohorts)))
        else:
            axes.set(xlabel=f"Change for each unit of {label(answer.study.outcome)}")
        return figure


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
            quantiles = {word: float(np.quantile(scores, q)) for word, q in _QUANTILES.items()}
            rows.append({"cohort": name, "people": len(scores)} | quantiles)
        return [rows]

    def plot(self, subject: NetworkHash | None) -> Plot:
        caption = "Each dot is one of this site's people, and the bar is the mean."
        if self.answer.subject is not None:
            caption += " The dashed line is the scan."
        return Plot(self._draw, caption)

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

    def _draw(self) -> "Figure":
        from nethash.reports.plots import colours, rows

        scores, first = self._by_cohort(), label(self.answer.cohorts[0])
        figure = rows.figure_of_rows(3 * len(scores) + 1)
        axes = figure.subplots()
        rows.strips(axes, [(name, len(own)) for name, own in scores.items()], [*scores.values()])
        if self.answer.subject is not None:
            axes.axvline(self.answer.subject, color=colours.STRESS, ls="--")
        axes.set(xlabel=f"Score (positive is towards {first})")
        return figure
