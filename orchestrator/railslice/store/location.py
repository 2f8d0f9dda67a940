"""Reading `--db`. No message here repeats it, because it may hold a password."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from sqlalchemy import URL, exc, make_url

from railslice_proto.errors import InputError

NEEDS_EXTRA = "PostgreSQL needs the extra: pip install '.[postgres]'"

_DRIVER = "postgresql+psycopg"
_DEFAULTS = {"connect_timeout": "3", "tcp_user_timeout": "10000"}
# libpq's other form, such as "host=db dbname=railslice".
_KEYWORDS = re.compile(r"(^|\s)(host|hostaddr|port|dbname|user|password|service|sslmode)\s*=")
_SCHEME = re.compile(r"^postgres(ql)?(\+\w+)?:", re.IGNORECASE)


def parse_location(location: str) -> URL:
    """Take a path, a sqlite:/// URL, a postgresql:// URL or libpq's keywords."""
    if _SCHEME.match(location):
        return _postgres(_from_url(_SCHEME.sub("postgresql:", location)))
    if "://" not in location.partition("=")[0] and _KEYWORDS.search(location):
        if _is_file(location):
            raise InputError(
                "--db names a PostgreSQL server, but a SQLite file has that very name: "
                "rename the file, and give its new name to go on using it"
            )
        return _postgres(_from_libpq(location))
    try:
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL cannot be parsed") from None
    if (backend := url.get_backend_name()) != "sqlite":
        raise InputError(f"{backend} is not supported: give a file path or a postgresql:// URL")
    if url.database in (None, "", ":memory:"):
        raise InputError("the database must be a file: slices have to outlive the process")
    return URL.create("sqlite", database=str(Path(str(url.database)).expanduser().resolve()))


def name_of(url: URL) -> str:
    """For messages: where a PostgreSQL database is, without the credentials."""
    host = url.host or url.query.get("host") or "localhost"
    return f"{host}/{url.database or url.query.get('dbname', '')}"


def _is_file(location: str) -> bool:
    try:
        return Path(location).is_file()
    except OSError:
        return False


def _from_url(location: str) -> URL:
    try:
        if "," in urlsplit(location).netloc.rpartition("@")[2]:
            return _from_libpq(location)
        return make_url(location)
    except InputError:
        raise
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL cannot be parsed") from None


def _from_libpq(location: str) -> URL:
    try:
        from psycopg import ProgrammingError
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise InputError(NEEDS_EXTRA) from None
    try:
        given = {name: str(value) for name, value in conninfo_to_dict(location).items()}
    except ProgrammingError:
        raise InputError("the database's connection string cannot be parsed") from None
    if (hosts := given.get("host", "").count(",") + 1) > 1:
        # libpq lets one port stand for all hosts, but SQLAlchemy does not.
        ports = given.get("port", "").split(",")
        given["port"] = ",".join(ports * hosts if len(ports) == 1 else ports)
    return URL.create(_DRIVER, password=given.pop("password", None), query=given)


def _postgres(url: URL) -> URL:
    return url.set(drivername=_DRIVER, query={**_DEFAULTS, **url.query})
