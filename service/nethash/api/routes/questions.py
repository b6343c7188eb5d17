"""A route for each question, and one more for each search that takes a raw network."""

import copy
import inspect
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

from fastapi import Query, Request, Response
from pydantic import Field, Json, create_model
from starlette.concurrency import run_in_threadpool

from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import (
    COLLECTION,
    PARTICIPANTS,
    AsTable,
    CollectionName,
    TableFormat,
    respond,
    respond_in_pages,
    respond_with_participants,
    respond_with_rows,
)
from nethash.api.routes.entries import RAW_BODY, hash_body
from nethash.api.search_line import SearchLine
from nethash.catalog import questions
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import InLine
from nethash.catalog.uploads import HashQuery
from nethash.inference.results import Comparison
from nethash.messages.entries import FileHashes, NotedHash
from nethash.messages.questions import CompareRequest
from nethash.peers.asking import Asking
from nethash.peers.calling import gather_replies
from nethash.questions import Question, declared_questions
from nethash.questions.cohorts import CohortsAnswer, HashCohortsRequest
from nethash.questions.nearest import NEAREST
from nethash.questions.query import QUERY
from nethash.questions.screen import SCREEN
from nethash.support.choices import Format
from nethash.support.errors import InputError
from nethash.support.models import Note, options_of, validated

router = guarded_router("questions")


@router.post("/v1/compare", **access("reader", table=Comparison))
def compare(caller: Who, body: CompareRequest, format: AsTable = "json") -> Response:
    """The two-sample test of two hashes or stored entries."""
    return respond(questions.compare(caller, body), format)


@router.post("/v1/cohorts", **access("reader", table=CohortsAnswer))
def compare_cohorts(caller: Who, body: HashCohortsRequest, format: AsTable = "json") -> Response:
    """Compare two cohorts given as hashes."""
    return respond(questions.cohorts_of_hashes(caller, body), format)


async def answered(
    http: Request,
    collection: str,
    question: Question[Any, Any],
    request: Any,
    format: TableFormat,
    notes: Sequence[Note] = (),
) -> Response:
    """`notes` join the answer's warnings."""
    caller: Caller = http.state.caller
    if getattr(request, "peers", None):
        asking = await run_in_threadpool(Asking, caller, collection, question, request)
        await http.state.admission.give_up_turns()
        outcomes = await gather_replies(asking.calls, caller.settings.max_peer_bytes)

    def page_after(cursor: str, limit: int) -> Any:
        """The sites with noise have answered on the first page."""
        later = request.model_copy(update={"cursor": cursor, "limit": limit, "ask": None})
        return questions.ask(caller, collection, question, later)

    def response() -> Response:
        columns = None
        if getattr(request, "peers", None):
            answer = asking.finish(outcomes)
        elif format == "csv":
            answer, columns = questions.ask_for_table(caller, collection, question, request)
        else:
            answer = questions.ask(caller, collection, question, request)
        if notes:
            answer.warnings += notes
        limit = request.limit if "limit" in request.model_fields_set else None
        return respond_in_pages(http, answer, format, limit, page_after, columns)

    return await run_in_threadpool(response)


def _add_route(question: Question[Any, Any]) -> None:
    has_participants = "participants" in question.answer.model_fields

    async def route(
        request: Request,
        caller: Who,
        collection: CollectionName,
        body: Any,
        format: AsTable = "json",
        participants: Annotated[
            bool, Query(description=PARTICIPANTS, include_in_schema=has_participants)
        ] = False,
    ) -> Response:
        if has_participants and participants and format == "csv":
            answer = await run_in_threadpool(questions.ask, caller, collection, question, body)
            return respond_with_participants(answer)
        if question.queue == "search" and format == "json" and not body.peers:

            def search(in_line: InLine) -> Response:
                answer = questions.ask(caller, collection, question, body, in_line)
                return respond_with_rows(answer, str(question.paged_field))

            searches: SearchLine = request.app.state.searches
            return await searches.join(caller, search)
        return await answered(request, collection, question, body, format)

    route.__annotations__["body"] = question.request
    router.post(
        f"{COLLECTION}/{question.path}",
        name=question.name,
        description=inspect.getdoc(question.request),
        **access("reader", question.queue, table=question.answer),
    )(route)


for declared in declared_questions():
    _add_route(declared)


_AnyFormat = Literal[Format, "csv"]
_FORMAT = (
    "`csv` gives the answer's table. Any other value is the file's format, for when its content "
    "misleads. Give it twice for both."
)


def _parameters_of(question: Question[Any, Any]) -> type[HashQuery]:
    """The options of an upload and of the question. A filter or a mapping is given as JSON."""
    fields: dict[str, Any] = {}
    for name, option in options_of(question.request).items():
        field = copy.copy(question.request.model_fields[name])
        if option.kind is dict:
            content = get_args(field.annotation)[0]
            as_json = Field(default=None, description=f"{option.meaning} As JSON.")
            fields[name] = Json[content] | None, as_json  # type: ignore[misc, valid-type]
        elif option.kind == list[str]:
            fields[name] = list[str], Field(default=[], description=option.meaning)
        elif name not in ("hash", "entry"):
            fields[name] = field.annotation, field
    fields["format"] = list[_AnyFormat], Field(default=[], max_length=2, description=_FORMAT)
    return create_model(f"{question.name}_parameters", __base__=HashQuery, **fields)


def _split_formats(given: list[str]) -> tuple[str | None, TableFormat]:
    """`json` names both a file's format and the usual answer, and so needs no saying for either."""
    of_file = [format for format in given if format not in get_args(TableFormat)]
    if len(of_file) > 1:
        raise InputError("format names two kinds of file. Give one.", reason="bad-field")
    return next(iter(of_file), None), "csv" if "csv" in given else "json"


def _only_network(file: FileHashes) -> NotedHash:
    if (count := len(file.hashes) + len(file.refused)) > 1:
        raise InputError(
            f"The file holds {count:,} networks, and a question takes one. Send one, pick it with "
            "`variable`, or average them with `pool=true`.",
            reason="several-networks",
        )
    return file.hashes[0]


def _add_network_route(question: Question[Any, Any]) -> None:
    async def route(
        request: Request, caller: Who, collection: CollectionName, query: Any
    ) -> Response:
        of_file, of_answer = _split_formats(query.format)
        reading = query.model_copy(update={"format": of_file})
        network = _only_network(await hash_body(request, caller, collection, reading))
        given = question.request.model_fields.keys() & request.query_params.keys()
        options = {name: getattr(query, name) for name in given}
        asked = validated(question.request, options | {"hash": network.hash})
        await request.state.admission.take_shared_turn("large")
        return await answered(request, collection, question, asked, of_answer, network.notes)

    route.__annotations__["query"] = Annotated[_parameters_of(question), Query()]
    router.post(
        f"{COLLECTION}/{question.path}/network",
        name=f"{question.name}_network",
        description=f"As `{question.name}`, for a raw network. It is hashed as an upload is, and "
        "nothing is stored. Notes on how the file was read are among the warnings.",
        **access("reader", "upload", requestBody=RAW_BODY, table=question.answer),
    )(route)


for search in (NEAREST, QUERY, SCREEN):
    _add_network_route(search)
