"""What can be checked of the containers without a container engine."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest
import yaml

from railslice_proto.errors import InputError
from railslice_sim.compose.files import generate
from railslice_sim.compose.ports import controller_ports, published, published_controllers
from tests.packaging.processes import BIN, ROOT, admit_a_slice, compose_as_processes
from tests.simulator.sim import sim

pytestmark = pytest.mark.slow

REPLICAS = ("-f", "docker-compose.postgres.yml")


def test_hadolint_accepts_the_dockerfile():
    done = subprocess.run([BIN / "hadolint", ROOT / "Dockerfile"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@cache
def configured(*override, **variables):
    """Return the services as Compose sees them."""
    command = [BIN / "podman-compose", "--dry-run", "-f", "docker-compose.yml", *override, "config"]
    environment = os.environ | {"POSTGRES_PASSWORD": "example"} | variables
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


def host_ports(services):
    return [int(port.split(":")[1]) for each in services.values() for port in each.get("ports", [])]


@pytest.mark.parametrize(("override", "count"), [((), 31), (REPLICAS, 34)])
def test_compose_accepts_the_files_and_they_publish_on_loopback_only(override, count):
    services = configured(*override).values()
    assert len(services) == count
    assert all("healthcheck" in service for service in services)
    assert all(port.startswith("127.0.0.1:") for each in services for port in each.get("ports", []))


@pytest.mark.parametrize("override", [(), REPLICAS])
def test_two_images_are_built_and_each_by_one_service(override):
    services = configured(*override)
    builders = {name: each["image"] for name, each in services.items() if "build" in each}
    assert sorted(builders.values()) == ["railslice-controller", "railslice-orchestrator"]
    for name, service in services.items():
        if name not in builders and service["image"] in builders.values():
            assert service["pull_policy"] == "never"
            assert service["image"] in map(builders.get, service["depends_on"])


@pytest.mark.parametrize(
    ("override", "usual", "other"), [((), "paper", "default"), (REPLICAS, "default", "paper")]
)
def test_one_variable_switches_the_method_of_every_replica(override, usual, other):
    for preset, variables in (usual, {}), (other, {"RAILSLICE_PRESET": other}):
        services = configured(*override, **variables)
        replicas = [x["environment"] for name, x in services.items() if "orchestrator" in name]
        methods = {(x["RAILSLICE_PRESET"], x["RAILSLICE_MAX_ATTEMPTS"]) for x in replicas}
        assert methods == {(preset, "3")}


def test_the_command_writes_the_preset_that_it_is_given(tmp_path):
    sim("compose", "--preset", "default", "--out", tmp_path)
    assert "${RAILSLICE_PRESET:-default}" in (tmp_path / "docker-compose.yml").read_text()


def test_one_variable_moves_every_port():
    usual = host_ports(configured(*REPLICAS))
    assert sorted(usual) == [8000, 8080, *range(8700, 8730)]
    moved = host_ports(configured(*REPLICAS, RAILSLICE_PORT_PREFIX="18"))
    assert moved == [port + 10_000 for port in usual]


def test_a_replay_follows_the_ports(tmp_path, monkeypatch):
    file = Path(shutil.copy(ROOT / "docker-compose.yml", tmp_path))
    assert published_controllers(file)["ran-1"] == "http://127.0.0.1:8701"
    (tmp_path / ".env").write_text("POSTGRES_PASSWORD=example\nRAILSLICE_PORT_PREFIX=18\n")
    assert published_controllers(file)["ran-1"] == "http://127.0.0.1:18701"
    monkeypatch.setenv("RAILSLICE_PORT_PREFIX", "28")
    assert published_controllers(file)["ran-1"] == "http://127.0.0.1:28701"


def test_the_largest_stack_has_a_port_for_each_service():
    ports = controller_ports(900)
    assert len({*ports, published(0, 9000), published(80, 9000)}) == 902
    with pytest.raises(InputError, match="at most 900 providers"):
        controller_ports(901)


def test_a_replica_answers_to_the_names_of_the_stack_and_to_no_other(tmp_path):
    services = configured(*REPLICAS)
    replicas = ["orchestrator", "orchestrator-2"]
    (hosts,) = {services[name]["environment"]["RAILSLICE_ALLOWED_HOSTS"] for name in replicas}
    with compose_as_processes(tmp_path, ["ran-0"], {"RAILSLICE_ALLOWED_HOSTS": hosts}) as http:
        statuses = [
            http.get("/v1/slices", headers={"Host": host}).status_code
            for host in ("orchestrator:8000", "orchestrator-2:8000", "balancer:8080", "other:8000")
        ]
    assert statuses == [200, 200, 200, 403]


def test_the_columns_of_a_trace_are_passed_to_its_controllers(tmp_path):
    (tmp_path / "t.csv").write_text("step,a,b$\n0,5,7\n1,6,9")
    text = generate("latency-trace", 0, tmp_path / "t.csv", tmp_path, ["b$"])["docker-compose.yml"]
    assert yaml.safe_load(text)["services"]["core-1"]["command"][-1] == "--trace-column=b$$"


def test_a_scenario_file_is_mounted_into_its_controllers(tmp_path):
    (tmp_path / "worlds").mkdir()
    scenario = tmp_path / "worlds" / "mine.yaml"
    scenario.write_text("name: mine\nproviders_per_domain: 2\n")
    services = yaml.safe_load(generate(str(scenario), 7, None, tmp_path)["docker-compose.yml"])[
        "services"
    ]
    assert len(services) == 7
    assert services["core-1"]["volumes"] == ["./worlds:/scenario:ro"]
    assert services["core-1"]["command"][-4:] == [
        "--seed",
        "7",
        "--scenario",
        "/scenario/mine.yaml",
    ]


def test_the_services_run_as_processes_from_the_files_own_commands(tmp_path):
    """A few of them; `make check-install` starts all 31."""
    with compose_as_processes(tmp_path, ["ran-0", "ran-9", "transport-4", "core-7"]) as http:
        admit_a_slice(http)
        stats = http.get("/v1/stats").json()
    assert (stats["preset"], stats["max_attempts"]) == ("paper", 3)
