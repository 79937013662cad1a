"""The loans of one obligor default together."""

import numpy as np
import pytest

from rarekit import TableWarning
from rarekit.credit import Portfolio, risk
from tests.credit.books import EXACT, facilities
from tests.helpers import assert_agrees


def test_facilities_match_the_exact_answers():
    book, exact = facilities(), EXACT["facilities"]
    assert (len(book), book.obligors) == (125, 48)
    found = risk(book, map(float, exact["var"]), rtol=0.003, rng=1)
    assert found.expected_loss == pytest.approx(exact["expected_loss"])
    for level in found.levels:
        assert_agrees(found.var[level], exact["var"][str(level)], rtol=0.003)
        assert_agrees(found.es[level], exact["es"][str(level)], rtol=0.003)
    parts = found.obligor_contributions[0.999]
    truth = np.array([exact["es_0.999_by_obligor"][name] for name in parts.index])
    assert (abs(parts["es"] - truth) < 4 * parts["stderr"]).all()
    assert (parts["stderr"] < 0.03 * truth).all()
    by_loan = found.contributions[0.999]["es"]
    assert np.allclose(by_loan.groupby(list(book.obligor)).sum()[parts.index], parts["es"])

    shares = found.shares[0.999]
    assert shares[["es", "exposure"]].sum().tolist() == pytest.approx([1, 1])
    assert shares.loc["C01", "exposure"] == 1_000_000 / book.total_exposure
    assert shares.loc["C01", "ratio"] == pytest.approx(
        276_351 / 2_395_143 * book.total_exposure / 1e6, 0.03
    )
    add_on = found.concentration.loc[0.999, "add_on"]
    assert add_on == found.var[0.999].value - book.basel_var(0.999) > 0


def test_three_loans_to_one_borrower_are_one_default():
    book = Portfolio([10, 10, 10, 2, 2], 0.004, 0.5, obligor=[45, 45, 45, 46, 47])
    found = risk(book, 0.999)
    assert (book.obligors, found.var[0.999].value) == (3, 15)
    assert found.obligor_contributions[0.999]["es"]["45"] == pytest.approx(15)
    assert found.contributions[0.999]["es"][:3].tolist() == pytest.approx([5, 5, 5])


def test_loans_without_an_obligor_stand_alone():
    book = Portfolio([1, 2, 3, 4], 0.01, obligor=["", None, np.nan, "Elm"], ids=list("abcd"))
    assert book.obligor_ids == ("a", "b", "c", "Elm")


def test_differing_pds_keep_the_expected_loss():
    with pytest.warns(TableWarning, match="different PDs: 'Elm'.*mean weighted"):
        book = Portfolio([100, 300, 50], [0.01, 0.05, 0.3], obligor=["Elm", "Elm", "Oak"])
    assert book.pd.tolist() == pytest.approx([0.04, 0.04, 0.3]) and "Elm" in book.notes[0]


def test_differing_sectors_follow_the_largest_loan():
    labels = {"sectors": ["Oil", "Retail", "Oil"], "obligor": ["Elm", "Elm", "Oak"]}
    with pytest.warns(TableWarning, match="'Elm'.*largest loan"):
        book = Portfolio.from_correlations([1, 3, 2], 0.01, 1, 0.2, sector_correlation=0, **labels)
    assert book.sectors == ("Retail", "Retail", "Oil")
    assert np.allclose(book.loadings @ book.loadings[0], [0.2, 0.2, 0])


def test_a_pool_of_obligors_may_have_several_loans_each():
    book = Portfolio([1, 2], 0.02, loadings=0.4, count=50, obligor=["pool", "pool"])
    merged = Portfolio(3, 0.02, loadings=0.4, count=50)
    assert book.obligors == 50
    assert risk(book, 0.99, rng=1).es[0.99].value == risk(merged, 0.99, rng=1).es[0.99].value
    with pytest.raises(ValueError, match=r"count must be equal.*position 0"):
        Portfolio([1, 2], 0.02, count=[5, 6], obligor=["pool", "pool"])
