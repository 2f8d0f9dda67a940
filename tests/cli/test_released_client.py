"""The clients of the releases, from git's history, against today's service."""

import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

import pytest

from tests.support.scripted import Provisioning

pytestmark = pytest.mark.slow

FIRST, SECOND = "2f6f717", "85a06d7"
PACKAGES = ("orchestrator/railslice", "proto/railslice_proto")

PRELUDE = """
import sys, time
folder, url, controllers = sys.argv[1:]
sys.path[:0] = [f"{folder}/orchestrator", f"{folder}/proto"]
import railslice, railslice_proto
from railslice import Client, ServiceError
assert railslice.__file__.startswith(folder) and railslice_proto.__file__.startswith(folder)
client = Client(url)
"""
EVERY_METHOD = """
client.add_provider("edge-0", "edge", f"{controllers}/edge-0", price=2)
assert client.drain_provider("edge-0").draining
client.remove_provider("edge-0")
assert {each.health for each in client.list_providers()} == {"up"}
assert len(client.plan(50).allocations) == 2
made = client.create_slice(500, name="old", throughput_mbps=10, idempotency_key="k")
assert made.state == "active" and client.get_slice(made.id) == made
assert client.update_slice(made.id, delay_ms=400).delay_ms == 400
try:
    client.create_slice(1)
except ServiceError as error:
    assert error.kind == "refused" and error.problem.domains
else:
    raise AssertionError("it was not refused")
assert [each.state for each in client.list_slices()] == ["failed", "active"]
assert client.delete_slice(made.id)
seen = [{"provider": "ran-0", "delay_ms": 5, "accepted": True}]
client.send_feedback(seen, wait=True)
assert client.import_feedback(seen) == 1
assert len(list(client.list_feedback(last=2))) == 2
"""


@pytest.fixture(params=[FIRST, SECOND])
def released(request, tmp_path, serve, scripted):
    """Runs a program with the released client; `released.service` is what it talks to."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", request.param, *PACKAGES]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"git's history does not have the release, {request.param}")
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(tmp_path, filter="data")

    def run(program):
        arguments = ["-c", PRELUDE + program, tmp_path, run.service.url, scripted.url]
        done = subprocess.run([sys.executable, *arguments], capture_output=True, timeout=150)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode().split()

    run.service = serve("ran-0", "core-0")
    return run


def test_every_method(released, scripted):
    scripted["core-0"].min_delay_ms = 2
    released(EVERY_METHOD)


def test_it_reads_and_cancels_slices_that_are_pending(released, scripted):
    http, at_once = released.service.http, {"Prefer": "respond-async"}
    id = http.post("/v1/slices", json={"delay_ms": 500}).json()["id"]
    scripted["core-0"].hooks["PUT"] = Provisioning()
    assert http.patch(f"/v1/slices/{id}", json={"delay_ms": 9}, headers=at_once).status_code == 202
    assert http.post("/v1/slices", json={"delay_ms": 50}, headers=at_once).status_code == 202
    program = """
for each in client.list_slices():
    print(each.state, each.delay_ms)
    client.delete_slice(each.id)
    while client.get_slice(each.id).state != "released":
        time.sleep(0.05)
"""
    assert released(program) == ["reserving", "50.0", "active", "500.0"]


@pytest.mark.parametrize("released", [FIRST], indirect=True)
def test_its_time_out_outlasts_the_wait_for_a_slow_provider(released, scripted):
    hook = scripted["core-0"].hooks["PUT"] = Provisioning()
    id, state = released("made = client.create_slice(50); print(made.id, made.state)")
    assert state == "reserving"
    hook.finish()
    released(f"while client.get_slice({id!r}).state != 'active': time.sleep(0.05)")


FOLLOWING = """
events = client.events()
made = client.create_slice(500)
assert client.update_slice(made.id, delay_ms=400).delay_ms == 400
try:
    client.wait(client.update_slice(made.id, delay_ms=1, wait=False))
except ServiceError as error:
    assert error.kind == "refused" and "unchanged, because" in str(error), error
else:
    raise AssertionError("it was not refused")
assert client.evacuate_provider("core-0", dry_run=True).total == 1
client.delete_slice(made.id)
print(*(next(events).data.state for _ in range(5)))
"""


@pytest.mark.parametrize("released", [SECOND], indirect=True)
def test_the_second_follows_changes_and_events(released, scripted):
    scripted["core-0"].min_delay_ms = 2
    assert released(FOLLOWING) == ["reserving", "active", "active", "releasing", "released"]
