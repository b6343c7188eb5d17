"""What a site does on its own machine to answer a study."""

import os
from collections.abc import Callable, Iterable

import numpy as np

from nethash.entries.scope import LocalScope, Scope
from nethash.hashing.model import NetworkHash
from nethash.messages.studies import SiteSummary, Study, SummaryPreview
from nethash.networks.systems.atlas import check_systems
from nethash.questions.local import EntriesLike, with_sites
from nethash.studies import checks
from nethash.studies.site.record import SiteRecord
from nethash.studies.site.summarizing import as_declared_by, preview_of
from nethash.support.errors import DisclosureError, InputError
from nethash.support.words import listed

Approval = Callable[[SummaryPreview], bool] | bool


def summarize(
    study: Study,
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
