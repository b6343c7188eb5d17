"""Which of our entries were given as cases, and to whom."""

import sqlalchemy as sa

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import viewing
from nethash.messages.peers import Case, Cases
from nethash.store.tables import as_time, cases, collections
from nethash.support.choices import PAGE_SIZE


def list_cases(
    caller: Caller,
    collection: str | None,
    reference: str | None,
    cursor: str | None,
    limit: int | None,
) -> Cases:
    caller.require("contributor")
    limit = caller.settings.page_size(limit, PAGE_SIZE)
    wanted = {
        collections.c.name: collection,
        cases.c.reference: reference and reference.lower(),
        cases.c.site: None if caller.is_admin else caller.site,
    }
    chosen = (
        sa.select(cases, collections.c.name.label("collection"))
        .join(collections)
        .where(*(column == value for column, value in wanted.items() if value))
        .where(cases.c.time < int(cursor or 2**62))
        .order_by(cases.c.time.desc())
    )
    with caller.read() as connection:
        rows = connection.execute(chosen.limit(limit + 1)).all()
    names: dict[tuple[str, int], str] = {}
    for name in {row.collection for row in rows}:
        with viewing(caller, name, "read", always=False) as view:
            ids = sorted({row.entry_id for row in rows if row.collection == name})
            names |= {(name, entry.id): entry.name for entry in view.entries(ids)}
    listed_cases = [
        Case.model_validate(
            {**row._mapping, "id": row.entry_id, "time": as_time(row.time)}
            | {"name": names.get((row.collection, row.entry_id))}
        )
        for row in rows[:limit]
    ]
    return Cases(
        cases=listed_cases, next_cursor=str(rows[limit - 1].time) if rows[limit:] else None
    )
