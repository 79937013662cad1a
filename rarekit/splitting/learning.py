"""Learn a proposal from points in the event, then try hard to catch it missing something."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarekit.core import Figure, Run, Tally
from rarekit.splitting.collecting import Points, Shaking, gather
from rarekit.splitting.event import Event
from rarekit.splitting.importance import Importance
from rarekit.splitting.ladder import Ladder
from rarekit.splitting.mixture import fit_mixture
from rarekit.splitting.problem import Problem
from rarekit.splitting.samplers import Splitting
from rarekit.splitting.scout import scout
from rarekit.splitting.shaker import Shake
from rarekit.splitting.subspace import FEW_DIMENSIONS, find_directions

# A failed attempt to learn may add this much to the cost of the method it hoped to beat.
_WAGER = 0.2
_POOL_FLOATS, _POOL_POINTS = 12 * 10**6, 16_000
_FEWEST_CHAINS, _SMALLEST_TRIAL = 128, 2048
_AUDITS = 3


@dataclass
class Lesson:
    """A proposal, if one was fitted, and the `objection` to using it, if there is one.

    It needs `samples` draws to see every region that the audit found. `trial` is its last trial
    estimate, and `check` the audit's independent splitting estimate.
    """

    sampler: Importance | None = None
    objection: str | None = None
    samples: float = 0.0
    trial: Figure = field(default_factory=Figure.not_reached)
    check: Figure = field(default_factory=Figure.not_reached)
    diagnostics: dict[str, Any] = field(default_factory=dict)


class _Pool:
    """Training points. A weight of 1 stands for one independent draw given the event."""

    def __init__(self, dim: int, generator: np.random.Generator) -> None:
        self.capacity = min(_POOL_FLOATS // dim, _POOL_POINTS)
        self.z, self.weights, self.half = np.zeros((dim, 0)), np.zeros(0), np.zeros(0, bool)
        self._generator = generator

    @property
    def size(self) -> float:
        return float(self.weights.sum())

    def add(self, points: Points, size: float | None = None) -> None:
        shares = points.shares
        # Clipping the few largest weights costs a little bias and saves much noise.
        shares = np.minimum(shares, np.sort(shares)[-math.ceil(math.sqrt(len(shares)) / 4)])
        weights = shares * (
            shares.sum() / (shares @ shares) if size is None else size / shares.sum()
        )
        weights = np.concatenate([self.weights, weights])
        # Alternating keeps a shaken point in the same half as the one it came from.
        half = np.concatenate([self.half, np.arange(len(points)) % 2 == 0])
        kept = np.ones(len(weights), bool)
        if len(weights) > self.capacity:
            keys = weights / (1 - self._generator.random(len(weights)))
            floor = np.sort(keys)[-self.capacity - 1]
            kept, weights = keys > floor, np.maximum(weights, floor)
            weights *= min(1, weights[kept].sum() / (weights[kept] @ weights[kept]) * 1.2)
        old, new = np.split(kept, [len(self.weights)])
        self.z = np.hstack([self.z.compress(old, axis=1), points.z.compress(new, axis=1)])
        self.weights, self.half = weights[kept], half[kept]


class _Learner:
    def __init__(
        self, run: Run, problem: Problem, event: Event, ladder: Ladder, starts: Points, rival: float
    ) -> None:
        self.run, self.problem, self.event, self.ladder = run, problem, event, ladder
        self.starts, self.rival = starts, rival / run.rtol**2
        self.generator = run.stream().generator
        self.pool = _Pool(problem.dim, self.generator)
        self.lesson = Lesson()
        self._begun, self._affordable = run.evaluations, run.remaining / 2
        shake = ladder.shakes[-1] if ladder.obstacle is None else Shake.of_step(0.3)
        self.shaking = Shaking.tuned(run, problem, event, starts, shake)
        # With few dimensions no direction is selected, so shared ancestry does no harm.
        few = problem.dim <= FEW_DIMENSIONS
        self.moves = min(self.shaking.moves, 12) if few else self.shaking.moves

    @property
    def spent(self) -> int:
        return self.run.evaluations - self._begun

    def learn(self, insist: bool) -> Lesson:
        lesson, first_round = self.lesson, _FEWEST_CHAINS * self.moves + 2 * _SMALLEST_TRIAL
        allowance = min(max(_WAGER * self.rival, 30 * first_round * insist), self._affordable)
        if insist and first_round > allowance:
            self.moves = max(int(allowance / 4 / _FEWEST_CHAINS), 1)
        elif first_round > allowance:
            lesson.objection = "learning a proposal would cost more than it could save"
            return lesson
        wanted = min(max(256, 2 * self.problem.dim), 768, self.pool.capacity)
        chains = int(
            max(min(allowance / 4 / self.moves, wanted), min(_FEWEST_CHAINS, allowance / 4))
        )
        if chains < 16:
            lesson.objection = "the budget is too small to learn a proposal"
            return lesson
        scouts = self._scouts(chains // 4)
        self.starts = Points.joined([self._resampled(self.starts, chains - len(scouts)), scouts])
        self._shake_starts()
        points = self._refine(allowance)
        for _ in range(_AUDITS):
            if lesson.objection or self._audit(points):
                break
        if lesson.objection is None and lesson.samples > self.rival and not self._found_more():
            lesson.objection = "the audit found part of the event that the proposal rarely draws"
        lesson.diagnostics["learning_evaluations"] = self.spent
        return lesson

    def _refine(self, allowance: float) -> Points:
        """Cross-entropy rounds, each doubling the effort, until more would not pay for itself."""
        lesson, rtol = self.lesson, self.run.rtol
        while True:
            samples = min(
                max(_SMALLEST_TRIAL, self.spent * 0.7), max(self._affordable - self.spent, 16)
            )
            if lesson.samples == math.inf:
                samples = max(min(samples, _SMALLEST_TRIAL), samples / 4)
            tally, points = gather(self.run, self._fit(), samples, self.pool.capacity // 2)
            lesson.trial, cost = tally.mean(), self._cost(tally)
            lesson.samples = cost / rtol**2
            promising = lesson.samples < self.rival or (cost < math.inf and self._found_more())
            if cost < math.inf:
                self.pool.add(points)
            savings = (self.rival - lesson.samples) / 2 if lesson.samples < self.rival / 2 else 0
            if self._found_more():
                savings = max(savings, 3 * allowance)
            broke = 1.7 * self.spent > min(allowance + savings, self._affordable)
            learnt = self.pool.size > min(self.pool.capacity / 2, 1500 * self._directions)
            if broke or (promising and (lesson.samples < 2 * self.spent or learnt)):
                break
            if cost > 2 * self.moves and self.pool.size < self.pool.capacity / 2:
                # While the proposal is poor, shaking is the cheaper source of independent points.
                left = min(allowance + savings, self._affordable) - self.spent
                if 2 * len(self.starts) * self.moves < left:
                    self._shake_starts()
        if promising:
            self._fit()
        elif cost == math.inf:
            lesson.objection = "no fitted proposal gave even weights and agreed with splitting"
        else:
            lesson.objection = "the fitted proposal costs more"
        return points

    def _cost(self, trial: Tally) -> float:
        """Relative variance per draw, or infinity if the trial is too poor to measure that."""
        figure, ladder = trial.mean(), self.ladder
        if figure.rel_error > 0.35:
            return math.inf
        if ladder.obstacle is None and (
            figure.log_value < ladder.log_probability - 3 * ladder.log_error - 0.5
        ):
            return math.inf
        return figure.rel_error**2 * trial.count

    def _found_more(self) -> bool:
        """Whether the proposal has seen far more of the event than the pilot did."""
        trial, ladder = self.lesson.trial, self.ladder
        ceiling = ladder.log_probability + 3 * ladder.log_error + 0.5
        return trial.rel_error < 0.35 and trial.log_value > ceiling

    def _audit(self, drawn: Points) -> bool:
        """Weigh points that the proposal did not draw. If too many are heavy, learn them too.

        A region of weight w, in units of the probability, is seen properly once a single hit
        moves the estimate by under half of rtol. Regions heavier than that may hold no more than
        half of rtol of the event, so the search grows as 1 / rtol.
        """
        run, lesson, rtol = self.run, self.lesson, min(self.run.rtol, 0.1)
        assert lesson.sampler is not None
        effort = min(min(self.ladder.cost, 20_000) / rtol, run.remaining / 8)
        chains = int(min(max(effort / 3 / self.moves, 64), self.pool.capacity / 4))
        scouts = self._scouts(max(chains // 4, 32))
        moves = int(min(self.moves, run.remaining / 8 / (chains + len(scouts))))
        starts = Points.joined([self._resampled(drawn, chains), scouts])
        shaken = self.shaking.apply(run, starts, moves)
        # Scouts also settle in regions of no importance, so only a crowd of them counts.
        samples = [(shaken.take(np.arange(chains)), max(rtol / 2, 1.5 / chains))]
        samples.append(
            (shaken.take(np.arange(chains, len(shaken))), max(0.1, 2.5 / (len(scouts) + 1)))
        )
        if self.ladder.obstacle is None:
            splitting = Splitting(self.problem, self.event, self.ladder.levels, self.ladder.shakes)
            tally, points = gather(run, splitting, effort / splitting.cost, self.pool.capacity // 4)
            lesson.check = tally.mean()
            samples.append((points, rtol / 2))
        planned = max(lesson.trial.rel_error, 0) and lesson.diagnostics.setdefault(
            "planned", lesson.samples
        )
        enough = max(2 * planned, self.spent / 2, 2 * _SMALLEST_TRIAL)
        lesson.samples, missed = planned, []
        for points, tolerated in samples:
            if len(points):
                logs = lesson.sampler.log_weights(points.z) - lesson.trial.log_value
                needs = 2 / rtol * np.exp(np.minimum(logs, 200))
                order = np.argsort(-needs)
                rank = np.searchsorted(np.cumsum(points.shares[order]), min(tolerated, 0.5))
                lesson.samples = max(lesson.samples, float(needs[order[rank]]))
                missed.append(points.take(np.flatnonzero(needs > enough)))
        lesson.diagnostics["audits"] = lesson.diagnostics.get("audits", 0) + 1
        if lesson.samples <= enough or lesson.diagnostics["audits"] == _AUDITS:
            return True
        if (
            self.spent + 2 * effort > min(self._affordable, max(self.rival / 4, 0))
            and not self._found_more()
        ):
            return True
        heavy = Points.joined(missed)
        copies = self._resampled(Points.even(heavy.z, heavy.heights), max(chains, _FEWEST_CHAINS))
        self.pool.add(self.shaking.apply(run, copies, moves), max(0.1 * self.pool.size, 64))
        self._fit()
        return False

    def _fit(self) -> Importance:
        pool = self.pool
        directions = find_directions(pool.z, pool.weights, pool.half, self.generator)
        self._directions = count = directions.shape[1]
        components = int(min(max(pool.size / (6 * count + 30), 2), 4 * count, 48))
        mixture = fit_mixture(directions.T @ pool.z, pool.weights, components, self.generator)
        self.lesson.sampler = Importance(self.problem, self.event, directions, mixture)
        self.lesson.diagnostics.update(directions=count, components=len(mixture.shares))
        return self.lesson.sampler

    def _shake_starts(self) -> None:
        self.starts = self.shaking.apply(self.run, self.starts, self.moves)
        self.pool.add(self.starts)

    def _scouts(self, count: int) -> Points:
        rarity = self.ladder.log_probability if self.ladder.obstacle is None else -20.0
        _, hits = scout(self.run, self.problem, self.event, rarity, max(8 * count, 512))
        return hits.take(np.arange(min(count, len(hits))))

    def _resampled(self, points: Points, count: int) -> Points:
        return points.resampled(self.generator, count)


def learn(
    run: Run,
    problem: Problem,
    event: Event,
    ladder: Ladder,
    starts: Points,
    rival: float,
    insist: bool,
) -> Lesson:
    """Fit and audit a proposal. `rival` is the relative variance times evaluations to beat."""
    return _Learner(run, problem, event, ladder, starts, rival).learn(insist)
