"""Questions that a service answers."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from nethash.client.transport import collection_path
from nethash.messages.entries import Points
from nethash.questions import Answer, Backend, FoundEntry, Question, Request
from nethash.questions.nearest import NearestAnswer
from nethash.questions.outliers import OutliersAnswer
from nethash.questions.query import QUERY, QUERY_MANY, QueryAnswers
from nethash.support.errors import InputError, LimitError, UnavailableError

if TYPE_CHECKING:
    from nethash.client.client import Client


class RemoteBackend(Backend):
    def __init__(self, client: "Client", collection: str) -> None:
        self._client, self._collection = client, collection

    def answer(self, question: Question[Request, Answer], request: Request) -> Answer:
        path = f"{collection_path(self._collection)}/{question.path}"
        return self._client._ask(question.answer, "POST", path, request)

    def ask_for_all(self, question: Question[Any, Any], options: dict[str, Any]) -> Any:
        page_size = self._client.whoami().limits["max_page"]
        if question is QUERY_MANY:
            return self._all_matches(options, page_size)
        return all_pages(question, partial(self.ask, question), options, page_size)

    def _all_matches(self, options: dict[str, Any], page_size: int) -> QueryAnswers:
        """Many queries get their first pages together, and then each goes on by itself."""
        shared = {name: options[name] for name in options.keys() - {"queries", "limit"}}
        queries = options["queries"]
        share_of_a_page = max(page_size // max(len(queries), 1), 1)
        answers = self.ask(QUERY_MANY, queries=queries, limit=share_of_a_page, **shared)
        for query, answer in zip(queries, answers.results, strict=True):
            ask = partial(self.ask, QUERY, hash=query.get("hash"), entry=query.get("entry"))
            _add_later_pages(answer, "matches", ask, shared | {"limit": page_size})
        return answers

    def get_points(self, **options: Any) -> Points:
        return self._client.get_points(self._collection, **options)

    def find(self, text: str) -> FoundEntry:
        entry = self._client.get_entry(self._collection, text)
        return FoundEntry(entry.id, entry.name, entry.hash)


def all_pages(
    question: Question[Any, Answer],
    ask: Callable[..., Answer],
    options: dict[str, Any],
    page_size: int,
) -> Answer:
    """The first page's answer, with the entries of every page. It refuses to list only some."""
    if options.get("peers"):
        raise InputError("Peers answer in one page, and cannot list all. Give a number as limit.")
    options = options | {"limit": page_size}
    answer = ask(**options)
    too_many = f"The service lists up to {page_size:,} entries in one answer (max_page)"
    if isinstance(answer, OutliersAnswer) and answer.tested > page_size:
        message = f"{too_many}, and outliers has no pages. Give a number as limit."
        raise LimitError(message, reason="max_page")
    if isinstance(answer, NearestAnswer) and answer.next_cursor and options.get("by"):
        message = f"{too_many}, and tallies only those. Give a number as limit, or leave by out."
        raise LimitError(message, reason="max_page")
    if question.paged_field:
        _add_later_pages(answer, question.paged_field, ask, options)
    return answer


def _add_later_pages(
    answer: Any, field: str, ask: Callable[..., Any], options: dict[str, Any]
) -> None:
    while answer.next_cursor:
        # The sites with noise have answered on the first page.
        page = ask(**options | {"cursor": answer.next_cursor, "ask": None})
        if any(note.code == "pages-shifted" for note in page.warnings):
            raise UnavailableError(
                "The entries changed while the pages were read. Ask again.",
                reason="changed-meanwhile",
            )
        getattr(answer, field).extend(getattr(page, field))
        answer.next_cursor = page.next_cursor
