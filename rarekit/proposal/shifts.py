"""Laws whose cost is linear in the number of inputs: shifted normals, and one input's jump.

An event's mass lies in a thin layer just past its boundary. So along the direction in which it is
shifted, each component is a narrow normal, mixed with a unit one that keeps the weights bounded.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarekit.core import Stream
from rarekit.fast import exp, kernel, log
from rarekit.proposal.mixture import refit_shares
from rarekit.proposal.weights import effective_size, normalise, shrunk, tempered

# The share of a component's draws that keep a unit width along its direction.
_UNIT_SHARE = 0.3
# A fitted width is widened by this: too wide costs far less than too narrow.
_WIDENING = 1.2
# A component moves only on this many effective points, and its present values count as these.
_FEWEST_POINTS, _PRIOR_POINTS = 6, 5
# Uneven weights are flattened until they are worth this many points.
_TEMPERED_POINTS = 30
# One half of the points confirms the other when they agree by this many standard errors.
_CONFIRMED = 3


@dataclass(frozen=True)
class Shifts:
    """Component k is N(centres[k], diag(scales[k])^2), narrowed to `widths[k]` along its shift.

    With widths of 1 it is a plain mixture of normals with diagonal covariances.
    """

    centres: np.ndarray
    scales: np.ndarray
    widths: np.ndarray
    shares: np.ndarray
    unit_share: float = _UNIT_SHARE

    @staticmethod
    def unit(centres: np.ndarray, shares: np.ndarray) -> "Shifts":
        """Standard normals moved to each row of `centres`."""
        return Shifts(centres, np.ones_like(centres), np.ones(len(centres)), shares / shares.sum())

    @property
    def directions(self) -> np.ndarray:
        """The unit normals of the boundary, in each component's standardised coordinates."""
        normals = self.centres * self.scales
        return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-100)

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        counts = stream.generator.multinomial(size, self.shares)
        z = stream.normal((self.centres.shape[1], size))
        widths = _drawn_widths(stream, np.repeat(self.widths, counts), self.unit_share)
        _place(z, counts, self.centres, self.scales, self.directions, widths)
        return z

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        return normalise(self.log_parts(z))

    def log_parts(self, z: np.ndarray) -> np.ndarray:
        """(components, n): the log of each one's share times its density ratio."""
        slopes = self.directions / self.scales
        along = slopes @ z - (slopes * self.centres).sum(axis=1)[:, None]
        parts = _diagonal_log_ratio(self.centres, self.scales, z)
        _add_narrowing(parts, along, self.widths, np.log(self.shares), self.unit_share)
        return parts

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> "Shifts":
        if effective_size(weights) < _FEWEST_POINTS:
            return self
        normalise(responsible := self.log_parts(z))
        centres, scales, widths = self.centres.copy(), self.scales.copy(), self.widths.copy()
        for k, direction in enumerate(self.directions):
            mine = _mine(responsible[k] * weights, responsible[k])
            if len(mine) < _FEWEST_POINTS:
                continue
            shares = tempered((responsible[k] * weights)[mine], _TEMPERED_POINTS)
            count = effective_size(shares)
            across = (z[:, mine] - centres[k, :, None]) / scales[k, :, None]
            along = direction @ across
            across -= np.outer(direction, along)
            move, stretch = _changes(across, shares, 1 - direction**2, centres[k], scales[k])
            step, widths[k] = _layer(along @ shares, along**2 @ shares, count, 0.0, widths[k])
            centres[k] += scales[k] * (move + step * direction)
            scales[k] *= stretch
        shares = refit_shares(self.shares, responsible, weights)
        return Shifts(centres, scales, widths, shares, self.unit_share)


@dataclass(frozen=True)
class Jumps:
    """Component k sends input `axes[k]` alone to about `centres[k]`: one big jump.

    The other inputs are N(mean, diag(scales)^2) in every component. So a component needs no
    matrix product, and thousands of them are cheap.
    """

    axes: np.ndarray
    centres: np.ndarray
    widths: np.ndarray
    shares: np.ndarray
    mean: np.ndarray
    scales: np.ndarray

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        z, columns = stream.normal((len(self.mean), size)), np.arange(size)
        picks = np.repeat(
            np.arange(len(self.axes)), stream.generator.multinomial(size, self.shares)
        )
        jumps = _drawn_widths(stream, self.widths[picks]) * z[self.axes[picks], columns]
        z *= self.scales[:, None]
        z += self.mean[:, None]
        z[self.axes[picks], columns] = self.centres[picks] + jumps
        return z

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        rest = _diagonal_log_ratio(self.mean[None], self.scales[None], z)[0]
        return rest + normalise(self._log_parts(z))

    def has_jumped(self, z: np.ndarray) -> np.ndarray:
        """Whether each point has some input at least halfway to its jump."""
        centres = self.centres[:, None]
        return (z[self.axes] * centres >= centres**2 / 2).any(axis=0)

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> "Jumps":
        if effective_size(weights) < _FEWEST_POINTS:
            return self
        normalise(responsible := self._log_parts(z))
        shares = tempered(weights, _TEMPERED_POINTS)
        owned, along = responsible * shares, z[self.axes] - self.centres[:, None]
        masses = np.maximum(owned.sum(axis=1), 1e-100)
        first, second = (np.einsum("kn,kn->k", owned, power) for power in (along, along * along))
        counts = masses**2 / np.maximum(np.einsum("kn,kn->k", owned, owned), 1e-200)
        counts = np.minimum(counts, 3 * masses * effective_size(shares))
        # A jump with few points of its own follows the others.
        common, spread = _layer(first.sum(), second.sum(), effective_size(shares), 0.0, 1.0)
        widths = np.sqrt(spread * self.widths) if len(self.axes) == 1 else spread
        steps, widths = _layer(first / masses, second / masses, counts, common, widths)
        stayed = np.ones(z.shape)
        np.subtract.at(stayed, self.axes, responsible)
        rest = (z - self.mean[:, None]) / self.scales[:, None] * (stayed > 0.5)
        move, stretch = _changes(rest, shares, (stayed > 0.5) @ shares, self.mean, self.scales)
        return replace(
            self,
            centres=self.centres + steps,
            widths=widths,
            shares=refit_shares(self.shares, responsible, weights),
            mean=self.mean + self.scales * move,
            scales=self.scales * stretch,
        )

    def _log_parts(self, z: np.ndarray) -> np.ndarray:
        """Each component's share times its density, over the density with no jump."""
        scales = self.scales[self.axes, None]
        along = z[self.axes]
        parts = np.square((along - self.mean[self.axes, None]) / scales)
        along -= self.centres[:, None]
        parts = (parts - along * along) / 2
        _add_narrowing(parts, along, self.widths, np.log(self.shares * scales[:, 0]), _UNIT_SHARE)
        return parts


def _mine(weights: np.ndarray, responsible: np.ndarray) -> np.ndarray:
    """The points that matter to one component."""
    return np.flatnonzero((responsible > 0.01) & (weights > 0))


def _drawn_widths(stream: Stream, widths: np.ndarray, share: float = _UNIT_SHARE) -> np.ndarray:
    return np.where(stream.uniform(len(widths)) < share, 1.0, widths)


def _diagonal_log_ratio(centres: np.ndarray, scales: np.ndarray, z: np.ndarray) -> np.ndarray:
    precisions = scales**-2
    constants = (centres**2 * precisions / 2 + np.log(scales)).sum(axis=1)
    parts = (centres * precisions) @ z - constants[:, None]
    return parts if (scales == 1).all() else parts + (1 - precisions) / 2 @ (z * z)


def _layer(first: Any, second: Any, count: Any, step: Any, width: Any) -> tuple[Any, Any]:
    """The new offset and width along a direction, from two moments and the present values."""
    trust = count / (count + _PRIOR_POINTS)
    variance = _WIDENING**2 * np.maximum(second - first**2, 0)
    return step + trust * (first - step), np.sqrt(trust * variance + (1 - trust) * width**2)


def _changes(
    residuals: np.ndarray,
    shares: np.ndarray,
    free: np.ndarray,
    mean: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The move and the stretch of each input that standardised residuals call for.

    `free` is the variance that each would have if the law were right.
    """
    count = effective_size(shares)
    halves = 2 * shares[:, None] * (np.arange(len(shares))[:, None] % 2 == [0, 1])
    first = residuals @ halves
    excess = (residuals * residuals - np.reshape(free, (-1, 1))) @ halves
    excess -= (first.mean(axis=1) ** 2 - free / count)[:, None]
    trust = count / (count + _PRIOR_POINTS)
    move = _denoised(first, 1 / count, mean / scales)
    growth = _denoised(excess, 2 / count, np.log(scales))
    # Halving a variance at most keeps the weights' own variance finite.
    return trust * move, np.sqrt(1 + trust * np.maximum(growth, -0.5))


def _denoised(halves: np.ndarray, noise: float, pattern: np.ndarray) -> np.ndarray:
    """A change without its noise: a multiple of the pattern so far, and what stands out beside it.

    Thousands of inputs may each need a change too small to see, which shows only in their sum.
    Their noise adds up too, so the rest counts only if each half of the points predicts the other.
    """
    pattern = pattern / max(float(np.linalg.norm(pattern)), 1e-100)
    common, rest = (
        float(pattern @ halves.mean(axis=1)),
        halves - np.outer(pattern, pattern @ halves),
    )
    change = common * max(1 - noise / max(common**2, 1e-100), 0) * pattern
    if len(rest) * noise > 1:
        guesses = np.column_stack([shrunk(half, 2 * noise) for half in rest.T])
        agreement = (guesses * rest[:, ::-1]).sum()
        if agreement < _CONFIRMED * 2 * math.sqrt(noise) * np.linalg.norm(guesses):
            return change
    return change + shrunk(rest.mean(axis=1), noise)


@kernel
def _place(
    z: np.ndarray,
    counts: np.ndarray,
    centres: np.ndarray,
    scales: np.ndarray,
    directions: np.ndarray,
    widths: np.ndarray,
) -> None:
    """Turn standard normals into draws: `counts[k]` columns for each component in turn."""
    first = 0
    for k in range(len(counts)):
        last = first + counts[k]
        along = np.zeros(counts[k])
        for i in range(len(z) if counts[k] else 0):
            row, direction = z[i, first:last], directions[k, i]
            for n in range(row.size):
                along[n] += direction * row[n]
        along *= widths[first:last] - 1
        for i in range(len(z) if counts[k] else 0):
            row, centre, scale, direction = (
                z[i, first:last],
                centres[k, i],
                scales[k, i],
                directions[k, i],
            )
            for n in range(row.size):
                row[n] = centre + scale * (row[n] + direction * along[n])
        first = last


@kernel
def _add_narrowing(
    parts: np.ndarray, along: np.ndarray, widths: np.ndarray, constants: np.ndarray, share: float
) -> None:
    """Add a constant, and the log of the narrowed density over the unit one, to each row."""
    for k in range(len(parts)):
        row, offsets, constant = parts[k], along[k], constants[k]
        rate, log_height = (1 - widths[k] ** -2) / 2, math.log((1 - share) / widths[k])
        for n in range(row.size):
            narrow = log_height + rate * offsets[n] * offsets[n]
            top = max(narrow, 0.0)
            total = exp(max(narrow - top, -200.0)) + share * exp(max(-top, -200.0))
            row[n] += constant + top + log(total)
