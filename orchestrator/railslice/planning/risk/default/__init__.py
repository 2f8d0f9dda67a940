"""The default risk model; docs/risk-model.md explains it.

A provider's curve is a lasting one (`fitting`), moved sideways by a drift (`drift`) and lowered by
the throughput asked for (`capacity`). RADE's network is a second, weighted opinion.
"""

from railslice.planning.risk.default.model import DefaultModel

__all__ = ["DefaultModel"]
