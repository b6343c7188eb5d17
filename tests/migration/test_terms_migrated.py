"""What release 0.4.0 stored gets today's private terms, and what was spent stays spent."""

import json
import shutil

import pytest

import nethash
from tests.support.released import RELEASES

RELEASE = RELEASES / "0.4.0"
pytestmark = pytest.mark.storage


@pytest.mark.parametrize("way", ["migrate", "restore", "import"])
def test_members_and_peers_come_through_whole(way, cli, start_service, database_url, tmp_path):
    if way == "migrate":
        shutil.copy(RELEASE / "service.sqlite", tmp_path / "db")
        database_url = f"sqlite:///{tmp_path}/db"
    else:
        file = RELEASE / ("backup.jsonl" if way == "restore" else "export.jsonl")
        cli(way, file, "--keep-access", "--database", database_url)
    admin = start_service(database_url).admin

    chosen = {
        m.site: m.noise for m in admin.get_collection("c").members if m.noise != nethash.Noise()
    }
    assert chosen == {"west": nethash.Noise(scale=3, questions=7)}
    (by_member,), at_north = (
        admin.list_allowances("c", "west").askers,
        admin.list_allowances("c", "north"),
    )
    assert (by_member.spent, by_member.rho) == (1, pytest.approx(1 / 18))
    assert [(asker.asker, asker.spent) for asker in at_north.askers] == [("peer:harbour", 1)]
    assert at_north.in_all.void_for == ["members", "peer:harbour"]
    raised = admin.set_member("c", "west", noise={"scale": 9})
    assert "as low as 3" in raised.guarantee.statement
    for case in json.loads((RELEASE / "peers/cases.json").read_bytes())["cases"]:
        assert admin.list_cases(reference=case["reference"]).cases[0].name == case["name"]
    peers = [(p.give, p.questions_left, p.guarantee.void_for) for p in admin.list_peers().peers]
    assert peers == ([] if way == "import" else [("counts", 8, ["peer:harbour"])])


def test_a_choice_of_exact_counts_outlasts_a_move(service, cli, start_service, tmp_path):
    service.admin.create_collection("c")
    service.join("west", "c", noise=None)
    cli("export", "c", "--unencrypted", "--database", service.database_url, "-o", tmp_path / "c")
    cli("import", tmp_path / "c", "--database", moved := f"sqlite:///{tmp_path}/moved.db")
    assert start_service(moved).admin.get_collection("c").members[-1].noise is None
