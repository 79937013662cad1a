"""Probabilities of touching barriers. reference.json holds Laplace inversions in 60 digits."""

import json
import math
import pathlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarekit as rk
from rarekit.diffusion import CIR, OU, BrownianMotion, GeometricBrownianMotion, extremes, paths
from tests.diffusion.oracles import brownian_log_touch, touch_probability
from tests.helpers import assert_agrees, assert_log_agrees

REFERENCE = json.loads(pathlib.Path(__file__).with_name("reference.json").read_text())
RATE = CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
SPREAD = OU(start=0.06, reversion=1, mean=0, vol=math.sqrt(2))


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["id"])
def test_reference_values(case):
    process = SPREAD if case["model"] == "OU" else CIR(case["start"], 0.5, 0.06, 0.15)
    payoff = np.square if case["square"] else None
    found = extremes(process, 1, above=case["above"], below=case["below"], payoff=payoff, rng=1)
    assert_agrees(found, case["value"])
    assert found.converged
    assert found.diagnostics["cv"] < 2
    assert found.diagnostics["negative_share"] < 0.01
    assert found.diagnostics["largest_share"] < 0.05


def test_no_bias_at_a_tenth_of_a_percent():
    assert_agrees(extremes(RATE, 1, above=0.3, rng=2, rtol=0.001), 1.1746369e-6, rtol=0.001)


def test_the_oracle_agrees_with_the_reference():
    found = touch_probability(lambda s: -s, lambda s: 2**0.5, 0.06, 1, (-9, 9), above=3, below=-2)
    assert found == pytest.approx(7.1074057e-8, rel=1e-3)


CIR_CASES = {
    "thirty years": (RATE, 30, 0.5, None),
    "one day": (RATE, 1 / 252, 0.07, None),
    "near zero": (RATE, 10, None, 1e-5),
    "two barriers": (RATE, 2, 0.2, 0.01),
    "barriers beside the start": (RATE, 1, 0.0601, 0.0599),
    "from zero": (CIR(0, 0.5, 0.06, 0.15), 1, 0.1, None),
    "strong reversion": (CIR(0.06, 20, 0.06, 0.3), 5, 0.2, None),
    "low volatility": (CIR(0.0001, 2, 0.04, 0.02), 1, 0.045, None),
    "Feller's boundary case": (CIR(0.01, 0.5, 0.04, 0.2), 10, 0.4, None),
    "Feller fails": (CIR(0.04, 1.5, 0.04, 0.8), 1, 1.5, None),
    "Feller fails, common": (CIR(0.02, 0.3, 0.02, 0.3), 5, 0.05, None),
    "Feller fails, two barriers": (CIR(0.04, 1.5, 0.04, 0.8), 1, 1, 0.001),
    "Feller fails badly": (CIR(0.04, 0.5, 0.01, 1), 3, 4, None),
}


@pytest.mark.parametrize("name", CIR_CASES)
def test_cir_beyond_the_reference(name):
    p, horizon, above, below = CIR_CASES[name]
    top = 2 * max(p.mean, above or 0) + 25 * p.vol**2 / p.reversion
    coefficients = lambda s: p.reversion * (p.mean - s), lambda s: p.vol * math.sqrt(s)
    truth = touch_probability(
        *coefficients, max(p.start, 2e-13), horizon, (1e-13, top), above, below, shift=19
    )
    assert_agrees(extremes(p, horizon, above=above, below=below, rng=3, rtol=0.01), truth)


@pytest.mark.parametrize(
    ("process", "horizon", "above", "below"),
    [
        (OU(0, 1, 0, 2**0.5), 200, 5, None),
        (OU(0, 10, 0, 20**0.5), 3, 4, -4.5),
        (OU(0, 1, 0, 1), 20, 1, -1),
        (OU(10, 5, 0, 1), 2, 10.1, -1),
        (OU(0, 1, 0, 1), 1, 1e-4, -3),
    ],
)
def test_ou_beyond_the_reference(process, horizon, above, below):
    coefficients = lambda s: -process.reversion * s, lambda s: process.vol
    truth = touch_probability(*coefficients, process.start, horizon, (-12, 14), above, below, 17)
    assert_agrees(extremes(process, horizon, above=above, below=below, rng=4), truth)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(0.01, 9), st.floats(-5, 5), st.floats(-6, 6), st.floats(-6, 6), st.booleans())
def test_brownian_barriers_in_any_units(distance, drift, log_horizon, log_vol, upward):
    horizon, vol, side = 10**log_horizon, 10**log_vol, 1 if upward else -1
    unit = vol * math.sqrt(horizon)
    process = BrownianMotion(3 * unit, side * drift * unit / horizon, vol)
    barrier = {"above" if upward else "below": (3 + side * distance) * unit}
    found = extremes(process, horizon, rng=5, **barrier)
    assert_log_agrees(found, brownian_log_touch(distance, drift, 1))
    assert found.ci()[1] <= 1


def test_geometric_barrier():
    found = extremes(GeometricBrownianMotion(100, 0.05, 0.2), 2, below=20, rng=6, rtol=0.005)
    assert_log_agrees(found, brownian_log_touch(math.log(5) / 0.2, -0.15, 2))


def test_a_probability_that_underflows():
    found = extremes(BrownianMotion(), 1, above=40, rng=7, rtol=0.05)
    assert found.value == 0
    assert_log_agrees(found, brownian_log_touch(40, 0, 1), rtol=0.05)


def test_a_barrier_passed_at_the_start_is_touched():
    for barrier in ({"above": 0.06}, {"above": -1}, {"below": 0.06}, {"below": 5}):
        found = extremes(RATE, 1, **barrier)
        assert (found.value, found.stderr) == (1, 0)
    both = extremes(RATE, 1, above=0.3, below=0.07, rng=8)
    assert both.value == extremes(RATE, 1, above=0.3, rng=8).value


def test_same_bits_for_any_workers():
    def run(workers):
        process = CIR(0.04, 1.5, 0.04, 0.8)
        return extremes(process, 1, above=1, rng=9, rtol=0.006, workers=workers).value

    with ThreadPoolExecutor(3) as pool:
        assert run(1) == run(2) == run(pool)


@pytest.mark.parametrize("budget", [1, 3, 50, 700])
def test_a_budget_is_never_exceeded(budget):
    with pytest.warns(rk.EstimateWarning):
        found = extremes(RATE, 1, above=0.3, rng=1, rtol=0.001, max_evaluations=budget)
    assert found.evaluations <= budget
    assert not found.converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: extremes(RATE, 0, above=1), "horizon must be positive"),
        (lambda: extremes(RATE, math.inf, above=1), "horizon must be a finite"),
        (lambda: extremes(RATE, 1), "give above=, below= or payoff="),
        (lambda: extremes(RATE, 1, above=0.01, below=0.2), "above must be greater than below"),
        (lambda: extremes(RATE, 1, above=math.nan), "above must be a finite"),
        (lambda: extremes(RATE, 1, below=0), "below must be inside the state space"),
        (lambda: extremes(RATE, 1, above=0.2, method="entrpy"), "did you mean 'entropy'"),
        (lambda: extremes(RATE, 1, below=1e-200), "below=1e-200 is too near"),
        (lambda: extremes(RATE, 1, above=30), "below about 1e-540"),
        (lambda: extremes(RATE, 1, above=3000), "the limit is 100"),
        (lambda: extremes(OU(0, 1e7, 0, 1), 1, above=0.002), "too long"),
        (lambda: CIR(-0.01, 0.5, 0.06, 0.15), "start must be at least 0"),
        (lambda: CIR(0.01, 0.5, 0, 0.15), "mean must be positive"),
        (lambda: OU(0, -1, 0, 1), "reversion must be at least 0"),
        (lambda: BrownianMotion(vol=0), "vol must be positive"),
        (lambda: GeometricBrownianMotion(0, 0, 1), "start must be positive"),
        (lambda: paths(RATE, 1, above=0.2, size=1000), "size must be between 1 and 256"),
    ],
)
def test_bad_values_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_types_are_refused_by_name():
    with pytest.raises(TypeError, match="process must be"):
        extremes("CIR", 1, above=1)
    with pytest.raises(TypeError, match="above must be a number"):
        extremes(RATE, 1, above="0.2")


def test_steered_paths_take_both_orders_in_the_right_shares():
    sample = [path for path in paths(SPREAD, 1, above=3, below=-3, size=256, rng=1) if path.touched]
    assert len(sample) > 200
    assert all(path.times[0] == 0 and path.times[-1] == 1 for path in sample)
    assert all(path.values[0] == 0.06 and len(path.values) > 250 for path in sample)
    upper_first = [path.values.argmax() < path.values.argmin() for path in sample]
    assert np.mean(upper_first) == pytest.approx(0.6328, abs=4 * 0.5 / math.sqrt(len(sample)))


def test_figures():
    from matplotlib.figure import Figure

    left, right = Figure().subplots(1, 2)
    sample = paths(RATE, 1, above=0.2, size=5, rng=1)
    assert len(rk.plot.diffusion_paths(sample, above=0.2, ax=left).lines) == 6
    curve = rk.plot.barrier_curve(RATE, 1, [0.3, 0.06, 0.001], ax=right, rng=1).lines[0]
    assert curve.get_ydata() == pytest.approx([1.706e-4, 1, 1.175e-6], rel=0.08)
