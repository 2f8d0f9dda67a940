"""A reservation that may be carrying traffic is neither released nor forgotten."""

import socket
import threading

import pytest
from starlette.responses import JSONResponse, Response

from tests.support.checks import (
    admitted,
    audited,
    create,
    problem,
    provider,
    reaches,
    read,
    reservation_ids,
    settles,
)
from tests.support.scripted import Provisioning, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

NOTHING = answering(JSONResponse({"items": []}))


def test_a_controller_that_warms_up_keeps_its_circuits(orchestrate, scripted):
    server, core = orchestrate("ran-0", "core-0", audit_interval=0.02), scripted["core-0"]
    made = admitted(server)
    core.hooks.update(GET=NOTHING, PUT=answering(Response(status_code=500)))
    eventually(lambda: "could not be replaced" in read(server, made["id"])["reason"])
    del core.hooks["GET"]
    assert reaches(server, made["id"], "active")["allocations"] == made["allocations"]
    assert reservation_ids(made).isdisjoint(core.deletes + scripted["ran-0"].deletes)


def test_one_that_shows_up_again_cancels_its_replacement(orchestrate, scripted):
    server, core = orchestrate("core-0", audit_interval=0.02), scripted["core-0"]
    made = admitted(server)
    core.hooks.update(GET=NOTHING, PUT=(slow := Provisioning()))
    eventually(lambda: slow.polls > 1)
    replacement = read(server, made["id"])["pending"][0]["reservation_id"]
    del core.hooks["GET"]
    assert reaches(server, made["id"], "active")["allocations"] == made["allocations"]
    assert eventually(lambda: core.deletes) == [replacement]


def test_a_lost_one_is_released_only_once_it_is_replaced_and_that_once(orchestrate, scripted):
    async def count_held(carry_out):
        held_at_release.append(len(core.held))
        return carry_out()

    server, core = orchestrate("core-0", audit_interval=0.02), scripted["core-0"]
    made, held_at_release = admitted(server), []
    core.hooks.update(GET=NOTHING, DELETE=count_held)
    eventually(lambda: held_at_release)
    audited(core, 12)
    assert held_at_release == [2]
    assert {put.get("replaces") for put in core.puts[1:]} == reservation_ids(made)


def test_a_delete_releases_what_is_only_thought_lost(orchestrate, scripted):
    server, core = orchestrate("core-0", audit_interval=0.02), scripted["core-0"]
    made = admitted(server)
    core.capacity, core.hooks["GET"] = 1, NOTHING
    reaches(server, made["id"], "degraded")
    server.http.delete(f"/v1/slices/{made['id']}")
    reaches(server, made["id"], "released")
    assert scripted.held() == set()


@pytest.mark.real
def test_a_put_that_was_sent_stays_on_record_when_its_repeat_cannot_connect(orchestrate):
    def take_one_put_and_vanish():
        with listener:
            while True:
                connection = listener.accept()[0]
                if connection.recv(65_536).startswith(b"PUT"):
                    break
                connection.close()
        connection.close()

    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(30)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    threading.Thread(target=take_one_put_and_vanish, daemon=True).start()
    server = orchestrate(reconcile=False)
    server.http.put("/v1/providers/core-0", json={"domain": "core", "url": url})
    assert "refused" in problem(create(server, max_attempts=1), 503, "unreachable")["detail"]
    assert provider(server, "core-0")["reservations"] == 1


@pytest.mark.real
def test_a_put_whose_connection_drops_is_repeated_under_its_id(simulate):
    server = simulate("core-0")
    server.behave("core-0", drop_puts=1)
    made = admitted(server, 5000)
    assert server.counts("core-0")["held"] == 1
    listing = server.controllers.get("/core-0/v1/reservations").json()["items"]
    assert {each["id"] for each in listing} == reservation_ids(made)


def test_a_loss_during_a_pending_change_is_not_covered_up(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0", audit_interval=0.02)
    made = admitted(server, domains=["ran"])
    scripted["core-0"].hooks["PUT"] = slow = Provisioning()
    change = {"domains": ["ran", "core"], "delay_ms": 1000}
    server.http.patch(f"/v1/slices/{made['id']}", json=change, headers={"Prefer": "respond-async"})
    eventually(lambda: slow.polls > 1)
    scripted["ran-0"].held.clear()
    slow.finish()
    eventually(lambda: len(scripted.held()) == 2)
    settles(server, scripted)
    assert reaches(server, made["id"], "active")["domains"] == ["ran", "core"]
