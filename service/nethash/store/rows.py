"""Reads and writes the rows of any table."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection
from sqlalchemy.dialects import postgresql, sqlite

Row = sa.Row[*tuple[Any, ...]]
ROWS_AT_ONCE = 10_000  # also under both databases' limits on parameters


class Rows:
    """The rows whose columns have the `equal` values. A row that is added gets those values."""

    def __init__(self, connection: sa.Connection, table: sa.Table, /, **equal: Any) -> None:
        self._connection, self._table, self._equal = connection, table, equal
        self._conditions = [table.c[name] == value for name, value in equal.items()]

    def where(self, **equal: Any) -> "Rows":
        return Rows(self._connection, self._table, **self._equal, **equal)

    def select(self, *names: str) -> sa.Select[Any]:
        columns = [self._table.c[name] for name in names] or self._table.c
        return sa.select(*columns).where(*self._conditions)

    def all(self, *names: str) -> list[Row]:
        """Gives these columns, or all. Python sorts them, since databases order text variously."""
        return sorted(self._connection.execute(self.select(*names)))

    def all_without(self, name: str) -> list[Row]:
        return self.all(*(column.name for column in self._table.c if column.name != name))

    def column(self, name: str) -> list[Any]:
        return list(self._connection.scalars(self.select(name)))

    def among(self, name: str, values: Sequence[Any]) -> Iterator[Row]:
        for start in range(0, len(values), ROWS_AT_ONCE):
            is_named = self._table.c[name].in_(values[start : start + ROWS_AT_ONCE])
            yield from self._connection.execute(self.select().where(is_named))

    def stream(self) -> Iterable[Row]:
        ordered = self.select().order_by(*self._table.primary_key)
        return self._connection.execute(ordered.execution_options(yield_per=ROWS_AT_ONCE))

    def first(self, *, lock: bool = False) -> Row | None:
        chosen = self.select().limit(1)
        return self._connection.execute(chosen.with_for_update() if lock else chosen).first()

    def one(self) -> Row:
        return self._connection.execute(self.select()).one()

    def count(self) -> int:
        counting = sa.select(sa.func.count()).select_from(self._table).where(*self._conditions)
        return self._connection.execute(counting).scalar_one()

    def add(self, **values: Any) -> None:
        self._connection.execute(self._table.insert(), self._equal | values)

    def add_if_new(self, **values: Any) -> None:
        self._connection.execute(insert_if_new(self._connection, self._table), self._equal | values)

    def add_with_new_id(self, **values: Any) -> Row:
        """Returns the row, without the RETURNING that SQLite lacks before 3.35."""
        added = self._connection.execute(self._table.insert(), self._equal | values)
        assert added.inserted_primary_key
        return self.where(id=added.inserted_primary_key[0]).one()

    def update(self, **values: Any) -> int:
        changing = self._table.update().where(*self._conditions).values(values)
        return self._connection.execute(changing).rowcount

    def delete(self) -> int:
        return self._connection.execute(self._table.delete().where(*self._conditions)).rowcount

    def replace(self, **values: Any) -> None:
        self.delete()
        self.add(**values)


def insert_tuples(connection: sa.Connection, table: sa.Table, rows: list[tuple[Any, ...]]) -> None:
    """Takes values in the order of the table's columns, which spares SQLAlchemy's work on each."""
    if rows:
        marks = ", ".join(["?" if connection.dialect.name == "sqlite" else "%s"] * len(table.c))
        statement = f"INSERT INTO {table.name} ({', '.join(table.c.keys())}) VALUES ({marks})"
        connection.exec_driver_sql(statement, rows)


def insert_if_new(connection: Connection, table: sa.Table) -> sa.Insert:
    """An insert that does nothing where the key is taken. Its row count says which it was."""
    return _insert_if_new(connection.dialect.name, table)


@functools.cache
def _insert_if_new(dialect_name: str, table: sa.Table) -> sa.Insert:
    dialect = sqlite if dialect_name == "sqlite" else postgresql
    adding: sa.Insert = dialect.insert(table).on_conflict_do_nothing()
    return adding.execution_options(preserve_rowcount=True)
