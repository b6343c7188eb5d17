"""Hashes with the names and metadata that answers show. A collection and a hash file are both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from nethash.arrays import Ints, Mask
from nethash.hashing.entry import Entry
from nethash.inference.index import HashIndex
from nethash.inference.metadata import MetadataTable
from nethash.inference.texts import Texts
from nethash.models import Note, listed


@dataclass(frozen=True)
class Records:
    index: HashIndex
    """Its keys are the entries' ids."""
    names: Texts
    metadata: MetadataTable
    sites: Ints
    site_names: Mapping[int, str]

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Records":
        """Entries of no site, numbered from 1."""
        return cls(
            HashIndex((entry.hash for entry in entries), np.arange(1, len(entries) + 1)),
            Texts(entry.name for entry in entries),
            MetadataTable([orjson.dumps(entry.metadata).decode() for entry in entries]),
            np.zeros(len(entries), np.intp),
            {0: ""},
        )

    def __len__(self) -> int:
        return len(self.sites)

    def describe(self, position: int) -> dict[str, Any]:
        return {
            "id": int(self.index.keys[position]),
            "name": self.names[position],
            "site": self.site_names[int(self.sites[position])],
            "metadata": self.metadata[position],
        }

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
