"""The options and arguments that the commands for questions share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nethash.errors import InputError

Against = Annotated[
    list[Path] | None,
    Option(metavar="HASHFILE", help="Hashes, networks or a folder, in place of a collection."),
]
Subjects = Annotated[list[str] | None, Argument(metavar="[COLLECTION] FILE...")]
EntryName = Annotated[
    str | None, Option(metavar="NAME|ID", help="A stored entry, in place of a file.")
]
Level = Annotated[float | None, Option(help="The confidence level.  [default: 0.95]")]
By = Annotated[str | None, Option(help="Tally this field, or @site, among those found.")]
Ask = Annotated[
    list[str] | None,
    Option(metavar="SITE", help="Spend 1 question, or 2 with --by, at this site with noise."),
]
Table = Annotated[Path | None, Option(metavar="TABLE", help="The subjects of local network files.")]
Limit = Annotated[int | None, Option(help="How many entries to list.")]


def given(options: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {name: value for name, value in (options | more).items() if value is not None}


def split_subjects(
    arguments: list[str] | None, against: Any, entry: Any, *, optional: bool = False
) -> tuple[str | None, list[Path]]:
    names = list(arguments or ())
    collection = names.pop(0) if names and not against else None
    if (names and entry) or not (names or entry or optional):
        raise InputError(
            "Give a collection or --against HASHFILE, and then a file or --entry NAME."
        )
    return collection, [Path(name) for name in names]
