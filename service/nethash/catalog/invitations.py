"""One step admits a site, and one step gives it a key."""

import secrets
from contextlib import suppress
from datetime import timedelta

import sqlalchemy as sa

from nethash.catalog import keys, sites
from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, digest, find_key, require_live
from nethash.catalog.access.membership import changing
from nethash.catalog.catalog import Catalog
from nethash.catalog.collections import write_membership
from nethash.messages.administration import Invitation, Joined, Membership, NewInvitation, NewKey
from nethash.store import tables
from nethash.store.faults import require_own_schema
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_microseconds, as_time, now
from nethash.support.errors import AuthenticationError

_LIFE = timedelta(days=7)
_NO_CONTACT = "the administrator of this service"


def invite(caller: Caller, collection_name: str, new: NewInvitation) -> Invitation:
    """A site's earlier invitation to this collection ends. A member keeps its settings."""
    caller.require("admin")
    keys.check_expiry(new.expires)
    token, expires = f"nhi_{secrets.token_urlsafe(32)}", new.expires or as_time(now()) + _LIFE
    with changing(caller, collection_name, alone=True) as collection:
        connection = collection.connection
        site = sites.find_site(connection, new.site)
        if site is None:
            site = sites.add_site(connection, new.site, new.contact or _NO_CONTACT)
            audit.record(connection, caller, "create-site", None, [site.id], site=site.name)
        if site.id not in collection.members:
            write_membership(collection, site, Membership())
        own = collection.rows(tables.invitations, site_id=site.id)
        own.replace(
            digest=digest(token), issuer=caller.key_digest, expires=as_microseconds(expires)
        )
        collection.record("invite", [site.id], site=site.name, expires=expires)
    return Invitation(collection=collection.name, site=site.name, expires=expires, token=token)


def join(catalog: Catalog, token: str, request_id: str) -> Joined:
    with catalog.database.read() as connection:  # so that a stranger cannot hold up the writers
        _live_invitation(connection, token)
    with catalog.database.write(alone=True) as connection:
        invitation = _live_invitation(connection, token)
        Rows(connection, tables.invitations, digest=invitation.digest).delete()
        site = Rows(connection, tables.sites, id=invitation.site_id).one()
        collection = Rows(connection, tables.collections, id=invitation.collection_id).one().name
        joiner = Caller(catalog, site.id, site.name, "contributor", request_id=request_id)
        new = NewKey(role="contributor", label=f"invitation to {collection}")
        key = keys.add_key(connection, joiner, site, new)
        audit.record(connection, joiner, "join", collection, key_id=key.id)
    return Joined(**dict(key), collection=collection)


def _live_invitation(connection: sa.Connection, token: str) -> Row:
    require_own_schema(connection)
    invitation = Rows(connection, tables.invitations, digest=digest(token)).first()
    if invitation and invitation.expires <= now():
        raise AuthenticationError(
            f"The invitation expired on {as_time(invitation.expires):%Y-%m-%d}. Ask the "
            "administrator for a new one.",
            reason="invitation-unusable",
        )
    with suppress(AuthenticationError):
        if invitation:
            issuer = find_key(connection, invitation.issuer)
            if not issuer.account:  # an invitation outlasts the working day of whoever sent it
                require_live(issuer)
            return invitation
    raise AuthenticationError(
        "The token is mistyped, was used already, or was taken back. Ask the administrator for a "
        "new one. If you did not use it, say so: somebody else may hold a key of your site.",
        reason="invitation-unusable",
    )
