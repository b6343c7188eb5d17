"""Commands that test hashes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nethash import choices
from nethash.cli import display
from nethash.cli.asking import (
    Against,
    Ask,
    By,
    Level,
    Limit,
    Subjects,
    Table,
    given,
    split_subjects,
)
from nethash.cli.flags import (
    Adjusting,
    Hashing,
    Naming,
    Output,
    Pairing,
    Profiling,
    Reading,
    Scoring,
    Selecting,
    Server,
    Working,
)
from nethash.cli.printing import as_data, tell, warn
from nethash.errors import InputError

if TYPE_CHECKING:
    from nethash.hashing.entry import Entry
    from nethash.inference.cohorts import CohortComparison


def compare(
    a: Path,
    b: Path,
    pairing: Pairing,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    output: Output,
    level: Level = None,
) -> None:
    """Test two network or hash files against each other. No server is needed."""
    from nethash.cli import inputs
    from nethash.inference.pairs import compare_pairs

    loader = inputs.Loader(inputs.options_for([a, b], hashing), reading, working)
    x, y = (loader.load_one(path).hash for path in (a, b))
    asked = given(pairing.given(), level=level, seed=working.seed)
    result = compare_pairs([x], [y], **asked)[0]
    if not as_data(result, output):
        display.comparison(result, asked.get("level", 0.95))
    warn(result.warnings)


def query(
    pairing: Pairing,
    profiling: Profiling,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    arguments: Subjects = None,
    against: Against = None,
    entry: Annotated[
        list[int] | None, Option(help="A stored entry's id, in place of a file.")
    ] = None,
    alpha: Annotated[float | None, Option(help="A match has p ≥ this.  [default: 0.05]")] = None,
    order: Annotated[choices.Order | None, Option(help="[default: pvalue]")] = None,
    limit: Limit = None,
    by: By = None,
    ask: Ask = None,
) -> None:
    """Find the entries with no evidence of a difference from a network. Only its hash is sent."""
    from nethash.cli.sources import open_source
    from nethash.messages.questions import QueryAnswers

    collection, files = split_subjects(arguments, against, entry)
    asked = given(pairing.given() | selecting.selection(), alpha=alpha, order=order, limit=limit)
    asked |= given({}, by=by, ask=ask or None, seed=working.seed, motifs=hashing.chosen_motifs())
    with open_source(
        collection, against, hashing, reading, working, server, None, profiling
    ) as source:
        loaded = source.loader.load(files) if files else []
        subjects: list[Any] = [{"hash": e.hash} for e in loaded] + [
            {"entry": e} for e in entry or ()
        ]
        step = min(source.most_queries, 10 if (limit or 0) > 100 else 1000)
        answers = [
            answer
            for start in range(0, len(subjects), step)
            for answer in source.questions.query_many(subjects[start : start + step], **asked)
        ]
    # The names stay here: a file's name can identify a patient.
    for answer, name in zip(answers, [e.name for e in loaded] + [*(entry or ())], strict=True):
        answer.name = str(name) if len(answers) > 1 else None
    if not as_data(answers[0] if len(answers) == 1 else QueryAnswers(results=answers), output):
        for answer in answers:
            display.query(answer, by)
    warn(note for answer in answers for note in answer.warnings)


def screen(
    scoring: Scoring,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    arguments: Subjects = None,
    against: Against = None,
    entry: Annotated[int | None, Option(help="A stored entry's id, in place of a file.")] = None,
    fdr: Annotated[float | None, Option(help="The false discovery rate.  [default: 0.1]")] = None,
    procedure: Annotated[choices.Procedure | None, Option(help="[default: factor]")] = None,
    tails: Annotated[
        choices.Tails | None, Option(help="auto allows for small networks.  [default: auto]")
    ] = None,
    limit: Limit = None,
) -> None:
    """Find the entries that differ from a network, at a false discovery rate."""
    from nethash.cli.sources import open_source

    collection, files = split_subjects(arguments, against, entry)
    asked = given(
        scoring.given() | selecting.selection(), fdr=fdr, procedure=procedure, tails=tails
    )
    asked |= given({}, limit=limit, entry=entry, seed=working.seed, motifs=hashing.chosen_motifs())
    if len(files) > 1:
        raise InputError("A screen takes one network. Run it once for each file.")
    with open_source(collection, against, hashing, reading, working, server) as source:
        for path in files:
            asked["hash"] = source.loader.load_one(path).hash
        answer = source.questions.screen(**asked)
    if not as_data(answer, output):
        display.screen(answer)
    warn(answer.warnings)


def cohorts(
    adjusting: Adjusting,
    profiling: Profiling,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    arguments: Annotated[list[str] | None, Argument(metavar="COLLECTION | A B")] = None,
    against: Against = None,
    a: Annotated[list[str] | None, Option("--a", help="The first cohort, as a filter.")] = None,
    b: Annotated[list[str] | None, Option("--b", help="The second cohort, as a filter.")] = None,
    method: Annotated[
        choices.CohortMethod | None,
        Option(help="[default: subjects; adjusted with --batch or --covariate]"),
    ] = None,
    strata: Annotated[str | None, Option(help="Compare within this field, or @site.")] = None,
    test: Annotated[choices.Method | None, Option(help="The test that pooled applies.")] = None,
    alternative: Annotated[choices.Alternative | None, Option(help="[default: two-sided]")] = None,
    level: Level = None,
    drop_outliers: Annotated[
        bool, Option("--drop-outliers", help="Leave out networks far from the rest.")
    ] = False,
    metadata: Table = None,
) -> None:
    """Compare two cohorts: two filters on a collection, or two hash files or folders."""
    from nethash.cli.filters import parse_filter
    from nethash.cli.inputs import Loader, options_for
    from nethash.cli.sources import open_source

    arguments, naming = arguments or [], Naming(metadata=metadata)
    asked = given(
        adjusting.given() | selecting.selection(),
        method=method,
        strata=strata,
        test=test,
        alternative=alternative,
        level=level,
        motifs=hashing.chosen_motifs(),
        drop_outliers=drop_outliers or None,
    )
    answer: CohortComparison
    if len(arguments) == 2 and not (a or b or against or selecting.given()):
        paths, atlas = [Path(name) for name in arguments], profiling.chosen_atlas(reading.encoding)
        loader = Loader(options_for(paths, hashing), reading, working, atlas)
        sides = [loader.load_with_sites([path], naming, [profiling.systems]) for path in paths]
        answer = _compare_files(sides, asked)
    elif a and b and len(arguments) < 2:
        collection = arguments[0] if arguments else None
        with open_source(
            collection, against, hashing, reading, working, server, naming, profiling
        ) as source:
            answer = source.questions.cohorts(parse_filter(a), parse_filter(b), **asked)
    else:
        raise InputError("Give two hash files, or a collection with --a FILTER and --b FILTER.")
    if not as_data(answer, output):
        display.cohorts(answer, level or 0.95)
    warn(answer.warnings)


def map(
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    collection: Annotated[str | None, Argument(help="A collection, or a hash file.")] = None,
    against: Against = None,
    files: Annotated[
        list[Path] | None, Option("--output", "-o", help="A .csv, .png or .svg; repeat for each.")
    ] = None,
    matrix: Annotated[choices.MatrixName, Option(help="Which matrix to write.")] = "pvalues",
    by: Annotated[str | None, Option(help="Describe subgroups by this field, or @site.")] = None,
    subgroups: Annotated[int | None, Option(help="Cut into this many subgroups.")] = None,
    method: Annotated[choices.Method | None, Option(help="[default: edgeworth]")] = None,
    alpha: Annotated[float | None, Option(help="[default: 0.05]")] = None,
    metadata: Table = None,
) -> None:
    """Test all pairs, and order them so that subgroups show as blocks."""
    from nethash.cli.sources import open_source
    from nethash.reports.exports import to_csv
    from nethash.reports.figures import draw_map

    if any(path.suffix.lower() not in (".csv", ".png", ".svg") for path in files or ()):
        raise InputError("--output takes a name that ends in .csv, .png or .svg.")
    if collection and not against and (Path(collection).is_file() or "/" in collection):
        against, collection = [Path(collection)], None
    asked = given(selecting.selection(), by=by, subgroups=subgroups, method=method, alpha=alpha)
    asked |= given({}, motifs=hashing.chosen_motifs(), matrices=None if output.json else [matrix])
    naming = Naming(metadata=metadata)
    with open_source(collection, against, hashing, reading, working, server, naming) as source:
        answer = source.questions.similarity_map(**asked)
    for path in files or ():
        if path.suffix.lower() == ".csv":
            one = answer.model_copy(update={m: None for m in ("pvalues", "qvalues") if m != matrix})
            path.write_text(to_csv(one), encoding="utf-8", newline="")
        else:
            draw_map(answer, path, matrix=matrix, by=by)
        tell(f"Wrote {path}.")
    if not as_data(answer, output):
        display.similarity_map(answer)
    warn(answer.warnings)


def _compare_files(
    sides: "list[list[tuple[Entry, str]]]", asked: dict[str, Any]
) -> "CohortComparison":
    from nethash.answers.local import LocalCollection
    from nethash.inference.cohorts import CohortComparison

    local = LocalCollection(
        dict(entry, site=site, metadata=entry.metadata | {"@cohort": cohort})
        for cohort, side in zip("ab", sides, strict=True)
        for entry, site in side
    )
    answer = local.cohorts({"@cohort": "a"}, {"@cohort": "b"}, **asked)
    return CohortComparison.model_validate(dict(answer))
