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
from rarekit.core.laws.maps import ACCURACY, HUGE, Map

# The methods that a law must have, and their names on SciPy's newer random variables.
METHODS = {"ppf": "icdf", "isf": "iccdf", "logcdf": "logcdf", "logsf": "logccdf"}
# Past this many deviations, an inverse that goes through 1 - q has lost digits.
_INVERSE_DEPTH = 5.0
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
        """One of the law's methods, by its name on SciPy's frozen laws."""
        name = method if hasattr(self.source, method) else METHODS[method]
        with quietly():
            return getattr(self.source, name)(*x, *self.shapes)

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
        with quietly():
            found = self._table()
        return found or Map(self._own_inverse, (_INVERSE_DEPTH, _INVERSE_DEPTH), tabulated=False)

    def _table(self) -> Map | None:
        source = self.source
        if hasattr(source, "xk"):
            return tabulate_atoms(source.xk.astype(float), source.pk)
        if self.discrete:
            if not hasattr(source, "pmf"):
                return None
            return tabulate_lattice(self.log_density, self.support, self.median)
        peaks = [part.median() for part in getattr(source, "components", ())]
        breaks = np.append(peaks, getattr(source, "_hbins", ()))
        quartiles = np.array([self.call("ppf", 0.25), self.median, self.call("ppf", 0.75)])
        found = tabulate(self.log_density, self.support, quartiles, breaks)
        if found is None or type(source).__module__.startswith("scipy.") or self._inherits("_cdf"):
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


_shared_map = functools.lru_cache(maxsize=256)(StandardLaw.new_map)


def _lognormal(sigma: float, z: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(sigma * z, math.log(HUGE)))


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the complaints of formulas that are tried far outside their usual range."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
