"""What a plain install lacks: torch, and on Windows the modules of Unix."""

import ast
import json
import subprocess
import sys
import tomllib

import pytest

from tests.packaging.processes import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
UNIX_ONLY = {
    "fcntl",
    "grp",
    "posix",
    "pty",
    "pwd",
    "resource",
    "syslog",
    "termios",
    "tty",
    "uvloop",
}
PLAN = """
import json, sys
from railslice import Planner

planner = Planner({"ran": ["a"], "core": ["b"]}, preset="paper")
for _ in range(30):
    for delay in range(5, 60, 5):
        planner.observe("a", delay, delay > 10)
        planner.observe("b", delay, delay > 30)
    planner.learn()
print(json.dumps([planner.plan(60).predicted_acceptance, sys.modules.get("torch") is not None]))
"""


def plan(prelude=""):
    return json.loads(subprocess.check_output([sys.executable, "-c", prelude + PLAN]))


def unguarded_imports(node):
    """Leave out those in a function, an `if` or a `try`."""
    if isinstance(node, ast.Import):
        yield from (alias.name.partition(".")[0] for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield (node.module or "").partition(".")[0]
    elif not isinstance(node, ast.If | ast.Try | ast.FunctionDef):
        for child in ast.iter_child_nodes(node):
            yield from unguarded_imports(child)


def test_no_module_of_unix_is_imported_unconditionally():
    packages = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    files = [file for package in packages for file in (ROOT / package).rglob("*.py")]
    imports = {file: {*unguarded_imports(ast.parse(file.read_bytes()))} for file in files}
    assert any("numpy" in names for names in imports.values())
    assert [file for file, names in imports.items() if names & UNIX_ONLY] == []


@pytest.mark.slow
def test_the_paper_preset_plans_alike_with_and_without_torch():
    acceptance, has_torch = plan("import sys; sys.modules['torch'] = None")
    assert acceptance > 0.3
    assert not has_torch
    pytest.importorskip("torch")
    assert plan() == [pytest.approx(acceptance, abs=1e-3), True]


def test_the_controllers_image_takes_the_versions_that_are_checked():
    assert {*PYPROJECT["dependency-groups"]["controller"]} <= {
        *PYPROJECT["project"]["dependencies"]
    }
