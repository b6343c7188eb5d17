"""Files named on the command line become entries, with their notes and failures reported."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from typer import Exit

from nethash.cli.flags import Hashing, JobFlags, Naming, Reading
from nethash.cli.printing import log, progress, warn
from nethash.hashing.entry import Entry
from nethash.hashing.files import is_hash_file, read_entries
from nethash.hashing.model import HashOptions
from nethash.hashing.pipeline import Job
from nethash.intake.gathering import Gathered, Gatherer, NamingOptions
from nethash.intake.subject_table import Row
from nethash.messages.administration import Collection
from nethash.messages.fields import PERSON, Fields, person_of
from nethash.networks.folders import expand_patterns
from nethash.networks.options import ReadOptions
from nethash.networks.systems.atlas import Atlas
from nethash.networks.systems.matching import Recognition
from nethash.support.errors import InputError
from nethash.support.models import Note, validated
from nethash.support.words import counted, listed

_FEW = 3


class Report:
    """Collects notes and failures, and sums up notes that many networks share."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._notes: dict[str, list[str]] = {}
        self._failures: list[str] = []
        self.failed = 0
        """How many networks have failed."""
        self.warnings: list[Note] = []
        self.unused_rows: list[Row] = []
        self.unwanted_names: list[str] = []
        """Of the files that --include or --exclude passed over."""

    def add(self, found: Gathered) -> None:
        for note in found.notes:
            self._notes.setdefault(note.code, []).append(f"{found.label}: {note.message}")
        if found.error:
            self.fail(found.label, found.error)

    def fail(self, label: str, error: Exception) -> None:
        self.fail_together([label], str(error))

    def fail_together(self, labels: Sequence[str], message: str) -> None:
        """Reports one fault of several networks in one line."""
        shown = labels if self._verbose else labels[:_FEW]
        rest = f" and {len(labels) - len(shown):,} more" if len(shown) < len(labels) else ""
        if labels:
            self._failures.append(f"{', '.join(shown)}{rest}: {message}")
        self.failed += len(labels)

    def print(self) -> None:
        for code, lines in self._notes.items():
            if len(lines) > _FEW and not self._verbose:
                log(f"note ({code}) for {len(lines):,} networks, such as {lines[0]}")
            else:
                for line in lines:
                    log(f"note ({code}): {line}")
        warn(self.warnings)
        for failure in self._failures:
            log(f"error: {failure}")

    def exit_if_failed(self) -> None:
        if self.failed:
            raise Exit(1)


@dataclass(frozen=True)
class Loader:
    """Turns files into entries, all hashed in one way."""

    options: HashOptions
    reading: Reading
    job_flags: JobFlags
    atlas: Atlas | None = None
    fields: Fields | None = None
    """Those that the collection declares."""
    recognition: Recognition | None = None

    def gather(
        self,
        paths: Sequence[Path],
        report: Report,
        naming: Naming | None = None,
        *,
        collection: str = "",
        skip: Sequence[Path | None] = (),
        dry_run: bool = False,
        is_leaving: bool = True,
    ) -> Iterator[tuple[Gathered, Entry]]:
        """Yields each good network with its entry. The others go to the report.

        `is_leaving` says that all the metadata will be sent or written. A question's are not.
        """
        gatherer = Gatherer(
            Job(
                self.options,
                validated(ReadOptions, self.reading),
                self.job_flags.seed,
                atlas=self.atlas,
                recognition=self.recognition,
            ),
            paths,
            NamingOptions(**vars(naming or Naming())),
            skip=filter(None, skip),
            collection=collection,
            fields=self.fields,
            dry_run=dry_run,
            is_leaving=is_leaving,
        )
        if table := gatherer.table:
            columns = [name for name in table.columns if name not in gatherer.outgoing.held_back]
            log(f"metadata: {counted(len(columns), 'column')}: {listed(columns, 30) or 'none'}")
        for note in gatherer.notes:
            log(f"note ({note.code}): {note.message}")
        if is_leaving:
            warn(gatherer.outgoing.warnings)
        _refuse_misfits(gatherer.outgoing.misfits)
        gathered = gatherer.gather(self.job_flags.jobs, self.job_flags.scheduler)
        for results in gatherer.vetted(progress(gathered, len(gatherer), "hashing")):
            for found in results:
                report.add(found)
                if found.entry:
                    yield found, found.entry
        report.warnings += gatherer.warnings()
        report.unwanted_names += gatherer.unwanted_names
        report.unused_rows += gatherer.rows_without_a_network()

    def load_with_sites(
        self, paths: Sequence[Path], naming: Naming | None = None, skip: Sequence[Path | None] = ()
    ) -> list[tuple[Entry, str]]:
        return [(entry, found.site) for found, entry in self._every_network(paths, naming, skip)]

    def load(self, paths: Sequence[Path], naming: Naming | None = None) -> list[Entry]:
        return [entry for _, entry in self._every_network(paths, naming)]

    def load_one(self, path: Path, naming: Naming | None = None) -> Entry:
        """Loads a file's only network. Its metadata gain the person, if that is known."""
        (found, entry), *others = self._every_network([path], naming)
        if others:
            raise InputError(
                f"{path} holds {1 + len(others)} networks, and this takes one. Give a single "
                "network, or pool scans with nethash hash --pool."
            )
        person = person_of(entry.name, entry.metadata) or found.person
        return entry.model_copy(update={"metadata": {PERSON: person} | entry.metadata})

    def _every_network(
        self, paths: Sequence[Path], naming: Naming | None, skip: Sequence[Path | None] = ()
    ) -> list[tuple[Gathered, Entry]]:
        """Loads every network or fails, since a statistic must not quietly lose its inputs."""
        report = Report(self.job_flags.verbose)
        gathered = list(self.gather(paths, report, naming, skip=skip, is_leaving=False))
        report.print()
        report.exit_if_failed()
        return gathered


def _refuse_misfits(misfits: list[str]) -> None:
    for misfit in misfits:
        log(f"does not fit: {misfit}")
    if misfits:
        raise InputError(
            f"{counted(len(misfits), 'value does', 'values do')} not fit the declared fields, so "
            "nothing was sent. Correct the table, or say what its codes mean with --mapping FILE, "
            "which push drafts if there is none."
        )


def options_for(paths: Sequence[Path], hashing: Hashing) -> HashOptions:
    """Networks are hashed as the hash files beside them were, unless the flags say otherwise."""
    hashes = [
        read_entries(path, most=1)[0].hash for path in expand_patterns(paths) if is_hash_file(path)
    ]
    if not hashes:
        return hashing.options()
    first = hashes[0]
    shared = [name for name in first.motifs if all(name in hash.motifs for hash in hashes)]
    sample = next((hash.sampling.exponent for hash in hashes if hash.sampling), None)
    base = HashOptions(motifs=tuple(shared or first.motifs), recipe=first.recipe, sample=sample)
    return hashing.options(base)


def options_of_collection(collection: Collection, hashing: Hashing) -> HashOptions:
    fixed = collection.hash_options()
    options = hashing.options(fixed).model_copy(update={"motifs": fixed.motifs})
    if options.recipe != fixed.recipe:
        raise InputError(f"{collection.name} fixes the recipe. Leave the recipe's options out.")
    return options
