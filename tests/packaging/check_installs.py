"""Installs into clean environments. Slow, so only `make check-install` runs it."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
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
