"""The commands that make a service's card, and manage its peers."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from nethash.cli.flags import Arguments, FieldsOf, Heading, Output, Server
from nethash.cli.printing import echo, log, print_json, print_table, show, warn
from nethash.messages.peers import NewPeers, Peers
from nethash.reports.presenters import table_of
from nethash.support.errors import InputError, NotFoundError
from nethash.support.home import made_home, private_file
from nethash.support.text import cell

AnyCollection = Annotated[str | None, Argument(help="Only this collection.")]
PeerArguments = Annotated[list[str], Argument(metavar="[COLLECTION] PEER")]


def card(
    name: Annotated[str, "What peers call this hospital."],
    address: Annotated[str, Option(metavar="URL", help="Where they reach the peer port.")],
    contact: Annotated[str, "Whom they should write to about a case."],
    file: Annotated[Path | None, Option("--output", "-o", help="A .json file.")] = None,
    certificate: Annotated[
        bool, "Leave ours out only if a public authority vouches for the address."
    ] = True,
) -> None:
    """Write this service's public card. Run it where the server runs, since it makes the keys."""
    from nethash.peers.keys import Keys, own_card_file

    keys = Keys.of(made_home())
    made = keys.card(name, address, contact, certificate=certificate)
    text = made.model_dump_json(indent=2, exclude_none=True)
    if file:
        file.write_text(f"{text}\n", encoding="utf-8")
    else:
        print_json(text)
    with private_file(own_card_file(made_home())) as kept:
        kept.write(text.encode())
    print_beside_card = echo if file else log
    print_beside_card(f"The card of {name} has the fingerprint {made.fingerprint}.")
    log(f"Give peers that fingerprint by another route than the card. Back up {keys.file}.")


def add(
    collection: str,
    cards: Annotated[list[Path], Argument(metavar="CARD...", help="Cards, or folders of them.")],
    terms: Annotated[Arguments, FieldsOf(NewPeers, heading=Heading.OWN)],
    server: Server,
    output: Output,
) -> None:
    """Let these peers ask us, and let us ask them. Our own card among them is skipped.

    For a known peer, what you leave out stays as it is, but --give alone shows no field. This
    also confirms a peer that a restore has suspended.
    """
    from nethash.peers.keys import read_cards

    _show(server.client.add_peers(collection, read_cards(cards), **terms), output)
    log("Have each hospital confirm its fingerprint. Then run nethash peers check.")


def list_peers(server: Server, output: Output, collection: AnyCollection = None) -> None:
    """List the peers, what each may see, and how many questions it has left."""
    found = server.client.list_peers(collection)
    _show(found, output)
    if not found.peers:
        log("There are no peers. An admin adds them with nethash peers add.")


def _show(found: Peers, output: Output) -> None:
    if output.is_data:
        show(found, output)
    else:
        print_table(table_of(found).briefs()[0])
        for statement in {peer.guarantee.statement for peer in found.peers if peer.guarantee}:
            echo(statement)
    warn(found.warnings)


def check(server: Server, output: Output, collection: AnyCollection = None) -> None:
    """Try each peer, and name what is wrong. It costs no question."""
    found = server.client.check_peers(collection)
    if output.is_data:
        show(found, output)
    else:
        for each in found.checks:
            failure = f"{each.message} Its contact: {each.contact}"
            verdict = failure if each.problem else f"ok. {each.message}"
            echo(f"{each.peer} in {each.collection}: {verdict}")
    warn(found.warnings)
    if not found.checks:
        log("There are no peers to check. An admin adds them with nethash peers add.")
    if any(each.problem for each in found.checks):
        raise Exit(1)


def renew(arguments: PeerArguments, server: Server, output: Output) -> None:
    """Give a peer a whole allowance again. What it has learnt still adds up."""
    _show(server.client.renew_peer(*_peer_and_collection(arguments)), output)


def remove(arguments: PeerArguments, server: Server) -> None:
    """Stop answering and asking a peer, in one collection or in all."""
    server.client.remove_peer(*_peer_and_collection(arguments))
    echo(f"Removed the peer {arguments[-1]}.")


def _peer_and_collection(arguments: list[str]) -> tuple[str, str | None]:
    if len(arguments) > 2:
        raise InputError("Name one peer, and perhaps a collection before it.")
    return arguments[-1], arguments[0] if len(arguments) == 2 else None


def case(
    reference: Annotated[list[str], Argument(help="Or up to 1,000 characters that quote it.")],
    server: Server,
    output: Output,
) -> None:
    """Trace the reference that another hospital quotes to our own entry."""
    found = server.client.list_cases(reference=" ".join(reference))
    if not found.cases:
        raise NotFoundError(
            "Your site gave no case with that reference. Check that it is whole, like "
            "3f9a-07c2-55de-8b10, and which key you use."
        )
    if output.is_data:
        show(found, output)
        return
    for each in found.cases:
        name = each.name or ("which was deleted" if each.deleted else "which is not yours to see")
        echo(f"{each.reference} is entry {each.id} of {each.site} in {each.collection}, {name}.")
        echo(f"It was given to {each.peer} on {cell(each.time)}. Its contact: {each.contact}")
