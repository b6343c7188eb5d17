"""Sites: the institutions that take part."""

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.messages.administration import NewSite, Site, SiteChange, Sites
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_time, now, sites
from nethash.support.errors import ConflictError, NotFoundError

BUILT_IN_SITE = "local"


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
    caller.require("admin")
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
