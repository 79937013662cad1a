"""One face for SciPy's old and new classes of law, and for a user's own, and the map of each."""

import functools
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from rarekit.core.laws.continuous import tabulate
from rarekit.core.laws.discrete import tabulate_atoms, tabulate_lattice
from rarekit.core.laws.maps import ACCURACY, HUGE, TINY, Map

# The methods that a law must have, and their names on SciPy's newer random variables.
METHODS = {"ppf": "icdf", "isf": "iccdf", "logcdf": "logcdf", "logsf": "logccdf"}
# A law's own inverse is checked against its own tail at these numbers of deviations.
_CHECKED_DEPTHS = (2, 3, 4, 5, 6, 7, 9, 12, 16, 22, 30, 37)
# A user's density is searched for peaks at these many interquartile ranges from its median.
_SCAN = np.outer([-1, 1], np.geomspace(0.1, 1e6, 800))
# The step of a numerical derivative, as a share of the distance over which a law changes.
_STEP = 1e-4


class StandardLaw:
    """A law at location 0 and scale 1: `source`, whose methods take `shapes` after x.

    `family` is SciPy's name for it, if it is one of SciPy's. Equal laws share one map.
    """

    def __init__(self, source: Any, shapes: tuple[Any, ...] = ()) -> None:
        from scipy import stats

        self.source, self.shapes = source, shapes
        name = str(getattr(source, "name", ""))
        self.family = name if type(getattr(stats, name, None)) is type(source) else None
        self._key: Any = id(source)
        if self.family:  # Settings such as levy_stable's parameterisation make another law.
            settings = [value for value in vars(source).values() if isinstance(value, str | float)]
            self._key = (*settings, source.a, source.b)
        self._key = self._key, *(np.asarray(shape, float).tobytes() for shape in shapes)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StandardLaw) and self._key == other._key

    def call(self, method: str, *x: Any) -> Any:
        """One of the law's methods, by its name on SciPy's frozen laws. An overflow gives NaN."""
        name = method if hasattr(self.source, method) else METHODS[method]
        try:
            with quietly():
                return getattr(self.source, name)(*x, *self.shapes)
        except ArithmeticError:
            if not x or not np.ndim(x[0]):
                return np.float64(np.nan)
            return np.array([self.call(method, part) for part in x[0]])

    @functools.cached_property
    def median(self) -> Any:
        """One number, unless the parameters are arrays."""
        return self.call("ppf", 0.5)

    @functools.cached_property
    def discrete(self) -> bool:
        if hasattr(self.source, "pdf") and hasattr(self.source, "pmf"):
            # The newer classes have both, and a transformed one's pmf never returns.
            return self.call("pdf", self.median) == math.inf and self.call("pmf", self.median) > 0
        return not hasattr(self.source, "pdf")

    @property
    def scale_shifts(self) -> bool:
        """Whether this is the one law that SciPy's `scale` shifts as well."""
        return getattr(self.source, "parameterization", None) == "S1" and self.shapes[:1] == (1,)

    @property
    def support(self) -> tuple[float, float]:
        # For these two SciPy gives the whole line.
        if self.family == "vonmises":
            return -math.pi, math.pi
        if self.family == "pearson3" and abs(skew := float(self.shapes[0])) > 1e-4:
            return (-2 / skew, math.inf) if skew > 0 else (-math.inf, -2 / skew)
        ends = self.call("support") if hasattr(self.source, "support") else self.call("ppf", [0, 1])
        return float(ends[0]), float(ends[1])

    def log_density(self, x: np.ndarray, reach: Any = 1.0) -> np.ndarray:
        """The log density or mass. `reach` is a distance over which a density changes little."""
        if self._inherits("_pdf") and self._inherits("_logpdf"):
            # SciPy would differentiate the cdf, which has no digits left in the upper tail.
            around = np.stack([x - _STEP * reach, x, x + _STEP * reach])
            below, above = self.call("logcdf", around), self.call("logsf", around)
            tails = np.where(below[1] < above[1], below, above)
            return tails[1] + np.log(np.abs((tails[2] - tails[0]) / (around[2] - around[0])))
        name = "pmf" if self.discrete else "pdf"
        if hasattr(self.source, f"log{name}"):
            return self.call(f"log{name}", x)
        return np.log(self.call(name, x))

    @functools.cached_property
    def map(self) -> Map:
        """The law as a function of a standard normal."""
        return _shared_map(self) if self.family else self.new_map()

    def new_map(self) -> Map:
        if self.family == "norm":
            return Map(np.positive)
        if self.family == "lognorm":
            return Map(functools.partial(_lognormal, float(self.shapes[0])))
        if np.isnan(self.median):
            raise ValueError(
                f"SciPy finds no median for {self.family} with the shapes {self.shapes}"
            )
        with quietly():
            if found := self._table():
                return found
            depths = self._inverse_depth(-1), self._inverse_depth(1)
        return Map(self._own_inverse, depths, tabulated=False)

    def _table(self) -> Map | None:
        source = self.source
        if hasattr(source, "xk"):
            return tabulate_atoms(source.xk.astype(float), source.pk)
        if self.discrete:
            if not hasattr(source, "pmf"):
                return None
            return tabulate_lattice(self.log_density, self.support, self.median)
        quartiles = np.array([self.call("ppf", 0.25), self.median, self.call("ppf", 0.75)])
        breaks = [part.median() for part in getattr(source, "components", ())]
        breaks.extend(getattr(source, "_hbins", ()))
        if users := not type(source).__module__.startswith("scipy."):
            x = np.sort(self.median + np.ptp(quartiles) * _SCAN, axis=None)
            rises = np.diff(np.nan_to_num(self.log_density(x, np.gradient(x)), nan=-HUGE)) > 0
            breaks.extend(x[1:-1][rises[:-1] & ~rises[1:]])
        found = tabulate(self.log_density, self.support, quartiles, np.array(breaks))
        if found is None or not users or self._inherits("_cdf"):
            return found
        # A user's law may have an atom or a narrow peak that only its own tail shows.
        z = np.arange(1.0, 12.0, 0.5)
        for side, method, depth in zip((-1, 1), ("logcdf", "logsf"), found.depths):
            x = found.function(side * z)
            tails = np.exp(self.call(method, x))
            if (tails > special.ndtr(-z) * (1 + ACCURACY) + 1e-14)[z < depth].any():
                return None
        return found

    def _inherits(self, method: str) -> bool:
        """Whether the law leaves this method to SciPy's numerical default."""
        from scipy import stats

        return getattr(type(self.source), method, None) is getattr(stats.rv_continuous, method)

    def _own_inverse(self, z: np.ndarray) -> np.ndarray:
        """The slow way, for a law whose density or masses do not account for all of it."""
        x, tail, upper = np.empty(z.shape), special.ndtr(-np.minimum(np.abs(z), 37)), z > 0
        x[upper], x[~upper] = self.call("isf", tail[upper]), self.call("ppf", tail[~upper])
        return np.clip(np.where(np.isnan(x), z * HUGE, x), -HUGE, HUGE)

    def _inverse_depth(self, side: int) -> float:
        """The number of deviations up to which the law's own tail confirms its own inverse."""
        verified = 0.0
        for depth in _CHECKED_DEPTHS:
            try:
                x = self._own_inverse(np.array([side * float(depth)]))
            except (ValueError, RuntimeError):  # SciPy's search for a root has failed.
                break
            beside = x + side * np.array([-1, 1]) * max(1e-12 * abs(x[0]), TINY)
            most, least = self.call("logsf" if side > 0 else "logcdf", beside)
            if self.family and not self.discrete and x[0] not in self.support:
                most, least = least, most  # SciPy's have no atoms, so a jump is a fault.
            if not least - ACCURACY < special.log_ndtr(-depth) < most + ACCURACY:
                break
            verified = depth
        return verified


_shared_map = functools.lru_cache(maxsize=256)(StandardLaw.new_map)


def _lognormal(sigma: float, z: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(sigma * z, math.log(HUGE)))


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the complaints of formulas that are tried far outside their usual range."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
