import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import nethash
from nethash import InputError, hash_network
from nethash.hashing.motifs import NAMED_MOTIFS, motif_names
from tests.support import enumeration
from tests.support.networks import codes, hashed, random_matrix


def test_every_connected_graph_on_three_to_five_nodes_is_one_motif():
    graphs = [g for g in nx.graph_atlas_g() if 3 <= len(g) <= 5 and nx.is_connected(g)]
    names = motif_names([list(graph.edges) for graph in graphs])
    assert len(names) == len(graphs) == 29
    assert set(NAMED_MOTIFS) < set(names)
    relabelled = [[(f"n{7 - i}", f"n{7 - j}") for i, j in graph.edges] for graph in graphs]
    assert motif_names(relabelled) == names


@pytest.mark.parametrize("text", ["0-1", "0-1,2-3", "0-0,0-1,1-2", "0-1,1-2,2-3,3-4,4-5"])
def test_other_graphs_are_no_motif(text):
    with pytest.raises(InputError, match="connected graph on 3 to 5 nodes"):
        motif_names(text)


@pytest.mark.parametrize("name", ["triangle", "paw", "house", "fourpath"])
def test_sampled_moments_centre_on_the_enumerated_one(name):
    matrix = random_matrix(4, 11, density=0.7)
    edges = [tuple(map(int, edge.split("-"))) for edge in NAMED_MOTIFS[name].split(",")]
    estimates = [
        hash_network(matrix, [name], sample=2.99, seed=seed).motifs[name].scaled_moment
        for seed in range(40)
    ]
    error = np.std(estimates) / np.sqrt(40)
    assert np.mean(estimates) == pytest.approx(
        enumeration.scaled_moment(matrix, edges), abs=4 * error
    )


@pytest.mark.parametrize("graphon", ["SmoothGraphon-2", "Flat"])
def test_the_variance_is_that_of_repeated_networks(graphon):
    results = [
        hash_network(nethash.simulate(graphon, 120, seed=s), ["vshape"], sample=1.8, seed=s)
        for s in range(250)
    ]
    moments, variances = np.transpose(
        [(h.motifs["vshape"].scaled_moment, h.motifs["vshape"].variance) for h in results]
    )
    # On a flat graphon the node-level part is zero, and its estimate is never let below that.
    assert 0.8 < variances.mean() / moments.var() < (1.5 if graphon == "Flat" else 1.25)


def test_a_seed_repeats_and_the_hash_says_that_it_is_sampled():
    matrix = nethash.simulate("Flat", 700, seed=0)
    hash = hash_network(matrix, sample=1.5, seed=3)
    assert hash.model_dump()["sampling"] == {"exponent": 1.5, "tuples": 18520, "seed": 3}
    assert hash == hash_network(sparse.csr_array(matrix), sample=1.5, seed=3)
    assert hash.motifs != hash_network(matrix, sample=1.5, seed=4).motifs
    assert nethash.NetworkHash.model_validate_json(hash.model_dump_json()) == hash


def test_too_few_copies_are_refused_or_warned_of():
    with pytest.raises(InputError, match="too few"):
        hash_network(nethash.simulate("Flat", 200, density=0.02, seed=0), sample=1.2)
    thin = hash_network(nethash.simulate("Flat", 200, seed=0), sample=1.5)
    assert "few-copies" in codes(nethash.compare(thin, hashed(0)).warnings)


def test_sampled_hashes_are_tested_by_the_normal_method_everywhere():
    sampled = hash_network(nethash.simulate("SmoothGraphon-1", 150, seed=9), sample=2.2)
    normal = nethash.compare(sampled, hashed(0), method="normal")
    assert "sampled" in codes(normal.warnings)
    for options in ({}, {"method": "classic"}):
        assert nethash.compare(sampled, hashed(0), **options).pvalue == pytest.approx(normal.pvalue)
    index = nethash.HashIndex([hashed(0, "BlockModel-2"), sampled])
    assert [match.position for match in index.query(sampled).matches] == [1]
    assert index.screen(sampled).different.tolist() == [True, False]
