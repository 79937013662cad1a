"""How a rare event's probability, or a payoff on it, moves with the model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from rarekit.core import Estimate, Options, Run, Statistic, Tally, checks, estimator
from rarekit.general.calling import call_on_rows
from rarekit.general.collecting import Measure
from rarekit.general.diagnostics import diagnostics
from rarekit.general.estimators import Payoff, loosely, payoffs
from rarekit.general.event import Event
from rarekit.general.law_weights import LawWeights
from rarekit.general.pipeline import solve
from rarekit.general.problem import Problem, check_problem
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
    fifth of its weight's typical size.

    A `Problem` has weights for its laws' shapes, `loc` and `scale`, and for its correlation,
    unless it was given `sensitivity_weights`. A parameter that moves its law's support has none,
    and `diagnostics["left_out"]` gives the reason for each that is missing.

    Parameters
    ----------
    model : Problem
        A problem with `marginals` or `sensitivity_weights`, or a `rk.models.Basket`.
    above, below : float
        The threshold. Give one of them; the event includes equality.
    payoff : callable, optional
        As for `expectation`.
    method, levels, rho
        As for `probability`.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarekit as rk
    >>> loss = rk.Problem(lambda x: x[:, 0], marginals={"rates": stats.norm(0, 2)})
    >>> round(rk.sensitivities(loss, above=10, rng=1)["rates.loc"].value, 1)
    2.6
    """
    event = Event.of(above, below)
    schedule = Schedule.of(check_problem(model).normals, event, method, levels, rho)
    if payoff is not None:
        checks.function("payoff", payoff)
    weights = _GivenWeights(model) if hasattr(model, "sensitivity_weights") else LawWeights(model)
    names, left_out = weights.names, weights.left_out
    measure = Measure(partial(_weighted_payoffs, model, event, payoff, weights), 1 + len(names))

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
        model.check(run)
        solved = solve(Task(run, model, event, schedule), lambda choice: Question(measure, watched))
        tally = solved.sample.tally
        value = run.estimate(
            solved.widened(tally.mean(1)), method=solved.method, diagnostics=diagnostics(solved)
        )
        notes = {"value": value, "left_out": left_out}
        found = [
            run.estimate(one, method=solved.method, diagnostics=notes) for one in ratios(tally)
        ]
        return _Sensitivities(dict(zip(names, found)), left_out)


class _Sensitivities(dict[str, Estimate]):
    """A dict that says why a parameter is missing."""

    def __init__(self, found: Any = (), left_out: Mapping[str, str] | None = None) -> None:
        super().__init__(found)
        self._left_out = left_out or {}

    def __missing__(self, name: str) -> Estimate:
        reason = self._left_out.get(name)
        raise KeyError(name if reason is None else f"{name} is left out: {reason}")


class _GivenWeights:
    """A model's own `sensitivity_weights`, in the form of `LawWeights`."""

    def __init__(self, model: Problem) -> None:
        self._model = model
        self.names = list(self._by_name(model.inputs(np.full((model.normals, 2), 0.5))))
        self.left_out: dict[str, str] = {}

    def __call__(self, z: np.ndarray) -> list[np.ndarray]:
        x = self._model.inputs(z)
        weights = self._by_name(x)
        return [
            call_on_rows(
                f"sensitivity_weights[{name!r}]",
                lambda _, name=name: weights[name],
                lambda rows: (x[rows],),
                len(x),
                finite=True,
            )
            for name in self.names
        ]

    def _by_name(self, x: np.ndarray) -> Any:
        weights = self._model.sensitivity_weights(x)
        if not hasattr(weights, "keys") or not len(weights):
            kind = type(weights).__name__
            raise TypeError(f"sensitivity_weights must return a dict of name: array, not {kind}")
        return weights


def _weighted_payoffs(
    model: Problem,
    event: Event,
    payoff: Payoff | None,
    weights: _GivenWeights | LawWeights,
    z: np.ndarray,
    heights: np.ndarray,
) -> np.ndarray:
    values = np.array([np.ones(len(heights)), *weights(z)]).T
    return values if payoff is None else values * payoffs(model, event, payoff, z, heights)
