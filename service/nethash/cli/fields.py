"""The commands that draft, declare and check a collection's fields."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Argument, Exit, Option

from nethash.cli.flags import Arguments, FieldsOf, Output, Server, TableFlags
from nethash.cli.printing import echo, log, print_csv, print_json, print_table, show
from nethash.support.errors import InputError

if TYPE_CHECKING:
    from nethash.client.client import Client
    from nethash.messages.fields import DeclaredField, Fields

TableReading = Annotated[
    Arguments, FieldsOf("networks.options:ReadOptions", ("encoding", "decimal", "missing", "sheet"))
]
DICTIONARY = "A BIDS participants.json, a REDCap dictionary, or a table as fields draft writes it."


def draft_fields(
    table: Path,
    reading: TableReading,
    id_column: Annotated[str | None, Option(help="The table's id column.")] = None,
) -> None:
    """Print a first declaration of a table's fields, as CSV for you to correct."""
    from nethash.intake import dictionaries

    columns = _columns(TableFlags(metadata=table, id_column=id_column), reading)
    fields = dictionaries.draft_fields(columns)
    if left_out := [name for name in columns if name not in fields]:
        log(f"Left out, since they look like identifiers: {', '.join(left_out)}.")
    if not fields:
        raise InputError(f"{table} has no other column beside its ids. Give the whole table.")
    print_csv(dictionaries.plain_rows(fields))
    log("Check each type, add units and ranges, and remove the fields that no question needs.")


def declare_fields(
    collection: str, file: Annotated[Path, Argument(help=DICTIONARY)], server: Server
) -> None:
    """Declare what a collection's fields mean, and report the stored values that do not fit."""
    fields = read_declaration(file)
    with server.client() as client:
        client.update_collection(collection, fields=fields)
        echo(f"Declared {', '.join(fields)}. No stored entry was changed.")
        _report_misfits(client, collection, Output())


def show_fields(collection: str, server: Server, output: Output) -> None:
    """Show a collection's declared fields. With --csv, they can be edited and declared again."""
    from nethash.intake.dictionaries import plain_rows

    with server.client() as client:
        fields = client.get_collection(collection).declared_fields
    if output.json:
        declared = {name: field.model_dump(exclude_none=True) for name, field in fields.items()}
        print_json(json.dumps(declared))
    elif not fields:
        log(f"{collection} declares no fields.")
    elif output.csv:
        print_csv(plain_rows(fields))
    else:
        print_table(plain_rows(fields))


def check_fields(collection: str, server: Server, output: Output) -> None:
    """Report the stored values that do not fit the declared fields."""
    with server.client() as client:
        if not client.get_collection(collection).declared_fields:
            raise InputError(f"{collection} declares no fields. Use nethash fields declare first.")
        _report_misfits(client, collection, output)


def read_declaration(file: Path) -> "dict[str, DeclaredField]":
    from nethash.intake.dictionaries import read_fields
    from nethash.intake.identifiers import identifier_columns

    fields = read_fields(file)
    for name, kind in identifier_columns(dict.fromkeys(fields, ())).items():
        log(f"warning (identifiers): {name} looks like {kind}. Declared, it leaves every site.")
    return fields


def write_mapping_draft(
    path: Path, fields: "Fields", table: TableFlags, reading: Arguments
) -> NoReturn:
    from nethash.intake.mapping import draft_mapping
    from nethash.reports.exports import csv_of_rows
    from nethash.support.home import private_file

    if not table.metadata:
        raise InputError(f"There is no file {path}. To have it drafted, give --metadata TABLE.")
    rows = list(draft_mapping(fields, _columns(table, reading)))
    with private_file(path) as file:
        file.write("".join(csv_of_rows(rows)).encode("utf-8-sig"))
    print_table(rows)
    log(
        f"Drafted {path}, and sent nothing. Check each field's column, write what each value "
        "means, and run this again."
    )
    raise Exit(1)


def _columns(table: TableFlags, reading: Arguments) -> dict[str, list[Any]]:
    from nethash.intake.subject_table import SubjectTable
    from nethash.networks.options import ReadOptions
    from nethash.support.models import validated

    read = validated(ReadOptions, reading)
    return SubjectTable(table.metadata, id_column=table.id_column, read=read).columns


def _report_misfits(client: "Client", collection: str, output: Output) -> None:
    report = client.list_misfits(collection)
    show(report, output)
    finding = (
        "Those above do not fit; push them again with --replace." if report.misfits else "All fit."
    )
    log(
        f"Checked the {report.checked:,} entries that you may see. {finding} A site that discloses "
        "only counts checks its own, with nethash fields check."
    )
