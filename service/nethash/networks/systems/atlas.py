"""An atlas: its regions in order, the labels that each goes by, and each one's system."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from nethash.support.errors import InputError
from nethash.support.models import InputModel
from nethash.support.text import plain
from nethash.support.values import label_key
from nethash.support.words import listed

FEWEST_SYSTEMS, MOST_SYSTEMS = 2, 32


def _usable_name(name: str) -> str:
    if ":" in name or name != name.strip() or plain(name) != name:
        raise ValueError("a system's name is one line, with no colon and no space at either end")
    return name


def _in_order(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("a system is named twice; name each once")
    return tuple(sorted(names))


def _printable(label: str) -> str:
    if plain(label) != label:
        raise ValueError("a label cannot hold control characters")
    return label


SystemName = Annotated[str, Field(min_length=1, max_length=60), AfterValidator(_usable_name)]
SystemNames = Annotated[
    tuple[SystemName, ...],
    Field(min_length=FEWEST_SYSTEMS, max_length=MOST_SYSTEMS),
    AfterValidator(_in_order),
]
Label = Annotated[str, Field(max_length=300), AfterValidator(_printable)]


class Atlas(InputModel):
    """A table of systems. `read_atlas` makes one."""

    regions: tuple[SystemName | None, ...]
    """Each region's system, in matrix order; null for a region in none."""
    labels: dict[Label, tuple[Label, ...]] = Field(default_factory=dict)
    """Each column that tells the regions apart, such as their numbers or their names."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        systems = self.systems
        if not FEWEST_SYSTEMS <= len(systems) <= MOST_SYSTEMS:
            raise ValueError(
                f"a profile needs {FEWEST_SYSTEMS} to {MOST_SYSTEMS} systems, and there are "
                f"{len(systems)} ({listed(systems, 4)}); pick another column with `system_column`"
            )
        keys = [label_key(name).rstrip(".") for name in systems]
        if twins := [name for name, key in zip(systems, keys, strict=True) if keys.count(key) > 1]:
            raise ValueError(f"the systems {listed(twins)} look like one; write them alike")
        for column, labels in self.labels.items():
            if not len(labels) == len(set(map(label_key, labels))) == len(self.regions):
                raise ValueError(f"the labels in {column!r} must be one per region, all different")
        return self

    @property
    def systems(self) -> tuple[str, ...]:
        return tuple(sorted({system for system in self.regions if system is not None}))

    def region_name(self, position: int) -> str:
        columns = sorted(self.labels.values(), key=lambda labels: labels[position].isdigit())
        return columns[0][position] if columns else f"region {position + 1}"


def check_systems(names: Iterable[str], allowed: tuple[str, ...] | None) -> None:
    if allowed and (unknown := [name for name in names if name not in allowed]):
        raise InputError(
            f"The collection has no system {listed(unknown)}. Rename it in the table of systems to "
            f"one of: {listed(allowed, MOST_SYSTEMS)}."
        )
