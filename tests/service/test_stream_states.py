"""A feedback stream that does not work says so."""

import time

import pytest
from starlette.responses import HTMLResponse, Response, StreamingResponse

from railslice.providers import streams
from tests.support.checks import audited, configure, observations, provider
from tests.support.proxies import nginx
from tests.support.scripted import answering
from tests.support.servers import serve_app
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

EVENT = {"delay_ms": 7, "accepted": True}


def becomes(server, state):
    def stream():
        now = provider(server, "ran-0")["stream"]
        return now and now["state"] == state and now

    return eventually(stream)


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (Response(None, 401), "401"),
        (Response(None, 500), "500"),
        (HTMLResponse("<p>"), "text/html"),
    ],
)
def test_an_answer_that_is_no_stream_shows_and_is_asked_for_ever_more_rarely(
    orchestrate, scripted, monkeypatch, response, cause
):
    monkeypatch.setattr(streams, "_LONGEST_RETRY_S", 0.01)
    ran = scripted["ran-0"]
    ran.hooks["stream"], ran.events = answering(response), [(1, EVENT)]
    started, server = time.monotonic(), orchestrate("ran-0")
    assert cause in becomes(server, "failing")["last_error"]
    assert 'feedback_stream_failing{provider="ran-0"} 1' in server.http.get("/metrics").text
    eventually(lambda: len(ran.stream_requests) >= 5)
    assert time.monotonic() - started >= 0.1 + 0.2 + 0.4 + 0.8
    assert provider(server, "ran-0")["health"] == "up"
    del ran.hooks["stream"]
    configure(server, "ran-0", token="mended")
    assert becomes(server, "working")["last_error"] is None
    eventually(lambda: observations(server))


@pytest.mark.parametrize(
    ("response", "state"),
    [
        (Response(None, 404), "none"),
        (Response(None, 204), "ended"),
        (Response("retry: 600000\n\n", media_type="text/event-stream"), "working"),
    ],
)
def test_a_controller_that_asks_to_be_left_alone_is(orchestrate, scripted, response, state):
    scripted["ran-0"].hooks["stream"] = answering(response)
    server = orchestrate("ran-0", audit_interval=0.1)
    becomes(server, state)
    audited(scripted["ran-0"])
    assert len(scripted["ran-0"].stream_requests) == 1


def test_an_oversized_event_blocks_nothing(orchestrate, scripted):
    scripted["ran-0"].events = [(1, EVENT | {"padding": "x" * 500_000}), (2, EVENT)]
    server = orchestrate("ran-0")
    assert len(eventually(lambda: observations(server))) == 1
    assert "64 KiB" in becomes(server, "working")["last_error"]


@pytest.mark.real
def test_a_stream_that_nginx_buffers_names_the_cure(orchestrate, scripted, running, monkeypatch):
    async def unbuffered(_):
        headers = {"X-Accel-Buffering": "no"}
        return StreamingResponse(ran.stream(0), headers=headers, media_type="text/event-stream")

    monkeypatch.setattr(streams, "_FIRST_WORD_S", 0.2)
    ran = scripted["ran-0"]
    ran.events = [(1, EVENT)]
    # nginx asks in HTTP/1.0. This server then rightly sends no chunks, and so is buffered.
    controller = running(serve_app(scripted.app(), http="h11"))
    with nginx(f"location / {{ proxy_pass {controller.url}; }}") as url:
        server = orchestrate()
        spec = {"domain": "ran", "url": f"{url}/ran-0", "call_timeout_s": 1}
        server.http.put("/v1/providers/ran-0", json=spec)
        assert "X-Accel-Buffering" in becomes(server, "failing")["last_error"]
        assert observations(server) == []
        ran.hooks["stream"] = unbuffered
        configure(server, "ran-0", token="to-reconnect", call_timeout_s=None)
        becomes(server, "working")
        eventually(lambda: observations(server))
        server.stop()


def test_a_stream_that_stays_busy_shows_and_is_asked_for_ever_more_rarely(
    orchestrate, scripted, monkeypatch
):
    monkeypatch.setattr(streams, "_LONGEST_RETRY_S", 0.3)
    ran = scripted["ran-0"]
    ran.hooks["stream"] = answering(Response(None, 429, {"Retry-After": "0"}))
    started, server = time.monotonic(), orchestrate("ran-0")
    eventually(lambda: len(ran.stream_requests) >= 5)
    assert time.monotonic() - started >= 0.1 + 0.2 + 0.4 + 0.8
    assert "busy" in becomes(server, "failing")["last_error"]
