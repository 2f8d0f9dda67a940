"""Reading a request's body within its limits, before anything parses it."""

import asyncio
import re

from starlette.types import Receive

from railslice.api.problems import ProblemError
from railslice_proto import limits

_MOST_BYTES = {
    "/v1/feedback": limits.MAX_BATCH_BYTES,
    "/v1/feedback/imports": limits.MAX_IMPORT_BYTES,
}
_READ_DEADLINE_S = 30
# Possessive, and content with an unclosed string, so that matching stays linear.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACES_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


async def read_body(receive: Receive, path: str, content_length: bytes | None) -> bytes:
    most = _MOST_BYTES.get(path, limits.MAX_BODY_BYTES)
    chunks: list[bytes] = []
    size = 0
    fits = content_length is None or int(content_length) <= most
    try:
        async with asyncio.timeout(_READ_DEADLINE_S):
            while fits:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise TimeoutError
                chunks.append(message.get("body", b""))
                size += len(chunks[-1])
                fits = size <= most
                if not message.get("more_body"):
                    break
    except TimeoutError:
        raise ProblemError(408, "timeout", "the body did not arrive in time") from None
    if not fits:
        raise ProblemError(413, "too-large", f"the body is larger than {most} bytes")
    body = b"".join(chunks)
    if _nests_too_deeply(body):
        raise ProblemError(400, "malformed", f"JSON nests deeper than {limits.MAX_NESTING} levels")
    return body


def _nests_too_deeply(body: bytes) -> bool:
    if body.count(b"[") + body.count(b"{") <= limits.MAX_NESTING:
        return False
    brackets = _STRING.sub(b"", body).translate(_BRACES_AS_BRACKETS, _NOT_BRACKETS)
    # Each pass peels off the innermost level.
    for _ in range(limits.MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or len(brackets) > limits.MAX_NESTING
