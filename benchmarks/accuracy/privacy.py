"""What exact counts give away, and what noise costs. The noise is real, and so is not seeded."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.accuracy.simulation import in_parallel, percent, seeded
from benchmarks.pages import Report, table, verdict
from nethash.inference.noise import discrete_gaussian
from tests.support.attack import Attack, PeerAttack, counts_of
from tests.support.peers import hospitals_in
from tests.support.servers import InThread

DRAWS, TRIALS = 20_000, 2400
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


def _attack_by(asker):
    rng = seeded("ties")
    with tempfile.TemporaryDirectory() as folder, hospitals_in(Path(folder)) as hospital:
        if asker == "peer":
            attack = PeerAttack(hospital)
            rate = attack.accuracy(attack.spend_everything, TRIALS, rng, 23)
            return [("A peer, by default", 25, rate)]
        service = InThread(f"sqlite:///{folder}/db")
        attack = Attack(service)
        noisy = attack.accuracy(attack.spend_everything, TRIALS, rng, 23)
        attack.site.set_member("c", "west", noise=None)
        exact = attack.accuracy(lambda: counts_of(attack.straddle()), TRIALS, rng)
        service.stop()
    return [("A member, given exact counts", 2, exact), ("A member, by default", 25, noisy)]


def attack_report():
    by_member, by_peer = in_parallel(_attack_by, ["member", "peer"])
    rows = [
        [name, questions, percent(rate, np.sqrt(rate * (1 - rate) / TRIALS))]
        for name, questions, rate in by_member + by_peer
    ]
    met = max(by_member[-1][-1], by_peer[-1][-1]) <= 0.72
    header = ["The attacker", "Questions", f"Right, % of {TRIALS} trials"]
    return Report(table(header, rows), f"At most 72% by default: {verdict(met)}.")
