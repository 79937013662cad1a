"""Normals with full covariances in few dimensions: fitted to points, then made safe to sample."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarekit.core import Stream
from rarekit.fast import kernel
from rarekit.proposal.frames import TurnedLaw
from rarekit.proposal.weights import normalise

_ITERATIONS = 12
_DEFENSIVE_SHARE = 0.1


class Normals:
    """Component k has `shares[k]`, `means[k]`, and `variances[k]` along columns of `axes[k]`."""

    def __init__(
        self, shares: np.ndarray, means: np.ndarray, variances: np.ndarray, axes: np.ndarray
    ) -> None:
        self.shares, self.means = shares / shares.sum(), np.ascontiguousarray(means)
        self.variances, self.axes = variances, axes

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        """A (dimensions, size) sample, grouped by component."""
        counts = stream.generator.multinomial(size, self.shares)
        return _place(stream.normal((self.means.shape[1], size)), counts, self.means, self._roots)

    def log_ratio(self, y: np.ndarray) -> np.ndarray:
        return normalise(self.coefficients @ _features(np.ascontiguousarray(y)))

    def refitted(self, y: np.ndarray, weights: np.ndarray) -> "Normals":
        """Itself: it needs far more points than one round gives, and `fit_normals` takes them."""
        return self

    @cached_property
    def _roots(self) -> np.ndarray:
        """Symmetric roots, which do not depend on the signs that LAPACK gave the axes."""
        return (self.axes * np.sqrt(self.variances)[:, None, :]) @ self.axes.transpose(0, 2, 1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Each component's log density ratio is linear in `_features`, so one product gives all."""
        precision = (self.axes / self.variances[:, None, :]) @ self.axes.transpose(0, 2, 1)
        linear = np.einsum("kij,kj->ki", precision, self.means)
        constant = np.log(self.shares) - (np.log(self.variances) + linear * self.means).sum(1) / 2
        rows, columns = np.tril_indices(self.means.shape[1])
        quadratic = np.where(rows == columns, 0.5, 1.0) * (
            (rows == columns) - precision[:, rows, columns]
        )
        return np.column_stack([constant, linear, quadratic])


@dataclass(frozen=True)
class Subspace(TurnedLaw):
    """Normals with full covariances in a few directions."""

    law: Normals

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> "Subspace":
        return self


def fit_normals(
    y: np.ndarray, weights: np.ndarray, components: int, generator: np.random.Generator
) -> Normals:
    """Fit by expectation-maximisation. A weight of 1 stands for one independent point.

    A best fit has lighter tails than the law it fits, which makes weights wild. So every
    component is widened, and a broad component covers what the others leave out.
    """
    features = _features(np.ascontiguousarray(y))
    owners = _nearest_seeds(y, weights, components, generator)
    belonging = (owners == np.arange(owners.max() + 1)[:, None]).astype(float)
    for _ in range(_ITERATIONS if components > 1 else 1):
        belonging *= weights
        mixture = _maximise(belonging @ features.T, len(y))
        belonging = mixture.coefficients @ features
        normalise(belonging)
    whole = _maximise((features @ weights)[None], len(y))
    fitted = mixture.shares**0.8
    # Widening costs a factor in every direction, so there is less of it when they are many.
    widening = 1 + 0.9 / math.sqrt(len(y))
    return Normals(
        np.append(fitted / fitted.sum() * (1 - _DEFENSIVE_SHARE), _DEFENSIVE_SHARE),
        np.vstack([mixture.means, whole.means]),
        np.vstack(
            [
                np.maximum(mixture.variances, mixture.variances**0.85) * min(widening, 1.3),
                np.maximum(whole.variances, 1) * widening,
            ]
        ),
        np.concatenate([mixture.axes, whole.axes]),
    )


def _nearest_seeds(
    y: np.ndarray, weights: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """k-means++ seeding, with flattened weights so that a small far region gets a seed too."""
    owners, distances = np.zeros(y.shape[1], int), np.full(y.shape[1], 1e100)
    norms, flattened = (y * y).sum(axis=0), np.sqrt(weights)
    for index in range(count):
        odds = np.cumsum(flattened * distances)
        seed = min(np.searchsorted(odds, generator.random() * odds[-1]), len(odds) - 1)
        new = np.maximum(norms + norms[seed] - 2 * y[:, seed] @ y, 0)
        owners[new < distances] = index
        distances = np.minimum(new, distances)
    return owners


def _maximise(sums: np.ndarray, dim: int) -> Normals:
    """The mixture with these sums of features, keeping only what stands out from noise."""
    sums = sums[sums[:, 0] > 1e-6 * sums[:, 0].sum()]
    counts, moments = sums[:, 0], sums / sums[:, :1]
    means = moments[:, 1 : 1 + dim]
    second = np.zeros((len(sums), dim, dim))
    second[:, *np.tril_indices(dim)] = moments[:, 1 + dim :]
    variances, axes = np.linalg.eigh(second - means[:, :, None] * means[:, None, :])
    # Sample deviations stray from 1 by up to sqrt(dim / count) (Marchenko and Pastur, 1967).
    noise = np.sqrt(dim / counts)[:, None]
    deviations = np.sqrt(np.maximum(variances, 1e-12))
    narrow = np.minimum(deviations / np.maximum(1 - noise, 1e-9) + 1 / counts[:, None], 1)
    deviations = np.where(deviations < 1, narrow, np.maximum(deviations - 0.6 * noise, 1))
    return Normals(counts, means, deviations**2, axes)


@kernel
def _features(y: np.ndarray) -> np.ndarray:
    """The rows 1, y_i, and y_i y_j for j <= i."""
    dim, count = y.shape
    out = np.empty((1 + dim + dim * (dim + 1) // 2, count))
    row = 1 + dim
    for n in range(count):
        out[0, n] = 1.0
    for i in range(dim):
        for n in range(count):
            out[1 + i, n] = y[i, n]
        for j in range(i + 1):
            for n in range(count):
                out[row, n] = y[i, n] * y[j, n]
            row += 1
    return out


@kernel
def _place(
    normals: np.ndarray, counts: np.ndarray, means: np.ndarray, roots: np.ndarray
) -> np.ndarray:
    out = np.empty_like(normals)
    first = 0
    for k in range(len(counts)):
        last = first + counts[k]
        for i in range(len(normals)):
            row, mean = out[i, first:last], means[k, i]
            for n in range(row.size):
                row[n] = mean
            for j in range(len(normals)):
                source, factor = normals[j, first:last], roots[k, i, j]
                for n in range(row.size):
                    row[n] += factor * source[n]
        first = last
    return out
