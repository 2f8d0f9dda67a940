"""Allow-lists for the addresses that the orchestrator connects to."""

from collections.abc import Collection

from yarl import URL


def is_listed(url: str, hosts: Collection[str]) -> bool:
    """Whether `hosts` has the URL's `host` or `host:port`, as the HTTP client itself reads them."""
    try:
        parsed = URL(url)
        host, port = parsed.host_subcomponent, parsed.port
    except ValueError:
        return False
    return host in hosts or f"{host}:{port}" in hosts
