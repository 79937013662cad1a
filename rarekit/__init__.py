"""Rare events in finance: how likely, how bad, and what they look like."""

import importlib
from typing import TYPE_CHECKING, Any

from rarekit.core import Estimate, EstimateWarning
from rarekit.splitting.estimators import expectation, probability, sensitivities
from rarekit.splitting.problem import Problem
from rarekit.splitting.quantile import quantile
from rarekit.splitting.scenarios import scenarios

if TYPE_CHECKING:
    from rarekit import credit, diffusion, levy, market, models, nested, plot, reports, tails

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "EstimateWarning",
    "Problem",
    "credit",
    "diffusion",
    "expectation",
    "levy",
    "market",
    "models",
    "nested",
    "plot",
    "probability",
    "quantile",
    "reports",
    "scenarios",
    "sensitivities",
    "tails",
]


def __getattr__(name: str) -> Any:
    # Subpackages load on first use, so that a script pays only for what it needs.
    if name in __all__:
        return importlib.import_module(f"rarekit.{name}")
    raise AttributeError(f"module 'rarekit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
