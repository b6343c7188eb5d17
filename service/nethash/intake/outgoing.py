"""Decides which names and metadata leave the site. The key of its pseudonyms never does."""

import csv
import hmac
import os
import re
import secrets
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from nethash.intake.dictionaries import FieldMapping
from nethash.intake.identifiers import A_DATE, FREE_TEXT, gives_away, private_columns
from nethash.intake.scans import canonical
from nethash.messages.fields import (
    PERSON,
    PERSON_FIELDS,
    Fields,
    first_stray,
    person_field,
    person_label,
    person_of,
    shown,
)
from nethash.networks.folders import read_bytes
from nethash.networks.formats.records import simplified
from nethash.support.errors import InputError
from nethash.support.home import private_file
from nethash.support.models import Note
from nethash.support.text import csv_lines
from nethash.support.words import listed

_SAMPLE = 50


class PlacedRow(NamedTuple):
    place: str
    """Such as "line 4 (sub-03)"."""
    person: str
    values: Mapping[str, Any]
    known: Mapping[str, Any]
    """The values, and the row's other cells."""


def columns_of(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    return columns


class Outgoing:
    def __init__(
        self,
        rows: Sequence[PlacedRow],
        fields: Fields,
        mapping: Path | None,
        asked_for: Sequence[str],
        is_leaving: bool,
    ) -> None:
        """With `fields`, only those leave. Without, all do but what looks private."""
        if mapping and not fields:
            raise InputError("`mapping` needs a collection that declares its fields. Leave it out.")
        columns = columns_of(row.values for row in rows)
        self._person_field = person_field(fields)
        self._mapping = FieldMapping(fields, columns, mapping) if fields else None
        allowed = {simplified(name) for name in asked_for}
        self.held_back: dict[str, str] = {}
        self.misfits: list[str] = []
        """A sentence for each value that does not fit its declared field."""
        if self._mapping:
            allowed |= {simplified(name) for name in self._mapping.used_columns}
        private = _private_in(rows) if is_leaving else {}
        self._private = {n: kind for n, kind in private.items() if simplified(n) not in allowed}
        if self._mapping:
            self.warnings = list(self._mapping.notes())
            for row in rows:
                faults = self._mapping.apply(row.values)[1]
                self.misfits += [f"{row.place}: {fault}." for fault in faults]
            return
        unlinked = columns.keys() - set(PERSON_FIELDS)
        self.held_back = {name: kind for name, kind in self._private.items() if name in unlinked}
        self.warnings = [_held_back_note(self.held_back)] if self.held_back else []
        if is_leaving and (stray := first_stray([self.chosen(dict(r.values)) for r in rows], {})):
            position, name, fault = stray
            row = rows[position]
            value = shown(row.values[name])
            raise InputError(
                f"In {row.place}, {name} {value} {fault}. Correct it, say that it means no "
                f"value with `missing={value}`, or choose other columns with `metadata_column`. To "
                "keep it, declare the collection's fields."
            )

    def chosen(self, own: dict[str, Any]) -> dict[str, Any]:
        if not self._mapping:
            return {name: value for name, value in own.items() if name not in self.held_back}
        fitting, faults = self._mapping.apply(own)
        if faults:
            raise InputError(f"Its {'; its '.join(faults)}. Correct that, or give a mapping.")
        return fitting

    def check_labels(self, name: str, metadata: dict[str, Any], known: dict[str, Any]) -> None:
        """Refuses an entry whose name or person would tell what is held back."""
        labels = {"name": name} | {f: str(metadata[f]) for f in PERSON_FIELDS if f in metadata}
        for column, kind in self._private.items():
            for what, label in labels.items():
                if column in known and gives_away(label, known[column], kind):
                    raise InputError(
                        f"Its {what} holds its value of {column} ({kind}), which stays at the "
                        "site. Add `pseudonyms=LOOKUP`, which replaces names and people's labels."
                    )

    def without_ids(
        self, metadata: dict[str, Any], ids: list[str]
    ) -> tuple[dict[str, Any], list[Note]]:
        """For use under pseudonyms. Drops the person's label and any column such as FILE_ID."""
        long_enough = [text.casefold() for text in ids if len(text) > 3]
        kept, notes = {}, []
        for name, value in metadata.items():
            if name in (*PERSON_FIELDS, self._person_field):
                continue
            if any(text in str(value).casefold() for text in long_enough):
                message = f"The field {name!r} holds the subject's id or file name; not sent."
                values = {"field": name}
                notes.append(Note(code="identifier-dropped", message=message, values=values))
            else:
                kept[name] = value
        return kept, notes

    def linked(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """A declared person field of another name holds what `person` does."""
        own = self._person_field
        return metadata | {own: metadata[PERSON]} if own and PERSON in metadata else metadata


def _private_in(rows: Sequence[PlacedRow]) -> dict[str, str]:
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


def _held_back_note(held_back: dict[str, str]) -> Note:
    columns = listed([f"{name} ({kind})" for name, kind in held_back.items()], 30)
    message = (
        f"Held back, since they could identify someone: {columns}. To keep one, name it and every "
        "other column that you want with `metadata_column`."
    )
    return Note(code="identifiers", message=message, values={"columns": list(held_back)})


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


_TELLS_A_VISIT = re.compile(r"[0-9]|\b(base|follow|pre\b|post|before|after|(re)?test|bl\b|fu\b)")


class PersonLinks:
    """Gives an entry the field `person`, where its name alone would lose whose scan it is."""

    def __init__(self, pseudonyms: Pseudonyms | None, *, more_may_follow: bool) -> None:
        """If `more_may_follow`, as in a collection, even a lone visit is linked to its person."""
        self._pseudonyms, self._more_may_follow = pseudonyms, more_may_follow
        self._scans: Counter[str | None] = Counter()
        self._first_names: dict[str, str] = {}

    def expect(self, people: Iterable[str | None]) -> None:
        """Takes each scan's id before its entry is made."""
        self._scans.update(map(person_label, people))

    def fields(
        self, name: str, metadata: Mapping[str, Any], id: str | None, *, is_visit: bool
    ) -> dict[str, str]:
        """`id` is what the path or the table calls the person."""
        known = person_of(name, metadata)
        if not (label := known or person_label(id)):
            return {}
        if self._pseudonyms:
            return {PERSON: self._pseudonyms.of_person(label)}
        if known or not id:
            return {}
        is_repeated = is_visit or self._scans[label] > 1
        before, is_in_name, after = f" {canonical(name)} ".partition(f" {canonical(id)} ")
        if not is_in_name:
            # The id stays at the site, as the name would have it. Any label makes the link.
            return {PERSON: self._first_names.setdefault(label, name)} if is_repeated else {}
        may_repeat = self._more_may_follow and _TELLS_A_VISIT.search(f"{before} {after}")
        return {PERSON: id} if is_repeated or may_repeat else {}
