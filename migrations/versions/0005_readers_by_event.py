"""Finds an audit event's readers, so that old events can be archived."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_index("audit_readers_by_event", "audit_readers", ["event_id"])
