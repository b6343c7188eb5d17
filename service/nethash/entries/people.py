"""Which entries are scans of one person, and which are copies of one scan."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import orjson
from scipy import sparse

from nethash.entries.metadata import value_of
from nethash.entries.records import Records
from nethash.hashing.model import NetworkHash
from nethash.inference.subjects.features import Features
from nethash.inference.subjects.regression import first_equal
from nethash.messages.fields import PERSON_FIELDS, label_in, person_field, person_label, person_of
from nethash.messages.filters import EACH_ENTRY, SITE
from nethash.support.arrays import Ints, Mask
from nethash.support.models import Note
from nethash.support.words import counted

_NOBODY = 0
_EQUAL_HASHES, _EQUAL_SCANS = ("hash",), ("scan",)


def people_among(
    records: Records, among: Mask, field: str | None, *, for_a_test: bool = False
) -> "People":
    """Links these entries into people. No other entry counts, so a hidden one changes nothing.

    Equal hashes with a profile are copies of one scan. Without one they may be different small
    graphs, and count once only `for_a_test`, whose p-value a copy would make too small.
    """
    key = "people", field, for_a_test, person_field(records.fields), np.packbits(among).tobytes()
    return records.fits.get(key, lambda _: People(records, among, field, for_a_test))


def _labels(records: Records, positions: Ints, field: str | None) -> list[str | None]:
    if field == EACH_ENTRY:
        return [None] * len(positions)
    if field:
        return [person_label(value_of(field, records.metadata[k])) for k in positions.tolist()]
    labels = []
    for position in positions.tolist():
        name, document = records.names[position], records.metadata.documents[position]
        may_have_field = any(f in document for f in PERSON_FIELDS)  # parsing is the slow part
        labels.append(person_of(name, orjson.loads(document)) if may_have_field else label_in(name))
    if declared := person_field(records.fields):
        own = _labels(records, positions, declared)
        return [first or second for first, second in zip(own, labels, strict=True)]
    return labels


def labelled_as(records: Records, among: Mask, person: str, field: str | None) -> Ints:
    """The positions of a person's scans. An entry without a label goes by its exact name."""
    positions, wanted = np.flatnonzero(among), person_label(person)
    labels = zip(positions.tolist(), _labels(records, positions, field), strict=True)
    is_theirs = [
        label == wanted if label else not field and records.names[k] == person
        for k, label in labels
    ]
    return np.compress(is_theirs, positions)


class People:
    """A person is known by a label within their storing site, and by any scan that is identical."""

    outlasts_writes = False

    def __init__(self, records: Records, among: Mask, field: str | None, for_a_test: bool) -> None:
        if field:
            records.require_person_field(field, among)
        self._field, self._among = field, among
        copies = _EQUAL_HASHES if for_a_test else _EQUAL_SCANS
        people_by = "person", field or "", person_field(records.fields) or ""
        column, size = records.identities.column, len(records)
        self._keys = column(people_by, size, partial(keys_at, records, field))
        self._fingerprints = column(copies, size, partial(_fingerprints_at, records, copies))
        # Both of these are in order of id, and usually empty.
        shared, labelled = records.identities.shared, among & (self._keys != _NOBODY)
        self._copies = records.in_id_order(shared(copies, self._fingerprints, among))
        linked = shared(people_by, self._keys, labelled)
        linked[self._copies] = True
        self._linked = records.in_id_order(linked)

        self.numbers: Ints = records.ids.copy()
        """For each entry, the lowest id among its person's."""
        if len(self._linked):
            keys, rows = self._keys[self._linked], np.arange(len(self._linked))
            same_label = np.where(keys == _NOBODY, rows, first_equal(keys))
            firsts = first_linked([first_equal(self._fingerprints[self._linked]), same_label])
            self.numbers[self._linked] = self.numbers[self._linked][firsts]

    @property
    def nbytes(self) -> int:
        return self.numbers.nbytes + self._linked.nbytes + self._copies.nbytes

    def count(self, entries: Mask) -> int:
        return int(np.count_nonzero(self.first_scans(entries)))

    def usual_scans(self, entries: Mask) -> int:
        """How many distinct scans the median person has among these entries."""
        scans = np.unique(self.numbers[self.distinct(entries)], return_counts=True)[1]
        return int(np.median(scans)) if len(scans) else 1

    def distinct(self, entries: Mask) -> Mask:
        """Returns these entries, keeping only the first of any that are identical."""
        return _first_few(entries, self._copies, self._fingerprints, 1)

    def first_scans(self, entries: Mask, most: int = 1) -> Mask:
        """Returns these entries, keeping only each person's first scans by id."""
        return _first_few(self.distinct(entries), self._linked, self.numbers, most)

    def once_per_value(self, entries: Ints | Mask, groups: Ints) -> Ints | Mask:
        """Returns these entries, keeping one for each pair of a person and a group."""
        if not len(self._linked):
            return entries
        kept = np.zeros(len(groups), bool)
        kept[entries] = True
        linked = self._linked[kept[self._linked]]
        people = np.unique(self.numbers[linked], return_inverse=True)[1]
        pairs = groups[linked].astype(np.int64) * len(linked) + people
        kept[np.delete(linked, np.unique(pairs, return_index=True)[1])] = False
        return kept

    def scans_of_entry(self, position: int) -> Mask:
        """Marks all the entries of the person whose scan is at this position."""
        return self._scans_of(self._keys[position], self._fingerprints[position])

    def scans_of_hash(
        self, records: Records, hash: NetworkHash, metadata: Mapping[str, Any]
    ) -> Mask:
        """Marks all the entries of a new subject's person. `metadata` must hold its `@site`."""
        motifs, fingerprint = records.index.columns.stored, None
        if hash.motifs.keys() >= set(motifs):
            (fingerprint,) = Features.of([hash]).fingerprints(np.zeros(1, np.intp), motifs)
        return self._scans_of(key_of_new(records, metadata, self._field), fingerprint)

    def copy_notes(self, records: Records, entries: Mask, kept: Mask, batch: str) -> list[Note]:
        """Warns that the `entries` which are not `kept` were left out as copies."""
        if not len(self._copies) or not len(copies := np.flatnonzero(entries & ~kept)):
            return []
        why = "a copy would make the p-value too small. Different small graphs can share a hash"
        if records.profiles.has_profile(copies).all():
            why = "that is one scan. Delete such copies"
        message = (
            f"Left out {counted(len(copies), 'entry', 'entries')}{records.places(copies, batch)} "
            f"whose hash is identical to another's, since {why}."
        )
        return [Note(code="identical-scans", message=message, values={"entries": len(copies)})]

    def _scans_of(self, key: Any, fingerprint: Any) -> Mask:
        own = np.zeros(len(self._among), bool)
        if fingerprint is not None:
            own |= self._fingerprints == fingerprint
        if key != _NOBODY:
            own |= self._keys == key
        own &= self._among
        own[self._linked] = np.isin(self.numbers[self._linked], self.numbers[own])
        return own


def _key(site: int, label: str | None) -> int:
    """Python's hash differs between processes, which is harmless: only equality is used."""
    return _NOBODY if label is None else hash((site, label)) % 2**64


def keys_at(records: Records, field: str | None, positions: Ints) -> Ints:
    """A number for each entry's site and person, or 0 if nothing names the person."""
    sites, labels = records.sites[positions].tolist(), _labels(records, positions, field)
    return np.array([*map(_key, sites, labels)], np.uint64)


def key_of_new(records: Records, metadata: Mapping[str, Any], field: str | None) -> int:
    """The same number for a subject that is not stored. `metadata` must hold its `@site`."""
    label = person_label(value_of(field, metadata)) if field else person_of("", metadata)
    if not field and (declared := person_field(records.fields)):
        label = person_label(metadata.get(declared)) or label
    sites = [site for site, name in records.site_names.items() if name == metadata[SITE]]
    return _key(sites[0], label) if sites else _NOBODY


def _fingerprints_at(records: Records, copies: tuple[str], positions: Ints) -> Ints:
    numbers = records.features.fingerprints(positions, records.index.columns.stored)
    can_be_copy = records.profiles.has_profile(positions) | (copies == _EQUAL_HASHES)
    return np.where(can_be_copy, numbers, records.ids[positions].astype(np.uint64))


def first_linked(partners: Sequence[Ints]) -> Ints:
    """Gives each row the first that any chain leads to. Each array has a partner for every row."""
    from scipy.sparse.csgraph import connected_components  # slow to load, and often not needed

    count = len(partners[0])
    ends = np.tile(np.arange(count), len(partners)), np.concatenate(partners)
    links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))
    return first_equal(connected_components(links, directed=False)[1])


def _first_few(entries: Mask, candidates: Ints, groups: Ints, most: int) -> Mask:
    """Leaves out each of the `candidates` that comes after `most` others of its group."""
    present = candidates[entries[candidates]]
    if not len(present):
        return entries
    present = present[np.argsort(groups[present], kind="stable")]
    ordered, kept = groups[present], entries.copy()
    kept[present[most:][ordered[most:] == ordered[:-most]]] = False
    return kept
