"""The hot loops. Arrays have paths on their last axis, and the inner loops run along it."""

import math

import numpy as np

from rarekit.fast import exp, kernel


@kernel
def inverse_gaussian(
    normal: np.ndarray, uniform: np.ndarray, means: np.ndarray, shape: float
) -> None:
    """Turn (steps, paths) normals into inverse Gaussians (Michael, Schucany and Haas, 1976)."""
    for j in range(len(means)):
        row, test, mean = normal[j], uniform[j], means[j]
        factor = mean / (2 * shape)
        for p in range(row.size):
            y = factor * row[p] * row[p]
            # The roots are mean * ratio and mean / ratio; the textbook form of the second cancels.
            ratio = 1.0 + y + math.sqrt(y * (y + 2.0))
            row[p] = mean * ratio if test[p] * (1.0 + ratio) < 1.0 else mean / ratio


@kernel
def poisson(uniform: np.ndarray, means: np.ndarray) -> None:
    """Turn (steps, paths) uniforms into Poisson counts by inversion, for small means."""
    counts = np.empty(uniform.shape[1])
    for j in range(len(means)):
        row, mean = uniform[j], means[j]
        counts[:] = 0.0
        above, term, k, left = -math.expm1(-mean), math.exp(-mean), 0, 1
        while left and (k <= mean or term > 1e-18):
            left = 0
            for p in range(row.size):
                counts[p] += 1.0 if row[p] < above else 0.0
                left += row[p] < above
            k += 1
            term *= mean / k
            above -= term
        for p in range(row.size):
            row[p] = counts[p]


@kernel
def subordinate(
    noise: np.ndarray, clock: np.ndarray, level: np.ndarray, slope: np.ndarray, scale: np.ndarray
) -> None:
    """Replace noise by level + slope * clock + scale * sqrt(clock) * noise."""
    for j in range(noise.shape[0]):
        times, size = clock[j], scale[j]
        for i in range(noise.shape[1]):
            row, a, b = noise[j, i], level[j, i], slope[j, i]
            for p in range(row.size):
                row[p] = a + b * times[p] + size * math.sqrt(times[p]) * row[p]


@kernel
def advance(
    increments: np.ndarray, log_terms: np.ndarray, returns: np.ndarray, total: np.ndarray
) -> None:
    """Step the log returns forward, adding exp(log_terms + returns) to the total at each date."""
    for j in range(increments.shape[0]):
        for i in range(increments.shape[1]):
            row, x, log_term = increments[j, i], returns[i], log_terms[j, i]
            for p in range(row.size):
                x[p] += row[p]
                total[p] += exp(log_term + x[p])
