"""Raw networks, which are hashed and then discarded, and the atlases that give them profiles."""

from typing import Any

from nethash.catalog import writing
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import ConnectedCollection, changing, reading
from nethash.catalog.access.view import viewing
from nethash.hashing.pipeline import Job, wrong_order
from nethash.messages.administration import AtlasSummary
from nethash.messages.entries import Batch, FileHashes, NotedEntry, NotedHash, RefusedPart, Upload
from nethash.messages.fields import Fields
from nethash.networks.options import ReadOptions
from nethash.networks.reading import File
from nethash.networks.systems.atlas import Atlas, check_systems
from nethash.networks.systems.known import known_atlas, respelled
from nethash.networks.systems.matching import NO_SYSTEMS, Recognition, atlas_advice
from nethash.store.tables import atlases
from nethash.support.errors import (
    ConflictError,
    ForbiddenError,
    InputError,
    LimitError,
    NotFoundError,
)
from nethash.support.models import validated
from nethash.support.words import listed, spell_options

_MOST_ATLASES = 200


def put_atlas(caller: Caller, collection_name: str, name: str, atlas: Atlas) -> AtlasSummary:
    with changing(caller, collection_name) as collection:
        atlas = respelled(atlas, collection.options.systems)
        check_systems(atlas.systems, collection.options.systems)
        _remove(collection, name)
        if collection.rows(atlases).count() >= _MOST_ATLASES:
            raise LimitError(f"A collection keeps up to {_MOST_ATLASES} atlases. Delete one.")
        summary = AtlasSummary(name=name, site=caller.site, regions=len(atlas.regions))
        collection.rows(atlases).add(**dict(summary), atlas=atlas.model_dump_json())
        collection.announce("put-atlas", atlas=name)  # members' next hashes may be made with it
    return summary


def get_atlas(caller: Caller, collection_name: str, name: str) -> Atlas:
    """Returns the stored atlas of this name, or else the built-in one."""
    with reading(caller, collection_name) as collection:
        if stored := collection.rows(atlases, name=name).first():
            return Atlas.model_validate_json(stored.atlas)
        if atlas := known_atlas(name):
            return respelled(atlas, collection.options.systems)
        raise _absence(collection, name)


def delete_atlas(caller: Caller, collection_name: str, name: str) -> None:
    with changing(caller, collection_name) as collection:
        if not _remove(collection, name):
            raise _absence(collection, name)
        collection.announce("delete-atlas", atlas=name)


def _absence(collection: ConnectedCollection, name: str) -> NotFoundError:
    stored = listed([atlas.name for atlas in summaries(collection)]) or "none"
    return NotFoundError(
        f"{collection.name} has no atlas {name!r}; it has: {stored}. Store one with nethash "
        "atlases put, or use one that nethash atlases known lists.",
        reason="no-atlas",
    )


def summaries(collection: ConnectedCollection) -> list[AtlasSummary]:
    rows = collection.rows(atlases).all("name", "site", "regions")
    return [AtlasSummary(**row._asdict()) for row in rows]


def _remove(collection: ConnectedCollection, name: str) -> int:
    named, caller = collection.rows(atlases, name=name), collection.caller
    if (stored := named.first()) and stored.site != caller.site and not caller.is_admin:
        raise ForbiddenError(
            f"The atlas {name!r} belongs to {stored.site}. Use another name, or ask it.",
            reason="not-yours",
        )
    return named.delete()


def admit(
    caller: Caller,
    name: str,
    read: ReadOptions,
    seed: int,
    atlas_name: str | None,
    *,
    storing: bool,
) -> Job:
    """Checked before the body is read, so a refused network is never taken in."""
    with reading(caller, name) as collection:
        stored = [atlas.name for atlas in summaries(collection)]
    is_declined = atlas_name == NO_SYSTEMS and NO_SYSTEMS not in stored
    atlas = get_atlas(caller, name, atlas_name) if atlas_name and not is_declined else None
    if storing:
        collection.membership_of(caller)
    if not collection.row.accept_networks:
        raise ForbiddenError(
            f"{name} accepts no raw networks. Hash the network at your site, with nethash push or "
            "nethash hash, and send the hash.",
            reason="raw-networks-refused",
        )
    recognition: Recognition | None = None
    if collection.options.systems and not atlas_name:
        recognition = "use"
    return Job(collection.options, read, seed, caller.settings.size_limits(), atlas, recognition)


def require_profiles(caller: Caller, name: str, file: FileHashes) -> None:
    """Where scans are compared by their systems, one without a profile would be left out."""
    if not (sizes := [found.hash.nodes for found in file.hashes if not found.hash.profile]):
        return
    with reading(caller, name) as collection:
        atlases = summaries(collection)
    if collection.options.systems or atlases:
        stored = [(atlas.name, atlas.regions, atlas.site == caller.site) for atlas in atlases]
        raise InputError(
            f"Not stored, since {name} uses systems and there is no profile for {len(sizes):,} of "
            f"the scans. {_for_uploads(atlas_advice(stored, set(sizes)))}",
            reason="no-profile",
        )


def hash_file(caller: Caller, job: Job, file: File, pool: bool) -> FileHashes:
    results = caller.catalog.hashing.hash(job, file, pool, caller.if_leaving)
    if job.recognition and (fault := wrong_order([r.order_fit for r in results if r.order_fit])):
        raise InputError(_for_uploads(fault), reason="unusable-network")
    failures = [(result.part, result.error) for result in results if result.error]
    for note in (note for result in results for note in result.notes):
        note.message = _for_uploads(note.message)
    hashes = [
        NotedHash(part=r.part, hash=r.hash, notes=r.notes, metadata=r.metadata)
        for r in results
        if r.hash
    ]
    # A fault of the whole file, such as a limit passed midway, spoils what came before it too.
    if not hashes or any(not part for part, _ in failures):
        part, error = min(failures, key=lambda failure: bool(failure[0]))
        if type(error) is InputError:
            error.reason = error.reason or "unusable-network"
        raise error.at(part) if part else error
    refused = [RefusedPart(part=part, detail=str(error)) for part, error in failures]
    return FileHashes(hashes=hashes, refused=refused)


def _for_uploads(message: str) -> str:
    """An upload can name an atlas, but cannot bring a table of systems."""

    def as_atlas(name: str, value: str | None) -> str | None:
        return f"`atlas={value or 'NAME'}`" if name == "systems" else None

    return spell_options(message, as_atlas)


def store_hashes(
    caller: Caller,
    collection: str,
    file: FileHashes,
    name: str,
    metadata: dict[str, Any],
    replace: bool,
) -> Upload:
    fields: Fields = {}
    if any(hashed.metadata for hashed in file.hashes):
        with reading(caller, collection) as opened:
            fields = opened.fields

    def metadata_of(hashed: NotedHash) -> dict[str, Any]:
        own = {n: value for n, value in hashed.metadata.items() if n in fields or not fields}
        return own | metadata

    entries = [
        {"name": f"{name}#{h.part}" if h.part else name, "metadata": metadata_of(h), "hash": h.hash}
        for h in file.hashes
    ]
    new = validated(Batch, {"entries": entries, "replace": replace, "keep_metadata": not metadata})
    receipts = writing.store(caller, collection, new).entries
    with viewing(caller, collection, "read", always=False) as view:
        stored = view.entries([receipt.id for receipt in receipts])
    if len(stored) < len(receipts):
        raise ConflictError(
            "The entry was stored, and deleted at once by another request.",
            reason="changed-meanwhile",
        )
    first, *others = (
        NotedEntry(**dict(entry), status=receipt.status, notes=hashed.notes)
        for entry, receipt, hashed in zip(stored, receipts, file.hashes, strict=True)
    )
    return Upload(**dict(first), others=others, refused=file.refused)
