import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rarekit.core import Stream
from rarekit.proposal.frames import TurnedLaw
from rarekit.proposal.mixture import Mixture
from rarekit.proposal.normals import Normals, Subspace, fit_normals
from rarekit.proposal.shifts import Jumps, Shifts
from rarekit.proposal.subspace import find_directions


def random_laws(seed, dim=3):
    rng = np.random.default_rng(seed)
    shares, widths = np.array([0.3, 0.7]), rng.uniform(0.2, 1.2, 2)
    centres, scales = rng.normal(0, 0.6, (2, dim)), rng.uniform(0.9, 1.4, (2, dim))
    shifts = Shifts(centres, scales, widths, shares)
    jumps = Jumps(np.array([0, 2]), rng.normal(0, 1, 2), widths, shares, centres[0] / 2, scales[0])
    axes = stats.ortho_group(2, seed=seed).rvs(2)
    normals = Normals(shares, centres[:, :2], scales[:, :2] ** 2, axes)
    subspace = Subspace(np.linalg.qr(rng.normal(size=(dim, 2)))[0], normals)
    turned = TurnedLaw(stats.ortho_group(dim, seed=seed).rvs(), jumps)
    return [
        shifts,
        jumps,
        subspace,
        turned,
        Mixture((shifts, jumps, subspace), np.array([0.2, 0.5, 0.3])),
    ]


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 10**6))
def test_every_law_weights_its_draws_back_to_standard_normals(seed):
    for law in random_laws(seed):
        z = law.sample(Stream(seed), 40_000)
        inside = np.abs(z).max(axis=0) < 1.5
        terms = np.exp(-law.log_ratio(z)) * inside
        for values, truth in ((terms, (1 - 2 * stats.norm.sf(1.5)) ** 3), (terms * z[0], 0)):
            error = values.std() / np.sqrt(len(values))
            assert abs(values.mean() - truth) < 4.5 * error < 0.06


def test_normals_report_the_density_of_their_mixture():
    axes = stats.ortho_group(3, seed=0).rvs(2)
    means, variances = np.array([[2.0, 0, 1], [-1, 1, 0]]), np.array([[0.2, 1, 3], [2, 2, 0.5]])
    law = Normals(np.array([0.3, 0.7]), means, variances, axes)
    y = law.sample(Stream(0), 100_000)
    covariances = [(a * v) @ a.T for a, v in zip(axes, variances)]
    density = sum(
        share * stats.multivariate_normal(mean, cov).pdf(y.T)
        for share, mean, cov in zip(law.shares, means, covariances)
    )
    np.testing.assert_allclose(
        law.log_ratio(y), np.log(density) - stats.norm.logpdf(y).sum(0), atol=1e-10
    )
    second = sum(s * (c + np.outer(m, m)) for s, m, c in zip(law.shares, means, covariances))
    np.testing.assert_allclose(y @ y.T / y.shape[1], second, atol=0.05)


def test_a_refit_sees_a_change_that_is_too_small_in_any_one_input():
    law = Shifts(np.full((1, 2000), 0.1), np.full((1, 2000), 1.02), np.ones(1), np.ones(1))
    z = 0.12 + 1.04 * Stream(0).normal((2000, 500))
    fitted = law.refitted(z, np.ones(500))
    # Each input's own mean and deviation have errors of 0.046 and 0.033.
    assert np.abs(fitted.centres - 0.12).mean() < 0.005
    assert np.abs(fitted.scales - 1.04).mean() < 0.005


def test_a_fit_keeps_a_small_far_region():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 1000)) + np.where(np.arange(1000) < 20, -6, 5) * np.array([[1], [0]])
    assert np.abs(fit_normals(y, np.ones(1000), 4, rng).means[:, 0] + 6).min() < 1


@pytest.mark.parametrize("given_first", [False, True])
@pytest.mark.parametrize("dim", [60, 600])
def test_directions_are_found_and_noise_is_not(dim, given_first):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(dim, 2000))
    z[3] += 4
    z[7] += rng.choice([-4, 4], 2000)
    known = np.eye(dim)[:, [3]] if given_first else None
    directions = find_directions(z, np.ones(2000), np.arange(2000) % 2 == 0, rng, known)
    assert directions.shape[1] == 2
    assert (directions[[3, 7]] ** 2).sum() > 1.98
