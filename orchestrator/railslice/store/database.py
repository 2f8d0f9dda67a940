"""Connections, and the threads on which transactions run.

Each transaction is a plain function that runs whole in one thread hop. All writes of a process
share one thread and one connection; reads have a few of their own.
"""

import asyncio
import os
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from threading import Timer
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, exc

from railslice.store.errors import ConflictError, StoreUnavailableError
from railslice.store.location import NEEDS_EXTRA, name_of, parse_location
from railslice.store.schema import DECLARE_FORMAT, FORMAT, VERSION_TABLE, migrate
from railslice.store.watchdog import WHICH_SERVER, Watchdog, sever
from railslice_proto.errors import InputError

_Result = TypeVar("_Result")

_READERS = 3
_LOCK_WAIT_S = 2
# A longer log means that a page which changes often is copied into the file less often.
_PRAGMAS = "synchronous = FULL", "fullfsync = ON", "foreign_keys = ON", "wal_autocheckpoint = 4000"
# A replica that freezes inside a transaction must not hold the others up for long. They are set
# for each transaction, as a pooler may give each another session. The operator's own values stay.
_TIME_OUTS = ", ".join(
    f"set_config('{name}', coalesce(nullif(current_setting('{name}'), '0'), '{value}'), true)"
    for name, value in (
        ("lock_timeout", "6s"),
        ("statement_timeout", "30s"),
        ("idle_in_transaction_session_timeout", "5s"),
    )
)
_BEGIN_SHARED = (
    f"SELECT version_num, current_setting('transaction_read_only'), {WHICH_SERVER},"
    f" {DECLARE_FORMAT}, {_TIME_OUTS} FROM {VERSION_TABLE}"
)


class _ReadOnlyError(StoreUnavailableError):
    """The server has stopped being the primary. Nothing was written."""


class Database:
    # How many writes have failed because the database could not be used.
    failures = 0
    # Set for good once another replica has upgraded the database.
    _outdated: str | None = None

    def __init__(self, location: str) -> None:
        """Open and migrate. A SQLite file is locked against a second process."""
        url = parse_location(location)
        self.shared = url.get_backend_name() == "postgresql"
        name = name_of(url) if self.shared else location
        with ExitStack() as opened:
            try:
                self._engine = (
                    _postgres(url, pool_size=_READERS + 1) if self.shared else _sqlite(url, opened)
                )
                opened.callback(self._engine.dispose)
                self._watchdog = None
                if self.shared:
                    self._watchdog = Watchdog(self._engine, _postgres(url, poolclass=NullPool))
                self._write_connection = opened.enter_context(self._engine.connect())
                # A migration takes as long as it takes, and other replicas wait for it.
                self._begin: Callable[[Connection], object] = _no_step if self.shared else _lock
                self.write_now(migrate)
                if self.shared:
                    self._begin = self._check_server
                else:
                    with self._write_connection.begin():
                        self._write_connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            except (InputError, StoreUnavailableError, OSError, exc.DBAPIError) as error:
                raise InputError(f"cannot open the database {name}: {_cause(error)}") from None
            self._writer = opened.enter_context(ThreadPoolExecutor(1, "db-write"))
            self._readers = opened.enter_context(ThreadPoolExecutor(_READERS, "db-read"))
            self._opened = opened.pop_all()

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.close()
        self._opened.close()

    async def read(self, query: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run `query(connection, *arguments)`."""
        return await self._run(self._readers, partial(self._read_now, query, *arguments))

    async def read_snapshot(self, query: Callable[..., _Result], *arguments: Any) -> _Result:
        """Like `read`, but all statements see the database as the first one did."""
        begin = "BEGIN ISOLATION LEVEL REPEATABLE READ" if self.shared else "BEGIN"

        def in_snapshot(connection: Connection) -> _Result:
            connection.exec_driver_sql(begin)
            result = query(connection, *arguments)
            # After an error, the pool does this.
            connection.exec_driver_sql("ROLLBACK")
            return result

        return await self.read(in_snapshot)

    async def write(self, change: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run `change(connection, *arguments)` and commit it durably, or not at all."""
        try:
            return await self._run(self._writer, partial(self.write_now, change, *arguments))
        except StoreUnavailableError:
            self.failures += 1
            raise

    def _run(self, threads: ThreadPoolExecutor, work: Callable[[], _Result]) -> Awaitable[_Result]:
        if self._outdated:
            raise StoreUnavailableError(self._outdated)
        begin = partial(asyncio.get_running_loop().run_in_executor, threads, work)
        return self._watchdog.guard(begin) if self._watchdog else begin()

    def _check_server(self, connection: Connection) -> None:
        version, read_only, server, *_ = connection.exec_driver_sql(_BEGIN_SHARED).one()
        if read_only == "on":
            # The host name may lead to the new primary by now.
            connection.invalidate()
            self._engine.dispose()
            raise _ReadOnlyError("the server is read-only")
        if version != FORMAT:
            self._outdated = (
                f"a newer release has upgraded it to format version {version}, and this replica "
                "has stopped serving: upgrade it too"
            )
            raise StoreUnavailableError(self._outdated)
        assert self._watchdog is not None
        self._watchdog.server = server

    def _may_retry(self, error: StoreUnavailableError) -> bool:
        """Only over a new connection, and not if the caller has been told to give up."""
        dropped = error.in_doubt or isinstance(error, _ReadOnlyError)
        return dropped and not (self._watchdog and self._watchdog.frozen)

    def write_now(self, change: Callable[..., _Result], *arguments: Any) -> _Result:
        connection = self._write_connection
        retry = True
        while True:
            try:
                with _translated(), connection.begin():
                    self._begin(connection)
                    result = change(connection, *arguments)
                    retry = False
                return result
            except StoreUnavailableError as error:
                # A connection that was lost before the commit has written nothing.
                if not (retry and self._may_retry(error)):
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
                if not (retry and self._may_retry(error)):
                    raise
                retry = False


def _lock(connection: Connection) -> None:
    connection.exec_driver_sql("BEGIN IMMEDIATE")


def _no_step(_: Connection) -> None:
    pass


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


def _postgres(url: URL, **pool: Any) -> Engine:
    # A pooler may send each transaction to another session, which lacks the prepared statements.
    arguments = {"prepare_threshold": None}
    try:
        engine = create_engine(url, hide_parameters=True, connect_args=arguments, **pool)
    except ImportError:
        raise InputError(NEEDS_EXTRA) from None
    event.listen(engine, "do_connect", _connect_to_primary)
    return engine


def _connect_to_primary(dialect: Any, _: object, given: list[Any], options: dict[str, Any]) -> Any:
    """A read-only server may be a former primary, so not even reads may go to it.

    Each server is asked, because libpq's own choice trusts a pooler's greeting, which may be old.
    """
    from psycopg import OperationalError
    from psycopg.conninfo import conninfo_attempts, timeout_from_conninfo

    attempts, failure = conninfo_attempts(options), None
    if "service" in options or "PGSERVICE" in os.environ:
        # Only libpq knows the hosts that a service file lists.
        attempts.insert(0, {"target_session_attrs": "read-write", **options})
    for attempt in attempts:
        try:
            with ExitStack() as refused:
                connection = refused.enter_context(closing(dialect.connect(*given, **attempt)))
                # A pooler whose server is gone lets us in, and then holds the query for minutes.
                (timer := Timer(timeout_from_conninfo(attempt), sever, [connection])).start()
                try:
                    read_only = connection.execute("SHOW transaction_read_only").fetchone()[0]
                    connection.rollback()
                finally:
                    timer.cancel()
                if read_only == "on":
                    raise OperationalError("the server is read-only")
                refused.pop_all()
                return connection
        except OperationalError as error:
            failure = error
    assert failure is not None
    raise failure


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
        connect_args={"timeout": _LOCK_WAIT_S, "isolation_level": None, "cached_statements": 512},
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine
