"""Running docker-compose.yml without an engine. Only addresses, ports and mounts are replaced.

A variable takes its default.
"""

import re
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import yaml

from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def free_ports(count):
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def compose_as_processes(folder, controllers=None, settings=None):
    """Yield a client of the orchestrator. `folder` gets a compose.yml with the real ports.

    `settings` replace variables in the orchestrator's environment.
    """
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    services = compose["services"]
    services["orchestrator"]["environment"] |= settings or {}
    controllers = controllers or list(services["orchestrator"]["depends_on"])
    ports = dict(zip(services, free_ports(len(services)), strict=True))
    listing = yaml.safe_load((ROOT / "deploy/providers.yaml").read_text())["providers"]
    listing = [entry for entry in listing if entry["id"] in controllers]
    for entry in listing:
        name = entry["url"].removeprefix("http://").removesuffix(":9000")
        entry["url"] = f"http://127.0.0.1:{ports[name]}"
    mounts = dict(volume.split(":")[1::-1] for volume in services["orchestrator"]["volumes"])
    places = {"data": folder, "./deploy/providers.yaml": folder / "providers.yaml"}
    places["./deploy/providers.yaml"].write_text(yaml.safe_dump({"providers": listing}))

    def localised(text):
        text = re.sub(r"\$\{\w+:-(\w+)\}", r"\1", text)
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
            # As in Compose, a service has its start period to become healthy.
            eventually(lambda: process.poll() is not None or is_healthy(name), 60)
            assert process.poll() is None, name
            services[name]["ports"] = [f"127.0.0.1:{ports[name]}:9000"]

        for name in (*controllers, "orchestrator"):
            start(name)
        (folder / "compose.yml").write_text(yaml.safe_dump(compose))
        url = f"http://127.0.0.1:{ports['orchestrator']}"
        yield cleanup.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=60))


def admit_a_slice(http):
    eventually(lambda: all(p["last_event_id"] for p in http.get("/v1/providers").json()["items"]))
    http.post("/v1/feedback?wait=true", json={"observations": []})
    made = http.post("/v1/slices", json={"delay_ms": 200}).json()
    assert (made["state"], len(made["allocations"])) == ("active", 3)
