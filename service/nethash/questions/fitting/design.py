"""The batch and covariates of entries as numbers, and the mistakes that one site can make."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nethash.entries.metadata import Grouping, field_words, label_text, value_of
from nethash.entries.records import Records
from nethash.inference.subjects.adjusted import Predictors
from nethash.inference.subjects.features import MOST_BLOCKS, FeatureNames
from nethash.inference.subjects.mistakes import (
    BatchSpreads,
    in_another_unit,
    shuffled_below,
    stray_values,
)
from nethash.inference.subjects.regression import (
    FEWEST_IN_BATCH,
    MOST_COLUMNS_PER_CURVE,
    NO_BATCH,
    group_medians,
)
from nethash.inference.subjects.sample import Sample
from nethash.messages.filters import SITE
from nethash.messages.questions import FitOptions
from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.choices import CovariateType
from nethash.support.errors import InputError, LimitError
from nethash.support.models import Doubt, Note, advice
from nethash.support.values import (
    days_in,
    looks_like_a_date,
    names_a_code,
    names_a_quantity,
    number_in,
    spelling_key,
)
from nethash.support.words import counted, listed

_MOST_LEVELS = 50
_LARGEST_NUMBER = 1e100
_MOST_PADDED_CODES = 10  # more values than this, written like 08, are a measurement
_MAY_BE_CODES = range(3, 7)  # how many whole numbers; two act alike as numbers and as categories


class UnusableCovariateError(InputError):
    """A subject's value that the fit cannot take."""


class Quantity:
    """A covariate of numbers or of dates, which count as days. Other text is no value."""

    def __init__(self, name: str, grouping: Grouping, type: CovariateType) -> None:
        self.name, self.type, self.width, self._groups = name, type, 1, grouping.groups
        self._numbers = grouping.numbers
        if type == "date":
            self._numbers = np.array([*map(days_in, grouping.values[: len(grouping.numbers)])])
        usable = np.abs(self._numbers) < _LARGEST_NUMBER
        self.held: Mask = usable.take(grouping.groups, mode="clip")
        self.coding: object = type

    def columns(self, positions: Ints) -> Floats:
        return self._numbers[self._groups[positions], None]

    def row(self, value: Any) -> Floats:
        number = days_in(value) if self.type == "date" else number_in(value)
        if not abs(number) < _LARGEST_NUMBER:
            kind = "date like 2020-01-27" if self.type == "date" else "number"
            message = f"The subject's {self.name} must be a {kind}, as the entries' is."
            raise UnusableCovariateError(message)
        return np.array([number], np.float64)


class Categories:
    """A covariate of categories, with an indicator for each."""

    type: CovariateType = "category"

    def __init__(self, name: str, grouping: Grouping, sizes: Ints, fewest: int) -> None:
        self.name, self._grouping = name, grouping
        self.held: Mask = grouping.groups > 0
        present = np.flatnonzero(sizes).tolist()
        if len(present) > _MOST_LEVELS:
            raise InputError(
                f"The covariate {name} has {len(present):,} different texts; the limit is "
                f"{_MOST_LEVELS}. Give it as the batch, or store it as numbers."
            )
        present.sort(key=lambda group: (-sizes[group], repr(grouping.value(group))))
        # The commonest value has no indicator. A rare one shares its place, or it would be fitted
        # exactly and look perfectly usual.
        self._levels = np.array([group for group in present[1:] if sizes[group] >= fewest], np.intp)
        self._present, self.width = present, len(self._levels)
        self.coding: object = self._levels.tolist()

    def columns(self, positions: Ints) -> Floats:
        indicators: Floats = (self._grouping.groups[positions, None] == self._levels).astype(float)
        return indicators

    def row(self, value: Any) -> Floats:
        group = self._grouping.group_of(value)
        if group not in self._present:
            known = [label_text(self._grouping.value(group)) for group in self._present]
            raise UnusableCovariateError(
                f"No reference entry has the subject's {self.name}. They have: {listed(known)}."
            )
        row: Floats = (self._levels == group).astype(float)
        return row


def group_sizes(grouping: Grouping, among: Mask) -> Ints:
    """How many of these entries have each value. Having none is not counted."""
    sizes = np.bincount(grouping.groups[among], minlength=1)
    sizes[0] = 0
    return sizes


def has_one_value(records: Records, field: str, entries: Ints | Mask) -> bool:
    """Whether they all have it, with the same value."""
    groups = records.grouping(field).groups[entries]
    return bool(len(groups) and groups.min() == groups.max() > 0)


def _spelling_notes(name: str, grouping: Grouping, sizes: Ints) -> list[Note]:
    """Warns of groups whose names differ only in case, spaces or a full stop."""
    alike: dict[str, list[str]] = {}
    for group in np.flatnonzero(sizes).tolist():
        value = grouping.value(group)
        alike.setdefault(spelling_key(value), []).append(repr(value))
    twins = sorted(" and ".join(sorted(names)) for names in alike.values() if len(names) > 1)
    message = (
        f"In {name}, these count as different groups: {listed(twins, 3)}. If they are one, correct "
        "the entries or declare the field."
    )
    return [Note(code="two-spellings", message=message, values={"field": name})] if twins else []


def _guessed_type(name: str, grouping: Grouping, sizes: Ints) -> CovariateType:
    present = np.flatnonzero(sizes)
    numeric = present[~np.isnan(grouping.numbers[present])]
    if sizes[numeric].sum() > sizes.sum() / 2:
        return "category" if _are_codes(name, grouping, numeric) else "number"

    def most_are(test: Callable[[Any], Any]) -> bool:
        passing = [group for group in present.tolist() if test(grouping.values[group])]
        return bool(sizes[passing].sum() > sizes.sum() / 2)

    if most_are(lambda value: days_in(value) > 0):
        return "date"
    if most_are(looks_like_a_date):
        raise InputError(
            f"The covariate {name} holds dates whose day, month and year cannot be told apart. "
            "Store them like 2020-01-27, or give it the covariate type category."
        )
    return "category"


def _are_codes(name: str, grouping: Grouping, groups: Ints) -> bool:
    if (grouping.numbers[groups] % 1).any() or names_a_quantity(name):
        return False
    if names_a_code(name):
        return len(groups) <= _MOST_LEVELS
    is_few = len(groups) <= _MOST_PADDED_CODES
    return is_few and all(isinstance(grouping.values[group], str) for group in groups.tolist())


def _may_be_codes_notes(name: str, grouping: Grouping, sizes: Ints) -> list[Note]:
    numbers = grouping.numbers[np.flatnonzero(sizes)]
    if len(numbers) not in _MAY_BE_CODES or (numbers % 1).any() or names_a_quantity(name):
        return []
    values = listed([f"{number:g}" for number in np.sort(numbers)])
    cause = f"{name} holds only {values}, and was taken as a quantity."
    remedy = f"If these are codes, add `covariate_types={json.dumps({name: 'category'})}`."
    return [advice("covariate-as-number", cause, remedy, field=name)]


SITE_FIELD = re.compile(r"(site|centre|center|hospital|scanner)[_ ]?(id)?", re.IGNORECASE)
_SEARCHED_FOR_SITE_FIELDS = 100
MOST_CELLS = 10_000_000  # entries times covariate columns, which keeps a regression under 1 GB
_BEYOND_RANGE = 0.25  # of the range itself, so that the oldest subject is no cause for a warning


def default_batch(records: Records, among: Mask, covariates: Sequence[str] = ()) -> str:
    """The storing site. Where one site stores a whole study, a field tells its scanners apart."""
    sites = records.sites[among]
    if not len(sites) or sites.min() != sites.max():
        return SITE
    firsts = smallest(records.ids, among, _SEARCHED_FOR_SITE_FIELDS, records.ids).tolist()
    fields = {field for position in firsts for field in records.metadata[position]}
    # A site comes first, since a scanner's field often holds only its make.
    for field in sorted(fields - set(covariates), key=lambda f: ("scanner" in f.lower(), f)):
        if SITE_FIELD.fullmatch(field):
            sizes = np.bincount(records.grouping(field).groups[among])
            if np.count_nonzero(sizes[1:]) > 1 and sizes[0] < len(sites) / 2:
                return field
    return SITE


class Design:
    """What is numeric and which categories there are is decided on the `fitted` entries alone."""

    def __init__(
        self, records: Records, fitted: Mask, request: FitOptions, *, is_regression: bool = False
    ) -> None:
        """A regression fits all the entries at once, and gives even a rare category a column."""
        self.batch = request.batch or SITE
        self._batches = records.require_field(self.batch, fitted)
        self.batch_groups = self._batches.groups
        """Each entry's batch, with 0 for none."""
        self._covariates: list[Quantity | Categories] = []
        self.cautions: list[Note] = []
        """Warnings about how the batch and the covariates were taken."""
        if self.batch != SITE:
            sizes = group_sizes(self._batches, fitted)
            self.cautions += _spelling_notes(self.batch, self._batches, sizes)
        for name in dict.fromkeys(request.covariates or ()):
            stated = (request.covariate_types or {}).get(name) or _declared_type(records, name)
            fewest = 1 if is_regression else 2
            self._add(name, records.require_field(name, fitted), fitted, stated, fewest)
            if is_regression:
                _require_room(int(np.count_nonzero(fitted)), self._covariates)
        self.covariate_types = {c.name: c.type for c in self._covariates} or None
        self.coding = self.batch, [(c.name, c.coding) for c in self._covariates]
        """Two designs of the same entries give each the same numbers if this is equal."""
        self.holders = {c.name: c.held for c in self._covariates}
        """For each covariate, the entries that have it."""
        self.complete = np.ones(len(records), bool)
        """The entries that have every covariate."""
        for held in self.holders.values():
            self.complete &= held
        by_column = [c for c in self._covariates for _ in range(c.width)]
        self.column_names = [c.name for c in by_column]
        self._is_number = np.array([isinstance(c, Quantity) for c in by_column], bool)
        self.nonlinear = self._is_number & (not request.linear)

    def _add(
        self, name: str, grouping: Grouping, fitted: Mask, stated: CovariateType | None, fewest: int
    ) -> None:
        """A category needs `fewest` entries for a column of its own."""
        sizes = group_sizes(grouping, fitted)
        type = stated or _guessed_type(name, grouping, sizes)
        if type == "category":
            self._covariates.append(Categories(name, grouping, sizes, fewest))
            self.cautions += _spelling_notes(name, grouping, sizes)
            return
        self._covariates.append(quantity := Quantity(name, grouping, type))
        if sizes.any() and not (quantity.held & fitted).any():
            remedy = "Take it as a category, or leave it out."
            raise InputError(f"No entry's {name} is a {type}. {remedy}")
        if not stated:
            self.cautions += _may_be_codes_notes(name, grouping, sizes)

    def sample(
        self, records: Records, at: Ints, tested: Floats, people: Ints, motifs: Sequence[str] | None
    ) -> Sample:
        """`people` has a number for every entry."""
        return Sample(
            records.features,
            at,
            records.features.names(at, motifs, MOST_BLOCKS),
            Predictors(tested, self.batches(at), people[at], self.covariates(at), self.nonlinear),
            lambda position: records.names[position],
            batch_name=self.batch,
            name_of_batch=self.batch_name,
            covariate_names=self.column_names,
        )

    def batches(self, positions: Ints) -> Ints:
        return _as_batches(self.batch_groups[positions])

    def batches_among(self, entries: Mask) -> Ints:
        """Each batch that any of these entries is in."""
        return _as_batches(np.flatnonzero(np.bincount(self.batch_groups[entries])))

    def covariates(self, positions: Ints) -> Floats:
        columns = [covariate.columns(positions) for covariate in self._covariates]
        return np.hstack([np.empty((len(positions), 0)), *columns])

    def numbers(self, positions: Ints) -> dict[str, Floats]:
        """The values of each numeric covariate."""
        numeric = (covariate for covariate in self._covariates if isinstance(covariate, Quantity))
        return {covariate.name: covariate.columns(positions)[:, 0] for covariate in numeric}

    def batch_name(self, batch: int) -> str:
        return label_text(None if batch == NO_BATCH else self._batches.value(batch))

    def of_subject(self, metadata: Mapping[str, Any]) -> tuple[Ints, Floats]:
        """Returns a new subject's batch and covariates. `metadata` must hold its `@site` too."""
        parts = [np.empty(0)]
        for covariate in self._covariates:
            if (value := value_of(covariate.name, metadata)) is None:
                example = json.dumps({covariate.name: "VALUE"})
                raise UnusableCovariateError(
                    f"The subject has no {covariate.name}. Add `metadata={example}`, or leave that "
                    "covariate out."
                )
            parts.append(covariate.row(value))
        batch = self._batches.group_of(value_of(self.batch, metadata)) or NO_BATCH
        return np.array([batch]), np.concatenate(parts)[None]

    def range_notes(self, own: Floats, others: Floats) -> list[Note]:
        """Warns if the subject's covariates lie far outside the reference's, as after a typo."""
        low, high = others.min(axis=0), others.max(axis=0)
        slack = _BEYOND_RANGE * (high - low)
        outside = [
            f"{name} is {own[k]:g}, and the reference's runs from {low[k]:g} to {high[k]:g}"
            for k, name in enumerate(self.column_names)
            if self._is_number[k] and not low[k] - slack[k] <= own[k] <= high[k] + slack[k]
        ]
        message = (
            f"The subject's {'; its '.join(outside)}. Its effect is a guess that far out. Check "
            "the value and its unit, or leave that covariate out."
        )
        return [Note(code="covariate-out-of-range", message=message)] if outside else []

    def incomplete_notes(self, among: Mask, fate: str = "left out") -> list[Note]:
        lacking = [name for name, held in self.holders.items() if (among & ~held).any()]
        if not lacking:
            return []
        count = counted(int(np.count_nonzero(among & ~self.complete)), "entry", "entries")
        message = f"{count} {fate}, having no usable {listed(lacking)}."
        return [Note(code="covariate-missing", message=message, values={"fields": lacking})]


def _as_batches(groups: Ints) -> Ints:
    return np.where(groups > 0, groups, NO_BATCH)


def _declared_type(records: Records, name: str) -> CovariateType | None:
    if not (declared := records.fields.get(name)):
        return None
    return declared.type if declared.type in ("number", "date") else "category"


def _require_room(entries: int, covariates: Sequence[Quantity | Categories]) -> None:
    columns = sum(
        MOST_COLUMNS_PER_CURVE if isinstance(c, Quantity) else c.width for c in covariates
    )
    if entries * columns > MOST_CELLS:
        raise LimitError(
            f"{entries:,} entries with {columns:,} or more columns of covariates make "
            f"{entries * columns:,} cells; the limit is {MOST_CELLS:,}. Each value of a category "
            "takes a column. Give the one with the most values as batch, or use a filter."
        )


_FAR_MORE, _LIKE_A_FAILURE = 2, 3  # times the median score of the other batches
_BEYOND_CHANCE = 0.001


def site_notes(
    records: Records, design: Design, positions: Ints, names: FeatureNames
) -> list[Note]:
    """Checks the covariates and profiles of the entries in a fit."""
    batches = design.batches(positions).astype(np.int64) + 1
    # A number for each pair of a storing site and a batch.
    sources = records.sites[positions].astype(np.int64) * int(batches.max() + 1) + batches
    notes = []
    for field, values in design.numbers(positions).items():
        notes += _number_notes(records, design.batch, positions, sources, field, values)
    if names.blocks:
        notes += _shuffled_notes(records, design.batch, positions, sources)
    return notes


def _number_notes(
    records: Records, batch: str, positions: Ints, sources: Ints, field: str, values: Floats
) -> list[Note]:
    suspect = in_another_unit(values, sources)
    suspect[~suspect] = stray_values(values[~suspect])
    if not suspect.any():
        return []
    here, elsewhere = (records.places(positions[side], batch) for side in (suspect, ~suspect))
    message = (
        f"In {counted(int(suspect.sum()), 'entry', 'entries')}{here}, {field} is "
        f"{_span(values[suspect])}. In the others{elsewhere}, it is {_span(values[~suspect])}. A "
        "code for a missing value, or another unit, spoils the adjustment for everyone. Have the "
        "values corrected, or leave those entries out with a filter."
    )
    reason = f"the values of {field}{here} look mistaken"
    details = {"field": field, "entries": int(suspect.sum())}
    return [Doubt(code="covariate-suspect", message=message, reason=reason, values=details)]


def dropped_block_notes(
    records: Records, batch: str, positions: Ints, names: FeatureNames
) -> list[Note]:
    """Warns if the entries have more blocks than the question can take."""
    beyond = records.profiles.has_blocks_beyond(positions, names.blocks)
    if not beyond.any():
        return []
    here, others = (records.places(positions[side], batch) for side in (beyond, ~beyond))
    message = (
        f"The entries' systems make more than {len(names.blocks):,} blocks, and only the commonest "
        f"are used. That leaves out blocks of {counted(int(beyond.sum()), 'entry', 'entries')}"
        f"{here}. Use sites or filter to choose entries with the same systems."
    )
    reason = f"the systems{here} differ from those of the entries{others}"
    values = {"entries": int(beyond.sum())}
    return [Doubt(code="blocks-left-out", message=message, reason=reason, values=values)]


def spread_notes(design: Design, spreads: BatchSpreads, in_question: Ints) -> list[Note]:
    """Warns of batches that vary far more than the rest, since a failure could hide there."""
    noisy = {
        batch: ratio
        for batch, (ratio, chance) in spreads.excesses.items()
        if batch != NO_BATCH and ratio >= _FAR_MORE and chance < _BEYOND_CHANCE
    }
    if not noisy:
        return []
    where = f"{field_words(design.batch)} {listed(sorted(map(design.batch_name, noisy)), 5)}"
    reason = f"the networks of {where} vary far more than the rest"
    message = (
        f"The networks of {where} lie up to {max(noisy.values()) ** 0.5:.1f} times as far from "
        "their centre as the others do. Each is judged beside its own batch, so a fault that most "
        "of them share goes unseen. Have it checked how they were measured and processed."
    )
    if any(noisy.get(batch, 1) >= _LIKE_A_FAILURE for batch in in_question.tolist()):
        return [Doubt(code="batch-varies", message=message, reason=reason)]
    return [Note(code="batch-varies", message=message)]


def _shuffled_notes(records: Records, batch: str, positions: Ints, sources: Ints) -> list[Note]:
    """Warns of sites whose table of systems is likely to be in the wrong order."""
    contrasts = records.profiles.contrasts(positions)
    held = ~np.isnan(contrasts)
    _, groups, sizes = np.unique(sources[held], return_inverse=True, return_counts=True)
    medians = group_medians(contrasts[held, None], groups, len(sizes))[:, 0]
    is_judged = sizes >= FEWEST_IN_BATCH
    line = shuffled_below(medians[is_judged].max(initial=1))
    if not (shuffled := (is_judged & (medians < line))[groups]).any():
        return []
    here = records.places(positions[held][shuffled], batch)
    reason = f"the regions of most scans{here} look shuffled"
    message = (
        f"Regions of one system are hardly better connected than others, so {reason}. Have the "
        "order of that table of systems checked, or leave those entries out with a filter."
    )
    return [Doubt(code="site-looks-shuffled", message=message, reason=reason)]


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{end:g}" for end in (values.min(), values.max())))
