"""What noise promises, put to the test by someone who tries to learn of one entry."""

import random
import secrets

import numpy as np
import pytest

import nethash
from nethash.inference import noise
from tests.support.attack import Attack, PeerAttack, counts_of
from tests.support.networks import hashed
from tests.support.subjects import SYSTEMS, network, profiled, subjects


@pytest.mark.slow
def test_a_whole_allowance_tells_no_more_than_the_guarantee_says(service, monkeypatch):
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)
    attack, rng, trials = Attack(service), np.random.default_rng(0), 80
    guarantee = attack.site.list_allowances("c", "west").guarantee
    accuracy = attack.accuracy(attack.spend_everything, trials, rng)
    # Nearly every question moves with the scan, so this is about the best that can be done.
    assert 23 <= attack.signal <= 25
    assert accuracy <= guarantee.best_guess + 2 * np.sqrt(0.25 / trials) < 0.81

    attack.site.set_member("c", "west", noise=None)
    assert attack.accuracy(lambda: counts_of(attack.straddle()), 10, rng) == 1


@pytest.mark.slow
def test_a_default_peer_learns_no_more(hospital, monkeypatch):
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)
    attack, trials = PeerAttack(hospital), 40
    guarantee = attack.site.list_peers().peers[0].guarantee
    accuracy = attack.accuracy(attack.spend_everything, trials, np.random.default_rng(0))
    assert attack.signal == 25
    assert accuracy <= guarantee.best_guess + 2 * np.sqrt(0.25 / trials) < 0.86


def random_entry(rng):
    """Ordinary ones, and ones that might upset a fit, a tally or a warning."""
    seed = int(rng.integers(1000))
    hashes = [
        lambda: profiled(seed),
        lambda: profiled(seed % 24),  # a twin of a visible entry
        lambda: profiled(seed, 2, "ABZ"),
        lambda: nethash.hash_network(network(seed) ** 30 * 1e200, systems=SYSTEMS),
        lambda: nethash.hash_network(np.ones((12, 12))),
        lambda: nethash.hash_network(network(seed), sample=2.5),
        lambda: hashed(seed % 5),
    ]
    values = {
        "g": ["a", "b", "new", 7, None],
        "age": [30, 44.0, "old", 1e300, None],
        "secret": [1, None],
    }
    metadata = {field: options[rng.integers(len(options))] for field, options in values.items()}
    return {"name": "x", "hash": hashes[rng.integers(len(hashes))](), "metadata": metadata}


QUESTIONS = [
    ("query", {}),
    ("query", {"alpha": 0.9, "by": "g"}),
    ("query", {"method": "classic", "filter": {"age": {"gte": 30}}}),
    ("query", {"smoothing": 1, "method": "classic", "filter": {"secret": 1}}),
    ("query", {"by": "age", "filter": {"g": {"ne": "b"}}}),
    ("nearest", {"limit": 12}),
    ("nearest", {"by": "g", "covariates": ["age", "g"], "limit": 15}),
    ("nearest", {"batch": "g", "filter": {"g": "a"}, "limit": 10}),
    ("screen", {}),
    ("norm", {}),
]


@pytest.mark.storage
def test_one_entry_moves_no_answer_by_more_than_it_costs_and_nothing_else(service, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    service.admin.create_collection("c", noise={"questions": 100})
    north, west = service.join("north", "c", "records"), service.join("west", "c")
    north.add_entries("c", subjects("n", range(12), g="a") + subjects("n", range(12, 24), g="b"))
    west.add_entries("c", subjects("w", range(10, 40), g="a"))

    def ask_everything():
        west.renew_allowances("c", "west")
        for question, options in QUESTIONS:
            asked = {"ask": ["west"]} if question in ("query", "nearest") else {}
            answer = getattr(north, question)(
                "c", profiled(3), **options, **asked, **subject(question)
            )
            share = answer.sites[-1]
            counts = counts_of([answer]) if asked else np.zeros(1)
            values = sorted(repr(tally.value) for tally in share.make_up or ())
            share.found = share.make_up = share.summary = None
            yield counts, share.cost or 0, (values, answer.model_dump_json())

    rng, moves = np.random.default_rng(0), []
    west.add_entries("c", [random_entry(rng)])
    before = list(ask_everything())
    for _ in range(16):
        west.add_entries("c", [random_entry(rng)], replace=True)
        after = list(ask_everything())
        for (old, cost, rest), (new, _, new_rest) in zip(before, after, strict=True):
            assert new_rest == rest
            moves.append((np.square(new - old).sum(), cost))
        before = after
    assert all(move <= cost for move, cost in moves)
    assert {(1, 1), (2, 2)} <= set(moves)


def subject(question):
    return {"metadata": {"age": 40, "g": "a"}} if question == "nearest" else {}


@pytest.mark.storage
def test_the_guarantee_names_a_spell_of_records_after_a_migration_and_a_move(
    service, cli, tmp_path, start_service
):
    service.admin.create_collection("c")
    for site, first in ("north", "records"), ("south", "counts"):
        service.join(site, "c", first)
        service.admin.set_member("c", site, disclosure="counts", noise=nethash.Noise())

    def mention(served):
        members = served.admin.get_collection("c").members
        return [m.site for m in members if m.guarantee and "as records" in m.guarantee.statement]

    assert mention(service) == ["north"]
    with service.app.state.catalog.database.write() as connection:
        for table, column in [
            ("members", "showed_records_until"),
            ("members", "suspended_disclosure"),
            ("keys", "suspended"),
            ("peers", "suspended"),
            ("allowances", "least_scale"),
            ("allowances", "had_entries"),
        ]:
            connection.exec_driver_sql(f"ALTER TABLE {table} DROP COLUMN {column}")
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0015'")
    cli("migrate", "--database", service.database_url)
    assert mention(service) == ["north"]
    cli(
        "export",
        "c",
        "--unencrypted",
        "-o",
        tmp_path / "c.jsonl",
        "--database",
        service.database_url,
    )
    cli("import", tmp_path / "c.jsonl", "--database", moved := f"sqlite:///{tmp_path}/moved.db")
    assert mention(start_service(moved)) == ["north"]
