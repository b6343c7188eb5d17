"""Runs the application on a socket, in one process or several."""

import os
import signal
import socket
import ssl
import sys
import tempfile
from pathlib import Path
from typing import Any

import uvicorn
from uvicorn.supervisors import Multiprocess

from nethash.api.observability import LOG_CONFIG
from nethash.support.errors import InputError

SHUTDOWN_SECONDS = 30


def listen(host: str, port: int, options: str = "--host or --port") -> socket.socket:
    listener = None
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = found[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Connections inherit this. Without it each answer waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind(address)
        listener.listen(2048)
    except OSError as error:
        if listener:
            listener.close()
        raise InputError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another {options}."
        ) from None
    return listener


def local_url(listener: socket.socket, tls: bool) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def check_certificate(certificate: Path | None, key: Path | None) -> None:
    try:
        if certificate or key:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate or "", key)
    except OSError as error:
        raise InputError(
            f"Cannot load the TLS certificate ({error}). Give --tls-certificate and --tls-key as "
            "matching PEM files."
        ) from None


def configured(app: Any, certificate: Path | None, key: Path | None, **more: Any) -> uvicorn.Config:
    options: dict[str, Any] = {"log_config": LOG_CONFIG, "workers": 1} | more
    return uvicorn.Config(
        app,
        access_log=False,  # it would write addresses with their queries
        server_header=False,
        proxy_headers=False,  # behind a relay, any caller comes from 127.0.0.1 and could forge them
        ssl_certfile=certificate,
        ssl_keyfile=key,
        timeout_keep_alive=75,  # longer than a proxy's, so that the proxy closes first
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        timeout_worker_healthcheck=60,
        **options,
    )


def forbid_core_dumps() -> None:
    """One could hold an upload, or a peer's question. Child processes inherit this."""
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def run(
    listener: socket.socket,
    database_url: str,
    workers: int,
    certificate: Path | None,
    key: Path | None,
) -> None:
    """Serves until SIGINT or SIGTERM. Requests under way get to finish."""
    os.environ["NETHASH_DATABASE_URL"] = database_url  # each worker builds its own application
    app = "nethash.api.app:create_app"
    config = configured(app, certificate, key, factory=True, workers=workers)
    if workers == 1:
        run_until_stopped(uvicorn.Server(config), listener)
        return
    with tempfile.TemporaryDirectory(prefix="nethash-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        Multiprocess(config, sockets=[listener]).run()


def run_until_stopped(server: uvicorn.Server, listener: socket.socket) -> None:
    # uvicorn raises the signal again once it has shut down, which would look like a crash.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: None)
    server.run([listener])
