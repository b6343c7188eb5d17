"""Commands that test hashes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nethash import choices
from nethash.cli import display
from nethash.cli.flags import (
    Hashing,
    Naming,
    Output,
    Pairing,
    Reading,
    Scoring,
    Selecting,
    Server,
    Working,
)
from nethash.cli.printing import as_data, tell, warn
from nethash.errors import InputError

Against = Annotated[
    list[Path] | None,
    Option(metavar="HASHFILE", help="Hashes, networks or a folder, in place of a collection."),
]
Subjects = Annotated[list[str] | None, Argument(metavar="[COLLECTION] FILE...")]
Level = Annotated[float | None, Option(help="The confidence level.  [default: 0.95]")]
Limit = Annotated[int | None, Option(help="How many entries to list.")]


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

    options = inputs.options_for([a, b], hashing)
    x, y = (inputs.only_hash(inputs.load([p], options, reading, working), p) for p in (a, b))
    asked = _asked(pairing.given(), level=level, seed=working.seed)
    result = compare_pairs([x], [y], **asked)[0]
    if not as_data(result, output):
        display.comparison(result, asked.get("level", 0.95))
    warn(result.warnings)


def query(
    pairing: Pairing,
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
) -> None:
    """Find the entries with no evidence of a difference from a network. Only its hash is sent."""
    from nethash.cli import inputs
    from nethash.cli.sources import open_source
    from nethash.messages.questions import QueryAnswers

    collection, files = _split(arguments, against, entry)
    asked = _asked(pairing.given() | selecting.selection(), alpha=alpha, order=order, limit=limit)
    asked |= _asked({}, seed=working.seed, motifs=hashing.chosen_motifs())
    with open_source(collection, against, hashing, reading, working, server) as source:
        loaded = inputs.load(files, source.options, reading, working) if files else []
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
            display.query(answer)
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
    from nethash.cli import inputs
    from nethash.cli.sources import open_source

    collection, files = _split(arguments, against, entry)
    asked = _asked(
        scoring.given() | selecting.selection(), fdr=fdr, procedure=procedure, tails=tails
    )
    asked |= _asked({}, limit=limit, entry=entry, seed=working.seed, motifs=hashing.chosen_motifs())
    if len(files) > 1:
        raise InputError("A screen takes one network. Run it once for each file.")
    with open_source(collection, against, hashing, reading, working, server) as source:
        for path in files:
            asked["hash"] = inputs.only_hash(
                inputs.load(files, source.options, reading, working), path
            )
        answer = source.questions.screen(**asked)
    if not as_data(answer, output):
        display.screen(answer)
    warn(answer.warnings)


def cohorts(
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
    method: Annotated[choices.CohortMethod | None, Option(help="[default: subjects]")] = None,
    strata: Annotated[str | None, Option(help="Compare within this field, or @site.")] = None,
    test: Annotated[choices.Method | None, Option(help="The test that pooled applies.")] = None,
    alternative: Annotated[choices.Alternative | None, Option(help="[default: two-sided]")] = None,
    level: Level = None,
) -> None:
    """Compare two cohorts: two filters on a collection, or two hash files or folders."""
    from nethash.answers.records import Records
    from nethash.cli import inputs
    from nethash.cli.filters import parse_filter
    from nethash.cli.sources import open_source
    from nethash.inference.cohorts import CohortComparison, compare_cohorts

    arguments, motifs = arguments or [], hashing.chosen_motifs()
    asked = _asked(
        {}, method=method, test=test, alternative=alternative, level=level, motifs=motifs
    )
    answer: CohortComparison
    if len(arguments) == 2 and not (a or b or against or selecting.given()):
        paths = [Path(argument) for argument in arguments]
        options = inputs.options_for(paths, hashing)
        x, y = (inputs.load([path], options, reading, working) for path in paths)
        labels = tuple(Records.of(side).labels(strata, slice(None)) for side in (x, y) if strata)
        hashes = ([entry.hash for entry in side] for side in (x, y))
        answer = compare_cohorts(*hashes, **_asked(asked, strata=labels or None))
    elif a and b and len(arguments) < 2:
        asked = _asked(asked | selecting.selection(), strata=strata)
        collection = arguments[0] if arguments else None
        with open_source(collection, against, hashing, reading, working, server) as source:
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
    metadata: Annotated[Path | None, Option(metavar="TABLE", help="For --against.")] = None,
) -> None:
    """Test all pairs, and order them so that subgroups show as blocks."""
    from nethash.cli.sources import open_source
    from nethash.reports.exports import to_csv
    from nethash.reports.figures import draw_map

    if any(path.suffix.lower() not in (".csv", ".png", ".svg") for path in files or ()):
        raise InputError("--output takes a name that ends in .csv, .png or .svg.")
    if collection and not against and (Path(collection).is_file() or "/" in collection):
        against, collection = [Path(collection)], None
    asked = _asked(selecting.selection(), by=by, subgroups=subgroups, method=method, alpha=alpha)
    asked |= _asked({}, motifs=hashing.chosen_motifs(), matrices=None if output.json else [matrix])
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


def _asked(options: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {name: value for name, value in (options | more).items() if value is not None}


def _split(arguments: list[str] | None, against: Any, entry: Any) -> tuple[str | None, list[Path]]:
    names = list(arguments or ())
    collection = names.pop(0) if names and not against else None
    if bool(names) == bool(entry):
        raise InputError("Give a collection or --against HASHFILE, and then a file or --entry ID.")
    return collection, [Path(name) for name in names]
