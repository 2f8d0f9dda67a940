"""First contact: trying a provider's settings one by one, up to the first that fails."""

import ssl
import time
from collections.abc import Awaitable, Callable
from functools import partial

from yarl import URL

from railslice.errors import InvalidFieldError
from railslice.providers.absence import UnprovenAbsenceError
from railslice.providers.http import (
    CallError,
    ControllerBusyError,
    DisconnectedError,
    NoAnswerError,
    NoTokenError,
    StatusError,
    TlsError,
)
from railslice.providers.registry import Provider
from railslice.providers.setup import set_up
from railslice_proto.checks import Result, Step, StepName
from railslice_proto.credentials import CREDENTIALS
from railslice_proto.listening import is_loopback

_SOON_DAYS = 14
_SETTINGS_ADVICE = "Every replica needs the driver, and the variables and files that are named."
_Finding = tuple[Result, str, str | None]


class Contact:
    """It changes nothing at the controller, and leaves the provider's health alone."""

    def __init__(self, provider: Provider, unused_id: str) -> None:
        self._provider = provider
        self._unused_id = unused_id
        self._url = URL(provider.spec.url)
        self._given = [name for name in CREDENTIALS if getattr(provider.spec, name)]
        # One call shows both whether we are let in, and whether the driver is understood.
        self._probe_error: CallError | None = None

    async def steps(self) -> list[Step]:
        tests: dict[StepName, Callable[[], Awaitable[_Finding]]] = {
            "settings": self._settings,
            "address": self._address,
            "tls": self._tls,
            "credentials": self._credentials,
            "interface": self._interface,
            "listing": self._listing,
        }
        steps: list[Step] = []
        for name, test in tests.items():
            if any(step.result == "failed" for step in steps):
                steps.append(Step(name=name, result="skipped", detail="an earlier step failed"))
                continue
            try:
                result, detail, advice = await test()
            except InvalidFieldError as error:
                result, detail, advice = "failed", str(error), _SETTINGS_ADVICE
            except CallError as error:
                result, detail, advice = "failed", str(error), self._advice(error)
            steps.append(Step(name=name, result=result, detail=detail, advice=advice))
        return steps

    async def _settings(self) -> _Finding:
        set_up(self._provider.spec)
        self._provider.endpoint.check_secrets()
        return "passed", f"the driver {self._provider.spec.driver} takes them", None

    async def _address(self) -> _Finding:
        place = f"{self._url.host_subcomponent}:{self._url.port}"
        try:
            await self._provider.endpoint.connect(secure=False)
        except CallError as error:
            advice = "Check url, that the controller runs, and any firewall before it."
            return "failed", f"{place}: {error}", advice
        return "passed", f"{place} takes connections", None

    async def _tls(self) -> _Finding:
        if self._url.scheme == "http":
            advice = "Use an https:// url."
            if self._provider.spec.client_certificate:
                return "warning", "plain http shows no client certificate", advice
            if self._given and not is_loopback(self._url.host or ""):
                return "warning", "the credentials cross the network unencrypted", advice
            return "skipped", "the url is plain http", None
        certificate = await self._provider.endpoint.connect(secure=True)
        days = int((ssl.cert_time_to_seconds(certificate["notAfter"]) - time.time()) / 86_400)
        detail = f"its certificate is trusted, and valid for {days} more days"
        if days < _SOON_DAYS:
            return "warning", detail, "Ask the provider to renew it."
        return "passed", detail, None

    async def _credentials(self) -> _Finding:
        try:
            gate = self._provider.gate
            await gate.try_out(self._unused_id)
        except CallError as error:
            if isinstance(error, TlsError | NoTokenError) or _status(error) in (401, 403):
                raise
            self._probe_error = error
            return "skipped", "the next step's failure leaves it open", None
        if not self._given:
            return "passed", "it asks for none", None
        return "passed", f"it accepts {' with '.join(self._given)}", None

    async def _interface(self) -> _Finding:
        if self._probe_error:
            if not isinstance(self._probe_error, UnprovenAbsenceError):
                raise self._probe_error
            return "warning", str(self._probe_error), self._advice(self._probe_error)
        gate = self._provider.gate
        if cause := await gate.dispatcher.read(partial(gate.driver.inspect, self._provider.sites)):
            return "failed", cause, "Correct the site's settings."
        return "passed", "it answers a call that changes nothing", None

    async def _listing(self) -> _Finding:
        gate = self._provider.gate
        if not gate.driver.can_list:
            return "skipped", "this interface has none, so only a reservation proves the path", None
        page = await gate.list(None, None)
        assert page is not None
        count = f"{'at least ' if page.next_cursor else ''}{len(page.details())}"
        return "passed", f"it lists {count} reservation{'' if count == '1' else 's'}", None

    def _advice(self, error: CallError) -> str | None:
        spec, status = self._provider.spec, _status(error)
        if isinstance(error, TlsError | NoTokenError):
            return None
        if isinstance(error, UnprovenAbsenceError):
            return (
                "Check the path in url. If the 404 is the controller's own, set options.trust_404."
            )
        if status == 401 and not self._given:
            return "Give it a token, basic, oauth2 or a client_certificate."
        if status in (401, 403) and spec.oauth2:
            return "A token was issued, but does not let us in: check scope and audience."
        if status == 401:
            return f"Check {' and '.join(self._given)}, and that it expects this kind."
        if status == 403:
            return "Ask the provider to allow this client, and this machine's address."
        if isinstance(error, ControllerBusyError):
            return "Try again after the pause. max_rate and max_concurrent state its limits."
        if isinstance(error, NoAnswerError):
            return "If it is merely slow, raise call_timeout_s."
        if isinstance(error, DisconnectedError):
            if self._url.scheme == "http":
                return "It may expect https://."
            return "Some servers hang up on a missing or untrusted client_certificate."
        if 300 <= status < 400:
            return "Redirects are not followed: give the final address as url."
        if status >= 500:
            return "The fault is at the controller or a proxy before it: see their logs."
        return f"Check the path in url, and that the driver {spec.driver} is the right one."


def _status(error: CallError) -> int:
    return error.status if isinstance(error, StatusError) else 0
