"""What a site does on its own machine to answer a study, and the folder in which it remembers."""

import os
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Final, Literal

import numpy as np

from nethash.entries.scope import LocalScope, Scope
from nethash.hashing.model import NetworkHash
from nethash.messages.studies import (
    Coverage,
    SiteSummary,
    Study,
    StudyProgress,
    SummaryPreview,
    digest_of,
)
from nethash.networks.systems.atlas import check_systems
from nethash.questions.local import EntriesLike, with_sites
from nethash.studies import checks
from nethash.studies.site.apart import (
    Cover,
    Earlier,
    History,
    keyed,
    read_secrets,
    require_apart,
    secret_with_id,
)
from nethash.studies.site.summarizing import as_declared_by, preview_of
from nethash.support.errors import DisclosureError, InputError
from nethash.support.home import home, private_file
from nethash.support.models import Model
from nethash.support.words import listed

_FORMAT: Final = "nethash-record/2"


class _Item(Model):
    format: Literal["nethash-record/1", "nethash-record/2"] = _FORMAT
    time: datetime
    site: str
    study: Study
    summary: SiteSummary | None = None
    """Null, like `coverage`, if the study was only seen."""
    coverage: Coverage | None = None
    secret: str | None = None
    """The id of the secret that keys `coverage`. Format 1 used none."""

    def keyed(self) -> "_Item":
        assert self.coverage
        secret = read_secrets()[0]
        changes = {"format": _FORMAT, "coverage": keyed(self.coverage, secret), "secret": secret.id}
        return self.model_copy(update=changes)


class SiteRecord:
    """Holds a file for each item, so that a crash cannot damage an earlier one."""

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = Path(folder) if folder else home() / "answered"

    def note_study(self, study: Study, site: str) -> None:
        """Refuses a study that differs from one of the same name that this site has seen."""
        checks.require_intact(study)
        name = study.collection, study.name, site
        for path, item in self._items():
            if item.coverage and not item.secret:  # of format 1
                self._write(item.keyed())
                path.unlink(missing_ok=True)
        for _, item in self._items():
            is_namesake = (item.study.collection, item.study.name, item.site) == name
            if is_namesake and item.study.digest != study.digest:
                raise DisclosureError(
                    f"The study {study.name} has changed since it was shown here on "
                    f"{item.time:%Y-%m-%d}, and a study must never change. Nothing was sent. Tell "
                    "whoever asked; another question needs another name."
                )
        self._write(_Item(time=datetime.now(UTC), site=site, study=study))

    def history(self, site: str) -> History:
        secrets = read_secrets()
        earlier = []
        for _, item in self._items():
            if item.coverage:
                name, cover = item.study.name, Cover.of(item.coverage)
                secret = secret_with_id(secrets, item.secret, name)
                earlier.append(Earlier(name, cover, secret, is_same_site=item.site == site))
        return History(earlier, secrets[0])

    def check(self, preview: SummaryPreview, fewest: int) -> None:
        require_apart(preview.coverage, self.history(preview.summary.site).earlier, fewest)

    def add(self, study: Study, preview: SummaryPreview, fewest: int) -> None:
        """Call this before the summary leaves."""
        summary, coverage, now = preview.summary, preview.coverage, datetime.now(UTC)
        item = _Item(time=now, site=summary.site, study=study, summary=summary, coverage=coverage)
        written = self._write(item.keyed())
        # Checking after writing means that two commands at once cannot both miss the other.
        try:
            self.check(preview, fewest)
        except DisclosureError:
            if written:
                written.unlink()
            raise

    def sites_that_covered(self, study: Study, scans: set[str]) -> set[str]:
        """The names under which any of these scans went into a summary of this study."""
        sites = set()
        for _, item in self._items():
            if item.coverage and item.study.digest == study.digest:
                secret = secret_with_id(read_secrets(), item.secret, study.name)
                wanted = set(map(secret.digest, scans)) if secret else scans
                if any(hash in wanted for _, hash, _ in item.coverage.scans):
                    sites.add(item.site)
        return sites

    def _write(self, item: _Item) -> Path | None:
        """Returns the new file, or None if the same item is there already."""
        digest = digest_of(item.model_dump(mode="json", exclude={"time"}))
        path = self.folder / f"{'summary' if item.summary else 'study'}-{digest[:16]}.json"
        if path.exists():
            return None
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot create {self.folder}: {error.strerror}. A site must remember whom its "
                "summaries cover, so name a writable folder with `record`."
            ) from None
        with private_file(path) as file:
            file.write(item.model_dump_json().encode())
        return path

    def _items(self) -> Iterator[tuple[Path, _Item]]:
        try:
            names = sorted(os.listdir(self.folder))  # noqa: PTH208 (a glob hides a lack of rights)
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"Cannot read {self.folder}: {error.strerror}. Check it.") from None
        ours = (name for name in names if name.startswith(("study-", "summary-")))
        for path in (self.folder / name for name in ours if name.endswith(".json")):
            try:
                yield path, _Item.model_validate_json(path.read_bytes())
            except (OSError, ValueError):
                if os.path.lexists(path):  # or another command has just keyed it or taken it back
                    raise InputError(
                        f"{path} cannot be read, so it is not known whom an earlier summary "
                        "covered. Put it back from a backup, or upgrade nethash if a newer release "
                        "wrote it."
                    ) from None


Approval = Callable[[SummaryPreview], bool] | bool


def summarize(
    study: Study | StudyProgress,
    entries: EntriesLike,
    *,
    site: str,
    approve: Approval,
    minimum_people: int = checks.FEWEST_PEOPLE,
    record: str | os.PathLike[str] | None = None,
) -> SiteSummary:
    """Answer a study from a site's own entries, under the site's own rules.

    Nothing is sent. Give the result to `Client.put_summary` or to `combine_summaries`. `entries`
    are hashed as `study.hashing` says, and may be the path of a hash file. `approve` is True, or
    gets a `SummaryPreview` to show to a person and returns whether they agree.

    `minimum_people` is the fewest in a cohort and between any two summaries; a trend needs twice as
    many. Some people are left out if the summary would lie nearer to one in the folder `record`,
    which by default is in NETHASH_HOME.

    A summary that could show a few patients, or is not approved, raises `DisclosureError`. Its
    `refusal` is a reason for `Client.decline_study` that holds no numbers.

    Examples
    --------
    >>> groups = {"group": "patient"}, {"group": "control"}
    >>> study = nethash.make_study("first", "To compare the groups.", *groups).study
    >>> nethash.summarize(study, entries, site="north", approve=True).people
    {'a': 20, 'b': 20}
    """
    study = study if isinstance(study, Study) else study.study
    memory = SiteRecord(record)
    memory.note_study(study, site)
    scope = own_scope(study, entries)
    everyone = np.ones(len(scope.records), bool)
    preview = preview_of(scope, study, site, everyone, memory.history(site), minimum_people)
    return release(study, preview, memory, approve, minimum_people)


def release(
    study: Study, preview: SummaryPreview, record: SiteRecord, approve: Approval, fewest: int
) -> SiteSummary:
    """Gives the summary once it has passed the site's record and a person, and is remembered."""
    record.check(preview, fewest)
    if not (approve(preview) if callable(approve) else approve):
        raise DisclosureError("The summary was not approved, so nothing has left the site.")
    record.add(study, preview, fewest)
    return preview.summary


def own_scope(study: Study, entries: EntriesLike) -> Scope:
    """Checks a site's entries against the study, and reads their values as it declares."""
    sited = with_sites(entries)
    if not sited:
        raise InputError("The site has no entries to answer from. Name its folder or hash file.")
    require_one_site(site for _, site in sited)
    for entry, _ in sited:
        require_fitting(study, entry.hash, entry.name)
    scope = LocalScope([entry for entry, _ in sited], [""] * len(sited))
    return as_declared_by(study, scope)


def require_one_site(storing: Iterable[str]) -> None:
    if len(sites := sorted(set(storing) - {""})) > 1:
        raise InputError(
            f"These entries were stored by several sites ({listed(sites, 5)}), whose patients "
            "would count twice. Give only your own."
        )


def require_fitting(study: Study, hash: NetworkHash, name: str) -> None:
    try:
        hash.check_fits(study.hashing.motifs, study.hashing.recipe, "the study")
        check_systems(hash.profile.systems if hash.profile else (), study.hashing.systems)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
