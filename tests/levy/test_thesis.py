"""The examples of Genin (2018), chapter 3, against exact prices, tilts and variance ratios.

thesis.json holds quadrature over the gamma clock for European options, and a backward Fourier
recursion for Asian ones, whose tilts are listed for every eleventh step.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from rarekit import levy
from tests.helpers import assert_agrees

CASES = json.loads(Path(__file__).with_name("thesis.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])


def build(case):
    model = levy.VarianceGamma(1, -0.2, 0.02 + 0.02 * np.eye(case["assets"]))
    if "steps" in case:
        return model, levy.AsianPut(case["strike"], 1, case["steps"], case["average"])
    return model, levy.Put(case["strike"], case["maturity"])


@each_case
def test_price_tilt_and_variance_ratio(case):
    result = levy.price(*build(case), method="esscher", rtol=0.003, rng=1, workers=1)
    assert_agrees(result, case["price"], rtol=0.003)
    stride = 11 if "steps" in case else 1
    np.testing.assert_allclose(result.diagnostics["tilt"][::stride], case["tilt"], atol=1e-5)
    np.testing.assert_array_equal(levy.tilt(*build(case)), result.diagnostics["tilt"])
    assert result.diagnostics["variance_ratio"] == pytest.approx(case["variance_ratio"], rel=0.15)


@each_case
def test_the_default_does_at_least_as_well(case):
    result = levy.price(*build(case), rtol=0.005, rng=2, workers=1)
    assert_agrees(result, case["price"], rtol=0.005)
    assert result.diagnostics["variance_ratio"] > 0.85 * case["variance_ratio"]
