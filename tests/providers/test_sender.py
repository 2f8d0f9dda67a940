"""Calls over a real socket, to a server that answers with the bytes that it is given."""

import asyncio

import pytest

from railslice.providers.endpoint import Endpoint
from railslice.providers.http import CallError, DisconnectedError, StatusError, open_session
from railslice_proto.providers import ProviderSpec

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}"


def talk(answers, *calls):
    """Return each call's body or error, and the requests that came over each connection."""
    answers, connections = list(answers), []

    async def serve(reader, writer):
        connections.append(requests := [])
        while answers and (request := await reader.read(65_536)):
            requests.append(request)
            writer.write(answer := answers.pop(0))
            if not answer or answer.startswith(b"HTTP/1.0"):
                break
        writer.close()

    async def main():
        async with await asyncio.start_server(serve, "127.0.0.1") as server, open_session() as http:
            url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/base/api"
            endpoint, results = Endpoint(http, ProviderSpec(domain="core", url=url), 5), []
            for method, path, options in calls:
                try:
                    results.append((await endpoint.call(method, path, (200,), **options)).body)
                except CallError as error:
                    results.append(error)
            return results

    return asyncio.run(asyncio.wait_for(main(), 20)), connections


GET = "GET", "/x", {}


@pytest.mark.parametrize(
    "answer",
    [
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\n" + OK,
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\n1\r\n}\r\n0\r\n\r\n",
        b"HTTP/1.0 200 OK\r\n\r\n{}",
    ],
)
def test_every_framing_of_an_answer_is_read(answer):
    assert talk([answer], GET)[0] == [b"{}"]


def test_requests_share_a_connection_and_have_each_header_once():
    put = "PUT", "/r/1?a=%20", {"json": {"a": 1}, "headers": {"accept": "application/json"}}
    _, [[first, second]] = talk([OK, OK], put, ("DELETE", "/../other", {}))
    assert first.startswith(b"PUT /base/api/r/1?a=%20 HTTP/1.1\r\nHost: 127.0.0.1:")
    assert first.endswith(b'Content-Length: 7\r\n\r\n{"a":1}')
    assert first.lower().count(b"\r\naccept:") == 1
    assert second.startswith(b"DELETE /base/other HTTP/1.1\r\n")


def test_a_call_is_not_repeated_when_its_connection_closes():
    (_, error), connections = talk([OK, b"", OK], GET, GET)
    assert isinstance(error, DisconnectedError)
    assert [len(each) for each in connections] == [2]


def test_the_rest_of_an_unwanted_body_is_not_taken_for_the_next_answer():
    unfinished = b"HTTP/1.1 500 Oops\r\nContent-Length: 99\r\n\r\npart"
    (error, body), connections = talk([unfinished, OK], GET, GET)
    assert isinstance(error, StatusError)
    assert (body, len(connections)) == (b"{}", 2)


@pytest.mark.parametrize(
    "call", [("GET", "/x\r\nA: b", {}), ("GET", "/x", {"headers": {"A": "b\nC: d"}})]
)
def test_a_line_break_is_never_sent(call):
    [error], connections = talk([OK], call)
    assert (error.sent, connections) == (False, [])


def test_an_answer_that_is_not_http_is_an_error():
    assert isinstance(talk([b"SSH-2.0-OpenSSH\r\n"], GET)[0][0], CallError)
