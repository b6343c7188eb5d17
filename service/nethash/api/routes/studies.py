"""Studies, and the sites' responses to them."""

from functools import partial
from typing import Annotated

from fastapi import Depends, Path, Query, Request, Response
from pydantic import Field

from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import (
    COLLECTION,
    PARTICIPANTS,
    AsTable,
    CollectionName,
    Paging,
    SiteName,
    respond,
    respond_in_pages,
    respond_with_participants,
)
from nethash.catalog import studies
from nethash.catalog.responses import SiteResponse
from nethash.messages.studies import (
    NewStudy,
    Refusal,
    SeenState,
    SiteSummary,
    Studies,
    StudyProgress,
    SummaryPreview,
)
from nethash.studies.checks import FEWEST_PEOPLE
from nethash.studies.result import StudyAnswer
from nethash.support.models import NAME_PATTERN

router = guarded_router("studies")
StudyName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["subtype-a"])]
Fewest = Annotated[
    int,
    Query(ge=FEWEST_PEOPLE, le=10**8, description="In a cohort, and between two summaries."),
]
Expected = Annotated[
    SeenState | None,
    Query(description="Change nothing unless it is still so: the site's state, or `closed`."),
]
_STUDIES = COLLECTION + "/studies"
_STUDY = _STUDIES + "/{study}"
_SUMMARY = _STUDY + "/summaries/{site}"


class StudyPaging(Paging):
    limit: int | None = Field(default=None, ge=1, le=2**31)
    """The page size. By default a page has as many as fit `max_answer_bytes`."""


@router.post(_STUDIES, status_code=201, **access("contributor"))
def create_study(caller: Who, collection: CollectionName, new: NewStudy) -> StudyAnswer:
    """Put a question to the sites. It never changes, and to send it again changes nothing."""
    return studies.create_study(caller, collection, new)


@router.get(_STUDIES, **access("reader", "large", table=Studies))
def list_studies(
    request: Request, caller: Who, collection: CollectionName, page: Annotated[StudyPaging, Query()]
) -> Response:
    """The studies, newest first, and where each site stands on them."""
    page_after = partial(studies.list_studies, caller, collection)
    first = page_after(page.cursor, page.limit)
    return respond_in_pages(request, first, page.format, page.limit, page_after)


@router.get(_STUDY, **access("reader", "large", table=StudyAnswer))
def get_study(
    caller: Who,
    collection: CollectionName,
    study: StudyName,
    format: AsTable = "json",
    participants: Annotated[bool, Query(description=PARTICIPANTS)] = False,
) -> Response:
    """A study, who has answered it, and what their summaries show together."""
    answer = studies.get_study(caller, collection, study)
    if participants and format == "csv":
        return respond_with_participants(answer)
    return respond(answer, format)


@router.delete(_STUDY, status_code=204, **access("admin"))
def delete_study(caller: Who, collection: CollectionName, study: StudyName) -> None:
    """Delete a study with its summaries and refusals. Whom they covered is still remembered."""
    studies.delete_study(caller, collection, study)


@router.post(_STUDY + "/close", **access("contributor"))
def close_study(caller: Who, collection: CollectionName, study: StudyName) -> StudyProgress:
    """Take no more answers. For the site that asked, or an admin."""
    return studies.close_study(caller, collection, study)


async def _site_response(
    caller: Who, collection: CollectionName, study: StudyName, site: SiteName
) -> SiteResponse:
    return SiteResponse(caller, collection, study, site)


OfSite = Annotated[SiteResponse, Depends(_site_response)]


@router.put(_SUMMARY, **access("contributor"))
def put_summary(response: OfSite, summary: SiteSummary) -> StudyProgress:
    """Answer with a summary that was made at the site. Only the site itself can."""
    return response.put(summary)


@router.post(_SUMMARY + "/preview", **access("contributor", "large"))
def preview_summary(response: OfSite, minimum_people: Fewest = FEWEST_PEOPLE) -> SummaryPreview:
    """The summary that the site's stored entries would give. Only the site itself sees it."""
    return response.preview(minimum_people)


@router.post(_SUMMARY + "/approve", **access("contributor", "large"))
def approve_summary(
    response: OfSite,
    summary: SiteSummary,
    minimum_people: Fewest = FEWEST_PEOPLE,
    expected: Expected = None,
) -> StudyProgress:
    """Answer with the summary of a preview, if the stored entries still give it."""
    return response.approve(summary, minimum_people, expected)


@router.post(_SUMMARY + "/decline", **access("contributor"))
def decline_study(response: OfSite, refusal: Refusal, expected: Expected = None) -> StudyProgress:
    """Tell the members why the site gives no summary. One that it gave is withdrawn."""
    return response.decline(refusal, expected)


@router.delete(_SUMMARY, status_code=204, **access("contributor"))
def withdraw_summary(response: OfSite, expected: Expected = None) -> None:
    """Take back a summary or a refusal. An admin can also take out a site's summary."""
    response.withdraw(expected)
