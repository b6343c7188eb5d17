"""Untidy tables of subjects and of systems give the right values.

The folders in tests/tables are small synthetic studies, each with one fault of real tables.
"""

import csv

import numpy as np
import pandas as pd
import pytest

import nethash
from nethash.hashing.model import block_names
from tests.support.documents import ROOT

TABLES = ROOT / "tests/tables"
STUDY = "--against", "networks.zip", "--metadata", "subjects.tsv", "--systems", "systems.csv"
GROUPS = "--a", "group=patient", "--b", "group=control"
THREE_SYSTEMS = ["Default", "Motor", "Visual"]


@pytest.fixture
def inside(monkeypatch):
    return lambda case: monkeypatch.chdir(TABLES / case)


def blocks_of(hash):
    return dict(
        zip(block_names(hash["profile"]["systems"]), hash["profile"]["blocks"], strict=True)
    )


@pytest.mark.parametrize(
    ("case", "options", "difference", "taken"),
    [
        (
            "covariate-numeric-code",
            (*GROUPS, "--covariate", "site"),
            0.060777,
            {"site": "category"},
        ),
        ("category-two-spellings", GROUPS, 0.138806, None),
        ("capped-age-filter", ("--a", "age>=75", "--b", "age<75"), 0.109156, None),
        ("covariate-number-as-text", (*GROUPS, "--covariate", "age"), -0.015718, {"age": "number"}),
        ("batch-two-spellings", (*GROUPS, "--batch", "site"), 0.095595, None),
        ("id-column-option", (*GROUPS, "--id-column", "Scan ID"), 0.067915, None),
        ("covariate-date", (*GROUPS, "--covariate", "scan_date"), 0.045313, {"scan_date": "date"}),
    ],
)
def test_cohorts_have_the_clean_tables_difference(cli, inside, case, options, difference, taken):
    inside(case)
    answer = cli("cohorts", *STUDY, *options, "--method", "adjusted", "--linear", "--json").json
    assert answer["features"]["Visual:Visual"]["difference"] == pytest.approx(difference, abs=1e-6)
    assert answer["a"]["size"] + answer["b"]["size"] == 48
    assert answer["methods"]["options"].get("covariate_types") == taken


def test_an_answer_says_how_it_took_a_covariate_and_the_user_can_overrule_it(cli, inside):
    inside("covariate-numeric-code")
    asked = "cohorts", *STUDY, *GROUPS, "--covariate", "site"
    assert "The fit took site as categories." in cli(*asked).out
    answer = cli(*asked, "--covariate-type", "site=number", "--json").json
    assert answer["features"]["Visual:Visual"]["difference"] == pytest.approx(0.199343, abs=1e-6)
    assert "is no covariate" in cli(*asked, "--covariate-type", "age=number", status=1).err
    assert "is a date" in cli(*asked, "--covariate-type", "site=date", status=1).err


@pytest.mark.parametrize("command", ["outliers", "norm", "nearest"])
def test_every_question_takes_the_id_column(cli, inside, command):
    inside("id-column-option")
    subject = () if command == "outliers" else ("--entry", "1")
    ran = cli(command, *STUDY, *subject, "--id-column", "Scan ID", "--covariate", "group", "--json")
    assert ran.json["methods"]["options"]["covariate_types"] == {"group": "category"}


@pytest.mark.parametrize(
    ("case", "network", "table", "block"),
    [
        ("systems-sorted-table", "network.txt", "atlas.tsv", 1.598817),
        ("systems-rank-column", "network.csv", "atlas.csv", 1.555003),
    ],
)
def test_regions_are_matched_in_the_matrixs_order(cli, inside, case, network, table, block):
    inside(case)
    hash = cli("hash", network, "--systems", table).json
    assert blocks_of(hash)["Visual:Visual"] == pytest.approx(block, abs=1e-6)


def test_an_index_beside_a_rank_decides_and_one_with_gaps_is_asked_about(cli, inside, tmp_path):
    inside("systems-rank-column")
    table = pd.read_csv("atlas.csv").assign(index=range(1, 31))
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "a.csv", index=False)
    hash = cli("hash", "network.csv", "--systems", tmp_path / "a.csv").json
    assert blocks_of(hash)["Visual:Visual"] == pytest.approx(1.555003, abs=1e-6)
    table.assign(index=table["plot_order"] * 10).to_csv(tmp_path / "b.csv", index=False)
    refused = cli("hash", "network.csv", "--systems", tmp_path / "b.csv", status=1)
    assert "Put the rows in the matrix's order" in refused.err


@pytest.mark.parametrize(
    ("case", "options", "regions"),
    [
        ("systems-unassigned", ["atlas.tsv"], 24),
        ("systems-code-over-name", ["atlas.txt"], 30),
        ("systems-dotted-labels", ["rois.txt"], 30),
        ("systems-sheet", ["atlas.xlsx", "--sheet", "final"], 30),
    ],
)
def test_the_systems_are_found(cli, inside, case, options, regions):
    inside(case)
    profile = cli("hash", "network.csv", "--systems", *options).json["profile"]
    assert (profile["systems"], sum(profile["sizes"])) == (THREE_SYSTEMS, regions)


def test_blocks_average_the_measured_pairs(cli, inside):
    inside("uncovered-regions")
    ran = cli("hash", "relmat.tsv", "--systems", "atlas.csv")
    blocks = blocks_of(ran.json)
    assert blocks["Visual:Visual"] / blocks["Motor:Motor"] == pytest.approx(0.981131, abs=1e-6)
    assert "the blocks of Visual average the rest" in ran.err


@pytest.mark.parametrize("form", ["whole", "zero below", "missing below", "pooled", "shuffled"])
def test_missing_regions_give_the_profile_of_the_rest(form):
    rng, systems = np.random.default_rng(0), np.repeat(THREE_SYSTEMS, 8).tolist()
    weights = np.triu(rng.uniform(size=(24, 24)), 1)
    whole, kept = weights + weights.T, [k for k in range(24) if k not in (0, 9, 23)]
    expected = nethash.hash_network(whole[np.ix_(kept, kept)], systems=[systems[k] for k in kept])
    cells = whole.copy()
    cells[[0, 9, 23]] = cells[:, [0, 9, 23]] = np.nan
    if form.endswith("below"):
        cells[np.tril_indices(24)] = 0 if form == "zero below" else np.nan
    if form == "shuffled":
        names, order = [f"r{k}" for k in range(24)], rng.permutation(24)
        cells = pd.DataFrame(cells, names, names).iloc[order, order]
        systems = dict(zip(names, systems, strict=True))
    hash = nethash.hash_scans([cells, whole] if form == "pooled" else [cells], systems=systems)
    assert hash.profile.blocks == pytest.approx(expected.profile.blocks)


def test_regions_of_zeros_keep_their_value_with_a_warning(cli, inside, tmp_path):
    inside("uncovered-regions")
    text = (TABLES / "uncovered-regions/relmat.tsv").read_text()
    (tmp_path / "zeros.tsv").write_text(text.replace("n/a", "0"))
    ran = cli("hash", tmp_path / "zeros.tsv", "--systems", "atlas.csv")
    blocks = blocks_of(ran.json)
    assert blocks["Visual:Visual"] / blocks["Motor:Motor"] == pytest.approx(0.458, abs=1e-3)
    assert "lowers the blocks of Visual" in ran.err


def test_a_redcap_export_gives_each_subjects_own_row(cli, inside):
    inside("redcap-export")
    entries = cli("hash", "networks.zip", "--metadata", "export.csv").lines
    assert len(entries) == 48
    assert [entry["metadata"] for entry in entries[:2]] == [
        {"group": "control", "age": 26},
        {"group": "patient", "age": 41},
    ]


def gathered(case, table="subjects.tsv", **options):
    folder = TABLES / case
    table = folder / table if isinstance(table, str) else table
    if case == "covariate-date":
        options["metadata_column"] = ["group", "scan_date"]
    return nethash.gather_entries(
        folder / "networks.zip", systems=folder / "systems.csv", metadata=table, **options
    ).entries


@pytest.mark.parametrize("index", [None, "participant_id", "unnamed"])
def test_a_frame_is_a_table_of_subjects(index):
    frame = pd.read_csv(TABLES / "covariate-date/subjects.tsv", sep="\t", parse_dates=["scan_date"])
    frame = frame.set_index("participant_id") if index else frame
    frame = frame.rename_axis(None) if index == "unnamed" else frame
    assert gathered("covariate-date", frame) == gathered("covariate-date")


@pytest.mark.parametrize("format", ["%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y"])
def test_dates_are_read_however_they_are_written(tmp_path, format):
    frame = pd.read_csv(TABLES / "covariate-date/subjects.tsv", sep="\t", parse_dates=["scan_date"])
    frame.to_csv(tmp_path / "t.csv", index=False, date_format=format)
    assert gathered("covariate-date", tmp_path / "t.csv") == gathered("covariate-date")


def as_stored(case):
    """The entries with their table's very text, as another program may have stored them."""
    with (TABLES / case / "subjects.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    entries = zip(gathered(case), rows, strict=True)
    return nethash.LocalCollection(e.model_copy(update={"metadata": row}) for e, row in entries)


def messages(answer, code):
    return " ".join(note.message for note in answer.warnings if note.code == code)


def test_stored_text_is_read_as_numbers_or_named_in_a_warning():
    groups = {"group": "patient"}, {"group": "control"}
    padded = as_stored("covariate-number-as-text")
    answer = padded.cohorts(*groups, covariates=["age"], linear=True)
    assert answer.features["Visual:Visual"].difference == pytest.approx(-0.015718, abs=1e-6)
    halves = padded.cohorts({"age": {"gte": 18}}, {"age": {"lt": 18}})
    assert halves.a.size + halves.b.size == 48

    answer = as_stored("category-two-spellings").cohorts(*groups)
    assert "8 entries have the group Patient" in messages(answer, "value-not-recognised")
    answer = as_stored("batch-two-spellings").cohorts(*groups, batch="site")
    assert "'HARBOUR' and 'Harbour' and" in messages(answer, "two-spellings")
    answer = as_stored("capped-age-filter").cohorts(
        {"age": {"gte": 75, "lt": 95}}, {"age": {"lt": 75}}
    )
    assert (answer.a.size, answer.b.size) == (17, 20)
    assert "11 entries have the age 89+" in messages(answer, "value-not-recognised")


def test_codes_and_dates_that_cannot_be_told_are_not_taken_in_silence():
    entries = [
        e.model_copy(
            update={"metadata": e.metadata | {"ward": k % 3, "day": f"0{k % 9 + 1}/02/2020"}}
        )
        for k, e in enumerate(gathered("covariate-date"))
    ]
    local = nethash.LocalCollection(entries)
    assert "ward holds only 0, 1" in messages(
        local.outliers(covariates=["ward"]), "covariate-as-number"
    )
    with pytest.raises(nethash.InputError, match="like 2020-01-27"):
        local.outliers(covariates=["day"])
    stored = local.norm(entry=1, covariates=["scan_date"])
    new = local.norm(
        entries[0].hash, metadata={"scan_date": "2020-01-27"}, covariates=["scan_date"]
    )
    assert new.pvalue == pytest.approx(stored.pvalue)
