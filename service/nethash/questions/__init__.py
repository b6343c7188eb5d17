"""A module for each question: its request, its answer, its function and its declaration.

The routes, their queues, the options on the command line and their documentation all come from the
declarations. A `Backend` takes a request and gives the answer.
"""

import functools
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import lazy_loader

from nethash.hashing.model import NetworkHash
from nethash.messages.entries import Points
from nethash.support.choices import AuditAction, QueueName
from nethash.support.models import InputModel, Model, from_arguments

if TYPE_CHECKING:
    from nethash.entries.scope import Scope
    from nethash.questions import (  # noqa: F401
        cohorts,
        nearest,
        norm,
        outliers,
        query,
        screen,
        similarity_map,
        trend,
    )

# A question's module loads NumPy and SciPy, so the client reaches it only when it is asked.
_MODULES = [module.name for module in pkgutil.iter_modules(__path__)]
__getattr__, _, _ = lazy_loader.attach(__name__, _MODULES)

Request = TypeVar("Request", bound=InputModel)
Answer = TypeVar("Answer", bound=Model)

DEMO_ENTRY = 1000000002


class FoundEntry(NamedTuple):
    id: int
    name: str
    hash: NetworkHash


@dataclass(frozen=True, kw_only=True)
class Question(Generic[Request, Answer]):
    name: str
    """The name of its Python methods, and of its operation in the OpenAPI document."""
    path: str
    """The last part of its route."""
    request: type[Request]
    answer: type[Answer]
    function: Callable[["Scope", Request], Answer]
    queue: QueueName
    audit_name: AuditAction
    example: Mapping[str, Any]
    """A request that works on the demo."""
    paged_field: str | None = None
    """The answer's list that goes on in the next page, if it has pages."""


class Backend(ABC):
    """Where questions are answered: `LocalBackend` on this machine, `RemoteBackend` by a service.

    `Client`, `LocalCollection` and the command line all ask through this.
    """

    @abstractmethod
    def answer(self, question: Question[Request, Answer], request: Request) -> Answer: ...

    @abstractmethod
    def ask_for_all(self, question: Question[Any, Answer], options: dict[str, Any]) -> Answer:
        """An answer that lists every entry found."""

    @abstractmethod
    def get_points(self, **options: Any) -> Points: ...

    @abstractmethod
    def find(self, text: str) -> FoundEntry:
        """The entry with this id, name or SITE/NAME."""

    def ask(self, question: Question[Any, Answer], /, **options: Any) -> Answer:
        """An option of None has its default, except that ``limit=None`` lists all."""
        if wants_all(options):
            return self.ask_for_all(question, options)
        return self.answer(question, from_arguments(question.request, **options))


def wants_all(options: Mapping[str, Any]) -> bool:
    return "limit" in options and options["limit"] is None


@functools.cache
def declared_questions() -> list[Question[Any, Any]]:
    """Found by looking in every module here, so that none can be forgotten."""
    modules = map(__getattr__, _MODULES)
    values = (value for module in modules for value in vars(module).values())
    return list({value.name: value for value in values if isinstance(value, Question)}.values())
