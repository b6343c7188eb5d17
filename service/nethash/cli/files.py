"""Commands that look at, hash and make network files."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nethash.cli.flags import Hashing, JobFlags, Naming, Output, Profiling, Reading, Server
from nethash.cli.printing import log, print_csv, print_data, print_json, print_table, warn
from nethash.support.errors import InputError

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Files, archives or folders.")]
OutputFile = Annotated[Path | None, Option("--output", "-o", help="[default: standard output]")]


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
    from nethash.cli.inputs import Report
    from nethash.networks.folders import expand_folders
    from nethash.networks.options import ReadOptions
    from nethash.networks.reading import inspect_source
    from nethash.support.models import validated

    report, options, rows = Report(verbose=True), validated(ReadOptions, reading), []
    for path in expand_folders(files):
        for label, found in inspect_source(path, options):
            if isinstance(found, InputError):
                report.fail(label, found)
            elif output.json:
                print_json(found.model_dump_json())
            else:
                rows.append(dict(found) | {"notes": " ".join(n.message for n in found.notes)})
    if output.csv and not output.json:
        print_csv(rows)
    else:
        print_table(rows)
    report.print()
    report.exit_if_failed()
    if picture:
        _draw_matrix(list(expand_folders(files)), picture, reading, profiling)


def _draw_matrix(files: list[Path], picture: Path, reading: Reading, profiling: Profiling) -> None:
    from nethash.hashing.model import HashOptions
    from nethash.hashing.pipeline import Job
    from nethash.networks.options import ReadOptions
    from nethash.networks.reading import read_network
    from nethash.reports.figures import drawn
    from nethash.reports.plots.overviews import sorted_by_system
    from nethash.support.models import validated

    if len(files) > 1:
        raise InputError("--output draws one network. Give a single file.")
    atlas, recognition = profiling.chosen_atlas(reading), profiling.recognition(is_expected=True)
    job = Job(HashOptions(), atlas=atlas, recognition=recognition)
    prepared = job.prepared(read_network(files[0], validated(ReadOptions, reading)), files[0])
    drawn(lambda: sorted_by_system(prepared.network.matrix, prepared.atlas), picture)
    warn(note for note in job.hashed(prepared).notes if note.code.startswith(("atlas", "other")))
    log(f"Wrote {picture}.")


def hash(
    files: Files,
    hashing: Hashing,
    profiling: Profiling,
    naming: Naming,
    reading: Reading,
    job_flags: JobFlags,
    server: Server,
    output: OutputFile = None,
    collection: Annotated[
        str | None,
        Option(help="Hash as this collection does: its motifs, recipe, systems and fields."),
    ] = None,
    entries: Annotated[
        bool, Option("--entries", help="Write entries, with names, instead of bare hashes.")
    ] = False,
) -> None:
    """Hash network files, and write one hash per line."""
    from nethash.cli.inputs import Loader, Report, options_for, options_of_collection
    from nethash.hashing.entry import Entry
    from nethash.messages.fields import PERSON_FIELDS
    from nethash.support.home import private_file
    from nethash.support.words import listed

    if output and output.resolve() in {path.resolve() for path in files}:
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another.")
    named = entries or naming.name or naming.metadata or naming.pseudonyms
    fields = None
    if collection:
        with server.client() as client:
            stored = client.get_collection(collection)
            options, fields = options_of_collection(stored, hashing), stored.declared_fields
            atlas = profiling.chosen_atlas(reading, client, collection)
    else:
        options = options_for(files, hashing)
        atlas = profiling.chosen_atlas(reading)
    recognition = profiling.recognition(is_expected=bool(options.systems))
    report = Report(job_flags.verbose)
    loader = Loader(options, reading, job_flags, atlas, fields, recognition)
    found = loader.gather(
        files,
        report,
        naming,
        collection=collection or "",
        skip=[output, profiling.systems],
        is_leaving=bool(named),
    )
    unwritten: set[str] = set()

    def line_of(entry: Entry) -> str:
        unwritten.update(() if named else entry.metadata.keys() - PERSON_FIELDS)
        return (entry if named else entry.hash).model_dump_json() + "\n"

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


def simulate(
    graphon: Annotated[str, Argument(help="Such as SmoothGraphon-1, BlockModel-1 or Flat.")],
    nodes: Annotated[int, Option(help="The number of nodes.")] = 100,
    density: Annotated[float, Option(help="The expected share of pairs joined.")] = 0.25,
    weighted: Annotated[bool, Option("--weighted", help="Give edges random weights.")] = False,
    seed: int = 0,
    output: OutputFile = None,
) -> None:
    """Draw a random network, as a Matrix Market file."""
    from nethash.networks import simulate as simulator

    matrix = simulator.simulate(
        graphon, nodes, density=density, weighted=weighted, sparse=True, seed=seed
    )
    if output is None:
        simulator.write_matrix_market(matrix, sys.stdout)
        return
    with output.open("w") as stream:
        simulator.write_matrix_market(matrix, stream)
    log(f"Wrote {nodes:,} nodes and {matrix.nnz // 2:,} edges to {output}.")
