"""Every error leaves as an RFC 9457 problem document."""

from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException

from nethash.errors import AuthenticationError, InputError, NethashError, TemporaryError
from nethash.models import Model, explain
from nethash.store.faults import DatabaseDownError

MEDIA_TYPE = "application/problem+json"


class Problem(Model):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and the remedy.")
    code: str = Field(description="A stable name for the kind of error.")
    request_id: str = Field(description="Also in the server's log.")


def problem(status: int, code: str, detail: str, request_id: str) -> Response:
    document = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail.encode(errors="replace").decode(),
        code=code,
        request_id=request_id,
    )
    return Response(document.model_dump_json(), status, media_type=MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(NethashError)
    async def ours(request: Request, error: NethashError) -> Response:
        response = problem(error.status, error.code, str(error), request.state.request_id)
        if isinstance(error, AuthenticationError):
            response.headers["WWW-Authenticate"] = "Bearer"
        if isinstance(error, TemporaryError):
            response.headers["Retry-After"] = str(error.retry_after)
        if isinstance(error, DatabaseDownError):
            request.state.logged["database"] = error.reason
        return response

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return await ours(request, InputError(explain(error.errors())))

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        detail = f"{error.detail}. The routes and their methods are listed at /docs."
        code = HTTPStatus(error.status_code).name.lower().replace("_", "-")
        response = problem(error.status_code, code, detail, request.state.request_id)
        response.headers.update(error.headers or {})
        return response
