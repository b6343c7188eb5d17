"""Stored entries."""

from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import ALSO_CSV, CollectionName, Id, Paging, SelectionQuery, respond
from nethash.api.routes.collections import ONE
from nethash.catalog import browsing, writing
from nethash.hashing.entry import Line
from nethash.messages.entries import (
    Batch,
    BatchReceipt,
    EntryChange,
    EntryPage,
    Points,
    StoredEntry,
)

router = guarded_router("entries")
_JSON_LINES = "application/x-ndjson"


class EntriesQuery(SelectionQuery, Paging):
    search: Line | None = None
    """Text to look for in names and metadata, whatever the case."""
    entry: str | None = Field(default=None, min_length=1, max_length=400)
    """Only the entry with this name, SITE/NAME or id. It is an error if there is not just one."""


class PointsQuery(SelectionQuery):
    by: Line = "@site"
    """The metadata field that labels the points, or `@site`."""


@router.post(
    ONE + "/entries",
    status_code=201,
    response_model=BatchReceipt,
    responses={200: {"model": BatchReceipt, "description": "No entry was new."}},
    openapi_extra=access("contributor"),
)
def add_entries(caller: Who, collection: CollectionName, batch: Batch) -> Response:
    """Store hashes, all or none. Sending the same entry again changes nothing."""
    receipt = writing.store(caller, collection, batch)
    return respond(receipt, status=201 if receipt.created else 200)


@router.get(
    ONE + "/entries", response_model=EntryPage, responses=ALSO_CSV, openapi_extra=access("reader")
)
def list_entries(
    caller: Who, collection: CollectionName, query: Annotated[EntriesQuery, Query()]
) -> Response:
    """The caller's own entries, and those of sites that disclose records."""
    paging = query.model_dump(include={"search", "entry", "cursor", "limit"})
    page = browsing.list_entries(caller, collection, query.selection(), **paging)
    return respond(page, query.format)


@router.get(ONE + "/entries/{id}", openapi_extra=access("reader"))
def get_entry(caller: Who, collection: CollectionName, id: Id) -> StoredEntry:
    """One entry, with its hash."""
    return browsing.get_entry(caller, collection, id)


@router.patch(ONE + "/entries/{id}", openapi_extra=access("contributor"))
def update_entry(
    caller: Who, collection: CollectionName, id: Id, change: EntryChange
) -> StoredEntry:
    """Rename one of the caller's own entries, or edit its metadata."""
    return writing.update_entry(caller, collection, id, change)


@router.delete(ONE + "/entries/{id}", status_code=204, openapi_extra=access("contributor"))
def delete_entry(caller: Who, collection: CollectionName, id: Id) -> None:
    """Delete one of the caller's own entries."""
    writing.delete_entry(caller, collection, id)


@router.get(ONE + "/points", response_model=Points, openapi_extra=access("reader", "large"))
def get_points(
    caller: Who, collection: CollectionName, query: Annotated[PointsQuery, Query()]
) -> Response:
    """The density and scaled moments of up to 100,000 visible entries, for a scatter plot."""
    return respond(browsing.points(caller, collection, query.selection(), query.by))


@router.get(
    ONE + "/export",
    response_class=Response,
    responses={200: {"content": {_JSON_LINES: {}}, "description": "One entry per line."}},
    openapi_extra=access("contributor", "large"),
)
def download_entries(
    caller: Who, collection: CollectionName, query: Annotated[SelectionQuery, Query()]
) -> Response:
    """Every entry that the caller may see, as a hash file.

    The role keeps nothing secret: a reader can page through the same records at `entries`.
    """
    lines = browsing.export_entries(caller, collection, query.selection())
    return StreamingResponse(lines, media_type=_JSON_LINES)
