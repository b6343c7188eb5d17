"""Turns a key into a caller, and keeps note of its use."""

from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import (
    Caller,
    UnknownKeyError,
    digest,
    find_keys,
)
from nethash.catalog.catalog import Catalog
from nethash.errors import AuthenticationError
from nethash.store.faults import DatabaseDownError
from nethash.store.tables import keys, now

# Noting every use would add a write to each request, and let a revoked key flood the audit log.
_MICROSECONDS_BETWEEN_NOTES = 60_000_000


def look_up(catalog: Catalog, secrets: list[str]) -> list[sa.Row[Any] | Exception]:
    """Asks the database every time, so a revocation holds at once in every process."""
    digests = [*map(digest, secrets)]
    with catalog.database.read() as connection:
        found = find_keys(connection, digests)
    return [found.get(key_digest) or UnknownKeyError() for key_digest in digests]


def caller_with(catalog: Catalog, key: sa.Row[Any], request_id: str | None = None) -> Caller:
    """The key may have ended: note its use, and then check that it is live."""
    identity = key.site_id, key.site, key.role, key.id, key.secret_digest
    return Caller(catalog, *identity, request_id, is_person=key.account is not None)


def is_use_to_be_noted(key: sa.Row[Any]) -> bool:
    return bool((key.last_used or 0) < max([now() - _MICROSECONDS_BETWEEN_NOTES, *_ends(key)]))


def note_use(caller: Caller, key: sa.Row[Any]) -> None:
    unchanged = keys.c.id == key.id, keys.c.last_used.is_not_distinct_from(key.last_used)
    noting = keys.update().where(*unchanged).values(last_used=now())
    # A database that takes no writes can still be read.
    with suppress(DatabaseDownError), caller.catalog.database.write() as connection:
        if connection.execute(noting).rowcount and _ends(key):
            audit.record(connection, caller, audit.REFUSED, code=AuthenticationError.code)


def _ends(key: sa.Row[Any]) -> list[int]:
    return [end for end in (key.revoked, key.expires) if end is not None and end <= now()]
