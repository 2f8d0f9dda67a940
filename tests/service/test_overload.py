"""A controller gets no more than it can take, and its trouble stays its own."""

import time

import pytest
from starlette.responses import Response

from railslice.slices.machine.timing import LEASE_S
from tests.support.checks import (
    admitted,
    as_client,
    audited,
    begun,
    client_tokens,
    configure,
    create,
    end_soon,
    in_background,
    in_seconds,
    listed,
    observations,
    patch,
    problem,
    provider,
    reaches,
    read,
    settles,
    side_by_side,
)
from tests.support.scripted import Pause, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

LOOSE_MS = 5000


def several(function, count, *arguments, **keywords):
    return side_by_side(lambda _: function(*arguments, **keywords), range(count), min(count, 24))


def count(server, state):
    return server.http.get("/v1/stats").json()["slices"].get(state, 0)


def writes(server, id):
    calls = server.counts(id)["calls"]
    return calls.get("PUT", 0) + calls.get("DELETE", 0)


@pytest.mark.slow
def test_a_serial_controller_that_restarts_empty_is_healed_with_two_calls_a_slice(simulate):
    server = simulate("core-0", audit_interval=0.2)
    ids = {made["id"] for made in several(admitted, 80, server, LOOSE_MS)}
    # All 80 at once would take twice the deadline.
    configure(server, "core-0", call_timeout_s=2)
    server.behave("core-0", write_s=0.05)
    server.controllers.post("/sim/restart")
    before = writes(server, "core-0")
    eventually(lambda: count(server, "degraded"))
    eventually(
        lambda: provider(server, "core-0")["reservations"] == count(server, "active") == 80, 90
    )
    assert {each["id"] for each in listed(server, state="active")} == ids
    assert server.counts("core-0")["held"] == 80
    assert writes(server, "core-0") - before <= 2.5 * 80


@pytest.mark.parametrize("status", [429, 503])
def test_bookings_that_start_together_keep_to_a_rate_limit(simulate, status):
    server = simulate("core-0")
    # A limit shows only once its burst is used up, and all calls then in flight are turned away.
    # After a burst of n, those can be 2n + 4, which must leave the bound room to judge the pace.
    server.behave("core-0", max_rate=25, burst=5, busy_status=status)
    start = in_seconds(3)
    several(create, 60, server, LOOSE_MS, start_time=start)
    eventually(lambda: count(server, "active") == 60)
    assert server.counts("core-0")["held"] == 60
    assert writes(server, "core-0") <= 1.5 * 60
    assert (provider(server, "core-0")["health"], len(observations(server))) == ("up", 60)


def test_stated_limits_are_kept(simulate):
    server = simulate("core-0", "core-1", audit_interval=0.1)
    configure(server, "core-0", max_concurrent=2)
    configure(server, "core-1", max_rate=15)
    server.behave("core-0", latency_s=0.03)
    server.behave("core-1", max_rate=15, burst=15)
    for id in ("core-0", "core-1"):
        several(admitted, 30, server, LOOSE_MS, pin=[id])
    assert server.counts("core-0")["peak_concurrency"] == 2
    assert server.counts("core-1")["busy_answers"] == 0


def test_nothing_is_sent_before_retry_after(orchestrate, scripted):
    times = []

    async def busy_once(carry_out):
        times.append(time.monotonic())
        return carry_out() if times[1:] else Response(None, 429, {"Retry-After": "1"})

    server = orchestrate("core-0")
    scripted["core-0"].hooks["PUT"] = busy_once
    first = in_background(admitted, server)
    eventually(lambda: provider(server, "core-0")["calls"]["rate_limit"])
    assert admitted(server)["attempts"] == first.result()["attempts"] == 1
    assert min(times[1:]) - times[0] >= 0.99


def test_a_long_pause_sends_requests_elsewhere_or_is_waited_out_in_the_store(orchestrate, scripted):
    server = orchestrate("core-0", "core-1")
    scripted["core-0"].hooks["PUT"] = answering(Response(None, 503, {"Retry-After": "500"}))
    pinned = begun(server, pin=["core-0"])
    eventually(lambda: read(server, pinned["id"])["pending"][0]["reason"] == "busy")
    for _ in range(4):
        assert admitted(server)["allocations"][0]["provider"] == "core-1"
    busy = provider(server, "core-0")
    assert (busy["health"], busy["calls"]["queued"], len(scripted["core-0"].puts)) == ("up", 0, 1)
    assert busy["calls"]["paused_s"] > 100
    assert all(each["accepted"] for each in observations(server))


def test_a_queued_call_keeps_its_deadline_and_its_lease(orchestrate, scripted, postgres):
    db = postgres.new_database()
    leader = orchestrate("core-0", db=db)
    eventually(lambda: leader.service._leadership.leading)
    server = orchestrate(db=db)
    configure(server, "core-0", max_concurrent=1)
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    first = in_background(admitted, server)
    eventually(lambda: pause.waiting)
    configure(server, "core-0", call_timeout_s=2.5)
    second = in_background(admitted, server)
    eventually(lambda: provider(server, "core-0")["calls"]["queued"])
    time.sleep(2 * LEASE_S)
    pause.resume()
    for made in (first.result(), second.result()):
        assert (made["attempts"], "interrupted" in str(made["history"])) == (1, False)


def test_a_backlog_at_one_provider_delays_nothing_at_another(orchestrate, scripted):
    server = orchestrate("core-0", "core-1")
    several(admitted, 300, server, pin=["core-0"])
    ending = admitted(server, pin=["core-1"])
    booking = create(server, pin=["core-1"], start_time=in_seconds(3600)).json()
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    scripted["core-0"].held.clear()
    eventually(lambda: pause.waiting and count(server, "degraded") == 300)
    end_soon(server, ending["id"])
    patch(server, booking, start_time=in_seconds(0))
    reaches(server, ending["id"], "released")
    reaches(server, booking["id"], "active")
    assert pause.finished == 0, "all that happened while the other provider answered nothing"
    pause.resume()


@pytest.mark.parametrize("status", [409, 500])
def test_reservations_that_cannot_be_released_leave_their_provider_up(
    orchestrate, scripted, status
):
    async def stubborn(carry_out):
        return Response(status_code=status) if core.deletes[-1] in stuck else carry_out()

    server, core = orchestrate("core-0"), scripted["core-0"]
    slices = [admitted(server) for _ in range(4)]
    stuck = set(core.held)
    configure(server, "core-0", max_concurrent=1)
    core.hooks["DELETE"] = stubborn
    for each in slices:
        assert server.http.delete(f"/v1/slices/{each['id']}").status_code == 202
    eventually(lambda: len(core.deletes) > 20)
    assert provider(server, "core-0")["health"] == "up"
    assert f"it answered {status}" in read(server, slices[0]["id"])["reason"]
    assert server.http.delete(f"/v1/slices/{admitted(server)['id']}").status_code == 204
    stuck.clear()
    assert reaches(server, slices[0]["id"], "released")["reason"].startswith("deleted on request")


def test_a_provider_that_fails_every_release_is_found_out_by_probes(orchestrate, scripted):
    server = orchestrate("core-0")
    made = admitted(server)
    scripted["core-0"].hooks["DELETE"] = answering(Response(status_code=502))
    server.http.delete(f"/v1/slices/{made['id']}")
    eventually(lambda: provider(server, "core-0")["health"] == "down")


def test_one_clients_requests_to_a_hanging_provider_keep_nobody_else_out(
    orchestrate, scripted, tmp_path
):
    def post(client, pin):
        headers = as_client(client)
        return server.http.post("/v1/slices", json={"delay_ms": 50, "pin": [pin]}, headers=headers)

    tokens = client_tokens(tmp_path, "a", "b")
    server = orchestrate("core-0", "core-1", max_in_flight=3, token="admin", tokens_file=tokens)
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    hanging = []
    for number in (1, 2, 3):
        hanging.append(in_background(post, "a", "core-0"))
        eventually(lambda n=number: pause.waiting == n)
    assert "core-0" in problem(post("a", "core-0"), 429, "overloaded")["detail"]
    assert [post(client, "core-1").status_code for client in "ab"] == [201, 201]
    assert server.http.get("/v1/providers").status_code == 200
    hanging.append(in_background(post, "b", "core-0"))
    eventually(lambda: pause.waiting == 4)
    pause.resume()
    assert {request.result().status_code for request in hanging} == {201}


def test_an_idle_controller_says_that_nothing_has_changed(orchestrate, scripted):
    whole = []

    async def with_etag(carry_out):
        etag = f'"{hash(frozenset(core.held))}"'
        if core.headers[-1].get("if-none-match") == etag:
            return Response(status_code=304)
        whole.append(response := carry_out())
        response.headers["ETag"] = etag
        return response

    server, core = orchestrate("core-0", audit_interval=0.02), scripted["core-0"]
    made = admitted(server)
    core.hooks["GET"] = with_etag
    audited(core, 10)
    assert (len(whole), read(server, made["id"])) == (1, made)
    core.held.clear()
    eventually(lambda: "healed" in read(server, made["id"])["reason"])
    settles(server, scripted)


def test_each_provider_has_its_own_audit_interval(orchestrate, scripted):
    server = orchestrate("core-0", "core-1", audit_interval=3600)
    configure(server, "core-0", audit_interval_s=0.02)
    audited(scripted["core-0"], 10)
    assert scripted["core-1"].listings == 1
