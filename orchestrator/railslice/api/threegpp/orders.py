"""From a ServiceProfile to an order for the lifecycle."""

from typing import Any

from railslice.api.standards import validated
from railslice.api.threegpp.models import LATENCIES, SLICE_THROUGHPUTS, ServiceProfile
from railslice.envelopes import slos_in
from railslice.errors import InvalidFieldError
from railslice.records import Origin
from railslice.slices.lifecycle import Submission
from railslice_proto import limits
from railslice_proto.slices import SliceRequest

API = "3gpp"

_ATTRIBUTES = {name.lower() for name in ServiceProfile.model_fields}


def order_for(document: dict[str, Any]) -> Submission:
    profile = validated(ServiceProfile, _unwrapped(document))
    throughput_mbps = profile.throughput_mbps
    if not (profile.latencies_ms or throughput_mbps or profile.availability):
        raise InvalidFieldError(
            "dLLatency", "the profile needs a latency, a guaranteed throughput or an availability"
        )
    if throughput_mbps and throughput_mbps > limits.MAX_THROUGHPUT_MBPS:
        most = f"{limits.MAX_THROUGHPUT_MBPS / 1e6:g} Tbit/s"
        raise InvalidFieldError("maxNumberofUEs", f"all UEs together may have at most {most}")
    request = SliceRequest(
        name=profile.serviceProfileId,
        delay_ms=profile.budget_ms,
        throughput_mbps=throughput_mbps,
        availability=profile.availability or None,
    )
    kept = slos_in(profile.model_dump(exclude_unset=True, exclude={"serviceProfileId"}))
    return Submission(request, not_enforced=_not_enforced(kept), origin=Origin(API, kept))


def _unwrapped(document: dict[str, Any]) -> dict[str, Any]:
    """Take the profile out of `{"serviceProfile": …}`, with its attributes that stand beside it.

    Whatever else stands there is the client's envelope.
    """
    wrapper = next((name for name in document if name.lower() == "serviceprofile"), None)
    if wrapper is None:
        return document
    inside = document[wrapper]
    if not isinstance(inside, dict):
        raise InvalidFieldError(wrapper, "must be an object")
    beside = {name: value for name, value in document.items() if name.lower() in _ATTRIBUTES}
    for name, value in beside.items():
        if inside.get(name, value) != value:
            raise InvalidFieldError(name[:200], f"differs inside and outside {wrapper}")
    return inside | beside


def _not_enforced(profile: dict[str, Any]) -> dict[str, Any]:
    slos: dict[str, Any] = {}
    for name, value in profile.items():
        if name in SLICE_THROUGHPUTS and isinstance(value, dict):
            slos |= {f"{name}.{part}": value[part] for part in value if part != "guaThpt"}
        elif name not in (*LATENCIES, "availability"):
            slos[name] = value
    return slos
