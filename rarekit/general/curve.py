"""The tail curve: the probability of passing each height on the way to the event."""

import math
from typing import NamedTuple

import numpy as np

from rarekit.core import Statistic
from rarekit.core.stream import Stopped
from rarekit.general.event import Event
from rarekit.general.ladder import Ladder
from rarekit.general.samplers import PASSED, SEEN
from rarekit.general.search import Ways
from rarekit.general.shaker import lanes_for
from rarekit.general.task import Task
from rarekit.proposal.mixture import Mixture

_POINTS = 60
# A point of the curve with a larger relative error would mislead more than it shows.
_ROUGHEST = 0.5
_MOST_STAGES = 12


class Curve(NamedTuple):
    """Rising heights, the log probability of reaching each, and its relative error."""

    heights: np.ndarray
    logs: np.ndarray
    errors: np.ndarray

    def falls_short_of(self, ladder: Ladder) -> bool:
        """Whether the climb passed some level far more easily than this curve says."""
        if not len(self.heights):
            return True
        climbed = np.cumsum(np.log(ladder.shares)) - 3 * np.sqrt(2 * np.cumsum(ladder.variances))
        return bool(
            (np.interp(ladder.levels, self.heights, self.logs + self.errors) < climbed).any()
        )

    def ending_at(self, level: float, answer: Statistic) -> "Curve":
        """The curve with the answer as its last point."""
        if not answer.centre:
            return self
        kept = self.heights < level
        ends = level, answer.log_value, answer.rel_error
        heights, logs, errors = (np.append(part[kept], end) for part, end in zip(self, ends))
        return Curve(heights, _falling(logs), errors)


def plain_curve(heights: np.ndarray, event: Event, log_weights: np.ndarray | None = None) -> Curve:
    """The curve that one sample shows."""
    order = np.argsort(-heights)
    logs = np.zeros(len(heights)) if log_weights is None else log_weights[order]
    first, second = (np.logaddexp.accumulate(power * logs) for power in (1, 2))
    # The last of each run of ties counts them all.
    heights = heights[order]
    ranks = np.flatnonzero(np.append(heights[1:] < heights[:-1], True) & (heights < event.level))
    ranks = ranks[np.isfinite(heights[ranks])]
    ranks = ranks[np.unique(np.linspace(0, len(ranks) - 1, min(_POINTS, len(ranks))).astype(int))]
    errors = np.sqrt(np.maximum(np.exp(second - 2 * first)[ranks] - 1 / len(heights), 0))
    kept = np.flatnonzero((errors > 0) & (errors < _ROUGHEST))[::-1]
    logs = np.minimum(first[ranks] - math.log(len(heights)), 0)
    return Curve(heights[ranks][kept], logs[kept], errors[kept])


def traced_curve(task: Task, ways: Ways, size: int) -> Curve | None:
    """The curve by importance sampling, from laws at each stage of the way to each region."""
    run, lanes = task.run, lanes_for(task.dim)
    stages = int(min((ways.depth or 0) + 2, _MOST_STAGES))
    laws = tuple(law for part in np.linspace(0, 1, stages)[:-1] if (law := ways.proposal(part)))
    proposal, stream = Mixture(laws, np.full(len(laws), 1 / len(laws))), run.stream()
    heights, log_weights = [], []
    for first in range(0, size, lanes):
        z = proposal.sample(stream, min(lanes, size - first))
        try:
            stream.check()
            heights.append(task.problem.signed_scores(z, task.event.sign))
        except Stopped:
            return None
        run.spend(z.shape[1])
        log_weights.append(-proposal.log_ratio(z))
    return plain_curve(np.concatenate(heights), task.event, np.concatenate(log_weights))


def _falling(logs: np.ndarray) -> np.ndarray:
    """An exceedance curve cannot rise, nor fall below the answer before the threshold."""
    return np.minimum(np.maximum.accumulate(logs[::-1])[::-1], 0)


def climbed_curve(ladder: Ladder, counts: np.ndarray | None, answer: Statistic) -> Curve:
    """The climb's curve, corrected at each level by the later counts, and at its end by the answer.

    A log error is a random walk along the curve. Knowing where it ends makes it a bridge, whose
    mean is the correction and whose spread is the error that remains.
    """
    curve = np.array(ladder.curve).reshape(-1, 3)
    heights, logs, clock = curve[np.isfinite(curve[:, 0])].T
    # Correlation between rungs can double the variance that each shows by itself.
    steps = 2 * np.array(ladder.variances)
    if ladder.obstacle or not len(heights) or not steps.all() or not answer.centre:
        return Curve(heights, logs, np.sqrt(2 * clock))
    knots, within = np.r_[0, np.cumsum(ladder.variances)], np.zeros(len(heights))
    if counts is not None and counts[PASSED].all() and (counts[SEEN] > ladder.efforts).all():
        changes = np.log(counts[PASSED] / counts[SEEN] / ladder.shares)
        logs = logs + np.interp(clock, knots, np.r_[0, np.cumsum(changes)])
        rung, part = np.divmod(np.interp(clock, knots, np.arange(len(knots))), 1)
        within = np.r_[steps, 0][rung.astype(int)] * part * (1 - part)
        steps = steps * ladder.efforts / counts[SEEN]
    along = np.interp(clock, knots, np.r_[0, np.cumsum(steps)]) / steps.sum()
    gap = answer.log_value - logs[-1]
    # A gap far beyond the walk's own error shows that this error was understated.
    walk = max(steps.sum(), gap**2) * np.maximum(along * (1 - along), 0)
    errors = np.sqrt(within + walk + along * answer.rel_error**2)
    return Curve(heights, _falling(logs + along * gap), errors)
