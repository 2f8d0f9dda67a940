"""Format version 6: readiness has a column to write, and earlier releases are shut out.

Those do not look at the format once they run. On PostgreSQL a trigger now refuses their writes.
Two columns get other names, so that such a replica also fails its readiness check and its audits.
"""

from alembic import op
from sqlalchemy import Column, Text

revision = "6"
down_revision = "5"

# The state is one that every release takes for "the database is unavailable".
_FENCE = """
CREATE OR REPLACE FUNCTION railslice_fence() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF coalesce(current_setting('railslice.format', true), '') = '' THEN
        RAISE 'a newer release of Railslice has upgraded this database: upgrade this replica too'
        USING ERRCODE = 'object_not_in_prerequisite_state',
            HINT = 'To edit by hand, first SET railslice.format = 6.';
    END IF;
    RETURN NULL;
END $$"""
_TABLES = """checkpoints cluster deliveries events feedback idempotency_keys imports measurements
    possible_leaks providers reservations retired_reservations slices spans"""


def upgrade() -> None:
    op.execute("ALTER TABLE cluster RENAME COLUMN awaited_position TO awaited")
    op.execute("ALTER TABLE reservations RENAME COLUMN provider TO provider_id")
    op.add_column("cluster", Column("probe", Text))
    if op.get_bind().dialect.name == "postgresql":
        op.execute(_FENCE)
        for table in _TABLES.split():
            op.execute(
                f"CREATE TRIGGER railslice_fence BEFORE INSERT OR UPDATE OR DELETE ON {table}"
                " EXECUTE FUNCTION railslice_fence()"
            )
