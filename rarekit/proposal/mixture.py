"""A mixture of any laws for standard normals, and its refit by cross-entropy."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from rarekit.core import Stream
from rarekit.proposal.weights import effective_size, hedged, normalise

# In a refit the present shares count as this many points for each part.
_PRIOR_POINTS = 5
_SHARE_ITERATIONS = 8


class Law(Protocol):
    """A proposal for `dim` standard normals. Points are the columns of a (dim, n) array."""

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        """A C-contiguous sample, whose columns may be grouped by component."""

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        """The log of this density over the standard normal one: minus each point's log weight."""

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> Self:
        """The law moved towards weighted points, as far as their number justifies."""


@dataclass(frozen=True)
class Mixture:
    """Laws with their shares of the draws. Every draw is weighted by the whole mixture."""

    laws: tuple[Law, ...]
    shares: np.ndarray

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        if len(self.laws) == 1:
            return self.laws[0].sample(stream, size)
        counts = stream.generator.multinomial(size, self.shares)
        return np.hstack([law.sample(stream, n) for law, n in zip(self.laws, counts) if n])

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        return self.laws[0].log_ratio(z) if len(self.laws) == 1 else normalise(self._log_parts(z))

    def responsibilities(self, z: np.ndarray) -> np.ndarray:
        """(laws, n): the chance that each law drew each point."""
        normalise(parts := self._log_parts(z))
        return parts

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> "Mixture":
        """Each law refitted to its part of the points, and then the shares."""
        owned = self.responsibilities(z) * weights
        laws = tuple(law.refitted(z, mine) for law, mine in zip(self.laws, owned))
        return Mixture(laws, self.shares).rebalanced(z, weights)

    def rebalanced(self, z: np.ndarray, weights: np.ndarray) -> "Mixture":
        """The same laws, with the shares that suit weighted points."""
        if len(self.laws) == 1:
            return self
        return Mixture(self.laws, refit_shares(self.shares, self.responsibilities(z), weights))

    def _log_parts(self, z: np.ndarray) -> np.ndarray:
        return np.array([law.log_ratio(z) for law in self.laws]) + np.log(self.shares)[:, None]


def refit_shares(shares: np.ndarray, responsible: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """New shares, by expectation-maximisation from the (parts, n) responsibilities under these."""
    counts = weights * (effective_size(weights) / weights.sum())
    prior, factors = _PRIOR_POINTS * len(shares) * shares, np.ones(len(shares))
    for _ in range(_SHARE_ITERATIONS):
        masses = factors * (responsible @ (counts / (factors @ responsible))) + prior
        factors = masses / masses.sum() / shares
    return hedged(masses)
