"""The sampler and the accounting, against the formula and against OpenDP."""

import random
import secrets

import numpy as np
import opendp.prelude as dp
import pytest
from scipy import stats

from nethash import Count
from nethash.catalog.access.holder import Counts
from nethash.inference import noise

dp.enable_features("contrib")


def opendp_gaussian(scale):
    integers = dp.vector_domain(dp.atom_domain(T=int))
    return dp.m.make_gaussian(integers, dp.l2_distance(T=float), scale)


def probabilities(values, scale):
    weights = np.exp(-np.square(values) / (2 * scale**2))
    return weights / weights.sum()


@pytest.mark.parametrize("scale", [0.6, 2.5, 5])
def test_the_draws_have_the_discrete_gaussian_distribution(monkeypatch, scale):
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)
    count, reach = 20_000, int(3 * scale) + 1

    def histogram(draws, weights=None):
        return np.bincount(np.clip(draws, -reach, reach) + reach, weights)

    ours = histogram([noise.discrete_gaussian(scale) for _ in range(count)])
    values = np.arange(-200, 201)
    assert (
        stats.chisquare(ours, count * histogram(values, probabilities(values, scale))).pvalue > 0.01
    )
    # OpenDP cannot be seeded, so this fails by chance once in a billion runs.
    theirs = histogram(opendp_gaussian(scale)([0] * count))
    assert stats.chi2_contingency([ours, theirs]).pvalue > 1e-9


def test_no_seed_repeats_the_draws():
    def draws():
        random.seed(0)
        np.random.seed(0)
        return [noise.discrete_gaussian(5) for _ in range(50)]

    assert draws() != draws()


@pytest.mark.parametrize(
    ("questions", "scale"), [(25, 5), (100, 10), (1, 5), (2, 0.7), (1000, 5), (1, 300)]
)
def test_rho_and_epsilon_are_opendps(questions, scale):
    measurement, distance = opendp_gaussian(float(scale)), questions**0.5
    rho = noise.rho_of(questions, scale)
    assert rho == pytest.approx(measurement.map(distance))
    epsilon = dp.c.make_zCDP_to_approxDP(measurement).map(distance).epsilon(noise.DELTA)
    assert noise.epsilon_of(rho) == pytest.approx(epsilon, rel=1e-4)


@pytest.mark.parametrize(("questions", "scale"), [(25, 5), (1, 1), (4, 1.5), (1, 0.5), (3, 0.2)])
def test_the_best_guess_is_that_of_the_exact_distribution(questions, scale):
    """The sum of the answers holds all that they say, and moves by one per question."""
    one, total = probabilities(np.arange(-60, 61), scale), np.ones(1)
    for _ in range(questions):
        total = np.convolve(total, one)
    exact = np.maximum(np.pad(total, (0, questions)), np.pad(total, (questions, 0))).sum() / 2
    stated = noise.best_guess(noise.rho_of(questions, scale), scale)
    assert stated == pytest.approx(exact, abs=0.01) if scale >= 1 else stated >= exact - 1e-4


@pytest.mark.parametrize("truth", [[0, 0, 0], [7, 3, 0], [200, 60, 5], [40] + [0] * 50])
def test_a_noisy_tally_adds_up_and_its_ranges_still_cover(truth):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        total, *parts = np.rint(rng.normal([sum(truth), *truth], 5)).astype(int).tolist()
        values = {str(k): k for k in range(len(parts) - 1)}
        by_value = dict(zip(values, parts, strict=False))
        drawn = Counts(
            tested=Count.exactly(500),
            by_value=by_value,
            others=parts[-1],
            scale=5,
            time=0,
            checksum=0,
        )
        whole = drawn.shown(total)
        tallies = sorted(
            drawn.make_up(whole, values), key=lambda tally: (tally.others, tally.value)
        )
        shown = [tally.count for tally in tallies]
        assert sum(part.estimate for part in shown) == whole.estimate
        assert all(0 <= p.low <= p.estimate <= p.high <= whole.high for p in shown)
        covered.append([p.low <= true <= p.high for p, true in zip(shown, truth, strict=True)])
    assert np.mean(covered, axis=0).min() > 0.92
