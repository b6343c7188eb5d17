"""Every statement that touches studies, the sites' responses, and whom those covered."""

import json
from typing import Any

import sqlalchemy as sa

from nethash.store import backup
from nethash.store.database import insert_if_new
from nethash.store.tables import coverages, now, responses, studies

TABLES = studies, responses, coverages
Row = sa.Row[Any]


def add(
    connection: sa.Connection,
    collection_id: int,
    name: str,
    terms: str,
    created: int | None = None,
    closed: int | None = None,
    sites: str | None = None,
) -> None:
    row = {"name": name, "terms": terms, "created": created or now(), "closed": closed}
    sites = sites or " ".join(json.loads(terms)["sites"] or ())
    derived = {"sites": sites, "size": len(terms.encode())}
    connection.execute(studies.insert(), {"collection_id": collection_id} | row | derived)


def delete(connection: sa.Connection, collection_id: int, name: str) -> None:
    """Its coverages stay, since members may have kept its summaries."""
    connection.execute(responses.delete().filter_by(collection_id=collection_id, study=name))
    connection.execute(studies.delete().filter_by(collection_id=collection_id, name=name))


def close(connection: sa.Connection, collection_id: int, name: str, sites: list[str]) -> None:
    study = studies.update().filter_by(collection_id=collection_id, name=name)
    connection.execute(study.values(closed=now(), sites=" ".join(sites)))


def close_all(connection: sa.Connection, collection_id: int) -> None:
    still_open = studies.update().filter_by(collection_id=collection_id, closed=None)
    connection.execute(still_open.values(closed=now()))


def newest_first(connection: sa.Connection, collection_id: int, **equal: str | None) -> list[Row]:
    """Without their terms."""
    columns = (column for column in studies.c if column.name != "terms")
    chosen = sa.select(*columns).filter_by(collection_id=collection_id, **equal)
    return list(connection.execute(chosen.order_by(studies.c.created.desc(), studies.c.name)))


def terms_of(connection: sa.Connection, collection_id: int, names: list[str]) -> dict[str, str]:
    chosen = sa.select(studies.c.name, studies.c.terms).filter_by(collection_id=collection_id)
    rows = connection.execute(chosen.where(studies.c.name.in_(names)))
    return {row.name: row.terms for row in rows}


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


def coverage_keys(connection: sa.Connection, site: str) -> list[Row]:
    """In every collection, since a site may store the same patients in several."""
    chosen = sa.select(*coverages.primary_key).filter_by(site=site)
    return sorted(connection.execute(chosen))


def unkeyed_coverage_keys(connection: sa.Connection) -> list[Row]:
    chosen = sa.select(*coverages.primary_key).filter_by(secret=None)
    return list(connection.execute(chosen.where(coverages.c.coverage.is_not(None))))


def coverage(connection: sa.Connection, key: Row) -> Row | None:
    return connection.execute(coverages.select().filter_by(**key._asdict())).first()


def forget_coverage(connection: sa.Connection, key: Row) -> None:
    connection.execute(coverages.delete().filter_by(**key._asdict()))


def load(connection: sa.Connection, collection_id: int, dumped: dict[str, Any]) -> None:
    """Takes what `collection_rows.dump` gave for `TABLES`, in this release or an earlier one."""
    for row in dumped.get(studies.name, ()):
        times = row["created"], row["closed"]
        add(connection, collection_id, row["name"], row["terms"], *times, row.get("sites"))
    backup.load(connection, collection_id, (responses, coverages), dumped)
