"""Makes a database and a process ready to serve, and gives the operator an admin key."""

import secrets
from collections.abc import Iterable

import numpy as np
import sqlalchemy as sa

from nethash.catalog import sites
from nethash.catalog.access.caller import digest
from nethash.catalog.access.membership import collection_names, find_collection
from nethash.catalog.catalog import Catalog
from nethash.catalog.responses import key_old_coverages
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.hashing.pipeline import hash_network
from nethash.inference.columns import HashColumns
from nethash.inference.shape import nearest_by_shape
from nethash.inference.two_sample.index import HashIndex
from nethash.messages.administration import NewKey
from nethash.networks.simulate import simulate
from nethash.store import tables
from nethash.store.database import Database
from nethash.store.migrate import migrate, require_migrated
from nethash.store.rows import Row, Rows
from nethash.store.tables import installation
from nethash.support.compiled import COMPILED_FROM, always_compile
from nethash.support.errors import InputError
from nethash.support.home import admin_key_file, made_home, private_file

_FROM_ENVIRONMENT = "NETHASH_ADMIN_KEY"


def prepare_database(database: Database) -> str:
    """Migrates, adds the built-in site if this is new, and returns the service's id."""
    migrate(database)
    with database.write(alone=True) as connection:
        service_id: str | None = connection.scalar(sa.select(installation.c.id))
        if service_id is None:
            service_id = new_service_id()
            Rows(connection, installation).add(id=service_id, next_id_block=0)
            sites.add_site(connection, BUILT_IN_SITE, sites.DEFAULT_CONTACT)
        key_old_coverages(connection)
    return service_id


def new_service_id() -> str:
    return secrets.token_hex(6)


def prepare_without_upgrade(database: Database) -> str:
    """For every command but `serve` and `migrate`."""
    require_migrated(database)
    return prepare_database(database)


def ensure_admin_key(database: Database, service_id: str, given: str | None) -> str | None:
    """The new key, if none is given and this is the first start, or the first since a restore."""
    with database.write(alone=True) as connection:
        site = sites.require_site(connection, BUILT_IN_SITE)
        if given:
            _adopt(connection, site, given)
        elif not Rows(connection, tables.keys, role="admin", suspended=None).first():
            return _issue(connection, site, service_id, "first start")
    return None


def recover_admin_key(database: Database, *, revoke_others: bool) -> tuple[str, str]:
    """A new admin key for whoever can open the database itself, and the service's id."""
    service_id = prepare_without_upgrade(database)
    with database.write(alone=True) as connection:
        if revoke_others:
            for key in sites.live_keys(connection, role="admin"):
                sites.end_key(connection, None, key)
        site = sites.require_site(connection, BUILT_IN_SITE)
        return _issue(connection, site, service_id, "recovery"), service_id


def _issue(connection: sa.Connection, site: Row, service_id: str, label: str) -> str:
    key = sites.add_key(connection, None, site, NewKey(role="admin", label=label)).key
    made_home()
    # Before the commit: a key that could not be kept must not count as issued.
    with private_file(admin_key_file(service_id)) as file:
        file.write(key.encode() + b"\n")
    return key


def _adopt(connection: sa.Connection, site: Row, given: str) -> None:
    """A changed NETHASH_ADMIN_KEY replaces the one before it."""
    if not (given.isascii() and given.isprintable()) or given != given.strip():
        raise InputError("NETHASH_ADMIN_KEY must be printable ASCII with no space at either end.")
    known = Rows(connection, tables.keys, secret_digest=digest(given)).first()
    if known and (known.revoked or known.role != "admin"):
        raise InputError("NETHASH_ADMIN_KEY is revoked, or is another role's key. Set a new one.")
    if known:  # whoever sets it for the server vouches for it
        sites.mark_confirmed(connection, None, known)
    else:
        for key in sites.live_keys(connection, role="admin", label=_FROM_ENVIRONMENT):
            sites.end_key(connection, None, key)
        sites.add_key(connection, None, site, NewKey(role="admin", label=_FROM_ENVIRONMENT), given)


def compile_kernels() -> None:
    always_compile()
    hash = hash_network(simulate("Flat", 30, seed=0))
    one = HashColumns.of([hash])
    index = HashIndex(one.take(np.zeros(COMPILED_FROM, np.intp)))
    index.screen(hash)
    index.query(hash)
    nearest_by_shape(one, index.columns, np.ones(len(index), bool), index.keys, 1, None)


def load_indexes(catalog: Catalog, names: Iterable[str] | None = None) -> None:
    with catalog.database.read() as connection:
        names = collection_names(connection, None) if names is None else names
        found = [find_collection(connection, name) for name in names]
    for collection in filter(None, found):
        catalog.indexes.snapshot(collection.id, collection.version)
