"""Presents the answers about groups of people: cohorts and trends."""

import statistics
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from nethash.entries.filter_words import field_words, filter_words
from nethash.hashing.model import NetworkHash
from nethash.inference.subjects.cohorts import CohortComparison
from nethash.questions.trend import TrendAnswer, TrendDetail
from nethash.reports.brain_layout import brain_caption
from nethash.reports.presenters import Plot, Presenter, Row
from nethash.reports.presenters.findings import (
    SCALES,
    estimate_of,
    feature_brief,
    feature_rows,
    further_tables,
    on_its_scale,
    scale_cell,
    scale_of,
    scale_words,
)
from nethash.reports.presenters.two_sample import (
    interval_heading,
    motif_brief,
    motif_rows,
)
from nethash.support.text import label
from nethash.support.words import feature_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


BY_CLUSTERED_ERRORS = "by least squares, with CR2 standard errors clustered by person"


def _detail_of(answer: Any) -> Any:
    is_absolute = answer.detail and answer.detail.absolute and scale_of(answer) == "absolute"
    return answer.detail.absolute if is_absolute else answer.detail


def by_regression(*, of_people: bool) -> str:
    errors = BY_CLUSTERED_ERRORS if of_people else "by least squares, with HC2 standard errors"
    return f"{errors}, Bell and McCaffrey's degrees of freedom and Benjamini–Hochberg q-values"


class CohortsPresenter(Presenter[CohortComparison]):
    heading = "Do they differ?"
    caveat = (
        "A difference between groups says little about any one person. Groups that differ in head "
        "motion seem to differ in their networks too, unless motion is allowed for."
    )
    caveat_without_profiles = (
        "A difference between groups says little about any one network, and shows no cause."
    )

    def has_profiles(self) -> bool:
        is_adjusted = self.answer.method == "adjusted"
        return super().has_profiles() if is_adjusted else self.warns_of("profiles-ignored")

    def title(self) -> str:
        return feature_words(self.answer.detail.feature) if self.answer.detail else self.heading

    def rows(self) -> list[Row]:
        answer = self.answer
        if answer.features is None:
            return motif_rows(answer)
        # `motif` is for those who read the default answer by the columns of `subjects`.
        return [
            row | {"motif": row["feature"] if row["feature"] in answer.motifs else None}
            for row in feature_rows(answer)
        ]

    def briefs(self) -> list[list[Row]]:
        answer, interval = self.answer, interval_heading(self.options)
        if answer.features is None:
            spreads = [
                {
                    "cohort": cohort.name or side,
                    "motif": name,
                    **spread.model_dump(exclude={"values"}),
                }
                for side, cohort in (("a", answer.a), ("b", answer.b))
                for name, spread in cohort.motifs.items()
            ]
            return [motif_brief(answer, self.options), spreads]
        if not (detail := _detail_of(answer)):
            return [feature_brief(answer, interval)]
        batches = [
            {
                "batch": e.batch,
                "sizes": (e.a, e.b),
                **scale_cell(answer, detail.feature),
                "difference": e.difference,
                interval: e.interval,
            }
            for e in detail.batches
        ]
        return [feature_brief(answer, interval, detail.feature), batches]

    def further_tables(self) -> Mapping[str, list[Row]]:
        return further_tables(self.answer, of_people=self.has_profiles())

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        from nethash.reports.plots import rows

        answer, dots = self.answer, "Each dot is a network, and the bar is the mean."
        if not answer.features:
            return Plot(partial(rows.motif_distributions, answer), dots)
        if detail := _detail_of(answer):
            return Plot(
                partial(rows.feature_detail, answer, detail, on_its_scale(answer)),
                f"{feature_words(detail.feature)}{scale_words(answer, detail.feature)}, "
                f"freed of batch and covariates. {dots} Below are "
                f"the {interval_heading(self.options)}s, and each batch's two sizes.",
            )
        return difference_plot(answer, answer.a.name, answer.b.name, self.options)

    def methods_sentence(self) -> str:
        options = self.options
        first, second = (
            f"{cohort.size:,} networks"
            + (f" of {cohort.people:,} people" if cohort.people not in (None, cohort.size) else "")
            + (f" with {filter_words(options[side])}" if side in options else "")
            for side, cohort in (("a", self.answer.a), ("b", self.answer.b))
        )
        within = f" within each {field_words(options['strata'])}" if "strata" in options else ""
        has_repeats = any(c.people not in (None, c.size) for c in (self.answer.a, self.answer.b))
        means = "each person's mean in " if has_repeats or self.has_profiles() else ""
        test = {
            "pooled": "by the two-sample test, each pooled into one network",
            "adjusted": f"on {self.adjusted_features()}, " + by_regression(of_people=bool(means)),
            "subjects": f"by Welch's test of {means}each motif{within}, with Bonferroni's "
            "correction",
        }[self.answer.method]
        return f"The {first} and the {second} were compared {test}."


def difference_plot(answer: Any, a: str, b: str, options: Mapping[str, Any]) -> Plot | None:
    title, caption = f"{label(a)}, beside\n{label(b)}", f"The difference, {a} minus {b},"
    return _blocks_plot(answer, 1, title, caption, options)


def _blocks_plot(
    answer: Any, step: float, title: str, caption: str, options: Mapping[str, Any]
) -> Plot | None:
    from nethash.reports.plots import blocks

    tests, scale = on_its_scale(answer), scale_of(answer)
    estimates = {name: (estimate_of(test) * step, test.qvalue) for name, test in tests.items()}
    has_blocks = any(":" in name for name in tests)
    draw = partial(blocks.estimates, estimates, title, options, scale if has_blocks else None)
    caption += f" and its q-value. {SCALES[scale]}" if has_blocks else " and its q-value."
    return Plot(draw, caption + brain_caption(estimates, "that differ")) if estimates else None


class TrendPresenter(Presenter[TrendAnswer]):
    heading = "How do the networks change with it?"
    caveat = (
        "A slope shows no cause, and a straight line can miss an effect that rises and then falls. "
        "Head motion fakes a trend in anything that goes with it, unless motion is allowed for."
    )
    caveat_without_profiles = (
        "A slope shows no cause, and a straight line can miss an effect that rises and then falls."
    )

    def title(self) -> str:
        detail, outcome = self.answer.detail, self.answer.outcome
        return feature_words(detail.feature) if detail else f"How do they change with {outcome}?"

    def rows(self) -> list[Row]:
        return feature_rows(self.answer)

    def briefs(self) -> list[list[Row]]:
        interval = interval_heading(self.options)
        if not (detail := _detail_of(self.answer)):
            return [feature_brief(self.answer, interval)]
        batches = [
            b.model_dump(exclude={"interval"})
            | {interval: b.interval}
            | scale_cell(self.answer, detail.feature)
            for b in detail.batches
        ]
        return [feature_brief(self.answer, interval, detail.feature), batches]

    def further_tables(self) -> Mapping[str, list[Row]]:
        return further_tables(self.answer, of_people=self.has_profiles())

    def plot(self, subject: NetworkHash | None) -> Plot | None:

        answer = self.answer
        if detail := _detail_of(answer):
            return Plot(
                partial(self._draw_detail, detail),
                f"{feature_words(detail.feature)}{scale_words(answer, detail.feature)}, "
                f"freed of batch and covariates. Each dot is a "
                f"network. Below are the slope's {interval_heading(self.options)}s, and each "
                "batch's size.",
            )
        step = answer.outcome_deviation
        words = f"one standard deviation of {answer.outcome}, which is {step:.3g},"
        return slope_plot(answer, answer.outcome, step, words, self.options)

    def methods_sentence(self) -> str:
        answer = self.answer
        of_people = self.has_profiles() or answer.people < answer.size
        whose = f" of {answer.people:,} people" if of_people else ""
        return (
            f"In {answer.size:,} networks{whose}, the slope in {answer.outcome} was estimated for "
            f"{self.adjusted_features()}, {by_regression(of_people=of_people)}."
        )

    def _draw_detail(self, detail: TrendDetail) -> "Figure":
        from nethash.reports.plots import colours, rows

        overall, outcome = on_its_scale(self.answer)[detail.feature], label(self.answer.outcome)
        batches = detail.batches if len(detail.batches) > 1 else []
        slopes = [
            (f"{label(b.batch)} ({b.size:,})", rows.PlainEstimate(b.slope, b.interval))
            for b in batches
        ]
        slopes.append(("All together", rows.PlainEstimate(overall.slope, overall.interval)))
        figure = rows.figure_of_rows(len(slopes) + 15)
        above, below = figure.subplots(2, height_ratios=[12, len(slopes) + 1])
        above.scatter(detail.outcomes, detail.values, s=12, lw=0, alpha=0.6, color=colours.MUTED)
        centre = statistics.fmean(detail.outcomes), statistics.fmean(detail.values)
        above.axline(centre, slope=overall.slope, color=colours.INK)
        above.set(xlabel=outcome, ylabel=f"{label(feature_words(detail.feature))}, adjusted")
        rows.forest(below, slopes)
        below.set(xlabel=f"Change for each unit of {outcome}")
        return figure


def slope_plot(
    answer: Any, outcome: str, step: float, step_words: str, options: Mapping[str, Any]
) -> Plot | None:
    title = f"As {label(outcome)} rises"
    return _blocks_plot(answer, step, title, f"The change for {step_words}", options)
