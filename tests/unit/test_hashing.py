import csv
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import nethash
from nethash import InputError, LimitError, hash_network
from tests.support import enumeration
from tests.support.networks import (
    ALL_MOTIFS,
    EXPECTED,
    KEEP,
    THREE_MOTIFS,
    assert_close,
    random_matrix,
)

HASHES = json.loads((EXPECTED / "hashes.json").read_text())
PATHS = [("dense", ALL_MOTIFS), ("sparse", THREE_MOTIFS)]
seeds = st.integers(0, 2**32)
networks = st.builds(random_matrix, seeds, st.integers(10, 70), st.floats(0.02, 0.9), st.booleans())


def star(nodes, weight=1.0):
    matrix = np.zeros((nodes, nodes))
    matrix[0, 1:] = matrix[1:, 0] = weight
    return matrix


@pytest.mark.parametrize(("algorithm", "motifs"), PATHS)
@pytest.mark.parametrize("name", HASHES)
def test_matches_the_expected_hashes(name, algorithm, motifs):
    expected = nethash.NetworkHash(format="nethash/1", recipe=KEEP, **HASHES[name]).select(motifs)
    assert_close(
        hash_network(EXPECTED / f"{name}.csv", motifs, KEEP, algorithm=algorithm), expected
    )


def test_matches_the_authors_program():
    for row in csv.DictReader((EXPECTED / "authors.csv").read_text().splitlines()):
        motif = row.pop("motif")
        hash = hash_network(EXPECTED / f"{row.pop('network')}.csv", [motif])
        ours = hash.motifs[motif].model_dump() | {"density": hash.density}
        assert_close({field: ours[field] for field in row}, {k: float(v) for k, v in row.items()})


@pytest.mark.parametrize(
    "matrix",
    [random_matrix(1, 10), star(10), star(10, 1e5) + random_matrix(2, 10)],
    ids=["weighted", "a node holds every edge", "a node holds nearly all the weight"],
)
def test_matches_enumeration(matrix):
    for algorithm, motifs in PATHS:
        ours = hash_network(matrix, motifs, algorithm=algorithm).model_dump()["motifs"]
        assert_close(ours, enumeration.statistics(matrix, motifs), 1e-7)


@given(networks, st.floats(0, 0.3))
def test_the_two_paths_agree(matrix, shift):
    matrix = np.where(matrix > 0, matrix - shift, 0)
    dense, thin = (
        hash_network(matrix, THREE_MOTIFS, KEEP, algorithm=a) for a in ("dense", "sparse")
    )
    assert_close(thin, dense)


@pytest.mark.parametrize("weighted", [True, False])
def test_the_two_paths_agree_when_threads_share_the_work(weighted):
    matrix = nethash.simulate("SmoothGraphon-2", 1500, density=0.06, weighted=weighted, seed=1)
    assert_close(*(hash_network(matrix, THREE_MOTIFS, algorithm=a) for a in ("sparse", "dense")))


@pytest.mark.parametrize("nodes", [40, 200])
def test_a_triangle_of_a_sparse_matrix_gives_the_hash_of_the_whole_array(nodes):
    matrix = random_matrix(4, nodes, density=0.1)
    half = sparse.csr_array(np.triu(matrix))
    (found,) = nethash.hash_networks([half])
    for hash in (found.hash, hash_network(half)):
        assert_close(hash, hash_network(matrix))


@given(networks, seeds, st.sampled_from(PATHS), st.sampled_from([1e-200, 1e-3, 7, 1e200]))
def test_node_order_and_weight_scale_change_only_density_and_moment(matrix, seed, path, scale):
    algorithm, motifs = path
    order = np.random.default_rng(seed).permutation(len(matrix))
    before = hash_network(matrix, motifs, algorithm=algorithm)
    assert_close(hash_network(matrix[order][:, order], motifs, algorithm=algorithm), before)
    scaled = hash_network(matrix * scale, motifs, algorithm=algorithm)
    assert_close(scaled, before, ignore=("/density", "/moment"))
    assert scaled.density == pytest.approx(before.density * scale, rel=1e-12, abs=0)


def test_a_large_sparse_network_with_a_hub_never_becomes_square():
    nodes = 200_000
    spokes = np.arange(1, nodes)
    ends = np.r_[0 * spokes, spokes], np.r_[spokes, np.roll(spokes, 1)]
    wheel = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
    hash_network(random_matrix(0), THREE_MOTIFS, algorithm="sparse")  # compile first
    tracemalloc.start()
    hash = hash_network(wheel, THREE_MOTIFS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500e6
    triples = nodes * (nodes - 1) * (nodes - 2) / 6
    assert hash.motifs["triangle"].moment * triples == pytest.approx(nodes - 1)


@pytest.mark.parametrize(("algorithm", "motifs"), PATHS)
def test_a_motif_with_no_copies_is_exactly_zero(algorithm, motifs):
    path = random_matrix(3, 30, density=0)
    statistics = hash_network(path, motifs, algorithm=algorithm).motifs
    for name in set(motifs) - {"vshape"}:
        assert statistics[name].scaled_moment == statistics[name].alpha11 == 0


def test_the_input_is_left_as_it_was():
    matrix = random_matrix(1) - 0.1 + np.eye(14)
    thin = sparse.csr_array(np.triu(matrix, 1))
    before, clean = (matrix.copy(), thin.toarray()), thin.toarray()
    clean.flags.writeable = False
    for network in (matrix, thin, clean):
        hash_network(network, recipe=nethash.Recipe(threshold=0.3, binarize=True))
    assert np.array_equal(matrix, before[0])
    assert np.array_equal(thin.toarray(), before[1])


@pytest.mark.parametrize(
    ("network", "options", "words"),
    [
        (np.ones((12, 11)), {}, "not a square matrix"),
        (np.ones((9, 9)), {}, "at least 10"),
        (np.eye(12), {}, "no edges"),
        (np.full((12, 12), np.inf), {}, "infinite"),
        (np.ones((12, 12), complex), {}, "real numbers"),
        (-np.ones((12, 12)), {}, "no edges left"),
        (-np.ones((12, 12)), {"recipe": KEEP}, "sum to zero or less"),
        (np.ones((12, 12)), {"motifs": ["square"]}, "not a motif"),
        (np.ones((12, 12)), {"motifs": []}, "No motif"),
        (np.ones((12, 12)), {"motifs": ["house"]}, "can only be sampled"),
        (np.ones((3, 12, 12)), {}, "several networks"),
        (object(), {}, "is not a network"),
        ("no-such-file.csv", {}, "Cannot read"),
    ],
)
def test_refusals_name_their_cause(network, options, words):
    with pytest.raises(InputError, match=words):
        hash_network(network, **options)


def test_fourcycle_has_a_stated_size():
    with pytest.raises(LimitError, match="5,000 nodes"):
        hash_network(sparse.eye_array(5001, k=1), ["fourcycle"])


def test_repeated_scans_are_prepared_then_averaged():
    scans, recipe = (
        [random_matrix(s) for s in range(3)],
        nethash.Recipe(threshold=0.5, binarize=True),
    )
    expected = hash_network(np.mean([scan > 0.5 for scan in scans], axis=0))
    for given_as in (scans, np.stack(scans, axis=2)):
        pooled = nethash.hash_scans(given_as, recipe=recipe)
        assert (pooled.observations, pooled.recipe) == (3, recipe)
        assert_close(pooled.motifs, expected.motifs)


def test_scans_are_matched_by_label():
    import pandas as pd

    first, second, labels = random_matrix(1), random_matrix(2), list("abcdefghijklmn")
    shuffled = pd.DataFrame(second, labels, labels).iloc[::-1, ::-1]
    pooled = nethash.hash_scans([pd.DataFrame(first, labels, labels), shuffled])
    assert_close(pooled.motifs, hash_network((first + second) / 2).motifs)
    others = list("ABCDEFGHIJKLMN")
    for bad, words in [
        (pd.DataFrame(first, others, others), "labels differ"),
        (first, "some do not"),
        (random_matrix(1, 12), "12 nodes"),
    ]:
        with pytest.raises(InputError, match=words):
            nethash.hash_scans([shuffled, bad])


def test_a_scan_may_omit_a_node_that_it_leaves_isolated():
    first, second = random_matrix(1), random_matrix(2)
    first[3] = first[:, 3] = second[8] = second[:, 8] = 0
    files = [
        "".join(f"n{i} n{j} {m[i, j]}\n" for i, j in np.argwhere(np.triu(m))).encode()
        for m in (first, second)
    ]
    pooled = nethash.hash_scans(files, read=nethash.ReadOptions(nodes=14))
    assert_close(pooled.motifs, hash_network((first + second) / 2).motifs)
