"""Parameters that several routes take, and answers as JSON or CSV."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

import numpy as np
import orjson
from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator, Field, Json
from pydantic_core import to_json

from nethash.catalog.access.caller import Caller
from nethash.entries.tally import PageColumns
from nethash.messages.filters import Name, StoredFilter
from nethash.messages.questions import Selection
from nethash.reports.exports import csv_chunks, participants_csv
from nethash.reports.presenters import table_of
from nethash.support.errors import UnavailableError
from nethash.support.models import NAME_PATTERN, InputModel, Model, Note, Tabular

MEANINGS = {
    "X-Total-Count": "How many entries all the pages hold together.",
    "X-Next-Cursor": "Send it as `cursor` for the next page. The last page has none.",
    "Link": 'The next page\'s address, as `<?...>; rel="next"`, where the cursor is a parameter.',
    "X-Summary": "The answer in words, as a JSON string.",
    "X-Warnings": "A JSON list of the warnings, each with a `code` and a `message`.",
}
# Together with the other headers, these stay under the 4 kB that nginx takes by default.
_SUMMARY_BYTES, _WARNINGS_BYTES, _LINK_BYTES = 600, 2400, 1000


def csv_headers(answer: Model) -> dict[str, str]:
    headers = {"Content-Disposition": 'attachment; filename="nethash.csv"'}
    if isinstance(answer, Tabular) and (listed := table_of(answer).listed_of_all()):
        headers["X-Total-Count"] = str(listed[1])
    if cursor := getattr(answer, "next_cursor", None):
        headers["X-Next-Cursor"] = cursor
    if summary := getattr(answer, "summary", None):
        headers["X-Summary"] = header_json(_shortened(summary, _SUMMARY_BYTES))
    parts = getattr(answer, "results", [answer])
    notes = {note.code: note for part in parts for note in getattr(part, "warnings", ())}
    return headers | {"X-Warnings": _warnings([*notes.values()])}


def _warnings(notes: list[Note]) -> str:
    """Every code is given. Messages are cut short if there is no room for them."""
    for room in (_WARNINGS_BYTES, 400, 200, 100, 50, 0):
        text = header_json(
            [{"code": n.code, "message": _shortened(n.message, room)} for n in notes]
        )
        if len(text) <= _WARNINGS_BYTES:
            break
    return text


def _shortened(text: str, room: int) -> str:
    kept = text[:room]
    while kept and len(header_json(kept)) > room:
        kept = kept[: len(kept) * 9 // 10]
    return kept if kept == text else f"{kept}..."


def header_json(value: Any) -> str:
    """In printable ASCII, so that no user's text can end a header."""
    return json.dumps(value).replace("\x7f", r"\u007f")


def _as_given(id: str) -> str:
    if not re.fullmatch("[1-9][0-9]*", id):
        raise ValueError("an id has only digits, and no leading zero; give a name as name=NAME")
    return id


COLLECTION = "/v1/collections/{collection}"
CollectionName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["demo"])]
SiteName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["demo-north"])]
Id = Annotated[int, Path(ge=1, le=2**53, examples=[1000000001]), BeforeValidator(_as_given)]
TableFormat = Literal["json", "csv"]
AsTable = Annotated[TableFormat, Query(description="`csv` gives the answer's table.")]
PARTICIPANTS = "With `format=csv`, gives the table of who was compared."
_LONG_FIELDS = ("results", "entries", "matches", "pvalues", "qvalues", "similarity")
_LONG_FROM, _PIECE_BYTES = 200, 2**20


class Paging(InputModel):
    cursor: str | None = Field(default=None, pattern=r"^[0-9]{1,18}$")
    """The `next_cursor` of the page before."""
    limit: int | None = Field(default=None, ge=1, le=2**31)
    """The page size; 100 by default. Without it, a CSV has every row."""
    format: TableFormat = "json"


class SelectionQuery(InputModel):
    filter: Json[StoredFilter] | None = None
    """A metadata filter, as JSON."""
    sites: list[Name] = Field(default_factory=list)
    """Only the entries that these sites stored."""

    def selection(self) -> Selection:
        return Selection.model_construct(filter=self.filter, sites=self.sites or None)


def raw_body(description: str) -> dict[str, Any]:
    """Describes the body of a route that reads a file itself."""
    content = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    return {"required": True, "description": description, "content": content}


def respond_with_participants(answer: Model) -> Response:
    return StreamingResponse(participants_csv(answer), 200, csv_headers(answer), "text/csv")


def respond(
    answer: Model,
    format: TableFormat = "json",
    status: int = 200,
    columns: PageColumns | None = None,
) -> Response:
    if format == "csv":
        return StreamingResponse(
            csv_chunks(answer, columns), status, csv_headers(answer), "text/csv"
        )
    if pieces := json_pieces(answer):
        return StreamingResponse(pieces, status, media_type="application/json")
    return Response(answer.model_dump_json().encode(), status, media_type="application/json")


def respond_with_rows(answer: Model, field: str) -> Response:
    """For an answer whose `field` holds plain rows; see `Scope.listed`."""
    head = answer.model_dump_json(exclude={field}).removesuffix("}")
    rows = orjson.dumps(getattr(answer, field), default=Model.model_dump)
    content = b"".join([f'{head},"{field}":'.encode(), rows, b"}"])
    return Response(content, media_type="application/json")


def respond_in_pages(
    request: Request,
    first: Model,
    format: TableFormat,
    limit: int | None,
    page_after: Callable[[str, int], Model],
    columns: PageColumns | None = None,
) -> Response:
    """One page or, for a CSV without a limit, all. `page_after` takes a cursor and a page size."""
    if format == "csv" and limit is None:
        headers = csv_headers(first)
        headers.pop("X-Next-Cursor", None)
        pages = _later_pages(request.state.caller, first, page_after)
        return StreamingResponse(csv_chunks(first, columns, pages), 200, headers, "text/csv")
    response = respond(first, format, columns=columns)
    takes_parameters = request.method == "GET" or "/network" in request.scope["route"].path
    if takes_parameters and (cursor := getattr(first, "next_cursor", None)):
        kept = [pair for pair in request.query_params.multi_items() if pair[0] != "cursor"]
        if request.url.path.endswith(".csv"):
            kept.remove(("format", "csv"))  # which that ending has added
        # Relative, so that it also holds behind a proxy.
        link = f'<?{urlencode([*kept, ("cursor", cursor)])}>; rel="next"'
        if len(link) <= _LINK_BYTES:
            response.headers["Link"] = link
    return response


def _later_pages(
    caller: Caller, page: Model, page_after: Callable[[str, int], Model]
) -> Iterator[Model]:
    """Each has its own audit event before it leaves. An error cuts the download off unfinished."""
    settings = caller.settings
    fitting = max(1, settings.max_answer_bytes // settings.max_metadata_bytes)
    while cursor := getattr(page, "next_cursor", None):
        caller.begin_another_answer()
        page = page_after(cursor, min(fitting, settings.max_page))
        caller.check_key_again()
        if any(note.code == "pages-shifted" for note in getattr(page, "warnings", ())):
            raise UnavailableError("The entries changed meanwhile.", reason="changed-meanwhile")
        yield page


def json_pieces(answer: Model) -> Iterator[bytes] | None:
    """A long answer piece by piece, so that it is never whole in memory. None for a short one."""
    values = {name: answer.__dict__.get(name) for name in _LONG_FIELDS}
    long = {
        name: value
        for name, value in values.items()
        if isinstance(value, np.ndarray)
        or (isinstance(value, list) and (name == "results" or len(value) > _LONG_FROM))
    }
    return _joined(_parts(answer, long)) if long else None


def _parts(answer: Model, long: dict[str, Any]) -> Iterator[bytes]:
    head = answer.model_dump_json(exclude=set(long)).encode().removesuffix(b"}")
    yield head
    for number, (name, items) in enumerate(long.items()):
        yield (b"," if number or head != b"{" else b"") + to_json(name) + b":["
        for position, item in enumerate(items):
            yield b"," if position else b""
            if isinstance(item, Model):
                yield item.model_dump_json().encode()
            else:
                yield orjson.dumps(np.ascontiguousarray(item), option=orjson.OPT_SERIALIZE_NUMPY)
        yield b"]"
    yield b"}"


def _joined(parts: Iterator[bytes]) -> Iterator[bytes]:
    piece = bytearray()
    for part in parts:
        piece += part
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)
