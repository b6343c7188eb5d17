import http.server
import threading
import time

import pytest

import nethash
from nethash.support import home
from tests.support.networks import entries


@pytest.fixture
def scripted(monkeypatch):
    """A server that gives these statuses in turn; 0 hangs up without an answer."""
    statuses, waits = [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            if status := statuses.pop(0):
                self.send_response_only(status)
                self.send_header("Retry-After", "3")
                self.end_headers()
                self.wfile.write(b'{"created": 1, "unchanged": 0, "replaced": 0, "entries": []}')

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(time, "sleep", waits.append)
        with nethash.Client(f"http://127.0.0.1:{server.server_port}", "key") as client:
            yield client, statuses, waits
        server.shutdown()


def test_what_is_safe_to_repeat_is_retried(scripted):
    client, statuses, waits = scripted
    statuses += [503, 0, 429, 201]
    assert client.add_entries("c", entries("e", [0])).created == 1
    assert (statuses, waits[0], waits[2]) == ([], 3, 3)


@pytest.mark.parametrize("status", [0, 503])
def test_what_may_have_happened_is_not_sent_twice(scripted, status):
    client, statuses, _ = scripted
    statuses += [429, status, 201]
    with pytest.raises(nethash.UnavailableError):
        client.create_key("site", "reader")
    assert statuses == [201]


def test_plain_http_to_another_machine_must_be_asked_for(cli, monkeypatch):
    monkeypatch.setattr("httpx.Client.send", lambda *_, **__: pytest.fail("a request was sent"))
    url = "http://hashes.example"
    for key in ("key", None):
        with pytest.raises(nethash.InputError, match=r"hashes\.example unencrypted.*allow_http"):
            nethash.Client(url, key)
    for command in (["join", f"nhi_a@{url}"], ["login", "--url", url], ["whoami", "--url", url]):
        assert "NETHASH_ALLOW_HTTP=1" in cli(*command, status=1).err
    nethash.Client(url, "key", allow_http=True).close()
    with monkeypatch.context() as told:
        told.setenv("NETHASH_ALLOW_HTTP", "1")
        nethash.Client(url, "key").close()
    for url in ("https://hashes.example", "http://localhost:1", "http://[::1]:1"):
        nethash.Client(url, "key").close()


@pytest.mark.parametrize("is_from_0_2", [False, True])
def test_the_local_key_goes_only_to_its_own_server(is_from_0_2):
    home.remember_server("http://127.0.0.1:8123", home.admin_key_file("abc"))
    if is_from_0_2:
        next(home.home().glob("server-*8123")).write_text("abc")
    home.admin_key_file("abc").write_text("secret\n")
    assert home.local_key("http://localhost:8123") == "secret"
    assert home.local_key("http://127.0.0.1:8124") is home.local_key("https://x.example") is None


def test_a_name_cannot_address_another_route(scripted):
    with pytest.raises(nethash.InputError, match="not the name"):
        scripted[0].delete_collection("../sites/north/entries")


def test_an_empty_list_is_not_taken_for_the_default(scripted, tmp_path):
    client = scripted[0]
    for listing in (client.list_entries, client.count_entries, client.get_points):
        with pytest.raises(nethash.InputError, match="empty list of sites"):
            listing("c", sites=[])
    with pytest.raises(nethash.InputError, match="empty list of sites"):
        client.download_entries("c", tmp_path / "all.jsonl", sites=())
    with pytest.raises(nethash.InputError, match="empty list of covariates"):
        client.nearest_network("c", b"", covariates=[])
