import json
import math

import numpy as np
import pytest

import rarekit as rk
from rarekit.black_scholes import log_price
from rarekit.models import FractionalSABR, smile
from tests.helpers import assert_agrees, assert_log_agrees

# (vol_of_vol, hurst, leverage): puts and vols at strikes 1 and 10, and the moment, each with its
# standard error, from a separate program with 300,000 draws; then Table 3.3.1 of the paper.
REFERENCE = {
    (0.5, 0.15, -0.3): [(1.17135e-7, 2.6e-10), (1.41566e-3, 2.1e-6), (0.719958, 5.6e-5),
                        (0.42971, 4.8e-5), (2.62611, 0.0015), 2.6133],
    (0.5, 0.75, -0.7): [(1.54365e-7, 3.6e-10), (1.59916e-3, 2.8e-6), (0.726915, 6e-5),
                        (0.433788, 6e-5), (2.5549, 0.0018), 2.5465],
    (1.0, 0.25, -0.5): [(6.60115e-4, 1.8e-6), (0.0532114, 1e-4), (1.10361, 2.2e-4),
                        (0.620989, 1.7e-4), (0.793845, 8.2e-4), 0.7913],
    (1.0, 0.9, -0.9): [(2.60395e-4, 7.3e-7), (0.0275598, 6.3e-5), (1.0344, 1.9e-4),
                       (0.570867, 1.6e-4), (0.922298, 0.0011), 0.9113],
}  # fmt: skip


@pytest.mark.parametrize("cell", REFERENCE)
def test_reference_cells(cell):
    *answers, published = REFERENCE[cell]
    model = FractionalSABR(40, 0.235, *cell)
    found = smile(model, [10, 2, 1], rtol=0.005, rng=1)
    estimates = [found.prices[2], found.prices[0], found.vols[2], found.vols[0], found.moment]
    for estimate, answer in zip(estimates, answers):
        assert_agrees(estimate, *answer, rtol=0.005)
    assert found.moment.value == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize("maturity", [0.01, 1, 20])
def test_constant_volatility_is_recovered_at_any_depth(maturity):
    strikes = [1, 20, 39, 45, 400]
    found = smile(FractionalSABR(vol_of_vol=0, maturity=maturity, steps=10), strikes, rng=2)
    for strike, price, vol in zip(strikes, found.prices, found.vols):
        assert_log_agrees(price, log_price(40, strike, maturity, 0.235, call=strike > 40))
        assert_agrees(vol, 0.235)
    assert abs(found.slope.value) < 4 * found.slope.stderr
    assert found.moment is None


def test_near_strikes_agree_with_plain_sampling_of_the_score():
    model = FractionalSABR(vol_of_vol=0.8, hurst=0.3, leverage=-0.6, maturity=2, steps=12)
    final = model.score(np.random.default_rng(3).standard_normal((400_000, model.dim)))
    found = smile(model, [25, 55], rtol=0.005, rng=3)
    for price, payoff in zip(found.prices, [np.maximum(25 - final, 0), np.maximum(final - 55, 0)]):
        assert_agrees(price, payoff.mean(), payoff.std() / math.sqrt(len(final)), rtol=0.005)
    assert found.slope is None


def test_the_volatility_of_a_price_of_1e_minus_12_reprices_it():
    found = smile(FractionalSABR(), 0.02, rng=4)
    price, vol = found.prices[0], found.vols[0]
    assert 1e-12 < price.value < 2e-12
    assert log_price(40, 0.02, 1, vol.value, call=False) == pytest.approx(price.log_value)
    assert vol.rel_error < 1e-3


def test_workers_do_not_change_the_bits():
    one, two = (smile(FractionalSABR(), [1, 2], rng=5, workers=n) for n in (1, 2))
    assert one.moment.value == two.moment.value
    assert json.loads(json.dumps(one.to_dict()))["moment"]["value"] == one.moment.value


@pytest.mark.parametrize("budget", [1, 2, 500, 3000])
def test_budgets_hold(budget):
    with pytest.warns(rk.EstimateWarning):
        found = smile(FractionalSABR(), [1, 2], max_evaluations=budget, rng=6)
    assert found.vols[0].evaluations <= budget
    assert not found.vols[0].converged


def test_calls_with_positive_leverage_are_flagged():
    with pytest.warns(rk.EstimateWarning, match="lower bounds"):
        smile(FractionalSABR(leverage=0.3, vol_of_vol=0.2), 50, rng=7)


@pytest.mark.parametrize("strikes", [[], [1, 1], [0], [math.nan], range(1, 200)])
def test_bad_strikes(strikes):
    with pytest.raises(ValueError, match="strikes"):
        smile(FractionalSABR(), strikes)


def test_other_models_are_refused():
    with pytest.raises(TypeError, match="FractionalSABR"):
        smile(rk.models.Hedging(), 1)
