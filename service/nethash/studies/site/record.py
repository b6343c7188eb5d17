"""The folder in which a site remembers the studies that it saw, and whom its summaries covered."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Final, Literal

from nethash.messages.studies import Coverage, SiteSummary, Study, SummaryPreview, digest_of
from nethash.studies import checks
from nethash.studies.site.apart import Cover, Earlier, History, keyed, require_apart, secret_with_id
from nethash.studies.site.secret import read_secrets
from nethash.support.errors import DisclosureError, InputError
from nethash.support.home import home, private_file
from nethash.support.models import Model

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
                "summaries cover, so name a writable folder with --record."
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
