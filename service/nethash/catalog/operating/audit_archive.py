"""Moves old audit events to a file. Every site reads in its log that this was done."""

import itertools
from array import array
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.catalog.operating.bootstrap import prepare_database
from nethash.store import event_rows
from nethash.store.database import Database
from nethash.store.sealed_file import read_sealed, write_sealed

FORMAT = "nethash-audit/1"
ACTION = "archive-audit"
_DELETED_AT_ONCE = 5_000  # requests wait meanwhile


def archive_events(database: Database, before: datetime, path: Path) -> int:
    """Deletes only what it has read back from the file. Earlier archivings stay in the log."""
    prepare_database(database)
    write_sealed(path, itertools.chain([{"format": FORMAT}], _events(database, before)))
    saved = itertools.islice(read_sealed(path, FORMAT), 1, None)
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
