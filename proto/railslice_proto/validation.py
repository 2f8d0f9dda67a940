"""Turning pydantic's errors into messages that name the field and never echo the input."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from railslice_proto.problems import FieldError
from railslice_proto.text import without_patterns

_MOST_ERRORS = 20
_LONGEST_FIELD = 200
_MESSAGES = {"extra_forbidden": "unknown field", "missing": "is required"}


def field_errors(errors: Iterable[Mapping[str, Any]]) -> list[FieldError]:
    described = []
    for error, _ in zip(errors, range(_MOST_ERRORS), strict=False):
        path = list(error["loc"])
        if len(path) > 1 and path[0] in ("body", "query", "path", "header"):
            del path[0]
        field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
        message = _MESSAGES.get(error["type"]) or error["msg"].removeprefix("Value error, ")
        described.append(
            FieldError(
                field=_encodable(field[1:][:_LONGEST_FIELD]),
                message=_encodable(without_patterns(message)),
            )
        )
    return described


def error_at(path: tuple[str | int, ...], cause: str) -> ValidationError:
    """For a validator to raise about a field below its own."""
    return ValidationError.from_exception_data(
        "value",
        [{"type": "value_error", "loc": path, "input": ..., "ctx": {"error": ValueError(cause)}}],
        hide_input=True,
    )


def summary(errors: Iterable[FieldError]) -> str:
    return "; ".join(f"{error.field}: {error.message}" for error in errors)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
