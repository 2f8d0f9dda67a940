"""Format version 1."""

import secrets

from alembic import op
from sqlalchemy import BigInteger, Column, Double, ForeignKey, Integer, LargeBinary, Text, text
from sqlalchemy.types import TypeEngine

revision = "1"
down_revision = None


def _required(**types: type[TypeEngine]) -> list[Column[object]]:  # type: ignore[type-arg]
    return [Column(name, kind, nullable=False) for name, kind in types.items()]


def upgrade() -> None:
    cluster = op.create_table(
        "cluster",
        Column("installation", Text, primary_key=True),
        *_required(providers_revision=BigInteger, awaited_position=BigInteger, leader_until=Double),
        Column("leader", Text),
    )
    op.execute(
        cluster.insert().values(
            installation=secrets.token_hex(5),
            providers_revision=0,
            awaited_position=0,
            leader_until=0,
        )
    )
    op.create_table(
        "providers",
        Column("id", Text, primary_key=True),
        *_required(spec=Text, stream_version=BigInteger),
        Column("last_event_id", Text),
    )
    op.create_table(
        "slices",
        Column("id", Text, primary_key=True),
        *_required(version=Integer, state=Text, updated_at=Double),
        Column("client", Text),
        Column("folded_name", Text),
        Column("due_at", Double),
        *_required(document=Text),
    )
    op.create_index("slices_by_state", "slices", ["state", "id"])
    for name, columns in (("slices_by_client", ["client", "id"]), ("slices_by_due", ["due_at"])):
        present = text(f"{columns[0]} IS NOT NULL")
        op.create_index(name, "slices", columns, sqlite_where=present, postgresql_where=present)
    op.create_table(
        "reservations",
        Column("id", Text, primary_key=True),
        Column("provider", Text, ForeignKey("providers.id"), nullable=False),
        *_required(slice_id=Text),
        sqlite_with_rowid=False,
    )
    op.create_index("reservations_by_provider", "reservations", ["provider", "id"])
    op.create_table(
        "idempotency_keys",
        Column("key", Text, primary_key=True),
        *_required(fingerprint=Text, created_at=Double),
        Column("result", Text),
    )
    op.create_index("idempotency_keys_by_age", "idempotency_keys", ["created_at"])
    op.create_table(
        "feedback",
        Column("position", BigInteger, primary_key=True, autoincrement=False),
        *_required(stored_at=Double, observations=Text),
    )
    op.create_table("imports", Column("digest", Text, primary_key=True))
    op.create_table(
        "checkpoints",
        Column("preset", Text, primary_key=True),
        *_required(position=BigInteger, planner=LargeBinary),
    )
