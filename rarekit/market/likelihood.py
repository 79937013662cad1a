"""The multivariate variance gamma likelihood, and its maximum."""

from __future__ import annotations

import math
import zlib

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, kve

# At the upper end the law cannot be told from a normal one.
MIN_SHAPE, MAX_SHAPE = 0.1, 200.0
_GRID_STEP, _ORDER_STEP = 0.05, 1e-3
# The density has a pole at its centre when shape <= assets / 2. Blurring it by a thousandth of a
# standard deviation keeps the likelihood finite.
_BLUR = 1e-6
_ROUNDED = 0.01  # the share of unchanged prices from which rounding matters
_FIRST_EXCESS = (0.05, 0.7)  # bounds on the starting 1 / shape, which keep it from the pole
# Bounds on the standardised skew, log scales and cross terms, which only stop overflows.
_MOST_SKEW, _MOST_LOG_SCALE, _MOST_CROSS = 10.0, 7.0, 1e3
# Gradients above which a search has stalled, and above which it has failed.
_STALLED, _FAILED = 1e-4, 1e-2
_MOST_VARIANCE = 4  # times the sample's; a fit beyond it has been drawn to the pole


def log_scaled_bessel(order: float, x: np.ndarray) -> np.ndarray:
    """log K(x) + x. Where K overflows, the order is large and Debye's expansion is accurate."""
    values = np.log(kve(order, x))
    lost = ~np.isfinite(values)
    if lost.any():
        radius = np.hypot(order, x[lost])
        t = (order / radius) ** 2
        series = 1 - (3 - 5 * t) / (24 * radius) + (81 - 462 * t + 385 * t**2) / (1152 * radius**2)
        exponent = order * np.arcsinh(order / x[lost]) - order**2 / (radius + x[lost])
        values[lost] = exponent + np.log(series * np.sqrt(np.pi / (2 * radius)))
    return values


def _log_bessel(order: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log K(x), and its derivatives in log x and in the order.

    They are smooth in log x, so a spline through a few hundred points serves every day at once.
    """
    log_x = np.log(x)
    low, high = math.floor(log_x.min() / _GRID_STEP), math.ceil(log_x.max() / _GRID_STEP)
    grid = _GRID_STEP * np.arange(low - 6, high + 7)
    below, at, above = (
        log_scaled_bessel(order + k * _ORDER_STEP, np.exp(grid)) for k in (-1, 0, 1)
    )
    value, slope = CubicSpline(grid, at), CubicSpline(grid, (above - below) / (2 * _ORDER_STEP))
    return value(log_x) - x, value(log_x, 1) - x, slope(log_x)


def _loss(parameters: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the mean log-likelihood of centred returns, and its gradient.

    With B⁻¹ = T'T, g = T mu, z = T x + g, Q = |z|², psi = 2k + |g|² and p = k - d/2, integrating
    the clock out gives the density

        2 k^k det T exp(z.g) (Q/psi)^(p/2) K_p(sqrt(Q psi)) / (Gamma(k) (2 pi)^(d/2)).
    """
    days, size = data.shape
    shape, skew, root = _unpack(parameters, size)
    z = data @ root.T + skew
    distance, psi = np.einsum("ij,ij->i", z, z) + size * _BLUR, 2 * shape + skew @ skew
    order, log_ratio = shape - size / 2, np.log(distance / psi)
    bessel, by_log_x, by_order = _log_bessel(order, np.sqrt(distance * psi))
    constant = (
        shape * math.log(shape) - gammaln(shape) + math.log(2) - size / 2 * math.log(math.tau)
    )
    value = (
        constant
        + np.log(root.diagonal()).sum()
        + np.mean(z @ skew + order / 2 * log_ratio + bessel)
    )

    # The derivatives are moments of each day's clock, given that day's returns.
    clock, inverse_clock = np.mean(order - by_log_x) / psi, -(order + by_log_x) / distance
    log_clock = np.mean(log_ratio / 2 + by_order)
    by_z = skew - inverse_clock[:, None] * z
    by_root = by_z.T @ data / days
    by_root[np.diag_indices(size)] = by_root.diagonal() * root.diagonal() + 1
    by_skew = by_z.mean(axis=0) + z.mean(axis=0) - clock * skew
    by_shape = shape * (math.log(shape) + 1 - digamma(shape) - clock + log_clock)
    return -value, -np.concatenate([[by_shape], by_skew, by_root[np.tril_indices(size)]])


def _unpack(parameters: np.ndarray, size: int) -> tuple[float, np.ndarray, np.ndarray]:
    root = np.zeros((size, size))
    root[np.tril_indices(size)] = parameters[1 + size :]
    root[np.diag_indices(size)] = np.exp(root.diagonal())
    return math.exp(parameters[0]), parameters[1 : 1 + size], root


def _unrounded(moves: np.ndarray) -> np.ndarray:
    """One asset's returns, spread evenly over the tick to which its prices were rounded.

    Rounding puts many days at exactly the same return, and such a heap draws the pole of the
    density onto itself. The noise depends on the data alone, so a fit can be repeated.
    """
    still = np.mean(moves == 0)
    if still < _ROUNDED:
        return moves
    # About as many days again move by one tick each way, which puts the tick at this quantile.
    tick = np.quantile(np.abs(moves[moves != 0]), min(still / (1 - still), 0.5))
    generator = np.random.default_rng(zlib.crc32((moves > 0).tobytes()))
    return moves + tick * generator.uniform(-0.5, 0.5, len(moves))


def maximise(returns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The shape, covariance, drift and log-likelihood at the maximum.

    There the model's mean equals the sample's, which fixes the shift. The search runs on
    standardised returns, where all parameters have about the same scale.
    """
    days, size = returns.shape
    returns = np.column_stack([_unrounded(moves) for moves in returns.T])
    centred = returns - returns.mean(axis=0)
    scale = np.linalg.cholesky(centred.T @ centred / days)
    data = solve_triangular(scale, centred.T, lower=True).T

    kurtosis = np.mean(np.square(data).sum(axis=1) ** 2) / (size * (size + 2))
    start = np.zeros(1 + size + size * (size + 1) // 2)
    start[0] = -math.log(np.clip(kurtosis - 1, *_FIRST_EXCESS))
    diagonal = np.eye(size, dtype=bool)[np.tril_indices(size)]
    bounds = [(math.log(MIN_SHAPE), math.log(MAX_SHAPE)), *[(-_MOST_SKEW, _MOST_SKEW)] * size]
    bounds += [(-most, most) for most in np.where(diagonal, _MOST_LOG_SCALE, _MOST_CROSS)]
    options = {"ftol": 1e-12, "gtol": 1e-6, "maxiter": 500}
    search = {"args": (data,), "jac": True, "method": "L-BFGS-B", "options": options}
    best = minimize(_loss, start, bounds=bounds, **search)
    if np.abs(best.jac).max() > _STALLED:
        # With few assets, a cusp at each observation can stall the centre. The rest is smooth.
        bounds[1 : 1 + size] = [(g, g) for g in best.x[1 : 1 + size]]
        best = minimize(_loss, best.x, bounds=bounds, **search)
    shape, skew, root = _unpack(best.x, size)
    factor = scale @ np.linalg.inv(root)
    cov, drift = factor @ factor.T, factor @ skew
    excess = (cov.diagonal() + drift**2 / shape) / centred.var(axis=0)
    failed = np.abs(best.jac[1 + size :]).max() > _FAILED
    if failed or shape < 1.01 * MIN_SHAPE or excess.max() > _MOST_VARIANCE:
        raise ValueError(
            "the likelihood has no sensible maximum for these returns. Look for stale prices, "
            "unadjusted splits and assets that nearly copy each other"
        )
    log_likelihood = -days * (best.fun + np.log(scale.diagonal()).sum())
    return shape, cov, drift, float(log_likelihood)
