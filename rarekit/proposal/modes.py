"""The likeliest points of an event, and the normal law that suits the region around each.

The event is where a `Surface` is at least zero. Only its values are used, so gradients come from
differences: one gradient is one batch of `dim` points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, special

# Differences over this many deviations see through rounding, and through small steps in a score.
_GRADIENT_STEP = 0.02
# Gauss and Hermite's three points, which fit the best parabola over the range of typical draws.
WIDE_STEP = math.sqrt(3)
# Second differences at a design point use this step, and are blurred by rounding below it.
_HESSIAN_STEP = 0.05
_MOST_ITERATIONS, _MOST_HALVINGS = 12, 4
# A crossing is sought within this factor of its guess, in steps that start at the other.
_FURTHEST_FACTOR, _FIRST_FACTOR = 1e4, 1.05
# No input's variance is stretched past 1 / (1 - this). The first limit keeps one skewed input from
# taking the whole tilt, and the second suits a true square.
_STRETCHES = 0.6, 0.97
# When curvature adds up to more than this, a tilt is set by trial draws and not by formula.
CURVED = 2.0
TRIAL_DRAWS, _TYPICAL_DRAWS, _FLATNESS_DRAWS = 15, 9, 4


class Surface(Protocol):
    """A function of `dim` standard normals. It gives NaN where the model fails."""

    @property
    def dim(self) -> int: ...

    def at(self, z: np.ndarray) -> np.ndarray:
        """The values at the columns of z."""

    def pushed(
        self,
        point: np.ndarray,
        axes: np.ndarray,
        steps: np.ndarray,
        normal: np.ndarray | None = None,
    ) -> np.ndarray:
        """The values after each step along its axis, less its part along a unit `normal`."""


@dataclass(frozen=True)
class Descent:
    """Where a descent ended: on the event's boundary, unless `point` is None.

    `alignment` is the cosine between the point and the gradient there, which is 1 at a design
    point. `flat` says that the boundary is a plane, and `gradients` are those met on the way.
    """

    point: np.ndarray | None
    alignment: float = 0.0
    flat: bool = False
    gradients: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Tilt:
    """The law N(mean, diag(scales)^2), with the summed curvature that shaped it."""

    mean: np.ndarray
    scales: np.ndarray
    curvature: float = 0.0

    @staticmethod
    def none(dim: int) -> "Tilt":
        return Tilt(np.zeros(dim), np.ones(dim))

    @property
    def depth(self) -> float:
        """The shift of one normal that would be as unlikely as this law's typical draws."""
        variances = self.scales**2
        return math.sqrt(float((self.mean**2 + variances - 1 - np.log(variances)).sum()))

    @property
    def log_mass(self) -> float:
        """Roughly, the log probability of the region that this law covers."""
        return float(special.log_ndtr(-self.depth))

    def scaled(self, part: float) -> "Tilt":
        """The law that part of the way from the standard normal to this one."""
        variances = 1 / (1 - part + part / self.scales**2)
        return Tilt(part * self.mean * variances / self.scales**2, np.sqrt(variances))

    def placed(self, noise: np.ndarray) -> np.ndarray:
        """Draws of this law, from (dim, n) standard normals."""
        return self.mean[:, None] + self.scales[:, None] * noise


def pushed_points(
    point: np.ndarray, axes: np.ndarray, steps: np.ndarray, normal: np.ndarray | None
) -> np.ndarray:
    """The points that `Surface.pushed` evaluates, as columns."""
    z = np.repeat(point[:, None], len(axes), axis=1)
    if normal is not None:
        z -= np.outer(normal, steps * normal[axes])
    z[axes, np.arange(len(axes))] += steps
    return z


def crossing(function: Callable[[float], float], guess: float, tolerance: float) -> float | None:
    """Where a rising function of a positive number reaches zero, to a relative tolerance.

    The function is at least zero at the result. None if no crossing is found near the guess.
    """
    from scipy.optimize import brentq

    seen: dict[float, float] = {}

    def value(x: float) -> float:
        if x not in seen:
            found = function(x)
            # A failing model counts as outside, and zero as inside: a score may stop rising there.
            seen[x] = -1e100 if math.isnan(found) else min(max(found, -1e100), 1e100) or 1e-100
        return seen[x]

    near, inside, factor = guess, value(guess) > 0, _FIRST_FACTOR
    while (value(far := guess / factor if inside else guess * factor) > 0) == inside:
        if factor > _FURTHEST_FACTOR:
            return None
        near, factor = far, factor**3
    brentq(value, near, far, rtol=max(tolerance, 1e-15), disp=False)
    return min(x for x, found in seen.items() if found > 0)


def gradient(surface: Surface, point: np.ndarray, step: float = _GRADIENT_STEP) -> np.ndarray:
    """Forward differences. An input on which the model fails or overflows gets zero."""
    ahead = surface.pushed(point, np.arange(surface.dim), np.full(surface.dim, step))
    with np.errstate(all="ignore"):
        return _finite((ahead - surface.at(point[:, None])) / step)


def descend(
    surface: Surface,
    start: np.ndarray,
    generator: np.random.Generator,
    known: Callable[[np.ndarray], bool] = lambda point: False,
    tolerance: float = 0.05,
    iterations: int = _MOST_ITERATIONS,
    step: float | None = None,
) -> Descent:
    """Walk along the boundary towards the origin, from the ray through `start`.

    Each step turns the ray towards the gradient and finds the boundary on it again. That is the
    iteration of Hasofer and Lind (1974) without its linear guess of the distance, so a score that
    grows exponentially does no harm. A turn that ends further out is halved. The walk stops when
    the angle is under `tolerance`, or at a point that is `known`. Gradients are differences over
    `step`, which by default suits the tolerance.
    """

    def boundary(ray: np.ndarray, guess: float) -> np.ndarray | None:
        ray = ray / np.linalg.norm(ray)
        radius = crossing(lambda r: surface.at(r * ray[:, None])[0], guess, tolerance**2 / 2)
        return None if radius is None else radius * ray

    point = boundary(start, float(np.linalg.norm(start)))
    gradients: list[np.ndarray] = []
    alignment, turn = 0.0, 1.0
    for _ in range(iterations):
        if point is None or known(point):
            break
        if surface.dim > _FLATNESS_DRAWS and _is_flat(surface, point, generator, tolerance):
            return Descent(point, 1.0, True, (*gradients, point / np.linalg.norm(point)))
        radius = float(np.linalg.norm(point))
        slopes = gradient(surface, point, step or min(_GRADIENT_STEP, tolerance**1.3))
        if not slopes.any():
            return Descent(point, gradients=tuple(gradients))
        slopes /= np.abs(slopes).max()
        gradients.append(normal := slopes / np.linalg.norm(slopes))
        alignment = float(normal @ point) / radius
        if alignment > math.cos(tolerance):
            break
        for _ in range(_MOST_HALVINGS):
            ray = turn * normal + (1 - turn) * point / radius
            guess = radius * (max(alignment, 0.1) if turn == 1 else 1)
            nearer = boundary(ray, guess) if ray.any() else None
            if nearer is not None and np.linalg.norm(nearer) < radius:
                point, turn = nearer, min(2 * turn, 1.0)
                break
            turn /= 3
        else:
            break
    return Descent(point, alignment, gradients=tuple(gradients))


def differences(surface: Surface, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The value at a point, and each input's slope and second derivative over a wide step.

    Away from the origin the steps run along the tangent plane. That leaves out the curvature
    which a rising function of the score would add.
    """
    normal = point / np.linalg.norm(point) if point.any() else None
    steps = np.repeat([WIDE_STEP, -WIDE_STEP], surface.dim)
    up, down = np.split(surface.pushed(point, np.tile(np.arange(surface.dim), 2), steps, normal), 2)
    value = float(surface.at(point[:, None])[0])
    with np.errstate(all="ignore"):
        slopes = (up - down) / (2 * WIDE_STEP)
        bends = _finite((up + down - 2 * value) / WIDE_STEP**2)
        if normal is not None:
            ahead = surface.at((point + _GRADIENT_STEP * normal)[:, None])[0]
            slopes += normal * (ahead - value) / _GRADIENT_STEP
            value -= _finite(slopes) @ point
    return value, _finite(slopes), bends


def hessian(surface: Surface, point: np.ndarray, basis: np.ndarray, step: float) -> np.ndarray:
    """Second differences along the columns of `basis`, at the square of their number in cost."""
    size, centre = basis.shape[1], surface.at(point[:, None])[0]
    between = np.zeros((size, size))
    with np.errstate(all="ignore"):
        for i in range(size):
            steps = step * (basis[:, i:] + basis[:, [i]]) / 2
            ends = surface.at(point[:, None] + np.hstack([steps, -steps])).reshape(2, -1)
            between[i, i:] = between[i:, i] = (ends.sum(axis=0) - 2 * centre) / step**2
        return 2 * between - (np.diag(between) + np.diag(between)[:, None]) / 2


def curvatures(surface: Surface, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boundary's principal curvatures at a design point, rising, and their directions.

    A boundary that bends away from the origin has positive ones. They cost dim^2 evaluations.
    """
    normal = point / np.linalg.norm(point)
    tangents = linalg.null_space(normal[None])
    ahead, behind = surface.at(point[:, None] + np.outer(normal, [1, -1]) * _HESSIAN_STEP / 10)
    with np.errstate(all="ignore"):
        bends = (
            hessian(surface, point, tangents, _HESSIAN_STEP) / (behind - ahead) * _HESSIAN_STEP / 5
        )
    if not np.isfinite(bends).all():
        return np.full(len(bends), np.nan), tangents
    values, vectors = np.linalg.eigh(bends)
    return values, tangents @ vectors


def tilt(
    surface: Surface,
    value: float,
    slopes: np.ndarray,
    bends: np.ndarray,
    generator: np.random.Generator,
) -> Tilt | None:
    """The exponential tilt of `value + slopes z + bends z^2 / 2` that centres it on the boundary.

    With many curved directions, as in a sum of skewed claims, the mass of an event lies far from
    its likeliest point. This law covers the mass. None if no tilt reaches the boundary.
    """
    laws = []
    for stretch in _STRETCHES:
        law = _tilt(surface, value, slopes, bends, stretch, generator)
        laws += [law] if law else []
        if law and law.scales.max() ** -2 > 1.001 - stretch:
            break
    return min(laws, key=lambda law: law.depth, default=None)


def _tilt(
    surface: Surface,
    value: float,
    slopes: np.ndarray,
    bends: np.ndarray,
    stretch: float,
    generator: np.random.Generator,
) -> Tilt | None:
    size = max(float(np.abs(slopes).max()), float(np.abs(bends).max()))
    if not (size and math.isfinite(value)):
        return None
    value, slopes, bends = value / size, slopes / size, bends / size

    def tilted(strength: float) -> Tilt:
        each = np.minimum(strength, stretch / np.maximum(bends, 1e-100))
        variances = 1 / (1 - each * bends)
        curvature = float(np.abs(each * bends).sum())
        return Tilt(strength * slopes * variances, np.sqrt(variances), curvature)

    def by_formula(strength: float) -> float:
        law = tilted(strength)
        return float(value + slopes @ law.mean + bends @ (law.mean**2 + law.scales**2) / 2)

    def by_trial(strength: float) -> float:
        law = tilted(strength)
        return float(np.median(surface.at(law.placed(noise))))

    guess = 4 / math.sqrt(slopes @ slopes + bends @ bends)
    strength = crossing(by_formula, guess, 1e-3)
    if strength is None or tilted(strength).curvature > CURVED:
        noise = generator.standard_normal((surface.dim, TRIAL_DRAWS))
        strength = crossing(by_trial, strength or guess, 0.03)
    return None if strength is None else tilted(strength)


def typical(
    surface: Surface, law: Tilt, generator: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A draw with a middling value, and that value. For a skewed sum the origin is not one."""
    noise = generator.standard_normal((surface.dim, _TYPICAL_DRAWS))
    values = surface.at(z := law.placed(noise))
    middle = np.argsort(values)[_TYPICAL_DRAWS // 2]
    return z[:, middle], float(values[middle])


def _is_flat(
    surface: Surface, point: np.ndarray, generator: np.random.Generator, tolerance: float
) -> bool:
    """Whether random steps along the tangent plane stay on the boundary. It saves a gradient."""
    normal = point[:, None] / np.linalg.norm(point)
    steps = generator.standard_normal((surface.dim, _FLATNESS_DRAWS))
    steps -= normal * (normal.T @ steps)
    values = surface.at(point[:, None] + np.hstack([0 * normal, -tolerance / 2 * normal, steps]))
    with np.errstate(invalid="ignore"):
        return bool(np.abs(values[2:] - values[0]).max() < values[0] - values[1])


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
