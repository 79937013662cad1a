"""Standard normals to a SciPy law and back, without losing either tail."""

import reprlib
import warnings
from typing import Any

import numpy as np
from scipy import special

# Past this many deviations, an inverse that SciPy computes through 1 - q has lost digits.
_FAR = 5.0
# The methods of a frozen law, and their names on SciPy's newer random variables.
_METHODS = {"ppf": "icdf", "isf": "iccdf", "logcdf": "logcdf", "logsf": "logccdf"}


class Marginal:
    """One law, seen as an increasing function of a standard normal."""

    def __init__(self, law: Any, name: str = "marginal") -> None:
        methods: list[Any] = [
            getattr(law, old, getattr(law, new, None)) for old, new in _METHODS.items()
        ]
        if not all(map(callable, methods)) or (hasattr(law, "freeze") and law.numargs):
            raise TypeError(
                f"{name} must be a frozen scipy.stats law such as scipy.stats.lognorm(0.2), "
                f"not {reprlib.repr(law)}"
            )
        self._ppf, self._isf, self._logcdf, self._logsf = methods
        with np.errstate(all="ignore"):
            median = np.asarray(self._ppf(0.5))
        if median.ndim or not np.isfinite(median):
            raise ValueError(
                f"{name} must be one law with valid parameters; its median is {median}"
            )
        self._median = float(median)
        self._discrete = not hasattr(law, "pdf")
        self._family, self._parameters = _family(law)
        self._trusted = {side: self._trusted_depth(side) for side in (-1, 1)}

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        """The quantiles at the probabilities Phi(z), for an array of any shape."""
        with np.errstate(all="ignore"):
            if self._family is not None:
                return self._closed_form(z)
            x = np.empty(z.shape)
            tail, upper = special.ndtr(-np.abs(z)), z > 0
            x[upper], x[~upper] = self._isf(tail[upper]), self._ppf(tail[~upper])
            lost = (tail < 1e-300) | ~np.isfinite(x)
            for side in (-1, 1):
                far = (side * z > self._trusted[side]) | (lost & (side * z > 0))
                if far.any():
                    x[far] = self._search(np.abs(z[far]), side)
        return x

    def to_normal(self, x: Any) -> np.ndarray:
        """The z with Phi(z) = F(x)."""
        with np.errstate(all="ignore"):
            lower, upper = self._logcdf(x), self._logsf(x)
        return np.where(lower < upper, special.ndtri_exp(lower), -special.ndtri_exp(upper))

    def _closed_form(self, z: np.ndarray) -> np.ndarray:
        given = self._parameters
        if self._family == "norm":
            unit = z
        elif self._family == "lognorm":
            unit = np.exp(given["s"] * z)
        elif self._family == "uniform":
            unit = special.ndtr(z)
        else:
            unit = (-special.log_ndtr(-z)) ** (1 / given.get("c", 1))
        return given.get("loc", 0.0) + given.get("scale", 1.0) * unit

    def _trusted_depth(self, side: int) -> float:
        """The number of deviations up to which the law's own inverse is right."""
        if self._family is not None:
            return np.inf
        inverse, log_tail = (self._isf, self._logsf) if side > 0 else (self._ppf, self._logcdf)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            near, far = inverse(np.array([1e-20, 1e-25]))
            if not np.isfinite(far) or (near == far and far != inverse(0.0)):
                return _FAR
            for depth in () if self._discrete else np.arange(_FAR, 35, _FAR):
                target = special.log_ndtr(-depth - _FAR)
                try:
                    if abs(log_tail(inverse(np.exp(target))) / target - 1) < 1e-7:
                        continue
                except (ArithmeticError, ValueError):
                    return depth
                # The fault may be the log tail's, or a bound's: then a search does no better.
                back = log_tail(self._search(np.array(depth + _FAR), side))
                return depth if abs(back / target - 1) < 1e-7 else np.inf
        return np.inf

    def _search(self, depth: np.ndarray, side: int) -> np.ndarray:
        """Bisect the log tail, on a scale that spans every float."""
        target = special.log_ndtr(-depth)
        log_tail = self._logsf if side > 0 else self._logcdf
        inner, outer = np.zeros(depth.shape), np.full(depth.shape, 700.0)
        for _ in range(62):
            middle = (inner + outer) / 2
            short = log_tail(self._median + side * np.sinh(middle)) > target
            inner, outer = np.where(short, middle, inner), np.where(short, outer, middle)
        x = self._median + side * np.sinh(inner)
        return np.round(x) if self._discrete else x


def _family(law: Any) -> tuple[str | None, dict[str, float]]:
    """The name and parameters of a law whose map has a closed form, many times faster."""
    family = getattr(law, "dist", None)
    name = getattr(family, "name", None)
    if name not in ("norm", "lognorm", "uniform", "expon", "weibull_min"):
        return None, {}
    if not type(family).__module__.startswith("scipy."):
        return None, {}
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return name, {**dict(zip(names, law.args)), **law.kwds}
