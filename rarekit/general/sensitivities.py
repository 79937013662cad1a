"""How a rare event's probability, or a payoff on it, moves with the model's parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from rarekit.core import Estimate, Options, Run, Statistic, Tally, checks, estimator
from rarekit.general.collecting import Measure
from rarekit.general.diagnostics import diagnostics
from rarekit.general.estimators import Payoff, loosely, payoffs
from rarekit.general.event import Event
from rarekit.general.pipeline import solve
from rarekit.general.problem import Problem, call_on_rows, check_problem
from rarekit.general.sample import Question
from rarekit.general.schedule import Schedule
from rarekit.general.task import Task

# A sensitivity near zero is measured against this share of its weight's typical size.
_SMALLEST_SENSITIVITY = 0.2


@estimator
def sensitivities(
    model: Problem,
    *,
    above: float | None = None,
    below: float | None = None,
    payoff: Payoff | None = None,
    method: str = "auto",
    levels: Sequence[float] | None = None,
    rho: Any = None,
    **options: Unpack[Options],
) -> dict[str, Estimate]:
    """d log E[payoff; event] / d parameter, for each parameter that the model has a weight for.

    Each is E[payoff * weight | event] / E[payoff | event] (Agarwal et al., 2017, Proposition 1),
    so one run gives them all, and E[payoff; event] too, as `diagnostics["value"]`. Without a
    payoff they are the probability's. A sensitivity near zero stops at an error of `rtol` times a
    fifth of its weight's typical size. The other arguments are those of `expectation`.

    Examples
    --------
    For a normal loss, the weight of its mean is the standardised loss:

    >>> loss = Problem(lambda x: x[:, 0], 1, sensitivity_weights=lambda x: {"mean": x[:, 0]})
    >>> round(sensitivities(loss, above=5, rng=1)["mean"].value, 1)
    5.2
    """
    event = Event.of(above, below)
    schedule = Schedule.of(check_problem(model).normals, event, method, levels, rho)
    if payoff is not None:
        checks.function("payoff", payoff)
    if not hasattr(model, "sensitivity_weights"):
        raise ValueError(
            f"model has no sensitivity weights: {model!r}. Use rk.models.Basket, or pass "
            "sensitivity_weights= to rk.Problem"
        )
    names = list(_weights(model, model.inputs(np.full((model.normals, 2), 0.5))))
    measure = Measure(partial(_weighted_payoffs, model, event, payoff, names), 1 + len(names))

    def ratios(tally: Tally) -> list[Statistic]:
        return [
            Statistic.exact(0)
            if tally.count and tally.hits[1] and not tally.hits[j]
            else tally.ratio(j, 1)
            for j in range(2, 2 + len(names))
        ]

    def watched(tally: Tally, chance: Statistic) -> list[Statistic]:
        if not tally.hits[1]:
            return [loosely(chance, run)]
        floored = [
            replace(f, centre=max(abs(f.centre), _SMALLEST_SENSITIVITY * f.magnitude))
            for f in ratios(tally)
        ]
        return [tally.mean(1), *floored]

    with Run(**options) as run:
        solved = solve(Task(run, model, event, schedule), lambda choice: Question(measure, watched))
        tally = solved.sample.tally
        value = run.estimate(
            solved.widened(tally.mean(1)), method=solved.method, diagnostics=diagnostics(solved)
        )
        return {
            name: run.estimate(statistic, method=solved.method, diagnostics={"value": value})
            for name, statistic in zip(names, ratios(tally))
        }


def _weights(model: Problem, x: np.ndarray) -> Any:
    weights = model.sensitivity_weights(x)
    if not hasattr(weights, "keys") or not len(weights):
        raise TypeError(
            f"sensitivity_weights must return a dict of name: array, not {type(weights).__name__}"
        )
    return weights


def _weighted_payoffs(
    model: Problem,
    event: Event,
    payoff: Payoff | None,
    names: list[str],
    z: np.ndarray,
    heights: np.ndarray,
) -> np.ndarray:
    x = model.inputs(z)
    weights = _weights(model, x)
    columns = [np.ones(len(x))] + [
        call_on_rows(
            f"sensitivity_weights[{name!r}]",
            lambda _, name=name: weights[name],
            lambda rows: (x[rows],),
            len(x),
            finite=True,
        )
        for name in names
    ]
    values = np.array(columns).T
    return values if payoff is None else values * payoffs(model, event, payoff, z, heights)
