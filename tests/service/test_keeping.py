"""A change of SLA keeps the reservations that still serve it."""

import pytest

from tests.support.checks import admitted, patch, problem, read, register, reservation_ids

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(orchestrate):
    return orchestrate("ran-0", "core-0", audit_interval=1000, learn_interval=1000)


def test_nobody_is_asked_for_an_sla_that_is_met_already(server, scripted):
    made = admitted(server, throughput_mbps=5)
    ran, core = made["allocations"]
    for change, kept in (
        ({"max_cost": 10, "availability": 99, "pin": ["core-0"]}, [ran, core]),
        ({"min_acceptance": 0.999}, [ran, core]),
        ({"domains": ["core", "ran"]}, [core, ran]),
        ({"domains": ["core"], "delay_ms": core["delay_ms"]}, [core]),
    ):
        changed = patch(server, made, **change).json()
        assert changed.items() >= {**change, "allocations": kept, "attempts": 1}.items()
        assert scripted.held() == reservation_ids(changed)
    assert [len(provider.puts) for provider in scripted.values()] == [1, 1]


def test_a_lighter_sla_is_reserved_anew_if_it_can_be_and_granted_anyway(server, scripted):
    made = admitted(server, throughput_mbps=5)
    lighter = patch(server, made, delay_ms=200, throughput_mbps=2).json()
    assert sum(share["delay_ms"] for share in lighter["allocations"]) > 199
    assert [held["throughput_mbps"] for held in scripted["core-0"].held.values()] == [2]
    scripted["core-0"].capacity = 1
    kept = patch(server, made, delay_ms=300).json()
    assert (kept["delay_ms"], kept["allocations"]) == (300, lighter["allocations"])
    assert scripted.held() == reservation_ids(kept)


def test_a_full_provider_stays_under_a_tighter_budget_but_not_more_throughput(server, scripted):
    made = admitted(server)
    scripted["core-0"].capacity = 1
    problem(patch(server, made, throughput_mbps=5), 409, "refused")
    assert read(server, made["id"])["allocations"] == made["allocations"]
    changed = patch(server, made, delay_ms=90).json()
    assert changed["allocations"][1] == made["allocations"][1]
    assert sum(share["delay_ms"] for share in changed["allocations"]) <= 90
    assert scripted.held() == reservation_ids(changed)


def test_a_change_leaves_a_provider_that_no_longer_fits(server, scripted):
    def core_after(**change):
        changed = patch(server, made, **change).raise_for_status().json()
        assert changed["allocations"][0] == made["allocations"][0]
        assert scripted.held() == reservation_ids(changed)
        return changed["allocations"][1]["provider"]

    made = admitted(server)
    register(server, scripted, "core-0", availability=99, draining=True)
    assert core_after(delay_ms=110) == "core-0", "there is nowhere else to go"
    register(server, scripted, "core-1", price=5)
    assert core_after(delay_ms=120) == "core-1"
    register(server, scripted, "core-0", availability=99)
    assert core_after(max_cost=1) == "core-0"
    assert core_after(max_cost=None, availability=99.9) == "core-1"
    assert core_after(availability=None, pin=["core-0"]) == "core-0"
    assert core_after(pin=None, exclude=["core-0"]) == "core-1"
