"""Tries each peer, at no cost to either side, and names what is wrong."""

import time
from datetime import UTC, datetime, timedelta

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import open_collection
from nethash.client.peer_calls import PeerResponse
from nethash.hashing.model import HashOptions
from nethash.messages.peers import PeerCheck, PeerChecks
from nethash.messages.questions import TEST_VERSION
from nethash.peers import registry
from nethash.peers.calling import Failure, call_to, read_reply
from nethash.peers.keys import CLOCK_SLACK_SECONDS, expiry_of
from nethash.peers.registry import KnownPeer
from nethash.peers.wire import CHECK, Greeting
from nethash.support.models import Note
from nethash.support.words import counted, listed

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
            problem, message = _judged(peer, outcome, self._hashing[peer.row.collection])
            where = {"peer": peer.card.name, "collection": peer.row.collection}
            checks.append(
                PeerCheck(**where, problem=problem, message=message, contact=peer.card.contact)
            )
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
    if difference := _difference(greeting.hashing, ours):
        return "hash-does-not-fit", f"It has {difference}. Peers must create the collection alike."
    if greeting.test_version != TEST_VERSION:
        return "other-test", Failure("other-test").cause(peer.card)
    shown = f", showing {listed(greeting.show)}" if greeting.show else ""
    left = counted(greeting.questions_left, "question")
    problem = None if greeting.questions_left else "allowance-spent"
    return problem, f"It gives us {greeting.gives}{shown}. We have {left} left there."


def _difference(theirs: HashOptions, ours: HashOptions) -> str | None:
    if theirs.recipe != ours.recipe:
        return f"another recipe than ours: {theirs.recipe.differences(ours.recipe)}"
    if set(theirs.motifs) != set(ours.motifs):
        return f"other motifs than ours: {listed(theirs.motifs)}"
    return None
