"""A synthetic collection of three sites, to try the service on."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from nethash.catalog import atlases, browsing, collections, sites, writing
from nethash.catalog.access.caller import Caller
from nethash.catalog.catalog import Catalog
from nethash.catalog.operating.bootstrap import BUILT_IN_SITE
from nethash.catalog.operating.demo_data import SITES, SYSTEMS
from nethash.choices import Role
from nethash.errors import ConflictError
from nethash.messages.administration import Membership, NewCollection, NewKey, NewSite
from nethash.messages.entries import Batch
from nethash.messages.noise import Noise
from nethash.messages.questions import Selection

COLLECTION = "demo"
_DESCRIPTION = "Synthetic networks from three invented sites. No patient data."
_LINK_LIFE = timedelta(hours=12)


def load_demo(catalog: Catalog) -> int | None:
    """Adds whatever of the demo is missing, and returns the id of an entry to query by."""
    admin = _acting_as(catalog, BUILT_IN_SITE, "admin")
    with suppress(ConflictError):
        collections.create_collection(
            admin,
            NewCollection(
                name=COLLECTION, description=_DESCRIPTION, systems=SYSTEMS, noise=Noise()
            ),
        )
    collection = collections.get_collection(admin, COLLECTION)
    if collection.description != _DESCRIPTION:
        raise ConflictError(f"This database has its own collection {COLLECTION!r}. Use another.")
    known = {member.site: member.entries.value for member in collection.members}
    for seed, site in enumerate(SITES):
        if known.get(site.name):
            continue
        with suppress(ConflictError):
            sites.create_site(
                admin, NewSite(name=site.name, contact=f"data-office@{site.name}.example")
            )
        collections.set_member(admin, COLLECTION, site.name, Membership(disclosure=site.disclosure))
        contributor = _acting_as(catalog, site.name, "contributor")
        atlases.put_atlas(contributor, COLLECTION, f"{site.place}-{site.nodes}", site.atlas())
        writing.store(contributor, COLLECTION, Batch(entries=site.entries(seed), replace=True))
    owner = _acting_as(catalog, SITES[0].name, "reader")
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
    site = BUILT_IN_SITE if admin else SITES[0].name
    return sites.create_key(_acting_as(catalog, BUILT_IN_SITE, "admin"), site, new).key


def _acting_as(catalog: Catalog, site: str, role: Role) -> Caller:
    with catalog.database.read() as connection:
        return Caller(catalog, sites.require_site(connection, site).id, site, role)
