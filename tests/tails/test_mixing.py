import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rarekit.tails import CustomMixing, Gamma, IntegratedCIR, LogNormalMixture
from tests.helpers import assert_agrees
from tests.tails.cases import load, mixing


def closed_form_log_mgf(law, c):
    kappa, half = law.reversion, law.horizon / 2
    gamma = cmath.sqrt(kappa**2 - 2 * law.vol**2 * c)
    d = cmath.cosh(gamma * half) + kappa / gamma * cmath.sinh(gamma * half)
    power = 2 * kappa * law.mean / law.vol**2 * (kappa * half - math.log(d.real))
    return power + (2 * law.start * c * cmath.sinh(gamma * half) / (gamma * d)).real


@load("mixtures", lambda case: case["id"].endswith("constants"))
def test_cir_tail_constants(case):
    law = mixing(case["params"]["mixing"])
    assert (law.decay, law.sqrt_growth) == pytest.approx((case["value"], case["m"]), rel=1e-9)
    t = np.array([1.0, 7.0])
    log_rho0 = law.asymptotic_logpdf(t) + law.decay * t - law.sqrt_growth * np.sqrt(t)
    assert log_rho0 == pytest.approx(case["log_c"] + case["alpha"] * np.log(t), rel=1e-8)


@load("mixtures", lambda case: "t" in case["params"])
def test_cir_tail_form(case):
    law, t = mixing(case["params"]["mixing"]), case["params"]["t"]
    assert law.asymptotic_logpdf(t) == pytest.approx(case["formula_log_value"], abs=2e-6)
    # The law's own view of its error decides whether the formulas warn.
    assert (law.tail_form_error(t) > 5) == (abs(case["formula_log_value"] - case["log_value"]) > 5)


@load("mixtures", lambda case: "c" in case["params"])
def test_cir_tilted_moments(case):
    law, tilt = mixing(case["params"]["mixing"]), case["params"]["c"]
    expected = case["log_mgf"], case["value"], case["variance"]
    assert law.cumulants(tilt) == pytest.approx(expected, rel=5e-6)
    t = law.sample(400_000, tilt=tilt, rng=1)
    for terms, truth in ((t, case["value"]), ((t - case["value"]) ** 2, case["variance"])):
        assert abs(terms.mean() - truth) < 4 * stats.sem(terms)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    start=st.sampled_from([0.0, 0.01, 0.5]),
    reversion=st.floats(0.01, 30),
    vol=st.floats(0.05, 3),
    horizon=st.floats(0.01, 5),
    share=st.floats(-2, 0.999),
)
def test_cir_series_matches_the_closed_form(start, reversion, vol, horizon, share):
    law = IntegratedCIR(start, reversion, 0.1, vol, horizon)
    tilt = share * law.decay
    assert law.cumulants(tilt)[0] == pytest.approx(closed_form_log_mgf(law, tilt), 1e-6, 1e-8)


@pytest.mark.parametrize(
    "law",
    [
        IntegratedCIR(0.2, 0.9, 1.0, 2.0, 1.0),
        IntegratedCIR(0.0, 1.0, 0.04, 1.0, 1.0),
        IntegratedCIR(0.09, 20.0, 0.04, 0.8, 10.0),
        IntegratedCIR(0.04, 2.0, 0.04, 0.3, 1 / 252),
    ],
    ids=repr,
)
def test_cir_draws_have_the_closed_form_transform(law):
    t = law.sample(200_000, rng=2)
    for c in -np.array([0.5, 1.5]) / t.std():
        terms = np.exp(c * t - closed_form_log_mgf(law, c))
        assert abs(terms.mean() - 1) < 4 * stats.sem(terms) < 0.05


def test_heston_from_zero_variance_has_a_gamma_tail():
    mix = LogNormalMixture(IntegratedCIR(0.0, 0.9, 1.0, 2.0, 1.0), 1.0)
    found = mix.cdf(log_x=-500, rng=1, rtol=0.01)
    assert mix.asymptotic_logcdf(log_x=-500) == pytest.approx(found.log_value, abs=0.04)


@pytest.mark.parametrize("shape", [0.1, 1.7, 5000.0])
def test_a_custom_gamma_is_the_gamma(shape):
    custom, gamma = CustomMixing(stats.gamma(shape, scale=0.002)), Gamma(shape, 500)
    assert custom.decay == pytest.approx(500, rel=1e-8)
    assert custom.cumulants(400) == pytest.approx(gamma.cumulants(400), rel=1e-6)
    assert custom.asymptotic_logpdf(30.0) == pytest.approx(gamma.asymptotic_logpdf(30.0))
    assert stats.kstest(custom.sample(50_000, rng=3), "gamma", (shape, 0, 0.002)).pvalue > 1e-3


@pytest.mark.parametrize("depth", [2.0, 40.0])
def test_a_law_whose_bulk_no_tilt_moves(depth):
    # Inverse Gaussian mixing gives SciPy's normal inverse Gaussian law.
    mix = LogNormalMixture(CustomMixing(stats.invgauss(1.0)), cov=1.0, drift=-0.3)
    law, y = stats.norminvgauss(math.hypot(1, 0.3), -0.3), np.linspace(-depth - 60, -depth, 60_001)
    found = mix.cdf(log_x=-depth, rng=4, rtol=0.005)
    assert_agrees(found, np.trapezoid(law.pdf(y), y), rtol=0.005)
    assert found.diagnostics["cv"] < 3


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Gamma(0, 1), ValueError, "shape"),
        (lambda: Gamma(1, "2"), TypeError, "rate"),
        (lambda: Gamma(1, 2).sample(5, tilt=2), ValueError, "tilt must be below"),
        (lambda: IntegratedCIR(-1, 1, 1, 1, 1), ValueError, "start"),
        (lambda: IntegratedCIR(1, 1e3, 1, 1, 10), ValueError, r"reversion \* horizon"),
        (lambda: CustomMixing(3), TypeError, "logpdf"),
        (lambda: CustomMixing(stats.lognorm(1)), ValueError, "another kind of tail"),
        (lambda: CustomMixing(stats.weibull_min(2)), ValueError, "another kind of tail"),
        (lambda: CustomMixing(lambda t: np.log(np.exp(-t))), ValueError, "underflows"),
        (lambda: CustomMixing(lambda t: -t - np.log(t)), ValueError, "integrable"),
        (lambda: CustomMixing(lambda t: np.log(t - 1) - t), ValueError, "nan at t"),
        (lambda: CustomMixing(lambda t: 0.0), ValueError, "one value per t"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
