"""Checks the key, the role and the rate, and waits for a turn, before a request's body is read.

FastAPI reads a declared body before it runs dependencies, so this wraps each route instead. It also
puts refusals in the audit log, and lets no answer leave for a key that was revoked meanwhile.
"""

import re
from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Literal, get_origin

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from sqlalchemy import Row
from starlette.concurrency import run_in_threadpool
from starlette.routing import Match
from starlette.types import Scope

from nethash.api.exchange import parsed, read_body
from nethash.api.queues import Admission, has_small_body
from nethash.catalog import sites
from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller, digest, require_live
from nethash.catalog.catalog import Catalog
from nethash.support.choices import QueueName, Role
from nethash.support.errors import AuthenticationError, InputError, NethashError, TooLargeError
from nethash.support.models import NAME_PATTERN
from nethash.support.words import listed

ACCESS, _QUEUE = "x-access", "x-lane"
_MOST_REMEMBERED = 10_000
_NAME = re.compile(NAME_PATTERN)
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
        path, suffix = scope["path"], csv_suffix(self.path)
        if not (path.endswith(suffix) and self.responses.get(200) == _ALSO_CSV[200]):
            return super().matches(scope)
        match, found = super().matches({**scope, "path": path.removesuffix(suffix)})
        return match, {**found, "query_string": scope["query_string"] + b"&format=csv"}

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        extra = self.openapi_extra or {}
        if (rule := extra.get(ACCESS)) is None:
            raise TypeError(f"{self.path} has no access rule. Give it **access(...).")
        handle = super().get_route_handler()
        model: Any = self.body_field and self.body_field.field_info.annotation
        has_raw_body, is_search = "requestBody" in extra, extra[_QUEUE] == "search"
        lists = _list_parameters(self)

        async def guarded(request: Request) -> Response:
            keys: Keyring = request.app.state.keys
            caller = await keys.authenticate(request, is_search=is_search)
            request.app.state.rate_limit.spend(caller.key_id)
            try:
                caller.require(rule)
                if has_parameters := bool(request.scope["query_string"]):
                    _refuse_repeats(request, lists)
                request.state.admission = admission = Admission(request, caller)
                content = await admission.enter(extra[_QUEUE], model, has_raw_body=has_raw_body)
                collection = request.path_params.get("collection", "")
                if is_search and not has_parameters and _NAME.fullmatch(collection):
                    # Nothing is left for FastAPI to check, which would take a tenth of the time.
                    response: Response = await self.endpoint(request, caller, collection, content)
                else:
                    response = await handle(_Parsed(request, content) if model else request)
                if not caller.has_acted:
                    await run_in_threadpool(caller.check_key_again)
            except (NethashError, RequestValidationError) as error:
                keys.forget(caller)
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
        collection = named if _NAME.fullmatch(named) else None
        await run_in_threadpool(audit.record_refusal, caller, refusal, self.name, collection)


def guarded_router(tag: str) -> APIRouter:
    return APIRouter(
        route_class=GuardedRoute, tags=[tag], generate_unique_id_function=lambda route: route.name
    )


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


class Keyring:
    """Turns a request's key into its caller. For the event loop only."""

    def __init__(self) -> None:
        self._remembered: dict[str | None, Row[*tuple[Any, ...]]] = {}
        self._being_noted: set[int] = set()

    async def authenticate(self, request: Request, *, is_search: bool) -> Caller:
        """A search may go by memory, since the commit before its answer checks the key again."""
        catalog: Catalog = request.app.state.catalog
        key_digest = digest(bearer_of(request))
        key = self._remembered.get(key_digest) if is_search else None
        if not key or sites.is_use_to_be_noted(key):
            self._remembered.pop(key_digest, None)
            key = await run_in_threadpool(sites.look_up, catalog, key_digest)
        caller = sites.caller_with(catalog, key, request.state.request_id)
        # A write can wait, and the key's other requests must not each hold a thread meanwhile.
        if sites.is_use_to_be_noted(key) and key.id not in self._being_noted:
            self._being_noted.add(key.id)
            try:
                await run_in_threadpool(sites.note_use, caller, key)
            finally:
                self._being_noted.remove(key.id)
        require_live(key)
        if len(self._remembered) >= _MOST_REMEMBERED:  # each sign-in is a new key
            self._remembered.clear()
        self._remembered[key_digest] = key
        request.state.caller = caller
        request.state.logged |= {"site": caller.site, "key_id": caller.key_id}
        return caller

    def forget(self, caller: Caller) -> None:
        self._remembered.pop(caller.key_digest, None)


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Who = Annotated[Caller, Depends(_caller)]
