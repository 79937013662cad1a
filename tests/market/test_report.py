import numpy as np
import pandas as pd
import pytest

import rarekit as rk
from rarekit.market.samples import simulated_prices

NAMES = ["<b>A&B</b>", "$x^$", "=SUM(1)"]


def run(folder, prices, **parameters):
    prices.to_csv(folder / "prices.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    parameters = {"prices": str(folder / "prices.csv"), "rtol": 0.005, **parameters}
    out = rk.reports.run("market", parameters, out=folder / "out", workers=1)
    return rk.reports.load(out), (out / "report.html").read_text(encoding="utf-8"), out


@pytest.fixture(scope="module")
def crisis(tmp_path_factory):
    """Calm years, then one with three times the volatility; the third asset lists late."""
    steps = np.log(simulated_prices(rng=1).iloc[:1100, :3]).diff().fillna(0)
    steps[850:] *= 3
    prices = (100 * np.exp(steps.cumsum())).set_axis(NAMES, axis=1)
    prices.iloc[:50, 2] = np.nan
    weights = dict(zip(NAMES, [2, 1, 1]))
    folder = tmp_path_factory.mktemp("market")
    return prices[50:], *run(folder, prices[::-1], weights=weights, horizon=2, value=1e6)


def test_the_headline_agrees_with_plain_simulation_of_the_fit(crisis):
    prices, results, _, _ = crisis
    values = np.exp(rk.market.fit(prices).mixture([2, 1, 1], 2).sample(400_000, rng=2)).sum(axis=1)
    var = results["estimates"]["var"]["value"]
    assert np.sum(1 - values > var) == pytest.approx(400, abs=4 * 25)


def test_the_assets_losses_add_up_to_the_shortfall(crisis):
    _, results, _, out = crisis
    crash = pd.read_excel(out / "market.xlsx", "Crash")
    assert sorted(crash["Asset"]) == sorted(NAMES)
    total = crash["Weight"] @ crash["Expected fall"]
    assert total == pytest.approx(results["estimates"]["es"]["value"], rel=0.02)


def test_the_page_says_what_is_wrong_and_keeps_names_as_text(crisis):
    _, results, html, _ = crisis
    warnings = " ".join(results["warnings"])
    assert "fails its backtest at 99%" in warnings and "too low" in warnings
    assert "leaves out 50 of 1,100 days" in warnings
    assert "cover simulation error only" in html
    assert NAMES[0] not in html and "&lt;b&gt;A&amp;B&lt;/b&gt;" in html


def test_one_asset_with_too_little_history_to_test(tmp_path):
    results, _, _ = run(tmp_path, simulated_prices(rng=1).iloc[:240, :1], horizon=10)
    assert results["estimates"]["backtest"]["value"] == "Not run"
    assert "too short for a backtest" in " ".join(results["warnings"])
