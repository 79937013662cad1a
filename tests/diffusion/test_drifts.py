"""The added drifts that depend on time alone."""

import math

import numpy as np
import pytest

import rarekit as rk
from rarekit.diffusion import CIR, OU, extremes
from rarekit.diffusion.drifts import METHODS, likeliest_path, mean_path
from rarekit.diffusion.grid import build_grid
from rarekit.diffusion.target import locate
from tests.helpers import assert_agrees

SPREAD = OU(start=0.06, reversion=1, mean=0, vol=math.sqrt(2))


@pytest.mark.parametrize("method", METHODS)
def test_each_drift_is_unbiased(method):
    found = extremes(CIR(0.06, 0.5, 0.06, 0.15), 1, above=0.12, method=method, rng=1, rtol=0.01)
    assert_agrees(found, 0.10674757)
    assert found.method == method


def test_two_barriers_with_no_drift():
    found = extremes(SPREAD, 1, above=1.5, below=-1, method="none", rng=1, rtol=0.03)
    assert_agrees(found, 0.014702673)


def test_one_drift_finds_one_order_and_says_so():
    options = {"above": 3, "below": -3, "method": "guasoni-robertson", "max_evaluations": 100_000}
    with pytest.warns(rk.EstimateWarning) as caught:
        values = [extremes(SPREAD, 1, rng=seed, **options).value for seed in range(5)]
    assert any("one order" in str(warning.message) for warning in caught)
    assert 0.3 < np.median(values) / 3.4684083e-11 < 0.85


def test_the_mean_path_to_one_barrier():
    assert mean_path(3, 0, np.linspace(0, 1, 5))[[1, 4]] == pytest.approx([0.821, 3], abs=2e-3)
    assert mean_path(0, 30, np.linspace(0, 4, 17))[-1] == pytest.approx(-30, rel=1e-3)


def test_the_mean_path_to_two_barriers():
    steps = 400
    walks = np.random.default_rng(1).normal(0, steps**-0.5, (20_000, steps)).cumsum(axis=1)
    # Broadie, Glasserman and Kou's shift makes up for watching only at the steps.
    shift = 0.5826 * steps**-0.5
    kept = walks[(walks.max(axis=1) > 0.8 - shift) & (walks.min(axis=1) < shift - 0.3), 99::100]
    errors = kept.mean(axis=0) - mean_path(0.8, 0.3, np.linspace(0, 1, 5))[1:]
    assert (np.abs(errors) < 4 * kept.std(axis=0) / math.sqrt(len(kept))).all()
    assert mean_path(2, 2, np.linspace(0, 1, 5)) == pytest.approx(0, abs=1e-12)


def test_the_likeliest_ou_path_is_a_hyperbolic_sine():
    target = locate(OU(0, 2, 0, 1), 1, 4, None, None)
    times, places = likeliest_path(target, build_grid(target))
    assert places == pytest.approx(4 * np.sinh(2 * times) / math.sinh(2), abs=0.03)
