"""Declared fields make sites' tables agree, and identifiers stay at the site."""

import csv
import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import nethash
from nethash.catalog.operating.backups import export_collection, import_collection
from nethash.intake.identifiers import identifier_columns
from nethash.store.database import Database
from nethash.support.sealed_files import NewFile
from tests.support.networks import as_csv, codes
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import SYSTEMS, network, subjects

FIELDS = {
    "sex": {"type": "category", "levels": {"female": ["F"], "male": ["M"]}},
    "diagnosis": {"type": "category", "levels": ["patient", "control"]},
    "age": {"type": "number", "unit": "years", "minimum": 0, "maximum": 120},
}
GROUPS = {"diagnosis": "patient"}, {"diagnosis": "control"}
PUSH = "push", "c", "scans", "--metadata", "t.csv", "--systems", "systems.csv"


@pytest.fixture
def here(start_service, tmp_path, monkeypatch):
    """A service, and a folder from which the command line reaches it."""
    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    monkeypatch.chdir(tmp_path)
    Path("systems.csv").write_text("\n".join(["system", *SYSTEMS]))
    return service


def write_table(name, rows):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def write_study(header, rows, first=0):
    Path("scans").mkdir(exist_ok=True)
    for old in Path("scans").iterdir():
        old.unlink()
    for k in range(first, first + len(rows)):
        Path(f"scans/sub-{k:03}.csv").write_bytes(as_csv(network(k)))
    write_table(
        "t.csv", [["id", *header], *([f"sub-{k:03}", *r] for k, r in enumerate(rows, first))]
    )


def stored(service, field=None):
    found = [entry.metadata for entry in service.admin.iter_entries("c")]
    return [metadata.get(field) for metadata in found] if field else found


def test_three_sites_that_spell_differently_get_the_clean_result(here, cli, monkeypatch):
    here.admin.create_collection("c", fields=FIELDS)
    rng, clean = np.random.default_rng(0), []
    spellings = {
        "north": (["Sex", "Diagnosis", "Age"], ["F", "m"], ["Patient", "CONTROL"], "{:02}".format),
        "south": (["gender", "dx", "age_months"], [2, 1], ["MS", "HC"], lambda age: 12 * age),
        "east": (["Geschlecht", "Gruppe", "Alter"], ["w", "m"], [1, 0], "{},0".format),
    }
    means = {"2": "female", "1": "male", "MS": "patient", "HC": "control"}
    by_hand = [
        ["field", "column", "value", "means"],
        *(["sex", "Geschlecht", "w", "female"], ["age", "Alter"]),
        *(["diagnosis", "Gruppe", 1, "patient"], ["diagnosis", "", 0, "control"]),
    ]
    for number, (site, (header, sexes, groups, written)) in enumerate(spellings.items()):
        monkeypatch.setenv("NETHASH_KEY", here.join(site, "c", "records").key)
        people = [(int(rng.integers(2)), k % 2, int(rng.integers(6, 60))) for k in range(12)]
        rows = [[sexes[s], groups[g], written(age), "Ann Lee"] for s, g, age in people]
        write_study([*header, "name"], rows, first := 12 * number)
        for k, (sex, group, age) in enumerate(people, first):
            metadata = {"sex": ["female", "male"][sex], "age": age} | GROUPS[group]
            hash = nethash.hash_network(f"scans/sub-{k:03}.csv", systems=SYSTEMS)
            clean.append({"name": f"sub-{k:03}", "site": site, "metadata": metadata, "hash": hash})
        mapping = () if site == "north" else ("--mapping", f"{site}.csv")
        if site == "south":
            assert "Drafted south.csv" in cli(*PUSH, *mapping, status=1).err
            with Path("south.csv").open(encoding="utf-8-sig") as file:
                draft = list(csv.reader(file))
            assert draft[-1] == ["age", "age_months", "", "", "1/12"]
            write_table("south.csv", [[*r[:3], means.get(r[2], r[3]), r[4]] for r in draft])
        elif site == "east":
            write_table("east.csv", by_hand)
        assert "not sent: name" in cli(*PUSH, *mapping).err

    assert stored(here) == [entry["metadata"] for entry in clean]
    served = here.admin.cohorts("c", *GROUPS, covariates=["sex", "age"])
    expected = nethash.LocalCollection(clean).cohorts(*GROUPS, covariates=["sex", "age"])
    for name, feature in expected.features.items():
        assert served.features[name].pvalue == pytest.approx(feature.pvalue)
        assert served.features[name].difference == pytest.approx(feature.difference)


def test_a_mapping_is_drafted_for_a_table_without_ids(here, cli):
    here.admin.create_collection("c", fields=FIELDS)
    np.save("stack.npy", [network(0), network(1)])
    write_table("t.csv", [["gender", "age"], ["F", 30], ["M", 40]])
    push = "push", "c", "stack.npy", "--metadata", "t.csv", "--row-order", "--mapping", "m.csv"
    assert "Drafted m.csv" in cli(*push, status=1).err
    cli(*push)
    assert stored(here, "sex") == ["female", "male"]


def test_no_output_overwrites_a_sites_tables(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(["age"], [[30], [40]])
    cli("hash", "scans", "--pseudonyms", "lookup.csv")
    write_table("m.csv", [["field", "column"]])
    for command, option, name in (
        (("hash", "scans"), "--metadata", "t.csv"),
        (("hash", "scans"), "--pseudonyms", "lookup.csv"),
        (("outliers", "--against", "scans"), "--mapping", "m.csv"),
    ):
        before = Path(name).read_bytes()
        assert "also an input" in cli(*command, option, name, "-o", name, status=1).err
        assert Path(name).read_bytes() == before


def test_push_shows_every_misfit_by_row_and_sends_nothing(here, cli):
    here.admin.create_collection("c", fields=FIELDS)
    write_study(["sex", "age"], [["F", 30], ["x", 999], ["M", "89+"], ["M", "old"]])
    said = cli(*PUSH, status=1).err
    assert [line for line in said.splitlines() if line.startswith("does not fit")] == [
        "does not fit: line 3 (sub-001): sex 'x' is not one of female, male.",
        "does not fit: line 3 (sub-001): age '999' is over 120 years.",
        "does not fit: line 5 (sub-003): age 'old' is not a number.",
    ]
    assert ("No column is named diagnosis" in said, stored(here)) == (True, [])
    with pytest.raises(nethash.InputError, match="line 5"):
        nethash.gather_entries("scans", metadata="t.csv", fields=FIELDS)
    write_table(
        "m.csv",
        [["field", "value", "means"], ["sex", "x", "n/a"], ["age", 999, "n/a"], ["age", "old", 80]],
    )
    cli(*PUSH, "--mapping", "m.csv")
    assert stored(here, "age") == [30, None, "89+", 80]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["height", "age"]], "'height' is not declared"),
        ([["age", "Alter"]], "no values in a column 'Alter'"),
        ([["age", "age", "", "", "half"]], "Write a factor"),
        ([["sex", "sex", "F", "male"], ["sex", "", "f", "female"]], "Line 3 contradicts"),
    ],
)
def test_a_faulty_mapping_is_refused(tmp_path, monkeypatch, rows, message):
    monkeypatch.chdir(tmp_path)
    write_study(["sex", "age"], [["F", 30]])
    write_table("m.csv", [["field", "column", "value", "means", "times"], *rows])
    with pytest.raises(nethash.InputError, match=message):
        nethash.gather_entries("scans", metadata="t.csv", fields=FIELDS, mapping="m.csv")


def test_the_service_takes_only_declared_fields(service, tmp_path):
    admin, (entry,) = service.admin, subjects("s", range(1))
    admin.create_collection("c", fields=FIELDS)

    def add(**metadata):
        return admin.add_entries("c", [entry.model_copy(update={"metadata": metadata})])

    with pytest.raises(nethash.InputError, match="name is not a declared field") as refusal:
        add(name="Ann Lee", age=30)
    assert "Ann" not in str(refusal.value)
    with pytest.raises(nethash.InputError, match="age is over 120 years"):
        add(age=400)
    upload = {"content": as_csv(network(0)), "params": {"name": "u", "metadata": '{"mrn": 1}'}}
    assert "mrn is not" in service.http("POST", "/v1/collections/c/networks", **upload).text
    (receipt,) = add(sex="f", age="08", person="p1").entries
    assert stored(service) == [{"sex": "female", "age": 8, "person": "p1"}]
    with pytest.raises(nethash.InputError, match="phone"):
        admin.update_entry("c", receipt.id, metadata={"phone": "1"})

    with closing(Database(service.database_url)) as database:
        export_collection(database, "c", NewFile(tmp_path / "c.export", unencrypted=True))
        import_collection(database, tmp_path / "c.export", "copy")
    assert admin.get_collection("copy").declared_fields == nethash.read_fields(FIELDS)


def test_declaring_later_reports_misfits_changes_nothing_and_types_the_questions(here, cli):
    admin = here.admin
    admin.create_collection("c")
    tidy, untidy = [], []
    for k, entry in enumerate(subjects("s", range(30))):
        group, age = ["patient", "control"][k % 2], 20 + k
        written = {
            "diagnosis": group.title() if k % 3 else group,
            "age": 998 if k == 7 else str(age),
        }
        shared = {"ward": k % 3, "who": f"p{k // 2 if k < 6 else k}"}
        untidy.append(entry.model_copy(update={"metadata": written | shared | {"name": f"N{k}"}}))
        clean = {"diagnosis": group, "age": None if k == 7 else age, "ward": "abc"[k % 3]}
        tidy.append(entry.model_copy(update={"metadata": shared | clean}))
    admin.add_entries("c", untidy)
    closed = here.join("closed", "c", "counts")
    closed.add_entries("c", subjects("h", range(40, 43), secret=1))
    before = stored(here)
    admin.nearest("c", entry=next(admin.iter_entries("c")).id, covariates=["ward"])

    later = {"ward": {"type": "category"}, "who": {"type": "person"}}
    Path("f.json").write_text(json.dumps(FIELDS | later))
    assert "is over 120 years" in cli("fields", "declare", "c", "f.json").out
    assert stored(here) == before
    found = [(m.field, m.entries, m.values) for m in admin.list_misfits("c").misfits]
    assert found == [("age", 1, ["'998'"]), ("name", 30, [])]
    assert "secret" in {misfit.field for misfit in closed.list_misfits("c").misfits}
    assert sorted(admin.get_collection("c").fields["diagnosis"]) == ["control", "patient"]

    served = admin.cohorts("c", *GROUPS, covariates=["ward", "age"])
    expected = nethash.LocalCollection(tidy).cohorts(
        *GROUPS, covariates=["ward", "age"], person="who"
    )
    assert (served.pvalue, served.a.people) == (pytest.approx(expected.pvalue), expected.a.people)
    near = admin.nearest("c", entry=next(admin.iter_entries("c")).id, covariates=["ward"])
    assert near.methods.options["covariate_types"] == {"ward": "category"}
    old = admin.cohorts("c", {"age": {"gte": 35}}, {"age": {"lt": 35}})
    assert (old.a.size + old.b.size, "value-not-recognised" in codes(old.warnings)) == (29, True)

    beyond_floats = {"filter": json.dumps({"age": 10**400})}
    assert (
        here.http("GET", "/v1/collections/c/entries", params=beyond_floats).json()["entries"] == []
    )

    Path("again.csv").write_text(cli("fields", "show", "c", "--csv").out)
    assert nethash.read_fields("again.csv") == nethash.read_fields("f.json")
    assert admin.update_collection("c", fields={}).declared_fields == {}


IDENTIFYING = (
    ["Patient Name", "DOB", "MRN", "contact", "sex"],
    [
        [f"{first} Lee", f"1980-01-0{k + 1}", 4400100 + k, f"+44 20 7946 000{k}", "F"]
        for k, first in enumerate(["Ann", "Bo", "Cy", "Di"])
    ],
)


@pytest.mark.parametrize(
    ("options", "sent"),
    [
        ((), {"sex"}),
        (("--pseudonyms", "lookup.csv"), {"sex", "person"}),
        (("--pseudonyms", "lookup.csv", "--metadata-column", "DOB"), {"DOB", "person"}),
    ],
)
def test_identifiers_are_named_and_held_back(here, cli, options, sent):
    here.admin.create_collection("c")
    write_study(*IDENTIFYING)
    said = cli(*PUSH, *options).err
    assert {field for metadata in stored(here) for field in metadata} == sent
    assert ("Patient Name (a name), DOB (a birth date)" in said) == ("DOB" not in options)


def test_so_are_those_in_a_hash_file(here, cli):
    here.admin.create_collection("c")
    write_study(*IDENTIFYING)
    named = [f"--metadata-column={name}" for name in IDENTIFYING[0]]
    cli("hash", "scans", "--metadata", "t.csv", *named, "--output", "h.jsonl")
    assert "Ann Lee" in Path("h.jsonl").read_text()
    cli("push", "c", "h.jsonl", "--pseudonyms", "lookup.csv")
    assert {field for metadata in stored(here) for field in metadata} == {"sex", "person"}


def test_a_declared_person_gets_a_pseudonym(here, cli):
    here.admin.create_collection("c", fields={"who": {"type": "person"}})
    write_study(["who"], [["Ann"], ["Ann"], ["Bo"]])
    cli(*PUSH, "--pseudonyms", "lookup.csv")
    first, second, third = labels = stored(here, "who")
    assert (first == second != third, labels, "Ann" in str(stored(here))) == (
        True,
        stored(here, "person"),
        False,
    )


def test_ordinary_columns_are_no_identifiers():
    columns = {
        "site_name": ["Mayo Clinic", "Charité Berlin"] * 20,
        "birth_weight": list(range(3000, 3040)),
        "eTIV": list(range(1500000, 1500040)),
        "scan_date": [f"2020-01-{k % 28 + 1:02}" for k in range(40)],
        "mean_fd": [0.1234567 + k / 100 for k in range(40)],
    }
    assert identifier_columns(columns) == {}


def test_a_draft_of_a_sites_table_is_a_declaration(here, cli):
    rows = [
        ["FM"[k % 2], 20 + k, k % 3 + 1, f"2020-01-{k + 1:02}", f"Ann {'ABCDEF'[k]}"]
        for k in range(6)
    ]
    write_study(["sex", "age", "site", "scanned", "name"], rows)
    Path("f.csv").write_text(cli("fields", "draft", "t.csv").out)
    cli("collections", "create", "c", "--fields", "f.csv")
    cli(*PUSH)
    types = {name: f.type for name, f in here.admin.get_collection("c").declared_fields.items()}
    assert types == {"sex": "category", "age": "number", "site": "category", "scanned": "date"}
    assert stored(here)[0] == {"sex": "F", "age": 20, "site": "1", "scanned": "2020-01-01"}


def test_bids_and_redcap_dictionaries(tmp_path):
    bids = {
        "participant_id": {"Description": "The id"},
        "age": {"Description": "Age at scan", "Units": "years"},
        "sex": {"Levels": {"F": "female", "M": {"Description": "male"}}},
    }
    (tmp_path / "participants.json").write_text(json.dumps(bids), encoding="utf-8-sig")
    assert nethash.read_fields(tmp_path / "participants.json") == nethash.read_fields(
        {
            "age": {"type": "number", "unit": "years"},
            "sex": {"type": "category", "levels": {"F": ["female"], "M": ["male"]}},
        }
    )
    header = ["Variable / Field Name", "Field Type", "Choices, Calculations, OR Slider Labels"]
    header += ["Text Validation Type OR Show Slider Number", "Text Validation Min"]
    rows = [
        [*header, "Text Validation Max", "Identifier?"],
        ["record_id", "text"],
        ["surname", "text", "", "", "", "", "y"],
        ["age", "text", "", "integer", 18, 90],
        ["dx", "radio", "1, MS, relapsing | 2, Control"],
        ["scanned", "text", "", "date_dmy"],
    ]
    write_table(tmp_path / "redcap.csv", rows)
    assert nethash.read_fields(tmp_path / "redcap.csv") == nethash.read_fields(
        {
            "age": {"type": "number", "minimum": 18, "maximum": 90},
            "dx": {"type": "category", "levels": {"MS, relapsing": [1], "Control": [2]}},
            "scanned": {"type": "date"},
        }
    )


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ({"type": "text", "unit": "cm"}, "only a number"),
        ({"type": "number", "minimum": 2, "maximum": 1}, "swap"),
        ({"type": "category", "levels": {"male": ["m"], "mixed": ["M"]}}, "spells both"),
        ({"type": "integer"}, "'number'"),
    ],
)
def test_a_faulty_declaration_is_refused(field, message):
    with pytest.raises(nethash.InputError, match=message):
        nethash.read_fields({"x": field})
