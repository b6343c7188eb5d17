"""Commands that test hashes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nethash import choices
from nethash.cli.asking import (
    Against,
    Ask,
    By,
    EntryName,
    Level,
    Limit,
    Subjects,
    Table,
    given,
    split_subjects,
)
from nethash.cli.display import present
from nethash.cli.flags import (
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
from nethash.cli.saving import Saving
from nethash.errors import InputError


def compare(
    a: Path,
    b: Path,
    pairing: Pairing,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    output: Output,
    saving: Saving,
    level: Level = None,
) -> None:
    """Test two network or hash files against each other. No server is needed."""
    from nethash.cli import inputs
    from nethash.inference.pairs import compare_pairs

    saving.check([a, b])
    loader = inputs.Loader(inputs.options_for([a, b], hashing), reading, working)
    x, y = (loader.load_one(path).hash for path in (a, b))
    asked = given(pairing.given(), level=level, seed=working.seed)
    result = compare_pairs([x], [y], **asked)[0]
    present(result, output, asked)
    saving.write(result, f"{a.name} and {b.name}")


def query(
    pairing: Pairing,
    profiling: Profiling,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    saving: Saving,
    arguments: Subjects = None,
    against: Against = None,
    entry: Annotated[
        list[str] | None, Option(metavar="NAME|ID", help="A stored entry, in place of a file.")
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
    saving.check(files, against, [profiling.systems])
    asked = given(pairing.given() | selecting.selection(), alpha=alpha, order=order, limit=limit)
    asked |= given({}, by=by, ask=ask or None, seed=working.seed, motifs=hashing.chosen_motifs())
    with open_source(
        collection, against, hashing, reading, working, server, None, profiling
    ) as source:
        loaded = source.loader.load(files) if files else []
        stored = [source.find(text) for text in entry or ()]
        subjects: list[Any] = [{"hash": e.hash} for e in loaded] + [{"entry": e.id} for e in stored]
        if len(subjects) > 1 and saving.given():
            raise InputError("--output and --report take one network. For several, use --csv.")
        step = min(source.most_queries, 10 if (limit or 0) > 100 else 1000)
        answers = [
            answer
            for start in range(0, len(subjects), step)
            for answer in source.questions.query_many(subjects[start : start + step], **asked)
        ]
    # The names stay here: a file's name can identify a patient.
    names = [e.name for e in loaded] + (entry or [])
    for answer, name in zip(answers, names, strict=True):
        answer.name = name if len(answers) > 1 else None
    present(answers[0] if len(answers) == 1 else QueryAnswers(results=answers), output, asked)
    saving.write(answers[0], (loaded or stored)[0].name)


def screen(
    scoring: Scoring,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    saving: Saving,
    arguments: Subjects = None,
    against: Against = None,
    entry: EntryName = None,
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
    asked |= given({}, limit=limit, seed=working.seed, motifs=hashing.chosen_motifs())
    saving.check(files, against)
    with open_source(collection, against, hashing, reading, working, server) as source:
        subject = source.subject(files, entry)
        answer = source.questions.screen(**subject.argument, **asked)
    present(answer, output, asked)
    saving.write(answer, subject.name)


def map(
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    saving: Saving,
    collection: Annotated[str | None, Argument(help="A collection, or a hash file.")] = None,
    against: Against = None,
    matrix: Annotated[choices.MatrixName, Option(help="Which matrix to write.")] = "pvalues",
    by: Annotated[str | None, Option(help="Describe subgroups by this field, or @site.")] = None,
    subgroups: Annotated[int | None, Option(help="Cut into this many subgroups.")] = None,
    method: Annotated[choices.Method | None, Option(help="[default: edgeworth]")] = None,
    alpha: Annotated[float | None, Option(help="[default: 0.05]")] = None,
    metadata: Table = None,
) -> None:
    """Test all pairs, and order them so that subgroups show as blocks."""
    from nethash.cli.sources import open_source

    if collection and not against and (Path(collection).is_file() or "/" in collection):
        against, collection = [Path(collection)], None
    saving.check(against, [metadata])
    asked = given(selecting.selection(), by=by, subgroups=subgroups, method=method, alpha=alpha)
    asked |= given({}, motifs=hashing.chosen_motifs(), matrices=None if output.json else [matrix])
    naming = Naming(metadata=metadata)
    with open_source(collection, against, hashing, reading, working, server, naming) as source:
        answer = source.questions.similarity_map(**asked)
    present(answer, output, asked)
    others = {name: None for name in ("pvalues", "qvalues", "similarity") if name != matrix}
    saving.write(answer.model_copy(update=others), collection or "Map")
