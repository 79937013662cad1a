"""Least squares on polynomials, on piecewise polynomials and on a user's own functions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from rarekit.core import checks

MAX_TERMS = 2000
# A basis chosen from the data has at most this many global terms, and this many points a term.
_MOST_CHOSEN_TERMS, _POINTS_PER_TERM = 256, 12
_CHUNK = 4096


@dataclass(frozen=True)
class Regression:
    """A fitted function of (n, k) variables. On a deficient design, `rank` is under `terms`."""

    at: Callable[[np.ndarray], np.ndarray]
    terms: int
    rank: int


@dataclass(frozen=True)
class Polynomial:
    """All monomials up to a total degree.

    Parameters
    ----------
    degree : int, optional
        The highest total degree. By default it is chosen from the data.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.nested.Polynomial(2)
    Polynomial(degree=2)
    """

    degree: int | None = None

    def __post_init__(self) -> None:
        if self.degree is not None:
            object.__setattr__(self, "degree", checks.integer("degree", self.degree, 0, 12))

    def count_terms(self, variables: int) -> int:
        """The number of basis functions of that many variables."""
        return math.comb(variables + (self.degree or 0), variables)

    def sizes(self, variables: int, points: int) -> Iterator[Self]:
        """The bases to try, smallest first."""
        if self.degree is not None:
            yield self
            return
        most = min(points / _POINTS_PER_TERM, _MOST_CHOSEN_TERMS)
        for degree in range(9):
            basis = replace(self, degree=degree)
            if degree and basis.count_terms(variables) > most:
                return
            yield basis

    def fit(self, u: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Regression:
        """Weighted least squares of y on the (n, k) variables u."""
        centre, scale, degree = u.mean(axis=0), _nonzero(u.std(axis=0)), self.degree or 0
        design = partial(_scaled_monomials, centre, scale, degree)
        return _least_squares(design, u, y, weights, well_scaled=degree <= 4)


@dataclass(frozen=True)
class LocalPolynomial:
    """A polynomial in each cell of a grid: section 2.4 of Fort, Gobet and Moulines (2016).

    A cell with few points is drawn towards the global polynomial of the same `degree`.

    Parameters
    ----------
    degree : int
        The total degree in each cell.
    cells : int, optional
        Each variable is cut at its quantiles into this many parts. By default the number is chosen
        from the data.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.nested.LocalPolynomial(degree=1, cells=8)
    LocalPolynomial(degree=1, cells=8)
    """

    degree: int = 1
    cells: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", checks.integer("degree", self.degree, 0, 3))
        if self.cells is not None:
            object.__setattr__(self, "cells", checks.integer("cells", self.cells, 1, MAX_TERMS))

    def count_terms(self, variables: int) -> int:
        return (self.cells or 1) ** variables * Polynomial(self.degree).count_terms(variables)

    def sizes(self, variables: int, points: int) -> Iterator[Self]:
        if self.cells is not None:
            yield self
            return
        for cells in (1, 2, 4, 8, 16, 32, 64, 128, 256):
            basis = replace(self, cells=cells)
            if cells > 1 and basis.count_terms(variables) > min(
                points / _POINTS_PER_TERM, MAX_TERMS
            ):
                return
            yield basis

    def fit(self, u: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Regression:
        overall = Polynomial(self.degree).fit(u, y, weights)
        if (self.cells or 1) == 1:
            return overall
        grid = _Cells(u, self.cells or 1)
        cell, local = grid.locate(u)
        design = _monomials(local, self.degree)
        size = len(design)
        # A ridge worth one observation keeps every cell solvable. Local scaling makes the normal
        # equations safe here, and they take one pass over the points.
        gram, moments = (
            np.zeros((grid.size, size, size)) + np.eye(size),
            np.empty((grid.size, size)),
        )
        rest = y - overall.at(u)
        for i, row in enumerate(design * weights):
            moments[:, i] = np.bincount(cell, row * rest, grid.size)
            for j in range(i + 1):
                gram[:, i, j] += np.bincount(cell, row * design[j], grid.size)
                gram[:, j, i] = gram[:, i, j]
        coefficients = np.linalg.solve(gram, moments[..., None])[..., 0]
        at = partial(self._at, overall, grid, coefficients)
        return Regression(at, grid.size * size, grid.size * overall.rank)

    def _at(
        self, overall: Regression, grid: "_Cells", coefficients: np.ndarray, u: np.ndarray
    ) -> np.ndarray:
        cell, local = grid.locate(u)
        terms = _monomials(local, self.degree)
        return overall.at(u) + np.einsum("ji,ij->i", terms, coefficients[cell])


@dataclass(frozen=True)
class Given:
    """The user's own basis: the variables are its functions' values."""

    def count_terms(self, variables: int) -> int:
        return variables

    def sizes(self, variables: int, points: int) -> Iterator[Self]:
        yield self

    def fit(self, u: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Regression:
        return _least_squares(np.transpose, u, y, weights, well_scaled=False)


# Each has the three methods that `Polynomial` documents: `count_terms`, `sizes` and `fit`.
Basis = Polynomial | LocalPolynomial | Given


class _Cells:
    """Cells cut at quantiles of each variable, and coordinates of order one within each."""

    def __init__(self, u: np.ndarray, cells: int) -> None:
        self.cells, self.size = cells, cells ** u.shape[1]
        # Cells of equal count would be so wide in the tails that they held most of the error.
        even = np.linspace(0, 1, 4 * cells + 1)
        shares = even**2 / (even**2 + (1 - even) ** 2)
        marks = np.quantile(u[:: len(u) // (512 * cells) + 1], shares, axis=0).T
        self.edges, self.centres = marks[:, 4:-1:4], marks[:, 2::4]
        widths, spread = marks[:, 3::4] - marks[:, 1::4], _nonzero(u.std(axis=0))[:, None]
        self.widths = np.where(widths > 1e-6 * spread, widths, spread)

    def locate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell, local = np.zeros(len(u), dtype=np.intp), np.empty(u.shape, order="F")
        for axis, column in enumerate(u.T):
            part = np.searchsorted(self.edges[axis], column)
            local[:, axis] = (column - self.centres[axis, part]) / self.widths[axis, part]
            cell = cell * self.cells + part
        return cell, local


def _scaled_monomials(
    centre: np.ndarray, scale: np.ndarray, degree: int, u: np.ndarray
) -> np.ndarray:
    return _monomials((u - centre) / scale, degree)


def _monomials(u: np.ndarray, degree: int) -> np.ndarray:
    """(terms, n), by rising degree."""
    variables = np.ascontiguousarray(u.T)
    out = np.ones((math.comb(len(variables) + degree, degree), len(u)))
    # Among the terms of the last degree, those from firsts[i] on have no variable before i.
    firsts, end = [0] * len(variables), 1
    for _ in range(degree):
        last = end
        for i, first in enumerate(firsts):
            firsts[i], end = end, end + last - first
            np.multiply(out[first:last], variables[i], out=out[firsts[i] : end])
    return out


def _least_squares(
    design: Callable[[np.ndarray], np.ndarray],
    u: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    well_scaled: bool,
) -> Regression:
    """The shortest solution, from a chunk of rows at a time.

    The normal equations are several times faster than QR, but square the condition number.
    """
    summary: Any = 0.0 if well_scaled else None
    for rows in _chunks(len(u)):
        block = np.vstack([design(u[rows]), y[rows]]) * np.sqrt(weights[rows])
        if well_scaled:
            summary += block @ block.T
        else:
            stacked = block if summary is None else np.hstack([summary.T, block])
            summary = np.linalg.qr(stacked.T, mode="r")
    left, right = summary[:, :-1], summary[:, -1]
    if well_scaled:
        norms = _nonzero(np.sqrt(np.diag(left)))
        left, right = left[:-1] / norms[:, None], right[:-1] / norms
    else:
        norms = _nonzero(np.linalg.norm(left, axis=0))
    solution, _, rank, _ = np.linalg.lstsq(left / norms, right, rcond=1e-12)
    return Regression(partial(_combine, design, solution / norms), len(solution), int(rank))


def _combine(
    design: Callable[[np.ndarray], np.ndarray], coefficients: np.ndarray, u: np.ndarray
) -> np.ndarray:
    return np.concatenate([coefficients @ design(u[rows]) for rows in _chunks(len(u))])


def _chunks(count: int) -> list[slice]:
    return [slice(first, first + _CHUNK) for first in range(0, max(count, 1), _CHUNK)]


def _nonzero(scale: np.ndarray) -> np.ndarray:
    return np.where(scale > 0, scale, 1.0)
