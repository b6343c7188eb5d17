"""The gate to stored entries.

Use cases reach them only through `viewing`. Its `View` hands out what `Disclosure` allows, and
nothing leaves before the audit log has the event.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
import orjson
import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.disclosure import Disclosure
from nethash.catalog.access.holder import Holder, NoisyCounts
from nethash.catalog.access.membership import (
    ConnectedCollection,
    OpenCollection,
    exact_counts_note,
    open_collection,
    reading,
    require_member,
    stored_noise,
    suspension_notes,
    terms_for_members,
)
from nethash.catalog.access.spending import allowances_at, guarantee_of, with_records_shown
from nethash.catalog.index import Snapshot
from nethash.entries.records import Records
from nethash.entries.scope import CountedAnswer, NoisyQuestion, Scope, Selected
from nethash.hashing.model import NetworkHash
from nethash.inference.two_sample.index import HashIndex
from nethash.messages.administration import Member
from nethash.messages.entries import SiteShare, StoredEntry
from nethash.messages.questions import Selection, size_bounds_of
from nethash.networks.systems.atlas import check_systems
from nethash.store import tables, versions
from nethash.store.event_rows import Event
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_microseconds, as_time
from nethash.support.arrays import Ints, Mask
from nethash.support.choices import AuditAction
from nethash.support.errors import NethashError, NotFoundError, UnavailableError
from nethash.support.models import InputModel

Looks = dict[str, tuple[float, OpenCollection, Snapshot]]
"""By name, when each collection was last opened, and what was found."""


@dataclass
class InLine:
    """A request that shares a look at its collection, and a commit, with others in a line."""

    arrived: float
    looks: Looks
    event: Event | None = None
    """The line must commit this before the answer leaves."""

    def open_snapshot(self, caller: Caller, name: str) -> tuple[OpenCollection, Snapshot]:
        """A look that began after the request arrived has seen every write before it."""
        look = self.looks.get(name)
        if not look or look[0] <= self.arrived:
            look = self.looks[name] = time.perf_counter(), *_open_snapshot(caller, name)
        return require_member(caller, name, look[1]), look[2]  # another site may have opened it


@contextmanager
def viewing(
    caller: Caller,
    name: str,
    action: AuditAction,
    request: InputModel | None = None,
    *,
    always: bool = True,
    in_line: InLine | None = None,
) -> Iterator["View"]:
    """A view whose use is in the audit log before an answer or a refusal can leave.

    Unless `always`, a use that depended on no other site's entries is not recorded. A person's
    reading of their own site's entries is, since their hospital will ask who looked.
    """
    caller.check_present()
    opening = in_line.open_snapshot if in_line else _open_snapshot
    collection, snapshot = opening(caller, name)
    view = View(caller, collection, snapshot, request)
    event, view.lists_plain_rows = view.pending_event, bool(in_line)
    try:
        yield view
    except NethashError as error:
        event.counts.clear()
        audit.record_refusal(caller, error, action, name, event.sites, **event.details())
        raise
    caller.check_present()  # or allowance would be spent on an answer that nobody gets
    person_read = caller.is_person and event.entries
    if not (always or person_read or event.sites - {caller.site_id}):
        return
    if view.noisy_counts.may_charge:
        with caller.write() as connection:
            if charged := view.noisy_counts.settle(connection):
                event.options["charged"] = charged
            event.counts.update(dict.fromkeys(view.noisy_counts.given, "noisy"))
            audit.record(connection, caller, action, name, event.sites, **event.details())
        return
    view.noisy_counts.quote()
    unrecorded = audit.event_of(caller, action, name, event.sites, event.details())
    if in_line:
        in_line.event = unrecorded
    else:
        audit.commit(caller, unrecorded)


def _open_snapshot(caller: Caller, name: str) -> tuple[OpenCollection, Snapshot]:
    with caller.read() as connection:
        collection = open_collection(connection, caller, name)
    snapshot = caller.catalog.indexes.snapshot(collection.id, collection.version)
    # Disclosure must be no older than the entries: a site may have closed, then stored more.
    if snapshot.version != collection.version:
        with reading(caller, name) as collection:
            _require_same_history(collection, snapshot)
    return collection, snapshot


def _require_same_history(latest: ConnectedCollection, snapshot: Snapshot) -> None:
    held = snapshot.version
    if latest.version != held and not versions.is_in_history(latest.connection, latest.id, held):
        raise UnavailableError(
            f"{latest.name} was restored or replaced meanwhile. Ask again.",
            reason="changed-meanwhile",
        )


def stored_entry(row: Row, site: str) -> StoredEntry:
    return StoredEntry(
        id=row.id,
        name=row.name,
        site=site,
        metadata=orjson.loads(row.metadata),
        hash=NetworkHash.model_validate_json(row.hash),
        created=as_time(row.created),
        updated=as_time(row.updated),
    )


class View(Scope):
    absence = NotFoundError

    def __init__(
        self,
        caller: Caller,
        collection: OpenCollection,
        snapshot: Snapshot,
        request: InputModel | None,
    ) -> None:
        self.caller, self.collection = caller, collection
        self.pending_event = audit.PendingEvent(request, collection.members, snapshot, caller)
        self._snapshot, self._members = snapshot, collection.members
        self.disclosure = Disclosure(collection, snapshot, caller)
        self.records = Records(
            HashIndex(snapshot.columns, snapshot.ids),
            snapshot.names,
            snapshot.metadata.declaring(collection.fields),
            snapshot.sites,
            {site_id: self._members[site_id].site for site_id in self.disclosure.open},
            snapshot.profiles,
            snapshot.identities,
            snapshot.fits,
        )
        self.created, self.updated = snapshot.times
        self.own_site, self.most_listed = caller.site, caller.settings.max_page
        self.own_site_stores_nothing = not self.disclosure.total(caller.site_id)
        self.noisy_counts = NoisyCounts(caller, collection, self.records)
        self._holders: dict[int, Holder] = {}

    def holder(self, site_id: int) -> Holder:
        positions = partial(self.disclosure.positions_of, site_id)
        new = Holder(self._members[site_id].site, positions, self.updated)
        return self._holders.setdefault(site_id, new)

    def visible(self) -> Mask:
        return self.disclosure.entries_of(self.disclosure.open)

    def select(self, selection: Selection, *, counts: bool = False) -> Selected:
        selected = self.disclosure.select(self.records, selection, counts=counts)
        if selection.field_filter:
            self.pending_event.add_narrowed(selected.among)
        searched = self.disclosure.open.intersection(selected.site_ids)
        self.pending_event.sites.update(filter(self.disclosure.total, searched), selected.counted)
        if size_bounds := size_bounds_of(selection):
            return replace(selected, among=self.within(size_bounds, selected.among))
        return selected

    def within(
        self, size_bounds: Mapping[str, float], among: Mask, since: datetime | None = None
    ) -> Mask:
        """The audit event gets the bounds' names. Their values could be a patient's."""
        among, given = self.records.within(size_bounds, among), [*size_bounds]
        if since:
            among, given = among & (self.updated >= as_microseconds(since)), ["since", *given]
        if given:
            self.pending_event.options["bounds"] = given
            self.pending_event.add_narrowed(among)
        return among

    def shares(
        self,
        selected: Selected,
        used: Mask,
        found: Mask | None = None,
        find: Callable[[Mask], int] | None = None,
    ) -> list[SiteShare]:
        shares = self.disclosure.shares(selected, used, found, find)
        for share in shares:
            if share.disclosure == "counts" and share.found:
                self.pending_event.counts[share.site] = "exact"
        return shares

    def add_noisy_counts(
        self, selected: Selected, question: NoisyQuestion, answer: CountedAnswer
    ) -> None:
        request = question.request
        visible = self.select(Selection()).among if request.by and request.ask else selected.among
        for site_id in selected.noisy:
            if self._members[site_id].site in (request.ask or ()):
                self.pending_event.sites.add(site_id)
            tested = self.disclosure.shown_total(site_id)
            self.noisy_counts.add(question, answer, self.holder(site_id), tested, visible)

    def members(self, only: str | None = None) -> list[Member]:
        selected = {s: member for s, member in self._members.items() if only in (None, member.site)}
        self.pending_event.sites.update(selected)
        with self.caller.read() as connection:
            accounts = Rows(connection, tables.allowances, collection_id=self.collection.id)
            spent = {row.site: row.spent for row in accounts.where(asker=self.caller.site).all()}
            return [self._member(connection, m, spent.get(m.site, 0)) for m in selected.values()]

    def _member(self, connection: sa.Connection, row: Row, spent: int) -> Member:
        member = Member(
            site=row.site,
            contact=row.contact,
            disclosure=row.disclosure,
            entries=self.disclosure.shown_total(row.site_id),
            noise=stored_noise(row.noise),
        )
        is_own = row.site == self.caller.site
        is_theirs = is_own or self.caller.is_admin
        if row.suspended_disclosure:
            member.warnings += suspension_notes([row.site])
        elif terms := terms_for_members(row):
            member.questions_left = None if is_own else terms.left_after(spent)
            if is_theirs:  # only they may know of its peers, and what others have spent
                member.guarantee = allowances_at(connection, row).guarantee
            else:
                member.guarantee = with_records_shown(guarantee_of(terms), row)
        elif row.disclosure == "counts" and is_theirs:
            member.warnings.append(exact_counts_note(self.collection.name, row.site))
        return member

    def entries(self, ids: Sequence[int]) -> list[StoredEntry]:
        """Returns those that exist and that the caller may see, in the order of `ids`."""
        found = self._fetch(ids)
        self.pending_event.add_read(found)
        return found

    def _fetch(self, ids: Sequence[int]) -> list[StoredEntry]:
        with self.caller.read() as connection:
            stored = Rows(connection, tables.entries, collection_id=self.collection.id)
            rows = {row.id: row for row in stored.among("id", ids)}
            # An export goes on for long after its view was opened.
            self.caller.check_key(connection)
            latest = open_collection(connection, self.caller, self.collection.name)
            _require_same_history(latest, self._snapshot)
        still_open = self.disclosure.open & self.disclosure.open_in(latest)
        visible = [rows[id] for id in ids if id in rows and rows[id].site_id in still_open]
        return [stored_entry(row, self._members[row.site_id].site) for row in visible]

    def pages(self, among: Mask, size: int) -> Iterator[list[StoredEntry]]:
        """Entries to be sent after the audit event, which names them all."""
        self.pending_event.add_positions("ids", np.flatnonzero(among))
        ids = np.sort(self._snapshot.ids[among]).tolist()
        return (self._fetch(ids[at : at + size]) for at in range(0, len(ids), size))

    def metadata_sizes(self, positions: Ints) -> list[int]:
        return self.records.metadata.documents.sizes(positions.tolist())

    def entry(self, entry_id: int) -> StoredEntry:
        if found := self.entries([entry_id]):
            return found[0]
        # One answer for hidden and absent alike.
        raise NotFoundError(
            f"{self.collection.name} has no entry {entry_id} that {self.caller.site} may see. List "
            "the entries for their ids.",
            reason="no-entry",
        )

    def hash_of(self, entry_id: int) -> NetworkHash:
        return self.entry(entry_id).hash

    def position_of(self, entry_id: int) -> int:
        positions = np.flatnonzero((self._snapshot.ids == entry_id) & self._snapshot.alive)
        if not len(positions):
            raise UnavailableError(
                f"Entry {entry_id} was stored just now. Ask again.", reason="changed-meanwhile"
            )
        return int(positions[0])

    def fitted(self, hash: NetworkHash) -> NetworkHash:
        options = self.collection.options
        hash.check_fits(options.motifs, options.recipe, "the collection")
        if hash.profile:
            check_systems(hash.profile.systems, options.systems)
        return hash.select(options.motifs) if len(hash.motifs) > len(options.motifs) else hash

    def admit_to_answer(self, positions: Ints) -> None:
        self.caller.admit_metadata(sum(self.metadata_sizes(positions)))
        self.pending_event.add_listed(positions)

    def audit_shown(self, positions: Ints) -> None:
        self.pending_event.add_listed(positions)

    def audit_narrowed(self, passing: Mask) -> None:
        self.pending_event.add_narrowed(passing)
