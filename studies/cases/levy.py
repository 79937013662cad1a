"""Options under Lévy models: far out, heavy-tailed, on baskets, a day away and path-dependent."""

import math
from functools import partial

from rarekit import levy
from rarekit.levy import Call, Put
from studies.case import Case
from tests.levy import exact

THESIS, EQUITY, HEAVY = (1, -0.2, 0.04), (5, -0.14, 0.0144), (1, 0.4, 0.36)
NIG, JUMPS = (2, -0.15, 0.05), (0.1, 0.3, -0.2, 0.1)
PAIR = (2, [-0.2, 0.05], [[0.09, 0.01], [0.01, 0.02]])


def european(name, pair, arguments, option):
    family, log_truth = pair
    call = isinstance(option, Call)
    truth = math.exp(log_truth(*arguments, option.strike, option.maturity, call))
    run = partial(levy.price, family(*arguments), option)
    return Case(name, run, truth, "Black's formula summed over the clock")


def asian(name, strike, truth):
    run = partial(levy.price, levy.VarianceGamma(*THESIS), levy.AsianPut(strike, 1, 100))
    return Case(name, run, truth, "backward Fourier recursion")


GAMMA = (levy.VarianceGamma, exact.variance_gamma)
BASKET = (levy.VarianceGamma, exact.variance_gamma_pair)
INVERSE = (levy.NormalInverseGaussian, exact.normal_inverse_gaussian)
MERTON = (levy.Merton, exact.merton)
CASES = [
    european("variance gamma call at 5e-15", GAMMA, EQUITY, Call(3, 1)),
    european("call with infinite plain variance", GAMMA, HEAVY, Call(5, 1)),
    european("one-day variance gamma put", GAMMA, EQUITY, Put(0.9, 1 / 365)),
    european("normal inverse Gaussian put", INVERSE, NIG, Put(0.2, 0.5)),
    european("one-week Merton call in the money", MERTON, JUMPS, Call(0.9, 1 / 52)),
    european("basket call paid by either asset", BASKET, PAIR, Call(8, 1)),
    asian("Asian put at half the spot", 0.5, 0.0003704235),
    asian("Asian put in the money", 1.5, 0.500043),
]
