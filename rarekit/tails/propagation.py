"""A Gaussian close to the law of correlated normals given that a sum of their images is small.

The sum is S = sum_i V_i(Z_i), with V_i >= 0 increasing, and the event is S <= 1. It is softened
to a tilt exp(-lambda S) whose mean of S is 1. That tilt has one factor per coordinate, which is
what expectation propagation (Minka, 2001) needs: each factor is replaced in turn by the Gaussian
one that gives its coordinate the same mean and variance. No derivative is taken, so steps and
walls in V do no harm. A poor fit costs efficiency only: the samplers' weights are exact.
"""

import math

import numpy as np
from scipy import optimize

from rarekit.fast import exp, kernel
from rarekit.proposal.shifts import Shifts

# A coordinate's moments are sums over this many nodes, which start this many deviations wide.
_NODES, _SPAN = 64, 8
# The strength of the tilt is bracketed in steps of its logarithm, within this range.
_LOG_STRENGTHS, _LOG_STEP = (-12.0, 24.0), 1.5
# Nodes zoom in on where the log density is within this of its peak, until that fills this share.
_LOG_RANGE, _FILLED, _MOST_ZOOMS = 20, 0.6, 8
# Sweeps over the factors end when the means and variances have moved by less than this.
_MOST_SWEEPS, _SETTLED = 40, 1e-4
# The fit is too thin in its tails, so wider copies, with these powers of its scales, join it.
_WIDENINGS, _SHARES = np.array([1.0, 0.7, 0.35]), np.array([0.4, 0.4, 0.2])


def fit_tilted_normal(
    cholesky: np.ndarray, values: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the added precision of W, where Z = cholesky @ W and W is standard normal.

    Row i of `values` is V_i at even steps from -reach to reach.
    """
    size = len(values)
    precisions, pulls = np.zeros(size), np.zeros(size)
    values = np.minimum(values, 1e100)

    def posterior() -> tuple[np.ndarray, np.ndarray]:
        added = cholesky.T @ (precisions[:, None] * cholesky)
        return added, np.linalg.solve(np.eye(size) + added, cholesky.T)

    seen: dict[float, float] = {}

    def log_mean_sum(log_strength: float) -> float:
        # Each fit starts from the last, so asking twice could give two signs near the root.
        if log_strength not in seen:
            cov = cholesky @ posterior()[1]
            total = _propagate(values, reach, math.exp(log_strength), precisions, pulls, cov)
            seen[log_strength] = math.log(total + 1e-300)
        return seen[log_strength]

    here, step = 0.0, math.copysign(_LOG_STEP, log_mean_sum(0.0))
    while _LOG_STRENGTHS[0] < here < _LOG_STRENGTHS[1]:
        if log_mean_sum(here + step) * step <= 0:
            optimize.brentq(log_mean_sum, here, here + step, xtol=3e-3)
            break
        here += step
    added, gain = posterior()
    return gain @ pulls, added


def widened(mean: np.ndarray, scales: np.ndarray, defence: Shifts, share: float) -> Shifts:
    """A proposal from the fit along its axes, and with probability `share` from `defence`."""
    centres = np.vstack([np.tile(mean, (len(_SHARES), 1)), defence.centres])
    return Shifts(
        centres,
        np.vstack([scales ** _WIDENINGS[:, None], defence.scales]),
        np.ones(len(centres)),
        np.append((1 - share) * _SHARES, share * defence.shares),
    )


@kernel
def _moments(
    values: np.ndarray, reach: float, strength: float, centre: float, variance: float
) -> tuple[float, float, float]:
    """Mean and variance of z, and mean of V(z), under N(centre, variance) exp(-strength V(z))."""
    last = values.size - 1
    low = min(centre - _SPAN * math.sqrt(variance), -reach)
    high = centre + _SPAN * math.sqrt(variance)
    logs, images = np.empty(_NODES), np.empty(_NODES)
    start = step = peak = 0.0
    for _ in range(_MOST_ZOOMS):
        start, step, peak = low, (high - low) / (_NODES - 1), -math.inf
        for k in range(_NODES):
            z = start + k * step
            place = min(max((z + reach) * (last / (2 * reach)), 0.0), last - 1e-9)
            cell = int(place)
            images[k] = values[cell] + (place - cell) * (values[cell + 1] - values[cell])
            logs[k] = -0.5 * (z - centre) ** 2 / variance - strength * images[k]
            peak = max(peak, logs[k])
        first, final = _NODES, 0
        for k in range(_NODES):
            if logs[k] >= peak - _LOG_RANGE:
                first, final = min(first, k), k
        if final - first > _FILLED * _NODES:
            break
        low, high = start + (first - 1) * step, start + (final + 1) * step
    mass = linear = square = image = 0.0
    for k in range(_NODES):
        weight = exp(logs[k] - peak)
        mass += weight
        linear += weight * k
        square += weight * k * k
        image += weight * images[k]
    spread = max(square / mass - (linear / mass) ** 2, 0.1) * step * step
    return start + step * linear / mass, spread, image / mass


@kernel
def _propagate(
    values: np.ndarray,
    reach: float,
    strength: float,
    precisions: np.ndarray,
    pulls: np.ndarray,
    cov: np.ndarray,
) -> float:
    """Refit the factors exp(pull z - precision z^2 / 2) in place, and return the mean of S."""
    size = len(values)
    column = np.empty(size)
    total = 0.0
    for _ in range(_MOST_SWEEPS):
        total = moved = 0.0
        for i in range(size):
            mean, variance = 0.0, cov[i, i]
            for j in range(size):
                column[j] = cov[i, j]
                mean += cov[i, j] * pulls[j]
            # The coordinate's law with its own factor taken out.
            precision = max(1 / variance - precisions[i], 1.0)
            pull = mean / variance - pulls[i]
            new_mean, new_variance, image = _moments(
                values[i], reach, strength, pull / precision, 1 / precision
            )
            change = min(max(1 / new_variance - precision, 0.0), 1e7) - precisions[i]
            precisions[i] += change
            pulls[i] = new_mean * (precision + precisions[i]) - pull
            for j in range(size):
                row, factor = cov[j], column[j] * change / (1 + change * variance)
                for k in range(size):
                    row[k] -= factor * column[k]
            total += image
            moved += (new_mean - mean) ** 2 / variance + (change * variance) ** 2
        if moved < _SETTLED:
            break
    return total
