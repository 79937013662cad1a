"""Learn a proposal from points in the event, then try hard to catch it missing something."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit.core import Run, Statistic, Tally
from rarekit.general.collecting import Points, Shaking, gather
from rarekit.general.event import Event
from rarekit.general.importance import Importance
from rarekit.general.ladder import Ladder
from rarekit.general.pool import Pool
from rarekit.general.problem import Problem
from rarekit.general.samplers import Splitting
from rarekit.general.scout import scout
from rarekit.general.shaker import Shake
from rarekit.general.subspace import FEW_DIMENSIONS

# A failed attempt to learn may add this much to the cost of the method it hoped to beat.
_WAGER = 0.25
# However loose the precision asked for, the search for missed regions is at least this careful.
_LOOSEST, _LOOSEST_INSISTED = 0.1, 0.02
# Past this rtol the audit is too small to vouch for a rough proposal, whose holes it often misses.
# So a proposal must beat its rival by a factor of rtol over this.
_WELL_AUDITED = 0.0125
_FEWEST_CHAINS, _SMALLEST_TRIAL = 64, 2048
_AUDITS = 3


@dataclass
class Lesson:
    """A proposal, if one was fitted, and the `objection` to using it, if there is one.

    `cost` is its relative variance per draw, and `minimum` the draws it needs to see every region
    that the audit found. `trial` is its last trial estimate, and `check` an independent one by
    splitting, with its `counts` per level.
    """

    sampler: Importance | None = None
    objection: str | None = None
    cost: float = math.inf
    minimum: float = 0.0
    trial: Statistic = field(default_factory=Statistic.not_reached)
    check: Statistic = field(default_factory=Statistic.not_reached)
    counts: np.ndarray | None = None
    audits: int = 0
    evaluations: int = 0


class Learner:
    """`starts` are points in the event; `rival` is the relative variance times cost to beat.

    Unless told to `insist`, it gives up when learning is unlikely to pay.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        event: Event,
        ladder: Ladder,
        starts: Points,
        rival: float,
        insist: bool,
    ) -> None:
        self._run, self._problem, self._event, self._ladder = run, problem, event, ladder
        self._insist, self._rtol = insist, min(run.rtol, _LOOSEST_INSISTED if insist else _LOOSEST)
        self._starts, self._rival = starts, rival / self._rtol**2
        self._most_draws = self._rival / (1 if insist else max(self._rtol / _WELL_AUDITED, 1))
        self._generator = run.stream().generator
        self._pool = Pool(problem, event, self._generator)
        self._lesson = Lesson()
        self._begun, self._affordable = run.evaluations, run.remaining / 2
        shake = ladder.shakes[-1] if ladder.obstacle is None else Shake.of_step(0.3)
        self._shaking = Shaking.tuned(run, problem, event, starts, shake)
        self._moves = self._shaking.moves
        if problem.normals <= FEW_DIMENSIONS:  # No direction is chosen, so kinship does no harm.
            self._moves = min(self._moves, 12)

    def learn(self) -> Lesson:
        """Fit, refine and audit."""
        lesson, insist = self._lesson, self._insist
        first_round = _FEWEST_CHAINS * self._moves + _SMALLEST_TRIAL
        allowance = min(max(_WAGER * self._rival, 60 * first_round * insist), self._affordable)
        if allowance < 4 * _FEWEST_CHAINS or (first_round > allowance and not insist):
            lesson.objection = "learning a proposal would cost more than it could save"
            return lesson
        wanted = min(max(256, 2 * self._problem.normals), 768, self._pool.capacity)
        chains = int(max(min(allowance / 4 / self._moves, wanted), _FEWEST_CHAINS))
        self._moves = min(self._moves, int(0.8 * allowance / chains))
        scouts = self._scouts(max(chains // 4, 24))
        climbers = self._starts.resampled(self._generator, chains - len(scouts))
        self._starts = Points.joined([climbers, scouts])
        self._shake_starts()
        drawn = self._refine(allowance)
        while lesson.objection is None and not self._audit(drawn):
            lesson.sampler = self._pool.fit()
        if not lesson.objection and lesson.minimum > self._most_draws and not self._found_more():
            lesson.objection = "the audit found part of the event that the proposal rarely draws"
        lesson.evaluations = self._spent
        return lesson

    @property
    def _spent(self) -> int:
        return self._run.evaluations - self._begun

    def _refine(self, allowance: float) -> Points:
        """Cross-entropy rounds of growing effort, until another would not pay for itself."""
        lesson, pool, limit = self._lesson, self._pool, allowance
        while True:
            lesson.sampler = pool.fit()
            # A proposal of unknown worth gets a short trial.
            samples = self._spent * (0.8 if lesson.cost < math.inf else 0.25)
            samples = max(min(samples, limit - self._spent), min(_SMALLEST_TRIAL, limit / 4))
            tally, points = gather(self._run, lesson.sampler, samples, pool.capacity // 2)
            lesson.trial, lesson.cost = tally.mean(), self._cost(tally)
            needed = lesson.cost / self._rtol**2
            if lesson.cost < math.inf:
                pool.add(points)
            # What the proposal already saves pays for further rounds.
            promising = needed < self._most_draws or self._found_more()
            savings = 3 * allowance if self._found_more() else (self._rival / 2 - needed) / 2
            limit = min(allowance + (max(savings, 0) if promising else 0), self._affordable)
            saturated = pool.size > 0.75 * pool.capacity
            if 1.3 * self._spent > limit or saturated or (promising and needed < 2 * self._spent):
                break
            # While the proposal is poor, shaking is the cheaper source of independent points.
            shaking = len(self._starts) * self._moves
            if lesson.cost > 2 * self._moves and 1.3 * (self._spent + shaking) < limit:
                self._shake_starts()
        if lesson.cost == math.inf:
            lesson.objection = "no fitted proposal gave even weights and agreed with splitting"
        elif promising or self._insist:
            lesson.sampler = pool.fit()
        else:
            lesson.objection = "the fitted proposal saves too little"
        return points

    def _cost(self, trial: Tally) -> float:
        """Relative variance per draw, or infinity if the trial is too poor to measure that."""
        statistic, ladder = trial.mean(), self._ladder
        floor = ladder.log_probability - 3 * ladder.log_error - 0.5
        low = ladder.obstacle is None and statistic.log_value < floor
        # One lucky draw can put the pilot far too high, so a precise trial is left to the audit.
        if statistic.rel_error > (0.12 if low else 0.35):
            return math.inf
        return statistic.rel_error**2 * trial.count

    def _found_more(self) -> bool:
        """Whether the proposal has seen far more of the event than the pilot did."""
        trial, ladder = self._lesson.trial, self._ladder
        ceiling = ladder.log_probability + 3 * ladder.log_error + 0.5
        return trial.rel_error <= 0.35 and trial.log_value > ceiling

    def _audit(self, drawn: Points) -> bool:
        """Weigh points that the proposal did not draw; if too many are heavy, pool them and fail.

        A region whose weight is w times the probability is seen properly by 2 w / rtol draws: one
        hit then moves the estimate by half of rtol. The regions that stay unseen may hold half of
        rtol of the event, so the search grows as 1 / rtol.
        """
        lesson, rtol = self._lesson, self._rtol
        assert lesson.sampler is not None
        lesson.audits, lesson.minimum = lesson.audits + 1, 0.0
        effort = min(min(self._ladder.cost, 20_000) / rtol, self._run.remaining / 8)
        enough = max(2 * lesson.cost / rtol**2, self._spent / 2, 2 * _SMALLEST_TRIAL)
        heavy = []
        for points, tolerated in self._witnesses(drawn, effort):
            logs = lesson.sampler.log_weights(points.z) - lesson.trial.log_value
            needs = 2 / rtol * np.exp(np.minimum(logs, 200))
            order = np.argsort(-needs)
            rank = np.searchsorted(np.cumsum(points.shares[order]), min(tolerated, 0.5))
            lesson.minimum = max(lesson.minimum, float(needs[order[rank]]))
            heavy.append(points.take(np.flatnonzero(needs > enough)))
        limit = self._affordable if self._found_more() else min(self._affordable, self._rival / 4)
        if lesson.minimum <= enough or lesson.audits == _AUDITS or self._spent + 2 * effort > limit:
            return True
        missed = Points.joined(heavy)
        copies = Points.even(missed.z, missed.heights).resampled(self._generator, 128)
        shaken = self._shaking.apply(self._run, copies, self._moves)
        self._pool.add(shaken, max(0.1 * self._pool.size, 64))
        return False

    def _witnesses(self, drawn: Points, effort: float) -> list[tuple[Points, float]]:
        """Three samples of the event, each with the share of it that may go unseen.

        Shaken draws find what borders on the proposal, fresh splitting what the levels lead to,
        and scouts what neither does. Scouts also settle where there is no mass, so only a crowd
        of them counts.
        """
        run, ladder, rtol = self._run, self._ladder, self._rtol
        chains = int(min(max(effort / 3 / self._moves, 32), self._pool.capacity / 4))
        scouts = self._scouts(max(chains // 4, 16))
        starts = Points.joined([drawn.resampled(self._generator, chains), scouts])
        shaken = self._shaking.apply(
            run, starts, min(self._moves, run.remaining // 8 // len(starts))
        )
        samples = [
            (shaken.take(np.arange(chains)), max(rtol / 2, 1.5 / chains)),
            (shaken.take(np.arange(chains, len(shaken))), max(0.1, 2.5 / (len(scouts) + 1))),
        ]
        if ladder.obstacle is None:
            splitting = Splitting(self._problem, self._event, ladder.levels, ladder.shakes, effort)
            tally, points = gather(
                run, splitting, effort / splitting.cost, self._pool.capacity // 4
            )
            self._lesson.check, self._lesson.counts = tally.mean(), tally.extras.get("counts")
            samples.append((points, rtol / 2))
        return [(points, share) for points, share in samples if len(points)]

    def _shake_starts(self) -> None:
        self._starts = self._shaking.apply(self._run, self._starts, self._moves)
        self._pool.add(self._starts)

    def _scouts(self, count: int) -> Points:
        rarity = self._ladder.log_probability if self._ladder.obstacle is None else -20.0
        _, hits = scout(self._run, self._problem, self._event, rarity, max(8 * count, 512))
        return hits.take(np.arange(min(count, len(hits))))
