"""What shows only in a process of its own: imports, completion, terminals and pipes."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

COMMAND = str(Path(sys.executable).with_name("railslice"))
HEAVY = {"torch", "numpy", "scipy", "httpx", "fastapi", "sqlalchemy", "openpyxl", "yaml"}


def run(*arguments, **variables):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | variables, timeout=120
    )


def imported(result):
    lines = (line for line in result.stderr.splitlines() if line.startswith("import time:"))
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


@pytest.mark.parametrize("command", ["--help", "plan --help", "feedback import --help"])
def test_help_imports_nothing_heavy(command):
    result = run(*command.split(), PYTHONPROFILEIMPORTTIME="1")
    assert result.stdout.startswith("Usage: railslice")
    assert "typer" in imported(result)
    assert not imported(result) & HEAVY


def test_talking_to_a_service_needs_no_torch(service, history):
    result = run("feedback", "import", history, "--url", service.url, PYTHONPROFILEIMPORTTIME="1")
    assert result.stdout.startswith("Imported 120")
    assert imported(result) & HEAVY <= {"httpx", "yaml"}


@pytest.mark.parametrize(
    ("typed", "offered"), [("slices cr", "create"), ("slices list --state act", "active")]
)
def test_completion(typed, offered):
    words = {"COMP_WORDS": f"railslice {typed}", "COMP_CWORD": str(len(typed.split()))}
    assert run(_RAILSLICE_COMPLETE="complete_bash", **words).stdout.split() == [offered]


def test_a_port_in_use(service, tmp_path):
    result = run("serve", "--port", service.port, "--db", tmp_path / "second.db")
    (line,) = result.stderr.splitlines()
    assert result.returncode != 0
    assert str(service.port) in line


def test_progress_shows_on_a_terminal_and_stays_out_of_the_result(service, history):
    ours, theirs = pty.openpty()
    command = [COMMAND, "feedback", "import", history, "--json", "--url", service.url]
    variables = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=variables) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
        assert process.stdout.read().startswith(b"{")
    assert b"Storing and learning 120 observations" in shown


def test_a_reader_that_stops_early(service):
    reader, writer = os.pipe()
    os.close(reader)
    command = [COMMAND, "feedback", "export", "--url", service.url]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=120)
    os.close(writer)
    assert result.stderr == b""
