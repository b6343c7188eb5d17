"""Delimited text as people and spreadsheets save it."""

import re
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nethash import InputError, ReadOptions, hash_network, read_network
from nethash.networks import reading
from nethash.networks.formats import tabular
from nethash.networks.network import as_dense
from tests.support.networks import as_csv, assert_close, codes, random_matrix
from tests.support.writers import EDGES, FRAME, MATRIX

CLEAN = {
    "bare": FRAME.to_csv(index=False, header=False),
    "labelled": FRAME.to_csv(),
    "numbered": pd.DataFrame(MATRIX).to_csv(index=False),
    "edges": EDGES.to_csv(index=False),
    "edges without header": EDGES.to_csv(index=False, header=False),
}


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def blank_row(text):
    return "," * text.splitlines()[0].count(",") + "\n"


SAVINGS = {
    "BOM": lambda t: t.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without BOM": lambda t: t.encode("utf-16-le"),
    "Windows-1252": lambda t: t.replace("Insula", "Île").encode("cp1252"),
    "bare CR": lambda t: t.replace("\n", "\r"),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "sep line": lambda t: "sep=|\n" + t.replace(",", "|"),
    "all quoted": lambda t: each_line(t, lambda line: '"' + line.replace(",", '","') + '"'),
    "padded": lambda t: t.replace(",", " , "),
    "title rows": lambda t: "Connectivity of one subject\nExported on Monday\n\n" + t,
    "title row from a sheet": lambda t: "Connectivity" + blank_row(t) * 2 + t,
    "blank lines": lambda t: t.replace("\n", "\n\n  \n"),
    "blank row within": lambda t: re.sub(r"((.*\n){5})", rf"\1{blank_row(t)}", t, count=1),
    "blank rows below": lambda t: t + blank_row(t) * 3,
    "margin": lambda t: each_line(blank_row(t) + t, lambda line: "," + line),
    "trailing separator": lambda t: each_line(t, lambda line: line + ","),
    "footer": lambda t: t + "\nMade by the pipeline\n",
    "comments": lambda t: "# made today\n" + t + "# end\n",
}


def read(data, **options):
    return read_network(data.encode() if isinstance(data, str) else data, ReadOptions(**options))


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("layout", CLEAN)
def test_an_ordinary_file_gives_the_clean_files_hash(layout, saving):
    data = SAVINGS[saving](CLEAN[layout])
    assert_close(
        hash_network(data.encode() if isinstance(data, str) else data), hash_network(MATRIX)
    )


@pytest.mark.parametrize("marker", ["", "NaN", "n/a", "NA", "#N/A", "#DIV/0!"])
@pytest.mark.parametrize("region", [0, 5, 11])
@pytest.mark.parametrize("header", [False, True])
def test_a_region_with_no_data_stays_a_node(marker, region, header):
    cells = MATRIX.copy()
    cells[region] = cells[:, region] = np.nan
    text = pd.DataFrame(cells).to_csv(index=False, header=header, na_rep=marker)
    # An empty first row and column look just like a margin, and are noted as one.
    margin = (marker, region, header) == ("", 0, False)
    if margin:
        assert "blank-margin" in codes(read(text).notes)
    network = read(text, nodes=12 if margin else None)
    assert np.array_equal(network.matrix, np.nan_to_num(cells))
    assert "missing-cells" in codes(network.notes)


@pytest.mark.parametrize("diagonal", ["inf", "Inf", "nan", "", "1"])
def test_the_diagonal_is_dropped_whatever_it_holds(diagonal):
    rows = [[diagonal if i == j else str(w) for j, w in enumerate(r)] for i, r in enumerate(MATRIX)]
    assert np.array_equal(read("\n".join(map(",".join, rows))).matrix, MATRIX)


def test_a_stated_missing_marker():
    text = as_csv(np.where(MATRIX == 0, -1, MATRIX))
    assert np.array_equal(read(text, missing="-1").matrix, MATRIX)


def test_thousands_separators_are_read_or_asked_about():
    counts = np.round(MATRIX * 3000)
    text = "\n".join(";".join(f"{cell:,.0f}" for cell in row) for row in counts)
    for spelled, mark in ((text, "."), (text.replace(",", "."), ",")):
        with pytest.raises(InputError, match="decimal="):
            read(spelled)
        assert np.array_equal(read(spelled, decimal=mark).matrix, counts)
    assert np.array_equal(read(text.replace(",", "\xa0")).matrix, counts)
    proven = "\n".join(";".join(f"{cell:,.1f}" for cell in row) for row in counts)
    assert np.array_equal(read(proven).matrix, counts)


def test_a_first_row_that_could_be_labels_or_weights_is_asked_about():
    distances = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    with pytest.raises(InputError, match="header="):
        read(as_csv(distances))
    assert read(as_csv(distances), header=False).nodes == 12
    assert read(as_csv(distances), header=True, labels=True).nodes == 11


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no data"),
        ("\n".join(CLEAN["numbered"].splitlines()[:-1]), "not a square"),
        (CLEAN["bare"][:-30], "Line 12 has"),
        (CLEAN["bare"].replace("0.0", "zero", 9), "'zero' is not a number"),
        ("\n".join(CLEAN["bare"].splitlines()[:-1]), "11×12"),
        (CLEAN["bare"] + CLEAN["bare"].splitlines()[3], "13×12"),
        (CLEAN["edges"] + "Left Insula,Right Insula\n", "Line \\d+ has 2 cells"),
        (CLEAN["edges"] + "Left Insula,,1\n", "lacks a node"),
        ("1 2.0\n2 3.0\n3 1.0\n", "like 7.0"),
        (as_csv(MATRIX[:, :6]), "12×6, not a square matrix"),
        ("a\nb\nc\n", "one column"),
    ],
)
def test_a_damaged_table_is_refused_with_its_place(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


IDS = ["7", "007", "1e5", "100000", "123456789012345678901", "123456789012345678902"]


@pytest.mark.parametrize("first", range(len(IDS)))
@pytest.mark.parametrize("line", ["{},{}\n", "{} {} 0.5\n"])
def test_node_ids_are_opaque_text(first, line):
    ring = IDS[first:] + IDS[:first]
    network = read(
        "".join(line.format(a, b) for a, b in zip(ring, ring[1:] + ring[:1], strict=True))
    )
    assert (sorted(network.labels), network.edges) == (sorted(IDS), len(IDS))
    assert "similar-ids" in codes(network.notes)


def test_columns_can_be_picked_by_number():
    network = read("x 1 2 9 0.5\ny 2 3 9 0.25\n", source="2", target="3", weight="5")
    assert (network.labels, sorted(network.matrix.data)) == (["1", "2", "3"], [0.25, 0.5])
    assert set(read(CLEAN["edges"], weight="none").matrix.data) == {1}


@pytest.mark.parametrize(
    "late_lines",
    [
        "",
        "007 7 1\n",
        "+7 7 1\n-0 0 1\n",
        "1e2 100 1\n7.0 7 1\n",
        "123456789012345678901 123456789012345678902 1\n",
        "9000000000000000000 1 1\n",
        "1 2 NA\n",
        "# 1 2\n",
        "\n1 2 -0.5e-03\n2 1 +1.E2\n3 3 1\n",
        '"a-long-quoted-name" "7" "2"\na-long-quoted-name é 1\n',
        "1 2 3\r4 5 6\n",
        "from to weight\n",
        "1 2 3",
    ],
)
@pytest.mark.parametrize(("separator", "end"), [(" ", "\n"), (",", "\r\n")])
def test_the_fast_reader_agrees_with_the_general_one(monkeypatch, late_lines, separator, end):
    matrix = random_matrix(0, 330)
    lines = "".join(f"{i} {j} {matrix[i, j]:.4f}\n" for i, j in np.argwhere(np.triu(matrix)))
    text = ("from to weight\n" + lines + late_lines).replace(" ", separator).replace("\n", end)
    assert len(text) > reading.LARGE
    used, fast_reader = [], reading.read_regular_table
    monkeypatch.setattr(
        reading, "read_regular_table", lambda *a: used.append(fast_reader(*a)) or used[-1]
    )
    fast = read(text)
    monkeypatch.undo()
    assert used[0] or late_lines.startswith(("1 2 NA", "#", '"', "from"))
    monkeypatch.setattr(tabular, "LARGE", 10**9)

    def by_label(network):
        labels = [str(label) for label in network.labels]
        order = np.argsort(labels)
        return sorted(labels), as_dense(network.matrix)[order][:, order].tolist()

    assert by_label(fast) == by_label(read(text))


@given(
    st.lists(st.tuples(st.integers(0, 600), st.integers(0, 5), st.floats(1e-30, 1e30)), min_size=1),
    st.sampled_from(["{} {}\n", "{},{},{!r}\n", "n{}\tn{}\t{:.3e}\n", "region-{:04} {} {:.20f}\n"]),
    st.sampled_from(["", "\r", '"', "1 2 3 4", "1,,2", " ", "1 2 1e", "#", "1 2 .", "\x0b 1"]),
)
def test_the_two_readers_agree_on_any_tail(tail, line, damage):
    head = "".join(line.format(k, k + 1, 0.5) for k in range(1, 3001))
    text, outcomes = head + "".join(line.format(*edge) for edge in tail) + damage, []
    for threshold in (0, 10**9):
        with patch.object(tabular, "LARGE", threshold):
            try:
                network = read(text)
            except InputError as error:
                outcomes.append(str(error))
                continue
        names, edges = [str(label) for label in network.labels], network.matrix.tocoo()
        pairs = (f"{names[i]} {names[j]}" for i, j in zip(*edges.coords, strict=True))
        outcomes.append(dict(zip(pairs, edges.data.tolist(), strict=True)))
    assert_close(*outcomes, 1e-14)


def test_a_header_is_told_from_an_edge():
    edges = "Ann,Bo\nBo,Cy\nCy,Di\nDi,Ann\n"
    assert read(edges + "start,end\nend,Bo\n").edges == 6
    assert read("node_1,node_2\n" + edges).edges == 4
    assert read("Person,Friend\n" + edges).edges == 4
    for top, remedy in (("", "header=false.*header=true"), ("Friends\n", "Remove the title")):
        with pytest.raises(InputError, match=remedy):
            read(top + "Who,Whom\n" + edges)
    assert read("Who,Whom\n" + edges, header=False).edges == 5
    assert read("g8,g9\ng1,g2\ng2,g3\n").edges == 3
    assert read("Ed,Flo,3\n" + edges.replace("\n", ",1\n"), weight="none").edges == 5
    assert read("Who,Whom\n" + edges, header=True).edges == 4


def test_a_name_that_starts_with_a_hash_sign_is_not_dropped():
    text = "Ann,#flu\n#flu,Bo\nBo,Ann\n"
    with pytest.raises(InputError, match=r"comment=none.*comment=#"):
        read(text)
    assert [read(text, comment=mark).edges for mark in ("none", "#")] == [3, 2]
    assert read("1,2\n#2,3\n3,1\n").edges == 2


def test_a_first_column_that_holds_no_nodes_is_asked_about():
    text = "".join(f"y{k % 3},c{k % 20},c{k % 17 + 14}\n" for k in range(60))
    with pytest.raises(InputError, match=r"source=2.*target=3"):
        read("season,exporter,importer\n" + text)


def test_a_column_of_ids_that_a_spreadsheet_gave_exponents():
    with pytest.raises(InputError, match="Write both alike"):
        read("".join(f"{k:.2E},{k + 1}\n" for k in range(1, 9)))


def test_a_matrix_that_lost_a_line_is_not_read_as_labelled():
    counts = np.triu(np.random.default_rng(0).permutation(144).reshape(12, 12) + 1, 1)
    counts += counts.T
    for cells, option in ((counts[:-1], "labels"), (counts[:, :-1], "header")):
        text = "".join(",".join(map(str, row)) + "\n" for row in cells)
        with pytest.raises(InputError, match=r"not a square.*cut short"):
            read(text)
        assert read(text, **{option: True}).nodes == 11
    labelled = [range(12, 0, -1), *counts]
    assert read("".join(",".join(map(str, row)) + "\n" for row in labelled)).nodes == 12
    labelled[1] = labelled[1] * 2  # directed
    with pytest.raises(InputError, match="header=true"):
        read("".join(",".join(map(str, row)) + "\n" for row in labelled))


def test_a_hash_sign_within_a_name_is_no_comment():
    assert read("a,Area # 1\na,Area # 2\na,b\n").nodes == 4
    assert read("1 2 # first\n2 3\n3 4\n").edges == 3
