"""Files of JSON Lines that end with their own SHA-256, and may be encrypted with age.

A cut or altered file is never taken for a whole one, and plain text never touches the disk.
"""

import gzip
import hashlib
import io
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import orjson
import pyrage

from nethash.support.compiled import in_background
from nethash.support.errors import ConflictError, InputError
from nethash.support.home import private_file
from nethash.support.words import listed

Recipient: TypeAlias = Any  # pyrage's public key
Identity: TypeAlias = Any  # and its private one
_Opening = Callable[[], AbstractContextManager[io.BufferedReader]]

_STARTS = b"age-encryption.org/", b"-----BEGIN AGE ENCRYPTED FILE-----"
_SECRET = "AGE-SECRET-KEY-"
# A plugin's name stands between two 1s, and an ordinary age key has no second 1.
_KIND = re.compile(r"age1([a-z0-9-]{1,30}(?=1))?|(ssh|ecdsa|sk)-[\w@.-]{1,60}(?= )")
_USABLE_KINDS = "Give one that starts with age1, ssh-ed25519 or ssh-rsa, whole."


def recipients_of(given: Sequence[str], warn: Callable[[str], None]) -> list[Recipient]:
    """Each is a public key, or a file that has one on each line."""
    keys = []
    for item in map(str.strip, given):
        is_key = (_KIND.match(item) or item.startswith(_SECRET)) and not os.path.isfile(item)  # noqa: PTH113
        keys += [item] if is_key else _key_lines(Path(item))
    usable = [key for key in keys if not _unsupported_kind(key)]
    kinds = listed(list(dict.fromkeys(filter(None, map(_unsupported_kind, keys)))))
    if kinds and not usable:
        raise InputError(f"A key of the kind {kinds} cannot be used. {_USABLE_KINDS}")
    if kinds:
        warn(f"Skipped the public keys of the kind {kinds}, whose holders cannot open the file.")
    return [_recipient(key) for key in usable]


def _unsupported_kind(key: str) -> str | None:
    kind = _KIND.match(key)
    return kind[0] if kind and kind[0] not in ("age1", "ssh-ed25519", "ssh-rsa") else None


def _recipient(key: str) -> Recipient:
    if key.startswith(_SECRET) or "PRIVATE KEY" in key:
        raise InputError(
            "That is a private key. Give its public key, which age-keygen -y FILE prints, and "
            "keep the private one off this machine."
        )
    try:
        return (pyrage.ssh if key.startswith("ssh-") else pyrage.x25519).Recipient.from_str(key)
    except pyrage.RecipientError:
        raise InputError(f"A public key cannot be read. {_USABLE_KINDS}") from None


def identities_in(path: Path | None) -> list[Identity]:
    if path is None:
        return []
    lines = _key_lines(path)
    try:
        if "PRIVATE KEY" in lines[0]:
            return [pyrage.ssh.Identity.from_buffer("\n".join([*lines, ""]).encode())]
        return [pyrage.x25519.Identity.from_str(line) for line in lines]
    except pyrage.IdentityError:
        raise InputError(
            f"{path} holds no private key that can be used. Give the file that age-keygen or "
            "ssh-keygen wrote, without a passphrase."
        ) from None


def new_identity() -> Identity:
    return pyrage.x25519.Identity.generate()


def _key_lines(path: Path) -> list[str]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the key in {path}: {error.strerror}. Check the path."
        ) from None
    # PowerShell's > writes UTF-16.
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    lines = map(str.strip, content.decode(encoding, "replace").splitlines())
    if keys := [line for line in lines if line and not line.startswith("#")]:
        return keys
    raise InputError(f"{path} holds no key. Make one with age-keygen.")


@contextmanager
def encrypting(file: IO[bytes], recipients: Sequence[Recipient]) -> Iterator[IO[bytes]]:
    reader, writer = _pipe()
    done = _in_thread(lambda: pyrage.encrypt_io(reader, file, recipients), closing=reader)
    try:
        with suppress(BrokenPipeError), writer:  # the thread has failed, and says why below
            yield writer
    finally:
        failure = done.exception()
    if failure:
        raise OSError(0, str(failure))


@contextmanager
def decrypting(
    file: IO[bytes], path: Path, identities: Sequence[Identity]
) -> Iterator[io.BufferedReader]:
    """A file that is cut short or altered raises once it has been read to its end."""
    if not identities:
        raise InputError(f"{path} is encrypted. Give the file of its private key with --identity.")
    reader, writer = _pipe()
    done = _in_thread(lambda: pyrage.decrypt_io(file, writer, identities), closing=writer)
    with reader:
        yield reader
    if "No matching keys" in str(failure := done.exception()):
        raise InputError(f"{path} was encrypted to another key. Give that one with --identity.")
    if failure:
        raise InputError(f"{path} is cut short or altered: it cannot be decrypted. Copy it again.")


def _pipe() -> tuple[io.BufferedReader, io.BufferedWriter]:
    reading, writing = os.pipe()
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")


def _in_thread(work: Callable[[], None], *, closing: IO[bytes]) -> Future[None]:
    """pyrage moves a whole stream in one call, so it gets a thread and one end of a pipe."""

    def run() -> None:
        with closing:
            work()

    return in_background(run)


class NewFile(NamedTuple):
    path: Path
    """A name ending in .gz or .gz.age is compressed."""
    recipients: Sequence[Recipient] = ()
    unencrypted: bool = False
    """Plain text must be asked for."""


def write_sealed(to: NewFile, items: Iterable[dict[str, Any]]) -> None:
    path, recipients, unencrypted = to
    if recipients and unencrypted:
        raise InputError("--encrypt-to and --unencrypted contradict each other. Keep one.")
    if path.exists():
        raise ConflictError(f"{path} exists, and is never overwritten. Choose another name.")
    if path.suffix == ".age" and not recipients:
        raise InputError(f"{path} would only look encrypted. Add --encrypt-to with a public key.")
    if not (recipients or unencrypted):
        raise InputError(
            f"{path} would hold patients' data in plain text. Add --encrypt-to with a public key, "
            "such as age-keygen makes, or --unencrypted if the disk is protected."
        )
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
    with _rereadable(path) as opening:
        digest, last = hashlib.sha256(), b""
        for line in _lines(opening, path, identities):
            if not last:
                _check_format(line, path, format)
            digest.update(last)
            last = line
        if last != orjson.dumps({"sha256": digest.hexdigest()}):
            raise InputError(f"{path} is cut short or altered: its checksum fails. Copy it again.")
        for line in _lines(opening, path, identities):
            if line != last:
                yield orjson.loads(line)


@contextmanager
def _rereadable(path: Path) -> Iterator[_Opening]:
    """A pipe can be read only once, so it is put aside, under a key that only this process has."""
    if (path.is_file() and not path.is_relative_to("/dev")) or not path.exists():
        yield lambda: path.open("rb")
        return
    identity = new_identity()
    with tempfile.TemporaryFile() as spool:
        with (
            _reading(path),
            path.open("rb") as pipe,
            encrypting(spool, [identity.to_public()]) as to,
        ):
            shutil.copyfileobj(pipe, to)

        def opening() -> AbstractContextManager[io.BufferedReader]:
            spool.seek(0)
            return decrypting(spool, path, [identity])

        yield opening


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


def _lines(opening: _Opening, path: Path, identities: Sequence[Identity]) -> Iterator[bytes]:
    """Yields the lines without ends or a byte-order mark, which a transfer may have changed."""
    with _reading(path), ExitStack() as layers:
        file = layers.enter_context(opening())
        if file.peek(64).lstrip().startswith(_STARTS):
            file = layers.enter_context(decrypting(file, path, identities))
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        for line in stream:
            if bare := line.removeprefix(b"\xef\xbb\xbf").strip():
                yield bare


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Check the path, or copy it again."
        ) from None
