"""Where each standard system is drawn on a brain. Figures and the dashboard share this."""

import functools
import json
import math
from collections.abc import Iterable
from typing import NamedTuple

from nethash.networks.systems.known import FOLDER, rows_of, standard_name

Point = tuple[float, ...]
VIEWS = {"above": (0, 1), "side": (1, 2)}
"""Which two of x, y and z each view shows."""
VIEW_TITLES = {"above": "From above, facing up", "side": "From the side, facing right"}
CAPTION = (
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


class Place(NamedTuple):
    initials: str
    circle: Point
    regions: list[Point]


@functools.cache
def outlines() -> dict[str, list[list[float]]]:
    found: dict[str, list[list[float]]] = json.loads((FOLDER / "outline.json").read_bytes())
    return found


@functools.cache
def places() -> dict[str, Place]:
    below_cortex = [row for row in rows_of("aal116") if row["system"].startswith("Subcortical")]
    rows, found = rows_of("schaefer200_7") + below_cortex, {}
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
    standards = [standard_name(system) for system in systems]
    placed = {
        system: places()[standard]
        for system, standard in zip(systems, standards, strict=True)
        if standard and standards.count(standard) == 1
    }
    return placed if len(placed) > max(len(systems) / 2, 2) else {}


def brain_caption(features: Iterable[str], shown: str) -> str:
    """The sentences to add to a caption. `shown` completes "It draws the connections"."""
    return f" {CAPTION} It draws the connections {shown}." if placed_systems(features) else ""
