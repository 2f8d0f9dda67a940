import socket

import numpy as np
import pytest

from railslice import Client, InputError, ServiceError, ServiceUnreachableError
from railslice_proto.feedback import Observation


def test_errors_carry_the_problem(service, scripted):
    scripted["core-0"].min_delay_ms = 100
    with Client(service.url) as client, pytest.raises(ServiceError) as caught:
        client.create_slice(20, max_attempts=1)
    assert (caught.value.kind, caught.value.problem.status) == ("refused", 409)
    assert "refused" in {answer.outcome for answer in caught.value.problem.domains}


def test_feedback_goes_in_and_comes_out(service):
    with Client(service.url) as client:
        client.send_feedback(
            [{"provider": "ran-0", "delay_ms": 5, "accepted": np.True_}], wait=True
        )
        client.import_feedback([Observation(provider="ran-1", delay_ms=7, accepted=False)])
        stored = [(each.provider, each.delay_ms) for each in client.list_feedback()]
        assert client.import_feedback(client.list_feedback()) == 2
        client.send_feedback(client.list_feedback(last=3))
        assert [each.delay_ms for each in client.list_feedback()] == [5, 7, 5, 7, 7, 5, 7]
    assert stored == [("ran-0", 5), ("ran-1", 7)]


def test_a_mistyped_keyword_is_refused_before_anything_is_sent(silent_url):
    with Client(silent_url) as client, pytest.raises(InputError, match="througput: unknown field"):
        client.create_slice(20, througput=5)


def test_no_answer_says_that_the_request_may_have_arrived():
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        Client(f"http://127.0.0.1:{mute.getsockname()[1]}", timeout=0.2) as client,
        pytest.raises(ServiceUnreachableError, match="may have been carried out"),
    ):
        client.create_slice(20)


def test_proxy_variables_are_ignored(service, silent_url, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", silent_url)
    with Client(service.url) as client:
        assert len(client.list_providers()) == 3
