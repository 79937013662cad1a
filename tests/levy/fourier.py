"""Prices by the Fourier integral of Lewis (2001), from each model's usual parameters."""

from itertools import pairwise

import numpy as np
from scipy import integrate

EXPONENTS = {
    "variance_gamma": lambda z, sigma, nu, theta: (
        -np.log(1 - nu * theta * z - nu * (sigma * z) ** 2 / 2) / nu
    ),
    "nig": lambda z, alpha, beta, delta: (
        delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + z) ** 2))
    ),
    "merton": lambda z, vol, jump_rate, jump_mean, jump_vol: (
        (vol * z) ** 2 / 2 + jump_rate * (np.exp(jump_mean * z + (jump_vol * z) ** 2 / 2) - 1)
    ),
    "brownian": lambda z, vol: (vol * z) ** 2 / 2,
}


def price(model, settings, strike, time, call, spot=100.0, rate=0.03, dividend=0.01):
    exponent, forward = EXPONENTS[model], spot * np.exp((rate - dividend) * time)
    drift = -time * exponent(1.0, **settings)
    frequency = np.log(forward / strike) + drift

    def smooth(u):
        return np.exp(time * exponent(0.5 + 1j * u, **settings) + drift / 2) / (u * u + 0.25)

    def part(function, weight):
        rule = {"weight": weight, "wvar": frequency, "epsabs": 1e-12, "limit": 400}
        ends = [0, 10, 100, 1e3, 1e4, 1e5, 1e6]
        return sum(integrate.quad(function, a, b, **rule)[0] for a, b in pairwise(ends))

    total = part(lambda u: smooth(u).real, "cos") - part(lambda u: smooth(u).imag, "sin")
    lesser = np.sqrt(forward * strike) * total / np.pi  # E min(S, K)
    return np.exp(-rate * time) * ((forward if call else strike) - lesser)
