"""Signing in from a terminal, by way of a browser."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nethash.cli.flags import Output, Server
from nethash.cli.members import warn_of_overrides
from nethash.cli.printing import as_data, say, tell
from nethash.errors import AuthenticationError, InputError
from nethash.reports.wording import cell

if TYPE_CHECKING:
    from nethash.client.client import Client

Url = Annotated[str | None, Option(help="The service.  [default: NETHASH_URL]")]
_PATIENCE_SECONDS = 600


def login(
    provider: Annotated[str | None, Argument(help="Needed if there are several.")] = None,
    url: Url = None,
) -> None:
    """Sign in with your hospital's account. Later commands act as you, for some hours."""
    from nethash import home
    from nethash.client.client import Client

    home.require_writable_home()
    replies: queue.Queue[str] = queue.Queue()
    with Client(url) as client, _listening(replies.put) as port:
        # People share computers, so the provider always asks who it is.
        started = client.start_sign_in(provider or _only_provider(client), port=port, fresh=True)
        tell("Sign in at this address:")
        tell(f"  {started.address}")
        tell("If your browser is on another machine, it ends at a page that cannot load.")
        tell("Then paste that page's address here.")
        for work in (lambda: _open_browser(started.address), lambda: _read_pasted(replies.put)):
            threading.Thread(target=work, daemon=True).start()
        try:
            reply = replies.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            raise InputError(
                "Nobody signed in within ten minutes. Run the command again."
            ) from None
        issued = client.finish_sign_in(started.secret, reply)
    home.remember_sign_in(client.url, issued.key)
    until = cell(issued.expires)
    say(f"{issued.person} is signed in as {issued.role} of {issued.site}, until {until}.")
    warn_of_overrides(client.url)


def logout(url: Url = None) -> None:
    """End your sign-in, at the service and on this machine."""
    from nethash import home
    from nethash.client.client import Client

    with Client(url) as client:
        file = home.sign_in_file(client.url)
    if not file.exists():
        raise InputError(f"Nobody is signed in to {client.url} here. Check the address.")
    try:
        with Client(url, file.read_text()) as client, suppress(AuthenticationError):  # has ended
            client.sign_out()
    finally:
        file.unlink()  # even if the service is down, the next person must not find it
    say("Signed out.")


def whoami(server: Server, output: Output) -> None:
    """Show the key's site and role, and who signed in."""
    with server.client() as client:
        me = client.whoami()
    if not as_data(me, output):
        person = f"{me.person}, " if me.person else ""
        say(f"{person}{me.role} of {me.site}, with key {me.key_id}, at {client.url}")
    if me.notice:
        tell(f"warning: The key {me.notice}. Ask the administrator for a new one.")


def _only_provider(client: "Client") -> str:
    providers = client.list_providers()
    if not providers:
        raise InputError(f"{client.url} has no sign-in. Ask its administrator for a key.")
    if len(providers) > 1:
        choices = ", ".join(f"{provider.name} ({provider.title})" for provider in providers)
        raise InputError(f"Name your provider, as in nethash login NAME. There are {choices}.")
    return providers[0].name


@contextmanager
def _listening(on_reply: Callable[[str], None]) -> Iterator[int]:
    """Gives a port of this machine, to which the browser brings the provider's reply."""
    from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

    class Page(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(b"You can close this page. Your terminal says how it went.\n")
            if "state=" in self.path:
                on_reply(self.path)

        def log_message(self, *_: object) -> None:
            """Writes nothing, since the address holds the code."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def _open_browser(address: str) -> None:
    import webbrowser

    # Without a screen, Linux would start a text browser in this very terminal.
    has_screen = any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")))
    if (has_screen or sys.platform != "linux") and address.startswith(("https://", "http://")):
        webbrowser.open(address)


def _read_pasted(on_reply: Callable[[str], None]) -> None:
    # Unbuffered, since Python cannot exit while a thread holds the lock of sys.stdin.
    with suppress(OSError, ValueError), open(0, "rb", buffering=0, closefd=False) as typed:
        for line in filter(bytes.strip, typed):
            on_reply(line.decode(errors="replace"))
            return
