"""What is worked out about a collection's entries once, and kept for later questions."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from nethash.arrays import Ints, Mask

_MOST_BYTES = 350 * 2**20
_MOST_FITS = 16
_MOST_COLUMNS = 5
_FEW_ADDED = 30  # to look for more than these, one by one, takes longer than a sort
_ROWS_AT_ONCE = 10_000


class Cached(Protocol):
    outlasts_writes: bool
    """Whether its successor can build on it. If not, a write frees its memory."""

    @property
    def nbytes(self) -> int: ...


Column = NDArray[Any]
Fit = TypeVar("Fit", bound=Cached)


class FitCache:
    def __init__(self) -> None:
        self._fits: OrderedDict[Hashable, Any] = OrderedDict()
        self._earlier: dict[Hashable, Any] = {}
        self._making = threading.Lock()  # one at a time, which bounds the memory

    def successor(self) -> "FitCache":
        """An empty cache for after a write that has moved no entry. It can build on these fits."""
        cache = FitCache()
        held = self._earlier.copy() | self._fits.copy()
        cache._earlier = {key: fit for key, fit in held.items() if fit.outlasts_writes}
        return cache

    def get(self, key: Hashable, make: Callable[[Fit | None], Fit]) -> Fit:
        """`make` gets the fit that this key had before the latest writes, if it is still held."""
        fit: Fit | None = self._fits.get(key)
        if fit is not None:
            return fit
        with self._making:
            fit = self._fits[key] = self._fits.get(key) or make(self._earlier.pop(key, None))
            while self._earlier and self._is_full():
                del self._earlier[next(iter(self._earlier))]
            while len(self._fits) > 1 and self._is_full():
                self._fits.popitem(last=False)
            return fit

    def _is_full(self) -> bool:
        held = [*self._fits.values(), *self._earlier.values()]
        return sum(fit.nbytes for fit in held) > _MOST_BYTES or len(held) > _MOST_FITS


class Identities:
    """Numbers of each entry, such as its person's. Entries are only added, so each is read once."""

    def __init__(self) -> None:
        self._columns: OrderedDict[tuple[str, ...], Column] = OrderedDict()
        self._repeats: dict[tuple[str, ...], Mask] = {}
        self._lock = threading.Lock()

    def column(self, name: tuple[str, ...], size: int, make: Callable[[Ints], Column]) -> Column:
        """`make` gives the numbers at some positions."""
        with self._lock:
            column = self._columns.pop(name, np.empty(0, np.uint64))
            starts = range(len(column), size, _ROWS_AT_ONCE)
            added = [make(np.arange(at, min(at + _ROWS_AT_ONCE, size))) for at in starts]
            self._columns[name] = column = np.concatenate([column, *added]) if added else column
            if len(self._columns) > _MOST_COLUMNS:
                self._repeats.pop(self._columns.popitem(last=False)[0], None)
            return column[:size]

    def shared(self, name: tuple[str, ...], column: Ints, among: Mask) -> Mask:
        """Marks the entries in `among` whose number in this column occurs there more than once."""
        with self._lock:
            # Among all the entries, hidden and retired ones too, so it only narrows the search.
            repeats = _with_later_repeats(self._repeats.get(name, np.zeros(0, bool)), column)
            if name in self._columns:
                self._repeats[name] = repeats
        shared = among & repeats[: len(among)]
        shared[shared] = _is_repeated(column[shared])
        return shared


def _with_later_repeats(known: Mask, column: Ints) -> Mask:
    added = column[len(known) :]
    if len(added) > _FEW_ADDED:
        return _is_repeated(column)
    repeats = np.append(known, np.zeros(len(added), bool))
    for number in added:
        if len(equal := np.flatnonzero(column == number)) > 1:
            repeats[equal] = True
    return repeats


def _is_repeated(numbers: Ints) -> Mask:
    ordered = np.sort(numbers)
    return np.isin(numbers, np.unique(ordered[1:][ordered[1:] == ordered[:-1]]))
