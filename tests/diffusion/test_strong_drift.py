"""Barriers that are far from the start, but near where a strong drift leads."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rarekit.diffusion import (
    CIR,
    OU,
    BrownianMotion,
    Diffusion,
    GeometricBrownianMotion,
    extremes,
    paths,
)
from tests.diffusion.oracles import brownian_log_touch, touch_probability
from tests.helpers import assert_agrees, assert_log_agrees

BOND, LEVEL = GeometricBrownianMotion(100, 0.05, 1e-4), 100 * math.exp(0.0504)


@pytest.mark.parametrize("process", [BOND, Diffusion(100, lambda s: 0.05 * s, lambda s: 1e-4 * s)])
def test_a_nearly_riskless_price(process):
    found = extremes(process, 1, above=LEVEL, rng=1)
    assert_log_agrees(found, brownian_log_touch(504, 500 - 5e-5, 1))
    assert found.evaluations < 20_000


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.floats(2.2, 5), st.floats(-3, 6), st.floats(-3, 3), st.sampled_from([-1, 1]))
def test_distance_is_measured_from_the_drifted_path(log_drift, distance, log_horizon, side):
    drift, horizon = 10**log_drift, 10**log_horizon
    process = BrownianMotion(0, side * drift / horizon, horizon**-0.5)
    barrier = {"above" if side > 0 else "below": side * (drift + distance)}
    found = extremes(process, horizon, rng=2, **barrier)
    assert_log_agrees(found, brownian_log_touch(drift + distance, drift, 1))


def test_a_barrier_that_the_drift_leaves_behind():
    assert_agrees(extremes(BrownianMotion(0, 500), 1, below=-0.01, rng=3), math.exp(-10))


def test_a_rate_that_is_still_rising_touches_at_the_end():
    scale = 1e-8 * (1 - math.exp(-0.5)) / 2
    end = stats.ncx2(4 * 0.5 * 0.06 / 1e-8, 0.02 * math.exp(-0.5) / scale, scale=scale)
    found = extremes(CIR(0.02, 0.5, 0.06, 1e-4), 1, above=end.mean() + 4 * end.std(), rng=4)
    # The end value is normal, and touches before it add, to within a percent.
    assert_agrees(found, stats.norm.sf(4))


def test_a_process_that_arrives_early_and_then_waits():
    # The way from -2000 to -30 takes a time that is all but certain.
    left = 12 - math.log(2000 / 30)
    truth = touch_probability(lambda s: -s, lambda s: 1, -30, left, (-36, 5), 3, shift=17)
    assert_agrees(extremes(OU(-2000, 1, 0, 1), 12, above=3, rng=5, rtol=0.03), truth)


def test_payoffs_and_paths():
    excess = stats.norm.pdf(2) - 2 * stats.norm.sf(2)
    found = extremes(BrownianMotion(0, 500), 1, above=502, payoff=lambda s: s - 502, rng=6)
    assert_agrees(found, excess)
    ends = [path.values[-1] for path in paths(BOND, 1, above=LEVEL, size=40, rng=7)]
    assert np.log(np.mean(ends) / LEVEL) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"above": 700}, "200 standard deviations from where the drift leads"),
        ({"above": 504, "below": -0.01}, "too strong .* two barriers"),
        ({"above": 504, "method": "constant"}, "too strong .* method='constant'"),
    ],
)
def test_what_is_still_refused(options, message):
    with pytest.raises(ValueError, match=message):
        extremes(BrownianMotion(0, 500), 1, **options)
