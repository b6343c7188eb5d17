"""Bounds on nodes and density, in every search and every interface, and what they disclose."""

import io
import json

import pytest

import nethash
from nethash import InputError, LocalCollection
from nethash.inference import noise
from nethash.networks.simulate import write_matrix_market
from tests.support.networks import codes
from tests.support.peers import connect
from tests.support.subjects import profiled, subjects

SEARCHES = {"query": "matches", "screen": "entries", "nearest": "nearest"}


def network(nodes, density, seed):
    return nethash.simulate("Flat", nodes, density=density, seed=seed, sparse=True)


def sized(prefix, first_seed):
    sizes = [(nodes, density) for nodes in (40, 60, 80) for density in (0.2, 0.4)] * 3
    return [
        nethash.Entry(name=f"{prefix}{seed}", hash=nethash.hash_network(network(*size, seed)))
        for seed, size in enumerate(sizes, first_seed)
    ]


OURS, THEIRS = sized("n", 0), sized("w", 100)
SCAN = nethash.hash_network(network(60, 0.3, 999))
BOUNDS = {"min_nodes": 60, "max_density": 0.3}


def within(entries):
    return [e for e in entries if e.hash.nodes >= 60 and e.hash.density <= 0.3]


def listed(answer, question):
    return [
        (entry.name, pytest.approx(entry.pvalue)) for entry in getattr(answer, SEARCHES[question])
    ]


def at(site, answer):
    return next(share for share in answer.sites if share.site == site)


@pytest.fixture
def north(service):
    service.admin.create_collection("c", accept_networks=True)
    north = service.join("north", "c", "records")
    north.add_entries("c", OURS)
    return north


@pytest.mark.parametrize("question", SEARCHES)
def test_every_interface_answers_as_if_only_those_were_stored(
    question, north, service, cli, tmp_path
):
    expected = listed(getattr(LocalCollection(within(OURS)), question)(SCAN), question)
    assert 0 < len(expected) <= 6
    local = getattr(LocalCollection(OURS), question)(SCAN, **BOUNDS)
    assert listed(local, question) == expected
    assert local.methods.options.items() >= BOUNDS.items()
    assert listed(getattr(north, question)("c", SCAN, **BOUNDS), question) == expected

    write_matrix_market(network(60, 0.3, 999), text := io.StringIO())
    (scan := tmp_path / "scan.mtx").write_text(text.getvalue())
    nethash.write_hashes(hashes := tmp_path / "hashes.jsonl", OURS)
    path = f"/v1/collections/c/{question}/network"
    answers = [service.http("POST", path, params=BOUNDS, content=scan.read_bytes()).json()]
    flags = "--min-nodes", 60, "--max-density", 0.3, "--json"
    for where in (["c", "--url", north.url, "--key", north.key], ["--against", hashes]):
        answers.append(json.loads(cli(question, *where, scan, *flags).out))
    for answer in answers:
        assert listed(type(local).model_validate(answer), question) == expected


def test_each_bound_includes_its_end_as_in_a_listing(north):
    density = OURS[2].hash.density
    for bounds in (
        {"min_nodes": 60, "max_nodes": 60},
        {"min_density": density},
        {"max_density": density},
        {"min_nodes": 81},
    ):
        names = {entry.name for entry in north.list_entries("c", **bounds).entries}
        assert (OURS[2].name in names) == ("max_nodes" in bounds or "min_nodes" not in bounds)
        assert {entry.name for entry in north.screen("c", SCAN, **bounds).entries} == names
        assert [a.tested for a in north.query_many("c", [SCAN] * 2, **bounds)] == [len(names)] * 2


def test_bounds_narrow_the_nearest_and_leave_the_fit(cli, tmp_path):
    stored = subjects("s", range(40))
    middle = sorted(entry.hash.density for entry in stored)[20]
    whole = LocalCollection(stored).nearest(profiled(999), limit=40)
    part = LocalCollection(stored).nearest(profiled(999), limit=40, min_density=middle)
    dense = {entry.name for entry in stored if entry.hash.density >= middle}
    assert (part.searched, part.reference_size) == (20, 40)
    assert [(e.name, e.similarity) for e in part.nearest] == [
        (e.name, pytest.approx(e.similarity)) for e in whole.nearest if e.name in dense
    ]
    # Its report also asks `norm`, which takes no bounds.
    nethash.write_hashes(hashes := tmp_path / "hashes.jsonl", stored)
    asked = "--entry", 1, "--min-density", middle, "--report", tmp_path / "report.html"
    cli("nearest", "--against", hashes, *asked)
    assert "min_density" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("size", ["nodes", "density"])
def test_a_least_above_the_most_is_refused(north, service, size):
    bounds, message = {f"min_{size}": 2, f"max_{size}": 1}, f"min_{size} is above max_{size}"
    for question in SEARCHES:
        with pytest.raises(InputError, match=message):
            getattr(LocalCollection(OURS), question)(SCAN, **bounds)
        refusal = service.http("POST", f"/v1/collections/c/{question}", json={"entry": 1} | bounds)
        assert message in refusal.json()["detail"]
    for route in ("entries", "counts"):
        refusal = service.http("GET", f"/v1/collections/c/{route}", params=bounds)
        assert message in refusal.json()["detail"]


@pytest.mark.storage
def test_a_closed_site_gives_no_exact_count_under_bounds(north, service):
    west = service.join("west", "c", noise=None)
    west.add_entries("c", THEIRS)
    for ask in (north.query, north.screen):
        assert at("west", ask("c", SCAN)).tested.value == 18
        answer = ask("c", SCAN, min_nodes=0)
        share = at("west", answer)
        assert (share.tested, share.found, answer.tested) == (None, None, 18)
        assert "counts-left-out" in codes(answer.warnings)


@pytest.mark.storage
def test_a_noisy_count_applies_the_bounds_and_is_its_own_question(service, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    service.admin.create_collection("c", noise=nethash.Noise())
    north, west = service.join("north", "c", "records"), service.join("west", "c")
    north.add_entries("c", OURS)
    west.add_entries("c", THEIRS)
    hidden = LocalCollection(within(THEIRS))
    least = north.nearest("c", SCAN, **BOUNDS).nearest[-1].similarity
    alike = sum(entry.similarity >= least for entry in hidden.nearest(SCAN).nearest)
    for ask, truth in ((north.query, hidden.query(SCAN).matched), (north.nearest, alike)):
        whole, part, again, other = (
            at("west", ask("c", SCAN, ask=["west"], **bounds))
            for bounds in ({}, BOUNDS, BOUNDS, BOUNDS | {"min_nodes": 61})
        )
        assert [share.cost for share in (whole, part, again, other)] == [1, 1, 0, 1]
        assert whole.found.estimate > part.found.estimate == truth > 0
        assert part.tested.value == 18
        assert ["within the bounds" in share.summary for share in (whole, part)] == [False, True]


def test_the_audit_log_has_their_names_and_whom_they_singled_out(north, service):
    south = service.join("south", "c", "records")
    ids = [entry.id for entry in north.list_entries("c", **BOUNDS).entries]
    for question in SEARCHES:
        getattr(south, question)("c", SCAN, **BOUNDS)
        details = north.read_audit(action=question).events[0].details
        assert (details["bounds"], details.keys() & BOUNDS.keys()) == ([*BOUNDS], set())
        assert [id for a, b in details["singled_out"] for id in range(a, b + 1)] == ids


def test_a_peer_applies_them_at_every_level(hospital, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    connect(north := hospital("north", OURS), west := hospital("west", THEIRS), give="records")
    hidden, names = LocalCollection(within(THEIRS)), {entry.name for entry in within(THEIRS)}

    def share(question, **bounds):
        return getattr(north.admin, question)("c", SCAN, peers="all", **bounds).peers[0]

    for question in SEARCHES:
        whole, part = share(question), share(question, **BOUNDS)
        assert (whole.tested.value, part.tested.value, part.cost) == (18, 6, 1)
        assert {result.name for result in part.results} <= names
        assert west.admin.read_audit(action=question).events[0].details["bounds"] == [*BOUNDS]

    west.add(north, give="cases")
    cases = [
        west.admin.list_cases(reference=r.reference) for r in share("nearest", **BOUNDS).results
    ]
    assert [found.cases[0].name for found in cases] == [
        entry.name for entry in hidden.nearest(SCAN, limit=3).nearest
    ]
    few = share("query", min_nodes=80, max_density=0.3)
    assert (few.tested.value, few.matched.value) == (18, None)
    assert min(few.matched.estimate, 3) == len(few.results)

    west.add(north, give="counts")
    noisy = share("query", **BOUNDS)
    assert (noisy.tested.value, noisy.matched.estimate) == (18, hidden.query(SCAN).matched)
