import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit.general import choose, explore, fitting
from rarekit.general.audit import Audit
from rarekit.proposal.mixture import Mixture
from rarekit.proposal.shifts import Shifts
from studies import generator
from studies.cases import heavy
from studies.cases.general import (
    DECEPTIVE_TRUTH,
    HEDGING,
    HEDGING_TRUTH,
    TEN_TRUTH,
    THIN,
    THIN_TRUTH,
    TWO_SIDED,
    WORST_OF_TEN,
    deceptive,
    tail,
)
from studies.cases.models import FIRMS
from tests.helpers import assert_agrees


def linear(dim, fold=np.positive):
    direction = stats.uniform_direction(dim).rvs(random_state=0)
    return rk.Problem(lambda x: fold(x @ direction), dim)


@pytest.mark.parametrize("case", heavy.CASES[:8], ids=lambda case: case.name)
def test_heavy_tails_and_many_inputs_are_right_and_cheap(case):
    estimate = case.run(rng=0)
    assert_agrees(estimate, case.truth, case.truth_stderr, rtol=0.02)
    assert estimate.evaluations <= 100_000


@pytest.mark.parametrize("dim", [2, 10, 100])
def test_a_linear_event_is_cheap(dim):
    estimate = rk.probability(linear(dim), above=6, rng=0)
    assert_agrees(estimate, tail(6), rtol=0.02)
    assert estimate.evaluations <= 30_000


@pytest.mark.parametrize(("sides", "fold"), [(1, np.positive), (2, np.abs)])
def test_a_precise_linear_event_in_200_dimensions_is_cheap(sides, fold):
    estimate = rk.probability(linear(200, fold), above=6, rtol=0.005, rng=0)
    assert_agrees(estimate, sides * tail(6), rtol=0.005)
    assert estimate.evaluations * 0.005**2 < 10


@pytest.mark.parametrize("rtol", [0.005, 0.002])
def test_a_precise_run_with_no_budget_is_not_told_of_one(rtol):
    estimate = rk.probability(THIN, above=3, rtol=rtol, rng=0)
    assert not estimate.warnings
    assert_agrees(estimate, THIN_TRUTH, rtol=rtol)


@pytest.mark.parametrize("seed", [14, 16])
def test_a_costly_search_is_followed_by_an_audit_that_sees_its_holes(seed):
    """With an audit of a hundredth of the search's cost, these seeds are over 10% too low."""
    estimate = FIRMS.run(rtol=0.05, rng=seed)
    assert_agrees(estimate, FIRMS.truth, FIRMS.truth_stderr, rtol=0.05)
    assert estimate.value == pytest.approx(FIRMS.truth, rel=0.1)


def test_hedging_is_cheap():
    estimate = rk.probability(HEDGING, below=-2.4, rtol=0.005, rng=0)
    assert_agrees(estimate, HEDGING_TRUTH[0], HEDGING_TRUTH[2], rtol=0.005)
    assert estimate.evaluations * 0.005**2 < 200


def test_a_hidden_region_is_found_among_many_idle_inputs():
    assert_agrees(rk.probability(rk.Problem(deceptive, 50), above=2.7, rng=0), DECEPTIVE_TRUTH)


def test_a_jump_that_needs_help_from_the_other_inputs_is_found():
    laws = [stats.expon()] * 200 + [stats.bernoulli(1e-5)]
    problem = rk.Problem(lambda x: x[:, :200].sum(axis=1) + 70 * x[:, 200], marginals=laws)
    truth = 1e-5 * stats.gamma.sf(240, 200) + (1 - 1e-5) * stats.gamma.sf(310, 200)
    assert_agrees(rk.probability(problem, above=310, rng=0), truth)


def test_the_tail_curve_follows_a_jump_that_the_climb_misses():
    curve = rk.probability(heavy.insurer(50), above=130, rng=0).diagnostics["tail_curve"]
    far = (curve["threshold"] > 115) & (curve["threshold"] < 130)
    # Out here the ordinary claims add only their mean, to within 3%.
    truth = stats.lomax(1.5, scale=1e-3).logsf(curve["threshold"][far] - 50)
    assert far.any()
    assert (
        np.abs(curve["log_probability"][far] - truth) < 0.03 + 4 * curve["rel_error"][far]
    ).all()


def test_splitting_alone_is_told_of_the_catastrophe_that_it_misses():
    with pytest.warns(rk.EstimateWarning, match="lead away"):
        estimate = rk.probability(heavy.insurer(50), above=130, method="splitting", rtol=0.3, rng=0)
    assert estimate.ci()[1] > stats.lomax(1.5, scale=1e-3).sf(80)


@pytest.mark.parametrize("budget", [200, 1000, 5000])
@pytest.mark.parametrize(
    ("problem", "event", "truth"),
    [
        (linear(2), {"above": 6}, tail(6)),
        (linear(300), {"above": 6}, tail(6)),
        (TWO_SIDED, {"above": 5}, 2 * tail(5)),
        (heavy.insurer(50), {"above": 104}, 8.4026e-8),
        (HEDGING, {"below": -2.4}, HEDGING_TRUTH[0]),
    ],
)
def test_a_small_budget_gives_an_interval_that_holds(problem, event, truth, budget):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        runs = [rk.probability(problem, **event, max_evaluations=budget, rng=s) for s in range(40)]
    assert sum(run.ci()[0] <= truth <= run.ci()[1] for run in runs) >= 32
    assert all(run.reached or run.ci()[1] >= truth for run in (r._statistic for r in runs))


def test_a_thousand_evaluations_give_a_useful_probability_and_quantile():
    with pytest.warns(rk.EstimateWarning, match="budget"):
        chance = rk.probability(linear(5), above=6, max_evaluations=1000, rng=0)
    with pytest.warns(rk.EstimateWarning, match="budget"):
        level = rk.quantile(linear(5), tail(6), max_evaluations=1000, rng=0)
    assert_agrees(chance, tail(6), rtol=0.1)
    assert_agrees(level, 6, rtol=0.01)


@pytest.fixture
def one_sided_fits(monkeypatch):
    """Every fit sees the upper region only: even weights, and half of the answer."""
    upper = Mixture((Shifts.unit(np.array([[5.2]]), np.ones(1)),), np.ones(1))
    first_fit = fitting._first_fit
    monkeypatch.setattr(fitting, "_first_fit", lambda *a: replace(first_fit(*a), proposal=upper))
    monkeypatch.setattr(fitting, "_refitted", lambda found, fit, *_, **__: fit)


def test_the_audit_catches_a_proposal_that_misses_a_region(one_sided_fits):
    estimate = rk.probability(TWO_SIDED, above=5, rng=0)
    assert_agrees(estimate, 2 * tail(5))
    assert "audit" in estimate.diagnostics["choice"]


def test_a_forced_proposal_that_fails_the_audit_says_so(one_sided_fits):
    with pytest.warns(rk.EstimateWarning) as caught:
        estimate = rk.probability(
            TWO_SIDED, above=5, method="importance", max_evaluations=10**6, rng=0
        )
    assert any("too low" in str(w.message) for w in caught)
    assert estimate.ci()[1] > 2 * tail(5)


def test_without_the_audits_weights_splitting_still_catches_it(one_sided_fits, monkeypatch):
    audit = choose.audit
    monkeypatch.setattr(choose, "audit", lambda *a: Audit(splitting=audit(*a).splitting))
    monkeypatch.setattr(explore.Ways, "rough", True)
    estimate = rk.probability(TWO_SIDED, above=5, rng=0, rtol=0.008)
    assert_agrees(estimate, 2 * tail(5))
    assert "failed its check" in estimate.diagnostics["choice"]


@pytest.mark.parametrize("method", ["auto", "importance"])
@pytest.mark.parametrize("seed", [136, 237, 586])
def test_a_loose_run_finds_all_ten_regions(method, seed):
    rng = np.random.default_rng([77, seed])
    estimate = rk.probability(WORST_OF_TEN, above=4.5, method=method, rtol=0.1, rng=rng)
    assert_agrees(estimate, TEN_TRUTH, rtol=0.1)


def test_a_model_that_fails_only_on_absurd_inputs_still_works():
    def score(x):
        if np.abs(x).max() > 11:
            raise OverflowError
        return x[:, 0]

    assert_agrees(rk.probability(rk.Problem(score, 3), above=5, rng=0), tail(5))


@pytest.mark.parametrize("seed", [138, 144, 147, 180, 327])
def test_shocks_and_heavy_lines_on_a_skewed_body_are_all_counted(seed):
    case = generator.problem(seed)
    assert_agrees(case.run(rng=0), case.truth, case.truth_stderr, rtol=0.02)


def test_a_quadratic_form_in_turned_axes_is_right_and_cheap():
    turn = stats.ortho_group(100, seed=0).rvs()[:, :20]
    problem = rk.Problem(lambda x: np.square(x @ turn).sum(axis=1), 100)
    estimate = rk.probability(problem, above=stats.chi2.isf(1e-8, 20), rng=0)
    assert_agrees(estimate, 1e-8, rtol=0.02)
    assert estimate.evaluations < 150_000
