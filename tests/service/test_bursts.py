"""Requests that arrive before the learner has had a round."""

import pytest

from tests.support.checks import admitted, create, in_background, side_by_side
from tests.support.scripted import Pause
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

IDS = [f"ran-{n}" for n in range(6)]
NEVER = 3600


def test_requests_move_on_from_providers_that_keep_refusing(orchestrate, scripted):
    for id in IDS[:-1]:
        scripted[id].min_delay_ms = 1e9
    server = orchestrate(*IDS, learn_interval=NEVER)
    answers = [create(server) for _ in range(30)]
    assert [answer.status_code for answer in answers[2:]] == [201] * 28
    assert answers[-1].json()["attempts"] == 1


def test_strangers_are_asked_one_request_at_a_time(orchestrate, scripted, monkeypatch):
    monkeypatch.setattr("railslice.learning.cooldown._PATIENCE_S", NEVER)
    pause = Pause()
    for id in IDS:
        scripted[id].hooks["PUT"] = pause
    server = orchestrate(*IDS, learn_interval=NEVER, call_timeout=60)
    requests = in_background(side_by_side, lambda _: admitted(server), IDS, len(IDS))
    eventually(lambda: pause.waiting == len(IDS))
    pause.resume()
    requests.result()
    assert [len(scripted[id].held) for id in IDS] == [1] * len(IDS)


def test_a_plan_ignores_the_cooldown(orchestrate, scripted):
    scripted["ran-0"].min_delay_ms = 1e9
    server = orchestrate(*IDS, learn_interval=NEVER)
    before = server.http.post("/v1/plans", json={"delay_ms": 100}).json()
    for _ in range(8):
        admitted(server)
    assert server.http.post("/v1/plans", json={"delay_ms": 100}).json() == before
