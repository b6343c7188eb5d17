"""Turns a key into a caller, and keeps note of its use."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, digest, find_key, require_live
from nethash.catalog.catalog import Catalog
from nethash.errors import AuthenticationError
from nethash.store.faults import DatabaseDownError
from nethash.store.tables import keys, now

# Noting every use would add a write to each request, and let a revoked key flood the audit log.
_MICROSECONDS_BETWEEN_NOTES = 60_000_000


def authenticate(catalog: Catalog, secret: str, request_id: str | None = None) -> Caller:
    """Asks the database every time, so a revocation holds at once in every process."""
    with catalog.database.read() as connection:
        key = find_key(connection, digest(secret))
    caller = Caller(catalog, key.site_id, key.site, key.role, key.id, key.secret_digest, request_id)
    caller.is_person = key.account is not None
    with suppress(DatabaseDownError):  # a database that takes no writes can still be read
        _note_use(caller, key)
    require_live(key)
    return caller


def authenticate_all(catalog: Catalog, secret: str, request_ids: list[str]) -> list[Caller]:
    """Checks one key for several requests, with one look at the database."""
    caller = authenticate(catalog, secret, request_ids[0])
    return [replace(caller, request_id=request_id) for request_id in request_ids]


def _note_use(caller: Caller, key: sa.Row[Any]) -> None:
    time = now()
    ends = [end for end in (key.revoked, key.expires) if end is not None and end <= time]
    due = max([time - _MICROSECONDS_BETWEEN_NOTES, *ends])
    if (key.last_used or 0) >= due:
        return
    still_due = sa.func.coalesce(keys.c.last_used, 0) < due
    noting = keys.update().where(keys.c.id == key.id, still_due).values(last_used=time)
    with caller.catalog.database.write() as connection:
        if connection.execute(noting).rowcount and ends:
            audit.record(connection, caller, audit.REFUSED, code=AuthenticationError.code)
