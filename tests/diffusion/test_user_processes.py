"""Diffusions given by their drift and volatility functions."""
# ruff: noqa: E501

import math

import numpy as np
import pytest

from rarekit.diffusion import Diffusion, extremes
from tests.diffusion.oracles import lookback_call, touch_probability
from tests.helpers import assert_agrees


def cir(start, reversion=0.5, mean=0.06, vol=0.15, shift=0.0):
    return Diffusion(
        start + shift, lambda s: reversion * (mean + shift - s), lambda s: vol * np.sqrt(s - shift)
    )


@pytest.mark.parametrize(
    ("process", "above", "truth"),
    [
        (cir(0.06), 0.3, 1.1746369e-6),
        (cir(0.06), 0.7, 9.7489277e-21),
        (cir(0.002), 0.2, 1.2527627e-7),
        (cir(0.002, shift=-0.02), 0.18, 1.2527627e-7),
        (cir(0.04, 1.5, 0.04, 0.8), 1.5, 8.9735e-5),
    ],
)
def test_cir_written_by_hand(process, above, truth):
    assert_agrees(extremes(process, 1, above=above, rng=1, rtol=0.005), truth)


# Start, drift, volatility, the ends for the oracle, horizon, above and below.
CASES = {
    "double well": (-1, lambda s: s - s**3, lambda s: 0.3, (-3, 3), 10, 1, None),
    "CEV": (100, lambda s: 0.03 * s, lambda s: 2 * s**0.5, (1e-9, 1e3), 1, 200, None),
    "CEV, absorbed": (1, lambda s: 0, lambda s: 0.6 * s**0.5, (1e-9, 1e3), 5, 6, None),
    "CKLS": (0.05, lambda s: 0.02 - 0.4 * s, lambda s: 0.3 * s**0.75, (1e-6, 5), 2, 0.2, None),
    "Jacobi": (0.3, lambda s: 0.6 - 2 * s, lambda s: 0.4 * (s - s * s) ** 0.5, (1e-12, 1), 1, 0.9, None),
    "3/2": (0.04, lambda s: 20 * s * (0.04 - s), lambda s: 3 * s**1.5, (1e-3, 1e3), 1, 1, None),
    "periodic": (0, np.sin, lambda s: 1 + 0.3 * np.cos(s), (-20, 20), 2, 7, -1),
    "kinked drift": (0, lambda s: -abs(s), lambda s: 1, (-15, 15), 1, 3, None),
    "kinked vol": (1, lambda s: 0, lambda s: np.interp(s, [0.8, 1, 1.3], [0.3, 0.2, 0.25]), (-3, 5), 1, 2, None),
    "scalar functions": (0.05, lambda s: s * math.log(0.05 / s), lambda s: 0.4 * s, (1e-3, 3), 5, 0.2, None),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_other_models(name):
    start, drift, vol, ends, horizon, above, below = CASES[name]
    truth = touch_probability(drift, vol, start, horizon, ends, above, below, shift=19)
    found = extremes(Diffusion(start, drift, vol), horizon, above=above, below=below, rng=2)
    assert_agrees(found, truth)


def test_a_lookback():
    price = Diffusion(100, lambda s: 0.05 * s, lambda s: 0.2 * s)
    found = extremes(price, 1, payoff=lambda end, maximum: np.maximum(maximum - 130, 0), rng=3)
    assert_agrees(found, lookback_call(100, 0.05, 0.2, 130, 1))


def test_an_absorbed_path_keeps_its_weight():
    price = Diffusion(1, lambda s: 0, lambda s: 0.6 * np.sqrt(s))
    found = extremes(price, 5, payoff=lambda s: np.exp(-3 * s), rng=4, rtol=0.005)
    assert_agrees(found, math.exp(-3 / (1 + 3 * 0.36 * 5 / 2)))


@pytest.mark.parametrize(
    ("vol", "ends"),
    [
        (lambda s: 1, (-math.inf, math.inf)),
        (lambda s: s * s, (0, math.inf)),
        (lambda s: math.sqrt(s * (1 - s)), (0, 1)),
        (lambda s: np.sqrt(np.maximum(s + 2, 0)), (-2, math.inf)),
    ],
)
def test_the_state_space_is_found(vol, ends):
    assert Diffusion(0.3, lambda s: 0, vol).state_space == pytest.approx(ends, abs=1e-14)


@pytest.mark.parametrize(
    ("process", "barrier", "message"),
    [
        (Diffusion(0.1, lambda s: -np.sign(s), lambda s: 1), {"above": 3}, "must be continuous"),
        (Diffusion(1, lambda s: s**3, lambda s: 1), {"below": 0}, "explode"),
        (Diffusion(0.7, lambda s: 0 * np.log(s), lambda s: 1), {"above": 2}, "reach an end"),
        (cir(0.06), {"below": -1}, "below must be inside the state space"),
    ],
)
def test_what_cannot_be_answered_is_refused(process, barrier, message):
    with pytest.raises(ValueError, match=message):
        extremes(process, 2, rng=1, **barrier)


def test_bad_functions():
    with pytest.raises(ValueError, match=r"start = -1 is outside the state space"):
        cir(-1)
    with pytest.raises(TypeError, match="vol must be a function"):
        Diffusion(0, np.sin, 0.2)
    with pytest.raises(TypeError, match="drift must be a function of the state alone"):
        Diffusion(0, lambda t, s: s, np.cos)
