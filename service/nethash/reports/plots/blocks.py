"""System-by-system pictures: as a grid, and as connections on a brain."""

import bisect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Rectangle

from nethash.inference.results import BlockPair
from nethash.questions.nearest import Neighbour
from nethash.questions.norm import NormAnswer
from nethash.reports import appearance
from nethash.reports.appearance import Place, placed_systems, systems_of
from nethash.support.text import label
from nethash.support.words import feature_words

_RADIUS, _RING = 8, 11.5  # mm
_THINNEST, _THICKEST = 1, 4.5
_HEIGHT, _WIDTH, _GAP = 2.9, 6.4, 1.5  # inches
_MOST_WITH_NUMBERS = 17


def _add_brain(
    figure: Figure,
    placed: Mapping[str, Place],
    strengths: Mapping[str, float],
    dotted: Collection[str],
) -> None:
    """`strengths` gives the signed size of each block that stands out. The `dotted` differ."""
    width, height = figure.get_size_inches()
    blocks = {name: size for name, size in strengths.items() if ":" in name}
    drawn = {name: size for name, size in blocks.items() if set(name.split(":")) <= placed.keys()}
    bottom, left = -(_GAP + _HEIGHT) / height, -1 / width
    for view, share in (("above", 0.44), ("side", 0.56)):
        axes = figure.add_axes((left, bottom, share * _WIDTH / width, _HEIGHT / height))
        _draw_view(axes, view, placed, drawn, dotted)
        left += share * _WIDTH / width
    handles = [axes.scatter([], [], color=c, s=25) for c in appearance.CATEGORIES[: len(placed)]]
    names = [f"{place.initials}: {label(system)}" for system, place in placed.items()]
    remark = None if blocks else "No connection stands out."
    if left_out := sorted(set(systems_of(blocks)) - placed.keys()):
        systems = label(", ".join(left_out))
        remark = f"Some connections stand out and are not drawn: those of {systems}."
    figure.legend(
        handles, names, loc="upper left", bbox_to_anchor=(-1 / width, bottom), ncols=4, fontsize=8,
        columnspacing=0.8, handletextpad=0, title=remark,
    )  # fmt: skip


def _draw_view(
    axes: Any,
    view: str,
    placed: Mapping[str, Place],
    strengths: Mapping[str, float],
    dotted: Collection[str],
) -> None:
    outline = np.transpose(appearance.outlines()[view])
    axes.fill(*outline, facecolor="#fafafa", edgecolor=appearance.GREY)
    x, y = appearance.VIEWS[view]
    centres = {system: (place.circle[x], place.circle[y]) for system, place in placed.items()}
    for (system, place), colour in zip(placed.items(), appearance.CATEGORIES, strict=False):
        axes.scatter(*np.transpose(place.regions)[[x, y]], s=9, color=colour, alpha=0.35, lw=0)
        axes.add_patch(Circle(centres[system], _RADIUS, fc="white", ec=colour, lw=1.5, zorder=4))
        axes.text(
            *centres[system], place.initials, ha="center", va="center_baseline", size=7.5, zorder=5
        )
    strongest = max(map(abs, strengths.values()), default=1)
    for name, strength in strengths.items():
        style = {
            "color": appearance.DEEP_RED if strength > 0 else appearance.DEEP_BLUE,
            "linestyle": "-" if strength > 0 else (0, (2, 1.2)),
            "linewidth": _THINNEST + (_THICKEST - _THINNEST) * abs(strength) / strongest,
            "zorder": 3,
        }
        if name in dotted:
            style |= {"color": appearance.AMBER, "linestyle": (0, (1, 0.8))}
        first, second = name.split(":")
        if first == second:
            axes.add_patch(Circle(centres[first], _RING, fill=False, **style))
        else:
            axes.plot(*np.transpose([centres[first], centres[second]]), **style)
    axes.set_title(appearance.VIEW_TITLES[view], size=9, color=appearance.MUTED)
    axes.set_aspect("equal", anchor="N")
    axes.set_axis_off()


def centiles(answer: NormAnswer) -> Figure:
    bands, cells = list(appearance.CENTILE_BANDS.values()), {}
    for name, feature in answer.features.items():
        text = ">99" if feature.centile >= 99 else f"{feature.centile:.0f}"
        colour = bands[bisect.bisect(appearance.CENTILE_EDGES, feature.centile)]
        cells[name] = colour, "<1" if feature.centile < 1 else text
    unusual = {name: f.z for name, f in answer.features.items() if not 5 <= f.centile < 95}
    return _draw(cells, appearance.CENTILE_BANDS, "Centile", unusual)


def pair(neighbour: Neighbour) -> Figure:
    features = neighbour.model_dump()["features"]
    cells, strengths, differing = {}, {}, neighbour.differs_most or []
    for name, feature in features.items():
        own, other, colour = feature["subject_z"], feature["z"], appearance.NEUTRAL
        if name in differing:
            colour, strengths[name] = appearance.AMBER, abs(own - other) / 2
        elif name in (neighbour.shared_most or ()):
            colour = appearance.DEEP_RED if own > 0 else appearance.DEEP_BLUE
            strengths[name] = (own + other) / 2
        text = "\n".join("–" if z is None else f"{z:+.1f}" for z in (own, other))
        cells[name] = colour, text.replace("-", "−")
    title = f"Upper z: this network\nLower z: {label(neighbour.name)}"
    return _draw(cells, appearance.PAIR_BANDS, title, strengths, differing)


def two_profiles(pairs: Mapping[str, BlockPair], marked: int) -> Figure:
    """It colours the first blocks, which differ most."""
    gaps = {name: pairs[name].difference for name in [*pairs][:marked] if pairs[name].difference}
    bands = {"lower in the first": appearance.BLUE, "higher in the first": appearance.RED}
    shades = {name: appearance.RED if gap > 0 else appearance.BLUE for name, gap in gaps.items()}
    cells = {
        name: (shades.get(name, appearance.NEUTRAL), f"{block.a:.2f}\n{block.b:.2f}")
        for name, block in pairs.items()
    }
    return _draw(cells, bands, "Upper value: the first\nLower value: the second", gaps)


def estimates(
    features: Mapping[str, tuple[float, float]],
    title: str,
    options: Mapping[str, Any],
    scale: str | None,
) -> Figure:
    """Draws each feature's estimate and q-value, and colours those that the sentence counts."""
    alpha = 1 - options.get("level", 0.95)
    strict = alpha / 5
    less, more = ("weaker", "stronger") if scale == "absolute" else ("lower", "higher")
    if scale:
        title += "\n(absolute weights)" if scale == "absolute" else "\n(relative to the rest)"
    bands = {
        f"{less}, q < {strict:.3g}": appearance.DEEP_BLUE,
        f"{less}, q < {alpha:.3g}": appearance.BLUE,
        "no evidence": appearance.NEUTRAL,
        f"{more}, q < {alpha:.3g}": appearance.RED,
        f"{more}, q < {strict:.3g}": appearance.DEEP_RED,
    }
    cells = {}
    for name, (estimate, qvalue) in features.items():
        strength = sum(qvalue < threshold for threshold in (alpha, strict))
        colour = list(bands.values())[2 + (strength if estimate > 0 else -strength)]
        evidence = "q<.001" if qvalue < 0.001 else f"q={qvalue:.3f}".replace("=0.", "=.")
        cells[name] = colour, f"{estimate:+.3f}\n{evidence}".replace("-", "−")
    side = {"greater": more, "less": less}.get(options.get("alternative", ""))
    found = {name: estimate for name, (estimate, qvalue) in features.items() if qvalue < alpha}
    return _draw(cells, bands, f"{title}\n(tested only for {side})" if side else title, found)


def _draw(
    cells: Mapping[str, tuple[str, str]],
    bands: Mapping[str, str],
    title: str,
    strengths: Mapping[str, float],
    dotted: Collection[str] = (),
) -> Figure:
    """Each cell has a colour and a text. The blocks form a triangle, above the brain."""
    systems, overall = systems_of(cells), [name for name in cells if ":" not in name]
    width = max(len(systems), len(overall))
    side = min(0.66, 11 / width)
    figure = Figure(figsize=(side * width, side * (len(systems) + 1.4)))
    axes = figure.add_axes((0, 0, 1, 1))
    for name, (colour, text) in cells.items():
        if name in overall:
            x, y = overall.index(name), -1.4
            axes.text(x + 0.4, -1.5, feature_words(name), rotation=35, rotation_mode="anchor")
        else:
            x, y = sorted(map(systems.index, name.split(":")))
        axes.add_patch(Rectangle((x, y), 1, 1, facecolor=colour, edgecolor="white", lw=1.5))
        if width <= _MOST_WITH_NUMBERS:
            is_dark = colour in (appearance.DEEP_BLUE, appearance.DEEP_RED)
            ink = "white" if is_dark else appearance.INK
            size = 8 if "\n" in text else 10
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=ink, size=size)
    names, middles = [*map(label, systems)], [k + 0.5 for k in range(len(systems))]
    axes.set_yticks([-0.9, *middles], ["Whole network" if overall else "", *names])
    axes.set_xticks(middles, names, rotation=35, ha="right", rotation_mode="anchor")
    axes.set(xlim=(0, width), ylim=(len(systems), -1.4), frame_on=False)
    axes.tick_params(length=0)
    handles = [Patch(facecolor=colour, edgecolor="#cccccc") for colour in bands.values()]
    corner = (0.85, 1) if len(systems) > len(overall) + 1 else (1.05, 1)
    axes.legend(
        handles[::-1], [*bands][::-1], title=title, loc="upper left", bbox_to_anchor=corner,
        alignment="left",
    )  # fmt: skip
    if placed := placed_systems(cells):
        _add_brain(figure, placed, strengths, dotted)
    return figure
