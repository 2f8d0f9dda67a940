"""Without tokens, the only thing between a web page and a local service is these checks."""

import ipaddress
from collections.abc import Collection, Mapping

from railslice.api.problems import ProblemError
from railslice_proto.listening import is_loopback


class BrowserGuard:
    def __init__(self, allowed_hosts: Collection[str], listens_widely: bool) -> None:
        self._allowed_hosts = allowed_hosts
        self._listens_widely = listens_widely

    def check(self, headers: Mapping[bytes, bytes], opens_a_page: bool) -> None:
        authority = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._is_ours(authority):
            raise ProblemError(
                403, "foreign-host", "this Host is not served; see --allowed-hosts, or set a token"
            )
        origin = headers.get(b"origin")
        foreign_origin = (
            origin and origin.decode("latin-1").lower().partition("://")[2] != authority
        )
        foreign_site = headers.get(b"sec-fetch-site", b"none") not in (b"none", b"same-origin")
        if foreign_origin or (foreign_site and not opens_a_page):
            raise ProblemError(403, "cross-site", "requests from other sites are refused")

    def _is_ours(self, authority: str) -> bool:
        host = authority[1:].partition("]")[0] if "[" in authority else authority.partition(":")[0]
        if host in ("127.0.0.1", *self._allowed_hosts) or authority in self._allowed_hosts:
            return True
        # DNS rebinding needs a name, so a bare address is safe.
        return is_loopback(host) or (self._listens_widely and _is_address(host))


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
