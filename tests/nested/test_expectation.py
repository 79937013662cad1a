import json
import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import rarekit as rk
from rarekit.nested import LocalPolynomial, Polynomial
from studies.cases.nested import (
    CASES,
    ONE_ASSET,
    excess,
    noisy,
    normal_excess,
    price,
    put,
    put_1d,
    put_2d,
    two_prices,
)
from tests.helpers import assert_agrees

KINK_1D, KINK_2D = 0.664455883, 0.943489381
LINE = rk.Problem(lambda x: x[:, 0], dim=1)


def powers_of_the_price(count):
    return lambda x: np.vander(price(x), count)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_cases_with_known_answers(case):
    estimate = case.run(rng=1)
    assert estimate.converged
    assert_agrees(estimate, case.truth, rtol=0.02)


def test_the_papers_examples_and_their_probabilities():
    one, two = put_1d(10, rng=2, rtol=5e-4), put_2d(5, rng=2, rtol=5e-4)
    assert_agrees(one, 61.9587009, rtol=5e-4)
    assert_agrees(two, 52.2706721, rtol=5e-4)
    assert_agrees(one.diagnostics["probability"], 5.59458745e-5, rtol=0.1)
    assert_agrees(two.diagnostics["probability"], 1.4370267e-3, rtol=0.1)


def test_the_papers_levels_are_not_all_a_tenth():
    levels = price(np.array([[0], [-1.6], [-2.5], [-3.2]]))
    estimate = rk.probability(ONE_ASSET, below=30, method="pop", levels=levels, rng=2, rtol=0.01)
    assert_agrees(estimate, 5.59458745e-5, rtol=0.01)
    # No level's relative error can exceed that of the product.
    expected = [0.5, 0.109598583, 0.113316525, 0.110656195, 0.0814186955]
    np.testing.assert_allclose(estimate.diagnostics["level_probabilities"], expected, rtol=0.04)


@pytest.mark.parametrize(
    "choice",
    [
        {"basis": "polynomial"},
        {"basis": Polynomial(6)},
        {"basis": LocalPolynomial(0, cells=16)},
        {"basis": LocalPolynomial(2, cells=3)},
        {"basis": powers_of_the_price(2)},
        {"basis": powers_of_the_price(5)},
        {"features": price},
        {"kernel": "nr", "rho": 0.85},
    ],
)
def test_every_basis_and_kernel_finds_the_kink(choice):
    assert_agrees(put_1d(72, rng=3, **choice), KINK_1D)


def test_the_papers_basis_on_two_assets():
    def basis(x):
        a, b = np.sqrt(two_prices(x)).T
        return np.column_stack([np.ones(len(x)), a, b, a * a, b * b, a * b])

    assert_agrees(put_2d(59, basis=basis, kernel="NR", rng=4), KINK_2D)


CORNER = np.linalg.solve(np.linalg.cholesky([[1, 0.5], [0.5, 1]]), [-2.647589, -1.805421])


@pytest.mark.parametrize(
    ("example", "kernel", "expected"),
    [
        (put_1d, {"rho": 0.85}, 0.244478),
        (put_1d, {"rho": 0.85, "kernel": "NR", "centre": -3.863243}, 0.322792),
        (put_2d, {"rho": 0.8}, 0.2559),
        (put_2d, {"rho": 0.7, "kernel": "NR", "centre": CORNER}, 0.2586),
    ],
)
def test_stationary_acceptance_rates(example, kernel, expected):
    estimate = example(5, rng=5, rtol=3e-4, basis=Polynomial(1), **kernel)
    assert estimate.diagnostics["acceptance"] == pytest.approx(expected, abs=0.008)


def test_the_fit_is_the_put_price_and_travels():
    estimate = pickle.loads(pickle.dumps(put_1d(72, rng=6, rtol=0.01)))
    x = np.linspace(-4.5, -3.87, 9)[:, None]
    d = np.log(100 / price(x)) / 0.3
    exact = 100 * ndtr(d + 0.15) - price(x) * ndtr(d - 0.15)
    np.testing.assert_allclose(estimate.diagnostics["fit"](x), exact, atol=0.3)
    stored = json.loads(json.dumps(estimate.to_dict(), allow_nan=False))
    assert stored["diagnostics"]["fit"]["draws"] > 10**5
    with pytest.raises(ValueError, match="x must have shape"):
        estimate.diagnostics["fit"](np.zeros((3, 2)))


def test_the_basis_grows_with_the_sample():
    wave = noisy(lambda x: np.sin(6 * x[:, 0]))
    runs = [
        rk.nested.expectation(LINE, wave, lambda x, m: m * m, above=-9, rng=7, rtol=rtol)
        for rtol in (0.05, 0.004)
    ]
    assert runs[0].diagnostics["fit"].terms < runs[1].diagnostics["fit"].terms
    assert_agrees(runs[1], 0.5, rtol=0.004)


def test_inputs_arrive_in_the_users_units():
    problem = rk.Problem(lambda x: x[:, 0], marginals=[stats.expon()])
    estimate = rk.nested.expectation(
        problem, lambda x, rng: rng.poisson(x[:, 0]), partial(excess, 21), above=20, rng=8
    )
    assert_agrees(estimate, math.exp(-1))


def test_an_event_too_rare_for_a_float():
    inner = noisy(lambda x: 45 * (x[:, 0] - 45))
    estimate = rk.nested.expectation(LINE, inner, partial(excess, 1), above=45, rng=9, rtol=0.05)
    assert_agrees(estimate, math.exp(-1), truth_stderr=1e-3, rtol=0.05)


def test_many_inputs_regress_on_the_score():
    problem = rk.Problem(lambda x: x.sum(axis=1) / math.sqrt(300), dim=300)
    inner, outer = noisy(problem.score), partial(excess, 3.2)
    estimate = rk.nested.expectation(problem, inner, outer, above=3, rng=10, rtol=0.05)
    assert_agrees(estimate, normal_excess(3.2) / ndtr(-3), rtol=0.05)
    assert "the score" in estimate.diagnostics["fit"].basis


@pytest.mark.parametrize("method", ["regression", "crude"])
def test_an_inner_draw_with_no_noise_and_functions_that_overwrite(method):
    def inner(x, rng):
        x *= 2
        return x[:, 0] / 2

    def outer(x, mean):
        mean -= 4.2
        x[:] = 0
        return mean.clip(min=0)

    estimate = rk.nested.expectation(LINE, inner, outer, above=4, method=method, rng=11)
    assert_agrees(estimate, normal_excess(4.2) / ndtr(-4))


def test_outer_is_only_asked_about_possible_means():
    def default(x, rng):
        return rng.random(len(x)) < ndtr(x[:, 1])

    problem = rk.Problem(lambda x: x[:, 0], dim=2)
    estimate = rk.nested.expectation(
        problem, default, lambda x, p: np.sqrt(p), above=3, rng=12, rtol=0.01
    )
    assert_agrees(estimate, 2 / 3)


def test_a_constant_inner_draw():
    estimate = rk.nested.expectation(
        LINE, lambda x, rng: np.full(len(x), 3.0), lambda x, m: m * m, above=4, rng=13
    )
    assert estimate.value == pytest.approx(9)


def test_a_basis_that_cannot_fit_is_reported():
    with pytest.warns(rk.EstimateWarning, match="biased.*features="):
        estimate = put_1d(72, basis=Polynomial(0), rng=14)
    assert not estimate.converged


def test_an_inner_mean_too_wild_for_any_basis_is_reported():
    problem = rk.Problem(lambda x: x[:, 0], dim=6)
    inner = noisy(lambda x: np.sign(x[:, 1:].prod(axis=1)))
    with pytest.warns(rk.EstimateWarning, match="biased"):
        rk.nested.expectation(
            problem, inner, lambda x, m: 1 + m * m, above=3, rng=15, max_evaluations=10**6
        )


def test_crude_nesting_with_too_few_inner_draws_is_reported():
    with pytest.warns(rk.EstimateWarning, match="biased.*inner_size"):
        estimate = put_1d(72, method="crude", inner_size=10, rng=16)
    assert estimate.value > 1.5 * KINK_1D


def test_a_rank_deficient_design_is_reported_and_still_solved():
    def twice(x):
        return np.column_stack([np.ones(len(x)), price(x), 2 * price(x) - 1])

    with pytest.warns(rk.EstimateWarning, match="rank 2 for 3"):
        assert_agrees(put_1d(72, basis=twice, rng=17), KINK_1D)


def test_chains_that_do_not_move_are_reported():
    with pytest.warns(rk.EstimateWarning, match="hardly move"):
        assert_agrees(put_1d(72, rho=0, rng=18, rtol=0.05), KINK_1D, rtol=0.05)


def test_an_outer_function_that_never_pays_is_not_zero_with_no_error():
    with pytest.warns(rk.EstimateWarning, match="zero at every state"):
        estimate = put_1d(200, rng=19, basis=Polynomial(1))
    assert (estimate.value, estimate.stderr, estimate.converged) == (0, math.inf, False)


def test_an_impossible_event_is_not_reached():
    problem = rk.Problem(lambda x: np.sin(x[:, 0]), dim=1)
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.nested.expectation(problem, put, partial(excess, 0), above=1.5, rng=20)
    assert "not reached" in str(estimate)


@pytest.mark.parametrize("method", ["regression", "crude"])
@pytest.mark.parametrize("budget", [1, 150, 2000, 9000, 30_000, 200_000])
def test_budgets_count_scores_and_inner_draws(budget, method):
    calls = []
    problem = rk.Problem(lambda x: calls.append(len(x)) or price(x), dim=1)
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.nested.expectation(
            problem,
            lambda x, rng: calls.append(len(x)) or put(x, rng),
            partial(excess, 72),
            below=30,
            method=method,
            max_evaluations=budget,
            rng=21,
        )
    assert sum(calls) == estimate.evaluations <= budget
    assert not estimate.converged
    assert budget < 200_000 or estimate.rel_error < 0.5


@pytest.mark.parametrize("method", ["regression", "crude"])
def test_a_deadline_ends_the_run(method):
    with pytest.warns(rk.EstimateWarning):
        estimate = put_1d(72, method=method, rtol=1e-5, max_seconds=0.2, rng=22)
    assert any("max_seconds" in text for text in estimate.warnings)


def test_workers_do_not_change_the_bits():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        for method in ("regression", "crude"):
            runs = [
                put_1d(72, rng=23, rtol=0.03, method=method, workers=workers)
                for workers in (1, 2, processes)
            ]
            assert len({(run.value, run.stderr, run.evaluations) for run in runs}) == 1
    one, two = (put_2d(59, rng=23, rtol=0.01, kernel="NR", workers=n) for n in (1, 3))
    assert (one.value, one.stderr, one.evaluations) == (two.value, two.stderr, two.evaluations)


def never(*arguments):
    raise AssertionError("sampling began")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"above": 1}, "exactly one"),
        ({"method": "regresion"}, "did you mean 'regression'"),
        ({"kernel": "HMC"}, "kernel"),
        ({"basis": "cubic"}, "basis"),
        ({"basis": 3}, "basis"),
        ({"basis": Polynomial}, "basis"),
        ({"basis": Polynomial(9)}, "at most 255 variables and 2,000 terms"),
        ({"basis": never, "features": never}, "not both"),
        ({"rho": 1}, "rho"),
        ({"centre": np.zeros(10)}, "only to kernel='NR'"),
        ({"kernel": "NR", "centre": [1, 2]}, "centre"),
        ({"inner_size": 100}, "only to method='crude'"),
        ({"method": "crude", "inner_size": 1}, "inner_size"),
        ({"method": "crude", "basis": "local"}, "do not apply"),
    ],
)
def test_bad_arguments_are_refused_before_sampling(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rk.nested.expectation(rk.Problem(never, dim=10), never, never, below=0, **arguments)


@pytest.mark.parametrize(
    ("inner", "outer", "basis", "message"),
    [
        (lambda x, rng: np.full(len(x), np.nan), np.add, "auto", "inner returned NaN"),
        (lambda x, rng: rng.random(), np.add, "auto", "inner must return one real number"),
        (put, lambda x, mean: x + mean, "auto", "outer must return one real number"),
        (put, lambda x, mean: mean * np.nan, "auto", "outer returned NaN"),
        (put, partial(excess, 0), lambda x: x.T, "basis must return a row for each input"),
        (put, partial(excess, 0), lambda x: x * np.nan, r"basis\(x\)\[0, 0\]"),
    ],
)
def test_faulty_functions_are_named(inner, outer, basis, message):
    with pytest.raises(ValueError, match=message):
        rk.nested.expectation(ONE_ASSET, inner, outer, below=30, basis=basis, rng=24)


def test_the_fit_can_be_drawn():
    import matplotlib.pyplot as plt

    ax = rk.plot.inner_fit(put_1d(72, rng=25))
    prices, fitted = ax.lines[0].get_data()
    assert np.median(np.abs(fitted - (100 - prices))) < 0.2
    plt.close(ax.figure)
    with pytest.raises(ValueError, match="no fit"):
        rk.plot.inner_fit(put_1d(10, method="crude", rng=25))
