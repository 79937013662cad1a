"""Sensitivity weights for the parameters of a problem's own laws, and for its correlation.

Hold an input's value fixed and move a parameter of its law. The normal n behind that value then
moves at some velocity v(n), and the log density of all the inputs changes by

    v'(n) + v(n) d log p / dn,

where p is the joint density of the normals. For normal laws this is the weight of Agarwal et al.
(2017). A discrete law fixes v only between its values, and any continuous v through those serves.
"""

import functools
import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from rarekit.core.laws.maps import invert
from rarekit.core.laws.standard import StandardLaw
from rarekit.general.problem import Problem

# A tally keeps a number for each pair of weights.
MOST_WEIGHTS = 1000
_DEEPEST = 38.0
_GRID = np.linspace(-_DEEPEST, _DEEPEST, 3801)
# A central difference moves a central normal by at most this, far more than a table's error.
_SHIFT = 0.01
_FIRST_STEP, _LEAST_STEP = 1e-2, 1e-7
# Values closer than this, for their size, are too coarsely rounded to show a shift.
_RESOLUTION = 1e-11
_MOVES_SUPPORT = "it moves the law's support, so it has no weight"


class _Velocity(NamedTuple):
    """v, which is linear between these normals and constant beyond them."""

    normals: np.ndarray
    speeds: np.ndarray

    def weight(self, normals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        slopes = np.pad(np.diff(self.speeds) / np.diff(self.normals), 1)
        return slopes[self.normals.searchsorted(normals)] + np.interp(normals, *self) * gradient


class LawWeights:
    """Maps (normals, n) normals to a weight for each of `names`. `left_out` gives reasons."""

    def __init__(self, problem: Problem) -> None:
        self._copula = copula = problem.copula
        if copula.singular:
            raise ValueError(
                "sensitivities need a positive definite correlation, not a singular one"
            )
        labels = problem.names or range(problem.dim)
        pairs = math.comb(problem.dim, 2) if np.ndim(copula.correlation) else 0
        count = pairs + sum(len(one.parameters) for one in problem.marginals if one.standard)
        if count > MOST_WEIGHTS:
            raise ValueError(
                f"model has {count:,} parameters, and sensitivities take at most {MOST_WEIGHTS:,}. "
                "Pass sensitivity_weights= for those that matter"
            )
        self.names: list[str] = []
        self.left_out: dict[str, str] = {}
        self._velocities: list[tuple[int, _Velocity, float]] = []
        velocity = functools.cache(_velocity)
        for row, (label, one) in enumerate(zip(labels, problem.marginals)):
            for place, parameter in enumerate(one.parameters if one.standard else ()):
                found, name = velocity(one.standard, place, parameter), f"{label}.{parameter}"
                if isinstance(found, str):
                    self.left_out[name] = found
                    continue
                self.names.append(name)
                unit = one.scale if parameter in ("loc", "scale") else 1.0
                self._velocities.append((row, found, unit))
        if pairs:
            both = zip(*np.triu_indices(problem.dim, 1))
            self.names += [f"correlation[{labels[i]},{labels[j]}]" for i, j in both]
        elif copula.correlation is not None and problem.dim > 1:
            self.names.append("correlation")
        if not self.names:
            reasons = (f" {name} is left out: {why}." for name, why in self.left_out.items())
            raise ValueError(
                f"model has no sensitivity weights: {problem!r}.{''.join(islice(reasons, 5))} Give "
                "rk.Problem marginals=, such as scipy.stats.norm(), or sensitivity_weights="
            )

    def __call__(self, z: np.ndarray) -> list[np.ndarray]:
        normals, gradients, by_correlation = self._copula.log_density_slopes(z)
        by_law = (v.weight(normals[i], gradients[i]) / unit for i, v, unit in self._velocities)
        return [*by_law, *by_correlation]


def _velocity(law: StandardLaw, place: int, parameter: str) -> _Velocity | str:
    """By central differences of the law's map, or the reason why there is none."""
    if not law.map.tabulated:
        return "the law's density or masses do not account for all of it"
    values = np.unique(law.map.function(_GRID))
    values = values[np.diff(values, append=np.inf) > _RESOLUTION * np.abs(values)]
    normals = invert(law.map.function, values)
    size = np.abs(law.shapes[place]) if place < len(law.shapes) else 1.0
    if np.ndim(size):
        return "it is an array"
    step, reason = _FIRST_STEP * max(size, 1.0), _MOVES_SUPPORT
    while step > _LEAST_STEP * (size or 1.0):
        up, down = (_moved(law, place, parameter, side * step) for side in (1, -1))
        if isinstance(up, str) or isinstance(down, str):
            step, reason = step / 10, up if isinstance(up, str) else str(down)
            continue
        ends = np.array([invert(up, values), invert(down, values)])
        kept = (np.abs(ends) < _DEEPEST).all(axis=0) & (np.diff(normals, append=np.inf) > 0)
        shifts = (ends[0] - ends[1])[kept] / 2
        largest = np.abs(shifts / (1 + normals[kept] ** 2)).max() if kept.any() else 1.0
        if largest < _SHIFT:
            return _Velocity(normals[kept], shifts / step)
        step, reason = step * _SHIFT / largest / 2, "the law does not change smoothly with it"
    return reason


def _moved(
    law: StandardLaw, place: int, parameter: str, step: float
) -> Callable[[np.ndarray], np.ndarray] | str:
    """The law's map with a step added to one parameter, or why the step cannot be taken."""
    other, loc, scale = law, step * (parameter == "loc"), 1 + step * (parameter == "scale")
    if place < len(law.shapes):
        shapes = (shape + step * (i == place) for i, shape in enumerate(law.shapes))
        other = StandardLaw(law.source, tuple(shapes))
    elif law.discrete:
        return _MOVES_SUPPORT
    support = loc + scale * np.array(other.support)
    if np.isnan(support).any():
        return "the law is not defined for values just beside it"
    if (support != law.support).any():
        return _MOVES_SUPPORT
    return lambda z: loc + scale * other.map.function(z)
