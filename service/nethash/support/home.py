"""The folder that holds a user's keys and a server's default database, for its owner alone."""

import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote

from nethash.support.errors import InputError


def home() -> Path:
    if given := os.environ.get("NETHASH_HOME"):
        return Path(given)
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "nethash"


def made_home() -> Path:
    try:
        home().mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {home()}: {error.strerror}. Set NETHASH_HOME to a writable folder."
        ) from None
    return home()


@contextmanager
def private_file(path: Path) -> Iterator[IO[bytes]]:
    """Writes a file that only its owner can read. It appears whole, or not at all."""
    temporary = None
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            with path.open("wb") as device:
                yield device
            return
        path = path.resolve()
        descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".nethash-")
        with os.fdopen(descriptor, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(descriptor)
        Path(temporary).replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        if temporary:
            Path(temporary).unlink(missing_ok=True)


def create_once(path: Path, content: bytes) -> None:
    """Writes a private file, unless another process has just done so."""
    draft = path.with_name(f".draft-{secrets.token_hex(8)}")
    with private_file(draft) as file:
        file.write(content)
    try:
        with suppress(FileExistsError):
            os.link(draft, path)  # unlike a rename, it replaces nothing
    except OSError:  # some shared drives have no links
        if not path.exists():
            draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def admin_key_file(service_id: str) -> Path:
    """Names one file per database, so that serving a second cannot overwrite the first's key."""
    return home() / f"admin-{service_id}.key"


def remember_server(url: str, key_file: Path) -> None:
    """Makes this the default service. The key's file must lie in the home folder."""
    _write_in_home(_server_name(url), key_file.name)


def remember_key(url: str, site: str, key: str) -> Path:
    """Keeps a site's key, as the default one for this service, and returns its file."""
    path = _write_in_home(f"site-{site}-{_short_name(url)}.key", f"{key}\n")
    remember_server(url, path)
    sign_in_file(url).unlink(missing_ok=True)
    return path


def sign_in_file(url: str) -> Path:
    """While it exists, its key is used in place of the one that was kept for this service."""
    return home() / f"sign-in-{_short_name(url)}.key"


def remember_sign_in(url: str, key: str) -> None:
    path = _write_in_home(sign_in_file(url).name, f"{key}\n")
    remember_server(url, key_file_of(url) or path)


def _write_in_home(name: str, text: str) -> Path:
    with private_file(made_home() / name) as stream:
        stream.write(text.encode())
    return home() / name


def require_writable_home() -> None:
    """Call this before asking for a key that is shown only once."""
    try:
        tempfile.TemporaryFile(dir=made_home()).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {home()}: {error.strerror}. Set NETHASH_HOME to a writable folder."
        ) from None


def last_server() -> str | None:
    servers = sorted(home().glob("server-*"), key=lambda path: path.stat().st_mtime_ns)
    return unquote(servers[-1].name.removeprefix("server-")) if servers else None


def key_file_of(url: str) -> Path | None:
    """Where the key is of the service that this user started or joined at this very address."""
    try:
        name = (home() / _server_name(url)).read_text()
    except OSError:
        return None
    return home() / name if name.endswith(".key") else admin_key_file(name)  # 0.2.0 wrote an id


def local_key(url: str) -> str | None:
    for path in filter(None, [sign_in_file(url), key_file_of(url)]):
        with suppress(OSError):
            return path.read_text().strip()
    return None


def _short_name(url: str) -> str:
    return hashlib.sha256(_server_name(url).encode()).hexdigest()[:8]


def _server_name(url: str) -> str:
    return f"server-{quote(url.replace('//localhost:', '//127.0.0.1:'), safe='')}"
