"""Reaching the service from a command, and what its failures mean for the exit code."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from railslice.cli import output
from railslice_proto.commands import EXIT_BAD_INPUT, EXIT_FAILED, CommandError

if TYPE_CHECKING:
    from railslice.client import Client, ServiceError

EXIT_NO_PLAN = 3
EXIT_NOT_FOUND = 4
EXIT_CONFLICT = 5
EXIT_DENIED = 6
EXIT_UNAVAILABLE = 7

_NOT_ADMITTED = ("refused", "unreachable", "infeasible", "no-providers")
_BY_STATUS = {
    **dict.fromkeys((400, 413, 422), EXIT_BAD_INPUT),
    **dict.fromkeys((401, 403), EXIT_DENIED),
    **dict.fromkeys((429, 503), EXIT_UNAVAILABLE),
    404: EXIT_NOT_FOUND,
    409: EXIT_CONFLICT,
}


@contextmanager
def connect(
    url: str, token: str | None, ca_file: Path | None, json: bool, not_found: str = ""
) -> Iterator["Client"]:
    """With `json`, the service's problem document goes to stdout. `not_found` is advice."""
    from railslice.client import Client, ServiceError, ServiceUnreachableError

    address = url.strip() if "://" in url else f"http://{url.strip()}"
    try:
        with Client(address, token=token and token.strip(), ca_file=ca_file) as client:
            yield client
    except ServiceUnreachableError as error:
        hint = "Is `railslice serve` running there? --url or RAILSLICE_URL sets the address"
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            hint = "--ca-file or RAILSLICE_CA_FILE names certificates to trust"
        raise CommandError(f"{str(error).rstrip('.')}. {hint}", EXIT_UNAVAILABLE) from None
    except ServiceError as error:
        if json:
            output.print_json(error.problem.model_dump(mode="json", exclude_none=True))
        raise _explained(error, not_found) from None


def _explained(error: "ServiceError", not_found: str) -> CommandError:
    problem, message = error.problem, str(error)
    if problem.status == 401:
        message += ". Give a valid token with --token or RAILSLICE_TOKEN"
    if error.kind == "no-providers" and not problem.domain:
        message += ". See `railslice providers list` and `railslice providers add`"
    if problem.status == 404 and not_found:
        message += f". {not_found}"
    if problem.slice_id and problem.slice_id not in message:
        message += f". See `railslice slices show {problem.slice_id}`"
    if error.kind in _NOT_ADMITTED:
        return CommandError(message, EXIT_NO_PLAN)
    return CommandError(message, _BY_STATUS.get(problem.status, EXIT_FAILED))
