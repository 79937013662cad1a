"""Laws of the random variance T that mixes the normals: the common part, and the gamma law."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import Run, Stream, checks
from rarekit.fast.gamma import fill_gamma

# Draws `size` variances from a proposal, with the logarithms of their likelihood ratios.
VarianceDraw = Callable[[Stream, int], tuple[np.ndarray, np.ndarray]]

MOST_DRAWS = 200_000_000


class Mixing(ABC):
    """A law on (0, inf) whose density ends like exp(-decay t + sqrt_growth sqrt(t)) rho0(t).

    rho0 varies regularly, that is, like a power of t. A subclass supplies `log_rho0`,
    `cumulants_at` and `sampler`.
    """

    decay: float
    sqrt_growth: float = 0.0

    def asymptotic_logpdf(self, t: ArrayLike) -> Any:
        """The logarithm of the tail form of the density."""
        t = checks.array("t", t, low=np.finfo(float).tiny)
        return (self.log_rho0(t) - self.decay * t + self.sqrt_growth * np.sqrt(t))[()]

    def cumulants(self, tilt: float = 0.0) -> tuple[float, float, float]:
        """log E[exp(tilt T)], then the mean and the variance of T under that tilt."""
        return self.cumulants_at(self._checked(tilt))

    def sample(self, size: int, *, tilt: float = 0.0, rng: Any = None) -> np.ndarray:
        """Draws of T from its law tilted by exp(tilt T)."""
        size, tilt = checks.integer("size", size, high=MOST_DRAWS), self._checked(tilt)
        with Run(rng=rng) as run:
            return self.sampler(tilt, 0.0)(run.stream(), size)[0]

    def _checked(self, tilt: float) -> float:
        if checks.number("tilt", tilt) >= self.decay:
            raise ValueError(f"tilt must be below the decay rate {self.decay:g}, not {tilt}")
        return float(tilt)

    def tail_form_error(self, t: float) -> float:
        """Roughly how far the logarithm of the tail form is from that of the density."""
        return 0.0

    @abstractmethod
    def log_rho0(self, t: np.ndarray) -> np.ndarray:
        """The logarithm of the regularly varying factor of the density's tail."""

    @abstractmethod
    def cumulants_at(self, tilt: float) -> tuple[float, float, float]:
        """`cumulants` for a tilt known to be below `decay`, for the solvers' inner loops."""

    @abstractmethod
    def sampler(self, tilt: float, needed: float) -> VarianceDraw:
        """The tilted law. `needed` is the variance that the event most likely has, or zero."""


class Gamma(Mixing):
    """The gamma law, with density proportional to t^(shape - 1) exp(-rate t).

    It makes the log prices variance gamma. Over h periods the shape is h times that of one.

    Parameters
    ----------
    shape, rate : float
        Both are positive, and the mean is shape / rate.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.tails.Gamma(shape=2, rate=4).cumulants()
    (0.0, 0.5, 0.125)
    """

    def __init__(self, shape: float, rate: float) -> None:
        self.shape = checks.positive("shape", shape)
        self.rate = self.decay = checks.positive("rate", rate)

    def __repr__(self) -> str:
        return f"Gamma(shape={self.shape:g}, rate={self.rate:g})"

    def log_rho0(self, t: np.ndarray) -> np.ndarray:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + (self.shape - 1) * np.log(t)

    def cumulants_at(self, tilt: float) -> tuple[float, float, float]:
        scale = 1 / (self.rate - tilt)
        return self.shape * math.log1p(tilt * scale), self.shape * scale, self.shape * scale**2

    def sampler(self, tilt: float, needed: float) -> VarianceDraw:
        return partial(_draw_gamma, self.shape, self.rate, tilt, self.cumulants_at(tilt)[0])


def _draw_gamma(
    shape: float, rate: float, tilt: float, log_mgf: float, stream: Stream, size: int
) -> tuple[np.ndarray, np.ndarray]:
    t = np.empty(size)
    fill_gamma(stream.lanes, shape, t)
    t *= 1 / (rate - tilt)
    return t, log_mgf - tilt * t
