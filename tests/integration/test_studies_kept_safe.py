"""What a service keeps of studies leaks nothing, and no study or response can break another."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import nethash
from nethash import ConflictError, DisclosureError, InputError, LimitError, NotFoundError
from nethash.catalog import responses, studies
from nethash.messages.studies import Study
from nethash.support.sealed_files import NewFile, read_sealed, write_sealed
from tests.support.released import RELEASES
from tests.support.servers import ADMIN_KEY
from tests.support.studies import COHORTS, guessable_digests, hospital, renamed, summary_of
from tests.support.subjects import changed

pytestmark = pytest.mark.storage

STUDIES = "/v1/collections/c/studies"
GROUP = {"group": {"type": "category"}, "age": {"type": "number"}}


@pytest.fixture
def north(service):
    service.admin.create_collection("c")
    return service.join("north", "c")


def approve(client, study="s"):
    return client.approve_summary("c", study, client.preview_summary("c", study, "north").summary)


def backup_of(database_url, cli, path):
    cli("backup", "--unencrypted", "-o", path, "--database", database_url)
    return path.read_text()


def released_backup_with(path, change):
    """Release 0.3.0's backup, with each row replaced by those that `change` gives."""
    header, *items = read_sealed(RELEASES / "0.3.0" / "backup.jsonl", "nethash-backup/1", ())
    rows = [
        {"table": i["table"], "row": row} for i in items for row in change(i["table"], i["row"])
    ]
    write_sealed(NewFile(path, unencrypted=True), iter([header, *rows]))
    return path


def test_a_withdrawn_site_cannot_be_guessed_from_a_backup(
    service, north, cli, tmp_path, monkeypatch
):
    monkeypatch.delenv("NETHASH_SECRET")
    north.add_entries("c", own := hospital(1))
    north.create_study("c", "s", "x", *COHORTS)
    approve(north)
    north.withdraw("north")
    backup = backup_of(service.database_url, cli, tmp_path / "backup.jsonl")
    secret = (tmp_path / "home" / "secret.key").read_text().strip()
    assert not [text for text in (*guessable_digests(own), secret) if text in backup]

    north.add_entries("c", own[1:])
    with pytest.raises(DisclosureError, match="differs by only"):
        approve(north)
    monkeypatch.setenv("NETHASH_SECRET", "of-another-replica" * 2)
    with pytest.raises(InputError, match="made with another secret"):
        approve(north)


@pytest.mark.parametrize("route", ["restore", "import", "migrate"])
def test_plain_digests_of_the_last_release_are_keyed(
    route, cli, start_service, database_url, tmp_path
):
    released, file = RELEASES / "0.3.0", tmp_path / "old.jsonl"
    plain = json.loads(next((released / "study" / "record").glob("summary-*")).read_text())[
        "coverage"
    ]
    if route == "restore":
        covering = {"coverages": {"coverage": json.dumps(plain)}}
        released_backup_with(file, lambda table, row: [row | covering.get(table, {})])
    elif route == "import":
        header, *items = read_sealed(released / "export.jsonl", "nethash-collection/1", ())
        header["collection"]["studies"]["coverages"][0]["coverage"] = json.dumps(plain)
        write_sealed(NewFile(file, unencrypted=True), iter([header, *items]))
    else:
        database_url = f"sqlite:///{shutil.copy(released / 'service.sqlite', tmp_path / 'old.db')}"
        with closing(sqlite3.connect(tmp_path / "old.db")) as connection, connection:
            connection.execute("UPDATE coverages SET coverage = ?", [json.dumps(plain)])
    cli(route, *([] if route == "migrate" else [file]), "--database", database_url)
    kept = backup_of(database_url, cli, tmp_path / "backup.jsonl").encode()
    kept += b"".join(path.read_bytes() for path in tmp_path.glob("*.db*"))
    assert not [digest for scan in plain["scans"] for digest in scan if digest.encode() in kept]

    service = start_service(database_url)
    site = service.client(service.admin.create_key("westmost", "contributor").key)
    site.add_entries(
        "c", nethash.read_entries(released / "study" / "hashes.jsonl") + hospital(9, 1, 0)
    )
    summary = site.preview_summary("c", "first", "westmost").summary
    assert (summary.people, summary.left_out) == ({"a": 12, "b": 12}, (1, 9))


@pytest.mark.parametrize("prefix", ["scan-", "sub-"])
def test_people_who_were_linked_after_storing_count_once(service, north, prefix):
    scans = enumerate(hospital(1, 20, 20))
    north.add_entries("c", [renamed(changed(e, who=k // 10), f"{prefix}{k}") for k, e in scans])
    north.create_study("c", "before", "x", *COHORTS, person="@entry")
    service.admin.update_collection("c", fields=GROUP | {"who": {"type": "person"}})
    north.create_study("c", "after", "x", *COHORTS, person="@entry")
    for study in ("before", "after"):
        with pytest.raises(DisclosureError, match="hold 2 and 2 people"):
            north.preview_summary("c", study, "north")


def test_a_stricter_minimum_is_one_rule_for_files_and_stored_entries(service, north, cli, tmp_path):
    wards = ["ill"] * 10 + ["both"] * 24 + ["well"] * 10
    own = [changed(e, ward=ward) for e, ward in zip(hospital(1, 22, 22), wards, strict=True)]
    north.add_entries("c", own)
    nethash.write_hashes(tmp_path / "own.jsonl", own)
    north.create_study("c", "s", "x", *COHORTS, covariates=["ward"])
    answer = "studies", "answer", "c", "s", "--yes", "--url", service.url, "--key", north.key
    for files in ([], [tmp_path / "own.jsonl"]):
        refusal = cli(*answer, *files, "--minimum-people", 20, status=1).err
        assert "hold 12 and 12 people" in refusal
        assert "decline c s --reason 'The site has too few people who fit the study.'" in refusal
    seen = north.preview_summary("c", "s", "north").summary
    with pytest.raises(DisclosureError, match="hold 12 and 12 people"):
        north.approve_summary("c", "s", seen, minimum_people=20)
    assert north.get_study("c", "s").state_of("north") == "waiting"


def test_a_study_is_read_by_its_own_declaration(service, north):
    own = hospital(1, 20, 20)
    own[10:30] = [changed(e, group=f"maybe {e.metadata['group']}") for e in own[10:30]]
    north.add_entries("c", own)
    study = north.create_study("c", "s", "x", *COHORTS).study
    levels = {name: [f"maybe {name}"] for name in ("patient", "control")}
    service.admin.update_collection(
        "c", fields=GROUP | {"group": {"type": "category", "levels": levels}}
    )
    north.create_study("c", "t", "x", *COHORTS)
    for name, people in (("s", 10), ("t", 20), ("s", 10)):
        assert north.preview_summary("c", name, "north").summary.people["a"] == people
    assert summary_of(study, own).people["a"] == 10


def test_what_cannot_be_stored_or_echoed_is_refused_and_costs_nothing(service, north):
    north.add_entries("c", hospital(1))
    service.admin.set_member("c", "north", noise=nethash.Noise())
    query = {"hash": hospital(2)[0].hash.model_dump(mode="json"), "ask": ["north"]}
    for number in (2**64, -(2**63) - 1, 10**400):
        for wanted in (number, [1, number], {"ne": number}, {"ne": [number]}):
            study = {"name": "s", "purpose": "x", "outcome": "age", "filter": {"x": wanted}}
            for path, body in (
                (STUDIES, study),
                ("/v1/collections/c/query", query | {"filter": {"x": wanted}}),
            ):
                reply = service.http("POST", path, content=json.dumps(body))
                assert (reply.status_code, "too long" in reply.text) == (422, True)
    for levels in ([{"name": "a"}], [["a"]], {"a": {"b": 1}}, {"a": [{"b": 1}]}):
        fields = {"fields": {"x": {"type": "category", "levels": levels}}}
        assert service.http("PATCH", "/v1/collections/c", json=fields).status_code == 422
    assert all(allowance.spent == 0 for allowance in north.list_allowances("c", "north").askers)
    assert service.http(
        "POST", "/v1/collections/c/query", json=query | {"filter": {"x": 2**64 - 1}}
    ).is_success


def test_studies_that_the_last_release_let_in_spoil_nothing(
    cli, start_service, database_url, tmp_path
):
    def with_bad_studies(table, row):
        yield row
        bad = {"long": {"x": 10**400}, "large": {"x": "x" * 2**20}} if table == "studies" else {}
        for k, (name, filter) in enumerate(bad.items(), 1):
            study = Study(**json.loads(row["terms"]) | {"name": name, "filter": filter})
            terms = study.model_copy(update={"digest": study.true_digest()}).model_dump_json()
            yield row | {"name": name, "terms": terms, "created": row["created"] + k}

    cli(
        "restore",
        released_backup_with(tmp_path / "b.jsonl", with_bad_studies),
        "--database",
        database_url,
    )
    admin = start_service(database_url).admin
    assert admin.list_collections()[0].name == admin.get_collection("c").name
    with pytest.warns(UserWarning, match="past the limits of a study: large, long"):
        assert len(admin.list_studies("c")) == 1
    assert admin.get_study("c", "long").study.filter == {"x": 10**400}
    for name in ("long", "large"):
        admin.delete_study("c", name)
    assert len(admin.list_studies("c")) == 1


def test_the_list_comes_in_pages(start_service, database_url):
    service = start_service(database_url, max_answer_bytes=250_000)
    service.admin.create_collection("c")
    for k in range(5):
        service.admin.create_study("c", f"s{k}", "x", outcome="age", filter={"x": "x" * 100_000})
    with pytest.raises(LimitError, match="the limit is 262,144"):
        service.admin.create_study("c", "big", "x", outcome="age", filter={"x": "x" * 300_000})
    assert len(service.http("GET", STUDIES).json()["studies"]) == 2
    assert service.http("GET", f"{STUDIES}?limit=1&format=csv").headers["X-Next-Cursor"]
    names = [each.study.name for each in service.admin.list_studies("c")]
    assert names == ["s4", "s3", "s2", "s1", "s0"]
    assert len(service.admin.list_studies("c", limit=3)) == 3


def test_an_admin_deletes_a_study_but_not_whom_it_covered(service, north, cli):
    north.add_entries("c", hospital(1))
    north.create_study("c", "s", "x", *COHORTS)
    approve(north)
    cli("studies", "delete", "c", "s", "--url", service.url, "--key", ADMIN_KEY)
    with pytest.raises(NotFoundError):
        north.get_study("c", "s")
    (event,) = north.read_audit(action="delete-study").events
    assert event.details == {"study": "s", "summaries_of": ["north"]}
    north.create_study("c", "s", "x", *COHORTS, filter={"age": {"ne": 23}})
    with pytest.raises(DisclosureError, match="differs by only"):
        approve(north)


def test_earlier_summaries_are_compared_outside_the_write_lock(service, north, monkeypatch):
    north.add_entries("c", hospital(1))
    for name in "st":
        north.create_study("c", name, "x", *COHORTS)
    approve(north)
    real, written = responses.require_apart, []

    def meanwhile_someone_writes(coverage, earlier, fewest):
        if earlier:
            written.append(service.admin.create_collection(f"d{len(written)}"))
        real(coverage, earlier, fewest)

    monkeypatch.setattr(responses, "require_apart", meanwhile_someone_writes)
    assert approve(north, "t").state_of("north") == "answered"
    assert len(written) == 2  # once for the preview, and once for the approval


def test_a_study_is_refused_if_the_fields_are_declared_anew_meanwhile(service, north, monkeypatch):
    real = studies.finished

    def meanwhile_the_admin_declares(terms):
        service.admin.update_collection("c", fields=GROUP)
        return real(terms)

    monkeypatch.setattr(studies, "finished", meanwhile_the_admin_declares)
    with pytest.raises(ConflictError, match="declared anew") as refusal:
        north.create_study("c", "s", "x", *COHORTS)
    assert refusal.value.reason == "changed-meanwhile"
    assert north.list_studies("c") == []
    assert set(north.create_study("c", "s", "x", *COHORTS).study.fields) == set(GROUP)


def test_a_response_is_not_undone_by_someone_who_has_not_seen_it(service, north):
    north.add_entries("c", hospital(1))
    first = north.create_study("c", "s", "x", *COHORTS)
    approve(north)
    with pytest.raises(ConflictError, match="north has answered meanwhile"):
        north.decline_study("c", "s", "north", "No.", expected="waiting")
    with pytest.raises(ConflictError, match="north has answered meanwhile"):
        north.withdraw_summary("c", "s", "north", expected="declined")
    with pytest.raises(ConflictError, match="s is open"):
        north.withdraw_summary("c", "s", "north", expected="closed")

    service.admin.update_collection("c", fields=GROUP)
    again = north.create_study("c", "s", "x", *COHORTS)
    assert (again.study, again.created, again.answered) == (first.study, first.created, 1)
    assert len(north.read_audit(action="create-study").events) == 1
    with pytest.raises(ConflictError, match="never changes"):
        service.admin.create_study("c", "s", "x", *COHORTS)
    with pytest.raises(InputError, match="overlap by definition"):
        north.create_study("c", "t", "x", {"age": {"gt": 30}}, {"age": {"lt": 40}})
    assert north.create_study("c", "t", "x", *COHORTS).study.name == "t"

    north.decline_study("c", "s", "north", "No.")
    assert north.read_audit(action="withdraw-summary").events
