"""The climb: go up to the event once, choosing levels and tuning the shaker on the way.

Every estimator then samples afresh on the frozen ladder, so adaptation cannot bias it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit.core import Run, Statistic, Stream
from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.event import Event
from rarekit.general.problem import Problem
from rarekit.general.shaker import Chains, Shake

# The share of a population that passes each level. The cost is flat between 0.02 and 0.1.
KEEP = 0.05
DEEPEST = -1000 * math.log(10)
# Fewer points than this above a level are too few to go on from, so the search continues.
_ENOUGH = 16
_SEARCH_EVALUATIONS, _SEARCH_NORMALS = 2 * 10**6, 4 * 10**8
_POPULATION_FLOATS = 2**24


@dataclass
class Ladder:
    """Rung k is a population above `levels[k - 1]`, shaken by `shakes[k]`, that seeks `levels[k]`.

    `variances` are the rungs' relative variances, and `curve` holds (height, log probability,
    relative variance so far). `points` and `heights` passed the last level. If the climb fell
    short, `obstacle` is "plateau", "level", "depth" or "budget".
    """

    size: int = 0
    levels: list[float] = field(default_factory=list)
    shakes: list[Shake] = field(default_factory=list)
    acceptance: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    efforts: list[int] = field(default_factory=list)
    curve: list[tuple[float, float, float]] = field(default_factory=list)
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    heights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    obstacle: str | None = None
    stuck_at: float = math.nan
    searched: int = 0

    @property
    def reached(self) -> bool:
        return bool(self.levels) and self.obstacle is None

    @property
    def last_shake(self) -> Shake:
        """The move that suits the event, or a middling one if the climb did not get there."""
        return self.shakes[-1] if self.reached else Shake.of_step(0.4)

    @property
    def log_probability(self) -> float:
        return float(np.log(self.shares).sum())

    @property
    def log_error(self) -> float:
        """A rough error of that logarithm. Correlation between rungs can double the variance."""
        return math.sqrt(2 * sum(self.variances))

    @property
    def log_range(self) -> tuple[float, float]:
        """The log probabilities that the climb's own estimate cannot rule out."""
        margin = 3 * self.log_error + 0.5
        return self.log_probability - margin, self.log_probability + margin

    @property
    def cost(self) -> float:
        """Relative variance times evaluations for splitting on this ladder, on the low side."""
        if not self.reached:
            return tuning.USUAL_SPLITTING_COST
        return float(np.dot(self.variances, self.efforts)) * len(self.levels)

    def statistic(self, upper: float) -> Statistic:
        """The climb's own estimate, for when nothing better could be drawn.

        `upper` is a bound from plain draws. A climb cut short by the budget cannot improve on it,
        since its small populations may have fallen far behind the event.
        """
        if self.reached:
            doubt = "This is the pilot run's rough estimate, and its error bar may be too small."
            spread = max(math.expm1(min(self.log_error, 50)), self.size**-0.5)
            return Statistic(1.0, spread, self.log_probability, spread, bounds=(0, 1), doubt=doubt)
        if not self.levels and self.searched:
            upper = min(upper, Statistic.binomial(0, self.searched).ci()[1])
        elif self.levels and self.obstacle != "budget":
            upper = min(upper, max(math.exp(self.log_probability + 3 * self.log_error), 1e-300))
        return Statistic.not_reached(upper)


def population(run: Run, problem: Problem) -> int:
    """The size of a long climb. A small budget must last for an unknown number of levels."""
    size = min(max(80 / run.rtol, 2000), 10_000, _POPULATION_FLOATS / problem.normals)
    return max(int(min(size, run.remaining / 20)), min(20, run.remaining))


def climb(
    run: Run,
    problem: Problem,
    event: Event,
    size: int,
    *,
    keep: float = KEEP,
    levels: list[float] | None = None,
    shakes: list[Shake] | None = None,
    depth: float = DEEPEST,
    most: float = math.inf,
    patient: bool = True,
) -> Ladder:
    """Climb by the given levels, or by those that keep a share `keep` of each population.

    It spends about `most` evaluations at most. A `patient` climb searches long for a way off a
    plateau.
    """
    ladder, stream = Ladder(size), run.stream()
    shake, end = Shake.of_step(1.0), run.evaluations + most
    search = min(_SEARCH_EVALUATIONS, _SEARCH_NORMALS / problem.normals) if patient else 8 * size
    while not ladder.levels or ladder.levels[-1] < event.level:
        index = len(ladder.levels)
        if ladder.log_probability < depth:
            ladder.obstacle = "depth"
        elif min(run.remaining, end - run.evaluations) < max(size, 1) or (
            index and run.out_of_time
        ):
            ladder.obstacle = "budget"
        else:
            shake = shakes[min(index, len(shakes) - 1)] if shakes else shake
            rung = _Population(run, stream, problem, event, ladder, keep, shake, tune=not shakes)
            try:
                rung.seek(levels[index] if levels else None, search)
            except Stopped:
                ladder.obstacle = "budget"
            shake = rung.shake
        if ladder.obstacle:
            break
    return ladder


class _Population:
    """One population of the pilot."""

    def __init__(
        self,
        run: Run,
        stream: Stream,
        problem: Problem,
        event: Event,
        ladder: Ladder,
        keep: float,
        shake: Shake,
        tune: bool,
    ) -> None:
        self.run, self.stream, self.problem, self.event = run, stream, problem, event
        self.ladder, self.keep, self.shake, self.tune = ladder, keep, shake, tune
        self.proposed = self.moved = 0
        self.chains = None
        if ladder.levels:
            count = max(int(ladder.size * keep), 1)
            starts = np.resize(stream.generator.permutation(len(ladder.heights)), count)
            z, heights = ladder.points.take(starts, axis=1), ladder.heights[starts]
            self.chains = Chains(problem, event.sign, ladder.levels[-1], z, heights)

    def seek(self, given: float | None, limit: float) -> None:
        """Add the next level to the ladder in `limit` tries, or record what stands in the way."""
        ladder, run = self.ladder, self.run
        states, first = self._populate()
        level = _next_level(first, self.keep, self.event.level) if given is None else given
        found = [_passing(states, first, level)]
        hits, seen = (first >= level).sum(axis=0), first.size
        affordable = run.remaining // 2
        while hits.sum() < min(_ENOUGH, ladder.size * self.keep / 4) and seen < limit:
            if self.proposed + ladder.size > affordable or run.out_of_time:
                break
            states, heights = self._populate()
            if (heights >= level).any():
                found.append(_passing(states, heights, level))
                hits += (heights >= level).sum(axis=0)
            seen += heights.size
        if not hits.any():
            ladder.obstacle = "budget" if seen < limit else "plateau" if given is None else "level"
            ladder.stuck_at = float(first.max()) if given is None else given
            ladder.searched = seen
            self._trace(first, first.max(), 1.0, 0.0)
            return
        ladder.points, ladder.heights = (np.concatenate(part, axis=-1) for part in zip(*found))
        if given is None:
            level = min(float(ladder.heights.min()), self.event.level)
        share = hits.sum() / seen
        variance = max(hits.var() / hits.mean() ** 2 / hits.size, (1 - share) / hits.sum())
        self._trace(first, level, share, variance)
        ladder.levels.append(level)
        ladder.shakes.append(self.shake)
        ladder.acceptance.append(self.moved / max(self.proposed, 1))
        ladder.shares.append(share)
        ladder.variances.append(variance)
        ladder.efforts.append(self.proposed)
        ladder.curve.append((level, ladder.log_probability, sum(ladder.variances)))

    def _populate(self) -> tuple[list[np.ndarray], np.ndarray]:
        """A list of states, and their heights as a (states, chains) array."""
        size, chains = self.ladder.size, self.chains
        if chains is None:
            z = self.stream.normal((self.problem.normals, size))
            self._count(size, size)
            return [z], self.problem.signed_scores(z, self.event.sign)[None]
        states, heights = [chains.z.copy()], [chains.heights.copy()]
        for _ in range(size // len(chains) - 1):
            moved = chains.move(self.stream, self.shake)
            self._count(len(chains), moved)
            if self.tune:
                self.shake = self.shake.tuned(moved / len(chains))
            states.append(chains.z.copy())
            heights.append(chains.heights.copy())
        return states, np.array(heights)

    def _count(self, proposed: int, moved: int) -> None:
        self.run.spend(proposed)
        self.proposed += proposed
        self.moved += moved

    def _trace(self, heights: np.ndarray, level: float, share: float, variance: float) -> None:
        """Add the points of the tail curve that lie on this rung, below its level."""
        ladder, ordered = self.ladder, np.sort(heights, axis=None)
        wanted = np.geomspace(0.98, max(share, 0.02), 9 if ladder.levels else 18)[:-1]
        log_base, variance_base = ladder.log_probability, sum(ladder.variances)
        floor = ladder.levels[-1] if ladder.levels else -math.inf
        for height in np.unique(ordered[(ordered.size * (1 - wanted)).astype(int)]):
            if floor < height < level:
                passing = 1 - np.searchsorted(ordered, height) / ordered.size
                part = variance * min((1 / passing - 1) / max(1 / share - 1, 1e-9), 1.0)
                ladder.curve.append((height, log_base + math.log(passing), variance_base + part))


def _next_level(heights: np.ndarray, keep: float, target: float) -> float:
    if (heights >= target).mean() >= keep / 2:
        return target
    rank = min(int(heights.size * (1 - keep)), heights.size - 1)
    level = float(np.partition(heights, rank, axis=None)[rank])
    # When many points tie at the quantile, only a level just above the tie makes progress.
    tied = (heights >= level).mean() > max(2 * keep, 0.5)
    return min(math.nextafter(level, math.inf) if tied else level, target)


def _passing(
    states: list[np.ndarray], heights: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    passed = heights >= level
    return np.hstack([z.compress(row, axis=1) for z, row in zip(states, passed)]), heights[passed]
