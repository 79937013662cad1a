"""What the method needs of a Lévy process: a cumulant function and a tilted sampler."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import Stream, checks

MAX_ASSETS = 250
# A user's sampler is tried on this many draws, whose mean may stray by this many standard errors.
_TRIAL_DRAWS, _MOST_ERRORS = 8192, 8
# The trial's tilts go halfway to where the cumulant reaches this.
_MODEST_CUMULANT = 8

# Gives the increments of `size` paths, with shape (steps, assets, size).
Increments = Callable[[Stream, int], np.ndarray]


class LevyProcess(ABC):
    """Log returns X, with the drift that makes each exp(X_i) a martingale.

    A subclass supplies `driftless`, `derivatives` and `increments`.
    """

    assets: int
    drift: np.ndarray

    def cumulant(self, theta: ArrayLike) -> Any:
        """G(theta) = log E exp(theta . X_1), drift included; infinite outside its domain.

        With one asset it acts on each element; with several, on the last axis.
        """
        points = checks.array("theta", theta)
        points = points[..., None] if self.assets == 1 else points
        if points.shape[-1:] != (self.assets,):
            raise ValueError(
                f"theta must end in an axis of {self.assets} assets, not have shape {points.shape}"
            )
        return self.cumulant_at(points)[()]

    def cumulant_at(self, theta: np.ndarray) -> np.ndarray:
        """`cumulant` over a last axis of assets, unchecked, for the solvers' inner loops."""
        with np.errstate(all="ignore"):
            value = self.driftless(theta) + theta @ self.drift
        return np.where(np.isfinite(value), value, np.inf)

    def _set_drift(self, requirement: str) -> None:
        # Calls are tilted past 1, so 1 must lie strictly inside the domain.
        with np.errstate(all="ignore"):
            beyond = self.driftless(np.eye(self.assets) * (1 + 1e-6))
        if not np.isfinite(beyond).all():
            which = f"asset {np.isfinite(beyond).argmin()}" if self.assets > 1 else "the asset"
            raise ValueError(
                f"there is no martingale drift, since {which} has no finite mean: {requirement}"
            )
        self.drift = -self.driftless(np.eye(self.assets))

    @abstractmethod
    def driftless(self, theta: np.ndarray) -> np.ndarray:
        """The cumulant before the drift, over the last axis; not finite outside the domain."""

    @abstractmethod
    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cumulant's gradient and Hessian at each row of theta."""

    @abstractmethod
    def increments(self, tilts: np.ndarray, step: float) -> Increments:
        """A sampler of consecutive steps of that length, one for each row of tilts."""


class Model(LevyProcess):
    """Your own Lévy process X, from its cumulant function and a tilted sampler.

    Leave the drift out of both: the one that makes exp(X) a martingale is added. The two are
    checked against each other when the model is made.

    Parameters
    ----------
    cumulant : callable
        `cumulant(theta)` is log E exp(theta . X_1), and `inf` where that is infinite.
        `theta` is a float for one asset, and a vector for several.
    sampler : callable
        `sampler(theta, time, size, rng)` draws `size` values of X_time from the law reweighted by
        exp(theta . X_time), with shape (size,) or (size, assets). `rng` is a NumPy Generator.
    assets : int
        The dimension of X.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.Model(
    ...     lambda theta: 0.02 * theta**2,
    ...     lambda theta, t, size, rng: rng.normal(0.04 * theta * t, 0.2 * t**0.5, size),
    ... )
    >>> model.drift
    array([-0.02])
    """

    def __init__(
        self, cumulant: Callable[..., float], sampler: Callable[..., ArrayLike], assets: int = 1
    ) -> None:
        self._user_cumulant = checks.function("cumulant", cumulant)
        self._user_sampler = checks.function("sampler", sampler)
        self.assets = checks.integer("assets", assets, 1, MAX_ASSETS)
        origin = cumulant(self._argument(np.zeros(self.assets)))
        if abs(checks.number("cumulant(0)", origin)) > 1e-9:
            raise ValueError(f"cumulant(0) must be 0, not {origin}")
        self._set_drift("cumulant(theta) must be finite up to and a little beyond theta = 1")
        for direction in np.eye(self.assets):
            self._check_line(direction)

    def __repr__(self) -> str:
        return f"Model(assets={self.assets})"

    def _argument(self, theta: np.ndarray) -> Any:
        return float(theta[0]) if self.assets == 1 else theta.copy()

    def _at(self, theta: np.ndarray) -> float:
        try:
            value = self._user_cumulant(self._argument(theta))
        except (ArithmeticError, ValueError):  # How `math` says that theta is out of its domain.
            return math.inf
        return math.inf if isinstance(value, complex) else float(value)

    def driftless(self, theta: np.ndarray) -> np.ndarray:
        values = [self._at(point) for point in theta.reshape(-1, self.assets)]
        return np.reshape(values, theta.shape[:-1])

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradients, hessians = zip(*map(self._differences, theta))
        return np.array(gradients), np.array(hessians)

    def _differences(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axes, h = np.eye(self.assets), 1e-4 * max(1.0, np.abs(theta).max())
        around = np.vstack([axes, -axes])
        # Near the edge of the domain the step must be small beside the distance to it.
        while h > 1e-13 and np.isinf(self.cumulant_at(theta + 100 * h * around)).any():
            h /= 4
        with np.errstate(invalid="ignore"):
            up, down = self.cumulant_at(theta + h * axes), self.cumulant_at(theta - h * axes)
            pairs = h * (axes[:, None] + axes)
            both = self.cumulant_at(theta + pairs) + self.cumulant_at(theta - pairs)
            both += 2 * self.cumulant_at(theta) - (up + down) - (up + down)[:, None]
            return (up - down) / (2 * h), both / (2 * h * h)

    def increments(self, tilts: np.ndarray, step: float) -> Increments:
        return partial(self._draw, tilts, step)

    def _draw(self, tilts: np.ndarray, step: float, stream: Stream, size: int) -> np.ndarray:
        out = np.empty((len(tilts), self.assets, size))
        for row, theta in zip(out, tilts):
            drawn = self._user_sampler(self._argument(theta), step, size, stream.generator)
            shape = (size,) if self.assets == 1 and np.ndim(drawn) < 2 else (size, self.assets)
            if np.shape(drawn) != shape:
                raise ValueError(f"sampler must return shape {shape}, not {np.shape(drawn)}")
            row[:] = np.transpose(drawn)
        if not np.isfinite(out).all():
            raise ValueError("sampler returned a value that is NaN or infinite")
        return out + step * self.drift[:, None]

    def _check_line(self, direction: np.ndarray) -> None:
        """Catch the mistakes that would otherwise give a wrong price with a small error bar."""
        sizes = 2.0 ** np.arange(-3, 10, 0.125)
        grid = np.concatenate([-sizes[::-1], [0.0], sizes])
        values = self.cumulant_at(grid[:, None] * direction)
        inside = np.flatnonzero(values < 1e100)
        grid, values = grid[inside], values[inside]
        slopes = np.diff(values) / np.diff(grid)
        bent = np.diff(slopes) < -1e-6 * (1 + np.abs(slopes[1:]))
        if bent.any() or (np.diff(inside) > 1).any():
            raise ValueError(
                "cumulant must be convex and finite on one interval; return inf wherever "
                "E exp(theta X) is infinite, even if the formula gives a number there"
            )
        time, size, modest = 0.5, _TRIAL_DRAWS, grid[values <= _MODEST_CUMULANT]
        for theta in (modest[0] / 2 * direction, max(modest[-1], 1) / 2 * direction):
            x = direction @ self._draw(theta[None], time, Stream(0), size)[0]
            gradient, hessian = self._differences(theta)
            mean, variance = time * gradient @ direction, time * direction @ hessian @ direction
            if (x.mean() - mean) ** 2 > _MOST_ERRORS**2 * max(variance, x.var()) / size + 1e-12:
                shift = time * self.drift @ direction
                raise ValueError(
                    f"sampler and cumulant disagree: at theta={self._argument(theta)} and "
                    f"time={time} the draws have mean {x.mean() - shift:.4g}, "
                    f"but the cumulant implies {mean - shift:.4g}"
                )
