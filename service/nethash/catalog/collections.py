"""Collections, their members, and what others have spent of a member's allowances."""

import secrets
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import (
    ConnectedCollection,
    OpenCollection,
    changing,
    fields_text,
    find_collection,
    names_known_to,
    noise_text,
    open_collection,
    reading,
    stored_noise,
)
from nethash.catalog.access.spending import Account, allowances_at
from nethash.catalog.access.view import viewing
from nethash.catalog.sites import describe_invitation, require_site
from nethash.catalog.studies import waiting_studies
from nethash.catalog.uploads import summaries
from nethash.entries.records import RecordFields, Records
from nethash.hashing.model import HashOptions
from nethash.messages.administration import (
    PLAIN_SETTINGS,
    Collection,
    CollectionChange,
    Collections,
    Member,
    Membership,
    Misfit,
    Misfits,
    NewCollection,
)
from nethash.messages.fields import UNDECLARED, fit_all, shown
from nethash.messages.noise import PEER, Allowances, Noise, Renewal
from nethash.messages.questions import Selection
from nethash.questions.fitting.design import default_batch
from nethash.questions.fitting.nuisance import age_and_sex, usual_covariates
from nethash.store import tables, versions
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_time, now
from nethash.support.arrays import Ints
from nethash.support.errors import ConflictError, ForbiddenError, NotFoundError
from nethash.support.words import listed

_FIELD_SAMPLE = 300
_MOST_FIELDS = 100
_MOST_VALUES = 20
_MOST_MISFITS, _MOST_IDS_OF_A_MISFIT = 1000, 20


def create_collection(caller: Caller, new: NewCollection) -> Collection:
    with caller.write(alone=True) as connection:
        collection_id = add_collection(connection, new, now())
        _add_member(connection, collection_id, caller.site_id, new.noise)
        audit.record(connection, caller, "create-collection", new.name)
    return get_collection(caller, new.name)


def add_collection(
    connection: sa.Connection, new: NewCollection, created: int, question_key: str | None = None
) -> int:
    if find_collection(connection, new.name):
        raise ConflictError(
            f"The collection {new.name!r} exists. Choose another name.", reason="name-taken"
        )
    fixed = set(HashOptions.model_fields)
    row = Rows(connection, tables.collections).add_with_new_id(
        **new.model_dump(exclude={*fixed, "noise", "fields"}),
        declared_fields=fields_text(new.fields),
        new_members_noise=noise_text(new.noise),
        question_key=question_key or secrets.token_hex(32),
        hashing=new.model_dump_json(include=fixed),
        created=created,
        revision=0,
    )
    versions.begin(connection, row.id)
    return int(row.id)


def get_collection(caller: Caller, name: str) -> Collection:
    with viewing(caller, name, "describe", always=False) as view:
        row, listed_members = view.collection.row, view.members()
        among = view.select(Selection()).among
        visible = view.records.in_id_order(among)
        # At random, since every k-th entry may well be of the same group.
        rng = np.random.default_rng(0)
        sample = rng.choice(visible, min(len(visible), _FIELD_SAMPLE), replace=False)
    with reading(caller, name) as collection:
        stored_atlases, waiting = summaries(collection), waiting_studies(collection)
        if caller.is_admin:
            sent = {each.site_id: each for each in collection.rows(tables.invitations).all()}
            for site_id, member in zip(view.collection.members, listed_members, strict=True):
                if site_id in sent:
                    member.invitation = describe_invitation(collection.connection, sent[site_id])
    fields = _common_values(view.records, sample)
    return Collection(
        **dict(view.collection.options),
        **{name: getattr(row, name) for name in PLAIN_SETTINGS},
        name=row.name,
        atlases=stored_atlases,
        noise=stored_noise(row.new_members_noise) or Noise(),
        created=as_time(row.created),
        entries=sum(member.entries.value or 0 for member in listed_members),
        members=listed_members,
        fields=fields,
        declared_fields=dict(view.collection.fields),
        batch=default_batch(view.records, among),
        covariates=usual_covariates(fields, view.collection.fields),
        age_and_sex=age_and_sex(fields),
        has_profiles=bool(view.records.profiles.has_profile(visible).any()),
        open_sites=view.records.open_sites,
        waiting_studies=waiting,
    )


def list_collections(caller: Caller) -> Collections:
    found = []
    for name in names_known_to(caller):
        with suppress(NotFoundError):  # deleted since the names were read
            found.append(get_collection(caller, name))
    return Collections(collections=found)


def update_collection(caller: Caller, name: str, change: CollectionChange) -> Collection:
    given = change.model_dump(exclude_unset=True)
    values = {f: v for f, v in given.items() if v is not None or f in ("description", "noise")}
    columns = {name: value for name, value in values.items() if name not in ("noise", "fields")}
    if change.fields is not None:
        values["fields"] = list(change.fields)
        columns["declared_fields"] = fields_text(change.fields)
    if "noise" in values:
        values["noise"] = change.noise and change.noise.model_dump()
        columns["new_members_noise"] = noise_text(change.noise)
    with changing(caller, name) as collection:
        if columns:
            Rows(collection.connection, tables.collections, id=collection.id).update(**columns)
        collection.announce("change-collection", **values)
    return get_collection(caller, name)


def list_misfits(caller: Caller, name: str) -> Misfits:
    found: dict[tuple[str, str, str], Misfit] = {}
    with viewing(caller, name, "check-fields", always=False) as view:
        records, fields, named = view.records, view.collection.fields, []
        visible = records.in_id_order(view.select(Selection()).among).tolist()
        if not fields:
            return Misfits(checked=len(visible), misfits=[])
        for position in visible:
            entry = records.describe(position)
            for field, reason in fit_all(fields, entry["metadata"])[1].items():
                key = entry["site"], field, reason
                if key not in found and len(found) < _MOST_MISFITS:
                    found[key] = Misfit(
                        site=key[0], field=field, reason=reason, entries=0, ids=[], values=[]
                    )
                if key in found and _add_to_misfit(found[key], entry):
                    named.append(position)
        view.audit_shown(np.unique(np.array(named, np.intp)))
    return Misfits(checked=len(visible), misfits=[found[key] for key in sorted(found)])


def _add_to_misfit(misfit: Misfit, entry: RecordFields) -> bool:
    """Counts an entry, and says whether it is also named."""
    misfit.entries += 1
    if misfit.entries > _MOST_IDS_OF_A_MISFIT:
        return False
    misfit.ids.append(entry["id"])
    if misfit.reason != UNDECLARED:
        value = shown(entry["metadata"][misfit.field])
        misfit.values = [*dict.fromkeys([*misfit.values, value])][:5]
    return True


def delete_collection(caller: Caller, name: str) -> None:
    with changing(caller, name) as collection:
        if collection.rows(tables.entries).first():
            raise ConflictError(
                f"{name} still holds entries. Have each site withdraw its own first.",
                reason="not-empty",
            )
        if answered := set(collection.rows(tables.responses, reason=None).column("site")):
            raise ConflictError(
                f"{name} still holds summaries of {listed(sorted(answered))}. Have each site "
                "withdraw its own first.",
                reason="not-empty",
            )
        for table in tables.COLLECTION_PARTS:
            collection.rows(table).delete()
        Rows(collection.connection, tables.collections, id=collection.id).delete()
        collection.announce("delete-collection")
    caller.catalog.indexes.forget(collection.id)


def set_member(caller: Caller, name: str, site: str, membership: Membership) -> Member:
    """An admin admits a site. The site, or an admin, sets its disclosure and noise."""
    caller.require_authority_over(site)
    with changing(caller, name) as collection:
        write_membership(collection, require_site(collection.connection, site), membership)
    with viewing(caller, name, "describe", always=False) as view:
        if found := view.members(only=site):
            return found[0]
    raise ForbiddenError(
        f"{site} was removed from {name} meanwhile. Ask the administrator.", reason="not-a-member"
    )


def write_membership(collection: ConnectedCollection, site: Row, membership: Membership) -> None:
    """A newcomer has noise, unless this very request chooses exact counts."""
    if site.id not in collection.members:
        departure = collection.rows(tables.departures, site=site.name)
        earlier = departure.first()
        usual = stored_noise(earlier.noise if earlier else collection.row.new_members_noise)
        departure.delete()
        _add_member(collection.connection, collection.id, site.id, usual)
    own = collection.rows(tables.members, site_id=site.id)
    known = own.one()
    sets_noise = "noise" in membership.model_fields_set
    noise = membership.noise if sets_noise else stored_noise(known.noise)
    disclosure = membership.disclosure or known.disclosure
    own.update(disclosure=disclosure, noise=noise_text(noise))
    if membership.disclosure:
        own.update(suspended_disclosure=None)
        if (known.suspended_disclosure or known.disclosure) == "records" != disclosure:
            own.update(showed_records_until=now())
    details = {"site": site.name, "disclosure": disclosure}
    if noise:
        details["noise"] = dict(noise)
    # Every member learns of it: a newcomer can see their records.
    collection.record("set-member", [site.id, *collection.members], **details)


def remove_member(caller: Caller, name: str, site: str) -> None:
    caller.require_authority_over(site)
    with changing(caller, name) as collection:
        member = _member(collection, site)
        if collection.rows(tables.entries, site_id=member.site_id).first():
            raise ConflictError(
                f"{site} still has entries in {name}. Withdraw them first.", reason="not-empty"
            )
        if collection.rows(tables.responses, site=site, reason=None).count():
            raise ConflictError(
                f"{site} still has summaries in {name}. Withdraw them first.", reason="not-empty"
            )
        collection.rows(tables.responses, site=site).delete()
        for table in (tables.invitations, tables.peers, tables.members):
            collection.rows(table, site_id=member.site_id).delete()
        if member.noise:  # it holds again if the site comes back
            collection.rows(tables.departures).add(site=site, noise=member.noise)
        collection.record("remove-member", [member.site_id], site=site)


def _add_member(
    connection: sa.Connection, collection_id: int, site_id: int, noise: Noise | None
) -> None:
    """It gives counts, with this noise or the default, and has the next block of ids."""
    service = Rows(connection, tables.installation)
    service.update(next_id_block=tables.installation.c.next_id_block + 1)
    start = (service.one().next_id_block - 1) * tables.IDS_PER_MEMBER
    member = Rows(connection, tables.members, collection_id=collection_id, site_id=site_id)
    member.add(disclosure="counts", noise=noise_text(noise or Noise()), last_entry_id=start)


def _common_values(records: Records, positions: Ints) -> dict[str, list[Any]]:
    counts: dict[str, Counter[Any]] = {}
    for position in positions.tolist():
        document = records.metadata[position]
        if records.fields:
            document = fit_all(records.fields, document)[0]
        for field, value in document.items():
            if isinstance(value, str | int | float):
                counts.setdefault(field, Counter())[value] += 1
    return {
        field: [value for value, _ in counts[field].most_common(_MOST_VALUES)]
        for field in sorted(counts)[:_MOST_FIELDS]
    }


def list_allowances(caller: Caller, name: str, site: str) -> Allowances:
    caller.require_authority_over(site)
    with reading(caller, name) as collection:
        return allowances_at(collection.connection, _member(collection, site))


def renew_allowances(caller: Caller, name: str, site: str, renewal: Renewal) -> Allowances:
    caller.require_authority_over(site)
    with caller.write() as connection:
        collection = open_collection(connection, caller, name)
        member, touched = _member(collection, site), list(collection.members)
        everyone = collection.rows(tables.allowances, site=site).column("asker")
        askers = sorted(asker for asker in everyone if not asker.startswith(PEER))
        if renewal.asker:
            askers = [renewal.asker]
            touched = [member.site_id, require_site(connection, renewal.asker).id]
        for asker in askers:
            Account(connection, collection.id, site, asker).renew()
        collection.record("renew", touched, site=site, asker=renewal.asker)
        return allowances_at(connection, member)


def _member(collection: OpenCollection, site: str) -> Row:
    if member := collection.member_named(site):
        return member
    raise NotFoundError(
        f"{site} is not a member of {collection.name}. Check the name.", reason="no-site"
    )
