"""Bringing a database to this release's format, or refusing it untouched."""

import time
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, inspect, text

from railslice import logs
from railslice.store.tables import metadata
from railslice_proto.errors import InputError

FORMAT = "6"
VERSION_TABLE = "railslice_version"
# Without this in its transaction, PostgreSQL refuses a write: see the migration to format 6.
DECLARE_FORMAT = f"set_config('railslice.format', '{FORMAT}', true)"
_MIGRATION_LOCK = 0x7261696C_01
# SQLSTATE lock_not_available and deadlock_detected.
_LOCK_REFUSED = "55P03", "40P01"


def migrate(connection: Connection) -> None:
    """Upgrade inside the caller's transaction, so that a failure leaves the old format whole."""
    if connection.dialect.name == "postgresql":
        connection.execute(
            text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK}), {DECLARE_FORMAT}")
        )
    config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    scripts = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    current = context.get_current_revision()
    if current is None:
        taken = sorted(set(inspect(connection).get_table_names()) & set(metadata.tables))
        if taken:
            raise InputError(f"it is not a Railslice database, yet has a table {taken[0]!r}")
    elif current not in known:
        raise InputError(
            f"it has format version {current}, from a newer release; this release reads up to "
            f"version {FORMAT}. It was left untouched"
        )
    if current != FORMAT:
        if current and connection.dialect.name == "postgresql":
            _lock_tables(connection)
        command.upgrade(config, "head")


def _lock_tables(connection: Connection) -> None:
    """Take all at once, so that no write of a running replica straddles the upgrade.

    Such a replica takes them in any order, so let go of all before a wait can be a deadlock.
    """
    present = set(inspect(connection).get_table_names()) & set(metadata.tables)
    # Most writes begin with these two, so later ones queue up before they hold anything.
    tables = ", ".join([VERSION_TABLE, "slices", *sorted(present - {"slices"})])
    # This holds up no replica, and waits long enough for PostgreSQL to cancel an autovacuum.
    connection.execute(text(f"LOCK TABLE {tables} IN SHARE UPDATE EXCLUSIVE MODE"))
    while True:
        try:
            with connection.begin_nested():
                connection.execute(text("SET LOCAL lock_timeout = '300ms'"))
                connection.execute(text(f"LOCK TABLE {tables}"))
                connection.execute(text("SET LOCAL lock_timeout = DEFAULT"))
            return
        except exc.OperationalError as error:
            if getattr(error.orig, "sqlstate", None) not in _LOCK_REFUSED:
                raise
            logs.info("the upgrade waits for other sessions to let go of the tables")
            time.sleep(1)
