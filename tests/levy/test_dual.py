"""The tilts, against the scalar shooting search and the conditions for a minimum."""

import numpy as np
import pytest
from scipy import optimize

from rarekit import levy
from rarekit.core import Stream
from rarekit.levy import dual
from rarekit.levy.contracts import claim_of
from rarekit.levy.sampler import PathSampler


@pytest.mark.parametrize("strike", [0.3, 0.9, 2.0])
def test_the_asian_tilt_is_that_of_the_shooting_search(strike):
    steps, drift = 252, np.log(1.18)

    def shoot(first):
        tilts, x = [first], 0.0
        while len(tilts) <= steps and tilts[-1] < 0:
            psi = tilts[-1]
            x += (drift + (0.04 * psi - 0.2) / (1 + 0.2 * psi - 0.02 * psi**2)) / steps
            tilts.append(psi + np.exp(x) * (1 - first) / (strike * steps))
        return tilts

    def overshoot(first):
        tilts = shoot(first)
        return tilts[-1] + (steps + 1 - len(tilts))

    first = optimize.brentq(overshoot, 5 - np.sqrt(75) + 1e-9, -1e-9, xtol=1e-14)
    found = levy.tilt(levy.VarianceGamma(1, -0.2, 0.04), levy.AsianPut(strike, 1, steps))
    np.testing.assert_allclose(found, shoot(first)[:steps], atol=1e-5)


@pytest.mark.parametrize("family", [levy.VarianceGamma, levy.NormalInverseGaussian])
@pytest.mark.parametrize("maturity", [1 / 365, 1, 20])
@pytest.mark.parametrize(("assets", "steps"), [(5, 1), (50, 1), (3, 12)])
def test_basket_tilts_are_stationary_and_inside_the_domain(family, maturity, assets, steps):
    vols = np.linspace(0.1, 0.5, assets)
    model = family(
        2, np.linspace(-0.4, 0.1, assets), (0.3 + 0.7 * np.eye(assets)) * np.outer(vols, vols)
    )
    claim = claim_of(model, levy.AsianPut(0.8 * assets, maturity, steps), 1, 0.03, 0)
    tilts = dual.solve(claim).tilts
    assert np.isfinite(model.cumulant(tilts)).all()
    assert dual._residual(claim, np.diff(tilts, axis=0, append=0)) < 1e-3


@pytest.mark.parametrize("option", [levy.Put(0.5, 1), levy.Call(2, 1), levy.AsianPut(0.7, 1, 3)])
def test_no_weighted_payoff_exceeds_the_bound_and_some_come_close(option):
    claim = claim_of(levy.VarianceGamma(1, -0.2, 0.04), option, 1, 0, 0)
    solution = dual.solve(claim)
    largest = PathSampler.single(claim, solution.tilts).draw(Stream(1), 8192).log_scale[0]
    assert solution.log_bound - 0.05 < largest <= solution.log_bound + 1e-12


def test_the_tilt_is_shaped_like_the_option():
    one, two = levy.Brownian(0.2), levy.Brownian([0.2, 0.3])
    assert levy.tilt(one, levy.Call(2, 1)).shape == (1,)
    assert levy.tilt(two, levy.Call(9, 1)).shape == (2,)
    assert levy.tilt(two, levy.AsianPut(1, 1, 6)).shape == (6, 2)
    assert levy.tilt(one, levy.AsianPut(0.1, 1, 6, "left")).tolist() == [0] * 6
