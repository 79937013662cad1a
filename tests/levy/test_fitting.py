"""Reading quotes, and recovering known parameters from prices computed by Fourier inversion."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarekit as rk
from rarekit.black_scholes import log_price
from rarekit.levy import Quotes, fit, read_quotes
from tests.levy import fourier

pytestmark = pytest.mark.filterwarnings("error::rarekit.TableWarning")
MARKET = {"spot": 100, "rate": 0.03, "dividend": 0.01}
CASES = [
    ("variance_gamma", {"sigma": 0.12, "nu": 0.2, "theta": -0.14}),
    ("variance_gamma", {"sigma": 0.6, "nu": 0.9, "theta": 0.2}),
    ("nig", {"alpha": 6.0, "beta": -4.0, "delta": 0.15}),
    ("nig", {"alpha": 40.0, "beta": 8.0, "delta": 1.5}),
    ("merton", {"vol": 0.15, "jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.15}),
    ("merton", {"vol": 0.3, "jump_rate": 2.0, "jump_mean": 0.08, "jump_vol": 0.1}),
    ("brownian", {"vol": 0.35}),
]


def quoted(model, settings, strikes=(80, 90, 100, 110, 120), times=(0.1, 1.0)):
    rows = [
        (k, t, "call", fourier.price(model, settings, k, t, True)) for t in times for k in strikes
    ]
    return read_quotes(
        pd.DataFrame(rows, columns=["strike", "maturity", "type", "price"]), **MARKET
    )


@pytest.mark.parametrize(("model", "settings"), CASES)
def test_known_parameters_and_the_wings_are_recovered(model, settings):
    found = fit(quoted(model, settings), model)
    assert found.settings == pytest.approx(settings, rel=2e-3) and found.rms_error < 1e-5
    for strike, call in [(50, False), (160, True)]:
        forward, vol = 100 * math.exp(0.01), found.implied_vol(strike, 0.5)
        ours = math.exp(log_price(forward, strike, 0.5, vol, call=call) - 0.015)
        assert ours == pytest.approx(fourier.price(model, settings, strike, 0.5, call), rel=5e-3)


def test_one_bad_quote_hardly_moves_the_fit():
    quotes = quoted(*CASES[0])
    vols = quotes.implied_vol + 0.3 * (np.arange(10) == 7)
    found = fit(replace(quotes, implied_vol=vols))
    assert np.abs(np.delete(found.errors, 7)).max() < 0.005 and found.rms_error > 0.09


def test_too_few_quotes_are_refused():
    with pytest.raises(ValueError, match="4 parameters, but there are 3 quotes"):
        fit(Quotes(np.array([90, 100, 110, 110]), np.ones(4), np.full(4, 0.2), 100), "merton")


def black(strike, call):
    """At a volatility of 20%, 73 days from maturity."""
    forward, deviation, side = 100 * math.exp(0.004), 0.2 * math.sqrt(0.2), 1 if call else -1
    upper = math.log(forward / strike) / deviation + deviation / 2
    asset, cash = stats.norm.cdf([side * upper, side * (upper - deviation)])
    return math.exp(-0.006) * side * (forward * asset - strike * cash)


def file(header, *rows):
    lines = [
        row.format(k=k, c=black(k, True), p=black(k, False), o=black(k, k > 100))
        for k in (90, 100, 110)
        for row in rows
    ]
    return io.StringIO("\n".join([header, *lines]))


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("strike,maturity,implied_vol", ["{k},0.2,0.2"], {}),
        ("Smile\n\nStrike (EUR);Maturity (days);IV (%)", ["{k};73;20,0"], {}),
        ("K,DTE,vol", ["{k},73,20"], {}),
        ("strike,tenor,iv", ["{k},2.4M,20%"], {}),
        ("strike,expiry,iv", ["{k},2024-03-14,0.2"], {"as_of": "2024-01-01"}),
        ("date,strike,expiry,iv,spot", ["20240101,{k},3/14/2024,0.2,100"], {"spot": None}),
        ("strike,T,call,put", ["{k},0.2,{c},{p}"], {}),
        ("strike,T,type,price", ["{k},0.2,C,{c}", "{k},0.2,Put,{p}"], {}),
        ("strike,T,type,lastPrice,bid,ask,iv", ["{k},0.2,put,1,{p},{p},0.00001"], {}),
        ("strike,T,price", ["{k},0.2,{p}"], {"kind": "put"}),
        ("X,T,type,price,mine", ["{k},0.2,C,1,0.2"], {"columns": {"strike": "X", "vol": "mine"}}),
    ],
)
def test_each_form_of_file_gives_the_same_quotes(header, rows, options):
    quotes = read_quotes(file(header, *rows), **MARKET | options)
    assert quotes.strike.tolist() == [90, 100, 110] and quotes.spot == 100
    assert quotes.maturity == pytest.approx(0.2) and quotes.implied_vol == pytest.approx(0.2)


@pytest.mark.parametrize(("cell", "kind"), [("c", "call"), ("p", "put"), ("o", "out_of_the_money")])
def test_unmarked_prices_are_told_apart_and_the_guess_is_stated(cell, kind):
    with pytest.warns(rk.TableWarning, match=f"read as '{kind}'"):
        quotes = read_quotes(
            file("strike,maturity,price,Vol", f"{{k}},0.2,{{{cell}}},35"), **MARKET
        )
    assert quotes.implied_vol == pytest.approx([0.2] * 3)


def test_quotes_that_no_volatility_fits_are_left_out_by_name():
    text = "strike,T,type,price\n100,1,call,9\n50,1,call,10\n110,1,call,\n105,0,call,1"
    with pytest.warns(rk.TableWarning, match="row 3, row 4, row 5"):
        assert read_quotes(io.StringIO(text), **MARKET).strike.tolist() == [100]


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("strike,T,iv", "{k},0.2,0.2", {"spot": None}, "set spot"),
        ("strike,T,iv", "{k},0.2,0.2", {"spot": 5000}, "from 90 to 110, but the spot is 5000"),
        ("strike,T,iv", "{k},73,0.2", {}, "row 2, column 'T'.*put 'days' in the heading"),
        ("strike,T,iv", "-{k},1,0.2", {}, "row 2, column 'strike'"),
        ("strike,T,iv", "{k},2024-03-14,0.2", {}, "set as_of"),
        ("strike,T,iv", "{k},2024-03-14,0.2", {"as_of": "2025-01-01"}, "every option is expired"),
        ("strike,T,size", "{k},1,0.2", {}, "columns.price to one of 'strike', 'T', 'size'"),
        ("strike,T,type,price", "{k},1,straddle,9", {}, "'straddle' is not put or call"),
        ("bid,ask,strike,T,bid,ask", "1,2,{k},1,1,2", {}, "several columns could be the bid"),
    ],
)
def test_a_bad_file_names_its_fault(header, row, options, message):
    with pytest.raises(rk.TableError, match=message):
        read_quotes(file(header, row), **MARKET | options)
