"""Moves one collection between services, with its members, ids and times.

These open the database itself and copy every site's records, so they are for the operator.
"""

import itertools
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson
import sqlalchemy as sa

from nethash.catalog import atlases, sites
from nethash.catalog.access import audit
from nethash.catalog.access.membership import OpenCollection, find_collection, noise_text
from nethash.catalog.collections import add_collection
from nethash.catalog.operating.bootstrap import prepare_without_upgrade
from nethash.catalog.operating.suspension import Suspended, suspend_members
from nethash.catalog.responses import key_old_coverages
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.catalog.writing import encode
from nethash.hashing.entry import Entry
from nethash.messages.administration import NewCollection
from nethash.messages.noise import Noise
from nethash.networks.systems.atlas import Atlas
from nethash.store import backup, entry_rows, ledger, study_rows
from nethash.store.database import Database
from nethash.store.migrate import current_revision, require_migrated, upgrade_import
from nethash.store.tables import IDS_PER_MEMBER, as_microseconds, as_time, installation, members
from nethash.support.errors import ConflictError, NotFoundError
from nethash.support.models import validated
from nethash.support.sealed_files import Identity, Recipient, read_sealed, write_sealed

FORMAT = "nethash-collection/1"
_SETTINGS = ("name", "description", "accept_networks", "minimum_cell_size")
_MEMBER_FIELDS = ("site", "contact", "disclosure", "last_entry_id")
ROWS_AT_ONCE = 5_000


def export_collection(
    database: Database,
    name: str,
    path: Path,
    recipients: Sequence[Recipient] = (),
    *,
    unencrypted: bool = False,
) -> int:
    """Returns the number of entries."""
    with database.read() as connection:
        if current_revision(connection) is None:
            raise NotFoundError(f"{database} is empty, so it has no collection. Check its URL.")
    require_migrated(database)
    with database.read(snapshot=True) as connection:
        collection = find_collection(connection, name)
        if collection is None:
            raise NotFoundError(f"{database} has no collection {name!r}. Check both names.")
        write_sealed(path, _items(connection, collection), recipients, unencrypted=unencrypted)
        count = entry_rows.count(connection, collection.id)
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
    settings = header["collection"] | ({"name": name} if name else {})
    stored_atlases, studies = settings.pop("atlases", []), settings.pop("studies", {})
    members_noise, spending = settings.pop("members_noise", {}), settings.pop("ledger", {})
    has_terms = settings.pop("one_set_of_terms", False)
    by_column = {
        "showed_records_until": settings.pop("showed_records", {}),
        "suspended_disclosure": settings.pop("suspended", {}),
    }
    new = validated(NewCollection, settings)
    prepare_without_upgrade(database)
    with database.write(alone=True) as connection:
        collection_id = add_collection(
            connection, new, _microseconds(header["created"]), spending.get("question_key")
        )
        backup.load(connection, collection_id, ledger.TABLES, spending)
        study_rows.load(connection, collection_id, studies)
        key_old_coverages(connection)
        if new.name != header["collection"]["name"]:  # a study's terms name its collection
            study_rows.close_all(connection, collection_id)
        others = {member["site"] for member in header["members"]} - {BUILT_IN_SITE}
        knows_a_member = any(sites.find_site(connection, site) for site in others)
        site_ids = {
            member["site"]: _admit(
                connection, collection_id, member, members_noise.get(member["site"])
            )
            for member in header["members"]
        }
        own = members.update().filter_by(collection_id=collection_id)
        for column, by_site in by_column.items():
            for site, value in by_site.items():
                connection.execute(own.filter_by(site_id=site_ids[site]).values({column: value}))
        suspended = Suspended()
        if knows_a_member and not keep_access:
            suspended = Suspended(suspend_members(connection, collection_id=collection_id))
        for item in stored_atlases:
            atlas = validated(Atlas, item["atlas"])
            atlases.add_atlas(connection, collection_id, item["name"], item["site"], atlas)
        rows = (
            (
                *(collection_id, item["id"], site_ids[item["site"]], 0),
                *(_microseconds(item[stamp]) for stamp in ("created", "updated")),
                *encode(
                    validated(Entry, {field: item[field] for field in Entry.model_fields}), new
                ),
            )
            for item in items
        )
        while block := list(itertools.islice(rows, ROWS_AT_ONCE)):
            entry_rows.insert(connection, block)
        if not has_terms:
            upgrade_import(connection, collection_id, "0018")
        upgrade_import(connection, collection_id, "0019")
        audit.record(connection, None, "import", new.name, site_ids.values())
        return new.name, entry_rows.count(connection, collection_id), suspended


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
    for row in entry_rows.all_of(connection, collection.id):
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
    row, spending = collection.row, backup.dump(connection, collection.id, ledger.TABLES)
    noisy = sorted((m.site, m.noise) for m in collection.members.values() if m.noise)
    return {
        "atlases": [
            {
                "name": stored.name,
                "site": stored.site,
                "atlas": atlases.require_atlas(connection, collection, stored.name).model_dump(),
            }
            for stored in atlases.summaries(connection, collection.id)
        ],
        "noise": row.new_members_noise and orjson.loads(row.new_members_noise),
        "fields": row.declared_fields and orjson.loads(row.declared_fields)["fields"],
        "members_noise": {site: orjson.loads(noise) for site, noise in noisy},
        "showed_records": {
            m.site: m.showed_records_until
            for m in collection.members.values()
            if m.showed_records_until
        },
        "suspended": {
            site: collection.members[s].suspended_disclosure
            for s, site in collection.suspended.items()
        },
        "ledger": spending and spending | {"question_key": row.question_key},
        "one_set_of_terms": True,
        "reciprocal": row.reciprocal,
        "studies": backup.dump(connection, collection.id, study_rows.TABLES),
    }


def _admit(
    connection: sa.Connection, collection_id: int, member: dict[str, Any], noise: Any
) -> int:
    name, contact = member["site"], member["contact"]
    site = sites.find_site(connection, name) or sites.add_site(connection, name, contact)
    # A namesake would be handed another institution's records.
    if site.contact != contact and name != BUILT_IN_SITE:
        raise ConflictError(
            f"The site {name!r} has the contact {site.contact!r} here and {contact!r} in the "
            "file. If it is the same institution, make the contacts agree and import again."
        )
    kept = {field: member[field] for field in ("disclosure", "last_entry_id")}
    kept["noise"] = noise and noise_text(validated(Noise, noise))
    connection.execute(
        members.insert().values(collection_id=collection_id, site_id=site.id, **kept)
    )
    next_block = member["last_entry_id"] // IDS_PER_MEMBER + 1
    behind = installation.update().where(installation.c.next_id_block < next_block)
    connection.execute(behind.values(next_id_block=next_block))
    return int(site.id)


def _microseconds(text: str) -> int:
    return as_microseconds(datetime.fromisoformat(text))
