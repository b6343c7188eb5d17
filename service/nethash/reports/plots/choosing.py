"""Which figure an answer has, and its caption."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import Any, NamedTuple, get_args

from matplotlib.figure import Figure

from nethash.answers.filter_words import field_words
from nethash.choices import MatrixName
from nethash.errors import InputError
from nethash.hashing.model import NetworkHash
from nethash.inference.cohorts import CohortComparison
from nethash.inference.features import LOG_DENSITY
from nethash.inference.methods import option
from nethash.inference.results import Comparison
from nethash.messages.entries import Points
from nethash.messages.filters import SITE
from nethash.messages.questions import MapAnswer, MatchedEntry, QueryAnswer, ScreenAnswer
from nethash.messages.subjects import NearestAnswer, NormAnswer, OutliersAnswer
from nethash.reports.plots import blocks, heat_map, rows, scatter
from nethash.reports.plots.colours import open_sites
from nethash.reports.wording import feature_words


class Plot(NamedTuple):
    draw: Callable[[], Figure]
    caption: str


@singledispatch
def plot_of(answer: Any, subject: NetworkHash | None) -> Plot | None:
    """None if the answer lists nothing to draw."""
    raise InputError(f"A {type(answer).__name__} has no figure. Ask a LocalCollection or a Client.")


@plot_of.register
def _norm(answer: NormAnswer, subject: NetworkHash | None) -> Plot:
    return Plot(
        partial(blocks.centiles, answer),
        "The network's centile among the reference, for the connections within and between "
        "systems. In a usual scan, about one cell in ten is below 5 or above 95.",
    )


@plot_of.register
def _points(answer: Points, subject: NetworkHash | None) -> Plot | None:
    if subject is not None and not isinstance(subject, NetworkHash):
        raise InputError("subject is a hash. Give an entry's .hash, or use hash_network.")
    caption = (
        "Each mark is a network. A scaled moment is divided by a power of the density, yet on fMRI "
        "it still follows density closely."
    )
    return Plot(partial(scatter.draw, answer, subject), caption) if answer.densities else None


@plot_of.register
def _nearest(answer: NearestAnswer, subject: NetworkHash | None) -> Plot | None:
    if not answer.nearest:
        return None
    if not answer.make_up:
        return Plot(partial(rows.similarities, answer.nearest), "The nearest entries.")
    by = field_words(option(answer.methods, "by", ""))
    return Plot(
        partial(rows.tally, answer.make_up, by),
        f"The {by} of the {len(answer.nearest):,} nearest entries, beside that of all "
        f"{answer.searched:,}.",
    )


@plot_of.register
def _outliers(answer: OutliersAnswer, subject: NetworkHash | None) -> Plot | None:
    feature, batch = (
        option(answer.methods, "feature", LOG_DENSITY),
        option(answer.methods, "batch", SITE),
    )
    sites = open_sites(answer.sites) if batch == SITE else []
    caption = f"Each {field_words(batch)}'s scans, with nothing removed."
    draw = partial(rows.batches, answer.batches, feature, sites)
    return Plot(draw, caption) if answer.batches else None


@plot_of.register
def _comparison(answer: Comparison, subject: NetworkHash | None) -> Plot:
    draw = partial(rows.intervals, [("", answer)], "first minus second")
    return Plot(draw, "The interval for each motif's difference.")


@plot_of.register
def _query(answer: QueryAnswer, subject: NetworkHash | None) -> Plot | None:
    return _listed(answer.matches, 1 - option(answer.methods, "alpha", 0.05))


@plot_of.register
def _screen(answer: ScreenAnswer, subject: NetworkHash | None) -> Plot | None:
    return _listed([entry for entry in answer.entries if entry.different], 0.95)


def _listed(entries: Sequence[MatchedEntry], level: float) -> Plot | None:
    tests = [(entry.name, entry) for entry in entries]
    caption = (
        f"Each motif's {100 * level:g}% interval, for the first "
        f"{min(len(tests), rows.MOST_ROWS)} entries listed."
    )
    return (
        Plot(partial(rows.intervals, tests, "this network minus the entry"), caption)
        if tests
        else None
    )


@plot_of.register
def _cohorts(answer: CohortComparison, subject: NetworkHash | None) -> Plot:
    dots = "Each dot is a network, and the bar is the mean."
    if not answer.features:
        return Plot(partial(rows.motif_distributions, answer), dots)
    if detail := answer.detail:
        level = option(answer.methods, "level", 0.95)
        return Plot(
            partial(rows.feature_detail, answer, detail, answer.features),
            f"{feature_words(detail.feature)}, freed of batch and covariates. {dots} Below are the "
            f"{100 * level:g}% intervals, and each batch's two sizes.",
        )
    return Plot(
        partial(blocks.differences, answer, answer.features),
        f"The difference, {answer.a.name} minus {answer.b.name}, and its q-value. A connection is "
        "a multiple of the network's mean weight.",
    )


@plot_of.register
def _map(answer: MapAnswer, subject: NetworkHash | None) -> Plot | None:
    caption = "Every pair. The outlined blocks come from these same data, and are only a lead."
    for matrix in get_args(MatrixName):
        if getattr(answer, matrix) is not None:
            by = option(answer.methods, "by", None)
            return Plot(partial(heat_map.draw, answer, matrix, by), caption)
    return None
