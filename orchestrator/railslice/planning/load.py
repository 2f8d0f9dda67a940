"""What we hold at a provider."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from railslice.planning.risk.base import Floats
from railslice_proto.errors import InputError

SLICES, MBPS = MEASURES = 0, 1
"""The two ways to count load. An array of loads has a column for each, as `Load` has a field."""

Capacity = tuple[float, float]
"""The most slices and the most Mbit/s. Either may be infinite."""

# Sums that are added to and taken from keep a residue of rounding.
_RESIDUE = 1e-3


class Load(NamedTuple):
    """The number of our reservations at one provider, and the sum of their throughputs."""

    slices: int = 0
    throughput_mbps: float = 0.0

    def is_below(self, other: "Load") -> bool:
        """Say whether this is less by either measure."""
        return self.slices < other.slices or self.throughput_mbps < other.throughput_mbps - _RESIDUE


def capacity(declared: Mapping[str, Any]) -> Capacity:
    """Return the limits that a provider or a site declares, infinite where there is none."""
    return declared.get("capacity_slices") or np.inf, declared.get("capacity_mbps") or np.inf


def spare(limits: Capacity, load: Load, throughput_mbps: float) -> tuple[float, float]:
    """Return what one more slice would leave of the limits, with a little added for rounding."""
    slices, mbps = limits
    return slices - load.slices - 1, mbps + _RESIDUE - load.throughput_mbps - throughput_mbps


def as_array(loads: Sequence[Load]) -> Floats:
    """Return checked loads, shaped (loads, measures)."""
    try:
        array = np.array(list(zip(*loads, strict=True)), dtype=np.float64).T
        array = array.reshape(len(loads), len(MEASURES))
    except (TypeError, ValueError):
        raise InputError("a load must be a Load(slices, throughput_mbps)") from None
    if not (valid := (array > -_RESIDUE) & (array < np.inf)).all():
        raise InputError(f"a load must be from 0 up, not {array[~valid][0]:g}")
    return np.maximum(array, 0)


def size(throughput_mbps: Floats | float) -> Floats:
    """Return the load that asks add, shaped (..., measures)."""
    sizes = np.ones((*np.shape(throughput_mbps), len(MEASURES)))
    sizes[..., MBPS] = throughput_mbps
    return sizes
