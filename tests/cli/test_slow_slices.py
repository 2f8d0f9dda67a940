"""The client and the command line, with providers that take their time."""

import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest

from railslice import Client, InputError, ServiceError, ServiceUnreachableError
from tests.cli.test_process import COMMAND
from tests.support.checks import listed
from tests.support.pages import teach
from tests.support.scripted import Provisioning
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def service(serve):
    return serve("ran-0", "core-0")


@pytest.fixture
def client(service):
    """With so short a time-out, the service is asked to answer within 2 s."""
    with Client(service.url, timeout=4.9) as client:
        yield client


@pytest.fixture
def slow(scripted):
    def begin(method="PUT"):
        hook = scripted["core-0"].hooks[method] = Provisioning()
        return hook

    return begin


def problem_of(function, *arguments, **keywords):
    with pytest.raises(ServiceError) as caught:
        function(*arguments, **keywords)
    return caught.value.problem


def essence(problem):
    answers = {each.provider: (each.outcome == "refused", each.reason) for each in problem.domains}
    cause = problem.detail.partition(". ")[0].partition("core:")[2]
    return problem.type, problem.title, problem.status, cause, answers


def test_creation_waits_beyond_the_first_answer(client, slow, monkeypatch):
    hook, read = slow(), client.get_slice
    monkeypatch.setattr(client, "get_slice", lambda id: hook.finish() or read(id))
    assert client.create_slice(50).state == "active"


def test_not_waiting_and_time_limits(client, slow):
    hook = slow()
    created = client.create_slice(50, wait=False)
    assert created.state == client.create_slice(50, wait=0.1).state == "reserving"
    assert client.wait(created.id, timeout=0.1).state == "reserving"
    active = client.wait(created, on_progress=lambda now: now.pending and hook.finish())
    assert (active.state, active.pending) == ("active", [])

    hook = slow()
    changing = client.update_slice(created.id, delay_ms=10, wait=False)
    assert (changing.changing, changing.delay_ms) == (True, 50)
    hook.finish()
    assert client.wait(changing).delay_ms == 10

    hook = slow("DELETE")
    assert not client.delete_slice(created.id)
    assert client.wait(created.id, on_progress=lambda _: hook.finish()).state == "released"


def test_a_scheduled_slice_is_not_waited_for(client):
    assert client.create_slice(50, start_time="2099-01-01T00:00:00Z").state == "scheduled"


def test_a_bad_time_limit_is_refused_before_anything_is_sent(silent_url):
    with Client(silent_url) as client:
        for limit in (-1, float("nan"), "5"):
            with pytest.raises(InputError, match="wait must be a number of seconds"):
                client.create_slice(50, wait=limit)


@pytest.mark.parametrize("is_change", [False, True])
def test_a_late_refusal_raises_what_an_immediate_one_does(service, scripted, slow, is_change):
    teach(service, ran_0=2, core_0=30)
    with Client(service.url) as client:
        id = client.create_slice(500).id

        def ask(**options):
            if is_change:
                return client.update_slice(id, delay_ms=20, max_attempts=1, **options)
            return client.create_slice(20, max_attempts=1, **options)

        scripted["core-0"].min_delay_ms = 30
        immediate = problem_of(ask)
        hook = slow()
        undecided = ask(wait=False)
        hook.finish()
        late = problem_of(client.wait, undecided)
    assert essence(late) == essence(immediate)
    assert (late.status, late.slice_id) == (409, undecided.id)
    assert "core-0 refused (too tight). A budget of" in late.detail
    assert late.suggested_delay_ms > 20


def test_a_provider_that_never_finishes_is_unreachable(client, slow):
    slow()
    client.update_provider("core-0", provision_timeout_s=0.2)
    problem = problem_of(client.wait, client.create_slice(50, max_attempts=1, wait=False))
    assert (problem.status, problem.title) == (503, "Unreachable")


def test_a_slice_that_is_deleted_meanwhile(client, slow):
    slow()
    created = client.create_slice(50, wait=False)
    client.delete_slice(created.id)
    assert problem_of(client.wait, created).title == "Deleted"


def test_a_wait_sits_out_a_short_outage_and_names_the_slice_after_a_long_one(
    service, client, slow, monkeypatch
):
    hook, read = slow(), client.get_slice
    first, second = (client.create_slice(50, wait=False) for _ in range(2))
    outage = [ServiceUnreachableError("cannot connect")] * 2

    def read_after_an_outage(id):
        if outage:
            raise outage.pop()
        hook.finish()
        return read(id)

    monkeypatch.setattr(client, "get_slice", read_after_an_outage)
    assert client.wait(first).state == "active"
    service.stop()
    with (
        Client(service.url, timeout=0.2) as impatient,
        pytest.raises(ServiceUnreachableError, match=f"{second.id} was still reserving"),
    ):
        impatient.wait(second)


def test_commands_that_do_not_wait_say_how_to_follow(railslice, service, slow):
    hook = slow()
    created = railslice("slices", "create", "50", "--throughput", "9", "--no-wait", "--json")
    id = created.json()["id"]
    assert f"`railslice slices wait {id}`" in created.err
    eventually(lambda: "core-0(pending)" in railslice("slices", "list").out)
    pending = railslice("slices", "show", id).out.partition("Pending:\n")[2].splitlines()
    assert pending[0].split()[-3:] == ["Since", "Deadline", "Reason"]
    assert any("core-0" in row and "9 Mbps" in row for row in pending)
    assert "reserving" in railslice("slices", "wait", id, "--timeout", "100ms", code=8).out
    hook.finish()
    assert "active" in railslice("slices", "wait", id).out

    hook = slow()
    railslice("slices", "update", id, "10", "--timeout", "0.1", code=8)
    assert "active,changing" in railslice("slices", "list").out
    hook.finish()
    assert railslice("slices", "wait", id, "--json").json()["delay_ms"] == 10

    hook = slow("DELETE")
    assert "Releasing" in railslice("slices", "delete", id).out
    railslice("slices", "delete", id, "--timeout", "0.1", code=8)
    hook.finish()
    assert railslice("slices", "delete", id, "--wait").out == f"Released {id}.\n"
    assert (
        "contradict"
        in railslice("slices", "create", "5", "--no-wait", "--timeout", "1", code=2).err
    )


def test_a_new_name_does_not_wait_for_an_earlier_change(railslice, client, scripted):
    id = client.create_slice(50, domains=["core"]).id
    scripted["core-0"].hooks["PUT"] = Provisioning(retry_after="60")
    client.update_slice(id, delay_ms=10, wait=False)
    eventually(lambda: any(each.since for each in client.get_slice(id).pending))
    assert client.update_slice(id, name="cranes").changing
    renamed = railslice("slices", "update", id, "--name", "robots", "--json").json()
    assert (renamed["name"], renamed["changing"]) == ("robots", True)


def test_a_late_refusal_exits_with_3(railslice, service, scripted, slow):
    hook = slow()
    scripted["core-0"].min_delay_ms = 100
    id = railslice("slices", "create", "20", "--no-wait", "--json").json()["id"]
    hook.finish()
    refused = railslice("slices", "wait", id, "--json", code=3)
    assert refused.json()["slice_id"] == id
    assert "core-0 refused (too tight)" in refused.err


def test_show_gives_what_each_reservation_holds(railslice, service, scripted):
    id = railslice("slices", "create", "50", "--throughput", "900", "--json").json()["id"]
    scripted["core-0"].capacity = 1
    shown = railslice("slices", "update", id, "--throughput", "600").out
    assert (shown.count("600 Mbps"), shown.count("900 Mbps")) == (1, 2)


@pytest.mark.real
@pytest.mark.slow
def test_progress_on_a_terminal_and_ctrl_c(service, slow):
    slow()
    ours, theirs = pty.openpty()
    variables = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    command = [COMMAND, "slices", "create", "50", "--timeout", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=variables) as process:
        os.close(theirs)
        shown, interrupted = b"", False
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
                if b"Reserving: waiting for core-0" in shown and not interrupted:
                    process.send_signal(signal.SIGINT)
                    interrupted = True
    [going_on] = listed(service, state="reserving")
    assert process.returncode == 130
    assert (
        f"goes on reserving the slice. `railslice slices wait {going_on['id']}`" in shown.decode()
    )
