"""Stage four: hold the estimate against everything else that the run has seen."""

import math
from dataclasses import dataclass

import numpy as np

from rarekit.core import Statistic, Tally
from rarekit.general import tuning
from rarekit.general.choose import Choice
from rarekit.general.event import Event
from rarekit.general.explore import Exploration
from rarekit.general.ladder import Ladder
from rarekit.general.sample import Sample
from rarekit.general.samplers import DIED, MOVED, PASSED, PROPOSED, SEEN, Crude, Importance
from rarekit.general.task import Task


@dataclass(frozen=True)
class Verdict:
    """`failure` says why the estimate cannot be trusted, and `notes` are lesser warnings."""

    failure: str | None = None
    notes: tuple[str, ...] = ()


def check(task: Task, found: Exploration, choice: Choice, sample: Sample) -> Verdict:
    """The first reason to doubt the estimate. With no sample, it is the proposal's last trial."""
    notes = _of_obstacle(task, found, choice) + _of_laws(task, found, choice, sample)
    notes += level_warnings(task.event, found.ladder, sample.tally)
    if choice.sampler is None or isinstance(choice.sampler, Crude):
        return Verdict(None, notes)
    if choice.flaw:
        return Verdict(choice.flaw, notes)
    if not sample.tally.count:
        return Verdict(None, notes)
    chance, rtol = sample.probability, task.run.rtol
    importance = isinstance(choice.sampler, Importance)
    failure = (_of_importance if importance else _of_splitting)(task, found, choice, sample)
    if sample.overran:
        failure = failure or "the sampler proved far slower than its trial"
    elif chance.doubt or chance.rel_error > max(rtol, tuning.ROUGHEST_ERROR):
        failure = failure or "a few draws carry most of the estimate"
    return Verdict(failure, notes)


def _of_importance(task: Task, found: Exploration, choice: Choice, sample: Sample) -> str | None:
    chance, ladder = sample.probability, found.ladder
    # A long climb is followed by a fresh splitting run, whose error bar is the better one.
    if _exceeds(choice.audit.splitting, chance) or (
        ladder.reached and not found.thorough and chance.log_value < ladder.log_range[0]
    ):
        return "the proposal fell short of an independent splitting estimate"
    if sample.tally.count < choice.audit.draws(2 * max(chance.rel_error, task.run.rtol)):
        return "the audit found part of the event that the proposal rarely draws"
    if found.ways.rough and task.dim > 2 and choice.audit.points is None:
        return "the score is rough, and the budget left no room to audit the proposal"
    return None


def _of_splitting(task: Task, found: Exploration, choice: Choice, sample: Sample) -> str | None:
    chance = sample.probability
    if found.log_unclimbed > chance.log_value + math.log(tuning.MISSED_FACTOR) > -math.inf:
        return (
            "the levels lead away from part of the event, which a search puts near "
            f"{math.exp(found.log_unclimbed):.1g}; method='auto' covers it"
        )
    if choice.fit is not None and _exceeds(choice.fit.trial, chance):
        return "splitting missed part of the event that a proposal found"
    return None


def _exceeds(first: Statistic, second: Statistic) -> bool:
    """Whether one estimate of a probability is clearly above another."""
    if not (first.reached and second.reached and first.centre and second.centre):
        return False
    ratio = math.exp(min(second.log_value - first.log_value, 1.0))
    return 1 - ratio > 4 * math.hypot(first.rel_error, ratio * second.rel_error) + 1e-9


def _of_laws(task: Task, found: Exploration, choice: Choice, sample: Sample) -> tuple[str, ...]:
    """Whether the event lies past the depth to which an input's law is known."""
    z, weights = np.zeros((task.dim, 0)), None
    if choice.fit is not None and choice.fit.hits is not None:
        z, weights = choice.fit.hits.z, choice.fit.hits.shares
    elif found.ladder.reached:
        z = found.ladder.points
    if sample.tally.count or choice.sampler is None:
        probability = sample.probability.value
    else:
        probability = choice.fit.trial.value if choice.fit else 1.0
    text = task.problem.depth_warning(z, weights, probability)
    return (text,) if text else ()


def _of_obstacle(task: Task, found: Exploration, choice: Choice) -> tuple[str, ...]:
    """Why a long climb did not reach the event."""
    ladder = found.ladder
    where = f"{task.event.sign * ladder.stuck_at + 0.0:.6g}"
    if not found.thorough or ladder.obstacle in (None, "budget"):
        return ()
    if ladder.obstacle == "depth":
        text = "The climb stopped at a probability of 1e-1000 without reaching the threshold."
    elif ladder.obstacle == "level":
        text = f"The level {where} had no hit in {ladder.searched:,} tries. Put levels before it."
    elif choice.sampler is not None:
        text = (
            f"The score has a plateau at {where}, so splitting could not check this estimate. "
            "A score that keeps changing on the way to the event is safer."
        )
    else:
        text = (
            f"The score stalled on a plateau at {where}: {ladder.searched:,} tries found nothing "
            "beyond. If it can go further, give a score that keeps changing on the way."
        )
    return (text,)


def level_warnings(event: Event, ladder: Ladder, tally: Tally) -> tuple[str, ...]:
    """The first level that had no hit, or whose chains do not move."""
    if (counts := tally.extras.get("counts")) is None:
        return ()
    for rung, level in enumerate(event.sign * np.array(ladder.levels)):
        if counts[DIED, rung] or (counts[SEEN, rung] and not counts[PASSED, rung]):
            return (
                f"The level {level:.6g} had no hit in {int(counts[DIED, rung]) or 'all'} of the "
                "runs, which count as zero. Put levels closer together, or allow a larger budget.",
            )
        if counts[MOVED, rung] < tuning.STUCK_ACCEPTANCE * counts[PROPOSED, rung]:
            return (
                f"The chains seeking the level {level:.6g} hardly move: they accept "
                f"{counts[MOVED, rung] / counts[PROPOSED, rung]:.2%} of their proposals. "
                "Use a rho closer to 1, or leave it to be tuned.",
            )
    return ()
