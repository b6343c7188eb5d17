"""Overviews: a similarity map, one network's matrix, and every entry as a point."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke

from nethash.entries.metadata import field_words, group_names
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import Points
from nethash.messages.filters import SITE
from nethash.networks.network import as_dense
from nethash.networks.systems.atlas import Atlas
from nethash.questions.similarity_map import MapAnswer
from nethash.reports.appearance import CATEGORIES, GREY, INK, MARKERS, STRESS, colour_places
from nethash.support.arrays import Matrix
from nethash.support.choices import MatrixName
from nethash.support.errors import InputError
from nethash.support.text import label, plain
from nethash.support.values import number_in
from nethash.support.words import feature_words

_TITLES = {"pvalues": "p-value", "qvalues": "q-value", "similarity": "Similarity by motifs"}
_LOWEST_P = 1e-4
_MOST_NAMES, _MOST_CAPTIONS = 50, 30
_MOST_NODES = 4000
_DARKEST_PERCENTILE = 98
_CROWDED = 3000


def heat_map(answer: MapAnswer, matrix: MatrixName, by: str | None) -> Figure:
    figure = Figure(figsize=(8.5, 7.5), layout="compressed")
    axes, values, logarithmic = figure.subplots(), getattr(answer, matrix), matrix != "similarity"
    image = axes.imshow(
        np.maximum(values, _LOWEST_P) if logarithmic else values,
        cmap=colormaps["viridis"].with_extremes(bad="#dddddd"),
        norm=LogNorm(_LOWEST_P, 1) if logarithmic else Normalize(values.min(), 1),
        interpolation="nearest",
    )
    scale = f"{_TITLES[matrix]} (brighter is more alike)"
    figure.colorbar(image, ax=axes, shrink=0.7, format="%g", label=scale)
    start, gap = -0.5, 0.02 * len(values)
    for subgroup in answer.subgroups:
        size = subgroup.size
        axes.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor=STRESS, lw=2))
        if subgroup.median is not None and size > len(values) / _MOST_CAPTIONS:
            span = f"{subgroup.median:.4g} ({subgroup.minimum:.4g} to {subgroup.maximum:.4g})"
            side = "left" if 2 * start + size < len(values) else "right"
            edge = start + gap + size if side == "left" else start - gap
            box = {"facecolor": "white", "edgecolor": STRESS, "pad": 2}
            axes.text(edge, start + size / 2, span, ha=side, va="center", size=8, bbox=box)
        start += size
    names = [label(entry.name) for entry in answer.entries] if len(values) <= _MOST_NAMES else []
    axes.set_yticks(range(len(names)), names, fontsize=7)
    has_medians = any(subgroup.median is not None for subgroup in answer.subgroups)
    outlined = "outlined, with their median and range" if has_medians else "outlined"
    axes.set(xticks=[], xlabel=f"{len(values):,} entries; suggested subgroups are {outlined}")
    if answer.tree:
        _draw_tree(axes, answer)
    if by:
        _draw_strip(figure, axes, answer, by)
    return figure


def _draw_tree(axes: Any, answer: MapAnswer) -> None:
    """To the right of the matrix, with each leaf at its row. A root spreads the low merges."""
    tips, forks = [(0.0, float(row)) for row in range(len(answer.entries))], []
    for left, right, height in answer.tree:
        upper, lower, x = tips[left], tips[right], height**0.5
        forks.append([upper, (x, upper[1]), (x, lower[1]), lower])
        tips.append((x, (upper[1] + lower[1]) / 2))
    tree = axes.inset_axes([1.005, 0, 0.16, 1])
    tree.add_collection(LineCollection(forks, color=INK, linewidth=0.7, clip_on=False))
    tree.set(xlim=(0, tips[-1][0] or 1), ylim=axes.get_ylim())
    tree.set_axis_off()


def _draw_strip(figure: Figure, axes: Any, answer: MapAnswer, by: str) -> None:
    labels = [entry.label for entry in answer.entries]
    texts = group_names(labels)
    strip = axes.inset_axes([0, 1.01, 1, 0.03])
    strip.set_axis_off()
    if any(subgroup.median is not None for subgroup in answer.subgroups):
        image = strip.imshow([[*map(number_in, labels)]], cmap="cividis", aspect="auto")
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.4, label=plain(by))
        return
    shown = colour_places(texts, answer.open_sites if by == SITE else ())
    colours = {text: CATEGORIES[place] for text, place in shown.items()}
    pixels = [[to_rgb(colours.get(text, GREY)) for text in texts]]
    strip.imshow(pixels, aspect="auto", interpolation="nearest")
    names = [label(text) for text in colours]
    if len(colours) < len(set(texts)):
        names.append("other")
    handles = [Patch(color=colour) for colour in [*colours.values(), GREY][: len(names)]]
    strip.legend(
        handles, names, title=plain(by), ncols=4, frameon=False, loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )  # fmt: skip


def sorted_by_system(matrix: Matrix, atlas: Atlas | None) -> Figure:
    """The matrix must be in the atlas's order. Without an atlas it is drawn as it is."""
    if matrix.shape[0] > _MOST_NODES:
        raise InputError(
            f"Only a network of up to {_MOST_NODES:,} nodes is drawn. Leave --output out."
        )
    weights, figure = as_dense(matrix), Figure(figsize=(7.5, 6))
    axes = figure.add_subplot()
    axes.set_title("In the file's order. To sort it by system, give --systems.", size=10)
    if atlas:
        systems = [*atlas.systems, None]
        codes = np.array([systems.index(system) for system in atlas.regions])
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        weights, ends = weights[np.ix_(order, order)], np.cumsum(sizes) - 0.5
        for start, size in zip(ends - sizes, sizes, strict=True):
            axes.add_patch(Rectangle((start, start), size, size, fill=False, ec=STRESS, lw=1.5))
        names = [label(system or "no system") for system in systems[: len(sizes)]]
        axes.set_yticks(ends - sizes / 2, names)
        axes.set_xticks(ends - sizes / 2, names, rotation=35, ha="right", rotation_mode="anchor")
        axes.set_title(
            "In the right order, the outlined squares are darker than the rest.", size=10
        )
    darkest = np.percentile(weights[weights > 0], _DARKEST_PERCENTILE)
    image = axes.imshow(weights, cmap="Blues", vmin=0, vmax=darkest, interpolation="nearest")
    figure.colorbar(image, label="Weight, with negative ones as 0", shrink=0.7, extend="max")
    return figure


def scatter_plot(points: Points, subject: NetworkHash | None) -> Figure:
    figure = Figure(figsize=(6, 4.2))
    axes = figure.subplots()
    motif = next((m for m in points.scaled_moments if not subject or m in subject.motifs), None)
    if motif is None:
        raise InputError("subject has none of the entries' motifs. Hash it as they were hashed.")
    xs, ys = np.array(points.densities), np.array(points.scaled_moments[motif])
    labels, title = points.labels, label(field_words(points.by))
    style: dict[str, Any] = {"s": 20, "lw": 0, "alpha": 0.8}
    if len(xs) > _CROWDED:
        style |= {"s": 4, "rasterized": True}
    if all(type(each) in (int, float, type(None)) for each in labels) and len(set(labels)) > 7:
        values = np.array(labels, dtype=float)
        axes.scatter(xs[np.isnan(values)], ys[np.isnan(values)], color=GREY, **style)
        figure.colorbar(axes.scatter(xs, ys, c=values, **style), label=title)
    else:
        texts, handles = group_names(labels), []
        shown = colour_places(texts, points.open_sites if points.by == SITE else ())
        codes = np.array([shown.get(text, -1) for text in texts])
        named = {place: text for text, place in shown.items()}
        if -1 in codes:
            named[-1] = "other"
        for code in named:
            style["color"] = GREY if code < 0 else CATEGORIES[code]
            style["marker"] = MARKERS[code % len(MARKERS)]
            handles.append(axes.scatter(xs[codes == code], ys[codes == code], **style))
        if any(named.values()):
            axes.legend(
                handles, [*map(label, named.values())], ncols=2 if len(named) > 12 else 1,
                title=title, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, alignment="left",
            )  # fmt: skip
    if subject:
        place = subject.density, subject.motifs[motif].scaled_moment
        axes.scatter(*place, marker="*", s=320, color="#f0e442", edgecolor=INK, zorder=3)
        name = axes.annotate("this network", place, (10, 8), textcoords="offset points")
        name.set(weight="bold", path_effects=[withStroke(linewidth=3, foreground="white")])
    axes.set(xlabel="Density (mean weight)", ylabel=f"{feature_words(motif)} (scaled moment)")
    return figure
