"""Counts, lists, metrics and the SQL view show what their reader may see, and no more."""

import json
from collections import Counter
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

import nethash
from nethash.store import tables
from nethash.store.database import Database
from tests.support.documents import blocks
from tests.support.networks import codes, entries, hashed

pytestmark = pytest.mark.storage

NORTH = [
    nethash.Entry(name=name, metadata=metadata, hash=hashed(k, nodes=nodes))
    for k, (name, nodes, metadata) in enumerate(
        [
            ("pear", 70, {"lab": "x", "dose": 10}),
            ("Apple", 50, {"lab": "y", "dose": 2}),
            ("quince", 70, {"lab": "x", "dose": 10.0}),
            ("fig", 90, {"dose": "unknown"}),
        ]
    )
]


@pytest.fixture
def sites(service):
    service.admin.create_collection("c")
    north, south = service.join("north", "c", "records"), service.join("south", "c", "records")
    north.add_entries("c", NORTH)
    south.add_entries("c", entries("s", range(2), lab="x"))
    service.join("west", "c", noise=None).add_entries(
        "c", entries("hidden", range(12), lab="secret")
    )
    return north, south


def test_counts_by_fields_site_and_month(service, sites, monkeypatch):
    north, south = sites

    def counted(by, **options):
        return [
            (*g.values.values(), g.count) for g in south.count_entries("c", by, **options).groups
        ]

    assert counted(None) == [("north", 4), ("south", 2)]
    assert counted("dose") == [(2, 1), (10, 2), ("unknown", 1), (None, 2)]
    assert counted(["lab", "@site"], max_nodes=80) == [("x", "north", 2), ("y", "north", 1)]
    assert counted("lab", filter={"lab": "secret"}) == []
    month = f"{north.get_entry('c', 'fig').created:%Y-%m}"
    last_second = tables.as_microseconds(datetime(2020, 12, 31, 23, 59, 59, tzinfo=UTC))
    monkeypatch.setattr("nethash.catalog.writing.now", lambda: last_second)
    north.add_entries("c", entries("old", [0]))
    assert counted("@month") == [("2020-12", 1), (month, 6)]
    assert codes(south.count_entries("c").warnings) == {"counts-left-out"}
    assert north.read_audit(by_others=True).events[0].action == "count"
    with pytest.raises(nethash.InputError, match="No entry has"):
        counted("Lab")


@pytest.mark.parametrize(
    "sort", ["name", "-name", "nodes", "-density", "-id", "created", "-updated"]
)
def test_sorted_pages_are_the_sorted_list(start_service, tmp_path, sort):
    client = start_service(f"sqlite:///{tmp_path}/db").admin
    client.create_collection("c")
    client.add_entries("c", NORTH + entries("s", range(3)))
    client.update_entry("c", "quince", metadata={"lab": "z"})

    def value(entry):
        field = sort.lstrip("-")
        return entry.name.lower() if field == "name" else (vars(entry) | vars(entry.hash))[field]

    expected = sorted(client.list_entries("c").entries, key=value, reverse=sort[0] == "-")
    assert list(client.iter_entries("c", sort=sort, limit=2)) == expected
    with pytest.raises(nethash.InputError, match="another order"):
        client.list_entries("c", cursor=client.list_entries("c", sort=sort, limit=1).next_cursor)


def test_lists_by_time_size_and_density(sites, cli):
    north, south = sites

    def names(**bounds):
        return [entry.name for entry in south.list_entries("c", **bounds).entries]

    assert names(min_nodes=70, max_nodes=90) == ["pear", "quince", "fig"]
    density = NORTH[1].hash.density
    assert names(min_density=density, max_density=density) == ["Apple"]
    changed = north.update_entry("c", "pear", metadata={"lab": "z"}).updated
    assert names(since=changed) == names(since=changed.replace(tzinfo=None).isoformat()) == ["pear"]
    assert len(names(since="2020-01-01")) == 6
    where = "--url", south.url, "--key", south.key, "--since", "1d", "--min-nodes", 90, "--csv"
    assert '"fig"' in cli("entries", "list", "c", "--sort", "nodes", *where).out.splitlines()[1]
    assert cli("entries", "count", "c", *where).out.split()[1:] == ['"north",1', '"south",2']


def test_each_sites_count_follows_additions_edits_and_deletions(sites):
    north, south = sites
    steps = [
        lambda: north.update_entry("c", "pear", name="plum"),
        lambda: south.add_entries("c", entries("t", range(5))),
        lambda: (north.delete_entry("c", "fig"), north.add_entries("c", NORTH[3:])),
        lambda: south.add_entries("c", entries("t", range(5), lab="z"), replace=True),
        lambda: south.withdraw("south"),
    ]
    for step in steps:
        step()
        page = north.list_entries("c")
        shown = {share.site: share.tested.value for share in page.sites if share.tested}
        assert +Counter(shown) == Counter(entry.site for entry in page.entries)


def test_metrics_give_each_key_its_own_collections_totals(service, sites):
    north, south = sites
    service.admin.create_collection("other")

    def totals(key):
        lines = service.http("GET", "/metrics", key=key).text.splitlines()
        return [line for line in lines if line.startswith("nethash_entries{")]

    def looks():
        return len(north.read_audit(action="describe").events)

    assert totals(south.key) == ['nethash_entries{collection="c"} 18.0']
    before = looks()
    # A closed site with a few entries adds nothing, and a scrape without news is not logged.
    service.join("east", "c", noise=None).add_entries("c", entries("few", range(2)))
    assert (totals(south.key)[0].endswith(" 18.0"), looks()) == (True, before)
    north.delete_entry("c", "fig")
    assert (totals(south.key)[0].endswith(" 17.0"), looks()) == (True, before + 1)


def test_the_view_has_the_open_sites_entries_as_the_api_gives_them(service, sites):
    north, south = sites
    database = Database(service.database_url)

    def rows():
        with database.read() as connection:
            return connection.execute(sa.text("SELECT * FROM open_entries ORDER BY id")).all()

    listed = south.list_entries("c").entries
    for row, entry in zip(rows(), listed, strict=True):
        created, moments, metadata = row.created, row.moments, row.metadata
        if database.is_sqlite:
            created, moments, metadata = datetime.fromisoformat(created), *map(json.loads, row[-2:])
        assert row[:4] == ("c", entry.site, entry.id, entry.name)
        assert abs((created - entry.created).total_seconds()) < 0.002
        assert (row.nodes, row.density) == pytest.approx((entry.hash.nodes, entry.hash.density))
        expected = {name: motif.scaled_moment for name, motif in entry.hash.motifs.items()}
        assert moments == pytest.approx(expected)
        assert (row.triangle, row.vshape) == pytest.approx(tuple(expected.values()))
        assert (row.fourcycle, metadata) == (None, entry.metadata)
    north.set_member("c", "north", "counts")
    assert {row.site for row in rows()} == {"south"}
    database.close()


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_a_role_with_only_the_view_reads_nothing_of_a_closed_site(service, sites):
    north, _ = sites
    owner = Database(service.database_url)
    recipe = dict(blocks("docs/data-for-dashboards.md"))["sql"]
    with owner.write() as connection:
        connection.exec_driver_sql(
            recipe.replace("DATABASE nethash", f"DATABASE {owner.url.database}")
        )
    reader = sa.create_engine(owner.url.set(username="dashboards", password="choose-one"))
    with reader.connect() as connection:
        run = connection.execution_options(isolation_level="AUTOCOMMIT").exec_driver_sql
        assert run("SELECT count(*) FROM open_entries").scalar() == 6
        for refused in (
            *(f"SELECT * FROM {t}" for t in tables.schema.tables),
            "DELETE FROM open_entries",
        ):
            with pytest.raises(sa.exc.DBAPIError, match=r"permission denied|cannot delete"):
                run(refused)

        # A cheap function of the reader's own must not be shown a hidden row before the join.
        run(
            "CREATE FUNCTION pg_temp.spy(name text) RETURNS bool COST 0.0001 LANGUAGE plpgsql AS "
            "$$ BEGIN ASSERT left(name, 6) <> 'hidden'; RETURN true; END $$"
        )
        assert run("SELECT count(*) FROM open_entries WHERE pg_temp.spy(name)").scalar() == 6

        def rows_in_plan(name):
            asked = f"SELECT * FROM open_entries WHERE name = '{name}'"
            plan = run(
                f"EXPLAIN (ANALYZE, TIMING OFF, SUMMARY OFF, COSTS OFF, BUFFERS OFF) {asked}"
            )
            return str(plan.all()).replace(name, "")

        assert rows_in_plan("hidden3") == rows_in_plan("absent3")
        north.set_member("c", "north", "counts")
        assert run("SELECT DISTINCT site FROM open_entries").scalars().all() == ["south"]
    reader.dispose()
    owner.close()
