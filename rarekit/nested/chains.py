"""Markov chains inside the event, started from weighted points so that they need no burn-in."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarekit.core import Run, Stream, Tally
from rarekit.general.collecting import Shaking, gather, store
from rarekit.general.event import Event
from rarekit.general.pipeline import Solution, solve
from rarekit.general.problem import Problem
from rarekit.general.samplers import Drawn, Sampler, Splitting
from rarekit.general.shaker import Chains, Shake
from rarekit.general.task import Task

_MOST_FLOATS = 2**19


class Drifting(Chains):
    """The NR kernel, equation (2.6) of Fort, Gobet and Moulines (2016): shake about `centre`."""

    centre: np.ndarray

    def move(self, stream: Stream, shake: Shake) -> int:
        centre = self.centre[:, None]
        noise = shake.step * stream.normal(self.z.shape)
        proposed = centre + shake.rho * (self.z - centre) + noise
        heights = self._problem.signed_scores(proposed, self._sign)
        log_ratio = self.centre @ (self.z - proposed)
        moved = (heights >= self._floor) & (np.log(stream.uniform(len(self))) < log_ratio)
        np.copyto(self.z, proposed, where=moved)
        np.copyto(self.heights, heights, where=moved)
        return int(moved.sum())


@dataclass(frozen=True)
class States:
    """Different states: the user's inputs, the score, the steps spent there, and whose they are."""

    x: np.ndarray
    scores: np.ndarray
    visits: np.ndarray
    chain: np.ndarray


@dataclass(frozen=True)
class Walker:
    """How to start chains in the event and move them. `centre` is None for the GL kernel."""

    problem: Problem
    event: Event
    sampler: Sampler
    shake: Shake
    centre: np.ndarray | None
    draws_per_chain: int

    @staticmethod
    def of(
        run: Run, solved: Solution, kernel: str, rho: float | None, centre: np.ndarray | None
    ) -> "Walker | None":
        """None if the pilot found no point of the event."""
        problem, event = solved.task.problem, solved.task.event
        ladder, sampler = solved.found.ladder, solved.choice.sampler
        if sampler is None:
            return None
        if sampler.name == "crude" and ladder.reached:
            sampler = Splitting(problem, event, ladder.levels, ladder.shakes)
        samples = min(1024, run.remaining // (8 * sampler.cost))
        if not samples or not len(points := gather(run, sampler, samples, 256)[1]):
            return None
        if rho is None:
            shake = Shaking.tuned(solved.task, points, ladder.last_shake).shake
        else:
            shake = Shake.of_rho(rho)
        if kernel == "NR" and centre is None:
            # Noise in many small coordinates would add up, and stop the chain.
            mean = points.z @ points.shares
            centre = np.where(np.abs(mean) > 0.5, mean, 0.0)
        # Deep ladders need larger populations to keep enough families alive.
        return Walker(problem, event, sampler, shake, centre, max(8, sampler.cost))

    def cost(self, per_chain: int) -> int:
        """The most evaluations for one first draw, if each chain spends `per_chain`."""
        return self.sampler.cost + math.ceil(per_chain / self.draws_per_chain)


def prepare(run: Run, problem: Problem, event: Event) -> Solution:
    # Chains do most of the work, so their starts need not be the best possible.
    with run.aiming_at(max(run.rtol, 0.05)):
        return solve(Task(run, problem, event), lambda choice: None)


class Block:
    """The chains that descend from `size` fresh first draws.

    Starts are resampled from the sampler's weighted hits, and each chain is credited to the first
    draw it descends from. These families are uncorrelated, so their spread covers the correlation
    along a chain, shared ancestors, and regions of the event that no chain can cross between.
    """

    def __init__(self, walker: Walker, stream: Stream, size: int) -> None:
        self._walker, self._stream, self._size = walker, stream, size
        found: list[tuple[np.ndarray, ...]] = []
        self._drawn: Drawn = walker.sampler.draw(stream, size, partial(store, found))
        z, heights, owners = (np.concatenate(part, axis=-1) for part in zip(*found))
        self.count = size // walker.draws_per_chain if len(owners) else 0
        self._log_weight, chosen = 0.0, np.zeros(0, dtype=int)
        if self.count:
            # In the sampler's own order, resampling would stratify, and the error bar overstate.
            order = stream.generator.permutation(len(owners))
            logs = self._drawn.log_weights[owners[order]]
            total = np.cumsum(np.exp(logs - logs.max()))
            self._log_weight = logs.max() + math.log(total[-1] / self.count)
            marks = (np.arange(self.count) + stream.generator.random()) / self.count
            chosen = order[np.searchsorted(total, marks * total[-1]).clip(max=len(total) - 1)]
        self.owners = owners[chosen]
        kind = Chains if walker.centre is None else Drifting
        sign, level = walker.event.sign, walker.event.level
        self._chains = kind(walker.problem, sign, level, z.take(chosen, axis=1), heights[chosen])
        if isinstance(self._chains, Drifting) and walker.centre is not None:
            self._chains.centre = walker.centre
        self._proposed = self._moved = 0

    def move(self) -> None:
        self._stream.check()
        self._moved += self._chains.move(self._stream, self._walker.shake)
        self._proposed += self.count

    def walk(self, steps: int) -> Iterator[States]:
        """Move every chain `steps` times, yielding the states a stretch at a time."""
        dim = self._walker.problem.normals
        stretch = max(_MOST_FLOATS // (dim * self.count), 1)
        for first in range(0, steps, stretch):
            length = min(stretch, steps - first)
            z, heights = np.empty((length, dim, self.count)), np.empty((length, self.count))
            for step in range(length):
                self.move()
                z[step], heights[step] = self._chains.z, self._chains.heights
            fresh = np.ones((self.count, length), dtype=bool)
            fresh[:, 1:] = (z[1:, 0] != z[:-1, 0]).T
            chain, when = np.nonzero(fresh)
            visits = np.diff(chain * length + when, append=fresh.size)
            yield self._states(z[when, :, chain].T, heights[when, chain], visits, chain)

    def now(self) -> States:
        """Where each chain is."""
        ones, chains = np.ones(self.count, dtype=int), np.arange(self.count)
        return self._states(self._chains.z, self._chains.heights, ones, chains)

    def tally(self, values: np.ndarray, inner_draws: int, **extras: object) -> Tally:
        """Column 0 estimates the event's probability; the rest, each row of `values` on it."""
        rows = [np.ones(self.count), *values]
        sums = np.array([np.bincount(self.owners, row, self._size) for row in rows], dtype=float)
        extras |= {"inner_draws": inner_draws, "proposed": self._proposed, "moved": self._moved}
        spent = self._drawn.evaluations + self._proposed + inner_draws
        log_weights = np.full(self._size, self._log_weight)
        return Tally.of(sums.T, log_weights, self._drawn.extras | extras, spent)

    def _states(
        self, z: np.ndarray, heights: np.ndarray, visits: np.ndarray, chain: np.ndarray
    ) -> States:
        x = self._walker.problem.inputs(np.ascontiguousarray(z))
        return States(x, self._walker.event.sign * heights, visits, chain)
