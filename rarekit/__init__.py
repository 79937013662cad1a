"""Rare events in finance: how likely, how bad, and what they look like."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rarekit import credit, diffusion, levy, market, models, nested, plot, reports, tails
    from rarekit.core import Estimate, EstimateWarning, Risk
    from rarekit.general.design import design_points
    from rarekit.general.estimators import expectation, probability
    from rarekit.general.problem import Problem
    from rarekit.general.quantile import quantile
    from rarekit.general.scenarios import scenarios
    from rarekit.general.sensitivities import sensitivities
    from rarekit.tables import TableError, TableWarning

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "EstimateWarning",
    "Problem",
    "Risk",
    "TableError",
    "TableWarning",
    "credit",
    "design_points",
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
# Everything loads on first use, so that a script or a command pays only for what it needs.
_HOMES = {
    "Estimate": "core",
    "EstimateWarning": "core",
    "Problem": "general.problem",
    "Risk": "core",
    "TableError": "tables",
    "TableWarning": "tables",
    "design_points": "general.design",
    "expectation": "general.estimators",
    "probability": "general.estimators",
    "quantile": "general.quantile",
    "scenarios": "general.scenarios",
    "sensitivities": "general.sensitivities",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"rarekit.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"rarekit.{name}")
    raise AttributeError(f"module 'rarekit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
