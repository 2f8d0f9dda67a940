"""Controllers that answer 202, and take their time."""

import asyncio
import math

import pytest
from starlette.responses import Response

from tests.support.checks import (
    admitted,
    audited,
    begun,
    configure,
    create,
    end_soon,
    in_background,
    listed,
    observations,
    patch,
    problem,
    provider,
    reaches,
    read,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause, Provisioning, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(orchestrate):
    return orchestrate("ran-0", "core-0", audit_interval=0.02)


@pytest.fixture
def slow(scripted):
    scripted["core-0"].hooks["PUT"] = provisioning = Provisioning()
    return provisioning


def change(server, slice_, **fields):
    headers = {"Prefer": "respond-async"}
    return server.http.patch(f"/v1/slices/{slice_['id']}", json=fields, headers=headers)


def test_a_request_waits_for_domains_that_provision_side_by_side(server, scripted, slow):
    scripted["ran-0"].hooks["PUT"] = also_slow = Provisioning(retry_after=None)
    request = in_background(create, server)
    eventually(lambda: slow.polls > 1 and also_slow.polls > 1)
    slow.finish()
    also_slow.finish()
    made = request.result().json()
    assert (request.result().status_code, made["attempts"], made["pending"]) == (201, 1, [])
    assert scripted.held() == reservation_ids(made)
    assert [each["accepted"] for each in observations(server)] == [True, True]


def test_a_pending_domain_is_polled_while_another_has_yet_to_answer(server, scripted, slow):
    scripted["ran-0"].hooks["PUT"] = pause = Pause()
    made = begun(server)
    eventually(lambda: slow.polls > 2)
    pause.resume()
    slow.finish()
    reaches(server, made["id"], "active")


@pytest.mark.parametrize("stuck", [Provisioning, Pause])
def test_a_request_that_cannot_wait_gets_202_and_the_work_goes_on(server, scripted, stuck):
    scripted["core-0"].hooks["PUT"] = hook = stuck()
    response = server.http.post("/v1/slices", json={"delay_ms": 50}, headers={"Prefer": "wait=1"})
    assert (response.status_code, response.json()["state"]) == (202, "reserving")
    assert "core-0" in [each["provider"] for each in response.json()["pending"]]
    hook.resume() if stuck is Pause else hook.finish()
    eventually(lambda: server.http.get(response.headers["location"]).json()["state"] == "active")


def test_a_key_replays_202_and_then_the_result(server, slow):
    made = begun(server, key="k")
    assert begun(server, key="k")["id"] == made["id"]
    slow.finish()
    active = reaches(server, made["id"], "active")
    replay = create(server, key="k")
    assert (replay.status_code, replay.json()) == (201, active)


def test_a_keyed_request_and_its_replay_agree_whatever_came_after(server, slow):
    request = in_background(create, server, key="k")
    eventually(lambda: slow.polls > 1)
    slow.finish()
    active = eventually(lambda: listed(server, state="active"))[0]
    server.http.delete(f"/v1/slices/{active['id']}")
    assert request.result().json() == create(server, key="k").json() == active


@pytest.mark.parametrize("already_listed", [False, True])
def test_audits_leave_a_pending_reservation_alone(server, scripted, slow, already_listed):
    made = begun(server)
    if already_listed:
        scripted["core-0"].held[made["pending"][1]["reservation_id"]] = {"delay_ms": 5}
    audited(scripted["core-0"])
    slow.finish()
    assert "degraded" not in str(reaches(server, made["id"], "active")["history"])
    assert scripted["core-0"].deletes == []


def test_a_delete_cancels_it(server, scripted, slow):
    made = begun(server)
    eventually(lambda: slow.polls > 1)
    assert server.http.delete(f"/v1/slices/{made['id']}").status_code == 204
    assert scripted["core-0"].deletes == [made["pending"][1]["reservation_id"]]
    assert scripted.held() == set()


def test_its_end_time_cancels_it(server, scripted, slow):
    made = begun(server)
    eventually(lambda: slow.polls > 1)
    end_soon(server, made["id"])
    reaches(server, made["id"], "released")
    assert scripted.held() == set()


@pytest.mark.parametrize("retry_after", ["0", "3600"])
def test_it_is_undone_at_its_deadline_and_not_learnt(server, scripted, retry_after):
    scripted["core-0"].hooks["PUT"] = slow = Provisioning(retry_after)
    configure(server, "core-0", provision_timeout_s=0.3)
    body = problem(create(server, max_attempts=1), 503, "unreachable")
    assert "still provisioning after 0.3 s" in body["detail"]
    eventually(lambda: scripted["core-0"].deletes and not scripted.held())
    assert [each["provider"] for each in observations(server)] == ["ran-0"]
    assert retry_after == "0" or slow.polls == 1


def test_a_poll_that_fails_does_not_undo_it(server, scripted, slow):
    made = begun(server)
    eventually(lambda: slow.polls > 1)
    scripted["core-0"].hooks["PUT"] = answering(Response(status_code=502))
    eventually(lambda: "502" in read(server, made["id"])["pending"][0]["reason"])
    scripted["core-0"].hooks.clear()
    assert reaches(server, made["id"], "active")["attempts"] == 1


def test_a_late_refusal_is_learnt_and_says_why(server, scripted, slow):
    scripted["core-0"].min_delay_ms = math.inf
    made = begun(server, max_attempts=1)
    eventually(lambda: slow.polls > 1)
    slow.finish()
    assert reaches(server, made["id"], "failed")["verdict"][1]["reason"] == "too tight"
    assert [each["accepted"] for each in observations(server)] == [True, False]
    settles(server, scripted)


def test_a_refusal_elsewhere_does_not_wait_for_it(server, scripted, slow):
    scripted["ran-0"].min_delay_ms = math.inf
    problem(create(server), 409, "refused")
    assert scripted["core-0"].deletes
    assert provider(server, "core-0")["reservations"] == 0


def test_a_retry_elsewhere_keeps_it(orchestrate, scripted, slow):
    async def refuse_once(carry_out):
        scripted["ran-0"].capacity = len(scripted["ran-0"].puts) - 1
        return carry_out()

    server = orchestrate("ran-0", "ran-1", "core-0")
    scripted["ran-1"] = scripted["ran-0"]
    scripted["ran-0"].hooks["PUT"] = refuse_once
    made = begun(server)
    eventually(lambda: scripted["ran-0"].held)
    slow.finish()
    active = reaches(server, made["id"], "active")
    assert active["attempts"] == 2
    assert made["pending"][1]["reservation_id"] in reservation_ids(active)


def test_a_pending_change_keeps_the_old_sla_until_all_is_held(server, scripted):
    made = admitted(server, name="old")
    scripted["core-0"].hooks["PUT"] = slow = Provisioning()
    response = change(server, made, throughput_mbps=5, name="new")
    assert (response.status_code, response.json()["changing"]) == (202, True)
    eventually(lambda: slow.polls > 1)
    during = read(server, made["id"])
    assert (during["name"], during["allocations"]) == ("old", made["allocations"])
    problem(patch(server, made, delay_ms=70), 409, "busy")
    eventually(lambda: patch(server, made, max_attempts=2).status_code == 200)
    slow.finish()
    after = eventually(lambda: not (now := read(server, made["id"]))["changing"] and now)
    assert (after["name"], after["throughput_mbps"]) == ("new", 5)
    settles(server, scripted)


def test_a_change_that_is_refused_late_leaves_the_slice_whole(server, scripted):
    made = admitted(server)
    scripted["core-0"].hooks["PUT"] = slow = Provisioning()
    scripted["core-0"].capacity = 1
    request = in_background(patch, server, made, throughput_mbps=5)
    eventually(lambda: slow.polls > 1)
    slow.finish()
    problem(request.result(), 409, "refused")
    assert read(server, made["id"])["allocations"] == made["allocations"]
    settles(server, scripted)


def test_a_release_is_pending_until_the_controller_is_done(server, scripted):
    made = admitted(server)
    scripted["core-0"].hooks["DELETE"] = slow = Provisioning()
    assert server.http.delete(f"/v1/slices/{made['id']}").status_code == 202
    eventually(lambda: slow.polls > 2)
    assert [each["state"] for each in listed(server)] == ["releasing"]
    slow.finish()
    reaches(server, made["id"], "released")
    assert scripted.held() == set()


def test_a_write_off_moves_a_pending_slice_on(orchestrate, scripted, slow):
    server = orchestrate("core-0")
    made = begun(server)
    eventually(lambda: slow.polls > 1)
    spec = {"domain": "core", "url": f"{scripted.url}/core-1"}
    server.http.put("/v1/providers/core-1", json=spec)
    assert server.http.delete("/v1/providers/core-0?force=true").status_code == 204
    assert reaches(server, made["id"], "active")["allocations"][0]["provider"] == "core-1"


def test_polls_that_fall_due_by_turns_do_not_keep_a_request_waiting(server, scripted):
    ran, core = Provisioning(), Provisioning()

    def taking(seconds, hook):
        async def slowly(carry_out):
            await asyncio.sleep(seconds)
            return await hook(carry_out)

        return slowly

    # Each answer takes longer than the other's Retry-After, so one poll is always due.
    scripted["ran-0"].hooks["PUT"] = taking(0.1, ran)
    scripted["core-0"].hooks["PUT"] = taking(0.2, core)
    request = in_background(
        server.http.post, "/v1/slices", json={"delay_ms": 50}, headers={"Prefer": "wait=1"}
    )
    eventually(lambda: request.done() or core.polls > 20)
    ran.finish()
    core.finish()
    assert request.result().status_code == 202
    reaches(server, request.result().json()["id"], "active")
