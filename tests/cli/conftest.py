import json
import socket
import sys
from types import SimpleNamespace

import pytest

from railslice.cli import main


@pytest.fixture(autouse=True)
def silent_url(monkeypatch):
    """A port that is held but not listened on. No command falls back on the default address."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}"
        monkeypatch.setenv("RAILSLICE_URL", url)
        monkeypatch.delenv("RAILSLICE_TOKEN", raising=False)
        monkeypatch.delenv("RAILSLICE_CA_FILE", raising=False)
        yield url


@pytest.fixture
def railslice(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in a new folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0, main=main):
        monkeypatch.setattr(sys, "argv", ["railslice", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert (ended.value.code or 0) == code, err
        return SimpleNamespace(out=out, err=err, json=lambda: json.loads(out))

    return run


@pytest.fixture
def serve(orchestrate, monkeypatch):
    """As `orchestrate`, and commands then go to the new service."""

    def start(*ids, **settings):
        server = orchestrate(*ids, **settings)
        monkeypatch.setenv("RAILSLICE_URL", server.url)
        return server

    return start


@pytest.fixture
def service(serve):
    return serve("ran-0", "ran-1", "core-0")


@pytest.fixture
def history(tmp_path):
    """120 requests. ran-0 accepts from 30 ms, ran-1 and core-0 from 6 ms."""
    least = {"ran-0": 30, "ran-1": 6, "core-0": 6}
    rows = [
        f"2024-03-15 09:{delay:02}:20,{id},{delay + 0.25},{delay >= least[id]}"
        for delay in range(40)
        for id in least
    ]
    path = tmp_path / "history.csv"
    path.write_text("\n".join(["time,provider,delay_ms,accepted", *rows, ""]))
    return path
