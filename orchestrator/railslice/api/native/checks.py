from fastapi import APIRouter, Request

from railslice.api.context import caller_of, service_of
from railslice.ids import ReservationIds
from railslice.providers.contact import Contact
from railslice.slices.examination import Examination
from railslice.slices.trial import Trials
from railslice_proto.checks import THOROUGH_WAITS, Check, CheckRequest, Step, Trial
from railslice_proto.fields import Identifier

router = APIRouter(prefix="/v1/providers", tags=["providers"])


@router.post("/{id}/check")
async def check_provider(
    id: Identifier, request: Request, body: CheckRequest | None = None
) -> Check:
    """Try the provider's address, TLS, credentials and listing, from the answering replica."""
    service = service_of(request)
    provider, body = service.registry.get(id), body or CheckRequest()
    terms = body.reserve or (Trial() if body.thorough else None)
    waits, client = THOROUGH_WAITS if body.thorough else 1, caller_of(request).name
    trials = Trials(service.slices, provider, terms, client, waits) if terms else None
    unused_id = ReservationIds(await service.store.cluster.installation()).probe
    check = Check(provider=id, passed=False, steps=await Contact(provider, unused_id).steps())
    if trials and _passed(check):
        first = await trials.reserve()
        if body.thorough:
            released, check.guarantees = await Examination(trials, unused_id).run(first)
        else:
            released = await trials.release(first)
        check.steps += first.step, released
        check.slice_id = first.slice_id
    elif trials:
        check.steps.append(
            Step(name="reservation", result="skipped", detail="an earlier step failed")
        )
    check.passed = _passed(check)
    return check


def _passed(check: Check) -> bool:
    results = {each.result for each in check.steps} | {each.result for each in check.guarantees}
    return results.isdisjoint(("failed", "broken"))
