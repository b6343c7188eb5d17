"""The client's methods for peers, and for the cases that they were given."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from nethash.client.transport import BaseClient, collection_path, segment
from nethash.messages.peers import Card, Cases, NewPeers, PeerChecks, Peers
from nethash.messages.questions import FilterLike
from nethash.support.choices import PeerLevel
from nethash.support.models import fields_among, from_arguments


class PeerMethods(BaseClient):
    def add_peers(
        self,
        collection: str,
        cards: Iterable[Card | Mapping[str, Any]],
        *,
        give: PeerLevel | None = None,
        show: Sequence[str] | None = None,
        site: str | None = None,
        reference: FilterLike | None = None,
        covariates: Sequence[str] | None = None,
        questions: int | None = None,
        scale: float | None = None,
        replace: Sequence[str] | None = None,
    ) -> Peers:
        """Let other hospitals' services ask one of our sites, and let it ask them. For an admin.

        Our own card among the `cards` is skipped. By default the peers get counts with noise, and
        docs/peers.md explains the other terms.

        >>> client.add_peers("study", [card], give="cases", show=["group"]).peers[0].give
        'cases'
        """
        cards = list(cards)
        body = from_arguments(NewPeers, **fields_among(NewPeers, locals()))
        return self._ask(Peers, "POST", f"{collection_path(collection)}/peers", body)

    def list_peers(self, collection: str | None = None) -> Peers:
        """List your site's peers, and what each may see; all of them, for an admin.

        >>> [peer.name for peer in client.list_peers().peers]
        ['harbour']
        """
        return self._ask(Peers, "GET", "/v1/peers", collection=collection)

    def check_peers(self, collection: str | None = None) -> PeerChecks:
        """Try each peer, and name what is wrong. It costs no question.

        >>> client.check_peers().checks[0].problem
        'unreachable'
        """
        return self._ask(PeerChecks, "POST", "/v1/peer-checks", collection=collection)

    def renew_peer(self, peer: str, collection: str | None = None) -> Peers:
        """Give a peer a whole allowance again. Its repeats then count as new questions.

        >>> client.renew_peer("harbour").peers[0].questions_left
        25
        """
        path = f"/v1/peers/{segment(peer)}/renew"
        return self._ask(Peers, "POST", path, once=True, collection=collection)

    def remove_peer(self, peer: str, collection: str | None = None) -> None:
        """Stop answering and asking a peer, in one collection or in all.

        >>> client.remove_peer("harbour")
        """
        self._send("DELETE", f"/v1/peers/{segment(peer)}", once=True, collection=collection)

    def list_cases(
        self,
        collection: str | None = None,
        *,
        reference: str | None = None,
        cursor: str | None = None,
        limit: int | None = None,
    ) -> Cases:
        """List the entries that peers were given as cases, or trace one `reference`.

        The reference may stand in up to 1,000 characters of a mail that quotes it.

        >>> client.list_cases(reference="3f9a-07c2-55de-8b10").cases
        []
        """
        paging: dict[str, Any] = {"cursor": cursor, "limit": limit}
        return self._ask(
            Cases, "GET", "/v1/cases", collection=collection, reference=reference, **paging
        )
