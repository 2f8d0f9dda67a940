"""The `main()` that every command line shares: expected failures end in one line, not a trace."""

import os
import sys
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from railslice_proto.errors import InputError, RailsliceError
from railslice_proto.text import printable

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class CommandError(RailsliceError):
    """A failure with an exit code of its own."""

    def __init__(self, message: str, exit_code: int) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            # Typer leaves this prefix of pydantic's on a wrong choice.
            error.message = error.message.removeprefix("Value error, ")
            raise


def run(app: typer.Typer) -> None:
    """Run `app`. A `RailsliceError` or an `OSError` becomes a line on stderr and an exit code."""
    # Our arrays are tiny, so more threads would only spin. NumPy and torch read these as they
    # load, which is why a command imports them inside its body. Child processes inherit them.
    for variable in _THREAD_LIMITS:
        os.environ.setdefault(variable, "1")
    # Typer's own tracebacks can show local variables, and tokens are among them.
    app.pretty_exceptions_enable = False
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except CommandError as error:
        _fail(str(error), error.exit_code)
    except RailsliceError as error:
        _fail(str(error), EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(f"{error.filename}: {cause}" if error.filename else cause, EXIT_FAILED)


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {printable(message)}", file=sys.stderr)
    raise SystemExit(code)
