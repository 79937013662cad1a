"""Black's formula against 120-digit arithmetic, and its inverse."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.black_scholes import implied_vol, log_price


def precise_log_price(forward, strike, total_vol, call):
    with mpmath.workdps(120):
        f, k, s = map(mpmath.mpf, (forward, strike, total_vol))
        d1, sign = mpmath.log(f / k) / s + s / 2, 1 if call else -1
        value = sign * (f * mpmath.ncdf(sign * d1) - k * mpmath.ncdf(sign * (d1 - s)))
        return float(mpmath.log(value))


@pytest.mark.parametrize("call", [True, False])
def test_log_price_matches_high_precision(call):
    strikes = [1e-3, 20, 99, 100, 101, 300, 1000, 1e7]
    for strike, vol in itertools.product(strikes, [1e-7, 1e-3, 0.02, 0.24, 0.26, 1, 5, 90]):
        expected = precise_log_price(100, strike, vol, call)
        assert log_price(100, strike, 1, vol, call=call) == pytest.approx(expected, rel=1e-12)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(1e-3, 2), st.floats(1e-3, 10))
def test_implied_vol_inverts_out_of_the_money_prices(log_strike, vol, maturity):
    strike, call = np.exp(log_strike), log_strike > 0
    quoted = log_price(1, strike, maturity, vol, call=call)
    assert implied_vol(quoted, 1, strike, maturity, call=call) == pytest.approx(vol, rel=1e-10)


def test_arguments_broadcast_and_may_be_in_the_money():
    strikes, calls = np.array([80, 100, 125]), np.array([[True], [False]])
    vols = implied_vol(log_price(100, strikes, 2, 0.3, call=calls), 100, strikes, 2, call=calls)
    np.testing.assert_allclose(vols, np.full((2, 3), 0.3), rtol=1e-12)


def test_prices_outside_the_arbitrage_bounds_have_no_volatility():
    quoted = np.log([19.0, 101.0, np.nan, np.inf])
    assert np.isnan(implied_vol(quoted, 100, 80, 1, call=True)).all()
    assert implied_vol(np.log(20), 100, 80, 1, call=True) == 0
    assert implied_vol(-np.inf, 100, 80, 1, call=False) == 0


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="strike"):
        implied_vol(-3, 100, -1, 1, call=True)
    with pytest.raises(ValueError, match="vol"):
        log_price(100, 100, 1, 0, call=True)
