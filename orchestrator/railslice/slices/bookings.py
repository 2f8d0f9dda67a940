"""A slice as a CAMARA booking. It lives below the API because callbacks carry it too.

The documents here have passed validation.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from railslice.records import SliceRecord
from railslice_proto import limits

API = "camara"
MAX_DURATION = 2**31 - 1
MAX_RATE = 1024

_NANOSECONDS = {
    "Nanoseconds": 1,
    "Microseconds": 10**3,
    "Milliseconds": 10**6,
    "Seconds": 10**9,
    "Minutes": 60 * 10**9,
    "Hours": 3600 * 10**9,
    "Days": 86_400 * 10**9,
}
_BITS = {"bps": 1, "kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9, "Tbps": 10**12}
_DELAYS = ("downStreamDelayBudget", "upStreamDelayBudget")
_RATES = ("downStreamRatePerDevice", "upStreamRatePerDevice")


def milliseconds(duration: Mapping[str, Any]) -> float:
    nanoseconds: int = duration["value"] * _NANOSECONDS[duration.get("unit", "Milliseconds")]
    return nanoseconds / 10**6


def budget_ms(profile: Mapping[str, Any]) -> float:
    """The tighter direction. The loosest budget that Railslice has meets any looser one."""
    return min([limits.MAX_DELAY_MS, *(milliseconds(each) for each in _given(profile, _DELAYS))])


def throughput_mbps(profile: Mapping[str, Any]) -> float | None:
    """The larger direction, for all devices at once."""
    rates: list[int] = [each["value"] * _BITS[each["unit"]] for each in _given(profile, _RATES)]
    return max(rates, default=0) * _devices(profile) / 10**6 or None


def as_duration(delay_ms: float) -> dict[str, Any]:
    """Exact if the format allows, else rounded up, so that it promises no more than is held."""
    nanoseconds = math.ceil(Decimal(repr(delay_ms)) * 10**6)
    if nanoseconds % 10**6 == 0:
        unit = "Milliseconds"
    elif nanoseconds % 10**3 == 0 or nanoseconds > MAX_DURATION:
        unit = "Microseconds"
    else:
        unit = "Nanoseconds"
    return {"value": -(-nanoseconds // _NANOSECONDS[unit]), "unit": unit}


def as_rate(total_mbps: float, devices: int) -> dict[str, Any]:
    """One device's part in the finest unit that fits, rounded down for the same reason."""
    bits = int(Decimal(repr(total_mbps)) * 10**6 / devices)
    unit = next(unit for unit, size in _BITS.items() if bits // size <= MAX_RATE)
    return {"value": bits // _BITS[unit], "unit": unit}


def describe(record: SliceRecord) -> dict[str, Any]:
    """The booking as it was sent, except for what the native API has changed since."""
    assert record.origin is not None
    booking = record.origin.document
    return {
        **booking,
        "serviceTime": _service_time(booking["serviceTime"], record),
        "sliceQosProfile": _profile(booking["sliceQosProfile"], record),
        "status": record.state.value,
        "notEnforced": list(record.not_enforced),
        **({"site": record.sla.site} if record.sla.site else {}),
    }


def _given(profile: Mapping[str, Any], names: tuple[str, ...]) -> Iterator[Mapping[str, Any]]:
    return (profile[name] for name in names if name in profile)


def _devices(profile: Mapping[str, Any]) -> int:
    return int(profile.get("maxNumOfDevices", 1))


def _profile(booked: Mapping[str, Any], record: SliceRecord) -> dict[str, Any]:
    profile, sla = dict(booked), record.sla
    if sla.delay_ms != budget_ms(booked):
        profile |= dict.fromkeys(_DELAYS, as_duration(sla.delay_ms))
    if sla.throughput_mbps != throughput_mbps(booked):
        profile = {name: value for name, value in profile.items() if name not in _RATES}
        if sla.throughput_mbps:
            profile |= dict.fromkeys(_RATES, as_rate(sla.throughput_mbps, _devices(booked)))
    return profile


def _service_time(booked: Mapping[str, Any], record: SliceRecord) -> dict[str, Any]:
    period = dict(booked)
    times = {"startDate": record.start_time or record.created_at, "endDate": record.end_time}
    for name, time in times.items():
        if time is None:
            period.pop(name, None)
        elif name not in period or datetime.fromisoformat(period[name].upper()) != time:
            period[name] = time.isoformat().replace("+00:00", "Z")
    return period
