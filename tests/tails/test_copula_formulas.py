import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import rarekit as rk
from rarekit.tails import CallValue, GaussianCopula
from tests.tails.cases import copula, load, marginal

FORMS = {"corollary_55": "corollary", "proposition": "proposition", "mills": "mills"}
PARETO = GaussianCopula([stats.pareto(2), stats.pareto(3)], 0.5)
FARM = GaussianCopula([stats.weibull_min(2, scale=1.5), stats.weibull_min(1.5, scale=2)], 0.5)
NORMAL = GaussianCopula([stats.norm(), stats.norm()], 0.5)


@load("copulas", lambda case: "x" in case["params"])
def test_joint_tail(case):
    joint, expected = copula(case), case["formula_log_values"]
    level = math.exp(case["params"]["log_u"])
    thresholds = level * np.array(case["params"]["x"])
    assert list(joint.active_set()) == case["active_set"]
    theorem = joint.asymptotic_log_joint_tail(thresholds, form="theorem", level=level)
    assert theorem == pytest.approx(expected["theorem_52"], abs=1e-7)
    assert joint.asymptotic_log_joint_tail(thresholds) == pytest.approx(expected["mills"], abs=1e-7)


@load("copulas", lambda case: case["quantity"] == "P[sum X_i < z]")
def test_small_sum(case):
    joint, log_z = copula(case), case["params"]["log_z"]
    assert list(joint.sum_active_set()) == case["active_set"]
    for name, expected in case["formula_log_values"].items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = joint.asymptotic_log_sum_cdf(log_z=log_z, form=FORMS.get(name, name))
        assert found == pytest.approx(expected, abs=1e-4 if name == "local" else 1e-6)
        assert bool(caught) == (abs(found - case["log_value"]) > math.log(5))
    best = case["formula_log_values"].get("local", case["formula_log_values"]["mills"])
    assert joint.asymptotic_log_sum_cdf(log_z=log_z) == pytest.approx(best, abs=1e-4)


@load("copulas", lambda case: case["id"].startswith("margin"))
def test_one_call(case):
    call, x = marginal(case["params"]), math.exp(case["params"]["log_z"])
    assert call.logcdf(x) == pytest.approx(case["log_value"], abs=1e-7)
    assert call.asymptotic_logcdf(x) == pytest.approx(case["formula_log_values"]["lemma_56"])


def test_call_value_is_a_law_in_currency():
    call = CallValue(
        strike=110, maturity=1, vol=0.3, horizon=0.25, drift=0.04, spot=100, quantity=7
    )
    stock, s = 100 * math.exp(0.01 + 0.15 * stats.norm.ppf(0.2)), 0.3 * math.sqrt(0.75)
    d = math.log(stock / 110) / s + s / 2
    value = 7 * (stock * stats.norm.cdf(d) - 110 * stats.norm.cdf(d - s))
    assert (call.ppf(0.2), call.isf(0.8)) == pytest.approx((value, value))
    assert call.cdf([-1, 0, value, np.inf]) == pytest.approx([0, 0, 0.2, 1])
    assert call.sf(value) == pytest.approx(0.8)
    assert integrate.quad(call.pdf, 0, value)[0] == pytest.approx(0.2)
    assert call.ppf([0, 1]).tolist() == [0, np.inf]
    exact = call.normal_score(np.array(-1e5))[0]
    assert call.asymptotic_logcdf(log_x=-1e5) == pytest.approx(stats.norm.logcdf(exact), abs=0.1)
    assert rk.Problem(lambda x: x.sum(axis=1), marginals=[call, call]).dim == 2


def test_many_points_with_different_active_sets_match_single_ones():
    joint = GaussianCopula([stats.norm()] * 3, 0.6)
    points = np.random.default_rng(0).uniform(2, 7, (4, 10, 3))
    assert len({joint.active_set(point) for point in points.reshape(-1, 3)}) > 3
    together = joint.asymptotic_log_joint_tail(points)
    for place in np.ndindex(4, 10):
        alone = GaussianCopula(joint.marginals, 0.6).asymptotic_log_joint_tail(points[place])
        assert isinstance(alone, float) and alone == pytest.approx(together[place])
    z = np.geomspace(1e-9, 0.05, 7)
    single = [FARM.asymptotic_log_sum_cdf(one) for one in z]
    assert FARM.asymptotic_log_sum_cdf(z) == pytest.approx(single, abs=1e-3)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(scores=st.lists(st.floats(-3, 30), min_size=1, max_size=5))
def test_the_mills_form_is_exact_under_independence(scores):
    scores = [3.0, *scores]
    found = GaussianCopula([stats.norm()] * len(scores), 0).asymptotic_log_joint_tail(scores)
    assert found == pytest.approx(stats.norm.logsf(scores).sum())


def test_indices_are_read_from_any_power_law():
    laws = [stats.gamma(2.5, loc=1), stats.beta(0.5, 3), stats.uniform(-3, 2), stats.rayleigh()]
    joint = GaussianCopula(laws, 0)
    assert [one.lower_index for one in joint._margins] == pytest.approx([2.5, 0.5, 1, 2], rel=1e-4)
    heavy = GaussianCopula([stats.t(4), stats.lomax(9), stats.cauchy(5), stats.lognorm(2)], 0)
    *powers, lognormal = (one.upper_index for one in heavy._margins)
    assert powers == pytest.approx([4, 9, 1], rel=1e-4) and lognormal is None
    gammas = GaussianCopula([stats.gamma(2.5, loc=1), stats.gamma(0.7, loc=-3)], 0)
    for form in ("auto", "mills", "corollary"):
        found = gammas.asymptotic_log_sum_cdf(-2 + 1e-4, form=form)
        assert found == pytest.approx(stats.gamma(3.2).logcdf(1e-4), abs=1e-3)


def test_the_active_set_of_200_risks_is_optimal():
    rng = np.random.default_rng(1)
    correlation = np.corrcoef(rng.normal(size=(200, 400)) + rng.normal(size=400))
    f = rng.uniform(3, 5, 200)
    active = list(GaussianCopula([stats.norm()] * 200, correlation).active_set(f))
    h = np.linalg.solve(correlation[np.ix_(active, active)], f[active])
    assert 1 < len(active) < 200 and h.min() > 0
    assert (correlation[:, active] @ h - f).min() > -1e-9


@pytest.mark.parametrize(
    ("laws", "call", "words"),
    [
        ([stats.pareto(1), stats.pareto(4)], ("joint_tail", 1e9, "theorem"), "edge of the active"),
        ([stats.norm()] * 50, ("joint_tail", 3.0, "mills"), "so many correlated risks"),
        ([stats.norm()] * 2, ("joint_tail", -1.0, "mills"), "not in the tail"),
        ([stats.lognorm(0.02)] * 5, ("sum_cdf", 4.6, "auto"), "far from power laws"),
        ([stats.gamma(20, scale=0.05)] * 2, ("sum_cdf", 0.5, "mills"), "factor of 5"),
    ],
)
def test_poor_formulas_warn(laws, call, words):
    name, level, form = call
    formula = getattr(GaussianCopula(laws, 0.5), f"asymptotic_log_{name}")
    with pytest.warns(rk.EstimateWarning, match=words):
        formula(level, form=form)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: GaussianCopula(stats.norm(), 0), TypeError, "list"),
        (lambda: GaussianCopula([], 0), ValueError, "number of marginals"),
        (lambda: GaussianCopula([stats.norm(), stats.gamma], 0), TypeError, r"marginals\[1\]"),
        (lambda: GaussianCopula([stats.norm()] * 3, -0.6), ValueError, "positive definite"),
        (lambda: GaussianCopula([stats.norm()] * 3, np.eye(2)), ValueError, "3 x 3"),
        (lambda: CallValue(strike=1, maturity=1, vol=0.2, horizon=1), ValueError, "before"),
        (lambda: PARETO.asymptotic_log_joint_tail([1, 2, 3]), ValueError, "shape"),
        (lambda: PARETO.asymptotic_log_joint_tail(9, level=9), TypeError, "level"),
        (lambda: PARETO.asymptotic_log_joint_tail(1e300), ValueError, "underflows"),
        (lambda: PARETO.asymptotic_log_sum_cdf(1.5), ValueError, "above the least sum 2"),
        (lambda: PARETO.asymptotic_log_sum_cdf(2.01, form="proposition"), ValueError, "Weibull"),
        (lambda: FARM.asymptotic_log_sum_cdf(1.5, form="corollary"), ValueError, "z < 1"),
        (lambda: NORMAL.asymptotic_log_sum_cdf(-9), ValueError, "bounded below"),
        (lambda: NORMAL.asymptotic_log_joint_tail(9, form="theorem"), ValueError, "power tails"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
