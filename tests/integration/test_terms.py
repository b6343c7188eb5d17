"""Members and peers get answers under one set of terms, which is private by default."""

import pytest

import nethash
from nethash import LocalCollection
from nethash.catalog.access.membership import OpenCollection
from nethash.catalog.access.spending import Account
from nethash.inference import noise
from tests.support.networks import codes, entries, hashed
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import profiled, subjects

SCAN = hashed(99)
HELD = entries("a", range(20, 32), kind="a") + entries("b", range(32, 40), "BlockModel-2", kind="b")
MATCHING = LocalCollection(HELD).query(SCAN, limit=None).matches


@pytest.fixture
def south(hospital, database_url):
    return hospital("south", HELD, database_url)


@pytest.fixture
def north(hospital, south):
    """A peer of south, with the default terms."""
    north = hospital("north", entries("n", range(6), kind="a", age=1))
    north.add(south)
    south.add(north)
    return north


def at_south(north, question="query", hash=SCAN, **options):
    return getattr(north.admin, question)("c", hash, peers="all", **options).peers[0]


def run_at(cli, service, *arguments, status=0):
    return cli(*arguments, "--url", service.url, "--key", ADMIN_KEY, status=status)


def test_a_closed_site_has_noise_however_it_joined(service, cli):
    admin = service.admin
    run_at(cli, service, "collections", "create", "c")
    admin.update_collection("c", noise=None)
    for site in ("by-client", "by-command", "by-http", "was-open", "chooses"):
        admin.create_site(site, "x")
    admin.set_member("c", "by-client")
    assert "with noise" in run_at(cli, service, "members", "set", "c", "by-command").out
    service.http("PUT", "/v1/collections/c/members/by-http", json={})  # as "Admit" does
    admin.invite("c", "invited")
    for level in ("records", "counts"):
        admin.set_member("c", "was-open", level)
    admin.set_member("c", "chooses", noise=None)
    members = admin.get_collection("c").members
    assert [m.site for m in members if m.noise != nethash.Noise()] == ["chooses"]
    refused = run_at(cli, service, "collections", "update", "c", "--no-noise", status=1)
    assert "members set COLLECTION SITE --no-noise" in refused.err


def test_a_peer_gets_counts_unless_an_admin_chooses_more_and_is_told(north, south, cli, tmp_path):
    share = at_south(north)
    assert (share.gives, share.results, share.matched.value) == ("counts", [], None)
    (card := tmp_path / "north.json").write_text(north.card.model_dump_json())
    added = run_at(cli, south, "peers", "add", "c", card)
    assert ("69% of the time" in added.out, "warning" in added.err) == (True, False)
    for level in ("cases", "records"):
        assert "peer-sees-entries" in codes(south.add(north, give=level).warnings)
        told = run_at(cli, south, "peers", "add", "c", card, "--give", level).err
        assert "north can tell that a patient's scan is stored" in told


def test_the_counts_beside_cases_have_noise_and_the_site_sees_them(north, south, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: -2)
    south.add(north, give="cases", show=["kind"])
    share = at_south(north, by="kind")
    assert (share.matched.estimate, share.cost, len(share.results)) == (len(MATCHING) - 2, 2, 3)
    assert [(t.value, t.count.value) for t in share.make_up] == [
        ("a", None),
        ("b", None),
        (None, None),
    ]
    differing = LocalCollection(HELD).screen(SCAN, fdr=0.025).different
    assert at_south(north, "screen", fdr=0.05).different.estimate == differing - 2 > 0
    # The number that pass a filter would be an exact count too.
    assert at_south(north, "nearest", filter={"kind": "b"}).tested.value == len(HELD)
    south.add(north, give="records")
    assert at_south(north).matched.value == len(MATCHING)
    events = south.admin.read_audit(by_others=True).events
    assert [(e.action, e.details.get("counts"), "listed" in e.details) for e in events] == [
        ("query", {"local": "exact"}, True),
        ("nearest", None, True),
        ("screen", {"local": "noisy"}, False),
        ("query", {"local": "noisy"}, True),
    ]


@pytest.mark.storage
def test_one_guarantee_covers_members_and_peers(north, south, cli):
    for alpha in (0.1, 0.2, 0.3):
        at_south(north, alpha=alpha)
    south.join("east", "c").query("c", SCAN, ask=["local"])
    spent = south.admin.list_allowances("c", "local")
    assert [(a.asker, a.questions_left) for a in spent.askers] == [("east", 24), ("peer:north", 22)]
    assert (spent.in_all.rho, spent.in_all.void_for) == (pytest.approx(4 / 50), [])
    assert "peer:north" in run_at(cli, south, "allowances", "show", "c", "local").out
    assert south.admin.renew_allowances("c", "local").askers[1].spent == 3

    def on_its_page():
        return south.admin.get_collection("c").members[0].guarantee

    south.add(north, scale=1)
    assert (on_its_page().rho, "peer:north" in on_its_page().statement) == (12.5, True)
    south.add(north, give="cases", scale=5)
    assert on_its_page().statement.startswith("There is no guarantee against peer:north")
    assert south.add(north, give="counts").peers[0].guarantee.void_for == []
    south.add(north, give="cases")
    at_south(north, "nearest")
    assert south.add(north, give="counts").peers[0].guarantee.void_for == ["peer:north"]
    south.admin.remove_peer("north")
    assert on_its_page().void_for == ["peer:north"]
    south.admin.set_member("c", "local", "records")
    spent = south.admin.list_allowances("c", "local")
    assert (spent.guarantee, spent.in_all.void_for) == (None, ["members", "peer:north"])


@pytest.mark.storage
@pytest.mark.parametrize("asker", ["member", "counts", "cases", "records"])
def test_a_repeat_ends_when_any_entry_leaves_or_changes(asker, north, south, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    south.admin.set_member("c", "local", noise={"questions": 4})
    south.add(north, give="counts" if asker == "member" else asker, questions=4)
    member, found = south.join("east", "c"), len(MATCHING)

    def ask():
        if asker == "member":
            share = member.query("c", SCAN, ask=["local"]).sites[0]
        else:
            share = at_south(north)
        return share.found and (share.cost, share.found.value or share.found.estimate)

    def delete(name):
        south.admin.delete_entry("c", south.admin.get_entry("c", name).id)

    assert ask() == (1, found)
    south.admin.add_entries("c", [{"name": "later", "hash": SCAN}])
    assert ask() == (0, found)
    # It costs the same whether or not the entry was found, so nothing free shows which it was.
    delete(next(e.name for e in HELD if e.name not in {match.name for match in MATCHING}))
    assert [ask(), ask()] == [(1, found + 1), (0, found + 1)]
    delete(MATCHING[0].name)
    assert ask() == (1, found)
    south.admin.add_entries("c", [{"name": "later", "hash": HELD[-1].hash}], replace=True)
    assert ask() == (1, found - 1)
    delete(MATCHING[1].name)
    assert ask() is None  # the allowance is spent, and the old count is not given either


def test_a_replaced_entry_is_listed_with_its_new_similarity(north, south):
    south.add(north, give="records")
    first = at_south(north, "nearest").results[0]
    south.admin.add_entries("c", [{"name": first.name, "hash": HELD[-1].hash}], replace=True)
    (again,) = (r for r in at_south(north, "nearest").results if r.name == first.name)
    test = nethash.compare(SCAN, HELD[-1].hash)
    assert (again.similarity, again.pvalue) == pytest.approx((test.similarity, test.pvalue))
    assert again.similarity < first.similarity


def test_later_entries_take_no_part_in_a_repeats_fit(hospital):
    north, south = hospital("north", subjects("n", range(12))), hospital("south")
    south.admin.add_entries("c", subjects("s", range(30, 42)))
    north.add(south)
    south.add(north, give="records")
    first = at_south(north, "nearest", profiled(77))
    south.admin.add_entries("c", subjects("later", range(70, 80), 2))
    again = at_south(north, "nearest", profiled(77))
    assert (again.cost, again.results, again.tested) == (0, first.results, first.tested)


def test_a_tally_digests_few_values_and_none_under_the_lock(north, south, monkeypatch):
    ages = [{"name": f"p{k}", "hash": SCAN, "metadata": {"age": k // 5}} for k in range(1000)]
    south.admin.add_entries("c", ages)
    south.add(north, give="cases", show=["age"])
    steps, digest, account = [], OpenCollection.digest, Account.__init__

    def digesting(collection, content):
        steps.extend([] if isinstance(content, list) else ["value"])
        return digest(collection, content)

    def opening(*arguments, lock=False):
        steps.extend(["lock"] if lock else [])
        account(*arguments, lock=lock)

    monkeypatch.setattr(OpenCollection, "digest", digesting)
    monkeypatch.setattr(Account, "__init__", opening)
    first, again = (at_south(north, by="age") for _ in range(2))
    assert (again.cost, again.make_up, len(first.make_up)) == (0, first.make_up, 51)
    assert steps == (["value"] * 50 + ["lock"]) * 2
