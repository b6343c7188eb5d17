"""Commands that work on a site's own patients: its summary of a study, and a patient's score."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nethash.cli.flags import Flags, JobFlags, Naming, Output, Profiling, Reading, Server
from nethash.cli.parsing import parse_fields
from nethash.cli.printing import Saving, echo, log, present, print_table, warn
from nethash.cli.studies import WHERE, StudyPlace, echo_sent, study_place
from nethash.support.errors import ConflictError, DisclosureError, InputError
from nethash.support.words import feature_words

if TYPE_CHECKING:
    from nethash.cli.inputs import Loader
    from nethash.client.client import Client
    from nethash.hashing.entry import Entry
    from nethash.messages.studies import Study, SummaryPreview


@dataclass(kw_only=True)
class AtTheSite(Flags):
    site: Annotated[str | None, Option(help="Your site's name, if the study is a file.")] = None
    record: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Remembers whom each summary covered. Everyone at a site must use the same.  "
            "[default: answered, in NETHASH_HOME]",
        ),
    ] = None
    naming: Naming
    profiling: Profiling
    reading: Reading
    job_flags: JobFlags
    server: Server

    def own_name(self, place: StudyPlace) -> str | None:
        site = place.client.whoami().site if place.client else self.site
        if self.site not in (None, site):
            raise InputError(f"The key acts for {site}, not {self.site}. Leave --site out.")
        return site

    def loader(self, place: StudyPlace, study: "Study") -> "Loader":
        from nethash.cli.inputs import Loader

        atlas = self.profiling.chosen_atlas(self.reading, place.client, place.collection)
        recognition = self.profiling.recognition(is_expected=True)
        return Loader(study.hashing, self.reading, self.job_flags, atlas, study.fields, recognition)

    def load(self, loader: "Loader", files: list[Path]) -> "list[Entry]":
        """Loads the site's own scans. Those of a download must not be other sites' too."""
        from nethash.networks.systems.matching import NO_SYSTEMS
        from nethash.studies.site.answering import require_one_site

        sited = loader.load_with_sites(files, self.naming, [self.profiling.systems])
        require_one_site(site for _, site in sited)
        has_profiles = any(entry.hash.profile for entry, _ in sited)
        if loader.options.systems and not has_profiles and self.profiling.word != NO_SYSTEMS:
            raise InputError(
                "The study uses systems, and these scans have no profile. Say which atlas they "
                "have, with --systems or --atlas. To go on without one, add --systems none."
            )
        return [entry for entry, _ in sited]


def answer_study(
    arguments: Annotated[list[str], Argument(metavar=f"{WHERE} [FILE...]")],
    here: AtTheSite,
    yes: Annotated[bool, Option("--yes", help="Agree without being asked.")] = False,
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
    from nethash.studies.checks import check_summary
    from nethash.studies.files import write_document
    from nethash.studies.site.answering import release, summarize
    from nethash.studies.site.record import SiteRecord

    with study_place(arguments, here.server) as place, _offering_refusal(place, yes):
        _check_destination(place, output)
        if not (site := here.own_name(place)):
            raise InputError("Say which site answers, with --site NAME.")
        study, record = _open_study(place), SiteRecord(here.record)
        record.note_study(study, site)
        approve = partial(_ask_for_approval, place, study, yes)
        if place.client and not place.files:
            names = place.collection, place.name
            preview = place.client.preview_summary(*names, site, minimum_people=minimum_people)
            check_summary(study, preview.summary)
            summary = release(study, preview, record, approve, minimum_people)
            echo_sent(place.client.approve_summary(*names, summary, minimum_people=minimum_people))
            return
        entries = here.load(here.loader(place, study), place.files)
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
            echo_sent(place.client.put_summary(place.collection, place.name, summary))


def _check_destination(place: StudyPlace, output: Path | None) -> None:
    if not (place.client or (output and place.files)):
        raise InputError("Name your scans after the study's file, and a new file with --output.")
    if output and not place.files:
        raise InputError("--output is for a summary of files. Name your folder or hash file.")
    if output and output.exists():
        raise InputError(f"{output} exists, and is never overwritten. Choose another name.")
    if output and not output.parent.is_dir():
        raise InputError(f"There is no folder {output.parent}. Make it, or choose another.")


def _open_study(place: StudyPlace) -> "Study":
    if (progress := place.fetch()).closed:
        raise ConflictError(f"{place.name} is closed, and takes no answers. Ask for a new study.")
    return progress.study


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
        log(f'{error}\nDecline, and tell the others only "{error.refusal}"? [yes/no]')
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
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


def _ask_for_approval(
    place: StudyPlace, study: "Study", yes: bool, preview: "SummaryPreview"
) -> bool:
    warn(preview.warnings)
    for sentence in preview.statement:
        echo(sentence)
    rows = []
    for name, own in preview.summary.features.items():
        for words, numbers in ((feature_words(name), own), ("  its absolute weight", own.absolute)):
            if numbers:
                rows.append({"feature": words} | {p: str(n) for p, n in numbers if p != "absolute"})
    print_table(rows)
    if not yes:
        log("Do you agree that this leaves the site? [yes/no]")
        if not (reply := sys.stdin.readline()):
            raise InputError("Nobody answered, so nothing has left the site. To agree, add --yes.")
        if reply.strip().lower() not in ("y", "yes"):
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
    fields: Annotated[
        list[str] | None,
        Option("--set", metavar="FIELD=VALUE", help="The scan's batch, person or a covariate."),
    ] = None,
) -> None:
    """Which of a study's cohorts does a patient resemble? Nothing leaves this machine.

    The other sites' summaries say what to look for, and your own scans give the scale.
    """
    from nethash.studies.site.scoring import score_subjects

    with study_place(arguments, here.server) as place:
        saving.check(place.files, against, [here.naming.metadata, here.profiling.systems])
        if len(place.files) > 1 or (fields and not place.files):
            raise InputError("Name one scan to score, and your site's own scans with --against.")
        result, site = place.fetch(), here.own_name(place)
        loader, own = here.loader(place, result.study), list[Any]()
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
