"""The level that a score passes with a given small probability."""

import math
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from scipy import special

from rarekit.core import Estimate, Options, Run, Statistic, Tally, checks, estimator
from rarekit.core.stream import Stopped
from rarekit.general.collecting import Measure, Points, gather
from rarekit.general.event import Event
from rarekit.general.ladder import climb
from rarekit.general.plan import Plan
from rarekit.general.problem import Problem, check_problem
from rarekit.general.schedule import Schedule

_ATTEMPTS = 6
# The sampled event should be a few times likelier than the quantile's own: logs of that factor.
_AIM, _NEAREST, _FURTHEST = 1.0, 0.5, 2.5
# Where the tail is measured, in log probability around the level asked for.
_OFFSETS = np.array([1, 0.6, 0.4, 0.27, 0.16, 0.08, 0, -0.08, -0.16, -0.27, -0.4, -0.6, -1, -2])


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

    Examples
    --------
    >>> problem = Problem(lambda x: x[:, 0], dim=1)
    >>> round(quantile(problem, 1e-9, rng=1).value, 1)
    6.0
    """
    chance = checks.probability("probability", probability)
    sign = 1.0 if checks.flag("upper", upper) else -1.0
    schedule = Schedule.of(check_problem(problem).normals, Event(sign, math.inf), method)
    if chance > 0.5:  # The other tail is the rare one.
        sign, chance = -sign, 1 - chance
    target = math.log(chance)
    with Run(**options) as run:
        plan, grid = _bracket(run, problem, sign, target, schedule)
        measure = Measure(partial(_passes, grid), len(grid), needs_points=False)
        invert = partial(_Inversion, grid, target)
        tally = (
            plan.sample(measure, lambda tally: invert(tally).watched()) if len(grid) else Tally()
        )
        if tally.count and tally.hits[0]:
            statistic = invert(tally).statistic()
        else:
            statistic = Statistic.not_reached(lower=-math.inf)
            if plan.ladder.obstacle in (None, "budget"):
                run.warn_budget()
        return run.estimate(
            statistic.affine(sign), method=plan.name, diagnostics=plan.diagnostics(tally)
        )


def _bracket(
    run: Run, problem: Problem, sign: float, target: float, schedule: Schedule
) -> tuple[Plan, np.ndarray]:
    """A plan for an event a little likelier than the quantile's, and heights around the latter."""
    pilot = climb(run, problem, Event(sign, math.inf), depth=target + _AIM)
    heights, logs, _ = np.array([(-math.inf, 0.0, 0.0), *pilot.curve]).T

    def pilot_height(log_probability: float) -> float:
        return float(heights[logs >= min(log_probability, 0)][-1])

    level, grid = pilot_height(target + _AIM), np.zeros(0)
    if pilot.obstacle == "plateau" and pilot.log_probability >= target + _AIM:
        level = pilot.stuck_at
    for _ in range(_ATTEMPTS):
        plan = Plan(run, problem, Event(sign, level), schedule)
        if plan.sampler is None:
            break
        try:
            effort = min(plan.cost * min(1000, 0.5 / run.rtol**2) + 2048, run.remaining / 4)
            samples = effort / plan.sampler.cost
            tally, points = gather(run, plan.sampler, samples, min(4000, 2**22 // problem.normals))
        except Stopped:
            break
        if not len(points):
            break
        excess = tally.mean().log_value - target
        grid = _grid(level, points, _OFFSETS - excess)
        further = float(_heights_at(points, np.array([max(_AIM - excess, -6)]))[0])
        if excess < _NEAREST and level > -math.inf:
            seen = np.interp(level, heights[1:], logs[1:])
            level = min(pilot_height(seen + _AIM - excess), heights[heights < level][-1])
        elif excess > _FURTHEST and further > level:
            level = further
        else:
            break
    return plan, grid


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
    if len(atoms) > 40:
        atoms = np.intersect1d(atoms, grid)
    start = [level] if level > -math.inf else []
    return np.unique(np.r_[start, grid, atoms, np.nextafter(atoms, math.inf)])


def _passes(grid: np.ndarray, z: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return (heights >= grid[:, None]).T.astype(float)


class _Inversion:
    """The tail probabilities on a grid of heights, read backwards."""

    def __init__(self, grid: np.ndarray, target: float, tally: Tally) -> None:
        self.grid, self.target = grid, target
        tails = [tally.mean(1 + j) for j in range(len(grid))]
        self.logs = np.array([tail.log_value for tail in tails])
        self.nearest = tails[int(np.argmin(np.abs(self.logs - target)))]
        self.inside = self.logs[0] >= target > self.logs[-1]

    def watched(self) -> list[Statistic]:
        """The tail probability, and the quantile itself unless it is within noise of zero."""
        if not (self.inside and 0 < self.nearest.rel_error < 0.1):
            return [self.nearest]
        shifted = [self.height(self.target + step * 0.1) for step in (-1, 0, 1)]
        scale = min(shifted[0] - shifted[1], shifted[1] - shifted[2]) / 0.1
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

    def interval(self, level: float) -> tuple[float, float]:
        """The heights at which the tail probability's interval just contains the target."""
        relative = replace(self.nearest, centre=1.0, spread=self.nearest.rel_error, log_scale=0.0)
        low, high = relative.ci(level)
        ends = (self.target - math.log(min(max(end, 1e-3), 1e3)) for end in (low, high))
        return tuple(map(self.height, ends))  # type: ignore[return-value]

    def statistic(self) -> Statistic:
        if not self.nearest.reached:
            return Statistic.not_reached(lower=-math.inf)
        value, (low, high) = self.height(self.target), self.interval(0.95)
        doubt = self.nearest.doubt
        if not self.inside:
            doubt = "The quantile lies outside the range sampled, and is extrapolated."
        stderr = (high - low) / (2 * special.ndtri(0.975))
        # Near a jump of the quantile the error is the whole jump, however unlikely.
        far = self.interval(1 - 1e-5)
        stderr = max(stderr, max(value - far[0], far[1] - value) / 6)
        return Statistic.of(value, stderr, interval=self.interval, doubt=doubt)
