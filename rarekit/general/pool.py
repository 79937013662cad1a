"""The weighted points that normals with full covariances are fitted to."""

import math
from dataclasses import dataclass

import numpy as np

from rarekit.proposal.normals import Subspace, fit_normals
from rarekit.proposal.subspace import find_directions
from rarekit.proposal.weights import effective_size

_MOST_FLOATS, _MOST_POINTS = 12 * 10**6, 20_000
_MOST_COMPONENTS, _USABLE = 24, 0.75


def capacity(dim: int) -> int:
    """How many points a pool keeps."""
    return min(_MOST_FLOATS // dim, _MOST_POINTS)


@dataclass(frozen=True)
class Pool:
    """Weighted points in the event. A weight of 1 stands for one independent draw."""

    z: np.ndarray
    weights: np.ndarray
    half: np.ndarray

    @staticmethod
    def empty(dim: int) -> "Pool":
        return Pool(np.zeros((dim, 0)), np.zeros(0), np.zeros(0, bool))

    @property
    def size(self) -> float:
        """The number of independent draws that the pool is worth."""
        return float(self.weights.sum())

    @property
    def room(self) -> float:
        """How many more draws the pool can be worth. Thinning wastes part of its capacity."""
        return _USABLE * capacity(len(self.z)) - self.size

    def added(
        self, z: np.ndarray, shares: np.ndarray, generator: np.random.Generator, size: float = 0
    ) -> "Pool":
        """The pool with more points, worth `size` draws or by default their effective number."""
        if not shares.any():
            return self
        # Clipping the few largest weights costs a little bias and saves much noise.
        ranked = np.sort(shares[shares > 0])
        shares = np.minimum(shares, ranked[-math.ceil(math.sqrt(len(ranked)) / 4)])
        shares = shares / shares.sum() * (size or effective_size(shares))
        weights = np.concatenate([self.weights, shares])
        # Alternating keeps a shaken point in the same half as the one it came from.
        half = np.concatenate([self.half, np.arange(len(shares)) % 2 == 0])
        kept, most = weights > 0, capacity(len(z))
        if kept.sum() > most:
            keys = weights / (1 - generator.random(len(weights)))
            floor = np.sort(keys)[-most - 1]
            kept, weights = keys > floor, np.maximum(weights, floor)
            weights *= min(1, weights[kept].sum() / (weights[kept] @ weights[kept]))
        old, new = np.split(kept, [len(self.weights)])
        z = np.hstack([self.z.compress(old, axis=1), z.compress(new, axis=1)])
        return Pool(z, weights[kept], half[kept])

    def fit(self, given: np.ndarray | None, generator: np.random.Generator) -> Subspace:
        """The law that these points support: the more of them, the more components."""
        directions = find_directions(self.z, self.weights, self.half, generator, given)
        count = directions.shape[1]
        components = int(min(max(self.size / (12 * count + 30), 2), 4 * count, _MOST_COMPONENTS))
        normals = fit_normals(directions.T @ self.z, self.weights, components, generator)
        return Subspace(np.ascontiguousarray(directions), normals)
