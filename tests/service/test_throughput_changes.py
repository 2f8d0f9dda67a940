"""Changing the throughput at a provider that has no room for the old and the new together."""

import pytest

from tests.support.checks import admitted, create, patch, problem

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(simulate):
    return simulate("core-0", audit_interval=1000)


def held_mbps(server):
    listing = server.controllers.get("/core-0/v1/reservations").json()["items"]
    return [each["throughput_mbps"] for each in listing]


@pytest.mark.parametrize(
    ("ignore_replaces", "held"), [(False, [600, 800]), (True, [900, 900])], ids=["shares", "not"]
)
def test_lowering_and_raising_again_succeeds(server, ignore_replaces, held):
    server.behave("core-0", capacity_mbps=1000, ignore_replaces=ignore_replaces)
    made = admitted(server, 5000, throughput_mbps=900)
    for wanted, expected in zip((600, 800), held, strict=True):
        changed = patch(server, made, throughput_mbps=wanted).raise_for_status().json()
        assert changed["throughput_mbps"] == wanted
        assert held_mbps(server) == [changed["allocations"][0]["throughput_mbps"]] == [expected]


def test_no_looser_delay_is_advised_when_throughput_binds(server):
    server.behave("core-0", capacity_mbps=1000)
    made = admitted(server, 200, throughput_mbps=900)
    for _ in range(12):
        server.http.post("/v1/feedback?wait=true", json={"observations": []})
        for response in (
            create(server, 200, throughput_mbps=500),
            patch(server, made, throughput_mbps=1100),
        ):
            assert "suggested_delay_ms" not in problem(response, 409, "refused")
    plan = server.http.post("/v1/plans", json={"delay_ms": 200, "throughput_mbps": 1100}).json()
    assert plan["suggested_delay_ms"] is None
