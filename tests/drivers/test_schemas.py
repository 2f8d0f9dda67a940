"""The validators that check every call of these tests: they see each kind, and they can fail."""

import json

import jsonschema_rs
import pytest
from yangson.exceptions import YangsonException

from railslice_controller.interfaces.ietf import SERVICES
from railslice_controller.interfaces.served import SERVED
from tests.drivers.published import VALIDATORS, needs_schemas
from tests.drivers.rigs import EASY_MS
from tests.support.checks import admitted, create
from tests.support.waiting import eventually

pytestmark = needs_schemas

_YANG = [
    ("sent", '"bound": "12346"', '"bound": 12346'),
    ("sent", '"p2p-sender-sdp": "a"', '"p2p-sender-sdp": "b"'),
    ("answer", '"description"', '"remark"'),
]
_CAMARA = [
    ("sent", '"Microseconds"', '"microseconds"'),
    ("sent", '"radius"', '"diameter"'),
    ("sent", 'Z"}', '"}'),
    ("answer", '"NETWORK_SLICE_BOOKING.', '"'),
]
_TMF = [("sent", '"action": "delete"', '"action": "remove"'), ("answer", '"name"', '"key"')]
MISTAKES = {
    "ietf-slice": [*_YANG, ("answer", "ac-common:rejected", "ac-common:refused")],
    "teraflow": [*_YANG, ("sent", '"value": ["101"]', '"vlan": [101]')],
    "camara-0.1": [*_CAMARA, ("answer", "sessionId", "sliceId")],
    "camara-0.2rc1": [*_CAMARA, ("answer", "sliceId", "sessionId")],
    "tmf641": [*_TMF, ("answer", '"rejected"', '"REJECTED"')],
    "openslice": [*_TMF, ("answer", '"terminated"', '"ended"')],
}


@pytest.mark.parametrize("interface", SERVED)
@pytest.mark.slow
def test_real_calls_pass_and_spoilt_ones_do_not(simulated, interface):
    rig, validate = simulated(interface), VALIDATORS[interface]
    slice_ = admitted(rig.server, EASY_MS, throughput_mbps=12.3456)
    # Wait for an audit, or a poll, to read it back. Two dialects read other APIs instead.
    reading = {"teraflow": f"{SERVICES}/", "openslice": "/serviceOrder"}.get(interface)
    if reading:
        rig.controller.http.get(SERVED[interface].root + reading).raise_for_status()
    eventually(lambda: any(len(json.dumps(call.answer)) > 200 for call in rig.made("GET")))
    rig.end(slice_["id"])
    rig.behave(capacity_slices=0)
    assert create(rig.server, EASY_MS, max_attempts=1).status_code == 409
    rig.settled()
    calls = list(rig.calls)
    for call in calls:
        validate(call)
    for part, right, wrong in MISTAKES[interface]:
        call = next(call for call in calls if right in json.dumps(getattr(call, part)))
        spoilt = json.loads(json.dumps(getattr(call, part)).replace(right, wrong))
        with pytest.raises((YangsonException, jsonschema_rs.ValidationError)):
            validate(call._replace(**{part: spoilt}))
