"""What every reader is given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from nethash.networks.network import Network, Refused
from nethash.networks.options import ReadOptions, SizeLimits
from nethash.support.errors import InputError, LimitError, TooLargeError
from nethash.support.words import listed

Parts = Iterator[Network | Refused]
_MOST_BARE_NODES = 1_000_000


@dataclass
class _Spent:
    unpacked_bytes: int = 0
    bare_nodes: int = 0


@dataclass
class Context:
    options: ReadOptions = field(default_factory=ReadOptions)
    limits: SizeLimits = field(default_factory=SizeLimits)
    spent: _Spent = field(default_factory=_Spent)
    """Shared with every copy, so that the parts of a file draw on one budget."""

    def with_options(self, **changes: Any) -> "Context":
        return replace(self, options=self.options.model_copy(update=changes))

    def unpack(self, size: int) -> None:
        """Counts unpacked bytes against one budget for the file, however its archives nest."""
        self.spent.unpacked_bytes += size
        self.limits.check_bytes(self.spent.unpacked_bytes)

    def declare(self, nodes: int, most_edges: int) -> None:
        """Bounds the file's nodes that no edge can touch, of which ten bytes declare billions."""
        self.spent.bare_nodes += max(nodes - 2 * most_edges, 0)
        if self.spent.bare_nodes > _MOST_BARE_NODES:
            raise LimitError(
                f"The file declares {self.spent.bare_nodes:,} nodes or more that have no edge, of "
                f"the {_MOST_BARE_NODES:,} allowed whatever max_nodes is. If that is right, give "
                "an edge list and `nodes`.",
                reason="max_nodes",
            )


def part(name: str, read: Callable[[], Network]) -> Network | Refused:
    """Reads one of a file's several networks, so that its fault does not stop the others."""
    try:
        network = read()
    except InputError as error:
        return Refused(name, error)
    network.part = name
    return network


def numbered_parts(items: Sequence[Any], read: Callable[[Any], Network], context: Context) -> Parts:
    """Reads a network from each item. They are named from 0, unless there is only one."""
    context.limits.check_networks(len(items))
    for index, item in enumerate(items):
        yield part(str(index) if len(items) > 1 else "", partial(read, item))


def within(member: str, parts: Parts) -> Parts:
    """The parts of one file in a folder or an archive, named after it."""
    try:
        for found in parts:
            found.part = f"{member}#{found.part}" if found.part else member
            yield found
    except TooLargeError:
        raise
    except InputError as error:
        yield Refused(member, error)


def choose(kind: str, candidates: Sequence[str], chosen: str | None, among: Sequence[str]) -> str:
    """The variable or sheet that the user named, or else the only candidate."""
    if chosen is not None:
        if chosen not in among:
            raise InputError(f"There is no {kind} {chosen!r}. Set `{kind}` to: {listed(among)}.")
        return chosen
    if len(candidates) > 1:
        raise InputError(
            f"Several {kind}s could be the network: {listed(candidates)}. Pick one with `{kind}`."
        )
    if not candidates:
        raise InputError(
            f"No {kind} holds a network (found: {listed(among) or 'none'}). Save a square matrix, "
            f"or name a {kind} with `{kind}` to see what is wrong with it."
        )
    return candidates[0]


@contextmanager
def damaged(what: str) -> Iterator[None]:
    """Turns whatever another library's parser raises into an error about the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"The {what} is damaged or cut short ({reason}). Copy or export it again."
        ) from None
