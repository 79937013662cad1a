"""Samplers against their cumulants, users' own models, and bad input."""

import math

import numpy as np
import pytest
from scipy import stats

from rarekit import levy
from rarekit.core import Stream
from rarekit.levy import AsianPut, Call, Put
from tests.helpers import assert_agrees

COV = [[0.09, 0.03], [0.03, 0.02]]


@pytest.mark.parametrize(
    "model",
    [
        levy.VarianceGamma(2, [-0.2, 0.1], COV),
        levy.NormalInverseGaussian(2, [-0.2, 0.1], COV),
        levy.Merton([0.2, 0.1], 3, [-0.1, 0.05], [0.1, 0.2], 0.5, -0.4),
        levy.Merton([0.2, 0.1], 90, -0.01, 0.02),
        levy.Brownian([0.3, 0.1], 0.7),
    ],
)
@pytest.mark.parametrize("step", [0.005, 0.5])
def test_tilted_draws_have_the_law_that_the_cumulant_implies(model, step):
    tilts = np.array([[0.0, 0.0], [-1.5, 0.5]])
    draws = model.increments(tilts, step)(Stream(1), 200_000)
    np.testing.assert_allclose(model.cumulant(np.eye(2)), 0, atol=1e-15)
    for tilt, x in zip(tilts, draws):
        for probe in np.array([[1, 0], [0, 1], [0.5, -1]]):
            seen = np.exp(probe @ x)
            expected = math.exp(step * (model.cumulant(tilt + probe) - model.cumulant(tilt)))
            assert abs(seen.mean() - expected) < 4 * stats.sem(seen)


def test_nig_parameters_are_those_of_scipy():
    model = levy.NormalInverseGaussian.from_alpha_beta_delta(5, -3, 0.2)
    x = model.increments(np.zeros((1, 1)), 1.0)(Stream(1), 20_000).ravel() - model.drift
    law, edges = stats.norminvgauss(5 * 0.2, -3 * 0.2, scale=0.2), np.array([-1, -0.3, 0, 0.2])
    p = law.cdf(edges)
    assert (abs((x[:, None] < edges).mean(axis=0) - p) < 4 * np.sqrt(p * (1 - p) / x.size)).all()


def room(theta):
    return 1 + 0.2 * theta - 0.02 * theta**2


def cumulant(theta):
    return -math.log(room(theta))


def sampler(theta, time, size, rng):
    clock = rng.gamma(time, 1 / room(theta), size)
    return rng.normal((0.04 * theta - 0.2) * clock, 0.2 * np.sqrt(clock))


@pytest.mark.parametrize("option", [Put(0.5, 1), Call(3, 1), Put(1.5, 0.1), AsianPut(0.5, 1, 100)])
def test_a_users_model_matches_the_built_in_one(option):
    own, built_in = levy.Model(cumulant, sampler), levy.VarianceGamma(1, -0.2, 0.04)
    np.testing.assert_allclose(levy.tilt(own, option), levy.tilt(built_in, option), atol=1e-4)
    truth = levy.price(built_in, option, rng=1, rtol=0.005)
    assert_agrees(levy.price(own, option, rng=2), truth.value, truth.stderr)


@pytest.mark.parametrize("option", [Put(1, 1), Call(5, 1)])
def test_a_users_model_of_two_assets(option):
    cov = np.array([[0.04, 0.03], [0.03, 0.09]])
    own = levy.Model(
        lambda theta: theta @ cov @ theta / 2,
        lambda theta, t, size, rng: rng.multivariate_normal(t * cov @ theta, t * cov, size),
        assets=2,
    )
    truth = levy.price(levy.Brownian([0.2, 0.3], 0.5), option, rng=1, rtol=0.005)
    assert_agrees(levy.price(own, option, rng=2), truth.value, truth.stderr)


def test_a_model_with_no_negative_moments_falls_back_on_plain_sampling():
    # Minus a Lévy subordinator: its value at time t is -(0.1 t / Z)^2 / 2.
    def draw(theta, t, size, rng):
        if theta == 0:
            return -0.5 * (0.1 * t / rng.standard_normal(size)) ** 2
        return -rng.wald(0.05 * t / math.sqrt(theta), 0.005 * t * t, size)

    model = levy.Model(lambda theta: -0.1 * math.sqrt(theta), draw)
    truth = stats.levy(scale=0.005).expect(lambda x: 0.5 - math.exp(0.1 - x), lb=0.1 + math.log(2))
    assert_agrees(levy.price(model, Put(0.5, 1), rng=1), truth)


MODEL = levy.Brownian([0.2, 0.3])
REFUSED = [
    (lambda: levy.VarianceGamma(1, 0.9, 0.4), "martingale drift.*skew \\+ cov / 2"),
    (lambda: levy.VarianceGamma(1, [0, 1], np.eye(2)), "martingale drift.*asset 1"),
    (lambda: levy.VarianceGamma.from_sigma_nu_theta(0.2, 5, 0.3), "martingale drift.*nu"),
    (lambda: levy.NormalInverseGaussian(1, 0.5, 0.04), "martingale drift.*clock_rate / 2"),
    (lambda: levy.NormalInverseGaussian.from_alpha_beta_delta(2, 1.5, 1), "martingale drift"),
    (lambda: levy.NormalInverseGaussian.from_alpha_beta_delta(2, -3, 1), "beta"),
    (lambda: levy.VarianceGamma(0, 0, 0.04), "clock_rate"),
    (lambda: levy.VarianceGamma(1, math.nan, 0.04), "skew"),
    (lambda: levy.VarianceGamma(1, 0, -0.04), "cov must be positive"),
    (lambda: levy.VarianceGamma(1, 0, [[0.1, 0.2], [0.2, 0.1]]), "cov must be positive"),
    (lambda: levy.VarianceGamma(1, 0, [[0.1, 0.02], [0, 0.1]]), "cov must be symmetric"),
    (lambda: levy.VarianceGamma(1, [0, 0, 0], COV), "cov has 2, skew has 3"),
    (lambda: levy.VarianceGamma(1, [0, 0], [0.04, 0.09]), "cov must be a variance or a matrix"),
    (lambda: levy.VarianceGamma(1, [0, 0], 0.04), "cov has 1, skew has 2"),
    (lambda: levy.Merton([0.2, 0.2], 1, [0, 0, 0], 0.1), "vol has 2, jump_mean has 3"),
    (lambda: levy.Merton(0.2, -1, 0, 0.1), "jump_rate"),
    (lambda: levy.Brownian(-0.2), "vol"),
    (lambda: levy.Brownian([0.2] * 3, -0.9), "correlation"),
    (lambda: levy.Brownian([0.2] * 251), "number of assets"),
    (lambda: Put(-1, 1), "strike"),
    (lambda: Call(1, 0), "maturity"),
    (lambda: Put(1, 1, [1, -1]), "weights"),
    (lambda: Put(1, 1, [0, 0]), "weights"),
    (lambda: AsianPut(1, 1, 2.5), "steps"),
    (lambda: AsianPut(1, 1, 10**6), "steps"),
    (lambda: AsianPut(1, 1, 5, "middle"), "average"),
    (lambda: levy.price(MODEL, Put(1, 1, [1, 1, 1])), "weights must have one entry"),
    (lambda: levy.price(MODEL, Put(1, 1), spot=[1, 1, 1]), "spot must have one entry"),
    (lambda: levy.price(MODEL, Put(1, 1), spot=[1, 0]), "spot must be positive"),
    (lambda: levy.price(MODEL, Put(1, 1), dividend=[0.1]), "dividend"),
    (lambda: levy.price(MODEL, Put(1, 365), rate=5), "rate times maturity"),
    (lambda: levy.price(MODEL, Put(1, 1), method="fourier"), "method"),
    (lambda: levy.price(levy.Brownian([0.2] * 200), AsianPut(1, 1, 252)), "steps times"),
    (lambda: levy.price(MODEL, Call(1e-300, 1), spot=1e300), "strike must be within"),
    (lambda: MODEL.cumulant([1, 2, 3]), "theta"),
    (lambda: levy.Model(lambda theta: 1 + theta**2, sampler), "cumulant\\(0\\)"),
    (lambda: levy.Model(lambda theta: -math.log(1 - 2 * theta), sampler), "martingale drift"),
    (lambda: levy.Model(lambda theta: theta / (5 - theta), sampler), "convex"),
    (lambda: levy.Model(cumulant, lambda _, *rest: sampler(0, *rest)), "disagree"),
    (lambda: levy.Model(cumulant, lambda *_: np.zeros(3)), "sampler must return shape"),
    (lambda: levy.Model(cumulant, lambda *given: sampler(*given) * np.nan), "NaN"),
]


@pytest.mark.parametrize(("attempt", "message"), REFUSED)
def test_bad_values_are_refused_by_name(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_wrong_types_are_refused_by_name():
    with pytest.raises(TypeError, match="model"):
        levy.price(Put(1, 1), MODEL)
    with pytest.raises(TypeError, match="option"):
        levy.price(MODEL, "put")
    with pytest.raises(TypeError, match="strike"):
        Put("100", 1)
    with pytest.raises(TypeError, match="sampler"):
        levy.Model(cumulant, None)
