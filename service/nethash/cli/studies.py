"""Commands that make a study, follow it and read its result, on a service or as files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nethash.cli.fields import DICTIONARY, read_declaration
from nethash.cli.flags import Arguments, FieldsOf, FixedSystems, Hashing, Output, Server
from nethash.cli.printing import Saving, Showing, echo, log, print_table, report_sections, show
from nethash.support.errors import DisclosureError, InputError

if TYPE_CHECKING:
    from nethash.client.client import Client
    from nethash.messages.studies import StudyProgress
    from nethash.studies.result import StudyAnswer

WHERE = "COLLECTION STUDY | STUDY.json"
_TERMS = (
    *("purpose", "a", "b", "outcome", "filter", "sites", "covariates", "covariate_types"),
    *("batch", "person", "linear", "alternative", "level", "drop_outliers", "describe"),
)


@dataclass(frozen=True)
class StudyPlace:
    """A study on a service or in a file, and the files that were named after it."""

    client: "Client | None"
    collection: str
    name: str
    """For a file, its path."""
    files: list[Path]

    def fetch(self) -> "StudyAnswer":
        from nethash.studies.files import read_study

        if not self.client:
            return read_study(self.name)
        answer = self.client.get_study(self.collection, self.name)
        if answer.study.name != self.name or not (
            answer.closed or answer.study.collection == self.collection
        ):
            raise DisclosureError(
                f"The service gave another study in place of {self.name}. Nothing was sent. Tell "
                "its administrator."
            )
        return answer


@contextmanager
def study_place(arguments: list[str], server: Server) -> Iterator[StudyPlace]:
    first = Path(arguments[0])
    if first.name.lower().endswith(".json") or (first.suffix and first.is_file()):
        yield StudyPlace(None, "", arguments[0], [Path(name) for name in arguments[1:]])
    elif len(arguments) < 2:
        raise InputError("Name a collection and a study, or a study's file that ends in .json.")
    else:
        with server.client() as client:
            collection, name, *files = arguments
            yield StudyPlace(client, collection, name, [Path(file) for file in files])


def create_study(
    arguments: Annotated[list[str], Argument(metavar=WHERE)],
    terms: Annotated[Arguments, FieldsOf("messages.studies:NewStudy", _TERMS)],
    hashing: Hashing,
    systems: FixedSystems,
    server: Server,
    output: Output,
    fields: Annotated[Path | None, Option(metavar="FILE", help=DICTIONARY)] = None,
) -> None:
    """Put a question to the sites: two cohorts with --a and --b, or a trend with --outcome.

    For example: nethash studies create brains autism --purpose TEXT --a group=autism --b
    group=control --covariate age

    A study in a file needs no service. Only it takes motifs, a recipe, --systems and --fields.
    """
    from nethash.hashing.model import HashOptions
    from nethash.studies.files import make_study, write_study
    from nethash.support.models import validated

    if "purpose" not in terms:
        raise InputError("Say why you ask, with --purpose TEXT. Each site reads it first.")
    with study_place(arguments, server) as place:
        if place.files:
            raise InputError(f"{place.files[0]} is one argument too many. Leave it out.")
        if place.client and (hashing.counting or hashing.recipe or systems.systems or fields):
            raise InputError(
                f"{place.collection} fixes the hashing and the fields. Leave those out."
            )
        if place.client:
            answer = place.client.create_study(place.collection, place.name, **terms)
        elif (path := Path(place.name)).exists():
            raise InputError(f"{path} exists, and a study never changes. Choose another name.")
        else:
            names = systems.names_and_table()[0]
            options = validated(HashOptions, dict(hashing.options()) | {"systems": names})
            declared = read_declaration(fields) if fields else None
            answer = make_study(path.stem, hashing=options, fields=declared, **terms)
            write_study(path, answer)
    if output.is_data:
        show(answer, output)
    else:
        echo(f"Created the study {answer.study.name}. {answer.question}")
        if waiting := answer.sites_that_are("waiting"):
            echo(f"It waits for {', '.join(waiting)}.")


def list_studies(
    server: Server,
    output: Output,
    collection: Annotated[str | None, Argument(help="By default, all of yours.")] = None,
    limit: Annotated[int | None, Option(min=1, help="Only so many of the newest.")] = None,
) -> None:
    """List the studies, and say which of them wait for your site."""
    from nethash.messages.studies import Studies

    with server.client() as client:
        site = client.whoami().site
        names = [collection] if collection else [each.name for each in client.list_collections()]
        found = [(name, each) for name in names for each in client.list_studies(name, limit=limit)]
    if output.is_data:
        show(Studies(studies=[each for _, each in found]), output)
        return
    rows = [
        {"collection": name, "study": each.study.name, "your site": each.state_of(site)}
        | {state: len(each.sites_that_are(state)) for state in ("answered", "declined")}
        | {"waits for": "closed" if each.closed else tuple(each.sites_that_are("waiting"))}
        for name, each in found
    ]
    print_table(rows)
    if not found:
        log("There are no studies yet. Make one with nethash studies create.")
    for name, each in found:
        if each.state_of(site) == "waiting" and not each.closed:
            log(f"To see what {site} would send: nethash studies answer {name} {each.study.name}")


def show_study(
    arguments: Annotated[list[str], Argument(metavar=f"{WHERE} [SUMMARY...]")],
    saving: Saving,
    showing: Showing,
    server: Server,
    output: Output,
    feature: Annotated[
        str | None, Option(help="Show each site's estimate of this feature.")
    ] = None,
) -> None:
    """Show a study's result, and where each site stands. Summary files are combined into it.

    With --output STUDY.json it saves the study, for a machine with no network.
    """
    from nethash.studies.files import combine_summaries, write_study

    copies = [path for path in saving.files or () if path.suffix.lower() == ".json"]
    saving = replace(saving, files=[path for path in saving.files or () if path not in copies])
    with study_place(arguments, server) as place:
        saving.check(place.files)
        if place.client and place.files:
            raise InputError("A service gets a site's summary through nethash studies send.")
        if {path.resolve() for path in copies} & {path.resolve() for path in place.files}:
            raise InputError("--output would overwrite a summary. Choose another name.")
        whole = combine_summaries(place.fetch(), place.files) if place.files else place.fetch()
    answer = showing.scaled(whole.up_close(feature) if feature else whole)
    showing.present(answer, output, {})
    for path in copies:
        write_study(path, whole)
        log(f"Wrote {path}.")
    sections = partial(report_sections, answer, whole.up_close)
    saving.write(answer, f"The study {whole.study.name}", sections)


def decline_study(
    collection: str,
    study: str,
    server: Server,
    reason: Annotated[str, Option(help="Every member reads this.")] = "No reason was given.",
) -> None:
    """Tell the other sites that yours gives no summary, so that they need not wait."""
    with server.client() as client:
        site = client.whoami().site
        state = client.get_study(collection, study).state_of(site)
        client.decline_study(collection, study, site, reason, expected=state)
    echo(f"{site} has declined {study}.")
    if state == "answered":
        log("Its summary is withdrawn. To give it again, use nethash studies answer.")


def send_summary(collection: str, study: str, summary: Path, server: Server) -> None:
    """Send a summary file that your site made on a machine with no network."""
    from nethash.studies.files import read_summary

    with server.client() as client:
        echo_sent(client.put_summary(collection, study, read_summary(summary)))


def withdraw_summary(
    collection: str,
    study: str,
    server: Server,
    site: Annotated[str | None, Option(help="Whose summary, for an admin.")] = None,
) -> None:
    """Take back your site's summary or its refusal."""
    with server.client() as client:
        site = site or client.whoami().site
        state = client.get_study(collection, study).state_of(site)
        client.withdraw_summary(collection, study, site, expected=state)
    if state == "declined":
        echo(f"{study} no longer has the refusal of {site}.")
    else:
        echo(f"{study} no longer has the summary of {site}. Members may have kept a copy.")


def close_study(collection: str, study: str, server: Server) -> None:
    """Take no more answers to a study that your site asked. Its result stays."""
    with server.client() as client:
        client.close_study(collection, study)
    echo(f"Closed {study}.")


def delete_study(collection: str, study: str, server: Server) -> None:
    """Delete a study with its summaries and refusals, as an admin."""
    with server.client() as client:
        client.delete_study(collection, study)
    echo(f"Deleted {study}.")


def echo_sent(progress: "StudyProgress") -> None:
    answered, asked = len(progress.sites_that_are("answered")), len(progress.sites)
    echo(f"The summary was sent. Sites that have answered: {answered} of {asked}.")
