"""Grids of prices and implied volatilities, and their figures."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rarekit as rk
from rarekit.black_scholes import implied_vol, log_price
from rarekit.plot.levy import period
from tests.helpers import assert_log_agrees
from tests.levy import exact


@pytest.mark.parametrize("kind", ["out_of_the_money", "put", "call"])
def test_black_scholes_has_a_flat_smile_even_where_prices_underflow(kind):
    market = {"spot": 100, "rate": 0.05, "dividend": 0.01}
    table = rk.levy.surface(
        rk.levy.Brownian(0.2), [1, 103, 500], [0.01, 2], kind=kind, rng=1, **market
    )
    assert len(table) == 6
    for row in table.itertuples():
        forward, call = 100 * math.exp(0.04 * row.maturity), row.kind == "call"
        assert call == (kind == "call" or (kind != "put" and row.strike > forward))
        truth = log_price(forward, row.strike, row.maturity, 0.2, call=call) - 0.05 * row.maturity
        assert_log_agrees(row.price, truth)
        assert row.vol_low < row.implied_vol < row.vol_high
        assert abs(row.implied_vol - 0.2) < row.vol_high - row.vol_low < 0.01


def test_the_smile_matches_quadrature_repeats_and_plots():
    arguments, strikes = (5, -0.14, 0.0144), [0.5, 0.9, 3]
    model = rk.levy.VarianceGamma(*arguments)
    table, again = (rk.levy.surface(model, strikes, 1, rng=1, workers=n) for n in (1, 2))
    assert table.implied_vol.tolist() == again.implied_vol.tolist()
    logs = [exact.variance_gamma(*arguments, strike, 1, strike > 1) for strike in strikes]
    truth = implied_vol(logs, 1, strikes, 1, call=np.greater(strikes, 1))
    assert (abs(table.implied_vol - truth) < table.vol_high - table.vol_low).all()

    smile, prices = rk.plot.smile(table), rk.plot.option_prices(table)
    np.testing.assert_array_equal(smile.lines[0].get_ydata(), table.implied_vol)
    np.testing.assert_allclose(prices.lines[0].get_ydata(), np.array(logs) / np.log(10), atol=0.04)
    path = rk.plot.tilt_path(model, rk.levy.AsianPut(80, 1, 12), spot=100).lines[0].get_ydata()
    assert (np.diff(path[:-1]) > 0).all() and path.max() < 0
    plt.close("all")


def test_an_option_that_cannot_pay_has_no_volatility():
    table = rk.levy.surface(rk.levy.VarianceGamma(1, 0.2, 0), [0.5], [1])
    assert (table.price[0].value, table.implied_vol[0]) == (0, 0)


@pytest.mark.parametrize(
    ("strikes", "maturities", "message"),
    [([0, 1], 1, "strikes"), (1, [], "maturities"), (np.arange(1, 2002), 1, "at most 2,000")],
)
def test_bad_grids_are_refused(strikes, maturities, message):
    with pytest.raises(ValueError, match=message):
        rk.levy.surface(rk.levy.Brownian(0.2), strikes, maturities)


def test_maturities_are_named_as_people_say_them():
    years = [1 / 365, 3 / 365, 1 / 52, 0.0833, 0.5, 1, 1.5, 0.7]
    names = ["1 day", "3 days", "1 week", "1 month", "6 months", "1 year", "18 months", "0.7 years"]
    assert list(map(period, years)) == names
