"""Commands compute on one thread, and the library leaves a program's threads alone."""

import json
import os
import subprocess
import sys

import pytest

from tests.packaging.test_portability import PLAN, PYPROJECT

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
pytestmark = pytest.mark.skipif(CORES == 1, reason="one core gives one thread anyway")

COMMAND = """
import contextlib, importlib, io, sys
module, name = sys.argv.pop(1).split(":")
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    getattr(importlib.import_module(module), name)()
"""
THREADS = """
import json, numpy, scipy.linalg, threadpoolctl
print(json.dumps([pool["num_threads"] for pool in threadpoolctl.threadpool_info()]))
"""


def threads(program, *arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")} | variables
    printed = subprocess.check_output([sys.executable, "-c", program, *arguments], env=environment)
    return json.loads(printed.splitlines()[-1])


@pytest.mark.parametrize("entry_point", PYPROJECT["project"]["scripts"].values())
def test_every_command_sets_the_limit_before_numpy_loads(entry_point):
    assert set(threads(COMMAND + THREADS, entry_point, "--help")) == {1}


def test_a_users_own_limit_stands():
    counts = threads(COMMAND + THREADS, "railslice.cli:main", "--help", OPENBLAS_NUM_THREADS="2")
    assert set(counts) == {2}


@pytest.mark.slow
def test_torch_is_limited_in_a_command_and_not_in_a_program_that_imports_the_library():
    pytest.importorskip("torch")
    count = "import torch; print(torch.get_num_threads())"
    assert threads(COMMAND + count, "railslice.cli:main", "--help") == 1
    assert threads(f"import torch; torch.set_num_threads(2)\n{PLAN}{count}") == 2
    assert threads(PLAN + THREADS).count(1) == threads(f"{count}\n{THREADS}").count(1)
