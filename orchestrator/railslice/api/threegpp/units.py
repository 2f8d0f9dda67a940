"""Conversions in decimal arithmetic, so that 1.001 ms is 1,001 microseconds and not 1,000."""

import math
from decimal import Decimal


def plain(number: float) -> int | float:
    """Whole numbers are written without a fraction, which integer fields need."""
    return int(number) if number == int(number) and abs(number) < 2**53 else number


def kbps_to_mbps(kbps: float, times: int = 1) -> float:
    return float(Decimal(repr(kbps)) * times / 1000)


def mbps_to_kbps(mbps: float) -> int | float:
    return plain(float(Decimal(repr(mbps)) * 1000))


def delay_bound_us(delay_ms: float) -> int:
    """Rounded down, to stay within the budget, but never to 0, which means unbounded."""
    return max(1, math.floor(Decimal(repr(delay_ms)) * 1000))


def bandwidth_bound_bps(mbps: float) -> int:
    return math.ceil(Decimal(repr(mbps)) * 10**6)
