"""Someone who holds a scan, knows every other entry of a site, and asks if it is stored."""

import itertools
from unittest.mock import patch

import httpx
import numpy as np

import nethash
from nethash.inference import noise
from nethash.messages.questions import TEST_VERSION
from tests.support.subjects import profiled, subjects

SCAN = profiled(500)
# If it matched the scan, hardly a count would move, and any noise would look safe.
STAND_IN = min(
    (profiled(k, 4) for k in range(501, 520)), key=lambda h: nethash.compare(SCAN, h).pvalue
)
UNLIMITED = {"peer_requests_per_minute": 10**6}
VISIBLE = subjects("n", range(12), g="a") + subjects("n", range(12, 24), g="b")
# Every count that is asked for lies far from 0 and from the total, where it is clipped.
HIDDEN = subjects("w", range(100, 200), g="a") + subjects("w", range(200, 240), 4, g="b")


class Attack:
    """By a member, on a site that has chosen nothing."""

    def __init__(self, service):
        service.admin.create_collection("c")
        self.asker, self.site = service.join("north", "c", "records"), service.join("west", "c")
        self.asker.add_entries("c", VISIBLE)
        self.site.add_entries("c", HIDDEN)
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

    def accuracy(self, observe, trials, rng, least_signal=1):
        """How often the likelier of the two worlds is the true one. So many counts must move."""
        expected = []
        for is_stored in (False, True):
            self.store(is_stored)
            with patch.object(noise, "discrete_gaussian", lambda scale: 0):
                expected.append(observe())
        self.signal = np.square(expected[1] - expected[0]).sum()
        assert self.signal >= least_signal
        right = 0
        for is_stored in (False, True):
            self.store(is_stored)
            for _ in range(trials // 2):
                absent, stored = np.square(observe() - expected).sum(axis=1)
                right += (stored < absent if stored != absent else rng.random() < 0.5) == is_stored
        return right / trials


class PeerAttack(Attack):
    """By a peer, which was added with no terms. It writes its own requests."""

    def __init__(self, hospital):
        self.peer, self.holder = hospital("north"), hospital("west", HIDDEN, **UNLIMITED)
        self.holder.add(self.peer)
        self.site, self._fresh = self.holder.admin, itertools.count(1)
        self._least = np.median([nethash.compare(SCAN, e.hash).similarity for e in HIDDEN[:100]])

    def spend_everything(self):
        """Each of the 25 counts includes the scan if it is stored."""
        signed = {"Authorization": f"Bearer {self.peer.keys.token_for(self.holder.card)}"}
        questions = [("nearest", {"least_similarity": self._least})]
        questions += [("query", {"test_version": TEST_VERSION})] * 24
        # The peer port ends a connection that lingers.
        with httpx.Client(headers=signed, verify=False, trust_env=False) as http:
            route = f"{self.holder.card.address}/v1/peer/c"
            replies = [
                http.post(f"{route}/{kind}", json={"hash": self._scan().model_dump()} | more).json()
                for kind, more in questions
            ]
        assert replies[-1]["questions_left"] == 0
        assert not any(reply["results"] for reply in replies)
        self.site.renew_peer("north")
        return np.array([reply["found"]["estimate"] for reply in replies])


def counts_of(answers):
    counts = []
    for share in (answer.sites[-1] for answer in answers):
        tallies = sorted(share.make_up or (), key=lambda tally: (tally.others, repr(tally.value)))
        counts += [share.found, *(tally.count for tally in tallies)]
    return np.array([count.low if count.estimate is None else count.estimate for count in counts])
