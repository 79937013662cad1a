"""What is kept of a sampler's points: sums for an estimate, or the points themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from rarekit.core import Run, Stream, Tally
from rarekit.general import tuning
from rarekit.general.event import Event
from rarekit.general.problem import Problem
from rarekit.general.samplers import Sampler
from rarekit.general.shaker import Chains, Shake, lanes_for
from rarekit.general.task import Task
from rarekit.proposal.subspace import FEW_DIMENSIONS

_TASKS = 8


@dataclass(frozen=True)
class Measure:
    """`width` numbers for each point in the event: `function(z, heights)` is (points, width)."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    width: int
    needs_points: bool = True


def tally_block(sampler: Sampler, measure: Measure | None, stream: Stream, size: int) -> Tally:
    """Column 0 estimates the probability, and column j the mean of measure j - 1 on the event."""
    sums = np.zeros((1 + (measure.width if measure else 0), size))

    def collect(z: np.ndarray, heights: np.ndarray, hits: np.ndarray, owners: np.ndarray) -> None:
        np.add.at(sums[0], owners, 1.0)
        if measure is not None and len(hits):
            points = z.take(hits, axis=1) if measure.needs_points else z[:0]
            for total, values in zip(sums[1:], measure.function(points, heights[hits]).T):
                np.add.at(total, owners, values)

    drawn = sampler.draw(stream, size, collect)
    return Tally.of(sums.T, drawn.log_weights, drawn.extras, drawn.evaluations)


@dataclass(frozen=True)
class Points:
    """Weighted points in the event, one per column of `z`."""

    z: np.ndarray
    heights: np.ndarray
    log_weights: np.ndarray

    @staticmethod
    def even(z: np.ndarray, heights: np.ndarray) -> "Points":
        return Points(z, heights, np.zeros(len(heights)))

    @staticmethod
    def inside(z: np.ndarray, event: Event) -> "Points":
        """Points that are known to be in the event, though not how far."""
        return Points.even(np.ascontiguousarray(z), np.full(z.shape[1], event.level))

    @staticmethod
    def joined(parts: list["Points"]) -> "Points":
        fields = zip(*((part.z, part.heights, part.log_weights) for part in parts))
        return Points(*(np.concatenate(field, axis=-1) for field in fields))

    def __len__(self) -> int:
        return len(self.heights)

    @property
    def shares(self) -> np.ndarray:
        weights = np.exp(self.log_weights - self.log_weights.max(initial=-np.inf))
        return weights / weights.sum()

    def take(self, columns: np.ndarray) -> "Points":
        return Points(self.z.take(columns, 1), self.heights[columns], self.log_weights[columns])

    def resampled(self, generator: np.random.Generator, count: int) -> "Points":
        """Evenly weighted points in random order, by systematic resampling."""
        marks = (np.arange(count) + generator.random()) / count
        chosen = np.searchsorted(np.cumsum(self.shares), marks).clip(max=len(self) - 1)
        chosen = generator.permutation(chosen)
        return Points.even(self.z.take(chosen, axis=1), self.heights[chosen])


def gather(run: Run, sampler: Sampler, samples: float, keep: int) -> tuple[Tally, Points]:
    """Draw about that many samples, and keep about `keep` points that stand for all the hits."""
    samples = int(min(max(samples, 1), run.remaining // sampler.cost))
    tasks = min(_TASKS, max(samples // sampler.block, 1))
    sizes = [samples // tasks + (index < samples % tasks) for index in range(tasks)]
    tallies, parts = zip(*run.map(partial(_gather, sampler, -(-keep // tasks)), sizes))
    tally = reduce(add, tallies)
    run.spend(tally.evaluations or 0)
    return tally, Points.joined(list(parts))


def _gather(sampler: Sampler, keep: int, stream: Stream, samples: int) -> tuple[Tally, Points]:
    """Priority sampling (Duffield et al., 2007): it thins as it goes, and leaves sums unbiased."""
    tally, floor = Tally(), -math.inf
    parts = [Points.even(np.zeros((sampler.problem.normals, 0)), np.zeros(0))]
    keys = np.zeros(0)
    blocks = -(-samples // sampler.block)
    for index in range(blocks):
        stream.check()
        size = samples // blocks + (index < samples % blocks)
        found: list[tuple[np.ndarray, ...]] = []
        drawn = sampler.draw(stream, size, partial(store, found))
        z, heights, owners = (np.concatenate(part, axis=-1) for part in zip(*found))
        counts = np.bincount(owners, minlength=size)
        tally += Tally.of(counts, drawn.log_weights, drawn.extras, drawn.evaluations)
        new_keys = drawn.log_weights[owners] - np.log(stream.uniform(len(owners)))
        chosen = np.flatnonzero(new_keys > floor)
        parts.append(Points(z, heights, drawn.log_weights[owners]).take(chosen))
        keys = np.concatenate([keys, new_keys[chosen]])
        if len(keys) > (keep if index == blocks - 1 else 2 * keep):
            floor = np.sort(keys)[-keep - 1]
            parts = [Points.joined(parts).take(np.flatnonzero(keys > floor))]
            keys = keys[keys > floor]
    points = Points.joined(parts)
    return tally, Points(points.z, points.heights, np.maximum(points.log_weights, floor))


def store(
    found: list[tuple[np.ndarray, ...]],
    z: np.ndarray,
    heights: np.ndarray,
    hits: np.ndarray,
    owners: np.ndarray,
) -> None:
    """A sampler's `collect`, once `found` is bound: keep the hits, their heights and owners."""
    found.append((z.take(hits, axis=1), heights[hits], owners))


@dataclass(frozen=True)
class Shaking:
    """The shaker inside the event, with the number of moves that makes a point forget its start."""

    problem: Problem
    event: Event
    shake: Shake
    acceptance: float

    @staticmethod
    def tuned(task: Task, points: Points, shake: Shake, evaluations: float = 512) -> "Shaking":
        run, problem, event = task.run, task.problem, task.event
        stream, rates = run.stream(), [0.0]
        starts = points.resampled(stream.generator, int(np.clip(evaluations / 8, 2, 64)))
        chains = Chains(problem, event.sign, event.level, starts.z, starts.heights)
        for _ in range(min(8, run.remaining // len(chains))):
            rates.append(chains.move(stream, shake) / len(chains))
            run.spend(len(chains))
            shake = shake.tuned(rates[-1])
        return Shaking(problem, event, shake, float(np.mean(rates[-4:])))

    @property
    def moves(self) -> int:
        # Over many coordinates even a faint memory of a shared ancestor adds up to a direction.
        memories = max(2.0, math.log(self.problem.normals) / 2)
        return math.ceil(memories * self.shake.memory(self.acceptance))

    @property
    def moves_for_fitting(self) -> int:
        few = self.problem.normals <= FEW_DIMENSIONS
        return min(self.moves, tuning.FEW_INPUT_MOVES) if few else self.moves

    def apply(self, run: Run, points: Points, moves: int) -> Points:
        """The points after that many moves each, or as many as the budget allows."""
        moves = min(moves, run.remaining // max(len(points), 1))
        groups = max(len(points) // min(lanes_for(self.problem.normals), 512), 1)
        parts = [points.take(part) for part in np.array_split(np.arange(len(points)), groups)]
        if not len(points) or not moves:
            return points
        shaken = Points.joined(run.map(partial(self._apply, moves), parts))
        run.spend(moves * len(points))
        return shaken

    def _apply(self, moves: int, stream: Stream, points: Points) -> Points:
        event = self.event
        chains = Chains(
            self.problem, event.sign, event.level, points.z.copy(), points.heights.copy()
        )
        for _ in range(moves):
            stream.check()
            chains.move(stream, self.shake)
        return Points(chains.z, chains.heights, points.log_weights)
