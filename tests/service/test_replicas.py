"""Two replicas on one PostgreSQL."""

import re

import pytest

from tests.support.checks import (
    admitted,
    begun,
    create,
    in_background,
    observations,
    reaches,
    read,
    reservation_ids,
    settles,
    side_by_side,
)
from tests.support.scripted import Provisioning
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def replicas(orchestrate, postgres):
    db = postgres.new_database()
    return side_by_side(lambda _: orchestrate(db=db), range(2), 2)


def register(server, scripted, id):
    server.http.put(f"/v1/providers/{id}", json={"domain": "ran", "url": f"{scripted.url}/{id}"})


def learnt(server):
    metrics = server.http.get("/metrics").text
    return float(re.search(r"^railslice_observations_learnt_total (\S+)", metrics, re.M)[1])


def test_any_replica_serves_any_request(replicas, scripted):
    one, other = replicas
    register(one, scripted, "ran-0")
    first = create(other, key="k")
    assert read(one, first.json()["id"]) == create(one, key="k").json() == first.json()
    assert one.http.patch(first.headers["location"], json={"delay_ms": 50}).status_code == 200
    assert other.http.delete(first.headers["location"]).status_code == 204
    assert scripted.held() == set()


def test_awaited_feedback_shows_in_the_other_replicas_next_plan(replicas, scripted):
    one, other = replicas
    register(one, scripted, "ran-0")
    given = [{"provider": "ran-0", "delay_ms": d, "accepted": d > 80} for d in range(1, 120)]
    one.http.post("/v1/feedback?wait=true", json={"observations": given})
    assert other.http.post("/v1/plans", json={"delay_ms": 30}).json()["predicted_acceptance"] < 0.2


def test_each_learns_everything_once(replicas, scripted):
    scripted["ran-0"].events = [(id, {"delay_ms": 5, "accepted": True}) for id in range(1, 41)]
    register(replicas[0], scripted, "ran-0")

    def post(number):
        batch = [{"provider": "ran-0", "delay_ms": number, "accepted": True}] * 3
        replicas[number % 2].http.post("/v1/feedback", json={"observations": batch})
        admitted(replicas[number % 2])

    side_by_side(post, range(60), 8)
    expected = 40 + 60 * 3 + 60
    eventually(lambda: all(learnt(replica) >= expected for replica in replicas))
    assert [learnt(replica) for replica in replicas] == [expected, expected]
    assert len(observations(replicas[0])) == expected


def test_the_survivor_takes_over_streams_and_audits(replicas, scripted):
    scripted["ran-0"].events = []
    register(replicas[0], scripted, "ran-0")
    eventually(lambda: scripted["ran-0"].stream_requests)
    follower, leader = sorted(replicas, key=lambda replica: replica.service._leadership.leading)
    admitted(leader)
    leader.stop()
    scripted["ran-0"].events.append((1, {"delay_ms": 7, "accepted": True}))
    scripted["ran-0"].held.clear()
    eventually(lambda: 7 in [each["delay_ms"] for each in observations(follower)])
    eventually(scripted.held)
    settles(follower, scripted)


def test_the_survivor_takes_over_a_pending_slice(replicas, scripted):
    register(replicas[0], scripted, "ran-0")
    scripted["ran-0"].hooks["PUT"] = provisioning = Provisioning()
    eventually(lambda: any(replica.service._leadership.leading for replica in replicas))
    follower, leader = sorted(replicas, key=lambda replica: replica.service._leadership.leading)
    made = begun(leader)
    eventually(lambda: provisioning.polls > 1)
    leader.stop()
    provisioning.finish()
    active = reaches(follower, made["id"], "active")
    assert scripted.held() == reservation_ids(active) == {made["pending"][0]["reservation_id"]}


def test_a_request_learns_what_another_replica_has_finished(replicas, scripted):
    register(replicas[0], scripted, "ran-0")
    scripted["ran-0"].hooks["PUT"] = provisioning = Provisioning()
    requests = [in_background(create, replica) for replica in replicas]
    eventually(lambda: provisioning.polls > 4)
    provisioning.finish()
    assert [request.result().status_code for request in requests] == [201, 201]


@pytest.mark.real
def test_both_outlive_a_crash_of_the_database(replicas, scripted, postgres):
    register(replicas[0], scripted, "ran-0")
    made = admitted(replicas[0])
    postgres.crash()
    try:
        assert create(replicas[0]).status_code == replicas[1].http.get("/readyz").status_code == 503
        assert "\nrailslice_database_writable 0.0" in replicas[0].http.get("/metrics").text
    finally:
        postgres.start()
    for replica in replicas:
        assert eventually(lambda each=replica: read(each, made["id"]) == made)
        admitted(replica)


@pytest.mark.slow
def test_a_restored_dump_stops_every_replica_until_it_is_recovered(orchestrate, scripted, postgres):
    original, copy = postgres.new_database(), postgres.new_database()
    server = orchestrate("ran-0", db=original)
    kept = admitted(server)
    postgres.run("pg_dump", "--format=custom", "--file=copy.dump", original.rpartition("/")[2])
    admitted(server)
    server.stop()
    postgres.run("pg_restore", f"--dbname={copy.rpartition('/')[2]}", "copy.dump")
    restored = orchestrate(db=copy)
    assert read(restored, kept["id"]) == kept
    other = orchestrate(db=copy)
    for replica in (restored, other):
        eventually(lambda each=replica: each.http.get("/v1/stats").json()["recovery_since"])
    assert len(scripted.held()) == 2
    assert restored.http.get("/v1/events?after=4").status_code == 410
    other.http.post("/v1/recovery", json={"action": "release"}).raise_for_status()
    settles(restored, scripted)
    assert len(scripted.held()) == 1


def test_a_dump_is_known_for_a_restore_although_no_listing_shows_it(orchestrate, postgres):
    original, copy = postgres.new_database(), postgres.new_database()
    server = orchestrate("ran-0", db=original)
    made = admitted(server)
    postgres.run("pg_dump", "--format=custom", "--file=quiet.dump", original.rpartition("/")[2])
    server.http.delete(f"/v1/slices/{made['id']}")
    server.stop()
    postgres.run("pg_restore", f"--dbname={copy.rpartition('/')[2]}", "quiet.dump")
    restored = orchestrate(db=copy)
    admitted(restored)
    assert restored.http.get("/v1/events?after=4").status_code == 410
