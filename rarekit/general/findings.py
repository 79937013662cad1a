"""What a run has to tell: its levels, its tail curve, and warnings about either."""

import math
from typing import Any

import numpy as np

from rarekit.core import Run, Statistic, Tally
from rarekit.general.event import Event
from rarekit.general.ladder import Ladder
from rarekit.general.learning import Lesson
from rarekit.general.problem import Problem
from rarekit.general.samplers import DIED, MOVED, PASSED, PROPOSED, SEEN, Crude, Sampler

_STUCK_ACCEPTANCE = 0.02
_MISSED_FACTOR = 10


def exceeds(first: Statistic, second: Statistic) -> bool:
    """Whether one estimate of a probability is clearly above another."""
    if not (first.reached and second.reached and first.centre and second.centre):
        return False
    ratio = math.exp(min(second.log_value - first.log_value, 1.0))
    return 1 - ratio > 4 * math.hypot(first.rel_error, ratio * second.rel_error) + 1e-9


def warn_of_obstacle(run: Run, event: Event, ladder: Ladder, passed: bool) -> None:
    """Say why the pilot did not reach the event; `passed` if a proposal reached it anyway."""
    if ladder.obstacle == "budget":
        return
    where = f"{event.sign * ladder.stuck_at + 0.0:.6g}"
    if ladder.obstacle == "depth":
        text = "The pilot stopped at a probability of 1e-1000 without reaching the threshold."
    elif ladder.obstacle == "level":
        text = f"The level {where} had no hit in {ladder.searched:,} tries. Put levels before it."
    elif passed:
        text = (
            f"The score has a plateau at {where}, so splitting could not check this estimate. "
            "A score that keeps changing on the way to the event is safer."
        )
    else:
        text = (
            f"The score stalled on a plateau at {where}: {ladder.searched:,} tries found nothing "
            "beyond. If it can go further, give a score that keeps changing on the way."
        )
    run.warn(text, converged=passed)


def warn_of_ladder(run: Run, event: Event, ladder: Ladder, tally: Tally, floor: float) -> None:
    """Warn of levels with no hit, chains that do not move, and regions that they never found."""
    if floor > tally.mean().log_value + math.log(_MISSED_FACTOR) > -math.inf:
        run.warn(
            f"Wider sampling puts the probability near {math.exp(floor):.1g} or more: the levels "
            "lead away from part of the event, and this estimate is too low. Use method='auto'."
        )
    if "counts" not in tally.extras:
        return
    counts = tally.extras["counts"]
    for rung, level in enumerate(event.sign * np.array(ladder.levels)):
        if counts[DIED, rung] or (counts[SEEN, rung] and not counts[PASSED, rung]):
            run.warn(
                f"The level {level:.6g} had no hit in {int(counts[DIED, rung]) or 'all'} of the "
                "runs, which count as zero. Put levels closer together, or allow a larger budget."
            )
            break
        if counts[MOVED, rung] < _STUCK_ACCEPTANCE * counts[PROPOSED, rung]:
            run.warn(
                f"The chains seeking the level {level:.6g} hardly move: they accept "
                f"{counts[MOVED, rung] / counts[PROPOSED, rung]:.2%} of their proposals. "
                "Use a rho closer to 1, or leave it to be tuned."
            )
            break


def crude_edges(run: Run, problem: Problem, event: Event) -> np.ndarray:
    """The heights at which plain sampling traces its tail curve."""
    size = min(128, run.remaining // 50)
    if not size:
        return np.array([event.level])
    heights = problem.signed_scores(run.stream().normal((problem.normals, size)), event.sign)
    run.spend(size)
    lowest = heights[np.isfinite(heights)].min(initial=event.level)
    return np.unique(np.linspace(lowest, event.level, 60))


def describe(
    event: Event,
    ladder: Ladder,
    sampler: Sampler | None,
    tally: Tally,
    counts: np.ndarray | None,
    answer: Statistic,
) -> dict[str, Any]:
    """The levels, the share that passed each, the shaker's statistics, and the tail curve."""
    shares, acceptance = np.array(ladder.shares), np.array(ladder.acceptance)
    if counts is not None:
        shares = counts[PASSED] / np.maximum(counts[SEEN], 1)
        acceptance = counts[MOVED] / np.maximum(counts[PROPOSED], 1)
    if isinstance(sampler, Crude) and "passing" in tally.extras:
        passing = tally.extras["passing"]
        heights, passing = np.asarray(sampler.edges)[passing > 0], passing[passing > 0]
        logs, errors = np.log(passing / tally.count), np.sqrt(1 / passing - 1 / tally.count)
    else:
        heights, logs, errors = _pinned_curve(ladder, counts, answer)
    return {
        "side": "above" if event.sign > 0 else "below",
        "threshold": event.threshold,
        "levels": event.sign * np.array(ladder.levels),
        "level_probabilities": shares,
        "acceptance": acceptance,
        "rho": np.array([shake.rho.mean() for shake in ladder.shakes]),
        "tail_curve": {
            "threshold": event.sign * heights,
            "probability": np.exp(logs),
            "log_probability": logs,
            "rel_error": errors,
        },
    }


def describe_lesson(lesson: Lesson) -> dict[str, Any]:
    """The size of the learned proposal, what it cost, and the splitting estimate beside it."""
    if lesson.sampler is None:
        return {}
    found = {
        "directions": lesson.sampler.directions.shape[1],
        "components": len(lesson.sampler.mixture.shares),
        "learning_evaluations": lesson.evaluations,
        "audits": lesson.audits,
    }
    if not lesson.check.reached:
        return found
    check = {"log_value": lesson.check.log_value, "rel_error": lesson.check.rel_error}
    return {**found, "splitting_check": check}


def _pinned_curve(
    ladder: Ladder, counts: np.ndarray | None, answer: Statistic
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pilot's curve, corrected at each level by the later counts, and at its end by the answer.

    A log error is a random walk along the curve. Knowing where it ends makes it a bridge, whose
    mean is the correction and whose spread is the error that remains.
    """
    curve = np.array(ladder.curve).reshape(-1, 3)
    heights, logs, clock = curve[np.isfinite(curve[:, 0])].T
    # Correlation between rungs can double the variance that each shows by itself.
    steps = 2 * np.array(ladder.variances)
    if ladder.obstacle or not len(heights) or not steps.all() or not answer.centre:
        return heights, logs, np.sqrt(2 * clock)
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
    # An exceedance curve cannot rise, nor fall below the answer before the threshold.
    logs = np.maximum.accumulate((logs + along * gap)[::-1])[::-1]
    return heights, np.minimum(logs, 0), errors
