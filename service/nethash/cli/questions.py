"""The commands that ask a question of a collection or of files."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nethash.cli.asking import (
    CollectionAndFiles,
    CollectionName,
    EntryName,
    EntryNames,
    ProfiledSourceFlags,
    SourceFlags,
)
from nethash.cli.flags import (
    Arguments,
    FieldsOf,
    Flags,
    Hashing,
    JobFlags,
    Output,
    Profiling,
    Reading,
    Selecting,
)
from nethash.cli.parsing import parse_fields
from nethash.cli.printing import Saving, Showing, present, report_sections, warn
from nethash.support import choices
from nethash.support.errors import InputError

if TYPE_CHECKING:
    from nethash.cli.sources import Asker, QueryScan
    from nethash.questions.query import QueryAnswer


def compare(
    a: Path,
    b: Path,
    asked: Annotated[Arguments, FieldsOf("inference.options:CompareOptions")],
    hashing: Hashing,
    profiling: Profiling,
    reading: Reading,
    job_flags: JobFlags,
    output: Output,
    saving: Saving,
) -> None:
    """Test two network or hash files against each other, and show their blocks. Needs no server."""
    from nethash.cli.inputs import Loader, options_for
    from nethash.inference.two_sample.pairs import compare_pairs

    saving.check([a, b, profiling.systems])
    atlas, recognition = profiling.chosen_atlas(reading), profiling.recognition(is_expected=False)
    loader = Loader(options_for([a, b], hashing), reading, job_flags, atlas, None, recognition)
    x, y = (loader.load_one(path).hash for path in (a, b))
    (result,) = compare_pairs([x], [y], **asked, seed=job_flags.seed)
    present(result, output, asked)
    saving.write(result, f"{a.name} and {b.name}")


def query(
    asked: Annotated[Arguments, FieldsOf("questions.query:QueryRequest")],
    where: ProfiledSourceFlags,
    output: Output,
    arguments: CollectionAndFiles = None,
    entry: EntryNames = None,
) -> None:
    """Which entries could share a model with this network, whatever the size?

    They show no evidence of a difference from it. Only its hash is sent.
    """
    from nethash.questions.query import QUERY, QueryAnswers

    collection, files = where.split(arguments, entry)
    with _asker(where, collection, files) as asker:
        loaded = asker.loader.load(files) if files else []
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


def _asker(
    where: SourceFlags, collection: str | None, files: Sequence[Path] = ()
) -> "AbstractContextManager[Asker]":
    from nethash.cli.sources import open_asker

    return open_asker(where, collection, files)


def _query_each(asker: "Asker", subjects: list[Any], asked: Arguments) -> "list[QueryAnswer]":
    from nethash.questions.query import QUERY, QUERY_MANY

    if "cursor" in asked and len(subjects) > 1:
        raise InputError("--cursor continues the answer about one network. Name only that one.")
    if "cursor" in asked or "peers" in asked:
        return [asker.ask(QUERY, **subject, **asked) for subject in subjects]
    step = min(asker.most_queries, 10 if asked.get("limit", 0) > 100 else 1000)
    chunks = (subjects[at : at + step] for at in range(0, len(subjects), step))
    return [a for chunk in chunks for a in asker.ask(QUERY_MANY, queries=chunk, **asked).each()]


def screen(
    asked: Annotated[Arguments, FieldsOf("questions.screen:ScreenRequest")],
    where: SourceFlags,
    output: Output,
    arguments: CollectionAndFiles = None,
    entry: EntryName = None,
) -> None:
    """Find the entries that differ from a network, at a false discovery rate."""
    from nethash.questions.screen import SCREEN

    collection, files = where.split(arguments, entry)
    with _asker(where, collection, files) as asker:
        scan = asker.scan(files, entry)
        answer = asker.ask(SCREEN, **scan.argument, **asked)
    present(answer, output, asked)
    where.saving.write(answer, scan.name)


def map(
    asked: Annotated[Arguments, FieldsOf("questions.similarity_map:MapRequest")],
    where: SourceFlags,
    output: Output,
    collection: Annotated[str | None, Argument(help="A collection, or a hash file.")] = None,
    matrix: Annotated[choices.MatrixName, Option(help="Which matrix to write.")] = "pvalues",
) -> None:
    """Test all pairs, and order them so that subgroups show as blocks."""
    from nethash.questions.similarity_map import MAP

    if collection and not where.against and (Path(collection).is_file() or "/" in collection):
        where.against, collection = [Path(collection)], None
    with _asker(where, collection) as asker:
        answer = asker.ask(MAP, **asked, matrices=None if output.json else [matrix])
    present(answer, output, asked)
    others = {name: None for name in ("pvalues", "qvalues", "similarity") if name != matrix}
    where.saving.write(answer.model_copy(update=others), collection or "Map")


@dataclass
class SubjectFlags(Flags):
    arguments: Annotated[list[str] | None, Argument(metavar="[COLLECTION] FILE")] = None
    entry: EntryName = None
    fields: Annotated[
        list[str] | None,
        Option("--set", metavar="FIELD=VALUE", help="The file's batch, person or a covariate."),
    ] = None

    def choose(
        self,
        asker: "Asker",
        files: list[Path],
        asked: Arguments,
        *,
        may_go_by_shape: bool = False,
    ) -> "QueryScan":
        """The scan, with only those of its fields that the question needs. The rest stay here."""
        from nethash.messages.fields import PERSON, person_label, person_of

        known, person = parse_fields(self.fields or ()), asked.get("person", PERSON)
        if unused := [field for field in known if not (_is_used(field, asked) or field == person)]:
            raise InputError(
                f"--set gives {unused[0]}, which the question does not use. Add --covariate "
                f"{unused[0]} or --batch {unused[0]}, or leave it out."
            )
        scan = asker.scan(files, self.entry, None if known else asker.flags.naming)
        names_a_fit = asked.keys() & {"batch", "covariates", "reference"}
        if asked.get("by_shape", may_go_by_shape and not (scan.hash.profile or names_a_fit)):
            asked = {"covariates": []} | asked  # by shape, nobody needs its age or sex
        known = {f: value for f, value in scan.metadata.items() if _is_used(f, asked)} | known
        label = person_label(scan.metadata.get(person))
        label = label if "person" in asked else person_of(scan.name, scan.metadata)
        if label and not self.entry and asker.knows_person(asked.get("person"), label):
            known = {person: label} | known
        return scan._replace(argument=scan.argument | {"metadata": known or None})


def _is_used(field: str, asked: Arguments) -> bool:
    from nethash.messages.filters import SITE
    from nethash.questions.fitting.design import SITE_FIELD
    from nethash.questions.fitting.nuisance import age_and_sex

    named = [SITE, asked.get("batch", SITE), *asked.get("covariates", age_and_sex([field]))]
    may_be_batch = "batch" not in asked and bool(SITE_FIELD.fullmatch(field))
    return may_be_batch or any(field in (name, name.partition(".")[0]) for name in named)


def nearest(
    subject: SubjectFlags,
    asked: Annotated[Arguments, FieldsOf("questions.nearest:NearestRequest")],
    where: ProfiledSourceFlags,
    output: Output,
) -> None:
    """Which entries look most like this network? Only its hash is sent.

    Without a profile it goes by shape, as in: nethash nearest threads new.csv

    With one it compares profiles, as in: nethash nearest study scan.mat --atlas aal --by diagnosis

    --site, --filter '@site!=ours', --min-nodes and the like narrow the list, and change no fit.
    """
    from nethash.messages.questions import SIZE_BOUNDS
    from nethash.questions.nearest import NEAREST

    collection, files = where.split(subject.arguments, subject.entry)
    with _asker(where, collection, files) as asker:
        scan = subject.choose(asker, files, asked, may_go_by_shape=True)
        about_the_list = {"filter", "sites", "by", "ask", "limit", "cursor", "by_shape", "peers"}
        about_the_list.update(SIZE_BOUNDS, ["explain"])
        fit = scan.argument | {name: asked[name] for name in asked if name not in about_the_list}

        def save(saving: Saving, answer: Any) -> None:
            page = partial(_subject_page, asker, fit, nearest=answer)
            saving.write(answer, scan.name, page, scan.hash)

        ask = partial(asker.ask, NEAREST, **scan.argument)
        where.saving.dry_run(ask, asked, save)
        present(answer := ask(**asked), output, asked)
        save(where.saving, answer)


def norm(
    subject: SubjectFlags,
    asked: Annotated[Arguments, FieldsOf("questions.norm:NormRequest")],
    where: ProfiledSourceFlags,
    output: Output,
) -> None:
    """Is this network unusual? Gives a p-value, and each feature's centile. Only its hash is sent.

    For example: nethash norm study scan.mat --atlas aal --set age=41 --set sex=F
    """
    from nethash.questions.norm import NORM

    collection, files = where.split(subject.arguments, subject.entry)
    with _asker(where, collection, files) as asker:
        scan = subject.choose(asker, files, asked)
        answer = asker.ask(NORM, **scan.argument, **asked)
        present(answer, output, asked)
        page = partial(_subject_page, asker, scan.argument | asked, norm=answer)
        where.saving.write(answer, scan.name, page, scan.hash)


def _subject_page(asker: "Asker", fit: Arguments, **known: Any) -> list[Any]:
    """Asks whichever of the two questions is not `known` yet. That spends no allowance."""
    from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE
    from nethash.questions.nearest import NEAREST
    from nethash.questions.norm import NORM

    nearest = known.get("nearest")
    if nearest and nearest.reference_size < FEWEST_IN_REFERENCE:  # by shape, or enough for peers
        return [nearest, asker.backend.get_points()]
    norm = known.get("norm") or asker.ask(NORM, **fit)
    points = asker.backend.get_points(
        by=norm.methods.options.get("batch") if norm.methods else None
    )
    return [norm, points, nearest or asker.ask(NEAREST, **fit, explain=True)]


def outliers(
    asked: Annotated[Arguments, FieldsOf("questions.outliers:OutliersRequest")],
    where: ProfiledSourceFlags,
    output: Output,
    collection: CollectionName = None,
) -> None:
    """Which entries lie far from the rest, as failed scans do? It also compares the sites."""
    from nethash.questions.outliers import OUTLIERS

    with _asker(where, collection) as asker:
        answer = asker.ask(OUTLIERS, **asked)
    present(answer, output, asked)
    where.saving.write(answer, f"Data quality of {collection or 'these files'}")


def cohorts(
    asked: Annotated[Arguments, FieldsOf("questions.cohorts:CohortsRequest")],
    where: ProfiledSourceFlags,
    output: Output,
    showing: Showing,
    arguments: Annotated[list[str] | None, Argument(metavar="COLLECTION | A B")] = None,
) -> None:
    """Compare two cohorts: two filters on a collection, or two hash files or folders."""
    from nethash.cli.sources import GROUP_OF_FILES, asker_of_files
    from nethash.questions.cohorts import COHORTS

    def compare(asker: "Asker") -> None:
        answer = showing.scaled(asker.ask(COHORTS, **asked))
        showing.present(answer, output, asked)
        sections = partial(
            report_sections, answer, lambda f: asker.ask(COHORTS, **asked, feature=f)
        )
        where.saving.write(answer, f"{answer.a.name} and {answer.b.name}", sections)

    given = arguments or []
    if len(given) == 2 and not (where.against or asked.keys() & {"a", "b", "filter", "sites"}):
        a, b = (Path(name) for name in given)
        where.saving.check([a, b, where.table.metadata, where.systems.systems])
        names = (a.name, b.name) if a.name != b.name else ("a", "b")
        asked |= {side: {GROUP_OF_FILES: name} for side, name in zip("ab", names, strict=True)}
        compare(asker_of_files(where, [[a], [b]], names))
    elif len(given) < 2 and asked.keys() >= {"a", "b"}:
        with _asker(where, given[0] if given else None) as asker:
            compare(asker)
    else:
        raise InputError("Give two hash files, or a collection with --a FILTER and --b FILTER.")


def trend(
    asked: Annotated[Arguments, FieldsOf("questions.trend:TrendRequest")],
    showing: Showing,
    where: ProfiledSourceFlags,
    output: Output,
    collection: CollectionName = None,
) -> None:
    """How do the features change with a number, such as a symptom score, a dose or age?

    For example: nethash trend study --outcome symptoms --covariate age
    """
    from nethash.questions.trend import TREND

    with _asker(where, collection) as asker:
        answer = showing.scaled(asker.ask(TREND, **asked))
        showing.present(answer, output, asked)
        sections = partial(report_sections, answer, lambda f: asker.ask(TREND, **asked, feature=f))
        where.saving.write(answer, f"The trend in {answer.outcome}", sections)


def scatter(
    selecting: Selecting,
    where: SourceFlags,
    arguments: Annotated[list[str] | None, Argument(metavar="[COLLECTION] [FILE]")] = None,
    entry: EntryName = None,
    by: Annotated[str | None, Option(help="Colour by this field, in place of the site.")] = None,
) -> None:
    """Draw every entry by its density and a motif, and mark a file or an entry among them."""
    collection, files = where.split(arguments, entry, optional=True)
    if not where.saving.writes_files:
        raise InputError("Name a file for the figure, as with --output scatter.png.")
    with _asker(where, collection, files) as asker:
        hash = asker.scan(files, entry).hash if files or entry else None
        points = asker.backend.get_points(**selecting, by=by)
    warn(points.warnings)
    moments, motifs = points.scaled_moments, where.hashing.chosen_motifs()
    if not moments.keys() >= set(motifs or ()):
        raise InputError(f"The entries have the motifs {', '.join(moments)}. Choose from those.")
    points.scaled_moments = {name: moments[name] for name in motifs or moments}
    where.saving.write(points, collection or "Scatter", subject=hash)


COMMANDS = nearest, norm, outliers, cohorts, trend, scatter, compare, query, screen, map
