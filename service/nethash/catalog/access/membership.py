"""A collection as one caller may know it. Every use of a collection starts here."""

import functools
import hmac
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.hashing.model import HashOptions
from nethash.messages.fields import Declaration, DeclaredField, Fields
from nethash.messages.noise import Noise, Terms
from nethash.store import versions
from nethash.store.rows import Row, Rows
from nethash.store.tables import collections, history, members, sites
from nethash.store.versions import Version
from nethash.support.choices import AuditAction
from nethash.support.errors import ConflictError, ForbiddenError, NotFoundError
from nethash.support.models import Note
from nethash.support.words import listed


def exact_counts_note(collection: str, site: str) -> Note:
    message = (
        f"{site} gives exact counts, which do not hide what it has stored: with two queries, a "
        "member that holds a network can confirm that it is stored there. To prevent that, give "
        f"the member noise, as nethash members set {collection} {site} --noise does."
    )
    return Note(code="exact-counts", message=message, values={"site": site})


def suspension_notes(sites: list[str]) -> list[Note]:
    message = (
        f"Suspended since a restore or an import, and so left out: {listed(sites)}. To confirm a "
        f"site, it or an admin must set its disclosure again, as with nethash members set."
    )
    return [Note(code="suspended", message=message, values={"sites": sites})] if sites else []


_MEMBER_COLUMNS = [column for column in members.c if column.name != "collection_id"]
_WITH_MEMBERS = (
    sa.select(
        collections, history.c.stamp, *_MEMBER_COLUMNS, sites.c.name.label("site"), sites.c.contact
    )
    .select_from(
        collections.join(history, versions.IS_CURRENT)
        .outerjoin(members, members.c.collection_id == collections.c.id)
        .outerjoin(sites)
    )
    .where(collections.c.name == sa.bindparam("name"))
    .order_by(members.c.site_id)
)


@dataclass(frozen=True)
class OpenCollection:
    row: Row
    members: dict[int, Row]
    """By site id."""

    @property
    def id(self) -> int:
        return int(self.row.id)

    @property
    def name(self) -> str:
        return str(self.row.name)

    @property
    def options(self) -> HashOptions:
        return stored_options(self.row.hashing)

    @property
    def fields(self) -> Fields:
        return _stored_fields(self.row.declared_fields)

    @property
    def suspended(self) -> dict[int, str]:
        """The names, by id, of the members that give others nothing until they are confirmed."""
        return {s: member.site for s, member in self.members.items() if member.suspended_disclosure}

    @property
    def version(self) -> Version:
        return Version(self.row.revision, self.row.stamp)

    def member_named(self, site: str) -> Row | None:
        return next((member for member in self.members.values() if member.site == site), None)

    def digest(self, content: Any) -> str:
        """Keyed, since a plain digest of a question would be a fingerprint of the asker's scan."""
        text = json.dumps(content, sort_keys=True).encode()
        return hmac.new(self.row.question_key.encode(), text, "sha256").hexdigest()

    def is_same_as(self, other: "OpenCollection") -> bool:
        """The id alone will not do: a rewound database gives it out again."""
        return (self.id, self.row.created) == (other.id, other.row.created)

    def membership_of(self, caller: Caller) -> Row:
        """Refuses an admin whose site is no member."""
        if caller.site_id not in self.members:
            raise ForbiddenError(
                f"{caller.site} is not a member of {self.name}. Add it first.",
                reason="not-a-member",
            )
        return self.members[caller.site_id]


@dataclass(frozen=True)
class ConnectedCollection(OpenCollection):
    """A collection for as long as its caller's connection or transaction lasts."""

    connection: sa.Connection
    caller: Caller

    def rows(self, table: sa.Table, /, **equal: Any) -> Rows:
        return Rows(self.connection, table, collection_id=self.id, **equal)

    def record(self, action: AuditAction, touched: Iterable[int] = (), /, **details: Any) -> None:
        audit.record(self.connection, self.caller, action, self.name, touched, **details)

    def announce(self, action: AuditAction, /, **details: Any) -> None:
        """Records an event that every member can read."""
        self.record(action, self.members, **details)

    def require_unchanged_since(self, before: OpenCollection) -> None:
        """For what was prepared outside the lock."""
        if not self.is_same_as(before) or self.row.declared_fields != before.row.declared_fields:
            raise ConflictError(
                f"{self.name} was replaced, or its fields were declared anew, meanwhile. Send it "
                "again.",
                reason="changed-meanwhile",
            )


def terms_for_members(member: Row | None) -> Terms | None:
    """None unless the site gives other members counts with noise."""
    if not member or member.disclosure != "counts" or member.suspended_disclosure:
        return None
    return Terms.model_validate_json(member.noise) if member.noise else None


def stored_noise(text: str | None) -> Noise | None:
    return Noise.model_validate_json(text) if text else None


def noise_text(noise: Noise | None) -> str | None:
    return noise.model_dump_json() if noise else None


@functools.lru_cache(maxsize=256)
def stored_options(text: str) -> HashOptions:
    return HashOptions.model_validate_json(text)


def fields_text(fields: dict[str, DeclaredField] | None) -> str | None:
    return Declaration(fields=fields).model_dump_json(exclude_none=True) if fields else None


@functools.lru_cache(maxsize=256)
def _stored_fields(text: str | None) -> Fields:
    return Declaration.model_validate_json(text).fields if text else {}


def find_collection(connection: sa.Connection, name: str) -> OpenCollection | None:
    """Looks a collection up, without checking who may see it."""
    rows = connection.execute(_WITH_MEMBERS, {"name": name}).all()
    return OpenCollection(rows[0], {r.site_id: r for r in rows if r.site_id}) if rows else None


def open_collection(connection: sa.Connection, caller: Caller, name: str) -> ConnectedCollection:
    found = require_member(caller, name, find_collection(connection, name))
    return ConnectedCollection(found.row, found.members, connection, caller)


def require_member(caller: Caller, name: str, collection: OpenCollection | None) -> OpenCollection:
    # One answer for both, so that a non-member cannot learn which names exist.
    if collection is None or not (caller.is_admin or caller.site_id in collection.members):
        raise NotFoundError(
            f"There is no collection {name!r} that {caller.site} is a member of. Check the name, "
            "or ask the administrator to create it or to add your site.",
            reason="no-collection",
        )
    return collection


def lock_collection(connection: sa.Connection, caller: Caller, name: str) -> ConnectedCollection:
    """Locks a collection for a write. Its members are read under the lock, so they stay true."""
    versions.advance(connection, name)
    return open_collection(connection, caller, name)


@contextmanager
def reading(caller: Caller, name: str, *, snapshot: bool = False) -> Iterator[ConnectedCollection]:
    with caller.read(snapshot=snapshot) as connection:
        yield open_collection(connection, caller, name)


@contextmanager
def changing(caller: Caller, name: str, *, alone: bool = False) -> Iterator[ConnectedCollection]:
    with caller.write(alone=alone) as connection:
        yield lock_collection(connection, caller, name)


def names_known_to(caller: Caller) -> list[str]:
    with caller.read() as connection:
        return collection_names(connection, None if caller.is_admin else caller.site_id)


def collection_names(connection: sa.Connection, site_id: int | None) -> list[str]:
    """Lists one site's collections, or all, in the order in which they must be locked."""
    chosen = sa.select(collections.c.name).order_by(collections.c.id)
    if site_id is not None:
        chosen = chosen.join(members).where(members.c.site_id == site_id)
    return list(connection.scalars(chosen))
