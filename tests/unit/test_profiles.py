import io
import itertools
import json

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import nethash
from nethash import InputError
from tests.support.networks import EXPECTED, KEEP, as_csv, assert_close, codes, random_matrix

MATRIX = random_matrix(0, 14)
SYSTEMS = ["Vis", "Default", "SomMot"] * 4 + ["Vis", "Default"]
NAMES = [f"7Networks_LH_{system}_{k}" for k, system in enumerate(SYSTEMS)]
RIGHT = nethash.hash_network(MATRIX, systems=SYSTEMS)


def by_enumeration(matrix, systems):
    pairs = list(itertools.combinations(range(len(matrix)), 2))
    density = np.mean([matrix[pair] for pair in pairs])
    blocks = []
    for block in itertools.combinations_with_replacement(sorted(set(systems) - {None}), 2):
        inside = [matrix[i, j] for i, j in pairs if {systems[i], systems[j]} == set(block)]
        blocks.append(np.mean(inside) / density if len(inside) >= 6 else None)
    return blocks


def test_matches_the_expected_profile():
    expected = json.loads((EXPECTED / "subjects.json").read_text())["profile"]
    hash = nethash.hash_network(
        EXPECTED / expected["file"], systems=list("A" * 12 + "B" * 15 + "CCC")
    )
    assert (hash.format, hash.profile.sizes) == ("nethash/2", (12, 15, 3))
    assert_close(hash.profile.blocks, expected["blocks"])


@given(
    st.integers(0, 10**6), st.sampled_from(["dense", "sparse"]), st.sampled_from([1e-150, 7, 1e150])
)
def test_it_is_the_enumerated_mean_whatever_the_path_order_and_scale(seed, algorithm, scale):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(seed, 20)
    systems = ["b", "A", *rng.choice(np.array(["b", "A", "é", None]), 18)]
    order = rng.permutation(20)
    moved = scale * matrix[order][:, order]
    network = sparse.csr_array(moved) if algorithm == "sparse" else moved
    hash = nethash.hash_network(network, systems=[systems[k] for k in order], algorithm=algorithm)
    assert_close(hash.profile.blocks, by_enumeration(matrix, systems))


def test_a_hash_without_a_profile_is_as_it_was_and_the_motifs_do_not_change():
    plain = nethash.hash_network(MATRIX)
    assert (plain.format, "profile" in plain.model_dump_json()) == ("nethash/1", False)
    assert plain.motifs == RIGHT.motifs
    assert RIGHT.select(["triangle"]).profile == RIGHT.profile


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


def lines(header, row):
    return (
        header + "".join(row.format(k, k + 1, NAMES[k], SYSTEMS[k]) for k in range(14))
    ).encode()


TABLES = {
    "csv": lines("label,name,system\n", "{1},{2},{3}\n"),
    "dseg": lines("index\tname\tnetwork_label\n0\tBackground\tn/a\n", "{1}\t{2}\t{3}\n"),
    "dseg of labels": lines("index\tname\n", "{1}\t{2}\n"),
    "lookup table": lines("", "{1} {2} 120 18 {0} 0\n"),
    "labels alone": lines("", "{2}\n"),
    "no header": lines("", "{2};{3}\n"),
    "titled": lines("Our atlas,,\nRegion,ROI,Network\n", "{2},{1}.0,{3}\n") + b"Total,14,\n",
    "units and a fence": lines("```\nlabel,name,system\n(no.),(text),\n", "{1},{2},{3}\n")
    + b"```\n",
    "from R": lines('"name" "system"\n', '"{1}" "{2}" "{3}"\n'),
    "xlsx": workbook([["name", "system"], *zip(NAMES, SYSTEMS, strict=True)]),
    "json": json.dumps(dict(zip(NAMES, SYSTEMS, strict=True))).encode(),
    "frame": pd.DataFrame({"name": NAMES, "system": SYSTEMS}),
    "series": pd.Series(SYSTEMS, NAMES),
    "list of labels": NAMES,
}
ORDER = np.random.default_rng(0).permutation(14)


def edge_list(matrix, names):
    edges = np.argwhere(np.triu(matrix))[::-1]
    return "".join(f"{names[i]} {names[j]} {matrix[i, j]}\n" for i, j in edges).encode()


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_fits_every_kind_of_network(kind):
    shuffled = [NAMES[k] for k in ORDER]
    for network in (
        MATRIX,
        pd.DataFrame(MATRIX).to_csv().encode(),
        pd.DataFrame(MATRIX[ORDER][:, ORDER], shuffled, shuffled),
        edge_list(MATRIX, NAMES),
    ):
        assert_close(nethash.hash_network(network, systems=TABLES[kind]), RIGHT)


@pytest.mark.parametrize("network", [MATRIX, pd.DataFrame(MATRIX).to_csv().encode()])
def test_a_tables_numbers_decide_the_order_only_where_they_can(network):
    def hashed(table):
        return nethash.hash_network(network, systems=table)

    table = pd.DataFrame({"system": SYSTEMS})
    counted, codes = np.arange(1, 15), 1000 + 10 * ORDER
    for columns in ({"index": counted}, {"index": counted, "label": codes}):
        shuffled = table.assign(**columns).iloc[ORDER].reset_index(drop=True)
        assert_close(hashed(shuffled), RIGHT)
    for columns in ({"label": np.sort(codes)}, {"code": codes}, {"index": counted, "id": codes}):
        assert_close(hashed(table.assign(**columns)), RIGHT)
    for columns in ({"label": codes}, {"number": counted, "id": ORDER + 1}):
        with pytest.raises(InputError, match="not in the order of"):
            hashed(table.assign(**columns))


def test_one_name_a_line_may_have_two_words():
    names = [system.replace("SomMot", "Somato motor") for system in SYSTEMS]
    for header in ("", "system\n"):
        assert nethash.read_atlas((header + "\n".join(names)).encode()).regions == tuple(names)


def test_the_table_supplies_the_regions_that_an_edge_list_omits(tmp_path):
    matrix = MATRIX.copy()
    matrix[[0, 5]] = matrix[:, [0, 5]] = 0
    (tmp_path / "a").write_bytes(edge_list(matrix, range(1, 15)))
    expected = nethash.hash_network(matrix, systems=SYSTEMS)
    for systems in (TABLES["csv"], SYSTEMS):
        (found,) = nethash.hash_networks([tmp_path / "a"], systems=systems)
        assert_close(found.hash, expected)
        assert "regions-added" in codes(found.notes)
    stated = nethash.ReadOptions(nodes=14)
    assert_close(nethash.hash_network(tmp_path / "a", systems=TABLES["csv"], read=stated), expected)
    pooled = nethash.hash_scans([tmp_path / "a", MATRIX], systems=TABLES["csv"])
    assert_close(pooled.profile.blocks, by_enumeration(matrix + MATRIX, SYSTEMS))


@pytest.mark.parametrize(
    ("network", "systems", "words"),
    [
        (MATRIX, SYSTEMS[:-1], "14 nodes and the table of systems 13"),
        (
            edge_list(MATRIX, [*NAMES[:-1], "Thalamus"]),
            TABLES["csv"],
            "no row for the nodes Thalamus",
        ),
        (
            pd.DataFrame(MATRIX[1:, 1:], NAMES[1:], NAMES[1:]),
            TABLES["csv"],
            "lacks 7Networks_LH_Vis_0",
        ),
        (edge_list(MATRIX, range(14)), TABLES["csv"], "no row for the nodes 0"),
        (edge_list(MATRIX, NAMES), SYSTEMS, "no sure order"),
        (edge_list(MATRIX[:12, :12], range(1, 13)), SYSTEMS, "no sure order"),
        (nx.relabel_nodes(nx.Graph(MATRIX), dict(enumerate(ORDER))), SYSTEMS, "no sure order"),
        (
            edge_list(MATRIX[:12, :12], range(1, 13)),
            lines("id,roi,system\n", "{0},{1},{3}\n"),
            "different ways",
        ),
        (MATRIX, ["Vis"] * 14, "2 to 32 systems"),
        (MATRIX, ["a:b", *SYSTEMS[1:]], "no colon"),
        (MATRIX, ["VIS", *SYSTEMS[1:]], "VIS, Vis look like one"),
        (
            MATRIX,
            lines("name,yeo7,yeo17\n", "{2},{3},{3}\n"),
            "`system_column` to one of: yeo7, yeo17",
        ),
        (MATRIX, lines("Gebiet,Gruppe\n", "r{0},{3}\n"), "Which column"),
        (MATRIX, as_csv(MATRIX), "Which column"),
        (MATRIX, ["Vis.", *SYSTEMS[1:]], "look like one"),
        (MATRIX, 7, "a mapping"),
    ],
    ids=range(16),
)
def test_a_table_that_does_not_surely_fit_is_refused(network, systems, words):
    with pytest.raises(InputError, match=words):
        nethash.hash_network(network, systems=systems)


def test_a_column_is_picked_by_name_or_number():
    for table, column in (
        (lines("Gebiet,Gruppe\n", "r{0},{3}\n"), "gruppe"),
        (lines("", "{1},L,{3}\n"), "3"),
    ):
        assert nethash.read_atlas(table, column).regions == tuple(SYSTEMS)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"systems": ["Vis", "Default", "SomMot"]}, "sorted"),
        ({"blocks": [1.0] * 5}, "do not fit"),
        ({"sizes": [3, 4, 5]}, "must be null"),
        ({"sizes": [5, 5, 5]}, "more nodes"),
        ({"blocks": [-1.0] * 6}, "negative block"),
        (None, "exactly when"),
    ],
)
def test_an_impossible_profile_is_refused(change, words):
    data = RIGHT.model_dump()
    with pytest.raises(ValueError, match=words):
        nethash.NetworkHash.model_validate(data | {"profile": change and data["profile"] | change})


def test_signed_and_sampled_hashes_have_profiles_too():
    signed = MATRIX - 0.2 * (1 - np.eye(14))
    hash = nethash.hash_network(signed, recipe=KEEP, systems=SYSTEMS)
    assert_close(hash.profile.blocks, by_enumeration(signed, SYSTEMS))
    assert nethash.hash_network(MATRIX, systems=SYSTEMS, sample=2.5).profile == RIGHT.profile


def test_a_shuffled_table_is_noticed(tmp_path):
    systems = np.repeat(list("ABCD"), 10)
    for k in range(3):
        matrix = random_matrix(k, 40) * (1 + (systems[:, None] == systems))
        (tmp_path / f"{k}.csv").write_bytes(as_csv(matrix))
    assert nethash.gather_entries(tmp_path, systems=systems).warnings == []
    shuffled = nethash.gather_entries(tmp_path, systems=list("ABCD") * 10)
    assert codes(shuffled.warnings) == {"systems-look-shuffled"}
