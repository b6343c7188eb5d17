"""Files named on the command line become entries, with their notes and failures reported."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from typer import Exit

from nethash.cli.flags import Hashing, Naming, Reading, Working
from nethash.cli.printing import progress, tell
from nethash.errors import InputError
from nethash.hashing.entry import Entry
from nethash.hashing.files import is_hash_file, read_entries
from nethash.hashing.model import HashOptions, NetworkHash
from nethash.hashing.pipeline import Job
from nethash.intake.gathering import Gathered, Gatherer, NamingOptions, find_files
from nethash.intake.subject_table import SubjectTable
from nethash.models import counted, listed

_FEW = 3


class Report:
    """Collects notes and failures, and sums up notes that many networks share."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._notes: dict[str, list[str]] = {}
        self.failures: list[str] = []

    def add(self, found: Gathered) -> None:
        for note in found.notes:
            self._notes.setdefault(note.code, []).append(f"{found.label}: {note.message}")
        if found.error:
            self.fail(found.label, found.error)

    def fail(self, label: str, error: Exception) -> None:
        self.failures.append(f"{label}: {error}")

    def print(self) -> None:
        for code, lines in self._notes.items():
            if len(lines) > _FEW and not self._verbose:
                tell(f"note ({code}) for {len(lines):,} networks, such as {lines[0]}")
            else:
                for line in lines:
                    tell(f"note ({code}): {line}")
        for failure in self.failures:
            tell(f"error: {failure}")

    def exit_if_failed(self) -> None:
        if self.failures:
            raise Exit(1)


def gather(
    paths: Sequence[Path],
    options: HashOptions,
    reading: Reading,
    working: Working,
    report: Report,
    naming: Naming | None = None,
    *,
    collection: str = "",
    skip: Sequence[Path] = (),
) -> Iterator[tuple[str, Entry]]:
    """Each good network's label and entry."""
    gatherer = Gatherer(
        Job(options, reading.options(), working.seed),
        NamingOptions(**vars(naming or Naming())),
        collection=collection,
        jobs=working.jobs,
        scheduler=working.scheduler,
    )
    if gatherer.table:
        _describe(gatherer.table)
    files = find_files(paths, [*skip, *gatherer.own_files])
    for results in progress(gatherer.gather(files), 1 if gatherer.pool else len(files), "hashing"):
        for found in results:
            report.add(found)
            if found.entry:
                yield found.label, found.entry


def load(
    paths: Sequence[Path],
    options: HashOptions,
    reading: Reading,
    working: Working,
    naming: Naming | None = None,
) -> list[Entry]:
    """Every network of the files, or an error: a statistic must not quietly lose its inputs."""
    report = Report(working.verbose)
    entries = [entry for _, entry in gather(paths, options, reading, working, report, naming)]
    report.print()
    report.exit_if_failed()
    return entries


def only_hash(entries: Sequence[Entry], path: Path) -> NetworkHash:
    if len(entries) > 1:
        raise InputError(
            f"{path} holds {len(entries)} networks, and this takes one. Give a single network, or "
            "pool scans with nethash hash --pool."
        )
    return entries[0].hash


def options_for(paths: Sequence[Path], hashing: Hashing) -> HashOptions:
    """Networks are hashed as the hash files beside them were, unless the flags say otherwise."""
    hashes = [read_entries(path, most=1)[0].hash for path in paths if is_hash_file(path)]
    if not hashes:
        return hashing.options()
    first = hashes[0]
    shared = [name for name in first.motifs if all(name in hash.motifs for hash in hashes)]
    sample = next((hash.sampling.exponent for hash in hashes if hash.sampling), None)
    base = HashOptions(motifs=tuple(shared or first.motifs), recipe=first.recipe, sample=sample)
    return hashing.options(base)


def _describe(table: SubjectTable) -> None:
    tell(f"metadata: {counted(len(table.columns), 'column')}: {listed(table.columns, 30)}")
    for note in table.notes:
        tell(f"note ({note.code}): {table.path}: {note.message}")
