"""Clean installs, and the whole Compose stack. Slow, so only `make check-install` runs them."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.packaging.processes import BIN, ROOT, admit_a_slice, compose_as_processes

TORCH = "pip install --quiet $TORCH_SOURCE torch==2.13.0"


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


def replays(shell):
    return json.loads(shell("railslice-sim replay --steps 5 --json"))["railslice"] > 0.7


def test_the_controller_stage_serves_without_torch(shell, tmp_path):
    for stage in ("wheel", "controller"):
        install_stage(shell, stage, tmp_path / "dist")
    assert "torch" not in shell("pip freeze")
    assert "listening" in shell("timeout 8 railslice-controller --port 0 2>&1 || true")


def test_the_orchestrator_stage_installs_a_wheel_that_replays(shell, tmp_path):
    for stage in ("wheel", "orchestrator"):
        install_stage(shell, stage, tmp_path / "dist")
    assert replays(shell)


def test_an_install_from_a_git_url_replays(shell):
    shell(f"{TORCH} && pip install --quiet git+{ROOT.as_uri()}")
    assert replays(shell)


def test_all_of_the_compose_stack_runs_as_processes_and_can_be_scored(tmp_path):
    with compose_as_processes(tmp_path) as http:
        admit_a_slice(http)
        replay = ["replay", "--url", str(http.base_url), "--compose", tmp_path / "compose.yml"]
        printed = subprocess.check_output([BIN / "railslice-sim", *replay, "--steps=4", "--json"])
        assert json.loads(printed)["railslice"] > 0.7
