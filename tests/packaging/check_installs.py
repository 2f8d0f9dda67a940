"""Clean installs, and the whole Compose stack. Slow, so only `make check-install` runs them."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import psutil
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.packaging.processes import BIN, ROOT, compose_as_processes

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PLATFORMS = [
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-pc-windows-msvc",
]
# What a replay does not touch: PostgreSQL, the client, workbooks, the schema and the metrics.
USE_THE_REST = """
import os, subprocess, httpx
from railslice_sim.stack.local import local_stack
from railslice_sim.stack.postgres import local_postgres

with local_postgres() as postgres, local_stack() as stack:
    url = stack.orchestrator(stack.controllers("paper", 0)[1], db=postgres.new_database()).url
    open("old.csv", "w").write("time,provider,delay,accepted\\n14 March 2024,ran-0,5,no")
    for command in (
        "feedback import old.csv",
        "feedback export old.xlsx",
        "plan --history old.xlsx 20ms",
        "slices create 500ms",
        "slices list",
    ):
        environment = os.environ | {"RAILSLICE_URL": url}
        subprocess.run(["railslice", *command.split()], env=environment, check=True)
    for path in ("/metrics", "/openapi.json"):
        httpx.get(url + path, trust_env=False).raise_for_status()
"""


@pytest.fixture
def shell(tmp_path):
    """Runs commands in an empty folder, in a new virtual environment."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    environment = os.environ | {"PATH": f"{tmp_path}/venv/bin:{os.defpath}"}

    def run(command, cwd=tmp_path):
        done = subprocess.run(
            command, shell=True, cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    yield run
    shutil.rmtree(tmp_path / "venv")


def install_stage(shell, name, dist):
    stages = re.split(r"^FROM .* AS (\w+)$", (ROOT / "Dockerfile").read_text(), flags=re.M)
    text = dict(zip(stages[1::2], stages[2::2], strict=True))[name]
    for command in re.findall(r"^RUN (pip .*)$", text, flags=re.M):
        shell(command.replace("/dist", str(dist)), cwd=ROOT)


def replays_both_presets(shell):
    for preset in ("default", "paper"):
        scores = json.loads(shell(f"railslice-sim replay --steps 5 --preset {preset} --json"))
        assert (scores["preset"], scores["railslice"] > 0.7) == (preset, True)


def resolved(*options):
    """Return the versions that an install would take, from wheels alone: no compiler is needed."""
    command = [
        BIN / "uv",
        "pip",
        "compile",
        "pyproject.toml",
        "--extra=postgres",
        "--extra=gym",
        *options,
    ]
    command += ["--only-binary=:all:", "--no-header", "--no-annotate"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(line.split("==") for line in done.stdout.split())


def test_the_controller_stage_serves_without_torch(shell, tmp_path):
    for stage in ("wheel", "controller"):
        install_stage(shell, stage, tmp_path / "dist")
    assert "torch" not in shell("pip freeze")
    assert "listening" in shell("timeout 8 railslice-controller --port 0 2>&1 || true")


def test_the_orchestrator_stage_installs_a_wheel_that_replays(shell, tmp_path):
    for stage in ("wheel", "orchestrator"):
        install_stage(shell, stage, tmp_path / "dist")
    frozen = shell("pip freeze")
    assert "torch==" in frozen
    assert "nvidia" not in frozen
    replays_both_presets(shell)


def test_a_plain_install_from_a_git_url_is_small_and_runs_both_presets(shell, tmp_path):
    shell(f"pip download --quiet --dest downloads git+{ROOT.as_uri()}")
    megabytes = sum(file.stat().st_size for file in (tmp_path / "downloads").iterdir()) / 1e6
    print(f"A plain install downloads {megabytes:.0f} MB.")
    assert megabytes < 150
    shell(f"pip install --quiet --no-compile --find-links downloads git+{ROOT.as_uri()}")
    assert "torch" not in shell("pip freeze")
    replays_both_presets(shell)


def test_the_lowest_stated_versions_work(shell, tmp_path):
    lowest = resolved("--resolution=lowest-direct")
    extras = PROJECT["optional-dependencies"]
    stated = [*PROJECT["dependencies"], *extras["postgres"], *extras["gym"]]
    for requirement in map(Requirement, stated):
        floor = next(each.version for each in requirement.specifier if each.operator == ">=")
        assert Version(lowest[canonicalize_name(requirement.name)]) == Version(floor), requirement
    pins = " ".join(map("==".join, lowest.items()))
    shell(f"'{BIN}/uv' pip install --python venv/bin/python {pins} '{ROOT}'")
    replays_both_presets(shell)
    (tmp_path / "use.py").write_text(USE_THE_REST)
    shell("python use.py")
    options = f"--methods railslice,rails --policy '{ROOT}/examples/own_policy.py:Planned'"
    shell(f"railslice-sim compare --runs 1 --steps 3 {options} --out report")
    assert (tmp_path / "report/report.html").exists()


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_it_resolves_elsewhere(platform, python):
    versions = resolved(f"--python-platform={platform}", f"--python-version={python}")
    assert "numpy" in versions
    assert "torch" not in versions


def test_all_of_the_compose_stack_runs_as_processes_and_can_be_scored(tmp_path):
    with compose_as_processes(tmp_path) as http:
        admitted = 0
        for _ in range(1000):
            made = http.post("/v1/slices", json={"delay_ms": 100})
            if made.status_code == 201:
                admitted += 1
                http.delete(made.headers["location"])
        print(f"From its first moment, the stack admitted {admitted} of 1,000 requests of 100 ms.")
        assert (http.get("/v1/stats").json()["preset"], admitted >= 990) == ("paper", True)
        memory = sum(each.memory_full_info().uss for each in psutil.Process().children()) / 1e9
        print(f"The services take {memory:.2f} GB, apart from the libraries that they share.")
        replay = ["replay", "--url", str(http.base_url), "--compose", tmp_path / "compose.yml"]
        printed = subprocess.check_output([BIN / "railslice-sim", *replay, "--steps=4", "--json"])
        assert json.loads(printed)["railslice"] > 0.7
