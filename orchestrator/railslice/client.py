"""A small, typed client for a running orchestrator."""

import re
import ssl
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from os import PathLike
from typing import Any, Self, TypedDict, TypeVar, Unpack

import httpx
from pydantic import BaseModel, ValidationError

from railslice_proto import feedback, limits
from railslice_proto.errors import InputError, RailsliceError
from railslice_proto.fields import ID_PATTERN, check_http_url
from railslice_proto.plans import Plan, PlanRequest
from railslice_proto.problems import TYPE_PREFIX, Problem
from railslice_proto.providers import Provider, ProviderChange, ProviderList, ProviderSpec
from railslice_proto.slices import Slice, SliceChange, SlicePage, SliceRequest
from railslice_proto.text import quoted
from railslice_proto.validation import field_errors, summary

_Model = TypeVar("_Model", bound=BaseModel)
_CONNECT_TIMEOUT_S = 5.0
_SLICES_PER_PAGE = 200


class ServiceError(RailsliceError):
    """The service turned the request down. `problem` is its answer, and `kind` its short type."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem
        self.kind = problem.type.removeprefix(TYPE_PREFIX)

    def __str__(self) -> str:
        return self.problem.detail


class ServiceUnreachableError(RailsliceError):
    """No answer came from an orchestrator. The message says if the request may have arrived."""


class _SlaTerms(TypedDict, total=False):
    domains: list[str] | None
    throughput_mbps: float | None
    availability: float | None
    max_cost: float | None
    min_acceptance: float | None
    pin: list[str] | None
    exclude: list[str] | None


class _SliceTerms(_SlaTerms, total=False):
    name: str | None
    max_attempts: int | None
    start_time: datetime | None
    end_time: datetime | None


class _SliceChanges(_SliceTerms, total=False):
    delay_ms: float


class _ProviderTerms(TypedDict, total=False):
    availability: float
    price: float
    no_interconnect: list[str]
    draining: bool
    token: str | None
    ca_pem: str | None


class Client:
    """Never retries and follows no redirects. Proxy variables count only with `trust_env`.

    Invalid arguments raise `InputError` before anything is sent.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        timeout: float = 120.0,
        ca_file: str | PathLike[str] | None = None,
        trust_env: bool = False,
    ) -> None:
        if token and not re.fullmatch("[!-~]+", token):
            raise InputError("the token must be printable ASCII, without spaces")
        try:
            self._url = check_http_url(url).rstrip("/")
            self._http = httpx.Client(
                base_url=self._url,
                headers={"Authorization": f"Bearer {token}"} if token else None,
                timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_TIMEOUT_S)),
                verify=ssl.create_default_context(cafile=ca_file) if ca_file else True,
                trust_env=trust_env,
            )
        except OSError as error:
            raise InputError(f"{ca_file} holds no usable certificate: {error}") from None
        except (ValueError, httpx.InvalidURL) as error:
            raise InputError(f"the service's URL is invalid: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def plan(
        self,
        delay_ms: float,
        *,
        runners_up: int = 0,
        curve_points: int = 0,
        **terms: Unpack[_SlaTerms],
    ) -> Plan:
        """Return the best plan. Nothing is reserved."""
        extras = {"runners_up": runners_up, "curve_points": curve_points}
        body = checked(PlanRequest, {"delay_ms": delay_ms, **extras, **terms})
        return self._parse(Plan, self._send("POST", "plans", body))

    def create_slice(
        self, delay_ms: float, *, idempotency_key: str | None = None, **terms: Unpack[_SliceTerms]
    ) -> Slice:
        """Reserve in every domain or in none. With a key, a repeat returns the first result."""
        body = checked(SliceRequest, {"delay_ms": delay_ms, **terms})
        headers = {}
        if idempotency_key is not None:
            if not re.fullmatch("[ -~]{1,255}", idempotency_key.strip()):
                raise InputError("the idempotency key must be 1 to 255 printable ASCII characters")
            headers["Idempotency-Key"] = idempotency_key.strip()
        return self._parse(Slice, self._send("POST", "slices", body, headers=headers))

    def get_slice(self, id: str) -> Slice:
        return self._parse(Slice, self._send("GET", _path("slices", id)))

    def list_slices(self, *, state: str | None = None, search: str | None = None) -> Iterator[Slice]:
        """Yield slices newest first, fetching pages as needed. `search` is in a name or an id."""
        if search and not search.isprintable():
            raise InputError("the search text must be printable")
        return self._pages(SlicePage, "slices", state=state, q=search, limit=_SLICES_PER_PAGE)

    def update_slice(self, id: str, **changes: Unpack[_SliceChanges]) -> Slice:
        """Change the given fields; `None` clears one. On a refusal the slice stays as it was."""
        body = checked(SliceChange, changes)
        return self._parse(Slice, self._send("PATCH", _path("slices", id), body))

    def delete_slice(self, id: str) -> bool:
        """Return whether all is released already. If not, the service finishes by itself."""
        return self._send("DELETE", _path("slices", id)).status_code == 204

    def list_providers(self) -> list[Provider]:
        return self._parse(ProviderList, self._send("GET", "providers")).items

    def add_provider(
        self, id: str, domain: str, url: str, **terms: Unpack[_ProviderTerms]
    ) -> Provider:
        """Register a provider, or replace all its settings. What was learnt about it stays."""
        body = checked(ProviderSpec, {"domain": domain, "url": url, **terms})
        return self._parse(Provider, self._send("PUT", _path("providers", id), body))

    def drain_provider(self, id: str, *, draining: bool = True) -> Provider:
        body = checked(ProviderChange, {"draining": draining})
        return self._parse(Provider, self._send("PATCH", _path("providers", id), body))

    def remove_provider(self, id: str, *, force: bool = False) -> None:
        """Refused while the provider holds slices, unless `force` writes those holds off."""
        self._send("DELETE", _path("providers", id), query={"force": force or None})

    def send_feedback(
        self,
        observations: Iterable[feedback.Observation | Mapping[str, Any]],
        *,
        wait: bool = False,
    ) -> None:
        """Store new outcomes. With `wait`, return once plans reflect them."""
        body = checked(feedback.FeedbackBatch, {"observations": list(map(dict, observations))})
        self._send("POST", "feedback", body, query={"wait": wait})

    def import_feedback(
        self, observations: Iterable[feedback.Observation | Mapping[str, Any]]
    ) -> int:
        """Store and learn a history, oldest first. Return how many were stored: all, or none."""
        body = checked(feedback.FeedbackImport, {"observations": list(map(dict, observations))})
        answer = self._send("POST", "feedback/imports", body)
        return self._parse(feedback.FeedbackReceipt, answer).stored

    def list_feedback(self) -> Iterator[feedback.StoredObservation]:
        """Yield the stored outcomes oldest first, fetching pages as needed."""
        return self._pages(feedback.FeedbackPage, "feedback", limit=limits.MAX_BATCH_SIZE)

    def _pages(self, model: type[Any], path: str, **query: object) -> Iterator[Any]:
        while True:
            page = self._parse(model, self._send("GET", path, query=query))
            yield from page.items
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def _send(
        self,
        method: str,
        path: str,
        body: BaseModel | None = None,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        try:
            response = self._http.request(
                method,
                f"/v1/{path}",
                content=body.model_dump_json(exclude_unset=True) if body else None,
                params={name: value for name, value in (query or {}).items() if value is not None},
                headers={"Content-Type": "application/json", **(headers or {})},
            )
        except (httpx.ConnectError, httpx.ConnectTimeout, UnicodeError) as error:
            raise ServiceUnreachableError(f"cannot connect to {self._url}: {error}") from error
        except httpx.RequestError as error:
            doubt = "" if method == "GET" else "; the request may have been carried out"
            raise ServiceUnreachableError(f"no answer from {self._url}: {error}{doubt}") from error
        if not response.is_success:
            raise ServiceError(self._parse(Problem, response))
        return response

    def _parse(self, model: type[_Model], response: httpx.Response) -> _Model:
        try:
            return model.model_validate_json(response.content)
        except ValidationError:
            status = f"{response.status_code} {response.reason_phrase}"
            if response.is_redirect and "location" in response.headers:
                status += f", to {quoted(response.headers['location'])}"
            cause = f"{self._url} did not answer as Railslice does ({status})"
            raise ServiceUnreachableError(cause) from None


def checked(model: type[_Model], fields: Mapping[str, Any]) -> _Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(summary(field_errors(error.errors()))) from None


def _path(collection: str, id: str) -> str:
    if not (isinstance(id, str) and len(id) <= limits.MAX_ID_LENGTH and re.fullmatch(ID_PATTERN, id)):
        rule = f"up to {limits.MAX_ID_LENGTH} letters, digits and . _ : -"
        raise InputError(f"{quoted(id)} is not an id; an id has {rule}")
    return f"{collection}/{id}"
