"""The commands that ask a question of a collection on a service, or of files here."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from nethash.cli.flags import Arguments, FieldsOf, Flags, Output, ScanFields, Server, parse_fields
from nethash.cli.inputs import Hashing, Loader, Loading, Profiling, TableFlags
from nethash.cli.printing import Saving, Showing, present, report_sections, warn
from nethash.entries.metadata import value_of
from nethash.hashing.entry import Entry
from nethash.hashing.files import is_hash_file, names_stored_as
from nethash.hashing.model import NetworkHash
from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE
from nethash.messages.fields import PERSON, person_field, person_label, person_of
from nethash.messages.filters import SITE
from nethash.messages.questions import SIZE_BOUNDS, Selection
from nethash.networks.systems.matching import NO_SYSTEMS
from nethash.questions import Answer, Backend, FoundEntry, Question
from nethash.questions.cohorts import COHORTS
from nethash.questions.fitting.design import SITE_FIELD
from nethash.questions.fitting.nuisance import age_and_sex
from nethash.questions.local import LocalBackend
from nethash.questions.nearest import NEAREST
from nethash.questions.norm import NORM
from nethash.questions.outliers import OUTLIERS
from nethash.questions.query import QUERY, QUERY_MANY, QueryAnswer, QueryAnswers
from nethash.questions.screen import SCREEN
from nethash.questions.similarity_map import MAP
from nethash.questions.trend import TREND
from nethash.support import choices
from nethash.support.errors import InputError
from nethash.support.models import validated

_GROUP_OF_FILES = "cohort file"
_ENTRIES_AT_ONCE = 1000

CollectionAndFiles = Annotated[list[str] | None, Argument(metavar="[COLLECTION] FILE...")]
CollectionName = Annotated[str | None, Argument(help="A collection, unless --against is given.")]
_ENTRY = Option(metavar="NAME|ID", help="A stored entry, in place of a file.")
EntryName = Annotated[str | None, _ENTRY]
EntryNames = Annotated[list[str] | None, _ENTRY]


@dataclass(kw_only=True)
class Source(Loading):
    against: Annotated[
        list[Path] | None,
        Option(metavar="HASHFILE", help="Hashes, networks or a folder, in place of a collection."),
    ] = None
    table: TableFlags
    saving: Saving
    hashing: Hashing
    server: Server

    def split(
        self, arguments: list[str] | None, entry: Any, *, optional: bool = False
    ) -> tuple[str | None, list[Path]]:
        """The collection, if the arguments start with one, and then the files."""
        names = list(arguments or ())
        collection = names.pop(0) if names and not self.against else None
        if (names and entry) or not (names or entry or optional):
            raise InputError(
                "Give a collection or --against HASHFILE, and then a file or --entry NAME."
            )
        return collection, [Path(name) for name in names]

    def asker(self, collection: str | None, files: Sequence[Path] = ()) -> "Asker":
        """`files` are further inputs, which no output may overwrite."""
        self.saving.check(files, self.against, self.table.own_files(), [self.profiling.systems])
        if bool(collection) == bool(self.against):
            raise InputError("Give either a collection or --against HASHFILE.")
        if collection:
            return RemoteAsker(self, collection)
        return LocalAsker(self, [self.against or []])


class _NoProfile(Profiling):
    word = NO_SYSTEMS


@dataclass(kw_only=True)
class SourceWithoutProfile(Source):
    """A question that uses no profile has no options for an atlas."""

    profiling: Profiling = field(init=False, default_factory=_NoProfile)


class QueryScan(NamedTuple):
    name: str
    hash: NetworkHash
    argument: dict[str, Any]
    """The question's `hash` or `entry`."""
    metadata: dict[str, Any]
    """A file's metadata, which the backend does not have."""


class Asker:
    """A backend, with what a command needs to ask it about files."""

    backend: Backend
    flags: Source
    loader: Loader
    """Hashes a network as the backend's entries were hashed."""
    most_queries = 2**31

    def ask(self, question: Question[Any, Answer], **options: Any) -> Answer:
        """Adds the motifs and the seed of the command line, if the question takes them."""
        shared = {"motifs": self.flags.hashing.chosen_motifs(), "seed": self.flags.job_flags.seed}
        taken = {name: shared[name] for name in shared.keys() & question.request.model_fields}
        return self.backend.ask(question, **taken, **options)

    def find(self, text: str) -> FoundEntry:
        """The entry that `--entry` means."""
        return self.backend.find(text)

    def knows_person(self, field: str | None, label: str) -> bool:
        """Whether a person's label may go with a question: it must tell a server nothing new."""
        return True

    def scan(
        self, files: Sequence[Path], entry: str | None, naming: TableFlags | None = None
    ) -> QueryScan:
        if entry:
            found = self.find(entry)
            return QueryScan(found.name, found.hash, {"entry": found.id}, {})
        if len(files) > 1:
            raise InputError("This takes one network. Run it once for each file.")
        loaded = self.loader.load_one(files[0], naming)
        return QueryScan(loaded.name, loaded.hash, {"hash": loaded.hash}, loaded.metadata)


class LocalAsker(Asker):
    def __init__(self, flags: Source, groups: list[list[Path]], names: Sequence[str] = ()) -> None:
        """With `names`, each group's entries have its name in the field `_GROUP_OF_FILES`."""
        self.flags, self._paths = flags, [path for group in groups for path in group]
        self.loader = flags.loader(flags.hashing.for_files(self._paths), needs_profile=True)
        sited = []
        for group, name in itertools.zip_longest(groups, names):
            for found, entry in self.loader.load(group, flags.table):
                if name:
                    metadata = entry.metadata | {_GROUP_OF_FILES: name}
                    entry = validated(Entry, dict(entry, metadata=metadata))
                sited.append((entry, found.site))
        self.backend = LocalBackend(sited)

    def find(self, text: str) -> FoundEntry:
        found = self.backend.find(text)
        if not text.isdecimal():
            return found
        for path in filter(is_hash_file, self._paths):
            if others := [n for n in names_stored_as(path, int(text)) if n != found.name]:
                raise InputError(
                    f"{text} could mean {found.name} (write id:{found.id}), or "
                    f"{others[0]}, which has that id in {path} (write its name).",
                    reason="ambiguous-entry",
                )
        return found


class RemoteAsker(Asker):
    def __init__(self, flags: Source, collection: str) -> None:
        from nethash.client.client import RemoteBackend  # only a service needs HTTP

        self.flags, client = flags, flags.server.client
        self._stored, self._me = client.get_collection(collection), client.whoami()
        options = flags.hashing.for_collection(self._stored)
        self.loader = flags.loader(options, self._stored.declared_fields, client, collection)
        self.backend = RemoteBackend(client, collection)
        self.most_queries = self._me.limits["max_queries"]

    def knows_person(self, field: str | None, label: str) -> bool:
        stored, site, client = self._stored, self._me.site, self.flags.server.client
        if site not in (member.site for member in stored.members):
            return False
        holder = field or person_field(stored.declared_fields) or PERSON
        page_size = min(self._me.limits["max_page"], _ENTRIES_AT_ONCE)
        # To search for the label would tell it to the server, so the site's entries come here.
        for entry in client.iter_entries(stored.name, sites=[site], limit=page_size):
            own = person_label(value_of(holder, entry.metadata))
            if label == (own if own or field else person_of(entry.name, entry.metadata)):
                return True
        return False


def query(
    asked: Annotated[Arguments, FieldsOf(QUERY.request)],
    where: Source,
    output: Output,
    arguments: CollectionAndFiles = None,
    entry: EntryNames = None,
) -> None:
    """Which entries could share a model with this network, whatever the size?

    They show no evidence of a difference from it. Only its hash is sent.
    """
    collection, files = where.split(arguments, entry)
    asker = where.asker(collection, files)
    loaded = [each for _, each in asker.loader.load(files)] if files else []
    stored = [asker.find(text) for text in entry or ()]
    subjects: list[Any] = [{"hash": e.hash} for e in loaded] + [{"entry": e.id} for e in stored]
    if len(subjects) > 1 and where.saving.writes_files:
        raise InputError("--output and --report take one network. For several, use --csv.")
    where.saving.dry_run(
        partial(asker.ask, QUERY, **subjects[0]), asked, lambda saving, a: saving.write(a, "")
    )
    answers = _query_each(asker, subjects, asked)
    # The names stay here: a file's name can identify a patient.
    names = [e.name for e in loaded] + (entry or [])
    for answer, name in zip(answers, names, strict=True):
        answer.name = name if len(answers) > 1 else None
    present(answers[0] if len(answers) == 1 else QueryAnswers(results=answers), output, asked)
    where.saving.write(answers[0], (loaded or stored)[0].name)


def _query_each(asker: Asker, subjects: list[Any], asked: Arguments) -> list[QueryAnswer]:
    if "cursor" in asked and len(subjects) > 1:
        raise InputError("--cursor continues the answer about one network. Name only that one.")
    if "cursor" in asked or "peers" in asked:
        return [asker.ask(QUERY, **subject, **asked) for subject in subjects]
    step = min(asker.most_queries, 10 if asked.get("limit", 0) > 100 else 1000)
    chunks = (subjects[at : at + step] for at in range(0, len(subjects), step))
    return [a for chunk in chunks for a in asker.ask(QUERY_MANY, queries=chunk, **asked).each()]


def screen(
    asked: Annotated[Arguments, FieldsOf(SCREEN.request)],
    where: SourceWithoutProfile,
    output: Output,
    arguments: CollectionAndFiles = None,
    entry: EntryName = None,
) -> None:
    """Find the entries that differ from a network, at a false discovery rate."""
    collection, files = where.split(arguments, entry)
    asker = where.asker(collection, files)
    scan = asker.scan(files, entry)
    answer = asker.ask(SCREEN, **scan.argument, **asked)
    present(answer, output, asked)
    where.saving.write(answer, scan.name)


def map(
    asked: Annotated[Arguments, FieldsOf(MAP.request)],
    where: SourceWithoutProfile,
    output: Output,
    collection: Annotated[str | None, Argument(help="A collection, or a hash file.")] = None,
    matrix: Annotated[choices.MatrixName, "Which matrix to write."] = "pvalues",
) -> None:
    """Test all pairs, and order them so that subgroups show as blocks."""
    if collection and not where.against and (Path(collection).is_file() or "/" in collection):
        where.against, collection = [Path(collection)], None
    answer = where.asker(collection).ask(MAP, **asked, matrices=None if output.json else [matrix])
    present(answer, output, asked)
    others = {name: None for name in ("pvalues", "qvalues", "similarity") if name != matrix}
    where.saving.write(answer.model_copy(update=others), collection or "Map")


@dataclass
class SubjectFlags(Flags):
    arguments: Annotated[list[str] | None, Argument(metavar="[COLLECTION] FILE")] = None
    entry: EntryName = None
    fields: ScanFields = None

    def choose(
        self, where: Source, asked: Arguments, *, may_go_by_shape: bool = False
    ) -> tuple[Asker, QueryScan]:
        """The scan, with only those of its fields that the question needs. The rest stay here."""
        collection, files = where.split(self.arguments, self.entry)
        asker = where.asker(collection, files)
        known, person = parse_fields(self.fields or ()), asked.get("person", PERSON)
        if unused := [field for field in known if not (_is_used(field, asked) or field == person)]:
            raise InputError(
                f"--set gives {unused[0]}, which the question does not use. Add --covariate "
                f"{unused[0]} or --batch {unused[0]}, or leave it out."
            )
        scan = asker.scan(files, self.entry, None if known else where.table)
        names_a_fit = asked.keys() & {"batch", "covariates", "reference"}
        if asked.get("by_shape", may_go_by_shape and not (scan.hash.profile or names_a_fit)):
            asked = {"covariates": []} | asked  # by shape, nobody needs its age or sex
        known = {f: value for f, value in scan.metadata.items() if _is_used(f, asked)} | known
        label = person_label(scan.metadata.get(person))
        label = label if "person" in asked else person_of(scan.name, scan.metadata)
        if label and not self.entry and asker.knows_person(asked.get("person"), label):
            known = {person: label} | known
        return asker, scan._replace(argument=scan.argument | {"metadata": known or None})


def _is_used(field: str, asked: Arguments) -> bool:
    named = [SITE, asked.get("batch", SITE), *asked.get("covariates", age_and_sex([field]))]
    may_be_batch = "batch" not in asked and bool(SITE_FIELD.fullmatch(field))
    return may_be_batch or any(field in (name, name.partition(".")[0]) for name in named)


def nearest(
    subject: SubjectFlags,
    asked: Annotated[Arguments, FieldsOf(NEAREST.request)],
    where: Source,
    output: Output,
) -> None:
    """Which entries look most like this network? Only its hash is sent.

    Without a profile it goes by shape, as in: nethash nearest threads new.csv

    With one it compares profiles, as in: nethash nearest study scan.mat --atlas aal --by diagnosis

    --site, --filter '@site!=ours', --min-nodes and the like narrow the list, and change no fit.
    """
    asker, scan = subject.choose(where, asked, may_go_by_shape=True)
    about_the_list = {"filter", "sites", "by", "ask", "limit", "cursor", "by_shape", "peers"}
    about_the_list.update(SIZE_BOUNDS, ["explain"])
    fit = scan.argument | {name: asked[name] for name in asked if name not in about_the_list}

    def save(saving: Saving, answer: Any) -> None:
        page = partial(_subject_page, asker, fit, nearest=answer)
        saving.write(answer, scan.name, page, scan.hash)

    ask = partial(asker.ask, NEAREST, **scan.argument)
    where.saving.dry_run(ask, asked, save)
    answer = ask(**asked)
    present(answer, output, asked)
    save(where.saving, answer)


def norm(
    subject: SubjectFlags,
    asked: Annotated[Arguments, FieldsOf(NORM.request)],
    where: Source,
    output: Output,
) -> None:
    """Is this network unusual? Gives a p-value, and each feature's centile. Only its hash is sent.

    For example: nethash norm study scan.mat --atlas aal --set age=41 --set sex=F
    """
    asker, scan = subject.choose(where, asked)
    answer = asker.ask(NORM, **scan.argument, **asked)
    present(answer, output, asked)
    page = partial(_subject_page, asker, scan.argument | asked, norm=answer)
    where.saving.write(answer, scan.name, page, scan.hash)


def _subject_page(asker: Asker, fit: Arguments, norm: Any = None, nearest: Any = None) -> list[Any]:
    """Asks whichever of the two questions has no answer yet. That spends no allowance."""
    if nearest and nearest.reference_size < FEWEST_IN_REFERENCE:  # by shape, or enough for peers
        return [nearest, asker.backend.get_points()]
    norm = norm or asker.ask(NORM, **fit)
    batch = norm.methods.options.get("batch") if norm.methods else None
    points = asker.backend.get_points(by=batch)
    return [norm, points, nearest or asker.ask(NEAREST, **fit, explain=True)]


def outliers(
    asked: Annotated[Arguments, FieldsOf(OUTLIERS.request)],
    where: Source,
    output: Output,
    collection: CollectionName = None,
) -> None:
    """Which entries lie far from the rest, as failed scans do? It also compares the sites."""
    answer = where.asker(collection).ask(OUTLIERS, **asked)
    present(answer, output, asked)
    where.saving.write(answer, f"Data quality of {collection or 'these files'}")


def cohorts(
    asked: Annotated[Arguments, FieldsOf(COHORTS.request)],
    where: Source,
    output: Output,
    showing: Showing,
    arguments: Annotated[list[str] | None, Argument(metavar="COLLECTION | A B")] = None,
) -> None:
    """Compare two cohorts: two filters on a collection, or two hash files or folders."""
    given = arguments or []
    asker: Asker
    if len(given) == 2 and not (where.against or asked.keys() & {"a", "b", "filter", "sites"}):
        a, b = (Path(name) for name in given)
        where.saving.check([a, b, where.profiling.systems], where.table.own_files())
        names = (a.name, b.name) if a.name != b.name else ("a", "b")
        asked |= {side: {_GROUP_OF_FILES: name} for side, name in zip("ab", names, strict=True)}
        asker = LocalAsker(where, [[a], [b]], names)
    elif len(given) < 2 and asked.keys() >= {"a", "b"}:
        asker = where.asker(given[0] if given else None)
    else:
        raise InputError("Give two hash files, or a collection with --a FILTER and --b FILTER.")
    answer = showing.scaled(asker.ask(COHORTS, **asked))
    showing.present(answer, output, asked)
    sections = partial(report_sections, answer, lambda f: asker.ask(COHORTS, **asked, feature=f))
    where.saving.write(answer, f"{answer.a.name} and {answer.b.name}", sections)


def trend(
    asked: Annotated[Arguments, FieldsOf(TREND.request)],
    showing: Showing,
    where: Source,
    output: Output,
    collection: CollectionName = None,
) -> None:
    """How do the features change with a number, such as a symptom score, a dose or age?

    For example: nethash trend study --outcome symptoms --covariate age
    """
    asker = where.asker(collection)
    answer = showing.scaled(asker.ask(TREND, **asked))
    showing.present(answer, output, asked)
    sections = partial(report_sections, answer, lambda f: asker.ask(TREND, **asked, feature=f))
    where.saving.write(answer, f"The trend in {answer.outcome}", sections)


def scatter(
    selecting: Annotated[Arguments, FieldsOf(Selection)],
    where: SourceWithoutProfile,
    arguments: Annotated[list[str] | None, Argument(metavar="[COLLECTION] [FILE]")] = None,
    entry: EntryName = None,
    by: Annotated[str | None, "Colour by this field, in place of the site."] = None,
) -> None:
    """Draw every entry by its density and a motif, and mark a file or an entry among them."""
    collection, files = where.split(arguments, entry, optional=True)
    if not where.saving.writes_files:
        raise InputError("Name a file for the figure, as with --output scatter.png.")
    asker = where.asker(collection, files)
    hash = asker.scan(files, entry).hash if files or entry else None
    points = asker.backend.get_points(**selecting, by=by)
    warn(points.warnings)
    moments, motifs = points.scaled_moments, where.hashing.chosen_motifs()
    if not moments.keys() >= set(motifs or ()):
        raise InputError(f"The entries have the motifs {', '.join(moments)}. Choose from those.")
    points.scaled_moments = {name: moments[name] for name in motifs or moments}
    where.saving.write(points, collection or "Scatter", subject=hash)
