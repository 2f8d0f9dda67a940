"""The client's reader of events, on connections that break."""

import socket
import socketserver
import threading
from contextlib import closing, suppress
from itertools import cycle, islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice import Client, InputError, ServiceError, ServiceUnreachableError
from railslice.client.events import frames
from tests.support.checks import admitted


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.lists(st.text("a: é\u2028\x85\x0c", min_size=1), max_size=4),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 9),
)
def test_frames_survive_any_chunks_and_a_cut_one_is_dropped(texts, newline, size):
    whole = "".join(f": note\nid: {n}\ndata: {text}\n\n" for n, text in enumerate(texts))
    sent = f"{whole}id: 99\ndata: cut\n".replace("\n", newline).encode()
    chunks = [sent[start : start + size] for start in range(0, len(sent), size)]
    assert list(frames(chunks)) == [(str(n), text) for n, text in enumerate(texts)]


@pytest.fixture
def cutting():
    """Starts a relay to a port, which cuts each answer off after the next of `sizes` bytes."""
    relays = []

    def start(port, sizes):
        class Relay(socketserver.BaseRequestHandler):
            def handle(self):
                relay.connections += 1
                with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1) as far:
                    far.sendall(self.request.recv(65_536))
                    left = next(sizes)
                    while left and (chunk := far.recv(left)):
                        self.request.sendall(chunk)
                        left -= len(chunk)

        relay = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
        relay.connections, relay.url = 0, f"http://127.0.0.1:{relay.server_address[1]}"
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        relays.append(relay)
        return relay

    yield start
    for relay in relays:
        relay.shutdown()
        relay.server_close()


@pytest.mark.slow
def test_no_event_is_missed_or_repeated_wherever_the_connection_breaks(service, cutting):
    admitted(service, name="before")
    relay = cutting(service.port, cycle([400, 1300, 20, 900, 1700]))
    with Client(relay.url) as client, closing(client.events()) as events:
        made = [admitted(service, name=f"é{number}") for number in range(6)]
        seen = [(each.subject, each.data.state) for each in islice(events, 12)]
    assert seen == [(each["id"], state) for each in made for state in ("reserving", "active")]
    assert relay.connections > 5


def test_what_waiting_cannot_mend_is_raised(service, silent_url):
    with Client(silent_url) as client, pytest.raises(ServiceUnreachableError):
        client.events()
    with Client(service.url, timeout=0.5) as client:
        with pytest.raises(InputError):
            client.events(after="1\n")
        with pytest.raises(ServiceError) as gone:
            client.events(after=999)
        assert gone.value.problem.status == 410
        events = client.events()
        service.stop()
        with pytest.raises(ServiceUnreachableError, match="resume after event 0"):
            next(events)
