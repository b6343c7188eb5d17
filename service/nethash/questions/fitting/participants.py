"""Describes the people of a fit, and counts those that it left out."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nethash.entries.filter_words import label_text
from nethash.entries.metadata import Grouping
from nethash.entries.records import Records
from nethash.inference.subjects.residuals import largest_batches
from nethash.messages.participants import (
    MOST_LEVELS_DESCRIBED,
    OUTLYING,
    UNMATCHED,
    Cell,
    Group,
    NumberSummary,
    Participants,
    missing,
)
from nethash.questions.fitting.design import Design
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.text import plain
from nethash.support.values import names_a_code

_LONGEST_LEVEL, _LARGEST_NUMBER = 60, 1e50


def numbers_in(
    records: Records, field: str, positions: Ints, stated: str | None = None
) -> Floats | None:
    """A field's values, with NaN for none. None for a category, or a number of two values."""
    grouping, declared = records.grouping(field), records.fields.get(field)
    groups = grouping.groups[positions]
    numbers: Floats = grouping.numbers[groups]
    numbers[~(np.abs(numbers) < _LARGEST_NUMBER)] = np.nan
    held = numbers[~np.isnan(numbers)]
    is_number = 2 * len(held) > np.count_nonzero(groups) and not names_a_code(field)
    if kind := stated or (declared and declared.type):
        is_number = kind == "number"
    return numbers if is_number and len(np.unique(held)) > 2 else None


@dataclass(frozen=True)
class ParticipantTable:
    """Who was selected for a fit, and who was used. The masks have a row for each entry."""

    records: Records
    design: Design
    """With every field whose lack leaves an entry out."""
    people: Ints
    cohorts: Mapping[str, Mask]
    used: Ints
    outlying: Ints

    def firsts(self, cohort: Mask) -> Ints:
        """The first used scan of each person in it."""
        return self._once_each(self.used[cohort[self.used]])

    def numbers(self, field: str) -> Floats | None:
        """For every entry, or None if the field is a category."""
        stated = (self.design.covariate_types or {}).get(field)
        if (of_used := numbers_in(self.records, field, self.used, stated)) is None:
            return None
        numbers = np.full(len(self.records), np.nan)
        numbers[self.used] = of_used
        return numbers

    def groups(self, parts: Sequence[Mask], fields: Sequence[str]) -> list[Group]:
        described = {f: (self.numbers(f), self.records.grouping(f)) for f in dict.fromkeys(fields)}
        groups = []
        for part in parts:
            firsts = self.firsts(part)
            group = Group(people=len(firsts), left_out=self._left_out(part, firsts))
            for field, (numbers, grouping) in described.items():
                if numbers is None:
                    _add_category(group, field, grouping, firsts)
                elif len(held := np.sort(numbers[firsts][~np.isnan(numbers[firsts])])):
                    deviation = held.std(ddof=1) if len(held) > 1 else 0
                    group.numbers[field] = NumberSummary(
                        people=len(held), mean=held.mean(), deviation=deviation
                    )
            groups.append(group)
        return groups

    def table(self, fields: Sequence[str]) -> list[Participants]:
        sites = self.design.batches(np.arange(len(self.records)))
        selected = np.logical_or.reduce([*self.cohorts.values()])
        shown = largest_batches(sites[selected], self.design.batch_name)
        places: list[tuple[str | None, Mask]] = [(None, selected)]
        if len(shown) > 1:
            places += [(self.design.batch_name(site), sites == site) for site in shown]
        rows = list(itertools.product(places, self.cohorts))
        groups = self.groups([at & self.cohorts[name] for (_, at), name in rows], fields)
        return [
            Participants(cohort=name, site=site, **dict(group))
            for ((site, _), name), group in zip(rows, groups, strict=True)
        ]

    def _once_each(self, positions: Ints) -> Ints:
        in_order = positions[np.argsort(self.records.ids[positions], kind="stable")]
        return in_order[np.sort(np.unique(self.people[in_order], return_index=True)[1])]

    def _left_out(self, cohort: Mask, firsts: Ints) -> dict[str, Cell]:
        """Each person counts once, under the first reason that applies to their first scan."""
        selected = np.flatnonzero(cohort)
        rest = self._once_each(selected[~np.isin(self.people[selected], self.people[firsts])])
        counts = {}
        for field, held in self.design.holders.items():
            counts[missing(field)], rest = int(np.count_nonzero(~held[rest])), rest[held[rest]]
        counts[OUTLYING] = int(np.isin(rest, self.outlying).sum())
        counts[UNMATCHED] = len(rest) - counts[OUTLYING]
        return {reason: count for reason, count in counts.items() if count}


def _add_category(group: Group, field: str, grouping: Grouping, positions: Ints) -> None:
    counts: Counter[str] = Counter()
    for level, count in Counter(grouping.groups[positions].tolist()).items():
        text = " ".join(plain(label_text(grouping.value(level))).split())[:_LONGEST_LEVEL]
        counts[text or label_text(None)] += count
    in_order = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    group.categories[field] = dict(in_order[:MOST_LEVELS_DESCRIBED])
    if rest := sum(count for _, count in in_order[MOST_LEVELS_DESCRIBED:]):
        group.unlisted[field] = rest
