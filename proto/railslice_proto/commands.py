"""The `main()` that every command line shares: expected failures end in one line, not a trace."""

import sys
from collections.abc import Callable
from typing import NoReturn

import typer

from railslice_proto.errors import InputError, RailsliceError

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2


def printable(text: str) -> str:
    """Spell out control characters, so that `text` cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def default_exit_code(error: RailsliceError) -> int:
    return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED


def run(app: typer.Typer, exit_code: Callable[[RailsliceError], int] = default_exit_code) -> None:
    """Run `app`. A `RailsliceError` or an `OSError` becomes a line on stderr and an exit code."""
    # Typer's own tracebacks can show local variables, and tokens are among them.
    app.pretty_exceptions_enable = False
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except RailsliceError as error:
        _fail(str(error), exit_code(error))
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(f"{error.filename}: {cause}" if error.filename else cause, EXIT_FAILED)


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {printable(message)}", file=sys.stderr)
    raise SystemExit(code)
