"""Commands that fix what a collection may hold: its recipe, its fields and its atlases."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nethash.cli.flags import Output, Server
from nethash.cli.inputs import DICTIONARY, FixedSystems, Hashing, SystemColumn, read_declaration
from nethash.cli.management import CollectionSettings, described
from nethash.cli.members import NoiseFlags
from nethash.cli.printing import echo, log, print_csv, print_json, print_table, show
from nethash.client.transport import segment
from nethash.intake import dictionaries
from nethash.support.errors import InputError


def create_collection(
    name: str,
    hashing: Hashing,
    noise: NoiseFlags,
    server: Server,
    output: Output,
    settings: CollectionSettings,
    systems: FixedSystems,
    atlas: Annotated[str | None, "Also store that table, under this name."] = None,
    fields: Annotated[Path | None, Option(metavar="FILE", help=DICTIONARY)] = None,
) -> None:
    """Create a collection, fixing its motifs, its recipe and perhaps its systems.

    Its members start with noise, which --noise-scale and --noise-questions set.
    """
    options, (names, table) = hashing.options(), systems.names_and_table()
    if atlas:
        segment(atlas)  # refuses a bad name before the collection exists
        if not table:
            raise InputError("--atlas names the table of --systems TABLE. Give that too.")
    collection = server.client.create_collection(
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
        collection.atlases.append(server.client.put_atlas(name, atlas, table))
    show(collection, output, f"Created {described(collection)}")


def declare_fields(
    collection: str, file: Annotated[Path, Argument(help=DICTIONARY)], server: Server
) -> None:
    """Declare what a collection's fields mean, and report the stored values that do not fit."""
    fields = read_declaration(file)
    server.client.update_collection(collection, fields=fields)
    echo(f"Declared {', '.join(fields)}. No stored entry was changed.")
    _report_misfits(server, collection, Output())


def show_fields(collection: str, server: Server, output: Output) -> None:
    """Show a collection's declared fields. With --csv, they can be edited and declared again."""
    fields = server.client.get_collection(collection).declared_fields
    if output.json:
        declared = {name: field.model_dump(exclude_none=True) for name, field in fields.items()}
        print_json(json.dumps(declared))
    elif not fields:
        log(f"{collection} declares no fields.")
    elif output.csv:
        print_csv(dictionaries.plain_rows(fields))
    else:
        print_table(dictionaries.plain_rows(fields))


def check_fields(collection: str, server: Server, output: Output) -> None:
    """Report the stored values that do not fit the declared fields."""
    if not server.client.get_collection(collection).declared_fields:
        raise InputError(f"{collection} declares no fields. Use nethash fields declare first.")
    _report_misfits(server, collection, output)


def _report_misfits(server: Server, collection: str, output: Output) -> None:
    report = server.client.list_misfits(collection)
    show(report, output)
    remedy = "Those above do not fit; push them again with --replace."
    finding = remedy if report.misfits else "All fit."
    log(
        f"Checked the {report.checked:,} entries that you may see. {finding} A site that discloses "
        "only counts checks its own, with nethash fields check."
    )


def put_atlas(
    collection: str, name: str, table: Path, server: Server, system_column: SystemColumn = None
) -> None:
    """Store a table of systems, which members then name with --atlas."""
    stored = server.client.put_atlas(collection, name, table, system_column=system_column)
    echo(f"Stored the atlas {name} in {collection}, with {stored.regions:,} regions.")
