"""Commands that look at, hash, make and push network files."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nethash.cli.flags import Hashing, Naming, Output, Reading, Server, Working
from nethash.cli.printing import as_data, print_table, say, tell
from nethash.errors import ConflictError, InputError

if TYPE_CHECKING:
    from nethash.cli.inputs import Report
    from nethash.client.client import Client
    from nethash.hashing.entry import Entry

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Files, archives or folders.")]
OutputFile = Annotated[Path | None, Option("--output", "-o", help="[default: standard output]")]
_BATCH = 200


def inspect(files: Files, reading: Reading, output: Output) -> None:
    """Show how each network in the files is read."""
    from nethash.cli.inputs import Report
    from nethash.networks.files import expand_folders
    from nethash.networks.inspection import inspect_source
    from nethash.reports.exports import csv_of_rows

    report, options, rows = Report(verbose=True), reading.options(), []
    for path in expand_folders(files):
        for label, found in inspect_source(path, options):
            if isinstance(found, InputError):
                report.fail(label, found)
            elif output.json:
                print(found.model_dump_json())
            else:
                rows.append(dict(found) | {"notes": " ".join(n.message for n in found.notes)})
    if output.csv and not output.json:
        sys.stdout.writelines(csv_of_rows(rows))
    else:
        print_table(rows)
    report.print()
    report.exit_if_failed()


def hash(
    files: Files,
    hashing: Hashing,
    naming: Naming,
    reading: Reading,
    working: Working,
    output: OutputFile = None,
    entries: Annotated[
        bool, Option("--entries", help="Write entries, with names, instead of bare hashes.")
    ] = False,
    _json: Annotated[bool, Option("--json", hidden=True)] = False,
) -> None:
    """Write one hash per line."""
    from nethash.cli.inputs import Report, gather, options_for
    from nethash.home import private_file

    if output and output.resolve() in {path.resolve() for path in files}:
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another.")
    named = entries or naming.name or naming.metadata or naming.pseudonyms
    report, options = Report(working.verbose), options_for(files, hashing)
    found = gather(
        files, options, reading, working, report, naming, skip=[output] if output else []
    )
    lines = ((entry if named else entry.hash).model_dump_json() + "\n" for _, entry in found)
    if not output:
        sys.stdout.writelines(lines)
    elif text := "".join(lines):
        with private_file(output) as file:
            file.write(text.encode())
    report.print()
    report.exit_if_failed()


def push(
    collection: str,
    files: Files,
    naming: Naming,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite entries that differ under the same name.")
    ] = False,
) -> None:
    """Hash here, with the collection's recipe, and send only the hashes. Safe to run again."""
    import itertools

    from nethash.cli.inputs import Report, gather
    from nethash.messages.entries import PushSummary

    report, totals = Report(working.verbose), Counter[str]()
    with server.client() as client:
        options = client.get_collection(collection).hash_options()
        size = min(_BATCH, client.whoami().limits["max_batch"])
        found = gather(files, options, reading, working, report, naming, collection=collection)
        try:
            while batch := list(itertools.islice(found, size)):
                totals += _send(client, collection, batch, replace, report)
        finally:
            report.print()
    summary = PushSummary(**totals, failed=len(report.failures))
    if not as_data(summary, output):
        say(", ".join(f"{count:,} {outcome}" for outcome, count in summary))
    report.exit_if_failed()


def _send(
    client: "Client",
    collection: str,
    batch: "list[tuple[str, Entry]]",
    replace: bool,
    report: "Report",
) -> Counter[str]:
    """A refused batch is halved until the entries at fault stand alone."""
    try:
        receipt = client.add_entries(collection, [entry for _, entry in batch], replace=replace)
    except (ConflictError, InputError) as error:
        if len(batch) == 1:
            report.fail(batch[0][0], error)
            return Counter()
        halves = batch[: len(batch) // 2], batch[len(batch) // 2 :]
        return sum((_send(client, collection, half, replace, report) for half in halves), Counter())
    return Counter(entry.status for entry in receipt.entries)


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
    tell(f"Wrote {nodes:,} nodes and {matrix.nnz // 2:,} edges to {output}.")
