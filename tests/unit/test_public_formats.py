"""The kinds of file that people outside neuroimaging have, and the advice that they are given."""

import gzip
import io
import json
import re
import shlex
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nethash
from nethash import InputError, ReadOptions
from nethash.networks.options import SizeLimits
from nethash.networks.reading import File
from tests.support.networks import codes

KINDS = Path(__file__).parents[1] / "inputs" / "public-kinds"
GRAPH = nx.gnp_random_graph(30, 0.25, seed=1)
EDGES = [*GRAPH.edges]
NAMED = nx.relabel_nodes(GRAPH, "n{}".format)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(network):
    """Its nodes, edges and triangles."""
    cells = network.matrix if isinstance(network.matrix, np.ndarray) else network.matrix.toarray()
    linked = 1 * ((cells != 0) | (cells != 0).T)
    return len(linked), linked.sum() // 2, np.trace(linked @ linked @ linked) // 6


WHOLE = 30, len(EDGES), sum(nx.triangles(GRAPH).values()) // 3


def read(content, name="", **options):
    content = content.encode() if isinstance(content, str) else content
    return nethash.read_network(File(name, content), ReadOptions(**options))


def lines(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def total_weight(network):
    return network.matrix.maximum(network.matrix.T).sum() / 2


def folder_of(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        content = text.encode()
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return folder


def zipped(folder):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for path in folder.rglob("*"):
            archive.write(path, path.relative_to(folder))
    return stream.getvalue()


def flags_in(message):
    return shlex.split(re.search(r"--\w+ [^\s.,;]+", str(message))[0])


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("wards", [(13, 25, 8)]),
        ("herd.csv.zip", [(19, 65, 57)]),
        ("messages.txt", [(17, 46, 24)]),
        ("contacts_ward.dat", [(13, 18, 3)]),
        ("proteins.sif", [(21, 75, 55)]),
        ("ogbg_toy/raw", [(15, 36, 14), (17, 45, 24), (12, 16, 2)]),
        ("friends.gdf", [(14, 30, 12)]),
        ("interactions.tab2.txt", [(18, 48, 21)]),
        ("threads.json", [(13, 32, 17), (16, 45, 28), (13, 28, 13)]),
        ("graphs.g6", [(14, 28, 9), (17, 49, 36), (19, 66, 62)]),
        ("club.adjlist", [(15, 30, 6)]),
        ("network.cyjs", [(20, 60, 38)]),
        ("edge_index.npy", [(19, 54, 29)]),
        ("sized.mtx", [(19, 52, 35)]),
    ],
)
def test_each_kind_gives_its_right_value(cli, name, right):
    path = KINDS / name
    nameless = zipped(path) if path.is_dir() else path.read_bytes()
    for source in (path, nameless):
        assert [*map(counts, nethash.read_networks(source))] == right
    assert [line["nodes"] for line in cli("hash", path).lines] == [r[0] for r in right]


def contacts(start=0, step=20, repeats=6, seed=0):
    """Rows of a time and two nodes, and each pair's number of them."""
    rng = np.random.default_rng(seed)
    pairs = [rng.permutation(pair) for pair in EDGES for _ in range(rng.integers(1, repeats))]
    times = start + step * np.cumsum(rng.integers(2, size=len(pairs)))
    return [(time, *pairs[k]) for time, k in zip(times, rng.permutation(len(pairs)), strict=True)]


@pytest.mark.parametrize("repeats", [6, 600], ids=["short", "long"])
@pytest.mark.parametrize(("start", "step"), [(0, 1), (140, 20), (1_600_000_000, 20)])
@pytest.mark.parametrize("layout", ["{1} {2} {0}", "{0}\t{1}\t{2}", "{0},p{1},p{2},MED,NUR"])
def test_a_time_is_neither_a_weight_nor_a_node(layout, start, step, repeats):
    rows = contacts(start, step, repeats)
    text = "".join(layout.format(*row) + "\n" for row in rows)
    network = read(text)
    assert (counts(network), total_weight(network)) == (WHOLE, len(rows))
    assert "time-column" in codes(network.notes)
    assert total_weight(read(text, weight="none")) == len(EDGES)


def test_times_under_short_headings_in_any_order_or_beside_a_weight():
    rows = contacts(1_600_000_000)
    for text in (
        "t,i,j\n" + lines(rows, ","),
        lines(sorted((i, j, t) for t, i, j in rows)),
        lines(sorted((i, j, t - 1_600_000_000) for t, i, j in rows)),
        lines(((f"2024-01-{1 + k % 28:02}", i, j) for k, (_, i, j) in enumerate(rows)), ","),
    ):
        assert (counts(read(text)), total_weight(read(text))) == (WHOLE, len(rows))
    assert total_weight(read(lines((i, j, 2, 1_600_000_000 + i) for i, j in EDGES))) == 2 * WHOLE[1]
    headed = "source,target,time\n" + lines(((i, j, t) for t, i, j in rows), ",")
    assert [total_weight(read(headed, weight=w)) for w in (None, "none")] == [len(rows), WHOLE[1]]


@pytest.mark.parametrize("seed", range(20))
def test_a_sorted_list_of_whole_weights_holds_no_time(seed):
    rng = np.random.default_rng(seed)
    nodes, heaviest = rng.choice([12, 40, 300]), rng.choice([3, 12, 40, 300])
    matrix = np.triu(
        rng.integers(1, heaviest, (nodes, nodes)) * (rng.random((nodes,) * 2) < 0.7), 1
    )
    matrix += matrix.T * (seed % 2)
    rows = [(i + 1, j + 1, matrix[i, j]) for i, j in np.argwhere(matrix)]
    for ordered in (rows, sorted(rows, key=lambda row: row[2])):
        network = read(lines(ordered))
        assert network.matrix.sum() == matrix.sum()
        assert "'column 3'" in next(n.message for n in network.notes if n.code == "weight-guessed")


EDGE_TABLE = "Source,Target\n" + lines(NAMED.edges, ",")
NODE_TABLE = "Id,Label\n" + lines(((node, node) for node in [*NAMED, "alone"]), ",")


@pytest.mark.parametrize(
    ("edges", "nodes"),
    [
        ("edges.csv", "nodes.csv"),
        ("ward [Edges].csv", "ward [Nodes].csv"),
        ("a/Media-LINKS.csv", "a/Media-NODES.csv"),
        ("x_edgelist.csv", "x_vertices.csv"),
    ],
)
def test_a_table_of_nodes_adds_those_without_an_edge(cli, tmp_path, edges, nodes):
    folder = folder_of(tmp_path / "in", {edges: EDGE_TABLE, nodes: NODE_TABLE})
    for source in (folder, zipped(folder), folder / edges):
        network = nethash.read_network(source)
        assert (counts(network), "node-table" in codes(network.notes)) == ((31, *WHOLE[1:]), True)
    assert len(cli("hash", folder / edges, folder / nodes).lines) == 1
    with pytest.raises(InputError, match="only describes"):
        nethash.read_network(folder / nodes)


@pytest.mark.parametrize(
    "files",
    [
        {
            "0.edges": lines(EDGES),
            "0.feat": lines(EDGES),
            "0.circles": "c0 1 2\n",
            "0.egofeat": "0",
        },
        {"ties_2019.csv": EDGE_TABLE, "people.csv": NODE_TABLE},
        {"m_edges.csv": EDGE_TABLE, "m_target.csv": "id,y\n0,1\n", "m_features.json": '{"0": [0]}'},
        {"out.x": lines(EDGES), "meta.x": "name: x\n", "ent.x.person.name": "Ann Lee\n"},
        {"edges.csv": EDGE_TABLE, "nodes.csv": "Id,Label\nother,Other\n"},
    ],
)
def test_what_only_describes_a_network_is_skipped_with_a_note(cli, tmp_path, files):
    ran = cli("hash", folder_of(tmp_path / "in", files))
    assert ([line["nodes"] for line in ran.lines], "kipped" in ran.err) == ([30], True)


def test_a_table_of_nodes_alone_is_refused_but_a_tree_is_read():
    for text in (NODE_TABLE, "id,group\n" + lines(((k, k % 3) for k in range(30)), ",")):
        with pytest.raises(InputError, match="table of nodes"):
            read(text)
    assert read("id,parent\n" + lines(((k, k // 2) for k in range(1, 30)), ",")).edges == 29


def test_sif_with_several_targets_spaces_in_names_or_a_header():
    rows = [
        [f"gene {node}", *(["pp", *(f"gene {n}" for n in later)] if later else [])]
        for node in GRAPH
        for later in [[n for n in GRAPH[node] if n > node]]
    ]
    triples = [(a, "binds", b) for a, b in NAMED.edges]
    for text in (
        lines(rows, "\t"),
        lines(triples),
        lines([("A", "relation", "B"), *triples], "\t"),
    ):
        assert counts(read(text, "x.sif")) == WHOLE
    for text in (lines(rows, "\t"), lines(triples), lines((*row, 0.5) for row in triples)):
        assert counts(read(text)) == WHOLE


def test_gdf_with_quotes_weights_and_a_lone_node():
    text = "nodedef> name VARCHAR, label VARCHAR\n" + lines(
        ((node, f"'Lee, {node}'") for node in [*NAMED, "alone"]), ","
    )
    text += "edgedef> node1 VARCHAR, node2 VARCHAR, weight DOUBLE, directed BOOLEAN\n"
    network = read(text + lines(((f'"{a}"', b, 1.5, "false") for a, b in NAMED.edges), ","))
    assert (counts(network), total_weight(network)) == ((31, *WHOLE[1:]), 1.5 * WHOLE[1])
    assert network.labels[0] == "Lee, n0"


def test_adjacency_lists_as_each_tool_writes_them():
    full = [[node, *NAMED[node]] for node in NAMED]
    metis = lines([(30, WHOLE[1]), *([n + 1 for n in GRAPH[node]] for node in GRAPH)])
    for text in ("\n".join(nx.generate_adjlist(GRAPH)), lines(full, ";"), metis):
        assert counts(read(text)) == WHOLE
    colons = "".join(f"{node}: {', '.join(rest)}\n" for node, *rest in full)
    assert counts(read(colons, "x.adjlist")) == WHOLE
    ring = nx.circulant_graph(12, [1, 2])
    assert counts(read(lines([n, *ring[n]] for n in ring), "ring.adjlist")) == (12, 24, 12)


def test_the_advice_for_ragged_lines_works(cli, tmp_path):
    (tmp_path / "a.txt").write_text(lines([f"u{k}", *range(k % 7 + 1)] for k in range(20)))
    advice = flags_in(cli("hash", "a.txt", status=1).err)
    assert cli("hash", "a.txt", *advice).json["nodes"] == 27


def test_graphs_in_every_shape_of_json():
    weighted = {a: [[b, 2] for b in NAMED[a]] for a in NAMED}
    elements = nx.cytoscape_data(NAMED)["elements"]
    for edge, suid in zip(elements["edges"], range(500, 999), strict=False):
        edge["data"] |= {"id": f"e{suid}", "SUID": suid, "selected": False}
    for document, weight in (
        (nx.to_dict_of_lists(GRAPH), 1),
        (nx.to_dict_of_dicts(NAMED), 1),
        (nx.adjacency_data(GRAPH), 1),
        (weighted, 2),
        ({"elements": elements}, 1),
        (elements["nodes"] + elements["edges"], 1),
        ({"edge_index": np.transpose(EDGES).tolist()}, 1),
        ({"only": EDGES}, 1),
    ):
        network = read(json.dumps(document))
        assert (counts(network), total_weight(network)) == (WHOLE, weight * WHOLE[1])
    for document in ([EDGES] * 2, {"a": nx.node_link_data(GRAPH, edges="edges"), "b": EDGES}):
        assert [*map(counts, nethash.read_networks(json.dumps(document).encode()))] == [WHOLE] * 2
    with pytest.raises(InputError, match="not a node-link graph"):
        read(json.dumps({k: [k // 2, k // 3] for k in range(30)}))  # features, not neighbours


def test_ids_of_graphs_join_a_table_and_the_file_is_no_sidecar(cli, tmp_path):
    files = {"r_edges.json": json.dumps({7: EDGES, 3: EDGES}), "r_target.csv": "id,y\n3,a\n7,b\n"}
    ran = cli("hash", folder_of(tmp_path / "in", files), "--metadata", "in/r_target.csv")
    assert [line["metadata"]["y"] for line in ran.lines] == ["b", "a"]


@pytest.mark.parametrize("write", [nx.to_graph6_bytes, nx.to_sparse6_bytes])
def test_graph6_keeps_lone_nodes_and_a_bad_line_spoils_only_itself(write):
    large = nx.disjoint_union(GRAPH, nx.empty_graph(70))
    content = write(GRAPH) + b"not a graph\r\n" + write(large, header=False)
    first, bad, last = nethash.read_networks(content)
    assert (counts(first), counts(last)) == (WHOLE, (100, *WHOLE[1:]))
    assert "neither graph6 nor sparse6" in str(bad.error)


def test_edge_index_in_either_direction_with_weights_and_lone_nodes(tmp_path):
    both = np.hstack([np.transpose(EDGES), np.transpose(EDGES)[::-1]])
    for source in (both, both.T, both.astype(float), lines(both).encode()):
        assert counts(nethash.read_network(source)) == WHOLE
        with pytest.raises(InputError, match="not a time series"):
            nethash.read_network(source, ReadOptions(correlate=True))
    weights = np.full(both.shape[1], 0.5)
    np.savez(tmp_path / "g.npz", edge_index=both, edge_weight=weights, x=np.ones((32, 32)))
    network = nethash.read_network(tmp_path / "g.npz")
    assert (counts(network), total_weight(network)) == ((32, *WHOLE[1:]), WHOLE[1] / 2)


@pytest.mark.parametrize("name", ["string_interactions.tsv", "interactions.tab2.txt"])
def test_a_table_of_interactions_is_never_correlated(name):
    with pytest.raises(InputError, match="an edge list, not a time series"):
        nethash.read_network(KINDS / name, ReadOptions(correlate=True))


def test_strings_header_names_its_weights():
    path = KINDS / "string_interactions.tsv"
    with pytest.raises(InputError, match="Pick one with `weight`"):
        nethash.read_network(path)
    network = nethash.read_network(path, ReadOptions(weight="combined_score"))
    assert (*counts(network)[:2], total_weight(network)) == (19, 58, pytest.approx(40.835))


def test_only_signals_are_advised_to_be_correlated():
    rng = np.random.default_rng(0)
    ids = np.column_stack([rng.integers(99, size=(80, 2)), rng.random((80, 10))])
    for cells in (rng.random((80, 4)), rng.random((2, 80)), ids, rng.integers(99, size=(80, 12))):
        for source in (cells, lines(cells).encode()):
            with pytest.raises(InputError) as refusal:
                nethash.read_network(source)
            assert "correlate=" not in str(refusal.value)
    with pytest.raises(InputError, match="correlate=true"):
        nethash.read_network(lines(rng.normal(size=(80, 12))).encode())


def test_a_long_table_names_its_column_and_the_advice_splits_it(cli):
    path = KINDS / "transfers_by_year.csv"
    [note] = [note for note in nethash.read_network(path).notes if note.code == "columns-merged"]
    assert "`split=year`" in note.message
    names = [line["name"] for line in cli("hash", path, "--split", "year", "--entries").lines]
    assert names == [f"transfers_by_year#year-{year}" for year in (2019, 2020, 2021)]
    for source in (path, pd.read_csv(path), path.read_bytes().partition(b"\n")[2]):
        parts = nethash.read_networks(source, ReadOptions(split="1"))
        found = [(*counts(network)[:2], total_weight(network)) for network in parts]
        assert found == [(14, 26, 337), (14, 35, 543), (14, 37, 629)]


@pytest.mark.parametrize("copies", [1, 200], ids=["short", "long"])
def test_regions_with_their_own_nodes_are_named_too(copies):
    rows = [
        (f"{r}{k}-{a}", f"{r}{k}-{b}", r) for r in "NS" for k in range(copies) for a, b in EDGES
    ]
    text = "from,to,region\n" + lines(rows, ",")
    assert "columns-merged" in codes(read(text).notes)
    assert "columns-merged" not in codes(read(text, split="none").notes)
    parts = nethash.read_networks(text.encode(), ReadOptions(split="Region"))
    assert [(n.part, n.nodes) for n in parts] == [(f"region-{r}", 30 * copies) for r in "NS"]


def test_only_a_table_of_edges_can_be_split():
    with pytest.raises(InputError, match="Only a table of edges"):
        read(nx.to_graph6_bytes(GRAPH), split="year")


@pytest.mark.parametrize("copies", [1, 400], ids=["short", "long"])
def test_a_size_line_above_unweighted_edges(copies):
    edges = lines((30 * k + a, 30 * k + b) for k in range(copies) for a, b in EDGES)
    nodes, records = 30 * copies + 2, WHOLE[1] * copies
    network = read(f"% a graph\n{nodes} {nodes} {records}\n{edges}")
    assert (network.nodes, network.edges) == (nodes, records)
    with pytest.raises(InputError, match="may be cut short"):
        read(f"{nodes} {nodes} {records + 1}\n{edges}")


def test_labels_arrive_as_metadata(cli, tmp_path):
    def labels(*arguments):
        return [line["metadata"] for line in cli("hash", *arguments, "--entries").lines]

    right = [{"label": label} for label in (1, -1, 1, -1)]
    assert labels(KINDS / "TOY") == right
    assert "To keep label, add --entries" in cli("hash", KINDS / "TOY").err
    (tmp_path / "four.g6").write_bytes(nx.to_graph6_bytes(GRAPH) * 4)
    for table in ("TOY_classes.csv", "TOY/TOY_graph_labels.txt"):
        assert labels("four.g6", "--metadata", KINDS / table, "--row-order") == right
    ogb = {
        "raw/edge.csv.gz": lines(EDGES * 2, ","),
        "raw/num-edge-list.csv.gz": f"{WHOLE[1]}\n" * 2,
        "raw/num-node-list.csv.gz": "30\n31\n",
        "raw/graph-label.csv.gz": "0.5\nnan\n",
        "raw/node-feat.csv.gz": lines(EDGES, ","),
        "split/scaffold/train.csv.gz": "0\n",
    }
    assert labels(folder_of(tmp_path / "ogbg", ogb)) == [{"label": 0.5}, {}]
    with pytest.raises(InputError, match="OGB keeps many graphs"):
        read((tmp_path / "ogbg/raw/edge.csv.gz").read_bytes(), "edge.csv.gz")


@pytest.mark.parametrize(
    ("events", "sessions"),
    [
        (("visit_1_arm_1", "visit_2_arm_1"), ("1", "2")),
        (("event_1_arm_2", "event_2_arm_2"), ("01", "02")),
        (("baseline_arm_1", "6_month_arm_1"), ("baseline", "06month")),
        (("Baseline (Arm 1: Drug)", "Week 2 (Arm 1: Drug)"), ("baselineArm1", "week2")),
    ],
)
def test_redcaps_events_are_sessions(cli, tmp_path, events, sessions):
    table = [
        ("record_id", "redcap_event_name", "score"),
        *((101, e, k) for k, e in enumerate(events)),
    ]
    files = {f"nets/sub-101_ses-{session}.csv": EDGE_TABLE for session in sessions}
    folder_of(tmp_path, files | {"export.csv": lines(table, ",")})
    found = {
        e["name"]: e["metadata"]["score"]
        for e in cli("hash", "nets", "--metadata", "export.csv").lines
    }
    assert found == {f"sub-101_ses-{session}": k for k, session in enumerate(sessions)}


def test_the_advice_for_events_that_match_no_session_works(cli, tmp_path):
    table = "record_id,redcap_event_name,score\n101,baseline_arm_1,0\n101,6_month_arm_1,1\n"
    folder_of(
        tmp_path, {"sub-101.csv": EDGE_TABLE, "sub-101_ses-2.csv": EDGE_TABLE, "t.csv": table}
    )
    label = re.search(
        r"as in (\S+)\.", cli("hash", "sub-101.csv", "--metadata", "t.csv", status=1).err
    )
    renamed = (tmp_path / "sub-101.csv").rename(tmp_path / f"sub-101_{label[1]}.csv")
    assert cli("hash", renamed, "--metadata", "t.csv").json["metadata"]["score"] == 1
    assert (
        "a column session" in cli("hash", "sub-101_ses-2.csv", "--metadata", "t.csv", status=1).err
    )
    (tmp_path / "t.csv").write_text(lines(zip(table.split(), ["session", 1, 2], strict=True), ","))
    assert cli("hash", "sub-101_ses-2.csv", "--metadata", "t.csv").json["metadata"]["score"] == 1


@pytest.mark.parametrize(
    ("column", "cells", "right", "code"),
    [
        ("scan_date", ("44269", "44270"), "2021-03-14", "date-serials"),
        ("seen", ("44269", "27.01.2020"), "2021-03-14", "date-serials"),
        ("dob", ("18700", "18800"), 18700, "possible-date-serial"),
        ("income", ("44269", "44270"), 44269, ""),
    ],
)
def test_excels_days_become_dates(cli, tmp_path, column, cells, right, code):
    table = lines([("id", column), *zip(("ann", "bob"), cells, strict=True)], ",")
    folder_of(tmp_path, {"ann.csv": EDGE_TABLE, "t.csv": table})
    ran = cli("hash", "ann.csv", "--metadata", "t.csv", "--metadata-column", column)
    assert ran.json["metadata"][column] == right
    assert (code in ran.err) if code else ("serial" not in ran.err)


def test_a_label_that_may_mean_no_system_is_left_out_or_named():
    def hashed(last):
        systems = ["Visual", "Default mode", "Auditory", "Salience", last] * 6
        [result] = nethash.hash_networks([nx.to_numpy_array(GRAPH)], systems=systems)
        return last in result.hash.profile.systems, "doubtful-system" in codes(result.notes)

    for last in ("Uncertain", "not classified", "No network", "Medial_Wall"):
        assert hashed(last) == (False, False)
    for last in ("Other", "Sonstige", "0"):
        assert hashed(last) == (True, True)
    assert hashed("Cerebellar") == (True, False)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (b":~~~~~~~~\n", {}),
        (b":~~??B~~~\n" * 50, {"max_unpacked_bytes": 10**6}),
        (nx.to_graph6_bytes(GRAPH) * 3, {"max_networks": 2}),
        (json.dumps(dict.fromkeys("abc", EDGES)).encode(), {"max_networks": 2}),
        *(
            ((KINDS / name).read_bytes(), limit)
            for name in [
                "graphs.g6",
                "proteins.sif",
                "friends.gdf",
                "club.adjlist",
                "edge_index.npy",
            ]
            for limit in ({"max_nodes": 11}, {"max_edges": 20})
        ),
        (zipped(KINDS / "ogbg_toy"), {"max_edges": 20}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_limits_hold(content, limit):
    def read_all():
        for found in nethash.read_networks(content, limits=SizeLimits(**limit)):
            if hasattr(found, "error"):
                raise found.error

    with pytest.raises(InputError, match="max_"):
        read_all()


def test_an_odd_cell_or_a_title_does_not_change_which_columns_are_nodes():
    rows = [("n/a" if k == 7 else f"{t:.3e}", i, j) for k, (t, i, j) in enumerate(contacts(140))]
    assert counts(read(lines(rows))) == WHOLE
    head, *body = (KINDS / "interactions.tab2.txt").read_text().splitlines()
    units = "\t".join(["-", *["id"] * head.count("\t")])
    for top in (["Interactions of 2024", head], [head, units]):
        assert counts(read("\n".join(top + body))) == (18, 48, 21)
