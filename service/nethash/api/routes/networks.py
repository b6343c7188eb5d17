"""Routes that take or give a raw network."""

import io
from contextlib import AsyncExitStack
from pathlib import PurePosixPath
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field, Json
from starlette.concurrency import run_in_threadpool

from nethash.api.exchange import read_body
from nethash.api.guard import Who, access, guarded_router
from nethash.api.observability import UPLOADS
from nethash.api.parameters import CollectionName, respond
from nethash.api.routes.collections import ONE
from nethash.catalog import uploads
from nethash.catalog.access.caller import Caller
from nethash.hashing.entry import Line, Metadata, name_of
from nethash.messages.entries import FileHashes, Upload
from nethash.messages.filters import Name
from nethash.messages.questions import SimulateRequest
from nethash.networks.files import File
from nethash.networks.options import ReadOptions
from nethash.networks.simulate import simulate, write_matrix_market
from nethash.support.errors import InputError, LimitError

router = guarded_router("networks")
_MOST_SIMULATED_EDGES = 500_000
RAW_BODY: dict[str, Any] = {
    "required": True,
    "description": "The network file itself, in any format that nethash reads; not a form.",
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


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


@router.post(
    ONE + "/networks",
    status_code=201,
    response_model=Upload,
    responses={200: {"model": Upload, "description": "No entry was new."}},
    openapi_extra=access("contributor", "upload", requestBody=RAW_BODY),
)
async def upload_network(
    request: Request,
    caller: Who,
    collection: CollectionName,
    query: Annotated[UploadQuery, Query()],
) -> Response:
    """Hash a network with the collection's recipe, store the hash, and discard the network."""
    hashes = await hash_body(request, caller, collection, query)
    if not query.atlas:
        await run_in_threadpool(uploads.require_profiles, caller, collection, hashes)
    name = query.name or name_of(query.filename or "")
    upload = await run_in_threadpool(
        uploads.store_hashes, caller, collection, hashes, name, query.metadata or {}, query.replace
    )
    created = any(entry.status == "created" for entry in (upload, *upload.others))
    return respond(upload, status=201 if created else 200)


@router.post(ONE + "/hash", openapi_extra=access("reader", "upload", requestBody=RAW_BODY))
async def hash_network(
    request: Request, caller: Who, collection: CollectionName, query: Annotated[HashQuery, Query()]
) -> FileHashes:
    """Hash a network with the collection's recipe, to query with. Nothing is stored."""
    return await hash_body(request, caller, collection, query)


@router.post(
    "/v1/simulate", response_class=PlainTextResponse, openapi_extra=access("reader", "large")
)
def simulate_network(body: SimulateRequest) -> Response:
    """A random network from a named graphon, as Matrix Market text."""
    if max(body.nodes, body.density * body.nodes**2 / 2) > _MOST_SIMULATED_EDGES:
        raise LimitError(
            f"The service simulates up to {_MOST_SIMULATED_EDGES:,} nodes or edges. Use nethash "
            "simulate for more."
        )
    text = io.StringIO()
    write_matrix_market(simulate(**dict(body), sparse=True), text)
    return PlainTextResponse(text.getvalue())


async def hash_body(
    request: Request, caller: Caller, collection: str, query: HashQuery
) -> FileHashes:
    """Hashes the request's body within the limits and the queue of an upload."""
    read = ReadOptions(**{name: getattr(query, name) for name in ReadOptions.model_fields})
    storing = isinstance(query, UploadQuery)
    job = await run_in_threadpool(
        uploads.admit, caller, collection, read, query.seed, query.atlas, storing=storing
    )
    if isinstance(query, UploadQuery) and not (query.name or query.filename):
        raise InputError(
            "The entry needs a name. Add ?name=NAME to the address.", reason="bad-field"
        )
    with caller.catalog.hashing.place(), UPLOADS.track_inprogress():
        body = await read_body(request, caller.settings, "max_upload_bytes")
        name = query.name if isinstance(query, UploadQuery) else None
        file = File(query.filename or "".join(PurePosixPath(name or "").suffixes), body)
        settings = caller.settings
        longest_wait = settings.hash_queue * settings.max_hash_seconds
        async with AsyncExitStack() as turn:
            await request.state.admission.take_shared_turn("upload", longest_wait, turn)
            return await run_in_threadpool(uploads.hash_file, caller, job, file, query.pool)
