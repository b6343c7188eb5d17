"""Commands for what a service holds: its audit log, collections, atlases and entries."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nethash.cli.flags import Arguments, FieldsOf, Heading, Output, Server, parse_fields
from nethash.cli.members import NoiseFlags
from nethash.cli.printing import echo, log, print_table, show, warn
from nethash.messages.administration import (
    PLAIN_SETTINGS,
    AuditFilter,
    Collection,
    Collections,
    NewCollection,
)
from nethash.messages.entries import Deletion, EntryBounds, Listing
from nethash.messages.questions import Selection
from nethash.reports.presenters import table_of
from nethash.support import choices
from nethash.support.text import cell, label

_METADATA_WIDTH = 50
_AUDIT_FILTERS = "collection", "action", "key_id", "person", "by_others", "since", "until"
_DELETING = "person", "person_field", "dry_run"
CollectionSettings = Annotated[Arguments, FieldsOf(NewCollection, PLAIN_SETTINGS)]
Selecting = Annotated[Arguments, FieldsOf(Selection)]
IdOrName = Annotated[str, Argument(metavar="NAME|ID")]


def audit(
    server: Server,
    output: Output,
    wanted: Annotated[Arguments, FieldsOf(AuditFilter, _AUDIT_FILTERS, heading=Heading.OWN)],
    limit: Annotated[int | None, f"How many to list.  [default: {choices.PAGE_SIZE}]"] = None,
    cursor: Annotated[str | None, "Start below this event id."] = None,
) -> None:
    """Show who did what, newest first."""
    page = server.client.read_audit(**wanted, limit=limit, cursor=cursor)
    while output.csv and limit is None and page.next_cursor:
        later = server.client.read_audit(**wanted, cursor=page.next_cursor)
        page.events += later.events
        page.next_cursor = later.next_cursor
    show(page, output)
    if page.next_cursor:
        log(f"This page leaves out older events. Go on with --cursor {page.next_cursor}.")


def list_collections(server: Server, output: Output) -> None:
    """List the collections that your site is a member of."""
    show(Collections(collections=server.client.list_collections()), output)


def show_collection(collection: str, server: Server, output: Output) -> None:
    """Show a collection's recipe and members."""
    found = server.client.get_collection(collection)
    if not output.is_data:
        echo(described(found))
    show(found, output)
    warn(note for member in found.members if member.entries.low for note in member.warnings)
    if found.waiting_studies:
        log(f"These studies wait for your site: {', '.join(found.waiting_studies)}.")


def update_collection(
    collection: str, noise: NoiseFlags, server: Server, settings: CollectionSettings
) -> None:
    """Change a collection's description or privacy settings."""
    current = server.client.get_collection(collection).noise
    server.client.update_collection(collection, **settings, **noise.for_newcomers(current))
    echo(f"Updated {collection}.")


def delete_collection(collection: str, server: Server) -> None:
    """Delete an empty collection."""
    server.client.delete_collection(collection)
    echo(f"Deleted {collection}.")


def list_atlases(collection: str, server: Server) -> None:
    """List a collection's atlases."""
    print_table([dict(atlas) for atlas in server.client.get_collection(collection).atlases])


def delete_atlas(collection: str, name: str, server: Server) -> None:
    """Delete an atlas. The profiles that were made with it stay."""
    server.client.delete_atlas(collection, name)
    echo(f"Deleted the atlas {name}.")


def list_entries(
    collection: str,
    selecting: Selecting,
    listing: Annotated[Arguments, FieldsOf(Listing)],
    server: Server,
    output: Output,
) -> None:
    """List the entries that you may see. Without --limit, --csv gives them all."""
    listed = partial(server.client.list_entries, collection, **selecting, **listing)
    page = listed()
    while output.csv and "limit" not in listing and page.next_cursor:
        later = listed(cursor=page.next_cursor)
        page.entries += later.entries
        page.warnings += later.warnings
        page.next_cursor = later.next_cursor
    if output.is_data:
        show(page, output)
    else:
        rows = table_of(page).briefs()[0]
        print_table([r | {"metadata": label(cell(r["metadata"]), _METADATA_WIDTH)} for r in rows])
    if page.next_cursor:
        shown = f"These are {len(page.entries):,} of {page.total:,} entries"
        log(f"{shown}. Raise --limit, or go on with --cursor {page.next_cursor}.")
    warn(page.warnings)


def count_entries(
    collection: str,
    selecting: Selecting,
    bounds: Annotated[Arguments, FieldsOf(EntryBounds)],
    server: Server,
    output: Output,
    by: Annotated[
        list[str] | None, "A field, @site or @month. Repeat for each.  [default: @site]"
    ] = None,
) -> None:
    """Count the entries that you may see, by fields, by site and by month."""
    counts = server.client.count_entries(collection, by, **selecting, **bounds)
    show(counts, output)
    warn(counts.warnings)


def show_entry(collection: str, id: IdOrName, server: Server, output: Output) -> None:
    """Show one entry."""
    show(server.client.get_entry(collection, id), output)


def update_entry(
    collection: str,
    id: IdOrName,
    server: Server,
    output: Output,
    fields: Annotated[list[str] | None, Argument(metavar="FIELD=VALUE...")] = None,
    name: Annotated[str | None, "A new name."] = None,
) -> None:
    """Set metadata fields of one of your entries; FIELD=null removes one."""
    metadata = parse_fields(fields or ())
    show(server.client.update_entry(collection, id, name=name, metadata=metadata), output)


def delete_entries(
    collection: str,
    server: Server,
    deleting: Annotated[Arguments, FieldsOf(Deletion, _DELETING, heading=Heading.OWN)],
    entries: Annotated[list[str] | None, Argument(metavar="[NAME|ID]...")] = None,
) -> None:
    """Delete some of your entries, or one person's scans: all or none."""
    ids = [server.client.get_entry(collection, text).id for text in entries or ()]
    deleted = server.client.delete_entries(collection, ids=ids, **deleting)
    print_table([dict(entry) for entry in deleted.entries])
    echo(deleted.summary)


def download_entries(
    collection: str,
    output: Annotated[Path, Option("--output", "-o", help="The hash file to write.")],
    selecting: Selecting,
    server: Server,
) -> None:
    """Save the entries that you may see as a hash file."""
    count = server.client.download_entries(collection, output, **selecting)
    echo(f"Entries written to {output}: {count:,}.")


def described(collection: Collection) -> str:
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
