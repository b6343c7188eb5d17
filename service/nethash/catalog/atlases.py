"""The tables of systems that a collection keeps, so that its members need no file of their own."""

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import ConnectedCollection, changing, reading
from nethash.messages.administration import AtlasSummary
from nethash.networks.systems.atlas import Atlas, check_systems
from nethash.networks.systems.known import known_atlas, respelled
from nethash.store.tables import atlases
from nethash.support.errors import ForbiddenError, LimitError, NotFoundError
from nethash.support.words import listed

_MOST_ATLASES = 200


def put_atlas(caller: Caller, collection_name: str, name: str, atlas: Atlas) -> AtlasSummary:
    caller.require("contributor")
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
    caller.require("contributor")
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
