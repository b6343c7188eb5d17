"""Each profile's mean weight within systems, by which shuffled regions are noticed."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_NEXT = sa.text(
    "SELECT collection_id, id, hash FROM entries WHERE (collection_id, id) > (:collection_id, :id) "
    "AND blocks IS NOT NULL ORDER BY collection_id, id LIMIT 5000"
)
_FILL = sa.text(
    "UPDATE entries SET contrast = :contrast WHERE collection_id = :collection_id AND id = :id"
)


def _contrast(hash: str) -> float | None:
    if not (profile := json.loads(hash).get("profile")):  # a 0.1.0 server replaced it
        return None
    sizes, place, pairs, total = profile["sizes"], 0, 0, 0.0
    for row, size in enumerate(sizes):
        if (block := profile["blocks"][place]) is not None:
            pairs += size * (size - 1) // 2
            total += size * (size - 1) // 2 * block
        place += len(sizes) - row
    return total / pairs if pairs else None


def upgrade() -> None:
    op.add_column("entries", sa.Column("contrast", sa.Double))
    connection, last = op.get_bind(), {"collection_id": 0, "id": 0}
    while rows := connection.execute(_NEXT, last).all():
        filled = [
            {"collection_id": collection_id, "id": id, "contrast": _contrast(hash)}
            for collection_id, id, hash in rows
        ]
        connection.execute(_FILL, filled)
        last = {"collection_id": rows[-1].collection_id, "id": rows[-1].id}
