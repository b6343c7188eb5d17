"""A site stores, changes and deletes its own entries."""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import orjson

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import (
    ConnectedCollection,
    OpenCollection,
    changing,
    collection_names,
    lock_collection,
    reading,
)
from nethash.catalog.access.view import View, stored_entry, viewing
from nethash.catalog.responses import withdraw_responses
from nethash.catalog.settings import Settings
from nethash.catalog.sites import require_site
from nethash.entries.people import labelled_as
from nethash.hashing.entry import Entry
from nethash.hashing.model import HashOptions, NetworkHash, Profile
from nethash.inference.columns import numbers_of
from nethash.inference.subjects.features import packed
from nethash.messages.administration import Withdrawn
from nethash.messages.entries import (
    Batch,
    BatchReceipt,
    Deleted,
    DeletedEntry,
    Deletion,
    EntryChange,
    Outcome,
    Receipt,
    StoredEntry,
)
from nethash.messages.fields import PERSON, PERSON_FIELDS, conformed, first_stray
from nethash.networks.systems.atlas import check_systems
from nethash.store import tables, versions
from nethash.store.rows import Row, Rows, insert_tuples
from nethash.store.tables import now
from nethash.support.arrays import smallest
from nethash.support.choices import AuditAction
from nethash.support.errors import ConflictError, ForbiddenError, InputError, NotFoundError
from nethash.support.words import counted, listed

_SHOW_A_FIELDS_KIND = 200  # entries


class Encoded(NamedTuple):
    """An entry as the last columns of its row."""

    name: str
    metadata: str
    numbers: bytes
    hash: str
    systems: str | None
    blocks: bytes | None
    contrast: float | None


def encode(entry: Entry, options: HashOptions) -> Encoded:
    hash = entry.hash
    hash.check_fits(options.motifs, options.recipe, "the collection")
    if len(hash.motifs) > len(options.motifs):
        raise InputError(
            f"The hash has more motifs than the collection's {listed(options.motifs)}. Drop the "
            "others with NetworkHash.select; nethash push does so.",
            reason="hash-does-not-fit",
        )
    numbers = numbers_of(hash, options.motifs)
    if profile := hash.profile:
        check_systems(profile.systems, options.systems)
    return Encoded(
        entry.name,
        orjson.dumps(entry.metadata).decode(),
        struct.pack(f"<{len(numbers)}d", *numbers),
        hash.model_dump_json(),
        ":".join(profile.systems) if profile else None,
        packed(profile) if profile else None,
        profile.within_systems() if profile else None,
    )


def _differences(row: Row, entry: Encoded) -> list[str]:
    """What differs, in words."""
    fields = [] if row.metadata == entry.metadata else _differing_fields(row, entry)
    return [f"the field {field}" for field in fields] + _hash_differences(row, entry)


def _differing_fields(row: Row, entry: Encoded) -> list[str]:
    old, new = orjson.loads(row.metadata), orjson.loads(entry.metadata)
    return [f for f in old | new if not (f in old and f in new and _is_equal(old[f], new[f]))]


def _is_equal(old: Any, new: Any) -> bool:
    """14.0 is 14, but true is not 1."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_is_equal(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_equal, old, new))
    return bool(old == new) and isinstance(old, bool) == isinstance(new, bool)


def _hash_differences(row: Row, entry: Encoded) -> list[str]:
    """Hashing a file again, on another machine, can change the last digits and nothing more."""
    if row.hash == entry.hash:
        return []
    old, new = (NetworkHash.model_validate_json(side.hash) for side in (row, entry))
    names = list(old.motifs)
    pairs = zip(numbers_of(old, names), numbers_of(new, names), strict=True)
    is_same_network = (
        (old.nodes, old.observations, old.sampling) == (new.nodes, new.observations, new.sampling)
        and math.isclose(old.density, new.density)
        and all(math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12) for a, b in pairs)
    )
    if not is_same_network:
        return ["the network"]
    return [] if _same_profile(old.profile, new.profile) else ["the profile"]


def _person_change(row: Row, entry: Encoded) -> Literal["gained", "lost"] | None:
    """Says whether an entry differs from its row only by having the field `person`, or lacking it.

    `push` adds that field once it knows of repeated scans, and must stay safe to run again.
    """
    old, new = orjson.loads(row.metadata), orjson.loads(entry.metadata)
    if (PERSON in old) == (PERSON in new):
        return None
    if {*_differing_fields(row, entry)} - {*PERSON_FIELDS} or _hash_differences(row, entry):
        return None
    return "gained" if PERSON in new else "lost"


def _same_profile(old: Profile | None, new: Profile | None) -> bool:
    if old is None or new is None:
        return old is new
    if (old.systems, old.sizes) != (new.systems, new.sizes):
        return False
    blocks = np.array(old.blocks, float), np.array(new.blocks, float)
    return bool(np.allclose(*blocks, rtol=1e-9, atol=1e-12, equal_nan=True))


def _with_stored_fields(
    row: Row, entry: Encoded, keep_metadata: bool, settings: Settings
) -> Encoded:
    """What replaces a row. A person's label alone is not new metadata, since `push` adds it."""
    given = orjson.loads(entry.metadata)
    if given.keys() - {*PERSON_FIELDS} and not keep_metadata:
        return entry
    metadata = orjson.loads(row.metadata) | given
    text = orjson.dumps(metadata).decode()
    _check_metadata(metadata, text, settings)
    return entry._replace(metadata=text)


def store(caller: Caller, name: str, new: Batch) -> BatchReceipt:
    """Stores all of the entries, or none."""
    caller.settings.check(len(new.entries), "entries", "max_batch", "Send smaller batches.")
    with reading(caller, name) as before:
        before.membership_of(caller)
    encoded = _encode_all(new.entries, before, caller.settings)  # outside the lock
    _refuse_strays(caller, before, {e.name: e.metadata for e in new.entries})

    with changing(caller, name) as collection:
        collection.require_unchanged_since(before)
        receipts = _write(collection, encoded, new)
        actions: dict[str, AuditAction] = {"created": "store", "replaced": "replace"}
        for status, action in actions.items():
            if ids := [receipt.id for receipt in receipts.values() if receipt.status == status]:
                collection.record(action, ids=audit.id_ranges(ids))
    totals = Counter(receipt.status for receipt in receipts.values())
    by_outcome = {outcome: totals[outcome] for outcome in get_args(Outcome)}
    return BatchReceipt(**by_outcome, entries=[receipts[entry.name] for entry in new.entries])


def _refuse_strays(
    caller: Caller, collection: OpenCollection, metadata: dict[str, dict[str, Any]]
) -> None:
    """Judges by these entries and by some visible ones, so a refusal shows no hidden entry."""

    def stored() -> list[dict[str, Any]]:
        with viewing(caller, collection.name, "read", always=False) as view:
            ids = view.records.ids
            latest = smallest(-ids, view.visible(), _SHOW_A_FIELDS_KIND, ids)
            return [view.records.metadata[position] for position in latest.tolist()]

    if stray := first_stray([*metadata.values()], collection.fields, stored):
        position, field, fault = stray
        raise InputError(
            f"The {field} of {[*metadata][position]} {fault}. Correct it or leave it out. To keep "
            "it, declare the field as a category, or as a number with limits.",
            reason="metadata-do-not-fit",
        )


def update_entry(caller: Caller, name: str, entry: int | str, change: EntryChange) -> StoredEntry:
    """`entry` is an id, or the exact name of one of the site's own."""
    with viewing(caller, name, "change", always=False) as view:
        entry_id = entry if isinstance(entry, int) else _ids_named(view, [entry])[0]
        own, before = _require_own(view, entry_id), view.collection
    _refuse_strays(caller, before, {own.name: change.metadata or {}})
    with changing(caller, name) as collection:
        (row,) = _own_rows(collection, [entry_id])
        changed = conformed(collection.fields, change.metadata or {})
        metadata = orjson.loads(row.metadata) | changed
        for field, value in changed.items():
            if value is None:
                del metadata[field]
        text, new_name = orjson.dumps(metadata).decode(), change.name or row.name
        _check_metadata(metadata, text, caller.settings)
        if new_name != row.name and _own(collection, name=new_name).first():
            raise ConflictError(
                f"{caller.site} has another entry named {new_name!r}. Choose another.",
                reason="name-taken",
            )
        stored = collection.rows(tables.entries, id=entry_id)
        stored.update(name=new_name, metadata=text, revision=collection.row.revision, updated=now())
        collection.record("change", ids=audit.id_ranges([entry_id]))
        return stored_entry(stored.one(), caller.site)


def delete_entries(caller: Caller, name: str, deletion: Deletion) -> Deleted:
    """Deletes all of them, or none."""
    given = len(deletion.ids) + len(deletion.names)
    caller.settings.check(given, "entries", "max_batch", "Delete fewer at once.")
    with viewing(caller, name, "delete", always=False) as view:
        ids = _ids_to_delete(view, deletion)
    opening = reading if deletion.dry_run else changing
    with opening(caller, name) as collection:
        rows, revision = _own_rows(collection, ids), collection.row.revision
        if not deletion.dry_run:
            for entry_id in ids:
                stored = collection.rows(tables.entries, id=entry_id)
                versions.delete_entries(collection.connection, revision, stored)
            collection.record("delete", ids=audit.id_ranges(ids))
    done = "Would delete" if deletion.dry_run else "Deleted"
    return Deleted(
        entries=[DeletedEntry(id=row.id, name=row.name) for row in rows],
        summary=f"{done} {counted(len(rows), 'entry', 'entries')}. A file that remains in your "
        "folder is stored again by the next push, so remove that too.",
    )


def _ids_to_delete(view: View, deletion: Deletion) -> list[int]:
    records, ids = view.records, {*deletion.ids, *_ids_named(view, deletion.names)}
    own = view.visible() & (records.sites == view.caller.site_id)
    for entry_id in np.setdiff1d(deletion.ids, records.ids[own]).tolist():
        _require_own(view, entry_id)
    if deletion.person:
        if not len(scans := labelled_as(records, own, deletion.person, deletion.person_field)):
            raise NotFoundError(
                f"{view.own_site} has no scan of the person {deletion.person}, so nothing was "
                "deleted. Give the label as it is stored, which may be a pseudonym, and perhaps "
                f"its field with `person_field`.",
                reason="no-entry",
            )
        ids.update(records.ids[scans].tolist())
    if not ids:
        raise InputError(
            "Nothing is named to delete. Give entries or a person.", reason="bad-field"
        )
    return sorted(ids)


def _ids_named(view: View, names: Sequence[str]) -> list[int]:
    with reading(view.caller, view.collection.name) as collection:
        ids = {row.name: row.id for row in _own(collection).among("name", names)}
    if absent := [name for name in names if name not in ids]:
        raise NotFoundError(
            f"{view.own_site} has no entry named {listed(absent, 5)}, so nothing was changed. Give "
            "the whole name, in its case.",
            reason="no-entry",
        )
    return list(ids.values())


def withdraw(caller: Caller, site: str, only: str | None) -> Withdrawn:
    """Deletes all that a site has stored, in one collection or in every one, at once."""
    caller.require_authority_over(site)
    withdrawn = Withdrawn(deleted=0)
    with caller.write() as connection:
        site_id = require_site(connection, site).id
        for name in [only] if only else collection_names(connection, site_id):
            collection = lock_collection(connection, caller, name)
            own = collection.rows(tables.entries, site_id=site_id)
            count = versions.delete_entries(connection, collection.row.revision, own)
            collection.record("withdraw", [site_id], site=site, deleted=count)
            withdrawn.deleted += count
            withdrawn.summaries += withdraw_responses(collection, site)
    return withdrawn


def _encode_all(
    entries: Sequence[Entry], collection: OpenCollection, settings: Settings
) -> dict[str, Encoded]:
    encoded: dict[str, Encoded] = {}
    options, fields = collection.options, collection.fields
    for position, entry in enumerate(entries):
        try:
            declared = {"metadata": conformed(fields, entry.metadata)}
            row = encode(entry.model_copy(update=declared) if fields else entry, options)
            _check_metadata(entry.metadata, row.metadata, settings)
            if encoded.setdefault(entry.name, row) != row:
                raise InputError("An earlier, different entry has this name. Rename one of them.")
        except InputError as error:
            raise error.at(f"entries.{position} ({entry.name})") from None
    return encoded


def _write(
    collection: ConnectedCollection, encoded: dict[str, Encoded], new: Batch
) -> dict[str, Receipt]:
    """A receipt for each name."""
    caller = collection.caller
    last_id = collection.membership_of(caller).last_entry_id
    existing = {row.name: row for row in _own(collection).among("name", list(encoded))}
    if new.replace:
        encoded = encoded | {
            name: _with_stored_fields(row, encoded[name], new.keep_metadata, caller.settings)
            for name, row in existing.items()
        }
    changed = [name for name, row in existing.items() if _differences(row, encoded[name])]
    if not new.replace:
        changes = {name: _person_change(existing[name], encoded[name]) for name in changed}
        if differing := [name for name in changed if not changes[name]]:
            parts = {p: None for n in differing for p in _differences(existing[n], encoded[n])}
            raise ConflictError(
                f"{caller.site} has stored a different entry under the name "
                f"{listed(differing, 5)}. What differs: {listed([*parts])}. Use another name, or "
                "set replace to overwrite it.",
                reason="entry-differs",
            )
        changed = [name for name in changed if changes[name] == "gained"]
    revision, time = collection.row.revision, now()
    receipts = {
        name: Receipt(id=row.id, name=name, status="unchanged") for name, row in existing.items()
    }
    for name in changed:
        receipts[name].status = "replaced"
        stored = collection.rows(tables.entries, id=existing[name].id)
        stored.update(**encoded[name]._asdict(), revision=revision, updated=time)

    rows, collection_id = [], collection.id
    for name, entry in encoded.items():
        if name not in existing:
            last_id += 1
            receipts[name] = Receipt(id=last_id, name=name, status="created")
            rows.append((collection_id, last_id, caller.site_id, revision, time, time, *entry))
    insert_tuples(collection.connection, tables.entries, rows)
    collection.rows(tables.members, site_id=caller.site_id).update(last_entry_id=last_id)
    return receipts


def _check_metadata(metadata: dict[str, Any], text: str, settings: Settings) -> None:
    size = len(text) if text.isascii() else len(text.encode())
    settings.check(size, "bytes of metadata", "max_metadata_bytes", "Keep only what filters need.")
    if text.count("{") + text.count("[") > settings.max_metadata_depth:
        settings.check(_depth(metadata), "levels of metadata", "max_metadata_depth", "Flatten it.")


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _require_own(view: View, entry_id: int) -> StoredEntry:
    """Through a view, so that the refusal does not show that a hidden entry exists."""
    entry = view.entry(entry_id)
    if entry.site != view.own_site:
        raise ForbiddenError(
            f"Entry {entry_id} belongs to {entry.site}. Ask that site to change it.",
            reason="not-yours",
        )
    return entry


def _own(collection: ConnectedCollection, **equal: Any) -> Rows:
    return collection.rows(tables.entries, site_id=collection.caller.site_id, **equal)


def _own_rows(collection: ConnectedCollection, ids: Sequence[int]) -> list[Row]:
    # By id alone, so that the database goes by the primary key.
    rows = sorted(collection.rows(tables.entries).among("id", ids), key=lambda row: row.id)
    own = {row.id for row in rows if row.site_id == collection.caller.site_id}
    if gone := sorted({*ids} - own):
        raise NotFoundError(
            f"Entry {gone[0]} was deleted meanwhile. List the entries again.", reason="no-entry"
        )
    return rows
