import math

import pytest
from starlette.responses import Response

from tests.support.checks import create, in_background, listed, problem, side_by_side
from tests.support.scripted import Pause
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def test_a_replay_gives_the_first_result_even_after_a_delete_and_a_restart(
    orchestrate, scripted, database
):
    server = orchestrate("ran-0", db=database)
    first = create(server, key="k")
    server.http.delete(first.headers["location"])
    server.stop()
    replay = create(orchestrate(db=database), 100.0, key="k")
    assert (replay.status_code, replay.json()) == (201, first.json())
    assert len(scripted["ran-0"].puts) == 1


def test_a_refusal_is_replayed_too(orchestrate, scripted):
    server = orchestrate("ran-0")
    scripted["ran-0"].min_delay_ms = math.inf
    first = problem(create(server, key="k"), 409, "refused")
    scripted["ran-0"].min_delay_ms = 0
    assert create(server, key="k").json() == first


def test_a_key_in_flight_and_a_key_reused_have_their_own_problems(orchestrate, scripted):
    server = orchestrate("ran-0")
    scripted["ran-0"].hooks["PUT"] = pause = Pause()
    request = in_background(create, server, key="k")
    eventually(lambda: pause.waiting)
    early = create(server, key="k")
    problem(early, 409, "key-in-flight")
    assert "Retry-After" in early.headers
    problem(create(server, 99, key="k"), 422, "key-reused")
    pause.resume()
    assert request.result().status_code == 201


def test_twins_make_one_slice(orchestrate, scripted, database):
    server = orchestrate("ran-0", db=database)
    responses = side_by_side(lambda n: create(server, key=f"k{n // 4}"), range(24), 12)
    assert {response.status_code for response in responses} <= {201, 409}
    assert len(listed(server)) == len(scripted.held()) == 6


def test_an_invalid_request_does_not_use_its_key_up(orchestrate):
    server = orchestrate("ran-0")
    problem(create(server, key="k", domains=["typo"]), 422, "invalid")
    assert create(server, key="k").status_code == 201


def test_a_failure_under_a_key_does_not_invite_the_same_request_again(orchestrate, scripted):
    server = orchestrate("ran-0")

    async def fail(_):
        return Response(status_code=500)

    scripted["ran-0"].hooks["PUT"] = fail
    keyed = create(server, key="k")
    assert "new Idempotency-Key" in problem(keyed, 503, "unreachable")["detail"]
    assert "Retry-After" not in keyed.headers
    assert "Retry-After" in create(server).headers
