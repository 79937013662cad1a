"""Problems for the estimators that take any `Problem`."""

from functools import partial

import numpy as np
from scipy import integrate, stats

import rarekit as rk
from studies.case import Case

tail = stats.norm.sf
DIRECTION = np.cos(np.arange(30.0) ** 2) / np.linalg.norm(np.cos(np.arange(30.0) ** 2))


def deceptive(x):
    """The score rises with x1 at first, but nearly all of the event lies along x0."""
    return np.maximum(3 * x[:, 0] - 9.9, np.minimum(x[:, 1], 1.6 + 0.2 * x[:, 1]))


NORMAL = rk.Problem(lambda x: x[:, 0], 1)
TIES = rk.Problem(lambda x: np.floor(2 * x[:, 0]), 1)
TWO_SIDED = rk.Problem(lambda x: np.abs(x[:, 0]), 1)
DECEPTIVE = rk.Problem(deceptive, 2)
THIN = rk.Problem(lambda x: x[:, 0] - 2 * (x[:, 1:] ** 2).sum(axis=1), 4)
LINEAR = rk.Problem(lambda x: x @ DIRECTION, 30)
SUM = rk.Problem(lambda x: x.sum(axis=1) / 2, 4)
WORST_OF_TEN = rk.Problem(lambda x: x.max(axis=1), 10)
CLAIMS = rk.Problem(lambda x: x.sum(axis=1), marginals=[stats.expon()] * 5)
HEDGING = rk.models.Hedging()

DECEPTIVE_TRUTH = tail(4.2) + tail(5.5) - tail(4.2) * tail(5.5)
THIN_TRUTH = integrate.quad(lambda q: stats.chi2.pdf(q, 3) * tail(3 + 2 * q), 0, 9, epsabs=0)[0]
TEN_TRUTH = 1 - (1 - tail(4.5)) ** 10
HEDGING_TRUTH = 3.13191e-6, "1.2e7 draws of an independent importance sampler", 6.4e-9


def probability(name, problem, above, truth, source="closed form", **arguments):
    return Case(name, partial(rk.probability, problem, above=above, **arguments), truth, source)


def score(x, value):
    return value


CASES = [
    Case("hedging loss", partial(rk.probability, HEDGING, below=-2.4), *HEDGING_TRUTH),
    probability("ties", TIES, 9, tail(4.5)),
    probability("two regions", TWO_SIDED, 5, 2 * tail(5)),
    probability("deceptive levels", DECEPTIVE, 2.7, DECEPTIVE_TRUTH),
    probability("thin and curved", THIN, 3, THIN_TRUTH, "quadrature"),
    probability("linear, 30 dimensions", LINEAR, 6, tail(6)),
    probability("ten regions", WORST_OF_TEN, 4.5, TEN_TRUTH),
    probability("sum of exponentials", CLAIMS, 25, stats.gamma.sf(25, 5)),
    probability("splitting alone, thin", THIN, 3, THIN_TRUTH, "quadrature", method="splitting"),
    probability("importance alone, ten regions", WORST_OF_TEN, 4.5, TEN_TRUTH, method="importance"),
    probability("POP", SUM, 4, tail(4), method="pop"),
    probability("IPS", SUM, 4, tail(4), method="ips"),
    probability("crude", NORMAL, 2.5, tail(2.5), method="crude"),
    Case(
        "expected shortfall",
        partial(rk.expectation, SUM, score, above=5, conditional=True),
        stats.norm.pdf(5) / tail(5),
        "closed form",
    ),
    Case(
        "growing payoff",
        partial(rk.expectation, SUM, lambda x, value: np.exp(3 * value), above=4),
        np.exp(4.5) * tail(1),
        "closed form",
    ),
    Case("quantile", partial(rk.quantile, CLAIMS, 1e-7), stats.gamma.isf(1e-7, 5), "closed form"),
    Case(
        "quantile on a lattice",
        partial(rk.quantile, TIES, 3.2e-6),
        9.0,
        "closed form",
        discrete=True,
    ),
]
