"""The append-only record of who did what.

An event is written in the transaction that it describes. It holds ids and options, and never
names, metadata values, hashes or statistics, so a withdrawn entry leaves only its id here.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import orjson
import sqlalchemy as sa

from nethash.catalog.access.caller import Caller, find_key, find_keys, require_live
from nethash.catalog.access.membership import OpenCollection
from nethash.catalog.index import Snapshot
from nethash.messages.administration import AuditEvent, AuditFilter, AuditPage
from nethash.messages.entries import StoredEntry
from nethash.messages.filters import Condition
from nethash.messages.questions import SIZE_BOUNDS
from nethash.questions import declared_questions
from nethash.store import event_rows
from nethash.store.database import hold_free_keys
from nethash.store.tables import as_time
from nethash.support.arrays import Ints, Mask
from nethash.support.choices import PAGE_SIZE, AuditAction
from nethash.support.errors import AuthenticationError, NethashError, TemporaryError
from nethash.support.models import InputModel, Model

REFUSED: AuditAction = "refused"
# Details that hold entries' ids, by site. A touched site reads only its own.
ENTRY_DETAILS = ("ids", "listed", "singled_out")
_OTHER_ASKING = {
    "compare",
    "read",
    "count",
    "plot",
    "export",
    "check-fields",
    "create-study",
    REFUSED,
}
_PAGE_VIEWS = "describe", "read-study"
_ABOUT_THE_SUBJECT = {"entry", "cursor", "z", "least_similarity", *SIZE_BOUNDS}
_LONGEST_FIELD_NAME = 60
# A filter that leaves this few of a site's entries tells the caller something about each.
_SINGLED_OUT_UP_TO = 20
Act = tuple[Caller, event_rows.Event]


def record(
    connection: sa.Connection,
    caller: Caller | None,
    action: AuditAction,
    collection: str | None = None,
    touched: Iterable[int] = (),
    /,
    **details: Any,
) -> None:
    """The acting site and the `touched` sites can read the event. No caller means a command."""
    event_rows.append(connection, [event_of(caller, action, collection, touched, details)])


def commit(caller: Caller, event: event_rows.Event) -> None:
    """Stores the event of a request that writes nothing else. It fails for a revoked key."""
    if refusal := commit_each([(caller, event)])[0]:
        raise refusal


def commit_each(acts: list[Act]) -> Sequence[Exception | None]:
    """Stores the events of several such requests. Returns why not, for each whose key has ended."""
    return acts[0][0].catalog.commits.write(acts, _commit_together) if acts else []


def _commit_together(acts: list[Act]) -> list[Exception | None]:
    digests = {caller.key_id: caller.key_digest or "" for caller, _ in acts if caller.key_id}
    refusals: dict[int | None, Exception] = {}
    with acts[0][0].catalog.database.write() as connection:
        held = hold_free_keys(connection, digests)
        found = find_keys(connection, digests.values())
        for key_id, key_digest in digests.items():
            try:
                require_live(found.get(key_digest) or find_key(connection, key_digest))
            except AuthenticationError as refusal:
                refusals[key_id] = refusal
        for key_id in digests.keys() - held:
            refusals[key_id] = AuthenticationError(
                "The key is being revoked. Ask the administrator for a key.", reason="key-revoked"
            )
        event_rows.append(connection, [e for caller, e in acts if caller.key_id not in refusals])
    return [refusals.get(caller.key_id) for caller, _ in acts]


def event_of(
    caller: Caller | None,
    action: AuditAction,
    collection: str | None,
    touched: Iterable[int],
    details: dict[str, Any],
) -> event_rows.Event:
    columns = {
        "site": caller and (f"peer:{caller.peer}" if caller.peer else caller.site),
        "key_id": caller and caller.key_id,
        "request_id": caller and caller.request_id,
        "action": action,
        "collection": collection,
        "details": orjson.dumps(details).decode(),
    }
    return event_rows.Event(columns, {*touched, *([caller.site_id] if caller else [])})


def record_refusal(
    caller: Caller,
    error: NethashError,
    attempted: str,
    collection: str | None = None,
    touched: Iterable[int] = (),
    /,
    **details: Any,
) -> None:
    """Once per request. The error's text stays out, since it can quote the request."""
    # Recording that the service is busy would only make it busier.
    if isinstance(error, TemporaryError) or (caller.refusal_is_recorded and not touched):
        return
    details = {"attempted": attempted, "code": error.code} | details
    with caller.catalog.database.write() as connection:
        record(connection, caller, REFUSED, collection, touched, **details)
    caller.refusal_is_recorded = True
    caller.check_key_again()  # an error can tell as much as an answer


def id_ranges(ids: Sequence[int] | Ints) -> list[list[int]]:
    """First and last of each run of consecutive ids."""
    ordered = np.sort(ids)
    if not len(ordered):
        return []
    is_gap = ordered[1:] - ordered[:-1] > 1
    ranges = np.empty((np.count_nonzero(is_gap) + 1, 2), np.int64)
    ranges[0, 0], ranges[1:, 0] = ordered[0], ordered[1:][is_gap]
    ranges[:-1, 1], ranges[-1, 1] = ordered[:-1][is_gap], ordered[-1]
    runs: list[list[int]] = ranges.tolist()
    return runs


def read_events(
    caller: Caller, wanted: AuditFilter, cursor: str | None, limit: int | None
) -> AuditPage:
    """Newest first. An admin reads all; a site, its own acts and those that touched it."""
    caller.require("contributor")
    limit = caller.settings.page_size(limit, PAGE_SIZE)
    conditions = {name: getattr(wanted, name) for name in AuditFilter.model_fields}
    if by_others := conditions.pop("by_others"):
        asking = {question.audit_name for question in declared_questions()} | _OTHER_ASKING
        conditions |= {"other_than_site": caller.site, "actions": asking}
    if conditions.pop("page_views") is False:
        conditions["except_actions"] = _PAGE_VIEWS
    reads_all = caller.is_admin and not by_others
    with caller.read() as connection:
        rows = event_rows.newest(
            connection,
            limit + 1,
            reader=None if reads_all else caller.site_id,
            site=caller.site if wanted.person else None,  # or a search would name others' people
            below=int(cursor) if cursor else None,
            **conditions,
        )
    events = [_as_read_by(caller, row, reads_all=reads_all) for row in rows[:limit]]
    return AuditPage(events=events, next_cursor=str(events[-1].id) if len(rows) > limit else None)


def _as_read_by(caller: Caller, row: sa.Row[Any], *, reads_all: bool) -> AuditEvent:
    details, reads_all = orjson.loads(row.details), reads_all or row.site == caller.site
    for name in ENTRY_DETAILS:
        stored = details.pop(name, [])
        # A plain list does not say whose the entries are, so only the actor may have it.
        by_site = stored if isinstance(stored, dict) else {row.site: stored}
        shown = by_site.values() if reads_all else [by_site.get(caller.site, [])]
        if ranges := sorted(run for runs in shown for run in runs):
            details[name] = ranges
    if not reads_all and (own := details.pop("counts", {}).get(caller.site)):
        details["counts"] = {caller.site: own}
    fields = {**row._mapping, "time": as_time(row.time), "details": details}
    if row.site != caller.site:
        fields |= {"person": None, "account": None}
    return AuditEvent.model_validate(fields)


class PendingEvent:
    """What one use of a collection has touched so far."""

    def __init__(
        self,
        request: InputModel | None,
        collection: OpenCollection,
        snapshot: Snapshot,
        caller: Caller,
    ) -> None:
        self.sites: set[int] = set()
        """The sites on whose entries the answer depends."""
        self.options = _options_of(request) if request else {}
        self.counts: dict[str, Literal["exact", "noisy"]] = {}
        """The closed sites of whose entries the answer gives a count."""
        self._members, self._snapshot = collection.members, snapshot
        self._own = None if caller.peer else caller.site_id
        self._entries: dict[str, dict[str, list[Sequence[int] | Ints]]] = {}

    def add_read(self, entries: Sequence[StoredEntry]) -> None:
        for site_id, member in self._members.items():
            if ids := [entry.id for entry in entries if entry.site == member.site]:
                self._add("ids", site_id, ids)

    def add_listed(self, positions: Ints) -> None:
        self.add_positions("listed", self._of_others(positions))

    def add_narrowed(self, passing: Mask) -> None:
        positions = self._of_others(np.flatnonzero(passing))
        sites = self._snapshot.sites[positions]
        self.add_positions(
            "singled_out", positions[np.bincount(sites)[sites] <= _SINGLED_OUT_UP_TO]
        )

    def add_positions(self, detail: str, positions: Ints) -> None:
        """`detail` is one of `ENTRY_DETAILS`."""
        sites, ids = self._snapshot.sites[positions], self._snapshot.ids[positions]
        for site_id in np.flatnonzero(np.bincount(sites)).tolist():
            self._add(detail, site_id, ids[sites == site_id])

    def _add(self, detail: str, site_id: int, ids: Sequence[int] | Ints) -> None:
        self.sites.add(site_id)
        self._entries.setdefault(detail, {}).setdefault(self._members[site_id].site, []).append(ids)

    def _of_others(self, positions: Ints) -> Ints:
        others: Ints = positions[self._snapshot.sites[positions] != self._own]
        return others

    @property
    def has_entries(self) -> bool:
        return bool(self._entries)

    def details(self) -> dict[str, Any]:
        entries = {
            detail: {site: id_ranges(np.concatenate(parts)) for site, parts in by_site.items()}
            for detail, by_site in self._entries.items()
        }
        return self.options | entries | ({"counts": self.counts} if self.counts else {})


def _options_of(request: InputModel) -> dict[str, Any]:
    """Every option, defaults too, but nothing that could be a patient's.

    A filter's values can be a record number, and the log is for ever and is read by other sites.
    So a filter leaves its fields and operators here, and hashes, entries and cursors are left out.
    """
    options: dict[str, Any] = {}
    for name, value in vars(request).items():
        if value is None or name in _ABOUT_THE_SUBJECT or isinstance(value, Model):
            continue
        if isinstance(value, dict):
            options[name] = {f[:_LONGEST_FIELD_NAME]: _operators(v) for f, v in value.items()}
        elif isinstance(value, list) and any(isinstance(item, Model) for item in value):
            options[name] = len(value)
        else:
            options[name] = value
    if options.get("filter"):
        options["filter_fields"] = list(options["filter"])
    return options


def _operators(wanted: Any) -> str:
    if isinstance(wanted, Condition):
        return " ".join(sorted(wanted.model_fields_set))
    return "in" if isinstance(wanted, list) else "eq"
