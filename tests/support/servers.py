import asyncio
import atexit
import functools
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import uvicorn

import nethash
from nethash.api.app import create_app
from nethash.api.server import listen, local_url
from nethash.catalog import sites
from nethash.catalog.access.caller import digest
from nethash.catalog.operating import demo
from nethash.catalog.operating.bootstrap import ensure_admin_key, prepare_database
from nethash.catalog.settings import Settings
from nethash.store.database import Database
from tests.support.forking import Forked

ADMIN_KEY = "an-admin-key-for-the-tests-only"
SERVE = sys.executable, "-m", "nethash", "serve"
# A process that hashes uploads takes seconds to start, so one service leaves it to the next.
_SPARE_WORKERS = []


@atexit.register
def _stop_spare_workers():
    for process in _SPARE_WORKERS:
        process.communicate()


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return result


def reserved_port():
    """A port for a server that starts later, or again.

    It stays bound, or a test beside this one could be given it meanwhile. Nothing listens there, so
    Linux lets a server that sets SO_REUSEADDR take it.
    """
    holder = socket.socket()
    atexit.register(holder.close)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


class Served:
    def connect(self, url):
        self.url, self._clients = url, []
        self._http = httpx.Client(base_url=url, trust_env=False, timeout=120, verify=False)
        self.admin = self.client(ADMIN_KEY)

    def client(self, key, retries=0):
        self._clients.append(nethash.Client(self.url, key, retries=retries))
        return self._clients[-1]

    def http(self, method, path, key=ADMIN_KEY, headers=None, **options):
        headers = ({"Authorization": f"Bearer {key}"} if key else {}) | (headers or {})
        return self._http.request(method, path, headers=headers, **options)

    def begin_request(self, path, length, key=ADMIN_KEY, method="POST"):
        """Sends the headers and none of the body."""
        connection = socket.create_connection(("127.0.0.1", int(self.url.rpartition(":")[2])), 60)
        head = f"{method} {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {key}\r\n"
        connection.sendall(f"{head}Content-Length: {length}\r\n\r\n".encode())
        return connection

    def join(self, site, collection, disclosure=None, **terms):
        """A new member, and its contributor's client. At `counts` it has noise, unless told."""
        self.admin.create_site(site, f"office@{site}.example")
        self.admin.set_member(collection, site, disclosure, **terms)
        client = self.client(key := self.admin.create_key(site, "contributor").key)
        client.key = key
        return client

    def disconnect(self):
        for client in (self._http, *self._clients):
            client.close()


def prepare(database_url):
    with closing(Database(database_url)) as database:
        ensure_admin_key(database, prepare_database(database), ADMIN_KEY)


@functools.cache
def _sqlite_template(fill):
    with tempfile.TemporaryDirectory() as folder:
        prepare(url := f"sqlite:///{folder}/db")
        if fill:
            service = InThread(url)
            fill(service)
            service.stop()
        return Path(folder, "db").read_bytes()


def copy_of_database(path, fill=None):
    """The URL of a migrated SQLite database. `fill` gets a service, once for all copies."""
    Path(path).write_bytes(_sqlite_template(fill))
    return f"sqlite:///{path}"


def load_demo(service):
    demo.load_demo(service.app.state.catalog)


class _PromptServer(uvicorn.Server):
    async def main_loop(self):
        """uvicorn's own looks only ten times a second whether it should stop."""
        while not await self.on_tick(1):
            await asyncio.sleep(0.02)


class InThread(Served):
    def __init__(self, database_url, providers=None, **settings):
        """`providers` is the sign-in file, but for its first line."""
        path = database_url.removeprefix("sqlite:///")
        if path != database_url and not Path(path).exists():
            copy_of_database(path)
        else:
            prepare(database_url)
        self.database_url = database_url
        listener = listen("127.0.0.1", 0)
        self.connect(local_url(listener, tls=False))
        with tempfile.TemporaryDirectory() as folder:
            if providers:
                settings["sign_in_file"] = file = Path(folder, "sign-in.toml")
                file.write_text(f'url = "{self.url}"\n{providers}')
            self.app = create_app(Settings(database_url=database_url, **settings), warm_up=False)
        if "routes" not in vars(InThread):
            InThread.routes, InThread.openapi = self.app.router.routes.copy(), self.app.openapi
        # Both are slow to prepare, and hold no state.
        self.app.router.routes[:], self.app.openapi = InThread.routes, lambda: InThread.openapi()
        self._server = _PromptServer(uvicorn.Config(self.app, log_config=None, access_log=False))
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        wait_for(lambda: self._server.started)
        self._worker = self.app.state.catalog.hashing.workers[0]
        self._worker.process = _SPARE_WORKERS.pop() if _SPARE_WORKERS else None

    def stop(self):
        self.disconnect()
        if self._worker.process and not self.app.state.queues.open:
            _SPARE_WORKERS.append(self._worker.process)
            self._worker.process = None
        self._server.should_exit = True
        self._thread.join()


class Process(Served):
    def __init__(
        self, folder, *arguments, admin_key=ADMIN_KEY, environment=None, wait=True, command=None
    ):
        folder.mkdir(parents=True)
        self.folder, self.url = folder, None
        extra = {"NETHASH_ADMIN_KEY": admin_key or "", "TMPDIR": str(folder), **(environment or {})}
        arguments = *(() if "--port" in arguments else ("--port", "0")), *map(str, arguments)
        with (folder / "out").open("w") as out, (folder / "log").open("w") as log:
            if command:
                self.process = subprocess.Popen(
                    [*command, *arguments],
                    stdout=out,
                    stderr=log,
                    cwd=folder,
                    env=os.environ | extra,
                    start_new_session=True,
                )
            else:
                self.process = Forked(["serve", *arguments], folder, os.environ | extra)
        if wait:
            self.wait_until_serving()

    @property
    def output(self):
        return (self.folder / "out").read_text()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def wait_until_serving(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r" at (http\S+)\n", self.output)

        self.connect(wait_for(address)[1])
        if self.url.startswith("http:"):
            self.admin.health()

    def wait_until_ready(self):
        wait_for(lambda: self.http("GET", "/readyz").status_code == 200)

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        with suppress(ProcessLookupError):
            os.kill(self.process.pid, signal.SIGKILL)  # it may not lead its own group yet
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        if self.url:
            self.disconnect()


def authenticate(catalog, secret):
    return sites.caller_with(catalog, sites.look_up(catalog, digest(secret)))


def self_signed(folder):
    """A certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    return certificate, key
