"""Members put studies to a collection's sites, and read who has answered and what was found."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import (
    ConnectedCollection,
    OpenCollection,
    changing,
    reading,
    suspension_notes,
)
from nethash.catalog.sites import BUILT_IN_SITE
from nethash.messages.filters import with_usable_numbers
from nethash.messages.studies import (
    NewStudy,
    SiteSummary,
    Studies,
    Study,
    StudyProgress,
    StudySite,
    StudyTerms,
    digest_of,
)
from nethash.store import tables
from nethash.store.rows import Row, Rows
from nethash.store.tables import as_time, now
from nethash.studies.checks import MOST_STUDY_BYTES, check_size, finished, question_words
from nethash.studies.result import StudyAnswer, result_of
from nethash.support.choices import AuditAction
from nethash.support.errors import (
    ConflictError,
    ForbiddenError,
    InputError,
    LimitError,
    NotFoundError,
)
from nethash.support.models import Note, validated
from nethash.support.words import listed

_MOST_STUDIES = 1000


def create_study(caller: Caller, collection_name: str, new: NewStudy) -> StudyAnswer:
    """To send the same study again, as after a lost reply, changes nothing."""
    check_size(new)
    with reading(caller, collection_name) as before:
        is_stored = _is_stored(before, new)
    if not is_stored:
        settled = {"collection": before.name, "asked_by": caller.site, "hashing": before.options}
        terms = dict(new) | settled | {"fields": dict(before.fields) or None}
        study = finished(validated(StudyTerms, terms))
        with changing(caller, collection_name) as collection:
            collection.require_unchanged_since(before)
            if not _is_stored(collection, new):
                _add(collection, study)
    return get_study(caller, collection_name, new.name)


def _add(collection: ConnectedCollection, study: Study) -> None:
    studies = collection.rows(tables.studies)
    if studies.count() >= _MOST_STUDIES:
        raise LimitError(
            f"A collection keeps up to {_MOST_STUDIES:,} studies. Have an admin delete some."
        )
    members = [member.site for member in collection.members.values()]
    if unknown := [site for site in study.sites or () if site not in members]:
        raise InputError(f"{listed(unknown)} is not a member. Choose sites from {listed(members)}.")
    row = {"name": study.name, "terms": study.model_dump_json(), "created": now()}
    studies.add(**with_derived_columns(row))
    record_step(collection, "create-study", study)


def list_studies(
    caller: Caller, collection_name: str, cursor: str | None, limit: int | None
) -> Studies:
    with reading(caller, collection_name, snapshot=True) as collection:
        stored = collection.rows(tables.studies)
        rows = _newest_first(stored)
        rest = [row for row in rows if cursor is None or row.created < int(cursor)]
        page = _first_page(rest, limit, caller.settings.max_answer_bytes)
        within_limit = [row.name for row in page if row.size <= MOST_STUDY_BYTES]
        terms = {row.name: row.terms for row in stored.among("name", within_limit)}
        responses = defaultdict(list)
        for response in collection.rows(tables.responses).all_without("summary"):
            responses[response.study].append(response)
        asked = _asked_by_default(collection)
    studies = {name: study for name, text in terms.items() if (study := _if_usable(text))}
    usable = [row for row in page if row.name in studies]
    listing = Studies(
        studies=[
            _progress(collection, r, studies[r.name], asked, responses[r.name]) for r in usable
        ],
        next_cursor=str(page[-1].created) if len(page) < len(rest) else None,
    )
    if unlisted := [row.name for row in page if row.name not in studies]:
        message = (
            f"Left out, being past the limits of a study: {listed(unlisted)}. Each still opens by "
            "its name, and an admin can delete it."
        )
        note = Note(code="studies-left-out", message=message, values={"studies": unlisted})
        listing.warnings.append(note)
    return listing


def get_study(caller: Caller, collection_name: str, name: str) -> StudyAnswer:
    with reading(caller, collection_name, snapshot=True) as collection:
        progress = progress_of(collection, name)
        stored = collection.rows(tables.responses, study=name, reason=None).column("summary")
    # A restore also brings back the summaries that were withdrawn after the backup.
    suspended = set(collection.suspended.values()) - {caller.site}
    withheld = [site for site in progress.sites_that_are("answered") if site in suspended]
    for each in progress.sites:
        if each.site in withheld:
            each.state, each.time = "waiting", None
    answered = progress.sites_that_are("answered")
    if touched := [s for s, member in collection.members.items() if member.site in answered]:
        event = audit.event_of(caller, "read-study", collection.name, touched, {"study": name})
        audit.commit(caller, event)
    summaries = map(SiteSummary.model_validate_json, stored)
    answer = result_of(progress, [each for each in summaries if each.site not in withheld])
    answer.warnings += suspension_notes(withheld)
    return answer


def delete_study(caller: Caller, collection_name: str, name: str) -> None:
    """It parses no terms, so that no study can resist it."""
    with changing(caller, collection_name) as collection:
        _row_of(collection, name)
        responses = collection.rows(tables.responses, study=name)
        answered = sorted(responses.where(reason=None).column("site"))
        responses.delete()  # their coverages stay, since members may have kept the summaries
        collection.rows(tables.studies, name=name).delete()
        collection.announce("delete-study", study=name, summaries_of=answered)


def close_study(caller: Caller, collection_name: str, name: str) -> StudyProgress:
    with changing(caller, collection_name) as collection:
        progress = progress_of(collection, name)
        if (asker := progress.study.asked_by) != caller.site and not caller.is_admin:
            raise ForbiddenError(
                f"{name} was asked by {asker}. Ask it, or the administrator.", reason="not-yours"
            )
        if not progress.closed:
            sites = " ".join(each.site for each in progress.sites)
            collection.rows(tables.studies, name=name).update(closed=now(), sites=sites)
            record_step(collection, "close-study", progress.study)
        return progress_of(collection, name)


def progress_of(collection: ConnectedCollection, name: str) -> StudyProgress:
    row = _row_of(collection, name)
    study = Study.model_validate_json(row.terms)
    responses = collection.rows(tables.responses, study=name).all_without("summary")
    return _progress(collection, row, study, _asked_by_default(collection), responses)


def waiting_studies(collection: ConnectedCollection) -> list[str]:
    if not (still_open := _newest_first(collection.rows(tables.studies, closed=None))):
        return []
    site, asked = collection.caller.site, _asked_by_default(collection)
    responded = set(collection.rows(tables.responses, site=site).column("study"))
    unanswered = [row for row in still_open if row.name not in responded]
    return [row.name for row in unanswered if site in (row.sites.split() or asked)]


def record_step(
    collection: ConnectedCollection, action: AuditAction, study: Study, **details: str
) -> None:
    """The terms stay out, since a filter's values can be a patient's."""
    collection.announce(action, study=study.name, digest=study.digest, **details)


def with_derived_columns(row: dict[str, Any]) -> dict[str, Any]:
    """Adds what follows from a study's terms. A closed study keeps the sites that it had."""
    sites = row.get("sites") or " ".join(json.loads(row["terms"])["sites"] or ())
    return row | {"sites": sites, "size": len(row["terms"].encode())}


def _newest_first(studies: Rows) -> list[Row]:
    return sorted(studies.all_without("terms"), key=lambda row: -row.created)


def _row_of(collection: ConnectedCollection, name: str) -> Row:
    if row := collection.rows(tables.studies, name=name).first():
        return row
    known = listed(sorted(collection.rows(tables.studies).column("name"))) or "none"
    raise NotFoundError(
        f"{collection.name} has no study {name!r}. It has: {known}.", reason="no-study"
    )


def _first_page(rows: list[Row], limit: int | None, most_bytes: int) -> list[Row]:
    """At least one. It never ends between studies of one time, which the cursor cannot part."""
    sizes = itertools.accumulate(min(row.size, MOST_STUDY_BYTES) for row in rows[:limit])
    count = max(1, sum(size <= most_bytes for size in sizes))
    return [row for row in rows if row.created >= rows[count - 1].created]


def _if_usable(terms: str) -> Study | None:
    try:
        study = Study.model_validate_json(terms)
        for filter in (study.filter, study.a, study.b):
            with_usable_numbers(filter or {})
    except ValueError:
        return None
    return study


def _is_stored(collection: ConnectedCollection, new: NewStudy) -> bool:
    """Whether the caller's site has asked this very study. Another of its name is refused."""
    if not (row := collection.rows(tables.studies, name=new.name).first()):
        return False
    stored, question = Study.model_validate_json(row.terms), {*NewStudy.model_fields}
    if stored.may_simplify:
        stored = stored.model_copy(update={"covariates": None})
    old, again = (digest_of(s.model_dump(mode="json", include=question)) for s in (stored, new))
    if stored.asked_by != collection.caller.site or old != again:
        raise ConflictError(
            f"{collection.name} has another study {new.name!r}, and a study never changes. Choose "
            "another name.",
            reason="name-taken",
        )
    return True


def _asked_by_default(collection: ConnectedCollection) -> list[str]:
    """The built-in site is usually only the administrator, and nobody should wait for it."""
    asked = [member.site for member in collection.members.values()]
    if built_in := collection.member_named(BUILT_IN_SITE):
        own = collection.rows(tables.entries, site_id=built_in.site_id).select("name")
        shown_from = collection.row.minimum_cell_size  # a smaller count is the site's secret
        if collection.connection.scalar(own.offset(shown_from - 1).limit(1)) is None:
            asked.remove(BUILT_IN_SITE)
    return asked


def _progress(
    collection: OpenCollection, row: Row, study: Study, asked: list[str], responses: Iterable[Row]
) -> StudyProgress:
    contacts = {member.site: member.contact for member in collection.members.values()}
    members = [site for site in study.sites or asked if site in contacts]
    sites = {
        site: StudySite(site=site, state="waiting", contact=contacts.get(site))
        for site in (row.sites.split() if row.closed else members)
    }
    for response in responses:
        sites[response.site] = StudySite(
            site=response.site,
            state="declined" if response.reason else "answered",
            reason=response.reason,
            contact=contacts[response.site],
            time=as_time(response.time),
        )
    return StudyProgress(
        study=study,
        question=question_words(study),
        created=as_time(row.created),
        closed=row.closed and as_time(row.closed),
        sites=[sites[site] for site in sorted(sites)],
    )
