"""Checks a database as it was handed over, and brings it to this release's schema.

One from a newer release is left alone.
"""

import re
import secrets
import time
import warnings
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from nethash.store.database import Database, DatabaseDownError, NoWritesError, require_own_schema
from nethash.store.rows import Rows
from nethash.store.tables import NAMES_IN_ANY_RELEASE, SCHEMA_REVISION, installation
from nethash.support.errors import InputError

_NETWORK_FILE_SYSTEMS = re.compile(
    r"nfs4?|cifs|smb\w*|afs|ceph|lustre|gpfs|beegfs|9p|fuse\.(sshfs|glusterfs|s3fs|rclone)"
)
MOUNTS = Path("/proc/self/mounts")
BELIEVED_SECONDS = 2
_PROBE_BYTES = 1000  # as hex, more than fits in what is left of a page


def check_setup(database: Database, *, is_new: bool) -> None:
    if database.is_sqlite:
        if kind := _network_file_system(Path(database.url.database or "").resolve()):
            message = (
                f"{database} is on a network file system ({kind}), where SQLite's locks can fail "
                "and corrupt it. Move it to a local disk, or use PostgreSQL."
            )
            warnings.warn(message, stacklevel=1)
        return
    with database.read() as connection:
        encoding = connection.scalar(sa.text("SHOW server_encoding"))
    if encoding in ("UTF8", "SQL_ASCII"):  # the second stores any bytes as they are
        return
    fault = f"{database} has the encoding {encoding}, which cannot hold every name."
    if is_new:
        raise InputError(f"{fault} Create it with ENCODING 'UTF8' TEMPLATE template0.")
    warnings.warn(f"{fault} Back it up, and restore into a UTF8 database.", stacklevel=1)


def check_usable(database: Database) -> None:
    """Raises unless it can be read and written. It writes only if nothing else has of late."""
    with database.read() as connection:
        require_own_schema(connection)
    recently = time.monotonic() - BELIEVED_SECONDS
    if database.refused_at > recently:
        raise NoWritesError("a write was refused just now")
    if database.written_at > recently:
        return
    probe = secrets.token_hex(_PROBE_BYTES)
    with database.write() as connection:  # nobody else ever sees the row
        row = Rows(connection, installation, id=probe)
        row.add(next_id_block=0)
        row.delete()


def _network_file_system(path: Path) -> str | None:
    if path.drive.startswith("\\\\"):
        return "a Windows share"
    try:
        mounts = [line.split()[1:3] for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return None
    kinds = {Path(place.replace(r"\040", " ")): kind for place, kind in mounts}
    kind = next((kinds[folder] for folder in (path, *path.parents) if folder in kinds), "")
    return kind if _NETWORK_FILE_SYSTEMS.fullmatch(kind) else None


def migrate(database: Database) -> None:
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
    check_setup(database, is_new=revision is None)
    if database.is_sqlite:
        _use_write_ahead_log(database)
    if revision != SCHEMA_REVISION:
        with database.write(alone=True) as connection:  # two processes may start at once
            upgrade(connection, "head")


def require_migrated(database: Database) -> str | None:
    """Refuses an older release's database, whose servers may still be running. Empty will do."""
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
    if revision not in (None, SCHEMA_REVISION):
        raise InputError(
            f"{database} has schema {revision}, from an older nethash, and was left untouched. "
            "Back it up, stop its servers and run nethash migrate, or use that release's command."
        )
    return revision


def upgrade(connection: sa.Connection, revision: str) -> None:
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def upgrade_import(connection: sa.Connection, collection_id: int, revision: str) -> None:
    """Does to the rows of an export from before 0.5.0 what the migration does to a database's."""
    script = ScriptDirectory.from_config(_config()).get_revision(revision)
    script.module.upgrade_collection(connection, collection_id)


def current_revision(connection: sa.Connection) -> str | None:
    """Returns the schema's revision, or None for an empty database."""
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None:
        check_known(revision, "database")
    elif NAMES_IN_ANY_RELEASE & set(sa.inspect(connection).get_table_names()):
        raise InputError("The database holds another program's tables. Give nethash its own.")
    return revision


def check_known(revision: str, what: str) -> None:
    scripts = ScriptDirectory.from_config(_config()).walk_revisions()
    if revision not in {script.revision for script in scripts}:
        raise InputError(
            f"The {what} has schema {revision[:40]}, from a newer nethash or another program, and "
            "was left untouched. Upgrade nethash."
        )


def _config() -> Config:
    # A wheel carries the migrations inside the package; a checkout keeps them at its top.
    packaged = Path(__file__).with_name("migrations")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[3] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def _use_write_ahead_log(database: Database) -> None:
    # The switch does not wait for locks, so it fails while another process makes it too.
    for attempts_left in range(50, -1, -1):
        try:
            with database.read() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
            return
        except DatabaseDownError:
            if not attempts_left:
                raise
            time.sleep(0.1)
