"""Sites and their keys."""

import secrets
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, digest
from nethash.errors import ConflictError, ForbiddenError, InputError, NotFoundError
from nethash.inference.two_sample.similarity import MAX_MAP_ENTRIES
from nethash.messages.administration import (
    Identity,
    IssuedKey,
    Key,
    Keys,
    NewKey,
    NewSite,
    Site,
    SiteChange,
    Sites,
)
from nethash.store.database import hold_key, inserted_id, row_with_id
from nethash.store.tables import as_microseconds, as_time, keys, now, sites
from nethash.version import __version__

BUILT_IN_SITE = "local"
_LAST_EXPIRY_YEAR = 9000


def identify(caller: Caller) -> Identity:
    assert caller.key_id
    return Identity(
        site=caller.site,
        role=caller.role,
        key_id=caller.key_id,
        version=__version__,
        limits=caller.settings.limits() | {"max_map_entries": MAX_MAP_ENTRIES},
    )


def find_site(connection: sa.Connection, name: str) -> sa.Row[Any] | None:
    return connection.execute(sites.select().where(sites.c.name == name)).first()


def require_site(connection: sa.Connection, name: str) -> sa.Row[Any]:
    if site := find_site(connection, name):
        return site
    raise NotFoundError(f"There is no site {name!r}. Check the name, or create the site.")


def all_site_ids(connection: sa.Connection) -> list[int]:
    return list(connection.scalars(sa.select(sites.c.id)))


def add_site(connection: sa.Connection, name: str, contact: str) -> sa.Row[Any]:
    adding = sites.insert().values(name=name, contact=contact, created=now())
    return row_with_id(connection, sites, inserted_id(connection, adding))


def create_site(caller: Caller, new: NewSite) -> Site:
    caller.require("admin")
    with caller.write(alone=True) as connection:
        if find_site(connection, new.name):
            raise ConflictError(f"The site {new.name!r} exists. Choose another name.")
        site = add_site(connection, new.name, new.contact)
        audit.record(connection, caller, "create-site", touched=[site.id], site=new.name)
    return _site(site)


def list_sites(caller: Caller) -> Sites:
    chosen = sites.select().order_by(sites.c.id)
    if not caller.is_admin:
        chosen = chosen.where(sites.c.id == caller.site_id)
    with caller.read() as connection:
        return Sites(sites=[_site(row) for row in connection.execute(chosen)])


def update_site(caller: Caller, name: str, change: SiteChange) -> Site:
    caller.require_authority_over(name)
    with caller.write() as connection:
        site_id = require_site(connection, name).id
        changing = sites.update().where(sites.c.id == site_id).values(contact=change.contact)
        connection.execute(changing)
        site = row_with_id(connection, sites, site_id)
        audit.record(connection, caller, "change-site", touched=[site_id], site=name)
    return _site(site)


def add_key(
    connection: sa.Connection,
    caller: Caller | None,
    site: sa.Row[Any],
    new: NewKey,
    secret: str | None = None,
) -> IssuedKey:
    secret = secret or f"nh_{secrets.token_urlsafe(32)}"
    adding = keys.insert().values(
        site_id=site.id,
        secret_digest=digest(secret),
        role=new.role,
        label=new.label,
        created=now(),
        expires=new.expires and as_microseconds(new.expires),
    )
    row = row_with_id(connection, keys, inserted_id(connection, adding))
    details = {"site": site.name, "key_id": row.id, "role": new.role}
    audit.record(connection, caller, "create-key", touched=[site.id], **details)
    return IssuedKey(**dict(_key(row, site.name)), key=secret)


def create_key(caller: Caller, site: str, new: NewKey) -> IssuedKey:
    caller.require("admin")
    check_expiry(new.expires)
    with caller.write() as connection:
        return add_key(connection, caller, require_site(connection, site), new)


def check_expiry(expires: datetime | None) -> None:
    if expires and (expires.year > _LAST_EXPIRY_YEAR or as_microseconds(expires) < now()):
        raise InputError("expires is in the past, or too far off. Give a later time, or none.")


def list_keys(caller: Caller, site: str) -> Keys:
    caller.require_authority_over(site)
    with caller.read() as connection:
        chosen = keys.select().where(keys.c.site_id == require_site(connection, site).id)
        return Keys(
            keys=[_key(row, site) for row in connection.execute(chosen.order_by(keys.c.id))]
        )


def revoke_key(caller: Caller, site: str, key_id: int) -> Key:
    """A site can revoke its own leaked key without waiting for the administrator."""
    caller.require_authority_over(site)
    with caller.write(alone=True) as connection:
        chosen = keys.c.id == key_id, keys.c.site_id == require_site(connection, site).id
        row = connection.execute(keys.select().where(*chosen)).first()
        if row is None:
            raise NotFoundError(f"The site {site!r} has no key {key_id}. List its keys for the id.")
        if row.role == "admin" and not caller.is_admin:
            raise ForbiddenError(
                "Only an admin key can revoke an admin key. Ask the administrator."
            )
        if [admin.id for admin in live_admin_keys(connection)] == [key_id]:
            raise ConflictError("This is the last admin key. Create another before revoking it.")
        return _key(row if row.revoked else mark_revoked(connection, caller, row), site)


def live_admin_keys(connection: sa.Connection) -> list[sa.Row[Any]]:
    return list(connection.execute(keys.select().where(keys.c.role == "admin", _is_live())))


def live_keys(connection: sa.Connection) -> list[Key]:
    live = sa.select(keys, sites.c.name.label("site")).join(sites).where(_is_live())
    return [_key(row, row.site) for row in connection.execute(live.order_by(keys.c.id))]


def mark_revoked(connection: sa.Connection, caller: Caller | None, key: sa.Row[Any]) -> sa.Row[Any]:
    hold_key(connection, key.id, exclusively=True)
    audit.record(connection, caller, "revoke-key", touched=[key.site_id], key_id=key.id)
    connection.execute(keys.update().where(keys.c.id == key.id).values(revoked=now()))
    return row_with_id(connection, keys, key.id)


def _is_live() -> sa.ColumnElement[bool]:
    unexpired = sa.or_(keys.c.expires.is_(None), keys.c.expires > now())
    return sa.and_(keys.c.revoked.is_(None), unexpired)


def _site(row: sa.Row[Any]) -> Site:
    return Site(name=row.name, contact=row.contact, created=as_time(row.created))


def _key(row: sa.Row[Any], site: str) -> Key:
    times = {name: getattr(row, name) for name in ("created", "expires", "revoked", "last_used")}
    known = {name: value and as_time(value) for name, value in times.items()}
    return Key(id=row.id, site=site, role=row.role, label=row.label, **known)
