"""The models that the ``tail`` template accepts, and the words it uses for each."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rarekit as rk
from rarekit import Estimate, Problem, models
from rarekit.general.law_weights import LawWeights
from rarekit.models.basket import MAX_ASSETS_FOR_SENSITIVITIES
from rarekit.plot.style import colour
from rarekit.reports.page.formatting import label, money
from rarekit.reports.parameters.kinds import unknown
from rarekit.reports.parameters.user_code import load_object

_ORDINARY_NUMBERS = 10**7
_MOST_CELLS, _MOST_COLUMNS = 200_000, 16_000
_MOST_LAWS = 12  # with more inputs, the sensitivities of their laws would fill the page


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


def build(
    model: str, settings: Mapping[str, Any], dim: int | None, vectorized: bool = True
) -> Problem:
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
        return Problem(partial(found, **settings), dim=dim, vectorized=vectorized)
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


def with_names(problem: Problem, names: list[str]) -> Problem:
    """A copy whose inputs are called `names`, if there are any."""
    if not names:
        return problem
    if len(names) != problem.dim:
        raise ValueError(f"'input_names' has {len(names)} names for {problem.dim} inputs.")
    named = copy.copy(problem)
    named.names = tuple(names)
    return named


class _InfiniteScore(ArithmeticError):
    pass


def _finite_score(x: np.ndarray, score: np.ndarray) -> np.ndarray:
    if np.isinf(score).any():
        raise _InfiniteScore
    return score


def shortfall(problem: Problem, **arguments: Any) -> Estimate | None:
    """The mean score in the event, or None if the score is sometimes infinite there."""
    try:
        return rk.expectation(problem, _finite_score, conditional=True, **arguments)
    except _InfiniteScore:
        return None


def in_full(level: float, unit: str) -> str:
    """A level that the user gave, with all its digits."""
    if unit != "%" and float(f"{level:.3g}") == level:
        return money(level, unit)
    digits = f"{100 * level if unit == '%' else level:,.12g}".replace("-", "−")
    return f"{digits}%" if unit == "%" else f"{digits} {unit}".strip()


def rounded(level: Any, unit: str, digits: int = 3) -> str:
    if unit != "%":
        return money(level, unit, digits=digits)
    return money(100 * float(level), stderr=100 * getattr(level, "stderr", 0), digits=digits) + "%"


def doubt(chance: Estimate, score: str, unit: str) -> str:
    """The opening's sentence on the largest doubt."""
    if chance.warnings or not math.isfinite(chance.log_value):
        return "The largest doubt is the simulation itself: see the warnings."
    curve = chance.diagnostics.get("tail_curve", {})
    logs, tenfold = np.asarray(curve.get("log_probability", ())), chance.log_value + math.log(10)
    if len(logs) and logs.max() >= tenfold:
        level = np.interp(-tenfold, -logs, curve["threshold"])
        if gap := abs(level - chance.diagnostics["threshold"]):
            return (
                f"The largest doubt is the model: if it is out by {rounded(gap, unit, 2)} in "
                f"the {score}, the event could be ten times as likely."
            )
    return "The largest doubt is usually the model, which these figures take as true."


def slopes(problem: Problem, **arguments: Any) -> dict[str, Estimate] | str:
    """The sensitivities, or the reason why there are none. Nothing, if none are to be expected."""
    if isinstance(problem, models.Basket) and problem.dim > MAX_ASSETS_FOR_SENSITIVITIES:
        return f"Sensitivities need at most {MAX_ASSETS_FOR_SENSITIVITIES} assets."
    if not hasattr(problem, "sensitivity_weights"):
        if not 0 < len(problem.marginals) <= _MOST_LAWS:
            return {}
        try:
            LawWeights(problem)
        except ValueError as reason:
            return f"There are no sensitivities: {reason}."
    return rk.sensitivities(problem, **arguments)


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
