"""Every statement that touches the audit log's tables."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from nethash.store.database import Database
from nethash.store.rows import Row, insert_if_new
from nethash.store.tables import as_microseconds, as_time, audit, audit_readers, keys, now, sites

_ADD_READERS = audit_readers.insert()
# A person stands on their key and not in the event, which other sites read too.
_WITH_KEYS = audit.outerjoin(keys, keys.c.id == audit.c.key_id)
_COLUMNS = *audit.c, keys.c.person, keys.c.account


class Event(NamedTuple):
    columns: dict[str, Any]
    readers: Collection[int]


def append(connection: sa.Connection, events: Sequence[Event]) -> None:
    """An event's id is its time. A counter's gaps would show how often other sites write."""
    ids = _insert_together(connection, events) if len(events) > 1 else None
    ids = ids or [_insert(connection, event) for event in events]
    readers = [
        {"site_id": site_id, "event_id": event_id}
        for event, event_id in zip(events, ids, strict=True)
        for site_id in event.readers
    ]
    if readers:
        connection.execute(_ADD_READERS, readers)


def _insert(connection: sa.Connection, event: Event) -> int:
    adding = insert_if_new(connection, audit)
    event_id = time = now()
    while not connection.execute(adding, event.columns | {"id": event_id, "time": time}).rowcount:
        event_id += 1
    return event_id


def _insert_together(connection: sa.Connection, events: Sequence[Event]) -> list[int] | None:
    """Inserts all the events. If one of the ids is taken, it adds nothing and returns None."""
    times: list[int] = []
    for _ in events:
        times.append(max(now(), times[-1] + 1) if times else now())
    rows = [e.columns | {"id": t, "time": t} for e, t in zip(events, times, strict=True)]
    connection.exec_driver_sql("SAVEPOINT events")
    if connection.execute(insert_if_new(connection, audit), rows).rowcount == len(rows):
        return times
    connection.exec_driver_sql("ROLLBACK TO events")
    return None


def newest(
    connection: sa.Connection, limit: int, reader: int | None, *conditions: sa.ColumnElement[bool]
) -> Sequence[Row]:
    """Without a `reader`, which is a site's id, every event may pass."""
    chosen = sa.select(*_COLUMNS).select_from(_WITH_KEYS).where(*conditions)
    if reader is not None:
        chosen = chosen.join(audit_readers).where(audit_readers.c.site_id == reader)
    return connection.execute(chosen.order_by(audit.c.id.desc()).limit(limit)).all()


def older_than(
    database: Database, moment: datetime, *, except_action: str
) -> Iterator[dict[str, Any]]:
    """Oldest first, each with the names of the sites that may read it."""
    chosen = (
        sa.select(*_COLUMNS, sites.c.name.label("reader"))
        .select_from(_WITH_KEYS.outerjoin(audit_readers))
        .outerjoin(sites, sites.c.id == audit_readers.c.site_id)
        .where(audit.c.time < as_microseconds(moment), audit.c.action != except_action)
        .order_by(audit.c.id)
        .execution_options(yield_per=5_000)
    )
    with database.read(snapshot=True) as connection:
        for _, group in itertools.groupby(connection.execute(chosen), key=lambda row: row.id):
            rows = list(group)
            event = {str(column.name): rows[0]._mapping[column] for column in _COLUMNS}
            yield event | {
                "time": as_time(event["time"]),
                "details": orjson.loads(event["details"]),
                "readers": sorted(row.reader for row in rows if row.reader),
            }


def remove(connection: sa.Connection, ids: Sequence[int]) -> None:
    """Deletes archived events. No other transaction sees the tables without their triggers."""
    restoring = []
    for name in audit.name, audit_readers.name:
        if connection.dialect.name == "sqlite":
            finding = f"SELECT sql FROM sqlite_master WHERE name = '{name}_no_delete'"
            restoring.append(connection.exec_driver_sql(finding).scalar_one())
            connection.exec_driver_sql(f"DROP TRIGGER {name}_no_delete")
        else:
            restoring.append(f"ALTER TABLE {name} ENABLE TRIGGER {name}_append_only")
            connection.exec_driver_sql(f"ALTER TABLE {name} DISABLE TRIGGER {name}_append_only")
    connection.execute(audit_readers.delete().where(audit_readers.c.event_id.in_(ids)))
    connection.execute(audit.delete().where(audit.c.id.in_(ids)))
    for statement in restoring:
        connection.exec_driver_sql(statement)
