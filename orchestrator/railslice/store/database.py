"""Connections, and the threads on which transactions run.

Each transaction is a plain function that runs whole in one thread hop. All writes of a process
share one thread and one connection; reads have a few of their own.
"""

import asyncio
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from sqlalchemy import URL, Engine, create_engine, event, exc, make_url

from railslice.store.errors import ConflictError, StoreUnavailableError
from railslice.store.schema import migrate
from railslice_proto.errors import InputError

_Result = TypeVar("_Result")

_READERS = 3
_LOCK_WAIT_S = 2
_POSTGRES_OPTIONS = {
    "connect_timeout": "3",
    "tcp_user_timeout": "10000",
    # A replica that freezes inside a transaction must not hold the others up for long.
    "options": "-c lock_timeout=6s -c statement_timeout=30s "
    "-c idle_in_transaction_session_timeout=5s",
}


def parse_location(location: str) -> URL:
    """Read `--db`: a path, a sqlite:/// URL or a postgresql:// URL."""
    try:
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL cannot be parsed") from None
    backend = url.get_backend_name()
    if backend in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg", query={**_POSTGRES_OPTIONS, **url.query})
    if backend != "sqlite":
        raise InputError(f"{backend} is not supported: give a file path or a postgresql:// URL")
    if url.database in (None, "", ":memory:"):
        raise InputError("the database must be a file: slices have to outlive the process")
    return URL.create("sqlite", database=str(Path(str(url.database)).expanduser().resolve()))


class Database:
    def __init__(self, location: str) -> None:
        """Open and migrate. A SQLite file is locked against a second process."""
        url = parse_location(location)
        self.shared = url.get_backend_name() == "postgresql"
        name = f"{url.host or 'localhost'}/{url.database}" if self.shared else location
        with ExitStack() as opened:
            try:
                self._engine = _postgres(url) if self.shared else _sqlite(url, opened)
                opened.callback(self._engine.dispose)
                self._write_connection = opened.enter_context(self._engine.connect())
                self.write_now(migrate)
                if not self.shared:
                    with self._write_connection.begin():
                        self._write_connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            except (InputError, StoreUnavailableError, OSError, exc.DBAPIError) as error:
                raise InputError(f"cannot open the database {name}: {_cause(error)}") from None
            self._writer = opened.enter_context(ThreadPoolExecutor(1, "db-write"))
            self._readers = opened.enter_context(ThreadPoolExecutor(_READERS, "db-read"))
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    async def read(self, query: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run `query(connection, *arguments)`."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._readers, self._read_now, query, *arguments)

    async def write(self, change: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run `change(connection, *arguments)` and commit it durably, or not at all."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._writer, self.write_now, change, *arguments)

    def write_now(self, change: Callable[..., _Result], *arguments: Any) -> _Result:
        connection = self._write_connection
        retry = True
        while True:
            try:
                with _translated(), connection.begin():
                    if not self.shared:
                        connection.exec_driver_sql("BEGIN IMMEDIATE")
                    result = change(connection, *arguments)
                    retry = False
                return result
            except StoreUnavailableError as error:
                # A connection that was lost before the commit has written nothing.
                if not (error.in_doubt and retry):
                    raise
                retry = False

    def _read_now(self, query: Callable[..., _Result], *arguments: Any) -> _Result:
        retry = True
        while True:
            try:
                with _translated(), self._engine.connect() as connection:
                    if self.shared:
                        connection.execution_options(isolation_level="AUTOCOMMIT")
                    return query(connection, *arguments)
            except StoreUnavailableError as error:
                if not (error.in_doubt and retry):
                    raise
                retry = False


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except exc.IntegrityError as error:
        raise ConflictError(_cause(error)) from None
    except exc.DBAPIError as error:
        if isinstance(error, exc.ProgrammingError | exc.DataError):
            raise
        raise StoreUnavailableError(_cause(error), in_doubt=error.connection_invalidated) from None


def _cause(error: BaseException) -> str:
    return str(getattr(error, "orig", error)).partition("\n")[0]


def _postgres(url: URL) -> Engine:
    try:
        return create_engine(url, pool_size=_READERS + 1, hide_parameters=True)
    except ImportError:
        raise InputError("PostgreSQL needs the extra: pip install '.[postgres]'") from None


def _sqlite(url: URL, opened: ExitStack) -> Engine:
    path = Path(str(url.database))
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        raise InputError("it is a folder")
    try:
        opened.enter_context(FileLock(f"{path}.lock", timeout=_LOCK_WAIT_S, thread_local=False))
    except Timeout:
        raise InputError("another process is serving it; replicas need PostgreSQL") from None
    if not path.exists():
        # It holds the providers' tokens.
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    engine = create_engine(
        url,
        pool_size=_READERS + 1,
        hide_parameters=True,
        connect_args={"timeout": _LOCK_WAIT_S, "isolation_level": None},
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for pragma in ("synchronous = FULL", "fullfsync = ON", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine
