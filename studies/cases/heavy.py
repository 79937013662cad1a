"""Sums with heavy tails, many inputs, and other models that users bring."""

from functools import partial

import numpy as np
from scipy import stats

import rarekit as rk
from studies.case import Case

tail = stats.norm.sf
CONVOLVED = "convolution, and the estimator of Asmussen and Kroese (2006)"


def total(x):
    return x.sum(axis=1)


def insurer(claims):
    """Ordinary claims, and one catastrophe line that is almost always tiny."""
    return rk.Problem(total, marginals=[stats.expon()] * claims + [stats.lomax(1.5, scale=1e-3)])


def alike(law, count):
    return rk.Problem(total, marginals=[law] * count)


def ruin(x):
    return np.cumsum(x[:, :300] - 1.5 * x[:, 300:], axis=1).max(axis=1)


def probability(name, problem, above, truth, source=CONVOLVED, known_to=1e-4, **options):
    run = partial(rk.probability, problem, above=above)
    return Case(name, run, truth, source, known_to * truth, **options)


LARGEST = rk.Problem(lambda x: x.max(axis=1), 1000)
SHOCKED = rk.Problem(
    lambda x: x[:, :1000].sum(axis=1) / np.sqrt(1000) + 10 * x[:, 1000],
    marginals=[stats.norm()] * 1000 + [stats.bernoulli(1e-6)],
)
SHOCKED_TRUTH = 1e-6 * tail(-4.5) + (1 - 1e-6) * tail(5.5)

CASES = [
    probability("50 claims and a catastrophe", insurer(50), 104, 8.4026e-8),
    probability("100 claims and a catastrophe", insurer(100), 170, 5.8782e-8),
    probability("10 lognormal claims", alike(stats.lognorm(1), 10), 400, 1.3199e-8),
    probability("100 lognormal claims", alike(stats.lognorm(1), 100), 600, 6.405e-8),
    probability("10 Pareto claims", alike(stats.pareto(1.5), 10), 1e7, 3.1623e-10),
    probability(
        "10 Weibull claims", alike(stats.weibull_min(0.5), 10), 200, 1.749e-5, known_to=3e-4
    ),
    probability("largest of 1,000", LARGEST, 6, 1 - (1 - tail(6)) ** 1000, "closed form", 0),
    probability("1,000 normals and a shock", SHOCKED, 5.5, SHOCKED_TRUTH, "closed form", 0),
    probability(
        "ruin in 300 periods",
        rk.Problem(ruin, marginals=[stats.expon()] * 600),
        40,
        1.080e-6,
        "closed form",
        1e-3,
        seed_share=0.05,
    ),
]
