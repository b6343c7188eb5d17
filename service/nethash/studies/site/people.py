"""A site's people: which scans are one person's, and what a summary may say of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nethash.entries.metadata import value_of
from nethash.entries.people import first_linked
from nethash.entries.records import Records
from nethash.messages.fields import PERSON_FIELDS, label_in, person_field, person_label, person_of
from nethash.messages.participants import Cell, Group
from nethash.messages.studies import Coverage, Study
from nethash.questions.fitting.nuisance import Gathered
from nethash.studies.site.apart import Cover, Earlier, described_by, require_apart
from nethash.support.arrays import Ints, Mask
from nethash.support.errors import DisclosureError

SMALLEST_CELL = 5


def people_at_site(records: Records, own: Mask, study: Study) -> dict[int, str]:
    """A label for the person at each of the site's positions.

    Scans are one person's if their names, a usual field or a declared field say so, even through a
    scan that the study does not select.
    """
    declared = [*filter(None, map(person_field, (records.fields, study.fields or {})))]
    positions = np.flatnonzero(own).tolist()
    if not positions:
        return {}
    labels = [_labels_of(records.names[k], records.metadata[k], declared) for k in positions]
    scans_of = defaultdict(list)
    for scan, person in enumerate(linked(zip(*labels, strict=True)).tolist()):
        scans_of[person].append(scan)
    people: dict[int, str] = {}
    for scans in scans_of.values():
        # Earlier records know a person by the name's label, so that stays wherever it can.
        by_name = {str(labels[scan][0]) for scan in scans}
        label = min(by_name if len(by_name) == 1 else {str(labels[scan][1]) for scan in scans})
        people |= {positions[scan]: label for scan in scans}
    return people


def _labels_of(name: str, metadata: Mapping[str, Any], declared: list[str]) -> list[str | None]:
    """By the name first, by the fields first, and by each field alone."""
    by_field = [person_label(value_of(field, metadata)) for field in (*declared, *PERSON_FIELDS)]
    name_first = label_in(name) or person_of(name, metadata) or name
    fields_first = next(filter(None, by_field), name_first)
    return [name_first, fields_first, *by_field]


def linked(labellings: Iterable[Sequence[object]]) -> Ints:
    """Numbers the scans alike that any chain of equal labels joins. None is no label."""
    firsts = []
    for labels in labellings:
        seen: dict[object, int] = {}
        own = [k if label is None else seen.setdefault(label, k) for k, label in enumerate(labels)]
        firsts.append(np.array(own))
    return first_linked(firsts)


@dataclass
class Describing:
    """Admits a field if neither it nor its difference from an earlier summary shows a few."""

    fit: Gathered
    coverage: Coverage
    """Of the used scans, in their order. Each field that is admitted is added to it."""
    earlier: Sequence[Earlier]
    fewest: int

    def groups(self, fields: Sequence[str]) -> dict[str, Group]:
        cohorts, admitted = self.fit.cohorts, []
        for field in fields:
            holders = self._holders(field)
            parts = [cohort[self.fit.used] & holders for cohort in cohorts.values()]
            if all(map(self._are_enough, parts)) and self._admit(field, [*parts, holders]):
                admitted.append(field)
        groups = self.fit.groups([*cohorts.values()], admitted)
        return dict(zip(cohorts, map(_in_cells, groups), strict=True))

    def admits_check_of(self, field: str) -> bool:
        """A check of imbalance is about everyone, whoever lacks the field."""
        holders = self._holders(field)
        return self._are_enough(holders) and self._admit(field, [np.ones_like(holders)])

    def _holders(self, field: str) -> Mask:
        """Marks the used scans of the people whose first scan in a cohort has the field."""
        fit, numbers = self.fit, self.fit.numbers(field)
        held = fit.records.grouping(field).groups > 0 if numbers is None else ~np.isnan(numbers)
        holders = np.zeros(len(fit.used), bool)
        for cohort in fit.cohorts.values():
            firsts = fit.firsts(cohort)
            are_theirs = np.isin(fit.people[fit.used], fit.people[firsts[held[firsts]]])
            holders |= cohort[fit.used] & are_theirs
        return holders

    def _are_enough(self, scans: Mask) -> bool:
        return len(np.unique(self.fit.people[self.fit.used[scans]])) >= self.fewest

    def _admit(self, field: str, groups: list[Mask]) -> bool:
        known, values = self.coverage, self.fit.records.labels(field, self.fit.used)
        places = sorted({tuple(np.flatnonzero(group).tolist()) for group in groups})
        added = Coverage(
            scans=known.scans,
            groups=[list(group) for group in places if list(group) not in known.groups],
            described=[described_by(known, field, values, group) for group in places],
        )
        try:
            require_apart(added, [Earlier("", Cover.of(known), None), *self.earlier], self.fewest)
        except DisclosureError:
            return False
        all_groups, described = known.groups + added.groups, known.described + added.described
        self.coverage = known.model_copy(update={"groups": all_groups, "described": described})
        return True


def _in_cells(group: Group) -> Group:
    categories, unlisted = {}, {}
    for field, counts in group.categories.items():
        categories[field], rest = _levels_in_cells(counts, group.people)
        if rest:
            unlisted[field] = rest
    left_out = {reason: _small_as_range(count) for reason, count in group.left_out.items()}
    # Every field is given anew, since a client sends only those that were.
    cells = {"categories": categories, "unlisted": unlisted, "left_out": left_out}
    return Group.model_validate(dict(group) | cells)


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
