import math

import numpy as np
import pytest

from rarekit.credit import Portfolio


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"exposure": [1, -2]}, "exposure .* -2 at position 1"),
        ({"pd": 1.5}, "pd must be a fraction"),
        ({"lgd": math.nan}, "lgd"),
        ({"loadings": [[0.8, 0.6], [0, 0]]}, "norm of loadings"),
        ({"count": 1.5}, "count"),
        ({"pd": [0.1] * 3}, "exposure has 2, pd has 3"),
        ({"ids": [1, "1"]}, "unique"),
    ],
)
def test_bad_books_are_refused_by_name(change, words):
    with pytest.raises(ValueError, match=words):
        Portfolio(**{"exposure": [1, 2], "pd": 0.01, **change})


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (-0.9, "semidefinite"),
        (1.2, "between -1 and 1"),
        (np.eye(2), "3 sectors"),
        (np.tri(3), "symmetric"),
    ],
)
def test_bad_sector_matrices_are_refused_by_name(matrix, words):
    with pytest.raises(ValueError, match=f"sector_correlation.*{words}"):
        Portfolio.from_correlations(1, 0.01, sectors=["a", "b", "c"], sector_correlation=matrix)


def test_sectors_give_the_asset_correlations_asked_for():
    rho = np.array([0.1, 0.2, 0.4])
    book = Portfolio.from_correlations(
        1, 0.01, correlation=rho, sectors=["b", "a", "b"], sector_correlation={"a": {"b": -0.3}}
    )
    between = np.array([[1, -0.3, 1], [-0.3, 1, -0.3], [1, -0.3, 1]])
    assert np.allclose(book.loadings @ book.loadings.T, between * np.sqrt(np.outer(rho, rho)))


def test_the_basel_formula():
    # Basel's corporate charge for a PD of 1% and an LGD of 45%, before the maturity adjustment.
    book = Portfolio.from_correlations(100, 0.01, 0.45)
    assert book.basel_var() - book.expected_loss == pytest.approx(5.862, abs=0.001)
    assert "Basel" in book.notes[0]
