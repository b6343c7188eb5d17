"""Parameters that several routes take, and answers as JSON or CSV."""

from typing import Annotated, Any, Literal

from fastapi import Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, Json

from nethash.api.long_answers import json_pieces
from nethash.messages.filters import Filter
from nethash.messages.names import NAME_PATTERN, Name
from nethash.messages.questions import Selection
from nethash.models import InputModel, Model
from nethash.reports.exports import csv_chunks

CollectionName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["demo"])]
SiteName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["demo-north"])]
Id = Annotated[int, Path(ge=1, le=2**53, examples=[1000000001])]
TableFormat = Literal["json", "csv"]
AsTable = Annotated[TableFormat, Query(description="`csv` gives the answer's table.")]
# In words only: as a second type of content, it would make a generated client's answers a union.
ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"description": "The answer. With `format=csv`, its table instead, as `text/csv`."}
}


class Paging(InputModel):
    cursor: str | None = Field(default=None, pattern=r"^[0-9]{1,18}$")
    """The `next_cursor` of the page before."""
    limit: int | None = Field(default=None, ge=1, le=2**31)
    """The page size; 100 by default."""
    format: TableFormat = "json"


class SelectionQuery(InputModel):
    filter: Json[Filter] | None = None
    """A metadata filter, as JSON."""
    sites: list[Name] = Field(default_factory=list)
    """Only the entries that these sites stored."""

    def selection(self) -> Selection:
        return Selection(filter=self.filter, sites=self.sites or None)


def respond(answer: Model, format: TableFormat = "json", status: int = 200) -> Response:
    if format == "csv":
        headers = {"Content-Disposition": 'attachment; filename="nethash.csv"'}
        if cursor := getattr(answer, "next_cursor", None):
            headers["X-Next-Cursor"] = cursor
        return StreamingResponse(csv_chunks(answer), status, headers, "text/csv")
    if pieces := json_pieces(answer):
        return StreamingResponse(pieces, status, media_type="application/json")
    return Response(answer.model_dump_json().encode(), status, media_type="application/json")
