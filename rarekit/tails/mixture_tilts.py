"""Choosing u in the tilt exp(u' Y) of a log-normal mixture."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rarekit.core import logsumexp
from rarekit.tails.mixing import Mixing
from rarekit.tails.mixture_formulas import Asymptotics, log_beta

# The tilt is a logistic share of the largest allowed; this keeps it 1e-8 short of the edge.
_LOGIT_RANGE = (-30.0, 18.0)


@dataclass(frozen=True)
class Parameters:
    """Y = shift + T drift + sqrt(T) N(0, cov), with T drawn from `law`."""

    law: Mixing
    cov: np.ndarray
    drift: np.ndarray
    shift: np.ndarray

    def variance_tilt(self, u: np.ndarray) -> float:
        """The c for which tilting Y by u tilts T by exp(c T)."""
        return float(self.drift @ u + u @ self.cov @ u / 2)

    def mean_logs(self) -> np.ndarray:
        """The mean of Y."""
        return self.shift + self.law.cumulants_at(0.0)[1] * self.drift

    def log_centre(self) -> float:
        """The logarithm of the portfolio's value at the mean of Y."""
        return float(logsumexp(self.mean_logs()))


def chernoff_tilt(model: Parameters, log_x: float) -> np.ndarray:
    """The u <= 0 that minimises a Chernoff bound on P[X <= x]. Zero if x is not in the tail.

    For shares w, log X >= w' Y - w' log w. So with u = -F w,
    log P[X <= x] <= log E[exp(u' Y)] + F w' log w + F log x.
    """
    if log_x >= model.log_centre():
        return np.zeros(len(model.shift))
    return _minimise(model, lambda bound, total: (bound + total * log_x, 1.0, log_x))[0]


def chernoff_quantile(model: Parameters, p: float) -> tuple[np.ndarray, float]:
    """A tilt aimed at the p-quantile, and the logarithm of the value that it is centred on."""
    # The bound exceeds the probability by about this factor in a Gaussian tail.
    log_bound = math.log(p) + math.log1p(-4 * math.pi * math.log(p)) / 2

    def depth(bound: float, total: float) -> tuple[float, float, float]:
        value = (bound - log_bound) / total
        return value, 1 / total, -value / total

    u, deepest = _minimise(model, depth)
    return u, -deepest


def _minimise(
    model: Parameters, goal: Callable[[float, float], tuple[float, float, float]]
) -> tuple[np.ndarray, float]:
    """Minimise `goal(log E[exp(u' Y)] + F w' log w, F)`, which also returns its two derivatives.

    The unknowns are free of constraints: square roots of the shares w, which even out the
    curvature of the entropy, and the logit of F over the largest F that T's tail allows.
    """
    cov, drift, decay = model.cov, model.drift, model.law.decay

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        roots, fraction = point[1:], special.expit(point[0])
        w = roots**2 / (roots @ roots)
        exposure = cov @ w
        variance, trend = w @ exposure, w @ drift
        root = math.sqrt(trend**2 + 2 * decay * variance)
        largest = (root + trend) / variance if trend > 0 else 2 * decay / (root - trend)
        total = largest * fraction
        log_mgf, mean, _ = model.law.cumulants_at(total * (total * variance / 2 - trend))
        log_gaps = np.log(w + 1e-300) - model.shift
        value, by_bound, by_total = goal(log_mgf + total * (w @ log_gaps), total)
        by_a = by_bound * (mean * (total * exposure - drift) + log_gaps) + by_total
        along = by_a @ w
        by_w = total * (by_a - along * (largest * exposure - drift) / root)
        by_roots = 2 * roots * (by_w - by_w @ w) / (roots @ roots)
        return value, np.append(along * total * (1 - fraction), by_roots), -total * w

    def best_along(roots: np.ndarray) -> tuple[float, np.ndarray]:
        line = optimize.minimize_scalar(
            lambda logit: evaluate(np.append(logit, roots))[0],
            bounds=_LOGIT_RANGE,
            method="bounded",
            options={"xatol": 0.1},
        )
        return line.fun, np.append(line.x, roots)

    # Just inside the tail only the usual shares improve on no tilt; deep in it, any asset may.
    usual = special.softmax(model.mean_logs())
    starts = [best_along(np.sqrt(usual + floor / len(usual))) for floor in (1e-8, 0.1)]
    found = optimize.minimize(
        lambda point: evaluate(point)[:2],
        min(starts, key=lambda start: start[0])[1],
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOGIT_RANGE] + [(None, None)] * len(usual),
        options={"ftol": 1e-13, "gtol": 1e-7, "maxiter": 1000},
    )
    value, _, u = evaluate(found.x)
    return u, value


def thesis_tilt(model: Parameters, tail: Asymptotics, log_x: float) -> np.ndarray:
    """The u on the active assets that minimises the estimator's asymptotic second moment.

    That is log E[exp(u' Y)] - s log x + log Beta(a - u) - log(F - s), where s is the sum of u.
    """
    active, a = tail.active, tail.dirichlet
    cov, drift = model.cov[np.ix_(active, active)], model.drift[active]
    gaps = model.shift[active] - log_x

    def evaluate(scaled: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        u = scaled * tail.exponent
        tilt, left = drift @ u + u @ cov @ u / 2, a - u
        if tilt >= model.law.decay or left.min() <= 0:
            return math.inf, np.ones(len(a)), np.eye(len(a))
        log_mgf, mean, variance = model.law.cumulants_at(tilt)
        slope, total = drift + cov @ u, left.sum()
        value = log_mgf + gaps @ u + log_beta(left) - math.log(total)
        gradient = mean * slope + gaps - special.digamma(left) + special.digamma(total + 1)
        hessian = mean * cov + variance * np.outer(slope, slope)
        hessian += np.diag(special.polygamma(1, left)) - special.polygamma(1, total + 1)
        return value, gradient * tail.exponent, hessian * tail.exponent**2

    found = optimize.minimize(
        lambda scaled: evaluate(scaled)[:2],
        np.zeros(len(a)),
        jac=True,
        hess=lambda scaled: evaluate(scaled)[2],
        method="trust-exact",
        options={"initial_trust_radius": 0.2, "gtol": 1e-6},
    )
    u = np.zeros(len(model.shift))
    u[active] = found.x * tail.exponent
    return u
