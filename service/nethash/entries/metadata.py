"""Filters on metadata: in words, and on columns that are built when a field is first used."""

import bisect
import copy
import itertools
import operator
import sys
import threading
from array import array
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from nethash.messages.fields import DeclaredField, Fields, MisfitError
from nethash.messages.filters import SITE, Condition
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.values import number_in, open_range, spelling_key

_SIGNS = {"ne": "≠", "gt": ">", "gte": "≥", "lt": "<", "lte": "≤"}
_LONGEST_NAME = 80


def equality_key(value: Any) -> Any:
    """Returns one key for 47 and 47.0, but another for True than for 1. It also takes a list."""
    return (orjson.dumps(value),) if isinstance(value, bool | list | dict) else value


def group_names(labels: Sequence[Any]) -> list[str]:
    """Each label as text. Equal labels, as 47 and 47.0, share the text of the first."""
    names: dict[Any, str] = {}
    return [names.setdefault(equality_key(label), label_text(label)) for label in labels]


def label_text(label: Any) -> str:
    if label is None:
        return "(none)"
    if isinstance(label, str) or type(label) is int:  # which may be too large for orjson
        return str(label)
    return orjson.dumps(label).decode()


def as_list(wanted: Any) -> list[Any]:
    """A filter gives a field one value, or a list of them."""
    return wanted if isinstance(wanted, list) else [wanted]


def field_words(field: str) -> str:
    return "storing site" if field == SITE else field


def filter_words(filter: Mapping[str, Any]) -> str:
    """Such as "group = autism, age ≥ 40". It also takes a filter as an answer records it."""
    clauses = []
    for field, wanted in filter.items():
        bounds = wanted.model_dump(exclude_unset=True) if isinstance(wanted, Condition) else wanted
        tests = bounds if isinstance(bounds, dict) else {"eq": wanted}
        for kind, value in tests.items():
            clauses.append(f"{field_words(field)} {_SIGNS.get(kind, '=')} {_either(value)}")
    return ", ".join(clauses)


def cohort_names(a: Mapping[str, Any], b: Mapping[str, Any]) -> tuple[str, str]:
    """Names two cohorts by what tells their filters apart, such as autism and control."""
    own = [
        {field: wanted for field, wanted in one.items() if other.get(field, ...) != wanted}
        for one, other in ((a, b), (b, a))
    ]
    values = [wanted for filter in own for wanted in filter.values()]
    are_texts = all(isinstance(value, str) for wanted in values for value in as_list(wanted))
    if own[0].keys() == own[1].keys() and len(values) == 2 and are_texts:
        first, second = map(_either, values)
    else:
        first, second = (filter_words(filter) or "the rest" for filter in own)
    return first[:_LONGEST_NAME], second[:_LONGEST_NAME]


def _either(wanted: Any) -> str:
    return " or ".join(dict.fromkeys(map(label_text, as_list(wanted))))


_MOST_CACHED_FIELDS = 12
_PARSED_AT_ONCE = 50_000
_MISFIT = " (does not fit)"
_RANGES = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


class Texts:
    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._bytes, self._bounds = bytearray(), array("q", [0])
        self.extend(texts)

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, position: int) -> str:
        return self._bytes[self._bounds[position] : self._bounds[position + 1]].decode()

    def take(self, positions: Iterable[int]) -> list[str]:
        content, bounds = self._bytes, self._bounds
        return [content[bounds[k] : bounds[k + 1]].decode() for k in positions]

    def sizes(self, positions: Iterable[int]) -> list[int]:
        """In bytes."""
        bounds = self._bounds
        return [bounds[k + 1] - bounds[k] for k in positions]

    def positions_of(self, text: str, count: int) -> list[int]:
        """Where this very text stands, among the first `count`."""
        wanted, found, start = text.encode(errors="replace"), [], 0
        while wanted and (at := self._bytes.find(wanted, start, self._bounds[count])) >= 0:
            position = bisect.bisect_right(self._bounds, at, hi=count) - 1
            start = self._bounds[position + 1]
            if (at, at + len(wanted)) == (self._bounds[position], start):
                found.append(position)
        return found

    def are_numbers(self, count: int) -> Mask:
        """Marks those of the first `count` that have only digits. None of them may be empty."""
        codes = np.frombuffer(self._bytes[: self._bounds[count]], np.uint8)
        is_digit = (codes >= ord("0")) & (codes <= ord("9"))
        marks: Mask = np.logical_and.reduceat(is_digit, np.array(self._bounds[:count], np.intp))
        return marks

    def extend(self, texts: Iterable[str]) -> None:
        encoded, start = [text.encode() for text in texts], len(self._bytes)
        self._bytes += b"".join(encoded)
        self._bounds.extend(start + end for end in itertools.accumulate(map(len, encoded)))

    def truncate(self, length: int) -> None:
        del self._bytes[self._bounds[length] :], self._bounds[length + 1 :]


@dataclass(frozen=True)
class Grouping:
    """A field's values as numbered groups. Group 0 has no value, and equal values share one.

    The numbers depend on hidden entries, so they must never decide an order.
    """

    groups: Ints
    """One per entry."""
    values: Sequence[Any]
    numbers: Floats
    """Each group's value if it is a number or spells one, or else NaN."""
    group_of: Callable[[Any], int | None]

    def value(self, group: int) -> Any:
        """Returns a group's value in one fixed spelling, so that 47.0 is always 47."""
        value = self.values[group]
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**63
        return int(value) if is_whole else value


def value_of(field: str, document: Mapping[str, Any]) -> Any:
    """A dot reaches into a nested object."""
    if field in document:
        return document[field]
    value: Any = document
    for step in field.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    return value


def _spelling(value: Any) -> Any:
    """Returns a key that two values share only if they are written the same."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    return (orjson.dumps(value),) if is_whole_float else equality_key(value)


def _equal_values(value: Any) -> list[Any]:
    """Every way to write a value that a filter asks for."""
    if type(value) not in (int, float) or abs(value) > sys.float_info.max:
        return [value]
    candidates = int(value), float(value), -float(value)  # the last is for −0.0
    return [candidate for candidate in candidates if candidate == value]


class _Column:
    """One field, as a code per entry. Code 0 is an absent field, or null.

    All sites share these codes. Values that are equal but written differently, as 47 and 47.0, get
    a code each: otherwise a hidden entry would decide how a visible one's value comes back.
    """

    def __init__(self, field: str, declared: DeclaredField | None = None) -> None:
        self.field, self.declared = field, declared
        self.codes = np.empty(0, np.int32)
        self.values: list[Any] = [None]
        self.numbers = np.array([np.nan])
        self.groups = np.zeros(1, np.int32)
        """For each code, the first of those whose values equal its own."""
        self._code_of: dict[Any, int] = {None: 0}
        self._codes_spelled_like: dict[str, list[int]] = {}
        self._misfits: list[int] = []
        self._open_ranges: dict[int, tuple[float, float]] = {}

    def extend(self, documents: list[str]) -> None:
        codes = {text: self._code(orjson.loads(text)) for text in dict.fromkeys(documents)}
        self.codes = np.append(self.codes, np.array([codes[t] for t in documents], np.int32))
        added = self.values[len(self.numbers) :]
        for code, value in enumerate(added, len(self.numbers)):
            if isinstance(value, str):
                self._codes_spelled_like.setdefault(spelling_key(value), []).append(code)
                if ends := open_range(value):
                    self._open_ranges[code] = ends
                if self.declared and value.endswith(_MISFIT):
                    self._misfits.append(code)
        self.numbers = np.append(self.numbers, np.array([*map(number_in, added)], np.float64))
        groups = [min(self._codes_stored_as(value)) for value in added]
        self.groups = np.append(self.groups, np.array(groups, np.int32))

    def _as_declared(self, value: Any) -> Any:
        """Entries from before a declaration may have other spellings, or values that do not fit."""
        try:
            return self.declared.fit(value) if self.declared else value
        except MisfitError:
            return f"{label_text(value).removesuffix(_MISFIT)}{_MISFIT}"

    def _codes_equal_to(self, value: Any) -> list[int]:
        return self._codes_stored_as(self._as_declared(value))

    def _codes_stored_as(self, value: Any) -> list[int]:
        keys = map(_spelling, _equal_values(value))
        return [self._code_of[key] for key in keys if key in self._code_of]

    def group_of(self, value: Any) -> int | None:
        return min(self._codes_equal_to(value), default=None)

    def _code(self, document: dict[str, Any]) -> int:
        value = self._as_declared(value_of(self.field, document))
        code = self._code_of.setdefault(_spelling(value), len(self.values))
        if code == len(self.values):
            self.values.append(value)
        return code

    def passing(self, wanted: Any) -> Mask:
        """Which codes pass."""
        if not isinstance(wanted, Condition):
            passing = np.zeros(len(self.values), bool)
            passing[[c for value in as_list(wanted) for c in self._codes_equal_to(value)]] = True
            return passing
        passing = ~self.passing(wanted.ne)
        passing[0] = False
        for name, holds in _RANGES.items():
            bound = getattr(wanted, name)
            if isinstance(bound, str):
                passing &= [isinstance(value, str) and holds(value, bound) for value in self.values]
                passing[self._misfits] = False
            elif bound is not None:
                passing &= np.logical_and(*self._holds_at_each_end(holds, bound))
        return passing

    def near_misses(self, wanted: Any) -> Mask:
        """Which codes a filter may misjudge: other spellings, and text that it cannot compare."""
        named = wanted.ne if isinstance(wanted, Condition) else wanted
        missed = np.zeros(len(self.values), bool)
        for value in as_list(named):
            if value is not None:
                missed[self._codes_spelled_like.get(spelling_key(value), [])] = True
        missed[self._misfits] = True
        missed &= ~self.passing(named)
        for name, holds in _RANGES.items():
            bound = getattr(wanted, name, None)
            if isinstance(bound, int | float):
                has_no_number = np.isnan(self.numbers)
                has_no_number[[0, *self._open_ranges]] = False
                missed |= has_no_number | np.not_equal(*self._holds_at_each_end(holds, bound))
        return missed

    def _holds_at_each_end(self, holds: Callable[[Any, float], Any], bound: float) -> Mask:
        """Two rows, which differ only for a capped value such as 89+."""
        at_ends = np.tile(holds(self.numbers, bound), (2, 1))
        for code, ends in self._open_ranges.items():
            at_ends[:, code] = holds(np.array(ends), bound)
        return at_ends


class _FieldLists:
    """Which fields each entry has, as a code per entry."""

    def __init__(self) -> None:
        self.codes = np.empty(0, np.int32)
        self.code_of: dict[tuple[str, ...], int] = {}

    def extend(self, documents: list[str]) -> None:
        lists = {text: tuple(orjson.loads(text)) for text in dict.fromkeys(documents)}
        codes = [self.code_of.setdefault(lists[text], len(self.code_of)) for text in documents]
        self.codes = np.append(self.codes, np.array(codes, np.int32))


class MetadataTable:
    """Each entry's metadata as JSON text. It only grows, so readers share it with the writer."""

    def __init__(self, documents: Iterable[str] = ()) -> None:
        self.documents = Texts(documents)
        self._columns: OrderedDict[str, _Column] = OrderedDict()
        self._field_lists = _FieldLists()
        self._lock = threading.Lock()
        self.fields: Fields = {}

    def declaring(self, fields: Fields) -> "MetadataTable":
        """The same table, whose values are read as these fields declare."""
        table = copy.copy(self)
        table.fields = fields
        return table

    def __getitem__(self, position: int) -> dict[str, Any]:
        document: dict[str, Any] = orjson.loads(self.documents[position])
        return document

    def matching(self, filter: dict[str, Any], size: int) -> Mask:
        mask = np.ones(size, bool)
        for field, wanted in filter.items():
            with self._lock:
                column = self._column(field, size)
                passing, codes = column.passing(wanted), column.codes[:size]
            mask &= passing.take(codes)
        return mask

    def near_misses(self, field: str, wanted: Any, among: Mask) -> list[tuple[Any, int]]:
        """The values that a filter may misjudge, each with how many of these entries have it."""
        with self._lock:
            column = self._column(field, len(among))
            missed, codes = column.near_misses(wanted), column.codes[: len(among)]
        if not missed.any():
            return []
        sizes = np.bincount(codes[among & missed.take(codes)])
        return [(column.values[code], int(sizes[code])) for code in np.flatnonzero(sizes).tolist()]

    def coded(self, field: str, size: int) -> tuple[Ints, list[Any]]:
        """A code per entry, and the value of each code."""
        with self._lock:
            column = self._column(field, size)
            return column.codes[:size], column.values

    def grouping(self, field: str, size: int) -> Grouping:
        with self._lock:
            column = self._column(field, size)
            groups = column.groups.take(column.codes[:size])
            return Grouping(groups, column.values, column.numbers, column.group_of)

    def field_counts(self, positions: Ints) -> Counter[str]:
        """How many of these entries have each field, in the order in which the fields appear."""
        with self._lock:
            self._catch_up(self._field_lists, int(positions.max(initial=-1)) + 1)
            codes, lists = self._field_lists.codes[positions], list(self._field_lists.code_of)
        present, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
        counts: Counter[str] = Counter()
        for k in np.argsort(firsts).tolist():
            counts.update(dict.fromkeys(lists[present[k]], int(sizes[k])))
        return counts

    def _column(self, field: str, size: int) -> _Column:
        column, declared = self._columns.get(field), self.fields.get(field)
        if column is None or column.declared != declared:
            column = self._columns[field] = _Column(field, declared)
        self._columns.move_to_end(field)
        if len(self._columns) > _MOST_CACHED_FIELDS:
            self._columns.popitem(last=False)
        self._catch_up(column, size)
        return column

    def _catch_up(self, column: _Column | _FieldLists, size: int) -> None:
        for start in range(len(column.codes), size, _PARSED_AT_ONCE):
            positions = range(start, min(start + _PARSED_AT_ONCE, size))
            column.extend([self.documents[position] for position in positions])


def passes(value: Any, wanted: Any) -> bool:
    """Whether one value passes one field's part of a filter."""
    column = _Column("")
    column.extend([orjson.dumps({"": value}).decode()])
    return bool(column.passing(wanted)[column.codes[0]])
