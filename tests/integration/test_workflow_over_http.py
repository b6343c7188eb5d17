"""What someone with only curl can do: ask about a raw network, and get whole tables."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import nethash
from nethash.api.parameters import csv_headers
from nethash.entries import tally
from nethash.support.models import Note
from tests.support.networks import as_csv, codes, entries, hashed
from tests.support.subjects import subjects
from tests.support.writers import zipped

C = "/v1/collections/c"
NETWORK = nethash.simulate("SmoothGraphon-1", 100, seed=3)
FILE = as_csv(NETWORK)
STORED = entries("a", range(12), lab="x") + entries("b", range(12, 20), year=2020, lab="y")


@pytest.fixture
def served(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db", max_upload_bytes=200_000)
    service.admin.create_collection("c")
    service.admin.add_entries("c", STORED)
    return service


def tables(service, method, path, **body):
    """Follows the cursor. Returns each page's rows, and the first page's headers."""
    pages, cursor = [], {}
    while True:
        options = {"params": body | cursor} if method == "GET" else {"json": body | cursor}
        response = service.http(method, f"{C}/{path}.csv", **options)
        assert response.is_success, response.text
        pages.append((response.headers, [*csv.reader(response.text.splitlines())]))
        if "X-Next-Cursor" not in response.headers:
            return [rows for _, rows in pages], pages[0][0]
        cursor = {"cursor": response.headers["X-Next-Cursor"]}


def test_a_raw_network_gets_its_hashs_answer_and_is_not_stored(served):
    client, filter = served.admin, {"lab": ["x", "y"], "year": {"gte": 2000}}
    cases = {
        "nearest": {"by": "lab", "limit": 4},
        "query": {"filter": filter, "order": "similarity", "motifs": ["vshape", "triangle"]},
        "screen": {"fdr": 0.2, "sites": ["local"], "smoothing": 0.1, "seed": 3, "limit": 2},
    }
    for question, options in cases.items():
        raw = getattr(client, f"{question}_network")("c", FILE, **options)
        assert raw == getattr(client, question)("c", hashed(3), **options)
    first = client.nearest_network("c", FILE, limit=1)
    second = client.nearest_network("c", FILE, limit=1, cursor=first.next_cursor)
    assert first.nearest[0].name == "a3" != second.nearest[0].name
    assert client.get_collection("c").entries == len(STORED)


def test_a_raw_network_is_read_and_limited_as_an_upload_is(served, tmp_path):
    edges = "".join(f"{a} {b}\n" for a, b in np.argwhere(np.triu(NETWORK)))
    response = served.http(
        "POST", f"{C}/nearest/network?format=csv&format=edgelist&nodes=100&limit=1", content=edges
    )
    assert response.text.splitlines()[1].split(",")[1] == '"a3"'
    numbered = as_csv([range(100), *NETWORK])
    assert "numeric-header" in codes(served.admin.query_network("c", numbered).warnings)

    def reason(address, content=FILE):
        return served.http("POST", f"{C}/{address}", content=content).json().get("reason")

    np.save(stack := tmp_path / "stack.npy", np.array([NETWORK] * 2, np.uint8))
    assert reason("query/network", stack.read_bytes()) == "several-networks"
    assert reason("query/network?pool=true", stack.read_bytes()) is None
    assert reason("query/network", FILE * 20) == "max_upload_bytes"
    assert reason("query/network?limit=20000") == "max_page"
    for wrong in ("alpha=2", "entry=1", "limit=1&limit=2", "filter={", "format=npy&format=mat"):
        assert reason(f"query/network?{wrong}") == "bad-field", wrong
    served.admin.update_collection("c", accept_networks=False)
    assert reason("screen/network") == "raw-networks-refused"


@pytest.mark.parametrize("question", ["nearest", "query", "screen"])
def test_a_searchs_pages_share_their_columns_and_say_how_many_there_are(served, question):
    served.join("west", "c", noise=None).add_entries("c", entries("w", range(30, 42), secret=1))
    pages, headers = tables(served, "POST", question, entry="a0", limit=3)
    (header,) = {tuple(rows[0]) for rows in pages}
    rows = [dict(zip(header, row, strict=True)) for rows in pages for row in rows[1:]]
    assert len({row["id"] for row in rows if row["id"]}) == int(headers["X-Total-Count"]) > 12
    assert [name for name in header if "metadata" in name] == ["metadata.lab", "metadata.year"]
    assert [row["site"] for row in rows if not row["id"]] == ["west"] * (question != "nearest")
    assert "this network" in json.loads(headers["X-Summary"])


@pytest.mark.parametrize("most_cells", [1, 10**6])
def test_the_entries_pages_share_their_columns_with_times_and_features(
    served, monkeypatch, most_cells
):
    monkeypatch.setattr(tally, "MOST_CELLS_UNFOLDED", most_cells)
    served.admin.add_entries("c", subjects("s", [1], note="rare"))
    pages, headers = tables(served, "GET", "entries", limit=5)
    (header,) = {tuple(rows[0]) for rows in pages}
    last = dict(zip(header, pages[-1][-1], strict=True))
    stored = served.admin.get_entry("c", "s1")
    assert (headers["X-Total-Count"], len(pages)) == ("21", 5)
    assert float(last["feature.A:B"]) == pytest.approx(stored.hash.profile.blocks[1])
    assert last["created"] == stored.created.isoformat()
    assert (last.get("metadata.note") or json.loads(last["other_metadata"])["note"]) == "rare"
    assert ("other_metadata" in header) is (most_cells == 1)


def test_a_mistyped_filter_is_said_in_a_header(served):
    for method, path, body in (
        ("POST", "query", {"entry": "a0", "filter": {"l\u00e4b\r\nX: y": "x"}}),
        ("GET", "entries", {"filter": '{"Lab": "x"}'}),
        ("GET", "counts", {"filter": '{"Lab": "x"}'}),
    ):
        _, headers = tables(served, method, path, **body)
        (warning,) = json.loads(headers["X-Warnings"])
        assert (warning["code"], "X" in headers) == ("unknown-field", False)
    assert json.loads(tables(served, "GET", "entries")[1]["X-Warnings"]) == []


def test_long_warnings_keep_their_codes_and_fit_a_proxys_buffer():
    answer = nethash.LocalCollection(STORED).query(entry=1)
    answer.summary = "\U0001f600" * 999
    answer.warnings = [Note(code=f"code-{k}", message="\u00e4\x7f" * 500) for k in range(25)]
    headers = csv_headers(answer)
    assert [w["code"] for w in json.loads(headers["X-Warnings"])] == [
        f"code-{k}" for k in range(25)
    ]
    assert len(str(headers).replace("\\\\", "\\")) < 3400
    assert all(value.isascii() and value.isprintable() for value in headers.values())


def test_an_uploaded_data_set_keeps_its_labels_where_the_collection_takes_them(service):
    folder = Path(__file__).parents[1] / "inputs" / "public-kinds" / "TOY"
    content = zipped({path.name: path.read_bytes() for path in folder.iterdir()})
    for name, fields, right in (
        ("any", None, [1, -1, 1, -1]),
        ("strict", {"age": {"type": "number"}}, [None] * 4),
    ):
        service.admin.create_collection(name, fields=fields)
        service.http("POST", f"/v1/collections/{name}/networks?name=toy", content=content)
        assert [e.metadata.get("label") for e in service.admin.list_entries(name).entries] == right


def test_the_suffix_of_an_uploads_name_decides_its_format(service):
    service.admin.create_collection("c")
    ring = "".join(f"n{k} 7 n{(k + 1) % 12}\n" for k in range(12)).encode()
    service.http("POST", "/v1/collections/c/networks?name=b.sif", content=ring)
    assert [entry.hash.nodes for entry in service.admin.list_entries("c").entries] == [12]


def test_an_upload_that_declares_too_much_is_refused(service):
    service.admin.create_collection("c")
    raw = {"edge": b"", "num-edge-list": b"0\n" * 10_000, "num-node-list": b"5000000\n" * 10_000}
    ogb = zipped({f"raw/{name}.csv": content for name, content in raw.items()})
    for content in (ogb, b":~~??N~~~\n"):
        reply = service.http("POST", "/v1/collections/c/networks?name=x", content=content)
        assert "have no edge" in reply.text
