"""Which of our entries were given as cases, and to whom."""

import re

import sqlalchemy as sa

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import viewing
from nethash.messages.peers import Case, Cases
from nethash.store.tables import as_time, cases, collections, entries
from nethash.support.choices import PAGE_SIZE

_REFERENCE = r"(?=([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{4}))"  # matches may overlap
_ITS_ENTRY = (entries.c.collection_id == cases.c.collection_id) & (entries.c.id == cases.c.entry_id)
_CASES = (
    sa.select(
        cases, collections.c.name.label("collection"), entries.c.id.is_(None).label("deleted")
    )
    .select_from(cases.join(collections).outerjoin(entries, _ITS_ENTRY))
    .order_by(cases.c.time.desc())
)


def list_cases(
    caller: Caller,
    collection: str | None,
    quoted: str | None,
    cursor: str | None,
    limit: int | None,
) -> Cases:
    caller.require("contributor")
    limit = caller.settings.page_size(limit, PAGE_SIZE)
    chosen = _CASES.where(cases.c.time < int(cursor or 2**62))
    if collection:
        chosen = chosen.where(collections.c.name == collection)
    if quoted:
        chosen = chosen.where(cases.c.reference.in_(_possible_references(quoted)))
    if not caller.is_admin:
        chosen = chosen.where(cases.c.site == caller.site)
    with caller.read() as connection:
        rows = connection.execute(chosen.limit(limit + 1)).all()
    # A site that has left a collection cannot open it, but then has no entry there either.
    stored = [row for row in rows[:limit] if not row.deleted]
    names: dict[tuple[str, int], str] = {}
    for name in {row.collection for row in stored}:
        with viewing(caller, name, "read", always=False) as view:
            ids = sorted({row.entry_id for row in stored if row.collection == name})
            names |= {(name, entry.id): entry.name for entry in view.entries(ids)}
    listed = [
        Case.model_validate(
            {**row._mapping, "id": row.entry_id, "time": as_time(row.time)}
            | {"name": names.get((row.collection, row.entry_id))}
        )
        for row in rows[:limit]
    ]
    return Cases(cases=listed, next_cursor=str(rows[limit - 1].time) if rows[limit:] else None)


def _possible_references(text: str) -> list[str]:
    """Any 16 hexadecimal digits in a row, since a mail may break a reference at any place."""
    letters_and_digits = re.sub(r"[\W_]", "", text.lower())
    return ["-".join(groups) for groups in re.findall(_REFERENCE, letters_and_digits)]
