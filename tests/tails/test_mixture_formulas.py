import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit import EstimateWarning
from rarekit.tails import Gamma, LogNormalMixture
from tests.tails.cases import equicorrelated, load, mixture

SKEWED = LogNormalMixture(Gamma(1.7, 2), [[1, 0.3], [0.3, 0.64]], [-0.2, 0.1], [0.3, -0.4])
REDUCED = LogNormalMixture(Gamma(1.7, 2), [[1, 0.4], [0.4, 0.25]], [-0.2, 0.1], [0.3, -0.4])


@load("mixtures", lambda case: "active_set" in case and case["params"]["log_x"] < 0)
def test_distribution_function(case):
    mix = mixture(case)
    assert list(mix.active_set) == case["active_set"]
    assert mix.exponent == pytest.approx(case["exponent"], rel=1e-8)
    assert mix.dirichlet[case["active_set"]] == pytest.approx(case["dirichlet"], rel=1e-8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = mix.asymptotic_logcdf(log_x=case["params"]["log_x"])
    assert found == pytest.approx(case["formula_log_value"], abs=1e-6)
    assert bool(caught) == (abs(found - case["log_value"]) > math.log(5))


@load("mixtures", lambda case: case["id"].startswith("density"))
def test_density(case):
    found = mixture(case).asymptotic_logpdf(log_x=case["params"]["log_x"])
    assert found == pytest.approx(case["formula_log_value"], abs=1e-6)


@load("mixtures", lambda case: "u" in case["params"])
def test_conditional_laplace_transform(case):
    relation, params = "<=" if "<=" in case["quantity"] else "=", case["params"]
    found = mixture(case).asymptotic_log_laplace(params["u"], log_x=params["log_x"], given=relation)
    assert found == pytest.approx(case["formula_log_value"], abs=1e-6)


@load("mixtures", lambda case: "level" in case["params"])
def test_quantile(case):
    found = mixture(case).asymptotic_quantile(case["params"]["level"])
    assert math.log(found) == pytest.approx(case["formula_log_value"], abs=1e-6)


@load("mixtures", lambda case: "tilt" in case)
def test_tilts(case):
    mix, log_x = mixture(case), case["params"]["log_x"]
    assert mix.tilt(log_x=log_x, method="thesis") == pytest.approx(case["tilt"], abs=2e-4)
    assert mix.tilt(log_x=log_x) == pytest.approx(case["chernoff_tilt"], abs=2e-4)


@load("mixtures", lambda case: case["id"] == "closed_form_tilt")
def test_one_asset_tilt_has_the_corrected_closed_form(case):
    fall, k = 1.5, math.sqrt(2)
    corrected = (1.5 - math.sqrt(1.5**2 + (fall * k) ** 2 + fall * k)) / fall
    assert corrected == pytest.approx(case["value"])
    assert mixture(case).tilt(log_x=-fall, method="thesis")[0] == pytest.approx(corrected)


def test_stress_given_at_most_keeps_the_factor_that_the_thesis_drops():
    x = np.exp([-10.0, -20.0])
    equal, below = SKEWED.asymptotic_stress(x, given="="), SKEWED.asymptotic_stress(x)
    assert equal.sum(axis=1) == pytest.approx(x, rel=1e-12)
    assert equal[:, 0] / x == pytest.approx(0.2233, abs=1e-4)
    assert below[:, 0] / x == pytest.approx(0.1643, abs=1e-4)
    assert REDUCED.asymptotic_stress(1e-9, given="=") / 1e-9 == pytest.approx([0, 1])


def test_formulas_keep_the_shape_of_their_argument():
    x = np.geomspace(1e-9, 1e-3, 6).reshape(2, 3)
    for formula in (SKEWED.asymptotic_logcdf, SKEWED.asymptotic_logpdf, SKEWED.asymptotic_quantile):
        assert isinstance(formula(x[1, 2]), float)
        assert formula(x)[1, 2] == pytest.approx(formula(x[1, 2]), rel=1e-12)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1, 2, 5, 30, 200]))
def test_the_active_set_meets_the_optimality_conditions(seed, size):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.5, 0.5, (size, 3))
    cov, drift = loadings @ loadings.T + np.diag(rng.uniform(0.1, 1, size)), rng.normal(0, 1, size)
    mix = LogNormalMixture(Gamma(1, 2), cov, drift)
    a, active = mix.dirichlet, list(mix.active_set)
    slopes = cov @ a - drift
    assert a[active].min() > 0
    assert a @ cov @ a / 2 - drift @ a == pytest.approx(2)
    assert slopes[active] == pytest.approx(slopes.min())


@pytest.mark.parametrize("rho", [0.5, 0.499, 0.501])
def test_the_boundary_of_a1_warns(rho):
    mix = LogNormalMixture(Gamma(1, 1), [[1, 2 * rho], [2 * rho, 4]])
    with pytest.warns(EstimateWarning, match="boundary of Assumption A1"):
        mix.asymptotic_logcdf(1e-8)


def test_daily_parameters_warn():
    mix = LogNormalMixture(Gamma(2, 2), 3e-4 * equicorrelated(20, 0.4), shift=-math.log(20))
    with pytest.warns(EstimateWarning, match="far off"):
        mix.asymptotic_quantile(0.01)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: LogNormalMixture("gamma", 1), TypeError, "mixing"),
        (lambda: LogNormalMixture(Gamma(1, 1), np.ones((2, 2))), ValueError, "positive definite"),
        (lambda: LogNormalMixture(Gamma(1, 1), np.eye(2), [1, 2, 3]), ValueError, "drift"),
        (lambda: LogNormalMixture(Gamma(1, 1), 1, shift=np.nan), ValueError, "shift"),
        (lambda: LogNormalMixture(Gamma(1, 1), np.eye(1001)), ValueError, "number of assets"),
        (lambda: SKEWED.asymptotic_logcdf([0.1, 1.0]), ValueError, "x < 1"),
        (lambda: SKEWED.asymptotic_logcdf(-1), ValueError, "positive"),
        (lambda: SKEWED.asymptotic_logcdf(0.1, log_x=-2), TypeError, "exactly one"),
        (lambda: SKEWED.asymptotic_quantile([0.1, 0]), ValueError, "between 0 and 1"),
        (lambda: SKEWED.asymptotic_stress(0.1, given="<"), ValueError, "given"),
        (lambda: SKEWED.asymptotic_log_laplace([-1, 0], 0.1), ValueError, r"u\[0\] must be above"),
        (lambda: REDUCED.asymptotic_log_laplace([1, 0], 0.1), ValueError, "not in the active set"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
