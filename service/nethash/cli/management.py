"""Commands that manage a running service: collections, sites, keys and entries."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nethash.cli.fields import DICTIONARY, read_declaration
from nethash.cli.flags import (
    Arguments,
    Expiry,
    FieldsOf,
    FixedSystems,
    Hashing,
    Heading,
    NoiseFlags,
    Output,
    Selecting,
    Server,
    SystemColumn,
)
from nethash.cli.parsing import parse_fields, parse_moment
from nethash.cli.printing import echo, log, print_table, show, warn
from nethash.support import choices
from nethash.support.errors import InputError
from nethash.support.text import cell, label

if TYPE_CHECKING:
    from nethash.messages.administration import Collection

_METADATA_WIDTH = 50
_SETTINGS = "description", "accept_networks", "minimum_cell_size", "reciprocal"
CollectionSettings = Annotated[
    Arguments, FieldsOf("messages.administration:NewCollection", _SETTINGS)
]
Bounds = Annotated[Arguments, FieldsOf("messages.questions:SizeBounds", heading=Heading.SELECTING)]
Since = Annotated[str | None, Option(help="Stored or changed since a date, or since days ago: 7d.")]
PageSize = Annotated[int | None, Option(help=f"How many to list.  [default: {choices.PAGE_SIZE}]")]
Contact = Annotated[str, Option(help="Whom other sites should ask.")]
InCollection = Annotated[str | None, Option(help="Only in this collection.")]

IdOrName = Annotated[str, Argument(metavar="NAME|ID")]


def audit(
    server: Server,
    output: Output,
    collection: InCollection = None,
    action: Annotated[str | None, Option(help="Only this action, such as query.")] = None,
    key_id: Annotated[int | None, Option(help="Only what was done with this key.")] = None,
    person: Annotated[str | None, Option(help="Part of a name, of your own site's people.")] = None,
    by_others: Annotated[
        bool, Option("--by-others", help="What other sites asked of yours.")
    ] = False,
    since: Annotated[
        str | None, Option(help="An ISO date or time, in UTC unless it says; or days ago, as 7d.")
    ] = None,
    until: Annotated[str | None, Option(help="Only events before this time.")] = None,
    limit: PageSize = None,
    cursor: Annotated[str | None, Option(help="Start below this event id.")] = None,
) -> None:
    """Show who did what, newest first."""
    with server.client() as client:
        read = partial(
            client.read_audit,
            collection=collection,
            action=action,
            key_id=key_id,
            person=person,
            by_others=by_others,
            since=parse_moment(since, past=True) if since else None,
            until=parse_moment(until, past=True) if until else None,
        )
        page = read(limit=limit, cursor=cursor)
        while output.csv and limit is None and page.next_cursor:
            later = read(cursor=page.next_cursor)
            page.events += later.events
            page.next_cursor = later.next_cursor
    show(page, output)
    if page.next_cursor:
        log(f"This page leaves out older events. Go on with --cursor {page.next_cursor}.")


def create_collection(
    name: str,
    hashing: Hashing,
    noise: NoiseFlags,
    server: Server,
    output: Output,
    settings: CollectionSettings,
    systems: FixedSystems,
    atlas: Annotated[str | None, Option(help="Also store that table, under this name.")] = None,
    fields: Annotated[Path | None, Option(metavar="FILE", help=DICTIONARY)] = None,
) -> None:
    """Create a collection, fixing its motifs, its recipe and perhaps its systems.

    Its members start with noise, which --noise-scale and --noise-questions set.
    """
    from nethash.client.transport import segment

    options, (names, table) = hashing.options(), systems.names_and_table()
    if atlas and segment(atlas) and not table:
        raise InputError("--atlas names the table of --systems TABLE. Give that too.")
    with server.client() as client:
        collection = client.create_collection(
            name,
            options.motifs,
            options.recipe,
            sample=options.sample,
            systems=names,
            fields=read_declaration(fields) if fields else None,
            **settings,
            **noise.for_newcomers(None),
        )
        if atlas and table:
            collection.atlases.append(client.put_atlas(name, atlas, table))
    if output.is_data:
        show(collection, output)
    else:
        echo(f"Created {_described(collection)}")


def list_collections(server: Server, output: Output) -> None:
    """List the collections that your site is a member of."""
    from nethash.messages.administration import Collections

    with server.client() as client:
        show(Collections(collections=client.list_collections()), output)


def show_collection(collection: str, server: Server, output: Output) -> None:
    """Show a collection's recipe and members."""
    with server.client() as client:
        found = client.get_collection(collection)
    if not output.is_data:
        echo(_described(found))
    show(found, output)
    warn(note for member in found.members if member.entries.low for note in member.warnings)
    if found.waiting_studies:
        log(f"These studies wait for your site: {', '.join(found.waiting_studies)}.")


def update_collection(
    collection: str, noise: NoiseFlags, server: Server, settings: CollectionSettings
) -> None:
    """Change a collection's description or privacy settings."""
    with server.client() as client:
        client.update_collection(
            collection,
            **settings,
            **noise.for_newcomers(client.get_collection(collection).noise),
        )
    echo(f"Updated {collection}.")


def delete_collection(collection: str, server: Server) -> None:
    """Delete an empty collection."""
    with server.client() as client:
        client.delete_collection(collection)
    echo(f"Deleted {collection}.")


def put_atlas(
    collection: str, name: str, table: Path, server: Server, system_column: SystemColumn = None
) -> None:
    """Store a table of systems, which members then name with --atlas."""
    with server.client() as client:
        stored = client.put_atlas(collection, name, table, system_column=system_column)
    echo(f"Stored the atlas {name} in {collection}, with {stored.regions:,} regions.")


def list_atlases(collection: str, server: Server) -> None:
    """List a collection's atlases."""
    with server.client() as client:
        print_table([dict(atlas) for atlas in client.get_collection(collection).atlases])


def list_known_atlases() -> None:
    """List the built-in atlases, which --systems and --atlas take by name."""
    from nethash.networks.systems.known import known_names, order_of, size_of

    print_table([{"name": n, "regions": size_of(n), "order": order_of(n)} for n in known_names()])


def delete_atlas(collection: str, name: str, server: Server) -> None:
    """Delete an atlas. The profiles that were made with it stay."""
    with server.client() as client:
        client.delete_atlas(collection, name)
    echo(f"Deleted the atlas {name}.")


def create_site(name: str, contact: Contact, server: Server) -> None:
    """Add an institution."""
    with server.client() as client:
        echo(f"Created the site {client.create_site(name, contact).name}.")


def list_sites(server: Server, output: Output) -> None:
    """List the sites."""
    from nethash.messages.administration import Sites

    with server.client() as client:
        show(Sites(sites=client.list_sites()), output)


def update_site(site: str, contact: Contact, server: Server) -> None:
    """Change a site's contact."""
    with server.client() as client:
        echo(f"The contact of {site} is {client.update_site(site, contact=contact).contact}")


def withdraw(
    site: str,
    server: Server,
    collection: InCollection = None,
    yes: Annotated[bool, Option("--yes", help="Confirm: this cannot be undone.")] = False,
) -> None:
    """Delete every entry and summary that a site has stored."""
    if not yes:
        raise InputError(f"This deletes the entries of {site} for good. Add --yes to go ahead.")
    with server.client() as client:
        withdrawn = client.withdraw(site, collection=collection)
    echo(f"Entries deleted: {withdrawn.deleted:,}.")
    if withdrawn.summaries:
        echo(f"Summaries withdrawn: {withdrawn.summaries:,}.")


def create_key(
    site: str,
    role: Annotated[
        choices.Role, Option(help="A reader sees all that its site may, and changes nothing.")
    ],
    server: Server,
    output: Output,
    label: Annotated[str | None, Option(help="What the key is for.")] = None,
    expires: Expiry = None,
) -> None:
    """Issue a key and print it, this once."""
    with server.client() as client:
        issued = client.create_key(
            site, role, label=label, expires=parse_moment(expires) if expires else None
        )
    if output.is_data:
        show(issued, output)
    else:
        echo(issued.key)
        log(f"That is key {issued.id}, {role} of {site}. It cannot be shown again.")


def list_keys(
    server: Server,
    output: Output,
    site: Annotated[str | None, Argument(help="[default: every site that you manage]")] = None,
) -> None:
    """List keys, without the secrets. It names those that expire soon or are long unused."""
    from nethash.messages.administration import Keys

    with server.client() as client:
        sites = [site] if site else [known.name for known in client.list_sites()]
        keys = [key for name in sites for key in client.list_keys(name)]
    show(Keys(keys=keys), output)
    for key in keys:
        if key.notice:
            log(f"note: Key {key.id} of {key.site}: {key.notice}.")


def revoke_key(site: str, id: int, server: Server) -> None:
    """Revoke a key, at once."""
    with server.client() as client:
        echo(f"Revoked key {client.revoke_key(site, id).id} of {site}.")


def list_entries(
    collection: str,
    selecting: Selecting,
    bounds: Bounds,
    server: Server,
    output: Output,
    search: Annotated[str | None, Option(help="Text in the name or the metadata.")] = None,
    limit: PageSize = None,
    cursor: Annotated[str | None, Option(help="Go on from the page before.")] = None,
    sort: Annotated[
        choices.EntryOrder | None, Option(help="With a minus sign, the largest come first.")
    ] = None,
    since: Since = None,
) -> None:
    """List the entries that you may see. Without --limit, --csv gives them all."""
    from nethash.reports.presenters import table_of

    bounds["since"] = since and parse_moment(since, past=True)
    with server.client() as client:
        listed = partial(
            client.list_entries, collection, **selecting, **bounds, search=search, sort=sort
        )
        page = listed(limit=limit, cursor=cursor)
        while output.csv and limit is None and page.next_cursor:
            later = listed(cursor=page.next_cursor)
            page.entries += later.entries
            page.warnings += later.warnings
            page.next_cursor = later.next_cursor
    if output.is_data:
        show(page, output)
    else:
        print_table([_in_brief(row) for row in table_of(page).briefs()[0]])
    if page.next_cursor:
        shown = f"These are {len(page.entries):,} of {page.total:,} entries"
        log(f"{shown}. Raise --limit, or go on with --cursor {page.next_cursor}.")
    warn(page.warnings)


def _in_brief(row: dict[str, Any]) -> dict[str, Any]:
    return row | {"metadata": label(cell(row["metadata"]), _METADATA_WIDTH)}


def count_entries(
    collection: str,
    selecting: Selecting,
    bounds: Bounds,
    server: Server,
    output: Output,
    by: Annotated[
        list[str] | None,
        Option(help="A field, @site or @month. Repeat for each.  [default: @site]"),
    ] = None,
    since: Since = None,
) -> None:
    """Count the entries that you may see, by fields, by site and by month."""
    bounds["since"] = since and parse_moment(since, past=True)
    with server.client() as client:
        counts = client.count_entries(collection, by, **selecting, **bounds)
    show(counts, output)
    warn(counts.warnings)


def show_entry(collection: str, id: IdOrName, server: Server, output: Output) -> None:
    """Show one entry."""
    with server.client() as client:
        show(client.get_entry(collection, id), output)


def update_entry(
    collection: str,
    id: IdOrName,
    server: Server,
    output: Output,
    fields: Annotated[list[str] | None, Argument(metavar="FIELD=VALUE...")] = None,
    name: Annotated[str | None, Option(help="A new name.")] = None,
) -> None:
    """Set metadata fields of one of your entries; FIELD=null removes one."""
    with server.client() as client:
        entry = client.update_entry(collection, id, name=name, metadata=parse_fields(fields or ()))
    show(entry, output)


def delete_entries(
    collection: str,
    server: Server,
    entries: Annotated[list[str] | None, Argument(metavar="[NAME|ID]...")] = None,
    person: Annotated[str | None, Option(help="Delete all the scans of this person.")] = None,
    person_field: Annotated[str | None, Option(help="The field that holds that label.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only list what would be deleted.")] = False,
) -> None:
    """Delete some of your entries, or one person's scans: all or none."""
    with server.client() as client:
        ids = [client.get_entry(collection, text).id for text in entries or ()]
        deleted = client.delete_entries(
            collection, ids=ids, person=person, person_field=person_field, dry_run=dry_run
        )
    print_table([dict(entry) for entry in deleted.entries])
    echo(deleted.summary)


def download_entries(
    collection: str,
    output: Annotated[Path, Option("--output", "-o", help="The hash file to write.")],
    selecting: Selecting,
    server: Server,
) -> None:
    """Save the entries that you may see as a hash file."""
    with server.client() as client:
        count = client.download_entries(collection, output, **selecting)
    echo(f"Entries written to {output}: {count:,}.")


def _described(collection: "Collection") -> str:
    parts = [cell(collection.motifs), cell(dict(collection.recipe))]
    if collection.systems:
        parts.append(f"systems {cell(collection.systems)}")
    if collection.atlases:
        parts.append(f"atlases {', '.join(atlas.name for atlas in collection.atlases)}")
    if collection.reciprocal:
        parts.append("reciprocal")
    if collection.noise and collection.noise.model_dump(exclude_defaults=True):
        parts.append(f"new members start with noise, {cell(dict(collection.noise))}")
    return f"{collection.name}: {'; '.join(parts)}"
