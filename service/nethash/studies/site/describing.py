"""What a summary says of its people. Neither it nor its difference from another shows a few."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nethash.messages.participants import Cell, Group
from nethash.messages.studies import Coverage
from nethash.questions.fitting.participants import ParticipantTable
from nethash.studies.site.apart import Cover, Earlier, described_by, is_apart
from nethash.support.arrays import Ints, Mask

SMALLEST_CELL = 5


@dataclass
class Describing:
    """Each field that it admits is added to the coverage."""

    participants: ParticipantTable
    coverage: Coverage
    """Its scans are those that the roll has as used, in that order."""
    earlier: Sequence[Earlier]
    fewest: int

    def groups(self, fields: Sequence[str]) -> dict[str, Group]:
        admitted = [field for field in dict.fromkeys(fields) if self._admit_with_holders(field)]
        groups = self.participants.groups([*self.participants.cohorts.values()], admitted)
        return dict(zip(self.participants.cohorts, map(_in_cells, groups), strict=True))

    def admits_check_of(self, field: str) -> bool:
        """A check of imbalance is about everyone, whoever lacks the field."""
        holders, everyone = self._holders(field), np.ones(len(self.participants.used), bool)
        return self._count(holders) >= self.fewest and self._admit(field, [everyone])

    def _admit_with_holders(self, field: str) -> bool:
        holders = self._holders(field)
        cohorts = [
            cohort[self.participants.used] & holders
            for cohort in self.participants.cohorts.values()
        ]
        return min(map(self._count, cohorts)) >= self.fewest and self._admit(
            field, [*cohorts, holders]
        )

    def _holders(self, field: str) -> Mask:
        """Marks the used scans of the people whose first scan in a cohort has the field."""
        participants, numbers = self.participants, self.participants.numbers(field)
        held = (
            participants.records.grouping(field).groups > 0
            if numbers is None
            else ~np.isnan(numbers)
        )
        holders = np.zeros(len(participants.used), bool)
        for cohort in participants.cohorts.values():
            firsts: Ints = participants.firsts(cohort)
            are_theirs = np.isin(
                participants.people[participants.used], participants.people[firsts[held[firsts]]]
            )
            holders |= cohort[participants.used] & are_theirs
        return holders

    def _count(self, scans: Mask) -> int:
        return len(np.unique(self.participants.people[self.participants.used[scans]]))

    def _admit(self, field: str, groups: list[Mask]) -> bool:
        known, values = (
            self.coverage,
            self.participants.records.labels(field, self.participants.used),
        )
        places = sorted({tuple(np.flatnonzero(group).tolist()) for group in groups})
        added = Coverage(
            scans=known.scans,
            groups=[list(group) for group in places if list(group) not in known.groups],
            described=[described_by(known, field, values, group) for group in places],
        )
        itself = Earlier("", Cover.of(known), None)
        if not is_apart(added, [itself, *self.earlier], self.fewest):
            return False
        whole = {
            "groups": known.groups + added.groups,
            "described": known.described + added.described,
        }
        self.coverage = known.model_copy(update=whole)
        return True


def _in_cells(group: Group) -> Group:
    categories: dict[str, dict[str, Cell]] = {}
    unlisted: dict[str, Cell] = {}
    for field, counts in group.categories.items():
        categories[field], rest = _levels_in_cells(counts, group.people)
        unlisted |= {field: rest} if rest else {}
    left_out = {reason: _small_as_range(count) for reason, count in group.left_out.items()}
    return group.model_copy(
        update={"categories": categories, "unlisted": unlisted, "left_out": left_out}
    )


def _levels_in_cells(counts: Mapping[str, Cell], people: int) -> tuple[dict[str, Cell], Cell]:
    """Rare values go unnamed. If they are few, the smallest named count must not give them away."""
    exact = {level: n for level, n in counts.items() if isinstance(n, int) and n >= SMALLEST_CELL}
    rest, cells = people - sum(exact.values()), dict[str, Cell](exact)
    if 0 < rest < SMALLEST_CELL:
        level, together = (last := next(reversed(exact))), exact[last] + rest
        if together <= SMALLEST_CELL + 1:  # its range would hold one value
            del cells[level]
            return cells, together
        cells[level] = max(SMALLEST_CELL, together - SMALLEST_CELL + 1), together - 1
    return cells, _small_as_range(rest)


def _small_as_range(count: Cell) -> Cell:
    return (1, SMALLEST_CELL - 1) if isinstance(count, int) and 0 < count < SMALLEST_CELL else count
