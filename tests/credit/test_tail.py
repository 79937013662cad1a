import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from rarekit import EstimateWarning
from rarekit.credit import Portfolio, tail_mean, tail_probability
from tests.credit.books import AWKWARD, REFERENCE, TRAP, TRAP_PROBABILITY, ten_groups
from tests.helpers import assert_agrees, assert_log_agrees

POOL = Portfolio(1, 0.029, loadings=0.3, count=500)


def rows(name):
    return pytest.mark.parametrize("row", REFERENCE[name], ids=lambda row: row["id"])


def cv_with_pilots(estimate):
    return estimate.rel_error * math.sqrt(estimate.evaluations)


@rows("grouped")
def test_tables_3_1_and_3_3(row):
    measure = tail_mean if row["mean"] else tail_probability
    estimate = measure(ten_groups(row["obligors"]), row["x"], row["dof"], rng=1)
    assert_agrees(estimate, row["value"], row["stderr"])
    if row["mean"]:  # Table 3.3 prints the spread of runs of 10,000 samples, after any pilot.
        per_sample = estimate.stderr * math.sqrt(estimate.diagnostics["samples"])
        assert per_sample < 100 * row["published_sd"]
    else:
        assert cv_with_pilots(estimate) < row.get("published_cv", 2)


@rows("homogeneous")
def test_table_3_2(row):
    book = Portfolio(1 / row["obligors"], row["pd"], loadings=row["loading"], count=row["obligors"])
    estimate = tail_probability(book, row["x"], row["dof"], rng=2)
    assert_agrees(estimate, row["value"])
    assert cv_with_pilots(estimate) < row["published_cv"]


def test_a_tie_counts_unless_strict():
    assert_agrees(tail_probability(POOL, 200, 15, rtol=0.004, rng=3), 4.485241e-5)
    assert_agrees(tail_probability(POOL, 200, 15, strict=True, rtol=0.004, rng=3), 4.271540e-5)


def test_rounding_never_loses_a_tie():
    assert 0.1 + 0.7 < 0.8 and 0.1 + 0.2 > 0.3
    for method in ("auto", "crude"):
        both = tail_probability(Portfolio([0.1, 0.7], 0.5), 0.8, method=method, rng=1)
        assert_agrees(both, 0.25)
        assert tail_probability(Portfolio([0.1, 0.2], 0.5), 0.3, strict=True).value == 0


@pytest.mark.parametrize("method", ["direct", "cross-entropy", "glasserman-li"])
def test_published_methods_on_table_3_1(method):
    row = REFERENCE["grouped"][1]
    estimate = tail_probability(ten_groups(200), 0.3, method=method, rng=4)
    assert_agrees(estimate, row["value"], row["stderr"])
    assert estimate.diagnostics["cv"] < row["published_cv"]


@pytest.mark.parametrize("method", ["direct", "cross-entropy"])
def test_scotts_parameters_for_the_base_case(method):
    book = Portfolio(1, 0.029, loadings=0.3, count=2000)
    found = tail_probability(book, 800, 15, method=method, rng=5).diagnostics
    assert found["shift"][0] == pytest.approx(-3.01, abs=0.15)
    assert found["tilted_dof"] == pytest.approx(15 - 13.18, abs=0.2)
    assert found["cv"] == pytest.approx(3.94, rel=0.1)


def test_the_baselines():
    assert_agrees(tail_probability(POOL, 200, 15, method="chan-kroese", rng=6), 4.485241e-5)
    book = Portfolio(1, 0.029, loadings=0.3, count=2000)
    truth = next(r["value"] for r in REFERENCE["homogeneous"] if r["x"] == 0.1)
    assert_agrees(tail_probability(book, 200, 15, method="crude", rng=6), truth)


def test_the_default_escapes_the_two_group_trap_and_one_shift_owns_up():
    estimate = tail_probability(TRAP, 400, rtol=0.01, rng=7)
    assert_agrees(estimate, TRAP_PROBABILITY, rtol=0.01)
    assert estimate.diagnostics["ways_to_lose"] >= 2
    with pytest.warns(EstimateWarning) as caught:
        tail_probability(TRAP, 400, method="glasserman-li", max_evaluations=20_000, rng=7)
    assert any("several ways to lose" in str(warning.message) for warning in caught)


def test_a_probability_below_the_smallest_float():
    z = np.arange(-60, 0, 0.01)
    log_p = special.log_ndtr((special.ndtri(0.01) - 0.1 * z) / math.sqrt(0.99))
    truth = special.logsumexp(3000 * log_p - z**2 / 2) + math.log(0.01 / math.sqrt(2 * math.pi))
    assert truth < -745
    estimate = tail_probability(Portfolio(1, 0.01, loadings=0.1, count=3000), 3000, rng=8)
    assert_log_agrees(estimate, truth)


def test_a_billion_obligors_follow_vasicek():
    book = Portfolio(1, 0.01, loadings=0.4, count=10**9)
    assert_agrees(tail_probability(book, book.basel_var(1 - 1e-8), rng=9), 1e-8)


def test_a_sketch_of_a_large_book_steers_as_well_as_the_book():
    # Distinct by a hair, so that the rows are not pooled.
    pd = np.repeat([0.01, 0.012], 1500) * (1 + 1e-12 * np.arange(3000))
    loadings = np.repeat(TRAP.loadings, 1500, axis=0)
    pooled = tail_probability(Portfolio(1, TRAP.pd, 1, TRAP.loadings, 1500), 1200, rng=1)
    estimate = tail_probability(Portfolio(1, pd, 1, loadings), 1200, rng=2)
    assert_agrees(estimate, pooled.value, pooled.stderr)
    assert estimate.diagnostics["cv"] < 2


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.sampled_from([0, 1e-4, 0.02, 0.5, 0.98, 1])),
        min_size=1,
        max_size=6,
    ),
    st.integers(-1, 25),
    st.booleans(),
)
def test_small_books_agree_with_enumeration(loans, loss, strict):
    exposure, pd = np.array(loans).T
    defaults = np.array(list(itertools.product([0, 1], repeat=len(pd))))
    chances, losses = np.where(defaults, pd, 1 - pd).prod(axis=1), defaults @ exposure
    hit = losses > loss if strict else losses >= loss
    exact = tail_probability(Portfolio(exposure, pd), loss, strict=strict)
    assert (exact.value, exact.stderr) == (pytest.approx(chances @ hit, rel=1e-10), 0)
    if chances @ hit:
        mean = tail_mean(Portfolio(exposure, pd), loss, strict=strict)
        assert mean.value == pytest.approx(chances * hit @ losses / (chances @ hit))
    # A loading too small to matter forces the same question through the sampler.
    sampled = tail_probability(Portfolio(exposure, pd, loadings=1e-12), loss, strict=strict, rng=1)
    assert_agrees(sampled, chances @ hit)


def test_answers_that_need_no_sampling():
    four = Portfolio(1, [0.02, 0.1, 0.5, 0.98])
    assert tail_probability(four, 4).value == pytest.approx(0.00098, rel=1e-12)
    book = Portfolio(
        [1000, 1, 7, 0, 5], [0.003, 0.02, 1, 0.5, 0], loadings=0.5, count=[1, 90, 1, 1, 1]
    )
    for loss, truth in ((7, 1), (-3, 1), (98, 0.003), (1007, 0.003), (1097.001, 0)):
        estimate = tail_probability(book, loss, dof=4)
        assert (estimate.value, estimate.stderr, estimate.evaluations) == (truth, 0, 0)
    assert tail_probability(book, 1097, strict=True).value == 0
    assert tail_mean(book, 1097).value == 1097
    assert tail_mean(book, 0).value == book.expected_loss


@pytest.mark.parametrize("name", ["a huge name beyond VaR", "huge pool on a cliff"])
def test_a_tail_mean_counts_losses_far_beyond_the_threshold(name):
    book, _ = AWKWARD[name]
    masses, loss = book.masses(), 90 if "name" in name else 7
    truth = masses[loss:] @ np.arange(loss, len(masses)) / masses[loss:].sum()
    assert_agrees(tail_mean(book.portfolio, loss, rng=10), truth)


@pytest.mark.parametrize("method", ["auto", "direct", "cross-entropy", "chan-kroese", "crude"])
@pytest.mark.parametrize("budget", [1, 30, 1500])
def test_a_budget_is_kept_and_reported(method, budget):
    with pytest.warns(EstimateWarning):
        estimate = tail_probability(
            POOL, 200, 15, method=method, max_evaluations=budget, rtol=0.005, rng=1
        )
    assert estimate.evaluations <= budget and not estimate.converged


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: tail_probability("book.csv", 1), TypeError, "read_portfolio"),
        (lambda: tail_probability(POOL, math.nan), ValueError, "loss"),
        (lambda: tail_probability(POOL, 1, dof=0), ValueError, "dof"),
        (lambda: tail_probability(POOL, 1, method="glasserman"), ValueError, "glasserman-li"),
        (lambda: tail_probability(POOL, 9, method="chan-kroese"), ValueError, "dof"),
        (lambda: tail_probability(TRAP, 9, 5, method="chan-kroese"), ValueError, "identical"),
        (lambda: tail_probability(Portfolio(1, 1e-30), 1, dof=0.1), ValueError, "1e-30"),
        (lambda: tail_mean(POOL, 501), ValueError, "largest loss is 500"),
    ],
)
def test_bad_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
