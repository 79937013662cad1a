"""Mixtures and copulas with answers by quadrature or in closed form."""

import math

import numpy as np
from scipy import special, stats

from rarekit import tails
from studies.case import Case

QUADRATURE = "quadrature in logarithms"

skewed = tails.LogNormalMixture(
    tails.Gamma(1.7, 2), [[1, 0.3], [0.3, 0.64]], drift=[-0.2, 0.1], shift=[0.3, -0.4]
)
reduced = tails.LogNormalMixture(skewed.mixing, [[1, 0.4], [0.4, 0.25]], skewed.drift, skewed.shift)
heston = tails.LogNormalMixture(tails.IntegratedCIR(0.2, 0.9, 1.0, 2.0, 1.0), np.eye(2))
# With an exponential variance, log X is Laplace, and P[X <= x] = x^10 / 2 below 1.
laplace = tails.LogNormalMixture(tails.Gamma(1, 1), 0.02)
ten = tails.GaussianCopula([stats.pareto(3)] * 10, 0.5)
farm = tails.GaussianCopula([stats.expon()] * 8, 0.0)
jumps = tails.GaussianCopula([stats.cauchy(scale=scale) for scale in (1, 2, 30)], 0.0)


def all_exceed(size, rho, bound):
    z = np.linspace(-10, 20, 6001)
    given = special.ndtr((math.sqrt(rho) * z - bound) / math.sqrt(1 - rho)) ** size
    return float(np.trapezoid(given * stats.norm.pdf(z), z))


CASES = [
    Case(
        "mixture cdf, one asset inactive",
        lambda **options: reduced.cdf(log_x=-10, **options),
        math.exp(-41.042040953),
        QUADRATURE,
    ),
    Case(
        "Heston mixture cdf",
        lambda **options: heston.cdf(log_x=-10, **options),
        math.exp(-29.648310162),
        QUADRATURE,
    ),
    Case(
        "mixture stress",
        lambda **options: skewed.stress(log_x=-10, **options)[0],
        math.exp(-11.50211801),
        QUADRATURE,
    ),
    Case(
        "mixture quantile at 1e-16",
        lambda **options: skewed.quantile(1e-16, **options),
        math.exp(-13.1005074),
        QUADRATURE,
    ),
    Case(
        "mixture VaR at 99.99%",
        lambda **options: skewed.risk(0.9999, initial=1, **options).var[0.9999],
        1 - math.exp(-2.91159832),
        QUADRATURE,
    ),
    Case(
        "mixture expected shortfall at 99.9999%",
        lambda **options: laplace.risk(0.999999, **options).es[0.999999],
        1 - 2e-6**0.1 * 10 / 11,
        "Laplace law",
    ),
    Case(
        "joint tail of ten Pareto risks",
        lambda **options: ten.joint_tail(30, **options),
        all_exceed(10, 0.5, stats.norm.isf(30.0**-3)),
        "one-factor quadrature",
    ),
    Case(
        "small sum of eight exponentials",
        lambda **options: farm.sum_cdf(0.1, **options),
        stats.gamma(8).cdf(0.1),
        "gamma law",
    ),
    Case(
        "sum of Cauchy risks, three regions",
        lambda **options: jumps.sum_cdf(-1e8, **options),
        stats.cauchy(scale=33).cdf(-1e8),
        "Cauchy law",
    ),
]
