"""Copies a whole service to a file and back, on either database.

A backup names its schema. Restoring builds that schema, fills it and then migrates, so a backup
opens in every later release.
"""

import base64
import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from nethash.store.database import Database
from nethash.store.migrate import check_known, current_revision, migrate, upgrade
from nethash.store.tables import NAMES_IN_ANY_RELEASE
from nethash.support.errors import ConflictError, InputError
from nethash.support.sealed_files import Identity, Recipient, read_sealed, write_sealed

FORMAT = "nethash-backup/1"
ROWS_AT_ONCE = 5_000


def backup(
    database: Database, path: Path, recipients: Sequence[Recipient], *, unencrypted: bool
) -> None:
    """A consistent copy, also while servers write."""
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
        if revision is None:
            raise InputError(f"{database} is empty, so there is nothing to back up. Check its URL.")
        header = {"format": FORMAT, "schema": revision}
        items = itertools.chain([header], _rows(connection))
        write_sealed(path, items, recipients, unencrypted=unencrypted)


@contextmanager
def restoring(
    database: Database, path: Path, identities: Sequence[Identity] = ()
) -> Iterator[sa.Connection]:
    """Yields the transaction that has filled and migrated the database."""
    items = read_sealed(path, FORMAT, identities)
    revision = next(items)["schema"]
    check_known(revision, "backup")
    with database.write(alone=True) as connection:
        if current_revision(connection) is not None:
            raise ConflictError(f"{database} is in use. Restore into a new, empty database.")
        upgrade(connection, revision)
        tables = {table.name: table for table in _tables(connection)}
        for name, group in itertools.groupby(items, key=lambda item: item["table"]):
            _fill(connection, tables[name], (item["row"] for item in group))
        upgrade(connection, "head")
        yield connection
    migrate(database)


def _tables(connection: sa.Connection) -> list[sa.Table]:
    """Ours, as they are in this database, each after those that it refers to."""
    found = sa.MetaData()
    found.reflect(connection)
    return [table for table in found.sorted_tables if table.name in NAMES_IN_ANY_RELEASE]


def _binary_columns(table: sa.Table) -> list[str]:
    return [column.name for column in table.c if column.type.python_type is bytes]


def _rows(connection: sa.Connection) -> Iterator[dict[str, Any]]:
    for table in _tables(connection):
        ordered = table.select().order_by(*table.primary_key)
        names, binary = [str(column.name) for column in table.c], _binary_columns(table)
        for values in connection.execute(ordered.execution_options(yield_per=ROWS_AT_ONCE)):
            row = dict(zip(names, values, strict=True))
            row |= {name: row[name] and base64.b64encode(row[name]).decode() for name in binary}
            yield {"table": str(table.name), "row": row}


def _fill(connection: sa.Connection, table: sa.Table, rows: Iterator[dict[str, Any]]) -> None:
    binary = _binary_columns(table)
    while block := list(itertools.islice(rows, ROWS_AT_ONCE)):
        decoded = [
            row | {name: row[name] and base64.b64decode(row[name]) for name in binary}
            for row in block
        ]
        connection.execute(table.insert(), decoded)
    counter = table.autoincrement_column
    if counter is not None and connection.dialect.name == "postgresql":
        sequence = sa.func.pg_get_serial_sequence(str(table.name), str(counter.name))
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(counter))))


def dump(
    connection: sa.Connection, collection_id: int, tables: Iterable[sa.Table]
) -> dict[str, list[dict[str, Any]]]:
    """The rows of each table that has any, without the collection's id."""
    dumped = {}
    for table in tables:
        columns = [column for column in table.c if column.name != "collection_id"]
        rows = connection.execute(sa.select(*columns).filter_by(collection_id=collection_id))
        names = [str(column.name) for column in columns]
        dumped[str(table.name)] = [dict(zip(names, row, strict=True)) for row in sorted(rows)]
    return {name: rows for name, rows in dumped.items() if rows}


def load(
    connection: sa.Connection,
    collection_id: int,
    tables: Iterable[sa.Table],
    dumped: dict[str, Any],
) -> None:
    for table in tables:
        if rows := dumped.get(table.name):
            connection.execute(
                table.insert(), [row | {"collection_id": collection_id} for row in rows]
            )
