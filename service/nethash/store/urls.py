"""A database's URL, as people write it."""

import re
from pathlib import Path

import sqlalchemy as sa

from nethash.errors import InputError

# Notice a database that has vanished without closing its connections.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "client_encoding": "utf8",
}
_OPTIONS = re.compile(r"\?[a-z_]+=.*")
_WITH_PASSWORD = re.compile(r"(postgres[^:]*://[^:/]*:)(.*)(@[^@]*)")


def database_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(_with_whole_password(text) if "://" in text else f"sqlite:///{text}")
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query=_POSTGRES_DEFAULTS | dict(url.query))
    if url.drivername != "sqlite" or not url.database or url.database == ":memory:":
        raise InputError(
            "The database URL cannot be used. Give sqlite:///FILE, or "
            "postgresql://USER:PASSWORD@HOST/NAME."
        )
    return url.set(database=_with_home(url.database))


def _with_whole_password(text: str) -> str:
    """It ends at the last @. Otherwise the rest of it would be shown as the host."""
    address = _OPTIONS.sub("", text)
    if not (parts := _WITH_PASSWORD.fullmatch(address)):
        return text
    start, password, rest = parts.groups()
    if "/" in password and "/" not in rest:  # that @ is in the database's name
        return text
    return start + password.replace("@", "%40") + rest + text[len(address) :]


def _with_home(path: str) -> str:
    """Release 0.1.0 made a folder named ~, and a database that is there stays in use."""
    if not path.startswith("~") or Path(path).exists():
        return path
    try:
        return str(Path(path).expanduser())
    except RuntimeError:  # no such user
        return path
