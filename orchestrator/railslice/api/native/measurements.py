from typing import Annotated, Any

from fastapi import APIRouter, Request
from pydantic import Discriminator, Tag

from railslice.api.context import caller_of, service_of
from railslice.errors import InvalidFieldError, WrongStateError
from railslice.records import HOLDING, SliceRecord, Source
from railslice.slices.machine.holdings import path_of
from railslice.store.measurements import Sample
from railslice_proto.slices import Measurement, MeasurementBatch, MeasurementReceipt

router = APIRouter(prefix="/v1", tags=["slices"])


def _form(body: Any) -> str:
    return "batch" if isinstance(body, dict) and "measurements" in body else "measurement"


_Body = Annotated[
    Annotated[Measurement, Tag("measurement")] | Annotated[MeasurementBatch, Tag("batch")],
    Discriminator(_form),
]


@router.post("/slices/{id}/measurements", status_code=202)
async def post_measurements(id: str, body: _Body, request: Request) -> MeasurementReceipt:
    """Report the delay that a slice gets. A client's reports bear on its own slice alone."""
    service, caller = service_of(request), caller_of(request)
    record = await service.slices.get(id, caller.owner)
    if record.state not in HOLDING or not record.allocations:
        raise WrongStateError(f"a slice that is {record.state} holds nothing to measure")
    given = body.measurements if isinstance(body, MeasurementBatch) else [body]
    source: Source = "client" if caller.owner else "probe"
    await service.store.measurements.post([_sample(record, each, source) for each in given])
    return MeasurementReceipt(stored=len(given))


def _sample(record: SliceRecord, measurement: Measurement, source: Source) -> Sample:
    held, delay_ms = record.allocations, measurement.delay_ms
    for field in ("domain", "provider"):
        name = getattr(measurement, field)
        if name and not (held := [each for each in held if getattr(each, field) == name]):
            raise InvalidFieldError(field, f"the slice holds nothing at {name!r}")
    if measurement.domain or measurement.provider or len(record.sla.domains or ()) == 1:
        share = held[0]
        return Sample((share.reservation_id,), share.provider, source, share.delay_ms, delay_ms)
    return Sample(path_of(record), None, source, record.sla.delay_ms, delay_ms)
