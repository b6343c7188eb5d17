"""Hashes with the names and metadata that answers show. A collection and a hash file are both."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypedDict, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray

from nethash.entries.metadata import (
    Grouping,
    MetadataTable,
    Texts,
    as_list,
    filter_words,
    label_text,
    passes,
)
from nethash.hashing.entry import Entry
from nethash.hashing.model import NetworkHash
from nethash.inference.columns import DENSITY, NODES
from nethash.inference.options import MotifChoice
from nethash.inference.results import Methods, methods_of
from nethash.inference.subjects.features import Features, ProfileTable
from nethash.inference.two_sample.index import HashIndex
from nethash.messages.entries import StoredEntry
from nethash.messages.fields import Fields
from nethash.messages.filters import EACH_ENTRY, SITE, Condition
from nethash.support.arrays import Ints, Mask
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted, listed

_MOST_BYTES = 350 * 2**20
_MOST_FITS = 16
_MOST_COLUMNS = 5
_FEW_ADDED = 30  # to look for more than these, one by one, takes longer than a sort
ROWS_AT_ONCE = 10_000
_SIZE_TESTS = {
    "min_nodes": (NODES, np.greater_equal),
    "max_nodes": (NODES, np.less_equal),
    "min_density": (DENSITY, np.greater_equal),
    "max_density": (DENSITY, np.less_equal),
}


class Cached(Protocol):
    outlasts_writes: bool
    """Whether its successor can build on it. If not, a write frees its memory."""

    @property
    def nbytes(self) -> int: ...


Column = NDArray[Any]
Fit = TypeVar("Fit", bound=Cached)


class FitCache:
    def __init__(self) -> None:
        self._fits: OrderedDict[Hashable, Any] = OrderedDict()
        self._earlier: dict[Hashable, Any] = {}
        self._making = threading.Lock()  # one at a time, which bounds the memory

    def successor(self) -> "FitCache":
        """An empty cache for after a write that has moved no entry. It can build on these fits."""
        cache = FitCache()
        held = self._earlier.copy() | self._fits.copy()
        cache._earlier = {key: fit for key, fit in held.items() if fit.outlasts_writes}
        return cache

    def get(self, key: Hashable, make: Callable[[Fit | None], Fit]) -> Fit:
        """`make` gets the fit that this key had before the latest writes, if it is still held."""
        fit: Fit | None = self._fits.get(key)
        if fit is not None:
            return fit
        with self._making:
            fit = self._fits[key] = self._fits.get(key) or make(self._earlier.pop(key, None))
            while self._earlier and self._is_full():
                del self._earlier[next(iter(self._earlier))]
            while len(self._fits) > 1 and self._is_full():
                self._fits.popitem(last=False)
            return fit

    def _is_full(self) -> bool:
        held = [*self._fits.values(), *self._earlier.values()]
        return sum(fit.nbytes for fit in held) > _MOST_BYTES or len(held) > _MOST_FITS


class Identities:
    """Numbers of each entry, such as its person's. Entries are only added, so each is read once."""

    def __init__(self) -> None:
        self._columns: OrderedDict[tuple[str, ...], Column] = OrderedDict()
        self._repeats: dict[tuple[str, ...], Mask] = {}
        self._lock = threading.Lock()

    def column(self, name: tuple[str, ...], size: int, make: Callable[[Ints], Column]) -> Column:
        """`make` gives the numbers at some positions."""
        with self._lock:
            column = self._columns.pop(name, np.empty(0, np.uint64))
            starts = range(len(column), size, ROWS_AT_ONCE)
            added = [make(np.arange(at, min(at + ROWS_AT_ONCE, size))) for at in starts]
            self._columns[name] = column = np.concatenate([column, *added]) if added else column
            if len(self._columns) > _MOST_COLUMNS:
                self._repeats.pop(self._columns.popitem(last=False)[0], None)
            return column[:size]

    def shared(self, name: tuple[str, ...], column: Ints, among: Mask) -> Mask:
        """Marks the entries in `among` whose number in this column occurs there more than once."""
        with self._lock:
            # Among all the entries, hidden and retired ones too, so it only narrows the search.
            repeats = _with_later_repeats(self._repeats.get(name, np.zeros(0, bool)), column)
            if name in self._columns:
                self._repeats[name] = repeats
        shared = among & repeats[: len(among)]
        shared[shared] = _is_repeated(column[shared])
        return shared


def _with_later_repeats(known: Mask, column: Ints) -> Mask:
    added = column[len(known) :]
    if len(added) > _FEW_ADDED:
        return _is_repeated(column)
    repeats = np.append(known, np.zeros(len(added), bool))
    for number in added:
        if len(equal := np.flatnonzero(column == number)) > 1:
            repeats[equal] = True
    return repeats


def _is_repeated(numbers: Ints) -> Mask:
    ordered = np.sort(numbers)
    return np.isin(numbers, np.unique(ordered[1:][ordered[1:] == ordered[:-1]]))


_FEW_VALUES, _MOST_VALUES_SEARCHED = 12, 10_000


class RecordFields(TypedDict):
    """What every listed entry has."""

    id: int
    name: str
    site: str
    metadata: dict[str, Any]


@dataclass(frozen=True)
class Records:
    index: HashIndex
    """Its keys are the entries' ids."""
    names: Texts
    metadata: MetadataTable
    sites: Ints
    site_names: Mapping[int, str]
    """Of the sites whose records may be seen."""
    profiles: ProfileTable
    identities: Identities
    fits: FitCache

    @classmethod
    def of(cls, entries: Sequence[Entry | StoredEntry], sites: Sequence[str]) -> "Records":
        """Stored entries keep their ids. Others count from 1."""
        stored = [entry for entry in entries if isinstance(entry, StoredEntry)]
        ids = [entry.id for entry in stored]
        if len(set(ids)) < len(entries):
            ids = list(range(1, len(entries) + 1))
        site_ids = {site: number for number, site in enumerate(dict.fromkeys(sites))}
        return cls(
            HashIndex((entry.hash for entry in entries), np.array(ids, np.int64)),
            Texts(entry.name for entry in entries),
            MetadataTable([orjson.dumps(entry.metadata).decode() for entry in entries]),
            np.array([site_ids[site] for site in sites], np.intp),
            {number: site for site, number in site_ids.items()},
            ProfileTable.of(entry.hash for entry in entries),
            Identities(),
            FitCache(),
        )

    @property
    def ids(self) -> Ints:
        return self.index.keys

    @property
    def fields(self) -> Fields:
        """Those that the collection declares."""
        return self.metadata.fields

    @property
    def open_sites(self) -> list[str]:
        return sorted(filter(None, self.site_names.values()))

    @property
    def features(self) -> Features:
        return Features(self.index.columns, self.profiles)

    def __len__(self) -> int:
        return len(self.sites)

    def methods(self, asked: MotifChoice, *subjects: NetworkHash | None) -> Methods:
        columns, hashes = self.index.columns, [*filter(None, subjects)]
        shared = [name for name in columns.motifs if all(name in hash.motifs for hash in hashes)]
        return methods_of(asked.motifs or shared, columns.recipe, asked)

    def describe(self, position: int) -> RecordFields:
        return self.describe_all(np.array([position]), orjson.loads)[0]

    def describe_all(self, at: Ints, as_metadata: Callable[[str], Any]) -> list[RecordFields]:
        positions = at.tolist()
        ids, names = self.ids[at].tolist(), self.names.take(positions)
        sites = map(self.site_names.__getitem__, self.sites[at].tolist())
        documents = map(as_metadata, self.metadata.documents.take(positions))
        return [
            {"id": id, "name": name, "site": site, "metadata": metadata}
            for id, name, site, metadata in zip(ids, names, sites, documents, strict=True)
        ]

    def in_id_order(self, chosen: Mask) -> Ints:
        """Positions depend on the history of edits; answers must not."""
        positions = np.flatnonzero(chosen)
        return positions[np.argsort(self.ids[positions], kind="stable")]

    def labels(self, field: str, positions: Ints | slice) -> list[Any]:
        """A metadata field's values. `@site` stands for the site that stored each entry."""
        if field == SITE:
            return [self.site_names[site] for site in self.sites[positions].tolist()]
        codes, values = self.metadata.coded(field, len(self))
        found = (values[code] for code in codes[positions].tolist())
        return [orjson.dumps(v).decode() if isinstance(v, list | dict) else v for v in found]

    def places(self, positions: Ints, batch: str) -> str:
        """Where these entries are from, as in " at north, south"; empty if nothing says so."""
        names: set[str] = set()
        sites, batches = self.labels(SITE, positions), self.labels(batch, positions)
        for site, label in set(zip(sites, batches, strict=True)):
            own = "" if batch == SITE or label is None else f"{batch} {label_text(label)}"
            names.add(f"{site} ({own})" if site and own else site or own)
        return f" at {listed(sorted(names - {''}), 5)}" if any(names) else ""

    def grouping(self, field: str) -> Grouping:
        """`@site` stands for the site that stored each entry."""
        if field != SITE:
            return self.metadata.grouping(field, len(self))
        names: list[str | None] = [None] * (max(self.site_names, default=0) + 2)
        for site, name in self.site_names.items():
            names[site + 1] = name
        group_of = {name: site + 1 for site, name in self.site_names.items()}
        numbers = np.full(len(names), np.nan)
        return Grouping(self.sites + 1, names, numbers, lambda name: group_of.get(str(name)))

    def filtered(self, filter: dict[str, Any], among: Mask) -> tuple[Mask, list[Note]]:
        fields = {name: wanted for name, wanted in filter.items() if name != SITE}
        chosen = among & self.metadata.matching(fields, len(self)) if fields else among
        if SITE in filter:
            sites = [site for site, name in self.site_names.items() if passes(name, filter[SITE])]
            if not sites:
                known = listed([name for name in self.site_names.values() if name]) or "none"
                message = (
                    f"No site that you may see passes the filter on {SITE}. There are: {known}."
                )
                return np.zeros_like(among), [Note(code="unknown-site", message=message)]
            chosen = chosen & np.isin(self.sites, sites)
        if chosen.any():
            return chosen, self.filter_cautions(fields, among)
        unknown = [f for f in fields if not self.metadata.coded(f, len(self))[0][among].any()]
        if unknown:
            message = (
                f"No entry has the metadata field {listed(unknown)}. Check its spelling and case."
            )
            return chosen, [Note(code="unknown-field", message=message, values={"fields": unknown})]
        hints = (self._value_hint(field, wanted, among) for field, wanted in fields.items())
        notes = [Note(code="unknown-value", message=hint) for hint in hints if hint][:1]
        return chosen, notes or self.filter_cautions(fields, among)

    def within(self, size_bounds: Mapping[str, float], among: Mask) -> Mask:
        for name, bound in size_bounds.items():
            column, holds = _SIZE_TESTS[name]
            among = among & holds(self.index.columns.data[column], bound)
        return among

    def filter_cautions(self, filter: dict[str, Any] | None, among: Mask) -> list[Note]:
        """Warns of entries that a filter may misjudge, such as Patient beside patient."""
        notes = []
        for field, wanted in (filter or {}).items():
            if field != SITE and (misses := self.metadata.near_misses(field, wanted, among)):
                count = counted(sum(size for _, size in misses), "entry has", "entries have")
                values = listed(sorted(label_text(value) for value, _ in misses), 5)
                message = (
                    f"{count} the {field} {values}, which the filter "
                    f"{filter_words({field: wanted})} does not recognise. Add that to the filter, "
                    "correct the entries, or declare the field."
                )
                notes.append(
                    Note(code="value-not-recognised", message=message, values={"field": field})
                )
        return notes

    def _value_hint(self, field: str, wanted: Any, among: Mask) -> str | None:
        """Suggests a spelling if no entry has the wanted value. It names visible values only."""
        if isinstance(wanted, Condition):
            return None
        if (among & self.metadata.matching({field: wanted}, len(self))).any():
            return None
        grouping = self.grouping(field)
        groups = np.flatnonzero(np.bincount(grouping.groups[among])).tolist()
        asked = [*dict.fromkeys(map(label_text, as_list(wanted)))]
        lack = f"No entry that you may see has the {field} {listed(asked)}."
        if len(groups) > _MOST_VALUES_SEARCHED:
            return lack
        known = sorted(label_text(grouping.value(group)) for group in groups if group)
        loosely = {text.strip().casefold() for text in asked}
        alike = [text for text in known if text not in asked and text.strip().casefold() in loosely]
        if alike:
            return f"{lack} Case matters: did you mean {listed(alike)}?"
        return f"{lack} They have: {listed(known)}." if len(known) <= _FEW_VALUES else lack

    def require_field(self, field: str, among: Mask) -> Grouping:
        grouping = self.grouping(field)
        if among.any() and not np.any(grouping.groups, where=among):
            raise InputError(
                f"No entry has the metadata field {field!r}. Check its spelling.",
                reason="unknown-field",
            )
        return grouping

    def require_person_field(self, field: str, among: Mask) -> None:
        if field != EACH_ENTRY:
            self.require_field(field, among)

    def named(self, name: str) -> Mask:
        marks = np.zeros(len(self), bool)
        marks[self.names.positions_of(name, len(self))] = True
        return marks

    def containing(self, text: str, among: Mask) -> Mask:
        """Marks the entries with this text as their id, or in their name or metadata."""
        wanted, documents = text.casefold(), self.metadata.documents
        is_id = text.isascii() and text.isdigit() and len(text) < 19
        found: Mask = among & (self.ids == (int(text) if is_id else -1))
        for position in np.flatnonzero(among).tolist():
            found[position] |= wanted in f"{self.names[position]}\n{documents[position]}".casefold()
        return found
