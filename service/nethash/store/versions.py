"""Which state a collection is in, whether an earlier one led to it, and what has changed since."""

import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from nethash.store.rows import ROWS_AT_ONCE, Row, Rows
from nethash.store.tables import collections, entries, history, tombstones

# A process that falls further behind than this loads the collection again.
REVISIONS_KEPT = 10_000
PRUNED_EVERY = 1_000

IS_CURRENT = sa.and_(
    history.c.collection_id == collections.c.id, history.c.revision == collections.c.revision
)
_STAMP = sa.select(history.c.stamp).where(
    history.c.collection_id == sa.bindparam("collection"),
    history.c.revision == sa.bindparam("revision"),
)
_INDEXED = "id", "site_id", "name", "metadata", "numbers", "systems", "blocks", "contrast"
_WRITTEN = sa.select(*entries.c[*_INDEXED, "created", "updated"]).where(
    entries.c.collection_id == sa.bindparam("collection"),
    entries.c.revision > sa.bindparam("revision"),
)
_DELETED = sa.select(tombstones.c.entry_id).where(
    tombstones.c.collection_id == sa.bindparam("collection"),
    tombstones.c.revision > sa.bindparam("revision"),
)


class Version(NamedTuple):
    revision: int
    stamp: int


def begin(connection: sa.Connection, collection_id: int, revision: int = 0) -> None:
    Rows(connection, history).add(
        collection_id=collection_id, revision=revision, stamp=secrets.randbits(63)
    )


def advance(connection: sa.Connection, name: str) -> None:
    """Takes the collection's write lock. Rows written under it carry the new revision."""
    collection = Rows(connection, collections, name=name)
    if not collection.update(revision=collections.c.revision + 1):
        return
    ((collection_id, revision),) = collection.all("id", "revision")
    begin(connection, collection_id, revision)
    if revision % PRUNED_EVERY == 0:
        # Tombstones are read only by an index whose version is still in the history.
        for table in (history, tombstones):
            too_old = table.c.revision <= revision - REVISIONS_KEPT
            connection.execute(table.delete().filter_by(collection_id=collection_id).where(too_old))


def is_in_history(connection: sa.Connection, collection_id: int, version: Version) -> bool:
    """Whether the collection is at this version, or got to where it is through it."""
    place = {"collection": collection_id, "revision": version.revision}
    return bool(connection.scalar(_STAMP, place) == version.stamp)


def delete_entries(connection: sa.Connection, revision: int, chosen: Rows) -> int:
    """Leaves a tombstone for each, and returns how many."""
    gone = chosen.select("collection_id", "id").add_columns(sa.literal(revision))
    columns = "collection_id", "entry_id", "revision"
    connection.execute(tombstones.insert().from_select(columns, gone))
    return chosen.delete()


def written_since(
    connection: sa.Connection, collection_id: int, revision: int, *, stream: bool
) -> Iterator[Sequence[Row]]:
    """What an index needs of each row, some thousands at a time."""
    result = connection.execute(
        _WRITTEN,
        {"collection": collection_id, "revision": revision},
        execution_options={"stream_results": stream},
    )
    return result.partitions(ROWS_AT_ONCE)


def deleted_since(connection: sa.Connection, collection_id: int, revision: int) -> list[int]:
    return list(connection.scalars(_DELETED, {"collection": collection_id, "revision": revision}))
