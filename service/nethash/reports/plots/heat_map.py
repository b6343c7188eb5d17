"""Draws a similarity map."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from nethash.answers.filter_words import group_names
from nethash.choices import MatrixName
from nethash.messages.filters import SITE
from nethash.questions.similarity_map import MapAnswer
from nethash.reports.plots.colours import (
    CATEGORIES,
    GREY,
    STRESS,
    is_continuous,
    open_sites,
    places,
)
from nethash.reports.wording import label
from nethash.text import plain

_TITLES = {"pvalues": "p-value", "qvalues": "q-value", "similarity": "exp(−|interval midpoint|)"}
_LOWEST_P = 1e-4
_MOST_NAMES = 50


def draw(answer: MapAnswer, matrix: MatrixName, by: str | None) -> Figure:
    figure = Figure(figsize=(8.5, 7.5), layout="compressed")
    axes = figure.subplots()
    _draw_matrix(figure, axes, answer, matrix)
    if by:
        _draw_strip(figure, axes, answer, by)
    return figure


def _draw_matrix(figure: Figure, axes: Any, answer: MapAnswer, matrix: MatrixName) -> None:
    values, logarithmic = getattr(answer, matrix), matrix != "similarity"
    image = axes.imshow(
        np.maximum(values, _LOWEST_P) if logarithmic else values,
        cmap=colormaps["viridis"].with_extremes(bad="#dddddd"),
        norm=LogNorm(_LOWEST_P, 1) if logarithmic else Normalize(values.min(), 1),
        interpolation="nearest",
    )
    scale = f"{_TITLES[matrix]} (brighter is more alike)"
    figure.colorbar(image, ax=axes, shrink=0.7, format="%g", label=scale)
    start = -0.5
    for subgroup in answer.subgroups:
        size = subgroup.size
        axes.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor=STRESS, lw=2))
        start += size
    names = [label(entry.name) for entry in answer.entries]
    names = names if len(names) <= _MOST_NAMES else []
    axes.set_yticks(range(len(names)), names, fontsize=7)
    axes.set_xticks([])
    axes.set_xlabel(f"{len(values):,} entries; suggested subgroups are outlined")


def _draw_strip(figure: Figure, axes: Any, answer: MapAnswer, by: str) -> None:
    labels = [entry.label for entry in answer.entries]
    texts = group_names(labels)
    strip = axes.inset_axes([0, 1.01, 1, 0.03])
    strip.set_axis_off()
    if is_continuous(labels):
        image = strip.imshow(np.array([labels], dtype=float), cmap="cividis", aspect="auto")
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.4, label=plain(by))
        return
    shown = places(texts, open_sites(answer) if by == SITE else ())
    colours = {text: CATEGORIES[place] for text, place in shown.items()}
    pixels = [[to_rgb(colours.get(text, GREY)) for text in texts]]
    strip.imshow(pixels, aspect="auto", interpolation="nearest")
    names = [*map(label, colours), *["other"] * (len(colours) < len(set(texts)))]
    handles = [Patch(color=colour) for colour in [*colours.values(), GREY][: len(names)]]
    strip.legend(
        handles, names, title=plain(by), ncols=4, frameon=False, loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )  # fmt: skip
