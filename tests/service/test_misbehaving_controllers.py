"""Whatever a controller does, nothing is left behind and nothing is learnt as a refusal."""

import asyncio
import socket

import pytest
from starlette.responses import JSONResponse, RedirectResponse, Response, StreamingResponse

from tests.support.checks import admitted, create, observations, problem, read, settles
from tests.support.scripted import Pause, answering
from tests.support.waiting import eventually


async def dripping(carry_out):
    async def drip():
        for _ in range(600):
            yield b" "
            await asyncio.sleep(0.05)

    carry_out()
    return StreamingResponse(drip())


FAULTS = {
    "500": answering(Response(status_code=500), carried_out=True),
    "401": answering(JSONResponse({"accepted": False}, 401)),
    "not JSON": answering(Response(b"<html>"), carried_out=True),
    "not an object": answering(JSONResponse([True]), carried_out=True),
    "not a boolean": answering(JSONResponse({"accepted": "false"}), carried_out=True),
    "huge": answering(JSONResponse({"accepted": True, "x": "x" * 10**6}), carried_out=True),
    "slow drip": dripping,
}


def health(server, provider_id):
    return server.http.get(f"/v1/providers/{provider_id}").json()["health"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_answer_is_unreachable_not_refused(orchestrate, scripted, fault):
    server = orchestrate("ran-0", "core-0", call_timeout=1, audit_interval=1000)
    scripted["core-0"].hooks["PUT"] = FAULTS[fault]
    response = create(server, max_attempts=1)
    body = problem(response, 503, "unreachable")
    assert body["domains"][1]["outcome"] == "unreachable"
    assert read(server, body["slice_id"])["state"] == "failed"
    assert "Retry-After" in response.headers
    settles(server, scripted)
    assert "core-0" not in {each["provider"] for each in observations(server)}


@pytest.mark.parametrize("reply_lost", [True, False], ids=["lost reply", "late request"])
def test_a_time_out_leaves_nothing_held(orchestrate, scripted, reply_lost):
    server = orchestrate("core-0", call_timeout=0.5, audit_interval=1000)
    scripted["core-0"].hooks["PUT"] = pause = Pause(after=reply_lost)
    problem(create(server, max_attempts=1), 503, "unreachable")
    eventually(lambda: scripted["core-0"].refused)
    pause.resume()
    eventually(lambda: pause.finished)
    assert (scripted.held(), observations(server)) == (set(), [])


def test_a_refused_connection_does_not_pin_the_provider(orchestrate):
    server = orchestrate("ran-0")
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unserved.getsockname()[1]}"
        server.http.put("/v1/providers/typo", json={"domain": "core", "url": url})
        assert "connection refused" in problem(create(server), 503, "unreachable")["detail"]
        assert server.http.delete("/v1/providers/typo").status_code == 204


def test_a_redirect_is_not_followed(orchestrate, scripted):
    server = orchestrate("core-0")
    elsewhere = f"{scripted.url}/elsewhere/v1/reservations/x"
    scripted["core-0"].hooks["PUT"] = answering(RedirectResponse(elsewhere, 307))
    assert "307" in problem(create(server), 503, "unreachable")["detail"]
    assert scripted["elsewhere"].puts == []


def test_a_failing_provider_is_routed_around_and_probed_until_it_is_back(orchestrate, scripted):
    server = orchestrate("core-0", "core-1")
    broken = answering(Response(status_code=503))
    scripted["core-0"].hooks.update(PUT=broken, DELETE=broken)
    problem(create(server, pin=["core-0"]), 503, "unreachable")
    assert health(server, "core-0") == "down"
    assert (
        'railslice_provider_up{domain="core",provider="core-0"} 0'
        in server.http.get("/metrics").text
    )
    asked = len(scripted["core-0"].puts)
    assert [admitted(server)["attempts"] for _ in range(5)] == [1] * 5
    assert len(scripted["core-0"].puts) == asked
    scripted["core-0"].hooks.clear()
    eventually(lambda: health(server, "core-0") == "up")
    admitted(server, pin=["core-0"])


@pytest.mark.parametrize(
    "listing",
    [{"items": {}}, {"items": [5]}, {}, {"items": [], "next_cursor": "again"}],
    ids=["not a list", "not objects", "no items", "endless"],
)
def test_a_broken_listing_loses_no_slice(orchestrate, scripted, listing):
    server = orchestrate("core-0", audit_interval=0.02)
    made = admitted(server)
    scripted["core-0"].hooks["GET"] = answering(JSONResponse(listing))
    calls = len(scripted["core-0"].headers)
    eventually(lambda: len(scripted["core-0"].headers) > calls + 6)
    assert read(server, made["id"]) == made
