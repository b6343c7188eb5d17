"""The command that hashes a site's files and stores the hashes."""

import itertools
import json
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from nethash.cli.fields import write_mapping_draft
from nethash.cli.files import Files
from nethash.cli.flags import JobFlags, Naming, Output, Profiling, Reading, Server
from nethash.cli.printing import echo, log, print_csv, print_json, print_table, show, warn
from nethash.support.errors import ConflictError, InputError, NethashError
from nethash.support.words import counted, listed

if TYPE_CHECKING:
    from nethash.cli.inputs import Report
    from nethash.client.client import Client
    from nethash.hashing.entry import Entry
    from nethash.intake.gathering import Gathered
    from nethash.messages.administration import Collection, Identity
    from nethash.messages.entries import BatchReceipt, Receipt

_ENTRIES_PER_REQUEST = 200
_MOST_OUTLIERS = 1000
_NOT_PRUNED = "Nothing is removed while a file fails."


def push(
    collection: str,
    files: Files,
    naming: Naming,
    profiling: Profiling,
    reading: Reading,
    job_flags: JobFlags,
    server: Server,
    output: Output,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite entries that differ under the same name.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show each file's name, nodes and row, and send nothing.")
    ] = False,
    prune: Annotated[
        bool, Option("--prune", help="Then remove your site's entries whose files are gone.")
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Prune without asking.")] = False,
) -> None:
    """Hash here, with the collection's recipe, and send only the hashes. Safe to run again.

    A collection with systems needs each scan's atlas. If its labels or its file's name do not show
    that, give --systems or --atlas.
    """
    from nethash.cli.inputs import Loader, Report
    from nethash.messages.entries import PushSummary
    from nethash.networks.systems.matching import NO_SYSTEMS

    if prune and not all(path.is_dir() for path in files):
        raise InputError("--prune takes only folders. Give all that hold your site's scans.")
    report, totals, labels = Report(job_flags.verbose), Counter[str](), {}
    with server.client() as client:
        target, me = client.get_collection(collection), client.whoami()
        atlas = profiling.chosen_atlas(reading, client, collection)
        if naming.mapping and target.declared_fields and not naming.mapping.exists():
            write_mapping_draft(naming.mapping, target.declared_fields, naming, reading)
        recognition = profiling.recognition(is_expected=bool(target.systems))
        loader = Loader(
            target.hash_options(), reading, job_flags, atlas, target.declared_fields, recognition
        )
        found = loader.gather(
            files, report, naming, collection=collection, skip=[profiling.systems], dry_run=dry_run
        )
        if (target.systems or target.atlases) and profiling.word != NO_SYSTEMS:
            found = _with_profiles(found, target, me, report)
        gone: list[dict[str, Any]] | None = None
        if prune:
            present = list(found)
            found = iter(present)
            gone = _without_a_file(client, target, me, files, present, naming, report)
        if dry_run:
            _preview(found, gone, report, output)
            return
        differing: dict[str, NethashError] = {}
        has_table = naming.metadata is not None
        store = partial(
            client.add_entries, collection, replace=replace, keep_metadata=not has_table
        )
        try:
            while chunk := list(
                itertools.islice(found, min(_ENTRIES_PER_REQUEST, me.limits["max_batch"]))
            ):
                scans = {entry.name for _, entry in chunk if entry.hash.profile}
                for label, receipt in _send(chunk, store, report, differing):
                    if receipt.name in scans:
                        labels[receipt.id] = label
                    totals[receipt.status] += 1
        finally:
            _report_differing(differing, report)
            report.print()
        summary = PushSummary(**totals, failed=report.failed, removed=0 if prune else None)
        try:
            if gone and not report.failed:
                summary.removed = _remove(client, collection, me, gone, yes)
            elif prune and report.failed:
                log(_NOT_PRUNED)
        finally:
            if output.is_data:
                show(summary, output)
            else:
                counts = summary.model_dump().items()
                echo(", ".join(f"{count:,} {outcome}" for outcome, count in counts))
        warn(
            note for member in target.members if member.site == me.site for note in member.warnings
        )
        if labels:
            _name_failed_scans(client, target, me, labels, summary.created)
    report.exit_if_failed()


def _without_a_file(
    client: "Client",
    target: "Collection",
    me: "Identity",
    folders: list[Path],
    present: "list[tuple[Gathered, Entry]]",
    naming: Naming,
    report: "Report",
) -> list[dict[str, Any]]:
    """The site's entries for which the folders hold no file, not even one that was passed over."""
    from nethash.intake.outgoing import names_behind

    if report.failed or me.site not in (member.site for member in target.members):
        return []
    for folder in folders:
        if not any(Path(gathered.label).is_relative_to(folder) for gathered, _ in present):
            raise InputError(f"{folder} holds no network, so nothing was changed. Check the path.")
    names, gone = {entry.name for _, entry in present}, []
    behind = names_behind(naming.pseudonyms) if naming.pseudonyms else {}
    for entry in client.iter_entries(target.name, sites=[me.site]):
        file = behind.get(entry.name, entry.name)
        is_passed_over = (f"/{name}#" in f"/{file}#" for name in report.unwanted_names)
        if entry.name not in names and not any(is_passed_over):
            gone.append({"id": entry.id, "name": entry.name, "file": file})
    return gone


def _list_gone(gone: list[dict[str, Any]]) -> None:
    for entry in gone:
        pseudonym = "" if entry["name"] == entry["file"] else f", stored as {entry['name']}"
        log(f"file gone: {entry['file']}{pseudonym}")


def _remove(
    client: "Client", collection: str, me: "Identity", gone: list[dict[str, Any]], yes: bool
) -> int:
    _list_gone(gone)
    if not yes:
        if not sys.stdin.isatty():
            raise InputError("Nothing was removed, since nobody can be asked. To agree, add --yes.")
        log(f"Remove {counted(len(gone), 'entry', 'entries')} from {collection}? [yes/no]")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            return 0
    ids, most = [entry["id"] for entry in gone], me.limits["max_batch"]
    for start in range(0, len(ids), most):
        client.delete_entries(collection, ids=ids[start : start + most])
    return len(ids)


def _preview(
    found: "Iterable[tuple[Gathered, Entry]]",
    gone: list[dict[str, Any]] | None,
    report: "Report",
    output: Output,
) -> None:
    rows = [
        {
            "file": gathered.label,
            "name": entry.name,
            "nodes": entry.hash.nodes,
            "row": ", ".join(map(str, dict.fromkeys(gathered.rows))) or None,
            "metadata": entry.metadata,
        }
        for gathered, entry in found
    ]
    unused = [str(row) for row in report.unused_rows]
    if output.json:
        pruned = {} if gone is None else {"entries_without_a_file": gone}
        preview = {"entries": rows, "rows_without_a_file": unused, **pruned}
        print_json(json.dumps(preview, ensure_ascii=False))
    elif output.csv:
        print_csv([*rows, *({"row": row} for row in unused)])
    else:
        print_table(rows)
        if unused:
            echo(f"Rows without a file: {listed(unused, 5)}")
    report.print()
    _list_gone(gone or [])
    if gone is not None and report.failed:
        log(_NOT_PRUNED)
    log("Nothing was sent." if gone is None else "Nothing was sent or removed.")
    report.exit_if_failed()


def _send(
    chunk: "list[tuple[Gathered, Entry]]",
    store: "Callable[[list[Entry]], BatchReceipt]",
    report: "Report",
    differing: dict[str, NethashError],
) -> "list[tuple[str, Receipt]]":
    """Stores entries, halving them to find any that are refused. Gives labels and receipts."""
    try:
        stored = store([entry for _, entry in chunk])
    except (ConflictError, InputError) as error:
        if len(chunk) == 1:
            if error.reason == "entry-differs":
                differing[chunk[0][0].label] = error
            else:
                report.fail(chunk[0][0].label, error)
            return []
        halves = chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]
        return [sent for half in halves for sent in _send(half, store, report, differing)]
    return [
        (found.label, receipt) for (found, _), receipt in zip(chunk, stored.entries, strict=True)
    ]


def _report_differing(differing: dict[str, NethashError], report: "Report") -> None:
    first = next(iter(differing.values()), "")
    message = (
        f"These {len(differing):,} differ from the entries stored under their names, as after a "
        "change of table or atlas. They were not sent. To overwrite those, add --replace. Of the "
        f"first: {first}"
    )
    report.fail_together(list(differing), str(first) if len(differing) == 1 else message)


def _with_profiles(
    found: "Iterable[tuple[Gathered, Entry]]",
    target: "Collection",
    me: "Identity",
    report: "Report",
) -> "Iterator[tuple[Gathered, Entry]]":
    """Holds back the hashes without a profile, and says what to pass for them."""
    from nethash.networks.systems.matching import atlas_advice

    lacking, sizes = [], set()
    for gathered, entry in found:
        if entry.hash.profile:
            yield gathered, entry
        else:
            lacking.append(gathered.label)
            sizes.add(entry.hash.nodes)
    stored = [(atlas.name, atlas.regions, atlas.site == me.site) for atlas in target.atlases]
    report.fail_together(
        lacking,
        f"Not sent, since {target.name} uses systems and there is no profile for {len(lacking):,} "
        f"of the scans. {atlas_advice(stored, sizes)}",
    )


def _name_failed_scans(
    client: "Client", target: "Collection", me: "Identity", labels: dict[int, str], created: int
) -> None:
    from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE
    from nethash.reports.presenters.subjects import why_unusual

    visible = (m for m in target.members if m.site in target.open_sites)
    if created + sum(member.entries.low for member in visible) < FEWEST_IN_REFERENCE:
        log(f"Failed scans cannot be told until there are {FEWEST_IN_REFERENCE} entries.")
        return
    try:
        answer = client.outliers(target.name, limit=min(_MOST_OUTLIERS, me.limits["max_page"]))
    except NethashError as error:  # the push itself is done
        log(f"warning: The scans were not checked for failures: {error}")
        return
    failed = [entry for entry in answer.entries if entry.looks_failed and entry.id in labels]
    for entry in failed:
        log(
            f"warning (failed-scan): {labels[entry.id]}, stored as {entry.id}, looks like a "
            f"failed scan: {why_unusual(entry)}."
        )
    about_sites = [n for n in answer.warnings if n.code in ("batch-varies", "site-looks-shuffled")]
    warn(about_sites)
    if not (failed or about_sites):
        log("None of them looks like a failed scan.")
