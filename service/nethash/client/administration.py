"""The client's methods for who takes part: sites, keys, sign-ins, peers and the audit log."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from nethash.client.transport import BaseClient, collection_path, segment, site_path
from nethash.messages.administration import (
    AuditFilter,
    AuditPage,
    Identity,
    IssuedKey,
    Key,
    Keys,
    NewKey,
    NewSite,
    Provider,
    Providers,
    SignInFinish,
    SignInStart,
    Site,
    SiteChange,
    Sites,
    StartedSignIn,
    Status,
    Withdrawn,
)
from nethash.messages.peers import Card, Cases, NewPeers, PeerChecks, Peers
from nethash.messages.questions import FilterLike
from nethash.support.choices import PeerLevel, Role
from nethash.support.models import fields_among, from_arguments


class AdministrationMethods(BaseClient):
    def health(self) -> Status:
        """Check that the process is alive. This needs no key.

        >>> client.health().status
        'ok'
        """
        return self._ask(Status, "GET", "/healthz")

    def ready(self) -> Status:
        """Check that the service can answer; raises `UnavailableError` if not.

        >>> client.ready().status
        'ready'
        """
        return self._ask(Status, "GET", "/readyz")

    def get_metrics(self) -> str:
        """Get request counts and times, in Prometheus's text format.

        >>> "nethash_requests_total" in client.get_metrics()
        True
        """
        return self._send("GET", "/metrics").decode()

    def whoami(self) -> Identity:
        """Get the key's site and role, and the service's limits.

        >>> client.whoami().role
        'admin'
        """
        return self._ask(Identity, "GET", "/v1/me")

    def create_site(self, name: str, contact: str) -> Site:
        """Add an institution. It sees nothing until `set_member` admits it. For an admin.

        >>> client.create_site("east", "imaging@east.example").name
        'east'
        """
        body = from_arguments(NewSite, name=name, contact=contact)
        return self._ask(Site, "POST", "/v1/sites", body, once=True)

    def list_sites(self) -> list[Site]:
        """List every site, for an admin; otherwise your own.

        >>> [site.name for site in client.list_sites()]
        ['local', 'north']
        """
        return self._ask(Sites, "GET", "/v1/sites").sites

    def update_site(self, site: str, *, contact: str) -> Site:
        """Change a site's contact.

        >>> client.update_site("north", contact="data@north.example").contact
        'data@north.example'
        """
        body = from_arguments(SiteChange, contact=contact)
        return self._ask(Site, "PATCH", site_path(site), body)

    def withdraw(self, site: str, *, collection: str | None = None) -> Withdrawn:
        """Delete every entry and summary that a site has stored. This cannot be undone.

        >>> client.withdraw("local", collection="study").deleted
        40
        """
        path = f"{site_path(site)}/entries"
        return self._ask(Withdrawn, "DELETE", path, once=True, collection=collection)

    def create_key(
        self, site: str, role: Role, *, label: str | None = None, expires: datetime | None = None
    ) -> IssuedKey:
        """Issue a key. For an admin.

        A reader sees all that its site may see, and a contributor also stores. An admin runs the
        whole service. `expires` needs a time zone. The answer's `key` is shown this once.

        >>> client.create_key("north", "reader", label="dashboard").key[:3]
        'nh_'
        """
        body = from_arguments(NewKey, role=role, label=label, expires=expires)
        return self._ask(IssuedKey, "POST", f"{site_path(site)}/keys", body, once=True)

    def list_keys(self, site: str) -> list[Key]:
        """List a site's keys and their last use, without the secrets.

        >>> [key.role for key in client.list_keys("local")]
        ['admin']
        """
        return self._ask(Keys, "GET", f"{site_path(site)}/keys").keys

    def confirm_key(self, site: str, id: int) -> Key:
        """Let a key work again that a restore has suspended. For an admin.

        >>> client.confirm_key("local", client.whoami().key_id).role
        'admin'
        """
        return self._ask(Key, "POST", f"{site_path(site)}/keys/{int(id)}/confirm")

    def revoke_key(self, site: str, id: int) -> Key:
        """Revoke a key, at once, even for requests under way.

        >>> key = client.create_key("north", "reader")
        >>> client.revoke_key("north", key.id).revoked is not None
        True
        """
        return self._ask(Key, "DELETE", f"{site_path(site)}/keys/{int(id)}")

    def read_audit(
        self,
        *,
        collection: str | None = None,
        action: str | None = None,
        key_id: int | None = None,
        person: str | None = None,
        by_others: bool = False,
        page_views: bool | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        cursor: str | None = None,
        limit: int | None = None,
    ) -> AuditPage:
        """Get one page of the audit log, newest first: your site's acts, and those touching it.

        `person` looks for a text in the names and accounts of your own site's people. `by_others`
        keeps only what other sites asked of yours. ``page_views=False`` leaves out the looks at a
        collection's description or at a study. `since` and `until` need a time zone.

        >>> client.read_audit(action="store").events[0].details
        {'ids': [[1, 40]]}
        """
        given = fields_among(AuditFilter, locals()) | {"by_others": by_others or None}
        wanted = from_arguments(AuditFilter, **given)
        query = wanted.model_dump(mode="json")
        return self._ask(AuditPage, "GET", "/v1/audit", cursor=cursor, limit=limit, **query)

    def list_providers(self) -> list[Provider]:
        """List where people can sign in. This needs no key.

        >>> [provider.name for provider in client.list_providers()]
        ['north']
        """
        return self._ask(Providers, "GET", "/v1/sign-in").providers

    def start_sign_in(
        self, provider: str, *, port: int | None = None, fresh: bool = False
    ) -> StartedSignIn:
        """Begin a sign-in from your own program. The command ``nethash login`` does all the steps.

        The browser ends at `port` of 127.0.0.1, with the provider's reply. With `fresh`, the
        provider asks who it is, even if it remembers.

        >>> "code_challenge=" in client.start_sign_in("north", port=8123).address
        True
        """
        body = from_arguments(SignInStart, provider=provider, port=port, fresh=fresh)
        return self._ask(StartedSignIn, "POST", "/v1/sign-in/start", body, once=True)

    def finish_sign_in(self, secret: str, reply: str) -> IssuedKey:
        """Swap a provider's reply for a key that carries the person.

        `secret` comes from `start_sign_in`, and `reply` is the address that the browser ended at.

        >>> started = client.start_sign_in("north", port=8123)
        >>> client.finish_sign_in(started.secret, open_in_browser(started.address)).site
        'north'
        """
        body = from_arguments(SignInFinish, secret=secret, reply=reply)
        return self._ask(IssuedKey, "POST", "/v1/sign-in/finish", body, once=True)

    def sign_out(self) -> None:
        """End this client's key, which must have come from a sign-in.

        >>> started = client.start_sign_in("north", port=8123)
        >>> issued = client.finish_sign_in(started.secret, open_in_browser(started.address))
        >>> with nethash.Client(client.url, issued.key) as own:
        ...     own.sign_out()
        """
        self._send("POST", "/v1/sign-out", once=True)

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
