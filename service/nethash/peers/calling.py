"""Calls peers side by side, and says in our own words why one gave no reply."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from nethash.client.peer_calls import PeerCall, PeerCallError, PeerResponse
from nethash.messages.peers import Card
from nethash.peers.keys import Keys
from nethash.peers.registry import KnownPeer
from nethash.peers.wire import ROUTE
from nethash.support.choices import PeerState
from nethash.support.errors import InputError
from nethash.support.models import M, loaded_json, validated
from nethash.support.text import plain

PATIENCE_SECONDS = 9.0  # which leaves one for our own work
_LONGEST_QUOTE = 300
# Each problem's state, and its cause with the remedy.
PROBLEMS: dict[str, tuple[PeerState, str]] = {
    "unreachable": (
        "unreachable",
        "It cannot be reached at {address} ({detail}). Ask whether its service runs with a peer "
        "port, and whether a firewall is in the way.",
    ),
    "too-slow": ("unreachable", "It did not answer in time. Ask again; a repeat is free."),
    "wrong-certificate": (
        "unreachable",
        "The certificate at {address} is not the one that its card calls for, so nothing was sent. "
        "Ask whether that is its peer port, and whether it has a new card.",
    ),
    "certificate-out-of-date": (
        "unreachable",
        "Its certificate has expired or is not valid yet. Check the clocks, or ask for a new card.",
    ),
    "bad-reply": (
        "unreachable",
        "What came from {address} is no valid reply ({detail}). Ask whether that is its peer port.",
    ),
    "not-a-peer": (
        "refused",
        "It has not added our card to a collection of this name, or not since it was restored. Ask "
        "it to run nethash peers add.",
    ),
    "other-audience": ("refused", "It has other keys than its card says. Ask for its new card."),
    "clocks-disagree": ("refused", "Its clock and ours disagree. Set both from a time server."),
    "hash-does-not-fit": (
        "refused",
        "Its collection has another recipe or other motifs. Peers must create theirs alike.",
    ),
    "allowance-spent": ("refused", "Our allowance there is spent. Ask it to renew that."),
    "other-test": (
        "refused",
        "Its release of nethash has another two-sample test than ours, so only nearest can be "
        "asked. Upgrade the older service.",
    ),
    "bad-field": (
        "refused",
        "It does not understand the question, as when it runs an earlier release. Ask it to "
        "upgrade. It said: {detail}",
    ),
    "refused": ("refused", "It said: {detail}"),
    "no-fit": (
        "refused",
        "It cannot fit its own profiles, for which it needs 10 people. Search by shape instead.",
    ),
    "only-counts": (
        "left-out",
        "It gives only noisy counts: for a query, or for nearest by shape.",
    ),
    "no-threshold": (
        "left-out",
        "It only counts the entries as similar as our own last, and we have none. Ask a query.",
    ),
}


class Failure(NamedTuple):
    problem: str
    detail: str = ""

    @property
    def state(self) -> PeerState:
        return PROBLEMS[self.problem][0]

    def cause(self, card: Card) -> str:
        detail = " ".join(plain(self.detail[:_LONGEST_QUOTE]).split())
        return PROBLEMS[self.problem][1].format(address=card.address, detail=detail)


def call_to(peer: KnownPeer, keys: Keys, kind: str, body: bytes = b"") -> PeerCall:
    path = ROUTE.format(collection=peer.row.collection, kind=kind)
    return PeerCall(peer.card, path, keys.token_for(peer.card), body)


async def gather_replies(
    calls: Sequence[PeerCall], most_bytes: int
) -> list[PeerResponse | Failure]:
    async def outcome_of(call: PeerCall) -> PeerResponse | Failure:
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                return await call.send(most_bytes)
        except TimeoutError:
            return Failure("too-slow")
        except PeerCallError as error:
            return Failure(error.problem, error.detail)

    return await asyncio.gather(*map(outcome_of, calls))


def read_reply(outcome: PeerResponse | Failure, model: type[M]) -> M | Failure:
    if isinstance(outcome, Failure):
        return outcome
    try:
        content = loaded_json(outcome.content)
    except InputError:
        content = None
    if outcome.status == 200:
        try:
            return validated(model, content)
        except InputError:
            return Failure("bad-reply", "its content is impossible")
    if not (isinstance(content, dict) and isinstance(content.get("detail"), str)):
        is_down = outcome.status >= 500  # as a proxy before it would say
        return Failure("unreachable" if is_down else "bad-reply", f"status {outcome.status}")
    reason = str(content.get("reason"))
    is_known = reason in PROBLEMS and PROBLEMS[reason][0] == "refused"
    return Failure(reason if is_known else "refused", content["detail"])
