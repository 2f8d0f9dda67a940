"""Risk models learn each provider's chance of acceptance. Subclass `RiskModel` for your own."""

from railslice.planning.risk.base import Curves, Feedback, RiskModel
from railslice.planning.risk.default import DefaultModel
from railslice.planning.risk.paper import PaperModel

RISK_MODELS: dict[str, type[RiskModel]] = {"default": DefaultModel, "paper": PaperModel}

__all__ = ["Curves", "Feedback", "RiskModel"]
