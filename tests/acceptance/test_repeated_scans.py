"""`push` keeps whose scan an entry is, and the questions on the command line go by that."""

from contextlib import closing

import pytest
import sqlalchemy as sa

import nethash
from nethash.store.database import Database
from tests.support.documents import ROOT
from tests.support.networks import as_csv, codes
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import SYSTEMS, network, subjects

SYSTEMS_TABLE = "--systems", "systems.csv"


@pytest.fixture
def site(start_service, tmp_path, monkeypatch):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "systems.csv").write_text("\n".join(["system", *SYSTEMS]))
    (tmp_path / "t.csv").write_text("id,age\n" + "".join(f"{7000 + k},{k}\n" for k in range(24)))
    return service.admin


def write_scans(folder, pattern, people=24, visits=(1, 2)):
    for person in range(people):
        for visit in visits:
            path = folder / "scans" / pattern.format(id=7000 + person, visit=visit)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(as_csv(network(person) + 0.3 * network(100 * visit + person)))


@pytest.mark.parametrize("pseudonyms", [(), ("--pseudonyms", "lookup.csv")])
@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("sub-{id}/ses-{visit}/fc.csv", ()),
        ("{id}_scan{visit}.csv", ("--metadata", "t.csv")),
        ("P{id}x{visit}.csv", ("--id-pattern", "P([0-9]+)x")),
    ],
)
def test_push_keeps_the_link(cli, site, tmp_path, pattern, options, pseudonyms):
    write_scans(tmp_path, pattern, people=10)
    push = "push", "c", "scans", *options, *pseudonyms, "--json"
    assert (cli(*push).json["created"], cli(*push).json["unchanged"]) == (20, 20)
    assert site.outliers("c").people == 10
    sent = str([(entry.name, entry.metadata) for entry in site.iter_entries("c")])
    assert ("7003" in sent) == (not pseudonyms)


def test_a_later_visit_joins_an_entry_that_had_no_link(cli, site, tmp_path):
    write_scans(tmp_path, "{id}.csv", visits=[1])
    push = "push", "c", "scans", "--metadata", "t.csv", "--json"
    cli(*push)
    assert site.get_entry("c", 1).metadata == {"age": 0}
    write_scans(tmp_path, "{id}_again.csv", people=2, visits=[2])
    assert cli(*push).json == {"created": 2, "unchanged": 22, "replaced": 2, "failed": 0}
    assert cli("push", "c", "scans/7000.csv", *push[3:]).json["unchanged"] == 1
    assert site.outliers("c").people == 24
    first = site.get_entry("c", 1)
    for metadata in ({"age": 0, "person": "another"}, {"age": 1}):
        with pytest.raises(nethash.ConflictError):
            site.add_entries("c", [{"name": first.name, "hash": first.hash, "metadata": metadata}])


def test_an_id_that_is_not_in_the_name_stays_at_the_site(cli, site, tmp_path):
    write_scans(tmp_path, "sub-{id}/rest{visit}.csv", people=1)
    cli("push", "c", "scans/sub-7000")
    assert [entry.metadata for entry in site.iter_entries("c")] == [{"person": "rest1"}] * 2


def test_a_files_person_is_sent_only_if_it_is_stored(cli, site, tmp_path, monkeypatch):
    # As in a large collection, whose scatter has no names and whose entries take several pages.
    monkeypatch.setattr("nethash.questions.similarity_map._MOST_NAMED", 5)
    monkeypatch.setattr("nethash.cli.questions._ENTRIES_AT_ONCE", 5)
    write_scans(tmp_path, "sub-{id}_ses-{visit}.csv")
    cli("push", "c", "scans", *SYSTEMS_TABLE)
    answers = []
    for name in ("sub-7003_ses-3.csv", "sub-9999.csv"):
        (tmp_path / name).write_bytes(as_csv(network(3) + 0.3 * network(999)))
        answers.append(cli("norm", "c", name, *SYSTEMS_TABLE, "--json").json)
    assert [answer["reference_size"] for answer in answers] == [23, 24]
    assert [a["methods"]["options"].get("metadata") for a in answers] == [{"person": "7003"}, None]
    listed = cli("nearest", "c", "sub-7003_ses-3.csv", *SYSTEMS_TABLE, "--limit", 3).out
    assert ("same_person" in listed, "2 are of the same person" in listed) == (True, True)
    apart = cli("outliers", "c", "--person", "@entry", "--linear", "--json").json
    assert (apart["people"], apart["methods"]["options"]["linear"]) == (48, True)


def test_a_closed_sites_count_carries_its_caveat_everywhere(cli, start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c", noise=nethash.Noise())
    service.admin.add_entries("c", subjects("own", range(25)))
    service.join("west", "c").add_entries("c", subjects("hidden", range(30, 50)))
    assert "scanner-in-count" not in codes(service.admin.nearest("c", entry=1).warnings)
    answer = service.admin.nearest("c", entry=1, ask=["west"])
    assert "scanner-in-count" in codes(answer.warnings)
    ran = cli(
        "nearest", "c", "--entry", 1, "--ask", "west", "--url", service.url, "--key", ADMIN_KEY
    )
    nethash.write_report(tmp_path / "r.html", answer)
    shown = answer.sites[-1].summary, nethash.to_csv(answer), (tmp_path / "r.html").read_text()
    assert all("scanner effect cannot be removed" in text for text in shown)
    assert (ran.out + ran.err).count("scanner effect cannot be removed") == 1


def test_an_upgrade_finds_the_contrasts_of_stored_profiles(cli, database_url):
    backup = ROOT / "tests/migration/released/0.2.0/backup.jsonl"
    cli("restore", backup, "--database", database_url)
    with closing(Database(database_url)) as database, database.read() as connection:
        rows = connection.execute(sa.text("SELECT hash, contrast FROM entries")).all()
    profiles = [nethash.NetworkHash.model_validate_json(row.hash).profile for row in rows]
    assert any(profiles)
    assert [row.contrast for row in rows] == [p and p.within_systems() for p in profiles]
