"""Collections and their members."""

from fastapi import Request, Response

from nethash.api.guard import Who, access, bearer_of, guarded_router
from nethash.api.parameters import ALSO_CSV, AsTable, CollectionName, SiteName, respond
from nethash.catalog import collections, invitations
from nethash.messages.administration import (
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

router = guarded_router("collections")
ONE = "/v1/collections/{collection}"


@router.post("/v1/collections", status_code=201, openapi_extra=access("admin"))
def create_collection(caller: Who, new: NewCollection) -> Collection:
    """Fix the motifs and the recipe for a set of hashes. The caller's site becomes a member."""
    return collections.create_collection(caller, new)


@router.get(
    "/v1/collections",
    response_model=Collections,
    responses=ALSO_CSV,
    openapi_extra=access("reader"),
)
def list_collections(caller: Who, format: AsTable = "json") -> Response:
    """The collections that the caller's site is a member of; all of them for an admin."""
    return respond(collections.list_collections(caller), format)


@router.get(ONE, response_model=Collection, responses=ALSO_CSV, openapi_extra=access("reader"))
def get_collection(caller: Who, collection: CollectionName, format: AsTable = "json") -> Response:
    """The recipe, the members and their counts."""
    return respond(collections.get_collection(caller, collection), format)


@router.patch(ONE, openapi_extra=access("admin"))
def update_collection(
    caller: Who, collection: CollectionName, change: CollectionChange
) -> Collection:
    """Change the description, the privacy settings or the declared fields."""
    return collections.update_collection(caller, collection, change)


@router.get(
    ONE + "/misfits",
    response_model=Misfits,
    responses=ALSO_CSV,
    openapi_extra=access("reader", "large"),
)
def list_misfits(caller: Who, collection: CollectionName, format: AsTable = "json") -> Response:
    """The stored values that do not fit the declared fields, among the visible entries."""
    return respond(collections.list_misfits(caller, collection), format)


@router.delete(ONE, status_code=204, openapi_extra=access("admin"))
def delete_collection(caller: Who, collection: CollectionName) -> None:
    """Delete an empty collection."""
    collections.delete_collection(caller, collection)


@router.put(ONE + "/members/{site}", openapi_extra=access("contributor"))
def set_member(
    caller: Who, collection: CollectionName, site: SiteName, membership: Membership
) -> Member:
    """Admit a site (admin), or set its disclosure and noise (the site itself, or an admin)."""
    return collections.set_member(caller, collection, site, membership)


@router.post(ONE + "/invitations", status_code=201, openapi_extra=access("admin"))
def invite(caller: Who, collection: CollectionName, new: NewInvitation) -> Invitation:
    """Admit a site, closed and with noise, and make a token that it can swap for a key."""
    return invitations.invite(caller, collection, new)


@router.post("/v1/join", status_code=201, openapi_extra=access("public", security=[{"key": []}]))
def join(request: Request) -> Joined:
    """Swap an invitation's token for a contributor's key. Send the token in place of a key."""
    return invitations.join(request.app.state.catalog, bearer_of(request), request.state.request_id)


@router.get(
    ONE + "/members/{site}/allowances",
    response_model=Allowances,
    responses=ALSO_CSV,
    openapi_extra=access("contributor"),
)
def list_allowances(
    caller: Who, collection: CollectionName, site: SiteName, format: AsTable = "json"
) -> Response:
    """What each other site and each peer has spent at a site, and the guarantee in words."""
    return respond(collections.list_allowances(caller, collection, site), format)


@router.post(ONE + "/members/{site}/allowances/renew", openapi_extra=access("contributor"))
def renew_allowances(
    caller: Who, collection: CollectionName, site: SiteName, renewal: Renewal
) -> Allowances:
    """Give one asker, or all, a whole allowance again. What they have learnt still adds up."""
    return collections.renew_allowances(caller, collection, site, renewal)


@router.delete(ONE + "/members/{site}", status_code=204, openapi_extra=access("contributor"))
def remove_member(caller: Who, collection: CollectionName, site: SiteName) -> None:
    """Remove a site that has no entries or summaries left in the collection."""
    collections.remove_member(caller, collection, site)
