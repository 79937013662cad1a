"""An example of your own model, with invented figures: a year's claims in four lines."""

from scipy import stats

import rarekit as rk


def total(claims):
    return claims.sum(axis=1)


def annual_claims(correlation=0.3):
    lines = {
        "Motor": stats.gamma(40, scale=2.5),
        "Property": stats.lognorm(0.7, scale=45),
        "Liability": stats.lognorm(0.9, scale=20),
        "Marine": stats.weibull_min(0.8, scale=15),
    }
    return rk.Problem(total, marginals=lines, correlation=correlation)
