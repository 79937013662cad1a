import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from rarekit.nested.bases import Given, LocalPolynomial, Polynomial
from studies.cases.nested import MEAN_VOL, VOLS, price, two_prices


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    variables=st.integers(1, 3),
    degree=st.integers(0, 6),
    cells=st.integers(1, 4),
    offset=st.floats(-1e4, 1e4),
)
def test_polynomials_are_reproduced(variables, degree, cells, offset):
    rng = np.random.default_rng(0)
    u, direction = rng.standard_normal((5000, variables)), rng.standard_normal(variables)
    y, weights = (0.5 + u @ direction) ** degree, rng.integers(1, 9, len(u))
    for basis in [Polynomial(degree)] + ([LocalPolynomial(degree, cells)] if degree <= 3 else []):
        curve = basis.fit(u + offset, y, weights)
        assert curve.rank == curve.terms == basis.count_terms(variables)
        np.testing.assert_allclose(curve.at(u + offset), y, atol=1e-8 * np.abs(y).max())


def test_weights_stand_for_repeated_rows():
    rng = np.random.default_rng(1)
    u, y, weights = rng.standard_normal(50), rng.standard_normal(50), rng.integers(1, 9, 50)
    expected = np.polyval(np.polyfit(u.repeat(weights), y.repeat(weights), 3), u)
    np.testing.assert_allclose(Polynomial(3).fit(u[:, None], y, weights).at(u[:, None]), expected)


def test_local_lines_converge_at_the_fourth_power_of_the_cells():
    u = np.linspace(0, 1, 200_000)[:, None]
    y = np.sin(3 * u[:, 0])
    coarse, fine = (
        np.mean((LocalPolynomial(1, cells).fit(u, y, np.ones(len(y))).at(u) - y) ** 2)
        for cells in (16, 32)
    )
    assert coarse / fine == pytest.approx(16, rel=0.1)


def black_put(forward, vol):
    d = np.log(100 / forward) / vol
    return 100 * ndtr(d + vol / 2) - forward * ndtr(d - vol / 2)


def smallest_error(basis, y, density):
    residual = Given().fit(basis, y, density).at(basis) - y
    return density @ residual**2 / density.sum()


NODES, WEIGHTS = np.polynomial.legendre.leggauss(80)


@pytest.mark.parametrize(("terms", "expected"), [(2, 2.0987e-10), (3, 3.1381e-11), (4, 3.3788e-12)])
def test_best_error_of_raw_powers_on_one_asset(terms, expected):
    x = -3.863242681 - 3 * (NODES[:, None] + 1)
    density = WEIGHTS * np.exp(-(x[:, 0] ** 2) / 2)
    error = smallest_error(np.vander(price(x), terms), black_put(price(x), 0.3), density)
    assert error == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("terms", "expected"), [(3, 0.0203129), (6, 9.78709e-7)])
def test_best_error_of_square_roots_on_two_assets(terms, expected):
    depth = np.reshape(np.meshgrid(NODES, NODES), (2, -1)).T
    x = np.log(0.5) / VOLS + VOLS / 2 - 4 * (depth + 1)
    form = (x**2).sum(axis=1) - x.prod(axis=1)
    density = np.outer(WEIGHTS, WEIGHTS).ravel() * np.exp(-form / 1.5)
    a, b = np.sqrt(two_prices(x)).T
    y = black_put(a * b * np.exp(MEAN_VOL**2 / 2 - VOLS @ VOLS / 4), MEAN_VOL)
    basis = np.column_stack([np.ones(len(x)), a, b, a * a, b * b, a * b])[:, :terms]
    assert smallest_error(basis, y, density) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [(Polynomial, {"degree": -1}), (Polynomial, {"degree": 1.5}), (LocalPolynomial, {"cells": 0})],
)
def test_bad_sizes(kind, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        kind(**arguments)
