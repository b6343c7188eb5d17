"""Results go to standard output and to files; notes and progress go to standard error."""

import io
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option

from nethash.cli.flags import Arguments, Flags, Heading, Output, as_flag
from nethash.support.errors import InputError
from nethash.support.text import cell, plain, plain_lines
from nethash.support.words import spell_options

if TYPE_CHECKING:
    from nethash.hashing.model import NetworkHash
    from nethash.support.models import Model, Note


T = TypeVar("T")


def echo(text: object) -> None:
    print(spell_options(plain(text), as_flag))


def log(text: object) -> None:
    """Prints to standard error, after whatever went to standard output."""
    sys.stdout.flush()
    print(spell_options(plain(text), as_flag), file=sys.stderr)


def agrees(question: str) -> bool | None:
    """Gives None if the input ends before an answer."""
    log(f"{question} [yes/no]")
    reply = sys.stdin.readline()
    return reply.strip().lower() in ("y", "yes") if reply else None


def print_data(chunks: Iterable[str]) -> None:
    """Prints JSON or CSV. Even a pipe often ends at a terminal."""
    sys.stdout.writelines(map(plain_lines, chunks))


def print_json(text: str) -> None:
    print_data([text, "\n"])


def print_csv(rows: Sequence[dict[str, Any]]) -> None:
    from nethash.reports.exports import csv_of_rows

    print_data(csv_of_rows(rows))


def warn(notes: "Iterable[Note]") -> None:
    for message in dict.fromkeys(f"warning ({note.code}): {note.message}" for note in notes):
        log(message)


def show(answer: "Model", output: Output, sentence: str | None = None) -> None:
    """Prints an answer as JSON or as CSV. People get the sentence, or else a plain table."""
    if output.json:
        print_json(answer.model_dump_json())
    elif output.csv:
        from nethash.reports.exports import csv_chunks

        print_data(csv_chunks(answer))
    elif sentence:
        echo(sentence)
    else:
        from nethash.reports.presenters.listings import rows_of

        print_table(rows_of(answer))


def print_table(rows: Sequence[dict[str, Any]]) -> None:
    if not rows:
        return
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [[plain(name) for name in columns]]
    lines += [[cell(row.get(name)) for name in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def progress(items: Iterable[T], total: int, doing: str) -> Iterator[T]:
    """A bar on a terminal; elsewhere, a line per tenth."""
    if total > 1 and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            yield from bar.track(items, total, description=doing)
        return
    for done, item in enumerate(items, 1):
        yield item
        if total >= 30 and 10 * done // total > 10 * (done - 1) // total:
            log(f"{doing}: {done} of {total} files")


_SUFFIXES = ".png", ".svg", ".pdf", ".csv"


@dataclass
class Saving(Flags):
    heading = Heading.OUTPUT
    files: Annotated[
        list[Path] | None,
        Option("--output", "-o", help="The figure as .png, .svg or .pdf, or a .csv. Repeatable."),
    ] = None
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="One page with figures, tables and methods.")
    ] = None

    @property
    def writes_files(self) -> bool:
        return bool(self.files or self.report)

    def check(self, *inputs: Iterable[str | Path | None] | None) -> None:
        """Checks the outputs' names first, since a question can take long and spend allowance."""
        if any(path.suffix.lower() not in _SUFFIXES for path in self.files or ()):
            raise InputError("--output takes a name that ends in .csv, .png, .svg or .pdf.")
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError("--report takes a name that ends in .html.")
        read = {Path(path).resolve() for group in inputs for path in group or () if path}
        for path in filter(None, [*(self.files or ()), self.report]):
            if not path.parent.is_dir():
                raise InputError(f"There is no folder {path.parent}. Make it, or choose another.")
            if path.is_dir():
                raise InputError(f"{path} is a folder. Name a file.")
            is_table = path.suffix.lower() == ".csv"
            if is_table and path.exists() and read & {path.resolve(), *path.resolve().parents}:
                raise InputError(
                    f"{path} is also an input, and would be overwritten. Choose another."
                )

    def dry_run(self, ask: Callable[..., Any], asked: Arguments, save: Callable[..., None]) -> None:
        """Makes the files from a free answer and discards them, before any allowance is spent."""
        if not (self.writes_files and asked.get("ask")):
            return
        free = ask(**(asked | {"ask": None, "peers": None}))
        with ExitStack() as folders, redirect_stderr(io.StringIO()):

            def beside(path: Path) -> Path:
                folder = tempfile.TemporaryDirectory(prefix=".nethash-", dir=path.parent)
                return Path(folders.enter_context(folder), path.name)

            save(
                Saving([*map(beside, self.files or ())], self.report and beside(self.report)), free
            )

    def write(
        self,
        answer: Any,
        title: str,
        sections: Callable[[], Sequence[Any]] | None = None,
        subject: "NetworkHash | None" = None,
    ) -> None:
        """`sections` gives the report's answers, if it has more than this one."""
        if not self.writes_files:
            return
        from nethash.reports.exports import to_csv
        from nethash.reports.figures import draw
        from nethash.reports.page import write_report

        if self.report:
            write_report(
                self.report, sections() if sections else [answer], title=title, subject=subject
            )
            log(f"Wrote {self.report}.")
        for path in self.files or ():
            if path.suffix.lower() == ".csv":
                path.write_text(to_csv(answer), encoding="utf-8", newline="")
                _log_if_cut_off([answer])
            else:
                draw(answer, path, subject=subject)
            log(f"Wrote {path}.")


def present(answer: Any, output: Output, asked: Mapping[str, Any]) -> None:
    """Prints an answer's sentence and tables, or its data, and then its warnings."""
    from nethash.reports.presenters import presenter_of

    answers, printed = getattr(answer, "results", [answer]), ""
    if output.is_data:
        show(answer, output)
    else:
        for each in answers:
            presenter = presenter_of(each, asked)
            for sentence in presenter.sentences() + presenter.covariate_sentences():
                echo(sentence)
            for number, table in enumerate(presenter.tables_for_people()):
                if number:
                    print()
                print_table(table)
            for sentence in presenter.count_sentences():
                echo(sentence)
                printed += sentence
            for sentence in presenter.cost_sentences():
                log(sentence)
    if output.csv and not output.json:
        _log_if_cut_off(answers)
    warn(note for each in answers for note in each.warnings if note.message not in printed)


def _log_if_cut_off(answers: Sequence[Any]) -> None:
    """A CSV has no place to say that it is only the first rows."""
    from nethash.reports.presenters import table_of

    counts = [table_of(answer).listed_of_all() or (0, 0) for answer in answers]
    listed, everything = sum(count[0] for count in counts), sum(count[1] for count in counts)
    if listed < everything:
        cursor = len(answers) == 1 and getattr(answers[0], "next_cursor", None)
        more = f", or go on with --cursor {cursor}" if cursor else ""
        log(f"The CSV holds {listed:,} of {everything:,} entries. Raise --limit for more{more}.")


@dataclass
class Showing(Flags):
    """What a comparison of groups shows in place of its usual table."""

    relative: Annotated[bool, "Show connections relative to the rest of the network."] = False
    participants: Annotated[bool, "Show who was compared, and who was left out."] = False

    def scaled(self, answer: Any) -> Any:
        return answer.relative() if self.relative else answer

    def present(self, answer: Any, output: Output, asked: Mapping[str, Any]) -> None:
        from nethash.reports.exports import participants_csv
        from nethash.reports.presenters.findings import participant_row

        if output.json or not self.participants:
            present(answer, output, asked)
            return
        if output.csv:
            print_data(participants_csv(answer))
        else:
            echo(answer.summary)
            print_table([*map(participant_row, answer.participants)])
        warn(answer.warnings)


def report_sections(answer: Any, up_close: Callable[[str], Any]) -> list[Any]:
    """All the features on each scale, and then the one that was asked for or that leads."""
    from nethash.reports.presenters.findings import leading_feature, scale_of

    if not (leading := leading_feature(answer)):
        return [answer]
    is_close = getattr(answer, "detail", None) or getattr(answer, "feature", None)
    close = answer if is_close else up_close(leading)
    whole = answer.model_copy(update={"detail" if hasattr(answer, "detail") else "feature": None})
    if scale_of(answer) == "relative":
        return [whole, close.relative()]
    return [whole, whole.relative(), close]
