"""Hospitals that are each other's peers, and stand-ins for what lies between them."""

import socket
import ssl
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from nethash.api import peer_port
from nethash.api.server import listen, local_url
from nethash.peers.keys import Keys
from tests.support.servers import InThread


class Hospital(InThread):
    """A service with a home and a peer port of its own, and a collection `c`."""

    def __init__(self, folder, name, entries=(), database_url=None, collection=None, **settings):
        self.name, self.home = name, folder / name
        self.home.mkdir(exist_ok=True)
        super().__init__(database_url or f"sqlite:///{self.home}/db", home=self.home, **settings)
        self.keys, self._beside = Keys.of(self.home), ExitStack()
        self.card = self.card_at(self.open_another_port(self._beside))
        self.admin.create_collection("c", **collection or {})
        if entries:
            self.admin.add_entries("c", entries)

    def open_another_port(self, stack):
        listener = stack.enter_context(listen("127.0.0.1", 0))
        stack.enter_context(peer_port.in_a_thread(listener, self.app.state.catalog.settings))
        return local_url(listener, tls=True)

    def card_at(self, address):
        return self.keys.card(self.name, address, f"office@{self.name}.example")

    def add(self, *others, **terms):
        return self.admin.add_peers("c", [other.card for other in others], **terms)

    def as_peer_of(self, other, kind="query", token=None, **request):
        """A request as this hospital's service would send it, unless `token` is another."""
        token = self.keys.token_for(other.card) if token is None else token
        address = f"{other.card.address}/v1/peer/c/{kind}"
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.post(address, headers=headers, verify=False, trust_env=False, **request)

    def close_peer_port(self):
        self._beside.close()

    def stop(self):
        self.close_peer_port()
        super().stop()


@contextmanager
def hospitals_in(folder):
    """Gives a function that starts a hospital."""
    started = []

    def start(*arguments, **options):
        started.append(Hospital(folder, *arguments, **options))
        return started[-1]

    try:
        yield start
    finally:
        stopping = [threading.Thread(target=hospital.stop) for hospital in started]
        for step in (threading.Thread.start, threading.Thread.join):
            for thread in stopping:
                step(thread)


def connect(*hospitals, **terms):
    """They give each other cases, unless `give` says otherwise."""
    for hospital in hospitals:
        hospital.add(*hospitals, **{"give": "cases"} | terms)


@contextmanager
def relay(port, delay=0):
    """Passes TCP on to a port of this machine, as `ssh -R` does. It keeps what it has seen."""

    def pour(source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                seen.append(data)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def carry(near):
        time.sleep(delay)
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            (back := threading.Thread(target=pour, args=(far, near), daemon=True)).start()
            pour(near, far)
            back.join()

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=carry, args=[listener.accept()[0]], daemon=True).start()

    seen = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"https://127.0.0.1:{listener.getsockname()[1]}", seen
        listener.shutdown(socket.SHUT_RDWR)


@contextmanager
def impostor(folder, name, respond):
    """A peer with a sound card, whose replies `respond(handler)` writes. Gives its card."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.body = self.rfile.read(int(self.headers["Content-Length"]))
            with suppress(OSError):
                respond(self)

        def reply(self, content, status=200, **headers):
            self.send_response(status)
            for header, value in {"Content-Length": len(content), **headers}.items():
                self.send_header(header.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    (folder / name).mkdir()
    keys, context = Keys.of(folder / name), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys.file)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield keys.card(name, f"https://127.0.0.1:{server.server_port}", f"office@{name}.example")
        server.shutdown()
