from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.api.threegpp import units
from railslice.api.threegpp.orders import order_for
from railslice.slices import bookings
from railslice_proto import limits
from tests.standards.bookings import amount

seeded = settings(derandomize=True, deadline=None, database=None)
budgets = st.floats(limits.MIN_BUDGET_MS, limits.MAX_DELAY_MS)


@pytest.mark.parametrize(
    ("duration", "ms"),
    [
        (amount(400_000, "Nanoseconds"), 0.4),
        (amount(400, "Microseconds"), 0.4),
        (amount(7500, "Microseconds"), 7.5),
        (amount(12, "Milliseconds"), 12),
        ({"value": 12}, 12),
        (amount(3, "Seconds"), 3000),
        (amount(2, "Minutes"), 120_000),
        (amount(2, "Hours"), 7_200_000),
        (amount(2, "Days"), 172_800_000),
    ],
)
def test_camara_durations(duration, ms):
    assert bookings.milliseconds(duration) == ms
    assert bookings.budget_ms({"upStreamDelayBudget": duration}) == min(ms, 60_000)


@pytest.mark.parametrize(
    ("unit", "mbps"),
    [("bps", 0.00005), ("kbps", 0.05), ("Mbps", 50), ("Gbps", 50_000), ("Tbps", 50_000_000)],
)
def test_camara_rates(unit, mbps):
    assert bookings.throughput_mbps({"upStreamRatePerDevice": amount(50, unit)}) == mbps


@pytest.mark.parametrize(("one", "other"), [("down", "up"), ("up", "down")])
def test_camara_directions_are_compared_after_conversion(one, other):
    profile = {
        f"{one}StreamDelayBudget": amount(7500, "Microseconds"),
        f"{other}StreamDelayBudget": amount(8, "Milliseconds"),
        f"{one}StreamRatePerDevice": amount(900, "kbps"),
        f"{other}StreamRatePerDevice": amount(2, "Mbps"),
        "maxNumOfDevices": 5,
    }
    assert (bookings.budget_ms(profile), bookings.throughput_mbps(profile)) == (7.5, 10)


@pytest.mark.parametrize(
    ("ms", "duration"),
    [
        (80.0, amount(80, "Milliseconds")),
        (0.4, amount(400, "Microseconds")),
        (1.001, amount(1001, "Microseconds")),
        (0.0105, amount(10_500, "Nanoseconds")),
        (5000.0005, amount(5_000_001, "Microseconds")),
    ],
)
def test_a_delay_is_written_for_camara(ms, duration):
    assert bookings.as_duration(ms) == duration


@seeded
@given(budgets)
def test_a_written_duration_fits_and_is_never_tighter_than_what_is_held(ms):
    duration = bookings.as_duration(ms)
    assert 1 <= duration["value"] < 2**31
    assert ms <= bookings.milliseconds(duration) <= ms + 0.001


@seeded
@given(st.floats(1e-4, limits.MAX_THROUGHPUT_MBPS), st.integers(1, 20))
def test_a_written_rate_fits_and_is_never_more_than_what_is_held(mbps, devices):
    rate = bookings.as_rate(mbps, devices)
    assert 1 <= rate["value"] <= 1024
    shown = bookings.throughput_mbps({"upStreamRatePerDevice": rate, "maxNumOfDevices": devices})
    assert mbps / 2 <= shown <= mbps


@pytest.mark.parametrize(("kbps", "mbps"), [(50_000, 50), (1, 0.001), (1001, 1.001), (0.5, 0.0005)])
def test_3gpp_throughput_there_and_back(kbps, mbps):
    assert order_for({"dLThptPerSlice": {"guaThpt": kbps}}).request.throughput_mbps == mbps
    assert repr(units.mbps_to_kbps(mbps)) == repr(kbps)


def test_3gpp_latency_is_in_milliseconds_and_availability_in_percent():
    request = order_for({"uLLatency": 0.4, "availability": 99.999}).request
    assert (request.delay_ms, request.availability) == (0.4, 99.999)


@pytest.mark.parametrize(
    ("ms", "us"), [(0.4, 400), (7.5, 7500), (1.001, 1001), (2.0009, 2000), (0.0004, 1), (0.0, 1)]
)
def test_ietf_delay_bounds(ms, us):
    assert units.delay_bound_us(ms) == us


@seeded
@given(budgets)
def test_an_ietf_bound_stays_within_its_share(ms):
    assert 0 <= Fraction(repr(ms)) * 1000 - units.delay_bound_us(ms) < 1


@pytest.mark.parametrize(("mbps", "bps"), [(50.0, 50_000_000), (1.001, 1_001_000), (1e-9, 1)])
def test_ietf_bandwidth_bounds(mbps, bps):
    assert units.bandwidth_bound_bps(mbps) == bps
