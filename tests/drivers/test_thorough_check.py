"""`providers check --thorough` passes sound controllers, and names the fault of each other one."""

import pytest

from tests.drivers.rigs import EASY_MS, sites_for
from tests.drivers.test_contract import CANNOT_FIND, INTERFACES
from tests.support.checks import listed

pytestmark = pytest.mark.virtual

NEVER_SEEN = {"traffic", "failures", "capacity"}


def examined(rig):
    """Return the names of the guarantees that are broken, and of those that were not observed."""
    check = rig.check(thorough=True, reserve={"delay_ms": EASY_MS, "wait_s": 20})
    broken, unobserved = (
        {each["name"] for each in check["guarantees"] if each["result"] == result}
        for result in ("broken", "unobserved")
    )
    assert not (broken and check["passed"])
    assert len(slices := listed(rig.server)) <= 3
    assert {each["state"] for each in slices} <= {"failed", "releasing", "released"}
    return broken, unobserved - NEVER_SEEN


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_sound_controller_passes_and_nothing_is_left(simulated, interface):
    rig = simulated(interface, sites=sites_for(interface))
    assert examined(rig) == (set(), {"repeat"} if interface in CANNOT_FIND else set())
    assert (rig.held(), rig.leaks()) == ([], [])


@pytest.mark.parametrize("interface", ["native", "ietf-slice", "camara-0.1", "openslice"])
@pytest.mark.parametrize(
    ("fault", "broken"), [("accept_all", "impossible ask"), ("fragile", "neighbour")]
)
def test_a_fault_is_named(simulated, interface, fault, broken):
    rig = simulated(interface)
    rig.behave(**{fault: True})
    found, _ = examined(rig)
    assert broken in found <= {broken, "change", "release"}
    rig.settled()
    assert rig.held() == []


@pytest.mark.parametrize(
    ("interface", "fault", "broken"),
    [
        ("native", {"hollow": True}, "listing"),
        ("native", {"ignore_deletes": True}, "release"),
        ("openslice", {"ignore_deletes": True}, "release"),
        ("tmf641", {"lost_route": "empty"}, "unknown id"),
    ],
)
def test_what_one_interface_can_show_is_named(simulated, interface, fault, broken):
    rig = simulated(interface)
    rig.behave(**fault)
    assert broken in examined(rig)[0]


def test_what_is_never_activated_is_cancelled_and_leaves_the_rest_unobserved(simulated):
    rig = simulated("openslice")
    rig.behave(never_finish=True)
    assert examined(rig) == (
        set(),
        {"listing", "repeat", "neighbour", "change", "release", "impossible ask"},
    )
    assert rig.state()["pending"] == 0


def test_a_late_listing_is_timed(simulated):
    rig = simulated("native")
    rig.controller.http.post("/sim/warm-up", json={"seconds": 5})
    check = rig.check(thorough=True, reserve={"delay_ms": EASY_MS})
    [detail] = [each["detail"] for each in check["guarantees"] if each["name"] == "listing"]
    assert 4.5 <= float(detail.split()[-2]) <= 6.5


def test_a_repeat_that_doubles_is_named(foreign):
    held = []

    def handler(method, path, query, body):
        id = path.rpartition("/")[2]
        if method == "PUT" and body["delay_ms"] > 1:
            held.append({"id": id, **body})
        if method == "DELETE":
            held[:] = [each for each in held if each["id"] != id]
            return (204,)
        return 200, {"items": held} if method == "GET" else {"accepted": body["delay_ms"] > 1}

    assert (examined(foreign(handler)), held) == (({"repeat"}, set()), [])
