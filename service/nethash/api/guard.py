"""Checks the key, the role and the rate, and waits for a turn, before a request's body is read.

FastAPI reads a declared body before it runs dependencies, so this wraps each route instead. It also
puts refusals in the audit log, and lets no answer leave for a key that was revoked meanwhile.
"""

import re
from collections import Counter
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any, Literal, get_origin

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool
from starlette.routing import Match
from starlette.types import Scope

from nethash.api.exchange import parsed, read_body
from nethash.api.queues import Admission, RequestGroups, has_small_body
from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, require_live
from nethash.catalog.catalog import Catalog
from nethash.support.choices import QueueName, Role
from nethash.support.errors import AuthenticationError, InputError, NethashError, TooLargeError
from nethash.support.models import NAME_PATTERN
from nethash.support.words import listed

ACCESS, _QUEUE = "x-access", "x-lane"
_ALSO_CSV = {
    200: {
        "description": "The answer. With `format=csv`, its table instead.",
        "content": {"text/csv": {"schema": {"type": "string"}}},
    }
}


def access(
    rule: Role | Literal["public"], queue: QueueName = "quick", table: Any = None, **extra: Any
) -> dict[str, Any]:
    """Declares a route's least role, the queue to wait in, and its answer if that has a table."""
    security: list[Any] = [] if rule == "public" else [{"key": []}]
    declared = {"openapi_extra": {ACCESS: rule, _QUEUE: queue, "security": security, **extra}}
    return declared | {"response_model": table, "responses": _ALSO_CSV} if table else declared


class _Parsed(Request):
    """Hands FastAPI a body that is validated already, whatever Content-Type it came with."""

    def __init__(self, request: Request, content: Any) -> None:
        headers = [(n, v) for n, v in request.scope["headers"] if n != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._content = content

    async def body(self) -> bytes:
        return b"{}"

    async def json(self) -> Any:
        return self._content


def csv_suffix(path: str) -> str:
    """Ends the second address of a route with a table, which always answers with CSV."""
    return "/table.csv" if path.endswith("}") else ".csv"


class GuardedRoute(APIRoute):
    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        path, has_table = scope["path"], self.responses.get(200) == _ALSO_CSV[200]
        if not (has_table and path.endswith(suffix := csv_suffix(self.path))):
            return super().matches(scope)
        match, found = super().matches({**scope, "path": path.removesuffix(suffix)})
        return match, {**found, "query_string": scope["query_string"] + b"&format=csv"}

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        extra = self.openapi_extra or {}
        if (rule := extra.get(ACCESS)) is None:
            raise TypeError(f"{self.path} has no access rule. Give it **access(...).")
        handle = super().get_route_handler()
        model: Any = self.body_field and self.body_field.field_info.annotation
        has_raw_body = "requestBody" in extra
        lists = _list_parameters(self)

        async def guarded(request: Request) -> Response:
            caller = await _authenticate(request)
            request.app.state.rate_limit.spend(caller.key_id)
            try:
                caller.require(rule)
                _refuse_repeats(request, lists)
                request.state.admission = admission = Admission(request, caller)
                content = await admission.enter(extra[_QUEUE], model, has_raw_body=has_raw_body)
                response = await handle(_Parsed(request, content) if model else request)
                if not caller.has_acted:
                    await run_in_threadpool(caller.check_key_again)
            except (NethashError, RequestValidationError) as error:
                await self._record_refusal(request, caller, error)
                raise
            return response

        async def open_to_all(request: Request) -> Response:
            if not has_small_body(request):
                raise TooLargeError("The body is too large for a request without a key. Check it.")
            settings = request.app.state.catalog.settings
            body = await read_body(request, settings, "max_json_bytes")
            return await handle(_Parsed(request, parsed(model, body or b"{}", settings)))

        if rule == "public":
            return open_to_all if model else handle
        return guarded

    async def _record_refusal(self, request: Request, caller: Caller, error: Exception) -> None:
        refusal = error if isinstance(error, NethashError) else InputError()
        named = request.path_params.get("collection", "")
        collection = named if re.fullmatch(NAME_PATTERN, named) else None
        await run_in_threadpool(audit.record_refusal, caller, refusal, self.name, collection)


def guarded_router(tag: str) -> APIRouter:
    return APIRouter(route_class=GuardedRoute, tags=[tag])


def _list_parameters(route: APIRoute) -> set[str]:
    kinds: list[Any] = [field.field_info.annotation for field in route.dependant.query_params]
    fields = (item for kind in kinds for item in getattr(kind, "model_fields", {}).items())
    return {name for name, field in fields if get_origin(field.annotation) is list}


def _refuse_repeats(request: Request, lists: set[str]) -> None:
    """FastAPI would keep the last value, and drop the others in silence."""
    counts = Counter(name for name, _ in request.query_params.multi_items())
    if repeated := [name for name in counts if counts[name] > 1 and name not in lists]:
        raise InputError(
            f"{listed(repeated)} is in the address more than once. Give one value.",
            reason="bad-field",
        )


def bearer_of(request: Request) -> str:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not key.strip():
        raise AuthenticationError(
            "No key was sent. Add the header Authorization: Bearer KEY.", reason="no-key"
        )
    return key.strip()


async def _authenticate(request: Request) -> Caller:
    catalog: Catalog = request.app.state.catalog
    request_groups: RequestGroups = request.app.state.request_groups
    key = await request_groups.join("keys", bearer_of(request), partial(sites.look_up, catalog))
    caller = sites.caller_with(catalog, key, request.state.request_id)
    if sites.is_use_to_be_noted(key):  # a write can wait, so no other key waits with it

        def note_once(waiting: list[Caller]) -> list[Caller]:
            sites.note_use(waiting[0], key)
            return waiting

        await request_groups.join(("use", key.id), caller, note_once)
    require_live(key)
    request.state.caller = caller
    request.state.logged |= {"site": caller.site, "key_id": caller.key_id}
    return caller


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Who = Annotated[Caller, Depends(_caller)]
