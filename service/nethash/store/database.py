"""Connections and transactions, alike on SQLite and PostgreSQL."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection, exc

from nethash.errors import InputError, UnavailableError

_WAIT_SECONDS = 30
_ADMINISTRATION_LOCK = 0x6E657468617368  # "nethash"
_SQLITE_PRAGMAS = (
    "synchronous = FULL",
    "foreign_keys = ON",
    "secure_delete = ON",  # a withdrawn entry is overwritten, not just unlinked
    "journal_size_limit = 67108864",
)
# Notice a database that has vanished without closing its connections.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "client_encoding": "utf8",
}


class DatabaseDownError(UnavailableError):
    """`reason` is the driver's own word, for the operator and not for callers."""

    def __init__(self, reason: str) -> None:
        super().__init__("The database is unavailable. Send the request again shortly.", 2)
        self.reason = reason


class Database:
    def __init__(self, url: str, *, create: bool = True) -> None:
        self.url = _parsed(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            _touch_privately(Path(self.url.database or ""), create)
        try:
            self.engine = sa.create_engine(
                self.url,
                hide_parameters=True,
                pool_size=10,
                max_overflow=10,
                pool_timeout=_WAIT_SECONDS,
                pool_pre_ping=not self.is_sqlite,
                connect_args={"timeout": _WAIT_SECONDS} if self.is_sqlite else {},
            )
        except ImportError:
            raise InputError("PostgreSQL needs psycopg. Install the `postgres` extra.") from None
        # SQLite's own wait for a lock polls, and can starve a writer; this queue is fair.
        self._writer = threading.Lock() if self.is_sqlite else nullcontext()
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _configure_sqlite)

    def __str__(self) -> str:
        return self.url.set(query={}).render_as_string(hide_password=True)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def read(self, *, snapshot: bool = False) -> Iterator[Connection]:
        """With `snapshot`, every statement sees the database as the first one did."""
        with self._connection() as connection:
            if not self.is_sqlite:
                connection.execution_options(
                    isolation_level="REPEATABLE READ" if snapshot else "AUTOCOMMIT"
                )
            elif snapshot:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self, *, alone: bool = False) -> Iterator[Connection]:
        """One transaction. Those that ask to be `alone` run one at a time, in all processes."""
        with self._writer, self._connection() as connection:
            if self.is_sqlite:
                # A read that later turns into a write would fail at once, whatever the timeout.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif alone:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADMINISTRATION_LOCK)))
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            passing = exc.OperationalError, exc.InterfaceError, exc.TimeoutError
            unreadable = self.is_sqlite and type(error) is exc.DatabaseError
            dropped = getattr(error, "connection_invalidated", False)
            if not (isinstance(error, passing) or unreadable or dropped):
                raise
            reason = str(getattr(error, "orig", error)).partition("\n")[0]
            raise DatabaseDownError(reason) from None


def _parsed(text: str) -> sa.URL:
    try:
        url = sa.make_url(text if "://" in text else f"sqlite:///{text}")
    except (exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query=_POSTGRES_DEFAULTS | dict(url.query))
    if url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(
            "The database URL cannot be used. Give sqlite:///FILE, or "
            "postgresql://USER:PASSWORD@HOST/NAME."
        )
    return url


def _touch_privately(path: Path, create: bool) -> None:
    """SQLite would let everyone read a new file. Its side files copy this one's mode."""
    if path.exists():
        return
    if not create:
        raise InputError(f"There is no database at {path}. Name it with --database.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Choose another place.") from None


def _configure_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # transactions begin when we say so
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
