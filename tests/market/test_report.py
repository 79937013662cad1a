import numpy as np
import pandas as pd
import pytest

import rarekit as rk
from rarekit.market.history import load_portfolio
from rarekit.market.samples import simulated_prices
from rarekit.reports.subjects import market
from tests.market.histories import as_prices, clustered
from tests.market.test_backtest import judged
from tests.reports.checks import assert_plain_and_legible, assert_released_fields

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")
NAMES = ["<b>A&B</b>", "$x^$", "=SUM(1)"]
QUIET = {"rng": 1, "workers": 1}
OWN = 0.004 * np.random.default_rng(2).standard_normal((1500, 3))
RETURNS = clustered(1500, seed=1)[:, None] * [0.5, 1.0, 1.5] + OWN
PRICES = as_prices(RETURNS)


def run(folder, prices, **parameters):
    prices.to_csv(folder / "prices.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    parameters = {"prices": str(folder / "prices.csv"), "rtol": 0.005, **parameters}
    out = rk.reports.run("market", parameters, out=folder / "out", workers=1)
    return rk.reports.load(out), (out / "report.html").read_text(encoding="utf-8"), out


def study(prices, weights=None, model="filtered", horizon=1, level=0.999, **holdings):
    book = load_portfolio(prices, weights, **holdings)
    return market.MarketStudy(book, model, horizon, level, [level], "EUR", 0.01, QUIET)


@pytest.fixture(scope="module")
def crisis(tmp_path_factory):
    """Calm years, then one with three times the volatility; the third asset lists late."""
    steps = np.log(simulated_prices(rng=1).iloc[:1100, :3]).diff().fillna(0)
    steps[850:] *= 3
    prices = (100 * np.exp(steps.cumsum())).set_axis(NAMES, axis=1)
    prices.iloc[:50, 2] = np.nan
    settings = {"weights": dict(zip(NAMES, [2, 1, 1])), "horizon": 2, "value": 1e6}
    folder = tmp_path_factory.mktemp("market")
    return prices[50:], *run(folder, prices[::-1], model="variance_gamma", **settings)


@pytest.fixture(scope="module")
def hedged(tmp_path_factory):
    """A short and cash, from a table of returns in percent that has an asset too many."""
    returns = pd.DataFrame(100 * RETURNS, PRICES.index[1:], PRICES.columns).rename_axis("When")
    settings = {"returns": "percent", "assets": ["A0", "A2"], "columns": {"date": "When"}}
    settings |= {"weights": {"A0": -1e6, "A2": 1.5e6}, "units": "money", "value": 2e6}
    return run(tmp_path_factory.mktemp("market"), returns, currency="EUR", **settings)


def test_the_headline_is_the_forecast_and_names_its_capital(hedged):
    results, html, _ = hedged
    today = rk.market.forecast(PRICES, {"A0": -0.5, "A2": 0.75}, **QUIET)
    var, values = results["estimates"]["var"], results["values"]
    assert var["value"] == pytest.approx(today.var[0.999].value, rel=0.002)
    assert var["ci"] == pytest.approx(today.var[0.999].ci(), rel=0.05)
    assert values["headline_model"] == "filtered" and "the fit's uncertainty" in var["note"]
    assert "a capital of 2 million EUR, with 75.0% long and 50.0% short" in html
    assert [row["Extrapolated"] for row in values["var_by_level"]] == [False] * 2 + [True] * 3
    assert values["backtests"][0]["Result"] == results["estimates"]["backtest"]["value"] == "Passed"
    assert len(values["backtests"]) == 4 and values["crash"][-1]["Share of the loss"] < 0


def test_the_page_is_plain_and_legible_under_either_model(hedged, crisis):
    for folder in hedged[-1], crisis[-1]:
        assert_plain_and_legible(folder)


def test_the_stress_is_the_worst_years_volatility(hedged):
    estimates, volatility = hedged[0]["estimates"], hedged[0]["values"]["volatility"]
    worst = (pd.Series(RETURNS @ [-0.5, 0, 0.75]) ** 2).rolling(252).mean().max() ** 0.5
    assert volatility["stressed"] == pytest.approx(worst)
    ratio = estimates["stressed_var"]["value"] / estimates["var"]["value"]
    assert ratio == pytest.approx(worst / volatility["today"]) and ratio > 1


def test_results_keep_their_fields_under_either_model(hedged, crisis):
    for results, html, folder in hedged, crisis[1:]:
        assert_released_fields(folder)
        assert {"var", "es", "worst", "backtest"} <= set(results["headline"])
        assert "tilt" in results["estimates"]["long_run_var"]["diagnostics"]
        assert ">Formula<" not in html


def test_variance_gamma_agrees_with_plain_simulation_of_its_fit(crisis):
    prices, results, _, _ = crisis
    values = np.exp(rk.market.fit(prices).mixture([2, 1, 1], 2).sample(400_000, rng=2)).sum(axis=1)
    var = results["estimates"]["var"]["value"]
    assert np.sum(1 - values > var) == pytest.approx(400, abs=4 * 25)
    assert results["values"]["headline_model"] == "variance_gamma"


def test_the_assets_losses_add_up_to_the_shortfall(crisis, hedged):
    for results, _, out in hedged, crisis[1:]:
        crash = pd.read_excel(out / "market.xlsx", "Crash")
        total = crash["Weight"] @ crash["Expected fall"]
        assert total == pytest.approx(results["estimates"]["es"]["value"], rel=0.02)
    assert sorted(crash["Asset"]) == sorted(NAMES)


def test_the_page_says_what_is_wrong_and_keeps_names_as_text(crisis):
    _, results, html, _ = crisis
    warnings = " ".join(results["warnings"])
    assert "fails its backtest at 99" in warnings and "too low" in warnings
    assert "fails its backtest" in results["estimates"]["var"]["note"]
    assert "Do not rely on this figure" in html and "cover simulation error only" in html
    assert "leaves out 50 of 1,100 days" in warnings
    assert NAMES[0] not in html and "&lt;b&gt;A&amp;B&lt;/b&gt;" in html


@pytest.mark.filterwarnings("ignore:The history is short")
def test_one_asset_with_too_little_history_to_test():
    short = study(PRICES.iloc[:240, :1])
    assert short.cards()[-1].value == "Not run" and short.refits is None
    assert "too short for a backtest" in short.gaps["filtered"]
    assert "could not be backtested" in short.summary()[-1]


@pytest.mark.filterwarnings("ignore:The history is short")
def test_a_pass_on_few_days_is_not_taken_for_evidence():
    assert "but 250 days are too few" in study(PRICES.iloc[:600, :1]).summary()[-1]


def test_the_default_is_variance_gamma_only_where_the_filter_does_not_apply():
    book = load_portfolio(PRICES, None)
    assert [market.default_model(book, days) for days in (63, 64)] == ["filtered", "variance_gamma"]
    fund = load_portfolio(as_prices(0.0002 + 0.01 * RETURNS[:, 0]), None)  # mostly interest
    assert market.default_model(fund, 1) == "variance_gamma"


def test_a_headline_that_was_not_reached_is_an_error():
    book, hurried = load_portfolio(PRICES, None), {**QUIET, "max_evaluations": 10}
    with pytest.warns(rk.EstimateWarning), pytest.raises(ValueError, match="Raise max_seconds"):
        market.MarketStudy(book, "filtered", 5, 0.9999, [0.9999], "", 0.01, hurried).cards()


def test_a_stress_is_never_milder_than_today():
    storm = study(as_prices(np.r_[RETURNS[:, 0], [-0.1, 0.1, -0.1]]))
    assert storm.stress[0] is storm.risk and "today" in storm.stress[1]


def test_variance_gamma_takes_shorts_and_copies_as_one_asset():
    copied = PRICES.assign(Copy=2 * PRICES["A0"])
    for weights in {"A2": 1, "A0": -1}, {"A0": 1, "Copy": 1}:
        found = study(copied, weights, "variance_gamma")
        total = found.crash["Weight"] @ found.crash["Expected fall"]
        assert found.long_run.fit.assets == ("Portfolio",) and len(found.crash) == 2
        assert total == pytest.approx(found.risk.es[0.999].value)


def test_the_filter_stands_alone_where_variance_gamma_cannot_be_fitted():
    geared = study(PRICES, {"A2": 25, "Cash": -24})
    assert len(geared.backtests) == 3 and geared.by_level("var")[0]["Model"].value > 0.5
    assert geared.long_run is None and "lose all the capital" in geared.gaps["variance_gamma"]


def test_each_kind_of_failure_has_its_own_words():
    calm = np.random.default_rng(1).standard_normal(5000)
    bunched = np.r_[calm[calm < 2.33], calm[calm >= 2.33]]
    for losses, words in (
        (1.3 * calm, "too low"),
        (0.7 * calm, "too high"),
        (bunched, "in bunches"),
        (np.where(calm > 2.33, calm + 1, calm), "more than its shortfall"),
    ):
        test = judged(losses, [0.99])
        assert not test.passed and words in market.fault(test)
