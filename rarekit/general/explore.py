"""Stage one: find every way to lose, from the cheapest means to the costliest."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarekit.core import Statistic
from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.collecting import Points, Shaking
from rarekit.general.curve import Curve, plain_curve, traced_curve
from rarekit.general.ladder import KEEP, Ladder, climb, population
from rarekit.general.pool import capacity
from rarekit.general.search import Ways, follow, search
from rarekit.general.task import Task


@dataclass(frozen=True)
class Exploration:
    """What exploring found.

    `plain` holds the heights of plain draws, and `ways` the search's regions and jumps. `ladder`
    is the climb, a long one if `thorough`. `chains` are points in the event, shaken until they
    show its shape, and `missed` those that started where the last proposal rarely drew.
    """

    plain: np.ndarray
    common: bool = False
    ways: Ways = field(default_factory=Ways)
    ladder: Ladder = field(default_factory=Ladder)
    thorough: bool = False
    shaking: Shaking | None = None
    chains: Points | None = None
    missed: Points | None = None
    curve: Curve | None = None

    def plain_estimate(self, level: float) -> Statistic:
        """The plain draws' frequency. Its bounds assume nothing about the score."""
        return Statistic.binomial(int((self.plain >= level).sum()), len(self.plain))

    @property
    def log_unclimbed(self) -> float:
        """The rough log probability of the ways to lose that the climb did not arrive in."""
        if not self.ladder.reached:
            return -math.inf
        visited = self.ways.members(self.ladder.points).any(axis=1)
        return float(np.logaddexp.reduce(self.ways.log_masses[~visited], initial=-np.inf))


def explore(task: Task, earlier: Exploration | None, missed: Points | None) -> Exploration:
    """Explore afresh, or further than `earlier`, towards the points that a proposal `missed`."""
    if earlier is not None:
        return _with_chains(task, _with_long_climb(task, earlier), missed)
    run, method = task.run, task.schedule.method
    found = _plain_draws(task)
    if method == "crude" or (method == "auto" and found.common):
        return found
    allowance = tuning.SEARCH_SHARE * run.remaining
    if not task.adaptive:
        allowance = min(tuning.SIDE_SHARE * run.remaining, tuning.CROSS_CHECK_EFFORTS / run.rtol**2)
    found = replace(found, ways=search(task, allowance))
    if not task.adaptive:
        return _with_long_climb(task, found)
    if found.ways.rough and (found.ways.depth is None or run.remaining > tuning.ROUND_EVALUATIONS):
        return _with_chains(task, _with_long_climb(task, found), None)
    return _with_short_climb(task, found)


def _plain_draws(task: Task) -> Exploration:
    run = task.run
    if run.remaining < tuning.SMALLEST_BUDGET:
        return Exploration(np.zeros(0), common=True)
    size = int(
        np.clip(tuning.PLAIN_PER_EFFORT * task.effort, tuning.FEWEST_PLAIN, tuning.MOST_PLAIN)
    )
    run.spend(size)
    try:
        plain = task.problem.signed_scores(run.stream().normal((task.dim, size)), task.event.sign)
    except Stopped:
        return Exploration(np.zeros(0), common=True)
    common = (plain >= task.event.level).sum() >= max(tuning.COMMON * size, tuning.FEWEST_COMMON)
    return Exploration(plain, common, curve=plain_curve(plain, task.event))


def _with_short_climb(task: Task, found: Exploration) -> Exploration:
    """A rough estimate that owes nothing to the search, and fresh starts for its descents."""
    run, depth = task.run, found.ways.depth or tuning.USUAL_DEPTH
    size = tuning.SHORT_CLIMB_PER_EFFORT * task.effort
    size = int(np.clip(size, tuning.SMALLEST_CLIMB, tuning.LARGEST_SHORT_CLIMB))
    levels = 2 + depth**2 / 2 / -math.log(KEEP)
    if size * levels < tuning.SHORT_CLIMB_SHARE * run.remaining:
        size = min(size, population(run, task.problem))
        ladder = climb(run, task.problem, task.event, size, most=2 * size * levels, patient=False)
        found = replace(found, ladder=ladder)
    if found.ladder.reached:
        hits = Points.even(found.ladder.points, found.ladder.heights)
        found = replace(found, ways=follow(task, found.ways, hits))
    return _with_curve(task, found)


def _with_long_climb(task: Task, found: Exploration) -> Exploration:
    if found.thorough:
        return found
    run, schedule = task.run, task.schedule
    ladder = climb(
        run,
        task.problem,
        task.event,
        population(run, task.problem),
        keep=tuning.PAPER_KEEP if schedule.method in ("pop", "ips") else KEEP,
        levels=schedule.levels,
        shakes=schedule.shakes,
        patient=not task.adaptive or found.ways.depth is None,
    )
    return _with_curve(task, replace(found, ladder=ladder, thorough=True))


def _with_curve(task: Task, found: Exploration) -> Exploration:
    """The tail curve is the climb's, unless the search's ways trace a better one."""
    ladder = found.ladder
    complete = ladder.reached and found.log_unclimbed < ladder.log_probability - 1
    size = int(np.clip(tuning.CURVE_PER_EFFORT * task.effort, *tuning.CURVE_DRAWS))
    affordable = task.adaptive and size < tuning.SHORT_CLIMB_SHARE * task.run.remaining
    if affordable and found.ways.depth is not None and not (complete and found.thorough):
        curve = traced_curve(task, found.ways, size)
        # On the way there, a region that is nothing at the threshold may hold most of the tail.
        if curve is not None and not (complete and curve.falls_short_of(ladder)):
            return replace(found, curve=curve)
    return replace(found, curve=None) if ladder.levels else found


def _with_chains(task: Task, found: Exploration, missed: Points | None) -> Exploration:
    """Shake hits inside the event until they are typical of it."""
    run, ladder, generator = task.run, found.ladder, task.run.stream().generator
    starts = [Points.even(ladder.points, ladder.heights)] if ladder.reached else []
    if found.ways.stalled:
        starts.append(Points.inside(np.array(found.ways.stalled).T, task.event))
    if not starts:
        return found
    try:
        shaking = found.shaking or Shaking.tuned(task, starts[0], ladder.last_shake)
        count, moves = _chain_sizes(task, ladder, shaking)
        chains = found.chains
        if chains is None:
            # The hits of stalled descents join the climb's, but do not crowd them out.
            few = [part.resampled(generator, min(4 * len(part), count // 4)) for part in starts[1:]]
            many = starts[0].resampled(generator, count - sum(map(len, few)))
            chains = shaking.apply(run, Points.joined([many, *few]), moves)
        elif not missed:
            chains = shaking.apply(run, chains, moves)
        if missed:
            missed = Points.even(missed.z, missed.heights)
            missed = shaking.apply(run, missed.resampled(generator, tuning.MISSED_CHAINS), moves)
    except Stopped:
        return found
    return replace(found, shaking=shaking, chains=chains, missed=missed or None)


def _chain_sizes(task: Task, ladder: Ladder, shaking: Shaking) -> tuple[int, int]:
    """How many chains to run, and how long, for a part of what a fit may cost."""
    stake = min(tuning.FIT_STAKE * ladder.cost / task.care**2, task.run.remaining / 2)
    allowance, moves = tuning.CHAINS_SHARE * stake, shaking.moves_for_fitting
    wanted = np.clip(2 * task.dim, tuning.USUAL_CHAINS, tuning.MOST_CHAINS)
    count = int(max(min(wanted, capacity(task.dim), allowance / moves), tuning.FEWEST_CHAINS))
    return count, int(min(moves, 2 * allowance / count))
