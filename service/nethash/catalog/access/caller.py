"""Who is calling, what their role allows, and transactions on their behalf."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

import sqlalchemy as sa

from nethash.catalog.catalog import Catalog
from nethash.catalog.settings import Settings
from nethash.store.database import STORED_REVISION, hold_key, require_own_revision
from nethash.store.rows import Row
from nethash.store.tables import as_time, keys, now, sites
from nethash.support.choices import Role
from nethash.support.errors import AuthenticationError, ForbiddenError, UnavailableError

_RANK = {"reader": 0, "contributor": 1, "admin": 2}
_KEYS_BY_DIGEST = (
    sa.select(keys, sites.c.name.label("site"), STORED_REVISION.label("schema"))
    .join(sites)
    .where(keys.c.secret_digest.in_(sa.bindparam("digests", expanding=True)))
)


def digest(key: str) -> str:
    """Keys are long and random, so a fast digest is as safe as a slow one."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def find_keys(connection: sa.Connection, digests: Iterable[str]) -> dict[str, Row]:
    """Every request and every write comes this way, so it also checks the database's schema."""
    rows = connection.execute(_KEYS_BY_DIGEST, {"digests": list(set(digests))}).all()
    require_own_revision(rows[0].schema if rows else connection.scalar(STORED_REVISION))
    return {row.secret_digest: row for row in rows}


def find_key(connection: sa.Connection, key_digest: str) -> Row:
    if key := find_keys(connection, [key_digest]).get(key_digest):
        return key
    raise AuthenticationError(
        "The key is not known to this service. Ask the administrator for a key.",
        reason="key-unknown",
    )


def require_live(key: Row) -> None:
    has_expired = key.expires is not None and key.expires <= now()
    if key.account and (key.revoked or has_expired):
        raise AuthenticationError(
            "Your sign-in has ended. Sign in again, in the dashboard or with nethash login.",
            reason="key-expired",
        )
    if key.revoked:
        raise AuthenticationError(
            "The key is revoked. Ask the administrator for a key.", reason="key-revoked"
        )
    if has_expired:
        raise AuthenticationError(
            f"The key expired on {as_time(key.expires):%Y-%m-%d}. Ask the administrator for a new "
            "one.",
            reason="key-expired",
        )
    if key.suspended:
        remedy = f"Ask the administrator to run nethash keys confirm {key.site} {key.id}."
        if key.role == "admin":
            remedy += " If no admin key works, run nethash keys recover on the server's machine."
        raise AuthenticationError(
            f"The key is suspended, because the service was restored from a backup. {remedy}",
            reason="key-suspended",
        )


@dataclass
class Caller:
    """One request's author. Without a key, it is the server itself, as when it loads the demo."""

    catalog: Catalog
    site_id: int
    site: str
    role: Role
    key_id: int | None = None
    key_digest: str | None = field(default=None, repr=False)
    request_id: str | None = None
    is_person: bool = False
    peer: str | None = None
    """The peer that asks. It has no key, and reaches the entries of `site` alone."""
    has_acted: bool = False
    """Whether a transaction has checked the key again."""
    refusal_is_recorded: bool = False
    _listed_bytes: int = 0
    has_left: bool = False
    _on_leaving: Callable[[], None] | None = None

    @property
    def settings(self) -> Settings:
        return self.catalog.settings

    @property
    def is_admin(self) -> bool:
        return self.role == "admin"

    def read(self, *, snapshot: bool = False) -> AbstractContextManager[sa.Connection]:
        return self.catalog.database.read(snapshot=snapshot)

    @contextmanager
    def write(self, *, alone: bool = False) -> Iterator[sa.Connection]:
        """A transaction that commits before the key's revocation does, or not at all."""
        with self.catalog.database.write(alone=alone) as connection:
            if self.key_id:
                hold_key(connection, self.key_id)
            self.check_key(connection)
            yield connection
        self.has_acted = True

    def check_key(self, connection: sa.Connection) -> None:
        """A request can take minutes to arrive, and its key may have been revoked meanwhile."""
        if self.key_digest:
            require_live(find_key(connection, self.key_digest))

    def check_key_again(self) -> None:
        with self.read() as connection:
            self.check_key(connection)

    def leave(self) -> None:
        """Notes that nobody waits for the answer any more. Any thread may call this."""
        self.has_left = True
        if stop := self._on_leaving:
            stop()

    def check_present(self) -> None:
        if self.has_left:
            raise UnavailableError("The request was given up before its answer was made.")

    @contextmanager
    def if_leaving(self, stop: Callable[[], None]) -> Iterator[None]:
        """Calls a function if the client leaves, to stop work that cannot check by itself."""
        self._on_leaving = stop
        try:
            self.check_present()
            yield
        finally:
            self._on_leaving = None

    def require(self, role: Role) -> None:
        if _RANK[self.role] < _RANK[role]:
            raise ForbiddenError(
                f"This needs the role {role}, and the key's role is {self.role}. Ask the "
                "administrator for such a key.",
                reason="role-too-low",
            )

    def admit_metadata(self, size: int) -> None:
        """Counts bytes towards the limit of one answer."""
        self.check_present()
        self._listed_bytes += size
        remedy = "Lower limit, add a filter, or send fewer queries at once."
        what = "bytes of metadata in one answer"
        self.settings.check(self._listed_bytes, what, "max_answer_bytes", remedy)

    def begin_another_answer(self) -> None:
        self._listed_bytes = 0

    def require_authority_over(self, site: str) -> None:
        self.require("contributor")
        if site != self.site and not self.is_admin:
            raise ForbiddenError(
                f"The key acts for {self.site} alone. Ask the administrator.", reason="not-yours"
            )
