"""The training points of a proposal, in bounded memory."""

import math

import numpy as np

from rarekit.general.collecting import Points
from rarekit.general.event import Event
from rarekit.general.importance import Importance
from rarekit.general.mixture import fit_mixture
from rarekit.general.problem import Problem
from rarekit.general.subspace import find_directions

_MOST_FLOATS, _MOST_POINTS = 12 * 10**6, 20_000
_MOST_COMPONENTS = 32


class Pool:
    """Weighted points in the event. A weight of 1 stands for one independent draw."""

    def __init__(self, problem: Problem, event: Event, generator: np.random.Generator) -> None:
        self._problem, self._event, self._generator = problem, event, generator
        self.capacity = min(_MOST_FLOATS // problem.normals, _MOST_POINTS)
        self._z, self._weights = np.zeros((problem.normals, 0)), np.zeros(0)
        self._half = np.zeros(0, bool)

    @property
    def size(self) -> float:
        """The number of independent draws that the pool is worth."""
        return float(self._weights.sum())

    def add(self, points: Points, size: float | None = None) -> None:
        """Add points worth `size` draws, by default their effective number."""
        shares = points.shares
        # Clipping the few largest weights costs a little bias and saves much noise.
        shares = np.minimum(shares, np.sort(shares)[-math.ceil(math.sqrt(len(shares)) / 4)])
        size = shares.sum() ** 2 / (shares @ shares) if size is None else size
        weights = np.concatenate([self._weights, shares * (size / shares.sum())])
        # Alternating keeps a shaken point in the same half as the one it came from.
        half = np.concatenate([self._half, np.arange(len(points)) % 2 == 0])
        kept = np.ones(len(weights), bool)
        if len(weights) > self.capacity:
            keys = weights / (1 - self._generator.random(len(weights)))
            floor = np.sort(keys)[-self.capacity - 1]
            kept, weights = keys > floor, np.maximum(weights, floor)
            weights *= min(1, weights[kept].sum() / (weights[kept] @ weights[kept]))
        old, new = np.split(kept, [len(self._weights)])
        self._z = np.hstack([self._z.compress(old, axis=1), points.z.compress(new, axis=1)])
        self._weights, self._half = weights[kept], half[kept]

    def fit(self) -> Importance:
        """The proposal that these points support: the more of them, the more components."""
        directions = find_directions(self._z, self._weights, self._half, self._generator)
        count = directions.shape[1]
        components = int(min(max(self.size / (6 * count + 30), 2), 4 * count, _MOST_COMPONENTS))
        mixture = fit_mixture(directions.T @ self._z, self._weights, components, self._generator)
        return Importance(self._problem, self._event, directions, mixture)
