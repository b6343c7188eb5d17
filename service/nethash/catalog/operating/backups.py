"""Backups and restores of the whole service. Every site reads of them in its audit log."""

import warnings
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.messages.administration import Key
from nethash.store import backup, event_rows
from nethash.store.database import Database
from nethash.store.faults import DatabaseDownError
from nethash.store.tables import as_time, now


@dataclass(frozen=True)
class Restored:
    last_event: datetime
    """Whatever was done after this is undone."""
    live_keys: list[Key]
    """These work now, though some may have been revoked after the backup."""


def back_up(database: Database, path: Path) -> None:
    backup.backup(database, path)
    try:
        with database.write() as connection:
            audit.record(connection, None, "backup", None, sites.all_site_ids(connection))
    except (DatabaseDownError, sa.exc.DBAPIError):
        # A full or read-only database is the one that most needs its backup.
        message = "The backup is whole, but is not in the audit log: the database takes no writes."
        warnings.warn(message, stacklevel=1)


def restore(database: Database, path: Path) -> Restored:
    with backup.restoring(database, path) as connection:
        last_time = next((event.time for event in event_rows.newest(connection, 1)), now())
        restored = Restored(as_time(last_time), sites.live_keys(connection))
        audit.record(
            connection,
            None,
            "restore",
            None,
            sites.all_site_ids(connection),
            undone_after=restored.last_event,
            warning=(
                "Keys that were revoked after that time work again: revoke them once more. "
                "Allowances are rewound, so what was spent since is not counted."
            ),
        )
    return restored
