import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit.core import Stream
from rarekit.general import learning, pool
from rarekit.general.importance import Importance
from rarekit.general.mixture import Mixture, fit_mixture
from rarekit.general.subspace import find_directions
from studies.cases.general import (
    DECEPTIVE_TRUTH,
    HEDGING,
    HEDGING_TRUTH,
    TEN_TRUTH,
    TWO_SIDED,
    WORST_OF_TEN,
    deceptive,
    tail,
)
from tests.helpers import assert_agrees

DIRECTION = stats.uniform_direction(200).rvs(random_state=0)


def test_a_mixture_draws_from_the_density_it_reports():
    axes = stats.ortho_group(3, seed=0).rvs(2)
    means, variances = np.array([[2.0, 0, 1], [-1, 1, 0]]), np.array([[0.2, 1, 3], [2, 2, 0.5]])
    mixture = Mixture(np.array([0.3, 0.7]), means, variances, axes)
    y = mixture.sample(Stream(0), 100_000)
    covariances = [(a * v) @ a.T for a, v in zip(axes, variances)]
    density = sum(
        share * stats.multivariate_normal(mean, cov).pdf(y.T)
        for share, mean, cov in zip(mixture.shares, means, covariances)
    )
    np.testing.assert_allclose(
        mixture.log_weights(y), stats.norm.logpdf(y).sum(0) - np.log(density), atol=1e-10
    )
    second = sum(s * (c + np.outer(m, m)) for s, m, c in zip(mixture.shares, means, covariances))
    np.testing.assert_allclose(y @ y.T / y.shape[1], second, atol=0.05)


def test_a_fit_keeps_a_small_far_region():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 1000)) + np.where(np.arange(1000) < 20, -6, 5) * np.array([[1], [0]])
    mixture = fit_mixture(y, np.ones(1000), 4, rng)
    assert np.abs(mixture.means[:, 0] + 6).min() < 1


@pytest.mark.parametrize("dim", [60, 600])
def test_directions_are_found_and_noise_is_not(dim):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(dim, 2000))
    z[3] += 4
    z[7] += rng.choice([-4, 4], 2000)
    directions = find_directions(z, np.ones(2000), np.arange(2000) % 2 == 0, rng)
    assert directions.shape[1] == 2
    assert (directions[[3, 7]] ** 2).sum() > 1.98


@pytest.mark.parametrize("sides", [1, 2])
def test_a_linear_event_in_200_dimensions_is_cheap(sides):
    fold = np.abs if sides == 2 else np.positive
    estimate = rk.probability(
        rk.Problem(lambda x: fold(x @ DIRECTION), 200), above=6, rtol=0.005, rng=0
    )
    assert_agrees(estimate, sides * tail(6), rtol=0.005)
    assert estimate.evaluations * 0.005**2 < 100


def test_hedging_is_cheap():
    estimate = rk.probability(HEDGING, below=-2.4, rtol=0.005, rng=0)
    assert_agrees(estimate, HEDGING_TRUTH[0], HEDGING_TRUTH[2], rtol=0.005)
    assert estimate.evaluations * 0.005**2 < 200


def test_a_hidden_region_is_found_among_many_idle_inputs():
    assert_agrees(rk.probability(rk.Problem(deceptive, 50), above=2.7, rng=0), DECEPTIVE_TRUTH)


def test_too_many_regions_for_a_mixture_go_back_to_splitting():
    estimate = rk.probability(rk.Problem(lambda x: x.max(axis=1), 100), above=5, rng=0, rtol=0.03)
    assert_agrees(estimate, 1 - (1 - tail(5)) ** 100)
    assert estimate.method == "splitting"
    assert "proposal" in estimate.diagnostics["choice"]


@pytest.fixture
def one_sided_fits(monkeypatch):
    """Every fit sees the upper region only: even weights, and half of the answer."""
    mixture = Mixture(np.ones(1), np.array([[5.2]]), np.ones((1, 1)), np.ones((1, 1, 1)))
    monkeypatch.setattr(
        pool.Pool, "fit", lambda self: Importance(self._problem, self._event, np.eye(1), mixture)
    )


def test_the_audit_catches_a_proposal_that_misses_a_region(one_sided_fits):
    estimate = rk.probability(TWO_SIDED, above=5, rng=0)
    assert_agrees(estimate, 2 * tail(5))
    assert "audit" in estimate.diagnostics["choice"]


def test_a_forced_proposal_that_fails_the_audit_says_so(one_sided_fits):
    with pytest.warns(rk.EstimateWarning) as caught:
        rk.probability(TWO_SIDED, above=5, method="importance", rng=0)
    assert any("too low" in str(w.message) for w in caught)


def test_without_witnesses_the_splitting_check_still_catches_it(one_sided_fits, monkeypatch):
    witnesses = learning.Learner._witnesses
    monkeypatch.setattr(learning.Learner, "_witnesses", lambda *args: witnesses(*args)[:0])
    estimate = rk.probability(TWO_SIDED, above=5, rng=0, rtol=0.008)
    assert_agrees(estimate, 2 * tail(5))
    assert "fell short" in estimate.diagnostics["choice"]


@pytest.mark.parametrize("method", ["auto", "importance"])
@pytest.mark.parametrize("seed", [136, 237, 586])
def test_a_loose_run_does_not_rest_on_a_rough_proposal(method, seed):
    # With these seeds the first fit leaves out regions, and a small audit does not notice.
    rng = np.random.default_rng([77, seed])
    estimate = rk.probability(WORST_OF_TEN, above=4.5, method=method, rtol=0.1, rng=rng)
    assert abs(estimate.value - TEN_TRUTH) < 3.5 * estimate.stderr
    assert estimate.rel_error <= 0.1


def test_a_model_that_fails_only_on_absurd_inputs_still_works():
    def score(x):
        if np.abs(x).max() > 11:
            raise OverflowError
        return x[:, 0]

    assert_agrees(rk.probability(rk.Problem(score, 3), above=5, rng=0), tail(5))
