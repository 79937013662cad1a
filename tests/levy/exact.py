"""Prices without simulation: Black's formula given the clock, summed over the clock's law.

Each function takes the model's parameters rather than the model, and returns a log price.
"""

import numpy as np
from scipy import special, stats

from rarekit.black_scholes import log_price


def gamma_clock(rate, maturity, points=6000):
    """Nodes and log weights. The grid is in log time; the mass below it joins the first node."""
    law = stats.gamma(rate * maturity, scale=1 / rate)
    logs = np.linspace(
        np.log(max(law.ppf(1e-30), 1e-24)), np.log(3e3 / rate + 9 * maturity), points
    )
    times = np.exp(logs)
    weights = law.logpdf(times) + logs + np.log(logs[1] - logs[0])
    weights[0] = np.logaddexp(weights[0] - np.log(2), law.logcdf(times[0]))
    return times, weights


def _mixed_black(log_weights, log_forwards, variances, strike, call):
    # Black's formula scales with the forward and strike, which keeps both within range.
    distance = np.clip(log_forwards - np.log(strike), -600, 600)
    prices = log_price(np.exp(distance), 1.0, variances, 1.0, call=call) + np.log(strike)
    if call:
        prices += np.maximum(log_forwards - np.log(strike) - 600, 0)
    return float(special.logsumexp(log_weights + prices))


def variance_gamma(rate, skew, cov, strike, maturity, call):
    times, weights = gamma_clock(rate, maturity)
    drift = rate * np.log1p(-(skew + cov / 2) / rate)
    forwards = drift * maturity + (skew + cov / 2) * times
    return _mixed_black(weights, forwards, cov * times, strike, call)


def normal_inverse_gaussian(rate, skew, cov, strike, maturity, call):
    logs = np.linspace(np.log(maturity) - 20, np.log(3e3 / rate + 9 * maturity), 6000)
    times, shape = np.exp(logs), rate * maturity**2
    weights = stats.invgauss(maturity / shape, scale=shape).logpdf(times)
    drift = -rate * (1 - np.sqrt(1 - (2 * skew + cov) / rate))
    forwards = drift * maturity + (skew + cov / 2) * times
    weights += logs + np.log(logs[1] - logs[0])
    return _mixed_black(weights, forwards, cov * times, strike, call)


def merton(vol, rate, mean, jump_vol, strike, maturity, call):
    jumps, growth = np.arange(2000), mean + jump_vol**2 / 2
    forwards = jumps * growth - rate * maturity * np.expm1(growth)
    variances = vol**2 * maturity + jumps * jump_vol**2
    weights = stats.poisson(rate * maturity).logpmf(jumps)
    return _mixed_black(weights, forwards, variances, strike, call)


def two_lognormals(means, cov, strike, call, points=4001):
    """An option on exp(Y_0) + exp(Y_1) for normal Y, by integrating over Y_0."""
    z, first = np.linspace(-25, 25, points), np.sqrt(cov[0][0])
    loading = cov[0][1] / first
    variance = cov[1][1] - loading**2
    left = strike - np.exp(means[0] + first * z)
    forward = np.exp(means[1] + loading * z + variance / 2)
    prices = log_price(forward, np.maximum(left, 1e-200), variance, 1.0, call=call)
    if call:
        prices = np.where(left > 0, prices, np.log(forward - np.minimum(left, 0)))
    return float(special.logsumexp(prices + stats.norm.logpdf(z)) + np.log(z[1] - z[0]))


def variance_gamma_pair(rate, skew, cov, strike, maturity, call):
    """An option on the sum of two assets that start at 1, for rate * maturity of 1 or more."""
    skew, cov = np.array(skew), np.array(cov)
    drift = rate * np.log1p(-(skew + np.diag(cov) / 2) / rate)
    logs = np.linspace(-14, np.log(150 / rate), 90)
    weights = stats.gamma(rate * maturity, scale=1 / rate).logpdf(np.exp(logs)) + logs
    prices = [
        two_lognormals(drift * maturity + skew * time, cov * time, strike, call, 1501)
        for time in np.exp(logs)
    ]
    return float(special.logsumexp(weights + prices) + np.log(logs[1] - logs[0]))
