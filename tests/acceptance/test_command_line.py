import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest

import nethash
from nethash.cli.flags import parse_filter
from tests.support.networks import EXPECTED, as_csv, assert_close, entries, figures_of, hashed
from tests.support.servers import ADMIN_KEY

A, B = EXPECTED / "smooth40.csv", EXPECTED / "blocks36.csv"
GROUPS = {"control": "SmoothGraphon-1", "case": "BlockModel-2"}


@pytest.fixture
def scans(tmp_path):
    """A folder of twelve subjects, with their table among them."""
    folder, rows = tmp_path / "scans", ["id,group,age,file"]
    folder.mkdir()
    for number, group in enumerate(list(GROUPS) * 6):
        id = 50100 + number
        (folder / f"{id}_fc.csv").write_bytes(
            as_csv(nethash.simulate(GROUPS[group], 100, seed=number))
        )
        rows.append(f"{id},{group},{20 + number},Pitt_00{id}")
    (folder / "subjects.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def served(start_service, tmp_path, monkeypatch):
    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    return service


def test_inspect_hash_and_compare(cli, tmp_path):
    line = cli("inspect", A, "--json").json
    assert (line["format"], line["nodes"], line["edges"], line["notes"]) == ("matrix", 40, 192, [])

    recipe, motifs = nethash.Recipe(transform="log1p", threshold=0.1), ["vshape", "threestar"]
    flags = "--transform", "log1p", "--threshold", 0.1, "--motif", "vshape", "--motif", "threestar"
    a, b = (nethash.hash_network(path, motifs, recipe) for path in (A, B))
    assert cli("hash", A, B, *flags).lines == [h.model_dump(mode="json") for h in (a, b)]
    cli("hash", A, *flags, "-o", tmp_path / "a.jsonl")
    expected = nethash.compare(a, b, method="normal", level=0.9).model_dump(mode="json")
    for first, more in ((A, flags), (tmp_path / "a.jsonl", ())):
        ran = cli("compare", first, B, *more, "--method", "normal", "--level", 0.9, "--json")
        assert_close(ran.json, expected)
        assert "small-network" in ran.err
    assert cli("compare", A, A).out.startswith("No evidence that the networks differ (p = 1)")
    (tmp_path / "again.csv").write_bytes(A.read_bytes())
    assert cli("hash", A, tmp_path / "again.csv", "--pool").json["observations"] == 2
    assert cli("hash", A, "--motif", "a-b,b-c,c-d", "--sample", 2.5).json["motifs"].keys() == {
        "threepath"
    }


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["hash", "absent.csv"], 1, "Cannot read"),
        (["hash", "wide.csv"], 1, "not a square matrix"),
        (["hash", A, "--top", 7], 1, "less than or equal to 1"),
        (["hash", A, "--negatives", "drop"], 2, "zero"),
        (["hash", "wide.csv", "-o", "wide.csv"], 1, "also an input"),
        (["hash", A, "-o", "absent/out"], 1, "Cannot write"),
        (["compare", A, "future.jsonl"], 1, "unknown format version"),
        (["compare", A, "two.jsonl"], 1, "holds 2 networks"),
        (["compare", A, "one.jsonl", "--binarize"], 1, "recipe differs"),
        (["query", "c"], 1, "a file or --entry"),
        (["query", "--against", "two.jsonl", A, "--filter", "age"], 1, "not a filter"),
        (["serve", "--port", 0, "--database", "mysql://x/y"], 1, "postgresql://"),
        (["backup", "-o", "out", "--database", "sqlite:///typo.db"], 1, "no database"),
        (["simulate", "Round"], 1, "Choose from"),
    ],
)
def test_bad_input_is_one_plain_line(cli, tmp_path, monkeypatch, arguments, status, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wide.csv").write_bytes(as_csv(np.ones((12, 15))))
    (tmp_path / "future.jsonl").write_text(
        json.dumps(hashed(0).model_dump() | {"format": "nethash/9"})
    )
    nethash.write_hashes("one.jsonl", [hashed(0)])
    nethash.write_hashes("two.jsonl", [hashed(0), hashed(1)])
    ran = cli(*arguments, status=status)
    assert (ran.out, ran.err.count("\n")) == ("", 1)
    assert words in ran.err


def test_push_goes_past_bad_files_and_can_be_run_again(cli, served, scans):
    cli("collections", "create", "c", "--binarize", "--no-accept-networks")
    (scans / "50100_empty.csv").write_text("")
    (scans / "99999_fc.csv").write_bytes(A.read_bytes())
    push = "push", "c", scans, "--metadata", scans / "subjects.csv", "--json"
    ran = cli(*push, status=1)
    assert ran.json == {"created": 12, "unchanged": 0, "replaced": 0, "failed": 2}
    assert "50100_empty.csv: The file holds no data" in ran.err
    assert "99999_fc.csv: No id" in ran.err
    first = served.admin.list_entries("c").entries[0]
    assert (first.name, first.hash.recipe.binarize) == ("50100_fc", True)
    assert first.metadata == {"group": "control", "age": 20, "file": "Pitt_0050100"}

    for name in ("50100_empty.csv", "99999_fc.csv"):
        (scans / name).unlink()
    (scans / "50103_fc.csv").write_bytes(A.read_bytes())
    ran = cli(*push, "--jobs", 2, status=1)
    assert (ran.json["unchanged"], "50103_fc.csv: local has stored a different" in ran.err) == (
        11,
        True,
    )
    assert cli(*push, "--replace").json == {
        "created": 0,
        "unchanged": 11,
        "replaced": 1,
        "failed": 0,
    }


def test_two_files_of_one_name_never_overwrite_each_other(cli, served, tmp_path):
    cli("collections", "create", "c")
    for folder, source in (("sub-1", A), ("sub-2", B)):
        (tmp_path / "all" / folder).mkdir(parents=True)
        (tmp_path / "all" / folder / "fc.csv").write_bytes(source.read_bytes())
    cli("push", "c", *sorted(tmp_path.glob("all/*/fc.csv")), "--replace")
    assert cli("push", "c", tmp_path / "all", "--json").json["unchanged"] == 2
    assert [e.name for e in served.admin.iter_entries("c")] == ["sub-1/fc", "sub-2/fc"]
    (tmp_path / "all/sub-1/fc.txt").write_bytes(B.read_bytes())
    ran = cli("push", "c", tmp_path / "all", "--replace", status=1)
    assert "An earlier network has the name 'sub-1/fc'" in ran.err


def test_with_pseudonyms_no_request_names_a_subject(cli, served, scans, monkeypatch):
    import httpx

    sent, send = [], httpx.Client.send
    monkeypatch.setattr(httpx.Client, "send", lambda c, r, **o: sent.append(r) or send(c, r, **o))
    cli("collections", "create", "c")
    push = (
        "push",
        "c",
        scans,
        "--metadata",
        scans / "subjects.csv",
        "--pseudonyms",
        scans / "lookup.csv",
    )
    assert "identifier-dropped" in cli(*push).err
    assert cli(*push, "--json").json["unchanged"] == 12
    cli("query", "c", scans / "50100_fc.csv", scans / "50101_fc.csv")
    traffic = "".join(f"{request.url} {request.content}" for request in sent)
    assert not any(word in traffic for word in ("_fc", "Pitt", "networks?"))
    lookup = {
        row["pseudonym"]: row["name"]
        for row in csv.DictReader((scans / "lookup.csv").read_text().splitlines())
    }
    stored = {lookup[e.name]: e.metadata["age"] for e in served.admin.iter_entries("c")}
    assert stored == {f"{50100 + k}_fc": 20 + k for k in range(12)}


def test_a_hash_file_answers_as_its_collection_does(cli, served, scans, tmp_path):
    file, subject = tmp_path / "all.jsonl", scans / "50100_fc.csv"
    cli(
        "hash",
        scans,
        "--metadata",
        scans / "subjects.csv",
        "--motifs",
        "triangle,vshape,threestar",
        "-o",
        tmp_path / "h",
    )
    cli("collections", "create", "c")
    cli("push", "c", tmp_path / "h")
    cli("entries", "download", "c", "-o", file)
    for command, *arguments in [
        ("query", subject, "--filter", "age>=22", "--margin", 0.3),
        ("query", subject, scans / "50101_fc.csv", "--method", "classic"),
        ("query", "--entry", 2, "--order", "distance"),
        ("screen", subject, "--procedure", "bh", "--fdr", 0.05),
        ("cohorts", "--a", "group=control", "--b", "group=case", "--method", "pooled"),
        ("map", "--by", "group"),
    ]:
        remote = cli(command, "c", *arguments, "--json").out.replace('"site":"local"', '"site":""')
        local = cli(command, "--against", file, *arguments, "--json").json
        for answer in (remote := json.loads(remote), *remote.get("results", [])):
            answer.get("sites", []).clear()
            answer.get("open_sites", []).clear()
        assert_close(local, remote)
        assert cli(command, "c", *arguments).out.count("\n") >= 3
        assert len(list(csv.reader(cli(command, "c", *arguments, "--csv").out.splitlines()))) >= 3
    assert "6 of 12 entries differ" in cli("screen", "c", subject).out
    assert "fixes the recipe" in cli("query", "c", subject, "--binarize", status=1).err


def test_cohorts_and_maps_of_hash_files(cli, tmp_path):
    a, b = entries("a$\\x$", range(6), half=1), entries("b", range(6), "BlockModel-2", half=1)
    for name, cohort in (("a", a), ("b", b), ("both", a + b)):
        nethash.write_hashes(tmp_path / name, cohort)
    expected = nethash.compare_cohorts([e.hash for e in a], [e.hash for e in b])
    answer = cli("cohorts", tmp_path / "a", tmp_path / "b", "--strata", "half", "--json").json
    assert_close(figures_of(answer), figures_of(expected))
    outputs = [flag for kind in ("csv", "png", "svg") for flag in ("-o", tmp_path / f"map.{kind}")]
    cli("map", tmp_path / "both", "--by", "half", "--matrix", "similarity", *outputs)
    rows = list(csv.reader((tmp_path / "map.csv").read_text().splitlines()))
    local = nethash.similarity_map([entry.hash for entry in a + b])
    np.testing.assert_allclose(
        np.array(rows)[1:, 5:].astype(float), local.similarity[np.ix_(local.order, local.order)]
    )
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "map.svg").read_text()


def test_managing_a_service(cli, served):
    cli("collections", "create", "c")
    cli("collections", "update", "c", "--description", "Resting state")
    cli("sites", "create", "north", "--contact", "old")
    cli("members", "set", "c", "north")
    key = cli("keys", "create", "north", "--role", "contributor", "--expires", "30d").out.strip()
    north = "--key", key
    cli("sites", "update", "north", "--contact", "new\u202e", *north)
    cli("push", "c", A, B, *north)
    assert cli("entries", "list", "c", "--json").json["total"] == 0
    cli("members", "set", "c", "north", "--disclosure", "records", *north)
    first, second = (entry["id"] for entry in cli("entries", "list", "c", "--json").json["entries"])
    note = "\x1b[2J\x9b\u202e\rx"
    cli("entries", "update", "c", first, "age=42", f"note={note}", *north)
    as_json = cli("entries", "show", "c", first, "--json")
    assert as_json.json["metadata"].items() >= {"age": 42, "note": note}.items()
    as_csv = cli("entries", "list", "c", "--csv").out
    assert '"\\u001b[2J\\u009b\\u202e\\u000dx",' in as_csv
    shown = (
        cli("entries", "list", "c").out
        + cli("collections", "show", "c").out
        + cli("sites", "list").out
    )
    assert not {"\x1b", "\x9b", "\u202e"} & set(shown + as_csv + as_json.out)
    cli("entries", "delete", "c", second, *north)
    assert "set-member" in cli("audit", *north).out
    cli("sites", "withdraw", "north", *north, status=1)
    assert "deleted: 1" in cli("sites", "withdraw", "north", "--yes", *north).out
    cli("members", "remove", "c", "north")
    cli("keys", "revoke", "north", cli("keys", "list", "north", "--json").json["keys"][0]["id"])
    assert "revoked" in cli("whoami", *north, status=1).err
    assert "Resting state" in cli("collections", "list").out
    cli("collections", "delete", "c")
    assert served.admin.list_collections() == []


def test_the_library_and_small_jobs_load_nothing_heavy():
    script = f"""
import sys, nethash
[getattr(nethash, name) for name in nethash.__all__]
from nethash.cli.main import main
main(["compare", {str(A)!r}, {str(B)!r}])
print(sorted({{"fastapi", "sqlalchemy", "numba", "pandas", "matplotlib"}} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")


def test_a_plain_server_loads_nothing_for_scores_or_sign_in():
    script = """
import sys
from nethash.api.app import create_app
create_app()
print(sorted({"scipy.stats", "scipy.optimize", "authlib", "matplotlib"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")


def test_commands_join_by_pipes():
    command = f"{sys.executable} -m nethash"
    line = f"{command} simulate Flat --nodes 50 --seed 3 | {command} hash /dev/stdin -o /dev/fd/1"
    output = subprocess.check_output(line, shell=True, env=os.environ | {"LC_ALL": "C"})
    expected = nethash.hash_network(nethash.simulate("Flat", 50, seed=3, sparse=True))
    assert_close(json.loads(output), expected)


@pytest.mark.parametrize(
    ("clauses", "right"),
    [
        (["age>=50", "age>=30"], {"gte": 50}),
        (["age<30", "age<+50"], {"lt": 30}),
        (["age>.2", "age<=40,5"], {"gt": 0.2, "lte": 40.5}),
        (["age>=08"], {"gte": 8}),
        (["age=+40"], [40, "+40"]),
        (["age=007"], ["007"]),
    ],
)
def test_every_condition_holds_and_a_number_is_one_however_it_is_written(clauses, right):
    assert parse_filter(clauses) == {"age": right}
    for ambiguous in (["age>1,000"], [*clauses, '{"age": 3}']):
        with pytest.raises(nethash.InputError, match=r"thousands|Two filters"):
            parse_filter(ambiguous)
