"""Backs up and restores the whole service, on either database, and archives old audit events.

A backup names its schema. Restoring builds that schema, fills it and then migrates, so a backup
opens in every later release.
"""

import base64
import itertools
import warnings
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.operating.bootstrap import new_service_id, prepare_without_upgrade
from nethash.catalog.responses import key_old_coverages
from nethash.catalog.sites import live_keys
from nethash.store import event_rows, tables
from nethash.store.database import Database, DatabaseDownError
from nethash.store.migrate import check_known, current_revision, migrate, upgrade
from nethash.store.rows import ROWS_AT_ONCE, Row, Rows
from nethash.store.tables import as_time, collections, keys, members, now, peers, sites
from nethash.support.choices import AuditAction
from nethash.support.errors import ConflictError, InputError
from nethash.support.sealed_files import (
    Identity,
    Recipient,
    new_identity,
    read_sealed,
    write_sealed,
)


@dataclass(frozen=True)
class Suspended:
    members: list[Row] = field(default_factory=list)
    keys: Sequence[Row] = field(default_factory=list)
    peers: list[Row] = field(default_factory=list)


def suspend_all(connection: sa.Connection) -> Suspended:
    """Sign-ins end instead, since people can sign in again."""
    signed_in = keys.c.account.is_not(None), keys.c.revoked.is_(None), keys.c.expires > now()
    connection.execute(keys.update().where(*signed_in).values(revoked=now()))
    for table in (keys, peers):
        Rows(connection, table).update(suspended=now())
    named = sa.select(collections.c.name.label("collection"), peers.c.name).join(peers)
    suspended_peers = list(connection.execute(named.order_by(collections.c.name, peers.c.name)))
    return Suspended(suspend_members(connection), live_keys(connection), suspended_peers)


def suspend_members(connection: sa.Connection, **equal: int) -> list[Row]:
    """Sets `disclosure` too, which is all that the view `open_entries` goes by."""
    before = sa.func.coalesce(members.c.suspended_disclosure, members.c.disclosure)
    Rows(connection, members, **equal).update(suspended_disclosure=before, disclosure="counts")
    named = sa.select(members, collections.c.name.label("collection"), sites.c.name.label("site"))
    chosen = named.select_from(members).filter_by(**equal).join(collections).join(sites)
    return list(connection.execute(chosen.order_by(collections.c.name, sites.c.name)))


_BACKUP, _ARCHIVE = "nethash-backup/1", "nethash-audit/1"
_ARCHIVING: AuditAction = "archive-audit"
_DELETED_AT_ONCE = 5_000  # requests wait meanwhile


def back_up(
    database: Database,
    path: Path,
    recipients: Sequence[Recipient] = (),
    *,
    unencrypted: bool = False,
) -> None:
    """Writes a consistent copy, also while servers write."""
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
        if revision is None:
            raise InputError(f"{database} is empty, so there is nothing to back up. Check its URL.")
        items = itertools.chain([{"format": _BACKUP, "schema": revision}], _rows(connection))
        write_sealed(path, items, recipients, unencrypted=unencrypted)
    try:
        with database.write() as connection:
            _tell_every_site(connection, "backup")
    except (DatabaseDownError, sa.exc.DBAPIError):
        # A full or read-only database is the one that most needs its backup.
        message = "The backup is whole, but is not in the audit log: the database takes no writes."
        warnings.warn(message, stacklevel=1)


def restore(
    database: Database,
    path: Path,
    identities: Sequence[Identity] = (),
    *,
    keep_access: bool = False,
) -> tuple[datetime, Suspended]:
    """Returns the time after which everything is undone, and what must now be confirmed."""
    items = read_sealed(path, _BACKUP, identities)
    revision = next(items)["schema"]
    check_known(revision, "backup")
    with database.write(alone=True) as connection:
        if current_revision(connection) is not None:
            raise ConflictError(f"{database} is in use. Restore into a new, empty database.")
        upgrade(connection, revision)
        by_name = {table.name: table for table in _tables(connection)}
        for name, group in itertools.groupby(items, key=lambda item: item["table"]):
            _fill(connection, by_name[name], (item["row"] for item in group))
        upgrade(connection, "head")

        last = as_time(
            next((event.time for event in event_rows.newest(connection, 1, None)), now())
        )
        Rows(connection, tables.invitations).delete()  # one may have been used since the backup
        key_old_coverages(connection)
        suspended = Suspended()
        warning = "Keys that were revoked after that time work again: revoke them once more."
        if not keep_access:
            suspended = suspend_all(connection)
            warning = "Keys, peers and each site's disclosure are suspended until confirmed."
            # The id names the admin key's file, and a trial must not overwrite the original's.
            Rows(connection, tables.installation).update(id=new_service_id())
        warning += " Allowances are rewound, so what was spent since is not counted."
        _tell_every_site(connection, "restore", undone_after=last, warning=warning)
    migrate(database)
    return last, suspended


def _tell_every_site(connection: sa.Connection, action: AuditAction, **details: Any) -> None:
    audit.record(
        connection, None, action, None, Rows(connection, tables.sites).column("id"), **details
    )


def _rows(connection: sa.Connection) -> Iterator[dict[str, Any]]:
    for table in _tables(connection):
        names, binary = [str(column.name) for column in table.c], _binary_columns(table)
        for values in Rows(connection, table).stream():
            row = dict(zip(names, values, strict=True))
            row |= {name: row[name] and base64.b64encode(row[name]).decode() for name in binary}
            yield {"table": str(table.name), "row": row}


def _tables(connection: sa.Connection) -> list[sa.Table]:
    """Ours, as they are in this database, each after those that it refers to."""
    found = sa.MetaData()
    found.reflect(connection)
    return [table for table in found.sorted_tables if table.name in tables.NAMES_IN_ANY_RELEASE]


def _binary_columns(table: sa.Table) -> list[str]:
    return [column.name for column in table.c if column.type.python_type is bytes]


def _fill(connection: sa.Connection, table: sa.Table, rows: Iterator[dict[str, Any]]) -> None:
    binary = _binary_columns(table)
    while block := list(itertools.islice(rows, ROWS_AT_ONCE)):
        decoded = [
            row | {name: row[name] and base64.b64decode(row[name]) for name in binary}
            for row in block
        ]
        connection.execute(table.insert(), decoded)
    counter = table.autoincrement_column
    if counter is not None and connection.dialect.name == "postgresql":
        sequence = sa.func.pg_get_serial_sequence(str(table.name), str(counter.name))
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(counter))))


def archive_events(
    database: Database,
    before: datetime,
    path: Path,
    recipients: Sequence[Recipient] = (),
    *,
    unencrypted: bool = False,
) -> int:
    """Deletes only what it has read back from the file. Earlier archivings stay in the log."""
    prepare_without_upgrade(database)
    reading_back = new_identity()  # the operator's private key is elsewhere
    events = event_rows.older_than(database, before, except_action=_ARCHIVING)
    items = itertools.chain([{"format": _ARCHIVE}], events)
    readers = [*recipients, reading_back.to_public()] if recipients else []
    write_sealed(path, items, readers, unencrypted=unencrypted)
    saved = itertools.islice(read_sealed(path, _ARCHIVE, [reading_back]), 1, None)
    ids = array("q", (event["id"] for event in saved))
    with database.write() as connection:
        _tell_every_site(connection, _ARCHIVING, before=before, file=path.name)
    for start in range(0, len(ids), _DELETED_AT_ONCE):
        with database.write(alone=True) as connection:
            event_rows.remove(connection, ids[start : start + _DELETED_AT_ONCE].tolist())
    return len(ids)
