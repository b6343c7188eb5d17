"""A second synthetic hospital, with a database and keys of its own, as the demo's peer."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from nethash.catalog import collections, writing
from nethash.catalog.catalog import Catalog
from nethash.catalog.operating import demo
from nethash.catalog.operating.bootstrap import prepare_database
from nethash.catalog.settings import Settings
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.messages.administration import NewCollection
from nethash.messages.entries import Batch
from nethash.messages.peers import NewPeers
from nethash.peers.keys import Keys
from nethash.peers.registry import add_peers

PEER = demo.DemoSite("harbour", 180, 0.24, "counts")
_SEED = 7


@contextmanager
def demo_peer(ours: Catalog, address: str) -> Iterator[Settings]:
    """Makes the two services each other's peers. Gives the settings to serve at `address`."""
    with TemporaryDirectory(prefix="nethash-demo-") as folder:
        settings = Settings(database_url=f"sqlite:///{folder}/peer.db", home=Path(folder))
        our_card = Keys.of(ours.settings.home_folder()).card("demo", address, "the demo's user")
        card = Keys.of(Path(folder)).card(PEER.name, address, f"data-office@{PEER.name}.example")
        our_admin = demo.acting_as(ours, BUILT_IN_SITE, "admin")
        peer = PEER.named_as(collections.get_collection(our_admin, demo.COLLECTION).systems)
        holdings = {
            demo.COLLECTION: (peer.entries(_SEED), ["group", "age", "sex"]),
            demo.GRAPHS: (demo.graphs(_SEED), ["kind"]),
        }
        with closing(Catalog(settings)) as theirs:
            prepare_database(theirs.database)
            admin = demo.acting_as(theirs, BUILT_IN_SITE, "admin")
            for name, (entries, shown) in holdings.items():
                collections.create_collection(admin, NewCollection(name=name))
                writing.store(admin, name, Batch(entries=entries))
                add_peers(admin, name, NewPeers(cards=[our_card], give="cases", show=shown))
                add_peers(
                    our_admin, name, NewPeers(cards=[card], give="cases", replace=[card.name])
                )
        yield settings
