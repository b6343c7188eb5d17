"""The secret that keys a record of whom summaries covered. It is never kept with that record."""

import hashlib
import os
import secrets
from dataclasses import dataclass, field
from pathlib import Path

from nethash.support.errors import InputError
from nethash.support.home import create_once, home, made_home

_SHORTEST = 32
_BYTES_OF_A_DIGEST = 8


@dataclass(frozen=True)
class Secret:
    key: bytes = field(repr=False)

    @property
    def id(self) -> str:
        """Tells secrets apart, and gives nothing of them away."""
        return self.digest("id")

    def digest(self, text: str) -> str:
        keyed = hashlib.blake2b(text.encode(), key=self.key, digest_size=_BYTES_OF_A_DIGEST)
        return keyed.hexdigest()

    def for_use(self, use: str) -> "Secret":
        """Another secret, whose digests cannot be linked with this one's."""
        return Secret(hashlib.blake2b(use.encode(), key=self.key).digest())


def read_secrets() -> list[Secret]:
    """The first keys new records. Any others read records that were made elsewhere or earlier."""
    given = os.environ.get("NETHASH_SECRET", "").strip()
    path = home() / "secret.key"
    texts = (given or _text_of(path)).replace(",", " ").split()
    if min(map(len, texts), default=0) < _SHORTEST:
        place = "NETHASH_SECRET" if given else path
        raise InputError(
            f"{place} must hold a secret of {_SHORTEST} or more random characters. Put it back "
            "from a backup, or make a first one with openssl rand -hex 32.",
            reason="secret-missing",
        )
    return [Secret(hashlib.blake2b(text.encode()).digest()) for text in texts]


def _text_of(path: Path) -> str:
    try:
        if not path.exists():
            create_once(made_home() / path.name, secrets.token_hex(32).encode() + b"\n")
        return path.read_text("utf-8-sig", errors="replace")
    except (OSError, InputError):
        raise InputError(
            f"Summaries need a secret, and {path} can be neither read nor made. Set "
            "NETHASH_SECRET, or set NETHASH_HOME to a writable folder.",
            reason="secret-missing",
        ) from None
