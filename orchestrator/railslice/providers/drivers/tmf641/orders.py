"""Writing and reading service orders. Names and units are those of the provider's catalogue."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, JsonValue, model_validator

from railslice.providers.drivers import wire
from railslice.providers.drivers.amounts import DelayUnit, RateUnit, delay_in, throughput_in
from railslice.providers.drivers.base import Order, Settings

_Name = Annotated[str, Field(min_length=1, max_length=500)]

# The characteristics of OpenSlice's generic slice template.
_OPENSLICE = {
    "delay": {"name": "Slice quality of service parameters: Packet Delay Budget", "unit": "s"},
    "throughput": {
        "name": "Downlink throughput per network slice: Guaranteed downlink throughput quota",
        "unit": "kbps",
        "decimals": 0,
    },
}
_NEGLIGIBLE_MS = 0.001
# OpenSlice wants a period, and ends the service when that is over.
_OPEN_ENDED = timedelta(days=3650)


class _Characteristic(Settings):
    name: _Name
    decimals: int = Field(6, ge=0, le=9)


class _Delay(_Characteristic):
    unit: DelayUnit = "ms"


class _Throughput(_Characteristic):
    unit: RateUnit = "Mbps"


class _Reference(Settings):
    """Any other field of the standard's object is passed on as written."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)


class _Place(_Reference):
    role: _Name = "site"


class _Party(_Reference):
    id: _Name
    referred_type: _Name = Field("Organization", alias="@referredType")


class Options(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    dialect: Literal["standard", "openslice"] = "standard"
    specification: _Name
    delay: _Delay = _Delay(name="delay")
    throughput: _Throughput | None = _Throughput(name="throughput")
    related_party: list[_Party] = Field([])
    failure_is_refusal: bool = False
    keeps_orders: bool = True
    late_order_s: float = Field(15.0, ge=0, le=3600)

    @model_validator(mode="before")
    @classmethod
    def _dialect_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return _OPENSLICE | given if given.get("dialect") == "openslice" else given


class Site(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    specification: _Name | None = None
    place: list[_Place] = Field([])
    characteristics: dict[_Name, JsonValue] = Field({})


def too_coarse(options: Options, order: Order) -> str | None:
    """Say why, if the shortest delay that the catalogue can express would break the SLA."""
    delay = options.delay
    least = delay_in(delay.unit, 0, delay.decimals)
    if least > delay_in(delay.unit, max(order.delay_ms, _NEGLIGIBLE_MS), decimals=12):
        return f"its catalogue has no delay below {least:f} {delay.unit}; see options.delay"
    return None


def addition(options: Options, order: Order) -> dict[str, Any]:
    site: Site = order.site_settings
    delay, throughput = options.delay, options.throughput
    values: dict[str, Any] = dict(site.characteristics)
    values[delay.name] = delay_in(delay.unit, order.delay_ms, delay.decimals)
    if order.throughput_mbps and throughput:
        values[throughput.name] = throughput_in(
            throughput.unit, order.throughput_mbps, throughput.decimals
        )
    service: dict[str, Any] = {
        "serviceSpecification": {"id": site.specification or options.specification},
        "serviceCharacteristic": [
            {"name": name, "value": _value(options, value)} for name, value in values.items()
        ],
    }
    if site.place:
        service["place"] = [place.model_dump() for place in site.place]
    elif order.site:
        service["place"] = [{"role": "site", "name": order.site}]
    return _service_order(options, order, order.reservation_id, "add", service)


def deletion(options: Options, order: Order, service: dict[str, Any]) -> dict[str, Any]:
    return _service_order(options, order, deletion_id(order), "delete", service)


def deletion_id(order: Order) -> str:
    return f"{order.reservation_id}-release"


def _service_order(
    options: Options, order: Order, external_id: str, action: str, service: dict[str, Any]
) -> dict[str, Any]:
    item = {"id": "1", "action": action, "service": service}
    document: dict[str, Any] = {
        "externalId": external_id,
        "description": f"Railslice {wire.label(order)}",
    }
    if options.related_party:
        document["relatedParty"] = [x.model_dump(by_alias=True) for x in options.related_party]
    if options.dialect == "standard":
        return document | {"serviceOrderItem": [item]}
    now = datetime.now(UTC).replace(microsecond=0)
    return document | {
        "requestedStartDate": now.isoformat(),
        "requestedCompletionDate": (now + _OPEN_ENDED).isoformat(),
        # Otherwise the order waits for somebody to acknowledge it.
        "orderItem": [item | {"state": "ACKNOWLEDGED"}],
    }


def _value(options: Options, value: Any) -> Any:
    if options.dialect == "standard":
        if isinstance(value, Decimal):
            return int(value) if value == int(value) else float(value)
        return value
    if isinstance(value, Decimal):
        value = f"{value.normalize():f}"
    if isinstance(value, dict):
        return value
    return {"value": value if isinstance(value, str) else json.dumps(value)}


def items_of(document: dict[str, Any]) -> list[dict[str, Any]]:
    return wire.objects(document.get("serviceOrderItem") or document.get("orderItem"))


def state_of(document: dict[str, Any]) -> str:
    """In lower case. An order without a state of its own has that of its item."""
    states = (wire.text_of(each, "state") for each in (document, *items_of(document)))
    return next(filter(None, states), "").lower()


def _service_of(document: dict[str, Any]) -> dict[str, Any]:
    return next((x for item in items_of(document) for x in wire.objects(item.get("service"))), {})


def service_state(document: dict[str, Any]) -> str:
    """In lower case. A server that does not say has only its order's word."""
    return wire.text_of(_service_of(document), "state").lower() or "active"


def service_reference(options: Options, document: dict[str, Any]) -> dict[str, Any] | None:
    """What a `delete` item has to say to name the service that this order made."""
    service, reference = _service_of(document), dict[str, Any]()
    if id := wire.id_of(service.get("id")):
        reference["id"] = id
    # OpenSlice's item only describes a service. Those that it made, and will end, are these.
    if options.dialect == "openslice" and (made := _ids(service.get("supportingService"))):
        reference["supportingService"] = made
    if reference and (specification := _ids(service.get("serviceSpecification"))):
        reference["serviceSpecification"] = specification[0]
    return reference or None


def _ids(references: Any) -> list[dict[str, str]]:
    ids = (wire.id_of(each.get("id")) for each in wire.objects(references)[:100])
    return [{"id": id} for id in ids if id]


def reason_in(document: dict[str, Any]) -> str:
    """Version 4.0 has no field for a reason, so servers use a note. 4.1 has `errorMessage`."""
    errors = [
        error
        for each in (document, *items_of(document))
        for error in wire.objects(each.get("errorMessage"))
    ]
    texts = [wire.text_of(error, "reason", "message") for error in errors]
    texts.append(wire.text_of(document, "cancellationReason"))
    texts += [wire.text_of(note, "text") for note in reversed(wire.objects(document.get("note")))]
    return next(filter(None, texts), "")
