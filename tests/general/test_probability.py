import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rarekit as rk
from studies.cases import general as known
from studies.cases.general import DECEPTIVE, HEDGING, NORMAL, SUM, TIES, TWO_SIDED, tail
from tests.helpers import assert_agrees, assert_log_agrees

METHODS = ["auto", "splitting", "importance", "pop", "ips"]
# The hedging loss at the levels of Agarwal et al. (2017), from an independent importance sampler.
HEDGING_TAIL = {
    -0.48: (0.0848489, 1.6e-4),
    -0.96: (0.00792581, 2.2e-5),
    -1.44: (6.76631e-4, 2.6e-6),
    -1.92: (5.05252e-5, 2.6e-7),
    -2.4: (3.13191e-6, 6.4e-9),
}


@pytest.mark.parametrize("case", known.CASES, ids=lambda case: case.name)
def test_known_answers_by_default(case):
    assert_agrees(
        case.run(rng=0, rtol=0.02),
        case.truth,
        case.truth_stderr,
        rtol=0.1 if case.discrete else 0.02,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "above", "truth"), [(TIES, 9, tail(4.5)), (TWO_SIDED, 5, 2 * tail(5))]
)
def test_every_method_copes_with_ties_and_two_regions(method, problem, above, truth):
    estimate = rk.probability(problem, above=above, method=method, rng=0, rtol=0.03)
    assert_agrees(estimate, truth)
    assert method in ("auto", estimate.method)


@pytest.mark.parametrize("level", HEDGING_TAIL)
def test_hedging_at_each_of_the_papers_levels(level):
    assert_agrees(rk.probability(HEDGING, below=level, rng=0), *HEDGING_TAIL[level])


@pytest.mark.parametrize("method", ["pop", "ips"])
def test_the_papers_fixed_levels_and_rho(method):
    levels = [k * -2.4 / 5 for k in range(1, 6)]
    estimate = rk.probability(
        HEDGING, below=-2.4, method=method, levels=levels, rho=0.9, rng=0, rtol=0.05
    )
    assert_agrees(estimate, *HEDGING_TAIL[-2.4], rtol=0.05)
    expected = [0.085, 0.093, 0.085, 0.075, 0.062]
    np.testing.assert_allclose(estimate.diagnostics["level_probabilities"], expected, rtol=0.12)
    np.testing.assert_allclose(estimate.diagnostics["rho"], 0.9)


def test_the_firms_default_together():
    estimate = rk.probability(rk.models.Firms(), below=1, rng=0, rtol=0.05)
    assert_agrees(estimate, 5.04375e-6, 1.8e-8, rtol=0.05)


@pytest.mark.parametrize("rho", [[0, 0.7, 0.9], [0.9, 0.9, 0.5, 0.8], [[-0.3], [0.6], [0.9]], 0.8])
def test_rho_per_level_or_per_coordinate(rho):
    estimate = rk.probability(SUM, above=3, levels=[1, 2], rho=rho, rng=0)
    assert_agrees(estimate, tail(3))


def test_the_tail_curve_lies_within_its_own_band():
    curve = rk.probability(SUM, above=6, rng=0).diagnostics["tail_curve"]
    gaps = curve["log_probability"] - special.log_ndtr(-curve["threshold"])
    assert curve["threshold"][0] < -1.5 < 6 == curve["threshold"][-1]
    assert (np.abs(gaps) < 4 * curve["rel_error"]).all()
    assert curve["rel_error"].max() < 0.3


def test_crude_sampling_traces_a_curve_too():
    curve = rk.probability(NORMAL, below=-2, method="crude", rng=0).diagnostics["tail_curve"]
    np.testing.assert_allclose(curve["probability"], tail(-curve["threshold"]), rtol=0.08)


def test_a_certain_event_is_exactly_one_at_once():
    estimate = rk.probability(NORMAL, below=100, rng=0)
    assert (estimate.value, estimate.method, estimate.converged) == (1, "crude", True)
    assert estimate.evaluations < 10_000


def test_the_logarithm_is_right_when_the_value_underflows():
    estimate = rk.probability(NORMAL, above=45, rng=0)
    assert estimate.value == 0
    assert_log_agrees(estimate, special.log_ndtr(-45))


@pytest.mark.parametrize("score", [np.sin, np.zeros_like, lambda x: -x * x, np.tanh])
@pytest.mark.parametrize("method", ["auto", "pop"])
def test_an_impossible_event_is_not_reached_and_has_a_bound(score, method):
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.probability(
            rk.Problem(lambda x: score(x[:, 0]), 1), above=1.5, method=method, rng=0
        )
    assert not estimate.converged
    assert "not reached" in str(estimate)
    assert "not reached" in estimate.warnings[0]
    assert estimate.stderr > 0 == estimate.ci()[0] < estimate.ci()[1] < 1e-5


def test_a_plateau_that_can_be_crossed_gives_the_right_answer():
    flat = rk.Problem(lambda x: np.maximum(x[:, 0] - 4, 0), 1)
    assert_agrees(rk.probability(flat, above=1, rng=0), tail(5))


def test_a_wider_plateau_is_named_and_gone_round():
    with pytest.warns(rk.EstimateWarning, match="plateau at 0"):
        estimate = rk.probability(rk.Problem(lambda x: x[:, 0] > 7, 2), above=1, rng=0)
    assert_agrees(estimate, tail(7))


def test_marginals_and_a_copula_keep_both_tails():
    laws = [stats.lognorm(0.3), stats.lognorm(0.4, scale=2)]
    product = rk.Problem(lambda x: x.prod(axis=1), marginals=laws, correlation=[[1, 0.5], [0.5, 1]])
    spread = np.sqrt(0.09 + 0.16 + 0.12)
    assert_agrees(rk.probability(product, above=2 * np.exp(10 * spread), rng=0), tail(10))
    assert_agrees(rk.probability(product, below=2 * np.exp(-10 * spread), rng=0), tail(10))


def test_a_score_may_overwrite_its_input():
    def score(x):
        x *= 2
        return x[:, 0]

    assert_agrees(rk.probability(rk.Problem(score, 2), above=8, rng=0), tail(4))


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.one_of(st.integers(1, 400), st.integers(400, 60_000)),
    st.sampled_from([*METHODS, "crude"]),
    st.sampled_from([0.0, 2.0, 5.0]),
    st.sampled_from([1, 12]),
)
def test_no_budget_is_exceeded_and_every_evaluation_is_counted(budget, method, above, dim):
    calls = []
    problem = rk.Problem(lambda x: calls.append(len(x)) or x[:, 0], dim)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        estimate = rk.probability(
            problem, above=above, method=method, max_evaluations=budget, rng=budget
        )
    assert sum(calls) == estimate.evaluations <= budget
    assert min(calls) > 0
    assert estimate.stderr > 0
    assert estimate.rel_error <= 0.02 if estimate.converged else estimate.warnings
    low, high = estimate.ci(0.99999)
    assert 0 <= low <= high <= 1
    assert low <= tail(above) <= high or estimate.warnings


@pytest.mark.parametrize("method", [*METHODS, "crude"])
def test_a_time_budget_of_nothing_still_returns(method):
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.probability(SUM, above=5, method=method, max_seconds=1e-9, rng=0)
    assert not estimate.converged
    assert any("max_seconds" in text for text in estimate.warnings)


def test_a_level_with_no_hit_is_reported():
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.probability(NORMAL, above=9, method="pop", levels=[8], rng=0)
    assert any("level 8 had no hit" in text for text in estimate.warnings)
    assert not estimate.converged


def test_pop_runs_that_die_on_a_level_are_reported():
    with pytest.warns(rk.EstimateWarning):
        estimate = rk.probability(NORMAL, above=4, method="pop", levels=[3.5], rng=0, rtol=0.2)
    assert any("level 3.5 had no hit in" in text for text in estimate.warnings)


def test_chains_that_do_not_move_are_reported():
    with pytest.warns(rk.EstimateWarning, match="hardly move"):
        rk.probability(NORMAL, above=3.5, levels=[2, 3], rho=0, rng=0, rtol=0.1)


def test_splitting_alone_says_when_its_levels_lead_the_wrong_way():
    for seed in range(10):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rk.EstimateWarning)
            estimate = rk.probability(
                DECEPTIVE, above=2.7, method="splitting", rng=seed, rtol=0.3, max_evaluations=1e5
            )
        if estimate.value < known.DECEPTIVE_TRUTH / 10:
            assert any("lead away" in text for text in estimate.warnings)
            assert estimate.ci()[1] > known.DECEPTIVE_TRUTH
            return
    pytest.fail("splitting was never misled, so the warning went untested")


@pytest.mark.parametrize(
    ("score", "error", "message"),
    [
        (
            lambda x: np.where(x[:, 0] > 3, np.nan, x[:, 0]),
            ValueError,
            r"NaN for the input \[ *[3-9]\.",
        ),
        (lambda x: x, ValueError, r"one real number per row.*first row was \["),
        (lambda x: x.sum(), ValueError, "one real number per row"),
        (lambda x: None, ValueError, "NoneType"),
        (lambda x: x[:, 0] + 1j, ValueError, "complex"),
        (
            lambda x: x[:, 0] + 1 / int(x[:, 0].max() < 3),
            ZeroDivisionError,
            r"(?s)score raised.*input \[ *[3-9]\.",
        ),
    ],
)
def test_a_faulty_score_is_shown_an_offending_input(score, error, message):
    with pytest.raises(error, match=message):
        rk.probability(rk.Problem(score, 2), above=5, rng=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "neither"),
        ({"above": 1, "below": 2}, "both"),
        ({"above": float("nan")}, "above"),
        ({"below": "3"}, "below"),
        ({"above": 3, "method": "pops"}, "did you mean 'pop'"),
        ({"above": 3, "levels": [2, 1]}, "levels must rise"),
        ({"below": -3, "levels": [-1, -4]}, "levels must fall"),
        ({"above": 3, "levels": 4}, "levels"),
        ({"above": 3, "rho": 1}, "rho"),
        ({"above": 3, "rho": [0.5] * 5}, "rho"),
        ({"above": 3, "levels": [1], "rho": [0.5, 0.9]}, "per level or one per coordinate"),
        ({"above": 3, "method": "crude", "rho": 0.5}, "do not apply"),
    ],
)
def test_bad_arguments_are_refused_before_sampling(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rk.probability(rk.Problem(pytest.fail, 2), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "dim"),
        ({"dim": 0}, "dim"),
        ({"dim": 2.5}, "dim"),
        ({"dim": 10**6}, "100000"),
        ({"dim": 3, "marginals": [stats.norm()] * 2}, "marginals has 2"),
        ({"marginals": [stats.norm(), "5"]}, r"marginals\[1\]"),
        ({"marginals": []}, "empty"),
        ({"dim": 2, "correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"dim": 2, "correlation": [[1, 0.5], [0.5, 0.9]]}, "diagonal"),
        ({"dim": 2, "correlation": [[1, 2], [2, 1]]}, r"correlation\[0, 1\]"),
        ({"dim": 3, "correlation": -0.9}, "semidefinite"),
        ({"dim": 3, "correlation": np.eye(2)}, "3 x 3"),
    ],
)
def test_a_bad_problem_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rk.Problem(np.sum, **arguments)
