"""Figures. Each function takes `ax=`, returns the axes and never calls `show`."""

import importlib
from typing import Any

from rarekit.plot.style import colour, use_style

# Each subject's figures load on first use, along with the subject.
_FIGURES = {
    "credit": ("exceedance_curve", "factor_scenario", "risk_shares"),
    "diffusion": ("barrier_curve", "diffusion_paths"),
    "interactive": ("slider",),
    "levy": ("fitted_smile", "option_prices", "smile", "tilt_path"),
    "market": ("backtest", "crash_losses", "loss_tail"),
    "models": ("paths", "wing"),
    "nested": ("inner_fit",),
    "general": ("design_points", "levels", "tail_curve"),
    "tails": ("formula_error",),
}
_MODULES = {name: module for module, names in _FIGURES.items() for name in names}
__all__ = ["colour", "use_style"]
__all__.extend(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f"rarekit.plot.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'rarekit.plot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
