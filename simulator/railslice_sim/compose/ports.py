"""Where a Compose stack's controllers are, seen from the host."""

from pathlib import Path

import yaml

from railslice_proto.errors import InputError


def published_controllers(compose_file: Path) -> dict[str, str]:
    """Map provider ids to URLs, for a file that `railslice-sim compose` wrote."""
    try:
        services = yaml.safe_load(compose_file.read_bytes())["services"]
        return {
            service["environment"]["RAILSLICE_CONTROLLER_PROVIDER"]: "http://"
            + service["ports"][0].rpartition(":")[0]
            for service in services.values()
            if "RAILSLICE_CONTROLLER_PROVIDER" in service.get("environment", {})
        }
    except OSError as error:
        raise InputError(f"cannot read {compose_file}: {error.strerror}") from None
    except (yaml.YAMLError, LookupError, TypeError, AttributeError):
        raise InputError(f"{compose_file} was not written by `railslice-sim compose`") from None
