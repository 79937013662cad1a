"""Plain sampling, and the three ways to walk a frozen ladder.

A sampler draws `size` uncorrelated samples. It hands each batch of points in the event to
`collect`, along with the sample that owns each, and returns one log weight per sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from rarekit.core import Stream
from rarekit.splitting.event import Event
from rarekit.splitting.ladder import KEEP
from rarekit.splitting.problem import Problem
from rarekit.splitting.shaker import Chains, Shake, lanes_for

# collect(z, heights, columns, owners): those columns of z and heights are in the event.
Collect = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
# Rows of the per-level counts that ladder samplers report.
SEEN, PASSED, PROPOSED, MOVED, DIED = range(5)


@dataclass
class Drawn:
    log_weights: np.ndarray
    evaluations: int
    extras: dict[str, Any] = field(default_factory=dict)


class Sampler(Protocol):
    """`block` samples make one task's unit of work; each costs at most `cost` evaluations."""

    name: str
    problem: Problem
    block: int
    cost: int

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn: ...


class Crude:
    """Plain Monte Carlo. Given `edges`, it also counts the heights that pass each."""

    name, cost = "crude", 1

    def __init__(self, problem: Problem, event: Event, edges: np.ndarray | None = None) -> None:
        self.problem, self.event, self.edges = problem, event, edges
        self.block = 2 * lanes_for(problem.dim)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        z = stream.normal((self.problem.dim, size))
        heights = self.problem._heights(z, self.event.sign)
        hits = np.flatnonzero(heights >= self.event.level)
        collect(z, heights, hits, hits)
        if self.edges is None:
            return Drawn(np.zeros(size), size)
        passing = size - np.searchsorted(np.sort(heights), self.edges)
        return Drawn(np.zeros(size), size, {"passing": passing})


class _OnLadder:
    def __init__(
        self, problem: Problem, event: Event, levels: list[float], shakes: list[Shake]
    ) -> None:
        self.problem, self.event, self.levels, self.shakes = problem, event, levels, shakes
        self.cost = len(levels)

    def _chains(self, rung: int, z: np.ndarray, heights: np.ndarray) -> Chains:
        floor = self.levels[rung - 1] if rung else -math.inf
        return Chains(self.problem, self.event.sign, floor, z, heights)


class Splitting(_OnLadder):
    """Every point that passes a level starts a short chain, and every state of it counts.

    A sample is a family: a first draw with all its descendants. The chains' length depends only
    on the past, so each family's weighted count is unbiased and families are uncorrelated. Their
    spread therefore gives an error bar that includes the correlation between levels.
    """

    name = "splitting"

    def __init__(
        self, problem: Problem, event: Event, levels: list[float], shakes: list[Shake]
    ) -> None:
        super().__init__(problem, event, levels, shakes)
        # A deep ladder needs a larger population, or a single family takes it over.
        chains = max(min(lanes_for(problem.dim), 1024), min(16 * len(levels), 2**21 // problem.dim))
        self.block = int(chains / KEEP)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        counts = np.zeros((5, len(self.levels)))
        z = stream.normal((self.problem.dim, size))
        heights = self.problem._heights(z, self.event.sign)
        passed = np.flatnonzero(heights >= self.levels[0])
        z, heights, owners = z.take(passed, axis=1), heights[passed], passed
        counts[:DIED, 0] = size, len(passed), size, size
        log_weight = 0.0
        for rung in range(1, len(self.levels)):
            if not len(owners):
                break
            starts, moves, states = self._offspring(stream, len(owners), size)
            log_weight -= math.log(len(starts) * states / len(owners))
            if len(starts) != len(owners) or states == moves:
                z, heights, owners = z.take(starts, axis=1), heights[starts], owners[starts]
            chains, found = self._chains(rung, z, heights), []
            for move in range(moves + 1):
                if move:
                    stream.check()
                    counts[MOVED, rung] += chains.move(stream, self.shakes[rung])
                if move > moves - states:
                    passed = np.flatnonzero(chains.heights >= self.levels[rung])
                    found.append((chains.z.take(passed, 1), chains.heights[passed], owners[passed]))
            z, heights, owners = (np.concatenate(part, axis=-1) for part in zip(*found))
            counts[:MOVED, rung] = len(chains) * states, len(owners), len(chains) * moves
        collect(z, heights, np.arange(len(owners)), owners)
        return Drawn(np.full(size, log_weight), int(counts[PROPOSED].sum()), {"counts": counts})

    def _offspring(self, stream: Stream, parents: int, size: int) -> tuple[np.ndarray, int, int]:
        """Each chain's parent, its number of moves, and how many of its last states count."""
        starts = np.tile(np.arange(parents), max(int(size * KEEP) // parents, 1))
        moves = min(round(size * (1 - KEEP) / len(starts)), size // len(starts))
        return starts, moves, moves + 1


class Particles(Splitting):
    """The interacting particle system: select, resample, and shake each particle once."""

    name = "ips"

    def __init__(
        self, problem: Problem, event: Event, levels: list[float], shakes: list[Shake]
    ) -> None:
        super().__init__(problem, event, levels, shakes)
        self.block = min(max(2**22 // problem.dim, 128), 2**14)

    def _offspring(self, stream: Stream, parents: int, size: int) -> tuple[np.ndarray, int, int]:
        return stream.generator.integers(parents, size=size), 1, 1


class OnePath(_OnLadder):
    """POP: one long chain per level, started where the previous one first reached that level.

    A sample is one whole run of the method; a block runs several side by side.
    """

    name, block = "pop", 32

    def __init__(
        self, problem: Problem, event: Event, levels: list[float], shakes: list[Shake], length: int
    ) -> None:
        super().__init__(problem, event, levels, shakes)
        self.length, self.cost = length, length * len(levels)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        counts = np.zeros((5, len(self.levels)))
        z = stream.normal((self.problem.dim, size))
        heights = self.problem._heights(z, self.event.sign)
        owners, log_weights = np.arange(size), np.zeros(size)
        counts[[PROPOSED, MOVED], 0] = size
        for rung, level in enumerate(self.levels):
            chains, last = self._chains(rung, z, heights), rung == len(self.levels) - 1
            z, heights = chains.z.copy(), np.full(len(chains), -math.inf)
            hits, waiting = np.zeros(len(chains)), True
            for states, reached, moved in self._stretches(stream, chains, rung, last):
                passed = reached >= level
                counts[MOVED, rung] += moved
                if last:
                    columns = np.flatnonzero(passed)
                    collect(
                        np.hstack(states), reached.ravel(), columns, owners[columns % len(hits)]
                    )
                elif waiting:
                    for chain in np.flatnonzero(passed.any(axis=0) & (hits == 0)):
                        first = passed[:, chain].argmax()
                        z[:, chain], heights[chain] = states[first][:, chain], reached[first, chain]
                hits += passed.sum(axis=0)
                waiting = not hits.all()
            alive = hits > 0
            counts[[SEEN, PASSED, DIED], rung] = len(hits) * self.length, hits.sum(), (~alive).sum()
            counts[PROPOSED, rung] += len(hits) * (self.length - 1)
            z, heights, owners = z[:, alive], heights[alive], owners[alive]
            log_weights[owners] += np.log((1 if last else hits[alive]) / self.length)
            if not len(owners):
                break
        return Drawn(log_weights, int(counts[PROPOSED].sum()), {"counts": counts})

    def _stretches(self, stream: Stream, chains: Chains, rung: int, last: bool) -> Any:
        """The chains' states a stretch at a time, which keeps bookkeeping out of the inner loop."""
        stretch = max(min(2**18 // chains.z.size, 64), 1)
        for first in range(0, self.length, stretch):
            stream.check()
            states, heights, moved = [], [], 0
            for index in range(first, min(first + stretch, self.length)):
                moved += chains.move(stream, self.shakes[rung]) if index else 0
                states.append(chains.z.copy())
                heights.append(chains.heights.copy())
            yield states, np.array(heights), moved
