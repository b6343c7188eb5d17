"""A site answers a study, declines it or withdraws. Nobody else can answer for it."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import OpenCollection, lock_collection, open_collection
from nethash.catalog.access.view import viewing
from nethash.catalog.studies import progress_of, record_step
from nethash.messages.questions import Selection
from nethash.messages.studies import (
    Coverage,
    Refusal,
    SiteState,
    SiteSummary,
    StudyProgress,
    SummaryPreview,
    digest_of,
)
from nethash.store import study_rows
from nethash.store.study_rows import Row
from nethash.studies.checks import check_summary
from nethash.studies.site.apart import Cover, Earlier, History, keyed, require_apart, secret_with_id
from nethash.studies.site.secret import Secret, read_secrets
from nethash.studies.site.summarizing import preview_of
from nethash.support.errors import ConflictError, ForbiddenError, InputError, NotFoundError
from nethash.support.models import Note
from nethash.support.words import listed


@dataclass(frozen=True)
class SiteCoverages:
    keys: list[Row]
    """Of the rows that were read."""
    history: History
    warnings: list[Note]


def read_coverages(caller: Caller, site: str) -> SiteCoverages:
    """Reads a row at a time, and holds no lock, since there can be hundreds of long ones."""
    secrets = _secrets_of(site)
    with caller.read() as connection:
        keys = study_rows.coverage_keys(connection, site)
    earlier: dict[str, Earlier] = {}
    from_files = set()
    for key in keys:
        caller.check_present()
        with caller.read() as connection:
            row = study_rows.coverage(connection, key)
        if row and not row.coverage:
            from_files.add(row.study)
        elif row and (same := digest_of(row.coverage)) not in earlier:
            earlier[same] = _earlier(row, secrets)
    message = (
        f"{site} answered {listed(sorted(from_files), 5)} from its own files, and the service "
        "cannot know whom that covered. Only nethash studies answer, on the machine that answered "
        "then, compares this summary with that."
    )
    notes = (
        [Note(code="answered-elsewhere", message=message, values={"studies": sorted(from_files)})]
        if from_files
        else []
    )
    return SiteCoverages(keys, History([*earlier.values()], secrets[0]), notes)


def earlier_in(connection: sa.Connection, keys: Iterable[Row]) -> list[Earlier]:
    rows = (study_rows.coverage(connection, key) for key in keys)
    return [_earlier(row, _secrets_of(row.site)) for row in rows if row and row.coverage]


def _earlier(row: Row, secrets: list[Secret]) -> Earlier:
    cover = Cover.of(Coverage.model_validate_json(row.coverage))
    return Earlier(row.study, cover, secret_with_id(secrets, row.secret, row.study))


def _secrets_of(site: str) -> list[Secret]:
    """Each site has its own, or equal labels at two sites would give equal digests."""
    return [secret.for_use(site) for secret in read_secrets()]


def coverage_row(
    site: str, study: str, coverage: Coverage | None = None, secret: Secret | None = None
) -> dict[str, str | None]:
    text = keyed(coverage, secret).model_dump_json() if coverage and secret else None
    row = {"site": site, "study": study, "coverage": text}
    return row | {"digest": digest_of(row), "secret": secret.id if secret else None}


def key_old_coverages(connection: sa.Connection) -> None:
    """Release 0.3.0 stored plain digests, also in its backups and exports."""
    if not (keys := study_rows.unkeyed_coverage_keys(connection)):
        return
    try:
        read_secrets()
    except InputError as error:
        warnings.warn(f"Whom earlier summaries covered can be guessed. {error}", stacklevel=1)
        return
    for key in keys:
        if old := study_rows.coverage(connection, key):
            coverage = Coverage.model_validate_json(old.coverage)
            new = coverage_row(old.site, old.study, coverage, _secrets_of(old.site)[0])
            study_rows.forget_coverage(connection, key)
            study_rows.add_coverage(connection, old.collection_id, **new)


def put_summary(
    caller: Caller, collection_name: str, name: str, site: str, summary: SiteSummary
) -> StudyProgress:
    """Stores a summary that the site made from its own files."""
    _require_own_key(caller, site)
    if summary.site != site:
        raise InputError(f"This is the summary of {summary.site}, not {site}. Send your own.")
    with caller.write() as connection:
        collection = lock_collection(connection, caller, collection_name)
        return _store(connection, caller, collection, name, summary, coverage_row(site, name))


def preview_summary(
    caller: Caller, collection_name: str, name: str, site: str, fewest: int
) -> SummaryPreview:
    """What the site's stored entries would give. Only the site sees this."""
    preview, _ = _from_stored_entries(caller, collection_name, name, site, fewest, is_step=True)
    return preview


def approve_summary(
    caller: Caller,
    collection_name: str,
    name: str,
    site: str,
    approved: SiteSummary,
    fewest: int,
    expected: SiteState | None,
) -> StudyProgress:
    """Stores the summary that a person saw, if the stored entries still give it."""
    preview, known = _from_stored_entries(
        caller, collection_name, name, site, fewest, is_step=False
    )
    summary = preview.summary
    if not _is_close(summary.model_dump(), approved.model_dump()):
        raise ConflictError(
            f"The entries and earlier summaries of {site} no longer give the summary that was "
            "approved, so nothing was stored. Preview it again.",
            reason="changed-meanwhile",
        )
    row = coverage_row(site, name, preview.coverage, known.history.secret)
    # Alone, or two approvals in two collections could each miss the other.
    with caller.write(alone=True) as connection:
        collection = lock_collection(connection, caller, collection_name)
        _require_state(progress_of(connection, collection, name), site, expected)
        added = set(study_rows.coverage_keys(connection, site)) - set(known.keys)
        require_apart(preview.coverage, earlier_in(connection, added), fewest)
        return _store(connection, caller, collection, name, summary, row)


def decline_study(
    caller: Caller,
    collection_name: str,
    name: str,
    site: str,
    refusal: Refusal,
    expected: SiteState | None,
) -> StudyProgress:
    _require_own_key(caller, site)
    with caller.write() as connection:
        collection = lock_collection(connection, caller, collection_name)
        progress = _open_study(connection, caller, collection, name)
        _require_state(progress, site, expected)
        if progress.state_of(site) == "answered":
            record_step(
                connection, caller, collection, "withdraw-summary", progress.study, site=site
            )
        study_rows.respond(connection, collection.id, name, site, reason=refusal.reason)
        record_step(connection, caller, collection, "decline-study", progress.study)
        return progress_of(connection, collection, name)


def withdraw_summary(
    caller: Caller, collection_name: str, name: str, site: str, expected: SiteState | None
) -> None:
    caller.require_authority_over(site)
    with caller.write() as connection:
        collection = lock_collection(connection, caller, collection_name)
        progress = progress_of(connection, collection, name)
        _require_state(progress, site, expected)
        if progress.state_of(site) == "declined" and site != caller.site:
            raise ForbiddenError(
                f"Only {site} can take back its refusal. Ask it.", reason="not-yours"
            )
        if not study_rows.forget(connection, collection.id, site, study=name):
            raise NotFoundError(
                f"{site} has not answered {name}, so there is nothing to withdraw.",
                reason="no-summary",
            )
        record_step(connection, caller, collection, "withdraw-summary", progress.study, site=site)


def withdraw_responses(
    connection: sa.Connection, caller: Caller, collection: OpenCollection, site: str
) -> int:
    """Withdraws all of a site's summaries, and returns how many."""
    answered = study_rows.states(connection, collection.id, site=site, reason=None)
    study_rows.forget(connection, collection.id, site, reason=None)
    for response in answered:
        study = progress_of(connection, collection, response.study).study
        record_step(connection, caller, collection, "withdraw-summary", study, site=site)
    return len(answered)


def _require_own_key(caller: Caller, site: str) -> None:
    caller.require("contributor")
    if site != caller.site:
        raise ForbiddenError(
            f"Only {site} can respond for itself, and the key acts for {caller.site}. Ask {site}.",
            reason="not-yours",
        )


def _open_study(
    connection: sa.Connection, caller: Caller, collection: OpenCollection, name: str
) -> StudyProgress:
    collection.require_contributor(caller)
    progress = progress_of(connection, collection, name)
    if progress.closed:
        raise ConflictError(
            f"{name} is closed, and takes no more answers. Ask for a new study.",
            reason="study-closed",
        )
    if (asked := progress.study.sites) and caller.site not in asked:
        raise ForbiddenError(
            f"{caller.site} is not asked; {name} asks {listed(asked)}.", reason="not-a-member"
        )
    return progress


def _require_state(progress: StudyProgress, site: str, expected: SiteState | None) -> None:
    if expected and (state := progress.state_of(site) or "waiting") != expected:
        now = "taken its response back" if state == "waiting" else state
        raise ConflictError(
            f"{site} has {now} meanwhile, so nothing was changed. Look at the study again.",
            reason="changed-meanwhile",
        )


def _from_stored_entries(
    caller: Caller, collection_name: str, name: str, site: str, fewest: int, *, is_step: bool
) -> tuple[SummaryPreview, SiteCoverages]:
    _require_own_key(caller, site)
    with caller.read() as connection:
        collection = open_collection(connection, caller, collection_name)
        study = _open_study(connection, caller, collection, name).study
    known = read_coverages(caller, site)
    with viewing(caller, collection_name, "preview-summary", always=is_step) as view:
        view.pending_event.options["study"] = name
        own = view.select(Selection(sites=[site])).among
        preview = preview_of(view, study, site, own, known.history, fewest)
    require_apart(preview.coverage, known.history.earlier, fewest)
    preview.warnings += known.warnings
    return preview, known


def _store(
    connection: sa.Connection,
    caller: Caller,
    collection: OpenCollection,
    name: str,
    summary: SiteSummary,
    covered: dict[str, str | None],
) -> StudyProgress:
    study = _open_study(connection, caller, collection, name).study
    check_summary(study, summary)
    study_rows.respond(
        connection, collection.id, name, summary.site, summary=summary.model_dump_json()
    )
    study_rows.add_coverage(connection, collection.id, **covered)
    source = "stored entries" if covered["coverage"] else "the site's files"
    record_step(connection, caller, collection, "answer-study", study, source=source)
    return progress_of(connection, collection, name)


def _is_close(ours: Any, theirs: Any) -> bool:
    """Another process may hold the entries in another order, which moves the last digits."""
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys() and all(_is_close(ours[k], theirs[k]) for k in ours)
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-7, abs_tol=1e-13)
    return bool(ours == theirs)
