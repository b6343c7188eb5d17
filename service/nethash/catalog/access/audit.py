"""The append-only record of who did what.

An event is written in the transaction that it describes. It holds ids and options, and never
names, metadata values, hashes or statistics, so a withdrawn entry leaves only its id here.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import orjson
import sqlalchemy as sa

from nethash.catalog.access.caller import Caller, find_key, find_keys, require_live
from nethash.catalog.index import Snapshot
from nethash.messages.administration import AuditEvent, AuditFilter, AuditPage
from nethash.messages.entries import StoredEntry
from nethash.messages.filters import Condition
from nethash.messages.questions import SIZE_BOUNDS
from nethash.questions import declared_questions
from nethash.store import event_rows
from nethash.store.database import hold_free_keys
from nethash.store.rows import Row
from nethash.store.tables import as_microseconds, as_time, audit, keys
from nethash.support.arrays import Ints, Mask
from nethash.support.choices import PAGE_SIZE, AuditAction
from nethash.support.errors import AuthenticationError, NethashError, TemporaryError
from nethash.support.models import InputModel, Model

REFUSED: AuditAction = "refused"
# Details that hold entries' ids, by site. A touched site reads only its own.
ENTRY_DETAILS = ("ids", "listed", "singled_out")
_OTHER_ASKING = "compare", "read", "count", "plot", "export", "check-fields", "create-study"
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
    for caller, _ in acts:
        caller.has_acted = caller.key_id not in refusals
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
    return event_rows.Event(columns, {*touched, caller.site_id} if caller else set(touched))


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
    reader = None if caller.is_admin and not wanted.by_others else caller.site_id
    with caller.read() as connection:
        conditions = _conditions(caller, wanted, cursor)
        rows = event_rows.newest(connection, limit + 1, reader, *conditions)
    events = [_as_read_by(caller, row, reads_all=reader is None) for row in rows[:limit]]
    return AuditPage(events=events, next_cursor=str(events[-1].id) if len(rows) > limit else None)


def _conditions(
    caller: Caller, wanted: AuditFilter, cursor: str | None
) -> Iterator[sa.ColumnElement[bool]]:
    for name in "collection", "action", "key_id":
        if value := getattr(wanted, name):
            yield audit.c[name] == value
    if wanted.person:
        yield audit.c.site == caller.site  # or a search would name others' people
        names = keys.c.person, keys.c.account
        yield sa.or_(*(name.icontains(wanted.person, autoescape=True) for name in names))
    if wanted.by_others:
        asking = {question.audit_name for question in declared_questions()}
        yield audit.c.site != caller.site
        yield audit.c.action.in_([*asking, *_OTHER_ASKING, REFUSED])
    if wanted.page_views is False:
        yield audit.c.action.not_in(_PAGE_VIEWS)
    if wanted.since:
        yield audit.c.time >= as_microseconds(wanted.since)
    if wanted.until:
        yield audit.c.time < as_microseconds(wanted.until)
    if cursor:
        yield audit.c.id < int(cursor)


def _as_read_by(caller: Caller, row: Row, *, reads_all: bool) -> AuditEvent:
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
        members: dict[int, Row],
        snapshot: Snapshot,
        caller: Caller,
    ) -> None:
        self.sites: set[int] = set()
        """The sites on whose entries the answer depends."""
        self.options = _options_of(request) if request else {}
        self.counts: dict[str, Literal["exact", "noisy"]] = {}
        """The closed sites of whose entries the answer gives a count."""
        self._members, self._snapshot = members, snapshot
        self._own = None if caller.peer else caller.site_id
        self.entries: dict[str, dict[str, list[Sequence[int] | Ints]]] = {}

    def add_read(self, entries: Sequence[StoredEntry]) -> None:
        for site_id, member in self._members.items():
            if ids := [entry.id for entry in entries if entry.site == member.site]:
                self._add("ids", site_id, ids)

    def add_listed(self, positions: Ints) -> None:
        self.add_positions("listed", self._of_others(positions))

    def add_narrowed(self, passing: Mask) -> None:
        positions = self._of_others(np.flatnonzero(passing))
        sites = self._snapshot.sites[positions]
        is_one_of_few = np.bincount(sites)[sites] <= _SINGLED_OUT_UP_TO
        self.add_positions("singled_out", positions[is_one_of_few])

    def add_positions(self, detail: str, positions: Ints) -> None:
        """`detail` is one of `ENTRY_DETAILS`."""
        if not len(positions):
            return
        sites, ids = self._snapshot.sites[positions], self._snapshot.ids[positions]
        for site_id in np.flatnonzero(np.bincount(sites)).tolist():
            self._add(detail, site_id, ids[sites == site_id])

    def _add(self, detail: str, site_id: int, ids: Sequence[int] | Ints) -> None:
        self.sites.add(site_id)
        self.entries.setdefault(detail, {}).setdefault(self._members[site_id].site, []).append(ids)

    def _of_others(self, positions: Ints) -> Ints:
        others: Ints = positions[self._snapshot.sites[positions] != self._own]
        return others

    def details(self) -> dict[str, Any]:
        entries = {
            detail: {site: id_ranges(np.concatenate(parts)) for site, parts in by_site.items()}
            for detail, by_site in self.entries.items()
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
