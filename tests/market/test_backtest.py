from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarekit as rk
from rarekit.market import backtest, forecast
from rarekit.market.replay import MODELS
from rarekit.market.scores import christoffersen, shortfall_test, summarise
from tests.market.histories import as_prices, clustered

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")
QUIET = {"rng": 1, "workers": 1}
RETURNS = clustered(1600, seed=3)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("model", MODELS)
def test_no_forecast_sees_its_own_day(model, horizon):
    """From a day of a refit, and from one between refits, the future is replaced by a crisis."""

    def replay(returns):
        return backtest(as_prices(returns), None, horizon, model=model, refit_every=300, **QUIET)

    before = replay(RETURNS)
    for day in 1300, 1425:
        after = replay(np.r_[RETURNS[:day], -0.2, 3 * RETURNS[day + 1 :]])
        period = (day - 1000) // horizon
        assert after.losses.iloc[period] > 0.1 > before.losses.iloc[period]
        for old, new in (before.var, after.var), (before.es, after.es):
            pd.testing.assert_frame_equal(old[: period + 1], new[: period + 1], rtol=1e-6)
        if model != "variance_gamma":  # which learns only at its next fit
            assert (after.es.iloc[period + 1] > 1.1 * before.es.iloc[period + 1]).all()


@pytest.mark.parametrize(("horizon", "tolerance"), [(1, 1e-12), (5, 0.07)])
def test_the_backtest_replays_what_forecast_would_have_said(horizon, tolerance):
    prices, weights = as_prices(RETURNS), {"A0": -1.5}
    test = backtest(prices, weights, horizon, model="filtered", levels=[0.99], **QUIET)
    then = forecast(prices[:1251], weights, horizon, [0.99], **QUIET)
    day = prices.index[1250 + horizon]
    assert test.var[0.99][day] == pytest.approx(then.var[0.99].value, rel=tolerance)
    assert test.es[0.99][day] == pytest.approx(then.es[0.99].value, rel=tolerance)
    assert test.losses[day] == pytest.approx(1 - np.prod(1 - 1.5 * RETURNS[1250:][:horizon]))


def test_the_simple_models_follow_their_definitions_on_the_same_days():
    tests = {name: backtest(as_prices(RETURNS), {"A0": -1}, model=name, **QUIET) for name in MODELS}
    for test in tests.values():
        np.testing.assert_allclose(test.losses, RETURNS[1000:], atol=1e-12)
    past, historical, normal = np.sort(RETURNS[-501:-1]), tests["historical"], tests["normal"]
    assert historical.var[0.99].iloc[-1] == pytest.approx(past[-5])
    assert historical.es[0.99].iloc[-1] == pytest.approx(past[-5:].mean())
    assert normal.var[0.99].iloc[-1] == pytest.approx(2.32635 * np.mean(past**2) ** 0.5, rel=1e-5)
    assert normal.es[0.99].iloc[-1] == pytest.approx(2.66521 * np.mean(past**2) ** 0.5, rel=1e-5)


def test_the_twenty_stocks_pass_with_the_filter_and_fail_without():
    pytest.importorskip("skfolio")
    prices, levels = rk.market.sample_prices(), (0.975, 0.99, 0.999)
    for sign, breaches in (1, [191, 77, 8]), (-1, [173, 61, 3]):
        test = backtest(prices, [sign / 20] * 20, model="filtered", levels=levels)
        assert len(test.losses) == 7312 and test.passed
        assert (abs(test.summary["breaches"] - breaches) <= [6, 6, 2]).all()
    assert not any(backtest(prices, model=name).passed for name in ("historical", "normal"))


def test_christoffersen_is_the_likelihood_ratio_of_a_markov_chain():
    breached = np.zeros(500, bool)
    breached[[10, 11, 12, 200, 201, 300, 450]] = True
    # Of 492 quiet days with a successor, 4 lead to a breach; of 7 breaches, 3 do.
    log_likelihood = lambda hits, n, p: hits * np.log(p) + (n - hits) * np.log(1 - p)  # noqa: E731
    chain = log_likelihood(4, 492, 4 / 492) + log_likelihood(3, 7, 3 / 7)
    ratio = 2 * (chain - log_likelihood(7, 499, 7 / 499)) + rk.market.kupiec(7, 500, 0.99).statistic
    assert christoffersen(breached, 0.99) == pytest.approx(stats.chi2.sf(ratio, 2))
    assert christoffersen(np.zeros(100, bool), 0.999) > 0.9


def test_the_shortfall_test_has_its_size_and_some_power():
    ratios = (3 + np.random.default_rng(1).exponential(size=(400, 40))) / 4
    false_alarms = np.mean([shortfall_test(row) < 0.05 for row in ratios])
    assert abs(false_alarms - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 400)
    assert np.mean([shortfall_test(1.15 * row) < 0.05 for row in ratios[:50]]) > 0.9
    assert shortfall_test(0.8 * ratios[0]) > 0.9 and np.isnan(shortfall_test(ratios[0, :4]))


def judged(losses, levels=(0.99, 0.999)):
    """The backtest of a standard normal forecast."""
    var = pd.DataFrame({q: stats.norm.ppf(q) for q in levels}, range(len(losses)))
    es = stats.norm.pdf(var.iloc[0]) / (1 - np.array(levels))
    rows = [
        summarise(losses, var[q].to_numpy(), np.full(len(losses), x), q) for q, x in zip(levels, es)
    ]
    return rk.market.Backtest(pd.DataFrame(rows), pd.Series(losses), var, 1, model="normal")


def test_a_correct_model_seldom_fails_though_single_tests_often_do():
    tests = [judged(row) for row in np.random.default_rng(1).standard_normal((200, 3000))]
    single = np.mean([test.summary.filter(like="_p_value").min(axis=None) < 0.05 for test in tests])
    assert np.mean([not test.passed for test in tests]) < 0.07 < 0.1 < single
    assert not judged(1.15 * tests[0].losses.to_numpy()).passed


def test_pinball_loss():
    row = summarise(np.array([3.0, 0.0]), np.ones(2), np.full(2, 2.0), 0.9)
    assert row["pinball"] == pytest.approx((0.9 * 2 + 0.1 * 1) / 2) and row["es_ratio"] == 1.5


@pytest.mark.parametrize(
    ("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_counts_the_last_250_days(count, zone):
    test = judged(np.r_[np.full(50, 3.0), np.zeros(250 - count), np.full(count, 3.0)])
    assert test.traffic_light == (zone, count) and zone in repr(test)
    assert replace(test, horizon=10).traffic_light is None


def test_a_short_history_is_tested_on_its_last_year():
    assert len(backtest(as_prices(RETURNS[:600]), model="filtered").losses) == 250


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "filterd"}, "model.*filtered"),
        ({"model": "filtered", "horizon": 30}, "too short for a backtest"),
        ({"model": "filtered", "horizon": 5, "levels": [0.9999]}, "highest level is 0.999"),
        ({"model": "normal", "rtol": 2}, "rtol"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        backtest(as_prices(RETURNS), **arguments)
