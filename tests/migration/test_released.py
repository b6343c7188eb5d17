"""What each release stored must still open whole."""

import json
import re
import shutil
from pathlib import Path

import pytest

import nethash
from nethash.peers.keys import read_card
from nethash.studies.files import read_summary
from tests.support.networks import entries, flat
from tests.support.released import ABOUT_PEERS, QUESTIONS
from tests.support.servers import ADMIN_KEY
from tests.support.studies import study_of, summary_of

RELEASES = sorted(Path(__file__).with_name("released").iterdir())
WITH_THE_FIRST_TEST = WITH_EXACT_COUNTS_BY_DEFAULT = "0.1.0", "0.2.0", "0.3.0", "0.4.0"
NUMBER = re.compile(r"[0-9][0-9.,]*")
pytestmark = [
    pytest.mark.storage,
    pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name),
]


def assert_still_holds(now, then):
    """A later release may add fields, and reword its sentences."""
    now = flat(now.model_dump(mode="json"))
    for name, value in flat(then).items():
        if name.endswith("/reason"):
            assert not value or NUMBER.findall(now[name]) == NUMBER.findall(value)
        elif name.endswith(
            ("/failed", "/looks_failed")
        ):  # networks far from the rest used to hide each other
            assert now[name] >= value
        elif not name.endswith(("/message", "/summary", "/version", "/citation", "/statement")):
            assert now[name] == (
                pytest.approx(value, rel=1e-9) if isinstance(value, float) else value
            ), name


def assert_is_asked_anew(admin, query, then):
    """What was spent on the old test's count stays spent, and that count is not given again."""
    (before,) = (share for share in then["sites"] if share["site"] == "west")
    answers = [QUESTIONS["noisy.json"](admin, query) for _ in range(2)]
    first, again = (share for answer in answers for share in answer.sites if share.site == "west")
    assert (first.cost, first.questions_left) == (1, before["questions_left"] - 1)
    assert (again.cost, again.found) == (0, first.found)


def assert_has_the_same_entries(admin, query, then):
    """The figures of a query that do not depend on its test."""
    now = admin.query("c", query, alpha=1e-300)
    for share, before in zip(now.sites, then["sites"], strict=True):
        assert_still_holds(share, {name: before[name] for name in ("site", "disclosure", "tested")})
    by_id = {match.id: match for match in now.matches}
    for match in then["matches"]:
        kept = {name: match[name] for name in ("name", "site", "metadata", "distance")}
        motifs = {name: {"difference": m["difference"]} for name, m in match["motifs"].items()}
        assert_still_holds(by_id[match["id"]], kept | {"motifs": motifs})


def assert_answers_as_it_did(service, release):
    query = nethash.read_hashes(release / "hashes.jsonl")[0]
    if release.name in WITH_EXACT_COUNTS_BY_DEFAULT:
        assert all(member.noise for member in service.admin.get_collection("c").members)
        for site in (
            ("local", "south", "westmost") if (release / "study").exists() else ("local", "south")
        ):
            service.admin.set_member("c", site, noise=None)  # as the changelog says
    # The noisy count comes last, since it may spend allowance, which other answers show.
    for path in sorted(release.glob("*.json"), key=lambda path: path.name == "noisy.json"):
        if path.name == "noisy.json" and release.name in WITH_THE_FIRST_TEST:
            assert_is_asked_anew(service.admin, query, json.loads(path.read_bytes()))
            continue
        if path.name == "query.json" and release.name in WITH_THE_FIRST_TEST:
            assert_has_the_same_entries(service.admin, query, json.loads(path.read_bytes()))
            continue
        now, then = QUESTIONS[path.name](service.admin, query), json.loads(path.read_bytes())
        if path.name == "outliers.json":  # those that look failed come first
            by_id = {entry.id: entry for entry in service.admin.outliers("c", limit=30).entries}
            now.entries = [by_id[entry["id"]] for entry in then["entries"]]
        assert_still_holds(now, then)
    assert service.admin.add_entries("c", entries("new", [0])).created == 1


def test_its_database_opens(release, start_service, tmp_path):
    shutil.copy(release / "service.sqlite", tmp_path / "db")
    assert_answers_as_it_did(start_service(f"sqlite:///{tmp_path}/db"), release)


@pytest.mark.parametrize(
    ("command", "file"), [("restore", "backup.jsonl"), ("import", "export.jsonl")]
)
def test_its_backup_and_export_load(release, cli, start_service, database_url, command, file):
    cli(command, release / file, "--keep-access", "--database", database_url)
    assert_answers_as_it_did(start_service(database_url), release)


def test_its_backup_is_whole_once_it_is_confirmed(release, cli, start_service, database_url):
    listing = cli("restore", release / "backup.jsonl", "--database", database_url).out
    service = start_service(database_url)
    for step in re.findall(r"nethash ((?:members|keys) .*)  #", listing):
        cli(*step.split(), "--url", service.url, "--key", ADMIN_KEY)
    assert_answers_as_it_did(service, release)


def test_its_hash_file_reads_whole(release):
    lines = (release / "hashes.jsonl").read_bytes().splitlines()
    for entry, line in zip(nethash.read_entries(release / "hashes.jsonl"), lines, strict=True):
        assert_still_holds(entry if b'"name"' in line else entry.hash, json.loads(line))


def test_a_site_can_read_who_issued_its_key(release, cli, start_service, database_url):
    cli("restore", release / "backup.jsonl", "--database", database_url)
    service = start_service(database_url)
    north = service.client(service.admin.create_key("north", "contributor").key)
    issued = north.read_audit(action="create-key").events
    assert [event.details["site"] for event in issued] == ["north", "north"]


def test_its_study_summary_and_sites_record_still_work(release, tmp_path):
    if not (folder := release / "study").exists():
        assert release.name in ("0.1.0", "0.2.0")  # which had no studies
        return
    study = nethash.read_study(folder / "study.json").study
    combined = nethash.combine_summaries(study, [read_summary(folder / "summary.json")])
    then = json.loads((release / "study.json").read_bytes())
    assert_still_holds(combined, {name: then[name] for name in ("pvalue", "features", "summaries")})

    record = shutil.copytree(folder / "record", tmp_path / "record")
    all_but_one = nethash.read_entries(folder / "hashes.jsonl")[1:]
    with pytest.raises(nethash.DisclosureError, match="differ"):
        summary_of(study_of("second"), all_but_one, "westmost", record=record)


def test_its_cards_peers_and_cases_still_hold(release, cli, start_service, database_url):
    if not (folder := release / "peers").exists():
        assert release.name in ("0.1.0", "0.2.0", "0.3.0")  # which had no peers
        return
    cli("restore", "--keep-access", release / "backup.jsonl", "--database", database_url)
    admin = start_service(database_url).admin
    for file, ask in ABOUT_PEERS.items():
        then = json.loads((folder / file).read_bytes())
        for peer in then.get("peers", ()) if release.name == "0.4.0" else ():
            assert (peer["give"], peer.pop("guarantee")) == ("cases", None)
            peer["give"] = "counts"  # until an admin chooses again
        assert_still_holds(ask(admin), then)
    assert len(admin.list_cases().cases) == 3
    cards = sorted((folder / "cards").iterdir())
    assert [read_card(path).fingerprint for path in cards] == [path.stem for path in cards]
