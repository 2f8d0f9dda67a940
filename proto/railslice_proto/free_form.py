"""JSON that no model describes. Python reads more than can be stored or sent on unchanged."""

import math
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, JsonValue, ValidationInfo

from railslice_proto import limits
from railslice_proto.text import printable
from railslice_proto.validation import error_at

STORED = "stored"
"""The validation context of what is in the database already, and has to open whatever it holds."""

_SURROGATE = re.compile("[\ud800-\udfff]")


def _check(value: object, path: tuple[str | int, ...]) -> None:
    if len(path) > limits.MAX_NESTING:
        raise error_at(path, f"nests deeper than {limits.MAX_NESTING} levels")
    if isinstance(value, Mapping):
        for name, inner in value.items():
            below = (*path, printable(str(name)))
            _check(name, below)
            _check(inner, below)
    elif isinstance(value, list):
        for position, inner in enumerate(value):
            _check(inner, (*path, position))
    elif isinstance(value, int) and not limits.MIN_INTEGER <= value <= limits.MAX_INTEGER:
        raise error_at(path, "is an integer of more than 64 bits; put it in quotes if it is a code")
    elif isinstance(value, float) and not math.isfinite(value):
        raise error_at(path, "must be a finite number; put it in quotes if it is a code")
    elif isinstance(value, str) and _SURROGATE.search(value):
        raise error_at(path, "is not Unicode text: it has a lone surrogate")


def _writable(value: object, info: ValidationInfo) -> object:
    if info.context != STORED:
        _check(value, ())
    return value


FreeForm = Annotated[dict[str, JsonValue], BeforeValidator(_writable)]
