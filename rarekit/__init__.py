"""Rare events in finance: how likely, how bad, and what they look like.

A model is a NumPy function that turns each row of random inputs into one number, its score. This
one adds up ten standard normals:

>>> import rarekit as rk
>>> problem = rk.Problem(lambda x: x.sum(axis=1), dim=10)

How likely is a score of 18 or more? The answer is an `Estimate`, which has an error bar.

>>> found = rk.probability(problem, above=18, rng=1)
>>> print(f"{found.value:.0e}")
6e-09
>>> low, high = found.ci()  # the 95% interval

Which score is passed once in a million, and what do the inputs look like when it is?

>>> level = rk.quantile(problem, 1e-6, upper=True, rng=1)
>>> rk.scenarios(problem, above=level.value, size=100, rng=1).shape
(100, 10)

Common problems have faster methods of their own. This is the risk of a sample loan book:

>>> risk = rk.credit.risk(rk.credit.sample_book(), levels=[0.999], rng=1)
>>> var, shortfall = risk.var[0.999], risk.es[0.999]

Call ``help`` on any of these for more:

================  ==================================================================
``rk.Problem``    your own model, with any laws and correlation for its inputs
``rk.credit``     VaR, expected shortfall and contributions of a loan book
``rk.market``     VaR forecasts and backtests from a history of prices
``rk.diffusion``  barriers and extremes, with no bias from a time step
``rk.levy``       options far out of the money, in models with jumps
``rk.tails``      formulas and samplers for the tail of a portfolio
``rk.nested``     a price that itself needs simulation, inside a crash
``rk.models``     ready-made models: hedging, defaults, rough volatility, a basket
``rk.plot``       figures of all these
``rk.reports``    a file in, and a page for a decision maker out
================  ==================================================================

Every estimator takes the same options:

===================  ===============================================================
``rng``              a seed or a NumPy Generator; one seed gives one answer
``rtol``             the relative standard error to reach, 0.02 by default
``max_evaluations``  a budget of model evaluations
``max_seconds``      a budget of time, 300 seconds by default
``workers``          a number of threads, or an executor; all cores by default
``progress``         True or False to force a progress bar on or off
===================  ===============================================================

In a shell, ``rarekit init DIR`` writes the course, the manual and example reports to a folder.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rarekit import credit, diffusion, levy, market, models, nested, plot, reports, tails
    from rarekit.bundle import sample_path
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
    "sample_path",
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
    "sample_path": "bundle",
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
