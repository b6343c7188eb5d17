"""By default nothing private leaves a site, and nothing is stored or removed by mistake."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import nethash
from nethash.intake.identifiers import private_columns
from nethash.networks.systems.known import built_in
from nethash.support.errors import InputError
from tests.support.networks import as_csv, codes
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import network

PUSH = "push", "c", "scans", "--metadata", "t.csv"
PEOPLE = ["Ann Lee", "Bo Meyer", "Cy Okoro", "Di Silva"]
ORDINARY = {
    "age": [31, 42, 53, "89+"],
    "sex": ["F", "M", "F", "M"],
    "diagnosis": ["Mild cognitive impairment due to AD", "Lewy Body", "Healthy Control", "MS"],
    "site": ["Mayo Clinic", "Charité Berlin", "Kings College", "Mayo Clinic"],
    "scanner": ["Siemens Prisma", "Philips Achieva", "Siemens Magnetom Trio Tim", "GE"],
    "motion": [0.20200127, 0.1, 0.3, 0.2],
    "software": ["7.1.1", "6.0.0", "5.3.0", "7.4.1"],
    "scan_year": [2019, 2020, 2021, 2022],
    "person": ["p0025427", "p0025428", "p0025429", "p0025430"],
}
PRIVATE = {
    "who": PEOPLE,
    "DOB": [f"1980-01-2{k}" for k in range(4)],
    "MRN": [44100 + k for k in range(4)],
    "scanned": [f"2{k}.03.2021" for k in range(4)],
    "qc": ["ok", "ok", "ok", "moved when her husband rang"],
    "notes": ["twin", "", "", ""],
    "path": [f"/pacs/4410{k}/rest.nii" for k in range(4)],
}


def write_study(names=("sub-1", "sub-2", "sub-3", "sub-4"), id_column="id"):
    Path("scans").mkdir()
    for k, name in enumerate(names):
        Path(f"scans/{name}.csv").write_bytes(as_csv(network(k)))
    columns = {id_column: [1, 2, 3, 4]} | ORDINARY | PRIVATE
    with Path("t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def admin(service, folder, monkeypatch):
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    service.admin.create_collection("c")
    return service.admin


def names(admin):
    return sorted(entry.name for entry in admin.iter_entries("c"))


def fields(entries):
    return {field for entry in entries for field in entry.metadata}


@pytest.mark.parametrize("options", [(), ("--pseudonyms", "lookup.csv")])
def test_only_ordinary_columns_leave(admin, cli, options):
    write_study()
    said = cli(*PUSH, *options).err
    assert fields(admin.iter_entries("c")) == set(ORDINARY)
    assert "metadata: 9 columns" in said
    assert "MRN (a record number), scanned (an exact date), qc (free text)" in said


def test_nor_do_others_get_into_a_hash_file_or_out_of_one(admin, cli):
    write_study()
    cli("hash", "scans", "--metadata", "t.csv", "-o", "safe.jsonl")
    assert fields(nethash.read_entries("safe.jsonl")) == set(ORDINARY)
    assert fields(nethash.gather_entries("scans", metadata="t.csv")) == set(ORDINARY)
    whole = nethash.gather_entries("scans", metadata="t.csv", metadata_column=[*PRIVATE, "age"])
    assert fields(whole) == {*PRIVATE, "age"}
    nethash.write_hashes("whole.jsonl", whole.entries)
    cli("push", "c", "whole.jsonl")
    assert fields(admin.iter_entries("c")) == {"age"}


@pytest.mark.parametrize(
    "values",
    [
        ["2020-01-27T09:30:00"],
        ["1/2/20"],
        ["27.01.20"],
        ["27JAN2020"],
        ["Jan 27, 2020"],
        [20200127],
        ["ses-20200127"],
        ["ann@example.org"],
        [{"birth": {"dob": "x"}}],
        [["seen 2020-01-27"]],
        ["left handed", "has tremor", "fell asleep"],
    ],
)
def test_private_values_are_told_under_any_heading(values):
    assert list(private_columns({"x": values})) == ["x"]


def test_so_is_a_spreadsheets_day_number_under_a_telling_one():
    columns = dict.fromkeys(["born_on", "scanned", "age_days_on_entry", "volume"], (29241, 44275))
    assert list(private_columns(columns)) == ["born_on", "scanned"]


def test_a_name_is_one_though_each_visit_repeats_it(folder):
    write_study([f"sub-{k}_ses-1" for k in range(1, 5)])
    rows = [f"{k},{visit},{who}" for k, who in enumerate(PEOPLE, 1) for visit in range(10)]
    Path("t.csv").write_text("\n".join(["id,session,who", *rows]))
    assert "who" not in fields(nethash.gather_entries("scans", metadata="t.csv"))


@pytest.mark.parametrize(
    "options", [{}, {"metadata_column": ["age"]}, {"fields": {"age": {"type": "number"}}}]
)
@pytest.mark.parametrize("told", ["LEE", "annlee", "0044100", "19800120", "2021-03-20"])
def test_a_name_that_holds_a_private_value_is_refused(folder, told, options):
    write_study([f"sub-1_{told}", "sub-2_sleep"])
    study = nethash.gather_entries("scans", metadata="t.csv", keep_going=True, **options)
    assert [entry.name for entry in study] == ["sub-2_sleep"]
    assert "`pseudonyms=LOOKUP`" in str(*study.failures.values())
    assert len(nethash.gather_entries("scans", metadata="t.csv", pseudonyms="l", **options)) == 2


def test_so_is_a_record_number_as_the_id_and_a_name_as_the_person(admin, cli):
    write_study(["44100", "44101"], id_column="row")
    assert "--pseudonyms" in cli(*PUSH, "--id-column", "MRN", status=1).err
    rows = [f"{44100 + k},{who}" for k, who in enumerate(PEOPLE)]
    Path("t.csv").write_text("\n".join(["id,person", *rows]))
    assert "Its person holds" in cli(*PUSH, status=1).err
    assert names(admin) == []


def test_a_question_on_this_machine_may_use_a_private_column(folder, cli):
    write_study(["sub-1_Lee", "sub-2"])
    asked = "query", "--against", "scans", "--metadata", "t.csv", "--entry", "sub-2", "--json"
    assert cli(*asked, "--filter", "MRN=44100").json["tested"] == 1


@pytest.mark.parametrize(
    ("table", "scan", "sent"),
    [
        ("abide.csv", "abide/50003_ho_correlation.mat", {"site", "group", "age", "sex", "motion"}),
        ("hnu1.tsv", "hnu1/sub-0025431_ses-3.edgelist", {"session_id", "person"}),
    ],
)
def test_real_tables_go_whole(sample_data, table, scan, sent):
    cohorts = sample_data / "cohorts"
    study = nethash.gather_entries(cohorts / scan, metadata=cohorts / table)
    assert (fields(study), study.warnings) == (sent, [])


def test_a_dry_run_is_brief_about_unused_rows(admin, cli):
    write_study(["sub-1"])
    Path("t.csv").write_text("\n".join(["id,age", *(f"{k},30" for k in range(1, 872))]))
    assert len(cli(*PUSH, "--dry-run").out.splitlines()[-1]) < 80
    assert len(json.loads(cli(*PUSH, "--dry-run", "--json").out)["rows_without_a_file"]) == 870


@pytest.mark.storage
def test_an_upload_gets_its_profile_or_is_refused_as_in_push(service):
    admin, atlas = service.admin, built_in("aal90")
    admin.create_collection("c", systems=list(built_in("aal116").systems))
    scan = as_csv(network(0, systems=np.array(atlas.regions)))
    with pytest.raises(InputError, match=r"atlas=aal90.*atlas=none") as refusal:
        admin.upload_network("c", scan, name="a")
    assert (refusal.value.reason, names(admin)) == ("no-profile", [])
    assert admin.upload_network("c", scan, name="a", atlas="none").hash.profile is None

    named = admin.upload_network("c", scan, name="b", atlas="aal90")
    telling = {"filename": "sub-1_atlas-AAL_relmat.csv"}
    stored = service.http("POST", "/v1/collections/c/networks", params=telling, content=scan)
    assert admin.get_entry("c", stored.json()["id"]).hash.profile == named.hash.profile
    asked = service.http("POST", "/v1/collections/c/query/network", params=telling, content=scan)
    assert "atlas-recognised" in [warning["code"] for warning in asked.json()["warnings"]]
    assert "atlas-candidates" in codes(admin.hash_network("c", scan).hashes[0].notes)


@pytest.mark.storage
@pytest.mark.parametrize("options", [(), ("--pseudonyms", "lookup.csv")])
def test_pruning_removes_only_the_sites_entries_whose_files_are_gone(admin, service, cli, options):
    write_study()
    push = "push", "c", "scans", *options, "--prune"
    service.join("north", "c", "records").upload_network("c", "scans/sub-1.csv", name="theirs")
    cli(*push)
    before = names(admin)
    Path("scans/sub-2.csv").unlink()
    (gone,) = cli(*push, "--dry-run", "--json").json["entries_without_a_file"]
    refusal = cli(*push, status=1).err
    assert ("file gone: sub-2" in refusal, "--yes" in refusal, names(admin)) == (True, True, before)
    assert cli(*push, "--yes", "--exclude", "sub-3.csv", "--json").json["removed"] == 1
    assert (gone["file"], {*before} - {*names(admin)}) == ("sub-2", {gone["name"]})


@pytest.mark.parametrize(("reply", "left"), [("yes\n", 3), ("no\n", 4), ("", 4)])
def test_pruning_asks_at_a_terminal(admin, cli, monkeypatch, reply, left):
    write_study()
    cli(*PUSH)
    Path("scans/sub-2.csv").unlink()
    terminal = io.StringIO(reply)
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    assert "Remove 1 entry from c?" in cli(*PUSH, "--prune").err
    assert len(names(admin)) == left


def test_nothing_is_pruned_after_a_failure_or_for_an_empty_folder(admin, cli):
    write_study()
    cli("push", "c", "scans")
    Path("scans/sub-2.csv").unlink()
    Path("empty").mkdir()
    Path("tables").mkdir()
    Path("t.csv").rename("tables/t.csv")
    for paths in (
        ["empty"],
        ["scans", "empty"],
        ["scans", "tables", "--metadata", "tables/t.csv", "--replace"],
        ["scans/sub-1.csv"],
    ):
        cli("push", "c", *paths, "--prune", "--yes", status=1)
    for content in (b"", as_csv(network(99))):  # one cannot be read, and one differs
        Path("scans/sub-3.csv").write_bytes(content)
        said = cli("push", "c", "scans", "--prune", "--yes", status=1).err
        assert "Nothing is removed while a file fails." in said
    assert len(names(admin)) == 4
