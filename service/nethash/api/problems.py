"""Every error leaves as an RFC 9457 problem document."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException
from starlette.routing import Match

from nethash.store.database import DatabaseDownError
from nethash.support.errors import AuthenticationError, NethashError, TemporaryError
from nethash.support.models import FieldFault, Model, bad_fields, left_out_if_none

MEDIA_TYPE = "application/problem+json"
METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")


class Problem(Model):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and the remedy.")
    code: str = Field(description="A stable name for the kind of error.")
    reason: str | None = Field(
        default=None, description="A stable name for the cause, where `code` covers several."
    )
    refusal: str | None = left_out_if_none("A reason for declining a study, with no numbers.")
    fields: list[FieldFault] = Field(default=[], description="The first that are at fault.")
    request_id: str = Field(description="Also in the server's log.")


def problem(status: int, code: str, detail: str, request_id: str, **more: Any) -> Response:
    document = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail.encode(errors="replace").decode(),
        code=code,
        request_id=request_id,
        **more,
    )
    return Response(document.model_dump_json(), status, media_type=MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(NethashError)
    async def ours(request: Request, error: NethashError) -> Response:
        more = {"reason": error.reason, "refusal": error.refusal, "fields": error.fields}
        response = problem(error.status, error.code, str(error), request.state.request_id, **more)
        if isinstance(error, AuthenticationError):
            response.headers["WWW-Authenticate"] = "Bearer"
        if isinstance(error, TemporaryError):
            response.headers["Retry-After"] = str(error.retry_after)
        if isinstance(error, DatabaseDownError):
            request.state.logged["database"] = error.cause
        return response

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        # Each place begins with "query", "path" or "body".
        errors = [each | {"loc": each["loc"][1:]} for each in error.errors()]
        return await ours(request, bad_fields(errors))

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        detail = f"{error.detail}. The routes and their methods are listed at /docs."
        code = HTTPStatus(error.status_code).name.lower().replace("_", "-")
        response = problem(error.status_code, code, detail, request.state.request_id)
        response.headers.update(error.headers or {})
        if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            response.headers["Allow"] = ", ".join(_methods_of(request))
        return response


def _methods_of(request: Request) -> list[str]:
    """Starlette would give those of the first route with this path, and there are often several."""
    if "app_root_path" in request.scope:  # inside a mounted folder of files
        return ["GET", "HEAD"]

    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    return [method for method in METHODS if is_routed(method)]
