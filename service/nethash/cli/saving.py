"""An answer's files: figures, tables and a report."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from nethash.cli.display import tell_if_cut_off
from nethash.cli.flags import Flags
from nethash.cli.printing import tell
from nethash.errors import InputError

if TYPE_CHECKING:
    from nethash.hashing.model import NetworkHash

_SUFFIXES = ".png", ".svg", ".pdf", ".csv"


@dataclass
class Saving(Flags):
    files: Annotated[
        list[Path] | None,
        Option("--output", "-o", help="The figure as .png, .svg or .pdf, or a .csv. Repeatable."),
    ] = None
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="One page with figures, tables and methods.")
    ] = None

    def check(self, *inputs: Iterable[str | Path | None] | None) -> None:
        """Before the question is asked, since that can take long and spend allowance."""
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

    def write(
        self,
        answer: Any,
        title: str,
        sections: Callable[[], Sequence[Any]] | None = None,
        subject: "NetworkHash | None" = None,
    ) -> None:
        """`sections` gives the report's answers, if it has more than this one."""
        if not self.given():
            return
        from nethash.reports.exports import to_csv
        from nethash.reports.figures import draw
        from nethash.reports.page import write_report

        if self.report:
            write_report(
                self.report, sections() if sections else [answer], title=title, subject=subject
            )
            tell(f"Wrote {self.report}.")
        for path in self.files or ():
            if path.suffix.lower() == ".csv":
                path.write_text(to_csv(answer), encoding="utf-8", newline="")
                tell_if_cut_off([answer])
            else:
                draw(answer, path, subject=subject)
            tell(f"Wrote {path}.")
