"""Choose a sampler for an event, run it, and go back on the choice if it fails its checks."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rarekit.core import Run, Statistic, Tally
from rarekit.core.stream import Stopped
from rarekit.general import findings
from rarekit.general.collecting import Measure, Points, tally_block
from rarekit.general.event import Event
from rarekit.general.importance import Importance
from rarekit.general.ladder import KEEP, Ladder, climb
from rarekit.general.learning import Learner, Lesson
from rarekit.general.problem import Problem
from rarekit.general.samplers import Crude, OnePath, Particles, Sampler, Splitting
from rarekit.general.schedule import Schedule
from rarekit.general.scout import scout
from rarekit.general.shaker import lanes_for

Statistics = Callable[[Tally], Sequence[Statistic]]
Draw = Callable[..., Tally]

# An event at least this likely is not rare, and a budget this small leaves no room for a pilot.
_COMMON, _TINY_BUDGET = 0.02, 200
# The share of each population that adaptive POP and IPS keep, as in Agarwal et al. (2017).
_PAPER_KEEP = 0.1
_POP_RUNS = 64


class Plan:
    """The pilot runs for one event, and the sampler they chose: None if it was not reached."""

    def __init__(self, run: Run, problem: Problem, event: Event, schedule: Schedule) -> None:
        self.run, self.problem, self.event, self.method = run, problem, event, schedule.method
        self.sampler: Sampler | None = None
        self.ladder, self.lesson = Ladder(0), Lesson()
        self.choice = "as asked"
        self._floor = -math.inf
        if self.method == "crude" or (self.method == "auto" and run.remaining < _TINY_BUDGET):
            self.sampler = Crude(problem, event, findings.crude_edges(run, problem, event))
            return
        keep = _PAPER_KEEP if self.method in ("pop", "ips") else KEEP
        self.ladder = climb(
            run, problem, event, keep=keep, levels=schedule.levels, shakes=schedule.shakes
        )
        if self.ladder.obstacle is None:
            self._choose()
        else:
            self._go_round_obstacle()

    @property
    def name(self) -> str:
        if self.sampler is not None:
            return self.sampler.name
        return "splitting" if self.method in ("auto", "importance") else self.method

    @property
    def cost(self) -> float:
        """The chosen sampler's relative variance times evaluations, as far as the pilots tell."""
        if isinstance(self.sampler, Importance) and self.lesson.cost < math.inf:
            return self.lesson.cost + 1
        return 1.5 * self._rival + 1

    def probability(self, tally: Tally) -> Statistic:
        """The event's probability: from the tally, or from the pilot if that saw more."""
        hits = int(tally.hits[0]) if tally.count else 0
        if isinstance(self.sampler, Crude) and (hits or not self.ladder.levels):
            return Statistic.binomial(hits, tally.count)
        statistic = tally.mean()
        return statistic.within(0, 1) if statistic.reached else self.ladder.statistic()

    def sample(self, measure: Measure | None = None, statistics: Statistics | None = None) -> Tally:
        """Sample until the statistics, by default the probability, meet the run's rtol."""

        def watched(tally: Tally) -> Sequence[Statistic]:
            if not tally.hits[0]:
                return [Statistic.not_reached()]
            return statistics(tally) if statistics else [self.probability(tally)]

        draw = partial(self._draw, measure, watched)
        if self.sampler is None:
            return Tally()
        if isinstance(self.sampler, Importance):
            return self._sample_learned(draw)
        return self._sample_unlearned(draw)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        answer = self.probability(tally)
        counts = tally.extras.get("counts", self.lesson.counts)
        return {
            "choice": self.choice,
            **findings.describe(self.event, self.ladder, self.sampler, tally, counts, answer),
            **findings.describe_lesson(self.lesson),
            **tally.weight_diagnostics(),
        }

    @property
    def _crude_cost(self) -> float:
        return math.expm1(min(-self.ladder.log_probability, 700))

    @property
    def _rival(self) -> float:
        return min(self.ladder.cost, self._crude_cost)

    def _choose(self) -> None:
        self.sampler = self._unlearned()
        if self.method == "auto" and self.ladder.log_probability > math.log(_COMMON):
            self.choice = "the event is not rare"
            return
        if self.method in ("auto", "importance"):
            self._learn(Points.even(self.ladder.points, self.ladder.heights), self._rival)
        if self.lesson.sampler is None and not isinstance(self.sampler, Crude):
            rarity = self.ladder.log_probability
            self._floor = scout(self.run, self.problem, self.event, rarity, 2048)[0]

    def _learn(self, starts: Points, rival: float) -> None:
        insist = self.method == "importance" or self.ladder.obstacle is not None
        try:
            task = self.run, self.problem, self.event, self.ladder
            self.lesson = lesson = Learner(*task, starts, rival, insist).learn()
        except Stopped:
            self.run.warn_budget()
            return
        self.choice = lesson.objection or "the learned proposal is the cheapest"
        if lesson.sampler is not None and (insist or lesson.objection is None):
            self.sampler = lesson.sampler
            if lesson.objection is not None:
                self.run.warn(f"This estimate may be too low: {lesson.objection}.")

    def _unlearned(self) -> Sampler:
        """The sampler that needs nothing but the ladder."""
        run, ladder = self.run, self.ladder
        walk = self.problem, self.event, ladder.levels, ladder.shakes
        expected = ladder.cost / run.rtol**2
        if self.method == "pop":
            # Long chains are the efficient ones, so there are just enough runs for an error bar.
            chains = _POP_RUNS * len(ladder.levels)
            length = min(max(expected / chains, 1000), 20_000, run.remaining / chains)
            return OnePath(*walk, max(int(length), 2))
        if self.method == "ips":
            return Particles(*walk)
        common = ladder.log_probability > math.log(_COMMON)
        if self.method != "splitting" and (common or self._crude_cost < 1.2 * ladder.cost):
            return Crude(self.problem, self.event)
        return Splitting(*walk, expected)

    def _go_round_obstacle(self) -> None:
        """Where the score gives no lead, scouts may still hit the event and teach a proposal."""
        run, ladder = self.run, self.ladder
        if ladder.obstacle == "budget":
            run.warn_budget()
        if ladder.obstacle == "plateau" and self.method in ("auto", "importance"):
            hits = scout(run, self.problem, self.event, -25.0, 8192)[1]
            if len(hits):
                self._learn(hits, 10_000)
                self.choice = "the pilot stalled on a plateau"
        findings.warn_of_obstacle(run, self.event, ladder, passed=self.sampler is not None)

    def _sample_unlearned(self, draw: Draw) -> Tally:
        run, tally = self.run, Tally()
        if self.method == "auto" and isinstance(self.sampler, Splitting):
            # Splitting that costs far more than foretold has met a region that the pilot missed.
            tally = draw(limit=max(4 * self._rival / run.rtol**2 / self.sampler.cost, 8192))
            error = self.probability(tally).rel_error
            if 1.5 * run.rtol < error < math.inf and not run.out_of_time:
                starts = Points.even(self.ladder.points, self.ladder.heights)
                self._learn(starts, error**2 * (tally.evaluations or 0))
                if isinstance(self.sampler, Importance):
                    self.choice = "splitting proved slow, and a learned proposal took over"
                    return draw(minimum=self.lesson.minimum)
        tally = draw(start=tally)
        if findings.exceeds(self.lesson.trial, self.probability(tally)):
            self.sampler = self.lesson.sampler
            self.choice = "splitting missed part of the event that the learned proposal found"
            return draw()
        findings.warn_of_ladder(run, self.event, self.ladder, tally, self._floor)
        return tally

    def _sample_learned(self, draw: Draw) -> Tally:
        run, lesson = self.run, self.lesson
        rival = self._rival / run.rtol**2
        # Splitting is no refuge if the proposal has seen more than it did.
        refuge = self.method == "auto" and self.ladder.obstacle is None
        refuge &= not findings.exceeds(lesson.trial, lesson.check)
        limit = max(rival, 2 * lesson.minimum, 10**5) if refuge else math.inf
        tally = draw(minimum=0 if lesson.objection else lesson.minimum, limit=limit)
        statistic, failure = self.probability(tally), None
        if findings.exceeds(lesson.check, statistic):
            failure = "the learned proposal fell short of an independent splitting estimate"
        elif statistic.doubt or (tally.count + 1 > limit and statistic.rel_error > 1.4 * run.rtol):
            failure = "the learned proposal's weights had a heavy tail"
        if failure and refuge and not run.out_of_time and run.remaining > rival:
            self.sampler, self.choice = self._unlearned(), failure
            return draw()
        if failure and not statistic.doubt:
            run.warn(f"This estimate may be too low: {failure}. Try method='splitting'.")
        return draw(start=tally) if tally.count + 1 > limit else tally

    def _draw(
        self, measure: Measure | None, watched: Statistics, minimum: float = 0, **more: Any
    ) -> Tally:
        sampler = self.sampler
        assert sampler is not None
        block = sampler.block
        if isinstance(sampler, Importance | Crude) and self.ladder.levels:
            # Long runs get long blocks, which hide the cost of tallying them.
            lanes = lanes_for(self.problem.normals)
            block = lanes * int(np.clip(self.cost / self.run.rtol**2 / 16 / lanes, 1, 16))
        return self.run.sample(
            partial(tally_block, sampler, measure),
            block=block,
            cost=sampler.cost,
            statistics=watched,
            minimum=int(max(_POP_RUNS if isinstance(sampler, OnePath) else 2048, minimum)),
            **more,
        )
