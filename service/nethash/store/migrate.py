"""Brings a database to this release's schema, and leaves one from a newer release alone."""

import time
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from nethash.errors import InputError
from nethash.store.database import Database
from nethash.store.faults import DatabaseDownError
from nethash.store.inspection import check_setup
from nethash.store.tables import NAMES_IN_ANY_RELEASE, SCHEMA_REVISION


def migrate(database: Database) -> None:
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
    check_setup(database, is_new=revision is None)
    if database.is_sqlite:
        _use_write_ahead_log(database)
    if revision != SCHEMA_REVISION:
        with database.write(alone=True) as connection:  # two processes may start at once
            upgrade(connection, "head")


def require_migrated(database: Database) -> None:
    """Refuses an older release's database, whose servers may still be running. Empty will do."""
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
    if revision not in (None, SCHEMA_REVISION):
        raise InputError(
            f"{database} has schema {revision}, from an older nethash, and was left untouched. "
            "Back it up, stop its servers and run nethash migrate, or use that release's command."
        )


def upgrade(connection: sa.Connection, revision: str) -> None:
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def current_revision(connection: sa.Connection) -> str | None:
    """Returns the schema's revision, or None for an empty database."""
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None:
        check_known(revision, "database")
    elif NAMES_IN_ANY_RELEASE & set(sa.inspect(connection).get_table_names()):
        raise InputError("The database holds another program's tables. Give nethash its own.")
    return revision


def check_known(revision: str, what: str) -> None:
    if revision not in {script.revision for script in _scripts().walk_revisions()}:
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


def _scripts() -> ScriptDirectory:
    return ScriptDirectory.from_config(_config())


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
