"""Railslice: an end-to-end network slice orchestrator.

The names in `__all__` are the public surface. They load on first use, so that importing the
package, or asking the command line for help, does not import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railslice.client import Client, ServiceError, ServiceUnreachableError
    from railslice.planning import Allocation, InfeasibleError, Plan, Planner
    from railslice_proto.errors import InputError, RailsliceError

__all__ = [
    "Allocation",
    "Client",
    "InfeasibleError",
    "InputError",
    "Plan",
    "Planner",
    "RailsliceError",
    "ServiceError",
    "ServiceUnreachableError",
]

_HOMES = {
    "railslice.client": ("Client", "ServiceError", "ServiceUnreachableError"),
    "railslice.planning": ("Allocation", "InfeasibleError", "Plan", "Planner"),
    "railslice_proto.errors": ("InputError", "RailsliceError"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
