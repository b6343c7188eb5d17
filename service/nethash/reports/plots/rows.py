"""Figures with a row per item: intervals, tallies, batches and cohorts' distributions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nethash.entries.filter_words import label_text
from nethash.entries.tally import Tally
from nethash.inference.results import Comparison
from nethash.inference.subjects.adjusted import FeatureDifference
from nethash.inference.subjects.cohorts import CohortComparison
from nethash.inference.subjects.feature_detail import FeatureDetail
from nethash.questions.outliers import BatchSummary
from nethash.reports.plots.colours import CATEGORIES, GREY, INK, MUTED, STRESS, places
from nethash.support.text import label
from nethash.support.words import feature_words

MOST_ROWS = 25


class Estimate(Protocol):
    @property
    def difference(self) -> float | None: ...

    @property
    def interval(self) -> tuple[float, float] | None: ...


class PlainEstimate(NamedTuple):
    difference: float | None
    interval: tuple[float, float] | None


def intervals(tests: Sequence[tuple[str, Comparison]], difference: str) -> Figure:
    """A panel for each motif."""
    tests, motifs = tests[:MOST_ROWS], list(tests[0][1].motifs)
    longest = max(len(label(name)) for name, _ in tests)
    figure = figure_of_rows(len(tests), width=0.5 + 0.14 * longest + 2.8 * len(motifs))
    panels = figure.subplots(1, len(motifs), sharey=True, squeeze=False)[0]
    for axes, motif in zip(panels, motifs, strict=True):
        forest(axes, [(label(name), test.motifs[motif]) for name, test in tests])
        axes.set(title=feature_words(motif), xlabel=difference)
    return figure


def tally(make_up: Sequence[Tally], by: str) -> Figure:
    shown = make_up[:MOST_ROWS]
    figure = figure_of_rows(2 * len(shown))
    axes, rows = figure.subplots(), np.arange(len(shown))
    found = axes.barh(rows - 0.2, [t.share for t in shown], 0.38, color=CATEGORIES[0])
    base = axes.barh(rows + 0.2, [t.base_rate for t in shown], 0.38, color=GREY)
    for bars in (found, base):
        axes.bar_label(bars, fmt="{:.0%}", padding=3)
    _name_rows(axes, [label(label_text(t.value)) for t in shown])
    axes.set(ylabel=label(by), xlim=(0, 1.1), xlabel="Share of entries")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend([found[0], base[0]], ["the nearest", "all"], ncols=2, loc="outside upper right")
    return figure


def similarities(nearest: Sequence[tuple[str, float]], kind: str) -> Figure:
    shown = nearest[:MOST_ROWS]
    figure = figure_of_rows(len(shown))
    axes = figure.subplots()
    axes.barh(range(len(shown)), [similarity for _, similarity in shown], 0.7, color=CATEGORIES[0])
    _name_rows(axes, [label(name.strip()) for name, _ in shown])
    axes.set(xlabel=f"Similarity by {kind} (1 is the most alike)")
    axes.set_xlim(right=1)
    return figure


def batches(summaries: Sequence[BatchSummary], feature: str, sites: Sequence[str]) -> Figure:
    figure = figure_of_rows(len(summaries))
    axes, shown = figure.subplots(), places([s.batch for s in summaries], sites)
    for row, summary in enumerate(summaries):
        if summary.quantiles:
            low, lower, median, upper, high = summary.quantiles
            colour = CATEGORIES[shown[summary.batch]] if summary.batch in shown else GREY
            axes.hlines(row, low, high, color=INK, lw=1)
            axes.barh(row, upper - lower, 0.6, lower, color=colour, zorder=2)
            axes.plot(median, row, "o", color="white", mec=INK, ms=5)
    axes.use_sticky_edges = False
    _name_rows(axes, [f"{label(s.batch) or 'all'} ({s.size:,})" for s in summaries])
    axes.set(xlabel=f"{label(feature_words(feature), 60)}: median, middle half, and 5 to 95%")
    return figure


def motif_distributions(answer: CohortComparison) -> Figure:
    figure = figure_of_rows(7 * len(answer.motifs))
    panels = figure.subplots(len(answer.motifs), squeeze=False)[:, 0]
    for axes, motif in zip(panels, answer.motifs, strict=True):
        strips(
            axes, _sizes(answer), [cohort.motifs[motif].values for cohort in (answer.a, answer.b)]
        )
        axes.set(xlabel=f"{feature_words(motif)} (scaled moment)")
    return figure


def feature_detail(
    answer: CohortComparison, detail: FeatureDetail, features: Mapping[str, FeatureDifference]
) -> Figure:
    batches = detail.batches if len(detail.batches) > 1 else []
    rows: list[tuple[str, Estimate]] = [(f"{label(e.batch)} ({e.a}, {e.b})", e) for e in batches]
    rows.append(("All together", features[detail.feature]))
    figure = figure_of_rows(len(rows) + 9)
    above, below = figure.subplots(2, height_ratios=[6, len(rows) + 1])
    strips(above, _sizes(answer), [detail.a, detail.b])
    above.set(xlabel=f"{label(feature_words(detail.feature), 60)}, adjusted")
    forest(below, rows)
    below.set(xlabel=f"{label(answer.a.name)} minus {label(answer.b.name)}")
    return figure


def figure_of_rows(rows: int, width: float = 6.4) -> Figure:
    return Figure(figsize=(width, 1 + 0.23 * rows), layout="constrained")


def _name_rows(axes: Any, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def forest(axes: Any, rows: Sequence[tuple[str, Estimate]]) -> None:
    axes.axvline(0, color=INK, lw=0.8, ls="--")
    ends = [end for _, e in rows for end in (*(e.interval or ()), e.difference or 0)]
    reach = 1.1 * max(abs(end) for end in ends if np.isfinite(end))  # where an open end stops
    for row, (_, estimate) in enumerate(rows):
        if not estimate.interval:
            axes.text(0, row, " no estimate", va="center", color=MUTED, size=8)
            continue
        low, high = np.clip(estimate.interval, -reach, reach)
        colour = STRESS if low > 0 or high < 0 else CATEGORIES[0]
        axes.hlines(row, low, high, color=colour, lw=1.8)
        for end, drawn, arrow in zip(estimate.interval, (low, high), "<>", strict=True):
            if np.isinf(end):
                axes.plot(drawn, row, arrow, color=colour, ms=5)
        axes.plot(estimate.difference, row, "o", color=colour, ms=4)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    _name_rows(axes, [name for name, _ in rows])


def _sizes(answer: CohortComparison) -> list[tuple[str, int]]:
    return [(cohort.name, cohort.size) for cohort in (answer.a, answer.b)]


def strips(axes: Any, sizes: Sequence[tuple[str, int]], values: Sequence[Sequence[float]]) -> None:
    for row, own in enumerate(values):
        heights = row + np.random.default_rng(0).uniform(-0.3, 0.3, len(own))
        dots = {"s": 12, "lw": 0, "alpha": 0.6, "rasterized": len(own) > 1000}
        axes.scatter(own, heights, color=MUTED, **dots)
        axes.vlines(np.mean(own), row - 0.42, row + 0.42, color=INK, lw=2)
    _name_rows(axes, [f"{label(name)} ({size:,})" for name, size in sizes])
