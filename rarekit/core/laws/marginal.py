"""A law, a sample or a number as a user gives it, as a function of a standard normal."""

import math
import numbers
import reprlib
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from rarekit.core import checks
from rarekit.core.laws.discrete import tabulate_atoms
from rarekit.core.laws.maps import DEEPEST, TINY, Map, invert
from rarekit.core.laws.standard import METHODS, StandardLaw, quietly

# A law's own tail function is believed where the table confirms it to this many deviations.
_AGREEMENT = 1e-6
_SPREADS = "sd = np.sqrt(np.diag(law.{0})), then marginals=[{1} for m, s in zip(law.{2}, sd)], "
_INSTEAD = {
    "multivariate_normal_frozen": _SPREADS.format("cov", "stats.norm(m, s)", "mean")
    + "correlation=law.cov / np.outer(sd, sd)",
    "multivariate_t_frozen": _SPREADS.format("shape", "stats.t(law.df, m, s)", "loc")
    + "correlation=law.shape / np.outer(sd, sd), dof=law.df",
    "gaussian_kde": "sd = law.covariance[0, 0] ** 0.5, then marginals=[stats.Mixture("
    "[stats.Normal(mu=m, sigma=sd) for m in law.dataset[0]], weights=law.weights)]",
    "DataFrame": "marginals=dict(law.items()), correlation=2 * np.sin(np.pi / 6 * "
    "law.corr('spearman'))",
}


class Marginal:
    """One input: `loc + scale * map.function(z)` for a standard normal z.

    `standard` is its law at location 0 and scale 1, or None for a number or a sample.
    `parameters` are the law's shapes, `loc` and, if it only stretches the law, `scale`, by name.
    """

    def __init__(self, law: Any, name: str = "marginal") -> None:
        self.name, self.empirical = name, False
        self.parameters: dict[str, Any] = {"loc": 0.0, "scale": 1.0}
        self.standard: StandardLaw | None = None
        if type(law).__name__ in _INSTEAD:
            raise TypeError(
                f"{name} must be the law of one input, not a {type(law).__name__}. If it is "
                f"called law, write {_INSTEAD[type(law).__name__]}"
            )
        if _is_law(law):
            self._read(law)
        elif isinstance(law, numbers.Real):
            self.parameters["loc"], self.map = checks.number(name, law), Map(np.zeros_like)
        else:
            values, masses = _sample(name, law)
            # Whatever lies past the last step but one comes out as the sample's extreme.
            low, high = -special.ndtri(masses[[0, -1]] / masses.sum())
            self.map = tabulate_atoms(values, masses)._replace(depths=(low, high))
            self.empirical = True
        self.loc = checks.number(f"the loc of {name}", self.parameters["loc"])
        self.scale = checks.positive(f"the scale of {name}", self.parameters["scale"])
        if self.standard and self.standard.discrete:
            del self.parameters["scale"]
        elif self.standard and self.standard.scale_shifts:
            del self.parameters["scale"]
            self.loc += 2 / math.pi * self.parameters["beta"] * self.scale * math.log(self.scale)

    @cached_property
    def map(self) -> Map:
        assert self.standard is not None
        return self.standard.map

    @property
    def support(self) -> np.ndarray:
        """The least and greatest values of a law, which are NaN if its parameters are invalid."""
        assert self.standard is not None
        return self.loc + self.scale * np.array(self.standard.support)

    @property
    def stepped(self) -> bool:
        """Whether the input moves in jumps, as a count or a sample does."""
        return self.empirical or bool(self.standard and self.standard.discrete)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        """The quantiles at the probabilities Phi(z), for an array of any shape."""
        return self.loc + self.scale * self.map.function(z)

    def to_normal(self, x: Any) -> np.ndarray:
        """The z with Phi(z) = F(x), from a law's own tails unless the table refutes them."""
        assert self.standard is not None
        x = np.asarray(x, float)
        unit = (x - self.loc) / self.scale
        lower, upper = self.standard.call("logcdf", unit), self.standard.call("logsf", unit)
        z = np.where(lower < upper, special.ndtri_exp(lower), -special.ndtri_exp(upper))
        low, high = np.minimum(self.map.depths, DEEPEST)
        least, sure_from, sure_to, most = self.from_normal(
            np.array([-DEEPEST, -low, high, DEEPEST])
        )
        near = self.from_normal(np.add.outer([-_AGREEMENT, _AGREEMENT], np.nan_to_num(z)))
        wrong = (sure_from <= x) & (x < sure_to) & ~((near[0] <= x) & (x < near[1]))
        wrong |= (least <= x) & (x < most) & ~np.isfinite(z)
        if wrong.any():
            z[wrong] = invert(self.from_normal, x[wrong])
        return z

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """The logarithm of a law's density, or of its mass if it is discrete."""
        assert self.standard is not None
        unit = (x - self.loc) / self.scale
        with quietly():
            if self.standard.discrete and not hasattr(self.standard.source, "xk"):
                return self.standard.log_density(np.round(unit))
            return self.standard.log_density(unit) - math.log(self.scale)

    def doubt(self, side: int, name: str) -> str:
        """The warning for an answer that depends on the lower (-1) or upper (1) tail's far end."""
        if self.empirical:
            return (
                f"{name} is a sample, which has no tail beyond its data, and the answer may depend "
                "on that. If values further out are possible, fit a law to the data. If they are "
                "not, pass scipy.stats.rv_discrete(values=(values, probabilities))."
            )
        tail = max(special.ndtr(-self.map.depths[side > 0]), TINY)
        return (
            f"The answer depends on the {'upper' if side > 0 else 'lower'} tail of {name} beyond a "
            f"probability of {tail:.0e}, where that law could not be verified. The error bar does "
            "not allow for this."
        )

    def _read(self, law: Any) -> None:
        from scipy import stats

        source = law
        shapes: list[str] = []
        if isinstance(getattr(law, "dist", None), stats.rv_continuous | stats.rv_discrete):
            source, shapes = law.dist, (law.dist.shapes or "").replace(",", " ").split()
            names = [*shapes, "loc", "scale"]
            given = self.parameters | dict(zip(names, law.args)) | law.kwds
            self.parameters = {name: given[name] for name in names}
        elif isinstance(law, stats.Normal):
            source, self.parameters = stats.norm, {"loc": law.mu, "scale": law.sigma}
        self.standard = StandardLaw(source, tuple(self.parameters[name] for name in shapes))
        # A median can take SciPy long to find, and its families check their shapes at any call.
        probe = self.standard.call("support")[0] if self.standard.family else self.standard.median
        if np.ndim(probe) or np.isnan(probe):
            raise ValueError(
                f"{self.name} must be one law with valid parameters, not {self.parameters}"
            )


def is_one_marginal(value: Any) -> bool:
    """Whether this stands for a single input, and is not a collection of inputs."""
    is_sample = getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    return is_sample or not np.iterable(value) or type(value).__name__ in _INSTEAD


def _is_law(law: Any) -> bool:
    methods = (getattr(law, old, getattr(law, new, None)) for old, new in METHODS.items())
    return all(map(callable, methods)) and not getattr(law, "numargs", 0)


def _sample(name: str, data: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values and the masses of data, or of SciPy's or statsmodels' ECDF."""
    steps = data.cdf if type(data).__name__ == "ECDFResult" else data
    if hasattr(steps, "quantiles") or type(steps).__name__.startswith("ECDF"):
        scipys = hasattr(steps, "quantiles")
        values, shares = (steps.quantiles, steps.probabilities) if scipys else (steps.x, steps.y)
        if not math.isclose(shares[-1], 1):
            raise ValueError(f"{name} must be a cdf that rises to 1, but ends at {shares[-1]:g}")
        masses = np.diff(shares, prepend=0.0)
        return np.asarray(values, float)[masses > 0], masses[masses > 0]
    if isinstance(data, str) or not np.iterable(data):
        raise TypeError(
            f"{name} must be a frozen scipy.stats law such as scipy.stats.lognorm(0.2), a number "
            f"or a 1-D sample, not {reprlib.repr(data)}"
        )
    return np.unique(checks.array(name, data, (None,)), return_counts=True)
