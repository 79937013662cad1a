"""Prices against formulas and quadrature, far out and in awkward corners."""

import json
import math
from functools import partial

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit import EstimateWarning, levy
from rarekit.black_scholes import log_price
from rarekit.levy import AsianPut, Call, Put
from rarekit.levy.contracts import claim_of
from rarekit.levy.sampler import PathSampler
from tests.helpers import assert_agrees, assert_log_agrees
from tests.levy import exact

price = partial(levy.price, rng=1, workers=1)
THESIS, EQUITY, JUMPS, DAY = (1, -0.2, 0.04), (5, -0.14, 0.0144), (0.2, 0.5, -0.1, 0.15), 1 / 365
FAMILIES = {
    "variance gamma": (levy.VarianceGamma, exact.variance_gamma, EQUITY),
    "heavy variance gamma": (levy.VarianceGamma, exact.variance_gamma, (1, 0.4, 0.36)),
    "nig": (levy.NormalInverseGaussian, exact.normal_inverse_gaussian, (2, -0.15, 0.05)),
    "merton": (levy.Merton, exact.merton, JUMPS),
    "busy merton": (levy.Merton, exact.merton, (0.05, 60, -0.01, 0.02)),
}


def european(strike, maturity, call):
    return (Call if call else Put)(strike, maturity)


def assert_same(first, second):
    assert_agrees(first, second.value, second.stderr)
    assert second.rel_error < 0.03


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("maturity", [DAY, 1, 10])
@pytest.mark.parametrize("call", [False, True])
def test_european_options_match_quadrature(family, maturity, call):
    build, truth, arguments = FAMILIES[family]
    for strike in (0.6, 1, 1.3):
        result = price(build(*arguments), european(strike, maturity, call), rtol=0.03)
        assert_log_agrees(result, truth(*arguments, strike, maturity, call))


@pytest.mark.parametrize(("strike", "vol"), [(10, 0.2), (1000, 0.2), (1000, 0.02), (1e-3, 0.05)])
def test_black_scholes_far_out_even_past_underflow(strike, vol):
    option = european(strike, 1, strike > 100)
    result = price(levy.Brownian(vol), option, spot=100, rate=0.05, dividend=0.02, rtol=0.01)
    truth = log_price(100 * math.exp(0.03), strike, 1, vol, call=strike > 100) - 0.05
    assert truth < math.log(1e-27)
    assert_log_agrees(result, truth)


@pytest.mark.parametrize("strike", [2e-4, 200])
def test_mertons_series_far_out(strike):
    truth = exact.merton(*JUMPS, strike, 1, strike > 1)
    assert truth < math.log(1e-25)
    assert_log_agrees(price(levy.Merton(*JUMPS), european(strike, 1, strike > 1)), truth)


def test_the_call_struck_at_three_times_the_spot():
    model = levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)
    assert_agrees(price(model, Call(300, 1), spot=100, rtol=0.003), 5.17e-13, 5e-16, rtol=0.003)


@pytest.mark.parametrize("assets", [1, 3])
def test_put_call_parity_between_separately_tilted_options(assets):
    model = levy.VarianceGamma(2, -0.2, 0.02 + 0.02 * np.eye(assets))
    yields, spots = np.linspace(0.01, 0.05, assets), np.linspace(50, 90, assets)
    market = {"spot": spots, "rate": 0.04, "dividend": yields, "method": "esscher", "rtol": 0.003}
    strike = 1.1 * spots.sum()
    call = price(model, Call(strike, 2), **market)
    put = price(model, Put(strike, 2), **market, rng=2)
    assert not call.diagnostics["parity"] and not put.diagnostics["parity"]
    gap = spots @ np.exp(-2 * yields) - strike * math.exp(-0.08)
    assert_agrees(call, put.value + gap, put.stderr, rtol=0.003)


@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.8])
@pytest.mark.parametrize(("strike", "call"), [(0.6, False), (2, True), (5, True), (12, True)])
def test_a_basket_of_two_including_calls_that_pay_through_either_asset(correlation, strike, call):
    vols = np.array([0.3, 0.31])
    cov = np.array([[1, correlation], [correlation, 1]]) * np.outer(vols, vols)
    result = price(levy.Brownian(vols, correlation), european(strike, 1, call), rtol=0.01)
    assert_log_agrees(result, exact.two_lognormals(-(vols**2) / 2, cov, strike, call))


@pytest.mark.parametrize(("strike", "call"), [(0.4, False), (3, True), (20, True)])
def test_an_uneven_variance_gamma_basket(strike, call):
    arguments = (2, [-0.2, 0.05], [[0.09, 0.01], [0.01, 0.02]])
    result = price(levy.VarianceGamma(*arguments), european(strike, 1, call), rtol=0.01)
    assert_log_agrees(result, exact.variance_gamma_pair(*arguments, strike, 1, call))


@pytest.mark.parametrize("correlation", [0.0, 0.4])
@pytest.mark.parametrize("option", [Put(38, 1), Call(65, 1)])
def test_fifty_assets_agree_with_plain_sampling(correlation, option):
    vols = np.linspace(0.2, 0.8, 50)
    model = levy.VarianceGamma.from_sigma_nu_theta(vols, 0.3, -0.15, correlation)
    result = price(model, option)
    plain = price(model, option, method="crude", rtol=0.04)
    assert_agrees(result, plain.value, plain.stderr)
    assert result.diagnostics["variance_ratio"] > 5


@pytest.mark.parametrize("option", [Put, Call, partial(AsianPut, steps=4)])
def test_weights_and_perfect_correlation_reduce_to_one_asset(option):
    strike = 400 if option is Call else 100
    alone = price(levy.Brownian(0.2), option(strike, 1), spot=200, rng=2)
    picked = option(strike, 1, weights=[0, 2])
    assert_same(price(levy.Brownian([0.5, 0.2], 0.3), picked, spot=[7, 100]), alone)
    assert_same(price(levy.Brownian([0.2, 0.2], 1), option(strike, 1), spot=[50, 150]), alone)


@pytest.mark.parametrize("average", ["right", "left", "trapezoid"])
def test_asian_on_two_dates_with_rates_matches_quadrature(average):
    steps = 3 if average == "left" else 2
    today, shares = {
        "right": (0, [1 / 2, 1 / 2]),
        "left": (1 / 3, [1 / 3, 1 / 3]),
        "trapezoid": (1 / 4, [1 / 2, 1 / 4]),
    }[average]
    dates = np.array([1, 2]) / steps
    means, cov = (
        np.log(shares) + (0.06 - 0.01 - 0.02) * dates,
        0.04 * np.minimum.outer(dates, dates),
    )
    option = AsianPut(0.55, 1, steps, average)
    result = price(levy.Brownian(0.2), option, rate=0.06, dividend=0.01, rtol=0.005)
    assert_log_agrees(result, exact.two_lognormals(means, cov, 0.55 - today, False) - 0.06)


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (levy.VarianceGamma(*THESIS), AsianPut(0.98, DAY, 24)),
        (levy.NormalInverseGaussian(2, -0.15, 0.05), AsianPut(0.85, 1, 50)),
        (levy.Merton(*JUMPS), AsianPut(0.85, 1, 50, "trapezoid")),
        (levy.Merton([0.2, 0.3], 1, [-0.1, 0], 0.15, 0.5, -0.3), AsianPut(1.7, 1, 12)),
    ],
)
def test_asians_agree_with_plain_sampling(model, option):
    assert_same(price(model, option, rtol=0.025), price(model, option, method="crude", rtol=0.025))


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (levy.Merton(0.05, 0.2, -8, 0.1), Put(1.3, 1)),
        (levy.Merton(0.05, 0.2, -8, 0.1), AsianPut(30, 1, 12)),
        (levy.VarianceGamma(0.3, -1, 0.04), AsianPut(10, 0.1, 12)),
        (levy.Merton(0.001, 0.05, 0.5, 0.01), Put(1.001, 0.25)),
        (levy.Brownian(4), Put(1, 1)),
        (levy.Brownian(0.2), Put(2, 1)),
        (levy.Brownian(0.2), Call(0.5, 1)),
        (levy.Brownian([0.8] * 30), Call(30, 1)),
        (levy.VarianceGamma(*THESIS), AsianPut(5, 1, 12)),
    ],
)
def test_the_default_is_no_worse_than_plain_sampling(model, option):
    ours, plain = price(model, option, rtol=0.004), price(model, option, method="crude", rtol=0.002)
    assert_same(ours, plain)
    spreads = [result.diagnostics["samples"] * result.stderr**2 for result in (ours, plain)]
    assert spreads[0] < 1.15 * spreads[1]
    if not ours.diagnostics["parity"]:  # The ratio leaves out the error bar's floor of one miss.
        spreads[0] = (ours.diagnostics["cv"] * ours.value) ** 2
    assert ours.diagnostics["variance_ratio"] == pytest.approx(spreads[1] / spreads[0], rel=0.3)


def test_the_dual_tilt_alone_can_be_worse_than_none():
    result = price(levy.VarianceGamma(0.3, -1, 0.04), AsianPut(10, 0.1, 12), method="esscher")
    assert result.diagnostics["variance_ratio"] < 0.5


def test_rare_jumps_are_not_missed_in_the_money():
    arguments = (0.01, 0.1, -0.3, 0.1)
    for seed in range(10):
        result = price(levy.Merton(*arguments), Put(1.2, DAY), method="esscher", rng=seed)
        assert_log_agrees(result, exact.merton(*arguments, 1.2, DAY, False), rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "esscher", "crude"])
@pytest.mark.parametrize(
    ("model", "option"),
    [
        (levy.VarianceGamma(*THESIS), Put(0, 1)),
        (levy.VarianceGamma(*THESIS), AsianPut(0.1, 1, 10, "left")),
        (levy.VarianceGamma(*THESIS), AsianPut(0.04, 1, 10, "trapezoid")),
        (levy.VarianceGamma(1, 0.2, 0), Put(0.79, 1)),
        (levy.VarianceGamma(1, 0.2, 0), AsianPut(0.85, 1, 12)),
        (levy.VarianceGamma(1, -0.2, 0), Call(1.21, 1)),
        (levy.Brownian(0), Put(1, 1)),
        (levy.Brownian([0, 0]), Call(2.1, 1)),
        (levy.Brownian([0.2, 0]), Put(0.9, 1)),
        (levy.Brownian([0.2, 0.4], -1), Put(1.7, 1)),
    ],
)
def test_an_option_that_cannot_pay_is_exactly_zero(model, option, method):
    result = price(model, option, method=method, max_evaluations=1e5)
    assert (result.value, result.stderr, result.evaluations, result.ci()) == (0, 0, 0, (0, 0))


def test_prices_with_nothing_random_are_exact():
    model = levy.Brownian(0.2)
    assert price(model, Call(0, 2), dividend=0.1).value == pytest.approx(math.exp(-0.2))
    assert price(model, AsianPut(1.5, 1, 1, "left")).value == 0.5
    assert price(levy.Brownian(0), Put(2, 1), rate=0.1).value == pytest.approx(2 / math.e**0.1 - 1)
    assert price(model, Put(100, 1)).value == pytest.approx(99, rel=1e-14)
    assert price(levy.Brownian(0), AsianPut(2, 1, 5)).value == pytest.approx(1)


def test_plain_sampling_owns_up_to_infinite_variance_and_to_no_hits():
    heavy = levy.VarianceGamma(1, 0.4, 0.36)
    assert price(heavy, Call(2, 1)).diagnostics["variance_ratio"] == math.inf
    with pytest.warns(EstimateWarning) as caught:
        price(heavy, Call(2, 1), method="crude", max_evaluations=1e4)
        unseen = price(levy.Brownian(0.2), Put(0.1, 1), method="crude", max_evaluations=1e4)
    assert "infinite variance" in str(caught[0].message)
    assert unseen.stderr == math.inf and not unseen.converged


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
@pytest.mark.parametrize("budget", [1, 2, 700, 40_000])
@pytest.mark.parametrize("option", [Put(2.2, 1), Call(3, 1), AsianPut(2, 1, 5)])
def test_budgets_are_kept(budget, option):
    result = price(levy.Brownian([0.2, 0.9]), option, max_evaluations=budget, rtol=1e-4)
    assert result.evaluations <= budget and not result.converged
    assert not math.isnan(result.value)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("option", [Call(4, 1), AsianPut(1.5, 1, 12)])
def test_workers_do_not_change_the_bits(option):
    model = levy.VarianceGamma(2, [-0.2, 0.05], [[0.09, 0.01], [0.01, 0.02]])
    one, three = (price(model, option, workers=count, rtol=0.005) for count in (1, 3))
    assert (one.value, one.stderr) == (three.value, three.stderr)
    sampler = PathSampler.plain(claim_of(model, option, 1, 0, 0))
    assert cloudpickle.loads(cloudpickle.dumps(sampler.draw)).__self__.block == sampler.block


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.floats(0.5, 20), st.floats(-0.4, 0.2), st.floats(0.05, 0.6), st.floats(-2, 2), st.booleans()
)
def test_any_variance_gamma_matches_quadrature(rate, skew, sigma, log_strike, call):
    arguments, strike = (rate, skew, sigma**2), math.exp(log_strike)
    result = price(levy.VarianceGamma(*arguments), european(strike, 0.5, call))
    assert_log_agrees(result, exact.variance_gamma(*arguments, strike, 0.5, call))


def test_an_error_bar_is_never_smaller_than_the_rounding_of_the_price():
    result = price(levy.Brownian(0.2), Put(470, 1), spot=100)
    truth = 370 + math.exp(log_price(100, 470, 1, 0.2, call=True))
    assert result.diagnostics["parity"]
    assert abs(result.value - truth) < 4 * result.stderr < 1e-10
    assert result.stderr > math.ulp(370)


def test_a_sample_in_which_every_path_pays_the_same_keeps_an_error_bar():
    # The call pays only if there is no jump, and its tilt makes jumps too rare to be drawn.
    result = price(levy.Merton(0, 1, -0.1, 0), Call(1.09, 1))
    assert_agrees(result, (math.exp(-math.expm1(-0.1)) - 1.09) / math.e, rtol=1e-3)
