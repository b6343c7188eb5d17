"""Two synthetic collections to try the service on: plain graphs, and four sites' brains."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from nethash.catalog import browsing, collections, sites, studies, uploads, writing
from nethash.catalog.access.caller import Caller
from nethash.catalog.catalog import Catalog
from nethash.catalog.responses import SiteResponse
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.hashing.entry import Entry
from nethash.hashing.pipeline import hash_network
from nethash.messages.administration import Membership, NewCollection, NewKey, NewSite
from nethash.messages.entries import Batch, Listing
from nethash.messages.questions import Selection
from nethash.messages.studies import NewStudy
from nethash.networks.simulate import simulate
from nethash.networks.systems.atlas import Atlas
from nethash.studies.checks import FEWEST_PEOPLE
from nethash.studies.site.record import own_scope
from nethash.studies.site.summarizing import first_summary
from nethash.support.arrays import Floats
from nethash.support.choices import Disclosure, Role
from nethash.support.errors import ConflictError, InputError

COLLECTION = "demo"
_DESCRIPTION = "Synthetic networks from invented sites. No patient data."
_EARLIER_DESCRIPTION = "Synthetic networks from three invented sites. No patient data."
GRAPHS = "demo-graphs"
_GRAPHS_DESCRIPTION = "Synthetic graphs of three kinds, and of several sizes."
_KINDS = {"gradient": "SmoothGraphon-1", "hubs": "SmoothGraphon-2", "core": "BlockModel-5"}
_GRAPH_SIZES = range(250, 400, 10)
_LINK_LIFE = timedelta(hours=12)
SYSTEMS = ("DorsalAttention", "Default", "Limbic", "Somatomotor", "Visual")
_ATTENTION, _DEFAULT, _LIMBIC, _SOMATOMOTOR, _VISUAL = range(len(SYSTEMS))
# Each group's graphon, and the two systems between which its connections are weaker.
_GROUPS = {
    "control": ("SmoothGraphon-3", None),
    "subtype-a": ("SmoothGraphon-1", (_DEFAULT, _LIMBIC)),
    "subtype-b": ("BlockModel-2", (_ATTENTION, _SOMATOMOTOR)),
}
_ENTRIES_PER_SITE = 45
_FAILED_SCAN = "south-031"  # its visual system has next to no signal
_WITHIN_SYSTEMS, _WEAKER, _PER_YEAR = 1.7, 0.6, -0.004
_SITE_SPREAD, _SUBJECT_SPREAD = 0.1, 0.03


def load_demo(catalog: Catalog) -> int | None:
    """Adds whatever of the demo is missing, and returns the id of an entry to query by."""
    admin = acting_as(catalog, BUILT_IN_SITE, "admin")
    with suppress(ConflictError):
        new = NewCollection(name=COLLECTION, description=_DESCRIPTION, systems=SYSTEMS)
        collections.create_collection(admin, new)
    collection = collections.get_collection(admin, COLLECTION)
    if collection.description not in (_DESCRIPTION, _EARLIER_DESCRIPTION):
        raise ConflictError(f"This database has its own collection {COLLECTION!r}. Use another.")
    known = {member.site: member.entries.value for member in collection.members}
    for seed, site in enumerate(site.named_as(collection.systems) for site in SITES):
        if known.get(site.name):
            continue
        contributor = _admit(admin, site)
        uploads.put_atlas(contributor, COLLECTION, f"{site.place}-{site.nodes}", site.atlas())
        writing.store(contributor, COLLECTION, Batch(entries=site.entries(seed), replace=True))
    with suppress(ConflictError):
        _add_study(catalog, admin)
    _add_graphs(admin)
    owner = acting_as(catalog, SITES[0].name, "reader")
    own = Selection(sites=[owner.site], filter={"group": "subtype-a"})
    page, _ = browsing.list_entries(owner, COLLECTION, own, Listing(limit=1))
    return page.entries[0].id if page.entries else None


def link_key(catalog: Catalog, *, admin: bool) -> str:
    """A short-lived key for the printed link. Unless `admin`, it can only read the demo."""
    expires = datetime.now(UTC) + _LINK_LIFE
    new = NewKey(role="admin" if admin else "reader", label="demo link", expires=expires)
    site = SITES[1 if admin else 0].name  # only the site of the failed scan can remove it
    return sites.create_key(acting_as(catalog, BUILT_IN_SITE, "admin"), site, new).key


def _admit(admin: Caller, site: "DemoSite") -> Caller:
    with suppress(ConflictError):
        contact = f"data-office@{site.name}.example"
        sites.create_site(admin, NewSite(name=site.name, contact=contact))
    collections.set_member(admin, COLLECTION, site.name, Membership(disclosure=site.disclosure))
    return acting_as(admin.catalog, site.name, "contributor")


def _add_graphs(admin: Caller) -> None:
    """Every member shows its records, so that a first answer needs no warning."""
    with suppress(ConflictError):
        new = NewCollection(name=GRAPHS, description=_GRAPHS_DESCRIPTION)
        collections.create_collection(admin, new)
    collection = collections.get_collection(admin, GRAPHS)
    if collection.description != _GRAPHS_DESCRIPTION:
        return
    known = {member.site for member in collection.members} if collection.entries else set()
    for site in (admin.site, SITES[0].name, SITES[1].name):
        if site not in known:
            collections.set_member(admin, GRAPHS, site, Membership(disclosure="records"))
    if not collection.entries:
        owner = acting_as(admin.catalog, SITES[0].name, "contributor")
        writing.store(owner, GRAPHS, Batch(entries=graphs(0)))


def graphs(seed: int) -> list[Entry]:
    rng, entries = np.random.default_rng(seed), []
    for nodes, kind in itertools.product(_GRAPH_SIZES, _KINDS):
        network = simulate(_KINDS[kind], nodes, density=rng.uniform(0.22, 0.28), seed=rng)
        name, metadata = f"{kind}-{nodes}", {"kind": kind}
        entries.append(Entry(name=name, metadata=metadata, hash=hash_network(network)))
    return entries


def _add_study(catalog: Catalog, admin: Caller) -> None:
    """An open site, a closed one and one that stores nothing answer. It waits for a fourth."""
    asker, closed = (acting_as(catalog, site.name, "contributor") for site in (SITES[0], SITES[2]))
    study = studies.create_study(asker, COLLECTION, _STUDY).study
    outside = _admit(admin, _STORES_NOTHING)
    own = own_scope(study, _STORES_NOTHING.named_as(study.hashing.systems).entries(len(SITES)))
    summary = first_summary(own, study, outside.site)
    SiteResponse(outside, COLLECTION, study.name, outside.site).put(summary)
    for caller in (asker, closed):
        with suppress(InputError):  # its entries were edited in an earlier run
            response = SiteResponse(caller, COLLECTION, study.name, caller.site)
            response.approve(response.preview(FEWEST_PEOPLE).summary, FEWEST_PEOPLE, "waiting")


def acting_as(catalog: Catalog, site: str, role: Role) -> Caller:
    with catalog.database.read() as connection:
        return Caller(catalog, sites.require_site(connection, site).id, site, role)


@dataclass(frozen=True)
class DemoSite:
    place: str
    nodes: int
    density: float
    disclosure: Disclosure
    systems: tuple[str, ...] = SYSTEMS

    def named_as(self, systems: tuple[str, ...] | None) -> "DemoSite":
        """A demo that an earlier release made has another name for the first system."""
        is_earlier = "Attention" in (systems or ())
        return replace(self, systems=("Attention", *SYSTEMS[1:])) if is_earlier else self

    @property
    def name(self) -> str:
        return f"demo-{self.place}"

    def atlas(self) -> Atlas:
        return Atlas(regions=tuple(self.systems[node % len(SYSTEMS)] for node in range(self.nodes)))

    def entries(self, seed: int) -> list[Entry]:
        rng, atlas, entries = np.random.default_rng(seed), self.atlas(), []
        scanner = _random_strengths(rng, _SITE_SPREAD)
        system_of = np.arange(self.nodes) % len(SYSTEMS)
        for number in range(_ENTRIES_PER_SITE):
            name, group = f"{self.place}-{number + 1:03}", list(_GROUPS)[number % len(_GROUPS)]
            age, sex = int(rng.integers(18, 80)), "FM"[rng.integers(2)]
            strengths = scanner * _subject_strengths(name, group, age, rng)
            network = simulate(_GROUPS[group][0], self.nodes, density=self.density, seed=rng)
            hash = hash_network(network * strengths[system_of][:, system_of], systems=atlas)
            metadata = {"group": group, "age": age, "sex": sex, "synthetic": True}
            entries.append(Entry(name=name, metadata=metadata, hash=hash))
        return entries


SITES = (
    DemoSite("north", 200, 0.25, "records"),
    DemoSite("south", 246, 0.18, "records"),
    DemoSite("west", 160, 0.3, "counts"),
)
_STORES_NOTHING = DemoSite("east", 120, 0.22, "counts")
_STUDY = NewStudy(
    name="subtype-a",
    purpose="To find where subtype A differs from the controls.",
    a={"group": "subtype-a"},
    b={"group": "control"},
    covariates=["age"],
)


def _random_strengths(rng: np.random.Generator, spread: float) -> Floats:
    upper = np.triu(rng.normal(0, spread, (len(SYSTEMS), len(SYSTEMS))))
    strengths: Floats = np.exp(upper + np.triu(upper, 1).T)
    return strengths


def _subject_strengths(name: str, group: str, age: int, rng: np.random.Generator) -> Floats:
    """A factor for the edges between each two systems."""
    strengths = _random_strengths(rng, _SUBJECT_SPREAD)
    strengths[np.diag_indices_from(strengths)] *= _WITHIN_SYSTEMS
    strengths[_DEFAULT, _DEFAULT] *= 1 + _PER_YEAR * (age - 50)
    if pair := _GROUPS[group][1]:
        strengths[pair, pair[::-1]] *= _WEAKER
    if name == _FAILED_SCAN:
        strengths[_VISUAL] = strengths[:, _VISUAL] = 0.05
    return strengths
