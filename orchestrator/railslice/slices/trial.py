"""Making and releasing one reservation at a provider, to show that both work.

It is an ordinary slice, so it is on record, and its end time releases it should this process die.
"""

import asyncio
import time
from datetime import UTC, datetime, timedelta

from railslice.errors import InvalidFieldError
from railslice.planning import InfeasibleError
from railslice.providers.registry import Provider
from railslice.slices.errors import DeletedMeanwhileError, NotAdmittedError
from railslice.slices.lifecycle import Lifecycle, Submission
from railslice_proto.checks import Result, Step, Trial
from railslice_proto.slices import SliceRequest, SliceState

_MARGIN_S = 60
_LOOK_S = 0.25


def order_for(provider: Provider, trial: Trial, client: str | None) -> Submission:
    spec = provider.spec
    if spec.sites and trial.site not in (None, *spec.sites):
        raise InvalidFieldError("reserve.site", f"{provider.id} does not serve {trial.site!r}")
    request = SliceRequest(
        name=f"check of {provider.id}",
        delay_ms=trial.delay_ms,
        throughput_mbps=trial.throughput_mbps,
        site=trial.site or next(iter(spec.sites), None),
        domains=[spec.domain],
        pin=[provider.id],
        max_attempts=1,
        end_time=datetime.now(UTC) + timedelta(seconds=trial.wait_s + _MARGIN_S),
    )
    return Submission(request, client, wait_s=trial.wait_s)


async def reserve_and_release(
    slices: Lifecycle, order: Submission
) -> tuple[list[Step], str | None]:
    """Return the two steps, and the slice's id if it came to one."""
    try:
        record = await slices.create(order)
    except InfeasibleError as error:
        return _unheld("failed", str(error), "A draining provider has to be undrained first."), None
    except DeletedMeanwhileError as error:
        return _unheld("failed", str(error), None), error.slice_id
    except NotAdmittedError as error:
        reason = "; ".join(answer.reason for answer in error.answers if answer.reason)
        if error.refused:
            advice = "It understood the request. Try a larger budget, or less throughput."
            detail = f"it refused ({reason})" if reason else "it refused"
            return _unheld("warning", detail, advice), error.slice_id
        advice = "Check the driver's options and the site's settings, and look for possible leaks."
        return _unheld("failed", reason or str(error), advice), error.slice_id
    if record.allocations:
        place = f" at {record.sla.site}" if record.sla.site else ""
        detail = f"it reserved {record.allocations[0].delay_ms:g} ms{place}"
        made = Step(name="reservation", result="passed", detail=detail)
    else:
        detail = f"it had not decided after {order.wait_s:g} s, so the reservation was cancelled"
        made = Step(name="reservation", result="failed", detail=detail, advice="Wait for longer.")
    return [made, await _release(slices, record.id, order.wait_s)], record.id


async def _release(slices: Lifecycle, slice_id: str, wait_s: float) -> Step:
    deadline = time.monotonic() + wait_s
    record = await slices.delete(slice_id, None)
    while record.state is not SliceState.RELEASED and time.monotonic() < deadline:
        await asyncio.sleep(_LOOK_S)
        record = await slices.get(slice_id, None)
    if record.state is SliceState.RELEASED:
        return Step(name="release", result="passed", detail="nothing is held any more")
    return Step(
        name="release",
        result="failed",
        detail=f"it had not let go after {wait_s:g} s",
        advice=f"The service keeps trying; slice {slice_id} shows how that goes.",
    )


def _unheld(result: Result, detail: str, advice: str | None) -> list[Step]:
    return [
        Step(name="reservation", result=result, detail=detail, advice=advice),
        Step(name="release", result="skipped", detail="nothing was reserved"),
    ]
