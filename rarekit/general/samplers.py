"""Plain sampling, importance sampling, and the three ways to walk a frozen ladder.

A sampler draws `size` uncorrelated samples. It hands each batch of points in the event to
`collect`, along with the sample that owns each, and returns one log weight per sample.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from rarekit.core import Stream
from rarekit.general.event import Event
from rarekit.general.ladder import KEEP
from rarekit.general.problem import Problem
from rarekit.general.shaker import Chains, Shake, lanes_for
from rarekit.proposal.mixture import Mixture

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
        self.block = 4 * lanes_for(problem.normals)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        passing = np.zeros(0 if self.edges is None else len(self.edges), int)
        lanes = lanes_for(self.problem.normals)
        for first in range(0, size, lanes):
            z = stream.normal((self.problem.normals, min(lanes, size - first)))
            heights = self.problem.signed_scores(z, self.event.sign)
            hits = np.flatnonzero(heights >= self.event.level)
            collect(z, heights, hits, first + hits)
            if self.edges is not None:
                passing += len(heights) - np.searchsorted(np.sort(heights), self.edges)
        return Drawn(np.zeros(size), size, {} if self.edges is None else {"passing": passing})


class Importance:
    """Independent draws from a proposal, each weighted by its likelihood ratio."""

    name, cost = "importance", 1

    def __init__(self, problem: Problem, event: Event, proposal: Mixture) -> None:
        self.problem, self.event, self.proposal = problem, event, proposal
        self.block = 2 * lanes_for(problem.normals)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        log_weights, lanes = np.zeros(size), lanes_for(self.problem.normals)
        for first in range(0, size, lanes):
            z = self.proposal.sample(stream, min(lanes, size - first))
            heights = self.problem.signed_scores(z, self.event.sign)
            hits = np.flatnonzero(heights >= self.event.level)
            collect(z, heights, hits, first + hits)
            log_weights[first + hits] = -self.proposal.log_ratio(z.take(hits, axis=1))
        return Drawn(log_weights, size)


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
        self,
        problem: Problem,
        event: Event,
        levels: list[float],
        shakes: list[Shake],
        evaluations: float = math.inf,
    ) -> None:
        super().__init__(problem, event, levels, shakes)
        # A short run gets narrow blocks, so as not to overshoot the `evaluations` it expects.
        chains = min(max(evaluations * KEEP / len(levels) / 16, 128), lanes_for(problem.normals))
        # A deep ladder needs a larger population, or a single family takes it over.
        chains = max(chains, min(16 * len(levels), 2**21 // problem.normals))
        self.block = int(chains / KEEP)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        counts = np.zeros((5, len(self.levels)))
        z, heights, owners = self._founders(stream, size)
        counts[:DIED, 0] = size, len(owners), size, size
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

    def _founders(self, stream: Stream, size: int) -> list[np.ndarray]:
        """Those of `size` plain draws that pass the first level, their heights and numbers."""
        lanes, found = lanes_for(self.problem.normals), []
        for first in range(0, size, lanes):
            z = stream.normal((self.problem.normals, min(lanes, size - first)))
            heights = self.problem.signed_scores(z, self.event.sign)
            passed = np.flatnonzero(heights >= self.levels[0])
            found.append((z.take(passed, axis=1), heights[passed], first + passed))
        return [np.concatenate(part, axis=-1) for part in zip(*found)]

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
        self.block = min(max(2**22 // problem.normals, 128), 2**14)

    def _offspring(self, stream: Stream, parents: int, size: int) -> tuple[np.ndarray, int, int]:
        return stream.generator.integers(parents, size=size), 1, 1


class OnePath(_OnLadder):
    """POP: one long chain per level, each started at a point where the one before hit its level.

    Agarwal et al. (2017) start at the first hit, which lies nearer the level than a typical one,
    and so biases short chains low. A hit chosen at random makes each run exactly unbiased.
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
        z = stream.normal((self.problem.normals, size))
        heights = self.problem.signed_scores(z, self.event.sign)
        owners, log_weights = np.arange(size), np.zeros(size)
        counts[[PROPOSED, MOVED], 0] = size
        for rung, level in enumerate(self.levels):
            chains, last = self._chains(rung, z, heights), rung == len(self.levels) - 1
            z, heights = chains.z.copy(), chains.heights.copy()
            hits, best = np.zeros(len(chains)), np.zeros(len(chains))
            for states, reached, moved in self._stretches(stream, chains, rung):
                passed = reached >= level
                hits += passed.sum(axis=0)
                counts[MOVED, rung] += moved
                if last:
                    columns = np.flatnonzero(passed)
                    owning = owners[columns % len(chains)]
                    collect(states.reshape(len(z), -1), reached.ravel(), columns, owning)
                    continue
                # The hit with the highest ticket so far is a uniform choice among them.
                tickets = stream.uniform(passed.shape) * passed
                won = np.flatnonzero(tickets.max(axis=0) > best)
                when = tickets.argmax(axis=0)[won]
                z[:, won], heights[won] = states[:, when, won], reached[when, won]
                best[won] = tickets[when, won]
            alive = hits > 0
            counts[[SEEN, PASSED, DIED], rung] = len(hits) * self.length, hits.sum(), (~alive).sum()
            counts[PROPOSED, rung] += len(hits) * (self.length - 1)
            z, heights, owners = z[:, alive], heights[alive], owners[alive]
            log_weights[owners] += np.log((1 if last else hits[alive]) / self.length)
            if not len(owners):
                break
        return Drawn(log_weights, int(counts[PROPOSED].sum()), {"counts": counts})

    def _stretches(
        self, stream: Stream, chains: Chains, rung: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """States (dim, steps, chains), heights and moves, a stretch of steps at a time."""
        stretch = max(min(2**18 // chains.z.size, 64), 1)
        for first in range(0, self.length, stretch):
            stream.check()
            steps, moved = min(stretch, self.length - first), 0
            states = np.empty((self.problem.normals, steps, len(chains)))
            heights = np.empty((steps, len(chains)))
            for step in range(steps):
                moved += chains.move(stream, self.shakes[rung]) if first + step else 0
                states[:, step], heights[step] = chains.z, chains.heights
            yield states, heights, moved
