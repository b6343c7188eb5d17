"""Draws a similarity map."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from nethash.answers.labels import group_names
from nethash.choices import MatrixName
from nethash.messages.questions import MapAnswer
from nethash.text import plain

# Okabe and Ito's colours, which stay apart under colour blindness. Grey is for the rest.
_CATEGORIES = [
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
    "#999999",
]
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
    label = f"{_TITLES[matrix]} (brighter is more alike)"
    figure.colorbar(image, ax=axes, shrink=0.7, format="%g", label=label)
    start = -0.5
    for subgroup in answer.subgroups:
        size = subgroup.size
        axes.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor="#d55e00", lw=2))
        start += size
    names = [plain(entry.name)[:30] for entry in answer.entries]
    names = names if len(names) <= _MOST_NAMES else []
    axes.set_yticks(range(len(names)), names, fontsize=7)
    axes.set_xticks([])
    axes.set_xlabel(f"{len(values):,} entries; suggested subgroups are outlined")


def _draw_strip(figure: Figure, axes: Any, answer: MapAnswer, by: str) -> None:
    labels = [entry.label for entry in answer.entries]
    texts = group_names(labels)
    strip = axes.inset_axes([0, 1.01, 1, 0.03])
    strip.set_axis_off()
    common = sorted(set(texts), key=lambda text: (-texts.count(text), text))
    if len(common) > len(_CATEGORIES) and all(type(x) in (int, float, type(None)) for x in labels):
        image = strip.imshow(np.array([labels], dtype=float), cmap="cividis", aspect="auto")
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.4, label=plain(by))
        return
    shown = common if len(common) <= len(_CATEGORIES) else common[: len(_CATEGORIES) - 1]
    codes = [shown.index(text) if text in shown else len(shown) for text in texts]
    colours = ListedColormap(_CATEGORIES)
    strip.imshow([codes], cmap=colours, vmin=-0.5, vmax=7.5, aspect="auto", interpolation="nearest")
    names = [plain(text)[:30] for text in shown] + ["other"] * (len(shown) < len(common))
    handles = [Patch(color=colour) for colour in _CATEGORIES[: len(names)]]
    strip.legend(
        handles, names, title=plain(by), ncols=4, frameon=False, loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )  # fmt: skip
