"""What a file says of itself decides how it is read, and what it declares is bounded."""

import io
import lzma
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import nethash
from nethash import InputError
from nethash.hashing.worker import Worker
from nethash.networks import reading
from nethash.networks.reading import File
from nethash.support.errors import LimitError
from tests.unit.test_public_formats import counts, folder_of, lines, read, total_weight, zipped

INPUTS = Path(__file__).parents[1] / "inputs" / "declared-formats"
CLUB = nx.karate_club_graph()
SPELLINGS = {
    "tab and commas": lambda node, rest: f"{node}\t{','.join(rest)}",
    "tab and spaces": lambda node, rest: f"{node}\t{' '.join(rest)}",
    "bare colon": lambda node, rest: f"{node}:{','.join(rest)}",
    "brackets": lambda node, rest: f"{node}: [{', '.join(rest)}]",
    "python": lambda node, rest: f"'{node}': {rest},",
    "spaces in names": lambda node, rest: f"Town {node}: " + ", ".join(f"Town {n}" for n in rest),
    "colons in names": lambda node, rest: f"GO:{node}: " + " ".join(f"GO:{n}" for n in rest),
}


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("contacts.rds", (16, 32, 10)),
        ("adjacency.rda", (19, 44, 11)),
        ("gut.edgelist", (24, 43, 19)),
    ],
)
def test_files_of_r_and_flashweave(name, right):
    assert counts(nethash.read_network(INPUTS / name)) == right


def test_lgl_by_its_suffix_or_by_the_advice():
    content = (INPUTS / "taxa.lgl").read_bytes()
    with pytest.raises(InputError, match="format=lgl"):
        read(content)
    for network in (read(content, "taxa.lgl"), read(content, format="lgl")):
        assert (network.nodes, network.edges, total_weight(network)) == (13, 36, 288)
    assert counts(read(lzma.compress(b"# a\nb\nc\n# b\nc\n# d\n"), "x.lgl.xz")) == (4, 3, 1)


def test_brainstorm_gives_a_network_for_each_frequency():
    networks = list(nethash.read_networks(INPUTS / "timefreq_connectn_cohere.mat"))
    assert [(n.nodes, n.edges) for n in networks] == [(12, 66)] * 12
    assert [n.matrix.sum() / 2 for n in networks[:3]] == pytest.approx([44.529, 40.851, 42.787])


def test_a_directed_measure_of_brainstorm():
    matrix = np.random.default_rng(0).random((12, 12)) * (1 - np.eye(12))
    names = np.array([f"r{k}" for k in range(12)], dtype=object)
    saved = {"TF": matrix.reshape(-1, 1, order="F"), "RefRowNames": names, "RowNames": names}
    savemat(stream := io.BytesIO(), saved)
    assert read(stream.getvalue()).matrix == pytest.approx(matrix)


@pytest.mark.parametrize("name", ["club.adjlist", "club.txt"])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("is_listed_once", [False, True])
def test_every_spelling_of_an_adjacency_list(spelling, name, is_listed_once):
    lists = {a: [str(b) for b in CLUB[a] if b > a or not is_listed_once] for a in CLUB}
    text = "\n".join(SPELLINGS[spelling](*item) for item in lists.items())
    assert counts(read(text, name)) == (34, 78, 45)
    assert counts(read("#" * 300 + "\n" + text, name)) == (34, 78, 45)


def test_two_readings_of_a_list_are_shown_and_each_advice_works():
    text = "".join(f"u{k}\t{' '.join('abcd'[: k % 4 + 1])}\n" for k in range(12))
    with pytest.raises(InputError, match=r"'u1 \| a \| b'.*format=adjlist.*edgelist"):
        read(text)
    with pytest.raises(InputError, match=r"delimiter=space.*delimiter=tab"):
        read(text, format="adjlist")
    assert counts(read(text, format="adjlist", delimiter="space")) == (16, 30, 0)
    assert counts(read(text, format="adjlist", delimiter="tab")) == (16, 12, 0)
    assert counts(read(text, format="edgelist")) == (16, 12, 0)


def test_a_title_above_a_list_is_asked_about():
    text = "The club\n" + "\n".join(nx.generate_adjlist(CLUB))
    with pytest.raises(InputError, match=r"header=true.*header=false"):
        read(text, "x.adjlist")
    assert counts(read(text, "x.adjlist", header=True)) == (34, 78, 45)
    assert counts(read(text, "x.adjlist", header=False)) == (36, 79, 45)


@pytest.mark.parametrize(
    ("name", "between", "heading"),
    [("x.sif", ["pp"], "source\tinteraction\ttarget\n"), ("x.adjlist", [], "node\tneighbours\n")],
)
def test_headings_and_further_columns_add_no_node(name, between, heading):
    rows = [(a, *between, b) for a, b in CLUB.edges]
    text = lines(rows, "\t")
    assert counts(read("Club\n" + heading + text, name)) == (34, 78, 45)
    assert counts(read(heading + "99\n" + text, name)) == (35, 78, 45)
    for top in ("Club\n", heading + "id\n"):
        with pytest.raises(InputError, match=r"header=true.*header=false"):
            read(top + text, name)
        assert counts(read(top + text, name, header=True)) == (34, 78, 45)
        assert counts(read(top + text, name, header=False)) == (35, 78, 45)
    target = str(len(between) + 2)
    for weight in (3, 0.5):
        weighted = lines([(*row, weight) for row in rows], "\t")
        with pytest.raises(InputError, match=f"format=edgelist.*target={target}.*={name[2:]}"):
            read(weighted, name)
        as_edges = read(weighted, name, format="edgelist", source="1", target=target)
        assert total_weight(as_edges) == 78 * weight
    assert read(weighted, name, format=name[2:]).nodes == 35


@pytest.mark.parametrize(("name", "between"), [("x.sif", ["pp"]), ("x.adjlist", []), ("x.txt", [])])
def test_a_full_width_digit_is_the_same_node(name, between):
    *rows, last = [(a, *between, b) for a, b in CLUB.edges]
    assert counts(read(lines([*rows, (*last[:-1], "3\uff13")]), name)) == (34, 78, 45)


@pytest.mark.parametrize("write", [nx.to_graph6_bytes, nx.to_sparse6_bytes])
@pytest.mark.parametrize("nodes", [2, 4, 8, 16, 17, 28, 60, 62, 63, 64, 130])
def test_graph6_is_read_as_networkx_wrote_it(write, nodes):
    for seed, density in enumerate([0, 0.03, 0.3, 0.6, 1]):
        graph = nx.gnp_random_graph(nodes, density, seed=seed)
        for name in ("", "x.g6"):
            matrix = read(write(graph, header=False), name).matrix
            assert ((matrix + matrix.T).toarray() == nx.to_numpy_array(graph)).all()


@pytest.mark.parametrize(
    ("columns", "cells", "weight"),
    [
        ("color VARCHAR", ["'114,116,177'"], 1),
        ("code VARCHAR(8), strength DECIMAL(10,2)", [7, 2], 2),
        ("color VARCHAR default '1,2,3', weight DOUBLE default 2.5", ["", ""], 2.5),
    ],
)
def test_gdf_goes_by_declared_types_and_defaults(columns, cells, weight):
    text = f"edgedef>node1 VARCHAR,node2 VARCHAR,{columns}\n"
    text += lines(((*edge, *cells) for edge in CLUB.edges), ",")
    assert total_weight(read(text)) == 78 * weight


def test_ogb_weights(tmp_path):
    raw = {
        "edge.csv.gz": "0,1\n1,2\n0,1\n",
        "edge_weight.csv.gz": "2\n3\n0.5\n",
        "num-edge-list.csv.gz": "2\n1\n",
        "num-node-list.csv.gz": "3\n2\n",
    }
    folder = folder_of(tmp_path, raw)
    for source in (folder, zipped(folder)):
        assert [*map(total_weight, nethash.read_networks(source))] == [5, 0.5]


def test_sizes_that_are_only_declared_are_refused_before_any_network():
    sides = {"edge_counts": b"0\n" * 10_000, "node_counts": b"5000000\n" * 10_000}
    ogb = File("edge.csv", b"", {role: File("", data) for role, data in sides.items()})
    market = b"%%MatrixMarket matrix coordinate pattern general\n9000000 9000000 1\n1 2\n"
    for source in (ogb, market, b":~~?D~~~~\n", b"*Vertices 99000000\n*Edges\n1 2\n"):
        with pytest.raises(LimitError, match="have no edge"):
            next(nethash.read_networks(source))


def test_a_sif_file_of_nothing():
    with pytest.raises(InputError, match="Every cell is empty"):
        read('""', "x.sif")


def test_a_readers_fault_spoils_only_its_file(tmp_path, monkeypatch):
    monkeypatch.setitem(reading._TEXT_READERS, "sif", lambda *_: 1 / 0)
    folder = folder_of(tmp_path, {"a.sif": "a b c", "b.txt": lines(CLUB.edges)})
    failed, hashed = nethash.hash_networks(folder, jobs=1)
    assert "ZeroDivisionError" in str(failed.error)
    assert hashed.hash.nodes == 34


def test_a_killed_worker_spoils_only_its_file(tmp_path, monkeypatch):
    def killed(*_):
        raise nethash.UnavailableError("The process was killed.", 5)

    monkeypatch.setattr(Worker, "call", killed)
    folder = folder_of(tmp_path, {"a.rds": "", "b.txt": lines(CLUB.edges)})
    failed, hashed = nethash.hash_networks(folder, jobs=1)
    assert ("killed" in str(failed.error), hashed.hash.nodes) == (True, 34)


def test_edges_with_attributes_are_no_lists_of_neighbours():
    attributes = [{"weight": 2} | {name: name * 2 for name in "abcd"[: k % 5]} for k in range(78)]
    rows = [(*edge, given) for edge, given in zip(CLUB.edges, attributes, strict=True)]
    assert total_weight(read(lines(rows))) == 156


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_sif_as_a_spreadsheet_saves_it_or_a_page_shows_it(delimiter):
    text = lines(((a, "pp", b) for a, b in CLUB.edges), delimiter)
    assert counts(read(text, "x.sif")) == counts(read(f"```\n{text}```", "x.sif")) == (34, 78, 45)


def test_a_suffix_decides_only_if_it_names_one_format():
    for name, message in (("x.json", "JSON is malformed"), ("x.paj", r"starts with \*Vertices")):
        with pytest.raises(InputError, match=message):
            read(lines(CLUB.edges), name)
    assert counts(read(lines(CLUB.edges), "x.net")) == (34, 78, 45)


def test_the_weights_of_an_igraph_object_of_r():
    from rdata import conversion, parser, unparser

    saved = parser.parse_file(INPUTS / "contacts.rds")
    of_edges = {"weight": np.arange(32) + 0.5, "year": np.full(32, 2020.0)}
    saved.object.value[8].value[3] = conversion.convert_python_to_r_object(of_edges)
    saved.object.value[9:] = []  # an environment, which the library cannot write
    content = unparser.unparse_data(saved, file_type="rds")
    assert total_weight(read(content)) == 512
    assert total_weight(read(content, weight="none")) == 32


def test_the_members_of_an_archive_share_one_bound_on_nodes_without_edges(tmp_path):
    market = "%%MatrixMarket matrix coordinate pattern general\n600000 600000 1\n1 2\n"
    folder = folder_of(tmp_path, {"a.mtx": market, "b.mtx": market})
    first, second = nethash.read_networks(zipped(folder))
    assert (first.nodes, type(second.error)) == (600_000, LimitError)


def test_the_zeros_of_a_pajek_matrix_are_no_edges_without_weights():
    rows = lines([f"{cell:.3f}" for cell in row] for row in nx.to_numpy_array(CLUB))
    assert read("*Vertices 34\n*Matrix\n" + rows, weight="none").edges == 78


def test_three_rows_of_edges_heed_the_options_for_weights():
    rows = np.array([range(12), range(1, 13), [-1] + [3] * 11])
    unweighted = nethash.read_network(rows, nethash.ReadOptions(weight="none"))
    marked = nethash.read_network(rows, nethash.ReadOptions(missing="-1"))
    assert (unweighted.matrix.sum(), marked.matrix.sum()) == (12, 33)


def test_a_frame_of_objects_has_its_rows_matched_by_label():
    frame = nx.to_pandas_adjacency(nx.relabel_nodes(CLUB, "member{}".format))
    network = nethash.read_network(frame.astype(object).iloc[::-1])
    assert pd.DataFrame(network.matrix, network.labels, network.labels).equals(frame)
