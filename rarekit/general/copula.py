"""How a problem's inputs depend on each other: independent normals to dependent ones."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rarekit.core import checks
from rarekit.core.arithmetic import symmetric_root
from rarekit.core.laws import Marginal
from rarekit.core.laws.maps import DEEPEST, Piecewise
from rarekit.fast import kernel

# Below this, a t law's tail passes the largest float too soon. Above, the copula is Gaussian.
_FEWEST_DOF, _MOST_DOF = 0.5, 1e6
# With this many, the cubics from a t variable back to its normal add no error to speak of.
_KNOTS = 10_001
# An eigenvalue of a correlation matrix below this is zero but for rounding.
_LEAST_EIGENVALUE = 1e-10


class Copula:
    """A Gaussian copula, or a t copula with `dof` degrees of freedom.

    `correlation` is a matrix, or a float for every pair, which costs time and memory linear in
    `dim`. A t copula takes one more normal, the last, which widens all inputs as it grows.
    """

    def __init__(self, dim: int, correlation: Any, dof: Any) -> None:
        self.dim, self.normals = dim, dim + (dof is not None)
        self.correlation: Any = None
        if correlation is not None and np.ndim(correlation) == 0:
            self.correlation = checks.number("correlation", correlation, -1, 1)
            if 1 + (dim - 1) * self.correlation < -1e-8:
                raise ValueError(
                    f"correlation must be positive semidefinite, so for every pair of {dim} inputs "
                    f"it must be at least {-1 / (dim - 1):.3g}, not {correlation}"
                )
        elif correlation is not None:
            self.correlation = checks.correlation("correlation", correlation, dim, definite=False)
            self._root = _root(self.correlation)
        self.dof = None if dof is None else checks.number("dof", dof, _FEWEST_DOF, _MOST_DOF)
        if self.dof is not None:
            from scipy import interpolate, stats

            self._chi_square, self._student = Marginal(stats.chi2(dof)), Marginal(stats.t(dof))
            z = np.linspace(-DEEPEST, DEEPEST, _KNOTS)
            knots, kept = np.unique(np.arcsinh(self._student.from_normal(z)), return_index=True)
            pieces = interpolate.PchipInterpolator(knots, z[kept]).c[::-1].T
            self._to_normal = Piecewise(knots, np.vstack([pieces, [z[kept[-1]], 0, 0, 0]]))

    def dependent(self, z: np.ndarray) -> np.ndarray:
        """A new (dim, n) array of standard normals with this copula, from (normals, n) ones."""
        y = self.elliptical(z)
        return y if self.dof is None else self._to_normal(np.arcsinh(y))

    def log_density_slopes(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dependent normals, and their log density's slopes in each and in each correlation."""
        y, normals, dof = self.elliptical(z), self.dependent(z), self.dof
        u = self.solve(y)
        if dof is None:
            pull, slopes = u, -u
        else:
            pull = u * (dof + self.dim) / (dof + (u * y).sum(axis=0))
            stretch = np.exp(-(normals**2) / 2 - self._student.log_density(y)) / math.sqrt(math.tau)
            slopes = stretch * ((dof + 1) * y / (dof + y**2) - pull) - normals
        if self.correlation is None or self.dim == 1:
            return normals, slopes, y[:0]
        if isinstance(self.correlation, float):
            along, across = self._eigenvalues
            products = pull.sum(axis=0) * u.sum(axis=0) - (pull * u).sum(axis=0)
            return normals, slopes, (products[None] - (self.dim - 1) * (1 / along - 1 / across)) / 2
        i, j = np.triu_indices(self.dim, 1)
        return normals, slopes, pull[i] * u[j] - self._inverse[i, j, None]

    def elliptical(self, z: np.ndarray) -> np.ndarray:
        """The multivariate normal or t behind the copula."""
        own = z[: self.dim]
        if self.correlation is None:
            y = own.copy()
        elif isinstance(self.correlation, float):
            # The same root as `_root` gives for the whole matrix.
            own = np.ascontiguousarray(own, float)
            y = self._power(own, 0.5) if self.singular else _cholesky_times(self.correlation, own)
        else:
            y = self._root @ own
        if self.dof is not None:
            y *= np.sqrt(self.dof / self._chi_square.from_normal(-z[-1]))
        return y

    @property
    def singular(self) -> bool:
        """Whether some inputs determine others, so that the copula has no density."""
        if isinstance(self.correlation, float):
            return min(self._eigenvalues) < _LEAST_EIGENVALUE
        return (
            self.correlation is not None
            and np.linalg.eigvalsh(self.correlation)[0] < _LEAST_EIGENVALUE
        )

    def solve(self, y: np.ndarray) -> np.ndarray:
        """The inverse of the correlation matrix times y."""
        if self.correlation is None:
            return y
        return self._power(y, -1) if isinstance(self.correlation, float) else self._inverse @ y

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.correlation)

    @property
    def _eigenvalues(self) -> tuple[float, float]:
        """Those of one correlation for all pairs: along the inputs' mean, and across it."""
        return max(1 + (self.dim - 1) * self.correlation, 0.0), 1 - self.correlation

    def _power(self, y: np.ndarray, exponent: float) -> np.ndarray:
        along, across = (math.pow(value, exponent) for value in self._eigenvalues)
        result = across * y
        result += (along - across) * y.mean(axis=0)
        return result


def _root(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # Perfectly dependent inputs.
        return symmetric_root(matrix)


@kernel
def _cholesky_times(rho: float, z: np.ndarray) -> np.ndarray:
    """L z for one correlation. Each column of Cholesky's L is constant below the diagonal."""
    y, earlier = np.empty(z.shape), np.zeros(z.shape[1])
    for i in range(len(z)):
        # Given the first i inputs, any two others have this covariance.
        covariance = rho * (1 - rho) / (1 + (i - 1) * rho)
        diagonal = math.sqrt(1 - rho + covariance)
        below = covariance / diagonal
        for j in range(z.shape[1]):
            y[i, j] = earlier[j] + diagonal * z[i, j]
            earlier[j] += below * z[i, j]
    return y
