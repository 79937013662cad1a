"""Stage three: the estimate, from fresh draws that nothing before has seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rarekit.core import Statistic, Tally
from rarekit.general import tuning
from rarekit.general.choose import Choice
from rarekit.general.collecting import Measure, tally_block
from rarekit.general.samplers import Crude, Importance, OnePath, Sampler
from rarekit.general.shaker import lanes_for
from rarekit.general.task import Task

_BLOCKS, _SMALLEST_BLOCK, _MOST_LANES = 16, 256, 16


@dataclass(frozen=True)
class Question:
    """What to measure in the event, and the statistics that must meet rtol.

    `statistics` gets the tally and the event's probability. By default that is all there is.
    """

    measure: Measure | None = None
    statistics: Callable[[Tally, Statistic], Sequence[Statistic]] = lambda tally, chance: [chance]


@dataclass(frozen=True)
class Sample:
    """The tally of the final draws. `overran` says that they were given up as too costly."""

    tally: Tally = field(default_factory=Tally)
    probability: Statistic = field(default_factory=Statistic.not_reached)
    overran: bool = False


def draw(task: Task, choice: Choice, question: Question, final: bool) -> Sample:
    """Sample until the question is answered, or, unless this round is final, far past forecast."""
    run, sampler = task.run, choice.sampler
    assert sampler is not None
    forecast = max(choice.cost / run.rtol**2 / sampler.cost, choice.minimum)
    minimum = tuning.POP_RUNS if isinstance(sampler, OnePath) else tuning.FEWEST_DRAWS
    # A minimum that the budget cannot meet is for the check to object to.
    minimum = int(min(max(minimum, choice.minimum), run.remaining // sampler.cost))
    limit = math.inf if final else tuning.OVERRUN * max(forecast, 2 * tuning.FEWEST_DRAWS)

    def watched(tally: Tally) -> Sequence[Statistic]:
        chance = _probability(sampler, tally)
        return question.statistics(tally, chance) if tally.hits[0] else [Statistic.not_reached()]

    more = partial(
        run.sample,
        partial(tally_block, sampler, question.measure),
        block=_block(sampler, forecast),
        cost=sampler.cost,
        statistics=watched,
        minimum=minimum,
    )
    tally = more(limit=limit)
    if tally.count + 1 > limit:
        # It may be the payoff that needs more draws, which is no fault of the sampler's.
        if (chance := _probability(sampler, tally)).rel_error > 1.5 * run.rtol:
            return Sample(tally, chance, overran=True)
        error = max(statistic.rel_error for statistic in watched(tally))
        needed = tally.count * min(error / run.rtol, _BLOCKS) ** 2
        tally = more(start=tally, block=_block(sampler, needed))
    return Sample(tally, _probability(sampler, tally))


def _probability(sampler: Sampler, tally: Tally) -> Statistic:
    if isinstance(sampler, Crude):
        return Statistic.binomial(int(tally.hits[0]) if tally.count else 0, tally.count)
    return tally.mean().within(0, 1)


def _block(sampler: Sampler, forecast: float) -> int:
    """Short runs get short blocks, so as not to overshoot. Long ones hide the cost of tallying."""
    if not isinstance(sampler, Importance | Crude):
        return sampler.block
    lanes = lanes_for(sampler.problem.normals)
    size = np.clip(forecast / _BLOCKS, _SMALLEST_BLOCK, _MOST_LANES * lanes)
    return int(2 ** math.floor(math.log2(size)))
