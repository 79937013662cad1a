"""Random LGDs, rating migration and CreditRisk+, against exact answers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from rarekit.credit import CreditRiskPlus, Migration, Portfolio, risk, tail_mean, tail_probability
from tests.credit.books import (
    EXACT,
    TRANSITIONS,
    bonds,
    facilities,
    plus_book,
    sample_book,
    with_random_lgd,
    with_ratings,
)
from tests.credit.convolution import migration_law, plus_law, random_lgd_law, tail_of
from tests.helpers import assert_agrees

TWO_RATINGS = pd.DataFrame([[90, 9, 1], [10, 85, 5]], ["A", "B"], ["A", "B", "D"])


def assert_parts_agree(found, level, truth, rtol):
    """Every part is right. All but a hedge's are good to ten times the error asked of ES."""
    parts = found.obligor_contributions[level]
    assert parts["es"].sum() == pytest.approx(found.es[level].value)
    assert (abs(parts["es"] - truth) < 4 * parts["stderr"]).all()
    assert (parts["stderr"] < 10 * rtol * abs(truth))[np.asarray(truth) > 0].all()


@pytest.mark.parametrize("name", ["random_lgd", "migration"])
def test_the_reference_books(name):
    book, exact = bonds() if name == "migration" else facilities(lgd_std=0.25), EXACT[name]
    found = risk(book, map(float, exact["var"]), contributions=False, rtol=0.003, rng=1)
    assert found.expected_loss == pytest.approx(exact["expected_loss"])
    for level in found.levels:
        lattice = exact.get("var_tolerance", 0) / 2
        assert_agrees(found.var[level], exact["var"][str(level)], lattice, rtol=0.003)
        assert_agrees(found.es[level], exact["es"][str(level)], rtol=0.003)


@pytest.mark.parametrize("dof", [None, 4])
def test_migration_by_obligor_and_in_both_tails(dof):
    case = EXACT["migration"]
    values = np.rint(np.array(case["values"][:12]) / 8)
    values[3] *= -1  # A short position.
    book = Migration(values, case["rating"][:12], TRANSITIONS, case["loadings"][:12])
    amounts, masses, _ = law = migration_law(book, 1024, dof)
    var, es, parts = tail_of(*law, 0.999)
    found = risk(book, 0.999, dof, rtol=0.008, rng=1)  # VaR is near 60, and a whole number.
    assert_agrees(found.var[0.999], var)
    assert_agrees(found.es[0.999], es, rtol=0.008)
    assert_parts_agree(found, 0.999, parts, 0.008)
    for loss in (-3, 0, 150):
        tail = amounts >= loss
        assert_agrees(tail_probability(book, loss, dof, rng=2), masses[tail].sum())
        mean = amounts[tail] @ masses[tail] / masses[tail].sum()
        assert_agrees(tail_mean(book, loss, dof, rng=3), mean)


def test_the_split_into_default_and_downgrade():
    book = Migration([[100, 90, 40], [105, 100, 75]], ["A", "B"], TWO_RATINGS)
    # The worst 8%: A's default (1%), then B's with A downgraded (0.45%) or unchanged (4.5%), and
    # 2.05% of A's downgrade alone. With A's default, B is upgraded one time in ten.
    default = (0.01 * 60 + 0.05 * 25) / 0.08
    downgrade = (0.025 * 10 - 0.001 * 5) / 0.08
    causes = risk(book, 0.92, rtol=0.005, rng=1).causes[0.92]
    assert (abs(causes["es"] - [default, downgrade]) < 4 * causes["stderr"]).all()
    assert (causes["stderr"] < 0.25).all()


@pytest.mark.parametrize("dof", [None, 4])
def test_random_lgd_by_obligor(dof):
    exposure, lgd = [40, 25, 25, 10, 60, 8, 15], [0.4, 0.2, 0.7, 0.5, 0.3, 0.9, 0.45]
    pds, std = [0.01, 0.01, 0.03, 0.1, 0.002, 0.05, 0.02], [0.2, 0.3, 0.1, 0.45, 0.25, 0.05, 0.2]
    book = Portfolio(exposure, pds, lgd, 0.5, lgd_std=std, obligor=list("aabcdef"))
    amounts, masses, _ = law = random_lgd_law(book, 0.125, 4096, dof)
    _, es, parts = tail_of(*law, 0.9999)
    found = risk(book, 0.9999, dof, rtol=0.003, rng=1)
    assert_agrees(found.es[0.9999], es, rtol=0.003)
    assert_parts_agree(found, 0.9999, parts, 0.003)
    assert_agrees(tail_probability(book, 90.0625, dof, rng=2), masses[amounts > 90].sum())


@pytest.mark.parametrize("dof", [None, 4])
def test_a_downturn_lgd_against_plain_simulation(dof):
    exposure, size, rng = np.arange(1.0, 9), 400_000, np.random.default_rng(1)
    book = Portfolio(exposure, 0.05, 0.4, 0.5, lgd_std=0.2, lgd_loading=0.6)
    z, root = rng.standard_normal((size, 1)), np.sqrt(rng.chisquare(4, (size, 1)) / 4)
    cut = special.ndtri(0.05) if dof is None else stats.t.ppf(0.05, dof) * root
    scenario, loan = np.nonzero(0.5 * z + 0.75**0.5 * rng.standard_normal((size, 8)) < cut)
    score = -0.6 * z[scenario, 0] + 0.8 * rng.standard_normal(len(loan))
    lost = exposure[loan] * special.betaincinv(2, 3, special.ndtr(score))
    losses = np.bincount(scenario, lost, size)
    expected = risk(book, 0.9, dof, contributions=False, rng=1).expected_loss
    assert abs(expected - losses.mean()) < 4 * losses.std() / size**0.5 < 0.02 * expected
    chance = np.mean(losses >= 10)
    found = tail_probability(book, 10, dof, rtol=0.01, rng=2)
    assert_agrees(found, chance, (chance / size) ** 0.5)


@pytest.mark.parametrize(("mean", "std"), [(0.4, 0.2), (0.05, 0.2), (0.5, 0.49), (0.9, 1e-3)])
def test_one_loan_has_its_beta_law(mean, std):
    total = mean * (1 - mean) / std**2 - 1
    law = stats.beta(mean * total, (1 - mean) * total)
    loss = min(mean + 2 * std, 0.95)
    found = tail_probability(Portfolio(1, 1e-4, mean, lgd_std=std), loss, rtol=0.01, rng=1)
    assert_agrees(found, 1e-4 * law.sf(loss))


def test_an_impossible_deviation_names_its_row():
    with pytest.raises(ValueError, match=r"lgd_std must be 0, or below 0.3 .*position 1.*'b'"):
        Portfolio([1, 2], 0.01, [0.5, 0.1], lgd_std=0.4, ids=["a", "b"])


@pytest.mark.slow
@pytest.mark.parametrize("model", [lambda book: book, with_random_lgd, with_ratings])
def test_every_name_in_the_sample_book_is_good_to_one_percent(model):
    parts = risk(model(sample_book()), 0.9999, rtol=0.001, rng=1).contributions[0.9999]
    assert (parts["stderr"] < 0.01 * parts["es"]).all()


def test_credit_risk_plus_is_exact_on_a_lattice():
    book, exact = plus_book(), EXACT["credit_risk_plus"]
    found = risk(book, map(float, exact["var"]))
    amounts, masses, _ = law = plus_law(book, 700)
    for level in found.levels:
        assert found.var[level].value == exact["var"][str(level)]
        assert found.es[level].value == pytest.approx(exact["es"][str(level)], rel=1e-8)
        assert np.allclose(found.contributions[level]["es"], tail_of(*law, level)[2], rtol=1e-7)
    assert tail_probability(book, 300).value == pytest.approx(masses[300:].sum(), rel=1e-8)
    mean = amounts[301:] @ masses[301:] / masses[301:].sum()
    assert tail_mean(book, 300, strict=True).value == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize(("mean", "variance", "loss"), [(3, 0.5, 900), (20_000, 0.01, 40_000)])
def test_a_pool_is_negative_binomial_far_into_the_tail(mean, variance, loss):
    """The first is near 1e-197. In the second, P(L = 0) is too small to start a recursion."""
    truth = stats.nbinom(1 / variance, 1 / (1 + mean * variance)).sf(loss - 1)
    for book in (
        CreditRiskPlus(1, mean, variances=variance),
        CreditRiskPlus(1, mean / 100, variances=variance, count=100),
    ):
        assert tail_probability(book, loss).value == pytest.approx(truth, rel=1e-7, abs=0)


def test_a_book_converted_to_another_currency_keeps_its_lattice():
    book = plus_book()
    other = CreditRiskPlus(book.exposure, book.pd, 1 / np.pi, book.weights, book.variances)
    first, second = (risk(one, 0.999).contributions[0.999]["es"] for one in (book, other))
    assert np.allclose(first, second * np.pi, rtol=1e-8)


def test_the_banding_error_is_stated():
    rng = np.random.default_rng(1)
    sizes, weights = rng.integers(1, 30_000, 40), rng.dirichlet([1, 1, 1], 40)[:, :2]
    book = CreditRiskPlus(sizes, 0.05, weights=weights, variances=[0.5, 2])
    found, exact = risk(book, 0.9999), risk(book, 0.9999, rtol=1e-6)
    assert found.es[0.9999].diagnostics["band"] > exact.es[0.9999].diagnostics["band"] == 0
    assert_agrees(found.var[0.9999], exact.var[0.9999].value, rtol=1e-3)
    assert_agrees(found.es[0.9999], exact.es[0.9999].value, rtol=1e-3)
    assert_parts_agree(found, 0.9999, exact.contributions[0.9999]["es"], 1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.floats(0.01, 1e4), st.floats(1e-6, 30), st.floats(0, 1)), max_size=5),
    st.floats(0, 4),
    st.sampled_from([0.5, 0.99, 0.999999]),
)
def test_credit_risk_plus_is_coherent(rows, variance, level):
    exposure, pds, weights = np.array([(1.0, 0.01, 1.0), *rows]).T
    book = CreditRiskPlus(exposure, pds, weights=weights, variances=variance)
    found = risk(book, level)
    es, parts = found.es[level], found.contributions[level]["es"]
    assert es.value + 4 * es.stderr >= max(found.var[level].value, book.expected_loss) * (1 - 1e-9)
    assert parts.sum() == pytest.approx(es.value, rel=1e-6) and (parts >= 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk(plus_book(), dof=5), "no t copula"),
        (lambda: risk(plus_book(), method="crude"), "not sampled"),
        (lambda: CreditRiskPlus(1, 0.1, weights=[[0.7, 0.7]], variances=1), "at most 1"),
        (lambda: CreditRiskPlus(1, 0.1, weights=[[0.5, 0.5]], variances=[1, 2, 3]), "3 values"),
        (lambda: CreditRiskPlus(1, 0.1, 1, 1, pd.Series({"b": 1}), factor_names=["a"]), "for 'a'"),
        (lambda: Migration([[1, 2]], ["A"], TWO_RATINGS), "one column for each state"),
        (lambda: Migration([[3, 2, 1]], ["C"], TWO_RATINGS), "'C' at position 0"),
        (lambda: Portfolio(1, 0.1, 0.5, lgd_loading=0.3), "needs lgd_std"),
    ],
)
def test_bad_models_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
