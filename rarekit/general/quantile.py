"""The level that a score passes with a given small probability."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Unpack

import numpy as np
from scipy import special

from rarekit.core import Estimate, Options, Run, Statistic, Tally, checks, estimator
from rarekit.core.stream import Stopped
from rarekit.general.choose import Choice
from rarekit.general.collecting import Measure, Points, gather
from rarekit.general.diagnostics import diagnostics
from rarekit.general.event import Event
from rarekit.general.guess import height_guesser
from rarekit.general.pipeline import Solution, solve
from rarekit.general.problem import Problem, check_problem
from rarekit.general.sample import Question
from rarekit.general.schedule import Schedule
from rarekit.general.task import Task

# Each level tried costs a search, so the last of this many is taken as it is.
_ATTEMPTS = 6
# The sampled event should be a few times likelier than the quantile's own: logs of that factor.
_AIM, _NEAREST, _FURTHEST = 1.0, 0.5, 2.5
# A sample says little of the tail this far, in log probability, from its own level.
_LONGEST_STEP = 6.0
# Where the tail is measured, in log probability around the level asked for.
_OFFSETS = np.array([1, 0.6, 0.4, 0.27, 0.16, 0.08, 0, -0.08, -0.16, -0.27, -0.4, -0.6, -1, -2])
# A level is judged from a trial worth this share of the final sample, and at most this many
# effective points, since it need only be right to a few percent. It gets this many evaluations
# besides, and at most this share of the budget.
_TRIAL_SHARE, _TRIAL_POINTS, _TRIAL_EXTRA, _TRIAL_BUDGET = 0.5, 500, 500, 0.2
# A trial keeps enough points to place the grid, in at most 32 MB.
_KEPT_POINTS, _KEPT_NUMBERS = 4000, 2**22
# A tally keeps a number for each pair of heights, so beyond this only the grid's own atoms count.
_MOST_ATOMS = 40
# The quantile's slope is a difference over this step in log probability. It means nothing until
# the tail's relative error is smaller.
_SLOPE_STEP = 0.1
# An end of the tail's interval stays within this factor of its estimate, so that it has a log.
_WIDEST_FACTOR = 1e3
# Near a jump of the quantile the error is the whole jump, however unlikely: the interval at this
# level must lie within this many standard errors.
_FAR_LEVEL, _FAR_ERRORS = 1 - 1e-5, 6


@estimator
def quantile(
    problem: Problem,
    probability: float,
    *,
    upper: bool = True,
    method: str = "auto",
    **options: Unpack[Options],
) -> Estimate:
    """The level that the score exceeds with this probability, or falls below if not `upper`.

    With ties, it is the furthest level still reached with at least that probability. `rtol`
    bounds the relative error of the tail probability at the quantile, which is usually far
    stricter, as well as that of the quantile. The interval inverts the tail probability's.

    Parameters
    ----------
    problem : Problem
        The model.
    probability : float
        The probability of the tail, such as 1e-6.
    upper : bool
        True for the upper tail, and False for the lower.
    method : str
        As for `rk.probability`.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x[:, 0], dim=1)
    >>> round(rk.quantile(problem, 1e-9, rng=1).value, 1)
    6.0
    """
    chance = checks.probability("probability", probability)
    sign = 1.0 if checks.flag("upper", upper) else -1.0
    schedule = Schedule.of(check_problem(problem).normals, Event(sign, math.inf), method)
    if chance > 0.5:  # The other tail is the rare one.
        sign, chance = -sign, 1 - chance
    target = math.log(chance)
    with Run(**options) as run:
        problem.check(run)
        solved, grid = _solve_nearby(Task(run, problem, Event(sign, math.inf), schedule), target)
        tally, statistic = solved.sample.tally, Statistic.not_reached(lower=-math.inf)
        if tally.count and tally.hits[0]:
            statistic = _Inversion(grid, target, tally, solved.shortfall).statistic()
        elif solved.found.ladder.obstacle in (None, "budget"):
            run.warn_budget()
        return run.estimate(
            statistic.affine(sign), method=solved.method, diagnostics=diagnostics(solved)
        )


def _solve_nearby(task: Task, target: float) -> tuple[Solution, np.ndarray]:
    """Sample an event a little likelier than the quantile's, on a grid of heights around it."""
    run, aim = task.run, target + _AIM
    guess = height_guesser(task, aim)
    level = guess(aim)
    for left in reversed(range(_ATTEMPTS)):
        attempt = _Attempt(replace(task, event=Event(task.event.sign, level)), target, not left)
        solved = solve(attempt.task, attempt.question)
        if solved.choice.sampler is None or attempt.accepted or run.out_of_time:
            break
        if attempt.excess > _FURTHEST:
            level = attempt.further
            continue
        while aim < 0 and level >= attempt.task.event.level:
            aim += min(_AIM - attempt.excess, _LONGEST_STEP)
            level = guess(aim)
    return solved, attempt.grid


@dataclass
class _Attempt:
    """One event near the quantile. `excess` is its log probability less the quantile's."""

    task: Task
    target: float
    last: bool
    excess: float = -math.inf
    further: float = math.inf
    accepted: bool = False
    grid: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def question(self, choice: Choice) -> Question | None:
        """The tail probabilities on a grid, or None if another level would do better."""
        run, level, sampler = self.task.run, self.task.event.level, choice.sampler
        assert sampler is not None
        wanted = min(_TRIAL_POINTS, _TRIAL_SHARE / run.rtol**2)
        effort = min(choice.cost * wanted + _TRIAL_EXTRA, _TRIAL_BUDGET * run.remaining)
        kept = min(_KEPT_POINTS, _KEPT_NUMBERS // self.task.dim)
        try:
            tally, points = gather(run, sampler, effort / sampler.cost, kept)
        except Stopped:
            return None
        if not len(points):
            return None
        self.excess = tally.mean().log_value - self.target
        self.further = float(
            _heights_at(points, np.array([max(_AIM - self.excess, -_LONGEST_STEP)]))[0]
        )
        self.grid = _grid(level, points, _OFFSETS - self.excess)
        too_rare = self.excess < _NEAREST and level > -math.inf
        too_likely = self.excess > _FURTHEST and self.further > level
        # A small budget is better spent on a sample from a passable level than on a better level.
        cramped = run.remaining < run.evaluations and 0 < self.excess < _LONGEST_STEP
        self.accepted = self.last or cramped or not (too_rare or too_likely)
        invert = partial(_Inversion, self.grid, self.target)
        measure = Measure(partial(_passes, self.grid), len(self.grid), needs_points=False)
        return (
            Question(measure, lambda tally, _: invert(tally).watched()) if self.accepted else None
        )


def _heights_at(points: Points, log_shares: np.ndarray) -> np.ndarray:
    """The heights that these shares of the points reach."""
    order = np.argsort(-points.heights)
    ranks = np.searchsorted(np.cumsum(points.shares[order]), np.exp(np.minimum(log_shares, 0)))
    return points.heights[order[ranks.clip(max=len(points) - 1)]]


def _grid(level: float, points: Points, log_shares: np.ndarray) -> np.ndarray:
    """Rising heights. One that distinct points share is an atom, and gets its successor too."""
    grid = np.unique(_heights_at(points, log_shares))
    distinct = np.unique(np.c_[points.heights, points.z[0]], axis=0)[:, 0]
    values, counts = np.unique(distinct, return_counts=True)
    atoms = values[(counts > 1) & (values >= grid[0]) & (values <= grid[-1])]
    if len(atoms) > _MOST_ATOMS:
        atoms = np.intersect1d(atoms, grid)
    start = [level] if level > -math.inf else []
    return np.unique(np.r_[start, grid, atoms, np.nextafter(atoms, math.inf)])


def _passes(grid: np.ndarray, z: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return (heights >= grid[:, None]).T.astype(float)


class _Inversion:
    """The tail probabilities on a grid of heights, read backwards."""

    def __init__(self, grid: np.ndarray, target: float, tally: Tally, shortfall: float = 1) -> None:
        self.grid, self.target, self.shortfall = grid, target, shortfall
        tails = [tally.mean(1 + j) for j in range(len(grid))]
        self.logs = np.array([tail.log_value for tail in tails])
        self.nearest = tails[int(np.argmin(np.abs(self.logs - target)))]
        self.inside = self.logs[0] >= target > self.logs[-1]

    def watched(self) -> list[Statistic]:
        """The tail probability, and the quantile itself unless it is within noise of zero."""
        if not (self.inside and 0 < self.nearest.rel_error < _SLOPE_STEP):
            return [self.nearest]
        shifted = [self.height(self.target + step * _SLOPE_STEP) for step in (-1, 0, 1)]
        scale = min(shifted[0] - shifted[1], shifted[1] - shifted[2]) / _SLOPE_STEP
        return [
            self.nearest,
            Statistic(shifted[1], scale * self.nearest.rel_error, magnitude=scale),
        ]

    def height(self, log_probability: float) -> float:
        """The greatest height reached with that probability; the ends extend along their slope."""
        usable = max(int(np.isfinite(self.logs).sum()), 1)
        index = int((self.logs >= log_probability).sum()) - 1
        if usable == 1 or (index == usable - 1 and usable < len(self.grid)):
            return float(self.grid[max(index, 0)])
        index = min(max(index, 0), usable - 2)
        (low, high), (likely, rare) = self.grid[index : index + 2], self.logs[index : index + 2]
        if high == math.nextafter(low, math.inf) or likely == rare:
            return float(low)
        return float(low + (high - low) * (likely - log_probability) / (likely - rare))

    def interval(self, level: float, shortfall: float = 1) -> tuple[float, float]:
        """The heights at which the tail probability's interval just contains the target."""
        relative = replace(self.nearest, centre=1.0, spread=self.nearest.rel_error, log_scale=0.0)
        low, high = relative.ci(level)
        low, high = (
            min(max(end, 1 / _WIDEST_FACTOR), _WIDEST_FACTOR) for end in (low, high * shortfall)
        )
        upper = self.height(self.target - math.log(high)) if shortfall < math.inf else math.inf
        return self.height(self.target - math.log(low)), upper

    def statistic(self) -> Statistic:
        if not self.nearest.reached:
            return Statistic.not_reached(lower=-math.inf)
        value, (low, high) = self.height(self.target), self.interval(0.95)
        doubt = self.nearest.doubt
        if not self.inside:
            doubt = "The quantile lies outside the range sampled, and is extrapolated."
        stderr = (high - low) / (2 * special.ndtri(0.975))
        far = self.interval(_FAR_LEVEL)
        stderr = max(stderr, max(value - far[0], far[1] - value) / _FAR_ERRORS)
        interval = partial(self.interval, shortfall=self.shortfall)
        return Statistic.of(value, stderr, interval=interval, doubt=doubt)
