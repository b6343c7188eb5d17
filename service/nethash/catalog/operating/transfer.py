"""Moves one collection between services, with its members, ids and times.

These open the database itself and copy every site's records, so they are for the operator.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import orjson
import sqlalchemy as sa

from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.catalog.access.membership import OpenCollection, find_collection, noise_text
from nethash.catalog.collections import add_collection
from nethash.catalog.operating.backups import Suspended, suspend_members
from nethash.catalog.operating.bootstrap import prepare_without_upgrade
from nethash.catalog.responses import key_old_coverages
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.catalog.studies import with_derived_columns
from nethash.catalog.writing import encode
from nethash.hashing.entry import Entry
from nethash.messages.administration import NewCollection
from nethash.messages.noise import Noise
from nethash.networks.systems.atlas import Atlas
from nethash.store import tables
from nethash.store.database import Database
from nethash.store.migrate import require_migrated, upgrade_import
from nethash.store.rows import ROWS_AT_ONCE, Row, Rows, insert_tuples
from nethash.store.tables import IDS_PER_MEMBER, as_microseconds, as_time, installation, now
from nethash.support.errors import ConflictError, NotFoundError
from nethash.support.models import validated
from nethash.support.sealed_files import Identity, Recipient, read_sealed, write_sealed

FORMAT = "nethash-collection/1"
_SETTINGS = ("name", "description", "accept_networks", "minimum_cell_size")
_MEMBER_FIELDS = ("site", "contact", "disclosure", "last_entry_id")
_LEDGER = tables.allowances, tables.noisy_answers, tables.departures, tables.cases
_STUDIES = tables.studies, tables.responses, tables.coverages


def export_collection(
    database: Database,
    name: str,
    path: Path,
    recipients: Sequence[Recipient] = (),
    *,
    unencrypted: bool = False,
) -> int:
    """Returns the number of entries."""
    if require_migrated(database) is None:
        raise NotFoundError(f"{database} is empty, so it has no collection. Check its URL.")
    with database.read(snapshot=True) as connection:
        collection = find_collection(connection, name)
        if collection is None:
            raise NotFoundError(f"{database} has no collection {name!r}. Check both names.")
        write_sealed(path, _items(connection, collection), recipients, unencrypted=unencrypted)
        count = Rows(connection, tables.entries, collection_id=collection.id).count()
    with database.write() as connection:
        audit.record(connection, None, "export", name, collection.members)
    return count


def import_collection(
    database: Database,
    path: Path,
    name: str | None = None,
    identities: Sequence[Identity] = (),
    *,
    keep_access: bool = False,
) -> tuple[str, int, Suspended]:
    """Imports all of the file or nothing. Returns its name, its size, and who must be confirmed.

    A site that this service knows may hold keys already, and could read at once what another has
    closed since the export. A new site has no key until an admin gives it one.
    """
    items = read_sealed(path, FORMAT, identities)
    header = next(items)
    settings = header["collection"] | {"name": name or header["collection"]["name"]}
    stored_atlases, studies = settings.pop("atlases", []), settings.pop("studies", {})
    members_noise, spending = settings.pop("members_noise", {}), settings.pop("ledger", {})
    has_terms = settings.pop("one_set_of_terms", False)
    showed, suspended_at = settings.pop("showed_records", {}), settings.pop("suspended", {})
    new = validated(NewCollection, settings)
    prepare_without_upgrade(database)
    with database.write(alone=True) as connection:
        created = _microseconds(header["created"])
        collection_id = add_collection(connection, new, created, spending.get("question_key"))
        rows_of = partial(Rows, connection, collection_id=collection_id)
        dumped = spending | studies
        dumped["studies"] = [with_derived_columns(row) for row in studies.get("studies", ())]
        for table in (*_LEDGER, *_STUDIES):
            if own := [
                row | {"collection_id": collection_id} for row in dumped.get(table.name, ())
            ]:
                connection.execute(table.insert(), own)
        key_old_coverages(connection)
        if new.name != header["collection"]["name"]:  # a study's terms name its collection
            rows_of(tables.studies, closed=None).update(closed=now())
        others = {member["site"] for member in header["members"]} - {BUILT_IN_SITE}
        knows_a_member = any(sites.find_site(connection, site) for site in others)
        site_ids = {member["site"]: _admit(connection, member) for member in header["members"]}
        for member in header["members"]:
            site, noise = member["site"], members_noise.get(member["site"])
            rows_of(tables.members, site_id=site_ids[site]).add(
                disclosure=member["disclosure"],
                last_entry_id=member["last_entry_id"],
                noise=noise and noise_text(validated(Noise, noise)),
                showed_records_until=showed.get(site),
                suspended_disclosure=suspended_at.get(site),
            )
        suspended = Suspended()
        if knows_a_member and not keep_access:
            suspended = Suspended(suspend_members(connection, collection_id=collection_id))
        for item in stored_atlases:
            atlas = validated(Atlas, item["atlas"])
            stored = rows_of(tables.atlases, name=item["name"], site=item["site"])
            stored.add(regions=len(atlas.regions), atlas=atlas.model_dump_json())
        rows = ((collection_id, *_entry_values(item, site_ids, new)) for item in items)
        while block := list(itertools.islice(rows, ROWS_AT_ONCE)):
            insert_tuples(connection, tables.entries, block)
        if not has_terms:
            upgrade_import(connection, collection_id, "0018")
        upgrade_import(connection, collection_id, "0019")
        audit.record(connection, None, "import", new.name, site_ids.values())
        return new.name, rows_of(tables.entries).count(), suspended


def _items(connection: sa.Connection, collection: OpenCollection) -> Iterator[dict[str, Any]]:
    settings = {name: getattr(collection.row, name) for name in _SETTINGS}
    # Among the settings, so that a release that does not know them refuses the file whole.
    settings |= {name: part for name, part in _later_parts(connection, collection).items() if part}
    by_name = sorted(collection.members.values(), key=lambda member: member.site)
    yield {
        "format": FORMAT,
        "collection": settings | collection.options.model_dump(mode="json"),
        "created": as_time(collection.row.created),
        "members": [{name: getattr(m, name) for name in _MEMBER_FIELDS} for m in by_name],
    }
    for row in Rows(connection, tables.entries, collection_id=collection.id).stream():
        yield {
            "id": row.id,
            "site": collection.members[row.site_id].site,
            "name": row.name,
            "created": as_time(row.created),
            "updated": as_time(row.updated),
            "metadata": orjson.Fragment(row.metadata),
            "hash": orjson.Fragment(row.hash),
        }


def _later_parts(connection: sa.Connection, collection: OpenCollection) -> dict[str, Any]:
    """What the format's first release did not have."""
    rows_of = partial(Rows, connection, collection_id=collection.id)

    def dumped(parts: Iterable[sa.Table]) -> dict[str, Any]:
        found = {str(table.name): rows_of(table).all_without("collection_id") for table in parts}
        return {name: [*map(_as_dict, rows)] for name, rows in found.items() if rows}

    row, members, spending = collection.row, collection.members.values(), dumped(_LEDGER)
    noisy = sorted((m.site, m.noise) for m in members if m.noise)
    return {
        "atlases": [
            {"name": name, "site": site, "atlas": Atlas.model_validate_json(atlas).model_dump()}
            for name, site, atlas in rows_of(tables.atlases).all("name", "site", "atlas")
        ],
        "noise": row.new_members_noise and orjson.loads(row.new_members_noise),
        "fields": row.declared_fields and orjson.loads(row.declared_fields)["fields"],
        "members_noise": {site: orjson.loads(noise) for site, noise in noisy},
        "showed_records": {
            m.site: m.showed_records_until for m in members if m.showed_records_until
        },
        "suspended": {m.site: m.suspended_disclosure for m in members if m.suspended_disclosure},
        "ledger": spending and spending | {"question_key": row.question_key},
        "one_set_of_terms": True,
        "reciprocal": row.reciprocal,
        "studies": dumped(_STUDIES),
    }


def _as_dict(row: Row) -> dict[str, Any]:
    """SQLAlchemy's names are a subclass of `str`, which orjson refuses as keys."""
    return dict(zip(map(str, row._fields), row, strict=True))


def _entry_values(item: dict[str, Any], site_ids: dict[str, int], new: NewCollection) -> list[Any]:
    """The columns of an exported entry's row, after the collection's id."""
    entry = validated(Entry, {field: item[field] for field in Entry.model_fields})
    times = _microseconds(item["created"]), _microseconds(item["updated"])
    return [item["id"], site_ids[item["site"]], 0, *times, *encode(entry, new)]


def _admit(connection: sa.Connection, member: dict[str, Any]) -> int:
    """Finds or adds a member's site, reserves its block of ids, and returns the site's id."""
    name, contact = member["site"], member["contact"]
    site = sites.find_site(connection, name) or sites.add_site(connection, name, contact)
    # A namesake would be handed another institution's records.
    if site.contact != contact and name != BUILT_IN_SITE:
        raise ConflictError(
            f"The site {name!r} has the contact {site.contact!r} here and {contact!r} in the "
            "file. If it is the same institution, make the contacts agree and import again."
        )
    next_block = member["last_entry_id"] // IDS_PER_MEMBER + 1
    behind = installation.update().where(installation.c.next_id_block < next_block)
    connection.execute(behind.values(next_id_block=next_block))
    return int(site.id)


def _microseconds(text: str) -> int:
    return as_microseconds(datetime.fromisoformat(text))
