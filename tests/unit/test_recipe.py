import numpy as np
import pytest
from scipy import sparse

from nethash import InputError, Recipe, read_network
from nethash.networks.network import as_dense, prepare
from tests.support.networks import codes, random_matrix

pytestmark = pytest.mark.parametrize("form", [np.array, sparse.csr_array])


def prepared(form, matrix, **recipe):
    network = prepare(read_network(form(matrix)), Recipe(**recipe))
    return as_dense(network.matrix), codes(network.notes)


def with_pair(forward, backward):
    matrix = random_matrix(0)
    matrix[0, 1], matrix[1, 0] = forward, backward
    return matrix


@pytest.mark.parametrize(
    ("pair", "recipe", "expected"),
    [
        ((2, 5), {}, 5),
        ((2, 0), {"symmetrize": "mean"}, 1),
        ((2, -5), {"negatives": "keep"}, -5),
        ((2, -5), {"negatives": "abs"}, 5),
        ((2, -5), {}, 0),
        ((-5, 5), {"negatives": "keep"}, 5),
        ((np.nan, 3), {}, 3),
    ],
)
def test_two_directions_become_one_weight(form, pair, recipe, expected):
    for directions in (pair, pair[::-1]):
        matrix, notes = prepared(form, with_pair(*directions), **recipe)
        assert matrix[0, 1] == matrix[1, 0] == expected
        assert "asymmetric" in notes


@pytest.mark.parametrize("rule", ["max", "mean"])
def test_a_triangle_is_mirrored_and_not_halved(form, rule):
    matrix, notes = prepared(form, np.triu(random_matrix(0)), symmetrize=rule)
    assert np.array_equal(matrix, random_matrix(0))
    assert notes == {"mirrored"}


def test_rounding_is_not_called_asymmetry(form):
    assert prepared(form, with_pair(0.3, 0.3 + 1e-16))[1] == set()


def test_steps_apply_in_order(form):
    signed = np.clip(random_matrix(0) - 0.5 * (random_matrix(0) > 0), -0.9, 0.9)
    matrix, _ = prepared(form, signed, negatives="abs", transform="fisher-z", threshold=0.3)
    expected = np.arctanh(np.abs(signed))
    assert np.allclose(matrix, np.where(expected > 0.3, expected, 0))
    matrix, _ = prepared(form, signed, transform="log1p", threshold=0.2, binarize=True)
    assert np.array_equal(matrix, np.log1p(np.maximum(signed, 0)) > 0.2)


def test_a_weight_equal_to_the_threshold_is_dropped(form):
    assert prepared(form, with_pair(0.5, 0.5), threshold=0.5)[0][0, 1] == 0


def test_top_keeps_a_share_of_all_pairs_and_treats_ties_alike(form):
    weights = random_matrix(0, 21)
    matrix, notes = prepared(form, weights, top=0.1)
    assert np.count_nonzero(matrix) == 2 * 21
    assert matrix[matrix > 0].min() > weights[matrix == 0].max()
    assert "data-driven-cutoff" in notes
    tied = np.ceil(weights)
    cut_off = np.sort(tied.ravel())[-2 * 21]
    assert np.array_equal(prepared(form, tied, top=0.1)[0] > 0, tied >= cut_off)


def test_a_transform_outside_its_domain_is_refused(form):
    with pytest.raises(InputError, match="between"):
        prepared(form, with_pair(1, 1), transform="fisher-z")
