"""Importance sampling from a mixture in a few directions, with all other directions standard."""

import numpy as np

from rarekit.core import Stream
from rarekit.general.event import Event
from rarekit.general.mixture import Mixture
from rarekit.general.problem import Problem
from rarekit.general.samplers import Collect, Drawn
from rarekit.general.shaker import lanes_for


class Importance:
    """`directions` has orthonormal columns, and the mixture lives in their coordinates."""

    name, cost = "importance", 1

    def __init__(
        self, problem: Problem, event: Event, directions: np.ndarray, mixture: Mixture
    ) -> None:
        self.problem, self.event = problem, event
        self.directions, self.mixture = np.ascontiguousarray(directions), mixture
        self.block = 2 * lanes_for(problem.normals)

    def draw(self, stream: Stream, size: int, collect: Collect) -> Drawn:
        y = self.mixture.sample(stream, size)
        log_weights, lanes = np.zeros(size), lanes_for(self.problem.normals)
        for first in range(0, size, lanes):
            part = y[:, first : first + lanes]
            z = self._complete(stream, part)
            heights = self.problem.signed_scores(z, self.event.sign)
            hits = np.flatnonzero(heights >= self.event.level)
            collect(z, heights, hits, first + hits)
            log_weights[first + hits] = self.mixture.log_weights(part.take(hits, axis=1))
        return Drawn(log_weights, size)

    def log_weights(self, z: np.ndarray) -> np.ndarray:
        """The log weights that these (dim, n) points would carry."""
        return self.mixture.log_weights(self.directions.T @ z)

    def _complete(self, stream: Stream, y: np.ndarray) -> np.ndarray:
        """Standard normals whose coordinates along the directions are replaced by y."""
        if len(y) == self.problem.normals:
            return self.directions @ y
        z = stream.normal((self.problem.normals, y.shape[1]))
        z += self.directions @ (y - self.directions.T @ z)
        return z
