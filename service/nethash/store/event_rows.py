"""Every statement that touches the audit log's tables."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from nethash.store.database import insert_if_new
from nethash.store.tables import as_microseconds, audit, audit_readers, now

_ADD_READERS = audit_readers.insert()


def append(connection: sa.Connection, event: dict[str, Any], readers: Collection[int]) -> None:
    """An event's id is its time. A counter's gaps would show how often other sites write."""
    adding = insert_if_new(connection, audit)
    event_id = time = now()
    while not connection.execute(adding, event | {"id": event_id, "time": time}).rowcount:
        event_id += 1
    if readers:
        connection.execute(_ADD_READERS, [{"site_id": s, "event_id": event_id} for s in readers])


def newest(
    connection: sa.Connection,
    limit: int,
    *,
    reader: int | None = None,
    below: int | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    **equal: Any,
) -> Sequence[sa.Row[Any]]:
    """`equal` gives values for the columns of an event; None stands for any."""
    chosen = audit.select().order_by(audit.c.id.desc()).limit(limit)
    chosen = chosen.where(*(audit.c[name] == v for name, v in equal.items() if v is not None))
    if reader is not None:
        chosen = chosen.join(audit_readers).where(audit_readers.c.site_id == reader)
    if below is not None:
        chosen = chosen.where(audit.c.id < below)
    if since:
        chosen = chosen.where(audit.c.time >= as_microseconds(since))
    if until:
        chosen = chosen.where(audit.c.time < as_microseconds(until))
    return connection.execute(chosen).all()
