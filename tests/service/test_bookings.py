"""Slices with a start time."""

import asyncio
import time

import pytest
from starlette.responses import Response

from railslice.slices.machine.timing import ROUNDS
from tests.support.checks import (
    admitted,
    configure,
    create,
    end_soon,
    in_seconds,
    patch,
    problem,
    reaches,
    read,
    settles,
)
from tests.support.scripted import answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(orchestrate):
    return orchestrate("core-0", audit_interval=6)


def booked(server, **fields):
    response = create(server, start_time=in_seconds(3600), **fields)
    assert response.status_code == 202, response.text
    return response.json()


def test_an_end_makes_room_for_the_start_that_follows_it(server, scripted):
    async def slowly(carry_out):
        await asyncio.sleep(0.2)
        return carry_out()

    core = scripted["core-0"]
    core.capacity, core.hooks["DELETE"] = 1, slowly
    earlier, later = admitted(server), booked(server)
    moment = in_seconds(2)
    patch(server, earlier, end_time=moment).raise_for_status()
    patch(server, later, start_time=moment).raise_for_status()
    reaches(server, later["id"], "active")
    assert len(core.puts) == 2


@pytest.mark.parametrize("obstacle", ["refused", "unreachable", "available"])
def test_a_start_is_tried_again_while_its_window_lasts(server, scripted, obstacle):
    booking, core = booked(server, max_attempts=1, pin=["core-0"]), scripted["core-0"]
    if obstacle == "refused":
        core.capacity = 0
    elif obstacle == "unreachable":
        core.hooks["PUT"] = answering(Response(status_code=503))
    else:
        configure(server, "core-0", draining=True)
    patch(server, booking, start_time=in_seconds(0))
    eventually(lambda: str(read(server, booking["id"])["history"]).count("trying again") > 7, 180)
    assert obstacle in str(read(server, booking["id"])["history"])
    core.capacity, core.hooks = 1, {}
    configure(server, "core-0", draining=False)
    time.sleep(ROUNDS.longest_s)
    reaches(server, booking["id"], "active")
    settles(server, scripted)


def test_a_start_that_never_succeeds_fails_at_its_end_time(server, scripted):
    booking, scripted["core-0"].capacity = booked(server), 0
    patch(server, booking, start_time=in_seconds(0))
    eventually(lambda: "trying again" in read(server, booking["id"])["reason"])
    end_soon(server, booking["id"])
    assert reaches(server, booking["id"], "failed")["verdict"][0]["outcome"] == "refused"


def test_a_drain_today_refuses_no_booking_for_next_week(server):
    configure(server, "core-0", draining=True)
    problem(create(server), 409, "no-providers")
    assert patch(server, booked(server), delay_ms=50).status_code == 200
