"""The processes. Each knows its state space and its Lamperti transform, and nothing else."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarekit.core import checks
from rarekit.diffusion.lamperti import NEAR_POLE, Frame, linear_drift
from rarekit.diffusion.tabulate import Coefficients


class Process(ABC):
    """A time-homogeneous diffusion in one dimension."""

    start: float

    @property
    def state_space(self) -> tuple[float, float]:
        """The ends of the interval in which the process lives."""
        return -math.inf, math.inf

    @abstractmethod
    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        """The process with unit volatility, valid as far as paths go from the levels."""

    def _check(self, **rules: Callable[[str, Any], Any]) -> None:
        for name, rule in rules.items():
            object.__setattr__(self, name, rule(name, getattr(self, name)))


def _scaled(start: float, vol: float, drift: float, reversion: float) -> Frame:
    return Frame(
        linear_drift(drift / vol, -reversion),
        lambda s: (s - start) / vol,
        lambda y: start + vol * y,
    )


@dataclass(frozen=True)
class BrownianMotion(Process):
    """dS = drift dt + vol dW.

    Parameters
    ----------
    start : float
        The value at time 0.
    drift, vol : float
        The mean and the standard deviation of the change over one unit of time.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.diffusion.BrownianMotion(vol=2)
    BrownianMotion(start=0.0, drift=0.0, vol=2.0)
    """

    start: float = 0.0
    drift: float = 0.0
    vol: float = 1.0

    def __post_init__(self) -> None:
        self._check(start=checks.number, drift=checks.number, vol=checks.positive)

    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        return _scaled(self.start, self.vol, self.drift, 0.0)


@dataclass(frozen=True)
class GeometricBrownianMotion(Process):
    """dS = drift S dt + vol S dW, the Black-Scholes price.

    Parameters
    ----------
    start : float
        The value at time 0.
    drift, vol : float
        The expected rate of return, and the volatility.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.diffusion.GeometricBrownianMotion(start=100, drift=0.05, vol=0.2).state_space
    (0.0, inf)
    """

    start: float
    drift: float
    vol: float

    def __post_init__(self) -> None:
        self._check(start=checks.positive, drift=checks.number, vol=checks.positive)

    @property
    def state_space(self) -> tuple[float, float]:
        return 0.0, math.inf

    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        return Frame(
            linear_drift(self.drift / self.vol - self.vol / 2, 0.0),
            lambda s: math.log(s / self.start) / self.vol,
            lambda y: self.start * np.exp(np.minimum(self.vol * y, 600.0)),
        )


@dataclass(frozen=True)
class OU(Process):
    """dS = reversion (mean - S) dt + vol dW, the Ornstein-Uhlenbeck (Vasicek) process.

    Parameters
    ----------
    start : float
        The value at time 0.
    reversion, mean : float
        The speed of mean reversion, and the level that the process reverts to.
    vol : float
        The volatility.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.diffusion.OU(start=0.03, reversion=1, mean=0.04, vol=0.01).state_space
    (-inf, inf)
    """

    start: float
    reversion: float
    mean: float
    vol: float

    def __post_init__(self) -> None:
        self._check(
            start=checks.number, reversion=_not_negative, mean=checks.number, vol=checks.positive
        )

    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        drift = self.reversion * (self.mean - self.start)
        return _scaled(self.start, self.vol, drift, self.reversion)


@dataclass(frozen=True)
class CIR(Process):
    """dS = reversion (mean - S) dt + vol sqrt(S) dW (Cox, Ingersoll and Ross, 1985).

    If Feller's condition 2 reversion mean >= vol^2 fails, the process reaches zero and leaves it
    again at once. That reflected process is the one simulated.

    Parameters
    ----------
    start : float
        The value at time 0.
    reversion, mean : float
        The speed of mean reversion, and the level that the process reverts to.
    vol : float
        The volatility's coefficient.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.diffusion.CIR(start=0.04, reversion=1.5, mean=0.04, vol=0.8).feller
    False
    """

    start: float
    reversion: float
    mean: float
    vol: float

    def __post_init__(self) -> None:
        positive = checks.positive
        self._check(start=_not_negative, reversion=positive, mean=positive, vol=positive)

    @property
    def feller(self) -> bool:
        """Whether the process stays above zero."""
        return 2 * self.reversion * self.mean >= self.vol**2

    @property
    def state_space(self) -> tuple[float, float]:
        return 0.0, math.inf

    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        dimension = 4 * self.reversion * self.mean / self.vol**2
        return Frame(
            linear_drift(0.0, -self.reversion / 2, pole=(dimension - 1) / 2),
            lambda s: max(2 * math.sqrt(s) / self.vol, NEAR_POLE),
            lambda y: (self.vol * y / 2) ** 2,
        )


@dataclass(frozen=True)
class Diffusion(Process):
    """dS = drift(S) dt + vol(S) dW, from two plain Python or NumPy functions.

    Nothing else is asked for. The state space is the interval around `start` on which `vol` is
    positive and both functions are finite; the transform and the derivatives are computed from
    the functions, and checked against them. Both must be continuous.

    Parameters
    ----------
    start : float
        The value at time 0.
    drift, vol : callable
        Functions of the value alone. They may take an array or one number.

    Examples
    --------
    >>> import rarekit as rk
    >>> rate = rk.diffusion.Diffusion(0.06, drift=lambda s: 0.03 - s / 2, vol=lambda s: s**0.5 / 5)
    >>> rate.state_space
    (0.0, inf)
    """

    start: float
    drift: Callable[..., Any]
    vol: Callable[..., Any]
    _coefficients: Coefficients = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check(start=checks.number, drift=checks.function, vol=checks.function)
        object.__setattr__(self, "_coefficients", Coefficients(self.start, self.drift, self.vol))

    @property
    def state_space(self) -> tuple[float, float]:
        return self._coefficients.ends

    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        return self._coefficients.frame(horizon, levels, reach)


def _not_negative(name: str, value: Any) -> float:
    return checks.number(name, value, low=0)
