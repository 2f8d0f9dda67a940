"""From a booking to an order for the lifecycle."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel

from railslice.api.camara.errors import OutOfRangeError
from railslice.api.camara.models import Booking
from railslice.api.camara.versions import Version
from railslice.api.standards import validated
from railslice.envelopes import order_without_envelope, slos_in
from railslice.errors import InvalidFieldError
from railslice.records import Origin, Sink
from railslice.sites.coverage import Area
from railslice.sites.places import Shape
from railslice.slices import bookings
from railslice.slices.lifecycle import Submission
from railslice_proto import limits
from railslice_proto.slices import SliceRequest

_SINK_FIELDS = ("sink", "sinkCredential")
_LOOKS_SECRET = re.compile(r"sink|credential|(access|refresh).?token", re.I)


def order_for(
    document: dict[str, Any],
    version: Version,
    correlator: str | None,
    may_call: Callable[[str], bool],
) -> Submission:
    for name in _SINK_FIELDS:
        if name in document and version.event_type is None:
            raise InvalidFieldError(name, "this version has no callbacks; use v0.2rc1")
    booking = validated(Booking, document)
    order = Submission(
        _request(booking, document["sliceQosProfile"]),
        not_enforced=_not_enforced(booking, document),
        origin=Origin(bookings.API, order_without_envelope(bookings.API, document)),
    )
    if booking.sink and version.event_type:
        if not may_call(booking.sink):
            raise InvalidFieldError("sink", "the operator has not allowed callbacks to this host")
        order.sink = Sink(
            url=booking.sink,
            event_type=version.event_type,
            source=f"{version.collection}/{order.slice_id}",
            data={version.id_field: order.slice_id},
            headers=_callback_headers(booking, correlator),
        )
    elif booking.sink_credential:
        raise InvalidFieldError("sink", "is required with sinkCredential")
    return order


def area_of(document: dict[str, Any]) -> Area:
    """`areaName` is an addition, for sites that declare no geometry."""
    given = document["serviceArea"]
    names = {name} if isinstance(name := given.get("areaName"), str) else set()
    return Area(["serviceArea"], names, [Shape.model_validate(given)])


def _request(booking: Booking, profile: dict[str, Any]) -> SliceRequest:
    qos = booking.slice_qos_profile
    delay_ms, throughput_mbps = bookings.budget_ms(profile), bookings.throughput_mbps(profile)
    if not (qos.down_stream_delay_budget or qos.up_stream_delay_budget or throughput_mbps):
        raise InvalidFieldError(
            "sliceQosProfile", "needs a delay budget, such as downStreamDelayBudget, or a rate"
        )
    if delay_ms < limits.MIN_BUDGET_MS:
        least = f"{limits.MIN_BUDGET_MS:g} ms"
        raise OutOfRangeError(f"sliceQosProfile: a delay budget must be at least {least}")
    if throughput_mbps and throughput_mbps > limits.MAX_THROUGHPUT_MBPS:
        most = f"{limits.MAX_THROUGHPUT_MBPS / 1e6:g} Tbps"
        raise OutOfRangeError(f"sliceQosProfile: all devices together may have at most {most}")
    return SliceRequest(
        delay_ms=delay_ms,
        throughput_mbps=throughput_mbps,
        start_time=booking.service_time.start_date,
        end_time=booking.service_time.end_date,
    )


def _not_enforced(booking: Booking, document: dict[str, Any]) -> dict[str, Any]:
    slos = {"serviceArea": document["serviceArea"]}
    if devices := booking.slice_qos_profile.max_num_of_devices:
        slos["sliceQosProfile.maxNumOfDevices"] = devices
    slos |= _unknown_fields(booking)
    # Whoever misspells or misplaces these expects callbacks, and must hear that none will come.
    for name in _names(slos):
        if _LOOKS_SECRET.search(name):
            raise InvalidFieldError(
                name[:200], "unknown here; callbacks take sink and sinkCredential, at the top level"
            )
    return slos_in(slos)


def _unknown_fields(part: BaseModel, path: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in (part.model_extra or {}).items():
        yield path + name, value
    for name, field in type(part).model_fields.items():
        inner = getattr(part, name)
        if isinstance(inner, BaseModel) and name not in ("service_area", "sink_credential"):
            yield from _unknown_fields(inner, f"{path}{field.alias}.")


def _names(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from _names(inner)


def _callback_headers(booking: Booking, correlator: str | None) -> dict[str, str]:
    headers = {"x-correlator": correlator} if correlator else {}
    if booking.sink_credential:
        headers["Authorization"] = f"Bearer {booking.sink_credential.access_token}"
    return headers
