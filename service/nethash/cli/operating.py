"""Commands that open the database itself. Only these load the server."""

import shlex
import shutil
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from nethash.catalog.catalog import Catalog
from nethash.catalog.operating import backups, demo
from nethash.catalog.operating.backups import Suspended
from nethash.catalog.operating.bootstrap import (
    ensure_admin_key,
    prepare_database,
    prepare_without_upgrade,
    recover_admin_key,
)
from nethash.catalog.settings import Settings
from nethash.cli.flags import Flags
from nethash.cli.printing import echo, log
from nethash.store.database import Database, DatabaseDownError, NoPrivilegeError, NoWritesError
from nethash.store.migrate import current_revision
from nethash.store.tables import SCHEMA_REVISION
from nethash.support import home
from nethash.support.errors import InputError, UnavailableError
from nethash.support.sealed_files import NewFile, identities_in, recipients_of
from nethash.support.text import cell

DatabaseUrl = Annotated[
    str | None,
    Option(
        metavar="URL", help="sqlite:///FILE or postgresql://...  [default: NETHASH_DATABASE_URL]"
    ),
]
KeepAccess = Annotated[bool, "For a planned move: suspend no key, site or peer."]
IdentityFile = Annotated[
    Path | None, Option(metavar="FILE", help="The private key, if the file is encrypted.")
]
_SHORTEST_GOOD_KEY = 24


@dataclass
class Sealing(Flags):
    output: Annotated[Path, Option("--output", "-o", help="A new file; .gz is compressed.")]
    database: DatabaseUrl = None
    encrypt_to: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="Encrypt to this age or SSH public key, or to those in a file."),
    ] = None
    unencrypted: Annotated[bool, "Write plain text. Needed unless --encrypt-to is given."] = False

    def file(self) -> NewFile:
        recipients = recipients_of(self.encrypt_to or [], lambda text: log(f"warning: {text}"))
        return NewFile(self.output, recipients, self.unencrypted)


def serve(
    host: Annotated[str, "The address to listen on."] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    database: DatabaseUrl = None,
    demo: Annotated[bool, "Load synthetic collections to try."] = False,
    workers: Annotated[int, Option(min=1, help="The number of server processes.")] = 1,
    tls_certificate: Annotated[Path | None, "Serve HTTPS with this PEM file."] = None,
    tls_key: Annotated[Path | None, "The certificate's private key."] = None,
    behind_proxy: Annotated[bool, "Allow plain HTTP on --host: a proxy provides TLS."] = False,
    peer_port: Annotated[
        int | None, Option(min=0, max=65535, help="Also listen for peers here, over HTTPS.")
    ] = None,
    peer_host: Annotated[
        str | None, "The address to listen on for peers.  [default: that of --host]"
    ] = None,
) -> None:
    """Migrate the database, then run the service and its dashboard."""
    from nethash.api import server
    from nethash.client.connection import is_loopback

    if not (is_loopback(host) or tls_certificate or behind_proxy):
        raise InputError(
            f"On {host or 'every address'}, keys and patients' data would cross the network "
            "unencrypted. Give --tls-certificate and --tls-key, or --behind-proxy if only a proxy "
            "with TLS can reach this port."
        )
    settings = Settings.from_environment(database)
    demo_only = demo and not settings.database_url
    settings.database_url = settings.database("demo.db" if demo else "nethash.db")
    given_key = settings.admin_key.get_secret_value() if settings.admin_key else None
    server.check_certificate(tls_certificate, tls_key)
    settings.sign_in()  # a faulty file stops the start here, with one clear line
    if peer_host and peer_port is None:
        raise InputError("--peer-host goes with --peer-port. Give that too.")
    server.forbid_core_dumps()
    with server.listen(host, port) as listener, ExitStack() as beside:
        if peer_port is not None:
            options = "--peer-host or --peer-port"
            for_peers = beside.enter_context(server.listen(peer_host or host, peer_port, options))
        url = server.local_url(listener, tls=bool(tls_certificate))
        with _opened(settings.database_url, create=True) as opened:
            service_id = prepare_database(opened)
            if peer_port is not None:
                _start_peer_port(beside, for_peers, opened, settings, (tls_certificate, tls_key))
            new_key = ensure_admin_key(opened, service_id, given_key)
        lines = [f"nethash is serving {opened} at {url}"]
        if peer_port is not None:
            lines += [f"It listens for peers on {server.local_url(for_peers, tls=True)}"]
        if new_key and sys.stdout.isatty():
            lines += [f"Admin key, shown this once: {new_key}"]
        elif new_key:
            lines += ["There is a new admin key. It is not shown, since this output may be a log."]
        if (key_file := home.admin_key_file(service_id)).exists():
            home.remember_server(url, key_file)
            lines += [f"The command line reads the key from {key_file}"]
            key = f"$(cat {shlex.quote(str(key_file))})"
            lines += [f'For curl: export NETHASH_URL={url} NETHASH_KEY="{key}"']
        elif demo:
            lines += ["For the command line, set NETHASH_KEY to the admin key."]
        if demo:
            lines += _start_demo(beside, settings, url, admin=demo_only)
        print("\n".join(lines), flush=True)
        if given_key and len(given_key) < _SHORTEST_GOOD_KEY:
            log("warning: NETHASH_ADMIN_KEY is short enough to guess. Use 32 random characters.")
        server.run(listener, settings.database_url, workers, tls_certificate, tls_key)


def _start_peer_port(
    until_exit: ExitStack,
    listener: socket.socket,
    database: Database,
    settings: Settings,
    given: tuple[Path | None, Path | None],
) -> None:
    """`given` is the service's certificate and key, which serve if its card has none."""
    from nethash.api import peer_port
    from nethash.peers.keys import Keys, own_card_file, read_card
    from nethash.peers.registry import adopt_keys

    with database.write(alone=True) as connection:
        adopt_keys(connection, Keys.of(settings.home_folder()))
    card = own_card_file(settings.home_folder())
    is_public = card.exists() and not read_card(card).certificate
    certificate = given if is_public else (None, None)
    until_exit.enter_context(peer_port.in_a_process(listener, settings, certificate))


def _start_demo(until_exit: ExitStack, settings: Settings, url: str, *, admin: bool) -> list[str]:
    from nethash.api import peer_port, server
    from nethash.peers.demo import PEER, demo_peer

    with closing(Catalog(settings)) as catalog:
        entry, key = demo.load_demo(catalog), demo.link_key(catalog, admin=admin)
        listener = until_exit.enter_context(server.listen("127.0.0.1", 0))
        try:
            theirs = until_exit.enter_context(
                demo_peer(catalog, server.local_url(listener, tls=True))
            )
            until_exit.enter_context(peer_port.in_a_thread(listener, theirs))
        except InputError as error:
            log(f"warning: The demo has no peer. {error}")
    program = Path(sys.executable).with_name("nethash")
    if program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    command = "nethash" if shutil.which("nethash") else shlex.quote(str(program))
    return [
        "",
        f"The collections {demo.GRAPHS!r} and {demo.COLLECTION!r} hold synthetic graphs and "
        "brains. In another terminal, try:",
        f"  {command} nearest {demo.COLLECTION} --entry {entry} --by group --limit 5 --url {url}",
        f"Add --peers all to search {PEER.name} too, a hospital with a service of its own.",
        "Or open the dashboard, signed in for 12 hours:",
        # A browser never sends what follows the #, so the key reaches no access log.
        f"  {url}/#key={key}",
    ]


def migrate(database: DatabaseUrl = None) -> None:
    """Bring a database to this release's schema. Servers of older releases then stop answering."""
    with _opened(database) as opened:
        with opened.read(snapshot=True) as connection:
            before = current_revision(connection)
        prepare_database(opened)
    if before == SCHEMA_REVISION:
        echo(f"{opened} already has schema {SCHEMA_REVISION}.")
    else:
        echo(f"Migrated {opened} to schema {SCHEMA_REVISION}.")


def recover_key(
    database: DatabaseUrl = None,
    revoke_others: Annotated[bool, "Revoke every other admin key."] = False,
) -> None:
    """Issue a new admin key by opening the database itself. Run it where the server runs."""
    with _opened(database) as opened:
        key, service_id = recover_admin_key(opened, revoke_others=revoke_others)
    echo(key)
    log(f"The new admin key is also in {home.admin_key_file(service_id)}.")


def new_peer_keys(
    database: DatabaseUrl = None,
    yes: Annotated[bool, "Confirm that every peer needs a new card."] = False,
) -> None:
    """Replace the keys for peers, if they are lost, stolen or about to expire."""
    from nethash.peers.keys import Keys
    from nethash.peers.registry import adopt_keys

    if not yes:
        raise InputError("No peer will answer until it has your new card. To go on, add --yes.")
    with _opened(database) as opened:
        prepare_without_upgrade(opened)
        with opened.write(alone=True) as connection:
            adopt_keys(connection, Keys.replaced(home.made_home()), replace=True)
    echo("The service has new keys. Restart it, run nethash peers card, and send out the new card.")


def export(collection: str, to: Sealing) -> None:
    """Write one collection, with every site's entries, to a file."""
    with _opened(to.database) as opened:
        count = backups.export_collection(opened, collection, to.file())
    echo(f"Entries written to {to.output}: {count:,}.")


def import_(
    file: Path,
    database: DatabaseUrl = None,
    name: Annotated[str | None, "Import it under another name."] = None,
    identity: IdentityFile = None,
    keep_access: KeepAccess = False,
) -> None:
    """Add an exported collection, with its members, ids and times."""
    identities = identities_in(identity)
    with _opened(database, create=True) as opened:
        name, count, suspended = backups.import_collection(
            opened, file, name, identities, keep_access=keep_access
        )
    echo(f"Entries imported into {name}: {count:,}.")
    log("Allowances are as the export had them. What was spent since can be spent again.")
    _list_suspended(suspended)


def backup(to: Sealing) -> None:
    """Write the whole service to a file. It may be running."""
    with _opened(to.database) as opened:
        backups.back_up(opened, to.file())
    echo(f"Backed up {opened} to {to.output}.")


def restore(
    file: Path,
    database: DatabaseUrl = None,
    identity: IdentityFile = None,
    keep_access: KeepAccess = False,
) -> None:
    """Fill an empty database from a backup. Keys, sites and peers must then be confirmed."""
    identities = identities_in(identity)
    with _opened(database, create=True) as opened:
        last_event, suspended = backups.restore(opened, file, identities, keep_access=keep_access)
    echo(f"Restored {file} into {opened}.")
    log(
        f"warning: Whatever was done after {cell(last_event)} is undone. Deleted entries and "
        "summaries are back, and allowances that were spent since can be spent again. Whom later "
        "summaries covered is forgotten, and invitations must be issued again. Tell every site."
    )
    if keep_access:
        log("warning: Keys, peers and disclosure are as they were then, even if revoked since.")
    else:
        echo("Start the service. It takes NETHASH_ADMIN_KEY, or else issues a new admin key.")
        _list_suspended(suspended)


def _list_suspended(suspended: Suspended) -> None:
    if suspended.members:
        echo("These sites disclose nothing. Remove those that have left. Confirm each of the")
        echo("others once it has repeated its deletions, and says that this setting still holds:")
    for member in suspended.members:
        setting = f"{member.collection} {member.site} --disclosure {member.suspended_disclosure}"
        echo(f"  nethash members set {setting}  # {'with' if member.noise else 'without'} noise")
    if suspended.keys:
        echo("These keys are suspended. Confirm those that were not revoked since:")
    for key in suspended.keys:
        about = ": ".join(filter(None, [key.role, key.label]))
        echo(f"  nethash keys confirm {key.site} {key.id}  # {about}")
    if suspended.peers:
        echo("These peers are suspended. Confirm, by their cards, those not removed since:")
    for peer in suspended.peers:
        echo(f"  nethash peers add {peer.collection} CARD  # {peer.name}")


def archive_audit(
    before: Annotated[
        datetime, Option(formats=["%Y-%m-%d"], help="Events before this day, in UTC.")
    ],
    to: Sealing,
) -> None:
    """Move old events from the audit log to a file. The service may be running."""
    with _opened(to.database) as opened:
        count = backups.archive_events(opened, before.replace(tzinfo=UTC), to.file())
    echo(f"Events moved to {to.output}: {count:,}.")


@contextmanager
def _opened(url: str | None, *, create: bool = False) -> Iterator[Database]:
    with closing(Database(Settings.from_environment(url).database(), create=create)) as database:
        try:
            yield database
        except DatabaseDownError as error:
            remedies: dict[type, str] = {
                NoPrivilegeError: "Make its role the database's owner, or grant it CREATE on the "
                "schema and all privileges on nethash's tables.",
                NoWritesError: "Make room, or use a database that takes writes.",
            }
            remedy = remedies.get(type(error), "Check the URL, and that it is running.")
            raise UnavailableError(f"Cannot use {database} ({error.cause}). {remedy}") from None
