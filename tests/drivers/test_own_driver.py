"""A user's driver, at controllers whose 404 could be a gateway's, and whose changes take time."""

import time
from itertools import count

import pytest

from railslice.drivers import Pending, Refused
from tests.drivers.rigs import PROVIDER
from tests.support.checks import admitted, configure, patch, problem, reaches
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

OPTIONS = {"site_defaults": {"port": "eth0"}}


class Circuits:
    def __init__(self, deleting_unknown):
        self.held, self._numbers, self._deleting_unknown = set(), count(), deleting_unknown

    def __call__(self, method, path, query, body):
        id = f"c{next(self._numbers)}" if method == "POST" else path.rpartition("/")[2]
        if method == "POST":
            self.held.add(id)
        if id not in self.held:
            return (self._deleting_unknown if method == "DELETE" else 404,)
        if method == "DELETE":
            self.held.remove(id)
            return (204,)
        return 201 if method == "POST" else 200, {"id": id, "state": "up"}


@pytest.fixture
def at(foreign, example_installed):
    return lambda api: foreign(api, driver="circuits", options=OPTIONS, audit_interval_s=3)


@pytest.mark.parametrize("deleting_unknown", [204, 404])
def test_one_loss_after_another_is_noticed_beside_what_is_still_there(at, deleting_unknown):
    rig = at(api := Circuits(deleting_unknown))
    for _ in range(3):
        admitted(rig.server)
    for lost in ("c0", "c1"):
        api.held.remove(lost)
        eventually(lambda: len(api.held) == 3)
        rig.settled(3)


def test_with_trust_404_a_controller_that_forgets_everything_is_believed(at):
    rig = at(api := Circuits(404))
    admitted(rig.server)
    api.held.clear()
    time.sleep(60)
    assert (api.held, "gateway" in rig.provider()["last_error"]) == (set(), True)
    configure(rig.server, PROVIDER, options=OPTIONS | {"trust_404": True})
    eventually(lambda: api.held)
    rig.settled(1)


def test_a_change_back_that_takes_time_is_polled(at, monkeypatch):
    from circuits_driver import CircuitsDriver

    changes = []

    async def change(self, order, previous):
        changes.append(order.delay_ms)
        return Refused("no", leftover=True) if order.delay_ms < 50 else Pending(2, "c0")

    monkeypatch.setattr(CircuitsDriver, "can_change", True)
    monkeypatch.setattr(CircuitsDriver, "change", change)
    monkeypatch.setattr(CircuitsDriver, "exclusive", lambda _, site: [site.port])
    rig = at(api := Circuits(404))
    slice_ = admitted(rig.server, 100)
    assert patch(rig.server, slice_, delay_ms=80).status_code == 200
    problem(patch(rig.server, slice_, delay_ms=40, max_attempts=1), 409, "refused")
    rig.settled(1)
    assert (changes, api.held) == ([80, 40, 80], {"c0"})
    assert reaches(rig.server, slice_["id"], "active")["delay_ms"] == 80
