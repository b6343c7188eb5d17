"""The nginx configuration of docker-compose.yml, in a real nginx, in front of a real server."""

import socket
import socketserver
import struct
import subprocess
import threading
from contextlib import closing

import httpx
import orjson
import pytest
import yaml

from nethash.catalog.settings import Settings
from tests.support.documents import ROOT
from tests.support.parts import program
from tests.support.servers import ADMIN_KEY, Served, reserved_port, wait_for

EDGES = "".join(f"n{a} n{b}\n" for a in range(20) for b in range(a) if (a * b + a) % 3).encode()


class Lookup(socketserver.BaseRequestHandler):
    """Answers as Docker's DNS does, with its lifetime of ten minutes."""

    def handle(self):
        query, connection = self.request
        question = query[12 : query.index(b"\0", 12) + 5]
        found = self.server.replicas if question == b"\7replica\0\0\1\0\1" else []
        head = query[:2] + struct.pack("!5H", 0x8180, 1, len(found), 0, 0)
        record = struct.pack("!3HIH", 0xC00C, 1, 1, 600, 4)
        records = b"".join(record + socket.inet_aton(address) for address in found)
        connection.sendto(head + question + records, self.client_address)


@pytest.fixture
def dns():
    with socketserver.UDPServer(("127.0.0.1", 0), Lookup) as server:
        server.replicas = ["127.0.0.1"]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def nginx():
    return program("nginx")


@pytest.fixture
def replica(start_service, tmp_path):
    return start_service(f"sqlite:///{tmp_path / 'service.db'}", hash_workers=1)


@pytest.fixture
def replica_port(replica):
    return httpx.URL(replica.url).port


def configuration(port, dns_port, replica_port, left_out):
    text = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["configs"]["proxy"]["content"]
    assert "$" not in text.replace("$$", ""), "Compose would put a variable of its own there"
    for theirs, ours in {
        "$$": "$",
        left_out: "",
        "listen 8080": f"listen 127.0.0.1:{port}",
        "resolver 127.0.0.11": f"resolver 127.0.0.1:{dns_port}",
        "replica:8000": f"replica:{replica_port}",
    }.items():
        assert theirs in text
        text = text.replace(theirs, ours)
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    folders = "".join(f"{kind}_temp_path {kind};\n" for kind in kinds)
    # nginx's own minute, shortened, for any limit that the server does not set.
    kinds = "proxy_send", "proxy_read", "client_body", "send"
    defaults = "".join(f"{kind}_timeout 1s;\n" for kind in kinds)
    # Like the image's own nginx.conf, this logs every request unless the server says otherwise.
    return (
        "daemon off; master_process off; pid pid; error_log stderr notice; events {}\n"
        f"http {{ access_log /dev/stderr;\n{folders}{defaults}{text}}}"
    )


@pytest.fixture
def proxy(nginx, dns, replica_port, tmp_path, request):
    port = reserved_port()
    text = configuration(port, dns.server_address[1], replica_port, getattr(request, "param", ""))
    (tmp_path / "nginx.conf").write_text(text)
    served = Served()
    served.log = tmp_path / "nginx.log"
    with served.log.open("a") as log:
        command = [nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
        process = subprocess.Popen(command, stderr=log)

    def listening():
        assert process.poll() is None, served.log.read_text()
        return (tmp_path / "pid").exists()

    served.connect(f"http://127.0.0.1:{port}")
    try:
        wait_for(listening)
        yield served
    finally:
        served.disconnect()
        process.kill()
        process.wait()


def test_the_largest_metadata_passes(proxy):
    limit = Settings().max_metadata_bytes
    # Every byte of these letters takes three in the address.
    metadata = {"notes": "é" * ((limit - len('{"notes":""}')) // 2)}
    assert len(orjson.dumps(metadata)) == limit
    proxy.admin.create_collection("study")
    upload = proxy.admin.upload_network("study", EDGES, name="one", metadata=metadata)
    stored = proxy.http("GET", f"/v1/collections/study/entries/{upload.id}")
    assert stored.json()["metadata"] == metadata


def test_a_replaced_replica_is_found_and_no_address_is_logged(proxy, dns, replica_port):
    def status():
        return proxy.http("GET", "/healthz?name=patient-7").status_code

    with closing(socket.socket()) as stopped:
        stopped.bind(("127.0.0.2", replica_port))  # and never listens
        dns.replicas = ["127.0.0.2"]
        assert status() == 502
        dns.replicas = ["127.0.0.2", "127.0.0.1"]
        wait_for(lambda: status() == 200, seconds=20)
        assert {status() for _ in range(20)} == {200}
    assert "patient-7" not in proxy.log.read_text()


@pytest.mark.parametrize(
    "proxy", ["", 'proxy_set_header Connection "";'], ids=["ours", "one that closes"], indirect=True
)
def test_the_refusal_of_a_large_upload_arrives(proxy):
    path, body = "/v1/collections/none/networks?name=a", bytes(20_000_000)
    for key, status in ((ADMIN_KEY, 404), ("nh_unknown", 401)):
        assert {proxy.http("POST", path, key, content=body).status_code for _ in range(13)} == {
            status
        }


def test_an_upload_may_wait_long_for_its_turn(proxy, replica):
    proxy.admin.create_collection("study")
    path, body = "/v1/collections/study/networks?name=a", EDGES + b"#" * 30_000_000
    ahead = [replica.begin_request(path, 100) for _ in range(2)]
    wait_for(lambda: "uploads_in_queue 2.0" in replica.admin.get_metrics())
    threading.Timer(2.5, lambda: [connection.close() for connection in ahead]).start()
    assert proxy.http("POST", path, content=body).status_code == 201
