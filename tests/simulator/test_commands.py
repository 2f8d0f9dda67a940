"""The simulator's commands, as users run them."""

import json
import re
import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from railslice_controller.world import load_scenario
from railslice_sim.chaos.checker import Violations, check
from railslice_sim.chaos.clients import Ledger
from railslice_sim.compare import score
from tests.support.checks import listed

SIM = [sys.executable, "-m", "railslice_sim"]
SHORT_CHAOS = ["chaos", "--json", "--requests", 200, "--clients", 24, "--call-timeout", 1]


def sim(*arguments, exit_code=0):
    done = subprocess.run([*SIM, *map(str, arguments)], capture_output=True, text=True, timeout=400)
    assert done.returncode == exit_code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout) if done.stdout.startswith("{") else done.stderr


def test_the_score_over_http_is_the_one_in_process():
    result = sim("replay", "--json", "--steps", 12, "--seed", 3)
    assert result["railslice"] == pytest.approx(
        score(load_scenario("paper"), 3, steps=12), abs=0.01
    )
    assert result["nra"] < result["railslice"] < result["opt"]


@pytest.mark.slow
def test_up_serves_until_it_is_stopped_and_leaves_no_process():
    command = [*SIM, "up", "--port", "0", "--traffic", "5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as up:
        try:
            url = re.search(r"http://\S+(?=/)", up.stdout.readline())[0]
            children = psutil.Process(up.pid).children()
            made = httpx.post(
                f"{url}/v1/slices", json={"delay_ms": 300}, trust_env=False, timeout=60
            )
            assert made.status_code == 201
            assert "seed 0" in sim("replay", "--url", url, "--seed", 1, exit_code=2)
            assert sim("replay", "--url", url, "--steps", 3, "--json")["railslice"] > 0.7
        finally:
            up.send_signal(signal.SIGTERM)
    assert up.returncode == 0
    assert len(children) == 2
    assert not any(child.is_running() for child in children)


@pytest.mark.parametrize(
    "pace",
    [
        pytest.param(("--clients", 4, "--hold", "end"), marks=pytest.mark.slow),
        ("--rate", 40, "--hold", "0,1-5"),
    ],
)
def test_load_reports_and_deletes_what_it_made(stack, tmp_path, pace):
    result = sim("load", "--url", stack.url, "--seconds", 1, "--out", tmp_path, "--json", *pace)
    assert (result["errors"], result["undeleted"]) == ({}, 0)
    assert 0 < result["p50_ms"] <= result["p95_ms"] <= result["p99_ms"]
    assert sum(stack.http.get("/v1/stats").json()["slices"].values()) == result["requests"] > 0
    assert listed(stack, state="active") == []
    assert (tmp_path / "load.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_load_plays_several_scenarios_at_once_and_removes_their_providers(orchestrate, tmp_path):
    server = orchestrate(learn_interval=0.5, audit_interval=6)
    scenario = tmp_path / "short.yaml"
    scenario.write_text("name: short\nsteps: 5\n")
    options = ("--scenarios", 2, "--scenario", scenario, "--out", tmp_path, "--json")
    result = sim("load", "--url", server.url, *options)
    assert (result["requests"], result["errors"]) == (10, {})
    assert result["true_acceptance"] > 0.7
    assert server.http.get("/v1/providers").json()["items"] == []


@pytest.mark.slow
def test_load_refuses_bad_spans():
    assert "--budgets" in sim("load", "--budgets", "90-70", exit_code=2)


@pytest.mark.slow
def test_the_benchmark_compares_three_services():
    figures = sim("bench", "--seconds", 0.2, "--rounds", 1, "--json")["relays"]
    ratio = figures["railslice_at_32_clients_per_s"] / figures["httpx_relay_at_32_clients_per_s"]
    assert figures["times_the_httpx_relay"] == pytest.approx(ratio)


@pytest.mark.parametrize(
    "replicas", [1, pytest.param(2, marks=pytest.mark.slow)], ids=["sqlite", "postgresql"]
)
def test_short_chaos_leaves_nothing_orphaned_lost_or_doubled(replicas):
    result = sim(*SHORT_CHAOS, "--kills", 1, "--replicas", replicas)
    assert [result[name] for name in ("orphaned", "lost", "doubled", "unfinished")] == [0] * 4
    assert (result["kills"], result["database_restarts"]) == (1, replicas - 1)
    assert result["faulty_calls"] > 50 < result["admitted"]


@pytest.mark.slow
def test_without_the_reconciler_the_check_fails():
    assert sim(*SHORT_CHAOS, "--kills", 1, "--no-reconcile", exit_code=1)["orphaned"] > 0


def test_the_checker_tells_each_kind_of_violation():
    def slice_(id, state, name, *reservations):
        shares = [{"provider": "p", "reservation_id": r, "delay_ms": 1} for r in reservations]
        return {"id": id, "state": state, "name": name, "allocations": shares}

    def verdict(slices, held, **ledger):
        items = [{"id": id, "slice_id": owner, "delay_ms": 1} for id, owner in held.items()]
        return check(slices, {"p": items}, {"p": "ran"}, Ledger(**ledger))

    good = slice_("a", "active", "one", "r")
    assert not verdict([good], {"r": "a"}, admitted={"a"})
    assert verdict([good], {"r": "a", "x": "b"}) == Violations(1, 0, 0, 0)
    assert verdict([good], {}) == verdict([], {}, admitted={"a"}) == Violations(0, 1, 0, 0)
    assert verdict([good, slice_("b", "active", "one", "s")], {"r": "a", "s": "b"}).doubled == 1
    assert verdict([good], {"r": "a"}, deleted={"a"}) == Violations(0, 0, 0, 1)
