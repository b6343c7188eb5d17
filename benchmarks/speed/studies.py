"""A long list of studies, and what a site's long history of summaries costs the others."""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

import nethash
from benchmarks.speed import inputs
from benchmarks.speed.timing import Row, duration, medians
from nethash.catalog.access.membership import find_collection
from nethash.catalog.responses import coverage_row
from nethash.messages.studies import Coverage
from nethash.store.database import Database
from nethash.store.rows import Rows
from nethash.store.tables import coverages
from nethash.studies.site.apart import read_secrets
from tests.support.servers import Process

STUDIES, FIELDS, PEOPLE = 500, 300, 10_000
COHORTS = {"group": "a"}, {"group": "b"}


def _store_people(client, rng):
    networks = (nethash.simulate("Flat", 60, seed=rng) for _ in range(PEOPLE))
    people = [
        nethash.Entry(name=f"p{k}", metadata={"group": "ab"[k % 2]}, hash=hash)
        for k, hash in enumerate(map(nethash.hash_network, networks))
    ]
    client.add_entries("c", people)


def _store_history(url, whole, rng):
    """Each earlier summary lacked its own 100 people."""
    secret = read_secrets()[0].for_use("north")
    with closing(Database(url)) as database, database.write() as connection:
        collection = find_collection(connection, "c")
        for k in range(STUDIES):
            gone = set(rng.choice(len(whole.scans), 100, replace=False).tolist())
            groups = [[place for place in group if place not in gone] for group in whole.groups]
            row = coverage_row("north", f"s{k}", Coverage(scans=whole.scans, groups=groups), secret)
            Rows(connection, coverages, collection_id=collection.id).add_if_new(**row)


def _slowest_query_during(work, client):
    waits = []
    with ThreadPoolExecutor(1) as pool:
        running, begun = pool.submit(work), time.perf_counter()
        while not running.done():
            start = time.perf_counter()
            client.query("other", inputs.query_hash())
            waits.append(time.perf_counter() - start)
        running.result()
    return max(waits), time.perf_counter() - begun


def studies():
    rng, os.environ["NETHASH_SECRET"] = np.random.default_rng(0), "0" * 32
    levels = {f"f{k}": {"type": "category", "levels": ["yes", "no"]} for k in range(FIELDS - 1)}
    with tempfile.TemporaryDirectory() as folder:
        url, secret = f"sqlite:///{folder}/speed.db", {"NETHASH_SECRET": "0" * 32}
        server = Process(Path(folder, "server"), "--database", url, environment=secret)
        try:
            admin = server.admin
            admin.create_collection("c", fields=levels | {"group": {"type": "category"}})
            admin.create_collection("other")
            admin.add_entries("other", [nethash.Entry(name="one", hash=inputs.query_hash())])
            for k in range(STUDIES):
                admin.create_study("c", f"s{k}", "To compare.", *COHORTS)
            whole, page = medians(
                lambda: admin.list_studies("c"), lambda: admin.list_studies("c", limit=50)
            )
            _store_people(north := server.join("north", "c"), rng)
            _store_history(url, north.preview_summary("c", "s0", "north").coverage, rng)
            seen = north.preview_summary("c", "s0", "north").summary
            wait, approval = _slowest_query_during(
                lambda: north.approve_summary("c", "s0", seen), admin
            )
        finally:
            server.kill()
    work = f"List {STUDIES} studies with {FIELDS} declared fields / the newest 50"
    yield Row(work, f"{duration(whole)} / {duration(page)}")
    work = (
        f"Approve {PEOPLE:,} entries after {STUDIES} summaries / another's slowest query meanwhile"
    )
    measured = f"{duration(approval)} / {duration(wait)}"
    yield Row(work, measured, target="the query < 1 s", met=wait < 1)
