"""Connections and transactions, alike on SQLite and PostgreSQL, and what their errors mean."""

import itertools
import math
import os
import re
import sqlite3
import stat
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import Connection, exc

from nethash.store.tables import SCHEMA_REVISION
from nethash.support.errors import InputError, NethashError, UnavailableError

_READ_ONLY, _DISK_FULL, _NO_PRIVILEGE, _UNTRANSLATABLE = "25006", "53100", "42501", "22P05"


class DatabaseDownError(UnavailableError):
    """`cause` is the driver's own word, for the operator and not for callers."""

    message = "The database is unavailable. Send the request again shortly."
    reason: str | None = "database-down"

    def __init__(self, cause: str) -> None:
        super().__init__(self.message, 2, reason=self.reason)
        self.cause = cause


class NoWritesError(DatabaseDownError):
    reason = "database-read-only"
    message = (
        "The database is full or read-only, and even a query must be logged in it. Tell the "
        "service's operator."
    )


class NoPrivilegeError(NoWritesError):
    message = "The service's database role lacks a privilege. Tell the service's operator."


def meaning_of(error: exc.DBAPIError | exc.TimeoutError) -> NethashError | None:
    """Explains a database's error. Returns None if the fault must be nethash's own."""
    cause = getattr(error, "orig", error)
    reason, state = str(cause).partition("\n")[0], getattr(cause, "sqlstate", None)
    sqlite_code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
    if state == _UNTRANSLATABLE:
        return InputError(
            "The database's encoding lacks a character of this text. Leave it out, or ask the "
            "operator to restore a backup into a UTF8 database."
        )
    if state == _NO_PRIVILEGE:
        return NoPrivilegeError(reason)
    if state in (_READ_ONLY, _DISK_FULL):
        return NoWritesError(reason)
    if sqlite_code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR):
        return NoWritesError(reason)
    is_passing = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)
    is_unreadable = type(cause) is sqlite3.DatabaseError
    is_dropped = getattr(error, "connection_invalidated", False)
    return DatabaseDownError(reason) if is_passing or is_unreadable or is_dropped else None


STORED_REVISION = sa.select(sa.table("alembic_version", sa.column("version_num")))


def require_own_revision(revision: str | None) -> None:
    if revision != SCHEMA_REVISION:
        raise UnavailableError(
            "The database now belongs to another release of nethash, whose rules this server may "
            "not know. The operator must restart the server on the newest release.",
            60,
            reason="database-replaced",
        )


def require_own_schema(connection: sa.Connection) -> None:
    require_own_revision(connection.scalar(STORED_REVISION))


WAIT_SECONDS = 30
LOCK_SECONDS, IDLE_SECONDS = 20, 15
_ADMINISTRATION_LOCK = 0x6E657468617368  # "nethash"
SQLITE_PRAGMAS = (
    "synchronous = FULL",
    "foreign_keys = ON",
    "secure_delete = ON",  # a withdrawn entry is overwritten, not just unlinked
    "journal_size_limit = 67108864",
)
_SQLITE_ENGINE: dict[str, Any] = {"connect_args": {"timeout": WAIT_SECONDS}}
_POSTGRES_ENGINE: dict[str, Any] = {
    "pool_pre_ping": True,
    # Writers lock and then read, whatever default an administrator has set.
    "isolation_level": "READ COMMITTED",
    # Behind PgBouncer, the next transaction may get a connection that lacks the statement.
    "connect_args": {"prepare_threshold": None},
}
# Notice a database that has vanished without closing its connections.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "client_encoding": "utf8",
}
_OPTIONS = re.compile(r"\?[a-z_]+=.*")
_WITH_PASSWORD = re.compile(r"(postgres[^:]*://[^:/]*:)(.*)(@[^@]*)")


class SqliteFile:
    """SQLite goes on writing to a file that has lost its name, and reports success."""

    def __init__(self, path: Path, *, create: bool) -> None:
        _touch_privately(path, create)
        self._path = path.absolute()
        self._log = Path(f"{path.resolve()}-wal")
        self._lock = Path(f"{path.resolve()}-lock")
        self._identity = _identity(self._path)
        self._log_identity: tuple[int, int] | None = None
        self._replaced = False

    def check(self) -> None:
        """Once the file or its write-ahead log has been replaced, this always raises."""
        if _identity(self._path) != self._identity:
            self._replaced = True
        if self._log_identity and _identity(self._log) != self._log_identity:
            self._replaced = True
        if self._replaced:
            raise UnavailableError(
                "The database's file was replaced or deleted while the service ran, so nothing "
                "can be read or stored safely. Its operator must stop every server process, put "
                "the right file in place without the old -wal and -shm files, and start again.",
                60,
                reason="database-replaced",
            )

    def check_after_use(self) -> None:
        """The log comes and goes, but not while the pool holds a connection that has used it."""
        self.check()
        self._log_identity = self._log_identity or _identity(self._log)

    @contextmanager
    def locked(self, wait_seconds: float) -> Iterator[None]:
        """Keeps every other process from writing until this one's commit has returned.

        A commit may end with a checkpoint, after SQLite has let go of its own write lock. Before
        3.51.3, a write at that moment can be lost: see "the WAL-reset bug" at sqlite.org/wal.html.
        The lock is an empty database, since SQLite locks files on every system.
        """
        with ExitStack() as held:
            try:
                self._make_lock_file()
                lock = sqlite3.connect(self._lock, wait_seconds, isolation_level=None)
                held.callback(lock.close)
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE")
            except (OSError, sqlite3.Error) as error:
                is_busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
                kind = DatabaseDownError if is_busy else NoWritesError
                raise kind(f"{self._lock.name}: {error}") from None
            yield

    def _make_lock_file(self) -> None:
        """It copies the database's mode and owner, so that root's command locks no server out."""
        with suppress(FileExistsError):
            self._lock.touch(0o600, exist_ok=False)
            database = self._path.stat()
            self._lock.chmod(stat.S_IMODE(database.st_mode))
            if hasattr(os, "chown"):
                with suppress(PermissionError):
                    os.chown(self._lock, database.st_uid, database.st_gid)

    def forget_log(self) -> None:
        """Forgets the log file, which SQLite removes when the pool closes its last connection."""
        self._log_identity = None


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino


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


class Database:
    def __init__(self, url: str, *, create: bool = True) -> None:
        self.url = database_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        path = Path(self.url.database or "")
        self._file = SqliteFile(path, create=create) if self.is_sqlite else None
        try:
            self.engine = sa.create_engine(
                self.url,
                hide_parameters=True,
                pool_size=10,
                max_overflow=10,
                pool_timeout=WAIT_SECONDS,
                **(_SQLITE_ENGINE if self.is_sqlite else _POSTGRES_ENGINE),
            )
        except ImportError:
            raise InputError("PostgreSQL needs psycopg. Install the `postgres` extra.") from None
        # SQLite's own wait for a lock polls, and can starve a writer; this queue is fair.
        self._writer = threading.Lock() if self.is_sqlite else nullcontext()
        self.written_at = self.refused_at = -math.inf
        """When a write last succeeded, and when one last met a full or read-only database."""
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
        """Opens a connection. With `snapshot`, all its statements see the database in one state."""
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
        """Opens a transaction. Those that ask to be `alone` run one at a time, in all processes."""
        among_processes = self._file.locked(WAIT_SECONDS) if self._file else nullcontext()
        try:
            with self._writer, among_processes, self._connection() as connection:
                if self.is_sqlite:
                    # A read that later turns into a write would fail at once, whatever the timeout.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                else:
                    _begin_on_postgres(connection, alone=alone)
                yield connection
                connection.commit()
        except NoWritesError:
            self.refused_at = time.monotonic()
            raise
        self.written_at = time.monotonic()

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
            if meaning := meaning_of(error):
                raise meaning from None
            raise


def _begin_on_postgres(connection: Connection, *, alone: bool) -> None:
    """A process that freezes loses its locks, and nobody waits for them for ever.

    The limits are the transaction's own, since PgBouncer shares a session among its clients.
    """
    # A migration or a restore may take long, and rest between statements.
    lock_seconds, idle_seconds = (0, 4 * IDLE_SECONDS) if alone else (LOCK_SECONDS, IDLE_SECONDS)
    connection.exec_driver_sql(
        f"SET LOCAL lock_timeout = {1000 * lock_seconds}; "
        f"SET LOCAL idle_in_transaction_session_timeout = {1000 * idle_seconds}"
    )
    if alone:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADMINISTRATION_LOCK)))


def hold_key(connection: Connection, key_id: int, *, exclusively: bool = False) -> None:
    """Locks a key until the commit. Its writes share the lock, and its revocation takes it alone.

    Unlike a row's lock it is fair, so a busy key cannot keep its revocation waiting.
    """
    if connection.dialect.name == "postgresql":  # on SQLite, every write is alone
        lock = "pg_advisory_xact_lock" if exclusively else "pg_advisory_xact_lock_shared"
        connection.exec_driver_sql(f"SELECT {lock}({_ADMINISTRATION_LOCK + key_id:d})")


def hold_free_keys(connection: Connection, key_ids: Collection[int]) -> set[int]:
    """Holds keys as `hold_key` does, but waits for none. It leaves out those being revoked."""
    if connection.dialect.name != "postgresql":
        return set(key_ids)
    holding = (
        f"SELECT id FROM unnest(ARRAY[{', '.join(f'{id:d}' for id in key_ids)}]::bigint[]) AS id "
        f"WHERE pg_try_advisory_xact_lock_shared({_ADMINISTRATION_LOCK} + id)"
    )
    return set(connection.exec_driver_sql(holding).scalars())


def _configure_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # transactions begin when we say so
    for pragma in SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def database_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(_with_whole_password(text) if "://" in text else f"sqlite:///{text}")
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query=_POSTGRES_DEFAULTS | dict(url.query))
    if url.drivername != "sqlite" or not url.database or url.database == ":memory:":
        raise InputError(
            "The database URL cannot be used. Give sqlite:///FILE, or "
            "postgresql://USER:PASSWORD@HOST/NAME."
        )
    return url.set(database=_with_home(url.database))


def _with_whole_password(text: str) -> str:
    """Takes the password to end at the last @, or the rest of it would be shown as the host."""
    address = _OPTIONS.sub("", text)
    if not (parts := _WITH_PASSWORD.fullmatch(address)):
        return text
    start, password, rest = parts.groups()
    if "/" in password and "/" not in rest:  # that @ is in the database's name
        return text
    return start + password.replace("@", "%40") + rest + text[len(address) :]


def _with_home(path: str) -> str:
    """Release 0.1.0 made a folder named ~, and a database that is there stays in use."""
    if not path.startswith("~") or Path(path).exists():
        return path
    try:
        return str(Path(path).expanduser())
    except RuntimeError:  # no such user
        return path


Item = TypeVar("Item")
Refusals = Sequence[Exception | None]


@dataclass
class _Member:
    items: list[Any]
    woken: threading.Event = field(default_factory=threading.Event)
    outcome: Refusals | BaseException | None = None


class GroupCommits:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.waiting: list[_Member] = []
        """The first of them is committing, or about to."""

    def write(self, items: list[Item], commit: Callable[[list[Item]], Refusals]) -> Refusals:
        """Returns what `commit`, here or in another thread, has said of these items."""
        member = _Member(items)
        with self._lock:
            self.waiting.append(member)
            leads = len(self.waiting) == 1
        if not leads:
            member.woken.wait()
        if member.outcome is None:
            self._lead(commit)
        if isinstance(member.outcome, BaseException):
            raise member.outcome
        return member.outcome or []

    def _lead(self, commit: Callable[[list[Any]], Refusals]) -> None:
        members = self.waiting.copy()
        try:
            refusals = iter(commit([item for member in members for item in member.items]))
            for member in members:
                member.outcome = list(itertools.islice(refusals, len(member.items)))
        except BaseException as error:
            for member in members:
                member.outcome = error
        with self._lock:
            del self.waiting[: len(members)]
            following = self.waiting[:1]
        for member in following + members:
            member.woken.set()
