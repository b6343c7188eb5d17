"""Stored entries, and the raw networks that become entries."""

import io
from contextlib import AsyncExitStack
from functools import partial
from pathlib import PurePosixPath
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from nethash.api.exchange import read_body
from nethash.api.guard import Who, access, guarded_router
from nethash.api.observability import UPLOADS
from nethash.api.parameters import (
    COLLECTION,
    CollectionName,
    Id,
    SelectionQuery,
    TableFormat,
    header_json,
    raw_body,
    respond,
    respond_in_pages,
)
from nethash.catalog import browsing, uploads, writing
from nethash.catalog.access.caller import Caller
from nethash.catalog.uploads import HashQuery, UploadQuery
from nethash.hashing.entry import Line
from nethash.messages.entries import (
    Batch,
    BatchReceipt,
    Deleted,
    Deletion,
    EntryBounds,
    EntryChange,
    EntryCounts,
    EntryPage,
    FileHashes,
    Listing,
    Points,
    StoredEntry,
    Upload,
)
from nethash.messages.questions import SimulateRequest
from nethash.networks.reading import File
from nethash.networks.simulate import simulate, write_matrix_market
from nethash.support.errors import LimitError
from nethash.support.models import InputModel

router = guarded_router("entries")
_JSON_LINES = "application/x-ndjson"
# Generators of clients know plain text, and few of them know JSON lines.
_EXPORTED = {kind: {"schema": {"type": "string"}} for kind in (_JSON_LINES, "text/plain")}


class EntriesQuery(SelectionQuery, Listing):
    format: TableFormat = "json"


class CountsQuery(SelectionQuery, EntryBounds):
    by: list[Line] = Field(default=["@site"], min_length=1, max_length=4)
    """Metadata fields, `@site`, or `@month` for the month in which an entry was stored, in UTC."""
    format: TableFormat = "json"


class NameQuery(InputModel):
    name: Line


class PointsQuery(SelectionQuery):
    by: Line = "@site"
    """The metadata field that labels the points, or `@site`."""


@router.post(
    COLLECTION + "/entries",
    status_code=201,
    response_model=BatchReceipt,
    responses={200: {"model": BatchReceipt, "description": "No entry was new."}},
    **access("contributor"),
)
def add_entries(caller: Who, collection: CollectionName, new: Batch) -> Response:
    """Store hashes, all or none. Sending the same entry again changes nothing."""
    receipt = writing.store(caller, collection, new)
    return respond(receipt, status=201 if receipt.created else 200)


@router.get(COLLECTION + "/entries", **access("reader", table=EntryPage))
def list_entries(
    request: Request,
    caller: Who,
    collection: CollectionName,
    query: Annotated[EntriesQuery, Query()],
) -> Response:
    """The caller's own entries, and those of sites that disclose records."""
    listed = partial(browsing.list_entries, caller, collection, query.selection())

    def page_after(cursor: str, limit: int) -> EntryPage:
        return listed(query.model_copy(update={"cursor": cursor, "limit": limit}))[0]

    page, columns = listed(query, as_table=query.format == "csv")
    return respond_in_pages(request, page, query.format, query.limit, page_after, columns)


@router.get(COLLECTION + "/counts", **access("reader", "large", table=EntryCounts))
def count_entries(
    caller: Who, collection: CollectionName, query: Annotated[CountsQuery, Query()]
) -> Response:
    """Count the entries that the caller may see, by fields, by site and by month."""
    counts = browsing.count_entries(caller, collection, query.selection(), query, query.by)
    return respond(counts, query.format)


@router.get(COLLECTION + "/entries/{id}", **access("reader"))
def get_entry(caller: Who, collection: CollectionName, id: Id) -> StoredEntry:
    """One entry, with its hash."""
    return browsing.get_entry(caller, collection, id)


@router.patch(COLLECTION + "/entries/{id}", **access("contributor"))
def update_entry(
    caller: Who, collection: CollectionName, id: Id, change: EntryChange
) -> StoredEntry:
    """Rename one of the caller's own entries, or edit its metadata."""
    return writing.update_entry(caller, collection, id, change)


@router.delete(COLLECTION + "/entries/{id}", status_code=204, **access("contributor"))
def delete_entry(caller: Who, collection: CollectionName, id: Id, response: Response) -> None:
    """Delete one of the caller's own entries. `X-Deleted` has its name, as a JSON string."""
    (deleted,) = writing.delete_entries(caller, collection, Deletion(ids=[id])).entries
    response.headers["X-Deleted"] = header_json(deleted.name)


@router.patch(COLLECTION + "/entries", **access("contributor"))
def update_named_entry(
    caller: Who,
    collection: CollectionName,
    query: Annotated[NameQuery, Query()],
    change: EntryChange,
) -> StoredEntry:
    """As `update_entry`, for the caller's own entry with exactly this name."""
    return writing.update_entry(caller, collection, query.name, change)


@router.post(COLLECTION + "/deletions", **access("contributor", "large"))
def delete_entries(caller: Who, collection: CollectionName, deletion: Deletion) -> Deleted:
    """Delete several of the caller's own entries, or all of one person's scans: all or none."""
    return writing.delete_entries(caller, collection, deletion)


@router.get(COLLECTION + "/points", response_model=Points, **access("reader", "large"))
def get_points(
    caller: Who, collection: CollectionName, query: Annotated[PointsQuery, Query()]
) -> Response:
    """The density and scaled moments of up to 100,000 visible entries, for a scatter plot."""
    return respond(browsing.points(caller, collection, query.selection(), query.by))


@router.get(
    COLLECTION + "/export",
    response_class=Response,
    responses={200: {"content": _EXPORTED, "description": "One entry per line, as JSON."}},
    **access("contributor", "large"),
)
def download_entries(
    request: Request,
    caller: Who,
    collection: CollectionName,
    query: Annotated[SelectionQuery, Query()],
) -> Response:
    """Every entry that the caller may see, as a hash file.

    The role keeps nothing secret: a reader can page through the same records at `entries`.
    """
    lines = browsing.export_entries(caller, collection, query.selection())
    accepted = request.headers.get("accept", "")
    as_text = "text/plain" in accepted and _JSON_LINES not in accepted
    return StreamingResponse(lines, media_type="text/plain" if as_text else _JSON_LINES)


network_router = guarded_router("networks")
_MOST_SIMULATED_EDGES = 500_000
RAW_BODY = raw_body("The network file itself, in any format that nethash reads; not a form.")


@network_router.post(
    COLLECTION + "/networks",
    status_code=201,
    response_model=Upload,
    responses={200: {"model": Upload, "description": "No entry was new."}},
    **access("contributor", "upload", requestBody=RAW_BODY),
)
async def upload_network(
    request: Request,
    caller: Who,
    collection: CollectionName,
    query: Annotated[UploadQuery, Query()],
) -> Response:
    """Hash a network with the collection's recipe, store the hash, and discard the network."""
    hashes = await hash_body(request, caller, collection, query)
    upload = await run_in_threadpool(uploads.store_hashes, caller, collection, hashes, query)
    created = any(entry.status == "created" for entry in (upload, *upload.others))
    return respond(upload, status=201 if created else 200)


@network_router.post(COLLECTION + "/hash", **access("reader", "upload", requestBody=RAW_BODY))
async def hash_network(
    request: Request, caller: Who, collection: CollectionName, query: Annotated[HashQuery, Query()]
) -> FileHashes:
    """Hash a network with the collection's recipe, to query with. Nothing is stored."""
    return await hash_body(request, caller, collection, query)


@network_router.post("/v1/simulate", response_class=PlainTextResponse, **access("reader", "large"))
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
    job = await run_in_threadpool(uploads.admit, caller, collection, query)
    with caller.catalog.hashing.place(), UPLOADS.track_inprogress():
        body = await read_body(request, caller.settings, "max_upload_bytes")
        name = query.name if isinstance(query, UploadQuery) else None
        file = File(query.filename or "".join(PurePosixPath(name or "").suffixes), body)
        settings = caller.settings
        longest_wait = settings.hash_queue * settings.max_hash_seconds
        async with AsyncExitStack() as turn:
            await request.state.admission.take_shared_turn("upload", longest_wait, turn)
            return await run_in_threadpool(uploads.hash_file, caller, job, file, query.pool)
