"""Draws of the inputs given the event."""

from typing import Unpack

import numpy as np

from rarekit.core import Options, Run, checks, estimator
from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.collecting import Points, Shaking, gather
from rarekit.general.event import Event
from rarekit.general.pipeline import solve
from rarekit.general.problem import Problem, check_problem
from rarekit.general.task import Task

_MOST_FLOATS = 10**8
_MOST_MOVES = 2000


class NotReached(RuntimeError):
    """No point of the event was found."""


@estimator
def scenarios(
    problem: Problem,
    *,
    above: float | None = None,
    below: float | None = None,
    size: int = 1000,
    **options: Unpack[Options],
) -> np.ndarray:
    """A (size, dim) array of inputs drawn given the event, in the problem's own units.

    They are resampled from a weighted sample worth twice their number, or 1 / rtol^2 draws if
    that is fewer, and then shaken inside the event until they are close to independent.
    `size * dim` may be at most 1e8. If the event is not reached, `RuntimeError` is raised.

    Parameters
    ----------
    problem : Problem
        The model.
    above, below : float
        The threshold. Give one of them; the event includes equality.
    size : int
        The number of scenarios.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x[:, 0] + x[:, 1], dim=2)
    >>> x = rk.scenarios(problem, above=8.0, size=500, rng=1)
    >>> x.shape, bool(x.sum(axis=1).min() >= 8)
    ((500, 2), True)
    """
    event = Event.of(above, below)
    size = checks.integer("size", size, 1, _MOST_FLOATS // check_problem(problem).dim)
    with Run(**options) as run:
        problem.check(run)
        return np.ascontiguousarray(problem.inputs(event_points(run, problem, event, size)))


def event_points(run: Run, problem: Problem, event: Event, size: int) -> np.ndarray:
    """(dim, size) normals given the event, close to independent."""
    # Only the regions' shares depend on the precision, and few draws cannot show them finely.
    wanted = min(max(2 * size, 100), run.rtol**-2)
    with run.aiming_at(wanted**-0.5):
        solved = solve(Task(run, problem, event), lambda choice: None)
    choice, ladder, generator = solved.choice, solved.found.ladder, run.stream().generator
    points = choice.fit.hits if choice.fit else None
    if points is None and ladder.reached:
        points = Points.even(ladder.points, ladder.heights)
    starts, mixed = None, False
    try:
        if choice.sampler is not None:
            samples = min(wanted * (choice.cost + 1), run.remaining / 2) / choice.sampler.cost
            keep = int(max(size, min(4 * wanted, 2**23 / problem.normals)))
            drawn = gather(run, choice.sampler, samples, keep)[1]
            points = drawn if len(drawn) else points
        if points is not None and len(points):
            starts = points.resampled(generator, size)
            shaking = Shaking.tuned(solved.task, points, ladder.last_shake)
            moves = min(max(shaking.moves, 20), _MOST_MOVES)
            mixed = size * moves <= run.remaining
            starts = shaking.apply(run, starts, moves)
            if mixed and shaking.acceptance < tuning.STUCK_ACCEPTANCE:
                run.warn("The shaker hardly moves inside this event, so scenarios may repeat.")
    except Stopped:
        mixed = False
        if starts is None and points is not None and len(points):
            starts = points.resampled(generator, size)
    if starts is None:
        bound = solved.probability.ci()[1]
        reason = (
            "within the budget" if ladder.obstacle in (None, "budget") else f"(at most {bound:.2g})"
        )
        raise NotReached(f"the event was not reached {reason}, so there are no scenarios")
    if not mixed:
        run.warn(
            "A budget ended the run before the scenarios were independent. "
            "Raise max_evaluations or max_seconds.",
            converged=False,
        )
    return starts.z
