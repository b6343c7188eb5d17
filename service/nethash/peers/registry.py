"""Who our peers are, on what terms, and which entries they were given as cases."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import ConnectedCollection, changing, open_collection
from nethash.catalog.access.spending import Account, guarantee_for_peer
from nethash.catalog.access.view import viewing
from nethash.catalog.sites import require_site
from nethash.messages.filters import SITE
from nethash.messages.noise import PEER
from nethash.messages.peers import (
    ALL_PEERS,
    MOST_PEERS,
    Card,
    Case,
    Cases,
    NewPeers,
    Peer,
    Peers,
    PeerTerms,
)
from nethash.messages.questions import Selection
from nethash.peers.keys import Keys, key_id
from nethash.store import tables
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_time, cases, collections, entries, installation, members, peers
from nethash.support.choices import PAGE_SIZE, AuditAction
from nethash.support.errors import ConflictError, InputError, LimitError, NotFoundError
from nethash.support.models import Note
from nethash.support.words import listed

_PEERS = (
    sa.select(
        peers,
        collections.c.name.label("collection"),
        tables.sites.c.name.label("site"),
        members.c.suspended_disclosure,
    )
    .select_from(peers.join(collections).join(tables.sites))
    .join(members, sa.and_(*(members.c[c] == peers.c[c] for c in ("collection_id", "site_id"))))
    .order_by(collections.c.name, peers.c.name)
)


@dataclass(frozen=True)
class KnownPeer:
    row: Row

    @cached_property
    def card(self) -> Card:
        return Card.model_validate_json(self.row.card)

    @cached_property
    def terms(self) -> PeerTerms:
        return PeerTerms.model_validate_json(self.row.terms)

    @property
    def suspension(self) -> str | None:
        """Why it is neither asked nor answered since a restore, and how to end that."""
        row = self.row
        if row.suspended:
            step = f"nethash peers add {row.collection} CARD, or nethash peers remove {row.name}"
        elif row.suspended_disclosure:
            step = f"nethash members set {row.collection} {row.site} with `disclosure=LEVEL`"
        else:
            return None
        return f"The peer {row.name} is suspended since a restore. Have an admin run {step}."

    @property
    def asker(self) -> str:
        return f"{PEER}{self.row.name}"

    def account(self, connection: sa.Connection, *, lock: bool = False) -> Account:
        """It goes by names, so removing and adding a peer resets nothing."""
        row = self.row
        return Account(connection, row.collection_id, row.site, self.asker, lock=lock)


def find_peers(
    connection: sa.Connection, collection: str | None = None, *, hold: bool = False, **equal: Any
) -> list[KnownPeer]:
    """`equal` gives values for columns. With `hold`, none changes until the transaction ends."""
    chosen = _PEERS.where(*(peers.c[name] == value for name, value in equal.items()))
    if collection:
        chosen = chosen.where(collections.c.name == collection)
    chosen = chosen.with_for_update(read=True, of=peers) if hold else chosen
    return [*map(KnownPeer, connection.execute(chosen))]


def managed_by(
    connection: sa.Connection, caller: Caller, collection: str | None, **equal: Any
) -> list[KnownPeer]:
    if collection:
        open_collection(connection, caller, collection)
    own: dict[str, Any] = {} if caller.is_admin else {"site_id": caller.site_id}
    return find_peers(connection, collection, **own, **equal)


def to_be_asked(caller: Caller, collection: str, names: list[str]) -> list[KnownPeer]:
    with caller.read() as connection:
        open_collection(connection, caller, collection)
        ours = find_peers(connection, collection, site_id=caller.site_id)
        if caller.is_admin and not ours:
            ours = find_peers(connection, collection)
    known = [peer.card.name for peer in ours]
    if not ours:
        raise InputError(
            f"{caller.site} has no peers in {collection}. Use a key of the site that has them, or "
            "have an admin add some with nethash peers add.",
            reason="unknown-peer",
        )
    if unknown := [name for name in names if name not in (*known, ALL_PEERS)]:
        raise InputError(
            f"{listed(unknown)} is no peer of {caller.site} in {collection}. Choose from "
            f"{listed(known)}, or {ALL_PEERS}.",
            reason="unknown-peer",
        )
    chosen = [peer for peer in ours if peer.card.name in names or ALL_PEERS in names]
    for peer in chosen:
        if peer.suspension:
            raise InputError(peer.suspension, reason="peer-suspended")
    return chosen


def adopt_keys(connection: sa.Connection, keys: Keys, *, replace: bool = False) -> None:
    """The first keys that a database meets become the service's."""
    is_free = sa.true() if replace else installation.c.peer_keys.is_(None)
    connection.execute(installation.update().where(is_free).values(peer_keys=keys.id))
    _require_adopted(connection, keys)


def own_keys(caller: Caller) -> Keys:
    keys = Keys.of(caller.settings.home_folder(), create=False)
    with caller.read() as connection:
        _require_adopted(connection, keys)
    return keys


def _require_adopted(connection: sa.Connection, keys: Keys) -> None:
    if connection.scalar(sa.select(installation.c.peer_keys)) not in (None, keys.id):
        raise InputError(
            f"This server's keys for peers are not those of its database. Copy {keys.file.name} "
            "into NETHASH_HOME from the first server. If it is lost, run nethash peers new-keys.",
            reason="peer-keys",
        )


def add_peers(caller: Caller, name: str, new: NewPeers) -> Peers:
    keys = Keys.of(caller.settings.home_folder())
    cards = [card for card in dict.fromkeys(new.cards) if key_id(card) != keys.id]
    if not cards:
        raise InputError("That is this service's own card. Give the other hospitals' cards.")
    with changing(caller, name, alone=True) as collection:
        connection = collection.connection
        adopt_keys(connection, keys)
        for card in cards:
            _accept_card(connection, card, cards, new.replace)
            _set_terms(collection, card, new)
        everyone = find_peers(connection, name)
        if len(everyone) > MOST_PEERS:
            raise LimitError(f"A collection has at most {MOST_PEERS} peers. Remove some first.")
        added = _listing(connection, [peer for peer in everyone if peer.card in cards])
    added.warnings += _unknown_fields(caller, name, added.peers[0].site, new)
    if seeing := [peer.name for peer in added.peers if peer.give != "counts"]:
        message = (
            f"With one question, {listed(seeing)} can tell that a patient's scan is stored here, "
            "and read that patient's shown fields, or at records the name and all metadata. No "
            f"guarantee holds. To prevent that, add the card again with `give=counts`."
        )
        note = Note(code="peer-sees-entries", message=message, values={"peers": seeing})
        added.warnings.append(note)
    return added


def _accept_card(
    connection: sa.Connection, card: Card, cards: list[Card], replace: list[str]
) -> None:
    if any(other.name == card.name and other != card for other in cards):
        raise InputError(f"Two different cards are named {card.name}. Keep the newer one.")
    for known in find_peers(connection, key_id=key_id(card)):
        if known.card.name != card.name:
            raise ConflictError(
                f"The card of {card.name} has the key of the peer {known.card.name}. Keep one.",
                reason="name-taken",
            )
    if any(known.card != card for known in find_peers(connection, name=card.name)):
        if card.name not in replace:
            raise ConflictError(
                f"The card of {card.name} has changed, so nothing was added. Have that hospital "
                f"confirm the fingerprint {card.fingerprint} by another route, then add it with "
                f"`replace={card.name}`.",
                reason="card-changed",
            )
        stored = Rows(connection, peers, name=card.name)
        stored.update(card=card.model_dump_json(), key_id=key_id(card))


def _set_terms(collection: ConnectedCollection, card: Card, new: NewPeers) -> None:
    connection, caller = collection.connection, collection.caller
    known = next(iter(find_peers(connection, collection.name, name=card.name)), None)
    site = require_site(connection, new.site or (known.row.site if known else caller.site))
    if site.id not in collection.members:
        raise InputError(
            f"{site.name} is not a member of {collection.name}. Name one that is with `site`.",
            reason="unknown-site",
        )
    named = new.model_fields_set & set(PeerTerms.model_fields)
    given = {name: getattr(new, name) for name in named}
    # Naming a level restates what is shown, so that lowering it never leaves a field on view.
    if "give" in given:
        given["show"] = new.show
    terms = (known.terms if known else PeerTerms()).model_copy(update=given)
    stored = collection.rows(peers, name=card.name)
    row = {"site_id": site.id, "key_id": key_id(card), "card": card.model_dump_json()}
    write = stored.update if known else stored.add
    write(**row, terms=terms.model_dump_json(), suspended=None)
    details = terms.model_dump(include={"give", "show"}) | {"questions": terms.allowance}
    details |= {"peer": card.name, "fingerprint": card.fingerprint, "site": site.name}
    touched = [site.id, known.row.site_id] if known else [site.id]
    collection.record("add-peer", touched, **details)


def _unknown_fields(caller: Caller, collection: str, site: str, terms: PeerTerms) -> list[Note]:
    named = {*terms.show, *(terms.covariates or ()), *(terms.reference or ())} - {SITE}
    with viewing(caller, collection, "describe", always=False) as view:
        among = view.select(Selection(sites=[site])).among
        lacking = [f for f in sorted(named) if not np.any(view.records.grouping(f).groups[among])]
    if not (lacking and among.any()):
        return []
    message = f"No entry of {site} has the field {listed(lacking)}. Check its spelling and case."
    return [Note(code="unknown-field", message=message, values={"fields": lacking})]


def list_peers(caller: Caller, collection: str | None) -> Peers:
    with caller.read() as connection:
        return _listing(connection, managed_by(connection, caller, collection))


def _listing(connection: sa.Connection, found: list[KnownPeer]) -> Peers:
    notes = [Note(code="peer-suspended", message=p.suspension) for p in found if p.suspension]
    return Peers(peers=[_described(connection, peer) for peer in found], warnings=notes)


def _described(connection: sa.Connection, peer: KnownPeer) -> Peer:
    card, terms = peer.card, peer.terms
    account = peer.account(connection)
    gives_counts = terms.give == "counts"
    return Peer(
        **card.model_dump(include={"name", "address", "contact"}),
        **terms.model_dump(include={"give", "show", "reference", "covariates"}),
        collection=peer.row.collection,
        site=peer.row.site,
        fingerprint=card.fingerprint,
        questions=terms.allowance,
        questions_left=terms.left_after(account.spent),
        guarantee=guarantee_for_peer(peer.asker, terms, account.row) if gives_counts else None,
    )


def remove_peer(caller: Caller, name: str, collection: str | None) -> None:
    with caller.write() as connection:
        for peer in _named(connection, caller, name, collection, "remove-peer"):
            Rows(connection, peers, collection_id=peer.row.collection_id, name=name).delete()


def renew_peer(caller: Caller, name: str, collection: str | None) -> Peers:
    with caller.write() as connection:
        renewed = _named(connection, caller, name, collection, "renew-peer")
        for peer in renewed:
            peer.account(connection).renew()
        return _listing(connection, renewed)


def _named(
    connection: sa.Connection,
    caller: Caller,
    name: str,
    collection: str | None,
    action: AuditAction,
) -> list[KnownPeer]:
    """The peer in each collection that an act is about. It also records that act."""
    if not (found := managed_by(connection, caller, collection, name=name)):
        raise NotFoundError(f"{name} is not your peer. List the peers for names.", reason="no-peer")
    for peer in found:
        audit.record(connection, caller, action, peer.row.collection, [peer.row.site_id], peer=name)
    return found


_REFERENCE = r"(?=([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{4}))"  # matches may overlap
_ITS_ENTRY = (entries.c.collection_id == cases.c.collection_id) & (entries.c.id == cases.c.entry_id)
_CASES = (
    sa.select(
        cases, collections.c.name.label("collection"), entries.c.id.is_(None).label("deleted")
    )
    .select_from(cases.join(collections).outerjoin(entries, _ITS_ENTRY))
    .order_by(cases.c.time.desc())
)


def list_cases(
    caller: Caller,
    collection: str | None,
    quoted: str | None,
    cursor: str | None,
    limit: int | None,
) -> Cases:
    limit = caller.settings.page_size(limit, PAGE_SIZE)
    chosen = _CASES.where(cases.c.time < int(cursor or 2**62))
    if collection:
        chosen = chosen.where(collections.c.name == collection)
    if quoted:
        chosen = chosen.where(cases.c.reference.in_(_possible_references(quoted)))
    if not caller.is_admin:
        chosen = chosen.where(cases.c.site == caller.site)
    with caller.read() as connection:
        rows = connection.execute(chosen.limit(limit + 1)).all()
    # A site that has left a collection cannot open it, but then has no entry there either.
    stored = [row for row in rows[:limit] if not row.deleted]
    names: dict[tuple[str, int], str] = {}
    for name in {row.collection for row in stored}:
        with viewing(caller, name, "read", always=False) as view:
            ids = sorted({row.entry_id for row in stored if row.collection == name})
            names |= {(name, entry.id): entry.name for entry in view.entries(ids)}
    page = []
    for row in rows[:limit]:
        entry = {"id": row.entry_id, "name": names.get((row.collection, row.entry_id))}
        page.append(Case.model_validate(row._asdict() | entry | {"time": as_time(row.time)}))
    return Cases(cases=page, next_cursor=str(rows[limit - 1].time) if rows[limit:] else None)


def _possible_references(text: str) -> list[str]:
    """Any 16 hexadecimal digits in a row, since a mail may break a reference at any place."""
    letters_and_digits = re.sub(r"[\W_]", "", text.lower())
    return ["-".join(groups) for groups in re.findall(_REFERENCE, letters_and_digits)]
