"""The command that hashes a site's files and stores the hashes."""

import itertools
import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Exit

from nethash.cli.flags import Output, Server
from nethash.cli.inputs import Files, Found, Loading, Naming, Report
from nethash.cli.printing import agrees, echo, log, print_csv, print_json, print_table, show, warn
from nethash.client.client import Client
from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE
from nethash.intake.dictionaries import draft_mapping
from nethash.intake.outgoing import names_behind
from nethash.messages.administration import Collection
from nethash.messages.entries import PushSummary, Receipt
from nethash.networks.systems.matching import NO_SYSTEMS, atlas_advice
from nethash.reports.exports import csv_of_rows
from nethash.reports.presenters.subjects import why_unusual
from nethash.support.errors import ConflictError, InputError, NethashError
from nethash.support.home import private_file
from nethash.support.words import counted, listed

_ENTRIES_PER_REQUEST = 200
_MOST_OUTLIERS = 1000
_ABOUT_SITES = "batch-varies", "site-looks-shuffled"
_NOT_PRUNED = "Nothing is removed while a file fails."


def push(
    collection: str,
    files: Files,
    naming: Naming,
    loading: Loading,
    server: Server,
    output: Output,
    replace: Annotated[bool, "Overwrite entries that differ under the same name."] = False,
    dry_run: Annotated[bool, "Show each file's name, nodes and row, and send nothing."] = False,
    prune: Annotated[bool, "Then remove your site's entries whose files are gone."] = False,
    yes: Annotated[bool, "Prune without asking."] = False,
) -> None:
    """Hash here, with the collection's recipe, and send only the hashes. Safe to run again.

    A collection with systems needs each scan's atlas. If its labels or its file's name do not show
    that, give --systems or --atlas.
    """
    if prune and not all(path.is_dir() for path in files):
        raise InputError("--prune takes only folders. Give all that hold your site's scans.")
    site = _Site(server.client, collection, Report(loading.job_flags.verbose))
    target, report = site.collection, site.report
    loader = loading.loader(target.hash_options(), target.declared_fields, site.client, collection)
    if naming.mapping and target.declared_fields and not naming.mapping.exists():
        _draft_mapping(naming.mapping, target, naming, loading)
        raise Exit(1)
    found = loader.gather(files, report, naming, collection=collection, dry_run=dry_run)
    if (target.systems or target.atlases) and loading.profiling.word != NO_SYSTEMS:
        found = site.with_profiles(found)
    gone = None
    if prune:
        present = list(found)
        found = iter(present)
        gone = site.entries_without_a_file(files, present, naming)
    if dry_run:
        _preview(found, gone, report, output)
        return
    totals, scans = site.store(found, replace=replace, keep_metadata=naming.metadata is None)
    summary = PushSummary(**totals, failed=report.failed, removed=0 if prune else None)
    try:
        if gone and not report.failed:
            summary.removed = site.remove(gone, yes)
        elif prune and report.failed:
            log(_NOT_PRUNED)
    finally:
        counts = summary.model_dump().items()
        show(summary, output, ", ".join(f"{count:,} {outcome}" for outcome, count in counts))
    if site.member:
        warn(site.member.warnings)
    if scans:
        site.name_failed_scans(scans, summary.created)
    report.exit_if_failed()


class _Site:
    """The part of a collection that belongs to the key's site."""

    def __init__(self, client: Client, collection: str, report: Report) -> None:
        self.client, self.report = client, report
        self.collection, self.me = client.get_collection(collection), client.whoami()
        self.member = next((m for m in self.collection.members if m.site == self.me.site), None)
        self._differing: dict[str, NethashError] = {}

    def with_profiles(self, found: Iterable[Found]) -> Iterator[Found]:
        """Holds back the hashes without a profile, and says what to pass for them."""
        lacking, sizes = [], set()
        for gathered, entry in found:
            if entry.hash.profile:
                yield gathered, entry
            else:
                lacking.append(gathered.label)
                sizes.add(entry.hash.nodes)
        stored = [(a.name, a.regions, a.site == self.me.site) for a in self.collection.atlases]
        self.report.fail(
            lacking,
            f"Not sent, since {self.collection.name} uses systems and there is no profile for "
            f"{len(lacking):,} of the scans. {atlas_advice(stored, sizes)}",
        )

    def store(self, found: Iterator[Found], **options: bool) -> tuple[Counter[str], dict[int, str]]:
        """Gives the count of each outcome, and by id the files of the entries with a profile."""
        totals, scans = Counter[str](), {}
        most = min(_ENTRIES_PER_REQUEST, self.me.limits["max_batch"])
        try:
            while chunk := list(itertools.islice(found, most)):
                for (gathered, entry), receipt in self._send(chunk, options):
                    totals[receipt.status] += 1
                    if entry.hash.profile:
                        scans[receipt.id] = gathered.label
        finally:
            self._report_differing()
            self.report.print()
        return totals, scans

    def _send(self, chunk: list[Found], options: dict[str, bool]) -> list[tuple[Found, Receipt]]:
        """Stores entries, halving them to find any that are refused."""
        entries = [entry for _, entry in chunk]
        try:
            stored = self.client.add_entries(self.collection.name, entries, **options)
        except (ConflictError, InputError) as error:
            if half := len(chunk) // 2:
                return self._send(chunk[:half], options) + self._send(chunk[half:], options)
            if error.reason == "entry-differs":
                self._differing[chunk[0][0].label] = error
            else:
                self.report.fail([chunk[0][0].label], error)
            return []
        return list(zip(chunk, stored.entries, strict=True))

    def _report_differing(self) -> None:
        count, first = len(self._differing), next(iter(self._differing.values()), "")
        message = (
            f"These {count:,} differ from the entries stored under their names, as after a change "
            "of table or atlas. They were not sent. To overwrite those, add --replace. Of the "
            f"first: {first}"
        )
        self.report.fail(list(self._differing), first if count == 1 else message)

    def entries_without_a_file(
        self, folders: list[Path], present: list[Found], naming: Naming
    ) -> list[dict[str, Any]]:
        """A file that --include or --exclude passed over still counts as a file."""
        if self.report.failed or not self.member:
            return []
        for folder in folders:
            if not any(Path(gathered.label).is_relative_to(folder) for gathered, _ in present):
                raise InputError(
                    f"{folder} holds no network, so nothing was changed. Check the path."
                )
        names, gone = {entry.name for _, entry in present}, []
        behind = names_behind(naming.pseudonyms) if naming.pseudonyms else {}
        for entry in self.client.iter_entries(self.collection.name, sites=[self.me.site]):
            file = behind.get(entry.name, entry.name)
            is_passed_over = (f"/{name}#" in f"/{file}#" for name in self.report.unwanted_names)
            if entry.name not in names and not any(is_passed_over):
                gone.append({"id": entry.id, "name": entry.name, "file": file})
        return gone

    def remove(self, gone: list[dict[str, Any]], yes: bool) -> int:
        _list_gone(gone)
        if not (yes or sys.stdin.isatty()):
            raise InputError("Nothing was removed, since nobody can be asked. To agree, add --yes.")
        question = f"Remove {counted(len(gone), 'entry', 'entries')} from {self.collection.name}?"
        if not (yes or agrees(question)):
            return 0
        ids, most = [entry["id"] for entry in gone], self.me.limits["max_batch"]
        for start in range(0, len(ids), most):
            self.client.delete_entries(self.collection.name, ids=ids[start : start + most])
        return len(ids)

    def name_failed_scans(self, scans: dict[int, str], created: int) -> None:
        visible = (m for m in self.collection.members if m.site in self.collection.open_sites)
        if created + sum(member.entries.low for member in visible) < FEWEST_IN_REFERENCE:
            log(f"Failed scans cannot be told until there are {FEWEST_IN_REFERENCE} entries.")
            return
        limit = min(_MOST_OUTLIERS, self.me.limits["max_page"])
        try:
            answer = self.client.outliers(self.collection.name, limit=limit)
        except NethashError as error:  # the push itself is done
            log(f"warning: The scans were not checked for failures: {error}")
            return
        failed = [entry for entry in answer.entries if entry.looks_failed and entry.id in scans]
        for entry in failed:
            log(
                f"warning (failed-scan): {scans[entry.id]}, stored as {entry.id}, looks like a "
                f"failed scan: {why_unusual(entry)}."
            )
        about_sites = [note for note in answer.warnings if note.code in _ABOUT_SITES]
        warn(about_sites)
        if not (failed or about_sites):
            log("None of them looks like a failed scan.")


def _draft_mapping(path: Path, target: Collection, naming: Naming, loading: Loading) -> None:
    if not naming.metadata:
        raise InputError(f"There is no file {path}. To have it drafted, give --metadata TABLE.")
    rows = list(draft_mapping(target.declared_fields, naming.columns(loading.reading)))
    with private_file(path) as file:
        file.write("".join(csv_of_rows(rows)).encode("utf-8-sig"))
    print_table(rows)
    log(
        f"Drafted {path}, and sent nothing. Check each field's column, write what each value "
        "means, and run this again."
    )


def _list_gone(gone: list[dict[str, Any]]) -> None:
    for entry in gone:
        pseudonym = "" if entry["name"] == entry["file"] else f", stored as {entry['name']}"
        log(f"file gone: {entry['file']}{pseudonym}")


def _preview(
    found: Iterable[Found], gone: list[dict[str, Any]] | None, report: Report, output: Output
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
