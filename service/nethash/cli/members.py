"""Commands for a site's place in a collection: joining, disclosure, noise and allowances."""

import os
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nethash import choices
from nethash.cli.filters import parse_moment
from nethash.cli.flags import Expiry, NoiseFlags, Output, Server
from nethash.cli.printing import as_data, print_table, say, tell, warn
from nethash.errors import InputError

if TYPE_CHECKING:
    from nethash.messages.administration import IssuedKey
    from nethash.messages.noise import Allowances


def set_member(
    collection: str,
    site: str,
    noise: NoiseFlags,
    server: Server,
    disclosure: Annotated[
        choices.Disclosure | None, Option(help="What others learn.  [new members: counts]")
    ] = None,
) -> None:
    """Admit a site to a collection, or set what it discloses and its noise."""
    with server.client() as client:
        current = None
        if noise.change(None):
            found = client.get_collection(collection)
            current = next((m.noise for m in found.members if m.site == site), found.noise)
        member = client.set_member(collection, site, disclosure, **noise.change(current))
    level = "counts, with noise" if member.guarantee else member.disclosure
    say(f"{site} is a member of {collection} and discloses {level}.")
    if member.guarantee:
        say(member.guarantee.statement)
    elif member.noise and noise.change(None):
        tell("warning: Noise hides nothing at records. Add --disclosure counts.")
    warn(member.warnings)


def invite(
    collection: str,
    site: str,
    server: Server,
    output: Output,
    contact: Annotated[str | None, Option(help="Whom other sites should ask.")] = None,
    expires: Expiry = None,
    address: Annotated[
        str | None,
        Option(metavar="URL", help="Where the site reaches the service, if not as you do."),
    ] = None,
) -> None:
    """Admit a site, and print a token that it swaps for a key with nethash join.

    The token works once, for 7 days unless --expires says otherwise. A new member starts closed,
    with noise.
    """
    from urllib.parse import urlsplit

    from nethash.client.proxies import is_loopback

    if address and not address.startswith(("http://", "https://")):
        raise InputError("--address takes an address like https://hashes.example.org.")
    with server.client() as client:
        until = parse_moment(expires) if expires else None
        invitation = client.invite(collection, site, contact=contact, expires=until)
        address = (address or client.url).rstrip("/")
    invitation.token += f"@{address}"
    if not as_data(invitation, output):
        say(invitation.token)
    tell(f"Send that to {site} as you would a password. There, nethash join TOKEN uses it, once.")
    if is_loopback(urlsplit(address).hostname or ""):
        tell("note: Its address works only on this machine. For another, give --address.")


def join(
    token: Annotated[str, Argument(help="From nethash invite. With -, it is read from input.")],
    output: Output,
    url: Annotated[str | None, Option(help="The service.  [default: the token's]")] = None,
) -> None:
    """Swap an invitation's token for a key. Later commands use that key and that service."""
    from nethash import home
    from nethash.client.client import Client
    from nethash.client.collections import split_token

    secret, address = split_token(sys.stdin.readline() if token == "-" else token)
    home.require_writable_home()
    with Client(url or address, secret) as client:
        joined = client.join(secret)
    if not as_data(joined, output):
        say(f"{joined.site} has joined {joined.collection}.")
    keep_key(client.url, joined)


def keep_key(url: str, issued: "IssuedKey") -> None:
    """Makes a key the default one, and says what that displaces."""
    from nethash import home

    earlier = home.key_file_of(url)
    if (path := home.remember_key(url, issued.site, issued.key)) != earlier and earlier:
        tell(f"note: Commands no longer use the key in {earlier}.")
    tell(f"The key is kept in {path}.")
    warn_of_overrides(url)


def warn_of_overrides(url: str) -> None:
    if os.environ.get("NETHASH_KEY"):
        tell("warning: NETHASH_KEY is set, and is used in its place. Unset it.")
    if os.environ.get("NETHASH_URL", url).rstrip("/") not in (url, ""):
        tell(f"warning: NETHASH_URL names another service than {url}. Unset it.")


def remove_member(collection: str, site: str, server: Server) -> None:
    """Remove a site that has no entries or summaries left in the collection."""
    with server.client() as client:
        client.remove_member(collection, site)
    say(f"Removed {site} from {collection}.")


def show_allowances(collection: str, site: str, server: Server, output: Output) -> None:
    """Show what each other site has spent at a site with noise, and the guarantee."""
    with server.client() as client:
        _show(client.list_allowances(collection, site), output)


def renew_allowances(
    collection: str,
    site: str,
    server: Server,
    output: Output,
    asker: Annotated[str | None, Option(help="Only this site's.  [default: every site's]")] = None,
) -> None:
    """Give other sites a whole allowance again. What they have learnt still adds up."""
    with server.client() as client:
        _show(client.renew_allowances(collection, site, asker=asker), output)


def _show(allowances: "Allowances", output: Output) -> None:
    if as_data(allowances, output):
        return
    guarantee = allowances.guarantee
    say(guarantee.statement if guarantee else f"{allowances.site} has no noise, so no guarantee.")
    print_table([dict(allowance) for allowance in allowances.askers])
    if allowances.askers:
        say(allowances.in_all.statement)
