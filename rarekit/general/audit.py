"""Weigh points of the event that a proposal did not draw, to find what it rarely would."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit.core import Statistic
from rarekit.general import tuning
from rarekit.general.collecting import Points, Shaking, gather
from rarekit.general.explore import Exploration
from rarekit.general.fitting import Fit
from rarekit.general.pool import capacity
from rarekit.general.samplers import Splitting
from rarekit.general.task import Task


@dataclass(frozen=True)
class Audit:
    """`heaviest` is the weight, in units of the probability, of the worst region that matters.

    One hit there moves the estimate from n draws by `heaviest / n`. `points` are all those
    weighed, with that figure for each in `weights`. `splitting` is an independent estimate, with
    its `counts` for each level.
    """

    heaviest: float = 0.0
    points: Points | None = None
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    splitting: Statistic = field(default_factory=Statistic.not_reached)
    counts: np.ndarray | None = None

    def draws(self, rtol: float) -> float:
        """The draws at which one such hit moves the estimate by half of rtol."""
        return 2 * self.heaviest / rtol

    def heavier_than(self, weight: float) -> Points | None:
        return self.points and self.points.take(np.flatnonzero(self.weights > weight))


def audit(task: Task, found: Exploration, fit: Fit) -> Audit:
    """Shaken hits find what borders on the proposal, and the climb what the score leads to.

    The part of the event that may stay unseen shrinks with rtol, so the work grows as 1 / rtol.
    """
    run, ladder, rtol = task.run, found.ladder, task.care
    effort = (
        min(ladder.cost, tuning.MOST_AUDIT_PER_RTOL) if found.thorough else tuning.AUDIT_PER_RTOL
    ) / rtol
    effort = max(effort, tuning.AUDIT_OF_SPENT * run.evaluations)
    effort = min(effort, tuning.AUDIT_SHARE * run.remaining)
    if fit.hits is None or effort < 8 * tuning.FEWEST_AUDIT_CHAINS:
        return Audit()
    shaken = _shaken(task, found, fit.hits, effort / 2 if found.thorough else effort)
    samples = [(shaken, max(tuning.UNSEEN_NEARBY * rtol, 1.5 / len(shaken)))]
    check, counts = Statistic.not_reached(), None
    if ladder.reached and found.thorough:
        splitting = Splitting(task.problem, task.event, ladder.levels, ladder.shakes, effort)
        tally, hits = gather(run, splitting, effort / splitting.cost, capacity(task.dim) // 4)
        check, counts = tally.mean(), tally.extras.get("counts")
        samples.append((hits, rtol / 2 * _over(fit.trial, check.log_value)))
    elif ladder.reached:
        # A short climb's hits are kin, so only a crowd of them counts.
        hits = Points.even(ladder.points, ladder.heights)
        samples.append((hits, 0.1 * _over(fit.trial, ladder.log_probability)))
    heaviest, weighed, weights = 0.0, [], []
    for points, tolerated in samples:
        if len(points) and tolerated < 1:
            logs = -fit.proposal.log_ratio(points.z) - fit.trial.log_value
            order = np.argsort(-logs)
            rank = int(np.searchsorted(np.cumsum(points.shares[order]), tolerated))
            weighed.append(points)
            weights.append(np.exp(np.minimum(logs, 200)))
            heaviest = max(heaviest, float(weights[-1][order[min(rank, len(order) - 1)]]))
    return Audit(heaviest, Points.joined(weighed), np.concatenate(weights), check, counts)


def _over(trial: Statistic, log_probability: float) -> float:
    """How many times the whole event exceeds the part of it that a sample stands for."""
    return math.exp(min(max(trial.log_value - log_probability, 0), 50))


def _shaken(task: Task, found: Exploration, hits: Points, effort: float) -> Points:
    run = task.run
    shaking = found.shaking or Shaking.tuned(task, hits, found.ladder.last_shake, effort / 8)
    moves = shaking.moves_for_fitting
    moves = int(min(moves, effort / max(tuning.FEWEST_AUDIT_CHAINS, math.sqrt(effort))))
    chains = int(min(effort / moves, capacity(task.dim) / 4))
    return shaking.apply(run, hits.resampled(run.stream().generator, chains), moves)
