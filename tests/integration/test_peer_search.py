"""What peers give each other, at each level, and how it is merged."""

import csv
import io

import numpy as np
import pytest

import nethash
from nethash import InputError, LocalCollection
from nethash.inference import noise
from nethash.messages.questions import TEST_VERSION
from tests.support.networks import as_csv, codes, entries, hashed
from tests.support.peers import connect
from tests.support.subjects import changed, features, profiled, subjects

OURS = entries("n", range(8), kind="a") + entries("nb", range(8, 12), "BlockModel-2", kind="b")
THEIRS = entries("s", range(20, 32), kind="a", mrn="secret")
THEIRS += entries("sb", range(32, 40), "BlockModel-2", kind="b", mrn="secret")
SCAN = hashed(99)


@pytest.fixture
def north(hospital):
    return hospital("north", OURS)


@pytest.fixture
def south(hospital, north):
    connect(north, south := hospital("south", THEIRS))
    return south


def ask(asker, question="nearest", hash=SCAN, **options):
    return getattr(asker.admin, question)("c", hash, peers="all", **options)


def test_cases_are_the_three_nearest_and_show_only_the_chosen_fields(north, south):
    south.add(north, show=["kind"])
    answer, expected = ask(north, limit=10), LocalCollection(THEIRS).nearest(SCAN, limit=3).nearest
    (share,) = answer.peers
    assert (share.state, share.gives, share.contact) == ("answered", "cases", south.card.contact)
    assert [(c.similarity, c.metadata, c.name, c.pvalue) for c in share.results] == [
        (round(entry.similarity, 2), {"kind": "a"}, None, None) for entry in expected
    ]
    traced = [south.admin.list_cases(reference=c.reference).cases[0] for c in share.results]
    assert [(case.name, case.peer, case.contact) for case in traced] == [
        (entry.name, "north", north.card.contact) for entry in expected
    ]
    similarities = [result.similarity for result in answer.ranking]
    assert (similarities, len(similarities)) == (sorted(similarities, reverse=True), 10)
    assert {result.peer for result in answer.ranking} == {None, "south"}
    assert answer.summary.startswith("1 of 1 peer answered.")
    assert "secret" not in answer.model_dump_json()

    again = ask(north, hash=SCAN.model_copy(update={"observations": 2})).peers[0]
    assert not {c.reference for c in again.results} & {c.reference for c in share.results}
    assert north.admin.list_cases(reference=share.results[0].reference).cases == []


def test_a_request_without_peers_is_answered_as_before(north, south):
    for question in ("nearest", "query", "screen"):
        answer = north.http("POST", f"/v1/collections/c/{question}", json={"entry": "n0"}).json()
        assert not answer.keys() & {"peers", "ranking"}
    assert south.admin.list_peers().peers[0].questions_left == 100


@pytest.mark.parametrize("options", [{}, {"alpha": 0.3, "method": "classic", "limit": 5}])
def test_records_make_the_pooled_query(north, south, options):
    south.add(north, give="records")
    pooled = LocalCollection(OURS + THEIRS).query(SCAN, order="similarity", **options)
    answer = ask(north, "query", **options)
    assert answer.matched + answer.peers[0].matched.value == pooled.matched
    assert [(r.name, r.metadata) for r in answer.ranking] == [
        (match.name, match.metadata) for match in pooled.matches
    ]
    assert [(r.pvalue, r.similarity) for r in answer.ranking] == [
        pytest.approx((match.pvalue, match.similarity)) for match in pooled.matches
    ]


def test_a_screen_gives_each_part_its_share_of_the_rate(north, south, monkeypatch):
    south.add(north, give="records")
    answer = ask(north, "screen", fdr=0.1)
    here, there = (LocalCollection(part).screen(SCAN, fdr=0.05) for part in (OURS, THEIRS))
    assert (answer.different, answer.peers[0].different.value) == (here.different, there.different)
    flagged = {e.name: 2 * e.qvalue for part in (here, there) for e in part.entries if e.different}
    assert {r.name: r.qvalue for r in answer.ranking} == pytest.approx(flagged)
    assert len(flagged) >= 12
    assert "rate of 10% in all" in answer.summary
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    south.add(north, give="cases")
    share = ask(north, "screen", fdr=0.1).peers[0]
    assert (share.different.estimate, share.results, share.cost) == (there.different, [], 1)


def test_rare_values_are_not_named_and_only_shown_fields_filter(north, south, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    for options in ({"filter": {"mrn": "secret"}}, {"by": "mrn"}, {"filter": {"absent": 1}}):
        body = {"hash": SCAN.model_dump(), "test_version": TEST_VERSION, **options}
        assert north.as_peer_of(south, json=body).json()["reason"] == "field-not-shown"
    share = ask(north, "query", by="kind").peers[0]
    assert (share.state, "kind is not one" in share.cause) == ("refused", True)
    assert south.admin.list_peers().peers[0].questions_left == 100
    south.admin.add_entries("c", entries("rare", range(40, 42), kind="rare"))
    south.add(north, show=["kind"])
    few = ask(north, "query", filter={"kind": "rare"}, alpha=1e-9).peers[0]
    assert (str(few.tested), str(few.matched)) == ("22", "about 2 (0 to 12)")
    tally = ask(north, "query", by="kind", alpha=1e-300).peers[0]
    assert [(t.value, t.count.estimate) for t in tally.make_up] == [("a", 12), ("b", 8), (None, 2)]


def test_counts_have_noise_and_leave_out_what_has_no_guarantee(north, south, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: int(scale) - 7)
    peer = south.add(north, give="counts").peers[0]
    assert (peer.questions, peer.guarantee.rho) == (25, 0.5)
    theirs, answer = LocalCollection(THEIRS), ask(north, limit=8)
    least = answer.nearest[-1].similarity
    similar = sum(entry.similarity >= least for entry in theirs.nearest(SCAN, limit=None).nearest)
    share = answer.peers[0]
    assert (share.as_similar.estimate, share.results, share.questions_left) == (similar - 2, [], 24)
    assert ask(north, "query").peers[0].matched.estimate == theirs.query(SCAN).matched - 2
    for answer in (ask(north, "screen"), ask(north, by_shape=False)):
        assert (answer.peers[0].state, answer.peers[0].cost) == ("left-out", 0)
        assert "peer-left-out" in codes(answer.warnings)


@pytest.mark.storage
def test_a_repeat_is_free_searches_nothing_new_and_follows_todays_terms(
    hospital, north, database_url
):
    connect(north, south := hospital("south", THEIRS, database_url), give="records", questions=2)
    first = ask(north, limit=5).peers[0]
    south.admin.add_entries("c", [{"name": "the same", "hash": SCAN}])
    repeat = ask(north, limit=5, by_shape=True, filter={}).peers[0]
    assert repeat.results == first.results
    assert (repeat.cost, repeat.questions_left, bool(repeat.first_asked)) == (0, 1, True)

    south.add(north, give="cases", show=["kind"])
    assert ask(north, filter={"kind": "a"}).peers[0].cost == 1
    south.add(north, give="records")
    assert ask(north, limit=5).peers[0].results == first.results
    south.add(north, give="cases", questions=3)
    lowered = ask(north, limit=20).peers[0]
    assert ([(r.name, r.metadata) for r in lowered.results], lowered.cost) == ([(None, {})] * 3, 1)
    south.admin.remove_peer("north")
    south.add(north, give="cases", questions=3)
    spent = ask(north, "screen").peers[0]
    assert (spent.state, "allowance" in spent.cause) == ("refused", True)
    assert ask(north).peers[0].state == "answered"

    south.admin.renew_peer("north")
    assert [(s.cost, s.results[0].similarity) for s in ask(north).peers] == [(1, 1)]


def test_a_peer_reaches_one_site_and_only_that_sites_keys_ask_it(north, south):
    ward = south.join("ward", "c", "records")
    ward.add_entries("c", [{"name": "of the ward", "hash": SCAN}])
    south.add(north, give="records")
    assert {r.name for r in ask(north, limit=50).peers[0].results} == {e.name for e in THEIRS}
    with pytest.raises(InputError, match="ward has no peers"):
        ward.nearest("c", SCAN, peers="all")
    assert ward.list_peers().peers == ward.list_cases().cases == []

    south.admin.set_member("c", "local", "records")
    south.add(north, site="ward")
    assert [r.name for r in ask(north, limit=50).peers[0].results] == ["of the ward"]
    assert ward.nearest("c", SCAN, peers=["north"]).peers[0].state == "answered"
    with pytest.raises(InputError, match="Choose from north"):
        ward.nearest("c", SCAN, peers="east")
    event = ward.read_audit(by_others=True).events[0]
    own = ward.get_entry("c", "of the ward").id
    assert (event.site, event.details["listed"]) == ("peer:north", [[own, own]])
    assert event.details["contact"] == north.card.contact


def plain_z(hashes, subject=None):
    """The manual's fit, for one batch and no covariates."""
    values = np.array([[*features(hash).values()] for hash in hashes])
    median = np.median(values, axis=0)
    spread = 1.4826 * np.median(np.abs(values - median), axis=0)
    clipped = np.clip((values - median) / spread, -6, 6)
    residuals = (clipped - clipped.mean(axis=0)) / np.sqrt(1 - 1 / len(values))
    size = np.sqrt(np.square(residuals).mean(axis=0))
    if subject is None:
        return residuals / size
    own = np.clip(([*features(subject).values()] - median) / spread, -6, 6)
    return (own - clipped.mean(axis=0)) / size


def plain_cosines(z, rows, people):
    (n, k), rows = people.shape, np.atleast_2d(rows)
    share = max(0.3, k / (k + n))
    inverse = np.linalg.inv((1 - share) * people.T @ people / n + share * np.eye(k))
    return rows @ inverse @ z / np.sqrt(np.diag(rows @ inverse @ rows.T) * (z @ inverse @ z))


def test_with_profiles_each_side_fits_its_own_and_ten_people_do(hospital):
    ours, theirs = subjects("n", range(10)), subjects("s", range(30, 42), 0.5)
    north, south = hospital("north", ours), hospital("south", theirs)
    connect(north, south, give="records", covariates=[])
    hashes, scan = [[entry.hash for entry in part] for part in (ours, theirs)], profiled(77)
    z, (here, there) = plain_z(hashes[0], scan), map(plain_z, hashes)
    expected = [*plain_cosines(z, here, here), *plain_cosines(z, there, there)]
    found = {r.name: r.similarity for r in ask(north, hash=scan, limit=30).ranking}
    assert found == pytest.approx(dict(zip([e.name for e in ours + theirs], expected, strict=True)))

    stored = north.admin.nearest("c", entry="n0", peers="all", covariates=[], limit=30)
    found = {r.name: r.similarity for r in stored.ranking if not r.peer}
    expected = plain_cosines(here[0], here[1:], here[1:])
    assert found == pytest.approx(dict(zip([e.name for e in ours[1:]], expected, strict=True)))
    with pytest.raises(InputError, match="needs 20"):
        north.admin.nearest("c", scan)


def test_a_holder_fits_by_its_own_terms_and_a_refusal_by_its_entries_costs(hospital):
    theirs = subjects("s", range(30, 45), group="control") + subjects("p", range(50, 54), 2)
    north, south = hospital("north", subjects("n", range(12))), hospital("south", theirs)
    connect(north, south)
    plain = ask(north, hash=profiled(77), covariates=["age"], metadata={"age": 30})
    assert plain.peers[0].state == "answered"
    assert "age" not in str(south.admin.read_audit(action="nearest").events[0].details)

    south.add(north, reference={"group": "control"}, give="records")
    patients = [r.name[0] for r in ask(north, hash=profiled(78, 2), limit=4).peers[0].results]
    assert patients == ["p"] * 4
    assert "hidden" in south.add(north, covariates=["hidden"]).warnings[0].message
    share = ask(north, hash=profiled(77)).peers[0]
    assert (share.state, share.cost, "hidden" in share.cause) == ("refused", 1, False)


def test_a_peers_own_fit_has_the_same_defaults(hospital):
    theirs = subjects("s", range(30, 45), group="HC") + subjects("p", range(50, 60), 2, group="ill")
    north, south = hospital("north", subjects("n", range(12))), hospital("south", theirs)
    clinic = hospital("clinic", theirs[15:])
    connect(north, south, clinic, give="records")

    def similarities(**terms):
        south.add(north, give="records", **terms)
        shares = {share.peer: share for share in ask(north, hash=profiled(78, 2)).peers}
        assert shares["clinic"].state == "refused"
        return [result.similarity for result in shares["south"].results]

    by_default, controls = similarities(), {"group": "HC"}
    assert by_default == similarities(reference=controls, covariates=["age", "sex"])
    assert by_default != similarities(reference={}, covariates=["age", "sex"])
    assert by_default != similarities(reference=controls, covariates=[])
    with pytest.raises(InputError, match=r"have one group.*reference"):
        ask(clinic, hash=profiled(78))


@pytest.mark.parametrize("repeats_first", [True, False])
def test_a_repeat_and_a_new_question_do_not_share_a_fit(hospital, repeats_first):
    north = hospital("north", subjects("n", range(12)))
    south = hospital("south", subjects("s", range(30, 45)))
    connect(north, south, give="records")

    def found(seed):
        return {r.name: r.similarity for r in ask(north, hash=profiled(seed)).peers[0].results}

    first = found(77)
    south.admin.add_entries("c", subjects("new", [50]))
    answers = {seed: found(seed) for seed in ((77, 78) if repeats_first else (78, 77))}
    assert "new50" in answers[78]
    assert answers[77] == pytest.approx(first)


def test_our_own_part_favours_no_made_up_group(hospital):
    ours, theirs = (
        [
            changed(entry, group=("control", "patient")[k % 2]).model_copy(
                update={"hash": profiled(start + k, systems="ABCDEFGH")}
            )
            for k, entry in enumerate(subjects("s", range(24)))
        ]
        for start in (0, 24)
    )
    north, south = hospital("north", ours), hospital("south", theirs)
    connect(north, south, give="records")
    gaps = []
    for seed in range(100, 120):
        ranking = ask(north, hash=profiled(seed, systems="ABCDEFGH"), limit=48).ranking
        own = [(r.similarity, r.metadata["group"]) for r in ranking if not r.peer]
        gaps += [similarity if group == "patient" else -similarity for similarity, group in own]
    assert abs(2 * np.mean(gaps)) < 0.03


def test_a_peer_that_lacks_features_is_listed_apart_and_one_group_is_warned_of(hospital):
    north = hospital("north", subjects("n", range(6), g="a") + subjects("m", range(6, 12), g="b"))
    bare = hospital("bare", entries("b", range(12), g="a"))
    patients = hospital("patients", subjects("p", range(30, 42), g="b"))
    connect(north, bare, patients, show=["g"])
    answer = ask(north, hash=profiled(77), by="g")
    assert [(s.listed_apart, len(s.results)) for s in answer.peers] == [(True, 3), (False, 3)]
    assert {result.peer for result in answer.ranking} == {None, "patients"}
    assert {"peer-listed-apart", "one-group"} <= codes(answer.warnings)
    assert "That is no diagnosis." in answer.summary
    assert "one-group" in codes(ask(patients, hash=profiled(77), by="g").warnings)


def test_a_hospital_that_stores_nothing_can_ask_by_shape(hospital, south):
    connect(empty := hospital("empty"), south)
    with pytest.raises(InputError, match="by_shape") as refused:
        ask(empty, hash=profiled(1))
    assert refused.value.reason == "too-few-entries"
    assert [r.peer for r in ask(empty, hash=profiled(1), by_shape=True).ranking] == ["south"] * 3
    assert ask(south).peers[0].results == []
    south.add(empty, give="counts")
    assert ask(empty).peers[0].state == "left-out"


def test_every_interface_gives_the_peers_results(north, south, cli, tmp_path):
    south.add(north, show=["kind"])
    server = "--url", north.url, "--key", north.admin.create_key("local", "reader").key
    (scan := tmp_path / "scan.csv").write_bytes(
        as_csv(nethash.simulate("SmoothGraphon-1", 100, seed=99))
    )
    for question in ("nearest", "query"):
        references = [case.reference for case in ask(north, question).peers[0].results]
        saving = "--report", tmp_path / "r.html", "-o", tmp_path / "t.csv"
        printed = cli(question, "c", scan, "--peers", "all", *server, *saving).out
        path = f"/v1/collections/c/{question}/network?peers=south&format=csv"
        over_http = north.http("POST", path, content=scan.read_bytes()).text
        for text in (
            printed,
            over_http,
            *((tmp_path / f).read_text() for f in ("r.html", "t.csv")),
        ):
            assert [
                word for word in (references[0], "answered", south.card.contact) if word not in text
            ] == []
        rows = [*csv.DictReader(io.StringIO(over_http))]
        assert [row["reference"] for row in rows if row["reference"]] == references
        assert {row["rank"] for row in rows} >= {str(rank) for rank in range(1, 9)}
    assert cli("screen", "c", scan, "--peers", "south", "--json", *server).json["peers"][0][
        "different"
    ]
    assert south.admin.list_peers().peers[0].questions_left == 97
    assert ask(north).to_frame()["peer"].count() == 3

    with pytest.raises(InputError, match="entries are here"):
        LocalCollection(OURS).query(SCAN, peers="all")
    with pytest.raises(InputError, match="one page"):
        ask(north, cursor=north.admin.nearest("c", SCAN, limit=1).next_cursor)
