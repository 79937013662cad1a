"""Small pieces of array arithmetic that several subjects need."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# Smaller terms change no sum, and their subnormal exponentials are slow.
_NEGLIGIBLE = -700.0


def logsumexp(logs: ArrayLike, axis: int | None = None) -> Any:
    """log(sum(exp(logs))). SciPy's version costs more in checks than a small block does in sums.

    >>> print(logsumexp([-1000.0, -1000.0]).round(2), logsumexp([-np.inf]), logsumexp([]))
    -999.31 -inf -inf
    """
    logs = np.asarray(logs, dtype=float)
    if axis is not None and logs.shape[axis] == 1:
        return logs.squeeze(axis)[()]
    largest = logs.max(axis, keepdims=True, initial=-np.inf)
    terms = logs - np.where(np.isfinite(largest), largest, 0.0)
    np.exp(np.maximum(terms, _NEGLIGIBLE, out=terms), out=terms)
    return largest.squeeze(axis) + np.log(terms.sum(axis, initial=np.exp(_NEGLIGIBLE)))


def symmetric_root(cov: np.ndarray) -> np.ndarray:
    """The square root of a covariance that exists where Cholesky's fails, and is unique."""
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
