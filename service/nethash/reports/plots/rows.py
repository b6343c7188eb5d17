"""Figures with a row per item: intervals, tallies, batches and cohorts' distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nethash.entries.metadata import label_text
from nethash.entries.tally import Tally
from nethash.inference.results import Comparison
from nethash.inference.subjects.adjusted import FeatureDifference
from nethash.inference.subjects.cohorts import CohortComparison
from nethash.inference.subjects.sample import FeatureDetail
from nethash.questions.outliers import BatchSummary
from nethash.questions.trend import FeatureSlope, TrendDetail
from nethash.reports.appearance import CATEGORIES, GREY, INK, MUTED, STRESS, colour_places
from nethash.support.text import label
from nethash.support.words import feature_words

MOST_ROWS = 25
Estimate = tuple[str, float | None, tuple[float, float] | None]
"""A row's name, its value and its interval."""


def intervals(tests: Sequence[tuple[str, Comparison]], difference: str) -> Figure:
    """A panel for each motif."""
    motifs = list(tests[0][1].motifs)
    longest = max(len(label(name)) for name, _ in tests)
    figure = _figure_of_rows(len(tests), width=0.5 + 0.14 * longest + 2.8 * len(motifs))
    panels = figure.subplots(1, len(motifs), sharey=True, squeeze=False)[0]
    for axes, motif in zip(panels, motifs, strict=True):
        own = [(label(name), test.motifs[motif]) for name, test in tests]
        _forest(axes, [(name, test.difference, test.interval) for name, test in own], difference)
        axes.set(title=feature_words(motif))
    return figure


def tally(make_up: Sequence[Tally], by: str) -> Figure:
    shown = make_up[:MOST_ROWS]
    figure = _figure_of_rows(2 * len(shown))
    axes, rows = figure.subplots(), np.arange(len(shown))
    found = axes.barh(rows - 0.2, [t.share for t in shown], 0.38, color=CATEGORIES[0])
    base = axes.barh(rows + 0.2, [t.base_rate for t in shown], 0.38, color=GREY)
    for bars in (found, base):
        axes.bar_label(bars, fmt="{:.0%}", padding=3)
    _name_rows(axes, [label(label_text(t.value)) for t in shown], "Share of entries")
    axes.set(ylabel=label(by), xlim=(0, 1.1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend([found[0], base[0]], ["the nearest", "all"], ncols=2, loc="outside upper right")
    return figure


def similarities(nearest: Sequence[tuple[str, float]], kind: str) -> Figure:
    shown = nearest[:MOST_ROWS]
    figure = _figure_of_rows(len(shown))
    axes = figure.subplots()
    axes.barh(range(len(shown)), [similarity for _, similarity in shown], 0.7, color=CATEGORIES[0])
    measure = f"Similarity by {kind} (1 is the most alike)"
    _name_rows(axes, [label(name.strip()) for name, _ in shown], measure)
    axes.set_xlim(right=1)
    return figure


def batches(summaries: Sequence[BatchSummary], feature: str, sites: Sequence[str]) -> Figure:
    figure = _figure_of_rows(len(summaries))
    axes, shown = figure.subplots(), colour_places([s.batch for s in summaries], sites)
    for row, summary in enumerate(summaries):
        if summary.quantiles:
            low, lower, median, upper, high = summary.quantiles
            colour = CATEGORIES[shown[summary.batch]] if summary.batch in shown else GREY
            axes.hlines(row, low, high, color=INK, lw=1)
            axes.barh(row, upper - lower, 0.6, lower, color=colour, zorder=2)
            axes.plot(median, row, "o", color="white", mec=INK, ms=5)
    axes.use_sticky_edges = False
    measure = f"{label(feature_words(feature), 60)}: median, middle half, and 5 to 95%"
    _name_rows(axes, [f"{label(s.batch) or 'all'} ({s.size:,})" for s in summaries], measure)
    return figure


def motif_distributions(answer: CohortComparison) -> Figure:
    figure = _figure_of_rows(7 * len(answer.motifs))
    panels = figure.subplots(len(answer.motifs), squeeze=False)[:, 0]
    for axes, motif in zip(panels, answer.motifs, strict=True):
        cohorts = [(c.name, c.size, c.motifs[motif].values) for c in (answer.a, answer.b)]
        _strips(axes, cohorts, f"{feature_words(motif)} (scaled moment)")
    return figure


def scores(by_cohort: Mapping[str, Sequence[float]], subject: float | None, towards: str) -> Figure:
    figure = _figure_of_rows(3 * len(by_cohort) + 1)
    axes, cohorts = figure.subplots(), [(name, len(own), own) for name, own in by_cohort.items()]
    _strips(axes, cohorts, f"Score (positive is towards {label(towards)})")
    if subject is not None:
        axes.axvline(subject, color=STRESS, ls="--")
    return figure


def forest(estimates: Sequence[Estimate], measure: str) -> Figure:
    figure = _figure_of_rows(len(estimates))
    _forest(figure.subplots(), estimates, measure)
    return figure


def cohorts_up_close(
    answer: CohortComparison, detail: FeatureDetail, overall: FeatureDifference
) -> Figure:
    a, b = answer.a, answer.b
    batches = [
        (f"{label(e.batch)} ({e.a}, {e.b})", e.difference, e.interval) for e in detail.batches
    ]
    together = "All together", overall.difference, overall.interval
    figure, axes = _above_forest(6, batches, together, f"{label(a.name)} minus {label(b.name)}")
    cohorts = [(a.name, a.size, detail.a), (b.name, b.size, detail.b)]
    _strips(axes, cohorts, f"{label(feature_words(detail.feature), 60)}, adjusted")
    return figure


def trend_up_close(outcome: str, detail: TrendDetail, overall: FeatureSlope) -> Figure:
    batches = [(f"{label(e.batch)} ({e.size:,})", e.slope, e.interval) for e in detail.batches]
    together = "All together", overall.slope, overall.interval
    figure, axes = _above_forest(12, batches, together, f"Change for each unit of {label(outcome)}")
    axes.scatter(detail.outcomes, detail.values, s=12, lw=0, alpha=0.6, color=MUTED)
    axes.axline((np.mean(detail.outcomes), np.mean(detail.values)), slope=overall.slope, color=INK)
    axes.set(xlabel=label(outcome), ylabel=f"{label(feature_words(detail.feature))}, adjusted")
    return figure


def _above_forest(
    rows: int, batches: Sequence[Estimate], together: Estimate, measure: str
) -> tuple[Figure, Any]:
    """Gives empty axes of so many rows, above each batch's estimate."""
    estimates = [*batches, together] if len(batches) > 1 else [together]
    figure = _figure_of_rows(rows + len(estimates) + 3)
    above, below = figure.subplots(2, height_ratios=[rows, len(estimates) + 1])
    _forest(below, estimates, measure)
    return figure, above


def _figure_of_rows(rows: int, width: float = 6.4) -> Figure:
    return Figure(figsize=(width, 1 + 0.23 * rows), layout="constrained")


def _name_rows(axes: Any, names: Sequence[str], measure: str) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=measure)
    axes.tick_params(axis="y", length=0)


def _forest(axes: Any, rows: Sequence[Estimate], measure: str) -> None:
    axes.axvline(0, color=INK, lw=0.8, ls="--")
    ends = [end for _, value, interval in rows for end in (*(interval or ()), value or 0)]
    reach = 1.1 * max(abs(end) for end in ends if np.isfinite(end))  # where an open end stops
    for row, (_, value, interval) in enumerate(rows):
        if not interval:
            axes.text(0, row, " no estimate", va="center", color=MUTED, size=8)
            continue
        low, high = np.clip(interval, -reach, reach)
        colour = STRESS if low > 0 or high < 0 else CATEGORIES[0]
        axes.hlines(row, low, high, color=colour, lw=1.8)
        for end, drawn, arrow in zip(interval, (low, high), "<>", strict=True):
            if np.isinf(end):
                axes.plot(drawn, row, arrow, color=colour, ms=5)
        axes.plot(value, row, "o", color=colour, ms=4)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    _name_rows(axes, [name for name, _, _ in rows], measure)


def _strips(axes: Any, cohorts: Sequence[tuple[str, int, Sequence[float]]], measure: str) -> None:
    """Each cohort has a name, a size and values."""
    for row, (_, _, own) in enumerate(cohorts):
        heights = row + np.random.default_rng(0).uniform(-0.3, 0.3, len(own))
        dots = {"s": 12, "lw": 0, "alpha": 0.6, "rasterized": len(own) > 1000}
        axes.scatter(own, heights, color=MUTED, **dots)
        axes.vlines(np.mean(own), row - 0.42, row + 0.42, color=INK, lw=2)
    _name_rows(axes, [f"{label(name)} ({size:,})" for name, size, _ in cohorts], measure)
