"""Copying a SQLite database while it is being served."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from railslice.store.location import parse_location
from railslice_proto.errors import InputError

# A number in SQLite's header that is ours to use. It is 1 in a backup.
COPY_MARK = "user_version"


def back_up(location: str, target: Path) -> None:
    """Write a consistent copy to the new file `target`, which only its owner can read."""
    url = parse_location(location)
    if url.get_backend_name() != "sqlite":
        raise InputError("back up PostgreSQL with pg_dump")
    source = Path(str(url.database))
    if not source.is_file():
        raise InputError(f"there is no database at {source}")
    try:
        os.close(os.open(target, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except OSError as error:
        raise InputError(f"cannot create {target}: {error.strerror}") from None
    try:
        with closing(sqlite3.connect(source)) as database, closing(sqlite3.connect(target)) as copy:
            database.backup(copy)
            copy.execute(f"PRAGMA {COPY_MARK} = 1")
    except sqlite3.Error as error:
        target.unlink()
        raise InputError(f"cannot back up {source}: {error}") from None
