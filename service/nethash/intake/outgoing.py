"""Decides which names and metadata leave the site. The key of its pseudonyms never does."""

import csv
import hmac
import os
import re
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from nethash.hashing.entry import Entry
from nethash.hashing.files import entries_with_sites
from nethash.hashing.pipeline import Hashed
from nethash.intake.dictionaries import FieldMapping
from nethash.intake.identifiers import A_DATE, FREE_TEXT, gives_away, private_columns
from nethash.intake.scans import GatherOptions, Scan, canonical
from nethash.intake.subject_table import Row, SubjectTable, columns_of
from nethash.messages.fields import (
    PERSON,
    PERSON_FIELDS,
    first_stray,
    person_field,
    person_label,
    person_of,
    shown,
)
from nethash.networks.folders import read_bytes
from nethash.support.errors import InputError
from nethash.support.home import private_file
from nethash.support.models import Note, validated
from nethash.support.text import csv_lines
from nethash.support.values import simplified
from nethash.support.words import listed

_SAMPLE = 50
_TELLS_A_VISIT = re.compile(r"[0-9]|\b(base|follow|pre\b|post|before|after|(re)?test|bl\b|fu\b)")
_HEADER = ("pseudonym", "collection", "name")


def names_behind(lookup: Path) -> dict[str, str]:
    """The name that each pseudonym of a look-up table stands for."""
    text = read_bytes(lookup).decode(errors="replace") if lookup.exists() else ""
    return {row[0]: row[-1].removeprefix("'") for row in csv.reader(text.splitlines()) if row}


class Pseudonyms:
    def __init__(self, lookup: Path, collection: str, *, keep: bool = True) -> None:
        """Unless `keep`, nothing is written, and a key that does not exist yet is made up."""
        self.lookup, self.key_file = lookup, lookup.with_name(lookup.name + ".key")
        self._collection, self._keep = collection, keep
        if self.key_file.exists():
            self._key = read_bytes(self.key_file).strip()
        elif lookup.exists():
            raise InputError(
                f"{lookup} exists but its key {self.key_file} does not, and a new key would "
                "store every network a second time. Put the key back, or name a new file."
            )
        else:
            self._key = secrets.token_hex(32).encode()
            if keep:
                with private_file(self.key_file) as file:
                    file.write(self._key + b"\n")
        if len(self._key) < 32:
            raise InputError(f"{self.key_file} is too short to be a key. Put the original back.")
        self._written = read_bytes(lookup) if lookup.exists() else b""

    def of(self, name: str) -> str:
        """Returns a name's pseudonym, which is stable, and unrelated between collections."""
        pseudonym = f"p-{self._digest(name)}"
        if self._keep and pseudonym.encode() not in self._written:
            self._append((pseudonym, self._collection, name))
        return pseudonym

    def of_person(self, label: str) -> str:
        """Returns a person's pseudonym. The look-up table lists only their entries."""
        return "person-" + self._digest(f"\n{label}")

    def _digest(self, text: str) -> str:
        message = f"{self._collection}\n{text}".encode(errors="replace")
        return hmac.new(self._key, message, "sha256").hexdigest()[:20]

    def _append(self, row: tuple[str, ...]) -> None:
        """Reaches the disk before the entry is sent, so no stored pseudonym is ever unknown."""
        try:
            descriptor = os.open(self.lookup, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "ab") as file:
                rows = [row] if os.fstat(descriptor).st_size else [_HEADER, row]
                file.write("".join(csv_lines(rows)).encode(errors="replace"))
                file.flush()
                os.fsync(descriptor)
        except OSError as error:
            raise InputError(f"Cannot write {self.lookup}: {error.strerror}. Move it.") from None


@dataclass(kw_only=True)
class Gathered(Hashed):
    """A network on its way to an `entry`, unless it has an `error`."""

    label: str
    """The file and the part, for the site's own eyes."""
    name: str = ""
    entry: Entry | None = None
    site: str = ""
    """Who stored it, if it is from a download or an export."""
    rows: list[Row] = field(default_factory=list)
    """Its row of the subject table; several, if their scans were pooled."""
    person: str | None = None
    """The id that its path or its row gives."""
    is_visit: bool = False
    """Whether they also give a session or a run."""


class _PlacedRow(NamedTuple):
    place: str
    """Such as "line 4 (sub-03)"."""
    person: str
    values: dict[str, Any]
    known: dict[str, Any]
    """The values, and the row's other cells."""


def _placed_rows(table: SubjectTable | None, hash_files: list[Scan]) -> Iterator[_PlacedRow]:
    """All the metadata that may leave: the table's, and those in hash files."""
    rows, columns = (table.rows, table.columns) if table else ([], {})
    for row in rows:
        place = f"line {row.line} ({row})"
        yield _PlacedRow(place, row.id or place, row.fields, row.cells | row.fields)
    for scan in hash_files:
        with suppress(InputError):  # reported when the file's turn comes
            for entry, _ in entries_with_sites(scan.path):
                own = {name: v for name, v in entry.metadata.items() if name not in columns}
                person = person_of(entry.name, entry.metadata) or entry.name
                yield _PlacedRow(f"{scan.label} ({entry.name})", person, own, own)


def _private_in(rows: Sequence[_PlacedRow]) -> dict[str, str]:
    """The columns that look private, and those that repeat an identifier, as a path may."""
    # A name that is repeated at each of a person's visits counts once.
    cells = {(row.person, n, str(v)): {n: v} for row in rows for n, v in row.known.items()}
    columns = columns_of(cells.values())
    not_ids = {name for person, name, text in cells if text != person}
    labels = {*PERSON_FIELDS, *(columns.keys() - not_ids)}
    private = private_columns(columns, labels)
    identifiers = {n: kind for n, kind in private.items() if kind not in (A_DATE, FREE_TEXT)}
    for name in columns.keys() - private.keys() - labels:
        sample = [row.known for row in rows if isinstance(row.values.get(name), str)][:_SAMPLE]
        for source, kind in identifiers.items():
            telling = [r for r in sample if gives_away(r[name], r.get(source, ""), kind)]
            if len(telling) > len(sample) / 2:
                private[name] = kind
    return {name: private[name] for name in columns if name in private}


class Outgoing:
    """With declared fields, only those leave. Without, all do but what looks private."""

    def __init__(
        self,
        table: SubjectTable | None,
        hash_files: list[Scan],
        options: GatherOptions,
        pseudonyms: Pseudonyms | None,
    ) -> None:
        fields = options.fields or {}
        rows = list(_placed_rows(table, hash_files)) if fields or options.is_leaving else []
        if options.mapping and not fields:
            raise InputError("`mapping` needs a collection that declares its fields. Leave it out.")
        self._pseudonyms, self._collection = pseudonyms, options.collection
        self._person_field = person_field(fields)
        self._scans: Counter[str | None] = Counter()
        self._first_names: dict[str, str] = {}
        self.warnings: list[Note] = []
        self.misfits: list[str] = []
        """A sentence for each value that does not fit its declared field."""
        columns = columns_of(row.values for row in rows)
        asked_for = list(options.metadata_column)
        if table and asked_for:
            asked_for += table.columns
        self._mapping = FieldMapping(fields, columns, options.mapping) if fields else None
        if self._mapping:
            asked_for += self._mapping.used_columns
            self.warnings += self._mapping.notes()
            for row in rows:
                faults = self._mapping.apply(row.values)[1]
                self.misfits += [f"{row.place}: {fault}." for fault in faults]
        allowed = set(map(simplified, asked_for))
        private = _private_in(rows) if options.is_leaving else {}
        self._private = {n: kind for n, kind in private.items() if simplified(n) not in allowed}
        self.held_back: list[str] = []
        if options.is_leaving and not fields:
            self._hold_back(columns.keys() - set(PERSON_FIELDS), rows)

    def _hold_back(self, columns: set[str], rows: list[_PlacedRow]) -> None:
        """Keeps the private columns at the site, and refuses a stray value among the others."""
        self.held_back = [name for name in self._private if name in columns]
        if kinds := [f"{name} ({self._private[name]})" for name in self.held_back]:
            message = (
                f"Held back, since they could identify someone: {listed(kinds, 30)}. To keep one, "
                "name it and every other column that you want with `metadata_column`."
            )
            values = {"columns": self.held_back}
            self.warnings.append(Note(code="identifiers", message=message, values=values))
        if stray := first_stray([self._chosen(row.values) for row in rows], {}):
            position, name, fault = stray
            value = shown(rows[position].values[name])
            raise InputError(
                f"In {rows[position].place}, {name} {value} {fault}. Correct it, say that it means "
                f"no value with `missing={value}`, or choose other columns with `metadata_column`. "
                "To keep it, declare the collection's fields."
            )

    def expect(self, networks: Iterable[Gathered]) -> None:
        """Counts each person's scans, before their entries are made."""
        self._scans.update(person_label(found.person) for found in networks)

    def entry(self, found: Gathered) -> Entry:
        # What differs from run to run, such as head motion, is true of none of their mean.
        first = found.rows[0].fields if found.rows else {}
        shared = {n: v for n, v in first.items() if all(r.fields.get(n) == v for r in found.rows)}
        name, own = found.name, found.metadata | shared
        metadata = self._chosen(own)
        person = self._link(found, metadata)
        if self._pseudonyms:
            metadata = self._without_ids(found, metadata)
        if person:
            metadata[PERSON] = person
        if self._person_field and PERSON in metadata:
            metadata[self._person_field] = metadata[PERSON]
        if self._pseudonyms:
            name = self._pseudonyms.of(name)
        else:
            for known in [*(row.cells | row.fields for row in found.rows), own]:
                self._check_labels(name, metadata, known)
        return validated(Entry, {"name": name, "metadata": metadata, "hash": found.hash})

    def _chosen(self, own: dict[str, Any]) -> dict[str, Any]:
        if not self._mapping:
            return {name: value for name, value in own.items() if name not in self.held_back}
        fitting, faults = self._mapping.apply(own)
        if faults:
            raise InputError(f"Its {'; its '.join(faults)}. Correct that, or give `mapping`.")
        return fitting

    def _link(self, found: Gathered, metadata: dict[str, Any]) -> str | None:
        """The field `person`, where the entry's name alone would lose whose scan it is."""
        name, id, known = found.name, found.person, person_of(found.name, metadata)
        label = known or person_label(id)
        if label and self._pseudonyms:
            return self._pseudonyms.of_person(label)
        if known or not (label and id):
            return None
        is_repeated = found.is_visit or self._scans[label] > 1
        before, is_in_name, after = f" {canonical(name)} ".partition(f" {canonical(id)} ")
        if not is_in_name:
            # The id stays at the site, as the name would have it. Any label makes the link.
            return self._first_names.setdefault(label, name) if is_repeated else None
        # In a collection more may follow, so even a lone visit is linked to its person.
        may_repeat = self._collection and _TELLS_A_VISIT.search(f"{before} {after}")
        return id if is_repeated or may_repeat else None

    def _check_labels(self, name: str, metadata: dict[str, Any], known: dict[str, Any]) -> None:
        """Refuses an entry whose name or person would tell what is held back."""
        labels = {"name": name} | {f: str(metadata[f]) for f in PERSON_FIELDS if f in metadata}
        for column, kind in self._private.items():
            for what, label in labels.items():
                if column in known and gives_away(label, known[column], kind):
                    raise InputError(
                        f"Its {what} holds its value of {column} ({kind}), which stays at the "
                        "site. Add `pseudonyms=LOOKUP`, which replaces names and people's labels."
                    )

    def _without_ids(self, found: Gathered, metadata: dict[str, Any]) -> dict[str, Any]:
        """For use under pseudonyms. Drops the person's label and any column such as FILE_ID."""
        ids = [found.name, *(row.id for row in found.rows)]
        long_enough, kept = [text.casefold() for text in ids if len(text) > 3], {}
        for name, value in metadata.items():
            if name in (*PERSON_FIELDS, self._person_field):
                continue
            if any(text in str(value).casefold() for text in long_enough):
                message = f"The field {name!r} holds the subject's id or file name; not sent."
                values = {"field": name}
                found.notes.append(Note(code="identifier-dropped", message=message, values=values))
            else:
                kept[name] = value
        return kept
