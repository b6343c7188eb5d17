"""Keeps this release's files, for every later release to be tested against."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import nethash
from nethash.catalog.operating.backups import back_up, export_collection
from nethash.studies.files import write_document
from nethash.support.sealed_files import NewFile
from tests.support.networks import entries, hashed
from tests.support.peers import Hospital
from tests.support.released import ABOUT_PEERS, QUESTIONS, SECRET
from tests.support.studies import COHORTS, hospital, summary_of
from tests.support.subjects import SYSTEMS, subjects


def freeze_study(service, folder):
    """A study that one site has answered from its files, and one has declined."""
    folder.mkdir()
    asked = service.admin.create_study("c", "first", "To compare the groups.", *COHORTS)
    nethash.write_study(folder / "study.json", asked)
    nethash.write_hashes(folder / "hashes.jsonl", own := hospital(1))
    summary = summary_of(asked.study, own, "westmost", record=folder / "record")
    write_document(folder / "summary.json", summary)
    # An import adds sites in the order of their names, and answers list them as they were added.
    service.join("westmost", "c").put_summary("c", "first", summary)
    south = service.client(service.admin.create_key("south", "contributor").key)
    south.decline_study("c", "first", "south", "Too few people.")


def freeze_peers(service, peer, folder):
    """Both kinds of card, and a peer that has been given cases. No private key is kept."""
    (folder / "cards").mkdir(parents=True)
    service.add(peer, site="north", give="cases", show=["age"], questions=9)
    peer.add(service)
    peer.admin.nearest("c", hashed(9), peers="all")
    vouched = service.card.model_copy(update={"certificate": None})
    for card in (peer.card, vouched):
        write_document(folder / "cards" / f"{card.fingerprint}.json", card)
    for file, ask in ABOUT_PEERS.items():
        (folder / file).write_text(ask(service.admin).model_dump_json() + "\n")
    peer.stop()


def main():
    os.environ["NETHASH_SECRET"] = SECRET
    folder = Path(__file__).with_name("released") / nethash.__version__
    folder.mkdir()
    sampled = nethash.hash_network(nethash.simulate("Flat", 100, seed=0), sample=2)
    stored = entries("Zoë ", range(3), age=41.5, scan={"tesla": 3}) + entries(
        "b", range(2), "BlockModel-2"
    )
    stored.append(nethash.Entry(name="sampled", hash=sampled))
    stored += subjects("profiled", range(24))
    nethash.write_hashes(folder / "hashes.jsonl", [hashed(9), *stored])

    with tempfile.TemporaryDirectory() as scratch:
        service = Hospital(Path(scratch), "ours", collection={"description": "Synthetic"})
        north = service.join("north", "c", "records")
        north.delete_entry("c", north.add_entries("c", entries("gone", [0])).entries[0].id)
        north.add_entries("c", stored)
        service.join("south", "c").add_entries("c", entries("s", range(5)))
        north.put_atlas("c", "ours", SYSTEMS.tolist())
        service.join("west", "c").add_entries("c", entries("w", range(12)))
        service.admin.set_member("c", "west", noise={"scale": 3, "questions": 7})
        service.admin.query("c", hashed(9), ask=["west"])
        freeze_study(service, folder / "study")
        freeze_peers(service, Hospital(Path(scratch), "harbour"), folder / "peers")
        for file, ask in QUESTIONS.items():
            (folder / file).write_text(ask(service.admin, hashed(9)).model_dump_json() + "\n")
        database = service.app.state.catalog.database
        export_collection(database, "c", NewFile(folder / "export.jsonl", unencrypted=True))
        back_up(database, NewFile(folder / "backup.jsonl", unencrypted=True))
        service.stop()
        with closing(sqlite3.connect(service.home / "db")) as connection:
            connection.execute("VACUUM INTO ?", [str(folder / "service.sqlite")])


if __name__ == "__main__":
    main()
