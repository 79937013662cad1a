"""Nested risk: the two put examples of Fort et al. (2016) with their kinks, and awkward cases."""

import math
from functools import partial

import numpy as np
from scipy.special import ndtr

import rarekit as rk
from studies.case import Case

VOLS, CORRELATION = np.array([0.25, 0.35]), 0.5
MEAN_VOL = math.sqrt(VOLS @ VOLS + 2 * CORRELATION * VOLS.prod()) / 2


def price(x):
    return 100 * np.exp(0.3 * x[:, 0] - 0.045)


def put(x, rng):
    return np.maximum(100 - price(x) * np.exp(0.3 * rng.standard_normal(len(x)) - 0.045), 0)


def two_prices(x):
    return 100 * np.exp(VOLS * x - VOLS**2 / 2)


def geometric_put(x, rng):
    growth = MEAN_VOL * rng.standard_normal(len(x)) - VOLS @ VOLS / 4
    return np.maximum(100 - 100 * np.exp(x @ VOLS / 2 - VOLS @ VOLS / 4 + growth), 0)


def excess(limit, x, mean):
    return np.maximum(mean - limit, 0)


ONE_ASSET = rk.Problem(price, dim=1)
TWO_ASSETS = rk.Problem(lambda x: np.maximum(*two_prices(x).T), dim=2, correlation=CORRELATION)


def put_1d(limit, **options):
    return rk.nested.expectation(ONE_ASSET, put, partial(excess, limit), below=30, **options)


def put_2d(limit, **options):
    outer = partial(excess, limit)
    return rk.nested.expectation(TWO_ASSETS, geometric_put, outer, below=50, **options)


def normal_excess(limit):
    """E[(Z - limit)+]."""
    return math.exp(-(limit**2) / 2) / math.sqrt(2 * math.pi) - limit * ndtr(-limit)


def noisy(mean):
    """An inner draw with that mean and skewed noise."""
    return lambda x, rng: mean(x) + rng.standard_exponential(len(x)) - 1


def jump(**options):
    problem = rk.Problem(lambda x: x[:, 0], dim=1)
    inner = noisy(lambda x: x[:, 0])
    return rk.nested.expectation(problem, inner, lambda x, mean: mean > 4.3, above=4, **options)


def two_regions(**options):
    problem = rk.Problem(lambda x: np.maximum(x[:, 0], -x[:, 0] - 0.2), dim=1)
    inner, outer = noisy(lambda x: x[:, 0]), partial(excess, 0)
    return rk.nested.expectation(problem, inner, outer, above=4, **options)


def eight_inputs(**options):
    problem = rk.Problem(lambda x: x[:, :4].sum(axis=1) / 2, dim=8)
    inner = noisy(lambda x: np.maximum(x[:, 4:].sum(axis=1) / 2, 0))
    return rk.nested.expectation(problem, inner, partial(excess, 0.5), above=4, **options)


CASES = [
    Case("nested put", partial(put_1d, 10), 61.9587009, "quadrature"),
    Case("nested put with a kink", partial(put_1d, 72), 0.664455883, "quadrature"),
    Case(
        "nested put with a kink, NR kernel, local basis",
        partial(put_1d, 72, kernel="NR", basis="local"),
        0.664455883,
        "quadrature",
    ),
    Case(
        "nested put with a kink, crude",
        partial(put_1d, 72, method="crude"),
        0.664455883,
        "quadrature",
    ),
    Case("nested put on two assets with a kink", partial(put_2d, 59), 0.943489381, "quadrature"),
    Case("nested probability: a jump", jump, ndtr(-4.3) / ndtr(-4), "closed form"),
    Case(
        "nested, two regions",
        two_regions,
        (normal_excess(4) + 4 * ndtr(-4)) / (ndtr(-4) + ndtr(-4.2)),
        "closed form",
    ),
    Case("nested, 8 inputs, kinks inside and out", eight_inputs, normal_excess(0.5), "closed form"),
]
