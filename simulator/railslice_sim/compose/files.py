"""Compose does not tell a replica its index, so each provider is a service of its own."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from railslice_controller.interfaces.served import registrations
from railslice_controller.world import BUILT_IN, load_scenario
from railslice_proto.errors import InputError
from railslice_sim.compose.ports import controller_ports, published

COMPOSE_FILE = "docker-compose.yml"
PROVIDER_FILE = "deploy/providers.yaml"
_HEADER = "# Written by `railslice-sim compose`. Change the scenario and run it again.\n"


class _Dumper(yaml.SafeDumper):
    """Short lists stay on one line, and what services share is written once, with a name."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: Any = None) -> Any:
        return super().represent_sequence(tag, sequence, flow_style=True)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "controller"


class _Merge(str):
    """The `<<` key."""


_Dumper.add_representer(
    _Merge, lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:merge", "<<")
)


def _service(target: str, health_url: str, **fields: Any) -> dict[str, Any]:
    check = f"import urllib.request as r; r.build_opener(r.ProxyHandler({{}})).open('{health_url}')"
    return {
        "image": f"railslice-{target}",
        "pull_policy": "never",
        "restart": "unless-stopped",
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "healthcheck": {
            "test": ["CMD", "python", "-c", check],
            "interval": "10s",
            "timeout": "5s",
            "start_period": "60s",
        },
        **fields,
    }


def _host(provider_id: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", provider_id.lower())


def _builds(target: str) -> dict[str, Any]:
    """Only one service may build an image: Compose's builds would race for a shared tag."""
    return {"build": {"context": ".", "target": target}, "pull_policy": "build"}


def _mount(source: Path, folder: Path, target: str) -> str:
    relative = Path(os.path.relpath(source, folder)).as_posix().replace("$", "$$")
    return f"./{relative}:{target}:ro"


def generate(
    scenario: str,
    seed: int,
    trace: Path | None,
    folder: Path,
    trace_columns: Sequence[str] = (),
    preset: str = "paper",
    trace_unit: str | None = None,
) -> dict[str, str]:
    """Return each file's text by its path under `folder`, which holds the Dockerfile."""
    world = load_scenario(scenario, trace, trace_columns, trace_unit)
    command = ["railslice-controller", "--host", "0.0.0.0", "--seed", str(seed), "--scenario"]
    volumes = []
    if scenario in BUILT_IN:
        command.append(scenario)
    else:
        # The whole folder, because a scenario may name a trace beside it.
        command.append(f"/scenario/{Path(scenario).name}")
        volumes.append(_mount(Path(scenario).parent, folder, "/scenario"))
    if trace:
        command += ["--trace", f"/trace{trace.suffix}"]
        volumes.append(_mount(trace, folder, command[-1]))
    command += [f"--trace-column={name}".replace("$", "$$") for name in trace_columns]
    command += [f"--trace-unit={trace_unit}"] * bool(trace_unit)
    controller = _service("controller", "http://127.0.0.1:9000/healthz", command=command)
    if volumes:
        controller["volumes"] = volumes

    ports = controller_ports(sum(map(len, world.providers().values())))
    providers = []
    controllers: dict[str, dict[str, Any]] = {}
    for id, entry in registrations(world, lambda id: f"http://{_host(id)}:9000", seed).items():
        if (name := _host(id)) in controllers:
            raise InputError(f"two providers would share the host name {name!r}")
        providers.append({"id": id, **entry})
        builder = next(iter(controllers), None)
        controllers[name] = {
            _Merge("<<"): controller,
            **({"depends_on": [builder]} if builder else _builds("controller")),
            "environment": {"RAILSLICE_CONTROLLER_PROVIDER": id},
            "ports": [ports[len(controllers)]],
        }
    orchestrator = _service(
        "orchestrator",
        "http://127.0.0.1:8000/readyz",
        **_builds("orchestrator"),
        command=["railslice", "serve"],
        environment={
            "RAILSLICE_HOST": "0.0.0.0",
            "RAILSLICE_ALLOW_UNAUTHENTICATED": "true",
            "RAILSLICE_ALLOWED_HOSTS": "orchestrator",
            "RAILSLICE_DB": "/data/railslice.db",
            "RAILSLICE_PROVIDERS": "/etc/railslice/providers.yaml",
            "RAILSLICE_PRESET": f"${{RAILSLICE_PRESET:-{preset}}}",
            # With its one attempt, the paper preset would turn down a tenth of the requests.
            "RAILSLICE_MAX_ATTEMPTS": "3",
        },
        ports=[published(0, 8000)],
        volumes=["data:/data", f"./{PROVIDER_FILE}:/etc/railslice/providers.yaml:ro"],
        stop_grace_period="40s",
        depends_on={name: {"condition": "service_healthy"} for name in controllers},
    )
    compose = {
        "x-controller": controller,
        "services": {"orchestrator": orchestrator, **controllers},
        "volumes": {"data": {}},
    }
    return {
        COMPOSE_FILE: _HEADER + yaml.dump(compose, Dumper=_Dumper, sort_keys=False, width=200),
        PROVIDER_FILE: _HEADER
        + yaml.safe_dump({"providers": providers}, default_flow_style=None, sort_keys=False),
    }
