"""Whole studies: the right row for each network, and no subject dropped in silence."""

import csv
import os
import shlex
import signal
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import io as scipy_io

import nethash
from nethash.hashing import bulk
from nethash.hashing.worker import Worker
from tests.support.networks import as_csv, assert_close, random_matrix
from tests.support.servers import ADMIN_KEY

INPUTS = Path(__file__).parents[1] / "inputs"


@pytest.fixture
def case(cli, monkeypatch):
    """Runs a command in a case's folder."""

    def run(folder, command, status=0):
        monkeypatch.chdir(INPUTS / folder)
        return cli(*shlex.split(command), status=status)

    return run


def metadata(ran):
    return {entry["name"]: entry["metadata"] for entry in ran.lines}


def assert_hashes(ran, *files):
    assert_close(
        [e["hash"]["motifs"] for e in ran.lines],
        [nethash.hash_network(f).motifs for f in files],
        1e-3,
    )


def test_a_stack_joins_by_row_order_only_when_asked_and_when_the_counts_agree(case, tmp_path):
    command = "hash cohort.mat --metadata subjects.csv"
    refused = case("stack-metadata-off-by-one", command, status=1)
    assert (refused.out, "add --row-order" in refused.err) == ("", True)
    ran = case("stack-metadata-off-by-one", f"{command} --row-order")
    assert [(m["group"], m["age"]) for m in metadata(ran).values()] == [
        ("control", 21),
        ("patient", 31),
        ("control", 41),
        ("patient", 51),
    ]
    assert_hashes(ran, *(f"clean-{k}.csv" for k in (1, 2, 3, 4)))
    (tmp_path / "short.csv").write_text("id,age\n1,2\n2,3\n3,4\n")
    short = case(
        "stack-metadata-off-by-one",
        f"hash cohort.mat --metadata {tmp_path}/short.csv --row-order",
        1,
    )
    assert (short.out, "4 networks and the table 3 rows" in short.err) == ("", True)


@pytest.mark.parametrize(
    ("folder", "options", "expected", "words"),
    [
        (
            "id-column-row-number",
            "subjects.csv",
            {"sub-02_fc": 22, "sub-03_fc": 23, "sub-05_fc": 25},
            "",
        ),
        (
            "id-matches-other-word",
            "subjects.csv",
            {"sub-1000_schaefer_1000": 70, "sub-1001_schaefer_1000": 25},
            "1007_schaefer_1000.csv: No id",
        ),
        (
            "session-rows",
            "first-visit.tsv",
            {"sub-01_ses-1_fc": 60, "sub-02_ses-1_fc": 70},
            "no row for session 2 of sub-02",
        ),
        (
            "session-rows",
            "all-visits.tsv",
            {
                "sub-01_ses-1_fc": 60,
                "sub-01_ses-2_fc": 62,
                "sub-02_ses-1_fc": 70,
                "sub-02_ses-2_fc": 72,
            },
            "",
        ),
        ("metadata-missing-marker", "error-cell.csv", {"1001": None, "1002": 41, "1003": 50}, ""),
        ("metadata-r-row-names", "subjects.txt", {"1001": 30, "1002": 31}, ""),
    ],
)
def test_each_file_gets_its_own_age(case, folder, options, expected, words):
    ran = case(folder, f"hash data --metadata {options}", status=int(bool(words)))
    assert {name: fields.get("age") for name, fields in metadata(ran).items()} == expected
    assert words in ran.err


@pytest.mark.parametrize(
    ("folder", "arguments", "names"),
    [
        (
            "metadata-placeholder-ids",
            "data --metadata pheno.csv --id-column FILE_ID",
            ["SiteA_0071001_fc", "SiteA_0071002_fc"],
        ),
        ("metadata-id-spelling", "data --metadata subjects.csv", ["1001_fc", "1002_fc"]),
        (
            "subject-folder-glob",
            "subjects/*/structural/DTI_CM.csv --metadata subjects.csv",
            ["1001/structural/DTI_CM", "1002/structural/DTI_CM"],
        ),
        (
            "pool-across-subjects",
            "data --pool --metadata subjects.csv",
            ["sub-01_run-1", "sub-02_run-1"],
        ),
    ],
)
def test_a_control_and_a_patient_stay_so(case, folder, arguments, names):
    assert metadata(case(folder, f"hash {arguments}")) == {
        names[0]: {"group": "control"},
        names[1]: {"group": "patient"},
    }


def test_a_missing_marker_reaches_the_table(case):
    command = "hash data --metadata coded.csv"
    assert "In iq, read -9999 as no value" in case("metadata-missing-marker", command).err
    for option in ("", "--missing -9999"):
        found = metadata(case("metadata-missing-marker", f"{command} {option}"))
        assert found == {"1001": {}, "1002": {"iq": 104}, "1003": {"iq": 97}}


def test_pooling_keeps_people_apart(case, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in (INPUTS / "pool-across-subjects/data").iterdir():
            archive.write(path, path.name)
    (tmp_path / "runs.csv").write_text(
        "id,run,age,motion\n1,1,30,0.1\n1,2,30,0.2\n2,1,40,0.3\n2,2,40,0.3\n"
    )
    for arguments in (
        "data --entries",
        f"{tmp_path}/all.zip --entries",
        f"data --metadata {tmp_path}/runs.csv",
    ):
        ran = case("pool-across-subjects", f"hash {arguments} --pool")
        assert_hashes(ran, "clean-sub-01.csv", "clean-sub-02.csv")
    assert list(metadata(ran).values()) == [{"age": 30}, {"age": 40, "motion": 0.3}]
    assert len(case("session-rows", "hash data --pool --metadata all-visits.tsv").lines) == 4
    assert "one subject's" in case("pool-across-subjects", "hash data --pool --name x", 1).err
    assert "3 subjects" in case("long-table-many-networks", "hash edges.csv --pool", 1).err


def test_a_bids_folder(case):
    command = "hash deriv --metadata deriv/participants.tsv"
    everything = case("bids-derivatives-folder", f"{command} --exclude '*_timeseries.tsv'")
    assert ("shared-row" in everything.err, "Skipped 3 files" in everything.err) == (True, True)
    for choice in (
        "--include '*desc-correlation*'",
        "--include 'func/*_matrix.tsv' --exclude '*covariance*'",
    ):
        ran = case("bids-derivatives-folder", f"{command} {choice}")
        assert_hashes(ran, "clean-sub-01.csv", "clean-sub-02.csv")
        assert ([m["group"] for m in metadata(ran).values()], "shared-row" in ran.err) == (
            ["control", "patient"],
            False,
        )


def test_a_long_table_joins_by_the_subjects_that_it_names(case, tmp_path):
    (tmp_path / "t.csv").write_text("id,age\ns3,33\ns1,11\ns2,22\n")
    ran = case("long-table-many-networks", f"hash edges.csv --metadata {tmp_path}/t.csv")
    assert metadata(ran) == {f"edges#s{k}": {"age": 11 * k} for k in (1, 2, 3)}


def test_a_table_in_another_format_is_named(case):
    assert "SPSS" in case("unnamed-binary-format", "hash data --metadata subjects.sav", 1).err


@pytest.fixture
def study(tmp_path):
    def make(*names, table=None):
        for seed, name in enumerate(names):
            (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "study" / name).write_bytes(as_csv(random_matrix(seed)))
        (tmp_path / "table.csv").write_text(table or "")
        return tmp_path / "study"

    return make


@pytest.mark.parametrize(
    ("names", "table", "options"),
    [
        (["2019/1001.csv", "2019/1002.csv"], "id,age\n1001,1\n1002,2\n2019,3", {}),
        (["x_1001_1000.csv", "x_1002_1000.csv"], "id,age\n1000,0\n1001,1\n1002,2", {}),
        (["1001_visit1.csv", "1001_visit2.csv"], "id,visit,age\n1001,2,2\n1001,1,1", {}),
        (
            ["1001/baseline/fc.csv", "1001/year1/fc.csv"],
            "id,session,age\n1001,year1,2\n1001,Baseline,1",
            {},
        ),
        (["sub-1/ses-01/fc.csv", "sub-1/ses-02/fc.csv"], "subject,ses,age\n1,1,1\n1,,2", {}),
        (["3.csv", "5.csv"], "id,subject,age\n3,5,2\n5,3,1", {}),
        (["run3P7x.csv", "run7P8x.csv"], "id,age\n7,1\n8,2\n3,0", {"id_pattern": "P([0-9]+)x"}),
    ],
)
def test_other_studies_of_those_kinds(study, tmp_path, names, table, options):
    found = nethash.gather_entries(
        study(*names, table=table), metadata=tmp_path / "table.csv", **options
    )
    assert [entry.metadata["age"] for entry in found] == [1, 2]


def test_no_subject_is_dropped_in_silence(study, tmp_path, monkeypatch):
    folder = study("a/fc.csv", "locked/fc.csv", ".git/annex/objects/same")
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/fc.csv").write_bytes(as_csv(random_matrix(5)))
    for link, target in {
        "linked": tmp_path / "elsewhere",
        "a/loop": folder,
        "twin1.csv": ".git/annex/objects/same",
        "twin2.csv": ".git/annex/objects/same",
        "unfetched.csv": ".git/annex/objects/absent",
    }.items():
        (folder / link).symlink_to(target)
    with (
        warnings.catch_warnings(action="ignore"),
        zipfile.ZipFile(folder / "z.zip", "w") as archive,
    ):
        for seed, name in enumerate(["same.csv", "same.csv", "other.csv"]):
            archive.writestr(name, as_csv(random_matrix(seed)))
    scandir = os.scandir

    def refusing(path):  # the tests may run as root, whom no permission stops
        if Path(path).name == "locked":
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    found = nethash.gather_entries(folder, keep_going=True)
    assert [entry.name for entry in found] == ["a/fc", "linked/fc", "twin1", "twin2", "z#other.csv"]
    reasons = zip(
        found.failures.values(),
        ["Permission denied", "DataLad or git-annex", "2 members named"],
        strict=True,
    )
    assert all(words in str(error) for error, words in reasons)


def test_a_file_that_crashes_its_reader_fails_alone(study, monkeypatch):
    folder = study("c.csv")
    for name in "ab":
        scipy_io.savemat(folder / f"{name}.mat", {"w": random_matrix(0)})
    call = Worker.call

    def crashing(worker, function, job, source, *rest):
        if source.name == "a.mat":
            return call(worker, signal.raise_signal, signal.SIGSEGV)
        return call(worker, function, job, source, *rest)

    monkeypatch.setattr(Worker, "call", crashing)
    found = nethash.gather_entries(folder, keep_going=True)
    assert [entry.name for entry in found] == ["b", "c"]
    assert "crashed its reader" in str(found.failures[str(folder / "a.mat")])


def test_a_large_job_takes_every_core_within_a_stack_or_a_zip_too(tmp_path, monkeypatch):
    stack = np.array([random_matrix(seed) * (seed != 2) for seed in range(7)])
    np.save(tmp_path / "stack.npy", stack)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for number, matrix in enumerate(stack):
            archive.writestr(f"{number}.csv", as_csv(matrix))

    def outcomes(name):
        return [
            (r.source, r.part, r.hash, str(r.error)) for r in nethash.hash_networks(tmp_path / name)
        ]

    calls, call = [], Worker.call
    monkeypatch.setattr(
        Worker, "call", lambda worker, *task: calls.append(worker) or call(worker, *task)
    )
    alone = {name: outcomes(name) for name in ("stack.npy", "all.zip")}
    assert calls == []
    for name, value in (
        ("WORTH_WORKERS_SECONDS", 0),
        ("SHARED_FROM_BYTES", 0),
        ("core_count", lambda: 2),
    ):
        monkeypatch.setattr(bulk, name, value)
    for name, expected in alone.items():
        calls.clear()
        assert (outcomes(name), len(expected), len(set(calls))) == (expected, 7, 2)


@pytest.fixture
def served(start_service, tmp_path, monkeypatch):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    return service


def test_a_dry_run_shows_the_join_and_sends_nothing(cli, served, study, tmp_path):
    folder = study("sub-1.csv", "sub-2.csv", table="id,age\n1,30\n2,31\n3,32\n4,33")
    (folder / "sub-3.csv").write_bytes(as_csv(random_matrix(0, 13)))
    push = "push", "c", folder, "--metadata", tmp_path / "table.csv"
    lines = cli(*push, "--dry-run").out.splitlines()
    assert lines[3].split() == [str(folder / "sub-3.csv"), "sub-3", "13", "3", "age=32"]
    assert lines[4] == "Rows without a file: 4"
    hidden = cli(*push, "--dry-run", "--json", "--pseudonyms", tmp_path / "lookup").json
    assert hidden["entries"][0]["name"].startswith("p-")
    assert (served.admin.list_entries("c").total, list(tmp_path.glob("lookup*"))) == (0, [])
    assert "Most networks have 14 nodes, but not 1: sub-3 (13)" in cli(*push).err


def test_hnu1_goes_in_with_its_table_of_visits(cli, served, sample_data):
    cohorts = sample_data / "cohorts"
    table, systems = cohorts / "hnu1.tsv", cohorts / "systems/desikan_70.csv"
    ran = cli("push", "c", cohorts / "hnu1", "--metadata", table, "--systems", systems)
    assert not any(code in ran.err for code in ("shared-row", "odd-size"))
    rows = csv.DictReader(table.read_text().splitlines(), delimiter="\t")
    expected = {f"{row.pop('participant_id')}_{row['session_id']}": row for row in rows}
    stored = {entry.name: entry.metadata for entry in served.admin.iter_entries("c")}
    assert (len(stored), all(expected[name] == stored[name] for name in stored)) == (222, True)


def test_pooling_paths_that_name_nobody_says_so(case, tmp_path):
    (tmp_path / "scans").mkdir()
    for name in ("first.csv", "second.csv"):
        np.savetxt(tmp_path / "scans" / name, nethash.simulate("Flat", 30, seed=0), delimiter=",")
    ran = case("pool-across-subjects", f"hash {tmp_path}/scans --pool")
    assert (len(ran.lines), "all 2 were averaged as one person's" in ran.err) == (1, True)
