"""What exact counts give away, and what noise costs. The noise is real, and so is not seeded."""

import tempfile

import numpy as np

import nethash
from benchmarks.accuracy.simulation import percent, seeded
from benchmarks.pages import Report, table
from nethash.inference.noise import discrete_gaussian
from tests.support.attack import Attack, counts_of
from tests.support.servers import InThread

DRAWS, TRIALS = 20_000, 600
FOUND, ILL_AMONG_FOUND = 0.2, 0.7


def _effect(size):
    """On a count of a fifth of the entries, and on the share of those that have a diagnosis."""
    found = round(FOUND * size)
    truth = [found, ill := round(ILL_AMONG_FOUND * found), found - ill]
    drawn = np.clip(
        [[count + discrete_gaussian(5) for count in truth] for _ in range(DRAWS)], 0, size
    )
    error = np.abs(drawn[:, 0] - found)
    share = drawn[:, 1] / np.maximum(drawn[:, 1:].sum(axis=1), 1)
    low, high = np.percentile(share, [2.5, 97.5])
    return [
        f"{size:,}",
        f"{found:,}",
        f"{error.mean():.1f}, or {error.mean() / found:.1%}",
        percent(np.mean(error <= 10)),
        f"{low:.0%} to {high:.0%}",
    ]


def noise_report():
    header = [
        "Entries",
        "True count",
        "Mean error",
        "In its range, %",
        "A true 70% reads, 19 times in 20",
    ]
    return Report(table(header, map(_effect, (50, 500, 5000))))


def attack_report():
    with tempfile.TemporaryDirectory() as folder:
        service = InThread(f"sqlite:///{folder}/db")
        attack, rng = Attack(service), seeded("ties")
        exact = attack.accuracy(lambda: counts_of(attack.straddle()), TRIALS, rng)
        attack.site.set_member("c", "west", noise=nethash.Noise())
        noisy = attack.accuracy(attack.spend_everything, TRIALS, rng)
        service.stop()
    rows = [
        [name, questions, percent(rate, np.sqrt(rate * (1 - rate) / TRIALS))]
        for name, questions, rate in (("Exact counts", 2, exact), ("The default noise", 25, noisy))
    ]
    return Report(table(["The site gives", "Questions", f"Right, % of {TRIALS} trials"], rows))
