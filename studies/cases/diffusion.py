"""Barriers and lookbacks. The Laplace inversions are those of tests/diffusion."""

import math
from functools import partial

import numpy as np

from rarekit.diffusion import CIR, OU, Diffusion, GeometricBrownianMotion, extremes
from studies.case import Case
from tests.diffusion.oracles import lookback_call

_RATE = CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
_SPREAD = OU(start=0.06, reversion=1, mean=0, vol=math.sqrt(2))
_PRICE = GeometricBrownianMotion(start=100, drift=0.05, vol=0.2)
_WELLS = Diffusion(start=-1, drift=lambda s: s - s**3, vol=lambda s: 0.3)
_LAPLACE = "Laplace inversion"

CASES = [
    Case("CIR spike", partial(extremes, _RATE, 1, above=0.5), 2.0799328e-13, _LAPLACE),
    Case(
        "CIR spike, squared end value",
        partial(extremes, _RATE, 1, above=0.3, payoff=np.square),
        9.8724476e-8,
        _LAPLACE,
    ),
    Case(
        "CIR from near zero",
        partial(extremes, CIR(0.002, 0.5, 0.06, 0.15), 1, above=0.2),
        1.2527627e-7,
        _LAPLACE,
    ),
    Case(
        "CIR without Feller's condition",
        partial(extremes, CIR(0.04, 1.5, 0.04, 0.8), 1, above=1.5),
        8.9735e-5,
        _LAPLACE,
    ),
    Case(
        "OU, two barriers",
        partial(extremes, _SPREAD, 1, above=3, below=-3),
        3.4684083e-11,
        _LAPLACE,
    ),
    Case(
        "lookback call",
        partial(extremes, _PRICE, 1, payoff=lambda end, maximum: np.maximum(maximum - 200, 0)),
        lookback_call(100, 0.05, 0.2, 200, 1),
        "reflection principle",
    ),
    Case("a user's double well", partial(extremes, _WELLS, 10, above=1), 4.1560e-3, _LAPLACE),
    Case(
        "CIR, common event, constant drift",
        partial(extremes, _RATE, 1, above=0.12, method="constant"),
        0.10674757,
        _LAPLACE,
    ),
]
