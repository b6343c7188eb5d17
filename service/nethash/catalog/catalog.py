"""What the use cases share: the database, the indexes, the hashing workers, and who is calling."""

import hashlib
import threading
from dataclasses import dataclass

import sqlalchemy as sa

from nethash.catalog.hashing_pool import HashingPool
from nethash.catalog.live_index import LiveIndexes
from nethash.catalog.settings import Settings
from nethash.choices import Role
from nethash.errors import AuthenticationError, ForbiddenError
from nethash.store.database import Database
from nethash.store.tables import as_time, keys, now, sites

_RANK = {"reader": 0, "contributor": 1, "admin": 2}
_KEY_BY_DIGEST = (
    sa.select(keys, sites.c.name.label("site"))
    .join(sites)
    .where(keys.c.digest == sa.bindparam("digest"))
)


def digest(key: str) -> str:
    """Keys are long and random, so a fast digest is as safe as a slow one."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


class Catalog:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database())
        self.indexes = LiveIndexes(self.database)
        self.hashing = HashingPool(settings)
        # A large map takes a few hundred megabytes while it is made.
        self.map_turns = threading.BoundedSemaphore(2)

    def close(self) -> None:
        self.hashing.close()
        self.database.close()

    def authenticate(self, key: str, request_id: str | None = None) -> "Caller":
        """Asks the database every time, so a revocation holds at once in every process."""
        with self.database.read() as connection:
            row = connection.execute(_KEY_BY_DIGEST, {"digest": digest(key)}).first()
        if row is None or row.revoked:
            state = "not known to this service" if row is None else "revoked"
            raise AuthenticationError(f"The key is {state}. Ask the administrator for a key.")
        if row.expires is not None and row.expires <= now():
            raise AuthenticationError(
                f"The key expired on {as_time(row.expires):%Y-%m-%d}. Ask the administrator for a "
                "new one."
            )
        return Caller(self, row.site_id, row.site, row.role, row.id, request_id)


@dataclass(frozen=True)
class Caller:
    catalog: Catalog
    site_id: int
    site: str
    role: Role
    key_id: int | None = None
    request_id: str | None = None

    @property
    def database(self) -> Database:
        return self.catalog.database

    @property
    def settings(self) -> Settings:
        return self.catalog.settings

    @property
    def is_admin(self) -> bool:
        return self.role == "admin"

    def require(self, role: Role) -> None:
        if _RANK[self.role] < _RANK[role]:
            raise ForbiddenError(
                f"This needs the role {role}, and the key's role is {self.role}. Ask the "
                "administrator for such a key."
            )

    def require_authority_over(self, site: str) -> None:
        self.require("contributor")
        if site != self.site and not self.is_admin:
            raise ForbiddenError(f"The key acts for {self.site} alone. Ask the administrator.")
