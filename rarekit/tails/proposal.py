"""Mixtures of Gaussians with diagonal covariances, as proposals for standard normals."""

from dataclasses import dataclass

import numpy as np

from rarekit.core import Stream
from rarekit.fast import LANES, exp, fill_normal, inline, log

WIDTH = 2 * LANES


@dataclass(frozen=True)
class Proposal:
    """Component k is N(means[k], diag(scales[k])^2), and is chosen with probability shares[k]."""

    means: np.ndarray
    scales: np.ndarray
    shares: np.ndarray

    @classmethod
    def standard(cls, dim: int) -> "Proposal":
        return cls(np.zeros((1, dim)), np.ones((1, dim)), np.ones(1))

    @classmethod
    def ladder(cls, mean: np.ndarray, scales: np.ndarray) -> "Proposal":
        """A fitted Gaussian and two wider ones, which cover the tails that it is too thin for."""
        powers = np.array([[1.0], [0.7], [0.35]])
        return cls(np.tile(mean, (3, 1)), scales**powers, np.array([0.4, 0.4, 0.2]))

    def mixed(self, other: "Proposal", share: float) -> "Proposal":
        """This proposal, but with probability `share` the other."""
        return Proposal(
            np.vstack([self.means, other.means]),
            np.vstack([self.scales, other.scales]),
            np.append((1 - share) * self.shares, share * other.shares),
        )

    def tables(self) -> tuple[np.ndarray, ...]:
        """What `fill_component` needs. Log density ratios are linear in (y, y^2)."""
        precisions = self.scales**-2
        slopes = np.hstack([self.means * precisions, (1 - precisions) / 2])
        constants = (self.means**2 * precisions / 2 + np.log(self.scales)).sum(axis=1)
        means, scales = np.ascontiguousarray(self.means), np.ascontiguousarray(self.scales)
        return means, scales, np.ascontiguousarray(slopes), np.log(self.shares) - constants

    def counts(self, stream: Stream, size: int) -> np.ndarray:
        """How many of `size` independent draws come from each component."""
        if len(self.shares) == 1:
            return np.array([size])
        return stream.generator.multinomial(size, self.shares)


@inline
def fill_component(
    lanes: np.ndarray,
    tables: tuple,
    component: int,
    powers: np.ndarray,
    ratios: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Draw WIDTH points of one component into the top half of `powers`, (2 dim, WIDTH).

    `log_weights` gets the log of the standard normal density over the whole mixture's.
    `ratios` is scratch of shape (components, WIDTH).
    """
    means, scales, slopes, constants = tables
    components, dim = means.shape
    fill_normal(lanes, powers[:dim].reshape(-1))
    for j in range(dim):
        row, squares = powers[j], powers[dim + j]
        mean, scale = means[component, j], scales[component, j]
        for i in range(WIDTH):
            row[i] = mean + scale * row[i]
            squares[i] = row[i] * row[i]
    np.dot(slopes, powers, ratios)
    for k in range(components):
        row, constant = ratios[k], constants[k]
        for i in range(WIDTH):
            row[i] += constant
    log_sum_exp(ratios, log_weights)
    for i in range(WIDTH):
        log_weights[i] = -log_weights[i]


@inline
def log_sum_exp(terms: np.ndarray, out: np.ndarray) -> None:
    """The log of the sum of exp down each column. `terms` is left holding the shares of the sum."""
    first = terms[0]
    for i in range(WIDTH):
        out[i] = first[i]
    if len(terms) == 1:
        first[:] = 1.0
        return
    for k in range(1, len(terms)):
        row = terms[k]
        for i in range(WIDTH):
            out[i] = row[i] if row[i] > out[i] else out[i]
    sums = np.zeros(WIDTH)
    for k in range(len(terms)):
        row = terms[k]
        for i in range(WIDTH):
            gap = row[i] - out[i]
            # Subnormal results would stall the whole vector.
            row[i] = exp(-690.0 if gap < -690.0 else gap)
            sums[i] += row[i]
    for i in range(WIDTH):
        out[i] += log(sums[i])
        sums[i] = 1.0 / sums[i]
    for k in range(len(terms)):
        row = terms[k]
        for i in range(WIDTH):
            row[i] *= sums[i]
