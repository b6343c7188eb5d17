import csv
import io
import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nethash import InputError, ReadOptions
from nethash.catalog.access.disclosure import part_cell, total_cell
from nethash.cli.flags import parse_filter
from nethash.hashing.entry import name_of
from nethash.intake.outgoing import Pseudonyms
from nethash.intake.scans import GatherOptions
from nethash.intake.subject_table import SubjectTable
from nethash.support.text import csv_lines, plain


@pytest.fixture
def table(tmp_path):
    def make(content, read=None, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return SubjectTable(GatherOptions(metadata=path, **options), read)

    return make


@pytest.mark.parametrize(
    ("ids", "name", "expected"),
    [
        (["50003", "5000"], "50003_ho_correlation", "50003"),
        (["50003"], "Pitt_0050003_rois_ho", "50003"),
        (["sub-54776", "1"], "sub-54776_ses-1_dti", "sub-54776"),
        (["1", "2"], "sub-02_ses-1", "2"),
        (["1", "2"], "sub02_run_1", "2"),
        (["sub-01", "sub-01_ses-2"], "sub-01_ses-2_dwi", "sub-01_ses-2"),
        (["007", "7"], "007_fc", "007"),
        (["A1", "B2"], "B2/connectome", "B2"),
        (["0", "1"], "stack#1", "No id"),
        (["1000", "1001"], "sub-1007_schaefer_1000.csv", "No id"),
        (["1000", "1001"], "1007_schaefer_1000.csv", "No id"),
        (["1000", "1001"], "1001_schaefer_1000.csv", "1001"),
        (["1000", "1001"], "patientA_Schaefer2018_1000_rois.csv", "No id"),
        (["1000", "1001"], "scan_1007_1000.csv", "No id is sure"),
        (["2019", "1001"], "2019/1007_fc.csv", "No id is sure"),
        (["2019", "1001"], "pilot_2019.csv", "No id is sure"),
        (["2019", "2020"], "2019_fc.csv", "2019"),
        (["1001"], "/data/2021/1001/dwi/fc.csv", "1001"),
        (["1001.00"], "1001_fc.csv", "1001.00"),
        (["sub-07"], "7/fc.csv", "sub-07"),
        (["01", "02"], "sub-01/sub-02_fc.csv", "several subjects"),
        (["NDARAB123"], "sub-NDARAB123/ses-2/fc.csv", "NDARAB123"),
        (["NDAR_AB123"], "sub-NDARAB123_fc.csv", "The nearest is NDAR_AB123"),
        (["fc_3.csv", "fc_4.csv"], "data/fc_4.csv", "fc_4.csv"),
        (["a/fc.csv", "b/fc.csv"], "data/b/fc.csv", "b/fc.csv"),
        (["smith", "jones"], "Jones_fc.csv", "jones"),
        (["1"], "sub-7_ses-1", "No id"),
        (["5000"], "50003_ho", "No id"),
        (["50003", "2019"], "50003_2019", "several ids"),
    ],
)
def test_ids_are_matched_as_whole_words(table, ids, name, expected):
    subjects = table("id,x\n" + "".join(f"{id},1\n" for id in ids))
    if expected in ids:
        assert subjects.lookup(name).id == expected
    else:
        with pytest.raises(InputError, match=expected):
            subjects.lookup(name)


def test_a_subject_table_gives_the_same_values_however_it_was_saved(table, tmp_path):
    frame = pd.DataFrame(
        {
            "age": [24.5, None],
            "Subject": [1001, 1002],
            "zip": ["02139", "10001"],
            "town": ["Köln"] * 2,
        }
    )
    text = frame.to_csv(index=False)
    frame.to_excel(tmp_path / "sheet.xlsx", index=False)
    for content in (
        text,
        "Cohort A\n\n" + text.replace("\n", "\r"),
        text.replace(",", ";").replace(".", ",").encode("cp1252"),
        text.replace(",", "\t").encode("utf-16"),
        (tmp_path / "sheet.xlsx").read_bytes(),
    ):
        subjects = table(content)
        assert subjects.lookup("1001").fields == {"age": 24.5, "zip": "02139", "town": "Köln"}
        assert subjects.lookup("1002").fields == {"zip": "10001", "town": "Köln"}
    assert table(text, metadata_column=["age"]).lookup("1001").fields == {"age": 24.5}


def test_a_doubtful_subject_table_is_refused(table):
    russian = "id,town\n1,Москва\n".encode("cp1251")
    for content, words in [
        ("scan,age\n1,2\n", "`id_column` to one of: scan, age"),
        ("id,age\n1,2\n1,3\n", "repeats the id"),
        ("id,a,b\n1,2\n2,3,4\n", "Line 2 has 2 cells"),
        (russian, "`encoding`"),
    ]:
        with pytest.raises(InputError, match=words):
            table(content)
    assert table(russian, read=ReadOptions(encoding="cp1251")).lookup("1").fields == {
        "town": "Москва"
    }


def test_pseudonyms_are_keyed_stable_and_looked_up_at_the_site(tmp_path):
    lookup = tmp_path / "lookup.csv"
    first = Pseudonyms(lookup, "brains").of("50003")
    assert Pseudonyms(lookup, "brains").of("50003") == first
    assert Pseudonyms(tmp_path / "other.csv", "brains").of("50003") != first
    assert list(csv.reader(lookup.read_text().splitlines()))[1:] == [[first, "brains", "50003"]]
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("lookup*")} == {0o600}
    assert Pseudonyms(lookup, "hearts").of("50003") != first
    (tmp_path / "lookup.csv.key").unlink()
    with pytest.raises(InputError, match="Put the key back"):
        Pseudonyms(lookup, "brains")


@pytest.mark.parametrize(
    ("filename", "name"),
    [("a/b.csv.gz", "b"), ("x.pconn.nii", "x"), ("th0.5.mat", "th0.5"), ("scan.01", "scan.01")],
)
def test_a_name_drops_only_extensions(filename, name):
    assert name_of(filename) == name


def test_filters_on_the_command_line():
    assert parse_filter(
        ["g=a", "g=b", "age>=30", "age<40.5", "n!=3", "zip=007", '{"x": null}']
    ) == {
        "g": ["a", "b"],
        "age": {"gte": 30, "lt": 40.5},
        "n": {"ne": [3, "3"]},
        "zip": ["007"],
        "x": None,
    }


@pytest.mark.parametrize("first", ["control", 3, None])
def test_a_clause_adds_to_what_a_json_filter_rules_out(first):
    as_json = json.dumps({"group": {"ne": first}})
    assert parse_filter([as_json, "group!=other"]) == {"group": {"ne": [first, "other"]}}


@pytest.mark.parametrize("first", ["age>old", '{"age": {"gt": [1]}}'])
def test_bounds_that_cannot_be_compared_are_refused(first):
    with pytest.raises(InputError, match="Use one kind"):
        parse_filter([first, "age>3"])


def test_users_text_stays_text_in_a_spreadsheet_and_a_terminal():
    cells = ["=1+1", "+a", "-b", "@c", "\t=d", " =e", "f;=g", -1.5]
    line = "".join(csv_lines([cells]))
    assert next(csv.reader(io.StringIO(line))) == [f"'{c}" for c in cells[:6]] + ["f;=g", "-1.5"]
    assert '"f;=g"' in line
    assert plain("a\x1b[2Jb\n") == "a\\x1b[2Jb\\n"


@given(st.integers(2, 8), st.integers(0, 30))
def test_no_small_count_or_small_remainder_can_be_told_from_what_is_shown(minimum, total):
    answers = {}
    for part in range(total + 1):
        cell = part_cell(part, total, minimum)
        assert cell.low <= part <= cell.high
        answers.setdefault(str(cell), []).append(part)
    for shown, parts in answers.items():
        if total < minimum:
            assert shown == str(total_cell(total, minimum)) == f"0 to {minimum - 1}"
        elif any(part < minimum or 0 < total - part < minimum for part in parts):
            assert len(parts) > 1
        else:
            assert [shown] == [str(part) for part in parts]
