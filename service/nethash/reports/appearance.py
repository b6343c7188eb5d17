"""What figures and the dashboard share: colours, and where each system is drawn on a brain."""

import functools
import json
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nethash.networks.systems import known

# Okabe and Ito's seven, which stay apart under colour blindness, then darker, then paler.
CATEGORIES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"),
    *("#003c5f", "#8a5f00", "#00533d", "#803f63", "#2b6f8f", "#7a3600", "#5a5a5a"),
    *("#99c7e0", "#f5d999", "#8fd4c1", "#ebc9dc", "#b39ddb", "#f0b285", "#c9c100"),
)
MARKERS = "os^"
GREY, INK, MUTED, STRESS = "#999999", "#1b2733", "#566472", "#d55e00"
DEEP_BLUE, BLUE, PALE_BLUE, NEUTRAL = "#174a80", "#67a9cf", "#d1e5f0", "#f4f4f4"
DEEP_RED, RED, PALE_RED = "#9c1526", "#ef8a62", "#fddbc7"
AMBER = "#e69f00"
PAIR_BANDS = {"both high": DEEP_RED, "both low": DEEP_BLUE, "differ most": AMBER}
CENTILE_EDGES = 1, 5, 25, 75, 95, 99
CENTILE_BANDS = {
    "under 1": DEEP_BLUE,
    "1 to 5": BLUE,
    "5 to 25": PALE_BLUE,
    "25 to 75": NEUTRAL,
    "75 to 95": PALE_RED,
    "95 to 99": RED,
    "over 99": DEEP_RED,
}

Point = tuple[float, ...]
VIEWS = {"above": (0, 1), "side": (1, 2)}
"""Which two of x, y and z each view shows."""
VIEW_TITLES = {"above": "From above, facing up", "side": "From the side, facing right"}
BRAIN_CAPTION = (
    "The brain shows systems, not regions. Each circle stands for a whole system in both "
    "hemispheres, and the dots of its colour show where that lies. A line is a connection between "
    "two systems, and a ring is one within a system. Solid red is higher, dashed blue is lower, "
    "and thicker is more so."
)
PAIR_CAPTION = (
    "Each cell has this network's z, and under it the neighbour's. A z counts standard deviations "
    "from the usual. The colours mark what the two share most, and where they differ most."
)
# Most systems are spread over the whole brain, so their means would all lie near its middle. Each
# circle is instead on the system's region nearest to a typical place, apart from the others.
_CIRCLES = {
    "Default": ("DM", (8, 56, 6)),
    "DorsalAttention": ("DA", (-28, -60, 58)),
    "Frontoparietal": ("FP", (-40, 30, 36)),
    "Limbic": ("Li", (36, 10, -36)),
    "Somatomotor": ("SM", (40, -20, 58)),
    "Subcortical/Cerebellum": ("SC", (34, -62, -34)),
    "VentralAttention": ("VA", (-44, -4, 0)),
    "Visual": ("Vi", (8, -92, 8)),
}


def colour_places(names: Sequence[str], also_known: Iterable[str] = ()) -> dict[str, int]:
    """A place in `CATEGORIES` for each of the names, or for the first of too many."""
    shown = set(names)
    both = shown | set(also_known)
    ordered = sorted(both if len(both) <= len(CATEGORIES) else shown)[: len(CATEGORIES)]
    return {name: place for place, name in enumerate(ordered) if name in shown}


class Place(NamedTuple):
    initials: str
    circle: Point
    regions: list[Point]


@functools.cache
def outlines() -> dict[str, list[list[float]]]:
    found: dict[str, list[list[float]]] = json.loads((known.FOLDER / "outline.json").read_bytes())
    return found


@functools.cache
def system_places() -> dict[str, Place]:
    whole_brain = known.rows_of("aal116")
    below_cortex = [row for row in whole_brain if row["system"].startswith("Subcortical")]
    rows, found = known.rows_of("schaefer200_7") + below_cortex, {}
    for system, (initials, typical) in _CIRCLES.items():
        regions = [tuple(float(row[k]) for k in "xyz") for row in rows if row["system"] == system]
        nearest = min(regions, key=functools.partial(math.dist, typical))
        found[system] = Place(initials, nearest, regions)
    return found


def systems_of(features: Iterable[str]) -> list[str]:
    return sorted({system for name in features if ":" in name for system in name.split(":")})


def placed_systems(features: Iterable[str]) -> dict[str, Place]:
    """Places the systems of these features. It places none unless most are standard ones."""
    systems = systems_of(features)
    standards = [known.standard_name(system) for system in systems]
    placed = {
        system: system_places()[standard]
        for system, standard in zip(systems, standards, strict=True)
        if standard and standards.count(standard) == 1
    }
    return placed if len(placed) > max(len(systems) / 2, 2) else {}


def brain_caption(features: Iterable[str], shown: str) -> str:
    """The sentences to add to a caption. `shown` completes "It draws the connections"."""
    return f" {BRAIN_CAPTION} It draws the connections {shown}." if placed_systems(features) else ""
