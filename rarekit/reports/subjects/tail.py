"""The models that the ``tail`` template accepts, and the words it uses for each."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rarekit import Problem, models
from rarekit.plot.style import colour
from rarekit.reports.page.formatting import label
from rarekit.reports.parameters.kinds import unknown
from rarekit.reports.parameters.user_code import load_object

_ORDINARY_NUMBERS = 10**7
_MOST_CELLS, _MOST_COLUMNS = 200_000, 16_000


@dataclass(frozen=True)
class Wording:
    title: str
    score: str
    story: str = ""
    below: float | None = None  # the event of Agarwal et al. (2017), where they give one
    panels: tuple[str, ...] = ()


BUILT_IN: dict[str, tuple[Callable[..., Problem], Wording]] = {
    "hedging": (
        models.Hedging,
        Wording(
            "A large hedging loss",
            "final P&L",
            "A trader sells a call and hedges it, unaware that volatility rises after a fall.",
            -2.4,
            ("price", "pnl"),
        ),
    ),
    "firms": (
        models.Firms,
        Wording(
            "Many firms default at once",
            "barrier ratio",
            "A firm defaults if its value falls to the barrier. The barrier ratio is the multiple "
            "of that barrier which at least {defaults} of the {firms} firms touch, so at 1 or "
            "less that many default.",
            1.0,
            ("defaults", "vol"),
        ),
    ),
    "fractional_sabr": (
        models.FractionalSABR,
        Wording(
            "An extreme price under fractional SABR",
            "final price",
            "The price starts at {spot:g}, and its volatility has a Hurst index of {hurst:g}.",
            1.0,
            ("price", "vol"),
        ),
    ),
    "basket": (
        models.Basket,
        Wording(
            "An extreme value of a basket",
            "basket value",
            "The basket holds correlated lognormal assets until maturity.",
            100.0,
            ("price",),
        ),
    ),
}


def wording(model: str) -> Wording:
    return BUILT_IN[model][1] if model in BUILT_IN else Wording("A rare event", "score")


def event(model: str, above: float | None, below: float | None) -> dict[str, float]:
    """``{"above": x}`` or ``{"below": x}``, as the estimators take it."""
    if above is not None and below is not None:
        raise ValueError("Give only one of 'above' and 'below'. `-p below none` unsets one.")
    if above is not None:
        return {"above": above}
    below = wording(model).below if below is None else below
    if below is None:
        raise ValueError("Your own model needs a threshold: add `-p above X` or `-p below X`.")
    return {"below": below}


def build(model: str, settings: Mapping[str, Any], dim: int | None) -> Problem:
    if model in BUILT_IN:
        if dim is not None:
            raise ValueError(f"'dim' is for your own score function; {model} has its own.")
        return _called(BUILT_IN[model][0], settings, model)
    found, name = load_object(model), model.rpartition(":")[2]
    if isinstance(found, Problem):
        if settings or dim not in (None, found.dim):
            raise ValueError(
                f"{name} is a finished rk.Problem, which 'settings' and 'dim' cannot change. "
                "Name a function that takes the settings and returns the Problem."
            )
        return found
    if not callable(found):
        raise TypeError(f"{name} must be an rk.Problem or a function, not {type(found).__name__}.")
    if dim is not None:
        _check_names(found, settings, name)
        return Problem(partial(found, **settings), dim=dim)
    problem = _called(found, settings, name)
    if not isinstance(problem, Problem):
        raise TypeError(f"{name}() must return an rk.Problem, not {type(problem).__name__}.")
    return problem


def _check_names(function: Callable[..., Any], settings: Mapping[str, Any], name: str) -> None:
    accepted = inspect.signature(function).parameters
    if not any(one.kind is one.VAR_KEYWORD for one in accepted.values()):
        for key in settings:
            if key not in accepted:
                raise unknown(f"{name} setting", key, accepted)


def _called(function: Callable[..., Any], settings: Mapping[str, Any], name: str) -> Any:
    _check_names(function, settings, name)
    try:
        inspect.signature(function).bind(**settings)
    except TypeError as error:
        raise ValueError(
            f"{name}() is {error}. Give it under 'settings'; or, if {name} is a score of "
            "standard normals, give their number with `-p dim N`."
        ) from None
    return function(**settings)


def scenario_table(problem: Problem, scenarios: np.ndarray, heads: list[str]) -> pd.DataFrame:
    """Each scenario's score, and its inputs if a spreadsheet of modest size can hold them."""
    fits = scenarios.size <= _MOST_CELLS and problem.dim <= _MOST_COLUMNS
    scores = np.ravel(problem.score(scenarios.copy()))
    cells = np.column_stack([scores, scenarios] if fits else [scores])
    return pd.DataFrame(cells, columns=heads[: cells.shape[1]])


def drivers(problem: Problem, scenarios: np.ndarray, names: list[str], most: int = 6) -> Figure:
    """Histograms of the inputs whose law changes most in the event."""
    size = int(np.clip(_ORDINARY_NUMBERS // problem.dim, 100, 4000))
    ordinary = problem.inputs(np.random.default_rng(0).standard_normal((problem.normals, size)))
    # The gap between the two laws in ranks has no units, and sees a two-sided change too.
    grid = np.linspace(0.025, 0.975, 20)
    rare, usual = np.quantile(scenarios, grid, axis=0), np.quantile(ordinary, grid, axis=0)
    ranks = [
        np.mean(ordinary <= a, axis=0) - np.mean(ordinary <= b, axis=0) for a, b in zip(rare, usual)
    ]
    chosen = np.argsort(-np.abs(ranks).mean(axis=0), kind="stable")[:most]

    columns = len(chosen) if len(chosen) < 4 else (len(chosen) + 1) // 2
    rows = -(-len(chosen) // columns)
    figure = Figure(figsize=(7.2, 0.6 + 1.9 * rows), layout="constrained")
    for place, index in enumerate(chosen, 1):
        ax = figure.add_subplot(rows, columns, place)
        samples = ordinary[:, index], scenarios[:, index]
        ends = np.quantile(samples[0], [0.001, 0.999]), np.quantile(samples[1], [0, 0.995])
        low, high = np.min(ends), np.max(ends)
        logarithmic = high > 100 * low > 0
        bins = np.geomspace(low, high, 36) if logarithmic else np.linspace(low, high, 36)
        for sample, method, name in zip(samples, ("crude", "auto"), ("ordinary", "in the event")):
            shares = np.full(len(sample), 1 / len(sample))
            ax.hist(sample, list(bins), weights=shares, color=colour(method), alpha=0.6, label=name)
        ax.set(xlabel=label(names[index], 28), yticks=[], xscale="log" if logarithmic else "linear")
        ax.spines["left"].set_visible(False)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper left", ncols=2)
    return figure
