import math
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import rarekit as rk
from rarekit.tails import GaussianCopula
from rarekit.tails.orthant import upper_quantile
from tests.helpers import assert_agrees, assert_log_agrees
from tests.tails.cases import copula, load

FARM = GaussianCopula([stats.weibull_min(2), stats.gamma(1.5), stats.uniform()], 0.5)


@load("copulas", lambda case: "x" in case["params"])
def test_joint_tail(case):
    thresholds = math.exp(case["params"]["log_u"]) * np.array(case["params"]["x"])
    assert_log_agrees(copula(case).joint_tail(thresholds, rng=1), case["log_value"], rtol=0.001)


@load("copulas", lambda case: case["quantity"] == "P[sum X_i < z]")
def test_small_sum(case):
    found = copula(case).sum_cdf(log_z=case["params"]["log_z"], rng=2, rtol=0.007)
    assert_log_agrees(found, case["log_value"], rtol=0.007)
    assert found.diagnostics["cv"] < 3


def test_the_normal_quantile_over_its_whole_range():
    x = np.concatenate([np.linspace(-5, 8, 500), np.geomspace(8, 3000, 200)])
    found = [upper_quantile(log_tail) for log_tail in special.log_ndtr(-x)]
    assert found == pytest.approx(x, abs=1e-10, rel=1e-13)


@pytest.mark.parametrize(
    ("size", "rho", "bound"),
    [(10, 0.5, 4), (200, 0.5, 3), (200, 0.05, 0), (50, 0.99, 5), (3, 0.5, -3), (30, 0.9, -2)],
)
def test_joint_tail_against_one_factor_quadrature(size, rho, bound):
    z = np.linspace(-10, 20, 6001)
    given = special.ndtr((math.sqrt(rho) * z - bound) / math.sqrt(1 - rho)) ** size
    found = GaussianCopula([stats.norm()] * size, rho).joint_tail(bound, rng=3)
    assert_agrees(found, np.trapezoid(given * stats.norm.pdf(z), z))


@pytest.mark.parametrize(
    ("laws", "z", "truth"),
    [
        ([stats.expon()] * 20, 0.1, stats.gamma(20).cdf(0.1)),
        ([stats.expon()] * 200, 130, stats.gamma(200).cdf(130)),
        ([stats.expon()] * 3, 4, stats.gamma(3).cdf(4)),
        ([stats.gamma(0.3, loc=-1)] * 4, -3.99, stats.gamma(1.2).cdf(0.01)),
        ([stats.uniform()] * 10, 0.9, 0.9**10 / math.factorial(10)),
        ([stats.norm(1, 2)] * 50, -30, stats.norm(50, 200**0.5).cdf(-30)),
        ([stats.laplace()] * 2, -30, 8 * math.exp(-30)),
        ([stats.cauchy()] * 5, -1e12, stats.cauchy(0, 5).cdf(-1e12)),
        ([stats.cauchy()] * 5, 0, 0.5),
        ([stats.poisson(10)] * 3, 8, stats.poisson(30).cdf(8)),
        ([stats.poisson(10)] * 2, 0, math.exp(-20)),
        ([stats.bernoulli(1 - 1e-6)] * 5, 4, stats.binom(5, 1e-6).sf(0)),
        ([stats.lognorm(1)], 1e-9, stats.lognorm(1).cdf(1e-9)),
    ],
    ids=lambda value: f"{len(value)} {value[0].dist.name}" if isinstance(value, list) else "",
)
def test_independent_sums_with_known_laws(laws, z, truth):
    assert_agrees(GaussianCopula(laws, 0).sum_cdf(z, rng=4, max_evaluations=1e6), truth)


@pytest.mark.parametrize("rho", [-0.45, 0.3, 0.999])
def test_correlated_normal_sums(rho):
    spread = math.sqrt(30 + 34 * rho)
    joint = GaussianCopula([stats.norm(1, scale) for scale in (1, 2, 5)], rho)
    assert_agrees(joint.sum_cdf(3 - 7 * spread, rng=5), stats.norm.cdf(-7))


@pytest.mark.parametrize("rho", [-0.7, 0.6])
def test_a_heavy_and_a_positive_risk_against_quadrature(rho):
    heavy, positive, z = stats.t(3), stats.lognorm(1), np.linspace(-12, 12, 4001)
    needed = stats.norm.ppf(heavy.cdf(-200 - np.exp(z)))
    given = stats.norm.cdf((needed - rho * z) / math.sqrt(1 - rho**2))
    found = GaussianCopula([heavy, positive], rho).sum_cdf(-200, rng=6)
    assert_agrees(found, np.trapezoid(given * stats.norm.pdf(z), z))


def test_impossible_and_sure_events_are_exact():
    box = GaussianCopula([stats.uniform(1, 1)] * 2, 0.3)
    found = box.sum_cdf(2), box.joint_tail([1.5, 2]), box.sum_cdf(4), box.joint_tail(0)
    assert [(one.value, one.stderr) for one in found] == [(0, 0), (0, 0), (1, 0), (1, 0)]
    assert box.joint_tail([0, 1.75]).value == pytest.approx(0.25)


def test_a_discrete_threshold_is_strict():
    found = GaussianCopula([stats.poisson(2)] * 2, 0).joint_tail([9, 12], rng=7)
    assert found.value == pytest.approx(stats.poisson(2).sf([9, 12]).prod(), rel=1e-9)


def test_a_bound_that_is_rarely_missed_stays_inside_the_error_bar():
    # The second bound fails in about one draw of 30,000, so most runs never see it matter.
    joint = GaussianCopula([stats.norm()] * 2, -0.9999)
    truth = stats.norm.sf(0) - stats.norm.sf(4.15)
    for seed in range(20):
        assert_agrees(joint.joint_tail([0, -4.15], rng=seed), truth, rtol=0.001)


def test_workers_do_not_change_the_bits():
    for call in (partial(FARM.sum_cdf, 0.01, rtol=0.005), partial(FARM.joint_tail, 0.9, rtol=5e-4)):
        one, three = (call(rng=8, workers=workers) for workers in (1, 3))
        assert (one.value, one.stderr) == (three.value, three.stderr)


@pytest.mark.parametrize("budget", [1, 100])
def test_budgets_are_kept_and_reported(budget):
    for call in (partial(FARM.sum_cdf, 0.01), partial(FARM.joint_tail, 0.9)):
        with pytest.warns(rk.EstimateWarning):
            found = call(rng=9, rtol=1e-3, max_evaluations=budget)
        assert found.evaluations == budget and not found.converged


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: FARM.sum_cdf(math.nan), ValueError, "z must be a finite"),
        (lambda: FARM.sum_cdf([1, 2]), TypeError, "z must be a number"),
        (lambda: FARM.sum_cdf(1, log_z=0), TypeError, "exactly one"),
        (lambda: FARM.sum_cdf(log_z=-5000), ValueError, "further into the tail"),
        (lambda: FARM.joint_tail([1, 2]), ValueError, "thresholds"),
        (lambda: FARM.joint_tail([1, 1e5, 0.5]), ValueError, r"marginals\[1\].*underflows"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
