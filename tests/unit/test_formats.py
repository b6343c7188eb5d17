import gzip
import io
import json
import pickle

import h5py
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import linalg, sparse

from nethash import (
    InputError,
    ReadOptions,
    hash_network,
    hash_networks,
    read_network,
    read_networks,
)
from nethash.networks.network import Refused, as_dense
from tests.support.networks import THREE_MOTIFS, as_csv, assert_close, codes, random_matrix
from tests.support.writers import (
    EDGES,
    FILES,
    FRAME,
    GRAPH,
    MATRIX,
    NUMBERED,
    by_networkx,
    mat73,
    records,
    workbook,
    written,
    zipped,
)

EXPECTED = hash_network(MATRIX, THREE_MOTIFS)


def read(data, **options):
    return read_network(data.encode() if isinstance(data, str) else data, ReadOptions(**options))


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_one_hash_whatever_its_extension(tmp_path, name):
    for file, content in (("wrong.csv", FILES[name]), ("none", gzip.compress(FILES[name], 1))):
        if name != "matrix: gzip" or file != "none":
            (tmp_path / file).write_bytes(content)
            assert read_network(tmp_path / file).format == name.partition(":")[0]
            assert_close(hash_network(tmp_path / file, THREE_MOTIFS), EXPECTED, 1e-12)


@pytest.mark.parametrize(
    "network",
    [
        MATRIX.tolist(),
        np.ma.masked_equal(np.where(MATRIX == 0, -1, MATRIX), -1),
        sparse.coo_matrix(MATRIX),
        sparse.lil_array(MATRIX),
        sparse.csr_array(MATRIX + np.eye(12)),
        GRAPH,
        GRAPH.to_directed(),
        igraph.Graph.from_networkx(GRAPH),
        FRAME,
        FRAME.iloc[::-1],
        FRAME.reset_index(),
        pd.DataFrame(MATRIX),
        EDGES,
        EDGES[["weight", "target", "source"]],
        pd.DataFrame(list(NUMBERED.edges(data="weight"))),
    ],
    ids=lambda network: type(network).__name__,
)
def test_every_object_gives_that_hash(network):
    assert_close(hash_network(network, THREE_MOTIFS), EXPECTED, 1e-12)


def test_a_tu_data_set_is_many_networks(tmp_path):
    graphs = [random_matrix(seed, nodes, weighted=False) for seed, nodes in ((0, 11), (1, 13))]
    joined = linalg.block_diag(*graphs)
    files = {
        "X_A.txt": "".join(f"{i + 1}, {j + 1}\n" for i, j in np.argwhere(joined)),
        "X_graph_indicator.txt": "1\n" * 11 + "2\n" * 13,
        "X_graph_labels.txt": "1\n-1\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    for source in (tmp_path / "X_A.txt", tmp_path, zipped(files)):
        found = [result.hash for result in hash_networks([source])]
        assert_close(found, [hash_network(graph) for graph in graphs], 1e-12)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("count", [3, 12])
def test_a_stack_is_many_networks_on_any_axis(axis, count):
    slices = [random_matrix(seed, 12) for seed in range(count)]
    stack = np.stack(slices, axis)
    for data in (written(np.save, stack), written(scipy_io.savemat, {"A": stack}), mat73(A=stack)):
        found = list(read_networks(data))
        assert [network.part for network in found] == [str(k) for k in range(count)]
        assert np.array_equal([network.matrix for network in found], slices)


def test_a_cell_array_is_a_stack_and_a_doubtful_cube_asks():
    cells = np.empty(2, object)
    cells[:] = MATRIX, random_matrix(0, 15)
    assert [n.nodes for n in read_networks(written(scipy_io.savemat, {"c": cells}))] == [12, 15]
    cube = np.random.default_rng(0).random((12, 12, 12))
    with pytest.raises(InputError, match="`axis`"):
        list(read_networks(cube))
    assert len(list(read_networks(cube, ReadOptions(axis=1)))) == 12


def test_a_bad_part_is_refused_by_name_and_the_rest_goes_in():
    stack = written(np.save, np.stack([MATRIX, 0 * MATRIX, MATRIX]))
    results = list(hash_networks([zipped({"a.npy": stack, "b.csv": as_csv(np.ones((14, 68)))})]))
    assert [r.part for r in results if r.hash] == ["a.npy#0", "a.npy#2"]
    errors = {r.part: str(r.error) for r in results if r.error}
    assert "no edges" in errors["a.npy#1"]
    assert "14×68" in errors["b.csv"]


def test_time_series_are_refused_or_correlated_on_request():
    series = np.random.default_rng(0).normal(size=(50, 12))
    expected = np.corrcoef(series.T) * (1 - np.eye(12))
    frame = pd.DataFrame(series)
    for data in (b"#10\t#11\n" + as_csv(series), frame.to_csv().encode(), series, frame):
        with pytest.raises(InputError, match=r"not a square matrix.*correlate=true"):
            read(data)
        np.testing.assert_allclose(read(data, correlate=True).matrix, expected, atol=1e-12)
    np.testing.assert_allclose(read(series.T, correlate=True, axis=1).matrix, expected, atol=1e-12)
    series[:, 4] = 0.1
    assert not read(series, correlate=True).matrix[4].any()
    with pytest.raises(InputError, match="hold fractions"):
        read(as_csv(series[:, :3]))


@pytest.mark.parametrize(
    ("data", "option", "choices"),
    [
        (written(scipy_io.savemat, {"old": 2 * MATRIX, "new": MATRIX}), "variable", "old, new"),
        (written(np.savez, old=2 * MATRIX, new=MATRIX), "variable", "old, new"),
        (mat73(old=2 * MATRIX, new=MATRIX), "variable", "new, old"),
        (workbook(old=2 * FRAME, new=FRAME), "sheet", "old, new"),
        (records("{},{},1,{}", head="from,to,old,new\n"), "weight", "old, new"),
        (
            by_networkx(
                nx.write_graphml,
                nx.Graph((i, j, {"old": 1, "new": w}) for i, j, w in GRAPH.edges(data="weight")),
            ),
            "weight",
            "old, new",
        ),
    ],
    ids=["mat", "npz", "mat v7.3", "xlsx", "edge list", "graphml"],
)
def test_several_candidates_are_listed_with_the_option_that_picks_one(data, option, choices):
    with pytest.raises(InputError, match=f"{choices}.*`{option}"):
        read(data)
    with pytest.raises(InputError, match=f"no .*'typo'.*`{option}"):
        read(data, **{option: "typo"})
    assert_close(hash_network(data, THREE_MOTIFS, read=ReadOptions(**{option: "new"})), EXPECTED)


def test_matrix_market_as_found_in_the_wild():
    banner, edges = "%MatrixMarket matrix coordinate pattern symmetric\n", "2 1\n3 1\n5 4\n"
    whole, cut = read(banner + "7 7 3\n" + edges), read(banner + edges)
    assert (whole.nodes, whole.edges, codes(whole.notes)) == (7, 3, set())
    assert (cut.nodes, cut.edges, codes(cut.notes)) == (5, 3, {"no-size-line"})
    weighted = read(banner.replace("pattern", "integer") + "2 1 2\n3 1 4\n5 4 1\n")
    assert (weighted.edges, codes(weighted.notes)) == (3, {"no-size-line"})
    for size_line, words in (("7 7 9\n", "cut short"), ("7 6 3\n", "not a square")):
        with pytest.raises(InputError, match=words):
            read(banner + size_line + edges)


def test_repeated_edges_are_summed_or_merged_and_counted():
    gml = "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ]" + " edge [ source 1 target 2 W ]" * 3
    for attribute, weight in (("", 1), ("weight 2.5", 7.5)):
        network = read(gml.replace("W", attribute) + "]")
        assert (network.nodes, as_dense(network.matrix).max()) == (3, weight)
        assert "2 repeated records" in network.notes[0].message


def test_graphml_types_are_not_believed_and_defaults_apply():
    network = read(
        '<graphml><key id="w" for="edge" attr.name="weight" attr.type="int"><default>4</default>'
        '</key><graph><edge source="a" target="b"><data key="w">1.5e3</data></edge>'
        '<edge source="b" target="c"/></graph></graphml>'
    )
    assert sorted(network.matrix.data) == [4, 1500]


def test_declared_isolated_nodes_are_kept():
    graph = nx.Graph(NUMBERED)
    graph.add_nodes_from([12, 13])
    writers = (nx.write_pajek, nx.write_gml, nx.write_graphml, nx.write_gexf)
    files = [by_networkx(write, graph) for write in writers]
    files += [
        json.dumps(nx.node_link_data(graph, edges="edges")),
        "*Vertices 14\n*Edgeslist\n1 2 3\n",
    ]
    assert [read(data).nodes for data in files] == [14] * 6
    assert read(FILES["edgelist: plain"], nodes=14).nodes == 14
    for data in (FILES["edgelist: plain"], FILES["matrix: bare"]):
        with pytest.raises(InputError, match="`nodes` is 11"):
            read(data, nodes=11)


def test_a_bipartite_konect_file_numbers_its_sides_apart():
    network = read("% bip unweighted\n1 1\n1 2\n2 1\n")
    assert (network.nodes, network.edges) == (4, 3)


def test_nothing_is_unpickled_and_no_other_file_is_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").mkdir, ()

    secret = tmp_path / "secret"
    secret.write_bytes(MATRIX.tobytes())
    external = io.BytesIO()
    with h5py.File(external, "w") as file:
        file.create_dataset("W", (12, 12), "f8", external=[(str(secret), 0, MATRIX.nbytes)])
    entity = f'<!DOCTYPE g [<!ENTITY e SYSTEM "{secret.as_uri()}">]><graphml>&e;</graphml>'
    for data, words in [
        (pickle.dumps(Trap()), "pickles are never opened"),
        (written(np.save, np.array([Trap()])), "pickled"),
        (written(np.savez, a=np.array([Trap()])), "pickled"),
        (entity, "entities"),
        (external.getvalue(), "other files"),
    ]:
        with pytest.raises(InputError, match=words):
            read(data)
    assert not (tmp_path / "sprung").exists()


def test_a_folder_skips_clutter_and_refuses_a_table_of_subjects(tmp_path):
    (tmp_path / "a.csv").write_bytes(as_csv(MATRIX))
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    (tmp_path / "people.csv").write_text("id,site\n" + "".join(f"{k},NYU\n" for k in range(30)))
    network, table = read_networks(tmp_path)
    assert (network.part, table.part, type(table)) == ("a.csv", "people.csv", Refused)
    assert "table of subjects" in str(table.error)


def test_a_matlab_4_file_may_be_stated_to_be_a_matrix(tmp_path):
    scipy_io.savemat(tmp_path / "old.mat", {"A": MATRIX}, format="4")
    network = read_network(tmp_path / "old.mat", ReadOptions(format="matrix"))
    assert np.array_equal(network.matrix, MATRIX)
