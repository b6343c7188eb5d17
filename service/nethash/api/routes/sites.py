"""Sites, keys and the audit log."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import (
    ALSO_CSV,
    AsTable,
    Id,
    Paging,
    SiteName,
    respond,
    respond_in_pages,
)
from nethash.catalog import keys, sites, writing
from nethash.catalog.access import audit
from nethash.messages.administration import (
    AuditFilter,
    AuditPage,
    Identity,
    IssuedKey,
    Key,
    Keys,
    NewKey,
    NewSite,
    Site,
    SiteChange,
    Sites,
    Withdrawn,
)
from nethash.messages.filters import Name
from nethash.support.models import InputModel

router = guarded_router("sites")


class WithdrawalQuery(InputModel):
    collection: Name | None = None
    """Only from this collection."""


class AuditQuery(AuditFilter, Paging):
    pass


@router.get("/v1/me", openapi_extra=access("reader"))
def whoami(caller: Who) -> Identity:
    """The key's site and role, and the service's limits."""
    return keys.identify(caller)


@router.post("/v1/sites", status_code=201, openapi_extra=access("admin"))
def create_site(caller: Who, new: NewSite) -> Site:
    """Add an institution. It sees nothing until it is made a member of a collection."""
    return sites.create_site(caller, new)


@router.get("/v1/sites", response_model=Sites, responses=ALSO_CSV, openapi_extra=access("reader"))
def list_sites(caller: Who, format: AsTable = "json") -> Response:
    """Every site, for an admin; otherwise the caller's own."""
    return respond(sites.list_sites(caller), format)


@router.patch("/v1/sites/{site}", openapi_extra=access("contributor"))
def update_site(caller: Who, site: SiteName, change: SiteChange) -> Site:
    """Change a site's contact."""
    return sites.update_site(caller, site, change)


@router.delete("/v1/sites/{site}/entries", openapi_extra=access("contributor"))
def withdraw(caller: Who, site: SiteName, query: Annotated[WithdrawalQuery, Query()]) -> Withdrawn:
    """Delete every entry and summary that the site has stored."""
    return writing.withdraw(caller, site, query.collection)


@router.post("/v1/sites/{site}/keys", status_code=201, openapi_extra=access("admin"))
def create_key(caller: Who, site: SiteName, new: NewKey) -> IssuedKey:
    """Issue a key. An admin key, of whichever site, administers the whole service."""
    return keys.create_key(caller, site, new)


@router.get(
    "/v1/sites/{site}/keys",
    response_model=Keys,
    responses=ALSO_CSV,
    openapi_extra=access("contributor"),
)
def list_keys(caller: Who, site: SiteName, format: AsTable = "json") -> Response:
    """A site's keys, without the secrets."""
    return respond(keys.list_keys(caller, site), format)


@router.post("/v1/sites/{site}/keys/{id}/confirm", openapi_extra=access("admin"))
def confirm_key(caller: Who, site: SiteName, id: Id) -> Key:
    """Let a key work again that a restore has suspended."""
    return keys.confirm_key(caller, site, id)


@router.delete("/v1/sites/{site}/keys/{id}", openapi_extra=access("contributor"))
def revoke_key(caller: Who, site: SiteName, id: Id) -> Key:
    """Revoke a key. It stops working at once, in every process."""
    return keys.revoke_key(caller, site, id)


@router.get(
    "/v1/audit", response_model=AuditPage, responses=ALSO_CSV, openapi_extra=access("contributor")
)
def read_audit(request: Request, caller: Who, query: Annotated[AuditQuery, Query()]) -> Response:
    """Newest first: every event for an admin; otherwise the site's own and those touching it."""
    page_after = partial(audit.read_events, caller, query)
    page = page_after(query.cursor, query.limit)
    return respond_in_pages(request, page, query.format, query.limit, page_after)
