"""Colours that stay apart under colour blindness. Figures and the dashboard share them."""

from collections.abc import Iterable, Sequence

# Okabe and Ito's seven, then darker, then paler.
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


def places(names: Sequence[str], also_known: Iterable[str] = ()) -> dict[str, int]:
    """A place in `CATEGORIES` for each of the names, or for the first of too many."""
    shown = set(names)
    known = shown | set(also_known)
    ordered = sorted(known if len(known) <= len(CATEGORIES) else shown)[: len(CATEGORIES)]
    return {name: place for place, name in enumerate(ordered) if name in shown}
