"""The one place where disclosure is enforced.

Use cases reach stored entries only through a `View`. It hands out rows and positions of the
caller's own site and of sites at the `records` level. The other sites' entries come out only as
counts that have passed through `cells`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from nethash.arrays import Ints, Mask
from nethash.catalog import audit
from nethash.catalog.catalog import Caller
from nethash.catalog.cells import part_cell, total_cell
from nethash.catalog.membership import OpenCollection, open_collection
from nethash.errors import ConflictError, InputError, NotFoundError
from nethash.hashing.model import NetworkHash
from nethash.inference.index import HashIndex
from nethash.inference.records import Records
from nethash.messages.administration import Count, Member
from nethash.messages.entries import SiteShare, StoredEntry
from nethash.messages.questions import Selection
from nethash.models import Note, listed
from nethash.store import entry_rows
from nethash.store.tables import as_time


@dataclass(frozen=True)
class Chosen:
    """The part of a collection that one question is about."""

    among: Mask
    """Positions whose records the caller may see."""
    site_ids: list[int]
    counted: list[int]
    """Sites that take part by their counts alone."""
    warnings: list[Note]


class View:
    def __init__(self, caller: Caller, name: str) -> None:
        self.caller = caller
        self.collection = first = self._open(name)
        self._snapshot = caller.catalog.indexes.snapshot(
            first.id, first.options, first.row.revision
        )
        # Disclosure must be no older than the entries: a site may have closed, then stored more.
        if self._snapshot.revision != first.row.revision:
            self.collection = self._open(name)
            if self.collection.id != first.id:
                raise ConflictError(f"{name} was deleted and created again meanwhile. Ask again.")
        self._members = self.collection.members
        self._disclosed = _disclosed(self.collection, caller)
        self._minimum: int = self.collection.row.minimum_cell_size

    @cached_property
    def records(self) -> Records:
        """To be read only at the positions that `choose` gives."""
        snapshot, names = self._snapshot, {s: self._members[s].site for s in self._disclosed}
        index = HashIndex(snapshot.columns, snapshot.ids)
        return Records(index, snapshot.names, snapshot.metadata, snapshot.sites, names)

    def choose(self, selection: Selection, *, counts: bool = False) -> Chosen:
        """With `counts`, the question is one that a site can answer by a count."""
        by_name = {member.site: site_id for site_id, member in self._members.items()}
        if unknown := [site for site in selection.sites or () if site not in by_name]:
            raise InputError(
                f"{listed(unknown)} is not a member. Choose sites from {listed(list(by_name))}."
            )
        site_ids = [s for name, s in by_name.items() if name in (selection.sites or by_name)]
        visible = self._of_sites(self._disclosed.intersection(site_ids))
        among, warnings = self.records.filtered(selection.filter or {}, visible)
        closed = [site_id for site_id in site_ids if site_id not in self._disclosed]
        # Counts under two filters differ by single entries, so hidden metadata is never filtered.
        if closed and (selection.filter or not counts):
            need = "a metadata filter" if counts else "this answer"
            message = (
                f"Left out, because they disclose only counts and {need} needs records: "
                f"{listed([self._members[site_id].site for site_id in closed])}."
            )
            warnings, closed = [*warnings, Note(code="counts-left-out", message=message)], []
        return Chosen(among, site_ids, closed, warnings)

    def shares(
        self,
        chosen: Chosen,
        used: Mask,
        found: Mask | None = None,
        find: Callable[[Mask], int] | None = None,
    ) -> list[SiteShare]:
        """Each site's part in an answer. `find` counts the finds among a closed site's entries."""
        shares = []
        for site_id in chosen.site_ids:
            member, tested, hits = self._members[site_id], None, None
            if site_id in self._disclosed:
                tested = self._exact(used, site_id)
                hits = None if found is None else self._exact(found & used, site_id)
            elif site_id in chosen.counted and find:
                total = self._total(site_id)
                tested = total_cell(total, self._minimum)
                hits = part_cell(total and find(self._of_sites({site_id})), total, self._minimum)
            level = "records" if site_id in self._disclosed else "counts"
            fields = {"site": member.site, "contact": member.contact, "disclosure": level}
            shares.append(SiteShare(**fields, tested=tested, found=hits))
        return shares

    def members(self) -> list[Member]:
        return [
            Member(
                site=member.site,
                contact=member.contact,
                disclosure=member.disclosure,
                entries=total_cell(
                    self._total(site_id), 1 if site_id in self._disclosed else self._minimum
                ),
            )
            for site_id, member in self._members.items()
        ]

    def entries(self, ids: Sequence[int]) -> list[StoredEntry]:
        """Those of these entries that exist and that the caller may see."""
        with self.caller.database.read() as connection:
            rows = entry_rows.by_id(connection, self.collection.id, ids)
            latest = open_collection(connection, self.caller, self.collection.name)
        disclosed = self._disclosed & _disclosed(latest, self.caller)
        visible = (row for row in rows if row.site_id in disclosed)
        return [stored_entry(row, self._members[row.site_id].site) for row in visible]

    def entry(self, entry_id: int) -> StoredEntry:
        if found := self.entries([entry_id]):
            return found[0]
        # One answer for hidden and absent alike.
        raise NotFoundError(
            f"{self.collection.name} has no entry {entry_id} that {self.caller.site} may see. List "
            "the entries for their ids."
        )

    def log(
        self,
        action: str,
        shares: Iterable[SiteShare] = (),
        owners: Iterable[str] = (),
        **details: Any,
    ) -> None:
        """Records a read before its answer leaves, for each site whose entries it touched."""
        names = {*owners, *(share.site for share in shares if share.tested and share.tested.high)}
        touched = [site_id for site_id, member in self._members.items() if member.site in names]
        with self.caller.database.write() as connection:
            audit.record(connection, self.caller, action, self.collection.name, touched, **details)

    def _open(self, name: str) -> OpenCollection:
        with self.caller.database.read() as connection:
            return open_collection(connection, self.caller, name)

    def _total(self, site_id: int) -> int:
        counts = self._snapshot.site_counts
        return int(counts[site_id]) if site_id < len(counts) else 0

    def _of_sites(self, site_ids: set[int]) -> Mask:
        snapshot = self._snapshot
        present: Ints = np.flatnonzero(snapshot.site_counts)
        if site_ids.issuperset(present.tolist()):
            return snapshot.alive
        wanted = np.isin(np.arange(len(snapshot.site_counts) + 1), list(site_ids))
        return snapshot.alive & wanted.take(snapshot.sites, mode="clip")

    def _exact(self, mask: Mask, site_id: int) -> Count:
        count = self._total(site_id) and np.count_nonzero(mask & (self._snapshot.sites == site_id))
        return Count.exactly(int(count))


def _disclosed(collection: OpenCollection, caller: Caller) -> set[int]:
    return {
        site_id
        for site_id, member in collection.members.items()
        if site_id == caller.site_id or member.disclosure == "records"
    }


def stored_entry(row: entry_rows.Row, site: str) -> StoredEntry:
    return StoredEntry(
        id=row.id,
        name=row.name,
        site=site,
        metadata=orjson.loads(row.metadata),
        hash=NetworkHash.model_validate_json(row.hash),
        created=as_time(row.created),
        updated=as_time(row.updated),
    )
