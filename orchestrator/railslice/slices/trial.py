"""Making and releasing reservations at a provider, to show that both work.

Each is an ordinary slice, so it is on record, and its end time releases it should this process die.
"""

import asyncio
import time
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from railslice.errors import InvalidFieldError
from railslice.planning import InfeasibleError
from railslice.providers.registry import Provider
from railslice.records import SliceRecord
from railslice.slices.errors import DeletedMeanwhileError, NotAdmittedError
from railslice.slices.lifecycle import Lifecycle, Submission
from railslice_proto.checks import Result, Step, Trial
from railslice_proto.slices import SliceRequest, SliceState

_MARGIN_S = 60
_LOOK_S = 0.25


class Tried(NamedTuple):
    """A refusal is a step with the result `warning`."""

    step: Step
    slice_id: str | None
    # If the slice is held or still being reserved, and so has to be released.
    record: SliceRecord | None = None


class Trials:
    """`waits` is how many reservations and releases a slice may have to outlast."""

    def __init__(
        self, slices: Lifecycle, provider: Provider, terms: Trial, client: str | None, waits: int
    ) -> None:
        if provider.spec.sites and terms.site not in (None, *provider.spec.sites):
            raise InvalidFieldError("reserve.site", f"{provider.id} does not serve {terms.site!r}")
        self.slices, self.provider, self.terms = slices, provider, terms
        self.site = terms.site or next(iter(provider.spec.sites), None)
        self._client = client
        self._lifetime = timedelta(seconds=waits * terms.wait_s + _MARGIN_S)

    async def reserve(self, **other_terms: Any) -> Tried:
        provider, wait_s = self.provider, self.terms.wait_s
        terms = self.terms.model_dump(exclude={"wait_s"}) | {"site": self.site} | other_terms
        request = SliceRequest(
            name=f"check of {provider.id}",
            domains=[provider.spec.domain],
            pin=[provider.id],
            max_attempts=1,
            end_time=datetime.now(UTC) + self._lifetime,
            **terms,
        )
        try:
            record = await self.slices.create(Submission(request, self._client, wait_s=wait_s))
        except InfeasibleError as error:
            draining = provider.spec.draining
            advice = (
                "A draining provider has to be undrained first."
                if draining
                else "Try a site that is free."
            )
            return Tried(_step("failed", str(error), advice), None)
        except DeletedMeanwhileError as error:
            return Tried(_step("failed", str(error)), error.slice_id)
        except NotAdmittedError as error:
            reason = "; ".join(answer.reason for answer in error.answers if answer.reason)
            if error.refused:
                advice = "It understood the request. Try a larger budget, or less throughput."
                detail = f"it refused ({reason})" if reason else "it refused"
                return Tried(_step("warning", detail, advice), error.slice_id)
            advice = (
                "Check the driver's options and the site's settings, and look for possible leaks."
            )
            return Tried(_step("failed", reason or str(error), advice), error.slice_id)
        if record.allocations:
            place = f" at {record.sla.site}" if record.sla.site else ""
            step = _step("passed", f"it reserved {record.allocations[0].delay_ms:g} ms{place}")
        else:
            detail = f"it had not decided after {wait_s:g} s, so the reservation was cancelled"
            step = _step(
                "failed", detail, "Wait for longer, or ask whether it is activated by hand."
            )
        return Tried(step, record.id, record)

    async def release(self, tried: Tried) -> Step:
        if tried.record is None:
            return Step(name="release", result="skipped", detail="nothing was reserved")
        id, wait_s = tried.record.id, self.terms.wait_s
        deadline = time.monotonic() + wait_s
        record = await self.slices.delete(id, None)
        while record.state is not SliceState.RELEASED and time.monotonic() < deadline:
            await asyncio.sleep(_LOOK_S)
            record = await self.slices.get(id, None)
        if record.state is SliceState.RELEASED:
            return Step(name="release", result="passed", detail="nothing is held any more")
        return Step(
            name="release",
            result="failed",
            detail=f"it had not let go after {wait_s:g} s",
            advice=f"The service keeps trying; slice {id} shows how that goes.",
        )


def _step(result: Result, detail: str, advice: str | None = None) -> Step:
    return Step(name="reservation", result=result, detail=detail, advice=advice)
