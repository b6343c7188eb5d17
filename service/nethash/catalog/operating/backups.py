"""Backs up and restores the whole service, and moves old audit events to a file."""

import itertools
import warnings
from array import array
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.catalog.operating.bootstrap import new_service_id, prepare_without_upgrade
from nethash.catalog.operating.suspension import Suspended, suspend_all
from nethash.catalog.responses import key_old_coverages
from nethash.store import backup, event_rows
from nethash.store.database import Database
from nethash.store.faults import DatabaseDownError
from nethash.store.tables import as_time, installation, invitations, now
from nethash.support.choices import AuditAction
from nethash.support.sealed_files import (
    Identity,
    Recipient,
    new_identity,
    read_sealed,
    write_sealed,
)

FORMAT = "nethash-audit/1"
ACTION: AuditAction = "archive-audit"
_DELETED_AT_ONCE = 5_000  # requests wait meanwhile


def back_up(
    database: Database,
    path: Path,
    recipients: Sequence[Recipient] = (),
    *,
    unencrypted: bool = False,
) -> None:
    backup.backup(database, path, recipients, unencrypted=unencrypted)
    try:
        with database.write() as connection:
            audit.record(connection, None, "backup", None, sites.all_site_ids(connection))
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
    with backup.restoring(database, path, identities) as connection:
        last = as_time(next((event.time for event in event_rows.newest(connection, 1)), now()))
        connection.execute(invitations.delete())  # one may have been used since the backup
        key_old_coverages(connection)
        suspended = Suspended()
        warning = "Keys that were revoked after that time work again: revoke them once more."
        if not keep_access:
            suspended = suspend_all(connection)
            warning = "Keys, peers and each site's disclosure are suspended until confirmed."
            # The id names the admin key's file, and a trial must not overwrite the original's.
            connection.execute(installation.update().values(id=new_service_id()))
        warning += " Allowances are rewound, so what was spent since is not counted."
        everyone = sites.all_site_ids(connection)
        audit.record(
            connection, None, "restore", None, everyone, undone_after=last, warning=warning
        )
    return last, suspended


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
    items = itertools.chain([{"format": FORMAT}], _events(database, before))
    readers = [*recipients, reading_back.to_public()] if recipients else []
    write_sealed(path, items, readers, unencrypted=unencrypted)
    saved = itertools.islice(read_sealed(path, FORMAT, [reading_back]), 1, None)
    ids = array("q", (event["id"] for event in saved))
    with database.write() as connection:
        everyone = sites.all_site_ids(connection)
        audit.record(connection, None, ACTION, None, everyone, before=before, file=path.name)
    for start in range(0, len(ids), _DELETED_AT_ONCE):
        with database.write(alone=True) as connection:
            event_rows.remove(connection, ids[start : start + _DELETED_AT_ONCE].tolist())
    return len(ids)


def _events(database: Database, before: datetime) -> Iterator[dict[str, Any]]:
    with database.read(snapshot=True) as connection:
        yield from event_rows.older_than(connection, before, except_action=ACTION)
