"""Release 0.4.0 had another default test. Its counts never pass for today's."""

from types import SimpleNamespace

import pytest

import nethash
from nethash.peers.keys import Keys
from tests.support.networks import entries, hashed
from tests.support.old_release import store, unpacked
from tests.support.servers import SERVE, reserved_port

SCAN = hashed(99)
pytestmark = pytest.mark.slow


@pytest.fixture
def south(start_process, tmp_path):
    """A hospital that runs 0.4.0 until `upgrade` is called."""
    port = reserved_port()
    (home := tmp_path / "south").mkdir()
    card = Keys.of(home).card("south", f"https://127.0.0.1:{port}", "office@south.example")
    here = {"NETHASH_HOME": str(home)}
    old = here | unpacked("0.4.0") | {"NUMBA_DISABLE_JIT": "1"}  # compiling takes long

    def upgrade():
        south.server.stop()
        south.server = start_process("--peer-port", port, environment=here)

    server = start_process("--peer-port", port, command=SERVE, environment=old)
    south = SimpleNamespace(server=server, card=card, upgrade=upgrade)
    server.admin.create_collection("c", noise=nethash.Noise(questions=9))
    store(server, "c", entries("s", range(8)))
    return south


def test_only_the_counts_that_rest_on_it_are_asked_anew(south):
    def ask_west():
        admin, ask = south.server.admin, {"ask": ["west"]}
        answers = [admin.nearest("c", SCAN, **ask)]
        answers += [admin.query("c", SCAN, method=m, **ask) for m in ("classic", "normal", None)]
        return [answer.sites[-1] for answer in answers]

    store(south.server, "c", entries("w", range(20, 40)), south.server.join("west", "c").key)
    before = ask_west()
    south.upgrade()
    after = ask_west()
    assert [share.cost for share in before + after] == [1, 1, 1, 1, 0, 0, 0, 1]
    assert [share.found for share in after[:3]] == [share.found for share in before[:3]]
    assert after[-1].questions_left == 4


def test_a_count_of_entries_that_left_before_the_upgrade_is_not_repeated(south):
    def ask_west():
        return south.server.admin.query("c", SCAN, method="classic", ask=["west"]).sites[-1]

    west = south.server.join("west", "c")
    stored = store(south.server, "c", entries("w", range(20, 40)), west.key)
    ask_west()
    south.server.http("DELETE", f"/v1/collections/c/entries/{stored[0].id}", west.key)
    store(south.server, "c", entries("later", [40]), west.key)
    south.upgrade()
    assert [ask_west().cost, ask_west().cost] == [1, 0]


def test_peers_add_up_counts_only_once_both_have_upgraded(south, hospital):
    north = hospital("north", entries("n", range(10, 16)))
    north.add(south, give="records")
    south.server.admin.add_peers("c", [north.card], give="records")

    def share(asker, question):
        return getattr(asker.admin, question)("c", SCAN, peers="all").peers[0]

    assert north.admin.check_peers().checks[0].problem == "other-test"
    for asker in (north, south.server):
        for question in ("query", "screen"):
            refused = share(asker, question)
            assert (refused.state, refused.found) == ("refused", None)
            assert "upgrade" in refused.cause.lower()
        assert share(asker, "nearest").questions_left == 99
    assert [result.pvalue for result in share(north, "nearest").results] == [None] * 8

    # As north would have asked while it ran 0.4.0 itself.
    south.server.admin.add_peers("c", [north.card], give="cases")
    body = {"hash": SCAN.model_dump()}
    replies = [north.as_peer_of(south, kind, json=body).json() for kind in ("query", "screen")]
    assert [reply["cost"] for reply in replies] == [1, 1]
    nearest = share(north, "nearest").results

    south.upgrade()
    assert north.admin.check_peers().checks[0].problem is None
    assert south.server.admin.list_peers().peers[0].give == "counts"
    south.server.admin.add_peers("c", [north.card], give="cases")
    shares = [share(north, question) for question in ("query", "screen", "query", "nearest")]
    assert [(s.cost, s.questions_left) for s in shares] == [(1, 96), (1, 95), (0, 95), (1, 94)]
    assert [r.similarity for r in shares[-1].results] == [r.similarity for r in nearest]
    references = [case["reference"] for case in replies[0]["results"]]
    traced = [south.server.admin.list_cases(reference=each).cases for each in references]
    assert [cases[0].peer for cases in traced] == ["north"] * 3
