"""Commands that ask about subjects: who is similar, and what is unusual."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nethash.cli import display
from nethash.cli.asking import Against, Ask, By, Limit, Table, given, split_subjects
from nethash.cli.flags import (
    Adjusting,
    Flags,
    Hashing,
    Naming,
    Output,
    Profiling,
    Reading,
    Selecting,
    Server,
    Working,
)
from nethash.cli.printing import as_data, warn
from nethash.errors import InputError

if TYPE_CHECKING:
    from nethash.cli.inputs import Loader

OneSubject = Annotated[list[str] | None, Argument(metavar="[COLLECTION] FILE")]


@dataclass
class Subject(Flags):
    entry: Annotated[int | None, Option(help="A stored entry's id, in place of a file.")] = None
    reference: Annotated[
        list[str] | None, Option(help="Fit on the entries that pass this filter, as group=control.")
    ] = None
    fields: Annotated[
        list[str] | None,
        Option("--set", metavar="FIELD=VALUE", help="The file's batch or a covariate, as age=41."),
    ] = None
    metadata: Annotated[
        Path | None,
        Option(metavar="TABLE", help="Or a table that has its row, and those of --against."),
    ] = None

    def asked(self, files: list[Path], loader: "Loader", adjusting: Adjusting) -> dict[str, Any]:
        from nethash.cli.filters import parse_fields, parse_filter

        if len(files) > 1:
            raise InputError("This takes one network. Run it once for each file.")
        hash, known = None, parse_fields(self.fields or ())
        for path in files:
            entry = loader.load_one(path, None if known else Naming(metadata=self.metadata))
            # The rest of a patient's row stays here.
            needed = {field.partition(".")[0] for field in adjusting.fields} | {*adjusting.fields}
            hash, known = (
                entry.hash,
                {f: v for f, v in entry.metadata.items() if f in needed} | known,
            )
        reference = parse_filter(self.reference or ())
        return given(
            adjusting.given(),
            hash=hash,
            entry=self.entry,
            metadata=known or None,
            reference=reference or None,
        )


def nearest(
    subject: Subject,
    profiling: Profiling,
    adjusting: Adjusting,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    arguments: OneSubject = None,
    against: Against = None,
    by: By = None,
    ask: Ask = None,
    limit: Limit = None,
) -> None:
    """Who resembles this subject? Lists the most similar entries. Only its hash is sent.

    For example: nethash nearest study scan.mat --atlas aal --by diagnosis

    --filter and --site narrow the list, as with --filter '@site!=ours'; they do not change the fit.
    """
    from nethash.cli.sources import open_source

    collection, files = split_subjects(arguments, against, subject.entry)
    naming = Naming(metadata=subject.metadata)
    with open_source(
        collection, against, hashing, reading, working, server, naming, profiling
    ) as source:
        asked = subject.asked(files, source.loader, adjusting) | selecting.selection()
        answer = source.questions.nearest(**given(asked, by=by, ask=ask or None, limit=limit))
    if not as_data(answer, output):
        display.nearest(answer, by)
    warn(answer.warnings)


def norm(
    subject: Subject,
    profiling: Profiling,
    adjusting: Adjusting,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    arguments: OneSubject = None,
    against: Against = None,
) -> None:
    """Is this scan unusual? Gives a p-value, and each feature's centile. Only its hash is sent.

    For example: nethash norm study scan.mat --atlas aal --covariate age --set age=41
    """
    from nethash.cli.sources import open_source

    collection, files = split_subjects(arguments, against, subject.entry)
    naming = Naming(metadata=subject.metadata)
    with open_source(
        collection, against, hashing, reading, working, server, naming, profiling
    ) as source:
        asked = subject.asked(files, source.loader, adjusting) | selecting.selection()
        answer = source.questions.norm(**given(asked))
    if not as_data(answer, output):
        display.norm(answer)
    warn(answer.warnings)


def outliers(
    profiling: Profiling,
    adjusting: Adjusting,
    selecting: Selecting,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    output: Output,
    collection: Annotated[str | None, Argument(help="A collection.")] = None,
    against: Against = None,
    metadata: Table = None,
    limit: Limit = None,
) -> None:
    """Which scans have failed? Ranks the entries from the most unusual."""
    from nethash.cli.sources import open_source

    naming = Naming(metadata=metadata)
    with open_source(
        collection, against, hashing, reading, working, server, naming, profiling
    ) as source:
        answer = source.questions.outliers(
            **given(adjusting.given() | selecting.selection(), limit=limit)
        )
    if not as_data(answer, output):
        display.outliers(answer)
    warn(answer.warnings)
