"""Fits that one state of a collection has needed, kept for the next question like them."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

_MOST_BYTES = 350 * 2**20
_MOST_FITS = 16


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Fit = TypeVar("Fit", bound=Sized)


class FitCache:
    def __init__(self) -> None:
        self._fits: OrderedDict[Hashable, Any] = OrderedDict()
        self._making = threading.Lock()  # one at a time, which bounds the memory

    def get(self, key: Hashable, make: Callable[[], Fit]) -> Fit:
        fit: Fit | None = self._fits.get(key)
        if fit is not None:
            return fit
        with self._making:
            fit = self._fits[key] = self._fits.get(key) or make()
            while len(self._fits) > 1 and self._is_full():
                self._fits.popitem(last=False)
            return fit

    def _is_full(self) -> bool:
        held = sum(fit.nbytes for fit in self._fits.values())
        return held > _MOST_BYTES or len(self._fits) > _MOST_FITS
