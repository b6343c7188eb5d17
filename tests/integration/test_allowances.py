"""Asking a site with noise: what it costs, what is kept, and what each side is told."""

import math
from contextlib import suppress

import pytest

import nethash
from nethash import ForbiddenError, InputError
from nethash.inference import noise
from nethash.store import tables
from tests.support.networks import codes, entries, hashed
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import profiled, subjects

pytestmark = pytest.mark.storage

ASK = {"ask": ["west"]}
HIDDEN = subjects("w", range(100, 140), g="well") + subjects("w", range(140, 160), 3, g="ill")


@pytest.fixture
def sites(service):
    service.admin.create_collection("c", noise=nethash.Noise(questions=6))
    north, west = service.join("north", "c", "records"), service.join("west", "c")
    north.add_entries(
        "c", subjects("n", range(20), g="well") + subjects("n", range(20, 26), 3, g="ill")
    )
    west.add_entries("c", HIDDEN)
    return north, west


def at_west(answer):
    return next(share for share in answer.sites if share.site == "west")


def test_nothing_is_spent_unasked_and_the_asker_is_told_the_price(sites):
    north, west = sites
    answer = north.query("c", profiled(0), by="g")
    share = at_west(answer)
    assert (share.found, share.cost, share.questions_left, answer.tested) == (None, 2, 6, 26)
    assert answer.warnings[-1].message.endswith(
        "add `ask=west`: that costs 2 of your 6 questions left there."
    )
    assert "local" not in str(answer.warnings) + nethash.to_csv(answer)
    screened = north.screen("c", profiled(0))
    assert (at_west(screened).found, screened.warnings[-1].message[-6:]) == (None, " west.")
    assert west.list_allowances("c", "west").askers == []
    assert north.get_collection("c").members[-1].questions_left == 6


def test_the_counts_are_the_true_ones_plus_noise(sites, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 3)
    north, west = sites
    own = west.query("c", profiled(0), sites=["west"], filter={"sex": "F"})
    share = at_west(north.query("c", profiled(0), filter={"sex": "F"}, **ASK))
    assert dict(share.found) == {
        "value": None,
        "estimate": own.matched + 3,
        "low": own.matched - 7,
        "high": own.matched + 13,
    }
    assert (share.tested.value, share.disclosure, share.cost, share.questions_left) == (
        60,
        "counts",
        1,
        5,
    )

    share = at_west(north.nearest("c", profiled(999, 3), limit=6, by="g", **ASK))
    ill, well, others = share.make_up
    assert (ill.value, well.value, others.others) == ("ill", "well", True)
    assert (well.count.estimate, others.count.estimate, others.count.low) == (1, 1, 0)
    assert 13 < ill.count.estimate + 2 == share.found.estimate <= 23
    assert f"by g, ill about {ill.count.estimate} (" in share.summary
    assert share.summary.endswith("Write to office@west.example")
    event = west.read_audit(action="nearest").events[0]
    assert (event.site, event.details["charged"], "listed" in event.details) == (
        "north",
        {"west": 2},
        False,
    )


def test_a_count_by_shape_is_its_own_question_and_needs_no_caveat(sites, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    north, _ = sites
    by_fit = north.nearest("c", profiled(999), limit=6, **ASK)
    answer = north.nearest("c", profiled(999), limit=6, by_shape=True, **ASK)
    last, share = answer.nearest[-1].similarity, at_west(answer)
    alike = [e for e in HIDDEN if nethash.compare(profiled(999), e.hash).similarity >= last]
    assert (share.found.estimate, share.cost, len(alike) > 0) == (len(alike), 1, True)
    assert codes(by_fit.warnings) - codes(answer.warnings) == {"scanner-in-count"}
    assert "scanner" not in share.summary
    more = north.nearest("c", profiled(999), by_shape=True, cursor=answer.next_cursor, **ASK)
    assert (at_west(more).found, north.get_collection("c").members[-1].questions_left) == (None, 4)


def test_a_closed_site_is_counted_when_no_entry_is_left_to_list(sites, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    north, _ = sites
    for options in ({"by_shape": True}, {"by_shape": False}):
        expected = at_west(north.nearest("c", profiled(999), **options, **ASK)).found
        others = north.nearest(
            "c", profiled(999), filter={"@site": {"ne": "north"}}, **options, **ASK
        )
        assert (others.nearest, at_west(others).found) == ([], expected)
        assert "no entry" not in others.summary


def test_what_tells_nothing_costs_nothing(service, sites):
    north, _ = sites
    service.join("empty", "c")
    answer = north.query("c", profiled(0), ask=["empty", "west"], by="@site")
    empty, west = answer.sites[-1], at_west(answer)
    assert (empty.found, empty.cost, empty.questions_left) == (None, 0, 6)
    assert "nothing-to-count" in codes(answer.warnings)
    assert (west.cost, west.make_up, west.found.estimate is None) == (1, None, False)


def test_a_question_is_paid_for_once_however_it_is_spelt(sites):
    north, _ = sites
    fit = {"metadata": {"age": 30, "sex": "F"}, "covariates": ["age", "sex"], "by": "g"}
    spelt_out = {
        "metadata": {"age": 30.0, "sex": "F", "@site": "north"},
        "covariates": ["sex", "age"],
        "covariate_types": {"age": "number"},
        "batch": "@site",
        "by_shape": False,
        "limit": 20,
        "reference": {},
        "sites": ["north", "west"],
    }
    asked = [
        north.nearest("c", profiled(0), **fit, **ASK),
        north.nearest("c", profiled(0), **fit | spelt_out, **ASK),
        north.query("c", profiled(0), filter={"g": "ill"}, **ASK),
        north.query(
            "c", profiled(0), filter={"g": ["ill"]}, motifs=["vshape", "triangle"], seed=4, **ASK
        ),
        north.query("c", profiled(0), filter={"g": {"ne": "ill"}}, **ASK),
    ]
    assert [at_west(answer).cost for answer in asked] == [2, 0, 1, 0, 1]
    assert asked[0].summary.endswith("That is no diagnosis.")


def test_exact_counts_take_no_part_in_nearest(sites):
    north, west = sites
    west.set_member("c", "west", noise=None)
    answer = north.nearest("c", profiled(0), **ASK)
    assert (at_west(answer).found, "counts-left-out" in codes(answer.warnings)) == (None, True)
    assert at_west(north.query("c", profiled(0), **ASK)).found.estimate is None


def test_the_same_question_gets_the_same_answer_free_and_no_hash_is_kept(service, sites):
    north, west = sites
    first = at_west(north.query("c", profiled(0), by="g", **ASK))
    west.add_entries("c", subjects("later", range(10), g="well"))
    again = at_west(north.query("c", entry=1000000001, by="g", limit=1, alpha=0.05, **ASK))
    assert (first.cost, again) == (2, first.model_copy(update={"cost": 0}))
    for entry in north.iter_entries("c", filter={"g": "ill"}):
        north.delete_entry("c", entry.id)
    assert [t.value for t in at_west(north.query("c", profiled(0), by="g", **ASK)).make_up] == [
        "well",
        None,
    ]
    with service.app.state.catalog.database.read() as connection:
        stored = str(connection.execute(tables.noisy_answers.select()).all())
    assert not any(word in stored for word in ("well", "ill", str(profiled(0).density)[:9]))


def test_a_batch_is_answered_until_the_allowance_is_spent_and_only_a_renewal_restores_it(
    service, sites
):
    north, west = sites
    answers = north.query_many("c", [profiled(k) for k in (0, 0, 1, 2, 3, 4, 5, 6)], **ASK)
    assert [at_west(a).questions_left for a in answers] == [5, 5, 4, 3, 2, 1, 0, 0]
    assert at_west(answers[0]).found == at_west(answers[1]).found
    assert (at_west(answers[-1]).found, answers[-1].warnings[-1].code) == (None, "allowance-spent")
    assert "office@west.example" in answers[-1].warnings[-1].message

    assert at_west(north.query("c", profiled(0), **ASK)).found == at_west(answers[0]).found

    for client, site in ((north, "north"), (west, "west")):
        client.withdraw(site)
        client.remove_member("c", site)
        service.admin.set_member("c", site)
    west.add_entries("c", HIDDEN)
    west.set_member("c", "west", noise=None)
    west.set_member("c", "west", noise={"scale": 10, "questions": 6})
    north = service.client(service.admin.create_key("north", "contributor").key)
    assert at_west(north.query("c", profiled(7), **ASK)).found is None
    assert at_west(north.query("c", profiled(0), **ASK)).found is None  # its entries had left
    for attempt in (north.renew_allowances, north.list_allowances):
        with pytest.raises(ForbiddenError):
            attempt("c", "west")

    assert at_west(service.admin.query("c", profiled(7), **ASK)).questions_left == 5
    west.renew_allowances("c", "west", asker="north")
    assert at_west(north.query("c", profiled(7), **ASK)).questions_left == 5
    spent = west.list_allowances("c", "west")
    assert [(a.asker, a.spent, a.spent_in_all) for a in spent.askers] == [
        ("local", 1, 1),
        ("north", 1, 7),
    ]
    assert (spent.askers[1].rho, spent.in_all.rho) == pytest.approx(
        (6 / 50 + 1 / 200, 6 / 50 + 2 / 200)
    )
    assert north.read_audit(action="renew").events[0].site == "west"


def test_a_refused_request_costs_nothing(sites):
    north, west = sites
    north.add_entries(
        "c", [entries("m", [0], mrn=k)[0].model_copy(update={"name": str(k)}) for k in range(60)]
    )
    for attempt, words in [
        (lambda: north.query("c", profiled(0), by="mrn", **ASK), "tallies up to 50"),
        (lambda: north.query("c", profiled(0), ask=["west", "wets"]), "wets is not a member"),
        (
            lambda: north.query_many("c", [profiled(0), hashed(0, motifs=("vshape",))], **ASK),
            "lacks",
        ),
    ]:
        with pytest.raises(InputError, match=words):
            attempt()
    assert west.list_allowances("c", "west").in_all.rho == 0


@pytest.mark.parametrize("commands", [(["backup"], "restore"), (["export", "c"], "import")])
def test_allowances_and_answers_move_with_their_collection(
    cli, service, sites, start_service, tmp_path, commands
):
    north, west = sites
    first, url = (
        at_west(north.query("c", profiled(0), by="g", **ASK)),
        f"sqlite:///{tmp_path}/moved.db",
    )
    cli(*commands[0], "--unencrypted", "--database", service.database_url, "-o", tmp_path / "file")
    assert (
        "can be spent again"
        in cli(commands[1], tmp_path / "file", "--keep-access", "--database", url).err
    )
    moved = start_service(url)
    assert moved.admin.list_allowances("c", "west") == west.list_allowances("c", "west")
    assert moved.admin.get_collection("c").noise == nethash.Noise(questions=6)
    north = moved.client(moved.admin.create_key("north", "reader").key)
    assert at_west(north.query("c", profiled(0), by="g", **ASK)) == first.model_copy(
        update={"cost": 0}
    )


def test_a_site_is_told_what_exact_counts_give_away_and_mends_it(
    cli, start_service, tmp_path, monkeypatch
):
    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    cli("collections", "create", "c")
    west, north = (("--key", service.join(site, "c").key) for site in ("west", "north"))
    cli("members", "set", "c", "west", "--no-noise", *west)
    nethash.write_hashes(file := tmp_path / "hashes", HIDDEN)
    nethash.write_hashes(one := tmp_path / "one", [profiled(0)])
    remedy = "nethash members set c west --noise"
    for command in (
        ("push", "c", file),
        ("collections", "show", "c"),
        ("members", "set", "c", "west"),
    ):
        assert remedy in cli(*command, *west).err
    assert cli("collections", "show", "c", *north).err == ""
    cli("collections", "update", "c", "--noise-questions", 3)
    assert remedy in cli("collections", "show", "c").err

    mended = cli(*remedy.split()[1:], *west)
    assert "69% of the time, where a coin gets 50% (ρ = 0.5; ε = 5.2 at δ = 1e-06)" in mended.out
    assert mended.err == cli("collections", "show", "c", *west).err == ""
    cli("members", "set", "c", "west", "--noise-questions", 100, *west)
    assert "(ρ = 0.5;" in cli("members", "set", "c", "west", "--noise-scale", 10, *west).out
    asked = cli("query", "c", one, "--ask", "west", *north)
    assert (
        "At west, about " in asked.out,
        "questions left: 99" in asked.err,
        "local" in asked.out + asked.err,
    ) == (True, True, False)
    assert cli("allowances", "show", "c", "west", *west).out.splitlines()[2].split()[:3] == [
        "north",
        "1",
        "99",
    ]
    assert cli("allowances", "renew", "c", "west", "--json", *west).json["askers"][0]["spent"] == 0
    assert service.join("east", "c").get_collection("c").members[-1].noise.questions == 3
    assert remedy in cli("members", "set", "c", "west", "--no-noise", *west).err


def test_the_guarantee_goes_by_the_noise_that_was_spent(sites):
    north, west = sites
    west.set_member("c", "west", noise={"scale": 0.5, "questions": 25})
    north.query("c", profiled(0), **ASK)
    member = west.set_member("c", "west", noise={"scale": 5, "questions": 25})
    # The best guess between two counts 1 apart, by enumerating the noise at σ = 0.5.
    weights = [math.exp(-2 * k**2) for k in range(-20, 21)]
    possible = (1 + max(weights) / sum(weights)) / 2
    allowances = west.list_allowances("c", "west")
    assert (round(possible, 2), allowances.in_all.rho) == (0.89, 2)
    assert allowances.in_all.best_guess >= possible
    assert member.guarantee == allowances.guarantee
    assert allowances.guarantee.rho == pytest.approx(2 + 24 / 50)
    assert "as low as 0.5" in allowances.guarantee.statement
    # Another member is told the setting, and nothing of what was spent.
    assert north.get_collection("c").members[-1].guarantee.rho == 0.5


def test_a_site_that_leaves_and_rejoins_keeps_its_noise(service, tmp_path, cli, start_service):
    service.admin.create_collection("c")
    own = service.join("west", "c").set_member("c", "west", noise={"scale": 9}).noise
    service.admin.remove_member("c", "west")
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
    for admin in (service.admin, start_service(moved).admin):
        with suppress(nethash.ConflictError):
            admin.create_site("west", "office@west.example")
        assert admin.set_member("c", "west").noise == own
        admin.remove_member("c", "west")
        assert admin.set_member("c", "west", noise=None).noise is None
        admin.remove_member("c", "west")
        assert admin.set_member("c", "west").noise == nethash.Noise()
