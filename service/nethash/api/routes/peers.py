"""A service's own users manage its peers here. Peers themselves reach `api/peer_port.py`."""

from functools import partial
from typing import Annotated

from fastapi import Path, Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import (
    COLLECTION,
    AsTable,
    CollectionName,
    Paging,
    respond,
    respond_in_pages,
)
from nethash.messages.filters import Name
from nethash.messages.peers import Cases, NewPeers, PeerChecks, Peers
from nethash.peers import registry
from nethash.peers.calling import Checking, gather_replies
from nethash.support.models import NAME_PATTERN

router = guarded_router("peers")
PeerName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["demo-harbour"])]
InCollection = Annotated[
    str | None, Query(pattern=NAME_PATTERN, description="Only in this collection.")
]


class CasesQuery(Paging):
    collection: Name | None = None
    reference: str | None = Field(default=None, min_length=1, max_length=1000)
    """Only the cases whose references this text quotes, among any words and punctuation."""


@router.post(COLLECTION + "/peers", **access("admin"))
def add_peers(caller: Who, collection: CollectionName, new: NewPeers) -> Peers:
    """Let these services ask one of our sites, and let that site's keys ask them."""
    return registry.add_peers(caller, collection, new)


@router.get("/v1/peers", **access("reader", table=Peers))
def list_peers(caller: Who, collection: InCollection = None, format: AsTable = "json") -> Response:
    """The peers of the caller's site, and what each may see; all of them for an admin."""
    return respond(registry.list_peers(caller, collection), format)


@router.post("/v1/peer-checks", **access("reader", "large"))
async def check_peers(request: Request, caller: Who, collection: InCollection = None) -> PeerChecks:
    """Try each peer, and name what is wrong. It costs no question."""
    checking = await run_in_threadpool(Checking, caller, collection)
    await request.state.admission.give_up_turns()
    outcomes = await gather_replies(checking.calls, caller.settings.max_peer_bytes)
    return await run_in_threadpool(checking.finish, outcomes)


@router.post("/v1/peers/{peer}/renew", **access("contributor"))
def renew_peer(caller: Who, peer: PeerName, collection: InCollection = None) -> Peers:
    """Give a peer a whole allowance again. Its repeats then count as new questions."""
    return registry.renew_peer(caller, peer, collection)


@router.delete("/v1/peers/{peer}", status_code=204, **access("contributor"))
def remove_peer(caller: Who, peer: PeerName, collection: InCollection = None) -> None:
    """Stop answering and asking a peer. The cases that it was given can still be traced."""
    registry.remove_peer(caller, peer, collection)


@router.get("/v1/cases", **access("contributor", table=Cases))
def list_cases(request: Request, caller: Who, query: Annotated[CasesQuery, Query()]) -> Response:
    """Which of our entries were given as cases, and to whom."""
    page_after = partial(registry.list_cases, caller, query.collection, query.reference)
    page = page_after(query.cursor, query.limit)
    return respond_in_pages(request, page, query.format, query.limit, page_after)
