"""A CSV has every row, and a loop meets every entry once, whatever it does to them."""

import io
import warnings
from typing import get_args
from urllib.parse import urljoin

import httpx
import pandas
import pytest

import nethash
from nethash.catalog import browsing
from nethash.support.choices import EntryOrder
from tests.support.networks import hashed

C = "/v1/collections/c"
NAMES = ["pear", "Apple", "fig", "FIG", "élan", "quince", "脳", "kiwi", "date"]


def named(names):
    return [
        nethash.Entry(name=name, hash=hashed(k % 4), metadata={f"f{k // 5}": k})
        for k, name in enumerate(names)
    ]


@pytest.fixture
def service(start_service, database_url):
    service = start_service(database_url, max_page=4)
    service.admin.create_collection("c")
    service.admin.add_entries("c", named(NAMES))
    return service


def frame(response):
    return pandas.read_csv(io.StringIO(response.text))


def rename(prefix):
    return lambda client, entry, _: client.update_entry("c", entry.id, name=prefix + entry.name)


def replace(client, entry, _):
    client.add_entries("c", [{"name": entry.name, "hash": hashed(entry.id + 9)}], replace=True)


def disturb(client, entry, waiting):
    """Moves this entry and one that is still to come, and deletes another."""
    client.update_entry("c", entry.id, name=f"龠{entry.name}")
    if len(waiting) > 5:
        client.update_entry("c", waiting[-2], name=f"0-{waiting[-2]}")
        client.delete_entry("c", waiting.pop())


LOOPS = {
    "edit": lambda client, entry, _: client.update_entry("c", entry.id, metadata={"seen": True}),
    "delete": lambda client, entry, _: client.delete_entry("c", entry.id),
    "to the end": rename("龠"),
    "to the start": rename("0"),
    "replace": replace,
    "disturb": disturb,
}


@pytest.mark.parametrize("sort", get_args(EntryOrder))
def test_a_loop_meets_each_entry_once(start_service, tmp_path, sort):
    client = start_service(f"sqlite:///{tmp_path}/db").admin
    for name, act in LOOPS.items():
        client.create_collection("c")
        client.add_entries("c", named(NAMES))
        waiting = [entry.id for entry in client.list_entries("c", sort=sort).entries]
        with warnings.catch_warnings(action="ignore" if act is disturb else "error"):
            for entry in client.iter_entries("c", sort=sort, limit=3):
                assert entry.id == waiting[0] or act is disturb, name
                waiting.remove(entry.id)
                act(client, entry, waiting)
        assert not waiting, name
        client.withdraw("local")
        client.delete_collection("c")


@pytest.mark.storage
def test_no_warning_is_dropped(service):
    client = service.admin
    with pytest.warns(UserWarning, match="unknown-field"):
        assert not list(client.iter_entries("c", filter={"absent": 1}))
    loop = client.iter_entries("c", sort="-updated", limit=2)
    met = [next(loop).id]
    client.update_entry("c", 5, metadata={"x": 1})
    with pytest.warns(UserWarning, match="pages-shifted"):
        met += [entry.id for entry in loop]
    assert met == [1, 2, 3, 4, 6, 7, 8, 9, 5]


def test_a_cursor_shows_nothing_of_hidden_entries(service):
    def cursors():
        pages = (service.admin.list_entries("c", sort=s, limit=2) for s in get_args(EntryOrder))
        return [page.next_cursor for page in pages]

    before = cursors()
    service.join("south", "c").add_entries("c", named(["aa", "zz", "龠"]))
    assert cursors() == before
    for broken in before[2][:-9], "WyJ4Il0", "12":
        with pytest.raises(nethash.InputError, match="another order"):
            service.admin.list_entries("c", sort="name", cursor=broken)


@pytest.mark.storage
def test_a_csv_without_a_limit_has_every_row(service, cli):
    for sort in "id", "-name":
        response = service.http("GET", f"{C}/entries.csv?sort={sort}")
        listed = service.admin.iter_entries("c", sort=sort)
        assert [*frame(response)["name"]] == [entry.name for entry in listed]
        assert frame(response).filter(like="metadata.").sum().sum() == sum(range(9))
        assert not {"link", "x-next-cursor"} & response.headers.keys()
    for question in "nearest", "query", "screen":
        body = {"hash": hashed(0).model_dump()}
        response = service.http("POST", f"{C}/{question}.csv", json=body)
        assert frame(response)["id"].nunique() == int(response.headers["X-Total-Count"]) > 4
        assert frame(response)["id"].is_unique
        assert (
            len(frame(service.http("POST", f"{C}/{question}.csv", json=body | {"limit": 2}))) == 2
        )
    events = [*frame(service.http("GET", "/v1/audit.csv"))["id"]]
    assert events == sorted({*events}, reverse=True)
    assert not service.admin.read_audit(cursor=str(events[-1])).events
    assert len(events) > 8
    where = "--url", service.url, "--key", service.admin.create_key("local", "admin").key, "--csv"
    assert len(cli("entries", "list", "c", *where).out.splitlines()) == 1 + len(NAMES)
    assert len(cli("audit", *where).out.splitlines()) > len(events)


def test_each_page_of_a_csv_is_on_the_record_and_a_doubtful_one_is_cut_off(service, monkeypatch):
    north, list_entries = service.join("north", "c", "records"), browsing.list_entries
    service.admin.set_member("c", "local", "records")
    service.http("GET", f"{C}/entries.csv", north.key)
    read = [event.details["ids"] for event in north.read_audit(action="read").events]
    assert read == [[[9, 9]], [[5, 8]], [[1, 4]]]

    def then_changed(*arguments, **options):
        page = list_entries(*arguments, **options)
        service.admin.update_entry("c", 9, metadata={"x": 1})
        return page

    monkeypatch.setattr(browsing, "list_entries", then_changed)
    with pytest.raises(httpx.RemoteProtocolError):
        service.http("GET", f"{C}/entries.csv?sort=-updated")


@pytest.mark.parametrize("path", ["entries?", "entries.csv?", "entries?format=csv&"])
def test_link_leads_to_the_next_page(service, path):
    url, names = f"{service.url}{C}/{path}limit=2&sort=name", []
    while url:
        response = service.http("GET", url)
        page = frame(response) if "csv" in path else pandas.DataFrame(response.json()["entries"])
        names += [*page["name"]]
        url = response.links and urljoin(url, response.links["next"]["url"])
    assert names == sorted(NAMES, key=str.casefold)


def test_an_empty_table_has_its_own_columns(service):
    def header(path):
        return [*frame(service.http("GET", path))]

    counts = f"{C}/counts.csv?by=@site&by=f0&filter=%7B%22f0%22:1%7D"
    assert header(f"{counts}&min_nodes=9999") == header(counts) == ["site", "metadata.f0", "count"]
    assert header("/v1/audit.csv?key_id=999") == header("/v1/audit.csv")
    assert "reference" in header("/v1/cases.csv")
    without_studies = header(f"{C}/studies.csv")
    service.admin.create_study("c", "s", "x", outcome="age")
    assert header(f"{C}/studies.csv") == without_studies


def test_the_printed_list_is_narrow(service, cli):
    service.admin.update_entry("c", 1, metadata={f"field{k}": k for k in range(50)})
    where = "--url", service.url, "--key", service.admin.create_key("local", "reader").key
    lines = cli("entries", "list", "c", *where).out.splitlines()
    assert lines[0].split() == ["id", "name", "site", "nodes", "density", "metadata"]
    assert max(map(len, lines)) < 100
