"""Many short strings in one buffer, at a third of the memory of a list."""

import itertools
from array import array
from collections.abc import Iterable


class Texts:
    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._bytes, self._bounds = bytearray(), array("q", [0])
        self.extend(texts)

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, position: int) -> str:
        return self._bytes[self._bounds[position] : self._bounds[position + 1]].decode()

    def size(self, position: int) -> int:
        """In bytes."""
        return self._bounds[position + 1] - self._bounds[position]

    def extend(self, texts: Iterable[str]) -> None:
        encoded, start = [text.encode() for text in texts], len(self._bytes)
        self._bytes += b"".join(encoded)
        self._bounds.extend(start + end for end in itertools.accumulate(map(len, encoded)))

    def truncate(self, length: int) -> None:
        del self._bytes[self._bounds[length] :], self._bounds[length + 1 :]
