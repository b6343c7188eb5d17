"""Getting a key without an admin at hand: by an invitation, or by signing in at a provider."""

import secrets
from datetime import timedelta

import sqlalchemy as sa

from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, digest, find_key
from nethash.catalog.access.membership import changing
from nethash.catalog.catalog import Catalog
from nethash.catalog.collections import write_membership
from nethash.catalog.settings import Claims, ProviderSettings
from nethash.messages.administration import (
    Invitation,
    IssuedKey,
    Joined,
    Membership,
    NewInvitation,
    NewKey,
)
from nethash.store import tables
from nethash.store.database import require_own_schema
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_microseconds, as_time, now
from nethash.support.errors import AuthenticationError, ConflictError, ForbiddenError
from nethash.support.text import plain

_LIFE = timedelta(days=7)


def invite(caller: Caller, collection_name: str, new: NewInvitation) -> Invitation:
    """A site's earlier invitation to this collection ends. A member keeps its settings."""
    sites.check_expiry(new.expires)
    token, expires = f"nhi_{secrets.token_urlsafe(32)}", new.expires or as_time(now()) + _LIFE
    with changing(caller, collection_name, alone=True) as collection:
        connection = collection.connection
        issuer = Rows(connection, tables.keys, id=caller.key_id).one()
        if issuer.expires and not issuer.account:  # it ends with the key that issued it
            expires = min(expires, as_time(issuer.expires))
        site = sites.find_site(connection, new.site)
        if site is None:
            site = sites.add_site(connection, new.site, new.contact or sites.DEFAULT_CONTACT)
            audit.record(connection, caller, "create-site", None, [site.id], site=site.name)
        if site.id not in collection.members:
            write_membership(collection, site, Membership())
        own = collection.rows(tables.invitations, site_id=site.id)
        earlier, notice = own.first(), None
        if earlier and sites.describe_invitation(connection, earlier).state == "open":
            notice = f"The earlier invitation of {site.name} no longer works."
        own.replace(
            digest=digest(token), issuer=caller.key_digest, expires=as_microseconds(expires)
        )
        collection.record("invite", [site.id], site=site.name, expires=expires)
    return Invitation(
        collection=collection.name, site=site.name, expires=expires, token=token, notice=notice
    )


def join(catalog: Catalog, token: str, request_id: str) -> Joined:
    with catalog.database.read() as connection:  # so that a stranger cannot hold up the writers
        _live_invitation(connection, token)
    with catalog.database.write(alone=True) as connection:
        invitation = _live_invitation(connection, token)
        Rows(connection, tables.invitations, digest=invitation.digest).update(issuer="used")
        site = Rows(connection, tables.sites, id=invitation.site_id).one()
        collection = Rows(connection, tables.collections, id=invitation.collection_id).one().name
        joiner = Caller(catalog, site.id, site.name, "contributor", request_id=request_id)
        new = NewKey(role="contributor", label=f"invitation to {collection}")
        key = sites.add_key(connection, joiner, site, new)
        audit.record(connection, joiner, "join", collection, key_id=key.id)
    return Joined(**dict(key), collection=collection)


def _live_invitation(connection: sa.Connection, token: str) -> Row:
    require_own_schema(connection)
    invitation = Rows(connection, tables.invitations, digest=digest(token)).first()
    state = sites.describe_invitation(connection, invitation).state if invitation else None
    if invitation and state == "open":
        return invitation
    if invitation and state == "expired":
        raise AuthenticationError(
            f"The invitation expired on {as_time(invitation.expires):%Y-%m-%d}. Ask the "
            "administrator for a new one.",
            reason="invitation-unusable",
        )
    raise AuthenticationError(
        "The token is mistyped, was used already, or was replaced or taken back. Ask the "
        "administrator for a new one. If you did not use it, say so: somebody else may hold "
        "a key of your site.",
        reason="invitation-unusable",
    )


_MOST_AT_ONCE = 10  # each key has its own turns and its own rate limit
_LONGEST_NAME = 200


def sign_in(
    catalog: Catalog, provider: ProviderSettings, claims: Claims, request_id: str
) -> IssuedKey:
    """`claims` are those of an ID token that has passed every check."""
    with catalog.database.read() as connection:
        require_own_schema(connection)
        site = sites.require_site(connection, provider.site)
    newcomer = Caller(catalog, site.id, site.name, "reader", request_id=request_id)
    try:
        role = provider.role_of(claims)
    except ForbiddenError as refusal:
        audit.record_refusal(newcomer, refusal, "sign-in")
        raise
    person, account = _name_in(claims), plain(f"{claims['iss']}#{claims['sub']}")
    expires = as_time(now()) + timedelta(hours=provider.hours)
    new = NewKey(role=role, label="sign-in", expires=expires)
    with catalog.database.write(alone=True) as connection:
        for oldest in sites.live_keys(connection, account=account)[: 1 - _MOST_AT_ONCE]:
            sites.end_key(connection, newcomer, oldest, "sign-out")
        return sites.add_key(connection, newcomer, site, new, person=person, account=account)


def sign_out(caller: Caller) -> None:
    assert caller.key_digest
    with caller.write(alone=True) as connection:
        key = find_key(connection, caller.key_digest)
        if not key.account:
            raise ConflictError(
                "This key did not come from a sign-in, and others may use it. To end it, revoke it."
            )
        sites.end_key(connection, caller, key, "sign-out")


def _name_in(claims: Claims) -> str:
    def first(*names: str) -> str:
        texts = (value for name in names if isinstance(value := claims.get(name), str))
        return plain(next(filter(None, texts), ""))[:_LONGEST_NAME]

    name, login = first("name"), first("preferred_username", "upn", "email", "sub")
    return f"{name} ({login})" if name and name != login else login
