import math

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from benchmarks import numpy_models
from rarekit.models import Basket, Firms, FractionalSABR, Hedging
from rarekit.models.sabr import fractional_factor

THREE = {
    "spot": [5, 8, 13],
    "weights": [2, -1, 0.5],
    "vol": [0.2, 0.5, 0.35],
    "drift": [0.0, 0.03, -0.02],
    "correlation": [[1, 0.3, -0.4], [0.3, 1, 0.1], [-0.4, 0.1, 1]],
    "maturity": 2.5,
}
MANY = {"spot": np.arange(1, 31), "weights": 2, "vol": 0.3, "correlation": (np.eye(30) + 1) / 2}
PAIRS = [
    (Hedging, numpy_models.hedging, {}),
    (Hedging, numpy_models.hedging, {"spot": 80, "strike": 95, "steps": 23, "maturity": 0.4}),
    (Hedging, numpy_models.hedging, {"vol_low": 0.9, "vol_high": 2.0, "steps": 12, "window": 1}),
    (Hedging, numpy_models.hedging, {"vol_high": 0.1, "window": 70, "rebalance_every": 99}),
    (Firms, numpy_models.firms, {}),
    (Firms, numpy_models.firms, {"firms": 1, "defaults": 1, "steps": 7, "vol_of_vol": 3}),
    (Firms, numpy_models.firms, {"firms": 9, "defaults": 9, "correlation": 1, "leverage": -1}),
    (FractionalSABR, numpy_models.fractional_sabr, {}),
    (FractionalSABR, numpy_models.fractional_sabr, {"hurst": 0.9, "maturity": 3, "steps": 17}),
    (FractionalSABR, numpy_models.fractional_sabr, {"steps": 1}),
    (Basket, numpy_models.basket, {}),
    (Basket, numpy_models.basket, THREE),
    (Basket, numpy_models.basket, MANY),
]


def normals(model, size, seed=0):
    return np.random.default_rng(seed).standard_normal((size, model.dim))


@pytest.mark.parametrize(("kind", "baseline", "parameters"), PAIRS)
def test_scores_match_numpy_in_any_batch(kind, baseline, parameters):
    model = kind(**parameters)
    x = normals(model, 300)
    x[::7] *= 4
    scores = model.score(x)
    np.testing.assert_allclose(scores, baseline(x, **parameters), rtol=1e-8, atol=1e-11)
    for size in (1, 3, 257):
        np.testing.assert_allclose(model.score(x[:size]), scores[:size], rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("kind", "baseline", "parameters"), PAIRS)
def test_paths_end_at_the_score(kind, baseline, parameters):
    model = kind(**parameters)
    x = normals(model, 5)
    paths = model.paths(x)
    if kind is Firms:
        lowest = np.sort(paths["price"][..., 1:].min(axis=2) / model.barrier)
        ends = lowest[:, model.defaults - 1]
        assert (paths["defaults"][:, -1] == (lowest <= 1).sum(axis=1)).all()
    else:
        ends = paths[{Hedging: "pnl", FractionalSABR: "price", Basket: "value"}[kind]][:, -1]
    np.testing.assert_allclose(ends, model.score(x), rtol=1e-10, atol=1e-11)
    np.testing.assert_allclose(paths["price"][0, ..., 0], model.spot)
    assert paths["time"][[0, -1]].tolist() == [0, model.maturity]


@pytest.mark.parametrize("kind", [Hedging, Firms, FractionalSABR, Basket])
def test_models_travel_rebuild_and_leave_inputs_alone(kind):
    model = kind()
    z = np.ascontiguousarray(normals(model, 4).T)
    before, scores = z.copy(), model.evaluate(z)
    assert (z == before).all()
    rebuilt = eval(repr(model))
    for twin in (cloudpickle.loads(cloudpickle.dumps(model)), kind(**model.parameters), rebuilt):
        assert (twin.score(z.T) == scores).all()
    with pytest.raises(AttributeError, match="maturity cannot be changed"):
        model.maturity = 2
    with pytest.raises(ValueError, match=rf"shape \(n, {model.dim}\)"):
        model.score(np.zeros((2, model.dim + 1)))
    with pytest.raises(ValueError, match="finite"):
        model.paths(np.full(model.dim, np.nan))


def test_hedging_switches_on_the_mean_of_the_four_earlier_prices():
    # Price 4 is below the mean of prices 0-3, but not of prices 1-4. Price 5 is above the mean of
    # prices 1-4, but not of 0-3. Steps 1-3 follow falls, but are too early to switch.
    prices = np.array([10, 9, 8.9, 8.8, 9.1, 9.0, 8.9, 9.5, 9.4])
    vols = np.array([0.2, 0.2, 0.2, 0.2, 0.27, 0.2, 0.27, 0.2])
    deviation = vols / math.sqrt(8)
    x = np.diff(np.log(prices)) / deviation + deviation / 2
    model = Hedging(steps=8, rebalance_every=5)
    paths = model.paths(x)
    np.testing.assert_allclose(paths["vol"][0], vols)
    np.testing.assert_allclose(paths["price"][0], prices)
    left = 0.2 * math.sqrt(3 / 8)
    first, second = ndtr(0.1), ndtr(math.log(0.9) / left + left / 2)
    pnl = 10 * (ndtr(0.1) - ndtr(-0.1)) + first * (9.0 - 10) + second * (9.4 - 9.0)
    assert model.score(x)[0] == pytest.approx(pnl, abs=1e-13)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    spot=st.floats(1, 100),
    low=st.floats(0.01, 1.5),
    high=st.floats(0.01, 1.5),
    steps=st.integers(1, 40),
    every=st.integers(1, 9),
    window=st.integers(1, 9),
)
def test_hedging_matches_numpy_for_any_terms(spot, low, high, steps, every, window):
    terms = (spot, 10.0, 1.0, low, high, steps, every, window)
    x = 3 * np.random.default_rng(1).standard_normal((40, steps))
    expected = numpy_models.hedging(x, *terms)
    np.testing.assert_allclose(Hedging(*terms).score(x), expected, rtol=1e-9, atol=1e-7)


def test_a_hedge_at_the_true_volatility_breaks_even():
    model = Hedging(vol_high=0.2)
    pnl = model.score(normals(model, 100_000))
    assert abs(pnl.mean()) < 4 * pnl.std() / math.sqrt(len(pnl)) < 0.004


def test_firms_shocks_have_the_stated_correlations():
    model = Firms(firms=2, defaults=1, steps=1, correlation=0.5, leverage=-0.6, reversion=0)
    paths = model.paths(normals(model, 100_000))
    found = np.corrcoef([*np.log(paths["price"][..., 1]).T, paths["vol"][:, 1]])
    np.testing.assert_allclose(found[np.triu_indices(3, 1)], [0.5, -0.6, -0.6], atol=0.01)


@pytest.mark.parametrize(
    ("hurst", "t", "s", "expected"),
    [(0.15, 7, 4, -0.166716409), (0.15, 4, 7, -0.273635021), (0.75, 10, 10, -0.599000996)],
)
def test_fractional_motion_against_the_price_shock(hurst, t, s, expected):
    factor = fractional_factor(np.linspace(0, 1, 11), hurst, leverage=-0.7)
    assert factor[t, :s].sum() * math.sqrt(0.1) == pytest.approx(expected, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(hurst=st.floats(0.001, 0.99999), leverage=st.floats(-1, 1), maturity=st.floats(0.01, 30))
def test_fractional_motion_has_its_exact_covariance(hurst, leverage, maturity):
    time = np.linspace(0, maturity, 31)
    factor, power = fractional_factor(time, hurst, leverage), 2 * hurst
    exact = (time**power + time[:, None] ** power - np.abs(time - time[:, None]) ** power) / 2
    np.testing.assert_allclose(factor @ factor.T, exact, atol=1e-9 * maturity**power)


def test_basket_weights_are_derivatives_of_the_log_density():
    from scipy.stats import multivariate_normal

    model = Basket(**THREE)
    x = normals(model, 20)
    holdings = model.weights * model.paths(x)["price"][..., 1]

    def log_density(name, index, step):
        p = {key: np.array(value, dtype=float) for key, value in THREE.items()}
        p[name][index] += step
        p[name][index[::-1]] = p[name][index]
        mean = np.log(np.abs(p["weights"] * p["spot"])) + (p["drift"] - p["vol"] ** 2 / 2) * 2.5
        cov = 2.5 * p["correlation"] * np.outer(p["vol"], p["vol"])
        return multivariate_normal(mean, cov).logpdf(np.log(np.abs(holdings)))

    weights = model.sensitivity_weights(x)
    assert len(weights) == 12
    for key, weight in weights.items():
        name, place = key[:-1].split("[")
        index = tuple(map(int, place.split(",")))
        slope = (log_density(name, index, 1e-6) - log_density(name, index, -1e-6)) / 2e-6
        np.testing.assert_allclose(weight, slope, atol=1e-6, err_msg=key)


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        (Hedging, {"vol_low": 0}, "vol_low"),
        (Hedging, {"steps": 2.5}, "steps"),
        (Hedging, {"steps": 10**7}, "steps"),
        (Hedging, {"window": 0}, "window"),
        (Hedging, {"strike": math.nan}, "strike"),
        (Firms, {"defaults": 126}, "defaults must be at most firms"),
        (Firms, {"correlation": 1.1}, "correlation"),
        (Firms, {"leverage": -0.5}, r"correlation must be at least leverage\*\*2"),
        (Firms, {"barrier": 90}, "barrier"),
        (Firms, {"steps": 2}, "steps must be at least reversion"),
        (Firms, {"firms": 2500}, "at most 100,000"),
        (FractionalSABR, {"hurst": 1}, "hurst"),
        (FractionalSABR, {"hurst": 0}, "hurst"),
        (FractionalSABR, {"leverage": -1.2}, "leverage"),
        (FractionalSABR, {"steps": 5000}, "steps"),
        (Basket, {"weights": [1, 2, 3]}, "weights"),
        (Basket, {"weights": [1, 0]}, r"weights\[1\]"),
        (Basket, {"vol": [0.2, -0.1]}, r"vol\[1\]"),
        (Basket, {**THREE, "correlation": -0.9}, "correlation"),
    ],
)
def test_bad_parameters_are_refused_by_name(kind, parameters, message):
    with pytest.raises(ValueError, match=message):
        kind(**parameters)
