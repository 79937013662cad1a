"""The path of every call on a `Problem`: explore, choose, sample, check.

Each stage returns a frozen record, which later stages read. If the check fails there is another
round, which explores further. In the last round a failure becomes a warning, and the interval is
widened to a bound that assumes nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from rarekit.core import Statistic
from rarekit.general import tuning
from rarekit.general.check import Verdict, check
from rarekit.general.choose import Choice, choose
from rarekit.general.explore import Exploration, explore
from rarekit.general.sample import Question, Sample, draw
from rarekit.general.samplers import Importance
from rarekit.general.task import Task


@dataclass(frozen=True)
class Solution:
    """The records of the last round."""

    task: Task
    found: Exploration
    choice: Choice
    sample: Sample
    verdict: Verdict
    rounds: int

    @property
    def method(self) -> str:
        if self.choice.sampler is not None:
            return self.choice.sampler.name
        return "splitting" if self.task.adaptive else self.task.schedule.method

    @property
    def probability(self) -> Statistic:
        """The event's probability: from the sample, or from the climb if that saw more."""
        chance = self.sample.probability
        if not chance.reached:
            chance = self.found.ladder.statistic(min(chance.ci()[1], self._plain_bound))
        return self.widened(chance) if chance.reached else chance

    @property
    def shortfall(self) -> float:
        """The factor by which part of the event may have been left out."""
        chance = self.sample.probability
        if self.verdict.failure is None and chance.reached:
            if not isinstance(self.choice.sampler, Importance):
                return 1.0
            if self.found.ways.unsearched < math.inf:
                return 1 + self.found.ways.unsearched
        return math.inf

    def widened(self, statistic: Statistic) -> Statistic:
        """A mean over the event, with an interval that allows for what may have been left out."""
        if self.shortfall == 1 or not statistic.reached:
            return statistic
        chance = self.sample.probability
        if not chance.reached:
            return replace(statistic, interval=partial(_between, 0.0, self._plain_bound))
        most = math.exp(min(math.log(self._plain_bound) - chance.log_value, 700))
        factor = max(min(self.shortfall, most), 1.0)
        interval = partial(_stretched, statistic, factor)
        # After a failed check the sample's own error would claim digits that nothing supports.
        spread = max(statistic.spread, abs(statistic.centre) * bool(self.verdict.failure))
        return replace(statistic, spread=spread, interval=interval)

    @property
    def _plain_bound(self) -> float:
        return self.found.plain_estimate(self.task.event.level).ci()[1]


def solve(task: Task, ask: Callable[[Choice], Question | None]) -> Solution:
    """Answer the question that `ask` puts to the chosen sampler. For None, only choose it."""
    run, found, choice, refused = task.run, None, None, None
    for rounds in range(1, tuning.ROUNDS + 1):
        found = explore(task, found, choice.missed if choice else None)
        final = rounds == tuning.ROUNDS or not task.adaptive or not _has_room(task)
        choice = choose(task, found, choice, refused, final)
        question = ask(choice) if choice.sampler is not None and not choice.flaw else None
        sample = Sample() if question is None else draw(task, choice, question, final)
        verdict = check(task, found, choice, sample)
        if verdict.failure is None or final or run.out_of_time:
            break
        if sample.tally.count and choice.sampler is not None:
            if not _has_room(task):
                break
            refused = choice.sampler.name
    assert found is not None and choice is not None
    solution = Solution(task, found, choice, sample, verdict, rounds)
    _warn(solution)
    return solution


def _has_room(task: Task) -> bool:
    """Whether the budget could pay for another round."""
    return task.run.remaining > max(tuning.ROUND_EVALUATIONS, 3 * task.run.evaluations)


def _warn(solution: Solution) -> None:
    run, verdict, sampler = solution.task.run, solution.verdict, solution.choice.sampler
    for note in verdict.notes:
        run.warn(note, converged=sampler is not None)
    stopped = solution.sample.overran or solution.choice.flaw
    if stopped or (sampler is None and solution.found.ladder.obstacle in (None, "budget")):
        run.warn_budget()
    raised = "The upper end of its interval allows for that."
    if verdict.failure:
        run.warn(f"This estimate may be too low: {verdict.failure}. {raised}", converged=False)
    elif solution.sample.probability.reached and solution.shortfall > 1:
        run.warn(
            "The budget cut short the search for ways to lose, so this estimate may be too low. "
            + raised
        )


def _between(low: float, high: float, level: float) -> tuple[float, float]:
    return low, high


def _stretched(statistic: Statistic, factor: float, level: float) -> tuple[float, float]:
    low, high = statistic.ci(level)
    return min(low, low * factor), max(high, high * factor)
