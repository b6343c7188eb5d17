"""The client's methods for studies, and for a site's responses to them."""

from __future__ import annotations

import warnings
from typing import Any

import nethash
from nethash.client.transport import BaseClient, collection_path, segment
from nethash.messages.questions import FilterLike
from nethash.messages.studies import (
    NewStudy,
    Refusal,
    SeenState,
    SiteSummary,
    Studies,
    StudyProgress,
    SummaryPreview,
)
from nethash.support.models import fields_among, from_arguments


class StudyMethods(BaseClient):
    def create_study(
        self,
        collection: str,
        name: str,
        purpose: str,
        a: FilterLike | None = None,
        b: FilterLike | None = None,
        *,
        outcome: str | None = None,
        **options: Any,
    ) -> nethash.StudyAnswer:
        """Put a question to the sites, for each to answer from its own patients.

        A person at each site reads the `purpose` before they agree. The filters `a` and `b` choose
        two cohorts, or else `outcome` names the numeric field of a trend. The options are those of
        `cohorts`, and `sites` asks only those sites. To send the same study again changes nothing.

        >>> client.create_study("study", "dose", "To chart the dose.", outcome="dose").summary
        'There is no result yet. 0 of 2 sites have answered. It waits for local, north.'
        """
        body = from_arguments(NewStudy, **fields_among(NewStudy, locals()), **options)
        return self._ask(nethash.StudyAnswer, "POST", _studies_path(collection), body)

    def list_studies(self, collection: str, *, limit: int | None = None) -> list[StudyProgress]:
        """List a collection's studies, newest first, and where each site stands on them.

        >>> [each.state_of("north") for each in client.list_studies("study")]
        ['waiting']
        """
        studies: list[StudyProgress] = []
        cursor = None
        while True:
            page = self._ask(Studies, "GET", _studies_path(collection), limit=limit, cursor=cursor)
            studies += page.studies
            for note in page.warnings:
                warnings.warn(note.message, stacklevel=2)
            if not (cursor := page.next_cursor) or (limit and len(studies) >= limit):
                return studies[:limit]

    def get_study(self, collection: str, study: str) -> nethash.StudyAnswer:
        """Get a study, who has answered it, and what their summaries show together.

        >>> client.get_study("study", "first").question
        'Where do people with group = patient differ from those with group = control?'
        """
        return self._ask(nethash.StudyAnswer, "GET", _study_path(collection, study))

    def delete_study(self, collection: str, study: str) -> None:
        """Delete a study with its summaries and refusals. For an admin.

        >>> client.delete_study("study", "first")
        """
        self._send("DELETE", _study_path(collection, study), once=True)

    def close_study(self, collection: str, study: str) -> StudyProgress:
        """Take no more answers. For the site that asked, or an admin.

        >>> client.close_study("study", "first").closed is not None
        True
        """
        return self._ask(StudyProgress, "POST", f"{_study_path(collection, study)}/close")

    def put_summary(self, collection: str, study: str, summary: SiteSummary) -> StudyProgress:
        """Answer a study with what `nethash.summarize` made from your site's own files.

        >>> study = client.get_study("study", "first").study
        >>> summary = nethash.summarize(study, entries, site="local", approve=True)
        >>> client.put_summary("study", "first", summary).state_of("local")
        'answered'
        """
        path = _summary_path(collection, study, summary.site)
        return self._ask(StudyProgress, "PUT", path, summary)

    def preview_summary(
        self, collection: str, study: str, site: str, *, minimum_people: int | None = None
    ) -> SummaryPreview:
        """See what your site's stored entries would give. Nobody else sees this.

        `minimum_people` is the fewest in a cohort, and between any two summaries. By default it is
        10.

        >>> client.preview_summary("study", "first", "local").summary.people
        {'a': 20, 'b': 20}
        """
        path = f"{_summary_path(collection, study, site)}/preview"
        return self._ask(SummaryPreview, "POST", path, minimum_people=minimum_people)

    def approve_summary(
        self,
        collection: str,
        study: str,
        summary: SiteSummary,
        *,
        minimum_people: int | None = None,
    ) -> StudyProgress:
        """Answer a study from your site's stored entries.

        `summary` is that of `preview_summary`. It is refused if the entries have changed since.

        >>> preview = client.preview_summary("study", "first", "local")
        >>> client.approve_summary("study", "first", preview.summary).state_of("local")
        'answered'
        """
        path = f"{_summary_path(collection, study, summary.site)}/approve"
        return self._ask(StudyProgress, "POST", path, summary, minimum_people=minimum_people)

    def decline_study(
        self,
        collection: str,
        study: str,
        site: str,
        reason: str,
        *,
        expected: SeenState | None = None,
    ) -> StudyProgress:
        """Tell the members why your site gives no summary. One that it gave is withdrawn.

        With `expected`, nothing changes unless the site still stands so. A colleague may have
        answered.

        >>> client.decline_study("study", "first", "local", "No consent.").state_of("local")
        'declined'
        """
        path = f"{_summary_path(collection, study, site)}/decline"
        refusal = from_arguments(Refusal, reason=reason)
        return self._ask(StudyProgress, "POST", path, refusal, expected=expected)

    def withdraw_summary(
        self, collection: str, study: str, site: str, *, expected: SeenState | None = None
    ) -> None:
        """Take back a summary or a refusal. Members may have kept a copy of the summary.

        `expected` is the site's state, or `closed` for a closed study. Else nothing changes.

        >>> _ = client.decline_study("study", "first", "local", "No consent.")
        >>> client.withdraw_summary("study", "first", "local")
        """
        self._send("DELETE", _summary_path(collection, study, site), once=True, expected=expected)


def _studies_path(collection: str) -> str:
    return f"{collection_path(collection)}/studies"


def _study_path(collection: str, study: str) -> str:
    return f"{_studies_path(collection)}/{segment(study)}"


def _summary_path(collection: str, study: str, site: str) -> str:
    return f"{_study_path(collection, study)}/summaries/{segment(site)}"
