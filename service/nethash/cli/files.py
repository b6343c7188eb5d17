"""Commands that look at, hash and compare a site's own files."""

from pathlib import Path
from typing import Annotated, Any

from pydantic_core import to_json
from typer import Option

from nethash.cli.flags import Arguments, FieldsOf, Output, OutputFile, Server
from nethash.cli.inputs import (
    Files,
    Hashing,
    JobFlags,
    Loading,
    Naming,
    Profiling,
    Reading,
    Report,
    TableFlags,
)
from nethash.cli.printing import (
    Saving,
    log,
    present,
    print_csv,
    print_data,
    print_json,
    print_table,
    warn,
)
from nethash.hashing.entry import Entry
from nethash.hashing.model import HashOptions
from nethash.inference.options import CompareOptions
from nethash.intake import dictionaries
from nethash.messages.fields import PERSON_FIELDS
from nethash.networks.folders import expand_folders
from nethash.networks.network import MIN_NODES, Network, Refused, symmetrized
from nethash.networks.options import ReadOptions
from nethash.networks.reading import note_oddities, read_network, read_networks
from nethash.support.errors import InputError
from nethash.support.home import private_file
from nethash.support.models import validated
from nethash.support.words import listed

TableReading = Annotated[
    Arguments, FieldsOf(ReadOptions, ("encoding", "decimal", "missing", "sheet"))
]


def inspect(
    files: Files,
    reading: Reading,
    profiling: Profiling,
    output: Output,
    picture: Annotated[
        Path | None,
        Option("--output", "-o", help="Draw one network, sorted by system, as .png, .svg or .pdf."),
    ] = None,
) -> None:
    """Show how each network in the files is read."""
    report, options, rows = Report(verbose=True), validated(ReadOptions, reading), []
    for path in expand_folders(files):
        file = str(path).encode(errors="replace").decode()
        try:
            for found in read_networks(path, options):
                if isinstance(found, Refused):
                    report.fail([f"{file}#{found.part}"], found.error)
                    continue
                row = {"file": file} | _described(found)
                if output.json:
                    print_json(to_json(row | {"notes": found.notes}).decode())
                else:
                    rows.append(row | {"notes": " ".join(note.message for note in found.notes)})
        except InputError as error:
            report.fail([file], error)
    if output.csv and not output.json:
        print_csv(rows)
    else:
        print_table(rows)
    report.print()
    report.exit_if_failed()
    if picture:
        loading = Loading(profiling=profiling, reading=reading, job_flags=JobFlags())
        _draw_matrix(list(expand_folders(files)), picture, loading)


def _described(network: Network) -> dict[str, Any]:
    """Also notes on the network what hashing it would meet."""
    note_oddities(network)
    network.notes += symmetrized(network.matrix, "max")[1]
    nodes, edges = network.nodes, network.edges
    if nodes < MIN_NODES or not edges:
        network.note("cannot-hash", f"A hash needs at least {MIN_NODES} nodes and one edge.")
    return {"part": network.part, "format": network.format, "nodes": nodes, "edges": edges}


def _draw_matrix(files: list[Path], picture: Path, loading: Loading) -> None:
    from nethash.reports.figures import drawn
    from nethash.reports.plots.overviews import sorted_by_system

    if len(files) > 1:
        raise InputError("--output draws one network. Give a single file.")
    job = loading.loader(HashOptions(), needs_profile=True).job
    prepared = job.prepared(read_network(files[0], job.read), files[0])
    drawn(lambda: sorted_by_system(prepared.network.matrix, prepared.atlas), picture)
    warn(note for note in job.hashed(prepared).notes if note.code.startswith(("atlas", "other")))
    log(f"Wrote {picture}.")


def hash(
    files: Files,
    hashing: Hashing,
    naming: Naming,
    loading: Loading,
    server: Server,
    output: OutputFile = None,
    collection: Annotated[
        str | None, "Hash as this collection does: its motifs, recipe, systems and fields."
    ] = None,
    entries: Annotated[bool, "Write entries, with names, instead of bare hashes."] = False,
) -> None:
    """Hash network files, and write one hash per line."""
    inputs = [*files, *naming.own_files(), loading.profiling.systems]
    if output and output.resolve() in {path.resolve() for path in inputs if path}:
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another.")
    named = bool(entries or naming.name or naming.metadata or naming.pseudonyms)
    if collection:
        stored = server.client.get_collection(collection)
        options = hashing.for_collection(stored)
        loader = loading.loader(options, stored.declared_fields, server.client, collection)
    else:
        loader = loading.loader(hashing.for_files(files))
    report = Report(loading.job_flags.verbose)
    found = loader.gather(files, report, naming, output, collection=collection, is_leaving=named)
    unwritten: set[str] = set()

    def line_of(entry: Entry) -> str:
        if named:
            return entry.model_dump_json() + "\n"
        unwritten.update(entry.metadata.keys() - PERSON_FIELDS)
        return entry.hash.model_dump_json() + "\n"

    lines = (line_of(entry) for _, entry in found)
    if not output:
        print_data(lines)
    elif text := "".join(lines):
        with private_file(output) as file:
            file.write(text.encode())
    report.print()
    if unwritten:
        log(f"A bare hash has no metadata. To keep {listed(sorted(unwritten))}, add --entries.")
    report.exit_if_failed()


def compare(
    a: Path,
    b: Path,
    asked: Annotated[Arguments, FieldsOf(CompareOptions)],
    hashing: Hashing,
    loading: Loading,
    output: Output,
    saving: Saving,
) -> None:
    """Test two network or hash files against each other, and show their blocks. Needs no server."""
    from nethash.inference.two_sample.pairs import compare_pairs  # hash and inspect do without it

    saving.check([a, b, loading.profiling.systems])
    loader = loading.loader(hashing.for_files([a, b]))
    x, y = (loader.load_one(path).hash for path in (a, b))
    (result,) = compare_pairs([x], [y], **asked, seed=loading.job_flags.seed)
    present(result, output, asked)
    saving.write(result, f"{a.name} and {b.name}")


def draft_fields(
    table: Path,
    reading: TableReading,
    id_column: Annotated[str | None, "The table's id column."] = None,
) -> None:
    """Print a first declaration of a table's fields, as CSV for you to correct."""
    columns = TableFlags(metadata=table, id_column=id_column).columns(reading)
    fields = dictionaries.draft_fields(columns)
    if left_out := [name for name in columns if name not in fields]:
        log(f"Left out, since they look like identifiers: {', '.join(left_out)}.")
    if not fields:
        raise InputError(f"{table} has no other column beside its ids. Give the whole table.")
    print_csv(dictionaries.plain_rows(fields))
    log("Check each type, add units and ranges, and remove the fields that no question needs.")
