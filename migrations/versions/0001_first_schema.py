"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _required(name: str, kind: Any, *rest: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *rest, nullable=False, **options)


def _collection() -> sa.Column[Any]:
    return _required("collection_id", sa.Integer, sa.ForeignKey("collections.id"), primary_key=True)


def _site(**options: Any) -> sa.Column[Any]:
    return _required("site_id", sa.Integer, sa.ForeignKey("sites.id"), **options)


def upgrade() -> None:
    op.create_table(
        "service",
        _required("id", sa.Text, primary_key=True),
        _required("next_id_block", sa.BigInteger),
    )
    op.create_table(
        "sites",
        _required("id", sa.Integer, primary_key=True),
        _required("name", sa.Text, unique=True),
        _required("contact", sa.Text),
        _required("created", sa.BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "keys",
        _required("id", _Serial, primary_key=True),
        _site(),
        _required("digest", sa.Text, unique=True),
        _required("role", sa.Text),
        sa.Column("label", sa.Text),
        _required("created", sa.BigInteger),
        sa.Column("expires", sa.BigInteger),
        sa.Column("revoked", sa.BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "collections",
        _required("id", sa.Integer, primary_key=True),
        _required("name", sa.Text, unique=True),
        sa.Column("description", sa.Text),
        _required("hash_options", sa.Text),
        _required("accept_networks", sa.Boolean),
        _required("minimum_cell_size", sa.Integer),
        _required("created", sa.BigInteger),
        _required("revision", sa.BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "members",
        _collection(),
        _site(primary_key=True),
        _required("disclosure", sa.Text),
        _required("last_entry_id", sa.BigInteger),
    )
    op.create_table(
        "entries",
        _collection(),
        _required("id", sa.BigInteger, primary_key=True),
        _site(),
        _required("revision", sa.BigInteger),
        _required("created", sa.BigInteger),
        _required("updated", sa.BigInteger),
        _required("name", sa.Text),
        _required("metadata", sa.Text),
        _required("numbers", sa.LargeBinary),
        _required("hash", sa.Text),
        sa.UniqueConstraint("collection_id", "site_id", "name", name="entries_by_name"),
    )
    op.create_index("entries_by_revision", "entries", ["collection_id", "revision"])
    op.create_table(
        "tombstones",
        _collection(),
        _required("revision", sa.BigInteger, primary_key=True),
        _required("entry_id", sa.BigInteger, primary_key=True),
    )
    op.create_table(
        "audit",
        _required("id", _Serial, primary_key=True),
        _required("time", sa.BigInteger),
        sa.Column("site", sa.Text),
        sa.Column("key_id", sa.BigInteger),
        sa.Column("request_id", sa.Text),
        _required("action", sa.Text),
        sa.Column("collection", sa.Text),
        _required("details", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "audit_readers",
        _required("site_id", sa.Integer, primary_key=True),
        _required("event_id", _Serial, sa.ForeignKey("audit.id"), primary_key=True),
    )
    _make_append_only("audit", "audit_readers")


def _make_append_only(*tables: str) -> None:
    refusal = "'the audit log is append-only'"
    if op.get_bind().dialect.name == "sqlite":
        for table in tables:
            for change in ("UPDATE", "DELETE"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
                )
        return
    op.execute(
        "CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION {refusal}; END $$"
    )
    for table in tables:
        op.execute(
            f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change()"
        )
