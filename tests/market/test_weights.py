import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rarekit.market import fit, read_portfolio, read_weights
from rarekit.market.samples import simulated_prices
from rarekit.tables import TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")

ASSETS = ["AAPL", "KO", "7203"]


@pytest.mark.parametrize(
    "weights",
    [
        {"aapl": 1, 7203: 3, "Sold": 0},
        [25, 0, 75],
        np.array([0.25, 0, 0.75]),
        pd.Series([0.25, 0, 0.75]),
        pd.Series({"7203": 0.75, "AAPL": 0.25}),
        pd.DataFrame({"weight": [0.25, 0.75]}, ["AAPL", "7203"]),
        "AAPL,0.25\n7203,0.75\n",
        "My fund\n\nTicker;Name;Weight\nAAPL;Apple;25,0 %\n7203;Toyota;75,0 %\nTotal;;100,0 %\n",
        'Shares,Symbol,Price,Market value\n10,AAPL,250,"$2,500.00"\n1,7203,7500,"$7,500.00"\n',
        "asset,weight\nAAPL,1\n7203,3\n,4\n",
        "Fund,AAPL,7203,Total\nMine,25%,75%,100%\n",
    ],
)
def test_weights_in_any_form(weights):
    source = io.StringIO(weights) if isinstance(weights, str) else weights
    assert read_weights(source, ASSETS).to_dict() == {"AAPL": 0.25, "KO": 0, "7203": 0.75}


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"APPL": 1}, "'APPL' has no prices. Did you mean 'AAPL'"),
        ({"AAPL": 1, "Cash": -1}, "add up to 0, which leaves no capital"),
        ({"Cash": 1}, "every weight is zero but cash"),
        ({"AAPL": float("nan")}, r"weights\['AAPL'\] must be a finite number"),
        ([0, 0, 0], "every weight is zero"),
        ([1, 2], "one number for each of the 3"),
        ("asset,weight\nAAPL,1\nGold,1\n", "row 3, column 'asset': the asset 'Gold' has no prices"),
        ("Cash America,1\nAAPL,1\n", "row 1, column 1: the asset 'Cash America' has no prices"),
        ("asset,weight\nAAPL,1\naapl,1\n", "row 3.*has a weight already"),
        ("asset,weight\nAAPL,n/a\nKO,1\n", "row 2, column 'weight': 'n/a' is not a number"),
        ("asset,shares\nAAPL,100\nKO,50\n", "numbers of shares"),
        ("asset,now,plan\nAAPL,1,2\nKO,3,4\n", "could be 'now' or 'plan'"),
        ("AAPL,KO\n1,2\n3,4\n", "row 3.*one row of weights"),
    ],
)
def test_bad_weights_name_the_cause(weights, message):
    with pytest.raises(ValueError, match=message):
        read_weights(io.StringIO(weights) if isinstance(weights, str) else weights, ASSETS)


def test_weights_that_nearly_add_up_are_warned_of():
    with pytest.warns(TableWarning, match=r"add up to 0.9 and were scaled"):
        read_weights({"AAPL": 0.5, "KO": 0.4}, ASSETS)


PRICES = "Date,A,B,C\n2024-01-15,10,40,7\n2024-01-16,20,50,8\n"


@pytest.mark.parametrize(
    ("holdings", "options", "weights", "capital"),
    [
        ({"A": 2, "B": 2, "Cash": 0}, {}, [0.5, 0.5], None),
        ({"A": 3000, "B": 1000}, {}, [0.75, 0.25], 4000),
        ({"A": 3000, "B": 1000}, {"capital": 8000}, [0.75, 0.25], 8000),
        ({"A": 3000, "B": 1000}, {"capital": 8000, "units": "money"}, [0.375, 0.125, 0.5], 8000),
        ({"A": 1, "B": 1}, {"units": "fractions"}, [1, 1, -1], None),
        ({"A": 1.3, "B": -0.3}, {}, [1.3, -0.3], None),
        ({"A": 130, "B": -30}, {"capital": 1e6}, [1.3, -0.3], 1e6),
        ({"A": 0.5, "B": -0.5}, {}, [0.5, -0.5, 1], None),
        ({"A": -1}, {}, [-1, 2], None),
        ({"A": 2, "cash": -1}, {}, [2, -1], None),
        ({"A": 60, "USD Cash": 30, "Cash & equivalents": 10}, {"capital": 5e3}, [0.6, 0.4], 5e3),
        ({"A": 13e3, "B": -3e3}, {}, [1.3, -0.3], 1e4),
        ({"A": 1e6, "B": -1e6}, {}, [1, -1, 1], 1e6),
        ({"A": 1e6, "B": -1e6}, {"capital": 4e6}, [0.25, -0.25, 1], 4e6),
        ({"A": 1e6, "B": -1e6, "Cash": 5e5}, {}, [2, -2, 1], 5e5),
        ({"A": 10, "B": -2, "Cash": 300}, {"units": "shares"}, [0.5, -0.25, 0.75], 400),
        ("Ticker,Quantity,Price\nA,15,1\nB,2,1\n", {}, [0.75, 0.25], 400),
        ("Ticker,Shares,Value\nA,15,1\nB,2,1\n", {"units": "shares"}, [0.75, 0.25], 400),
        ("Ticker;Weight\nA;50 %\nB;-50 %\n", {}, [0.5, -0.5, 1], None),
        ('Name,Value\nA,"$1,300.00"\nB,($300.00)\nTotal,"$1,000.00"\n', {}, [1.3, -0.3], 1000),
        ("Ticker,Side,Value\nA,Long,130\nB,SHORT,30\n", {}, [1.3, -0.3], 100),
        ("Cash,1\nA,3\n", {}, [0.75, 0.25], None),
        ("A,B,Cash\n0.5,-0.25,0.75\n", {}, [0.5, -0.25, 0.75], None),
    ],
)
def test_shorts_cash_money_and_shares(holdings, options, weights, capital):
    source = io.StringIO(holdings) if isinstance(holdings, str) else holdings
    prices, found = read_portfolio(io.StringIO(PRICES), source, **options)
    assert found.tolist() == pytest.approx(weights) and found.attrs["capital"] == capital
    assert list(found.index.drop("Cash", errors="ignore")) == list(prices.columns)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-30, 30), min_size=3, max_size=3), st.sampled_from([0.1, 1, 1e4]))
def test_weights_read_again_are_the_same(sizes, scale):
    assume(any(sizes))
    once = read_weights(scale * np.array(sizes), ASSETS)
    assert once.sum() == pytest.approx(1)
    assert read_weights(once.to_dict(), ASSETS).to_dict() == pytest.approx(once.to_dict())


def test_an_assumed_capital_is_warned_of():
    with pytest.warns(TableWarning, match="larger side, 5,000, was taken as the capital"):
        read_weights({"AAPL": 5000, "KO": -4900}, ASSETS)


def test_a_stock_called_cash_is_no_cash():
    assert read_weights({"cash": 1, "KO": -1}, ["CASH", "KO"]).to_dict() == {
        "CASH": 1,
        "KO": -1,
        "Cash balance": 1,
    }


@pytest.mark.parametrize("weights", [[1, 1, 0, 0, -1], {"Synthetic A": 1, "Cash": 1}])
def test_the_mixture_refuses_what_it_cannot_hold(weights):
    with pytest.raises(ValueError, match=r"no short position and no cash.*forecast"):
        fit(simulated_prices(rng=1)[:300]).mixture(weights)
