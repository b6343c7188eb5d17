"""A person whom a provider has vouched for gets a short-lived key, and gives it back."""

from datetime import timedelta

from nethash.catalog import keys, sites
from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, find_key
from nethash.catalog.catalog import Catalog
from nethash.catalog.providers import Claims, ProviderSettings
from nethash.messages.administration import IssuedKey, NewKey
from nethash.store.faults import require_own_schema
from nethash.store.tables import as_time, now
from nethash.support.errors import ConflictError, ForbiddenError
from nethash.support.text import plain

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
    person = _person_in(claims)
    expires = as_time(now()) + timedelta(hours=provider.hours)
    new = NewKey(role=role, label="sign-in", expires=expires)
    with catalog.database.write(alone=True) as connection:
        for oldest in keys.live_keys(connection, account=person.account)[: 1 - _MOST_AT_ONCE]:
            keys.end_key(connection, newcomer, oldest, "sign-out")
        return keys.add_key(connection, newcomer, site, new, person=person)


def sign_out(caller: Caller) -> None:
    assert caller.key_digest
    with caller.write(alone=True) as connection:
        key = find_key(connection, caller.key_digest)
        if not key.account:
            raise ConflictError(
                "This key did not come from a sign-in, and others may use it. To end it, revoke it."
            )
        keys.end_key(connection, caller, key, "sign-out")


def _person_in(claims: Claims) -> keys.Person:
    def first(*names: str) -> str:
        texts = (value for name in names if isinstance(value := claims.get(name), str))
        return plain(next(filter(None, texts), ""))[:_LONGEST_NAME]

    name, login = first("name"), first("preferred_username", "upn", "email", "sub")
    shown = f"{name} ({login})" if name and name != login else login
    return keys.Person(shown, plain(f"{claims['iss']}#{claims['sub']}"))
