"""Tables as sealed files: a backup of the service, an export of one collection, old audit events.

These open the database itself and copy every site's records, so they are for the operator.
A backup names its schema. Restoring builds that schema, fills it and then migrates, so a backup
opens in every later release.
"""

import base64
import itertools
import warnings
from array import array
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.membership import OpenCollection, find_collection, noise_text
from nethash.catalog.collections import add_collection
from nethash.catalog.operating.bootstrap import new_service_id, prepare_without_upgrade
from nethash.catalog.responses import key_old_coverages
from nethash.catalog.sites import BUILT_IN_SITE, add_site, find_site, live_keys
from nethash.catalog.studies import with_derived_columns
from nethash.catalog.writing import encode
from nethash.hashing.entry import Entry
from nethash.messages.administration import NewCollection
from nethash.messages.noise import Noise
from nethash.networks.systems.atlas import Atlas
from nethash.store import event_rows, tables
from nethash.store.database import Database, DatabaseDownError
from nethash.store.migrate import (
    check_known,
    current_revision,
    migrate,
    require_migrated,
    upgrade,
    upgrade_import,
)
from nethash.store.rows import ROWS_AT_ONCE, Row, Rows, insert_tuples
from nethash.store.tables import (
    IDS_PER_MEMBER,
    as_microseconds,
    as_time,
    collections,
    installation,
    keys,
    members,
    now,
    peers,
    sites,
)
from nethash.support.choices import AuditAction
from nethash.support.errors import ConflictError, InputError, NotFoundError
from nethash.support.models import validated
from nethash.support.sealed_files import (
    Identity,
    NewFile,
    new_identity,
    read_sealed,
    write_sealed,
)

_BACKUP, _EXPORT, _ARCHIVE = "nethash-backup/1", "nethash-collection/1", "nethash-audit/1"
_ARCHIVING: AuditAction = "archive-audit"
_DELETED_AT_ONCE = 5_000  # requests wait meanwhile
_SETTINGS = ("name", "description", "accept_networks", "minimum_cell_size")
_MEMBER_FIELDS = ("site", "contact", "disclosure", "last_entry_id")
_LEDGER = tables.allowances, tables.noisy_answers, tables.departures, tables.cases
_STUDIES = tables.studies, tables.responses, tables.coverages


class Suspended(NamedTuple):
    members: Sequence[Row] = ()
    keys: Sequence[Row] = ()
    peers: Sequence[Row] = ()


def suspend_all(connection: sa.Connection) -> Suspended:
    """Sign-ins end instead, since people can sign in again."""
    signed_in = keys.c.account.is_not(None), keys.c.revoked.is_(None), keys.c.expires > now()
    connection.execute(keys.update().where(*signed_in).values(revoked=now()))
    for table in (keys, peers):
        Rows(connection, table).update(suspended=now())
    named = sa.select(collections.c.name.label("collection"), peers.c.name).join(peers)
    suspended_peers = list(connection.execute(named.order_by(collections.c.name, peers.c.name)))
    return Suspended(suspend_members(connection), live_keys(connection), suspended_peers)


def suspend_members(connection: sa.Connection, **equal: int) -> list[Row]:
    """Sets `disclosure` too, which is all that the view `open_entries` goes by."""
    before = sa.func.coalesce(members.c.suspended_disclosure, members.c.disclosure)
    Rows(connection, members, **equal).update(suspended_disclosure=before, disclosure="counts")
    named = sa.select(members, collections.c.name.label("collection"), sites.c.name.label("site"))
    chosen = named.select_from(members).filter_by(**equal).join(collections).join(sites)
    return list(connection.execute(chosen.order_by(collections.c.name, sites.c.name)))


def back_up(database: Database, to: NewFile) -> None:
    """Writes a consistent copy, also while servers write."""
    with database.read(snapshot=True) as connection:
        revision = current_revision(connection)
        if revision is None:
            raise InputError(f"{database} is empty, so there is nothing to back up. Check its URL.")
        items = itertools.chain([{"format": _BACKUP, "schema": revision}], _backed_up(connection))
        write_sealed(to, items)
    try:
        with database.write() as connection:
            _tell_every_site(connection, "backup")
    except (DatabaseDownError, sa.exc.DBAPIError):
        # A full or read-only database is the one that most needs its backup.
        message = "The backup is whole, but is not in the audit log: the database takes no writes."
        warnings.warn(message, stacklevel=1)


def restore(
    database: Database,
    path: Path,
    identities: Sequence[Identity] = (),
    *,
    keep_access: bool = False,
) -> tuple[datetime, Suspended]:
    """Returns the time after which everything is undone, and what must now be confirmed."""
    items = read_sealed(path, _BACKUP, identities)
    revision = next(items)["schema"]
    check_known(revision, "backup")
    with database.write(alone=True) as connection:
        if current_revision(connection) is not None:
            raise ConflictError(f"{database} is in use. Restore into a new, empty database.")
        upgrade(connection, revision)
        by_name = {table.name: table for table in _tables(connection)}
        for name, group in itertools.groupby(items, key=lambda item: item["table"]):
            _fill(connection, by_name[name], (item["row"] for item in group))
        upgrade(connection, "head")

        events = event_rows.newest(connection, 1, None)
        last = as_time(events[0].time if events else now())
        Rows(connection, tables.invitations).delete()  # one may have been used since the backup
        key_old_coverages(connection)
        suspended = Suspended()
        warning = "Keys that were revoked after that time work again: revoke them once more."
        if not keep_access:
            suspended = suspend_all(connection)
            warning = "Keys, peers and each site's disclosure are suspended until confirmed."
            # The id names the admin key's file, and a trial must not overwrite the original's.
            Rows(connection, tables.installation).update(id=new_service_id())
        warning += " Allowances are rewound, so what was spent since is not counted."
        _tell_every_site(connection, "restore", undone_after=last, warning=warning)
    migrate(database)
    return last, suspended


def _tell_every_site(connection: sa.Connection, action: AuditAction, **details: Any) -> None:
    everyone = Rows(connection, sites).column("id")
    audit.record(connection, None, action, None, everyone, **details)


def _backed_up(connection: sa.Connection) -> Iterator[dict[str, Any]]:
    for table in _tables(connection):
        names, binary = [str(column.name) for column in table.c], _binary_columns(table)
        for values in Rows(connection, table).stream():
            row = dict(zip(names, values, strict=True))
            row |= {name: row[name] and base64.b64encode(row[name]).decode() for name in binary}
            yield {"table": str(table.name), "row": row}


def _tables(connection: sa.Connection) -> list[sa.Table]:
    """Ours, as they are in this database, each after those that it refers to."""
    found = sa.MetaData()
    found.reflect(connection)
    return [table for table in found.sorted_tables if table.name in tables.NAMES_IN_ANY_RELEASE]


def _binary_columns(table: sa.Table) -> list[str]:
    return [column.name for column in table.c if column.type.python_type is bytes]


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


def archive_events(database: Database, before: datetime, to: NewFile) -> int:
    """Deletes only what it has read back from the file. Earlier archivings stay in the log."""
    prepare_without_upgrade(database)
    reading_back = new_identity()  # the operator's private key is elsewhere
    events = event_rows.older_than(database, before, except_action=_ARCHIVING)
    items = itertools.chain([{"format": _ARCHIVE}], events)
    readers = [*to.recipients, reading_back.to_public()] if to.recipients else []
    write_sealed(to._replace(recipients=readers), items)
    saved = itertools.islice(read_sealed(to.path, _ARCHIVE, [reading_back]), 1, None)
    ids = array("q", (event["id"] for event in saved))
    with database.write() as connection:
        _tell_every_site(connection, _ARCHIVING, before=before, file=to.path.name)
    for start in range(0, len(ids), _DELETED_AT_ONCE):
        with database.write(alone=True) as connection:
            event_rows.remove(connection, ids[start : start + _DELETED_AT_ONCE].tolist())
    return len(ids)


def export_collection(database: Database, name: str, to: NewFile) -> int:
    """Returns the number of entries."""
    if require_migrated(database) is None:
        raise NotFoundError(f"{database} is empty, so it has no collection. Check its URL.")
    with database.read(snapshot=True) as connection:
        collection = find_collection(connection, name)
        if collection is None:
            raise NotFoundError(f"{database} has no collection {name!r}. Check both names.")
        write_sealed(to, _exported(connection, collection))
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
    items = read_sealed(path, _EXPORT, identities)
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
            own = (row | {"collection_id": collection_id} for row in dumped.get(table.name, ()))
            _fill(connection, table, own)
        key_old_coverages(connection)
        if new.name != header["collection"]["name"]:  # a study's terms name its collection
            rows_of(tables.studies, closed=None).update(closed=now())
        others = {member["site"] for member in header["members"]} - {BUILT_IN_SITE}
        knows_a_member = any(find_site(connection, site) for site in others)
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


def _exported(connection: sa.Connection, collection: OpenCollection) -> Iterator[dict[str, Any]]:
    settings = {name: getattr(collection.row, name) for name in _SETTINGS}
    # Among the settings, so that a release that does not know them refuses the file whole.
    settings |= {name: part for name, part in _later_parts(connection, collection).items() if part}
    by_name = sorted(collection.members.values(), key=lambda member: member.site)
    yield {
        "format": _EXPORT,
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

    row, everyone, spending = collection.row, collection.members.values(), dumped(_LEDGER)
    noisy = sorted((m.site, m.noise) for m in everyone if m.noise)
    return {
        "atlases": [
            {"name": name, "site": site, "atlas": Atlas.model_validate_json(atlas).model_dump()}
            for name, site, atlas in rows_of(tables.atlases).all("name", "site", "atlas")
        ],
        "noise": row.new_members_noise and orjson.loads(row.new_members_noise),
        "fields": row.declared_fields and orjson.loads(row.declared_fields)["fields"],
        "members_noise": {site: orjson.loads(noise) for site, noise in noisy},
        "showed_records": {
            m.site: m.showed_records_until for m in everyone if m.showed_records_until
        },
        "suspended": {m.site: m.suspended_disclosure for m in everyone if m.suspended_disclosure},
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
    site = find_site(connection, name) or add_site(connection, name, contact)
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
