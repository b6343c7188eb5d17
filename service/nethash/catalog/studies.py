"""Members put studies to a collection's sites, and read who has answered and what was found."""

import itertools
from collections import defaultdict
from collections.abc import Iterable

import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import (
    OpenCollection,
    lock_collection,
    open_collection,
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
from nethash.store import entry_rows, study_rows
from nethash.store.study_rows import Row
from nethash.store.tables import as_time
from nethash.studies.checks import MOST_STUDY_BYTES, check_size, finished
from nethash.studies.result import StudyAnswer, result_of
from nethash.studies.wording import question_words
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
    caller.require("contributor")
    check_size(new)
    with caller.read() as connection:
        collection = open_collection(connection, caller, collection_name)
        is_stored = _is_stored(connection, caller, collection, new)
    if not is_stored:
        _add(caller, collection, new)
    return get_study(caller, collection_name, new.name)


def list_studies(
    caller: Caller, collection_name: str, cursor: str | None, limit: int | None
) -> Studies:
    with caller.read(snapshot=True) as connection:
        collection = open_collection(connection, caller, collection_name)
        rows = study_rows.newest_first(connection, collection.id)
        rest = [row for row in rows if cursor is None or row.created < int(cursor)]
        page = _first_page(rest, limit, caller.settings.max_answer_bytes)
        within_limit = [row.name for row in page if row.size <= MOST_STUDY_BYTES]
        terms = study_rows.terms_of(connection, collection.id, within_limit)
        responses = defaultdict(list)
        for response in study_rows.states(connection, collection.id):
            responses[response.study].append(response)
        asked = _asked_by_default(connection, collection)
    studies = {name: study for name, text in terms.items() if (study := _if_usable(text))}
    return Studies(
        studies=[
            _progress(collection, row, studies[row.name], asked, responses[row.name])
            for row in page
            if row.name in studies
        ],
        next_cursor=str(page[-1].created) if len(page) < len(rest) else None,
        warnings=_unlisted_notes([row.name for row in page if row.name not in studies]),
    )


def get_study(caller: Caller, collection_name: str, name: str) -> StudyAnswer:
    with caller.read(snapshot=True) as connection:
        collection = open_collection(connection, caller, collection_name)
        progress = progress_of(connection, collection, name)
        stored = study_rows.summaries(connection, collection.id, name)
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
    """It does not read the terms, so that no study can resist it."""
    caller.require("admin")
    with caller.write() as connection:
        collection = lock_collection(connection, caller, collection_name)
        _row_of(connection, collection, name)
        answered = study_rows.states(connection, collection.id, study=name, reason=None)
        study_rows.delete(connection, collection.id, name)
        details = {"study": name, "summaries_of": sorted(row.site for row in answered)}
        audit.record(
            connection, caller, "delete-study", collection.name, collection.members, **details
        )


def close_study(caller: Caller, collection_name: str, name: str) -> StudyProgress:
    caller.require("contributor")
    with caller.write() as connection:
        collection = lock_collection(connection, caller, collection_name)
        progress = progress_of(connection, collection, name)
        if (asker := progress.study.asked_by) != caller.site and not caller.is_admin:
            raise ForbiddenError(
                f"{name} was asked by {asker}. Ask it, or the administrator.", reason="not-yours"
            )
        if not progress.closed:
            study_rows.close(connection, collection.id, name, [s.site for s in progress.sites])
            record_step(connection, caller, collection, "close-study", progress.study)
        return progress_of(connection, collection, name)


def progress_of(connection: sa.Connection, collection: OpenCollection, name: str) -> StudyProgress:
    row = _row_of(connection, collection, name)
    study = Study.model_validate_json(study_rows.terms_of(connection, collection.id, [name])[name])
    responses = study_rows.states(connection, collection.id, study=name)
    return _progress(collection, row, study, _asked_by_default(connection, collection), responses)


def waiting_for(connection: sa.Connection, collection: OpenCollection, site: str) -> list[str]:
    if not (still_open := study_rows.newest_first(connection, collection.id, closed=None)):
        return []
    responded = {row.study for row in study_rows.states(connection, collection.id, site=site)}
    asked = _asked_by_default(connection, collection)
    return [
        row.name
        for row in still_open
        if row.name not in responded and site in (row.sites.split() or asked)
    ]


def record_step(
    connection: sa.Connection,
    caller: Caller,
    collection: OpenCollection,
    action: AuditAction,
    study: Study,
    **details: str,
) -> None:
    """Every member reads it. The terms stay out, since a filter's values can be a patient's."""
    details = {"study": study.name, "digest": study.digest} | details
    audit.record(connection, caller, action, collection.name, collection.members, **details)


def _row_of(connection: sa.Connection, collection: OpenCollection, name: str) -> Row:
    if not (rows := study_rows.newest_first(connection, collection.id, name=name)):
        known = listed(study_rows.names(connection, collection.id)) or "none"
        raise NotFoundError(
            f"{collection.name} has no study {name!r}. It has: {known}.", reason="no-study"
        )
    return rows[0]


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


def _unlisted_notes(names: list[str]) -> list[Note]:
    message = (
        f"Left out, being past the limits of a study: {listed(names)}. Each still opens by its "
        "name, and an admin can delete it."
    )
    return (
        [Note(code="studies-left-out", message=message, values={"studies": names})] if names else []
    )


def _add(caller: Caller, opened: OpenCollection, new: NewStudy) -> None:
    settled = {
        "collection": opened.name,
        "asked_by": caller.site,
        "hashing": opened.options,
        "fields": dict(opened.fields) or None,
    }
    study = finished(validated(StudyTerms, dict(new) | settled))
    with caller.write() as connection:
        collection = lock_collection(connection, caller, opened.name)
        if not collection.is_same_as(opened):
            raise ConflictError(
                f"{opened.name} was replaced meanwhile. Ask again.", reason="changed-meanwhile"
            )
        if not _is_stored(connection, caller, collection, new):
            _check_room_and_sites(connection, collection, new)
            study_rows.add(connection, collection.id, study.name, study.model_dump_json())
            record_step(connection, caller, collection, "create-study", study)


def _is_stored(
    connection: sa.Connection, caller: Caller, collection: OpenCollection, new: NewStudy
) -> bool:
    """Whether the caller's site has asked this very study. Another of its name is refused."""
    if not (terms := study_rows.terms_of(connection, collection.id, [new.name]).get(new.name)):
        return False
    stored, question = Study.model_validate_json(terms), {*NewStudy.model_fields}
    if stored.may_simplify:
        stored = stored.model_copy(update={"covariates": None})
    old, again = (digest_of(s.model_dump(mode="json", include=question)) for s in (stored, new))
    if stored.asked_by != caller.site or old != again:
        raise ConflictError(
            f"{collection.name} has another study {new.name!r}, and a study never changes. Choose "
            "another name.",
            reason="name-taken",
        )
    return True


def _check_room_and_sites(
    connection: sa.Connection, collection: OpenCollection, new: NewStudy
) -> None:
    if len(study_rows.names(connection, collection.id)) >= _MOST_STUDIES:
        raise LimitError(
            f"A collection keeps up to {_MOST_STUDIES:,} studies. Have an admin delete some."
        )
    members = [member.site for member in collection.members.values()]
    if unknown := [site for site in new.sites or () if site not in members]:
        raise InputError(f"{listed(unknown)} is not a member. Choose sites from {listed(members)}.")


def _asked_by_default(connection: sa.Connection, collection: OpenCollection) -> list[str]:
    """The built-in site is usually only the administrator, and nobody should wait for it."""
    shown_from = collection.row.minimum_cell_size  # a smaller count is the site's secret
    return [
        member.site
        for site_id, member in collection.members.items()
        if member.site != BUILT_IN_SITE
        or entry_rows.has_at_least(connection, collection.id, site_id, shown_from)
    ]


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
