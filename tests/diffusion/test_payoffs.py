"""Payoffs of the end value and of the extremes."""

import math

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit.diffusion import CIR, OU, BrownianMotion, GeometricBrownianMotion, extremes
from rarekit.diffusion.bridge import minimum_given_maximum
from tests.diffusion.oracles import brownian_expectation, lookback_call
from tests.helpers import assert_agrees

PRICE = GeometricBrownianMotion(start=100, drift=0.05, vol=0.2)
VARIANCE = CIR(start=0.04, reversion=1.5, mean=0.04, vol=0.8)


def test_a_call_that_must_fall_and_then_recover():
    found = extremes(PRICE, 1, below=60, payoff=lambda s: np.maximum(s - 120, 0), rng=1)
    truth = brownian_expectation(
        lambda x: max(100 * math.exp(-0.2 * x) - 120, 0), -math.log(0.6) / 0.2, -0.15, 1, [-0.91]
    )
    assert_agrees(found, truth)


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        (lambda s: s > 12, stats.norm.sf(12)),
        (lambda s: (s > 5) | (s < -5.2), stats.norm.sf(5) + stats.norm.sf(5.2)),
        (lambda s: np.exp(8 * s), math.exp(32)),
        (lambda s: -(s**2), -1),
        (lambda s: 2, 2),
        (lambda s: max(s, 0), 1 / math.sqrt(2 * math.pi)),
        (lambda s: 1 if s > 3 else 0, stats.norm.sf(3)),
        (math.cos, math.exp(-0.5)),
    ],
)
def test_payoffs_steer_themselves_however_they_are_written(payoff, truth):
    assert_agrees(extremes(BrownianMotion(), 1, payoff=payoff, rng=2), truth)


@pytest.mark.parametrize(("vol", "power"), [(3, 1), (1, 3), (2, -1), (0.2, 20)])
def test_moments_of_a_price_that_lie_far_from_its_typical_paths(vol, power):
    found = extremes(GeometricBrownianMotion(1, 0, vol), 10, payoff=lambda s: s**power, rng=1)
    assert_agrees(found, math.exp(5 * vol**2 * power * (power - 1)))


def test_lagging_behind_a_strong_drift():
    found = extremes(BrownianMotion(drift=30), 1, payoff=lambda s: s < 25, rng=1)
    assert_agrees(found, stats.norm.sf(5))


def test_the_end_of_a_long_ou_path():
    found = extremes(OU(0, 1, 0, 2**0.5), 50, payoff=lambda s: s > 5, rng=3)
    assert_agrees(found, stats.norm.sf(5))


@pytest.mark.parametrize("process", [VARIANCE, CIR(0.06, 0.5, 0.06, 0.15)])
def test_cir_ends_near_zero_with_the_reflected_law(process):
    decay = math.exp(-process.reversion)
    scale = process.vol**2 * (1 - decay) / (4 * process.reversion)
    dimension = 4 * process.reversion * process.mean / process.vol**2
    truth = stats.ncx2.cdf(1e-4 / scale, dimension, process.start * decay / scale)
    assert_agrees(extremes(process, 1, payoff=lambda s: s < 1e-4, rng=4, rtol=0.01), truth)


@pytest.mark.parametrize("strike", [100, 130, 300])
def test_lookback_call(strike):
    found = extremes(
        PRICE, 1, payoff=lambda end, maximum: np.maximum(maximum - strike, 0), rng=5, rtol=0.005
    )
    assert_agrees(found, lookback_call(100, 0.05, 0.2, strike, 1))


def test_floating_lookback():
    found = extremes(PRICE, 1, payoff=lambda end, maximum: maximum - end, rng=6, rtol=0.005)
    assert_agrees(found, lookback_call(100, 0.05, 0.2, 100, 1) + 100 - 100 * math.exp(0.05))


def test_a_lookback_on_the_minimum_behind_a_barrier():
    found = extremes(BrownianMotion(), 1, below=-5, payoff=lambda end, minimum: -minimum, rng=7)
    assert_agrees(found, 2 * stats.norm.pdf(5))


def test_maximum_and_minimum_have_their_joint_law():
    def product(end, maximum, minimum):
        return maximum * minimum

    found = extremes(BrownianMotion(), 1, payoff=product, rng=8, rtol=0.003)
    assert_agrees(found, 1 - 2 * math.log(2))


def test_the_range_of_one_bridge_has_kuipers_law():
    draws = np.random.default_rng(1).random((20_000, 2))
    tops = np.sqrt(-np.log(draws[:, 0]) / 2)
    bottoms = [minimum_given_maximum(0.0, top, 0.0, u) for top, u in zip(tops, draws[:, 1])]
    k = np.arange(1, 30)[:, None]

    def kuiper(x):
        return 1 - 2 * ((4 * k**2 * x**2 - 1) * np.exp(-2 * k**2 * x**2)).sum(axis=0)

    assert stats.kstest(tops - bottoms, kuiper).pvalue > 1e-3


def test_cir_extremes_as_payoffs_agree_with_barriers():
    """The truths are Laplace inversions for the reflected process."""
    high = extremes(VARIANCE, 1, payoff=lambda end, maximum: maximum > 1.5, rng=9)
    assert_agrees(high, 8.9735e-5)
    assert_agrees(extremes(VARIANCE, 1, payoff=lambda end, minimum: minimum < 1e-6, rng=9), 0.90278)


def test_a_rare_drawdown():
    found = extremes(BrownianMotion(), 1, payoff=lambda end, maximum: maximum - end > 5, rng=1)
    assert_agrees(found, 2 * stats.norm.sf(5))


def test_a_payoff_that_steering_cannot_follow_is_flagged():
    def wide(end, maximum, minimum):
        return maximum - minimum > 5

    with pytest.warns(rk.EstimateWarning) as caught:
        found = extremes(BrownianMotion(), 1, payoff=wide, rng=1, rtol=0.05)
    assert any("steering cannot follow" in str(warning.message) for warning in caught)
    assert found.log_value == pytest.approx(math.log(8 * stats.norm.sf(5)), abs=0.2)


@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (3, TypeError, "payoff must be a function"),
        (lambda end, high: high, TypeError, "named maximum and minimum"),
        (lambda maximum: maximum, TypeError, "end value first"),
        (lambda s: "one", TypeError, "payoff must return one real number"),
        (np.log, ValueError, "payoff must be finite, not nan"),
    ],
)
def test_bad_payoffs(payoff, error, message):
    with pytest.raises(error, match=message):
        extremes(BrownianMotion(), 1, payoff=payoff, rng=1)
