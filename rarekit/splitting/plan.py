"""Choose a sampler for an event, run it, and go back on the choice if it fails its checks."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rarekit.core import Figure, Run, Tally
from rarekit.core.stream import Stopped
from rarekit.splitting import findings
from rarekit.splitting.collecting import Measure, Points, tally_block
from rarekit.splitting.event import Event
from rarekit.splitting.ladder import KEEP, Ladder, climb
from rarekit.splitting.learning import Lesson, learn
from rarekit.splitting.problem import Problem
from rarekit.splitting.samplers import Crude, OnePath, Particles, Sampler, Splitting
from rarekit.splitting.schedule import Schedule
from rarekit.splitting.scout import scout
from rarekit.splitting.shaker import lanes_for

# An event at least this likely is not rare, and a budget this small leaves no room for a pilot.
_COMMON, _TINY_BUDGET = 0.02, 200
# The share of each population that adaptive POP keeps, as in Agarwal et al. (2017).
_POP_KEEP = 0.1
_POP_RUNS = 64


class Plan:
    """The pilot runs for one event, and the sampler they chose: None if it was not reached."""

    def __init__(self, run: Run, problem: Problem, event: Event, schedule: Schedule) -> None:
        self.run, self.problem, self.event, self.method = run, problem, event, schedule.method
        self.sampler: Sampler | None = None
        self.ladder, self.lesson = Ladder(0), Lesson()
        self.choice = "as asked"
        self._floor = Figure.not_reached()
        if self.method == "crude" or (self.method == "auto" and run.remaining < _TINY_BUDGET):
            self.sampler = Crude(problem, event, findings.crude_edges(run, problem, event))
            return
        keep = _POP_KEEP if self.method == "pop" else KEEP
        self.ladder = climb(
            run, problem, event, keep=keep, levels=schedule.levels, shakes=schedule.shakes
        )
        try:
            if self.ladder.obstacle is None:
                self._choose()
            else:
                self._go_round_obstacle()
        except Stopped:
            run.warn_budget()

    @property
    def name(self) -> str:
        if self.sampler is not None:
            return self.sampler.name
        return "splitting" if self.method in ("auto", "importance") else self.method

    def probability(self, tally: Tally) -> Figure:
        """The event's probability: from the tally, or from the pilot if that saw more."""
        hits = int(tally.hits[0]) if tally.count else 0
        if isinstance(self.sampler, Crude) and (hits or not self.ladder.levels):
            return Figure.binomial(hits, tally.count)
        return tally.mean().within(0, 1) if tally.mean().reached else self.ladder.figure()

    def sample(
        self,
        measure: Measure | None = None,
        figures: Callable[[Tally], Sequence[Figure]] | None = None,
    ) -> Tally:
        """Sample until the figures, by default the probability, meet the run's rtol."""
        if self.sampler is None:
            return Tally()

        def watched(tally: Tally) -> Sequence[Figure]:
            if not tally.hits[0]:
                return [Figure.not_reached()]
            return figures(tally) if figures else [self.probability(tally)]

        if isinstance(self.sampler, Crude | Splitting | OnePath):
            tally = self._draw(measure, watched)
            if not findings.exceeds(self.lesson.trial, self.probability(tally)):
                findings.warn_of_ladder(self.run, self.event, self.ladder, tally, self._floor)
                return tally
            self.sampler = self.lesson.sampler
            self.choice = "splitting missed part of the event that the learned proposal found"
            return self._draw(measure, watched)
        return self._sample_importance(measure, watched)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        found = findings.describe(
            self.event, self.ladder, self.sampler, tally, self.probability(tally)
        )
        found |= {"choice": self.choice, **tally.weight_diagnostics(), **self.lesson.diagnostics}
        if self.lesson.check.reached:
            check = self.lesson.check
            found["splitting_check"] = {"log_value": check.log_value, "rel_error": check.rel_error}
        return found

    @property
    def cost(self) -> float:
        """The chosen sampler's relative variance times evaluations, as far as the pilots tell."""
        if self.sampler is self.lesson.sampler and self.lesson.samples < math.inf:
            return max(self.lesson.samples * self.run.rtol**2, 1.0)
        return self._crude_cost + 1 if isinstance(self.sampler, Crude) else 2 * self.ladder.cost + 1

    @property
    def _crude_cost(self) -> float:
        return math.expm1(min(-self.ladder.log_probability, 700))

    def _choose(self) -> None:
        run, ladder = self.run, self.ladder
        self.sampler = self._unlearned()
        if self.method == "auto" and ladder.log_probability > math.log(_COMMON):
            self.choice = "the event is not rare"
            return
        if self.method in ("auto", "importance"):
            rival = min(ladder.cost, self._crude_cost)
            starts = Points.even(ladder.points, ladder.heights)
            insist = self.method == "importance"
            self.lesson = learn(run, self.problem, self.event, ladder, starts, rival, insist)
            self.choice = self.lesson.objection or "the learned proposal is the cheapest"
            if self.lesson.sampler and (insist or not self.lesson.objection):
                self.sampler = self.lesson.sampler
            if insist and self.lesson.objection and self.lesson.samples > run.remaining:
                run.warn(f"Do not trust this estimate: {self.choice}. Use method='auto'.")
        if not self.lesson.sampler and len(ladder.levels) > 2:
            self._floor = scout(run, self.problem, self.event, ladder.log_probability, 512)[0]

    def _unlearned(self) -> Sampler:
        """The sampler that needs nothing but the ladder."""
        run, ladder = self.run, self.ladder
        walk = self.problem, self.event, ladder.levels, ladder.shakes
        if self.method == "pop":
            # POP's bias falls with the length of its chains, not with the number of runs.
            rungs = _POP_RUNS * len(ladder.levels)
            length = max(min(ladder.cost / run.rtol**2 / rungs, 20_000), 500)
            return OnePath(*walk, max(int(min(length, run.remaining / rungs)), 2))
        if self.method == "ips":
            return Particles(*walk)
        if self.method != "splitting" and (
            ladder.log_probability > math.log(_COMMON) or self._crude_cost < 1.3 * ladder.cost
        ):
            return Crude(self.problem, self.event)
        return Splitting(*walk)

    def _go_round_obstacle(self) -> None:
        """Where the score gives no lead, scouts may still land in the event and teach a proposal."""
        run, ladder = self.run, self.ladder
        if ladder.obstacle == "budget":
            run.warn_budget()
            return
        if ladder.obstacle == "plateau" and self.method in ("auto", "importance"):
            hits = scout(run, self.problem, self.event, -25.0, 8192)[1]
            if len(hits):
                self.lesson = learn(run, self.problem, self.event, ladder, hits, 1e4, insist=True)
                self.sampler = self.lesson.sampler
                self.choice = "the pilot stalled on a plateau"
        findings.warn_of_obstacle(run, self.event, ladder, passed=self.sampler is not None)

    def _sample_importance(self, measure: Measure | None, watched: Callable[..., Any]) -> Tally:
        run, lesson = self.run, self.lesson
        fallible = self.method == "auto" and self.ladder.obstacle is None
        # Splitting is no refuge if the proposal has seen more than it did.
        fallible &= not findings.exceeds(lesson.trial, lesson.check)
        audited = (
            0
            if lesson.objection
            else lesson.samples
            if lesson.samples > 1.01 * lesson.diagnostics.get("planned", 0)
            else 0
        )
        rival = min(self.ladder.cost, self._crude_cost) / run.rtol**2
        limit = max(rival / 2, 2 * lesson.samples, 10**5) if fallible else math.inf
        tally = self._draw(measure, watched, minimum=audited, limit=limit)
        figure = self.probability(tally)
        if findings.exceeds(lesson.check, figure):
            failure = "the learned proposal fell short of an independent splitting estimate"
        elif figure.doubt or (tally.count >= limit and figure.rel_error > 1.4 * run.rtol):
            failure = "the learned proposal's weights had a heavy tail"
        else:
            return self._draw(measure, watched, start=tally)
        if not fallible or run.out_of_time or run.remaining < rival / 4:
            if not figure.doubt:
                run.warn(f"Do not trust this estimate: {failure}. Try method='splitting'.")
            return self._draw(measure, watched, start=tally)
        self.sampler, self.choice = self._unlearned(), failure
        return self._draw(measure, watched)

    def _draw(
        self, measure: Measure | None, watched: Callable[..., Any], minimum: float = 0, **more: Any
    ) -> Tally:
        sampler = self.sampler
        assert sampler is not None
        block = sampler.block
        if sampler is self.lesson.sampler:
            # Long runs get long blocks, which hide the cost of tallying them.
            lanes = lanes_for(self.problem.dim)
            block = lanes * int(np.clip(self.lesson.samples / 16 / lanes, 2, 16))
        fewest = _POP_RUNS if isinstance(sampler, OnePath) else 2048
        return self.run.sample(
            partial(tally_block, sampler, measure),
            block=block,
            cost=sampler.cost,
            figures=watched,
            minimum=int(max(fewest, minimum)),
            **more,
        )
