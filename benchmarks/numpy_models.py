"""The built-in models as a careful NumPy user would write them.

Each takes (n, dim) standard normals in the order of its namesake in rarekit.models, and the same
parameters. They share no code with the package: they are the baselines for speed, the scores
given to peers, and the tests' independent check.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr


def hedging(
    x, spot=10.0, strike=10.0, maturity=1.0, vol_low=0.2, vol_high=0.27, steps=50,
    rebalance_every=5, window=4,
):  # fmt: skip
    dt = maturity / steps
    z = np.ascontiguousarray(x.T)
    price = np.empty((steps + 1, len(x)))
    price[0] = spot
    low, high = vol_low * math.sqrt(dt), vol_high * math.sqrt(dt)
    for i in range(steps):
        vol = low
        if i >= window:
            vol = np.where(window * price[i] < price[i - window : i].sum(axis=0), high, low)
        price[i + 1] = price[i] * np.exp(vol * (z[i] - 0.5 * vol))
    dates = np.arange(0, steps, rebalance_every)
    deviation = low * np.sqrt(steps - dates)[:, None]
    delta = ndtr(np.log(price[dates] / strike) / deviation + deviation / 2)
    gains = (delta * np.diff(price[[*dates, steps]], axis=0)).sum(axis=0)
    total = vol_low * math.sqrt(maturity)
    d = math.log(spot / strike) / total + total / 2
    return spot * ndtr(d) - strike * ndtr(d - total) + gains - np.maximum(price[-1] - strike, 0)


def firms(
    x, firms=125, defaults=101, spot=90.0, barrier=36.0, rate=0.06, correlation=0.1, vol=0.4,
    reversion=3.5, vol_mean=0.4, vol_of_vol=0.7, leverage=-0.06, maturity=1.0, steps=50,
):  # fmt: skip
    n, dt = len(x), maturity / steps
    sigma = np.full((steps, n), float(vol))
    for i in range(steps - 1):
        noise = vol_of_vol * np.sqrt(np.maximum(sigma[i], 0) * dt) * x[:, i]
        sigma[i + 1] = sigma[i] + reversion * (vol_mean - sigma[i]) * dt + noise
    deviation = sigma.T * math.sqrt(dt)
    market = math.sqrt(max(correlation - leverage**2, 0))
    common = leverage * x[:, :steps] + market * x[:, steps : 2 * steps]
    moves = x[:, 2 * steps :].reshape(n, firms, steps) * (
        math.sqrt(1 - correlation) * deviation[:, None]
    )
    moves += (rate * dt + deviation * (common - deviation / 2))[:, None]
    lowest = np.cumsum(moves, axis=2, out=moves).min(axis=2)
    return spot / barrier * np.exp(np.partition(lowest, defaults - 1, axis=1)[:, defaults - 1])


def fractional_sabr(
    x, spot=40.0, vol=0.235, vol_of_vol=0.5, hurst=0.15, leverage=-0.3, maturity=1.0, steps=100
):
    dt = maturity / steps
    log_vol = x @ (vol_of_vol * _fractional_root(hurst, leverage, dt, steps))
    log_vol += math.log(vol * math.sqrt(dt))
    log_vol -= vol_of_vol**2 / 2 * (dt * np.arange(steps)) ** (2 * hurst)
    deviation = np.exp(log_vol, out=log_vol)
    shock = np.einsum("ij,ij->i", deviation, x[:, :steps])
    return spot * np.exp(shock - np.einsum("ij,ij->i", deviation, deviation) / 2)


@functools.cache
def _fractional_root(hurst, leverage, dt, steps):
    """R such that x @ R is the fractional Brownian motion at the start of each step."""
    t = dt * np.arange(1, steps + 1)
    lag = t[:, None] - t
    own = (np.add.outer(t ** (2 * hurst), t ** (2 * hurst)) - np.abs(lag) ** (2 * hurst)) / 2
    power = hurst + 0.5
    c = math.sqrt(
        2 * hurst * math.gamma(1.5 - hurst) / math.gamma(power) / math.gamma(2 - 2 * hurst)
    )
    kernel = np.maximum(lag + dt, 0) ** power - np.maximum(lag, 0) ** power
    cross = leverage * c / power * kernel / math.sqrt(dt)
    values, vectors = np.linalg.eigh(own - cross @ cross.T)
    root = np.hstack([cross, vectors * np.sqrt(values.clip(0)) @ vectors.T])
    return np.vstack([np.zeros(2 * steps), root[:-1]]).T


def basket(
    x, spot=(10.0, 20.0), weights=(10.0, 5.0), vol=(0.25, 0.225), drift=0.01,
    correlation=((1.0, 0.9), (0.9, 1.0)), maturity=1.0,
):  # fmt: skip
    deviation = np.asarray(vol) * math.sqrt(maturity)
    growth = x @ (np.linalg.cholesky(correlation).T * deviation)
    median = np.multiply(spot, weights) * np.exp(np.multiply(drift, maturity) - deviation**2 / 2)
    return np.exp(growth, out=growth) @ median
