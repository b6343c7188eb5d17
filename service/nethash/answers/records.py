"""Hashes with the names and metadata that answers show. A collection and a hash file are both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import orjson

from nethash.answers.metadata import MetadataTable
from nethash.answers.texts import Texts
from nethash.arrays import Ints, Mask
from nethash.hashing.entry import Entry
from nethash.inference.index import HashIndex
from nethash.messages.entries import StoredEntry
from nethash.models import Note, listed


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

    @classmethod
    def of(cls, entries: Sequence[Entry | StoredEntry]) -> "Records":
        """Stored entries keep their ids and sites. Others have no site, and count from 1."""
        stored = [entry for entry in entries if isinstance(entry, StoredEntry)]
        ids = [entry.id for entry in stored]
        if len(set(ids)) < len(entries):
            ids = list(range(1, len(entries) + 1))
        sites = [entry.site if isinstance(entry, StoredEntry) else "" for entry in entries]
        site_ids = {site: number for number, site in enumerate(dict.fromkeys(sites))}
        return cls(
            HashIndex((entry.hash for entry in entries), np.array(ids, np.int64)),
            Texts(entry.name for entry in entries),
            MetadataTable([orjson.dumps(entry.metadata).decode() for entry in entries]),
            np.array([site_ids[site] for site in sites], np.intp),
            {number: site for site, number in site_ids.items()},
        )

    @property
    def ids(self) -> Ints:
        return self.index.keys

    def __len__(self) -> int:
        return len(self.sites)

    def describe(self, position: int) -> RecordFields:
        return RecordFields(
            id=int(self.ids[position]),
            name=self.names[position],
            site=self.site_names[int(self.sites[position])],
            metadata=self.metadata[position],
        )

    def in_id_order(self, chosen: Mask) -> Ints:
        """Positions depend on the history of edits; answers must not."""
        positions = np.flatnonzero(chosen)
        return positions[np.argsort(self.ids[positions], kind="stable")]

    def labels(self, field: str, positions: Ints | slice) -> list[Any]:
        """A metadata field's values. `@site` stands for the site that stored each entry."""
        if field == "@site":
            return [self.site_names[site] for site in self.sites[positions].tolist()]
        codes, values = self.metadata.coded(field, len(self))
        found = (values[code] for code in codes[positions].tolist())
        return [orjson.dumps(v).decode() if isinstance(v, list | dict) else v for v in found]

    def filtered(self, filter: dict[str, Any], among: Mask) -> tuple[Mask, list[Note]]:
        chosen = among & self.metadata.matching(filter, len(self)) if filter else among
        if chosen.any():
            return chosen, []
        unknown = [f for f in filter if not self.metadata.coded(f, len(self))[0][among].any()]
        message = f"No entry has the metadata field {listed(unknown)}. Check its spelling."
        return chosen, [Note(code="unknown-field", message=message)] if unknown else []

    def containing(self, text: str, among: Mask) -> Mask:
        """Those with this text in their name or metadata, whatever the case."""
        wanted, documents = text.casefold(), self.metadata.documents
        found = np.zeros_like(among)
        for position in np.flatnonzero(among).tolist():
            found[position] = wanted in f"{self.names[position]}\n{documents[position]}".casefold()
        return found
