"""The client among proxies and certificates. Every party is a server on loopback."""

import http.server
import importlib.util
import json
import os
import select
import shutil
import socket
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack, suppress

import httpx
import numpy as np
import pytest

import nethash
from nethash.client import connection
from tests.support.servers import ADMIN_KEY


class Handler(http.server.BaseHTTPRequestHandler):
    """A service or a proxy, which gives its `answers` in turn and then 200."""

    timeout = 1

    def do_POST(self):
        self.rfile.read(int(self.headers.get("content-length", 0)))
        self.answer()

    def do_CONNECT(self):
        if self.answer() == 200:
            port = int(self.path.rpartition(":")[2])
            with socket.create_connection(("127.0.0.1", port)) as target:
                relay(self.connection, target)

    def answer(self):
        self.server.seen.append(f"{self.command} {self.path}")
        status, headers = self.server.answers.pop(0) if self.server.answers else (200, {})
        self.send_response_only(status)
        for header in (headers | {"Content-Length": "0"}).items():
            self.send_header(*header)
        self.end_headers()
        return status

    def log_message(self, *_):
        pass


def relay(a, b):
    with suppress(OSError):
        while data := (ready := select.select([a, b], [], [])[0][0]).recv(65536):
            (b if ready is a else a).sendall(data)


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """Also clears this machine's own proxies and authorities."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)
    waited = []
    clock = type("Clock", (), {"sleep": waited.append, "time": time.time})
    monkeypatch.setattr("nethash.client.transport.time", clock)
    return waited


@pytest.fixture
def remote(monkeypatch):
    """Lets loopback stand for another machine."""
    monkeypatch.setattr(connection, "is_loopback", lambda _: False)


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(*answers, certificate=None, handler=Handler):
            server = stack.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
            server.answers, server.seen = list(answers), []
            server.place = f"127.0.0.1:{server.server_port}"
            server.url = f"{'https' if certificate else 'http'}://{server.place}"
            if certificate:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(certificate, certificate.with_name("key"))
                server.socket = context.wrap_socket(server.socket, server_side=True)
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start


def post(url, **query):
    statuses = []
    with nethash.Client(url, timeout=30) as client:
        client._http.event_hooks["response"] = [lambda answer: statuses.append(answer.status_code)]
        client._send("POST", "/x", b"x", **query)
    return statuses[-1]


AUTHORITY = """
[ca]
default_ca = ours
[ours]
database = issued
new_certs_dir = .
rand_serial = yes
unique_subject = no
default_md = sha256
policy = any
[any]
commonName = supplied
[req]
distinguished_name = any
[authority]
basicConstraints = critical, CA:true
keyUsage = keyCertSign
subjectKeyIdentifier = hash
[without_usage]
basicConstraints = critical, CA:true
subjectKeyIdentifier = hash
[here]
subjectAltName = IP:127.0.0.1
authorityKeyIdentifier = keyid
[elsewhere]
subjectAltName = DNS:other.example
authorityKeyIdentifier = keyid
"""


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl on the path")
    folder = tmp_path_factory.mktemp("certificates")
    (folder / "config").write_text(AUTHORITY)
    (folder / "issued").touch()
    (folder / "trusted").mkdir()
    new = "req -config config -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    sign = "ca -config config -batch -notext -cert trusted/ca.pem -keyfile ca.key -in request"
    for command in (
        f"{new} -x509 -extensions authority -subj /CN=ca -keyout ca.key -out trusted/ca.pem",
        "req -config config -x509 -extensions without_usage -subj /CN=ca -key ca.key -out lax.pem",
        f"{new} -subj /CN=service -keyout key -out request",
        f"{sign} -extensions here -days 2 -out good",
        f"{sign} -extensions elsewhere -days 2 -out misnamed",
        f"{sign} -extensions here -startdate 200101000000Z -enddate 200102000000Z -out expired",
        "rehash trusted",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def trusting(issued, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(issued / "trusted/ca.pem"))


def test_an_unknown_authority_is_named_until_it_is_trusted(serve, issued, waits, monkeypatch):
    url = serve(certificate=issued / "good").url
    with pytest.raises(nethash.UnavailableError, match=r"not trusted.*system's trust store"):
        post(url)
    assert waits == []
    monkeypatch.setenv("SSL_CERT_DIR", str(issued / "trusted"))
    assert post(url) == 200


def test_an_authority_without_key_usage_is_blamed_itself(serve, issued, monkeypatch):
    def as_in_python_3_13(create=ssl.create_default_context, **trusted):
        context = create(**trusted)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    url = serve(certificate=issued / "good").url
    monkeypatch.setenv("SSL_CERT_FILE", str(issued / "lax.pem"))
    with pytest.raises(nethash.UnavailableError, match=r"authority whose own .* keyCertSign"):
        post(url)
    monkeypatch.setenv("SSL_CERT_FILE", str(issued / "trusted/ca.pem"))  # the same name and key
    assert post(url) == 200


def test_a_redirect_is_not_followed(serve):
    elsewhere = serve()
    with pytest.raises(nethash.NethashError, match="307"):
        post(serve((307, {"Location": elsewhere.url})).url)
    assert elsewhere.seen == []


def test_the_systems_store_counts_unless_a_variable_replaces_it(serve, issued, monkeypatch):
    def system_store(context):  # OpenSSL's own is at a path that a test must not write
        context.load_verify_locations(issued / "trusted/ca.pem")

    monkeypatch.setattr(ssl.SSLContext, "set_default_verify_paths", system_store)
    url = serve(certificate=issued / "good").url
    assert post(url) == 200
    monkeypatch.setenv("SSL_CERT_FILE", str(issued / "misnamed"))
    with pytest.raises(nethash.UnavailableError, match="Only those in SSL_CERT_FILE"):
        post(url)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("misnamed", "another host name"), ("expired", "has expired"), (None, "does not speak TLS")],
)
def test_a_failed_handshake_gets_its_own_advice_at_once(
    serve, issued, trusting, waits, name, advice
):
    server = serve(certificate=name and issued / name)
    with pytest.raises(nethash.UnavailableError, match=advice):
        post(f"https://{server.place}")
    assert waits == []


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "SSL_CERT_DIR"])
@pytest.mark.parametrize("name", ["missing", "config"])
def test_a_bad_trust_variable_matters_only_to_https(serve, issued, monkeypatch, variable, name):
    monkeypatch.setenv(variable, str(issued / name))
    server = serve()
    assert post(server.url) == 200
    with pytest.raises(nethash.InputError, match=f"{variable} is .*unset it"):
        post(f"https://{server.place}")


@pytest.mark.parametrize("secure_proxy", [False, True])
def test_requests_go_through_the_proxy(serve, issued, trusting, remote, monkeypatch, secure_proxy):
    plain, secure = serve(), serve(certificate=issued / "good")
    proxy = serve(certificate=issued / "good" if secure_proxy else None)
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    monkeypatch.setenv("https_proxy", proxy.url)
    monkeypatch.setenv("ALL_PROXY", f"socks4://{proxy.place}")
    monkeypatch.setenv("NO_PROXY", "::1/128,[::1],[::1]:80,[,a:b")
    assert post(plain.url) == post(secure.url) == 200
    assert proxy.seen == [f"POST {plain.url}/x", f"CONNECT {secure.place}"]
    assert (plain.seen, secure.seen) == ([], ["POST /x"])


def test_loopback_never_uses_a_proxy(serve, monkeypatch):
    server, proxy = serve(), serve()
    monkeypatch.setenv("ALL_PROXY", proxy.url)
    post(server.url)
    assert (server.seen, proxy.seen) == (["POST /x"], [])


@pytest.mark.parametrize(
    ("url", "covering", "other"),
    [
        ("http://127.0.0.1:81", "* 127.0.0.0/8 127.0.0.1:81", "127.0.0.1:82 ::/0 127.0.0.2"),
        ("https://[::1]", "::1 [::1] [0::1]:443 ::/64 [::]/64", "[::1]:80 ::2 127.0.0.0/8"),
        ("http://a.localhost", "localhost .LOCALHOST *.localhost http://a.localhost", "host"),
        ("http://localhost", "localhost:80", ".localhost https://localhost"),
    ],
)
def test_no_proxy_holds_names_addresses_and_ranges(
    serve, remote, monkeypatch, url, covering, other
):
    monkeypatch.setenv("ALL_PROXY", serve().url)
    for item in f"{covering} {other}".split():
        monkeypatch.setenv("NO_PROXY", f"[, {item}")
        assert (connection.proxy_for(httpx.URL(url)) is None) == (item in covering.split()), item


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ("socks5://me:secret@{}", "pip install socksio"),
        ("socks4://me:secret@{}", "cannot use"),
        ("http://me:secret@{}x", "not an address"),
        ("http://me:secret@::1:x", "not an address"),
    ],
)
def test_a_proxy_that_cannot_be_used_is_named(serve, remote, monkeypatch, cli, value, advice):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n, *a: None if n == "socksio" else find_spec(n, *a)
    )
    server = serve()
    monkeypatch.setenv("ALL_PROXY", value.format(serve().place))
    said = cli("whoami", "--url", server.url, status=1).err
    assert all(word in said for word in ("ALL_PROXY", advice, "NO_PROXY"))
    assert "secret" not in said
    monkeypatch.setenv("NO_PROXY", "127.0.0.0/8")
    assert post(server.url) == 200


def test_a_refused_tunnel_blames_the_proxy(serve, remote, monkeypatch, waits):
    proxy = serve((503, {}), (407, {}))
    monkeypatch.setenv("HTTPS_PROXY", f"http://me:secret@{proxy.place}")
    with pytest.raises(nethash.UnavailableError, match=r"\(HTTPS_PROXY\): 407") as caught:
        post(f"https://{serve().place}")
    assert (len(waits), "secret" in str(caught.value)) == (1, False)


@pytest.mark.parametrize(
    ("status", "kind", "advice"),
    [
        (504, nethash.UnavailableError, "may still be running"),
        (413, nethash.TooLargeError, "Send less at once"),
        (414, nethash.TooLargeError, "less metadata"),
    ],
)
def test_what_a_proxy_gave_up_on_is_sent_once(serve, status, kind, advice):
    server = serve((status, {}))
    with pytest.raises(kind, match=advice) as caught:
        post(server.url)
    assert (caught.value.status, len(server.seen)) == (status, 1)


def test_an_address_too_long_to_send_is_too_large(serve):
    with pytest.raises(nethash.TooLargeError, match="less metadata"):
        post(serve().url, metadata="x" * 70_000)


def test_retry_after_may_be_a_date_on_the_servers_clock(serve, waits):
    now = {"Date": "Sun, 06 Nov 1994 08:49:00 GMT"}
    dates = "Sun, 06 Nov 1994 08:49:37 GMT", "Sun Nov  6 08:49:20 1994", "soon"
    answers = [(503, now | {"Retry-After": date}) for date in dates]
    assert post(serve(*answers, (429, {"Retry-After": dates[0]})).url) == 200
    assert (waits[:2], max(waits[2:]) < 3) == ([37, 20], True)


def test_push_halves_a_batch_that_a_proxy_refuses(serve, start_service, tmp_path, cli, monkeypatch):
    service, sizes = start_service(f"sqlite:///{tmp_path / 'service.db'}"), []

    class Narrow(Handler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            if self.command == "POST" and "/entries" in self.path:
                sizes.append(len(json.loads(body)["entries"]))
                if sizes[-1] > 2:
                    return self.send_error(413)
            kind = {"Content-Type": "application/json"}
            answer = service.http(self.command, self.path, content=body, headers=kind)
            self.send_response_only(answer.status_code)
            self.end_headers()
            return self.wfile.write(answer.content)

        do_GET = do_POST

    service.admin.create_collection("c")
    files = [tmp_path / f"{seed}.npy" for seed in range(4)]
    for seed, file in enumerate(files):
        np.save(file, nethash.simulate("SmoothGraphon-1", 60, seed=seed))
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    assert "4 created" in cli("push", "c", *files, "--url", serve(handler=Narrow).url).out
    assert sizes == [4, 2, 2]
