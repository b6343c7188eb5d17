"""How far a ranking across peers is complete, judged by one service that holds every entry."""

import csv
import io
from collections import Counter

import numpy as np
import pytest

from nethash import LocalCollection
from nethash.messages.peers import RankedResult
from nethash.peers.asking import _count_complete
from tests.support.networks import entries, hashed
from tests.support.peers import connect


def labelled(prefix, seeds, model="SmoothGraphon-1", **metadata):
    made = entries(prefix, seeds, model)
    return [e.model_copy(update={"metadata": {"label": e.name, **metadata}}) for e in made]


OURS = labelled("n", range(4), kind="a") + labelled("nb", range(4, 20), "BlockModel-2", kind="b")
SOUTH, WEST = labelled("s", range(20, 40), kind="a"), labelled("w", range(40, 52), kind="c")
SCAN = hashed(99)


@pytest.fixture
def three(hospital):
    started = hospital("north", OURS), hospital("south", SOUTH), hospital("west", WEST)
    connect(*started, give="cases", show=["label", "kind"])
    return started


def complete_part(answer):
    return [result.metadata["label"] for result in answer.ranking if result.complete]


def test_the_complete_part_is_the_pooled_searchs_and_only_it_is_tallied(three):
    north, pooled, sizes = three[0].admin, LocalCollection(OURS + SOUTH + WEST), []
    for scan in map(hashed, range(90, 100)):
        answer = north.nearest("c", scan, peers="all", by="kind")
        true, part = pooled.nearest(scan).nearest, complete_part(answer)
        assert {r.metadata["label"] for r in answer.ranking} != {entry.name for entry in true}
        assert set(part) == {entry.name for entry in true[: len(part)]}
        assert f"From rank {len(part) + 1} of 20 on" in answer.summary
        assert "20 nearest" not in answer.summary
        tally = answer.summary.partition("Their kind is ")[2].partition(".")[0]
        counts = Counter(entry.metadata["kind"] for entry in true[: len(part)])
        assert set(tally.split(" and ")) - {""} == {f"{k} for {n}" for k, n in counts.items()}
        if part:
            assert (
                f"the {len(part)} nearest to this network here and at south, west" in answer.summary
            )
            for words in ("base rate of our own entries", "a for 20%", "b for 80%"):
                assert words in answer.summary
        sizes.append(len(part))

        part = complete_part(north.query("c", scan, peers="all"))
        matches = pooled.query(scan, order="similarity").matches
        assert set(part) == {match.name for match in matches[: len(part)]}
        assert len(part) < len(matches)
    assert np.median(sizes) >= 3


def test_records_are_complete_and_a_peer_that_lists_nothing_is_not_claimed(three):
    north, south, west = three
    south.add(north, give="records")
    west.add(north, give="counts")
    answer = north.admin.nearest("c", SCAN, peers="all")
    assert complete_part(answer) == [
        e.name for e in LocalCollection(OURS + SOUTH).nearest(SCAN).nearest
    ]
    assert "the 20 nearest to this network here and at south, with" in answer.summary
    assert "gaps" not in answer.summary

    whole, cut = (north.admin.screen("c", SCAN, peers="all", limit=n) for n in (100, 5))
    assert {r.complete for r in whole.ranking} == {True}
    assert [r.complete for r in cut.ranking] == [False] * 5
    assert "From rank 1 of 5 on" in cut.summary


@pytest.mark.parametrize("give", ["cases", "records"])
def test_after_deletions_a_peer_searches_again_and_leaves_no_gap(hospital, give):
    north, south = hospital("north", OURS), hospital("south", SOUTH[:4])
    connect(north, south, give=give, show=["label"])
    first = north.admin.nearest("c", SCAN, peers="all", limit=3).peers[0].results
    for result in first:
        south.admin.delete_entry("c", south.admin.get_entry("c", result.metadata["label"]).id)
    repeat = north.admin.nearest("c", SCAN, peers="all", limit=3)
    (share,) = repeat.peers
    assert (share.cost, len(share.results), len(complete_part(repeat))) == (1, 1, 3)


def test_a_peer_that_gave_all_it_has_bounds_nothing_and_own_scans_are_not_tallied(hospital):
    again = {"name": "again", "hash": SCAN, "metadata": {"kind": "own", "who": "x", "label": "x"}}
    north, south = hospital("north", [*OURS, again]), hospital("south", SOUTH[:2])
    connect(north, south, give="cases", show=["label", "kind"])
    options = {"peers": "all", "by": "kind", "person": "who", "metadata": {"who": "x"}}
    answer, repeat = (north.admin.nearest("c", SCAN, **options) for _ in range(2))
    assert len(complete_part(answer)) == 20
    assert "Their kind is b for 13 and a for 6." in answer.summary
    assert repeat.summary == answer.summary


def test_rounding_never_puts_a_wrong_entry_in_the_complete_part():
    rng, sizes = np.random.default_rng(0), []
    for _ in range(2000):
        limit, places = int(rng.integers(1, 12)), [None, "a", "b", "c"]
        true = {peer: np.sort(rng.uniform(0.8, 0.9, rng.integers(8)))[::-1] for peer in places}
        results = [RankedResult(similarity=s, metadata={"true": s}) for s in true[None][:limit]]
        unlisted = {}
        for peer in places[1:]:
            for s in true[peer][:3].tolist():
                case = {"peer": peer, "reference": "r", "metadata": {"true": s}}
                results.append(RankedResult(similarity=round(s, 2), **case))
            if len(true[peer]) >= 3:
                unlisted[peer] = round(results[-1].similarity + 0.005, 3)
        results.sort(key=lambda result: -result.similarity)
        sizes.append(count := _count_complete(results, limit, unlisted))
        pooled = sorted(np.concatenate([*true.values()]), reverse=True)
        assert {result.metadata["true"] for result in results[:count]} == set(pooled[:count])
    assert np.mean(sizes) > 2


def test_every_interface_marks_where_the_gaps_begin(three, cli, tmp_path):
    north = three[0]
    server = "--url", north.url, "--key", north.admin.create_key("local", "reader").key
    for question in ("nearest", "query"):
        answer = getattr(north.admin, question)("c", entry="n0", peers="all")
        marks = {str(result.rank): str(result.complete).lower() for result in answer.ranking}
        assert set(marks.values()) == {"true", "false"}
        asking = question, "c", "--entry", "n0", "--peers", "all", *server
        rows = csv.DictReader(io.StringIO(cli(*asking, "--csv").out))
        assert {row["rank"]: row["complete"].lower() for row in rows if row["rank"]} == marks
        printed = cli(*asking, "--report", tmp_path / "r.html").out
        for text in (printed, (tmp_path / "r.html").read_text()):
            above, _, below = text.lower().partition("further down, with gaps")
            for case in filter(lambda result: result.reference, answer.ranking):
                assert case.reference in (above if case.complete else below)
            assert "nearest of" not in text
