"""Sites, which are the institutions that take part, and the keys that act for them."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from nethash import __version__
from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, digest, find_key
from nethash.catalog.catalog import Catalog
from nethash.inference.two_sample.similarity import MAX_MAP_ENTRIES
from nethash.messages.administration import (
    Identity,
    IssuedKey,
    Key,
    Keys,
    LatestInvitation,
    NewKey,
    NewSite,
    Site,
    SiteChange,
    Sites,
)
from nethash.store import tables
from nethash.store.database import DatabaseDownError, hold_key
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_microseconds, as_time, collections, keys, members, now, sites
from nethash.support.choices import AuditAction
from nethash.support.errors import (
    AuthenticationError,
    ConflictError,
    ForbiddenError,
    InputError,
    NotFoundError,
)
from nethash.support.words import counted

BUILT_IN_SITE = "local"
DEFAULT_CONTACT = "the administrator of this service"


def find_site(connection: sa.Connection, name: str) -> Row | None:
    return Rows(connection, sites, name=name).first()


def require_site(connection: sa.Connection, name: str) -> Row:
    if site := find_site(connection, name):
        return site
    raise NotFoundError(
        f"There is no site {name!r}. Check the name, or create the site.", reason="no-site"
    )


def add_site(connection: sa.Connection, name: str, contact: str) -> Row:
    return Rows(connection, sites).add_with_new_id(name=name, contact=contact, created=now())


def create_site(caller: Caller, new: NewSite) -> Site:
    with caller.write(alone=True) as connection:
        if find_site(connection, new.name):
            raise ConflictError(
                f"The site {new.name!r} exists. Choose another name.", reason="name-taken"
            )
        site = add_site(connection, new.name, new.contact)
        audit.record(connection, caller, "create-site", None, [site.id], site=new.name)
    return _site(site)


def list_sites(caller: Caller) -> Sites:
    own = {} if caller.is_admin else {"id": caller.site_id}
    with caller.read() as connection:
        return Sites(sites=[_site(row) for row in Rows(connection, sites, **own).all()])


def update_site(caller: Caller, name: str, change: SiteChange) -> Site:
    caller.require_authority_over(name)
    with caller.write() as connection:
        Rows(connection, sites, name=name).update(contact=change.contact)
        site = require_site(connection, name)
        audit.record(connection, caller, "change-site", None, [site.id], site=name)
    return _site(site)


def _site(row: Row) -> Site:
    return Site(name=row.name, contact=row.contact, created=as_time(row.created))


_LAST_EXPIRY_YEAR = 9000
_EXPIRES_SOON, _LONG_UNUSED = timedelta(days=14), timedelta(days=90)
_ENDED_SIGN_INS_SHOWN = timedelta(days=7)  # there is one for each person and day


def identify(caller: Caller) -> Identity:
    assert caller.key_digest
    with caller.read() as connection:
        key = _key(find_key(connection, caller.key_digest), caller.site)
        showing = _showing_records(connection, caller.site_id)
    return Identity(
        site=caller.site,
        role=caller.role,
        key_id=key.id,
        version=__version__,
        limits=caller.settings.limits() | {"max_map_entries": MAX_MAP_ENTRIES},
        showing_records=showing,
        **key.model_dump(include={"person", "expires", "notice"}),
    )


def _showing_records(connection: sa.Connection, site_id: int) -> dict[str, list[str]]:
    own = sa.select(members.c.collection_id).filter_by(site_id=site_id).correlate(None)
    names = collections.c.name, sites.c.name
    chosen = sa.select(*names).select_from(members.join(collections).join(sites))
    chosen = chosen.where(members.c.disclosure == "records", members.c.collection_id.in_(own))
    showing: dict[str, list[str]] = {}
    for collection, site in connection.execute(chosen.order_by(*names)):
        showing.setdefault(collection, []).append(site)
    return showing


def add_key(
    connection: sa.Connection,
    caller: Caller | None,
    site: Row,
    new: NewKey,
    secret: str | None = None,
    **person: str,
) -> IssuedKey:
    """A sign-in also gives the columns `person` and `account`."""
    secret = secret or f"nh_{secrets.token_urlsafe(32)}"
    row = Rows(connection, keys).add_with_new_id(
        site_id=site.id,
        secret_digest=digest(secret),
        role=new.role,
        label=new.label,
        created=now(),
        expires=new.expires and as_microseconds(new.expires),
        **person,
    )
    details = {"site": site.name, "key_id": row.id, "role": new.role}
    if caller and person:  # the event is the new key's first act
        caller = replace(caller, key_id=row.id)
    action: AuditAction = "sign-in" if person else "create-key"
    audit.record(connection, caller, action, None, [site.id], **details)
    return IssuedKey(**dict(_key(row, site.name)), key=secret)


def create_key(caller: Caller, site: str, new: NewKey) -> IssuedKey:
    check_expiry(new.expires)
    with caller.write() as connection:
        return add_key(connection, caller, require_site(connection, site), new)


def check_expiry(expires: datetime | None) -> None:
    if expires and (expires.year > _LAST_EXPIRY_YEAR or as_microseconds(expires) < now()):
        raise InputError("expires is in the past, or too far off. Give a later time, or none.")


def list_keys(caller: Caller, site: str) -> Keys:
    caller.require_authority_over(site)
    with caller.read() as connection:
        chosen = keys.select().filter_by(site_id=require_site(connection, site).id)
        lately = as_microseconds(as_time(now()) - _ENDED_SIGN_INS_SHOWN)
        chosen = chosen.where(sa.or_(keys.c.account.is_(None), keys.c.expires > lately))
        rows = connection.execute(chosen.order_by(keys.c.id))
        return Keys(keys=[_key(row, site, names_person=site == caller.site) for row in rows])


def revoke_key(caller: Caller, site: str, key_id: int) -> Key:
    """A site can revoke its own leaked key without waiting for the administrator."""
    caller.require_authority_over(site)
    with caller.write(alone=True) as connection:
        row = _require_key(connection, site, key_id)
        if row.role == "admin" and not caller.is_admin:
            raise ForbiddenError(
                "Only an admin key can revoke an admin key. Ask the administrator.",
                reason="role-too-low",
            )
        admins = live_keys(connection, role="admin")
        lasting = [admin.id for admin in admins if not (admin.account or admin.suspended)]
        if lasting == [key_id]:
            raise ConflictError(
                "This is the last admin key. Create another before revoking it.",
                reason="last-admin-key",
            )
        if row.revoked:  # it may only have signed out, which its invitations outlast
            cancelled = _cancel_invitations(connection, row)
        else:
            cancelled = end_key(connection, caller, row)
        key = _key(_require_key(connection, site, key_id), site, names_person=site == caller.site)
    if cancelled:
        key.notice = f"That cancelled {counted(cancelled, 'unused invitation')} that it had issued."
    return key


def confirm_key(caller: Caller, site: str, key_id: int) -> Key:
    with caller.write(alone=True) as connection:
        row = _require_key(connection, site, key_id)
        if _ends(row):
            raise ConflictError(f"Key {key_id} is revoked or has expired. Create a new one.")
        mark_confirmed(connection, caller, row)
        return _key(_require_key(connection, site, key_id), site, names_person=site == caller.site)


def mark_confirmed(connection: sa.Connection, caller: Caller | None, key: Row) -> None:
    if key.suspended:
        Rows(connection, keys, id=key.id).update(suspended=None)
        audit.record(connection, caller, "confirm-key", None, [key.site_id], key_id=key.id)


def _require_key(connection: sa.Connection, site: str, key_id: int) -> Row:
    if row := Rows(connection, keys, id=key_id, site_id=require_site(connection, site).id).first():
        return row
    raise NotFoundError(
        f"The site {site!r} has no key {key_id}. List its keys for the id.", reason="no-such-key"
    )


def live_keys(connection: sa.Connection, **equal: str) -> Sequence[Row]:
    """Oldest first. Suspended ones count too, since they could still be confirmed."""
    chosen = keys.select().filter_by(revoked=None, **equal).add_columns(sites.c.name.label("site"))
    unexpired = sa.or_(keys.c.expires.is_(None), keys.c.expires > now())
    return connection.execute(chosen.join(sites).where(unexpired).order_by(keys.c.id)).all()


def end_key(
    connection: sa.Connection, caller: Caller | None, key: Row, action: AuditAction = "revoke-key"
) -> int:
    """Returns how many invitations that cancels."""
    hold_key(connection, key.id, exclusively=True)
    audit.record(connection, caller, action, None, [key.site_id], key_id=key.id)
    Rows(connection, keys, id=key.id).update(revoked=now())
    # An invitation outlasts its sender's signing out.
    return _cancel_invitations(connection, key) if action == "revoke-key" else 0


def _cancel_invitations(connection: sa.Connection, key: Row) -> int:
    sent = tables.invitations.update().filter_by(issuer=key.secret_digest)
    still_open = sent.where(tables.invitations.c.expires > now())
    return connection.execute(still_open.values(issuer="cancelled")).rowcount


def describe_invitation(connection: sa.Connection, row: Row) -> LatestInvitation:
    expires = as_time(row.expires)
    if row.issuer in ("used", "cancelled"):
        return LatestInvitation(state=row.issuer, expires=expires)
    if row.expires <= now():
        return LatestInvitation(state="expired", expires=expires)
    issuer = find_key(connection, row.issuer)
    # An invitation outlasts the working day of whoever sent it.
    if not issuer.account and (_ends(issuer) or issuer.suspended):
        return LatestInvitation(state="cancelled", expires=expires)
    return LatestInvitation(state="open", expires=expires, key_id=issuer.id)


def _key(row: Row, site: str, *, names_person: bool = True) -> Key:
    times = {name: getattr(row, name) for name in ("created", "expires", "revoked", "last_used")}
    known: dict[str, Any] = {name: value and as_time(value) for name, value in times.items()}
    key = Key(id=row.id, site=site, role=row.role, label=row.label, **known)
    if row.suspended and not _ends(row):
        key.notice = "suspended by a restore, until an admin confirms it"
    elif not (row.account or _ends(row)):
        key.notice = _notice(key)
    elif names_person:
        key.person, key.account = row.person, row.account
    return key


def _notice(key: Key) -> str | None:
    present = as_time(now())
    if key.expires and (left := key.expires - present) <= _EXPIRES_SOON:
        return f"expires in {counted(left.days, 'day')}" if left.days else "expires within a day"
    unused = present - (key.last_used or key.created)
    return f"unused for {unused.days:,} days" if unused >= _LONG_UNUSED else None


# Noting every use would add a write to each request, and let a revoked key flood the audit log.
_MICROSECONDS_BETWEEN_NOTES = 60_000_000


def look_up(catalog: Catalog, key_digest: str) -> Row:
    with catalog.database.read() as connection:
        return find_key(connection, key_digest)


def caller_with(catalog: Catalog, key: Row, request_id: str | None = None) -> Caller:
    """The key may have ended: note its use, and then check that it is live."""
    identity = key.site_id, key.site, key.role, key.id, key.secret_digest
    return Caller(catalog, *identity, request_id, is_person=key.account is not None)


def is_use_to_be_noted(key: Row) -> bool:
    due = max(now() - _MICROSECONDS_BETWEEN_NOTES, key.suspended or 0, *_ends(key))
    return bool((key.last_used or 0) < due)


def note_use(caller: Caller, key: Row) -> None:
    # A database that takes no writes can still be read.
    with suppress(DatabaseDownError), caller.catalog.database.write() as connection:
        unchanged = Rows(connection, keys, id=key.id, last_used=key.last_used)
        if unchanged.update(last_used=now()) and (_ends(key) or key.suspended):
            audit.record(connection, caller, audit.REFUSED, code=AuthenticationError.code)


def _ends(key: Row) -> list[int]:
    return [end for end in (key.revoked, key.expires) if end is not None and end <= now()]
