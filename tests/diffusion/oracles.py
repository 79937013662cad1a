"""Answers that share no code, transform or method with rarekit.diffusion.

Laplace transforms of hitting times are ratios of solutions of vol^2 f'' / 2 + drift f' = z f.
Here those come from integrating its Riccati equation in the user's own units, and the transform
is inverted by the Euler algorithm of Abate and Whitt (2006).
"""

import math

import numpy as np
from scipy import integrate, special


def _log_solution(drift, vol, z, places, side, far):
    """log f at the places, for the solution that is tame at `far` and grows towards `side`."""

    def slope(s, state):
        ratio = state[: len(z)]
        return np.append(2 * (z - drift(s) * ratio) / vol(s) ** 2 - ratio**2, ratio)

    def jacobian(s, state):
        diagonal = np.append(-2 * drift(s) / vol(s) ** 2 - 2 * state[: len(z)], 0 * z)
        return np.diag(diagonal) + np.eye(2 * len(z), k=-len(z))

    push = side * drift(far)
    # The Riccati equation's rest point. At CIR's zero it is z / drift: the reflected process.
    ratio = side * 2 * z / (push + np.sqrt(push**2 + 2 * z * vol(far) ** 2))
    order = sorted(set(places), reverse=side < 0)
    solved = integrate.solve_ivp(
        slope, (far, order[-1]), np.append(ratio, 0 * z), "BDF", order, rtol=1e-9, atol=1e-9,
        jac=jacobian,
    )  # fmt: skip
    return dict(zip(order, solved.y[len(z) :].T))


def touch_probability(drift, vol, start, horizon, ends, above=None, below=None, shift=14.0):
    """P(max > above, min < below). Tiny answers need a `shift` of about -log p or more."""
    k = np.arange(46)
    z = (shift + 1j * math.pi * k) / horizon
    places = [level for level in (start, above, below) if level is not None]
    if above is not None:
        rising = _log_solution(drift, vol, z, places, 1, ends[0])
        transform = np.exp(rising[start] - rising[above])
    if below is not None:
        falling = _log_solution(drift, vol, z, places, -1, ends[1])
        transform = np.exp(falling[start] - falling[below])
    if above is not None and below is not None:
        up, down = np.exp(rising[start] - rising[above]), transform
        back_up, back_down = np.exp(
            [rising[below] - rising[above], falling[above] - falling[below]]
        )
        up_first, down_first = up - down * back_up, down - up * back_down
        transform = (up_first * back_down + down_first * back_up) / (1 - back_up * back_down)
    terms = (-1.0) ** k * (transform / z).real * np.where(k == 0, 0.5, 1.0)
    averaged = special.comb(15, np.arange(16)) @ np.cumsum(terms)[-16:] / 2**15
    return math.exp(shift) * averaged / horizon


def brownian_log_touch(distance, drift, horizon):
    """log P(max of (W_t + drift t) > distance)."""
    root = math.sqrt(horizon)
    return np.logaddexp(
        special.log_ndtr((drift * horizon - distance) / root),
        2 * drift * distance + special.log_ndtr(-(drift * horizon + distance) / root),
    )


def brownian_expectation(payoff, distance, drift, horizon, kinks=()):
    """E[payoff(X_T); max X > distance] for X = W + drift t, by reflection."""

    def integrand(x):
        unfolded = distance + abs(x - distance)
        exponent = drift * x - drift**2 * horizon / 2 - unfolded**2 / (2 * horizon)
        return payoff(x) * math.exp(exponent) / math.sqrt(2 * math.pi * horizon)

    points = [distance, drift * horizon, *kinks]
    low, high = min(points) - 12 * math.sqrt(horizon), max(points) + 12 * math.sqrt(horizon)
    return integrate.quad(integrand, low, high, points=points, epsabs=0, limit=200)[0]


def lookback_call(spot, rate, vol, strike, horizon):
    """E[(max S - strike)+] for geometric Brownian motion and a strike at or above the spot."""
    drift, first = rate / vol - vol / 2, math.log(strike / spot) / vol

    def integrand(y):
        return spot * vol * math.exp(vol * y + brownian_log_touch(y, drift, horizon))

    return integrate.quad(integrand, first, first + 15 * math.sqrt(horizon), epsabs=0)[0]
