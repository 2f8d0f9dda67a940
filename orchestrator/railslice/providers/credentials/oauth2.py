"""Access tokens from the client credentials grant (RFC 6749, 4.4), kept fresh."""

import asyncio
import math
import time
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

import aiohttp
from yarl import URL

from railslice import logs
from railslice.errors import InvalidFieldError
from railslice.providers.credentials.schemes import SENDABLE_TOKEN, basic
from railslice.providers.credentials.secrets import Derived
from railslice.providers.credentials.tls import Tls
from railslice.providers.http import CallError, NoTokenError, Response, read_response, send
from railslice_proto.credentials import OAuth2

if TYPE_CHECKING:
    from railslice.providers.credentials.keys import Signer

_REQUEST_TIMEOUT_S = 30.0
_UNSTATED_LIFETIME_S = 300.0
_LONGEST_LIFETIME_S = 86_400.0
_RENEW_AT, _LAST_USE_AT = 0.75, 0.95
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 10.0
_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_TOO_SLOW = "the token endpoint gave no answer in time"
# Only these are repeated from an error, whose other text might quote the request.
_ADVICE = {
    "invalid_client": "check client_id, the secret, key or certificate, and auth_method",
    "invalid_grant": "check client_id, and the secret or key",
    "invalid_request": "it may want a scope, an audience or another auth_method",
    "invalid_scope": "check scope",
    "invalid_target": "check resource and audience",
    "unauthorized_client": "the client needs the client credentials grant",
    "unsupported_grant_type": "the server needs the client credentials grant",
    "access_denied": "check what the client is allowed, and audience",
}


class _Token(NamedTuple):
    header: str
    renew_at: float
    expires_at: float


class AccessTokens:
    """One renewal runs at a time. It outlives the call that began it, so a slow one still ends."""

    def __init__(self, session: aiohttp.ClientSession, settings: OAuth2, tls: Derived[Tls]) -> None:
        self._session = session
        self._settings = settings
        self._tls = tls
        key = "oauth2.private_key", settings.private_key
        self._proof: Derived[str | Signer] = (
            Derived(partial(_signer, settings), key, ("oauth2.certificate", settings.certificate))
            if settings.private_key is not None
            else Derived(str, ("oauth2.client_secret", settings.client_secret))
        )
        self._token: _Token | None = None
        self._renewal: asyncio.Task[None] | None = None
        self._failure: str | None = None
        self._pause_s = _FIRST_PAUSE_S
        self._retry_at = self._distrust_at = 0.0

    def check(self) -> None:
        self._proof.get(fresh=True)
        self._retry_at = self._distrust_at = 0.0

    async def header(self, deadline: float) -> str:
        now, token = time.monotonic(), self._token
        if (token is None or now >= token.renew_at) and now >= self._retry_at:
            self._renewal = self._renewal or asyncio.create_task(self._renew())
        if token and now < token.expires_at:
            return token.header
        if self._renewal:
            await asyncio.wait([self._renewal], timeout=max(0, deadline - now))
        if self._token and self._token is not token:
            return self._token.header
        raise NoTokenError(self._failure or _TOO_SLOW)

    def accepted(self) -> None:
        self._distrust_at = 0.0

    def rejected(self, header: str) -> bool:
        if self._token and self._token.header == header:
            # A controller that refuses every token must not cost a new one for each call.
            if time.monotonic() < self._distrust_at:
                return False
            self._token, self._distrust_at = None, time.monotonic() + _LONGEST_PAUSE_S
        return True

    async def _renew(self) -> None:
        began, pause_s = time.monotonic(), None
        self._failure = None
        try:
            async with asyncio.timeout(_REQUEST_TIMEOUT_S):
                response = await self._request()
            pause_s = response.retry_after_s()
            self._token, self._pause_s = _token_in(response, began), _FIRST_PAUSE_S
            return
        except TimeoutError:
            self._failure = _TOO_SLOW
        except CallError as error:
            self._failure = f"at the token endpoint, {error}"
        except InvalidFieldError as error:
            self._failure = str(error)
        finally:
            self._renewal = None
        if self._pause_s == _FIRST_PAUSE_S:
            logs.warning("no access token", client_id=self._settings.client_id, cause=self._failure)
        self._retry_at = time.monotonic() + (pause_s or self._pause_s)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    async def _request(self) -> Response:
        settings, proof = self._settings, self._proof.get(fresh=True)
        headers = {"Accept": "application/json"}
        form = {"grant_type": "client_credentials"}
        form |= settings.model_dump(include={"scope", "audience", "resource"}, exclude_none=True)
        if settings.by_certificate:
            form["client_id"] = settings.client_id
        elif not isinstance(proof, str):
            form["client_id"] = settings.client_id
            form |= {
                "client_assertion_type": _ASSERTION_TYPE,
                "client_assertion": proof.assertion(),
            }
        elif settings.auth_method == "client_secret_post":
            form |= {"client_id": settings.client_id, "client_secret": proof}
        else:
            # Unlike plain Basic, both parts are percent-encoded first (RFC 6749, 2.3.1).
            headers["Authorization"] = basic(quote(settings.client_id, ""), quote(proof, ""))
        url, tls = URL(settings.token_url), self._tls.get()
        return await read_response(await send(self._session, "POST", url, headers, tls, data=form))


def _signer(settings: OAuth2, key: str, certificate: str) -> "Signer":
    from railslice.providers.credentials.keys import Signer

    return Signer(settings, key, certificate)


def _token_in(response: Response, asked_at: float) -> _Token:
    answer: dict[str, Any] = {}
    with suppress(CallError):
        answer = response.json()
    if (code := str(answer.get("error"))) in _ADVICE:
        raise CallError(f"the answer is {response.status} {code}: {_ADVICE[code]}")
    if response.status not in (200, 201):
        advice = _ADVICE["invalid_client"] if response.status in (401, 403) else "check token_url"
        is_ours = response.status < 500 and response.status != 429
        raise CallError(f"the answer is {response.status}" + (f": {advice}" if is_ours else ""))
    token = answer.get("access_token")
    if not (isinstance(token, str) and SENDABLE_TOKEN.fullmatch(token)):
        raise CallError("the answer has no usable access_token: check token_url")
    if str(answer.get("token_type") or "bearer").lower() not in ("bearer", "bearertoken"):
        raise CallError("the answer's token is not a bearer token")
    lifetime_s = _lifetime_s(answer.get("expires_in"))
    renew_at, expires_at = (asked_at + share * lifetime_s for share in (_RENEW_AT, _LAST_USE_AT))
    return _Token(f"Bearer {token}", renew_at, expires_at)


def _lifetime_s(stated: Any) -> float:
    """Some servers write it as a string."""
    with suppress(TypeError, ValueError):
        if 0 < float(stated) < math.inf:
            return min(float(stated), _LONGEST_LIFETIME_S)
    return _UNSTATED_LIFETIME_S
