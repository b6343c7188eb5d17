"""Who is in a fit, and their age, sex, head motion and scanner, which could fake a finding."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from nethash.entries.metadata import Grouping, field_words, label_text
from nethash.entries.records import Records
from nethash.hashing.entry import Line
from nethash.inference.subjects.adjusted import Predictors
from nethash.inference.subjects.findings import doubt_since
from nethash.inference.subjects.mistakes import largest_batches
from nethash.inference.subjects.regression import NO_BATCH, numbered_pairs
from nethash.inference.subjects.sample import (
    Sample,
    pvalue_over_sites,
    score_of_categories,
    score_of_numbers,
)
from nethash.messages.fields import Fields
from nethash.messages.participants import (
    MOST_LEVELS_DESCRIBED,
    MOST_NUISANCE_FIELDS,
    OUTLYING,
    UNMATCHED,
    Cell,
    Group,
    Imbalance,
    NumberSummary,
    Participants,
    missing,
)
from nethash.messages.questions import FitOptions
from nethash.questions.fitting.design import Design, has_one_value
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.text import plain
from nethash.support.values import names_a_code, words_of
from nethash.support.words import joined_by_and, listed

Asked = TypeVar("Asked", bound=FitOptions)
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
class Gathered:
    """The sample of a comparison or a trend, and who was selected for it."""

    records: Records
    design: Design
    required: Design
    """With every field whose lack leaves an entry out, such as an outcome."""
    people: Ints
    """A number for each entry."""
    cohorts: Mapping[str, Mask]
    in_question: Sequence[str]
    """The outcome, or the fields that part the cohorts."""
    sample: Sample
    unused_nuisance: Sequence[str] = ()
    scanners: Sequence[str] = ()
    """Those of the unused nuisance fields by which the batches were split."""

    @property
    def used(self) -> Ints:
        return self.sample.positions

    @property
    def selected(self) -> Mask:
        return np.asarray(np.logical_or.reduce([*self.cohorts.values()]))

    def with_usual_covariates(self, request: Asked) -> tuple[Asked, list[Note]]:
        """Adds those that the scans bear. They must have been gathered without any."""
        records, bare = self.records, self.sample.keep(self.sample.batches != NO_BATCH)
        stored = records.metadata.field_counts(np.flatnonzero(self.selected)).keys()
        usual = usual_covariates(stored - {request.batch}, records.fields, self.in_question)
        if not usual or not (bare.outcome or all(bare.sizes)):  # the comparison will say why
            return request, []
        wanted = request.model_copy(update={"covariates": usual})
        options, notes = bearable_covariates(records, wanted, bare)
        return request.model_copy(update=options), notes

    def with_nuisance(
        self, named: Sequence[str] | None = None, *, splits_by_scanner: bool = True
    ) -> "Gathered":
        """Finds the nuisance fields that the fit does not use. Scanners may be `named`."""
        sample, allowed_for = self.sample, [self.sample.batch_name, *self.design.holders]
        unused = _nuisance_fields(self.records, self.used, self.in_question, allowed_for)
        fields = _scanners_among(unused) if named is None else named
        splitting = fields if splits_by_scanner else []
        scans, scanners = _within_scanners(self.records, self.used, sample.predictors, splitting)
        sample = replace(sample, predictors=scans)
        return replace(self, sample=sample, unused_nuisance=unused, scanners=scanners)

    def imbalances(self) -> dict[str, Imbalance]:
        return _imbalances(self.records, self.used, self.sample.predictors, self.unused_nuisance)

    def nuisance_notes(self) -> list[Note]:
        """Warns of what the fit does not allow for, although it may seem to."""
        design, notes = self.design, imbalance_notes([self.imbalances()], [1], self.sample.outcome)
        for field in design.numbers(self.used):
            groups = self.records.grouping(field).groups[self.used]
            if sites := _constant_at(design.batches(self.used), groups):
                notes.append(constant_note(field, sorted(map(design.batch_name, sites))))
        return notes

    def allowed_for(self) -> list[str]:
        has_batches = np.ptp(self.sample.predictors.site_numbers)
        return [*self.design.holders, self.sample.batch_name if has_batches else "", *self.scanners]

    def firsts(self, cohort: Mask) -> Ints:
        """The first used scan of each person in it."""
        return self._once_each(self.used[cohort[self.used]])

    def numbers(self, field: str) -> Floats | None:
        """For every entry, or None if the field is a category."""
        stated = (self.required.covariate_types or {}).get(field)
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

    def participants(self, describe: Sequence[str] | None) -> list[Participants]:
        fields = [*filter(None, [self.sample.outcome]), *self.design.holders, *(describe or ())]
        sites, selected = self.design.batches(np.arange(len(self.records))), self.selected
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
        for field, held in self.required.holders.items():
            counts[missing(field)], rest = int(np.count_nonzero(~held[rest])), rest[held[rest]]
        counts[OUTLYING] = int(np.isin(rest, self.sample.outlying).sum())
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


_SCANNER = re.compile(
    r"(mri? )?(scanner|manufacturers?|vendor)( (id|name|model|type|make|number|no|code))*"
)
_MOTION_WORDS = {"motion", "headmotion", "fd", "meanfd", "framewise", "dvars"}
_AGE = re.compile(
    r"((subject|patient|participant|interview|scan|mri) )?age"
    r"( (at )?(scan|mri|visit|session|baseline))?( (in )?(y|yrs?|years?|months?|weeks?|days?))?"
)
_SEX = re.compile(r"((subject|patient|participant|biological) )?(sex|gender)( at birth)?")
_AGE_GROUP = re.compile(r"age (group|band|range|bin|category)")
MOST_LACKING = 0.1
_SPARE_PEOPLE = 3  # beyond the fit's columns; with fewer, no difference could pass
_BEYOND_CHANCE = 0.01
_FEWEST_TO_BE_CONSTANT = 5


def is_like(name: re.Pattern[str], text: Any) -> bool:
    return bool(name.fullmatch(" ".join(words_of(str(text)))))


def _kind(field: str) -> str | None:
    for kind, name in (("age", _AGE), ("sex", _SEX), ("scanner", _SCANNER)):
        if is_like(name, field):
            return kind
    return "motion" if _MOTION_WORDS.intersection(words_of(field)) else None


def age_and_sex(fields: Collection[str]) -> list[str]:
    """At most one field for each, with the plainest name. An age at onset is not the age."""
    plainest = {_kind(f): f for f in sorted(fields, key=lambda f: (len(f), f), reverse=True)}
    return [plainest[kind] for kind in ("age", "sex") if kind in plainest]


def _nuisances(
    fields: Collection[str], declared: Fields, in_question: Collection[str]
) -> list[str]:
    """A question about age in months is about age too, and likewise for sex and motion."""
    asked = {"age" if is_like(_AGE_GROUP, field) else _kind(field) for field in in_question}
    asked -= {None, "scanner"}
    others = [
        field
        for field in sorted(fields)
        if _kind(field) in ("motion", "scanner") or (field in declared and declared[field].nuisance)
    ]
    found = dict.fromkeys([*age_and_sex(fields), *others])
    return [field for field in found if field not in in_question and _kind(field) not in asked]


def usual_covariates(
    fields: Collection[str], declared: Fields, in_question: Collection[str] = ()
) -> list[str]:
    """Those of `fields` that are allowed for by default. A scanner is part of the batch instead."""
    found = _nuisances(fields, declared, in_question)
    return [field for field in found if _kind(field) != "scanner"][:MOST_NUISANCE_FIELDS]


def _nuisance_fields(
    records: Records, positions: Ints, in_question: Collection[str], used: Collection[str]
) -> list[str]:
    """Those that these entries have, and that the fit does not use."""
    found = _nuisances(records.metadata.field_counts(positions), records.fields, in_question)
    return [field for field in found if field not in used][:MOST_NUISANCE_FIELDS]


def _has_room(scans: Predictors) -> bool:
    return scans.head_count >= scans.regression.columns + _SPARE_PEOPLE


def bearable_covariates(
    records: Records,
    request: FitOptions,
    sample: Sample,
    has_room: Callable[[Predictors], bool] = _has_room,
) -> tuple[dict[str, Any], list[Note]]:
    """As many of the request's covariates as these scans bear, as options in place of its own.

    The sample has no covariates. The features play no part, so the choice cannot bias their tests.
    """
    positions, bare, fitted = sample.positions, sample.predictors, np.zeros(len(records), bool)
    fitted[positions] = True
    if not bare.regression.is_testable:  # the comparison will go across batches
        bare = replace(bare, batches=np.zeros_like(bare.batches))
    unused = _nuisance_fields(records, positions, (), [request.batch or ""])
    bare, _ = _within_scanners(records, positions, bare, _scanners_among(unused))

    def scans_with(fields: list[str], *, linear: bool = True) -> Predictors | None:
        options = request.model_copy(update={"covariates": fields, "linear": linear})
        try:
            design = Design(records, fitted, options, is_regression=True)
        except InputError:
            return None
        scans = replace(bare, covariates=design.covariates(positions), nonlinear=design.nonlinear)
        return scans.take(design.complete[positions])

    def is_borne(fields: list[str], *, linear: bool = True) -> bool:
        scans = scans_with(fields, linear=linear)
        return bool(scans and scans.regression.is_testable and has_room(scans))

    wanted = [f for f in request.covariates or () if not has_one_value(records, f, positions)]
    kept = [field for field in wanted if _have_enough(scans_with([field]), bare)]
    linear = request.linear or not is_borne(kept, linear=False)
    if linear and not is_borne(kept):
        # Those that go most with what is tested can best fake a finding, so they come first.
        uneven, taken = _imbalances(records, positions, bare, kept), list[str]()
        for field in sorted(uneven, key=lambda field: _pvalue_of(uneven[field])):
            if is_borne([*taken, field]):
                taken.append(field)
        kept = [field for field in kept if field in taken]
    options = {"covariates": kept, "linear": linear if kept else request.linear}
    return options, skipped_notes([field for field in wanted if field not in kept])


def _pvalue_of(uneven: Imbalance) -> float:
    return pvalue_over_sites(np.array([uneven.score]), np.ones(1), is_signed=uneven.is_signed)


def _have_enough(holders: Predictors | None, everyone: Predictors) -> bool:
    """A small cohort must not lose most of its people, even if they are few among all."""
    people = everyone.head_count
    if not holders or people - holders.head_count > MOST_LACKING * people:
        return False
    sides, sizes = np.unique(everyone.tested, return_counts=True)
    return len(sides) > 2 or bool(((holders.tested[:, None] == sides).sum(0) > sizes / 2).all())


def skipped_notes(fields: list[str], where: str = "") -> list[Note]:
    message = (
        f"The fit{where} does not allow for {joined_by_and(fields)}. Too many people lack a usable "
        "value, or too few remain to tell its effect from the one that is tested."
    )
    note = Note(code="covariate-skipped", message=message, values={"fields": fields})
    return [note] if fields else []


def with_allowed_for(finding: str, fields: Iterable[str | None]) -> str:
    names = [field_words(field) for field in fields if field]
    return f"{finding} This allows for {joined_by_and(names)}." if names else finding


def _scanners_among(fields: Iterable[str]) -> list[str]:
    return [field for field in fields if _kind(field) == "scanner"]


def _require_scanner(field: str) -> str:
    """Only such a field is checked for imbalance where it cannot split the batches."""
    if _kind(field) != "scanner":
        raise ValueError("not named like a scanner; give it as batch or as a covariate")
    return field


Scanners = Annotated[
    list[Annotated[Line, AfterValidator(_require_scanner)]] | None,
    Field(
        max_length=MOST_NUISANCE_FIELDS,
        description="Of the metadata fields named like a scanner, those that may split each batch. "
        "By default all may. An empty list means none.",
    ),
]


def _within_scanners(
    records: Records, positions: Ints, scans: Predictors, fields: Sequence[str]
) -> tuple[Predictors, list[str]]:
    """Splits each batch by its scanners, as long as that leaves something to compare."""
    sites, is_placed = scans.batches, scans.batches != NO_BATCH
    taken: list[str] = []
    for field in fields:
        pairs = numbered_pairs(scans.batches, records.grouping(field).groups[positions])
        batches = np.where(is_placed, pairs, NO_BATCH)
        finer = replace(scans, batches=batches, sites=sites)
        is_finer = len(np.unique(batches)) > len(np.unique(scans.batches))
        if is_finer and finer.take(is_placed).regression.is_testable:
            scans, taken = finer, [*taken, field]
    return scans, taken


def _imbalances(
    records: Records, positions: Ints, scans: Predictors, fields: Iterable[str]
) -> dict[str, Imbalance]:
    found = {}
    for field in fields:
        numbers = None if _kind(field) == "scanner" else numbers_in(records, field, positions)
        if numbers is None:
            score = score_of_categories(records.grouping(field).groups[positions], scans)
        else:
            score = score_of_numbers(numbers, scans)
        if score is not None:
            found[field] = Imbalance(score=score, is_signed=numbers is not None)
    return found


def imbalance_notes(
    by_site: Sequence[Mapping[str, Imbalance]], information: Sequence[float], outcome: str | None
) -> list[Note]:
    parts: dict[tuple[str, bool], list[tuple[float, float]]] = {}
    for own, weight in zip(by_site, information, strict=True):
        for field, imbalance in own.items():
            parts.setdefault((field, imbalance.is_signed), []).append((imbalance.score, weight))
    uneven = {
        field
        for (field, is_signed), scores in parts.items()
        if pvalue_over_sites(*np.transpose(scores), is_signed=is_signed) < _BEYOND_CHANCE
    }
    if not (fields := sorted(uneven)):
        return []
    names = listed(fields, 5)
    goes_with = f"{outcome} goes with {names}" if outcome else f"the cohorts differ in {names}"
    reason = f"{goes_with}, which is not allowed for"
    consequence = (
        "that alone can fake or hide a finding. Add it as a covariate. If the question is then "
        "refused, the two cannot be told apart in these entries."
    )
    return [doubt_since("nuisance-differs", reason, consequence, fields=fields)]


def _constant_at(sites: Ints, values: Ints) -> list[int]:
    """The sites at which a number is constant, if it has over two values at some other."""
    numbers, sizes = np.unique(sites, return_counts=True)
    pairs = np.unique(np.column_stack([sites, values]), axis=0)
    distinct = np.unique(pairs[:, 0], return_counts=True)[1]
    is_constant = (distinct == 1) & (sizes >= _FEWEST_TO_BE_CONSTANT)
    constant: list[int] = numbers[is_constant & (distinct.max(initial=0) > 2)].tolist()
    return constant


def constant_note(field: str, sites: list[str]) -> Note:
    message = (
        f"At {listed(sites, 5)}, everyone has the same {field}, although it varies elsewhere. If "
        "that value stands for a missing one, it is not allowed for there. Have it checked."
    )
    return Note(code="covariate-constant", message=message, values={"field": field, "sites": sites})
