"""JSON Lines that end with their own SHA-256, so a cut or altered file is never half loaded."""

import gzip
import hashlib
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import orjson

from nethash.errors import ConflictError, InputError
from nethash.home import private_file
from nethash.store.encryption import Identity, Recipient, decrypting, encrypting, is_encrypted


def write_sealed(
    path: Path, items: Iterable[dict[str, Any]], recipients: Sequence[Recipient] = ()
) -> None:
    """A name ending in .gz or .gz.age is compressed. With `recipients`, it is encrypted to them."""
    if path.exists():
        raise ConflictError(f"{path} exists, and is never overwritten. Choose another name.")
    if path.suffix == ".age" and not recipients:
        raise InputError(f"{path} would only look encrypted. Add --encrypt-to with a public key.")
    digest = hashlib.sha256()
    with ExitStack() as layers:
        stream: IO[bytes] | gzip.GzipFile
        stream = file = layers.enter_context(private_file(path))
        if recipients:
            stream = file = layers.enter_context(encrypting(file, recipients))
        if path.name.endswith((".gz", ".gz.age")):
            stream = layers.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0))
        for item in items:
            line = orjson.dumps(item)
            digest.update(line)
            stream.write(line + b"\n")
        stream.write(orjson.dumps({"sha256": digest.hexdigest()}) + b"\n")


def read_sealed(
    path: Path, format: str, identities: Sequence[Identity] = ()
) -> Iterator[dict[str, Any]]:
    """The header and then the items, once the whole file has proved intact."""
    digest, last = hashlib.sha256(), b""
    for line in _lines(path, identities):
        if not last:
            _check_format(line, path, format)
        digest.update(last)
        last = line
    if last != orjson.dumps({"sha256": digest.hexdigest()}):
        raise InputError(f"{path} is cut short or altered: its checksum fails. Copy it again.")
    return (orjson.loads(line) for line in _lines(path, identities) if line != last)


def _check_format(header: bytes, path: Path, format: str) -> None:
    try:
        found = str(orjson.loads(header)["format"])[:40]
    except (ValueError, KeyError, TypeError):
        found = "unknown"
    if found != format:
        raise InputError(
            f"The format of {path} is {found}, not {format}. Use import for an export and restore "
            "for a backup, and upgrade nethash if a newer release wrote the file."
        )


def _lines(path: Path, identities: Sequence[Identity]) -> Iterator[bytes]:
    """Yields the lines without ends or a byte-order mark, which a transfer may have changed."""
    try:
        with ExitStack() as layers:
            file = layers.enter_context(path.open("rb"))
            if is_encrypted(file):
                file = layers.enter_context(decrypting(file, path, identities))
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            for line in stream:
                if bare := line.removeprefix(b"\xef\xbb\xbf").strip():
                    yield bare
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Check the path, or copy it again."
        ) from None
