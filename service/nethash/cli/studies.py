"""Commands that make a study, answer it and read its result, on a service or as files."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nethash.cli.flags import Arguments, FieldsOf, Output, ScanFields, Server, parse_fields
from nethash.cli.inputs import (
    DICTIONARY,
    FixedSystems,
    Hashing,
    Loader,
    Loading,
    Naming,
    read_declaration,
)
from nethash.cli.printing import (
    Saving,
    Showing,
    agrees,
    echo,
    log,
    present,
    print_table,
    report_sections,
    show,
    warn,
)
from nethash.hashing.entry import Entry
from nethash.hashing.model import HashOptions
from nethash.messages.studies import NewStudy, Studies, Study, StudyProgress, SummaryPreview
from nethash.networks.systems.matching import NO_SYSTEMS
from nethash.studies.checks import check_summary
from nethash.studies.files import (
    combine_summaries,
    make_study,
    read_study,
    read_summary,
    write_document,
    write_study,
)
from nethash.studies.result import StudyAnswer
from nethash.studies.site.record import SiteRecord, release, require_one_site, summarize
from nethash.studies.site.scoring import score_subjects
from nethash.support.errors import ConflictError, DisclosureError, InputError
from nethash.support.models import validated
from nethash.support.words import feature_words

if TYPE_CHECKING:
    from nethash.client.client import Client

WHERE = "COLLECTION STUDY | STUDY.json"


@dataclass(frozen=True)
class StudyPlace:
    """A study on a service or in a file, and the files that were named after it."""

    client: "Client | None"
    collection: str
    name: str
    """For a file, its path."""
    files: list[Path]

    def fetch(self) -> StudyAnswer:
        if not self.client:
            return read_study(self.name)
        answer = self.client.get_study(self.collection, self.name)
        is_of_collection = answer.closed or answer.study.collection == self.collection
        if answer.study.name != self.name or not is_of_collection:
            raise DisclosureError(
                f"The service gave another study in place of {self.name}. Nothing was sent. Tell "
                "its administrator."
            )
        return answer


def _study_place(arguments: list[str], server: Server) -> StudyPlace:
    first = Path(arguments[0])
    if first.name.lower().endswith(".json") or (first.suffix and first.is_file()):
        return StudyPlace(None, "", arguments[0], [Path(name) for name in arguments[1:]])
    if len(arguments) < 2:
        raise InputError("Name a collection and a study, or a study's file that ends in .json.")
    collection, name, *files = arguments
    return StudyPlace(server.client, collection, name, [Path(file) for file in files])


def create_study(
    arguments: Annotated[list[str], Argument(metavar=WHERE)],
    terms: Annotated[Arguments, FieldsOf(NewStudy)],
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
    if "purpose" not in terms:
        raise InputError("Say why you ask, with --purpose TEXT. Each site reads it first.")
    place = _study_place(arguments, server)
    if place.files:
        raise InputError(f"{place.files[0]} is one argument too many. Leave it out.")
    if place.client and (hashing.counting or hashing.recipe or systems.systems or fields):
        raise InputError(f"{place.collection} fixes the hashing and the fields. Leave those out.")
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
    client = server.client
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
    feature: Annotated[str | None, "Show each site's estimate of this feature."] = None,
) -> None:
    """Show a study's result, and where each site stands. Summary files are combined into it.

    With --output STUDY.json it saves the study, for a machine with no network.
    """
    copies = [path for path in saving.files or () if path.suffix.lower() == ".json"]
    saving = replace(saving, files=[path for path in saving.files or () if path not in copies])
    place = _study_place(arguments, server)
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
    reason: Annotated[str, "Every member reads this."] = "No reason was given.",
) -> None:
    """Tell the other sites that yours gives no summary, so that they need not wait."""
    client = server.client
    site = client.whoami().site
    state = client.get_study(collection, study).state_of(site)
    client.decline_study(collection, study, site, reason, expected=state)
    echo(f"{site} has declined {study}.")
    if state == "answered":
        log("Its summary is withdrawn. To give it again, use nethash studies answer.")


def send_summary(collection: str, study: str, summary: Path, server: Server) -> None:
    """Send a summary file that your site made on a machine with no network."""
    _echo_sent(server.client.put_summary(collection, study, read_summary(summary)))


def withdraw_summary(
    collection: str,
    study: str,
    server: Server,
    site: Annotated[str | None, "Whose summary, for an admin."] = None,
    yes: Annotated[bool, "Confirm, for a closed study: this cannot be undone."] = False,
) -> None:
    """Take back your site's summary or its refusal."""
    client = server.client
    site = site or client.whoami().site
    seen = client.get_study(collection, study)
    state = seen.state_of(site)
    if seen.closed and state == "answered" and not yes:
        raise InputError(
            f"{study} is closed, so {site} cannot answer again. This withdraws the summary for "
            "good, and the result will change. Add --yes to go ahead."
        )
    client.withdraw_summary(collection, study, site, expected="closed" if seen.closed else state)
    if state == "declined":
        echo(f"{study} no longer has the refusal of {site}.")
    else:
        echo(f"{study} no longer has the summary of {site}. Members may have kept a copy.")


def close_study(collection: str, study: str, server: Server) -> None:
    """Take no more answers to a study that your site asked. Its result stays."""
    server.client.close_study(collection, study)
    echo(f"Closed {study}.")


def delete_study(collection: str, study: str, server: Server) -> None:
    """Delete a study with its summaries and refusals, as an admin."""
    server.client.delete_study(collection, study)
    echo(f"Deleted {study}.")


def _echo_sent(progress: StudyProgress) -> None:
    answered, asked = len(progress.sites_that_are("answered")), len(progress.sites)
    echo(f"The summary was sent. Sites that have answered: {answered} of {asked}.")


@dataclass(kw_only=True)
class AtTheSite(Loading):
    site: Annotated[str | None, "Your site's name, if the study is a file."] = None
    record: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Remembers whom each summary covered. Everyone at a site must use the same.  "
            "[default: answered, in NETHASH_HOME]",
        ),
    ] = None
    naming: Naming
    server: Server

    def own_name(self, place: StudyPlace) -> str | None:
        site = place.client.whoami().site if place.client else self.site
        if self.site not in (None, site):
            raise InputError(f"The key acts for {site}, not {self.site}. Leave --site out.")
        return site

    def loader_for(self, place: StudyPlace, study: Study) -> Loader:
        return self.loader(
            study.hashing, study.fields, place.client, place.collection, needs_profile=True
        )

    def load(self, loader: Loader, files: list[Path]) -> list[Entry]:
        """Loads the site's own scans. Those of a download must not be other sites' too."""
        loaded = loader.load(files, self.naming)
        require_one_site(found.site for found, _ in loaded)
        has_profiles = any(entry.hash.profile for _, entry in loaded)
        if loader.job.options.systems and not has_profiles and self.profiling.word != NO_SYSTEMS:
            raise InputError(
                "The study uses systems, and these scans have no profile. Say which atlas they "
                "have, with --systems or --atlas. To go on without one, add --systems none."
            )
        return [entry for _, entry in loaded]


def answer_study(
    arguments: Annotated[list[str], Argument(metavar=f"{WHERE} [FILE...]")],
    here: AtTheSite,
    yes: Annotated[bool, "Agree without being asked."] = False,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the summary here, and send nothing.")
    ] = None,
    minimum_people: Annotated[
        int, Option(min=10, help="The fewest in a cohort, and between two summaries.")
    ] = 10,
) -> None:
    """Show all that your site would send for a study, ask whether you agree, and send it.

    The summary is made here, from a folder or a hash file. With neither, it is made from the
    entries that your site has stored.
    """
    place = _study_place(arguments, here.server)
    with _offering_refusal(place, yes):
        _check_destination(place, output)
        if not (site := here.own_name(place)):
            raise InputError("Say which site answers, with --site NAME.")
        if (progress := place.fetch()).closed:
            raise ConflictError(f"{place.name} is closed, and takes no answers. Ask for a new one.")
        study, record = progress.study, SiteRecord(here.record)
        record.note_study(study, site)
        approve = partial(_ask_for_approval, place, study, yes)
        if place.client and not place.files:
            names = place.collection, place.name
            preview = place.client.preview_summary(*names, site, minimum_people=minimum_people)
            check_summary(study, preview.summary)
            summary = release(study, preview, record, approve, minimum_people)
            _echo_sent(place.client.approve_summary(*names, summary, minimum_people=minimum_people))
            return
        entries = here.load(here.loader_for(place, study), place.files)
        if place.client:
            _warn_if_also_stored(place.client, place.collection, site)
        summary = summarize(
            study,
            entries,
            site=site,
            approve=approve,
            minimum_people=minimum_people,
            record=here.record,
        )
        if output:
            write_document(output, summary)
            echo(f"The summary is in {output}. Nothing was sent.")
        elif place.client:
            _echo_sent(place.client.put_summary(place.collection, place.name, summary))


def _check_destination(place: StudyPlace, output: Path | None) -> None:
    if not (place.client or (output and place.files)):
        raise InputError("Name your scans after the study's file, and a new file with --output.")
    if output and not place.files:
        raise InputError("--output is for a summary of files. Name your folder or hash file.")
    if output and output.exists():
        raise InputError(f"{output} exists, and is never overwritten. Choose another name.")
    if output and not output.parent.is_dir():
        raise InputError(f"There is no folder {output.parent}. Make it, or choose another.")


@contextmanager
def _offering_refusal(place: StudyPlace, yes: bool) -> Iterator[None]:
    """So that a site which cannot answer does not keep the others waiting."""
    try:
        yield
    except InputError as error:
        if not (error.refusal and place.client):
            raise
        if yes or not sys.stdin.isatty():
            words = ["studies", "decline", place.collection, place.name, "--reason", error.refusal]
            offer = f"To tell the others, with no numbers: nethash {shlex.join(words)}"
            raise type(error)(f"{error} {offer}", reason=error.reason) from None
        log(error)
        if not agrees(f'Decline, and tell the others only "{error.refusal}"?'):
            raise InputError("Nothing was sent, and the study still waits.") from None
        site = place.client.whoami().site
        place.client.decline_study(
            place.collection, place.name, site, error.refusal, expected="waiting"
        )
        echo(f"{site} has declined {place.name}.")


def _warn_if_also_stored(client: "Client", collection: str, site: str) -> None:
    if client.list_entries(collection, sites=[site], limit=1).total:
        log(
            f"warning (also-stored): {site} also stores entries. Summaries that were approved in "
            "the dashboard are not in this machine's record, so this one is not compared with "
            "them. To answer from the stored entries, name no files."
        )


def _ask_for_approval(place: StudyPlace, study: Study, yes: bool, preview: SummaryPreview) -> bool:
    warn(preview.warnings)
    for sentence in preview.statement:
        echo(sentence)
    rows = []
    for name, own in preview.summary.features.items():
        for words, numbers in ((feature_words(name), own), ("  its absolute weight", own.absolute)):
            if numbers:
                rows.append({"feature": words} | {p: str(n) for p, n in numbers if p != "absolute"})
    print_table(rows)
    is_agreed = yes or agrees("Do you agree that this leaves the site?")
    if is_agreed is None:
        raise InputError("Nobody answered, so nothing has left the site. To agree, add --yes.")
    if not is_agreed:
        return False
    if place.fetch().study != study:
        raise DisclosureError(
            f"The study {study.name} changed after it was approved, and a study must never change. "
            "Nothing was sent. Tell whoever asked."
        )
    return True


def score(
    arguments: Annotated[list[str], Argument(metavar=f"{WHERE} [SCAN]")],
    here: AtTheSite,
    saving: Saving,
    output: Output,
    against: Annotated[
        list[Path] | None,
        Option(metavar="OWN", help="Your site's folder or hash file.  [default: its entries]"),
    ] = None,
    fields: ScanFields = None,
) -> None:
    """Which of a study's cohorts does a patient resemble? Nothing leaves this machine.

    The other sites' summaries say what to look for, and your own scans give the scale.
    """
    place = _study_place(arguments, here.server)
    saving.check(place.files, against, here.naming.own_files(), [here.profiling.systems])
    if len(place.files) > 1 or (fields and not place.files):
        raise InputError("Name one scan to score, and your site's own scans with --against.")
    result, site = place.fetch(), here.own_name(place)
    loader = here.loader_for(place, result.study)
    own: list[Any] = []
    if against:
        own += here.load(loader, against)
    elif place.client and site:
        own += place.client.iter_entries(place.collection, sites=[site])
    if not own:
        raise InputError("Name your site's own folder or hash file, with --against.")
    known = parse_fields(fields or ())
    scan = loader.load_one(place.files[0], None if known else here.naming) if place.files else None
    answer = score_subjects(
        result,
        own,
        scan.hash if scan else None,
        site=site,
        metadata=scan.metadata | known if scan else None,
        record=here.record,
    )
    present(answer, output, {})
    saving.write(answer, scan.name if scan else f"Scores from the study {result.study.name}")
