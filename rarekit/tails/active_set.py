"""Which risks matter in a Gaussian tail, from one quadratic programme."""

import numpy as np
from scipy import linalg, optimize

# A multiplier this much smaller than the largest is rounding noise on a tie.
_TIE = 1e-10


def multipliers(cholesky: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The Lagrange multipliers h >= 0 of min z' C^-1 z / 2 over z >= bounds, where C = L L'.

    The minimiser is C h, and the active set is where h is positive. The dual problem,
    min h' C h / 2 - bounds' h, is a non-negative least squares.
    """
    target = linalg.solve_triangular(cholesky, bounds, lower=True)
    h = optimize.nnls(cholesky.T, target, maxiter=50 * len(bounds))[0]
    return np.where(h > _TIE * h.max(), h, 0.0)
