import dataclasses
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from rarekit import market, plot
from rarekit.market.likelihood import log_scaled_bessel
from rarekit.market.samples import simulated_prices
from tests.helpers import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")
QUIET = {"rng": 1, "workers": 1}


def as_prices(returns):
    paths = 100 * np.exp(np.vstack([0 * returns[:1], returns]).cumsum(axis=0))
    prices = pd.DataFrame(paths, pd.date_range("1950-01-01", periods=len(paths))).add_prefix("A")
    prices.attrs = {"source": "test", "notes": ()}
    return prices


def simulate(days, size, shape, seed):
    rng, vol = np.random.default_rng(seed), np.linspace(0.01, 0.02, size)
    cov, drift = np.outer(vol, vol) * (0.4 + 0.6 * np.eye(size)), -0.2 * vol
    clock = rng.gamma(shape, 1 / shape, (days, 1))
    noise = rng.multivariate_normal(np.zeros(size), cov, days, method="cholesky")
    return as_prices((clock - 1) * drift + np.sqrt(clock) * noise), cov, drift


def log_likelihood(model, returns):
    """By quadrature over the log of the clock, with no Bessel function."""
    log_clock = np.linspace(-16, 4, 400)
    terms = [
        stats.multivariate_normal(model.shift + t * model.drift, t * model.cov).logpdf(returns)
        + stats.gamma.logpdf(t, model.shape, scale=1 / model.shape)
        + np.log(t * (log_clock[1] - log_clock[0]))
        for t in np.exp(log_clock)
    ]
    return special.logsumexp(terms, axis=0).sum()


@pytest.mark.parametrize(
    ("size", "shape"), [(1, 0.6), (1, 1.5), (2, 0.5), (5, 2.0), (20, 1.0), (20, 6.0)]
)
def test_known_parameters_are_recovered(size, shape):
    """Over twelve histories: no bias beyond four standard errors, and a small spread."""
    ratios = []
    for seed in range(12):
        prices, cov, drift = simulate(6000, size, shape, seed)
        model = market.fit(prices)
        ratios.append(
            [
                model.shape / shape,
                model.cov[0, 0] / cov[0, 0],
                model.cov[0, -1] / cov[0, -1],
                model.drift[-1] / drift[-1],
                model.shift[-1] / -drift[-1],
            ]
        )
    stderr = np.std(ratios, axis=0, ddof=1) / np.sqrt(12)
    assert (stderr < [0.03, 0.02, 0.02, 0.08, 0.08]).all()
    assert (np.abs(np.mean(ratios, axis=0) - 1) < 4 * stderr).all()


def test_the_fit_maximises_an_independently_computed_likelihood():
    prices = simulate(400, 3, 2.5, seed=1)[0]
    model, returns = market.fit(prices), np.diff(np.log(prices), axis=0)
    best = log_likelihood(model, returns)
    assert model.log_likelihood == pytest.approx(best, abs=0.01)
    for name in ("shape", "cov", "drift", "shift"):
        for factor in (0.97, 1.03):
            nearby = dataclasses.replace(model, **{name: factor * getattr(model, name)})
            assert log_likelihood(nearby, returns) < best
    normal = stats.multivariate_normal(returns.mean(axis=0), model.sample_cov)
    assert model.normal_log_likelihood == pytest.approx(normal.logpdf(returns).sum())


@pytest.mark.parametrize(("order", "x"), [(-248.0, 3.0), (199.5, 0.01), (60.0, 1e-4)])
def test_bessel_where_scipy_overflows(order, x):
    assert np.isinf(special.kve(order, x))
    t = np.linspace(-40, 40, 80_001)
    exact = special.logsumexp(order * t - x * np.cosh(t)) + np.log(0.001 / 2) + x
    assert log_scaled_bessel(order, np.array([x]))[0] == pytest.approx(exact, abs=1e-6)


def test_normal_returns_give_the_lognormal_answer():
    model = market.fit(as_prices(0.01 * np.random.default_rng(1).standard_normal((5000, 4))))
    var = [
        m.risk([0.99], initial=1, rtol=0.003, **QUIET).var[0.99].value
        for m in (model.mixture(), model.lognormal())
    ]
    assert model.shape > 30 and var[0] == pytest.approx(var[1], rel=0.04)


def test_prices_rounded_to_coarse_ticks_do_not_collapse_the_fit():
    returns = np.diff(np.log(simulate(8000, 1, 1.5, seed=1)[0]), axis=0)
    rounded = 0.003 * np.round(returns / 0.003)
    assert np.mean(rounded == 0) > 0.12
    assert market.fit(as_prices(rounded)).shape == pytest.approx(
        market.fit(as_prices(returns)).shape, rel=0.15
    )


def test_an_asset_that_seldom_trades_is_fitted_with_a_warning():
    prices = simulated_prices(rng=1)[:600]
    prices["Synthetic A"] = prices["Synthetic A"][::15].reindex(prices.index).ffill()
    with pytest.warns(UserWarning, match="'Synthetic A' stands still on most days"):
        assert market.fit(market.read_prices(prices)).days == 599


def test_a_price_that_mostly_stands_still_cannot_blow_up_the_var():
    returns = np.diff(np.log(simulate(600, 5, 2.0, seed=1)[0]), axis=0)
    returns[:, 0] *= 8 * (np.random.default_rng(1).random(600) < 0.05)
    prices = as_prices(returns)
    var = market.fit(prices).mixture().risk([0.99], initial=1, **QUIET).var[0.99].value
    assert 0.5 < var / market.historical_losses(prices).quantile(0.99) < 2
    assert market.fit(prices.iloc[:, ::-1]).shape == pytest.approx(
        market.fit(prices).shape, rel=1e-3
    )


def test_many_assets():
    assert market.fit(simulate(1500, 100, 2.0, seed=1)[0]).shape == pytest.approx(2, rel=0.15)


def test_a_horizon_is_a_sum_of_independent_days():
    model, rng = market.fit(simulate(1000, 3, 1.0, seed=1)[0]), np.random.default_rng(2)
    clock = rng.gamma(model.shape, 1 / model.shape, (100_000, 5, 1))
    noise = rng.multivariate_normal(np.zeros(3), model.cov, (100_000, 5))
    growth = np.exp((model.shift + clock * model.drift + np.sqrt(clock) * noise).sum(axis=1))
    chance = np.mean(growth @ [0.8, 0, 0.2] <= 0.95)
    estimate = model.mixture({"A2": 1, "A0": 4}, horizon=5).cdf(0.95, rtol=0.01, **QUIET)
    assert_agrees(estimate, chance, np.sqrt(chance / 100_000))


def test_one_asset_agrees_with_closed_forms():
    model = market.fit(simulate(1000, 1, 1.5, seed=1)[0])
    (shift,), (drift,), vol = model.shift, model.drift, np.sqrt(model.cov[0, 0])
    normal = 1 - np.exp(
        stats.norm.ppf(1e-6, 10 * (shift + drift), np.sqrt(10 * model.sample_cov[0, 0]))
    )
    level = 1 - 1e-6
    assert_agrees(
        model.lognormal(horizon=10).risk([level], initial=1, rtol=0.002, **QUIET).var[level], normal
    )
    clock = stats.gamma(model.shape, scale=1 / model.shape)
    exact = integrate.quad(
        lambda t: clock.pdf(t) * special.ndtr((np.log(0.94) - shift - drift * t) / (vol * t**0.5)),
        0,
        50,
    )[0]
    assert_agrees(model.mixture().cdf(0.94, **QUIET), exact)


def test_histories_that_cannot_be_fitted_name_the_cause():
    prices = simulated_prices(rng=1)[:300]
    late = prices.assign(New=prices["Synthetic A"][200:] ** 1.1)
    with pytest.raises(
        ValueError, match=r"too short. It has 99 daily returns.*200.*price of 'New'"
    ):
        market.fit(late)
    with pytest.raises(ValueError, match="'Cash' never vary"):
        market.fit(prices.assign(Cash=1.0))
    with pytest.raises(ValueError, match="'Synthetic B', 'Copy' determine each other"):
        market.fit(prices.assign(Copy=2 * prices["Synthetic B"]))
    with pytest.raises(ValueError, match="look like returns"):
        market.fit(prices.pct_change())
    with pytest.raises(ValueError, match="horizon must be between 1 and 2520, not 0"):
        market.fit(prices).mixture(horizon=0)


def test_historical_losses_hold_the_portfolio_through_each_period():
    prices = pd.DataFrame(
        {"A": [9, 10, 12, 15, 12, 9], "B": 20}, pd.bdate_range("2024-01-15", periods=6)
    )
    losses = market.historical_losses(prices, [0.5, 0.5], horizon=2)
    assert losses.tolist() == pytest.approx([-0.25, 0.2])
    assert list(losses.index) == list(prices.index[[3, 5]])


@pytest.mark.parametrize("breaches", [0, 2, 7, 250])
def test_kupiec_is_the_binomial_likelihood_ratio(breaches):
    counts = np.arange(251)
    ratios = 2 * (
        stats.binom.logpmf(counts, 250, counts / 250) - stats.binom.logpmf(counts, 250, 0.01)
    )
    exact = stats.binom.pmf(counts, 250, 0.01)[ratios >= ratios[breaches]].sum()
    expected = (ratios[breaches], stats.chi2.sf(ratios[breaches], 1), exact)
    assert market.kupiec(breaches, 250, 0.99) == pytest.approx(expected)


def test_the_true_model_is_breached_as_often_as_it_should_be():
    test = market.backtest(
        simulate(20_000, 3, 2.0, seed=1)[0], levels=[0.95, 0.99], refit_every=4000, **QUIET
    )
    assert (test.fits, len(test.losses)) == (4, 16_000)
    assert (
        abs(test.summary.breaches - test.summary.expected) < 4 * np.sqrt(test.summary.expected)
    ).all()


def test_a_crisis_fails_the_backtest_and_is_not_foreseen():
    calm = np.diff(np.log(simulate(2000, 3, 2.0, seed=1)[0]), axis=0)
    crisis = calm * np.where(np.arange(2000) < 1400, 1, 3)[:, None]
    before, after = (
        market.backtest(as_prices(r), horizon=2, refit_every=499, **QUIET) for r in (calm, crisis)
    )
    assert not after.passed and "failed" in repr(after)
    # Fits are made on days 400, 900, 1400 and 1900, so only the last can know of the crisis.
    np.testing.assert_allclose(after.var[:750], before.var[:750], rtol=1e-6)
    assert (after.var[750:] > 1.2 * before.var[750:]).all(axis=None)
    recent = market.backtest(as_prices(crisis), horizon=2, refit_every=499, window=500, **QUIET)
    assert (recent.var.iloc[-1] > 1.2 * after.var.iloc[-1]).all()
    dots = plot.backtest(after, 0.99).lines[-1].get_ydata()
    assert len(dots) == after.summary.breaches[0]

    parts = market.refits(as_prices(crisis), parts=4, **QUIET)
    assert parts["days"].tolist() == [500] * 4
    assert parts["var"][3].value > 2 * parts["var"][0].value


@pytest.mark.parametrize("check", [market.backtest, market.refits])
def test_checks_need_more_history_than_a_fit(check):
    with pytest.raises(ValueError, match="too short"):
        check(simulated_prices(rng=1)[:230])


def test_real_prices(tmp_path):
    pytest.importorskip("skfolio")
    path = market.write_sample_prices(tmp_path / "prices.csv")
    with pytest.raises(FileExistsError):
        market.write_sample_prices(path)
    model = market.fit(path)
    assert (len(model.assets), model.days) == (20, 8312)
    assert model.log_likelihood > model.normal_log_likelihood + 10_000


def test_without_skfolio_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfolio.datasets", None)
    with pytest.raises(ImportError, match="pip install skfolio"):
        market.sample_prices()
