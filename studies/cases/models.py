"""The basket's sensitivities, the fractional SABR model's far wing, and the firms' defaults."""

from functools import partial

import rarekit as rk
from studies.case import Case

BASKET = rk.models.Basket()
ROUGH = rk.models.FractionalSABR()
WILD = rk.models.FractionalSABR(vol_of_vol=1, hurst=0.25, leverage=-0.5)
SEPARATE = "a separate importance sampler"
FIRMS = Case(
    "101 of 125 firms default",
    partial(rk.probability, rk.models.Firms(), below=1),
    5.04375e-6,
    SEPARATE,
    1.8e-8,
    seed_share=0.15,
)


def put(x, value):
    return 100 - value


def sensitivity(name, payoff, **options):
    return rk.sensitivities(BASKET, below=100, payoff=payoff, **options)[name]


def far_put(**options):
    return rk.models.smile(ROUGH, 1, **options).prices[0]


def implied_vol(**options):
    return rk.models.smile(WILD, [1, 10], **options).vols[1]


def moment(**options):
    return rk.models.smile(ROUGH, [1, 2], **options).moment


def put_by_scores(**options):
    return rk.expectation(ROUGH, lambda x, price: 10 - price, below=10, **options)


CASES = [
    Case(
        "basket put, sensitivity to a volatility",
        partial(sensitivity, "vol[0]", put),
        24.0174019,
        "quadrature",
    ),
    Case(
        "basket digital, sensitivity to the correlation",
        partial(sensitivity, "correlation[0,1]", None),
        2.66043904,
        "quadrature",
    ),
    Case("rough volatility, put of 1e-7", far_put, 1.17135e-7, SEPARATE, 2.6e-10),
    Case("rough volatility, implied volatility", implied_vol, 0.620989, SEPARATE, 1.7e-4),
    Case("rough volatility, Lee's moment", moment, 2.62611, SEPARATE, 0.0015),
    Case("rough volatility, put by rk.expectation", put_by_scores, 1.41566e-3, SEPARATE, 2.1e-6),
    FIRMS,
]
