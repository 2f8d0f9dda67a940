"""The simulated interfaces keep their standards' bad habits, and answer bad input in their form."""

import pytest

from railslice_controller.interfaces.served import SERVED
from tests.drivers.rigs import EASY_MS
from tests.support.checks import admitted


def first_write(rig, interface):
    """Return a function that repeats the driver's call, with another body if it is given one."""
    admitted(rig.server, EASY_MS)
    call = next(call for call in rig.calls if call.sent)
    rig.server.stop()
    headers = {k: v for k, v in call.headers.items() if k in ("content-type", "x-correlator")}

    def repeat(**body):
        url = SERVED[interface].root + call.path
        return rig.controller.http.request(call.method, url, headers=headers, **body)

    return call.sent, repeat


def spoilt(node):
    """Yield copies of a document, each with one value of the wrong type."""
    yield from (None, [[]], -1)
    if isinstance(node, dict):
        yield from (node | {key: bad} for key in node for bad in spoilt(node[key]))
    elif isinstance(node, list):
        yield from ([bad, *node[1:]] for bad in spoilt(node[0]))


@pytest.mark.parametrize("interface", SERVED)
@pytest.mark.slow
def test_repeated_and_spoilt_requests(simulated, interface):
    rig = simulated(interface)
    sent, repeat = first_write(rig, interface)
    assert repeat(json=sent).is_success
    assert len(rig.held()) == (1 if SERVED[interface].driver == "ietf-slice" else 2)

    refused = 500 if interface == "teraflow" else 400
    for body in (b"", b"{", b"[]", b"{}", b" " * 200_000):
        assert repeat(content=body).status_code == refused
    for body in spoilt(sent):
        response = repeat(json=body)
        assert response.is_success or (response.status_code == refused and response.json())
    # These calls are not a driver's, and are invalid on purpose.
    rig.controller.stop()
    rig.calls.clear()
