"""The sites' descriptions of their people become one table."""

import math
from collections.abc import Iterable, Mapping, Sequence

from nethash.messages.participants import Cell, Group, NumberSummary, Participants
from nethash.messages.studies import SiteSummary


def participants_of(
    summaries: Sequence[SiteSummary], names: Mapping[str, str]
) -> list[Participants]:
    """`names` has what each cohort is called."""
    by_site = {summary.site: summary.groups() for summary in summaries}
    together = {side: _together([own[side] for own in by_site.values()]) for side in names}
    places: dict[str | None, Mapping[str, Group]] = {None: together}
    places.update(by_site.items())
    return [
        Participants(cohort=names[side], site=site, **dict(group))
        for site, groups in places.items()
        for side, group in groups.items()
        if summaries
    ]


def _together(groups: list[Group]) -> Group:
    whole = Group(people=sum(group.people for group in groups))
    for field in dict.fromkeys(field for group in groups for field in group.numbers):
        whole.numbers[field] = _pooled([g.numbers[field] for g in groups if field in g.numbers])
    for field in dict.fromkeys(field for group in groups for field in group.categories):
        # Where a site does not name a value, any of its unlisted people may have it.
        unknown = [g.unlisted.get(field, 0) if field in g.categories else g.people for g in groups]
        counts = [group.categories.get(field, {}) for group in groups]
        whole.categories[field] = {
            level: _sum(
                own.get(level, (0, _ends(rest)[1]))
                for own, rest in zip(counts, unknown, strict=True)
            )
            for level in dict.fromkeys(level for own in counts for level in own)
        }
        if most := _ends(_sum(unknown))[1]:
            whole.unlisted[field] = 0, most
    for reason in dict.fromkeys(reason for group in groups for reason in group.left_out):
        whole.left_out[reason] = _sum(group.left_out.get(reason, 0) for group in groups)
    return whole


def _pooled(parts: list[NumberSummary]) -> NumberSummary:
    people = sum(part.people for part in parts)
    mean = math.fsum(part.people * part.mean for part in parts) / people
    squares = math.fsum(
        (p.people - 1) * p.deviation**2 + p.people * (p.mean - mean) ** 2 for p in parts
    )
    return NumberSummary.model_construct(
        people=people, mean=mean, deviation=math.sqrt(squares / (people - 1))
    )


def _ends(cell: Cell) -> tuple[int, int]:
    return (cell, cell) if isinstance(cell, int) else cell


def _sum(cells: Iterable[Cell]) -> Cell:
    low, high = map(sum, zip(*map(_ends, cells), strict=True))
    return low if low == high else (low, high)
