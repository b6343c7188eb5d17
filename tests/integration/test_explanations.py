"""Why two are alike, which similarity an answer gives, and what a map says of its subgroups."""

import csv
import json

import numpy as np
import pytest

import nethash
from nethash import InputError, LocalCollection
from tests.support.networks import as_csv, codes, entries
from tests.support.subjects import SYSTEMS, changed, features, network, profiled, subjects

STUDY = subjects("c", range(30)) + subjects("p", range(30, 34), 0.8)
PLAIN = {"covariates": []}


def rows_in(text):
    return list(csv.DictReader(text.lstrip("\ufeff").splitlines()))


def test_contributions_add_up_and_name_the_planted_block():
    lacking = nethash.Entry(name="lacking", hash=profiled(50, 0, "ABD"))
    local = LocalCollection([*STUDY, lacking])
    answer = local.nearest(profiled(99, 0.8), explain=True, limit=50, **PLAIN)
    for entry in answer.nearest:
        assert sum(f.contribution for f in entry.features.values()) == pytest.approx(
            entry.similarity
        )
    assert answer.nearest[0].explanation in answer.summary
    first = next(entry for entry in answer.nearest if entry.name.startswith("p"))
    assert "A:B" in first.shared_most
    assert first.features["A:B"].z > 1
    gaps = {n: abs(f.z - f.subject_z) for n, f in first.features.items() if ":" in n}
    assert first.differs_most[0] == max(gaps.keys() - {*first.shared_most}, key=gaps.get)
    assert next(e for e in answer.nearest if e.name == "lacking").features["A:C"].z is None
    # Asked the other way round, the neighbour's z is the subject's.
    back = local.nearest(entry=first.id, explain=True, **PLAIN).nearest[0]
    assert back.features["A:B"].subject_z == pytest.approx(first.features["A:B"].z)


def test_by_shape_gives_four_coordinates_in_their_own_units():
    upper = np.triu(np.random.default_rng(0).random((40, 40)) < 0.3, 1)
    matrix = (upper + upper.T) * 1.0
    degrees, hash = matrix.sum(axis=0), nethash.hash_network(matrix)
    local = LocalCollection([nethash.Entry(name="stored", hash=hash)])
    (entry,) = local.nearest(profiled(1), by_shape=True, explain=True).nearest
    wedges = (degrees * (degrees - 1)).sum()
    assert {name: feature.value for name, feature in entry.features.items()} == pytest.approx(
        {
            "nodes": 40,
            "mean_degree": degrees.mean(),
            "clustering": np.trace(matrix @ matrix @ matrix) / wedges,
            "unevenness": wedges / (40 * 39 * 38) / hash.density**2,
        }
    )
    assert entry.features["nodes"].subject_value == 24


@pytest.mark.parametrize("by_shape", [False, True])
def test_the_typical_best_match_leaves_out_a_persons_own_scans(by_shape):
    # Each person's second scan is nearly the first.
    twins = [
        nethash.Entry(
            name=f"sub-{seed}_run-{run}",
            hash=nethash.hash_network(network(seed) + 0.01 * network(run), systems=SYSTEMS),
        )
        for seed in range(12)
        for run in (100, 101)
    ]
    local = LocalCollection(twins[:14] if by_shape else twins)
    answers = [local.nearest(entry=k + 1, by_shape=by_shape) for k in range(14 if by_shape else 24)]
    best = sorted(next(e.similarity for e in a.nearest if not e.same_person) for a in answers)
    typical = answers[0].typical_best
    if by_shape:
        assert typical == pytest.approx(np.median(best), abs=1e-3)
    else:  # the median of 15 among 24
        assert best[7] - 1e-3 <= typical <= best[16] + 1e-3
        assert min(abs(typical - each) for each in best) < 1e-3
    assert f"A typical entry's best match scores {typical:.2f}." in answers[0].summary


def test_a_service_explains_and_measures_only_what_the_asker_may_see(service):
    service.admin.create_collection("c")
    north, closed = service.join("north", "c", "records"), service.join("closed", "c")
    north.add_entries("c", STUDY[:26])

    def assert_as_if_alone():
        local = LocalCollection(north.iter_entries("c"))
        for by_shape in (False, True):
            asked = {"explain": True, "by_shape": by_shape, **PLAIN}
            served, own = (
                north.nearest("c", profiled(99), **asked),
                local.nearest(profiled(99), **asked),
            )
            assert served.typical_best == pytest.approx(own.typical_best, abs=2e-3)
            assert [e.explanation for e in served.nearest] == [e.explanation for e in own.nearest]
            assert served.similarity_by == ("shape" if by_shape else "profile")

    assert_as_if_alone()
    closed.add_entries("c", subjects("hidden", range(26), 0.001))
    assert_as_if_alone()
    north.add_entries("c", subjects("near", range(0, 26, 2), 0.001))
    assert_as_if_alone()
    north.delete_entries("c", names=[f"near{k}" for k in range(0, 26, 2)])
    assert_as_if_alone()
    assert "features" not in north.nearest("c", profiled(99)).model_dump()["nearest"][0]


def test_an_explained_answer_has_a_limit():
    many = [STUDY[0].model_copy(update={"name": str(k)}) for k in range(101)]
    with pytest.raises(InputError, match="explains up to 100 neighbours"):
        LocalCollection(many).nearest(profiled(99), by_shape=True, explain=True, limit=101)


def test_the_command_line_explains_in_its_table_csv_and_report(cli, tmp_path):
    (study := tmp_path / "study.jsonl").write_text("\n".join(e.model_dump_json() for e in STUDY))
    asked = "nearest", "--against", study, "--entry", "p30", "--explain"
    out = cli(*asked, "--report", report := tmp_path / "p30.html").out
    assert "similarity by profile" in out
    assert "shared most" in out
    assert "pvalue" not in out
    assert "is alike. Each cell has" in report.read_text()
    row = rows_in(cli(*asked, "--csv").out)[0]
    terms = [float(value) for name, value in row.items() if name.endswith(".contribution")]
    assert sum(terms) == pytest.approx(float(row["similarity"]))
    assert row["similarity_by"] == "profile"
    assert "pvalue" not in row
    assert json.loads(cli(*asked, "--json").out)["nearest"][0]["pvalue"] is not None
    row = rows_in(cli(*asked, "--by-shape", "--csv").out)[0]
    assert (row["similarity_by"], float(row["nodes.value"])) == ("shape", 24)
    assert row["pvalue"]
    assert "similarity by shape" in cli("query", *asked[1:-1]).out


def test_compare_shows_the_blocks_of_two_profiles(cli, tmp_path):
    a, b = profiled(1, 0.8), profiled(2)
    blocks = nethash.compare(a, b).blocks
    assert next(iter(blocks)) == "A:B"
    assert len(blocks) == 6
    assert blocks["A:B"].difference == pytest.approx(features(a)["A:B"] - features(b)["A:B"])
    assert "no-shared-blocks" in codes(
        nethash.compare(a, nethash.hash_network(network(2))).warnings
    )

    (tmp_path / "a.csv").write_bytes(as_csv(network(1, 0.8)))
    (tmp_path / "b.csv").write_bytes(as_csv(network(2)))
    table = "name,system\n" + "".join(f"r{k},{system}\n" for k, system in enumerate(SYSTEMS))
    (tmp_path / "systems.csv").write_text(table)
    asked = "compare", tmp_path / "a.csv", tmp_path / "b.csv", "--systems", tmp_path / "systems.csv"
    assert "A with B" in cli(*asked, "--report", report := tmp_path / "pair.html").out
    assert report.read_text().count("<figure>") == 2
    row = next(row for row in rows_in(cli(*asked, "--csv").out) if row["feature"] == "A:B")
    assert float(row["a"]) == pytest.approx(blocks["A:B"].a, rel=1e-4)


def test_a_map_by_a_number_gives_medians_and_a_tree():
    study = entries("a", range(8)) + entries("b", range(8), "BlockModel-2")
    ages = [*range(20, 27), None, *range(60, 67), "89+"]
    local = LocalCollection(
        [changed(e, age=age, site=k) for k, (e, age) in enumerate(zip(study, ages, strict=True))]
    )
    answer = local.similarity_map(by="age", subgroups=2)
    found = sorted(
        (g.minimum, g.median, g.maximum, [*g.make_up.values()]) for g in answer.subgroups
    )
    assert found == [(20, 23, 26, [1]), (60, 63.5, 89, [])]
    assert "median age runs from 23 to 63.5" in answer.summary
    assert "median age" in nethash.to_html(answer)
    assert local.similarity_map(by="site").subgroups[0].median is None

    leaves = [[k] for k in range(16)]
    for left, right, _ in answer.tree:
        leaves.append(leaves[left] + leaves[right])
    assert leaves[-1] == [*range(16)]
    assert leaves[answer.tree[-1][0]] == [*range(8)]
    (tree, _) = nethash.draw(answer).axes[0].child_axes
    assert len(tree.collections[0].get_segments()) == 15


@pytest.mark.parametrize("follows", [True, False])
def test_a_map_says_when_its_subgroups_follow_density(follows):
    # Scaling the weights changes the density, and leaves the scaled moments as they are.
    scales = np.linspace(1, 4, 12) if follows else np.tile(np.linspace(1, 4, 6), 2)
    study = [
        nethash.Entry(name=str(k), hash=nethash.hash_network(network(k, 6 * (k > 5)) * scale))
        for k, scale in enumerate(scales)
    ]
    answer = LocalCollection(study).similarity_map(subgroups=2)
    assert [group.size for group in answer.subgroups] == [6, 6]
    assert answer.follows_density == ("nothing but density" in answer.summary) == follows


def test_a_peers_cases_get_no_explanation(hospital):
    north, south = hospital("north"), hospital("south", entries("theirs", range(10, 16)))
    north.admin.add_entries("c", entries("ours", [20]))
    north.admin.add_peers("c", [south.card], give="cases")
    south.admin.add_peers("c", [north.card], give="cases")
    answer = north.admin.nearest_network("c", as_csv(network(1)), peers="all", explain=True)
    assert all(entry.features for entry in answer.nearest)
    cases = [row for row in rows_in(nethash.to_csv(answer)) if row.get("reference")]
    assert {row["similarity_by"] for row in cases} == {"shape"}
    assert "features" not in answer.model_dump_json(include={"ranking", "peers"})
