"""What is wrong with a database as its administrator handed it over."""

import re
import secrets
import time
import warnings
from pathlib import Path

import sqlalchemy as sa

from nethash.errors import InputError
from nethash.store.database import Database
from nethash.store.faults import NoWritesError
from nethash.store.schema_check import require_own_schema
from nethash.store.tables import installation

_NETWORK_FILE_SYSTEMS = re.compile(
    r"nfs4?|cifs|smb\w*|afs|ceph|lustre|gpfs|beegfs|9p|fuse\.(sshfs|glusterfs|s3fs|rclone)"
)
_MOUNTS = Path("/proc/self/mounts")
_BELIEVED_SECONDS = 2
_PROBE_BYTES = 1000  # as hex, more than fits in what is left of a page


def check_setup(database: Database, *, is_new: bool) -> None:
    if database.is_sqlite:
        if kind := _network_file_system(Path(database.url.database or "").resolve()):
            message = (
                f"{database} is on a network file system ({kind}), where SQLite's locks can fail "
                "and corrupt it. Move it to a local disk, or use PostgreSQL."
            )
            warnings.warn(message, stacklevel=1)
        return
    with database.read() as connection:
        encoding = connection.scalar(sa.text("SHOW server_encoding"))
    if encoding in ("UTF8", "SQL_ASCII"):  # the second stores any bytes as they are
        return
    fault = f"{database} has the encoding {encoding}, which cannot hold every name."
    if is_new:
        raise InputError(f"{fault} Create it with ENCODING 'UTF8' TEMPLATE template0.")
    warnings.warn(f"{fault} Back it up, and restore into a UTF8 database.", stacklevel=1)


def check_usable(database: Database) -> None:
    """Raises unless it can be read and written. It writes only if nothing else has of late."""
    with database.read() as connection:
        require_own_schema(connection)
    recently = time.monotonic() - _BELIEVED_SECONDS
    if database.refused_at > recently:
        raise NoWritesError("a write was refused just now")
    if database.written_at > recently:
        return
    probe = secrets.token_hex(_PROBE_BYTES)
    with database.write() as connection:  # nobody else ever sees the row
        connection.execute(installation.insert().values(id=probe, next_id_block=0))
        connection.execute(installation.delete().where(installation.c.id == probe))


def _network_file_system(path: Path) -> str | None:
    if path.drive.startswith("\\\\"):
        return "a Windows share"
    try:
        mounts = [line.split()[1:3] for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return None
    kinds = {Path(place.replace(r"\040", " ")): kind for place, kind in mounts}
    kind = next((kinds[folder] for folder in (path, *path.parents) if folder in kinds), "")
    return kind if _NETWORK_FILE_SYSTEMS.fullmatch(kind) else None
