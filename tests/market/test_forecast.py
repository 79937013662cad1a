import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import rarekit as rk
from rarekit.core import Stream
from rarekit.market import band, forecast
from rarekit.market.filtering import compounded_loss, fit_filter, fit_tail
from rarekit.market.history import load_portfolio
from studies.market_band import MARKETS, trial
from tests.market.histories import as_prices, clustered, step

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")
QUIET = {"rng": 1, "workers": 1}
FAR = 1 - 1e-6
COMMON = clustered(1500, seed=1)
OWN = 0.004 * np.random.default_rng(2).standard_normal((1500, 3))
PRICES = as_prices(COMMON[:, None] * [0.5, 1.0, 1.5] + OWN)


def simulated_error(estimate):
    return estimate.diagnostics["simulation_stderr"]


def test_the_filter_maximises_an_independently_computed_likelihood():
    returns, long_run = COMMON[:500], np.mean(COMMON[:500] ** 2)

    def variances(parameters):
        v = [long_run]
        for r in returns:
            v.append(step(v[-1], r, *parameters, long_run))
        return np.array(v)

    def deviance(parameters):
        v = variances(parameters)[:-1]
        return np.sum(np.log(v) + returns**2 / v)

    best = optimize.minimize(deviance, [0.1, 0.6], method="Nelder-Mead", bounds=[(0, 1)] * 2).x
    model = fit_filter(returns)
    assert [model.reaction, model.downside] == pytest.approx(best, rel=0.01)
    assert model.variance == pytest.approx(variances(best)[-1], rel=0.002)


@pytest.mark.parametrize("shape", [-0.3, 0.1, 0.4, 1.5])
def test_the_tail_is_scipys_fit_with_the_shape_kept_in_bounds(shape):
    values = np.sort(stats.genpareto.rvs(shape, size=20_000, random_state=1))
    tail, excesses = fit_tail(values), values[-1000:] - values[-1001]
    kept = np.clip(stats.genpareto.fit(excesses, floc=0)[0], 0, 0.9)
    assert (tail.share, tail.threshold) == (0.05, values[-1001])
    assert tail.shape == pytest.approx(kept, abs=0.002)
    assert tail.scale == pytest.approx(stats.genpareto.fit(excesses, f0=kept, floc=0)[2], rel=0.003)


def test_the_twenty_stocks_have_their_independently_computed_figures():
    pytest.importorskip("skfolio")
    prices, levels = rk.market.sample_prices(), (0.99, 0.999, FAR)
    for horizon, expected, tolerance in (
        (1, [3.33, 5.32, 11.4, 4.19, 6.19, 12.3], 0.02),
        (10, [9.85, 17.3, 52.4, 13.1, 21.5, 58.9], 0.03),
    ):
        today = forecast(prices, None, horizon, levels, **QUIET)
        found = [100 * x.value for x in (*today.var.values(), *today.es.values())]
        assert found == pytest.approx(expected, rel=tolerance)
    model, tail = today.model, today.model.losses
    fitted = [model.reaction, model.downside, today.volatility, tail.threshold, tail.scale]
    assert fitted == pytest.approx([0.0916, 0.883, 0.01155, 1.681, 0.744], rel=0.01)
    assert tail.shape == pytest.approx(0.003, abs=0.01)
    assert today.extrapolated == (FAR,) and "beyond the data: 99.9999%" in repr(today)
    assert [x.diagnostics["extrapolated"] for x in today.es.values()] == [False, False, True]


@pytest.mark.parametrize("volatility", [None, 0.12])
def test_one_day_formulas_agree_with_quadrature_of_the_problem(volatility):
    """At the high volatility, the far tail runs into the loss of everything."""
    today = forecast(PRICES, levels=(0.9, 0.95, 0.99, FAR), volatility=volatility, **QUIET)
    for level in today.levels:
        x = special.ndtri(1 - level) - np.linspace(0, 7, 20_001)
        losses = today.problem.score(x[:, None])
        es = -integrate.simpson(losses * stats.norm.pdf(x), x=x) / (1 - level)
        assert [today.var[level].value, today.es[level].value] == pytest.approx(
            [losses[0], es], rel=1e-4
        )
    assert (today.es[FAR].value > 0.9999) == bool(volatility)
    assert today.es[FAR].ci()[1] <= 1 + 1e-12 and today.scenario[FAR]["mean"].min() >= -1


@pytest.mark.parametrize("weights", [None, {"A2": -2}])
def test_five_days_agree_with_plain_simulation(weights):
    today, rng = forecast(PRICES, weights, 5, [0.99], **QUIET), np.random.default_rng(1)
    model, size = today.model, 400_000
    v, value = model.variance, 1.0
    for _ in range(5):
        z, side = rng.choice(model.residuals[75:-75], size), rng.random(size)
        for tail, sign, far in (model.losses, -1, side < 0.05), (model.gains, 1, side > 0.95):
            law = stats.genpareto(tail.shape, tail.threshold, tail.scale)
            z[far] = sign * law.rvs(far.sum(), random_state=rng)
        r = np.sqrt(v) * z
        v = step(v, r, model.reaction, model.downside, model.long_run)
        value *= np.maximum(1 + r, 0)
    batches = np.sort(1 - value.reshape(20, -1))[:, -200:]
    for found, plain in (today.var[0.99], batches[:, 0]), (today.es[0.99], batches.mean(axis=1)):
        error = np.hypot(simulated_error(found), stats.sem(plain))
        assert abs(found.value - plain.mean()) < 4 * error < 0.06 * found.value
        assert found.converged and found.stderr > 5 * simulated_error(found) > 0


def test_the_band_over_days_is_close_to_that_from_simulating_each_refit(monkeypatch):
    model = fit_filter(returns := load_portfolio(PRICES, None).returns.to_numpy())
    refits = band.refit(model, returns, Stream(1))[:25]
    monkeypatch.setattr("rarekit.market.forecasting.refit", lambda *_: refits)
    found = forecast(PRICES, None, 5, [0.999], **QUIET).var[0.999]
    normals = np.random.default_rng(1).standard_normal((100_000, 5))
    first, *draws = (
        np.quantile(compounded_loss(m.returns(m.shocks(normals), m.variance), 1), 0.999)
        for m in (model, *refits)
    )
    slow = band.band(found.value, 0, found.value / first * np.array(draws), 0.001, 1)
    assert found.stderr == pytest.approx(slow.stderr, rel=0.15)


def test_the_problem_pickles_and_workers_change_no_bit():
    one, two = (forecast(PRICES, None, 2, [0.999], rng=1, rtol=0.1, workers=n) for n in (1, 2))
    assert one.es[0.999].ci() == two.es[0.999].ci()
    problem = pickle.loads(pickle.dumps(one.problem))
    chance = rk.probability(problem, above=one.var[0.999].value, **QUIET)
    assert chance.value == pytest.approx(0.001, rel=0.4)


def test_a_spent_budget_is_reported():
    with pytest.warns(rk.EstimateWarning):
        today = forecast(PRICES, None, 5, [0.99, FAR], max_evaluations=6000, **QUIET)
    assert not today.var[FAR].converged and today.warnings and today.es[FAR].evaluations <= 6000


def test_a_book_that_can_lose_everything_says_so():
    with pytest.warns(rk.EstimateWarning, match="loses all the capital"):
        today = forecast(PRICES, {"A2": 30, "Cash": -29}, 3, [0.9, 0.999, FAR], rtol=0.1, **QUIET)
    for measure in today.var, today.es:
        common, *ruin = measure.values()
        assert {x.value for x in ruin} == {1} and common.value < 1
        assert {x.ci() for x in ruin} == {(common.ci()[0], 1)}  # ruin is as uncertain as the fit
    assert today.var[FAR].evaluations == today.var[0.999].evaluations


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(-50, 50), min_size=1, max_size=40))
def test_no_path_has_an_undefined_loss(normals):
    model = fit_filter(COMMON)
    returns = model.returns(model.shocks(np.array([normals * 3])), model.variance)
    assert -np.inf < compounded_loss(returns, np.inf)[0] <= 1


def test_risk_is_proportional_to_leverage_and_a_copy_is_the_same_asset():
    whole = forecast(PRICES, {"A0": 1}, **QUIET).var[0.99].value
    copied = PRICES.assign(Copy=3 * PRICES["A0"])
    for weights, factor in (
        ({"A0": 1, "Cash": 3}, 0.25),
        ({"A0": 2, "Cash": -1}, 2),
        ({"A0": 1, "Copy": 1}, 1),
        ({"A0": 1.5, "Copy": -1}, 0.5),
    ):
        assert forecast(copied, weights, **QUIET).var[0.99].value == pytest.approx(factor * whole)
    with pytest.raises(ValueError, match=r"lost on only 0 of .* holdings cancel"):
        forecast(copied, {"A0": 1, "Copy": -1})


def test_shares_and_money_give_the_same_forecast():
    shares = pd.Series({"A0": 900, "A2": -100})
    counted = forecast(PRICES, shares, units="shares", capital=1e5, **QUIET)
    valued = forecast(
        PRICES, shares * PRICES.iloc[-1][shares.index], units="money", capital=1e5, **QUIET
    )
    again = forecast(PRICES, counted.weights, **QUIET)
    for other in valued, again:
        assert (
            other.es[0.99].value == pytest.approx(counted.es[0.99].value) and other.capital == 1e5
        )


def test_contributions_add_up_and_find_the_true_betas():
    weights, loadings = np.array([-0.5, 0.6, 0.9]), np.array([0.5, 1.0, 1.5])
    today = forecast(PRICES, weights, **QUIET)
    parts, crash, es = today.contributions[0.99], today.scenario[0.99], today.es[0.99].value
    assert parts.index.name == "asset" and parts["es"].sum() == pytest.approx(es)
    assert parts["es"]["A0"] < 0  # the short is a hedge
    cov = np.mean(COMMON[-60:] ** 2) * np.outer(loadings, loadings) + 0.004**2 * np.eye(3)
    true = -es * cov @ weights / (weights @ cov @ weights)
    assert (abs(crash["mean"] - true) < 4 * crash["stderr"]).all()
    assert (crash["stderr"] < 0.15 * es).all()


def test_a_storm_raises_the_forecast_and_a_stress_scales_it():
    storm = as_prices(np.r_[COMMON, [-0.05, 0.04, -0.06]])
    calm, after = (forecast(prices, **QUIET) for prices in (storm[:-3], storm))
    assert after.var[0.99].value > 2 * calm.var[0.99].value
    stressed = forecast(storm[:-3], volatility=3 * calm.volatility, **QUIET)
    assert stressed.var[0.99].value == pytest.approx(3 * calm.var[0.99].value)


def test_a_seven_day_market_has_the_same_day_and_a_longer_year():
    always = PRICES.set_axis(pd.date_range("2015-01-01", periods=len(PRICES)))
    assert forecast(always, **QUIET).var[0.99].value == forecast(PRICES, **QUIET).var[0.99].value
    assert [len(load_portfolio(p, None).worst_year()) for p in (always, PRICES)] == [365, 252]


def test_weekends_that_were_filled_in_after_reading_are_left_out():
    with pytest.warns(rk.tables.TableWarning, match="600 days .* no price moved"):
        filled = forecast(PRICES.asfreq("D").ffill(), **QUIET)
    assert filled.var[0.99].value == pytest.approx(forecast(PRICES, **QUIET).var[0.99].value)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (PRICES[:301], "The history is short: 300 daily returns"),
        (PRICES.assign(A1=PRICES["A1"].iloc[:-8]).ffill(), "'A1' looks stale"),
        (PRICES.assign(A1=PRICES["A1"].iloc[::5]).ffill(), "'A1' looks stale"),
        (PRICES.assign(A1=PRICES["A1"].iloc[400:]).bfill(), "'A1' looks stale"),
        (PRICES.set_axis(pd.date_range("2000", periods=1501, freq="2D")), "2 days apart"),
        (PRICES.ewm(alpha=0.4).mean(), "stale, smoothed .* understates"),
    ],
)
def test_doubtful_histories_are_warned_of(prices, message):
    with pytest.warns(rk.EstimateWarning, match=message):
        assert forecast(prices, **QUIET).warnings


@pytest.mark.parametrize(
    ("prices", "arguments", "message"),
    [
        (PRICES[:150], {}, "too short. It has 149 daily returns, and a forecast needs 200"),
        (PRICES[::5], {}, "7 days apart, but daily prices are needed"),
        (PRICES[::5].reindex(PRICES.index).ffill(), {}, "prices are stale"),
        (PRICES, {"levels": [0.01]}, "at least 0.9"),
        (PRICES, {"levels": [99]}, "levels"),
        (PRICES, {"volatility": 0}, "volatility"),
        (PRICES, {"weights": [1, 1, 1], "units": "share"}, "units.*shares"),
    ],
)
def test_what_cannot_be_forecast_names_the_cause(prices, arguments, message):
    with pytest.raises(ValueError, match=message):
        forecast(prices, **arguments)


@pytest.mark.slow
def test_the_band_holds_the_truth_about_as_often_as_it_claims():
    held = np.array([trial(market, seed) for market in MARKETS[:8] for seed in range(500, 520)])
    assert np.abs(held[:, 0].mean(axis=0) - 0.9).max() < 4 * np.sqrt(0.09 / len(held))
