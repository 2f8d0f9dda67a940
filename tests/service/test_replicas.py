"""Two replicas on one PostgreSQL."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.checks import admitted, create, observations, read, settles
from tests.support.waiting import eventually


@pytest.fixture
def replicas(orchestrate, postgres):
    db = postgres.new_database()
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda _: orchestrate(db=db), range(2)))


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

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(post, range(60)))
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


def test_both_outlive_a_crash_of_the_database(replicas, scripted, postgres):
    register(replicas[0], scripted, "ran-0")
    made = admitted(replicas[0])
    postgres.crash()
    try:
        assert create(replicas[0]).status_code == replicas[1].http.get("/readyz").status_code == 503
        assert replicas[0].http.get("/metrics").status_code == 200
    finally:
        postgres.start()
    for replica in replicas:
        assert eventually(lambda each=replica: read(each, made["id"]) == made)
        admitted(replica)


@pytest.mark.slow
def test_a_dump_restores_and_the_controllers_follow_it(orchestrate, scripted, postgres):
    original, copy = postgres.new_database(), postgres.new_database()
    server = orchestrate("ran-0", db=original)
    kept = admitted(server)
    postgres.run("pg_dump", "--format=custom", "--file=copy.dump", original.rpartition("/")[2])
    admitted(server)
    server.stop()
    postgres.run("pg_restore", f"--dbname={copy.rpartition('/')[2]}", "copy.dump")
    restored = orchestrate(db=copy)
    assert read(restored, kept["id"]) == kept
    settles(restored, scripted)
    assert len(scripted.held()) == 1
