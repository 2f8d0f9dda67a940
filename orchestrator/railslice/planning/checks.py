"""Argument checks, with messages that name the argument."""

import inspect
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from railslice.planning.risk.base import Floats
from railslice_proto import limits
from railslice_proto.errors import InputError


def number(name: str, value: object, low: float, high: float, *, above: bool = False) -> float:
    """Return `value` as a float in the range; with `above`, `low` itself is left out."""
    if (
        isinstance(value, (float, int, np.floating, np.integer))
        and not isinstance(value, bool)
        and (low < value if above else low <= value)
        and value <= high
    ):
        return float(value)
    span = f"above {low:g} and at most {high:g}" if above else f"from {low:g} to {high:g}"
    raise InputError(f"{name} must be a number {span}, not {reprlib.repr(value)}")


def count(name: str, value: object, high: int) -> int:
    """Return `value` as a whole number from 1 to `high`."""
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool) and 1 <= value <= high:
        return int(value)
    raise InputError(f"{name} must be a whole number from 1 to {high}, not {reprlib.repr(value)}")


def capacity(where: str, given: object) -> dict[str, Any]:
    """Return the capacities that a mapping declares, and leave its other entries out."""
    if not isinstance(given, Mapping):
        raise InputError(f"{where}expected a mapping, not {reprlib.repr(given)}")
    found: dict[str, Any] = {}
    if (mbps := given.get(name := "capacity_mbps")) is not None:
        found[name] = number(where + name, mbps, 0, limits.MAX_CAPACITY_MBPS, above=True)
    if (slices := given.get(name := "capacity_slices")) is not None:
        found[name] = count(where + name, slices, limits.MAX_CAPACITY_SLICES)
    return found


def numbers(name: str, values: ArrayLike, high: float) -> Floats:
    """Return a copy of `values` as a vector of floats from 0 to `high`."""
    array = vector(name, values, "iuf", "numbers").astype(np.float64)
    valid = (array >= 0) & (array <= high)
    if not valid.all():
        raise InputError(f"{name} must be from 0 to {high:g}, not {array[~valid][0]:g}")
    return array


def vector(name: str, values: ArrayLike, kinds: str, what: str) -> np.ndarray:
    """Return `values` as a one-dimensional array of one of NumPy's dtype `kinds`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat sequence of {what}") from None
    if array.ndim != 1 or (array.size and array.dtype.kind not in kinds):
        raise InputError(f"{name} must hold only {what}, not {reprlib.repr(values)}")
    return array


def names(name: str, values: object) -> tuple[str, ...]:
    """Return `values` as distinct, non-empty strings. A lone string is refused, not spelt out."""
    if isinstance(values, tuple) and not values:
        return ()
    if isinstance(values, (str, bytes)) or not isinstance(values, (tuple, Iterable)):
        raise InputError(f"{name} must be a list of names, not {reprlib.repr(values)}")
    seen: dict[str, None] = {}
    for value in values:
        if not isinstance(value, str) or not value:
            raise InputError(f"{name} must be non-empty text, not {reprlib.repr(value)}")
        if value in seen:
            raise InputError(f"{name} repeats {value!r}")
        seen[str(value)] = None
    return tuple(seen)


def instance(name: str, given: object, kind: type, **arguments: object) -> Any:
    """Return `given` if it is a `kind`, or an instance of it if it is a subclass."""
    if isinstance(given, kind):
        return given
    if not (isinstance(given, type) and issubclass(given, kind)):
        raise InputError(f"{name} must be a {kind.__name__} or a subclass of it, not {given!r}")
    if inspect.isabstract(given):
        missing = ", ".join(sorted(vars(given)["__abstractmethods__"]))
        raise InputError(f"{name}: {given.__name__} must define {missing}")
    try:
        inspect.signature(given).bind(**arguments)
    except TypeError:
        call = f"{given.__name__}({', '.join(f'{each}=...' for each in arguments)})"
        raise InputError(f"{name} must be a class that can be made as {call}") from None
    return given(**arguments)
