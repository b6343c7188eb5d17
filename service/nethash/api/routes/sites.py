"""The service as a whole: its sites, keys, sign-ins, audit log and health."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from starlette.concurrency import run_in_threadpool

from nethash.api.guard import Who, access, guarded_router
from nethash.api.observability import metrics
from nethash.api.parameters import AsTable, Id, Paging, SiteName, respond, respond_in_pages
from nethash.api.sign_in_flow import SignInFlow
from nethash.catalog import sign_in, sites, writing
from nethash.catalog.access import audit
from nethash.catalog.browsing import totals
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.messages.administration import (
    AuditFilter,
    AuditPage,
    Identity,
    IssuedKey,
    Key,
    Keys,
    NewKey,
    NewSite,
    Providers,
    SignInFinish,
    SignInStart,
    Site,
    SiteChange,
    Sites,
    StartedSignIn,
    Status,
    Withdrawn,
)
from nethash.messages.filters import Name
from nethash.store.migrate import check_usable
from nethash.support.errors import UnavailableError
from nethash.support.models import InputModel

router = guarded_router("sites")


class WithdrawalQuery(InputModel):
    collection: Name | None = None
    """Only from this collection."""


class AuditQuery(AuditFilter, Paging):
    pass


@router.get("/v1/me", **access("reader"))
def whoami(caller: Who) -> Identity:
    """The key's site and role, and the service's limits."""
    return sites.identify(caller)


@router.post("/v1/sites", status_code=201, **access("admin"))
def create_site(caller: Who, new: NewSite) -> Site:
    """Add an institution. It sees nothing until it is made a member of a collection."""
    return sites.create_site(caller, new)


@router.get("/v1/sites", **access("reader", table=Sites))
def list_sites(caller: Who, format: AsTable = "json") -> Response:
    """Every site, for an admin; otherwise the caller's own."""
    return respond(sites.list_sites(caller), format)


@router.patch("/v1/sites/{site}", **access("contributor"))
def update_site(caller: Who, site: SiteName, change: SiteChange) -> Site:
    """Change a site's contact."""
    return sites.update_site(caller, site, change)


@router.delete("/v1/sites/{site}/entries", **access("contributor"))
def withdraw(caller: Who, site: SiteName, query: Annotated[WithdrawalQuery, Query()]) -> Withdrawn:
    """Delete every entry and summary that the site has stored."""
    return writing.withdraw(caller, site, query.collection)


@router.post("/v1/sites/{site}/keys", status_code=201, **access("admin"))
def create_key(caller: Who, site: SiteName, new: NewKey) -> IssuedKey:
    """Issue a key. An admin key, of whichever site, administers the whole service."""
    return sites.create_key(caller, site, new)


@router.get("/v1/sites/{site}/keys", **access("contributor", table=Keys))
def list_keys(caller: Who, site: SiteName, format: AsTable = "json") -> Response:
    """A site's keys, without the secrets."""
    return respond(sites.list_keys(caller, site), format)


@router.post("/v1/sites/{site}/keys/{id}/confirm", **access("admin"))
def confirm_key(caller: Who, site: SiteName, id: Id) -> Key:
    """Let a key work again that a restore has suspended."""
    return sites.confirm_key(caller, site, id)


@router.delete("/v1/sites/{site}/keys/{id}", **access("contributor"))
def revoke_key(caller: Who, site: SiteName, id: Id) -> Key:
    """Revoke a key. It stops working at once, in every process."""
    return sites.revoke_key(caller, site, id)


@router.get("/v1/audit", **access("contributor", table=AuditPage))
def read_audit(request: Request, caller: Who, query: Annotated[AuditQuery, Query()]) -> Response:
    """Newest first: every event for an admin; otherwise the site's own and those touching it."""
    page_after = partial(audit.read_events, caller, query)
    page = page_after(query.cursor, query.limit)
    return respond_in_pages(request, page, query.format, query.limit, page_after)


sign_in_router = guarded_router("sign-in")


def _flow(request: Request) -> SignInFlow:
    flow: SignInFlow = request.app.state.sign_in
    return flow


@sign_in_router.get("/v1/sign-in", **access("public"))
async def list_providers(request: Request) -> Providers:
    """Where people can sign in. There may be nowhere."""
    return _flow(request).providers()


@sign_in_router.post("/v1/sign-in/start", **access("public"))
async def start_sign_in(request: Request, start: SignInStart) -> StartedSignIn:
    """The address at which a person signs in, and a secret to finish with."""
    return await _flow(request).start(start)


@sign_in_router.get("/v1/sign-in/{provider}/callback", include_in_schema=False, **access("public"))
async def pass_on_reply(request: Request, provider: str) -> Response:
    return RedirectResponse(_flow(request).onward_address(provider, request.query_params), 303)


@sign_in_router.post("/v1/sign-in/finish", status_code=201, **access("public"))
async def finish_sign_in(request: Request, finish: SignInFinish) -> IssuedKey:
    """Swap the provider's reply for a key that carries the person, and lasts some hours."""
    provider, claims = await _flow(request).finish(finish)
    catalog, request_id = request.app.state.catalog, request.state.request_id
    issued = await run_in_threadpool(sign_in.sign_in, catalog, provider, claims, request_id)
    request.state.logged |= {"site": issued.site, "key_id": issued.id}
    return issued


@sign_in_router.post("/v1/sign-out", status_code=204, **access("reader"))
def sign_out(caller: Who) -> None:
    """End the key of a sign-in. The person stays signed in at their provider."""
    sign_in.sign_out(caller)


health_router = guarded_router("operations")


@health_router.get("/healthz", **access("public"))
async def health() -> Status:
    """The process is alive. This does not ask the database."""
    return Status(status="ok")


@health_router.get("/readyz", **access("public"))
def ready(request: Request) -> Status:
    """The kernels are compiled, the indexes are loaded and the database takes writes."""
    if not request.app.state.warm.is_set():
        raise UnavailableError(
            "The service is still starting. Ask again shortly.", reason="starting"
        )
    check_usable(request.app.state.catalog.database)
    return Status(status="ready")


@health_router.get("/metrics", **access("reader"), response_class=PlainTextResponse)
def get_metrics(caller: Who) -> Response:
    """Request counts and times, and the entries of the caller's collections, for Prometheus.

    Routes that handle entries are shown only to admin keys and to keys of the site `local`.
    """
    is_complete = caller.is_admin or caller.site == BUILT_IN_SITE
    return PlainTextResponse(metrics(totals(caller), complete=is_complete))
