"""Weighted payoffs of paths drawn under a tilt, or under a mixture of several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarekit.core import Stream, Tally, logsumexp
from rarekit.fast import LANES
from rarekit.levy import kernels
from rarekit.levy.contracts import Claim
from rarekit.levy.model import Increments

# Numbers held at once, so that a stretch of steps stays in cache; and numbers in a block.
_STRETCH, _BLOCK = 2**15, 2**19


@dataclass(frozen=True)
class PathSampler:
    """Draws from `tilts[k]`, of shape (steps, assets), with probability `shares[k]`.

    No weighted payoff exceeds exp(log_bound), where that is known and nearly attained.
    """

    claim: Claim
    tilts: np.ndarray
    shares: np.ndarray
    log_bound: float | None = None

    @classmethod
    def single(
        cls, claim: Claim, tilts: np.ndarray, log_bound: float | None = None
    ) -> "PathSampler":
        return cls(claim, tilts[None], np.ones(1), log_bound)

    @classmethod
    def plain(cls, claim: Claim) -> "PathSampler":
        return cls.single(claim, np.zeros_like(claim.log_terms))

    @property
    def main_tilts(self) -> np.ndarray:
        return self.tilts[self.shares.argmax()]

    @property
    def block(self) -> int:
        return LANES * min(max(_BLOCK // (LANES * self.claim.log_terms.size), 1), 64)

    def draw(self, stream: Stream, size: int) -> Tally:
        """Tally the weighted payoff and its weighted square, in the claim's units."""
        fraction, log_size, log_parts = self.paths(stream, size)
        log_weight = -logsumexp(log_parts, axis=0)
        values = [fraction, fraction * fraction]
        logs = [log_weight + log_size, log_weight + 2 * log_size]
        weight = np.exp(np.clip(log_weight, -600, 600)).sum()
        return Tally.of(np.transpose(values), np.transpose(logs), extras={"weight": weight})

    def paths(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray | float, np.ndarray]:
        """Payoffs as fraction * exp(log_size), and each tilt's log share of the density ratio."""
        counts = (
            [size] if len(self.shares) == 1 else stream.generator.multinomial(size, self.shares)
        )
        groups = [self._group(k, stream, int(count)) for k, count in enumerate(counts) if count]
        log_average, exponents = (np.concatenate(part, axis=-1) for part in zip(*groups))
        log_size = log_average if self.claim.call else 0.0
        shortfall = np.minimum(-log_average if self.claim.call else log_average, 0.0)
        return -np.expm1(shortfall), log_size, exponents + self._offsets[:, None]

    @cached_property
    def _offsets(self) -> np.ndarray:
        return np.log(self.shares) - self.claim.log_growth(self.tilts)

    @cached_property
    def _stretches(self) -> list[list[tuple[slice, Increments]]]:
        steps, assets = self.claim.log_terms.shape
        length = max(_STRETCH // (assets * self.block), 1)
        cuts = [slice(first, first + length) for first in range(0, steps, length)]
        model, step = self.claim.model, self.claim.step
        return [[(cut, model.increments(tilt[cut], step)) for cut in cuts] for tilt in self.tilts]

    def _group(self, k: int, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """For paths under tilt k: log A, and the sum of tilt . increment for every tilt."""
        terms, stretches = self.claim.log_terms, self._stretches[k]
        if len(terms) == 1:  # In logarithms, since a call's tilt can take A past any float.
            returns = stretches[0][1](stream, size)[0]
            return logsumexp(terms.T + returns, axis=0), self.tilts[:, 0] @ returns
        returns, total = np.zeros((terms.shape[1], size)), np.full(size, 1e-300)
        exponents = np.zeros((len(self.tilts), size))
        for cut, increments in stretches:
            moves = increments(stream, size)
            kernels.advance(moves, terms[cut], returns, total)
            exponents += self.tilts[:, cut].reshape(len(self.tilts), -1) @ moves.reshape(-1, size)
        return np.log(total), exponents
