"""Calls peers side by side, or only tries them, and says why one gave no reply."""

import asyncio
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import open_collection
from nethash.client.peer_calls import PeerCall, PeerCallError, PeerResponse
from nethash.hashing.model import HashOptions
from nethash.messages.peers import Card, PeerCheck, PeerChecks
from nethash.messages.questions import TEST_VERSION
from nethash.peers import registry
from nethash.peers.keys import CLOCK_SLACK_SECONDS, Keys, expiry_of
from nethash.peers.registry import KnownPeer
from nethash.peers.wire import CHECK, ROUTE, Greeting
from nethash.support.choices import PeerState
from nethash.support.errors import InputError
from nethash.support.models import M, Note, loaded_json, validated
from nethash.support.text import plain
from nethash.support.words import counted, listed

PATIENCE_SECONDS = 9.0  # which leaves one for our own work
_LONGEST_QUOTE = 300
# Each problem's cause and remedy, under the state that it gives a peer.
_UNREACHABLE = {
    "unreachable": "It cannot be reached at {address} ({detail}). Ask whether its service runs "
    "with a peer port, and whether a firewall is in the way.",
    "too-slow": "It did not answer in time. Ask again; a repeat is free.",
    "wrong-certificate": "The certificate at {address} is not the one that its card calls for, so "
    "nothing was sent. Ask whether that is its peer port, and whether it has a new card.",
    "certificate-out-of-date": "Its certificate has expired or is not valid yet. Check the clocks, "
    "or ask for a new card.",
    "bad-reply": "What came from {address} is no valid reply ({detail}). Ask whether that is its "
    "peer port.",
}
_REFUSED = {
    "not-a-peer": "It has not added our card to a collection of this name, or not since it was "
    "restored. Ask it to run nethash peers add.",
    "other-audience": "It has other keys than its card says. Ask for its new card.",
    "clocks-disagree": "Its clock and ours disagree. Set both from a time server.",
    "hash-does-not-fit": "Its collection has another recipe or other motifs. Peers must create "
    "theirs alike.",
    "allowance-spent": "Our allowance there is spent. Ask it to renew that.",
    "other-test": "Its release of nethash has another two-sample test than ours, so only nearest "
    "can be asked. Upgrade the older service.",
    "bad-field": "It does not understand the question, as when it runs an earlier release. Ask it "
    "to upgrade. It said: {detail}",
    "refused": "It said: {detail}",
    "no-fit": "It cannot fit its own profiles, for which it needs 10 people. Search by shape "
    "instead.",
}
_LEFT_OUT = {
    "only-counts": "It gives only noisy counts: for a query, or for nearest by shape.",
    "no-threshold": "It only counts the entries as similar as our own last, and we have none. Ask "
    "a query.",
}
PROBLEMS = _UNREACHABLE | _REFUSED | _LEFT_OUT


class Failure(NamedTuple):
    problem: str
    detail: str = ""

    @property
    def state(self) -> PeerState:
        if self.problem in _UNREACHABLE:
            return "unreachable"
        return "refused" if self.problem in _REFUSED else "left-out"

    def cause(self, card: Card) -> str:
        detail = " ".join(plain(self.detail[:_LONGEST_QUOTE]).split())
        return PROBLEMS[self.problem].format(address=card.address, detail=detail)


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
    return Failure(reason if reason in _REFUSED else "refused", content["detail"])


_NOTICE = timedelta(days=365)


class Checking:
    def __init__(self, caller: Caller, collection: str | None) -> None:
        with caller.read() as connection:
            self._peers = registry.managed_by(connection, caller, collection)
            names = {peer.row.collection for peer in self._peers}
            self._hashing = {n: open_collection(connection, caller, n).options for n in names}
        self._certificates = {f"{peer.card.name}'s": peer.card.certificate for peer in self._peers}
        self.calls = []
        if self._peers:
            keys = registry.own_keys(caller)
            self._certificates["This service's own"] = keys.certificate
            self.calls = [call_to(peer, keys, CHECK) for peer in self._peers]

    def finish(self, outcomes: list[PeerResponse | Failure]) -> PeerChecks:
        checks = []
        for peer, outcome in zip(self._peers, outcomes, strict=True):
            card, collection = peer.card, peer.row.collection
            problem, message = _judged(peer, outcome, self._hashing[collection])
            greeting = read_reply(outcome, Greeting)
            left = None if isinstance(greeting, Failure) else greeting.questions_left
            where = {"peer": card.name, "collection": collection, "contact": card.contact}
            checks.append(PeerCheck(**where, problem=problem, message=message, questions_left=left))
        return PeerChecks(checks=checks, warnings=self._expiry_notes())

    def _expiry_notes(self) -> list[Note]:
        ends = {whose: expiry_of(text) for whose, text in self._certificates.items() if text}
        return [
            Note(
                code="certificate-expires",
                message=f"{whose} certificate ends on {end:%Y-%m-%d}. Before then, its operator "
                "must run nethash peers new-keys, and send out a new card.",
            )
            for whose, end in ends.items()
            if end - datetime.now(UTC) < _NOTICE
        ]


def _judged(
    peer: KnownPeer, outcome: PeerResponse | Failure, ours: HashOptions
) -> tuple[str | None, str]:
    if peer.suspension:
        return "peer-suspended", peer.suspension
    greeting = read_reply(outcome, Greeting)
    gap = outcome.time - time.time() if isinstance(outcome, PeerResponse) and outcome.time else 0
    if abs(gap) > CLOCK_SLACK_SECONDS / 2:
        side = "ahead of" if gap > 0 else "behind"
        return "clocks-disagree", (
            f"Its clock is {abs(gap):,.0f} seconds {side} ours, and questions fail from "
            f"{CLOCK_SLACK_SECONDS}. Set both from a time server."
        )
    if isinstance(greeting, Failure):
        return greeting.problem, greeting.cause(peer.card)
    theirs, remedy = greeting.hashing, "Peers must create the collection alike."
    if theirs.recipe != ours.recipe:
        differences = theirs.recipe.differences(ours.recipe)
        return "hash-does-not-fit", f"It has another recipe than ours: {differences}. {remedy}"
    if set(theirs.motifs) != set(ours.motifs):
        motifs = listed(theirs.motifs)
        return "hash-does-not-fit", f"It has other motifs than ours: {motifs}. {remedy}"
    if greeting.test_version != TEST_VERSION:
        return "other-test", Failure("other-test").cause(peer.card)
    shown = f", showing {listed(greeting.show)}" if greeting.show else ""
    left = counted(greeting.questions_left, "question")
    problem = None if greeting.questions_left else "allowance-spent"
    return problem, f"It gives us {greeting.gives}{shown}. We have {left} left there."
