"""A file cannot know what was revoked after it was written, so what it allows must be confirmed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from nethash.catalog.keys import live_keys
from nethash.store.rows import Row, Rows
from nethash.store.tables import collections, keys, members, now, peers, sites


@dataclass(frozen=True)
class Suspended:
    members: list[Row] = field(default_factory=list)
    keys: Sequence[Row] = field(default_factory=list)
    peers: list[Row] = field(default_factory=list)


def suspend_all(connection: sa.Connection) -> Suspended:
    """Sign-ins end instead, since people can sign in again."""
    signed_in = keys.c.account.is_not(None), keys.c.revoked.is_(None), keys.c.expires > now()
    connection.execute(keys.update().where(*signed_in).values(revoked=now()))
    for table in (keys, peers):
        Rows(connection, table).update(suspended=now())
    named = sa.select(collections.c.name.label("collection"), peers.c.name).join(peers)
    suspended_peers = list(connection.execute(named.order_by(collections.c.name, peers.c.name)))
    return Suspended(suspend_members(connection), live_keys(connection), suspended_peers)


def suspend_members(connection: sa.Connection, **equal: int) -> list[Row]:
    """Sets `disclosure` too, which is all that the view `open_entries` goes by."""
    before = sa.func.coalesce(members.c.suspended_disclosure, members.c.disclosure)
    Rows(connection, members, **equal).update(suspended_disclosure=before, disclosure="counts")
    named = sa.select(members, collections.c.name.label("collection"), sites.c.name.label("site"))
    chosen = named.select_from(members).filter_by(**equal).join(collections).join(sites)
    return list(connection.execute(chosen.order_by(collections.c.name, sites.c.name)))
