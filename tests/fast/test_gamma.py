"""Gamma variates against the exact distribution function, from tiny shapes to huge ones."""

import numpy as np
import pytest
from scipy import special, stats

from rarekit.fast import LANES, seed_lanes
from rarekit.fast.gamma import fill_gamma, fill_log_gamma


def draw(fill, shape, size, seed=1):
    out = np.full(size, np.nan)
    fill(seed_lanes(np.random.SeedSequence(seed)), shape, out)
    return out


@pytest.mark.parametrize("shape", [1e-4, 1 / 252, 0.0199, 0.02, 0.15, 0.6, 1.0, 2.5, 40.0, 1e9])
def test_counts_match_the_distribution_in_the_body_and_both_tails(shape):
    x = draw(fill_gamma, shape, 2_000_000)
    above = np.array([0.9999, 0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 2e-5])
    edges = special.gammainccinv(shape, above)
    for edge, p in zip(edges[edges > 1e-300], above[edges > 1e-300]):
        assert abs(np.mean(x > edge) - p) < 4 * np.sqrt(p * (1 - p) / x.size)
    assert abs(x.mean() - shape) < 4 * np.sqrt(shape / x.size)


@pytest.mark.parametrize("shape", [1e-8, 1e-3, 0.4, 1.0, 30.0])
def test_logarithms_stay_finite_and_follow_their_law(shape):
    x = draw(fill_log_gamma, shape, 100_000)
    assert np.isfinite(x).all()
    assert stats.kstest(x, stats.loggamma(shape).cdf).pvalue > 1e-3


def test_a_huge_shape_keeps_its_spread():
    z = (draw(fill_gamma, 1e20, 100_000) - 1e20) / 1e10
    assert stats.kstest(z, "norm").pvalue > 1e-3


def test_draws_too_small_to_store_are_exactly_zero():
    x, p = draw(fill_gamma, 1e-3, 100_000), np.exp(-0.7) / special.gamma(1.001)
    assert abs(np.mean(x == 0) - p) < 4 * np.sqrt(p * (1 - p) / x.size)


@pytest.mark.parametrize("shape", [0.019, 0.5, 3.0])
def test_neighbours_and_lanes_are_uncorrelated(shape):
    u = special.gammainc(shape, draw(fill_gamma, shape, 100_000))
    for lag in (1, LANES, 4 * LANES):
        assert abs(np.corrcoef(u[lag:], u[:-lag])[0, 1]) < 4 / np.sqrt(u.size)


@pytest.mark.parametrize("fill", [fill_gamma, fill_log_gamma])
@pytest.mark.parametrize("shape", [0.01, 0.5, 3.0])
def test_any_size_is_filled_and_repeats_with_the_seed(fill, shape):
    for size in (0, 1, 33, 513):
        x = draw(fill, shape, size)
        assert np.isfinite(x).all()
        np.testing.assert_array_equal(x, draw(fill, shape, size))


@pytest.mark.parametrize("fill", [fill_gamma, fill_log_gamma])
@pytest.mark.parametrize("shape", [0.0, -1.0, np.nan, np.inf])
def test_an_impossible_shape_gives_nan_rather_than_an_endless_loop(fill, shape):
    assert np.isnan(draw(fill, shape, 5)).all()
