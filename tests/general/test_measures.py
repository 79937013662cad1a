import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import rarekit as rk
from studies.cases.general import DECEPTIVE, HEDGING, NORMAL, SUM, TIES, TWO_SIDED, score, tail
from tests.helpers import assert_agrees

SHIFTED = rk.Problem(lambda x: x[:, 0], marginals=[stats.norm(50, 8)])


@pytest.mark.parametrize("method", ["auto", "splitting", "pop", "ips", "crude"])
def test_joint_and_conditional_expectations_by_every_method(method):
    def run(**more):
        return rk.expectation(SUM, lambda x, s: x[:, 0], below=-3, method=method, rng=0, **more)

    assert_agrees(run(), -stats.norm.pdf(3) / 2)
    conditional = run(conditional=True)
    assert_agrees(conditional, -stats.norm.pdf(3) / 2 / tail(3))
    assert_agrees(conditional.diagnostics["probability"], tail(3), rtol=0.05)


def test_the_hedgers_expected_shortfall():
    estimate = rk.expectation(HEDGING, score, below=-2.4, conditional=True, rng=0)
    assert_agrees(estimate, -2.56425, 2.4e-4, rtol=0.005)


def test_a_conditional_mean_survives_underflow():
    estimate = rk.expectation(NORMAL, score, above=45, conditional=True, rng=0)
    assert_agrees(estimate, np.exp(stats.norm.logpdf(45) - special.log_ndtr(-45)), rtol=1e-4)


def test_an_infinite_mean_is_doubted():
    cauchy = rk.Problem(lambda x: x[:, 0], marginals=[stats.cauchy()])
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.expectation(cauchy, score, above=1e4, conditional=True, rng=0, rtol=0.1)
    assert any("error bar" in text for text in estimate.warnings)


def test_a_faulty_payoff_is_named():
    with pytest.raises(ValueError, match="payoff returned NaN for the input"):
        rk.expectation(NORMAL, lambda x, s: s * np.nan, above=3, rng=0)


def test_a_payoff_that_never_pays_says_so():
    with pytest.warns(rk.EstimateWarning, match="payoff was zero"):
        assert rk.expectation(NORMAL, lambda x, s: s > 30, above=3, rng=0).value == 0


@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize("chance", [1e-100, 1e-9, 1e-3, 0.3, 0.9999])
def test_quantiles_of_a_normal(chance, upper):
    estimate = rk.quantile(SHIFTED, chance, upper=upper, rng=0)
    assert_agrees(estimate, 50 + (8 if upper else -8) * stats.norm.isf(chance), rtol=0.02)
    assert estimate.stderr < 0.03 * 8
    assert estimate.ci()[0] < estimate.value < estimate.ci()[1]


def test_a_quantile_fed_back_returns_its_level():
    level = rk.quantile(HEDGING, 1e-5, upper=False, rng=0).value
    assert_agrees(rk.probability(HEDGING, below=level, rng=1), 1e-5, truth_stderr=0.02e-5)


@pytest.mark.parametrize(
    ("problem", "chance", "truth"),
    [
        (TIES, 1e-6, 9),
        (TIES, 2e-7, 10),
        (rk.Problem(lambda x: np.maximum(x[:, 0] - 3, 0), 1), 0.01, 0),
        (rk.Problem(lambda x: np.minimum(x[:, 0], 3), 1), 1e-9, 3),
    ],
)
def test_a_quantile_on_an_atom_is_that_atom(problem, chance, truth):
    estimate = rk.quantile(problem, chance, rng=0)
    assert estimate.ci() == pytest.approx((truth, truth))


def test_a_quantile_behind_deceptive_levels():
    assert_agrees(rk.quantile(DECEPTIVE, tail(4.3) + tail(7), rng=0), 3.0, rtol=0.01)


@pytest.mark.parametrize("chance", [0, 1, 99.9, "1e-6"])
def test_a_quantile_needs_a_probability(chance):
    with pytest.raises((TypeError, ValueError), match="probability"):
        rk.quantile(NORMAL, chance)


def test_scenarios_are_in_the_users_units_and_follow_the_conditional_law():
    x = rk.scenarios(SHIFTED, above=90, size=2000, rng=0)
    assert x.shape == (2000, 1)
    assert x.min() >= 90
    assert abs(x.mean() - 91.49) < 4 * x.std() / np.sqrt(2000) + 0.005
    assert stats.kstest(x[:, 0], stats.truncnorm(5, np.inf, 50, 8).cdf).pvalue > 1e-4
    assert len(np.unique(x)) > 1990


def test_scenarios_share_no_ancestry_in_the_inputs_that_do_not_matter():
    x = rk.scenarios(rk.Problem(lambda x: np.abs(x[:, 0]), 101), above=5, size=1000, rng=0)
    # Independent rows put this near 1; copies of k ancestors would put it near 1000 / k.
    assert 1000 * np.mean(x[:, 1:].mean(axis=0) ** 2) < 1.6
    assert abs(np.mean(x[:, 0] > 0) - 0.5) < 0.08


def test_no_scenarios_come_from_an_event_not_reached():
    with pytest.raises(RuntimeError, match="not reached"):
        rk.scenarios(rk.Problem(lambda x: np.sin(x[:, 0]), 1), above=2, rng=0)


def test_a_users_own_sensitivity_weights():
    def weights(x):
        z = (x[:, 0] - 50) / 8
        return {"mean": z / 8, "deviation": (z * z - 1) / 8, "idle": x[:, 1]}

    laws = [stats.norm(50, 8), stats.norm()]
    problem = rk.Problem(lambda x: x[:, 0], marginals=laws, sensitivity_weights=weights)
    found = rk.sensitivities(problem, above=90, rng=0)
    hazard = stats.norm.pdf(5) / tail(5)
    assert_agrees(found["mean"], hazard / 8)
    assert_agrees(found["deviation"], 5 * hazard / 8)
    assert_agrees(found["mean"].diagnostics["value"], tail(5))
    assert abs(found["idle"].value) < 4 * found["idle"].stderr < 0.02


def test_sensitivities_need_weights():
    with pytest.raises(ValueError, match="sensitivity_weights"):
        rk.sensitivities(NORMAL, above=3)


@pytest.mark.parametrize("budget", [1, 30, 250, 999, 5000, 20_000, 70_000])
def test_no_measure_exceeds_its_budget(budget):
    calls = []
    problem = rk.Problem(
        lambda x: calls.append(len(x)) or x[:, 0], 2, sensitivity_weights=lambda x: {"m": x[:, 0]}
    )
    for measure in (
        lambda **o: rk.expectation(problem, score, above=4, conditional=True, **o),
        lambda **o: rk.sensitivities(problem, above=4, **o)["m"],
        lambda **o: rk.quantile(problem, 1e-5, **o),
    ):
        calls.clear()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rk.EstimateWarning)
            estimate = measure(max_evaluations=budget, rng=0)
        assert sum(calls) == estimate.evaluations <= budget
        assert estimate.stderr > 0
        assert estimate.converged or estimate.warnings


@pytest.mark.parametrize("above", [5, 45])
def test_the_plots_draw_what_the_estimate_holds(above):
    estimate = rk.probability(TWO_SIDED, above=above, rng=0)
    figure, (left, right) = plt.subplots(1, 2)
    assert rk.plot.tail_curve(estimate, ax=left).lines[0].get_xdata()[-1] == above
    drawn = rk.plot.levels(estimate, ax=right).lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, estimate.diagnostics["acceptance"])
    assert np.isfinite(left.lines[0].get_ydata()).all()
    plt.close(figure)
