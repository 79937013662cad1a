"""Reference cases, all by quadrature in logarithms, and the models that they describe."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from rarekit import tails


def load(name, keep):
    cases = json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    chosen = [pytest.param(case, id=case["id"]) for case in cases if keep(case)]
    assert chosen
    return pytest.mark.parametrize("case", chosen)


def mixing(spec):
    if spec["type"] == "gamma":
        return tails.Gamma(spec["shape"], spec["rate"])
    if spec["type"] == "gamma_sqrt":
        shape, rate, m = spec["shape"], spec["rate"], spec["m"]
        return tails.CustomMixing(lambda t: (shape - 1) * np.log(t) - rate * t + m * np.sqrt(t))
    return tails.IntegratedCIR(spec["v0"], spec["kappa"], spec["vbar"], spec["delta"], spec["T"])


def mixture(case):
    given = case["params"]
    return tails.LogNormalMixture(mixing(given["mixing"]), given["B"], given["mu"], given["Lambda"])


def marginal(spec):
    if spec["type"] == "pareto":
        return stats.pareto(spec["index"], scale=spec["scale"])
    if spec["type"] == "weibull":
        return stats.weibull_min(spec["shape"], scale=spec["scale"])
    return tails.CallValue(
        strike=math.exp(spec["log_strike"]),
        maturity=spec["maturity"],
        vol=spec["sigma"],
        horizon=spec["horizon"],
        drift=spec["mu"],
    )


def copula(case):
    given = case["params"]
    return tails.GaussianCopula(map(marginal, given["margins"]), given["correlation"])


def equicorrelated(size, rho):
    return np.where(np.eye(size, dtype=bool), 1.0, rho)
