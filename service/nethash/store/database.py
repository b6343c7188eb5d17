"""Connections and transactions, alike on SQLite and PostgreSQL."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection, exc
from sqlalchemy.dialects import postgresql, sqlite

from nethash.errors import InputError, UnavailableError
from nethash.store.sqlite_file import SqliteFile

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
        path = Path(self.url.database or "")
        self._file = SqliteFile(path, create=create) if self.is_sqlite else None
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
        if file := self._file:
            sa.event.listen(self.engine, "connect", _configure_sqlite)
            sa.event.listen(self.engine, "invalidate", lambda *_: file.forget_log())

    def __str__(self) -> str:
        return self.url.set(query={}).render_as_string(hide_password=True)

    def close(self) -> None:
        self.engine.dispose()
        if self._file:
            self._file.forget_log()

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
            if self._file:
                self._file.check()  # first, or a new connection would mix the two files
            with self.engine.connect() as connection:
                yield connection
                if self._file:
                    self._file.check_after_use()  # after the commit, before anyone is told
        except (exc.DBAPIError, exc.TimeoutError) as error:
            passing = exc.OperationalError, exc.InterfaceError, exc.TimeoutError
            unreadable = self.is_sqlite and type(error) is exc.DatabaseError
            dropped = getattr(error, "connection_invalidated", False)
            if not (isinstance(error, passing) or unreadable or dropped):
                raise
            reason = str(getattr(error, "orig", error)).partition("\n")[0]
            raise DatabaseDownError(reason) from None


def insert_if_new(connection: Connection, table: sa.Table) -> sa.Insert:
    """An insert that does nothing where the key is taken. Its row count says which it was."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    adding: sa.Insert = dialect.insert(table).on_conflict_do_nothing()
    return adding.execution_options(preserve_rowcount=True)


def hold_key(connection: Connection, key_id: int, *, exclusively: bool = False) -> None:
    """Until the commit. A key's writes share this lock and its revocation takes it alone.

    Unlike a row's lock it is fair, so a busy key cannot keep its revocation waiting.
    """
    if connection.dialect.name == "postgresql":  # on SQLite, every write is alone
        lock = (
            sa.func.pg_advisory_xact_lock if exclusively else sa.func.pg_advisory_xact_lock_shared
        )
        connection.execute(sa.select(lock(_ADMINISTRATION_LOCK + key_id)))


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


def _configure_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # transactions begin when we say so
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
