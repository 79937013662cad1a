"""The reversible Gaussian shaker with rejection (Agarwal et al., 2017), on many chains at once."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit.core import Stream
from rarekit.fast import fill_normal, kernel
from rarekit.general.problem import Problem

TARGET_ACCEPTANCE = 0.3


@dataclass(frozen=True)
class Shake:
    """The move z -> rho z + step xi, with one rho for all coordinates or one for each.

    The step is kept beside rho because deep in a tail rho rounds to 1 long before the step is 0.
    """

    rho: np.ndarray
    step: np.ndarray

    @classmethod
    def of_rho(cls, rho: Any) -> Self:
        rho = np.array(rho, dtype=float, ndmin=1)
        return cls(rho, np.sqrt((1 - rho) * (1 + rho)))

    @classmethod
    def of_step(cls, step: float) -> Self:
        return cls(np.array([math.sqrt(1 - step * step)]), np.array([step]))

    def tuned(self, acceptance: float) -> "Shake":
        """The move to try after seeing this acceptance rate."""
        factor = ((acceptance + 0.02) / (TARGET_ACCEPTANCE + 0.02)) ** 0.5
        return Shake.of_step(min(float(self.step[0]) * factor, 1.0))

    def memory(self, acceptance: float) -> float:
        """The moves after which a coordinate that the score ignores keeps 1/e of its start."""
        forgotten = float(np.min(self.step**2 / (1 + np.abs(self.rho))))
        return 1 / max(acceptance * forgotten, 1e-9)


class Chains:
    """Chains side by side, each confined to heights of at least `floor`. They own their arrays."""

    def __init__(
        self, problem: Problem, sign: float, floor: float, z: np.ndarray, heights: np.ndarray
    ) -> None:
        self.z, self.heights = np.ascontiguousarray(z), heights
        self._problem, self._sign, self._floor = problem, sign, floor
        self._proposed = np.empty_like(self.z)

    def __len__(self) -> int:
        return len(self.heights)

    def move(self, stream: Stream, shake: Shake) -> int:
        """Shake every chain once, at one evaluation each, and count those that moved."""
        _propose(stream.lanes, self.z, shake.rho, shake.step, self._proposed)
        heights = self._problem.signed_scores(self._proposed, self._sign)
        return _accept(self.z, self.heights, self._proposed, heights, self._floor)


@kernel
def _propose(
    lanes: np.ndarray, z: np.ndarray, rho: np.ndarray, step: np.ndarray, out: np.ndarray
) -> None:
    dim, count = z.shape
    # A few rows at a time, so that the fresh normals are still in the first-level cache.
    rows = max(1, 2048 // max(count, 1))
    for first in range(0, dim, rows):
        fill_normal(lanes, out[first : first + rows].reshape(-1))
        for i in range(first, min(first + rows, dim)):
            keep, add = rho[i % rho.size], step[i % step.size]
            old, new = z[i], out[i]
            for j in range(count):
                new[j] = keep * old[j] + add * new[j]


@kernel
def _accept(
    z: np.ndarray, heights: np.ndarray, proposed: np.ndarray, reached: np.ndarray, floor: float
) -> int:
    for i in range(len(z)):
        old, new = z[i], proposed[i]
        for j in range(heights.size):
            stay, go = old[j], new[j]
            old[j] = go if reached[j] >= floor else stay
    moved = 0
    for j in range(heights.size):
        if reached[j] >= floor:
            heights[j] = reached[j]
            moved += 1
    return moved


def lanes_for(dim: int) -> int:
    """How many points to evaluate at once: enough to hide Python, few enough to stay in cache."""
    fitting = 2 ** int(math.log2(max(2**16 // dim, 1)))
    return min(max(fitting, 128 if dim <= 20_000 else 32), 2048)
