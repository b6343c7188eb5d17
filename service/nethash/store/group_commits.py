"""Lets writes that wait at the same time share one transaction, and so one flush to disk."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

Item = TypeVar("Item")


@dataclass
class _Member:
    item: Any
    woken: threading.Event = field(default_factory=threading.Event)
    is_done: bool = False
    error: BaseException | None = None


class GroupCommits:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[Hashable, list[_Member]] = {}
        """By group. The first member of each is committing, or about to."""

    def write(
        self,
        group: Hashable,
        item: Item,
        commit: Callable[[list[Item]], Sequence[BaseException | None]],
    ) -> None:
        """Returns once `commit`, here or in another thread, has given None for this item."""
        member = _Member(item)
        with self._lock:
            line = self._waiting.setdefault(group, [])
            line.append(member)
            leads = len(line) == 1
        if not leads:
            member.woken.wait()
        if not member.is_done:
            self._lead(group, line, commit)
        if member.error:
            raise member.error

    def _lead(
        self,
        group: Hashable,
        line: list[_Member],
        commit: Callable[[list[Any]], Sequence[BaseException | None]],
    ) -> None:
        members = line.copy()
        try:
            errors = commit([member.item for member in members])
        except BaseException as error:
            errors = [error] * len(members)
        with self._lock:
            del line[: len(members)]
            if line:
                line[0].woken.set()
            else:
                del self._waiting[group]
        for member, outcome in zip(members, errors, strict=True):
            member.error, member.is_done = outcome, True
            member.woken.set()
