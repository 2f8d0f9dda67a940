"""The objective `cheapest`, and what the held slices cost."""

import pytest

from tests.support.checks import (
    admitted,
    as_client,
    client_tokens,
    create,
    patch,
    problem,
    providers_of,
    read,
    register,
)
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

PRICES = {"ran-0": 9, "ran-1": 1, "ran-2": 2}


@pytest.fixture
def start(orchestrate, scripted):
    """The dear provider is known to be sure, and the others to accept three times in four."""

    def start(**settings):
        server = orchestrate(**settings)
        for id, price in PRICES.items():
            register(server, scripted, id, price=price)
        answers = [
            {"provider": id, "delay_ms": 20 + n, "accepted": id == "ran-0" or n % 4 > 0}
            for id in PRICES
            for n in range(100)
        ]
        server.http.post("/v1/feedback?wait=true", json={"observations": answers})
        return server

    return start


def test_it_gambles_while_it_has_attempts_and_ends_on_the_likeliest(start, scripted):
    server = start(learn_interval=3600)
    assert providers_of(admitted(server)) == ["ran-0"]
    assert providers_of(admitted(server, objective="cheapest")) == ["ran-1"]
    assert providers_of(admitted(server, objective="cheapest", max_attempts=1)) == ["ran-0"]
    scripted["ran-1"].capacity = scripted["ran-2"].capacity = 0
    made = admitted(server, objective="cheapest")
    assert (providers_of(made), made["attempts"]) == (["ran-0"], 3)
    problem(create(server, objective="dearest"), 422, "invalid")


def test_healing_and_moves_keep_the_objective_when_the_default_changes(
    start, orchestrate, scripted
):
    server = start(objective="cheapest")
    made = [admitted(server), admitted(server, objective="likeliest", pin=["ran-1"])]
    patch(server, made[1], pin=None, name="kept").raise_for_status()
    server.stop()
    server = orchestrate()

    def places():
        return [providers_of(read(server, each["id"])) for each in made]

    assert places() == [["ran-1"], ["ran-1"]]
    server.http.post("/v1/providers/ran-1/evacuation", json={}).raise_for_status()
    eventually(lambda: places() == [["ran-2"], ["ran-0"]])
    server.http.patch("/v1/providers/ran-1", json={"draining": False}).raise_for_status()
    scripted["ran-2"].held, scripted["ran-2"].capacity = {}, 0
    eventually(lambda: places()[0] == ["ran-1"])
    assert [read(server, each["id"])["objective"] for each in made] == ["cheapest", "likeliest"]


def test_costs_are_summed_by_provider_and_by_client(start, scripted, tmp_path):
    server = start(token="admin", tokens_file=client_tokens(tmp_path, "alice", "bob"))
    register(server, scripted, "core-0", price=0.5)
    for name, pin in ("alice", "ran-0"), ("alice", "ran-1"), ("bob", "ran-1"):
        body = {"delay_ms": 200, "pin": [pin]}
        server.http.post("/v1/slices", json=body, headers=as_client(name)).raise_for_status()

    def costs(token):
        found = server.http.get("/v1/costs", headers=as_client(token)).json()
        rows = found["by_provider"] + found["by_client"]
        return found["total"], {each["name"]: (each["slices"], each["cost"]) for each in rows}

    assert costs("bob") == (1.5, {"ran-1": (1, 1), "core-0": (1, 0.5), "bob": (1, 1.5)})
    providers = {"ran-0": (1, 9), "ran-1": (2, 2), "core-0": (3, 1.5)}
    assert costs("admin") == (12.5, providers | {"alice": (2, 11), "bob": (1, 1.5)})
