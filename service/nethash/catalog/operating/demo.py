"""A synthetic collection of three sites, to try the service on."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from nethash.catalog import browsing, collections, sites, writing
from nethash.catalog.access.caller import Caller
from nethash.catalog.catalog import Catalog
from nethash.catalog.operating.bootstrap import BUILT_IN_SITE
from nethash.choices import Disclosure, Role
from nethash.errors import ConflictError
from nethash.hashing.entry import Entry
from nethash.hashing.pipeline import hash_network
from nethash.messages.administration import Membership, NewCollection, NewKey, NewSite
from nethash.messages.entries import Batch
from nethash.messages.questions import Selection
from nethash.networks.simulate import simulate

COLLECTION = "demo"
_DESCRIPTION = "Synthetic networks from three invented sites. No patient data."
# Each site's atlas size, density and disclosure.
_SITES: dict[str, tuple[int, float, Disclosure]] = {
    "demo-north": (200, 0.25, "records"),
    "demo-south": (246, 0.18, "records"),
    "demo-west": (160, 0.3, "counts"),
}
_GROUPS = {
    "control": "SmoothGraphon-3",
    "subtype-a": "SmoothGraphon-1",
    "subtype-b": "BlockModel-2",
}
_ENTRIES_PER_SITE = 45
_LINK_LIFE = timedelta(hours=12)


def load_demo(catalog: Catalog) -> int | None:
    """Adds whatever of the demo is missing, and returns the id of an entry to query by."""
    admin = _acting_as(catalog, BUILT_IN_SITE, "admin")
    with suppress(ConflictError):
        collections.create_collection(
            admin, NewCollection(name=COLLECTION, description=_DESCRIPTION)
        )
    collection = collections.get_collection(admin, COLLECTION)
    if collection.description != _DESCRIPTION:
        raise ConflictError(f"This database has its own collection {COLLECTION!r}. Use another.")
    known = {member.site: member.entries.value for member in collection.members}
    for seed, (site, (nodes, density, disclosure)) in enumerate(_SITES.items()):
        if known.get(site):
            continue
        with suppress(ConflictError):
            sites.create_site(admin, NewSite(name=site, contact=f"data-office@{site}.example"))
        collections.set_member(admin, COLLECTION, site, Membership(disclosure=disclosure))
        batch = Batch(entries=_entries(site, nodes, density, seed), replace=True)
        writing.store(_acting_as(catalog, site, "contributor"), COLLECTION, batch)
    owner = _acting_as(catalog, next(iter(_SITES)), "reader")
    own = Selection(sites=[owner.site], filter={"group": "subtype-a"})
    page = browsing.list_entries(owner, COLLECTION, own, search=None, cursor=None, limit=1)
    return page.entries[0].id if page.entries else None


def link_key(catalog: Catalog, *, admin: bool) -> str:
    """A short-lived key for the printed link. Unless `admin`, it can only read the demo."""
    new = NewKey(
        role="admin" if admin else "reader",
        label="demo link",
        expires=datetime.now(UTC) + _LINK_LIFE,
    )
    site = BUILT_IN_SITE if admin else next(iter(_SITES))
    return sites.create_key(_acting_as(catalog, BUILT_IN_SITE, "admin"), site, new).key


def _acting_as(catalog: Catalog, site: str, role: Role) -> Caller:
    with catalog.database.read() as connection:
        return Caller(catalog, sites.require_site(connection, site).id, site, role)


def _entries(site: str, nodes: int, density: float, seed: int) -> list[Entry]:
    rng, entries = np.random.default_rng(seed), []
    for number in range(_ENTRIES_PER_SITE):
        group = list(_GROUPS)[number % len(_GROUPS)]
        network = simulate(_GROUPS[group], nodes, density=density, seed=rng)
        metadata = {
            "group": group,
            "age": int(rng.integers(18, 80)),
            "sex": "FM"[rng.integers(2)],
            "synthetic": True,
        }
        name = f"{site.removeprefix('demo-')}-{number + 1:03}"
        entries.append(Entry(name=name, metadata=metadata, hash=hash_network(network)))
    return entries
