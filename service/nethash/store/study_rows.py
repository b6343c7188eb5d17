"""Every statement that touches studies, the sites' responses, and whom those covered."""

from typing import Any

import sqlalchemy as sa

from nethash.store.database import insert_if_new
from nethash.store.tables import coverages, now, responses, studies

TABLES = studies, responses, coverages
Row = sa.Row[Any]


def add(connection: sa.Connection, collection_id: int, name: str, terms: str) -> None:
    row = {"collection_id": collection_id, "name": name, "terms": terms, "created": now()}
    connection.execute(studies.insert(), row)


def close(connection: sa.Connection, collection_id: int, **equal: str) -> None:
    """Closes the study of one `name`, or all."""
    still_open = studies.update().filter_by(collection_id=collection_id, closed=None, **equal)
    connection.execute(still_open.values(closed=now()))


def newest_first(connection: sa.Connection, collection_id: int, **equal: str | None) -> list[Row]:
    chosen = studies.select().filter_by(collection_id=collection_id, **equal)
    return list(connection.execute(chosen.order_by(studies.c.created.desc())))


def names(connection: sa.Connection, collection_id: int) -> list[str]:
    chosen = sa.select(studies.c.name).filter_by(collection_id=collection_id)
    return sorted(connection.scalars(chosen))


def states(connection: sa.Connection, collection_id: int, **equal: str | None) -> list[Row]:
    """The responses to one `study`, of one `site`, or all. `reason` is null for an answer."""
    columns = (column for column in responses.c if column.name != "summary")
    chosen = sa.select(*columns).filter_by(collection_id=collection_id, **equal)
    return list(connection.execute(chosen))


def summaries(connection: sa.Connection, collection_id: int, study: str) -> list[str]:
    chosen = sa.select(responses.c.summary).filter_by(collection_id=collection_id, study=study)
    return list(filter(None, connection.scalars(chosen)))


def sites_with_summaries(connection: sa.Connection, collection_id: int) -> set[str]:
    return {row.site for row in states(connection, collection_id, reason=None)}


def respond(
    connection: sa.Connection, collection_id: int, study: str, site: str, **response: str
) -> None:
    """Replaces the site's response by a `summary` or a `reason`."""
    forget(connection, collection_id, site, study=study)
    key = {"collection_id": collection_id, "study": study, "site": site}
    connection.execute(responses.insert().values(**key, time=now(), **response))


def forget(connection: sa.Connection, collection_id: int, site: str, **equal: str | None) -> int:
    """Deletes a site's response to one `study`, or to all, and returns how many."""
    deleting = responses.delete().filter_by(collection_id=collection_id, site=site, **equal)
    return connection.execute(deleting).rowcount


def add_coverage(connection: sa.Connection, collection_id: int, **row: str | None) -> None:
    connection.execute(
        insert_if_new(connection, coverages), {"collection_id": collection_id, **row}
    )


def coverages_of(connection: sa.Connection, site: str) -> list[Row]:
    """In every collection, since a site may store the same patients in several."""
    return list(connection.execute(coverages.select().filter_by(site=site)))
