"""A site answers a study, declines it or withdraws. Nobody else can answer for it."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import ConnectedCollection, changing, reading
from nethash.catalog.access.view import viewing
from nethash.catalog.studies import progress_of, record_step
from nethash.messages.questions import Selection
from nethash.messages.studies import (
    Coverage,
    Refusal,
    SeenState,
    SiteSummary,
    StudyProgress,
    SummaryPreview,
    digest_of,
)
from nethash.store.rows import Row, Rows
from nethash.store.tables import coverages, now, responses
from nethash.studies.checks import check_summary
from nethash.studies.site.apart import (
    Cover,
    Earlier,
    History,
    Secret,
    keyed,
    read_secrets,
    require_apart,
    secret_with_id,
)
from nethash.studies.site.summarizing import preview_of
from nethash.support.errors import ConflictError, ForbiddenError, InputError, NotFoundError
from nethash.support.models import Note
from nethash.support.words import listed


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
    unkeyed = Rows(connection, coverages, secret=None).select("collection_id", "site", "digest")
    if not (keys := connection.execute(unkeyed.where(coverages.c.coverage.is_not(None))).all()):
        return
    try:
        read_secrets()
    except InputError as error:
        warnings.warn(f"Whom earlier summaries covered can be guessed. {error}", stacklevel=1)
        return
    for key in keys:
        stored = Rows(connection, coverages, **key._asdict())
        if old := stored.first():
            coverage = Coverage.model_validate_json(old.coverage)
            new = coverage_row(old.site, old.study, coverage, _secrets_of(old.site)[0])
            stored.delete()
            Rows(connection, coverages).add_if_new(collection_id=old.collection_id, **new)


@dataclass(frozen=True)
class SiteResponse:
    """One site's response to one study, as a caller reaches it."""

    caller: Caller
    collection: str
    study: str
    site: str

    def put(self, summary: SiteSummary) -> StudyProgress:
        """Stores a summary that the site made from its own files."""
        self._require_own_key()
        if summary.site != self.site:
            raise InputError(
                f"This is the summary of {summary.site}, not {self.site}. Send your own."
            )
        with changing(self.caller, self.collection) as collection:
            return self._store(collection, summary, coverage_row(self.site, self.study))

    def preview(self, fewest: int) -> SummaryPreview:
        """What the site's stored entries would give. Only the site sees this."""
        return self._from_stored_entries(fewest, is_step=True)[0]

    def approve(
        self, approved: SiteSummary, fewest: int, expected: SeenState | None
    ) -> StudyProgress:
        """Stores the summary that a person saw, if the stored entries still give it."""
        site = self.site
        preview, secret, compared = self._from_stored_entries(fewest, is_step=False)
        if not _is_close(preview.summary.model_dump(), approved.model_dump()):
            raise ConflictError(
                f"The entries and earlier summaries of {site} no longer give the summary that was "
                "approved, so nothing was stored. Preview it again.",
                reason="changed-meanwhile",
            )
        covered = coverage_row(site, self.study, preview.coverage, secret)
        # Alone, or two approvals in two collections could each miss the other.
        with changing(self.caller, self.collection, alone=True) as collection:
            self._require_state(progress_of(collection, self.study), expected)
            connection = collection.connection
            added = set(_coverage_keys(connection, site)) - set(compared)
            since = [Rows(connection, coverages, **key._asdict()).first() for key in added]
            earlier = [_earlier(row, _secrets_of(site)) for row in since if row and row.coverage]
            require_apart(preview.coverage, earlier, fewest)
            return self._store(collection, preview.summary, covered)

    def decline(self, refusal: Refusal, expected: SeenState | None) -> StudyProgress:
        self._require_own_key()
        with changing(self.caller, self.collection) as collection:
            progress = self._open_study(collection)
            self._require_state(progress, expected)
            if progress.state_of(self.site) == "answered":
                record_step(collection, "withdraw-summary", progress.study, site=self.site)
            self._row(collection).replace(time=now(), reason=refusal.reason)
            record_step(collection, "decline-study", progress.study)
            return progress_of(collection, self.study)

    def withdraw(self, expected: SeenState | None) -> None:
        caller, site = self.caller, self.site
        caller.require_authority_over(site)
        with changing(caller, self.collection) as collection:
            progress = progress_of(collection, self.study)
            self._require_state(progress, expected)
            if progress.state_of(site) == "declined":
                self._require_own_key()
            if not self._row(collection).delete():
                raise NotFoundError(
                    f"{site} has not answered {self.study}, so there is nothing to withdraw.",
                    reason="no-summary",
                )
            record_step(collection, "withdraw-summary", progress.study, site=site)

    def _row(self, collection: ConnectedCollection) -> Rows:
        return collection.rows(responses, study=self.study, site=self.site)

    def _require_own_key(self) -> None:
        if self.site != self.caller.site:
            raise ForbiddenError(
                f"Only {self.site} can respond for itself or take back its refusal, and the key "
                f"acts for {self.caller.site}. Ask {self.site}.",
                reason="not-yours",
            )

    def _open_study(self, collection: ConnectedCollection) -> StudyProgress:
        collection.membership_of(self.caller)
        progress = progress_of(collection, self.study)
        if progress.closed:
            raise ConflictError(
                f"{self.study} is closed, and takes no more answers. Ask for a new study.",
                reason="study-closed",
            )
        if (asked := progress.study.sites) and self.site not in asked:
            raise ForbiddenError(
                f"{self.site} is not asked; {self.study} asks {listed(asked)}.",
                reason="not-a-member",
            )
        return progress

    def _require_state(self, progress: StudyProgress, expected: SeenState | None) -> None:
        state = "closed" if progress.closed else progress.state_of(self.site) or "waiting"
        if expected and state != expected:
            done = "taken its response back" if state == "waiting" else state
            message = f"{self.study if progress.closed else self.site} has {done} meanwhile"
            if expected == "closed":
                message = f"{self.study} is open"
            raise ConflictError(
                f"{message}, so nothing was changed. Look at the study.", reason="changed-meanwhile"
            )

    def _from_stored_entries(
        self, fewest: int, *, is_step: bool
    ) -> tuple[SummaryPreview, Secret, list[Row]]:
        """Also returns the site's secret, and the keys of the coverages that were compared."""
        self._require_own_key()
        with reading(self.caller, self.collection) as collection:
            study = self._open_study(collection).study
            compared = _coverage_keys(collection.connection, self.site)
        history, notes = _read_history(self.caller, compared)
        with viewing(self.caller, self.collection, "preview-summary", always=is_step) as view:
            view.pending_event.options["study"] = self.study
            own = view.select(Selection(sites=[self.site])).among
            preview = preview_of(view, study, self.site, own, history, fewest)
        require_apart(preview.coverage, history.earlier, fewest)
        preview.warnings += notes
        return preview, history.secret, compared

    def _store(
        self, collection: ConnectedCollection, summary: SiteSummary, covered: dict[str, str | None]
    ) -> StudyProgress:
        study = self._open_study(collection).study
        check_summary(study, summary)
        self._row(collection).replace(time=now(), summary=summary.model_dump_json())
        collection.rows(coverages).add_if_new(**covered)
        source = "stored entries" if covered["coverage"] else "the site's files"
        record_step(collection, "answer-study", study, source=source)
        return progress_of(collection, self.study)


def withdraw_responses(collection: ConnectedCollection, site: str) -> int:
    """Withdraws all of a site's summaries, and returns how many."""
    summaries = collection.rows(responses, site=site, reason=None)
    for name in summaries.column("study"):
        record_step(collection, "withdraw-summary", progress_of(collection, name).study, site=site)
    return summaries.delete()


def _is_close(ours: Any, theirs: Any) -> bool:
    """Another process may hold the entries in another order, which moves the last digits."""
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys() and all(_is_close(ours[k], theirs[k]) for k in ours)
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-7, abs_tol=1e-13)
    return bool(ours == theirs)


def _coverage_keys(connection: sa.Connection, site: str) -> list[Row]:
    """In every collection, since a site may store the same patients in several."""
    return Rows(connection, coverages, site=site).all("collection_id", "site", "digest")


def _read_history(caller: Caller, keys: list[Row]) -> tuple[History, list[Note]]:
    """Reads a row at a time, and holds no lock, since there can be hundreds of long ones."""
    secrets = _secrets_of(caller.site)
    earlier: dict[str, Earlier] = {}
    from_files = set()
    for key in keys:
        caller.check_present()
        with caller.read() as connection:
            row = Rows(connection, coverages, **key._asdict()).first()
        if row and not row.coverage:
            from_files.add(row.study)
        elif row and (same := digest_of(row.coverage)) not in earlier:
            earlier[same] = _earlier(row, secrets)
    history, studies = History([*earlier.values()], secrets[0]), sorted(from_files)
    if not studies:
        return history, []
    message = (
        f"{caller.site} answered {listed(studies, 5)} from its own files, and the service cannot "
        "know whom that covered. Only nethash studies answer, on the machine that answered then, "
        "compares this summary with that."
    )
    return history, [Note(code="answered-elsewhere", message=message, values={"studies": studies})]
