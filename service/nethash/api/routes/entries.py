"""Stored entries."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import (
    ALSO_CSV,
    CollectionName,
    Id,
    SelectionQuery,
    TableFormat,
    header_json,
    respond,
    respond_in_pages,
)
from nethash.api.routes.collections import ONE
from nethash.catalog import browsing, writing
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
    Points,
    StoredEntry,
)
from nethash.support.models import InputModel

router = guarded_router("entries")
_JSON_LINES = "application/x-ndjson"
# Generators of clients know plain text, and few of them know JSON lines.
_EXPORTED = {kind: {"schema": {"type": "string"}} for kind in (_JSON_LINES, "text/plain")}


class EntriesQuery(SelectionQuery, browsing.Listing):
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
    ONE + "/entries",
    status_code=201,
    response_model=BatchReceipt,
    responses={200: {"model": BatchReceipt, "description": "No entry was new."}},
    openapi_extra=access("contributor"),
)
def add_entries(caller: Who, collection: CollectionName, new: Batch) -> Response:
    """Store hashes, all or none. Sending the same entry again changes nothing."""
    receipt = writing.store(caller, collection, new)
    return respond(receipt, status=201 if receipt.created else 200)


@router.get(
    ONE + "/entries", response_model=EntryPage, responses=ALSO_CSV, openapi_extra=access("reader")
)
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


@router.get(
    ONE + "/counts",
    response_model=EntryCounts,
    responses=ALSO_CSV,
    openapi_extra=access("reader", "large"),
)
def count_entries(
    caller: Who, collection: CollectionName, query: Annotated[CountsQuery, Query()]
) -> Response:
    """Count the entries that the caller may see, by fields, by site and by month."""
    counts = browsing.count_entries(caller, collection, query.selection(), query, query.by)
    return respond(counts, query.format)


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
def delete_entry(caller: Who, collection: CollectionName, id: Id, response: Response) -> None:
    """Delete one of the caller's own entries. `X-Deleted` has its name, as a JSON string."""
    (deleted,) = writing.delete_entries(caller, collection, Deletion(ids=[id])).entries
    response.headers["X-Deleted"] = header_json(deleted.name)


@router.patch(ONE + "/entries", openapi_extra=access("contributor"))
def update_named_entry(
    caller: Who,
    collection: CollectionName,
    query: Annotated[NameQuery, Query()],
    change: EntryChange,
) -> StoredEntry:
    """As `update_entry`, for the caller's own entry with exactly this name."""
    return writing.update_entry(caller, collection, query.name, change)


@router.post(ONE + "/deletions", openapi_extra=access("contributor", "large"))
def delete_entries(caller: Who, collection: CollectionName, deletion: Deletion) -> Deleted:
    """Delete several of the caller's own entries, or all of one person's scans: all or none."""
    return writing.delete_entries(caller, collection, deletion)


@router.get(ONE + "/points", response_model=Points, openapi_extra=access("reader", "large"))
def get_points(
    caller: Who, collection: CollectionName, query: Annotated[PointsQuery, Query()]
) -> Response:
    """The density and scaled moments of up to 100,000 visible entries, for a scatter plot."""
    return respond(browsing.points(caller, collection, query.selection(), query.by))


@router.get(
    ONE + "/export",
    response_class=Response,
    responses={200: {"content": _EXPORTED, "description": "One entry per line, as JSON."}},
    openapi_extra=access("contributor", "large"),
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
