"""Collections, their members and their tables of systems."""

from typing import Annotated

from fastapi import Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from nethash.api.exchange import read_body
from nethash.api.guard import Who, access, bearer_of, guarded_router
from nethash.api.parameters import COLLECTION, AsTable, CollectionName, SiteName, raw_body, respond
from nethash.catalog import collections, sign_in, uploads
from nethash.hashing.entry import Line
from nethash.messages.administration import (
    AtlasSummary,
    Collection,
    CollectionChange,
    Collections,
    Invitation,
    Joined,
    Member,
    Membership,
    Misfits,
    NewCollection,
    NewInvitation,
)
from nethash.messages.noise import Allowances, Renewal
from nethash.networks.systems.atlas import Atlas
from nethash.networks.systems.reading import read_atlas
from nethash.support.models import NAME_PATTERN, InputModel

router = guarded_router("collections")


@router.post("/v1/collections", status_code=201, **access("admin"))
def create_collection(caller: Who, new: NewCollection) -> Collection:
    """Fix the motifs and the recipe for a set of hashes. The caller's site becomes a member."""
    return collections.create_collection(caller, new)


@router.get("/v1/collections", **access("reader", table=Collections))
def list_collections(caller: Who, format: AsTable = "json") -> Response:
    """The collections that the caller's site is a member of; all of them for an admin."""
    return respond(collections.list_collections(caller), format)


@router.get(COLLECTION, **access("reader", table=Collection))
def get_collection(caller: Who, collection: CollectionName, format: AsTable = "json") -> Response:
    """The recipe, the members and their counts."""
    return respond(collections.get_collection(caller, collection), format)


@router.patch(COLLECTION, **access("admin"))
def update_collection(
    caller: Who, collection: CollectionName, change: CollectionChange
) -> Collection:
    """Change the description, the privacy settings or the declared fields."""
    return collections.update_collection(caller, collection, change)


@router.get(COLLECTION + "/misfits", **access("reader", "large", table=Misfits))
def list_misfits(caller: Who, collection: CollectionName, format: AsTable = "json") -> Response:
    """The stored values that do not fit the declared fields, among the visible entries."""
    return respond(collections.list_misfits(caller, collection), format)


@router.delete(COLLECTION, status_code=204, **access("admin"))
def delete_collection(caller: Who, collection: CollectionName) -> None:
    """Delete an empty collection."""
    collections.delete_collection(caller, collection)


@router.put(COLLECTION + "/members/{site}", **access("contributor"))
def set_member(
    caller: Who, collection: CollectionName, site: SiteName, membership: Membership
) -> Member:
    """Admit a site (admin), or set its disclosure and noise (the site itself, or an admin)."""
    return collections.set_member(caller, collection, site, membership)


@router.post(COLLECTION + "/invitations", status_code=201, **access("admin"))
def invite(caller: Who, collection: CollectionName, new: NewInvitation) -> Invitation:
    """Admit a site, closed and with noise, and make a token that it can swap for a key."""
    return sign_in.invite(caller, collection, new)


@router.post("/v1/join", status_code=201, **access("public", security=[{"key": []}]))
def join(request: Request) -> Joined:
    """Swap an invitation's token for a contributor's key. Send the token in place of a key."""
    return sign_in.join(request.app.state.catalog, bearer_of(request), request.state.request_id)


@router.get(COLLECTION + "/members/{site}/allowances", **access("contributor", table=Allowances))
def list_allowances(
    caller: Who, collection: CollectionName, site: SiteName, format: AsTable = "json"
) -> Response:
    """What each other site and each peer has spent at a site, and the guarantee in words."""
    return respond(collections.list_allowances(caller, collection, site), format)


@router.post(COLLECTION + "/members/{site}/allowances/renew", **access("contributor"))
def renew_allowances(
    caller: Who, collection: CollectionName, site: SiteName, renewal: Renewal
) -> Allowances:
    """Give one asker, or all, a whole allowance again. What they have learnt still adds up."""
    return collections.renew_allowances(caller, collection, site, renewal)


@router.delete(COLLECTION + "/members/{site}", status_code=204, **access("contributor"))
def remove_member(caller: Who, collection: CollectionName, site: SiteName) -> None:
    """Remove a site that has no entries or summaries left in the collection."""
    collections.remove_member(caller, collection, site)


atlas_router = guarded_router("atlases")
AtlasName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["north-200"])]
_ATLAS = COLLECTION + "/atlases/{name}"
_TABLE = raw_body(
    "The table itself, as CSV, TSV or xlsx. Or JSON: an Atlas, a mapping from label to system, "
    "or a list with one system per region."
)


class TableQuery(InputModel):
    system_column: Line | None = None
    """The table's column of systems, if that is not plain."""


@atlas_router.put(_ATLAS, **access("contributor", "large", requestBody=_TABLE))
async def put_atlas(
    request: Request,
    caller: Who,
    collection: CollectionName,
    name: AtlasName,
    query: Annotated[TableQuery, Query()],
) -> AtlasSummary:
    """Store a table of systems under a name. Only its own site, or an admin, replaces one."""
    table = await read_body(request, caller.settings, "max_atlas_bytes")
    atlas = await run_in_threadpool(read_atlas, table, query.system_column)
    return await run_in_threadpool(uploads.put_atlas, caller, collection, name, atlas)


@atlas_router.get(_ATLAS, **access("reader"))
def get_atlas(caller: Who, collection: CollectionName, name: AtlasName) -> Atlas:
    """Each region's system and labels."""
    return uploads.get_atlas(caller, collection, name)


@atlas_router.delete(_ATLAS, status_code=204, **access("contributor"))
def delete_atlas(caller: Who, collection: CollectionName, name: AtlasName) -> None:
    """Delete an atlas. The profiles that were made with it stay."""
    uploads.delete_atlas(caller, collection, name)
