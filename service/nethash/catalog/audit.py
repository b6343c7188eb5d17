"""The append-only record of who did what.

An event is written in the transaction that it describes. It holds ids and options, and never
names, metadata, hashes or results, so a withdrawn entry leaves nothing of itself here.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import orjson
import sqlalchemy as sa

from nethash.catalog.catalog import Caller
from nethash.messages.administration import AuditEvent, AuditPage
from nethash.store.tables import as_time, audit, audit_readers, now

_ADD_EVENT, _ADD_READERS = audit.insert(), audit_readers.insert()
# Which of its own or a third site's entries a caller asked about is not the touched site's affair.
_ACTORS_OWN = ("ids", "filter_fields")


def record(
    connection: sa.Connection,
    caller: Caller | None,
    action: str,
    collection: str | None = None,
    touched: Iterable[int] = (),
    **details: Any,
) -> None:
    """The acting site and the `touched` sites can read the event. No caller means a command."""
    event = {
        "time": now(),
        "site": caller and caller.site,
        "key_id": caller and caller.key_id,
        "request_id": caller and caller.request_id,
        "action": action,
        "collection": collection,
        "details": orjson.dumps(details).decode(),
    }
    event_id = connection.execute(_ADD_EVENT, event).inserted_primary_key[0]  # type: ignore[index]
    if readers := {*touched, *([caller.site_id] if caller else [])}:
        connection.execute(_ADD_READERS, [{"site_id": s, "event_id": event_id} for s in readers])


def id_ranges(ids: Sequence[int]) -> list[list[int]]:
    """First and last of each run of consecutive ids."""
    ranges: list[list[int]] = []
    for id in sorted(ids):
        if ranges and id <= ranges[-1][1] + 1:
            ranges[-1][1] = id
        else:
            ranges.append([id, id])
    return ranges


def read_events(
    caller: Caller,
    *,
    collection: str | None,
    action: str | None,
    cursor: str | None,
    limit: int | None,
) -> AuditPage:
    """Newest first. An admin reads all; a site, its own acts and those that touched it."""
    caller.require("contributor")
    limit = caller.settings.page_size(limit, 100)
    chosen = audit.select().order_by(audit.c.id.desc()).limit(limit + 1)
    if not caller.is_admin:
        chosen = chosen.join(audit_readers).where(audit_readers.c.site_id == caller.site_id)
    for column, value in ((audit.c.collection, collection), (audit.c.action, action)):
        chosen = chosen if value is None else chosen.where(column == value)
    if cursor:
        chosen = chosen.where(audit.c.id < int(cursor))
    with caller.database.read() as connection:
        rows = connection.execute(chosen).all()

    events = []
    for row in rows[:limit]:
        details = orjson.loads(row.details)
        if row.site != caller.site and not caller.is_admin:
            details = {name: value for name, value in details.items() if name not in _ACTORS_OWN}
        fields = {**row._mapping, "time": as_time(row.time), "details": details}
        events.append(AuditEvent.model_validate(fields))
    return AuditPage(events=events, next_cursor=str(events[-1].id) if len(rows) > limit else None)
