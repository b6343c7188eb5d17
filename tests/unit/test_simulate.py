import numpy as np
import pytest

import nethash
from nethash import InputError, simulate
from nethash.networks.network import as_dense


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("graphon", nethash.GRAPHONS)
def test_a_draw_is_a_simple_graph_of_the_asked_density(graphon, sparse):
    matrix = as_dense(simulate(graphon, 900, density=0.1, sparse=sparse, seed=1))
    assert np.array_equal(matrix, matrix.T)
    assert set(np.unique(matrix)) == {0, 1}
    assert not matrix.diagonal().any()
    assert matrix.mean() == pytest.approx(0.1, rel=0.12)


@pytest.mark.parametrize("sparse", [False, True])
def test_any_function_gives_its_own_moments(sparse):
    matrix = simulate(lambda u, v: u * v, 2500, density=0.05, weighted=True, sparse=sparse, seed=2)
    moments = nethash.hash_network(matrix).motifs
    # For f = 4uv, the triangle's integral is (4/3)³ and the V-shape's is 3 × 4/3.
    assert moments["triangle"].scaled_moment == pytest.approx((4 / 3) ** 3, rel=0.08)
    assert moments["vshape"].scaled_moment == pytest.approx(4, rel=0.03)


def test_a_seed_repeats():
    assert np.array_equal(simulate("Flat", 30, seed=1), simulate("Flat", 30, seed=1))
    assert not np.array_equal(simulate("Flat", 30, seed=1), simulate("Flat", 30, seed=2))


@pytest.mark.parametrize("graphon", ["Round", lambda u, v: u - v, lambda u, v: u + 2 * v])
def test_what_is_no_graphon_is_refused(graphon):
    with pytest.raises(InputError, match="graphon"):
        simulate(graphon, 30)
