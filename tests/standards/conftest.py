import json

import pytest

from tests.standards.bookings import Sink
from tests.support.servers import serve_app


@pytest.fixture
def sink(running):
    sink = Sink()
    address = running(serve_app(sink.app())).url
    sink.host, sink.url = address.removeprefix("http://"), f"{address}/events"
    return sink


@pytest.fixture
def server(orchestrate, sink):
    ids = ("ran-0", "transport-0", "core-0")
    return orchestrate(*ids, callback_hosts=(sink.host,), audit_interval=1000)


@pytest.fixture
def guarded(orchestrate, tmp_path):
    """An orchestrator with tokens. Each token is its holder's name."""
    roles = {"alice": "client", "bob": "client", "viewer": "read-only"}
    file = tmp_path / "tokens.yaml"
    entries = [{"name": name, "role": role, "token": name} for name, role in roles.items()]
    file.write_text(json.dumps({"tokens": entries}))
    server = orchestrate("ran-0", tokens_file=file)

    def call(who, method, path, body=None):
        headers = {"Authorization": f"Bearer {who}", "x-correlator": "c-1"}
        return server.http.request(method, path, json=body, headers=headers)

    return call
