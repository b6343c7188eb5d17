"""Commands for who takes part, and on what terms: sites, keys, members, allowances and sign-in."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlsplit

from typer import Argument, Option

from nethash.cli.flags import Arguments, FieldsOf, Flags, Output, Server, Url
from nethash.cli.printing import echo, log, print_table, show, warn
from nethash.client.client import Client
from nethash.client.collections import split_token
from nethash.client.connection import is_loopback
from nethash.messages.administration import Keys, Membership, NewInvitation, NewKey, Sites
from nethash.messages.noise import Allowances, Noise
from nethash.support import choices, home
from nethash.support.errors import AuthenticationError, InputError
from nethash.support.text import cell

_PATIENCE_SECONDS = 600

Contact = Annotated[str, "Whom other sites should ask."]


@dataclass
class NoiseFlags(Flags):
    setting: Annotated[Arguments, FieldsOf(Noise, prefix="noise_")]
    noise: Annotated[
        bool | None, "Counts have noise by default. Exact ones show who is stored."
    ] = None

    def change(self, current: Noise | None) -> dict[str, Any]:
        """The `noise` argument, or nothing if the flags leave it as it is."""
        if self.noise is False and self.setting:
            raise InputError("--no-noise takes no scale and no questions. Leave one of them out.")
        if self.noise or self.setting:
            return {"noise": dict(current or {}) | self.setting}
        return {"noise": None} if self.noise is False else {}

    def for_newcomers(self, current: Noise | None) -> dict[str, Any]:
        if self.noise is False:
            raise InputError(
                "Every new member starts with noise. A site chooses exact counts with nethash "
                "members set COLLECTION SITE --no-noise."
            )
        return self.change(current)


def create_site(name: str, contact: Contact, server: Server) -> None:
    """Add an institution."""
    echo(f"Created the site {server.client.create_site(name, contact).name}.")


def list_sites(server: Server, output: Output) -> None:
    """List the sites."""
    show(Sites(sites=server.client.list_sites()), output)


def update_site(site: str, contact: Contact, server: Server) -> None:
    """Change a site's contact."""
    echo(f"The contact of {site} is {server.client.update_site(site, contact=contact).contact}")


def withdraw(
    site: str,
    server: Server,
    collection: Annotated[str | None, "Only in this collection."] = None,
    yes: Annotated[bool, "Confirm: this cannot be undone."] = False,
) -> None:
    """Delete every entry and summary that a site has stored."""
    if not yes:
        raise InputError(f"This deletes the entries of {site} for good. Add --yes to go ahead.")
    withdrawn = server.client.withdraw(site, collection=collection)
    echo(f"Entries deleted: {withdrawn.deleted:,}.")
    if withdrawn.summaries:
        echo(f"Summaries withdrawn: {withdrawn.summaries:,}.")


def create_key(
    site: str,
    role: Annotated[choices.Role, "A reader sees all that its site may, and changes nothing."],
    server: Server,
    output: Output,
    details: Annotated[Arguments, FieldsOf(NewKey, ("label", "expires"))],
) -> None:
    """Issue a key and print it, this once."""
    issued = server.client.create_key(site, role, **details)
    show(issued, output, issued.key)
    if not output.is_data:
        log(f"That is key {issued.id}, {role} of {site}. It cannot be shown again.")


def list_keys(
    server: Server,
    output: Output,
    site: Annotated[str | None, Argument(help="[default: every site that you manage]")] = None,
) -> None:
    """List keys, without the secrets. It names those that expire soon or are long unused."""
    sites = [site] if site else [known.name for known in server.client.list_sites()]
    keys = [key for name in sites for key in server.client.list_keys(name)]
    show(Keys(keys=keys), output)
    for key in keys:
        if key.notice:
            log(f"note: Key {key.id} of {key.site}: {key.notice}.")


def revoke_key(site: str, id: int, server: Server) -> None:
    """Revoke a key, at once."""
    key = server.client.revoke_key(site, id)
    echo(f"Revoked key {key.id} of {site}. {key.notice or ''}".strip())


def confirm_key(site: str, id: int, server: Server) -> None:
    """Let a key work again that a restore has suspended."""
    echo(f"Confirmed key {server.client.confirm_key(site, id).id} of {site}.")


def set_member(
    collection: str,
    site: str,
    noise: NoiseFlags,
    server: Server,
    level: Annotated[Arguments, FieldsOf(Membership, ("disclosure",))],
) -> None:
    """Admit a site to a collection, or set what it discloses and its noise."""
    current = None
    if noise.change(None):
        found = server.client.get_collection(collection)
        current = next((m.noise for m in found.members if m.site == site), found.noise)
    member = server.client.set_member(collection, site, **level, **noise.change(current))
    given: str = "counts, with noise" if member.guarantee else member.disclosure
    if any(note.code == "suspended" for note in member.warnings):
        given = "nothing"
    echo(f"{site} is a member of {collection} and discloses {given}.")
    if member.guarantee:
        echo(member.guarantee.statement)
    elif member.noise and noise.change(None):
        log("warning: Noise hides nothing at records. Add --disclosure counts.")
    warn(member.warnings)


def invite(
    collection: str,
    site: str,
    server: Server,
    output: Output,
    details: Annotated[Arguments, FieldsOf(NewInvitation, ("contact", "expires"))],
    address: Annotated[
        str | None,
        Option(metavar="URL", help="Where the site reaches the service, if not as you do."),
    ] = None,
) -> None:
    """Admit a site, and print a token that it swaps for a key with nethash join.

    The token works once, for 7 days unless --expires says otherwise. A new member starts closed,
    with noise.
    """
    if address and not address.startswith(("http://", "https://")):
        raise InputError("--address takes an address like https://hashes.example.org.")
    invitation = server.client.invite(collection, site, **details)
    address = (address or server.client.url).rstrip("/")
    invitation.token += f"@{address}"
    show(invitation, output, invitation.token)
    log(f"Send that to {site} as you would a password. There, nethash join TOKEN uses it, once.")
    if invitation.notice:
        log(f"note: {invitation.notice}")
    if is_loopback(urlsplit(address).hostname or ""):
        log("note: Its address works only on this machine. For another, give --address.")


def join(
    token: Annotated[str, Argument(help="From nethash invite. With -, it is read from input.")],
    output: Output,
    url: Annotated[str | None, "The service.  [default: the token's]"] = None,
) -> None:
    """Swap an invitation's token for a key. Later commands use that key and that service."""
    secret, address = split_token(sys.stdin.readline() if token == "-" else token)
    home.require_writable_home()
    with Client(url or address, secret) as client:
        joined = client.join(secret)
    show(joined, output, f"{joined.site} has joined {joined.collection}.")
    earlier = home.key_file_of(client.url)
    path = home.remember_key(client.url, joined.site, joined.key)
    if earlier and earlier != path:
        log(f"note: Commands no longer use the key in {earlier}.")
    log(f"The key is kept in {path}.")
    _warn_of_overrides(client.url)


def _warn_of_overrides(url: str) -> None:
    if os.environ.get("NETHASH_KEY"):
        log("warning: NETHASH_KEY is set, and is used in its place. Unset it.")
    if os.environ.get("NETHASH_URL", url).rstrip("/") not in (url, ""):
        log(f"warning: NETHASH_URL names another service than {url}. Unset it.")


def remove_member(collection: str, site: str, server: Server) -> None:
    """Remove a site that has no entries or summaries left in the collection."""
    server.client.remove_member(collection, site)
    echo(f"Removed {site} from {collection}.")


def show_allowances(collection: str, site: str, server: Server, output: Output) -> None:
    """Show what each other site and each peer has spent at a site, and the guarantee."""
    _show_allowances(server.client.list_allowances(collection, site), output)


def renew_allowances(
    collection: str,
    site: str,
    server: Server,
    output: Output,
    asker: Annotated[str | None, "Only this site's.  [default: every site's]"] = None,
) -> None:
    """Give other sites a whole allowance again. Peers have nethash peers renew."""
    _show_allowances(server.client.renew_allowances(collection, site, asker=asker), output)


def _show_allowances(allowances: Allowances, output: Output) -> None:
    if output.is_data:
        show(allowances, output)
        return
    lacking = f"{allowances.site} gives nobody counts with noise, so there is no guarantee."
    echo(allowances.guarantee.statement if allowances.guarantee else lacking)
    print_table([dict(allowance) for allowance in allowances.askers])
    if allowances.askers:
        echo(allowances.in_all.statement)


def login(
    provider: Annotated[str | None, Argument(help="Needed if there are several.")] = None,
    url: Url = None,
) -> None:
    """Sign in with your hospital's account. Later commands act as you, for some hours."""
    home.require_writable_home()
    replies: queue.Queue[str] = queue.Queue()
    with Client(url) as client, _listening(replies.put) as port:
        # People share computers, so the provider always asks who it is.
        started = client.start_sign_in(provider or _only_provider(client), port=port, fresh=True)
        log("Sign in at this address:")
        log(f"  {started.address}")
        log("If your browser is on another machine, it ends at a page that cannot load.")
        log("Then paste that page's address here.")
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
    echo(f"{issued.person} is signed in as {issued.role} of {issued.site}, until {until}.")
    _warn_of_overrides(client.url)


def logout(url: Url = None) -> None:
    """End your sign-in, at the service and on this machine."""
    with Client(url) as client:
        file = home.sign_in_file(client.url)
    if not file.exists():
        raise InputError(f"Nobody is signed in to {client.url} here. Check the address.")
    try:
        with Client(url, file.read_text()) as client, suppress(AuthenticationError):  # has ended
            client.sign_out()
    finally:
        file.unlink()  # even if the service is down, the next person must not find it
    echo("Signed out.")


def whoami(server: Server, output: Output) -> None:
    """Show the key's site and role, and who signed in."""
    me = server.client.whoami()
    person = f"{me.person}, " if me.person else ""
    where = f"with key {me.key_id}, at {server.client.url}"
    show(me, output, f"{person}{me.role} of {me.site}, {where}")
    if me.notice:
        log(f"warning: The key {me.notice}. Ask the administrator for a new one.")


def _only_provider(client: Client) -> str:
    providers = client.list_providers()
    if not providers:
        raise InputError(f"{client.url} has no sign-in. Ask its administrator for a key.")
    if len(providers) > 1:
        names = ", ".join(f"{provider.name} ({provider.title})" for provider in providers)
        raise InputError(f"Name your provider, as in nethash login NAME. There are {names}.")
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
