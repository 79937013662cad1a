"""What the built-in models share."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarekit.general.problem import Problem

# Paths simulated side by side: few enough that their state stays in the first-level cache.
WIDTH = 256


class BuiltInModel(Problem):
    """A Problem of standard normal inputs whose parameters are its constructor's arguments."""

    def __init__(self, dim: int) -> None:
        super().__init__(self._score_rows, dim=dim)

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that rebuild this model: ``Hedging(**{**model.parameters, "spot": 9})``."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def paths(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """``time``, and what happens over it for each row of ``x``, by name."""
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        # Dimensions and factorisations are derived from the parameters, and would go stale.
        if name in self.__dict__ and name in inspect.signature(type(self)).parameters:
            raise AttributeError(f"{name} cannot be changed: build a new {type(self).__name__}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        listed = (f"{name}={np.asarray(v).tolist()}" for name, v in self.parameters.items())
        return f"{type(self).__name__}({', '.join(listed)})"

    def _score_rows(self, x: ArrayLike) -> np.ndarray:
        return self.evaluate(self._columns(x))

    def _columns(self, x: ArrayLike) -> np.ndarray:
        """Scenarios, one a row, as the (dim, n) array the kernels index without bounds checks."""
        rows = np.atleast_2d(np.asarray(x, dtype=float))
        if rows.ndim != 2 or rows.shape[1] != self.dim:
            raise ValueError(f"x must have shape (n, {self.dim}), not {np.shape(x)}")
        if not np.isfinite(rows).all():
            raise ValueError("x must be finite, but holds NaN or infinity")
        return np.ascontiguousarray(rows.T)
