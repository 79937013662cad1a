"""What the copula needs of each marginal law, in logarithms where the law allows it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from rarekit.core.laws import Marginal
from rarekit.core.laws.maps import Map
from rarekit.tails.call_value import CallValue

_LOG_ROOT_TAU = math.log(2 * math.pi) / 2
# Tail indices are read off at these many decades from the median.
_DECADES = 1.5 ** np.arange(15)


class Margin(Marginal):
    """Any SciPy law. The excess is a value less `lower`, the least the law can take."""

    def __init__(self, law: Any, name: str) -> None:
        super().__init__(law, name)
        if self.standard is None:
            raise TypeError(f"{name} must be a frozen scipy.stats law, not a number or a sample")
        self.law, self.family, self.discrete = law, self.standard.family, self.standard.discrete
        self.lower, self.upper = map(float, self.support)

    def log_excess(self, z: np.ndarray) -> np.ndarray:
        """The logarithm of the excess at the normal score z."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.from_normal(z) - self.lower, 0.0))

    def score(self, log_excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `log_excess`, and its derivative."""
        x = self.lower + np.exp(log_excess)
        z = np.minimum(self.to_normal(x), 38.0)
        if self.discrete:
            return z, np.zeros_like(z)
        with np.errstate(all="ignore"):
            slope = np.exp(log_excess + self.log_density(x) + z * z / 2 + _LOG_ROOT_TAU)
        return z, np.where(z < 38, slope, 0.0)

    @cached_property
    def lower_index(self) -> float | None:
        """The power with which the distribution function starts, if it has one."""
        if self.discrete or self.lower == -math.inf:
            return None
        excess = (self.from_normal(np.zeros(1)) - self.lower) * 10.0**-_DECADES
        excess = excess[excess > max(1e-11 * abs(self.lower), 1e-300)]
        with np.errstate(all="ignore"):
            return _power(np.log(excess), special.log_ndtr(self.to_normal(self.lower + excess)))

    @cached_property
    def upper_index(self) -> float | None:
        """The power with which the survival function decays, if it has one."""
        if self.discrete:
            return None
        with np.errstate(all="ignore"):
            x = np.abs(self.from_normal(np.array([0.0, 1.0]))).sum() * 10.0**_DECADES
            return _power(-np.log(x), special.log_ndtr(-self.to_normal(x)))


class WeibullMargin(Margin):
    def __init__(self, law: Any, name: str) -> None:
        super().__init__(law, name)
        self.shape = self.lower_index = float(self.parameters.get("c", 1.0))
        self.log_scale = math.log(self.scale)
        self.map = Map(self._quantile)

    def _quantile(self, z: np.ndarray) -> np.ndarray:
        return (-special.log_ndtr(-z)) ** (1 / self.shape)

    def log_excess(self, z: np.ndarray) -> np.ndarray:
        log_hazard = np.log(-special.log_ndtr(-np.maximum(z, -30)))
        return self.log_scale + np.where(z > -30, log_hazard, special.log_ndtr(z)) / self.shape

    def score(self, log_excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_hazard = np.minimum(self.shape * (log_excess - self.log_scale), 6.0)
        hazard = np.exp(np.maximum(log_hazard, -700))
        z = special.ndtri_exp(np.log(-np.expm1(-hazard)) + np.minimum(log_hazard + 700, 0))
        z = np.minimum(z, 9.0)
        return z, self.shape * np.exp(log_hazard - hazard + z * z / 2 + _LOG_ROOT_TAU)


class CallMargin(Margin):
    def __init__(self, law: CallValue, name: str) -> None:
        super().__init__(law, name)
        self.lower_index = law.index
        self.map = Map(self._quantile)

    def _quantile(self, z: np.ndarray) -> np.ndarray:
        return np.exp(self.log_excess(z))

    def log_excess(self, z: np.ndarray) -> np.ndarray:
        return self.law.log_value_at(z)

    def score(self, log_excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.law.normal_score(log_excess)


def margin(law: Any, name: str) -> Margin:
    """The most precise view of a law."""
    if isinstance(law, CallValue):
        return CallMargin(law, name)
    general = Margin(law, name)
    return WeibullMargin(law, name) if general.family in ("weibull_min", "expon") else general


def _power(log_x: np.ndarray, log_tail: np.ndarray) -> float | None:
    """The slope of a log tail at its furthest finite points, if it has settled."""
    finite = np.isfinite(log_x) & (log_tail > -700)
    slopes = np.diff(log_tail[finite]) / np.diff(log_x[finite])
    if len(slopes) < 2 or not slopes[-1] > 0 or abs(slopes[-1] - slopes[-2]) > 0.01 * slopes[-1]:
        return None
    return float(slopes[-1])
