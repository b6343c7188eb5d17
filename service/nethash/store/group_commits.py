"""Lets writes that wait at the same time share one transaction, and so one flush to disk."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

Item = TypeVar("Item")
Refusals = Sequence[Exception | None]


@dataclass
class _Member:
    items: list[Any]
    woken: threading.Event = field(default_factory=threading.Event)
    outcome: Refusals | BaseException | None = None


class GroupCommits:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[_Member] = []
        """The first of them is committing, or about to."""

    def write(self, items: list[Item], commit: Callable[[list[Item]], Refusals]) -> Refusals:
        """Returns what `commit`, here or in another thread, has said of these items."""
        member = _Member(items)
        with self._lock:
            self._waiting.append(member)
            leads = len(self._waiting) == 1
        if not leads:
            member.woken.wait()
        if member.outcome is None:
            self._lead(commit)
        if isinstance(member.outcome, BaseException):
            raise member.outcome
        return member.outcome or []

    def _lead(self, commit: Callable[[list[Any]], Refusals]) -> None:
        members = self._waiting.copy()
        try:
            refusals = iter(commit([item for member in members for item in member.items]))
            for member in members:
                member.outcome = list(itertools.islice(refusals, len(member.items)))
        except BaseException as error:
            for member in members:
                member.outcome = error
        with self._lock:
            del self._waiting[: len(members)]
            following = self._waiting[:1]
        for member in following + members:
            member.woken.set()
