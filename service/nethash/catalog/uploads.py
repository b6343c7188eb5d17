"""Raw networks, which are hashed and then discarded, and the atlases that give them profiles."""

from typing import Any

from pydantic import Field, Json

from nethash.catalog import writing
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import ConnectedCollection, changing, reading
from nethash.catalog.access.view import viewing
from nethash.hashing.entry import Line, Metadata, name_of
from nethash.hashing.pipeline import Job, wrong_order
from nethash.messages.administration import AtlasSummary
from nethash.messages.entries import Batch, FileHashes, NotedEntry, NotedHash, RefusedPart, Upload
from nethash.messages.filters import Name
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


class HashQuery(ReadOptions):
    filename: Line | None = None
    """Names the entry if `name` is absent. A suffix such as .sif decides the format."""
    pool: bool = False
    """Average the file's networks, as repeated scans of the same nodes, into one hash."""
    seed: int = Field(default=0, ge=0, lt=2**53)
    """For a collection that samples."""
    atlas: Name | None = None
    """A stored or built-in atlas, which gives the hash a profile, or `none`. Without it, a
    collection with systems goes by the labels and `filename`, and stores no hash that lacks one."""


class UploadQuery(HashQuery):
    name: Line | None = None
    """The entry's name. The networks of a stack or an archive become NAME#PART."""
    metadata: Json[Metadata] | None = None
    """A JSON object."""
    replace: bool = False


def admit(caller: Caller, name: str, query: HashQuery) -> Job:
    """Checked before the body is read, so a refused network is never taken in."""
    with reading(caller, name) as collection:
        stored = [atlas.name for atlas in summaries(collection)]
    is_declined = query.atlas == NO_SYSTEMS and NO_SYSTEMS not in stored
    atlas = get_atlas(caller, name, query.atlas) if query.atlas and not is_declined else None
    if isinstance(query, UploadQuery):
        collection.membership_of(caller)
    if not collection.row.accept_networks:
        raise ForbiddenError(
            f"{name} accepts no raw networks. Hash the network at your site, with nethash push or "
            "nethash hash, and send the hash.",
            reason="raw-networks-refused",
        )
    if isinstance(query, UploadQuery) and not (query.name or query.filename):
        raise InputError(
            "The entry needs a name. Add ?name=NAME to the address.", reason="bad-field"
        )
    read = ReadOptions(**{option: getattr(query, option) for option in ReadOptions.model_fields})
    options, limits = collection.options, caller.settings.size_limits()
    recognition: Recognition | None = "use" if options.systems and not query.atlas else None
    return Job(options, read, query.seed, limits, atlas, recognition)


def hash_file(caller: Caller, job: Job, file: File, pool: bool) -> FileHashes:
    results = caller.catalog.hashing.hash(job, file, pool, caller.if_leaving)
    if fault := wrong_order([r.order_fit for r in results if r.order_fit]):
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
    refused = [RefusedPart(part=part, detail=_for_uploads(str(error))) for part, error in failures]
    return FileHashes(hashes=hashes, refused=refused)


def _for_uploads(message: str) -> str:
    """An upload can name an atlas, but cannot bring a table of systems."""

    def as_atlas(name: str, value: str | None) -> str | None:
        return f"`atlas={value or 'NAME'}`" if name == "systems" else None

    return spell_options(message, as_atlas)


def store_hashes(caller: Caller, collection: str, file: FileHashes, query: UploadQuery) -> Upload:
    with reading(caller, collection) as opened:
        fields, stored_atlases = opened.fields, summaries(opened)
    # Where scans are compared by their systems, one without a profile would be left out.
    sizes = [found.hash.nodes for found in file.hashes if not found.hash.profile]
    if sizes and (opened.options.systems or stored_atlases) and not query.atlas:
        known = [(atlas.name, atlas.regions, atlas.site == caller.site) for atlas in stored_atlases]
        raise InputError(
            f"Not stored, since {collection} uses systems and there is no profile for "
            f"{len(sizes):,} of the scans. {_for_uploads(atlas_advice(known, set(sizes)))}",
            reason="no-profile",
        )
    name, metadata = query.name or name_of(query.filename or ""), query.metadata or {}

    def metadata_of(hashed: NotedHash) -> dict[str, Any]:
        own = {n: value for n, value in hashed.metadata.items() if n in fields or not fields}
        return own | metadata

    entries = [
        {"name": f"{name}#{h.part}" if h.part else name, "metadata": metadata_of(h), "hash": h.hash}
        for h in file.hashes
    ]
    batch = {"entries": entries, "replace": query.replace, "keep_metadata": not metadata}
    receipts = writing.store(caller, collection, validated(Batch, batch)).entries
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
