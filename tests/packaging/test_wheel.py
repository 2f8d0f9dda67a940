import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import railslice

ROOT = Path(__file__).parents[2]
HEAVY = {"torch", "numpy", "scipy", "fastapi", "pydantic", "sqlalchemy", "httpx", "matplotlib"}


def imported_by(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    done = subprocess.run(
        [sys.executable, "-c", f"{report}\n{code}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return {name.partition(".")[0] for name in done.stderr.split()}


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    sources = {
        file.relative_to((ROOT / package).parent).as_posix()
        for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
        for file in (ROOT / package).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert any(name.endswith("paper.yaml") for name in sources)
    assert sources <= set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())


@pytest.mark.parametrize("package", ["railslice", "railslice_controller", "railslice_sim"])
def test_help_imports_nothing_heavy(package):
    code = f"sys.argv[1:] = ['--help']; from {package}.cli import main; main()"
    assert imported_by(code) & HEAVY == set()


def test_the_public_names_exist():
    assert [name for name in railslice.__all__ if not hasattr(railslice, name)] == []
