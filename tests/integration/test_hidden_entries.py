"""Two services that differ only in a closed site's entries must look the same to everyone else."""

import json
import re

import numpy as np
import pytest

import nethash
from nethash.support.compiled import always_compile
from tests.support.networks import entries, hashed
from tests.support.routes import operations, path_for, variations
from tests.support.subjects import profiled, subjects

GRAPHONS = ("SmoothGraphon-1", "BlockModel-2", "Flat")
# Values that are equal, or nearly, and written differently.
VALUES = [47, 47.0, 1, 1.0, True, 0, 0.0, -0.0, False, "47", [1], [1.0], {"a": 1}, {"a": 1.0}, None]
EXTRAS = [
    {},
    {"format": "csv"},
    {"by": "mrn"},
    {"by": "secret"},
    {"strata": "mrn"},
    {"batch": "mrn", "covariates": ["g"]},
    {"covariates": ["mrn"]},
    {"filter": {"mrn": [47, 0]}},
    {"filter": {"secret": "yes"}},
    {"filter": {"g": "A"}},
    {"sites": ["closed"]},
    {"search": "hidden"},
    {"method": "classic", "smoothing": 1},
]
# The order in which writes are tried, so that each has something left to act on.
LAST = ("update_entry", "delete_entry", "revoke_key", "withdraw", "remove_member")


def random_entries(rng, prefix, count, **fixed):
    made = []
    for number in range(count):
        hash = hashed(int(rng.integers(20)), rng.choice(GRAPHONS), int(rng.choice([20, 100])))
        if rng.random() < 0.8:
            hash = profiled(int(rng.integers(200)), systems=rng.choice(["ABC", "ABC", "ABD"]))
        metadata = {"g": "ab"[number % 2], "mrn": VALUES[rng.integers(len(VALUES))], **fixed}
        made.append(nethash.Entry(name=f"{prefix}{number}", metadata=metadata, hash=hash))
    return made


def fill(service, seed, world):
    """The closed site writes first, in between and last, in its own way in each world."""
    shared, own = np.random.default_rng(seed), np.random.default_rng([seed, world])
    service.admin.create_collection("c")
    closed = service.join("closed", "c", noise=None)
    north, south = service.join("north", "c", "records"), service.join("south", "c", "records")
    secret = {"secret": "yes"} if world else {}
    for _ in range(1 + 3 * world):
        closed.add_entries("c", random_entries(own, "gone", 9, **secret), replace=True)
    south.add_entries("c", random_entries(shared, "s", 30))
    south.get_points("c", by="mrn")
    closed.withdraw("closed")
    hidden = closed.add_entries("c", random_entries(own, f"hidden{world}", 13, **secret)).entries
    own_entry = north.add_entries("c", random_entries(shared, "n", 12)).entries[0].id
    for _ in range(2 * world):
        closed.update_entry("c", hidden[1].id, metadata={"mrn": 47.0})
    return north.key, own_entry, hidden[0].id


def without_times_and_allowed_counts(name, response):
    text = re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|\+00:00)|(?<![.\d])\d{16}\b", "0", response.text)
    if name == "read_audit":  # the whole CSV reaches the set-up, whose requests had random ids
        text = re.sub(r'"[0-9a-f]{16}"', '"0"', text)
    if name not in ("query", "query_many", "screen") or not response.is_success:
        return text
    if "csv" in response.headers["content-type"]:
        return [line for line in text.splitlines() if "office@closed" not in line]
    body = json.loads(text)
    for answer in body.get("results", [body]):
        totals = f"{answer.get('matched', answer.get('different'))} of {answer['tested']} "
        answer["summary"] = answer["summary"].replace(totals, "", 1)
        for share in (share for share in answer["sites"] if share["site"] == "closed"):
            found = share.pop("found")
            if found and found["value"] is not None:
                answer["tested"] -= share["tested"]["value"]
                answer["different" if name == "screen" else "matched"] -= found["value"]
            if found and not answer["tested"]:
                answer["summary"] = ""  # it only tells that site's count, or that there is none
    return body


def answers(service, key, own_entry, hidden_entry):
    routes, found = operations(service), {}
    del routes["get_metrics"]  # counted per process, and tested below
    for name in sorted(routes, key=lambda name: LAST.index(name) if name in LAST else -1):
        method, template = routes[name]
        for entry in (hidden_entry, own_entry):
            path = path_for(template, entry)
            for number, request in enumerate(variations(name, method, entry, EXTRAS)):
                if entry == hidden_entry and str(entry) not in f"{path} {request}":
                    continue  # the same request follows, in the turn of the caller's own entry
                response = service.http(method, path, key, {"X-Request-ID": "same"}, **request)
                answer = without_times_and_allowed_counts(name, response)
                found[name, entry, number] = response.status_code, answer
    return found


@pytest.mark.parametrize(
    ("seed", "kind"), [(0, "sqlite"), pytest.param(1, "postgresql", marks=pytest.mark.release)]
)
@pytest.mark.slow
def test_every_route_answers_alike(start_service, postgres, tmp_path, seed, kind):
    found = []
    for world in (0, 1):
        # Hidden entries can also decide which of the two scoring paths runs.
        if world:
            always_compile()
        url = (
            postgres.new_database(migrated=True)
            if kind == "postgresql"
            else f"sqlite:///{tmp_path}/{world}"
        )
        service = start_service(url)
        found.append(answers(service, *fill(service, seed, world)))
    assert found[0].keys() == found[1].keys()
    for request, answer in found[0].items():
        lines = (json.dumps(a, indent=0).splitlines() for a in (answer, found[1][request]))
        assert [pair for pair in zip(*lines, strict=True) if pair[0] != pair[1]] == [], request
    answered = {name for (name, *_), (status, _) in found[0].items() if status < 300}
    assert {
        "nearest",
        "norm",
        "outliers",
        "get_points",
        "similarity_map",
        "cohorts",
        "screen",
        "read_audit",
    } <= answered


def test_a_value_comes_back_as_its_own_entry_wrote_it(service):
    service.admin.create_collection("c")
    closed, north = service.join("closed", "c", noise=None), service.join("north", "c")
    closed.add_entries("c", entries("hidden", [0], mrn=100003))
    north.add_entries("c", [entries("e", [k], mrn=100000.0 + k)[0] for k in range(5)])
    north.add_entries("c", entries("whole", [9], mrn=100004))
    assert repr(north.get_points("c", by="mrn").labels[3:]) == "[100003.0, 100004.0, 100004]"
    assert north.list_entries("c", filter={"mrn": 100004}).total == 2
    make_up = north.similarity_map("c", by="mrn", subgroups=1).subgroups[0].make_up
    assert sorted(make_up.values()) == [1, 1, 1, 1, 2]


def test_no_hint_or_warning_shows_which_values_hidden_entries_have(service):
    service.admin.create_collection("c")
    closed, north = service.join("closed", "c", noise=None), service.join("north", "c")
    north.add_entries("c", subjects("n", range(24), ward="east"))

    def told():
        pages = [north.list_entries("c", filter={"ward": w}) for w in ("west", "WEST", 47)]
        norms = [
            north.norm("c", profiled(99), batch="ward", metadata={"ward": w})
            for w in ("west", 47.0)
        ]
        return [answer.warnings for answer in pages + norms]

    before = told()
    closed.add_entries("c", subjects("w", [0], ward="west") + subjects("x", [1], ward=47))
    assert all(before)
    assert told() == before


def test_metrics_show_writes_to_the_operator_alone(service):
    service.admin.create_collection("c")
    north = service.join("north", "c")
    service.join("closed", "c", noise=None).add_entries("c", entries("e", [0]))
    north.query("c", hashed(0))
    scraper = service.client(service.admin.create_key("local", "reader").key)
    for word in ("/entries", "uploads_in_queue", "process_resident_memory"):
        assert word in scraper.get_metrics()
        assert word not in north.get_metrics()
    assert "/query" in north.get_metrics()


def test_an_events_id_tells_nothing_that_its_time_does_not(service):
    service.admin.create_collection("c")
    north = service.join("north", "c")
    north.add_entries("c", entries("e", [0]))
    for event in north.read_audit().events:
        assert event.id == round(event.time.timestamp() * 1e6)
