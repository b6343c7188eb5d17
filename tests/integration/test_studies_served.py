"""A study's life on a service: who may respond, what is kept, and what is logged."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import nethash
from nethash import ConflictError, DisclosureError, ForbiddenError, InputError, NotFoundError
from tests.support.released import RELEASES
from tests.support.studies import COHORTS, hospital, summary_of
from tests.support.subjects import changed


@pytest.fixture
def sites(service):
    """North stores its entries and is closed. South and west store nothing."""
    service.admin.create_collection("c")
    north, south, west = (service.join(site, "c") for site in ("north", "south", "west"))
    north.add_entries("c", hospital(1))
    south.create_study("c", "s", "To compare.", *COHORTS, covariates=["age"])
    return north, south, west


def approve(client, study="s", collection="c"):
    summary = client.preview_summary(collection, study, client.whoami().site).summary
    return client.approve_summary(collection, study, summary)


def send(client, number, study="s"):
    asked = client.get_study("c", study).study
    return client.put_summary("c", study, summary_of(asked, hospital(number), client.whoami().site))


def states(progress):
    return {each.site: (each.state, each.reason) for each in progress.sites}


@pytest.mark.storage
def test_sites_answer_decline_and_withdraw(service, sites):
    north, south, west = sites
    assert west.get_collection("c").waiting_studies == ["s"]
    assert west.get_study("c", "s").pvalue is None
    approve(north)
    send(south, 2)
    assert "It waits for west." in north.get_study("c", "s").summary
    west.decline_study("c", "s", "west", "No consent.")
    assert west.get_collection("c").waiting_studies == []

    result = west.get_study("c", "s")
    own = [summary_of(result.study, hospital(k), site) for k, site in ((1, "north"), (2, "south"))]
    assert result.pvalue == pytest.approx(nethash.combine_summaries(result.study, own).pvalue)
    assert "2 of 3 sites have answered, and 1 declined." in result.summary
    assert states(result)["west"] == ("declined", "No consent.")
    assert states(west.list_studies("c")[0]) == states(result)
    table = service.http("GET", "/v1/collections/c/studies/s?format=csv").text
    assert table == nethash.to_csv(result)

    south.withdraw_summary("c", "s", "south")
    assert north.get_study("c", "s").answered == 1
    south.close_study("c", "s")
    with pytest.raises(ConflictError, match="is closed"):
        send(south, 2)
    assert north.withdraw("north").summaries == 1
    assert north.get_study("c", "s").summaries == []

    events = [(e.site, e.action) for e in reversed(west.read_audit(collection="c").events)]
    assert [event for event in events if event[1].endswith(("-study", "-summary"))] == [
        ("south", "create-study"),
        ("north", "answer-study"),
        ("south", "answer-study"),
        ("west", "decline-study"),
        ("west", "read-study"),
        ("south", "withdraw-summary"),
        ("south", "close-study"),
        ("north", "withdraw-summary"),
    ]
    assert north.read_audit(action="preview-summary").events
    assert "patient" not in service.admin.read_audit().model_dump_json()


@pytest.mark.storage
def test_a_closed_study_keeps_the_sites_that_it_had(service, sites):
    north, south, west = sites
    approve(north)
    south.close_study("c", "s")
    closed = north.get_study("c", "s")
    service.join("east", "c")
    west.remove_member("c", "west")
    later = north.get_study("c", "s")
    assert (later.summary, states(later)) == (closed.summary, states(closed))
    assert [*states(north.list_studies("c")[0])] == ["north", "south", "west"]


def test_a_study_closed_by_an_earlier_release_takes_no_later_site(start_service, tmp_path):
    shutil.copy(RELEASES / "0.4.0/service.sqlite", path := tmp_path / "db")
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE studies SET closed = created")
    admin = (service := start_service(f"sqlite:///{path}")).admin
    before = admin.list_studies("c")[0]
    service.join("late", "c")
    assert admin.list_studies("c")[0].sites == before.sites
    assert before.sites_that_are("waiting")


def test_not_even_an_admin_responds_for_a_site(service, sites):
    north, admin = sites[0], service.admin
    summary = north.preview_summary("c", "s", "north").summary
    for act in (
        lambda: admin.preview_summary("c", "s", "north"),
        lambda: admin.approve_summary("c", "s", summary),
        lambda: admin.put_summary("c", "s", summary),
        lambda: admin.decline_study("c", "s", "north", "x"),
    ):
        with pytest.raises(ForbiddenError, match="Only north can respond"):
            act()
    as_south = "/v1/collections/c/studies/s/summaries/south"
    refusal = service.http("PUT", as_south, sites[1].key, json=summary.model_dump())
    assert "summary of north" in refusal.json()["detail"]
    north.approve_summary("c", "s", summary)
    admin.withdraw_summary("c", "s", "north")
    assert admin.get_study("c", "s").answered == 0


def test_only_what_was_seen_is_approved(sites):
    north = sites[0]
    seen = north.preview_summary("c", "s", "north").summary
    north.add_entries("c", [changed(hospital(1)[0], age=70)], replace=True)
    with pytest.raises(ConflictError, match="Preview it again"):
        north.approve_summary("c", "s", seen)
    assert approve(north).state_of("north") == "answered"


def test_stored_entries_are_held_to_the_same_rules(service, sites):
    north, south, _ = sites
    approve(north)
    north.withdraw("north")  # which must not make the service forget whom that covered
    service.admin.create_collection("d")
    service.admin.set_member("d", "north")
    north.add_entries("d", hospital(1, 11, 12))
    north.create_study("d", "again", "To compare.", *COHORTS)
    with pytest.raises(
        DisclosureError, match="only a few people from one that was given for the study s"
    ):
        north.preview_summary("d", "again", "north")

    south.add_entries("c", hospital(2, 9, 30))
    with pytest.raises(DisclosureError, match="needs 10 in each"):
        south.preview_summary("c", "s", "south")
    send(south, 3)
    south.add_entries("c", hospital(2, 10, 30))
    assert "answered-elsewhere" in str(south.preview_summary("c", "s", "south").warnings)


@pytest.mark.storage
def test_two_approvals_at_once_cannot_both_pass(sites):
    north = sites[0]
    north.create_study("c", "t", "Without one.", *COHORTS, filter={"age": {"ne": 23}})
    summaries = {name: north.preview_summary("c", name, "north").summary for name in "st"}
    assert summaries["s"].people != summaries["t"].people
    with ThreadPoolExecutor() as pool:
        tries = [pool.submit(north.approve_summary, "c", *item) for item in summaries.items()]
    assert {type(each.exception()) for each in tries} in (
        {type(None), DisclosureError},
        {type(None), ConflictError},  # if the other would now leave someone out
    )


def test_a_study_is_checked_and_never_changes(service, sites):
    north, south, _ = sites
    with pytest.raises(ConflictError, match="never changes"):
        north.create_study("c", "s", "Another.", outcome="age")
    with pytest.raises(InputError, match="east is not a member"):
        north.create_study("c", "t", "x", outcome="age", sites=["east"])
    with pytest.raises(NotFoundError, match="It has: s"):
        north.get_study("c", "t")
    only = north.create_study("c", "t", "x", outcome="age", sites=["south"])
    assert states(only) == {"south": ("waiting", None)}
    with pytest.raises(ForbiddenError, match="north is not asked"):
        approve(north, "t")
    with pytest.raises(InputError, match="another study"):
        south.put_summary("c", "s", summary_of(only.study, hospital(2), "south"))
    service.admin.update_collection("c", fields={"age": {"type": "number"}})
    with pytest.raises(InputError, match="aeg is not a declared field"):
        north.create_study("c", "u", "x", outcome="aeg")


def test_a_summary_is_not_lost_with_its_member_or_collection(service, sites):
    north, south, _ = sites
    send(south, 2)
    north.withdraw("north")
    with pytest.raises(ConflictError, match="still has summaries"):
        south.remove_member("c", "south")
    with pytest.raises(ConflictError, match="summaries of south"):
        service.admin.delete_collection("c")
    south.withdraw("south")
    south.remove_member("c", "south")
    assert states(north.get_study("c", "s")).keys() == {"north", "west"}
    service.admin.delete_collection("c")


@pytest.mark.parametrize(
    "commands", [("backup --unencrypted", "restore"), ("export c --unencrypted", "import")]
)
@pytest.mark.storage
def test_studies_move_with_a_backup_and_an_export(
    service, sites, commands, cli, start_service, tmp_path
):
    north, south, west = sites
    approve(north)
    send(south, 2)
    west.decline_study("c", "s", "west", "No consent.")
    south.create_study("c", "over", "To compare.", *COHORTS)
    south.close_study("c", "over")
    service.join("late", "c")
    service.admin.update_collection("c", reciprocal=True)
    file, new = tmp_path / "copy.jsonl", f"sqlite:///{tmp_path}/new.db"
    cli(*commands[0].split(), "-o", file, "--database", service.database_url)
    cli(commands[1], "--keep-access", file, "--database", new)
    moved = start_service(new)
    assert moved.admin.get_study("c", "s") == service.admin.get_study("c", "s")
    assert [*states(moved.admin.get_study("c", "over"))] == ["north", "south", "west"]
    assert moved.admin.get_collection("c").reciprocal
    north = moved.client(moved.admin.create_key("north", "contributor").key)
    north.add_entries("c", hospital(1, 13, 12))
    assert north.preview_summary("c", "s", "north").summary.left_out == (1, 9)


@pytest.mark.storage
def test_a_service_of_the_last_release_takes_studies(cli, start_service, database_url):
    cli("restore", "--keep-access", RELEASES / "0.2.0" / "backup.jsonl", "--database", database_url)
    service = start_service(database_url)
    assert not service.admin.get_collection("c").reciprocal
    east = service.client(service.admin.join(service.admin.invite("c", "east").token).key)
    east.create_study("c", "s", "To compare.", *COHORTS)
    send(east, 1)
    assert east.get_study("c", "s").pvalue < 0.001
