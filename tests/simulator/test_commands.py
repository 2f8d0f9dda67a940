"""The simulator's commands, as users run them."""

import re
import signal
import subprocess

import httpx
import psutil
import pytest

from railslice_controller.world import World, load_scenario
from railslice_sim.compare import score
from tests.docs.test_manual import text_of
from tests.simulator.sim import SIM, sim
from tests.support.checks import listed
from tests.support.waiting import eventually


@pytest.mark.slow
def test_the_score_over_http_is_the_one_in_process():
    result = sim("replay", "--json", "--steps", 20, "--seed", 3)
    assert result["railslice"] == pytest.approx(
        score(load_scenario("paper"), 3, steps=20), abs=0.01
    )
    assert result["nra"] < result["railslice"] < result["opt"]
    assert result["rails"] == pytest.approx(score(load_scenario("paper"), 3, "paper", steps=20))


@pytest.mark.slow
def test_the_demo_replays_both_methods_and_labels_each_as_what_it_is():
    (command,) = re.findall(r"^demo:.*\n.*railslice-sim (.*)", text_of("Makefile"), re.MULTILINE)
    table = subprocess.check_output([*SIM, *command.split()], text=True)
    rows = re.findall(r"│ (\w+).*?(over HTTP)? +│ (0\.\d+) +│ (?:\d+, ([\w ]+\w))?", table)
    assert [(name, how, tries) for name, how, _, tries in rows] == [
        ("NRA", "", ""),
        ("RAILS", "over HTTP", "in 1 attempt"),
        ("Railslice", "over HTTP", "with retries"),
        ("OPT", "", ""),
    ]
    nra, rails, railslice, opt = (float(row[2]) for row in rows)
    assert nra < 0.89 <= rails < railslice < opt
    assert rails == pytest.approx(score(load_scenario("paper"), 0, "paper"), abs=0.01)


@pytest.mark.slow
def test_traffic_follows_the_scenario_s_demand_until_providers_fill_up():
    command = [*SIM, "up", "--port", "0", "--scenario", "pipes", "--traffic", "10"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as up:
        try:
            url = re.search(r"http://\S+(?=/)", up.stdout.readline())[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:

                def fullest():
                    providers = http.get("/v1/providers").json()["items"]
                    return max(each["occupancy"]["fill"] or 0 for each in providers)

                eventually(lambda: fullest() > 0.8, 120)
                first = http.get("/v1/slices", params={"limit": 1000}).json()["items"][-1]
        finally:
            up.send_signal(signal.SIGTERM)
    (wanted,) = World(load_scenario("pipes"), 0).requests(0)
    asked = first["delay_ms"], first["throughput_mbps"]
    assert asked == pytest.approx((wanted.budget_ms, wanted.throughput_mbps), rel=0.01)


@pytest.mark.slow
def test_load_starts_the_preset_and_names_the_one_that_a_running_service_has(stack, tmp_path):
    options = "load", "--preset", "paper", "--seconds", 0.5, "--clients", 2, "--out", tmp_path
    assert sim(*options, "--json")["preset"] == "paper"
    assert "runs the preset default" in sim(*options, "--url", stack.url)


@pytest.mark.slow
def test_providers_that_fill_up_score_the_same_over_http():
    result = sim("replay", "--json", "--scenario", "pipes", "--steps", 50, "--seed", 1000)
    in_process = score(load_scenario("pipes"), 1000, steps=50)
    assert result["railslice"] == pytest.approx(in_process, abs=0.1)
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
    [("--clients", 4, "--hold", "end"), ("--rate", 40, "--hold", "0,1-5")],
)
@pytest.mark.slow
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


def test_load_refuses_bad_spans():
    assert "--budgets" in sim("load", "--budgets", "90-70", exit_code=2)
