"""Entries on this machine, all of which the asker may see."""

from collections.abc import Sequence

import numpy as np

from nethash.answers.records import Records
from nethash.answers.scope import Chosen, Scope
from nethash.errors import InputError
from nethash.hashing.entry import Entry
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import StoredEntry
from nethash.messages.questions import Selection
from nethash.models import listed


class LocalScope(Scope):
    def __init__(self, entries: Sequence[Entry | StoredEntry], sites: Sequence[str]) -> None:
        self.records = Records.of(entries, sites)
        self.own_site = sites[0] if len(set(sites)) == 1 else None
        ids = self.records.ids.tolist()
        self._hashes = {id: entry.hash for id, entry in zip(ids, entries, strict=True)}

    def choose(self, selection: Selection, *, counts: bool = False) -> Chosen:
        if getattr(selection, "ask", None):
            raise InputError(
                "ask names sites of a service, and these entries are here. Leave it out."
            )
        among = np.ones(len(self.records), bool)
        if selection.sites:
            site_ids = {name: id for id, name in self.records.site_names.items() if name}
            if not site_ids:
                raise InputError("These entries have no sites. Use a filter, or ask a collection.")
            if unknown := [site for site in selection.sites if site not in site_ids]:
                raise InputError(
                    f"No entry is from {listed(unknown)}. Choose from {listed(list(site_ids))}."
                )
            among = np.isin(self.records.sites, [site_ids[site] for site in selection.sites])
        return Chosen(*self.records.filtered(selection.filter or {}, among))

    def hash_of(self, entry_id: int) -> NetworkHash:
        if entry_id not in self._hashes:
            raise InputError(
                f"There is no entry {entry_id}. Give a stored entry's id or, in a hash file, a "
                f"position from 1 to {len(self._hashes)}."
            )
        return self._hashes[entry_id]
