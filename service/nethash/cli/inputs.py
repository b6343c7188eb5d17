"""The options for reading and hashing files, and the entries that those files become."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from nethash.cli.flags import Arguments, FieldsOf, Flags, Heading
from nethash.cli.printing import log, progress, warn
from nethash.hashing.entry import Entry
from nethash.hashing.files import is_hash_file, read_entries
from nethash.hashing.model import HashOptions
from nethash.hashing.pipeline import Job
from nethash.intake.dictionaries import read_fields
from nethash.intake.gathering import Gatherer
from nethash.intake.identifiers import identifier_columns
from nethash.intake.outgoing import Gathered
from nethash.intake.scans import GatherOptions
from nethash.intake.subject_table import Row, SubjectTable
from nethash.messages.administration import Collection
from nethash.messages.fields import PERSON, DeclaredField, Fields, person_of
from nethash.networks.folders import expand_patterns
from nethash.networks.options import ReadOptions, Recipe
from nethash.networks.systems.atlas import Atlas
from nethash.networks.systems.known import STANDARD, STANDARD_SYSTEMS, known_atlas, known_names
from nethash.networks.systems.matching import AUTO, NO_SYSTEMS, Recognition
from nethash.networks.systems.reading import read_atlas
from nethash.support.errors import InputError
from nethash.support.models import Note, fields_among, validated
from nethash.support.words import counted, listed

if TYPE_CHECKING:
    from nethash.client.client import Client

_FEW = 3
DICTIONARY = "A BIDS participants.json, a REDCap dictionary, or a table as fields draft writes it."

Found = tuple[Gathered, Entry]
"""A good network: where it came from, and its entry."""
Files = Annotated[list[Path], Argument(metavar="FILE...", help="Files, archives or folders.")]
Reading = Annotated[Arguments, FieldsOf(ReadOptions, heading=Heading.READING)]
SystemColumn = Annotated[str | None, "The table's column of systems."]


@dataclass
class Hashing(Flags):
    heading = Heading.HASHING
    counting: Annotated[Arguments, FieldsOf(HashOptions, ("motifs", "sample"))]
    recipe: Annotated[Arguments, FieldsOf(Recipe)]

    def chosen_motifs(self) -> list[str] | None:
        # Commas part names, but belong to an edge list.
        texts = self.counting.get("motifs", ())
        return [name for t in texts for name in ([t] if "-" in t else t.split(","))] or None

    def options(self, base: HashOptions | None = None) -> HashOptions:
        """What these flags leave unsaid comes from `base`."""
        base = base or HashOptions()
        motifs, recipe = self.chosen_motifs() or base.motifs, dict(base.recipe) | self.recipe
        chosen = self.counting | {"motifs": motifs, "recipe": recipe}
        return validated(HashOptions, dict(base) | chosen)

    def for_files(self, paths: Sequence[Path]) -> HashOptions:
        """Networks are hashed as the hash files beside them were, unless these flags differ."""
        hash_files = filter(is_hash_file, expand_patterns(paths))
        hashes = [read_entries(path, most=1)[0].hash for path in hash_files]
        if not hashes:
            return self.options()
        first = hashes[0]
        shared = [name for name in first.motifs if all(name in hash.motifs for hash in hashes)]
        sample = next((hash.sampling.exponent for hash in hashes if hash.sampling), None)
        base = HashOptions(motifs=tuple(shared or first.motifs), recipe=first.recipe, sample=sample)
        return self.options(base)

    def for_collection(self, collection: Collection) -> HashOptions:
        fixed = collection.hash_options()
        options = self.options(fixed).model_copy(update={"motifs": fixed.motifs})
        if options.recipe != fixed.recipe:
            raise InputError(f"{collection.name} fixes the recipe. Leave the recipe's options out.")
        return options


@dataclass
class Profiling(Flags):
    heading = Heading.PROFILES
    systems: Annotated[
        Path | None,
        Option(
            metavar="ATLAS",
            help="Gives the hash a profile: a built-in atlas such as aal116, a table of each "
            "region's system, auto to go by labels and file names, or none.",
        ),
    ] = None
    system_column: Annotated[str | None, "That table's column of systems."] = None
    atlas: Annotated[str | None, "An atlas that the collection stores, or a built-in one."] = None

    def chosen_atlas(
        self, reading: Arguments, client: "Client | None" = None, collection: str = ""
    ) -> Atlas | None:
        built_in = known_atlas(self.atlas) if self.atlas and not client else None
        if self.atlas and (self.systems or not (client or built_in)):
            raise InputError("--atlas needs a collection, and takes the place of --systems.")
        if self.system_column and not self.systems:
            raise InputError("--system-column is a column of --systems TABLE. Give that too.")
        if self.atlas and client:
            return client.get_atlas(collection, self.atlas)
        if self.systems and not self.word:
            encoding, sheet = reading.get("encoding"), reading.get("sheet")
            return read_atlas(self.systems, self.system_column, encoding=encoding, sheet=sheet)
        return built_in

    @property
    def word(self) -> str | None:
        """`auto` or `none`, if --systems is that and no file."""
        word = str(self.systems).lower() if self.systems and not self.systems.is_file() else None
        return word if word in (AUTO, NO_SYSTEMS) else None

    def recognition(self, *, is_expected: bool) -> Recognition | None:
        """A profile says more of a patient, so it is made unasked only where it `is_expected`."""
        if self.word == NO_SYSTEMS:
            return None
        return "use" if self.word or is_expected else "suggest"


@dataclass
class FixedSystems(Flags):
    systems: Annotated[
        str | None,
        Option(
            metavar="standard | TABLE | A,B,...",
            help="Fix the systems: the eight of the built-in atlases, a table's, or these names.",
        ),
    ] = None
    system_column: SystemColumn = None

    def names_and_table(self) -> tuple[list[str] | None, Atlas | None]:
        names, table = None, None
        word = "" if not self.systems or Path(self.systems).is_file() else self.systems
        if "," in word:
            names = [system.strip() for system in word.split(",")]
        elif self.systems and word.lower() != STANDARD:
            table = read_atlas(self.systems, self.system_column)
            names = list(table.systems)
        if word.lower() in (STANDARD, *known_names()):  # so that other sites can use other atlases
            names = list(STANDARD_SYSTEMS)
        return names, table


@dataclass
class JobFlags(Flags):
    heading = Heading.JOBS
    seed: Annotated[int, "Seeds sampling and smoothing."] = 0
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", min=1, help="Processes.  [default: all cores, for a large job]"),
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Hash on this Dask cluster.")
    ] = None
    verbose: Annotated[bool, Option("--verbose", "-v", help="Show every file's notes.")] = False


@dataclass
class TableFlags(Flags):
    heading = Heading.NAMING
    metadata: Annotated[
        Path | None,
        Option(
            metavar="TABLE", help="A table of subjects, whose ids are part of the files' paths."
        ),
    ] = None
    id_column: Annotated[str | None, "The table's id column."] = None
    id_pattern: Annotated[
        str | None, Option(metavar="REGEX", help="Where a path has its id, as in 'P([0-9]+)_'.")
    ] = None
    row_order: Annotated[bool, "Join one stack's networks to the table's rows in order."] = False
    mapping: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Puts the table's columns and codes into the declared fields. If there is no such "
            "file, push drafts it.",
        ),
    ] = None

    def own_files(self) -> list[Path | None]:
        """No output may overwrite these."""
        return [self.metadata, self.mapping]

    def columns(self, reading: Arguments) -> dict[str, list[Any]]:
        read = validated(ReadOptions, reading)
        options = GatherOptions(
            metadata=self.metadata, id_column=self.id_column, row_order=self.row_order
        )
        return SubjectTable(options, read).columns


@dataclass
class Naming(TableFlags):
    include: Annotated[
        list[str] | None,
        Option(metavar="PATTERN", help="Only files like '*_relmat.tsv'; repeat for each."),
    ] = None
    exclude: Annotated[
        list[str] | None, Option(metavar="PATTERN", help="No files like this; repeat for each.")
    ] = None
    pool: Annotated[bool, "Average each subject's scans."] = False
    name: Annotated[str | None, "The entry's name, instead of the file's."] = None
    metadata_column: Annotated[
        list[str] | None, "Use only this column, even if it is private; repeat for each."
    ] = None
    pseudonyms: Annotated[
        Path | None,
        Option(metavar="LOOKUP", help="Replace names by keyed pseudonyms, listed in this file."),
    ] = None

    def own_files(self) -> list[Path | None]:
        return [*super().own_files(), self.pseudonyms]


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
            self.fail([found.label], found.error)

    def fail(self, labels: Sequence[str], fault: Exception | str) -> None:
        """Reports one fault of any number of networks in one line."""
        shown = labels if self._verbose else labels[:_FEW]
        rest = f" and {len(labels) - len(shown):,} more" if len(shown) < len(labels) else ""
        if labels:
            self._failures.append(f"{', '.join(shown)}{rest}: {fault}")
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


@dataclass(kw_only=True)
class Loading(Flags):
    profiling: Profiling
    reading: Reading
    job_flags: JobFlags

    def loader(
        self,
        options: HashOptions,
        fields: Fields | None = None,
        client: "Client | None" = None,
        collection: str = "",
        *,
        needs_profile: bool = False,
    ) -> "Loader":
        """`fields` are the declared ones. With a `client`, --atlas may be the collection's."""
        atlas = self.profiling.chosen_atlas(self.reading, client, collection)
        recognition = self.profiling.recognition(is_expected=needs_profile or bool(options.systems))
        read = validated(ReadOptions, self.reading)
        job = Job(options, read, self.job_flags.seed, atlas=atlas, recognition=recognition)
        return Loader(job, self, fields)


@dataclass(frozen=True)
class Loader:
    """Turns files into entries, all hashed in one way."""

    job: Job
    flags: Loading
    fields: Fields | None

    def gather(
        self,
        paths: Sequence[Path],
        report: Report,
        naming: TableFlags | None = None,
        output: Path | None = None,
        **settings: Any,
    ) -> Iterator[Found]:
        """Yields each good network with its entry. The others go to the report."""
        settings |= fields_among(
            GatherOptions, vars(self.flags.job_flags) | vars(naming or Naming())
        )
        options = validated(GatherOptions, settings | {"fields": self.fields})
        gatherer = Gatherer(self.job, paths, options, output, self.flags.profiling.systems)
        if table := gatherer.table:
            columns = [name for name in table.columns if name not in gatherer.outgoing.held_back]
            log(f"metadata: {counted(len(columns), 'column')}: {listed(columns, 30) or 'none'}")
        for note in gatherer.notes:
            log(f"note ({note.code}): {note.message}")
        if options.is_leaving:
            warn(gatherer.outgoing.warnings)
        if misfits := gatherer.outgoing.misfits:
            for misfit in misfits:
                log(f"does not fit: {misfit}")
            raise InputError(
                f"{counted(len(misfits), 'value does', 'values do')} not fit the declared fields, "
                "so nothing was sent. Correct the table, or say what its codes mean with --mapping "
                "FILE, which push drafts if there is none."
            )
        for found in gatherer.gather(progress):
            report.add(found)
            if found.entry:
                yield found, found.entry
        report.warnings += gatherer.review.warnings()
        report.unwanted_names += gatherer.unwanted_names
        rows = table.rows if table else []
        report.unused_rows += [row for row in rows if row not in gatherer.review.networks_by_row]

    def load(self, paths: Sequence[Path], naming: TableFlags | None = None) -> list[Found]:
        """Loads every network or fails, since a statistic must not quietly lose its inputs."""
        report = Report(self.flags.job_flags.verbose)
        gathered = list(self.gather(paths, report, naming, is_leaving=False))
        report.print()
        report.exit_if_failed()
        return gathered

    def load_one(self, path: Path, naming: TableFlags | None = None) -> Entry:
        """Loads a file's only network. Its metadata gain the person, if that is known."""
        (found, entry), *others = self.load([path], naming)
        if others:
            raise InputError(
                f"{path} holds {1 + len(others)} networks, and this takes one. Give a single "
                "network, or pool scans with nethash hash --pool."
            )
        person = person_of(entry.name, entry.metadata) or found.person
        return entry.model_copy(update={"metadata": {PERSON: person} | entry.metadata})


def read_declaration(file: Path) -> dict[str, DeclaredField]:
    fields = read_fields(file)
    for name, kind in identifier_columns(dict.fromkeys(fields, ())).items():
        log(f"warning (identifiers): {name} looks like {kind}. Declared, it leaves every site.")
    return fields
