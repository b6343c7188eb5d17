"""Copies the rows that one collection has in some tables, as an export needs them."""

from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa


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
