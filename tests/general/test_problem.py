import numpy as np
import pytest

import rarekit as rk
from rarekit.core import Run


def checked(problem):
    with Run() as run:
        problem.check(run)
    return run.evaluations


@pytest.mark.parametrize(
    "score",
    [
        lambda x: x[:, 0] + np.max(x[:, 1]),
        lambda x: np.cumsum(x, axis=0)[:, -1],
        lambda x: np.sort(x, axis=0)[:, 0],
        lambda x: (x - x.mean()).sum(axis=1),
        lambda x: 1e9 + np.roll(x, 1)[:, 0],
        lambda x: x[:, 0] + np.random.default_rng(1).normal(size=len(x)),
        lambda x: np.maximum(x.sum(axis=1) + np.max(x[:, 0]) - 9, 0),
        lambda x: np.cumsum(x, axis=0)[:, -1] > 7,
    ],
)
def test_a_score_that_mixes_rows_is_refused(score):
    with pytest.raises(ValueError, match="depends on the other rows"):
        checked(rk.Problem(score, dim=3))


def test_a_score_that_draws_its_own_numbers_is_refused():
    noise = np.random.default_rng(1)
    with pytest.raises(ValueError, match="draws its own random numbers"):
        checked(rk.Problem(lambda x: x[:, 0] + 0.1 * noise.normal(size=len(x)), dim=3))


@pytest.mark.parametrize(
    "score",
    [
        lambda x: 1e4 + x.astype("f4") @ np.linspace(0, 1, 300, dtype="f4"),
        lambda x: x[:, 0] + 1e-6 * len(x),
        lambda x: np.where(x[:, 0] > 0, np.inf, -np.inf),
        lambda x: x[:, 0] > 9,
    ],
)
def test_rounding_and_flat_scores_pass_the_check(score):
    assert checked(rk.Problem(score, dim=300)) <= 60


def test_only_a_score_with_ties_is_tried_far_out_and_it_may_fail_there():
    def fragile(x):
        if np.abs(x).max() > 6:
            raise ZeroDivisionError
        return np.zeros(len(x))

    assert checked(rk.Problem(lambda x: x[:, 0], dim=3)) == 12
    assert checked(rk.Problem(fragile, dim=3)) == 60


def test_a_subclass_may_override_evaluate_under_its_released_name():
    class Doubled(rk.models.Hedging):
        def _evaluate(self, z):
            return 2 * super()._evaluate(z)

    class Shifted(Doubled):
        def evaluate(self, z):
            return 1 + super().evaluate(z)

    z = np.random.default_rng(1).standard_normal((50, 4))
    plain = rk.models.Hedging().evaluate(z)
    assert (Doubled().signed_scores(z, -1.0) == -2 * plain).all()
    assert (Shifted().score(z.T) == 1 + 2 * plain).all()
