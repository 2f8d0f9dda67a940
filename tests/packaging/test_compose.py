"""What can be checked of the containers without a container engine."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from railslice_sim.compose.files import generate
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def test_hadolint_accepts_the_dockerfile():
    done = subprocess.run([BIN / "hadolint", ROOT / "Dockerfile"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("override", "count"), [([], 31), (["-f", "docker-compose.postgres.yml"], 34)]
)
def test_compose_accepts_the_files_and_they_publish_on_loopback_only(override, count):
    command = [BIN / "podman-compose", "--dry-run", "-f", "docker-compose.yml", *override, "config"]
    environment = os.environ | {"POSTGRES_PASSWORD": "example"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"].values()
    assert len(services) == count
    assert all("healthcheck" in service for service in services)
    assert all(port.startswith("127.0.0.1:") for each in services for port in each.get("ports", []))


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


def free_ports(count):
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def test_the_services_run_as_processes_from_the_files_own_commands(tmp_path):
    """Only what an engine provides is replaced: addresses, ports and mounts."""
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    services = compose["services"]
    ports = dict(zip(services, free_ports(len(services)), strict=True))
    listing = (ROOT / "deploy/providers.yaml").read_text()
    for name, port in ports.items():
        listing = listing.replace(f"http://{name}:9000", f"http://127.0.0.1:{port}")
    assert ":9000" not in listing
    mounts = dict(volume.split(":")[1::-1] for volume in services["orchestrator"]["volumes"])
    places = {"data": tmp_path, "./deploy/providers.yaml": tmp_path / "providers.yaml"}
    places["./deploy/providers.yaml"].write_text(listing)

    def localised(text):
        for inside, source in mounts.items():
            if text.startswith(inside):
                return text.replace(inside, str(places[source]), 1)
        return text.replace("0.0.0.0", "127.0.0.1")

    def is_healthy(name):
        inner_port = services[name]["ports"][0].rpartition(":")[2]
        code = services[name]["healthcheck"]["test"][-1].replace(
            f":{inner_port}/", f":{ports[name]}/"
        )
        return subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0

    with ExitStack() as cleanup:

        def start(name):
            program, *arguments = map(localised, services[name]["command"])
            environment = {key: localised(v) for key, v in services[name]["environment"].items()}
            command = [BIN / program, *arguments, "--port", str(ports[name])]
            process = cleanup.enter_context(
                subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
            )
            cleanup.callback(process.terminate)
            eventually(lambda: process.poll() is not None or is_listening(ports[name]), 120)
            assert is_healthy(name), name
            services[name]["ports"] = [f"127.0.0.1:{ports[name]}:9000"]

        for name in (*services["orchestrator"]["depends_on"], "orchestrator"):
            start(name)
        url = f"http://127.0.0.1:{ports['orchestrator']}"
        http = cleanup.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=60))
        eventually(
            lambda: all(p["last_event_id"] for p in http.get("/v1/providers").json()["items"])
        )
        http.post("/v1/feedback?wait=true", json={"observations": []})
        made = http.post("/v1/slices", json={"delay_ms": 200}).json()
        assert (made["state"], len(made["allocations"])) == ("active", 3)

        (tmp_path / "compose.yml").write_text(yaml.safe_dump(compose))
        replay = [
            "replay",
            "--url",
            url,
            "--compose",
            tmp_path / "compose.yml",
            "--steps",
            "4",
            "--json",
        ]
        assert (
            json.loads(subprocess.check_output([BIN / "railslice-sim", *replay]))["railslice"] > 0.7
        )


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
