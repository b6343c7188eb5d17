"""A member who holds a scan, knows every other entry of a closed site, and asks if it is stored."""

import itertools
from unittest.mock import patch

import numpy as np

import nethash
from nethash.inference import noise
from tests.support.subjects import profiled, subjects

SCAN, STAND_IN = profiled(500), profiled(501, 4)


class Attack:
    def __init__(self, service):
        service.admin.create_collection("c")
        self.asker, self.site = service.join("north", "c", "records"), service.join("west", "c")
        self.asker.add_entries(
            "c", subjects("n", range(12), g="a") + subjects("n", range(12, 24), g="b")
        )
        # Every count that is asked for lies far from 0 and from the total, where it is clipped.
        self.site.add_entries(
            "c", subjects("w", range(100, 200), g="a") + subjects("w", range(200, 240), 4, g="b")
        )
        self._fresh = itertools.count(1)

    def store(self, is_stored):
        entry = {"name": "x", "hash": SCAN if is_stored else STAND_IN, "metadata": {"g": "a"}}
        self.site.add_entries("c", [entry], replace=True)

    def _scan(self):
        """The same scan to any test, and a new question to the service."""
        return SCAN.model_copy(update={"observations": next(self._fresh)})

    def straddle(self):
        """With alpha either side of the scan's p-value against a probe."""
        probe = next(
            h
            for k in itertools.count()
            if 0.02 < nethash.compare(h := profiled(k, 0.9), SCAN).pvalue < 0.9
        )
        pvalue = nethash.compare(probe, SCAN).pvalue
        probe = probe.model_copy(update={"observations": next(self._fresh)})
        return [
            self.asker.query("c", probe, alpha=pvalue * side, limit=0, ask=["west"])
            for side in (1 - 1e-9, 1 + 1e-9)
        ]

    def spend_everything(self):
        """The counts that 25 questions buy."""
        asker, asked = self.asker, {"ask": ["west"]}
        answers = [
            *self.straddle(),
            asker.query("c", self._scan(), smoothing=0.01, limit=0, **asked),
            asker.query("c", self._scan(), filter={"g": "a"}, limit=0, **asked),
            asker.query("c", self._scan(), by="g", limit=0, **asked),
            asker.nearest("c", self._scan(), limit=8, **asked),
            *asker.query_many("c", [self._scan() for _ in range(18)], limit=0, **asked),
        ]
        assert answers[-1].sites[-1].questions_left == 0
        self.site.renew_allowances("c", "west")
        return counts_of(answers)

    def accuracy(self, observe, trials, rng):
        """How often the likelier of the two worlds is the true one."""
        expected = []
        for is_stored in (False, True):
            self.store(is_stored)
            with patch.object(noise, "discrete_gaussian", lambda scale: 0):
                expected.append(observe())
        self.signal = np.square(expected[1] - expected[0]).sum()
        right = 0
        for is_stored in (False, True):
            self.store(is_stored)
            for _ in range(trials // 2):
                absent, stored = np.square(observe() - expected).sum(axis=1)
                right += (stored < absent if stored != absent else rng.random() < 0.5) == is_stored
        return right / trials


def counts_of(answers):
    counts = []
    for share in (answer.sites[-1] for answer in answers):
        tallies = sorted(share.make_up or (), key=lambda tally: (tally.others, repr(tally.value)))
        counts += [share.found, *(tally.count for tally in tallies)]
    return np.array([count.low if count.estimate is None else count.estimate for count in counts])
