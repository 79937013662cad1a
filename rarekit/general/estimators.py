"""Probabilities and expectations on a rare event of any `Problem`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from rarekit.core import Estimate, Options, Run, Statistic, Tally, checks, estimator
from rarekit.general.collecting import Measure
from rarekit.general.diagnostics import diagnostics
from rarekit.general.event import Event
from rarekit.general.pipeline import solve
from rarekit.general.problem import Problem, call_on_rows, check_problem
from rarekit.general.sample import Question
from rarekit.general.schedule import Schedule
from rarekit.general.task import Task

Payoff = Callable[[np.ndarray, np.ndarray], np.ndarray]
# A ratio may meet rtol on a handful of hits, so the probability must be known this well too.
_LOOSEST_PROBABILITY = 0.05


@estimator
def probability(
    problem: Problem,
    *,
    above: float | None = None,
    below: float | None = None,
    method: str = "auto",
    levels: Sequence[float] | None = None,
    rho: Any = None,
    **options: Unpack[Options],
) -> Estimate:
    """P(score >= above), or P(score <= below).

    Parameters
    ----------
    problem : Problem
        The model.
    above, below : float
        The threshold. Give one of them; the event includes equality.
    method : {"auto", "splitting", "importance", "pop", "ips", "crude"}
        "auto" looks for every way to lose, and then takes the cheapest of plain sampling,
        importance sampling and splitting that passes its checks. "pop" and "ips" follow
        Agarwal et al. (2017).
    levels : sequence of float, optional
        Thresholds of the score on the way to the event. By default a climb picks them.
    rho : float or array, optional
        The shaker's correlation: one number, one per level, or one per coordinate. By default the
        climb tunes it on each level.

    Returns
    -------
    Estimate
        Its diagnostics hold `levels`, `level_probabilities`, `acceptance`, `rho`, `tail_curve`
        and, in `choice`, the reason for the method used.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x.sum(axis=1), dim=4)
    >>> estimate = rk.probability(problem, above=12.0, rng=1, rtol=0.005)
    >>> print(f"{estimate.value * 1e9:.1f} in a billion")
    1.0 in a billion
    """
    event = Event.of(above, below)
    schedule = Schedule.of(check_problem(problem).normals, event, method, levels, rho)
    with Run(**options) as run:
        problem.check(run)
        solved = solve(Task(run, problem, event, schedule), lambda choice: Question())
        return run.estimate(
            solved.probability, method=solved.method, diagnostics=diagnostics(solved)
        )


@estimator
def expectation(
    problem: Problem,
    payoff: Payoff,
    *,
    above: float | None = None,
    below: float | None = None,
    conditional: bool = False,
    method: str = "auto",
    levels: Sequence[float] | None = None,
    rho: Any = None,
    **options: Unpack[Options],
) -> Estimate:
    """E[payoff(x, score); event], or E[payoff(x, score) | event] if `conditional`.

    The event's probability, from the same run, is `diagnostics["probability"]`.

    Parameters
    ----------
    problem : Problem
        The model.
    payoff : callable
        Maps the (n, dim) inputs and the n scores of points in the event to n numbers.
    above, below : float
        The threshold. Give one of them; the event includes equality.
    conditional : bool
        Whether to divide by the event's probability.
    method, levels, rho
        As for `probability`.

    Examples
    --------
    The expected shortfall of a standard normal beyond 5:

    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x[:, 0], dim=1)
    >>> shortfall = rk.expectation(problem, lambda x, loss: loss, above=5, conditional=True, rng=1)
    >>> round(shortfall.value, 1)
    5.2
    """
    event = Event.of(above, below)
    schedule = Schedule.of(check_problem(problem).normals, event, method, levels, rho)
    measure = Measure(partial(payoffs, problem, event, checks.function("payoff", payoff)), 1)
    conditional = checks.flag("conditional", conditional)

    def answer(tally: Tally) -> Statistic:
        if tally.count and tally.hits[0] and not tally.hits[1]:
            return _zero_payoff(tally)
        statistic = tally.ratio(1, 0) if conditional else tally.mean(1)
        return statistic if statistic.reached else replace(statistic, bounds=(-math.inf, math.inf))

    with Run(**options) as run:
        problem.check(run)
        question = Question(measure, lambda tally, chance: [answer(tally), loosely(chance, run)])
        solved = solve(Task(run, problem, event, schedule), lambda choice: question)
        found = diagnostics(solved)
        found["probability"] = run.estimate(solved.probability, method=solved.method)
        mean = answer(solved.sample.tally)
        mean = mean if conditional else solved.widened(mean)
        return run.estimate(mean, method=solved.method, diagnostics=found)


def loosely(chance: Statistic, run: Run) -> Statistic:
    """The probability, with an error that meets rtol once it is known well enough for a ratio."""
    return replace(chance, spread=chance.spread * min(run.rtol / _LOOSEST_PROBABILITY, 1))


def _zero_payoff(tally: Tally) -> Statistic:
    doubt = (
        "The payoff was zero at every point drawn in the event. If it pays only further out, "
        "move the threshold there."
    )
    # Sampling goes on for a while, in case the payoff is merely rare.
    return Statistic(0.0, 0.0 if tally.hits[0] > 10**4 else math.inf, doubt=doubt)


def payoffs(
    problem: Problem, event: Event, payoff: Payoff, z: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    def arguments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        return problem.inputs(z[:, rows]), event.sign * heights[rows]

    return call_on_rows("payoff", payoff, arguments, len(heights), finite=True)[:, None]
